"""The even time grid, and values carried onto it."""

import math
from dataclasses import dataclass

import numpy as np

from identification.arrays import Flags, Floats

# A move this close to a grid point, in steps, is jitter and happens on the point.
JITTER = 0.1


@dataclass(frozen=True)
class Grid:
    """`count` instants, `step` apart from `start`, that cover the rows inside a `window`."""

    start: float
    step: float
    count: int
    window: tuple[float, float] = (-math.inf, math.inf)

    @property
    def time(self) -> Floats:
        """Every instant."""
        return self.start + self.step * np.arange(self.count, dtype=float)

    @property
    def end(self) -> float:
        """The last instant."""
        return self.start + self.step * (self.count - 1)

    def positions(self, time: Floats, snap: float = JITTER) -> Floats:
        """Times in steps from the start, whole where they are within `snap` of it."""
        exact: Floats = (time - self.start) / self.step
        whole = np.rint(exact)
        np.copyto(exact, whole, where=np.abs(exact - whole) <= snap)
        return exact

    def held(self, time: Floats, values: Floats) -> Floats:
        """The mean over each step of a signal that holds each value until the next.

        A move between two grid points so keeps its area, and with it its timing.
        """
        moves = np.flatnonzero(np.diff(values)) + 1
        at = self.positions(time[moves])
        levels = np.concatenate([values[:1], values[moves]])
        firsts = np.clip(np.ceil(at), 0, self.count).astype(np.intp)
        result: Floats = np.repeat(levels, np.diff(firsts, prepend=0, append=self.count))
        inside = np.flatnonzero((at % 1 > 0) & (at > 0) & (at < self.count))
        np.add.at(result, at[inside].astype(np.intp), np.diff(levels)[inside] * (-at[inside] % 1))
        return result

    def interpolated(self, time: Floats, values: Floats) -> Floats:
        """A signal that runs straight from each value to the next, at each instant."""
        points = np.arange(self.count, dtype=float)
        return np.asarray(np.interp(points, self.positions(time, 0.02), values))

    def inside(self, starts: Floats, ends: Floats) -> Flags:
        """The instants that lie strictly between any start and its end."""
        bounds = (self.start - 2 * self.step, self.end + 2 * self.step)
        firsts = np.floor(self.positions(np.clip(starts, *bounds))) + 1
        stops = np.ceil(self.positions(np.clip(ends, *bounds)))
        depth = np.zeros(self.count + 1, dtype=np.int32)
        for edges, change in ((firsts, 1), (np.maximum(firsts, stops), -1)):
            np.add.at(depth, np.clip(edges, 0, self.count).astype(np.intp), change)
        return np.cumsum(depth[:-1], dtype=np.int32) > 0


@dataclass(frozen=True)
class Pace:
    """How a series of times is spaced.

    Attributes
    ----------
    period
        The usual interval; 0 if there is only one instant.
    longest_usual
        The period if the series is `regular`, else an interval that few exceed.
    """

    period: float
    longest_usual: float
    regular: bool


def within(time: Floats, window: tuple[float, float]) -> slice:
    """Which of some times in order lie inside a window, its ends included."""
    return slice(
        int(np.searchsorted(time, window[0])), int(np.searchsorted(time, window[1], "right"))
    )


def pace_of(time: Floats) -> Pace:
    """The pace of times in order, whatever their repeats, jitter and gaps."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    if not len(steps):
        return Pace(0.0, 0.0, regular=False)
    low, middle, high = np.quantile(
        steps[:: len(steps) // 50_000 | 1], [0.25, 0.5, 0.9], method="lower"
    )
    error = np.abs(steps / middle - 1)
    if np.mean(error < 1e-6) >= 0.9:
        period = _roundest(float(middle), 1e-6)
        return Pace(period, period, regular=True)
    for tolerance, share in ((0.45, 0.9), (0.1, 0.7)):
        if np.mean(error < tolerance) >= share:
            # Heavy jitter scatters the intervals, but takes nothing from their sum.
            scattered = np.mean(error < 0.1) < 0.7
            usual = steps[error < (0.8 if scattered else 0.45)]
            period = _roundest(float(usual.mean()), min(0.25 / len(usual), 0.01))
            return Pace(period, period, regular=True)
    return Pace(_round_below(1.1 * (low if high > 3 * middle else middle)), float(high), False)


def _roundest(value: float, tolerance: float) -> float:
    """`value` with as few digits as stay within a relative `tolerance`."""
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(each for each in shortened if abs(each - value) <= tolerance * value)


def _round_below(value: float) -> float:
    if 10 <= value < 7200:
        return float(
            max(
                each
                for each in (10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
                if each <= value
            )
        )
    decade = math.floor(math.log10(value))
    return float(
        f"{max(each for each in (1, 2, 5) if each * 10.0**decade <= value * 1.001)}e{decade}"
    )


def grid_through(time: Floats, step: float, first: float, last: float, slack: float) -> Grid:
    """A grid from `first` to `last`, each give or take `slack` steps, in phase with `time`."""
    anchor = float(time[0])
    phases = np.exp(2j * np.pi * ((time[:: len(time) // 2000 | 1] - anchor) / step % 1)).mean()
    shift = float(np.angle(phases)) / (2 * np.pi)
    # The first row of an export is often off the beat of the others.
    if abs(phases) > 0.9 and abs(shift) > JITTER and len(time) > 10 and time[1] > time[0]:
        anchor = round(anchor + shift * step, 9)
    before = math.ceil((first - anchor) / step - slack)
    after = math.floor((last - anchor) / step + slack)
    return Grid(anchor + before * step, step, after - before + 1)
