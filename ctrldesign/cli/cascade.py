"""`ctrldesign cascade`."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ctrldesign
import identification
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
from ctrldesign.cli.fit_options import InterpolateInput, Kind, KindOption, Mode, Setpoints
from ctrldesign.cli.log_options import LogOptions, with_log_options
from ctrldesign.cli.model_options import other_input, read_disturbance, read_model
from ctrldesign.cli.output import JsonFlag, ReportPath, as_text, deliver, narrowed
from ctrldesign.cli.progress import progress_display
from ctrldesign.cli.terms_options import CascadeTermsOptions, with_cascade_terms_options
from identification.errors import Refusal
from identification.files import check_destinations

if TYPE_CHECKING:
    from ctrldesign.tuning.cascade_design import CascadeDesign
    from identification.models.model import Model


class InnerKind(StrEnum):
    pid = "pid"
    pi = "pi"
    ppi = "ppi"


class OuterKind(StrEnum):
    pid = "pid"
    pi = "pi"


@with_log_options
@with_cascade_terms_options
@with_proof_options
def cascade(
    context: typer.Context,
    inner: Annotated[
        str, typer.Option(metavar="COL|MODEL", help="The inner measurement, or its model.")
    ],
    outer: Annotated[
        str,
        typer.Option(
            metavar="COL|MODEL", help="The outer measurement, or its model from the inner one."
        ),
    ],
    log_options: LogOptions,
    terms_options: CascadeTermsOptions,
    proof: ProofOptions,
    log: Annotated[
        Path | None, typer.Argument(metavar="LOG", help="A logged test of the valve.")
    ] = None,
    valve: Annotated[
        str | None, typer.Option("-u", "--input", metavar="COL", help="The valve.")
    ] = None,
    measurements: Annotated[
        list[str] | None,
        typer.Option(
            "-y", "--output", metavar="NAME", help="In models with several: inner, then outer."
        ),
    ] = None,
    parallel: Annotated[
        bool, typer.Option("--parallel", help="The outer model runs from the valve too.")
    ] = False,
    disturbance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COL|MODEL",
            help="Feedforward from this input, or from a model of its effect on the outer loop.",
        ),
    ] = None,
    setpoints: Setpoints = None,
    mode: Mode = None,
    kind: KindOption = Kind.auto,
    interpolate_input: InterpolateInput = False,
    ms: Ms = None,
    inner_controller: Annotated[
        InnerKind, typer.Option(case_sensitive=False, help="ppi is the predictive PI.")
    ] = InnerKind.pid,
    outer_controller: Annotated[OuterKind, typer.Option(case_sensitive=False)] = OuterKind.pid,
    scan: Scan = 0.0,
    outer_scan: Annotated[
        float | None,
        typer.Option(metavar="T", help="If the outer measurement is sampled more slowly."),
    ] = None,
    valve_range: ValveRange = None,
    max_valve_noise: MaxValveNoise = None,
    alpha: Annotated[
        float | None, typer.Option(metavar="T", help="IMC/H2: the inner setpoint filter.")
    ] = None,
    lambda_f: Annotated[
        float | None, typer.Option(metavar="T", help="IMC/H2: the inner load-rejection filter.")
    ] = None,
    lambda_cs: Annotated[
        float | None, typer.Option(metavar="T", help="IMC/H2: the outer filter.")
    ] = None,
    save: SavePath = None,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> int:
    """Tune and prove a cascade, from a log or two models.

    It gives two optimal PIDs, and the IMC/H2 design of Fan, Ren and Chen (2019). Filter constants
    that you give are kept and judged.
    """
    from ctrldesign.tuning.path import DEFAULT_MS

    terms, disturbances = terms_options.terms(), disturbance or []
    if log is None:
        time_unit = log_options.time_unit
        is_to_fit = kind != Kind.auto or setpoints or mode or interpolate_input
        if is_to_fit or log_options != LogOptions(time_unit=time_unit):
            raise _no_log()
        check_destinations([save, report], [inner, outer, *disturbances])
        try:
            wholes = read_model(inner, time_unit), read_model(outer, time_unit)
        except Refusal:
            if valve is None or Path(inner).suffix == ".json":
                raise
            raise _no_log() from None
    elif valve is None:
        raise Refusal("The valve's column is not named.", "Add -u COL.")
    else:
        check_destinations([save, report], [log])
        record = log_options.record(
            log, [valve, *disturbances], [inner, outer], setpoints or (), interpolate_input, mode
        )
        with progress_display("Fitting") as progress:
            wholes = identification.identify_cascade(
                record, kind.value, kind.value, parallel=parallel, progress=progress
            )
        valve, *disturbances = (signal.name for signal in record.inputs)
    loops = _loops(wholes, valve, measurements or [], parallel)
    effects = _effects(wholes, loops, disturbances)
    scans = scan, scan if outer_scan is None else outer_scan
    design = ctrldesign.tune_cascade(
        *loops,
        parallel=parallel,
        ms=DEFAULT_MS if ms is None else ms,
        inner_controller=inner_controller.value,
        outer_controller=outer_controller.value,
        alpha=alpha,
        lambda_f=lambda_f,
        lambda_cs=lambda_cs,
        scan=scan,
        outer_scan=outer_scan,
        terms=terms,
        max_valve_noise=max_valve_noise,
        current=terms_options.current(loops[0].process, loops[1].process, parallel, scans),
        inner_disturbances=effects[0],
        outer_disturbances=effects[1],
        valve_range=valve_range,
        **proof.trust,
    )
    return deliver_cascade(context, design, proof, report, as_json, save)


def _no_log() -> Refusal:
    return Refusal(
        "Options for reading a log were given, but no log.",
        "Name the log, or leave them out and give --inner and --outer as models.",
    )


def _loops(
    wholes: "tuple[Model, Model]", valve: str | None, outputs: Sequence[str], parallel: bool
) -> "tuple[Model, Model]":
    """The channel of each loop, from models that may have several."""
    if len(outputs) not in (0, 2):
        raise Refusal(
            f"-y is given {len(outputs)} times.", "Give it twice: the inner name, then the outer."
        )
    names = outputs or (None, None)
    first = wholes[0].pick(valve, names[0])
    process = first.process
    sources = (process.input,) if parallel else (process.output, process.input)
    source = next((name for name in sources if name in wholes[1].inputs), None)
    return first, wholes[1].pick(source, names[1])


def _effects(
    wholes: "tuple[Model, Model]", loops: "tuple[Model, Model]", names: Sequence[str]
) -> "tuple[list[Model], list[Model]]":
    """The disturbances' models to the inner measurement, and to the outer one."""
    effects: tuple[list[Model], list[Model]] = [], []
    for name in names:
        found = [other_input(whole, loop, name) for whole, loop in zip(wholes, loops, strict=True)]
        if not any(found):
            known = tuple(dict.fromkeys(wholes[0].inputs + wholes[1].inputs))
            found[1] = read_disturbance(name, loops[1], known)
        for models, model in zip(effects, found, strict=True):
            models += [model] if model else []
    return effects


