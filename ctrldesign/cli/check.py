"""`ctrldesign check`."""

import math
from typing import Annotated

import typer

import ctrldesign
from ctrldesign.cli.model_options import (
    GoalBandwidth,
    GoalPeak,
    ModelArgument,
    TimeUnit,
    Uncertainty,
    read_goal,
    read_model,
)
from ctrldesign.cli.output import JsonFlag, ReportPath
from ctrldesign.cli.tune import deliver_loop
from identification.files import check_destinations


def check(
    context: typer.Context,
    model: ModelArgument,
    kc: Annotated[float, typer.Option(metavar="K", help="Gain, with the process gain's sign.")],
    ti: Annotated[
        float, typer.Option(metavar="T", help="Integral time.", show_default="none")
    ] = math.inf,
    td: Annotated[float, typer.Option(metavar="T", help="Derivative time.")] = 0.0,
    tf: Annotated[float, typer.Option(metavar="T", help="The derivative's filter time.")] = 0.0,
    uncertainty: Uncertainty = None,
    goal_peak: GoalPeak = None,
    goal_bandwidth: GoalBandwidth = None,
    time_unit: TimeUnit = None,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> int:
    """Prove or fail PID settings on a model.

    The PID is kc (1 + 1/(ti s) + td s/(tf s + 1)), with times in the model's unit.
    """
    check_destinations([report], [model])
    verdict = ctrldesign.check(
        read_model(model, time_unit),
        ctrldesign.PID(kc, ti, td, tf),
        uncertainty=uncertainty,
        goal=read_goal(goal_peak, goal_bandwidth),
    )
    return deliver_loop(context, ctrldesign.LoopDesign.tried(verdict), report, as_json)
