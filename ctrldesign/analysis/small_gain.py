"""Robust stability and robust performance by the small-gain theorem."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ctrldesign.analysis.grid import peak
from ctrldesign.analysis.loop import Loop
from ctrldesign.analysis.margins import sensitivity_peak
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.controllers.argument_types import check_fields
from ctrldesign.controllers.protocol import LinearController
from identification.arrays import Complexes, Floats
from identification.errors import DesignError
from identification.models.process import Process
from identification.results import Result

_SAFE_TURN = 0.75 * math.pi


@dataclass(frozen=True)
class SmallGain(Result):
    """A stable loop is stable on its whole model set if `peak` is below 1.

    The converse does not hold: the test is sufficient, not necessary. `worst_plants` holds, for
    each process, the member of its set that differs most from the model at `frequency`. A set of
    whole plants is tested about each of them, and the peak is infinite if one is unstable.
    """

    peak: float
    frequency: float
    worst_plants: tuple[Process, ...]

    @property
    def passes(self) -> bool:
        return self.peak < 1

    def to_dict(self) -> dict[str, Any]:
        plants = [str(plant) for plant in self.worst_plants]
        return super().to_dict() | {"worst_plants": plants, "passes": self.passes}


@dataclass(frozen=True)
class PerformanceGoal(Result):
    """The sensitivity keeps to |S| < 1/|W|, W = (s/max_sensitivity + bandwidth)/s.

    So Ms is at most `max_sensitivity`, and upsets slower than `bandwidth`, in radians per unit of
    time, are reduced. Give it to `check` or `tune` as the `goal`.
    """

    max_sensitivity: float
    bandwidth: float

    def __post_init__(self) -> None:
        check_fields(self)
        if not (1 < self.max_sensitivity < math.inf and 0 <= self.bandwidth < math.inf):
            raise DesignError(
                f"The performance goal has peak {self.max_sensitivity:g} and bandwidth "
                f"{self.bandwidth:g}.",
                "Give a peak above 1, and a bandwidth of zero or more.",
            )

    def weight(self, frequency: Floats) -> Floats:
        """|W(jw)|."""
        return np.asarray(np.hypot(1 / self.max_sensitivity, self.bandwidth / frequency))


@dataclass(frozen=True)
class RobustPerformance(Result):
    """Every plant in the set meets `goal` if `peak` is below 1."""

    peak: float
    frequency: float
    goal: PerformanceGoal

    @property
    def passes(self) -> bool:
        return self.peak < 1

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"passes": self.passes}


@dataclass(frozen=True, eq=False)
class UncertainLoop:
    """A loop, and the set of each of its processes, the inner one first.

    Two processes run in series from the valve, or each from the valve if `parallel`.
    """

    loop: Loop
    sets: Sequence[ModelSet]
    controller: LinearController
    parallel: bool = False

    @staticmethod
    def around(
        sets: Sequence[ModelSet], controller: LinearController, parallel: bool = False
    ) -> "UncertainLoop":
        """The loop that `controller` closes on the sets' nominal processes."""
        loop = Loop.around([each.nominal for each in sets], controller, parallel)
        kind = UncertainLoop if all(each.is_box for each in sets) else LoopOnPlants
        return kind(loop, sets, controller, parallel)

    @cached_property
    def frequencies(self) -> Floats:
        """The loop's grid, with the sets' own points where they add range or resonances."""
        return reduce(np.union1d, (s.frequencies for s in self.sets), self.loop.frequencies)

    def stability_curve(self, frequency: Floats) -> Floats:
        """The curve that must stay below 1; see `small_gain_curve`."""
        loop = self.loop
        errors = [model_set.bound(frequency) for model_set in self.sets]
        elsewhere = (
            loop.closed(loop.elsewhere, frequency) if self.sets[1:] else np.zeros(1, complex)
        )
        return small_gain_curve(errors, loop.complementary(frequency), elsewhere, self.parallel)

    def performance_curve(self, frequency: Floats, goal: PerformanceGoal) -> Floats:
        """l |T| + |W S| for one process; for two, a bound that is likewise sufficient."""
        weight = goal.weight(frequency)
        whole = self.loop.complementary(frequency)
        if len(self.sets) == 1:
            return self.stability_curve(frequency) + weight * np.abs(1 - whole)
        first, second = (model_set.bound(frequency) for model_set in self.sets)
        elsewhere = self.loop.closed(self.loop.elsewhere, frequency)
        if self.parallel:
            lost = self.stability_curve(frequency)
        else:
            lost = first * np.abs(whole + elsewhere) + second * (1 + first) * np.abs(whole)
        return np.asarray(lost + weight * (np.abs(1 - whole) + first * np.abs(elsewhere)))

    def rough_peak(self) -> float:
        """The small-gain peak on the grid alone, which is close enough for a search."""
        return float(self.stability_curve(self.frequencies).max())

    def small_gain(self) -> SmallGain:
        height, frequency = peak(self.stability_curve, self.frequencies)
        return SmallGain(height, frequency, tuple(s.worst(frequency) for s in self.sets))

    def robust_performance(self, goal: PerformanceGoal) -> RobustPerformance:
        height, frequency = peak(lambda w: self.performance_curve(w, goal), self.frequencies)
        return RobustPerformance(height, frequency, goal)


