"""The standard upsets on which designs are compared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ctrldesign.analysis.verdict import LoopVerdict
from ctrldesign.controllers.protocol import Controller
from ctrldesign.simulation.metrics import Performance, performance
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.runner import Trajectory, simulate
from ctrldesign.simulation.scenario import Scenario, Step
from identification.results import Result

UPSETS = ("setpoint", "valve_load", "outer_load")
_MOST_SAMPLES = 60_000


@dataclass(frozen=True)
class Trial(Result):
    """One controller's answer to one unit step."""

    performance: Performance
    trajectory: Trajectory = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, object]:
        return dict(self.performance.to_dict())


def run_trials(
    plant: LinearPlant, controllers: Mapping[str, Controller], loops: Sequence[LoopVerdict]
) -> dict[str, dict[str, Trial]]:
    """Trials by controller and upset, on one clock that suits all the stable `loops`.

    The result is empty if their time scales are too far apart for one clock.
    """
    if not controllers:
        return {}
    slowest, quickest = zip(*map(_time_scales, loops), strict=True)
    duration = max(slowest)
    sample_time = min(
        duration / 1000, max(min(quickest) / 20, duration / 10_000), min(quickest) / 5
    )
    if duration > _MOST_SAMPLES * sample_time:
        return {}
    scenarios = [Scenario(duration, sample_time, setpoints=[Step()])] + [
        Scenario(duration, sample_time, loads=[Step(channel=load)])
        for load in range(plant.load_count)
    ]
    trials: dict[str, dict[str, Trial]] = {}
    for name, controller in controllers.items():
        runs = [simulate(plant, controller, scenario) for scenario in scenarios]
        trials[name] = {
            upset: Trial(performance(run), run) for upset, run in zip(UPSETS, runs, strict=False)
        }
    return trials


def _time_scales(verdict: LoopVerdict) -> tuple[float, float]:
    """About how long the loop takes to settle, and the least time that sampling must resolve."""
    loop, margins = verdict.subject.loop, verdict.margins
    assert margins is not None
    grid = loop.frequencies
    open_loop = sum(model_set.nominal.time_scale for model_set in verdict.subject.sets)
    sensitivity, complementary = np.abs(loop.sensitivity(grid)), np.abs(loop.complementary(grid))
    slow = (
        1
        / grid[np.argmax(np.abs(sensitivity - sensitivity[0]) > 0.3 * min(np.ptp(sensitivity), 1))]
    )
    ringing = 6 * (margins.ms - 1) / margins.ms_frequency if margins.ms > 2 else 0.0
    duration = 4 * open_loop + max(2 * slow, min(ringing, 40 * slow))
    crossover = margins.phase_frequency or grid[np.argmax(complementary < complementary[0] / 2)]
    quickest = min(1 / crossover, margins.delay or math.inf)
    return float(duration), float(quickest)
