"""What a controller is designed for: the models that it faces, and how it will be run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np

from ctrldesign.analysis.loop import Loop
from ctrldesign.analysis.seen import SeenProcess
from ctrldesign.analysis.trust import check_usable, for_one_loop
from ctrldesign.analysis.uncertainty import ModelSet, model_sets
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.controllers.scan import check_scan
from ctrldesign.controllers.terms import Terms
from identification.arrays import Interval
from identification.errors import DesignError
from identification.models.model import Model
from identification.models.process import Process
from identification.models.rational import ON_AXIS

DEFAULT_MS = 1.6
MS_SLACK = 1.5
OWN_TERMS = Terms()
GRID_ERROR_IN_NOISE = 1.05
_LEAST_MS, _MOST_MS = 1.02, 50.0
_VALVE_NOISE_SHARE = 0.1  # of the move made in the test
_MOST_VALVE_NOISE = {"%": 2.0}


@dataclass(frozen=True, eq=False)
class Path:
    """The one or two models from the valve to a measurement.

    Attributes
    ----------
    scan, terms
        Of the controller that is being designed.
    max_valve_noise
        The standard deviation allowed; by default a tenth of the move made in the test, and
        no more than 2 %.
    noise_share
        How much of that this controller may use.
    inner_guard
        Dead time that the inner loop was tuned for, besides its model's.
    """

    models: Sequence[Model]
    seen: SeenProcess
    scan: float = 0.0
    terms: Terms = OWN_TERMS
    max_valve_noise: float | None = None
    noise_share: float = 1.0
    inner_guard: float = 0.0

    def __post_init__(self) -> None:
        check_scan(self.scan)
        if self.max_valve_noise is None:
            return
        if not self.max_valve_noise > 0:
            raise DesignError(
                f"The noise allowed on the valve is {self.max_valve_noise:g}.",
                "Give a positive standard deviation, or inf for no limit.",
            )
        if self.max_valve_noise < math.inf and not any(model.noise for model in self.models):
            raise DesignError(
                "A limit on the valve's noise is given, but the model holds no noise level.",
                "Use a model fitted to a log, or leave the limit out.",
            )

    @staticmethod
    def through(
        models: Sequence[Model],
        uncertainty: float | ModelSet | None = None,
        accept_unusable: bool = False,
        valve_range: Interval | None = None,
        **running: Any,
    ) -> "Path":
        """Refuses models that nothing should be designed on. `running` gives the other fields."""
        models = list(map(for_one_loop, models))
        for model in models:
            _check_controllable(model)
        sets = model_sets(models, uncertainty, valve_range)
        for model in models:
            check_usable(model, accept_unusable)
        return Path(models, SeenProcess(sets), **running)

    def part(self, index: int) -> "Path":
        """One of the two models alone."""
        return replace(self, models=[self.models[index]], seen=SeenProcess([self.seen.sets[index]]))

    def around(self, inner: LinearController) -> "Path":
        """This path of two models, with a loop closed on the first."""
        return replace(self, seen=replace(self.seen, inner=inner))

    @property
    def process(self) -> Process:
        """From the valve to the measurement, with no loop closed."""
        processes = self.seen.processes
        return processes[-1] if self.seen.parallel else reduce(mul, reversed(processes))

    @property
    def delay(self) -> float:
        """All the dead time in the loop."""
        return self.seen.delay + self.scan / 2 + self.inner_guard * (not self.seen.parallel)

    @cached_property
    def time_scale(self) -> float:
        """Refuses a process whose loop could be made as quick as one likes."""
        scale = self.process.time_scale + self.scan or self.models[-1].sample_time
        if not scale:
            raise DesignError(
                "The model has neither lag nor dead time, so nothing sets the loop's speed.",
                "Add the lag or dead time that the real process has, or give the controller's "
                "scan time (--scan). `tune` also takes a closed-loop time constant (--lambda).",
            )
        return scale

    @property
    def noise_limit(self) -> tuple[float, float] | None:
        """The most valve movement per unit of measurement noise, and the noise's sample time."""
        first, last = self.models[0], self.models[-1]
        noise, period = last.noise.get(last.process.output), self.scan or last.sample_time
        tested = first.test_move.get(first.process.input, math.inf)
        usual = min(
            _VALVE_NOISE_SHARE * tested, _MOST_VALVE_NOISE.get(first.process.input_unit, math.inf)
        )
        most = self.noise_share * (self.max_valve_noise or usual)
        return (most / noise, period) if noise and period and 0 < most < math.inf else None

    def is_quiet(self, loop: Loop, allowance: float = 1.0) -> bool:
        """Whether a stable loop keeps to the limit on noise, if there is one."""
        if self.noise_limit is None:
            return True
        most, period = self.noise_limit
        return loop.valve_noise(period, scanned=self.scan > 0) <= allowance * most

    @cached_property
    def small_gain_floor(self) -> float:
        """The peak that no tuning can get under: the gain error, or an inner loop's own peak."""
        seen = self.seen
        floor = max(model_set.gain_error for model_set in seen.sets)
        if seen.inner is None:
            return floor
        return max(floor, SeenProcess(seen.sets[:1]).closed_by(seen.inner).rough_peak())

    def small_gain_target(self, wanted: float) -> float:
        """`wanted`, or halfway from the floor to 1 if that is more."""
        return min(max(wanted, (1 + self.small_gain_floor) / 2), 0.999)


