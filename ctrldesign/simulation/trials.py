"""The standard upsets on which designs are compared."""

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
NOT_TRIED = "No responses were simulated: the loops' time scales are too far apart."
_MOST_SAMPLES = 60_000


@dataclass(frozen=True)
class Trial(Result):
    """The answer to one unit step. Unless it is `complete`, its IAE was still rising."""

    performance: Performance
    complete: bool
    trajectory: Trajectory = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, object]:
        return {**self.performance.to_dict(), "complete": self.complete}


def run_trials(
    plant: LinearPlant, controllers: Mapping[str, Controller], loops: Sequence[LoopVerdict]
) -> dict[str, dict[str, Trial]]:
    """Trials by controller and upset, on one clock that suits all the stable `loops`.

    The run is lengthened until slow tails have died away. The result is empty if the time scales
    are too far apart for one clock.
    """
    if not controllers:
        return {}
    slowest, quickest = zip(*map(_time_scales, loops), strict=True)
    duration, resolved = max(slowest), min(quickest)
    settles = all(verdict.subject.loop.integrates for verdict in loops)
    trials: dict[str, dict[str, Trial]] = {}
    while duration <= _MOST_SAMPLES * resolved / 5:
        sample_time = min(duration / 1000, max(resolved / 20, duration / 10_000), resolved / 5)
        scenarios = [Scenario(duration, sample_time, setpoints=[Step()])] + [
            Scenario(duration, sample_time, loads=[Step(channel=load)])
            for load in range(plant.load_count)
        ]
        trials = {
            name: {
                upset: _trial(simulate(plant, controller, scenario))
                for upset, scenario in zip(UPSETS, scenarios, strict=False)
            }
            for name, controller in controllers.items()
        }
        results = [trial for runs in trials.values() for trial in runs.values()]
        if all(trial.complete if settles else _is_steady(trial.trajectory) for trial in results):
            break
        duration *= 3
    return trials


def _trial(run: Trajectory) -> Trial:
    measures = performance(run)
    tail = np.abs(run.setpoints[:, 0] - run.outputs[:, 0])[-len(run.time) // 20 :].max()
    return Trial(measures, bool(tail * run.time[-1] < 0.05 * measures.iae), run)


def _is_steady(run: Trajectory) -> bool:
    output = run.outputs[:, 0]
    return bool(np.ptp(output[-len(output) // 4 :]) <= 0.005 * np.ptp(output))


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
    quickest = min(1 / crossover, margins.delay)
    return float(duration), float(quickest)
