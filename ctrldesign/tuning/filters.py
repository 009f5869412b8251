"""Choosing a filter constant: from a starting value, slowed only as far as it must be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from ctrldesign.analysis.margins import sensitivity_peak
from ctrldesign.analysis.sampled_blocks import pulsed_ms
from ctrldesign.analysis.small_gain import LoopOnPlants, UncertainLoop
from ctrldesign.controllers.blocks import BlockController
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.tuning.h2 import factorise
from ctrldesign.tuning.path import Path, check_ms, ms_on_any_plant, out_of_reach
from identification.errors import DesignError
from identification.results import Result, number

# Peak gain from a measurement to the valve, over that which is needed: one process, then two.
_MOST_AMPLIFICATION = (20.0, 100.0)
_SMALL_GAIN_TARGET = 0.9

Builder: TypeAlias = Callable[[float], LinearController]


@dataclass(frozen=True)
class FilterChoice(Result):
    """A filter constant in the model's time unit, and what decided it.

    `set_by` is "given", "rule", "alpha", "floor", or the limit that slowed it: "sample time",
    "scan", "noise", "Ms", "model set" or "robustness".
    """

    value: float
    set_by: str


def _quickest(path: Path) -> FilterChoice:
    """Where a search for the least load IAE starts. Below it there is little left to gain."""
    delay = factorise(path.process).effective_delay
    return FilterChoice(float(number((delay or path.time_scale / 2) / 10)), "floor")


def choose_filter(
    path: Path,
    build: Builder,
    start: FilterChoice | None,
    given: float | None,
    ms: float | None = None,
) -> FilterChoice:
    """`given` as it is; or `start`, by default the quickest, slowed for each limit that it breaks.

    A limit on Ms that no slowing can meet is refused. Any other is passed over, and the verdict
    then shows it.
    """
    if given is not None:
        return FilterChoice(given, "given")
    if ms is not None:
        check_ms(ms)
    start = start or _quickest(path)
    floors = [
        FilterChoice(start.value or path.time_scale / 1000, start.set_by),
        FilterChoice(2 * (path.models[-1].sample_time or 0.0), "sample time"),
        FilterChoice(2 * path.scan, "scan"),
    ]
    choice = max(floors, key=lambda floor: floor.value)
    unstable = path.seen.open_poles.real.max(initial=0.0)
    longest = 30 / unstable if unstable else 1000 * max(path.time_scale, choice.value)
    peaks = [math.inf]
    worst: dict[float, float] = {}

    @cache
    def as_sampled(value: float) -> float:
        controller = build(value) if path.scan else None
        if not isinstance(controller, BlockController):
            return 0.0
        return pulsed_ms(path.seen, controller) or 0.0

    @cache
    def subject(value: float) -> UncertainLoop | None:
        try:
            candidate = path.seen.closed_by(build(value))
        except DesignError:
            if path.process.is_stable:
                raise
            return None  # too slow for this pole: one of the blocks comes out unstable
        stable = candidate.loop.stability.stable and as_sampled(value) < math.inf
        return candidate if stable else None

    @cache
    def is_damped(value: float) -> bool:
        candidate = subject(value)
        if candidate is None or ms is None:
            return candidate is not None
        # The least delay turns a gain that is left at high frequency towards -1.
        spun = 1 / max(1 - abs(candidate.loop.gain_at_infinity), 1e-9)
        peaks.append(max(sensitivity_peak(candidate.loop)[0], spun, as_sampled(value)))
        return peaks[-1] <= ms

    @cache
    def suits_all(value: float) -> bool:
        candidate = subject(value)
        if isinstance(candidate, LoopOnPlants) and ms is not None:
            worst[value] = candidate.worst_ms()
            return worst[value] <= ms_on_any_plant(ms)
        return candidate is not None

    def is_quiet(value: float) -> bool:
        return (candidate := subject(value)) is not None and _is_quiet(path, candidate)

    def is_robust(value: float) -> bool:
        target = path.small_gain_target(_SMALL_GAIN_TARGET)
        return (candidate := subject(value)) is not None and candidate.rough_peak() <= target

    met: list[Callable[[float], bool]] = []
    limits: dict[str, Callable[[float], bool]]
    limits = {"Ms": is_damped, "noise": is_quiet, "robustness": is_robust, "model set": suits_all}
    for name, limit in limits.items():
        # An unstable process punishes slowness too, so the window that passes may be narrow.
        value = _slowed(choice.value, longest, 1.2 if unstable else 2.0, [limit, *met])
        if value is not None:
            met.append(limit)
            choice = choice if value == choice.value else FilterChoice(value, name)
        elif name == "Ms" and ms is not None:
            remedy = "A shorter dead time would help most, and another kind may do better."
            raise out_of_reach("controller of this kind", ms, min(peaks), remedy)
        elif name == "model set" and worst:  # come as near to the bound as slowing can
            allowed = [each for each in worst if all(test(each) for test in met)]
            value = min(allowed, key=worst.__getitem__, default=choice.value)
            choice = choice if value == choice.value else FilterChoice(value, name)
    return choice


def _is_quiet(path: Path, subject: UncertainLoop) -> bool:
    loop = subject.loop
    highest = np.abs(loop.closed(loop.to_valve, loop.frequencies)).max()
    most = _MOST_AMPLIFICATION[len(path.models) - 1] * _needed_gain(path)
    return bool(highest <= most) and path.is_quiet(loop)


def _needed_gain(path: Path) -> float:
    """The steady gain from measurement to valve, or roughly a PI's gain if that is more."""
    process = path.process
    lags = sorted(map(abs, process.time_constants))
    minor = process.delay + path.scan + sum(lags if process.integrators else lags[:-1])
    at_crossover = abs(complex(process.frequency_response(1 / (minor or path.time_scale))))
    return max(0.0 if process.integrators else 1 / abs(process.gain), 0.6 / at_crossover)


def _slowed(
    start: float, longest: float, factor: float, tests: list[Callable[[float], bool]]
) -> float | None:
    """The least value from `start` that passes, to about 1 %; None if none up to `longest` does."""

    def passes(value: float) -> bool:
        return all(test(value) for test in tests)

    low = high = start
    while not passes(high):
        if high > longest:
            return None
        low, high = high, float(number(factor * high))
    while high > 1.015 * low:
        middle = float(number(math.sqrt(low * high)))
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high
