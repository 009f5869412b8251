"""`ctrldesign tune`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ctrldesign
from ctrldesign import reports
from ctrldesign.cli.design_options import (
    MaxValveNoise,
    Ms,
    ProofOptions,
    SavePath,
    Scan,
    ValveRange,
    draws_summary,
    save_design,
    with_proof_options,
)
from ctrldesign.cli.model_options import (
    GoalBandwidth,
    GoalPeak,
    InputName,
    ModelArgument,
    OutputName,
    TimeUnit,
    other_input,
    read_disturbance,
    read_goal,
    read_model,
)
from ctrldesign.cli.output import JsonFlag, ReportPath, as_text, deliver, narrowed
from ctrldesign.cli.terms_options import (
    Current,
    LoopTermsOptions,
    read_current,
    with_terms_options,
)
from identification.errors import Refusal
from identification.files import check_destinations

if TYPE_CHECKING:
    from ctrldesign.tuning.single_loop import LoopDesign


class ControllerKind(StrEnum):
    pid = "pid"
    pi = "pi"
    imc = "imc"
    smith = "smith"
    ppi = "ppi"


@with_terms_options
@with_proof_options
def tune(
    context: typer.Context,
    model: ModelArgument,
    terms_options: LoopTermsOptions,
    proof: ProofOptions,
    controller: Annotated[
        ControllerKind,
        typer.Option(
            case_sensitive=False,
            help="smith is the filtered Smith predictor, and ppi the predictive PI.",
        ),
    ] = ControllerKind.pid,
    ms: Ms = None,
    rule: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="lambda, imc, simc, amigo, zn or averaging."),
    ] = None,
    filter_time: Annotated[
        float | None,
        typer.Option("--lambda", metavar="T", help="A closed-loop time constant, in place of Ms."),
    ] = None,
    largest_load: Annotated[
        float | None,
        typer.Option(metavar="SIZE", help="For averaging: as the valve move that balances it."),
    ] = None,
    level_swing: Annotated[
        float | None, typer.Option(metavar="SIZE", help="For averaging: how far the level may go.")
    ] = None,
    scan: Scan = 0.0,
    valve_range: ValveRange = None,
    max_valve_noise: MaxValveNoise = None,
    current: Current = None,
    disturbance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|MODEL", help="Feedforward from another input, or from a model of it."
        ),
    ] = None,
    valve: InputName = None,
    measurement: OutputName = None,
    goal_peak: GoalPeak = None,
    goal_bandwidth: GoalBandwidth = None,
    time_unit: TimeUnit = None,
    save: SavePath = None,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> int:
    """Design a controller for a model, and prove it.

    By default it is the PID with the least error after a load, within Ms 1.6.
    """
    disturbances = disturbance or []
    check_destinations([save, report], [model, *disturbances])
    if (largest_load is None) != (level_swing is None):
        raise Refusal(
            "Only one of --largest-load and --level-swing is given.", "Give both, or neither."
        )
    whole = read_model(model, time_unit)
    others = [name for name in whole.inputs if name not in disturbances]
    loop = whole.pick(valve or (others[0] if len(others) == 1 else None), measurement)
    terms = terms_options.terms()
    design = ctrldesign.tune(
        loop,
        controller.value,
        ms=ms,
        rule=rule and rule.lower(),
        filter_time=filter_time,
        surge=None if largest_load is None else ctrldesign.Surge(largest_load, level_swing or 0.0),
        scan=scan,
        terms=terms,
        max_valve_noise=max_valve_noise,
        current=read_current(current, terms, loop.process, scan),
        disturbances=[
            other_input(whole, loop, name) or read_disturbance(name, loop, whole.inputs)
            for name in disturbances
        ],
        valve_range=valve_range,
        goal=read_goal(goal_peak, goal_bandwidth),
        **proof.trust,
    )
    return deliver_loop(context, design, proof, report, as_json, save)


def deliver_loop(
    context: typer.Context,
    design: "LoopDesign",
    proof: ProofOptions,
    report: Path | None,
    as_json: bool,
    save: Path | None = None,
) -> int:
    """Show a single loop's result, and return the exit status of its verdict."""
    from ctrldesign.reports import findings
    from ctrldesign.reports.tables import filter_table, margin_table
    from identification.results import plain

    verdict = design.verdict
    process = verdict.model.process
    tables = [*findings.loop_settings(design), margin_table(findings.single_loops(design))]
    if design.filter is not None:
        tables.append(filter_table({"lambda": design.filter}, process.time_unit))
    draws = proof.draws(verdict, verdict.stable, report)
    data = design.to_dict() | {"monte_carlo": plain(draws)}
    for content, each in ((data, design), (data["today"], design.today)):
        if each is not None:
            content["settings"] = findings.settings_data(each.verdict, design.path.terms)
    summary = as_text(findings.loop_banner(design), *narrowed(*tables))
    saved = save_design(design, save)
    deliver(
        context,
        data=data,
        summary=[f"Model: {process}", "", *summary, *draws_summary(draws), *saved],
        as_json=as_json,
        report_path=report,
        report=lambda: reports.loop_report(design, draws=draws, model_error=proof.monte_carlo != 0),
    )
    return 0 if design.passes else 1