@dataclass(frozen=True, eq=False)
class LoopOnPlants(UncertainLoop):
    """A loop, stable on the model, whose sets hold whole plants or a curved valve.

    No one disc about the model fits such a set: its gains may differ without bound. So each case,
    one plant at one gain of the valve, must be stable itself, and pass the small-gain test for its
    own drift. In a cascade, every case of one process meets every case of the other.
    """

    def case(self, index: int) -> UncertainLoop:
        outer, first = divmod(index, self._survey.shape[2])
        boxes = [each.case(row) for each, row in zip(self.sets, (first, outer), strict=False)]
        return UncertainLoop.around(boxes, self.controller, self.parallel)

    @cached_property
    def unstable(self) -> UncertainLoop | None:
        """A case that is not stable, if there is one.

        One whose characteristic function, over the model's, plainly does not wind round the origin
        has as few unstable roots. The others get the exact count, the likeliest first.
        """
        turns = self._survey[2].ravel()
        runaway = any(np.any(b.nominal.poles.real > 0) for each in self.sets for b in each.boxes)
        doubted = np.argsort(-turns)[: np.count_nonzero(runaway | (turns > _SAFE_TURN))]
        cases = map(self.case, doubted.tolist())
        return next((case for case in cases if not case.loop.stability.stable), None)

    @property
    def most_sensitive(self) -> UncertainLoop:
        """The case with the highest Ms."""
        return self.unstable or self.case(int(self._survey[0].argmax()))

    @property
    def least_robust(self) -> UncertainLoop:
        """The case with the highest small-gain peak."""
        return self.unstable or self.case(int(self._survey[1].argmax()))

    def worst_ms(self) -> float:
        return math.inf if self.unstable else sensitivity_peak(self.most_sensitive.loop)[0]

    def stability_curve(self, frequency: Floats) -> Floats:
        return np.asarray(np.max([lost.max(axis=0) for _, lost, *_ in self._rows(frequency)], 0))

    def performance_curve(self, frequency: Floats, goal: PerformanceGoal) -> Floats:
        weight, rows = goal.weight(frequency), self._rows(frequency)
        curves = [(lost + weight * (size + more)).max(axis=0) for size, lost, more, _ in rows]
        return np.asarray(np.max(curves, axis=0))

    def rough_peak(self) -> float:
        return math.inf if self.unstable else float(self._survey[1].max())

    def small_gain(self) -> SmallGain:
        worst = self.least_robust
        if self.unstable:
            frequency = sensitivity_peak(worst.loop)[1]
            return SmallGain(math.inf, frequency, tuple(each.nominal for each in worst.sets))
        height, frequency = peak(self.stability_curve, self.frequencies)
        return SmallGain(height, frequency, tuple(s.worst(frequency) for s in worst.sets))

    def robust_performance(self, goal: PerformanceGoal) -> RobustPerformance:
        found = super().robust_performance(goal)
        return replace(found, peak=math.inf) if self.unstable else found

    @cached_property
    def _survey(self) -> Floats:
        """Ms, the small-gain peak and the turn, each by (outer case, first case), on the grid."""
        peaks = [
            [size.max(axis=1), lost.max(axis=1), _turns(change)]
            for size, lost, _, change in self._rows(self.frequencies)
        ]
        return np.swapaxes(peaks, 0, 1)

    def _rows(self, frequency: Floats) -> Iterator[tuple[Floats, Floats, Floats, Complexes]]:
        """For each outer case, by (first case, frequency): |S|, the small-gain curve, what drift
        adds to the numerator of S, and the characteristic function over the model's.

        With r1 and r2 the cases over the models, that is S - A + r1 (A + r2 T), in the terms of
        `small_gain_curve`. In parallel, r1 multiplies A alone.
        """
        loop = self.loop
        whole, elsewhere = loop.complementary(frequency), loop.closed(loop.elsewhere, frequency)
        (first, drift), *outer = (each.cases(frequency) for each in self.sets)
        rest = loop.sensitivity(frequency) + (first - 1) * elsewhere
        rest_size, reach = np.abs(rest), drift * np.abs(first)
        at_inner, passed = reach * np.abs(elsewhere), np.abs(first) + reach
        for second, outer_drift in zip(*outer[0], strict=True) if outer else [(1.0, 0.0)]:
            through = second * whole
            at_outer = outer_drift * np.abs(through)
            if self.parallel:
                change, lost = rest + through, at_inner + at_outer
            else:
                change = rest + first * through
                lost = reach * np.abs(elsewhere + through) + passed * at_outer
            over = 1 / np.abs(change)
            yield rest_size * over, lost * over, at_inner * over, change