def deliver_cascade(
    context: typer.Context,
    design: "CascadeDesign",
    proof: ProofOptions,
    report: Path | None,
    as_json: bool,
    save: Path | None = None,
) -> int:
    """Show a cascade's result, and return the exit status of its verdict."""
    from ctrldesign.reports import findings
    from ctrldesign.reports.model_tables import model_table
    from ctrldesign.reports.tables import margin_table
    from identification.results import plain

    draws = proof.draws(design.pid, design.pid.outer.stable, report)
    summary = as_text(
        findings.cascade_banner(design),
        *narrowed(*findings.cascade_settings(design)),
        *map(model_table, design.models),
        *narrowed(margin_table(findings.cascade_loops(design))),
    )
    summary += draws_summary(draws)
    if report is None:
        summary += ["", "Add --report FILE.html for the plots and the IMC/H2 blocks."]
    data = design.to_dict() | {"monte_carlo": plain(draws)}
    for name, pair in (("pid", design.pid), ("today", design.today)):
        for role, terms in zip(("inner", "outer"), design.terms, strict=True):
            if pair is not None:
                data[name][role]["settings"] = findings.settings_data(getattr(pair, role), terms)
    deliver(
        context,
        data=data,
        summary=summary + save_design(design, save),
        as_json=as_json,
        report_path=report,
        report=lambda: reports.cascade_report(
            design, draws=draws, model_error=proof.monte_carlo != 0
        ),
    )
    return 0 if design.passes else 1
