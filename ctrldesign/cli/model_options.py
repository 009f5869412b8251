"""Arguments that name a model, or one channel of it."""

import os
import re
from typing import TYPE_CHECKING, Annotated

import typer

from identification.errors import ModelError, Refusal

if TYPE_CHECKING:
    from ctrldesign.analysis.small_gain import PerformanceGoal
    from identification.models.model import Model


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help='A model file, or text: "0.9*exp(-90s)/(60s+1)".')
]
MatrixArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help='A model file, a matrix in a CSV file, or text: "[2/(5s+1), 1/(3s+1); 0, 4/(s+1)]".',
    ),
]
InputName = Annotated[
    str | None,
    typer.Option("-u", "--input", metavar="NAME", help="The valve, if the model has several."),
]
OutputName = Annotated[
    str | None,
    typer.Option("-y", "--output", metavar="NAME", help="The measurement, likewise."),
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The model's unit of time, if it states none.")
]
GoalPeak = Annotated[
    float | None,
    typer.Option(metavar="M", help="Also demand robust performance: |S| below M on every plant."),
]
GoalBandwidth = Annotated[
    float | None,
    typer.Option(metavar="W", help="The bandwidth of that goal, in rad per unit of time."),
]


def read_model(argument: str, time_unit: str | None = None) -> "Model":
    """A model from a file or from typed text, with all its channels."""
    from identification.logs.names import time_unit_of
    from identification.models.model import Model, relabelled

    looks_like_a_file = re.search(r"\.[A-Za-z]{3,}$|\\", argument)
    model = (
        Model.load(argument)
        if looks_like_a_file or os.path.isfile(argument)
        else Model.of(argument)
    )
    if not time_unit:
        return model
    stated, time_unit = model.channels[0].process.time_unit, time_unit_of(time_unit) or time_unit
    if stated and (time_unit_of(stated) or stated) != time_unit:
        raise ModelError(
            f"The model counts time in {stated}, not {time_unit}.",
            "Leave out --time-unit: it names a unit, and converts nothing.",
        )
    return relabelled(model, time_unit=time_unit)


def other_input(model: "Model", loop: "Model", name: str) -> "Model | None":
    """The channel from the input `name` to the loop's measurement, if the model has that input."""
    if name == loop.process.input:
        raise Refusal(
            f"{name} is the loop's own input, so it is not a disturbance.",
            "Name another input with --disturbance.",
        )
    return model.pick(name, loop.process.output) if name in model.inputs else None


def read_disturbance(argument: str, loop: "Model", known: "tuple[str, ...]") -> "Model":
    """A disturbance's effect on the loop's measurement, from its own file or text."""
    try:
        model = read_model(argument, loop.process.time_unit)
    except ModelError as error:
        raise Refusal(
            f"The disturbance {argument} is not an input of the model ({', '.join(known)}), nor a "
            f"model itself. {error.cause}",
            "Name one of those inputs, or give the model of its effect on the measurement.",
        ) from None
    return model.pick(output=None if model.kind == "given" else loop.process.output)


def read_goal(peak: float | None, bandwidth: float | None) -> "PerformanceGoal | None":
    from ctrldesign.analysis.small_gain import PerformanceGoal

    if peak is None and bandwidth is not None:
        raise Refusal("--goal-bandwidth needs a peak to go with it.", "Add --goal-peak, such as 2.")
    return None if peak is None else PerformanceGoal(peak, bandwidth or 0.0)
