"""The flags of the commands that fit a model."""

from enum import StrEnum
from typing import Annotated

import typer


class Kind(StrEnum):
    auto = "auto"
    fopdt = "fopdt"
    sopdt = "sopdt"
    integrating = "integrating"
    fir = "fir"
    arx = "arx"
    armax = "armax"
    oe = "oe"
    bj = "bj"
    subspace = "subspace"


class Loop(StrEnum):
    flow = "flow"
    pressure = "pressure"
    level = "level"
    surge = "surge"
    temperature = "temperature"
    composition = "composition"


class Sign(StrEnum):
    plus = "+"
    minus = "-"


class Objective(StrEnum):
    prediction = "prediction"
    free_run = "free-run"


KindOption = Annotated[
    Kind,
    typer.Option(
        "--model",
        metavar="KIND",
        case_sensitive=False,
        help=f"One of {', '.join(Kind)}. auto takes the simplest that fits.",
    ),
]
Setpoints = Annotated[
    list[str] | None,
    typer.Option(
        "--setpoint", metavar="COL", help="The setpoint that was moved, if the loop was closed."
    ),
]
Mode = Annotated[
    str | None,
    typer.Option(
        "--mode",
        metavar="COL[=AUTO,..]",
        help="The controller's mode, as words or codes; none to ignore one that is found.",
    ),
]
InterpolateInput = Annotated[
    bool,
    typer.Option("--interpolate-input", help="The inputs are measurements, not held commands."),
]
