"""`ctrldesign validate`."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import ctrldesign
from ctrldesign.cli.flag_groups import option
from ctrldesign.cli.output import JsonFlag, ReportPath, as_text, deliver, narrowed
from ctrldesign.cli.progress import progress_display
from identification.errors import Refusal
from identification.files import check_destinations


def validate(
    context: typer.Context,
    design: Annotated[Path, typer.Argument(metavar="DESIGN.json", help="From --save.")],
    plant: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE.py:NAME",
            help="biodiesel, dryer, refiner, redrying, your own, or the model with its valve.",
        ),
    ] = "model",
    controller: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of a cascade: pid (the default), imc or single_loop."),
    ] = None,
    compare: Annotated[
        list[str] | None, option("NAME", "Show another of them beside it.", "--compare")
    ] = None,
    tags: Annotated[
        list[str] | None,
        option("TAG=NAME", 'The plant\'s name for a tag; "TAG=NAME*100+4" converts.', "--map"),
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="The design's, if it states none.")
    ] = None,
    values: Annotated[
        list[str] | None,
        option("NAME=VALUE", "A parameter or a signal, at the design's own point.", "--set"),
    ] = None,
    points: Annotated[
        list[str] | None,
        option("NAME=VALUE,..", "Another operating point, in place of ours; or none.", "--at"),
    ] = None,
    steps: Annotated[
        list[str] | None,
        option("NAME=SIZE", "A setpoint step: both ways, or with a sign one way.", "--step"),
    ] = None,
    upsets: Annotated[
        list[str] | None,
        option("NAME=SIZE", "Likewise a disturbance or a load at a valve; or none.", "--upset"),
    ] = None,
    sensors: Annotated[
        list[str] | None,
        option("NAME:KEY=VALUE,..", "Its noise, delay, period and resolution.", "--sensor"),
    ] = None,
    valves: Annotated[
        list[str] | None,
        option("NAME:KEY=VALUE,..", "Its low, high, rate, stiction and slip.", "--valve"),
    ] = None,
    settling_band: Annotated[
        float, typer.Option(metavar="PERCENT", help="Of the step, for coming to rest.")
    ] = 5.0,
    overshoot: Annotated[
        float, typer.Option(metavar="PERCENT", help="Allowed beyond that which was promised.")
    ] = 20.0,
    ratio: Annotated[
        float, typer.Option(metavar="R", help="The error may be this many times the promised.")
    ] = 2.0,
    duration: Annotated[float, typer.Option(metavar="T", help="The least length of a trial.")] = 0,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the sensors' noise.")] = 0,
    report: ReportPath = None,
    as_json: JsonFlag = False,
) -> int:
    """Try a saved design on a nonlinear plant, against what its model promised.

    Names, values and times are the plant's. Options that name something may be repeated.
    """
    from ctrldesign.reports import validation_tables as tables

    check_destinations([report], [design, re.sub(r"(?<=\.py):\w*$", "", plant)])
    settings: dict[str, Any] = {
        "tags": dict(_assignment(text, "--map", "TAG=NAME") for text in tags or ()),
        "values": _numbers(",".join(values or ()), "--set"),
        "points": points and [_numbers(text, "--at") for text in points if text != "none"],
        "steps": _sizes(steps or (), "--step"),
        "upsets": upsets and _sizes([text for text in upsets if text != "none"], "--upset"),
        "sensors": _instruments(sensors or (), "--sensor", ctrldesign.Sensor),
        "valves": _instruments(valves or (), "--valve", ctrldesign.Valve),
    }
    with progress_display() as progress:
        result = ctrldesign.validate(
            design,
            plant,
            controller=controller,
            compare=compare or (),
            time_unit=time_unit,
            tolerances={"band": settling_band, "overshoot": overshoot, "ratio": ratio},
            duration=duration,
            seed=seed,
            progress=progress,
            **settings,
        )

    def page() -> Any:
        from ctrldesign.reports.validation_document import validation_report

        return validation_report(result)

    shown = [*tables.summary_tables(result), *tables.comparison_tables(result)]
    summary = [tables.title(result), *as_text(tables.banner(result), *narrowed(*shown))]
    tried = {result.controller, *result.compared}
    if untried := [name for name in result.setup.design.candidates if name not in tried]:
        summary += [
            "",
            f"--controller or --compare tries the design's others: {', '.join(untried)}.",
        ]
    deliver(
        context,
        data=result.to_dict(),
        summary=summary,
        as_json=as_json,
        report_path=report,
        report=page,
    )
    return 0 if result.passes else 1


def _assignment(text: str, flag: str, form: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not (name and value):
        raise Refusal(f"{flag} is given {text!r}.", f"Write {form}, with a point for decimals.")
    return name, value


def _number(text: str, flag: str, name: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Refusal(
            f"{flag} gives {name} the value {text!r}.",
            "Give a finite number in the plant's unit, with a point for decimals and no unit.",
        )
    return value


def _numbers(text: str, flag: str) -> dict[str, float]:
    parts = re.split(r"\s*[,;]\s*|(?<=[\d.])\s+(?=\w+\s*=)", text.strip()) if text else []
    pairs = [_assignment(part, flag, "NAME=VALUE,NAME=VALUE") for part in parts]
    if len(dict(pairs)) < len(pairs):
        raise Refusal(f"{flag} names something twice in {text!r}.", "Give each one value.")
    return {name: _number(value, flag, name) for name, value in pairs}


def _sizes(texts: Sequence[str], flag: str) -> dict[str, list[float]]:
    sizes: dict[str, list[float]] = {}
    for name, text in (_assignment(each, flag, "NAME=SIZE") for each in texts):
        size = _number(text, flag, name)
        sizes.setdefault(name, []).extend([size] if text[0] in "+-" else [size, -size])
    return sizes


def _instruments(texts: Sequence[str], flag: str, kind: Any) -> dict[str, Any]:
    settings: dict[str, dict[str, float]] = {}
    keys = list(vars(kind()))
    for text in texts:
        name, _, listed = text.partition(":")
        given = _numbers(listed, flag)
        if not given or given.keys() - keys:
            raise Refusal(
                f"{flag} is given {text!r}.", f"Write NAME:KEY=VALUE, with keys {', '.join(keys)}."
            )
        settings.setdefault(name.strip(), {}).update(given)
    return {name: kind(**given) for name, given in settings.items()}