def ms_on_any_plant(ms: float) -> float:
    """The bound for every plant in the set, given that for the best one: 1.9 for 1.6."""
    return 1 + MS_SLACK * (ms - 1)


def check_ms(ms: float) -> None:
    if not _LEAST_MS <= ms <= _MOST_MS:
        raise DesignError(
            f"The limit on Ms is {ms:g}, outside the range from {_LEAST_MS:g} to {_MOST_MS:g}.",
            "Give a value such as 1.4 for a cautious loop, 1.6 for a usual one, or 2 for a tight "
            "one. No loop with dead time gets down to 1.",
        )


class OutOfReach(DesignError):
    """No controller of the kind asked for meets the limit on Ms. `least` is the best one's Ms."""

    least = math.inf


def out_of_reach(kind: str, ms: float, least: float, remedy: str) -> OutOfReach:
    """The refusal for a limit `ms`, where `least` is the best that `kind` was found to do."""
    if least > _MOST_MS / 1.1:
        cause = f"No {kind} was found that keeps this process stable with any margin."
    elif least <= ms:
        cause = f"The search for a {kind} within Ms {ms:g} found none that could be proven."
        remedy = "Try a slightly different limit on Ms, and please report this model."
    else:
        cause = (
            f"No {kind} keeps Ms within {ms:g} on this process: the least that can be had is "
            f"{least:.2f}."
        )
        # At the least Ms itself there is no room left for integral action.
        workable = math.ceil(11 * least) / 10
        remedy = f"Ask for --ms {workable:g} or more, and accept a less robust loop. {remedy}"
    refusal = OutOfReach(cause, remedy)
    refusal.least = least
    return refusal


def _check_controllable(model: Model) -> None:
    process = model.process
    path = f"from {process.input} to {process.output}"
    if not model.channel.responds:
        raise DesignError(
            f"The test showed no effect {path}.",
            "Control this output with another input, or test again with larger moves.",
        )
    if not process.gain:
        raise DesignError(
            f"The process {path} has a zero at s = 0, on the imaginary axis: a lasting move of the "
            "input has no lasting effect, so it cannot hold a setpoint.",
            "Check the numerator, or control this output with another input.",
        )
    poles = process.poles[process.poles != 0]
    if np.any(np.abs(poles.real) <= ON_AXIS * np.abs(poles)):
        raise DesignError(
            f"The process {path} oscillates with no damping at all, so the least error in its "
            "period is an unbounded error in the model, and no tuning could be proven.",
            "Give it the damping that the real process has.",
        )
