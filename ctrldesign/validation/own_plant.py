"""A design's own model as a nonlinear plant, with the valve that its log showed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import tf2ss

from ctrldesign.simulation.instruments import Valve
from ctrldesign.simulation.nonlinear.model import NonlinearModel
from ctrldesign.simulation.nonlinear.variables import Variable
from ctrldesign.validation.design import Design
from identification.errors import DesignError
from identification.models.model import Model

OWN_PLANT = "model"


def own_plant(
    design: Design, given: Mapping[str, Valve]
) -> tuple[NonlinearModel, dict[str, Valve]]:
    """The plant, and the `given` valves with the model's friction where they have none.

    A curved valve keeps to the positions that were tested. Dead times are put on the outputs.
    """
    if design.structure not in ("single", "series", "parallel"):
        raise DesignError(
            "Only the model of a single loop or a cascade can stand for the plant.",
            "Name a plant with --plant.",
        )
    models, series = design.models, design.structure == "series"
    first, valve = models[0].process, models[0].channel.valve
    if len({first.input, *(model.process.output for model in models)}) <= len(models):
        raise DesignError(
            "The design's signals do not all have names of their own.",
            "Make the design with `cascade`, which names them, or name a plant with --plant.",
        )
    rest = {name: v for model in models[::-1] for name, v in model.operating_point.items()}
    start = rest.get(first.input, 0.0)
    ends = (0.0, 100.0) if first.input_unit == "%" and 0 < start < 100 else (-np.inf, np.inf)
    if valve and valve.curve:
        ends = min(valve.curve[0][0], start), max(valve.curve[-1][0], start)
    systems = list(map(_state_space, models))

    def equations(v: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for index, (model, (a, b, c, d)) in enumerate(zip(models, systems, strict=True)):
            name, curved = model.process.output, model.channel.valve
            if not (series and index):
                source, drive = first.input, v[first.input]
            else:
                source, drive = first.output, found[first.output]
            origin = rest.get(source, 0.0)
            if curved and curved.curve:
                # Beyond the tested positions the curve goes on straight.
                knots = np.array([knot for knot, _ in curved.curve])
                reach = 100 * np.ptp(knots)
                knots = np.array([knots[0] - reach, *knots, knots[-1] + reach])
                values = curved.curved(knots)
                drive, origin = np.interp(drive, knots, values), np.interp(origin, knots, values)
            state = v[f"state {index + 1}"]
            found[f"state {index + 1}"] = a @ state + b * (drive - origin)
            found[name] = rest.get(name, 0.0) + c @ state + d * (drive - origin)
        return found

    outputs = {
        process.output: Variable(
            rest.get(process.output, 0.0),
            process.output_unit,
            delay=process.delay + first.delay * (series and index),
        )
        for index, process in enumerate(model.process for model in models)
    }
    plant = NonlinearModel(
        equations,
        states={f"state {i + 1}": [0.0] * len(system[1]) for i, system in enumerate(systems)},
        inputs={first.input: Variable(start, first.input_unit, *ends)},
        outputs=outputs,
        sample_time=models[0].sample_time or (first.time_scale or 1.0) / 20,
        time_unit=first.time_unit,
        name="its own model",
    )
    own = given.get(first.input, Valve())
    if valve and valve.dead_band and not own.stiction:
        given = {**given, first.input: replace(own, stiction=valve.dead_band, slip=valve.slip)}
    return plant, dict(given)


def _state_space(model: Model) -> tuple[Any, Any, Any, float]:
    """With at least one state, and with states of about the input's size."""
    process = model.process
    scale = process.time_scale or 1.0
    above, below = (
        np.array(part) / scale ** np.arange(len(part))[::-1]
        for part in (process.numerator, process.denominator)
    )
    a, b, c, d = tf2ss(above, below)
    if len(below) == 1:
        a = -np.ones((1, 1))
    size = abs(a[0, -1]) or 1.0
    return a / scale, b[:, 0] * size / scale, c[0] / size, float(d[0, 0])
