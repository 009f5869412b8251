"""`ctrldesign tune`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ctrldesign
from ctrldesign import reports
from ctrldesign.cli.model_options import (
    GoalBandwidth,
    GoalPeak,
    ModelArgument,
    TimeUnit,
    Uncertainty,
    read_goal,
    read_model,
)
from ctrldesign.cli.output import JsonFlag, ReportPath, as_text, deliver
from identification.files import check_destinations

if TYPE_CHECKING:
    from ctrldesign.tuning.single_loop import LoopDesign


class ControllerKind(StrEnum):
    pid = "pid"
    pi = "pi"
    imc = "imc"


def tune(
    context: typer.Context,
    model: ModelArgument,
    controller: Annotated[
        ControllerKind, typer.Option(help="IMC, or its reduction to a PID or PI.")
    ] = ControllerKind.pid,
    filter_time: Annotated[
        float | None,
        typer.Option("--lambda", metavar="T", help="The filter constant; it is kept and judged."),
    ] = None,
    uncertainty: Uncertainty = None,
    goal_peak: GoalPeak = None,
    goal_bandwidth: GoalBandwidth = None,
    time_unit: TimeUnit = None,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> int:
    """Design a controller for a model, and prove it."""
    check_destinations([report], [model])
    design = ctrldesign.tune(
        read_model(model, time_unit),
        controller.value,
        filter_time=filter_time,
        uncertainty=uncertainty,
        goal=read_goal(goal_peak, goal_bandwidth),
    )
    return deliver_loop(context, design, report, as_json)


def deliver_loop(
    context: typer.Context, design: "LoopDesign", report: Path | None, as_json: bool
) -> int:
    """Show a single loop's result, and return the exit status of its verdict."""
    from ctrldesign.reports.findings import loop_banner, settings_table
    from ctrldesign.reports.tables import filter_table, margin_table

    verdict = design.verdict
    tables = [settings_table(verdict), margin_table({"Value": verdict})]
    if design.filter is not None:
        tables.append(filter_table({"lambda": design.filter}, verdict.model.process.time_unit))
    deliver(
        context,
        data=design.to_dict(),
        summary=[f"Model: {verdict.model.process}", "", *as_text(loop_banner(verdict), *tables)],
        as_json=as_json,
        report_path=report,
        report=lambda: reports.loop_report(design),
    )
    return 0 if design.passes else 1
