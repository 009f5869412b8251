"""What lies between a controller's output and the process: a sticky stem, and a curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats, Interval
from identification.results import Result, number

# An end of the curve with less than this share of the steepest slope no longer controls.
FLAT_SHARE = 0.1


@dataclass(frozen=True)
class Valve(Result):
    """The process sees curve(stem(OP)). Positions are in the input's unit.

    Attributes
    ----------
    dead_band
        How far OP must reverse before the stem follows; `dead_band_interval` is its 95 % interval.
    slip
        How far the stem jumps when it breaks free: from 0, for backlash, up to `dead_band`.
    curve
        Points (stem position, the position at which a straight valve would do the same), joined
        by lines that go on past the ends. They never fall, and at the operating point they pass
        through it with slope 1. Saturation is a level piece. None if the valve is straight.
    gain_range
        The least and the greatest gain of the channel over the tested positions.
    first_offset
        The stem's position less OP, at the first row of the log that was fitted.
    """

    dead_band: float
    slip: float
    curve: Sequence[tuple[float, float]] | None
    gain_range: Interval
    dead_band_interval: Interval = (0.0, 0.0)
    first_offset: float = 0.0

    def effect(self, commands: Floats, first_offset: float = 0.0) -> Floats:
        """What the process sees of a series of OP values, none of them missing."""
        return self.curved(stem_positions(commands, self.dead_band, self.slip, first_offset))

    def curved(self, stem: Floats) -> Floats:
        """The curve at these positions of the stem."""
        if self.curve is None:
            return stem
        (knots, values), slopes = np.transpose(self.curve), self.slopes
        beyond = stem - np.clip(stem, knots[0], knots[-1])
        return np.asarray(
            np.interp(stem, knots, values) + beyond * np.where(beyond < 0, slopes[0], slopes[-1])
        )

    @property
    def slopes(self) -> Floats:
        """The gain on each piece of the curve, over the gain at the operating point."""
        if self.curve is None:
            return np.ones(1)
        across, up = np.diff(self.curve, axis=0).T
        return np.asarray(up / across)

    @property
    def working_range(self) -> Interval:
        """The tested positions, less any flat ends. It is unbounded for a straight valve."""
        if self.curve is None:
            return -np.inf, np.inf
        steep = np.flatnonzero(self.slopes >= FLAT_SHARE * self.slopes.max())
        return self.curve[steep[0]][0], self.curve[steep[-1] + 1][0]

    def flat_ends(self, unit: str) -> str:
        """Where the curve does not work, as in "below 20 % and above 90 %"; empty if nowhere."""
        if not self.curve:
            return ""
        low, high = self.working_range
        ends = [f"below {number(low, unit)}"] * (low > self.curve[0][0])
        ends += [f"above {number(high, unit)}"] * (high < self.curve[-1][0])
        return " and ".join(ends)

    def gain_factors(self, positions: Interval | None = None) -> Interval:
        """The least and the greatest of `slopes` between two positions; by default, all that work.

        A flat piece counts as `FLAT_SHARE` of the steepest, since no tuning can serve a gain of 0.
        """
        if self.curve is None:
            return 1.0, 1.0
        knots = np.transpose(self.curve)[0]
        low, high = positions or self.working_range
        first = np.searchsorted(knots[1:-1], low, "right")
        slopes = self.slopes[first : max(np.searchsorted(knots[1:-1], high), first) + 1]
        return float(max(slopes.min(), FLAT_SHARE * slopes.max())), float(slopes.max())


def stem_positions(commands: Floats, dead_band: float, slip: float, first_offset: float) -> Floats:
    """The stem under static and sliding friction (He, Wang, Pottmann and Qin, 2007).

    It stays while |OP - stem| <= (dead_band + slip)/2, and else moves to within
    (dead_band - slip)/2 of OP.
    """
    if not dead_band:
        return commands
    sticks, slides = (dead_band + slip) / 2, (dead_band - slip) / 2
    moves = np.flatnonzero(np.diff(commands, prepend=np.nan) != 0)
    stem, positions = float(commands[0] + first_offset), []
    for command in commands[moves].tolist():
        if command - stem > sticks:
            stem = command - slides
        elif stem - command > sticks:
            stem = command + slides
        positions.append(stem)
    return np.repeat(positions, np.diff(moves, append=len(commands)))
