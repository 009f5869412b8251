"""`ctrldesign identify`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import identification
from ctrldesign import reports
from ctrldesign.cli.fit_options import (
    InterpolateInput,
    Kind,
    KindOption,
    Loop,
    Mode,
    Objective,
    Setpoints,
    Sign,
)
from ctrldesign.cli.log_options import LogOptions, with_log_options
from ctrldesign.cli.output import JsonFlag, ReportPath, as_text, deliver, narrowed
from ctrldesign.cli.progress import progress_display
from ctrldesign.cli.usage import destination
from identification.errors import Refusal
from identification.files import check_destinations


@with_log_options
def identify(
    context: typer.Context,
    log: Annotated[
        list[Path], typer.Argument(metavar="LOG", help="The logged test, or several of one plant.")
    ],
    inputs: Annotated[
        list[str],
        typer.Option(
            "-u", "--input", metavar="COL", help="A valve or a disturbance; repeat for more."
        ),
    ],
    outputs: Annotated[
        list[str],
        typer.Option("-y", "--output", metavar="COL", help="A measurement; repeat for more."),
    ],
    log_options: LogOptions,
    setpoints: Setpoints = None,
    mode: Mode = None,
    loop: Annotated[
        Loop | None,
        typer.Option(metavar="KIND", case_sensitive=False, help=f"One of {', '.join(Loop)}."),
    ] = None,
    sign: Annotated[
        Sign | None, typer.Option(metavar="+|-", help="+ if the output rises with the input.")
    ] = None,
    kind: KindOption = Kind.auto,
    objective: Annotated[
        Objective | None,
        typer.Option(
            metavar="ERROR",
            help="prediction, the default; or free-run, for least squares with a straight valve.",
        ),
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="T", help="The length of an FIR model.")
    ] = None,
    interpolate_input: InterpolateInput = False,
    save: Annotated[Path | None, destination("FILE.json", "Save the model.")] = None,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a model with error bars to a log, and grade it."""
    from ctrldesign.reports.model_tables import (
        model_banner,
        model_tables,
        today_tables,
        valve_tables,
    )

    if stray := [str(path) for path in log[1:] if not os.path.exists(path)]:
        raise Refusal(
            f"{context.command_path} does not know what to do with {' '.join(stray)}.",
            "If that is another log, check its path: there is no such file. Else give each value "
            "its own option, as in -y A -y B, and put quotation marks round a name with spaces.",
        )
    check_destinations([save, report], log)
    record = log_options.record(log, inputs, outputs, setpoints or (), interpolate_input, mode)
    choices = {"loop": loop, "sign": sign, "objective": objective}
    given: dict[str, Any] = {name: each.value for name, each in choices.items() if each}
    with progress_display("Fitting") as progress:
        model = identification.identify(
            record, kind.value, horizon=horizon, progress=progress, **given
        )
    if save is not None:
        model.save(save)
    tables = narrowed(*model_tables(model), *valve_tables(model), *today_tables(model))
    deliver(
        context,
        data=model.to_dict(),
        summary=[
            # The reasons for a poor grade follow, among the warnings.
            *as_text(replace(model_banner(model), details=()), *tables),
            *(["", f"Model file: {save}"] if save else []),
        ],
        as_json=as_json,
        report_path=report,
        report=lambda: reports.model_report(model),
    )
