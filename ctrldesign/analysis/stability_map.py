"""The gains and dead times of a process for which a loop stays stable.

    stability_map(verdict.subject.sets, controller, parallel, process=0)

With the process's gain multiplied by k and its dead time set to d, the characteristic function is
A(s) + k B(s) exp(-d s). At a given k, roots reach the imaginary axis only at frequencies where
|A| = k |B|, and at dead times that the phase there gives. A pair crosses to the right where |B/A|
falls with frequency, and to the left where it rises. That gives each stretch of dead time its
number of unstable roots, less a constant. The exact Nyquist count says whether the least is zero.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ctrldesign.analysis.grid import frequency_grid
from ctrldesign.analysis.loop import Loop
from ctrldesign.analysis.margins import Margins, margins_of
from ctrldesign.analysis.stability import count_unstable_roots
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.controllers.quasipolynomial import QuasiPolynomial
from identification.arrays import Complexes, Floats
from identification.errors import DesignError
from identification.models.channel import Interval
from identification.results import Result

_ROWS = 100
_MOST_TURNS = 500


@dataclass(frozen=True, eq=False)
class StabilityMap(Result):
    """One process's gain and dead time varied, with its lags and any other process as modelled.

    Attributes
    ----------
    margins
        Of the loop cut at this process: where the region ends along each axis through the model.
        None if the loop is not stable on the model.
    stable_dead_times
        For each of `gain_factors`, the stretches from 0 to `longest` in which the loop is stable.
    """

    model_set: ModelSet
    margins: Margins | None
    longest: float
    gain_factors: Floats = field(repr=False)
    stable_dead_times: tuple[tuple[Interval, ...], ...] = field(repr=False)

    @property
    def shortest(self) -> float:
        """How far the dead time can fall at the model's gain. Less of it can also destabilise."""
        modelled = self.model_set.nominal.delay
        row = self.stable_dead_times[int(np.searchsorted(self.gain_factors, 1.0))]
        return next((start for start, end in row if start <= modelled <= end), modelled)


def stability_map(
    sets: Sequence[ModelSet],
    controller: LinearController,
    parallel: bool = False,
    process: int = -1,
) -> StabilityMap:
    """The map for `sets[process]`, over a window that holds the set and the nearest limits."""
    if not -len(sets) <= process < len(sets):
        raise DesignError(
            f"There is no process {process} in a loop of {len(sets)}.",
            "Give 0 for the inner or only process, and 1 for the outer one.",
        )
    model_set = sets[process]
    cut = _Cut.at(process % len(sets), sets, controller, parallel)
    nothing = QuasiPolynomial([])
    margins = margins_of(Loop(cut.varied(1, model_set.nominal.delay), cut.fixed, nothing, nothing))
    gains, longest = _window(model_set, margins, sum(each.nominal.time_scale for each in sets))
    rows = _Plane(cut, gains, longest).stable_rows()
    return StabilityMap(model_set, margins, longest, gains, rows)


@dataclass(frozen=True)
class _Cut:
    """A and B."""

    fixed: QuasiPolynomial
    undelayed: QuasiPolynomial

    @staticmethod
    def at(
        index: int, sets: Sequence[ModelSet], controller: LinearController, parallel: bool
    ) -> "_Cut":
        processes = [each.nominal for each in sets]
        processes[index] = replace(processes[index], delay=0.0)
        loop = Loop.around(processes, controller, parallel)
        if index == len(sets) - 1:
            return _Cut(loop.denominator, loop.numerator)
        without_inner = loop.denominator - loop.elsewhere
        if not parallel:
            return _Cut(without_inner, loop.elsewhere + loop.numerator)
        if not loop.elsewhere.terms:
            raise DesignError(
                "The controller does not measure this process, so its errors change nothing.",
                "Map the process that the controller measures.",
            )
        return _Cut(without_inner + loop.numerator, loop.elsewhere)

    def varied(self, gain: float, dead_time: float) -> QuasiPolynomial:
        return self.undelayed * QuasiPolynomial.of([gain], dead_time)

    def ratio(self, frequency: Floats) -> Complexes:
        """B/A."""
        below = self.fixed(frequency)
        return self.undelayed(frequency) / np.where(below == 0, 1e-150, below)


def _window(model_set: ModelSet, margins: Margins | None, scale: float) -> tuple[Floats, float]:
    dead_time, scale = model_set.nominal.delay, scale or 1.0
    low, high, spare = 0.05, 4.0, dead_time or scale
    if margins is not None:
        low = np.clip(0.6 * margins.gain_lower, 0.05, 0.25) if margins.gain_lower else 0.25
        high = np.clip(1.6 * margins.gain, 2.0, 10.0)
        spare = 1.6 * min(margins.delay, 20 * scale) or spare
    least, most = model_set.gain_factor
    low, high = min(low, 0.8 * least * model_set.valve_factor), max(high, 1.25 * most)
    gains = np.union1d(np.geomspace(low, high, _ROWS), [1.0])
    return gains, max(dead_time + spare, 1.25 * model_set.dead_times[1])


