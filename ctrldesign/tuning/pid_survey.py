"""A survey of all PIDs, from which the local search gets a start in each promising region.

With ti and td fixed, L = kc L0. At each frequency a limit on |S| or |T| rules out one interval of
kc, and each crossing of the negative real axis changes the count of unstable poles at one value of
kc. So a whole line of gains is judged at the cost of one.
"""

import itertools
import math

import numpy as np

from ctrldesign.analysis.locus import Locus, pid_shape
from ctrldesign.controllers.pid import scanned_filter
from ctrldesign.tuning.path import ms_on_any_plant
from ctrldesign.tuning.pid_problem import Limits, LoadError, PIDProblem
from identification.arrays import Complexes, Floats

_TI_PER_DECADE, _TD_PER_DECADE, _GAINS = 5, 4, 400
_THINNING = 5
_MOST_TRIED, _MOST_STARTS = 120, 3


def starting_points(
    problem: PIDProblem, limits: Limits, derivative: bool, fine: bool = False
) -> list[Floats]:
    """Stable points within the limits, or nearly so: the best first, and no two alike.

    A `fine` survey tries more values of td and kc, and fewer of ti.
    """
    points = _highest_gains(
        problem, limits, _shapes(problem, limits, derivative, fine), 3 if fine else 1
    )
    stable = (point for point in points[np.argsort(-points[:, 0])] if problem.is_stable(point))
    error = None
    tried: list[tuple[float, Floats]] = []
    best = math.inf
    for point in itertools.islice(stable, _MOST_TRIED):
        # The IAE is at least 1/ki, so the rest cannot come near the best.
        if math.exp(-point[0]) > 1.5 * best:
            break
        error = error or LoadError(problem, point)
        iae = error(point)
        while iae > 2 * math.exp(-point[0]):  # it rings, and may do better at less than the limit
            gentler = np.append(point[0] - 0.4, point[1:])
            within = problem.sensitivities(gentler).max() <= limits.ms
            if not (within and problem.is_stable(gentler) and (less := error(gentler)) < iae):
                break
            point, iae = gentler, less
        tried.append((iae, point))
        best = min(best, iae)
    starts: list[Floats] = []
    for iae, point in sorted(tried, key=lambda pair: pair[0]):
        if iae < 1.5 * best and all(np.abs(point - other).max() > 1.2 for other in starts):
            starts.append(point)
    return starts[:_MOST_STARTS]


def _highest_gains(problem: PIDProblem, limits: Limits, points: Floats, fineness: int) -> Floats:
    """For each ti and td in `points`, the point with the most gain that is stable and allowed."""
    times = [problem.times_at(point) for point in points]
    filtered = [(ti, td, scanned_filter(tf, problem.path.scan)) for ti, td, tf in times]
    ti, td, lag = np.array(filtered).T[..., None]
    gains = _Gains(problem, len(ti), fineness * _GAINS)
    allowed = np.ones((len(ti), len(gains.logs)), dtype=bool)
    bounded = [(problem, limits.ms), *((o, ms_on_any_plant(limits.ms)) for o in problem.others)]
    for each, ms, full in ((p, most, locus) for p, most in bounded for locus in p.loci):
        locus = full.thinned(_THINNING)
        shape = pid_shape(locus.frequency, ti, td, lag)
        loop = locus.loop(shape)
        size, real = np.abs(loop), loop.real
        allowed &= gains.outside(size, real, 1.0, 1 - ms**-2, locus.followed)
        allowed &= gains.stable(each, locus, shape, size)
        if full is each.loci[0] and limits.small_gain < math.inf:
            # Where l is above the limit, no gain is too high to be ruled out.
            spare = np.maximum(1 - (each.relative_error / limits.small_gain) ** 2, -1e12)
            allowed &= gains.outside(size, real, spare[::_THINNING], 1.0, locus.followed)
    if limits.noise < math.inf:
        quick = pid_shape(problem.loci[0].frequency, math.inf, td, lag)
        most = limits.noise / np.sqrt(np.abs(quick) ** 2 @ problem.noise_weights).max(axis=1)
        allowed &= gains.logs <= np.log(most)[:, None]
    rows = np.flatnonzero(allowed.any(axis=1))
    highest = gains.logs[-1 - allowed[rows, ::-1].argmax(axis=1)]
    points[rows, 0] = highest - np.log(ti[rows, 0])
    return np.asarray(points[rows])


