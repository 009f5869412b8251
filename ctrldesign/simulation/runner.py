"""The one closed-loop runner."""

from dataclasses import dataclass, field

import numpy as np

from ctrldesign.controllers.protocol import Controller
from ctrldesign.simulation.plant import Plant
from ctrldesign.simulation.scenario import Scenario, Valve
from identification.arrays import Floats
from identification.errors import DesignError
from identification.results import Result

_RUNAWAY = 1e100


@dataclass(frozen=True, eq=False)
class Trajectory(Result):
    """A closed-loop run, with time down the rows.

    `outputs` are the true values and `measured` those with noise. `inputs` are what the valves
    delivered from each sample to the next, and `requested` what the controller asked for. A loop
    that runs away is stopped early, with a warning.
    """

    time: Floats
    setpoints: Floats
    outputs: Floats
    measured: Floats
    inputs: Floats
    requested: Floats
    warnings: tuple[str, ...] = field(default=())

    def __repr__(self) -> str:
        return f"Trajectory({len(self.time)} samples to time {self.time[-1]:g})"


def simulate(plant: Plant, controller: Controller, scenario: Scenario) -> Trajectory:
    """At each sample: measure, step the controller, limit its move, and advance the plant."""
    sample_time, time = scenario.sample_time, scenario.time
    output = plant.reset(sample_time)
    controller.reset(sample_time)
    valves = scenario.valves or [Valve()] * plant.input_count
    sizes = scenario.noise or [0.0] * len(output)
    if len(valves) != plant.input_count or len(sizes) != len(output):
        raise DesignError(
            f"The scenario has {len(valves)} valves and {len(sizes)} noise levels, for a plant "
            f"with {plant.input_count} inputs and {len(output)} outputs.",
            "Give one valve for each input and one noise level for each output, or none.",
        )
    setpoints = scenario.sampled(scenario.setpoints, len(output))
    loads = scenario.sampled(scenario.loads, plant.load_count)
    noise = np.random.default_rng(scenario.seed).standard_normal(setpoints.shape) * sizes

    applied = [0.0] * plant.input_count
    history: list[tuple[list[float], ...]] = []
    for setpoint, load, errors in zip(
        setpoints.tolist(), loads.tolist(), noise.tolist(), strict=True
    ):
        measured = [value + error for value, error in zip(output, errors, strict=True)]
        request = controller.step(setpoint, measured, applied)
        if history and not sum(map(abs, (*output, *request))) < _RUNAWAY:
            break
        applied = [
            valve.move(position, wanted, sample_time)
            for valve, position, wanted in zip(valves, applied, request, strict=True)
        ]
        history.append((list(output), measured, applied, list(request)))
        output = plant.advance(applied, load)

    kept = len(history)
    outputs, measurements, inputs, requested = map(np.array, zip(*history, strict=True))
    warnings = (f"The loop ran away, and was stopped at time {time[kept - 1]:g}.",) * (
        kept < len(time)
    )
    return Trajectory(
        time[:kept], setpoints[:kept], outputs, measurements, inputs, requested, warnings
    )