def _turns(ratios: Complexes) -> Floats:
    """How far each row is from plainly not winding round the origin, in radians.

    That is the largest of its angle at either end, followed along it, and twice its longest step.
    """
    turns = np.zeros(len(ratios))
    far = np.flatnonzero((ratios.real < -np.abs(ratios.imag)).any(axis=1))
    angles = np.unwrap(np.angle(ratios[far]))
    turns[far] = np.abs(np.hstack([angles[:, [0, -1]], 2 * np.diff(angles)])).max(axis=1)
    return turns


def small_gain_curve(
    errors: Sequence[Floats], whole: Complexes, elsewhere: Complexes, parallel: bool
) -> Floats:
    """l |T| for one process. For two, the structured singular value of both errors at once.

    Errors d1 and d2 multiply the characteristic function by 1 + d1 (A + T) + d2 T + d1 d2 T, with
    T the `whole` loop's and A the feedback `elsewhere`, through the inner measurement. That is
    det(I + M D) for a 2 by 2 M, whose structured singular value has a closed form. In parallel the
    factor is 1 + d1 A + d2 T.
    """
    if len(errors) == 1:
        return errors[0] * np.abs(whole)
    first, second = errors
    if parallel:
        return np.asarray(first * np.abs(elsewhere) + second * np.abs(whole))
    at_valve = whole + elsewhere
    determinant = first * second * np.abs(whole)
    frobenius = (first * np.abs(at_valve)) ** 2 + (second * np.abs(whole)) ** 2
    frobenius += 2 * determinant * np.abs(at_valve - 1)
    spread = np.sqrt(np.maximum(frobenius**2 - 4 * determinant**2, 0.0))
    return np.asarray(np.sqrt((frobenius + spread) / 2))