@dataclass(frozen=True, eq=False)
class _Plane:
    cut: _Cut
    gains: Floats
    longest: float

    @cached_property
    def grid(self) -> Floats:
        """It holds the peaks and dips of |B/A|, so that no two crossovers share a cell."""
        highest = frequency_grid(self.cut.varied(self.gains[-1], 0.0), self.cut.fixed)
        grid = np.append(highest[0] * np.geomspace(1e-4, 0.5, 12), highest)
        size = np.abs(self.cut.ratio(grid))
        slope = np.sign(np.diff(size))
        at = 1 + np.flatnonzero((slope[:-1] != slope[1:]) & (size[1:-1] * self.gains[-1] > 0.5))
        low, high, each = grid[at - 1], grid[at + 1], np.arange(len(at))
        for _ in range(5 if len(at) else 0):
            fine = np.linspace(low, high, 9, axis=1)
            best = (slope[at - 1, None] * np.abs(self.cut.ratio(fine))).argmax(axis=1)
            low, high = fine[each, np.maximum(best - 1, 0)], fine[each, np.minimum(best + 1, 8)]
        return np.union1d(grid, (low + high) / 2)

    @cached_property
    def ratio(self) -> Complexes:
        return self.cut.ratio(self.grid)

    def stable_rows(self) -> tuple[tuple[Interval, ...], ...]:
        rows, frequency, falls = self._crossovers()
        lag = np.angle(-self.cut.ratio(frequency)) % (2 * np.pi)
        found: list[tuple[Interval, ...]] = []
        below: list[Interval] = []
        stable = False
        for row, gain in enumerate(self.gains.tolist()):
            own = rows == row
            endless = gain * abs(self.ratio[-1]) >= 1
            best = [] if endless else self._fewest_roots(frequency[own], lag[own], falls[own])
            if best and not self._joined(row, below, best):
                middle = sum(max(best, key=lambda ends: ends[1] - ends[0])) / 2
                stable = count_unstable_roots(self.cut.fixed + self.cut.varied(gain, middle)).stable
            found.append(tuple(best) if stable else ())
            below = best
        return tuple(found)

    def _crossovers(self) -> tuple[Floats, Floats, Floats]:
        """Each row and frequency at which k |B/A| is 1, and whether it is falling there."""
        above = self.gains[:, None] * np.abs(self.ratio) > 1
        rows, cells = np.nonzero(above[:, :-1] != above[:, 1:])
        low, high, falls = self.grid[cells], self.grid[cells + 1], above[rows, cells]
        for _ in range(20):
            middle = (low + high) / 2
            before = (self.gains[rows] * np.abs(self.cut.ratio(middle)) > 1) == falls
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return rows, (low + high) / 2, falls  # type: ignore[return-value]

    def _fewest_roots(self, frequency: Floats, lag: Floats, falls: Floats) -> list[Interval]:
        """The stretches of dead time that have the fewest unstable roots at one gain."""
        if not len(frequency):
            return [(0.0, self.longest)]
        # The highest crossover falls, and after so many turns the others cannot undo its roots.
        end = min(self.longest, 2 * np.pi * _MOST_TURNS / frequency.max())
        turns = np.arange(math.ceil(end * frequency.max() / (2 * np.pi)))
        times = (lag[:, None] + 2 * np.pi * turns) / frequency[:, None]
        crossover, _ = inside = np.nonzero(times < end)
        order = np.argsort(times[inside])
        edges = np.concatenate([[0.0], times[inside][order], [end]]).tolist()
        counts = np.append(0, np.cumsum(np.where(falls[crossover], 2, -2)[order]))
        return [(edges[at], edges[at + 1]) for at in np.flatnonzero(counts == counts.min())]

    def _joined(self, row: int, below: list[Interval], here: list[Interval]) -> bool:
        """Whether the gain can rise from the row below to this one with no root crossing the axis.

        The two rows then share one verdict, which saves a count.
        """
        overlaps = [(max(a[0], b[0]), min(a[1], b[1])) for a in below for b in here]
        start, end = max(overlaps, key=lambda ends: ends[1] - ends[0], default=(0.0, 0.0))
        if start >= end:
            return False
        size = np.abs(self.ratio)
        least, most = 0.98 / self.gains[row], 1.02 / self.gains[row - 1]
        # Roots can also cross at the origin, or come in from infinity.
        if least <= size[0] <= most or size[self.grid > self.grid[-1] / 10].max() > least / 2:
            return False
        cells = np.flatnonzero(
            (np.maximum(size[:-1], size[1:]) >= least) & (np.minimum(size[:-1], size[1:]) <= most)
        )
        dead_time = start + (end - start) * np.array([[0.02], [0.2], [0.5], [0.9]])
        low, high = self.grid[cells], self.grid[cells + 1]
        phase = np.angle(-self.ratio[cells] * np.exp(-1j * low * dead_time))
        sweep = np.abs(np.angle(self.ratio[cells + 1] * self.ratio[cells].conj()))
        return bool(np.all(np.abs(phase) > sweep + (high - low) * dead_time, axis=1).any())