def _shapes(problem: PIDProblem, limits: Limits, derivative: bool, fine: bool) -> Floats:
    """Points on a grid of the times. Their gains are yet to be set."""

    def spaced(ends: Floats, per_decade: int) -> Floats:
        return np.linspace(ends[0], ends[1], int(per_decade * np.ptp(ends) / math.log(10)))

    bounds, inset = problem.bounds, np.array([1.0, -1.0])
    axes = [spaced(bounds[1], 3 * _TI_PER_DECADE)]
    if derivative:
        for_ti, for_td = (1, 5 * _TD_PER_DECADE) if fine else (_TI_PER_DECADE, _TD_PER_DECADE)
        axes = [spaced(bounds[1] + inset, for_ti), spaced(bounds[2] + inset, for_td)]
        # The quickest filter is the best place to start, unless noise rules it out.
        axes += [
            np.linspace(high, low, 4)[: 1 + 2 * (limits.noise < math.inf)]
            for low, high in bounds[3:]
        ]
    points = np.column_stack([axis.ravel() for axis in np.meshgrid([0.0], *axes)])
    if derivative and problem.path.terms.form == "series":
        return np.asarray(points[points[:, 2] < points[:, 1] - 0.01])
    return points


class _Gains:
    """A logarithmic grid of kc, and masks over (shape, gain)."""

    def __init__(self, problem: PIDProblem, shapes: int, count: int) -> None:
        locus, (shortest, longest) = problem.loci[0], problem.times
        inside = (locus.frequency > 0.02 / longest) & (locus.frequency < 5 / shortest)
        size = np.abs(locus.response[inside])
        lowest = 1e-5 * shortest / longest / size.max()
        self.logs = np.linspace(math.log(lowest), math.log(30 / size.min()), count)
        self._shapes = shapes

    def outside(
        self, size: Floats, real: Floats, square: Floats | float, constant: float, followed: int
    ) -> np.typing.NDArray[np.bool_]:
        """Where square (kc |L0|)^2 + 2 kc Re L0 + constant is positive at every frequency."""
        cosine = real / size
        discriminant = cosine**2 - square * constant
        square = np.broadcast_to(square, size.shape)
        row, column = np.nonzero((discriminant > 0) & ((cosine < 0) | (square < 0)))
        reach = np.sqrt(discriminant[row, column]) - cosine[row, column]
        size, square = size[row, column], square[row, column]
        low = constant / np.maximum(reach, 1e-12) / size
        ends = (square > 0) & (column < followed)
        high = reach[ends] / square[ends] / size[ends]
        return np.equal(self._count_below(row, low), self._count_below(row[ends], high))

    def stable(
        self, problem: PIDProblem, locus: Locus, shape: Complexes, size: Floats
    ) -> np.typing.NDArray[np.bool_]:
        """By Nyquist's criterion, as a count of crossings to the left of -1."""
        seen, end = problem.path.seen, locus.followed
        odd = seen.unstable_poles % 2
        phase = np.unwrap(np.angle(locus.response[:end]))
        start = -np.pi * (odd + seen.integrators / 2)
        phase += 2 * np.pi * round((start - phase[0]) / (2 * np.pi))
        sheet = np.floor((phase + np.angle(shape[:, :end]) + np.pi) / (2 * np.pi))
        steps = np.diff(sheet)
        row, column = np.nonzero(steps)
        at = 1 / np.sqrt(size[row, column] * size[row, column + 1])
        turns = sheet[:, :1] + odd / 2 + self._count_below(row, at, steps[row, column])
        return np.asarray(2 * turns == seen.unstable_poles)

    def _count_below(
        self, row: np.typing.NDArray[np.intp], gain: Floats, weights: Floats | None = None
    ) -> Floats:
        """For each shape and each gain of the grid, how many of `gain` lie below it."""
        place = np.ceil((np.log(gain) - self.logs[0]) / (self.logs[1] - self.logs[0]))
        width = len(self.logs) + 1
        cells = row * width + np.clip(place, 0, width - 1).astype(int)
        counts = np.bincount(cells, weights, self._shapes * width)
        return np.asarray(counts.reshape(self._shapes, -1)[:, :-1].cumsum(axis=1))
