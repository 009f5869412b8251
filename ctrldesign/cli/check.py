"""`ctrldesign check`."""

import typer

import ctrldesign
from ctrldesign.cli.design_options import (
    ProofOptions,
    SavePath,
    Scan,
    ValveRange,
    with_proof_options,
)
from ctrldesign.cli.model_options import (
    GoalBandwidth,
    GoalPeak,
    InputName,
    ModelArgument,
    OutputName,
    TimeUnit,
    read_goal,
    read_model,
)
from ctrldesign.cli.output import JsonFlag, ReportPath
from ctrldesign.cli.terms_options import (
    LoopTermsOptions,
    TypedSettings,
    with_terms_options,
    with_typed_settings,
)
from ctrldesign.cli.tune import deliver_loop
from identification.files import check_destinations


@with_terms_options
@with_proof_options
@with_typed_settings
def check(
    context: typer.Context,
    model: ModelArgument,
    typed: TypedSettings,
    terms_options: LoopTermsOptions,
    proof: ProofOptions,
    scan: Scan = 0.0,
    valve_range: ValveRange = None,
    valve: InputName = None,
    measurement: OutputName = None,
    goal_peak: GoalPeak = None,
    goal_bandwidth: GoalBandwidth = None,
    time_unit: TimeUnit = None,
    save: SavePath = None,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> int:
    """Prove or fail PID settings on a model.

    Unless other terms are given, the PID is kc (1 + 1/(ti s) + td s/(tf s + 1)), in the model's
    units.
    """
    from ctrldesign.tuning.single_loop import LoopDesign

    check_destinations([save, report], [model])
    loop, terms = read_model(model, time_unit).pick(valve, measurement), terms_options.terms()
    verdict = ctrldesign.check(
        loop,
        typed.pid(terms, loop.process, scan),
        valve_range=valve_range,
        goal=read_goal(goal_peak, goal_bandwidth),
        **proof.trust,
    )
    design = LoopDesign.tried(verdict, terms)
    return deliver_loop(context, design, proof, report, as_json, save)
