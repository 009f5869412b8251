"""Choosing a filter constant: from the paper's rule, slowed only as far as it must be."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ctrldesign.analysis.small_gain import UncertainLoop
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.controllers.protocol import LinearController
from identification.errors import DesignError
from identification.models.model import Model
from identification.results import Result, number

# Peak gain from a measurement to the valve, over its steady value: one process, then two.
_MOST_AMPLIFICATION = (20.0, 100.0)
_MOST_VALVE_NOISE = 0.1  # of the move made in the test
_SMALL_GAIN_TARGET = 0.9
_MOST_GAIN_AT_INFINITY = 0.25
_POOREST_FIT = 30.0
PID_MS_LIMIT = 1.8

Builder: TypeAlias = Callable[[float], LinearController]


@dataclass(frozen=True)
class FilterChoice(Result):
    """A filter constant in the model's time unit, and what decided it.

    `set_by` is "given", "rule", "alpha", or the limit that slowed it: "sample time", "noise",
    "Ms" or "robustness".
    """

    value: float
    set_by: str


@dataclass(frozen=True)
class Path:
    """The one or two models from the valve to a measurement, and their sets.

    `inner_peak` is the small-gain peak of an inner loop, which no outer tuning can get under.
    """

    models: Sequence[Model]
    sets: Sequence[ModelSet]
    inner_peak: float = 0.0

    @staticmethod
    def through(models: Sequence[Model], uncertainty: float | None) -> "Path":
        for model in models:
            fit = model.fit.get(model.process.output, 100.0)
            if fit < _POOREST_FIT:
                raise DesignError(
                    f"The model fits {model.process.output} to only {fit:.0f} %, which is too "
                    "little to tune on.",
                    "Test again with larger moves while other inputs are still, with the "
                    "controller in manual.",
                )
        return Path(models, [ModelSet.around(model, uncertainty) for model in models])

    @property
    def time_scale(self) -> float:
        return sum(model.process.time_scale for model in self.models)

    def loop(self, controller: LinearController) -> UncertainLoop:
        return UncertainLoop.around(self.sets, controller)

    def around(self, inner: LinearController) -> "Path":
        """This path of two models, with a loop closed on the first."""
        return replace(self, inner_peak=UncertainLoop.around(self.sets[:1], inner).rough_peak())

    def is_quiet(self, subject: UncertainLoop) -> bool:
        loop, first, last = subject.loop, self.models[0], self.models[-1]
        gain = abs(math.prod(model.process.gain for model in self.models))
        highest = np.abs(loop.closed(loop.to_valve, loop.frequencies)).max()
        if highest * gain > _MOST_AMPLIFICATION[len(self.models) - 1]:
            return False
        noise = last.noise.get(last.process.output)
        move = first.test_move.get(first.process.input)
        if not (noise and move and last.sample_time):
            return True
        return noise * loop.valve_noise(last.sample_time) <= _MOST_VALVE_NOISE * move

    def is_robust(self, subject: UncertainLoop) -> bool:
        floor = max(self.inner_peak, *(model_set.gain_error for model_set in self.sets))
        target = min(max(_SMALL_GAIN_TARGET, (1 + floor) / 2), 0.999)
        return subject.rough_peak() <= target


def choose_filter(
    path: Path, build: Builder, rule: float, given: float | None, *, limit_ms: bool = False
) -> FilterChoice:
    """`given` as it is; or `rule`, slowed for each limit that it breaks.

    A limit that no slowing can meet is passed over, and the verdict then shows it.
    """
    if given is not None:
        return FilterChoice(given, "given")
    if not path.time_scale:
        raise DesignError(
            "The model has neither lag nor dead time, so nothing sets the loop's speed.",
            "Add the lag or dead time that the real process has.",
        )
    choice = FilterChoice(max(rule, path.time_scale / 1000), "rule")
    sample_time = path.models[-1].sample_time or 0.0
    if choice.value < 2 * sample_time:
        choice = FilterChoice(2 * sample_time, "sample time")

    @cache
    def subject(value: float) -> UncertainLoop:
        return path.loop(build(value))

    def is_damped(candidate: UncertainLoop) -> bool:
        loop = candidate.loop
        if not loop.stability.stable:
            return False
        # The least delay turns a gain that is left at high frequency towards -1.
        with_delay = abs(loop.gain_at_infinity) <= _MOST_GAIN_AT_INFINITY
        ms = np.abs(loop.sensitivity(loop.frequencies)).max()
        return bool(not limit_ms or (with_delay and ms <= PID_MS_LIMIT))

    limits = {"Ms": is_damped, "noise": path.is_quiet, "robustness": path.is_robust}
    met: list[Callable[[UncertainLoop], bool]] = []
    for name, limit in limits.items():
        value = _slowed(
            choice.value,
            1000 * max(path.time_scale, choice.value),
            lambda value, limit=limit: all(test(subject(value)) for test in (limit, *met)),  # type: ignore[misc]
        )
        if value is not None:
            met.append(limit)
            choice = choice if value == choice.value else FilterChoice(value, name)
    return choice


def _slowed(start: float, longest: float, passes: Callable[[float], bool]) -> float | None:
    """The least value from `start` that passes, to about 3 %; None if none up to `longest` does."""
    low = high = start
    while not passes(high):
        if high > longest:
            return None
        low, high = high, float(number(2 * high))
    while high > 1.03 * low:
        middle = float(number(math.sqrt(low * high)))
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high
