"""The search on a real log, in which some readings are wild and some are clipped."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from identification.arrays import Flags, Floats, Interval, runs
from identification.estimators.experiment import FEWEST_SAMPLES, Experiment
from identification.estimators.prediction_error import Fit
from identification.estimators.selection import Search
from identification.estimators.uncertainty import MOST_UNSEEN
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, Check
from identification.moves import white_noise_level
from identification.results import number

_WILD, _MOST_WILD, _WINDOW = 6.0, 0.03, 31
_SHORTEST_REST, _BESIDE = 5, 40


@dataclass(frozen=True, eq=False)
class Screened:
    """The search without the `wild` readings, and without those `clipped` at the `limits`."""

    search: Search
    wild: int
    clipped: int
    limits: Interval

    @property
    def checks(self) -> list[Check]:
        """A response that is mostly out of range has to be extrapolated."""
        if not self.clipped:
            return []
        test, (target,) = self.search.test, self.search.test.record.outputs
        run = test.mean + test.spread * _modelled(self.search.best)
        hidden = float(1 - np.ptp(np.clip(run, *self.limits)) / np.ptp(run))
        ends = " and ".join(number(e, target.unit, 6) for e in self.limits if np.isfinite(e))
        finding = (
            f"{target.name} is clipped at {ends} for {self.clipped} samples, which hides "
            f"{100 * hidden:.0f} % of its movement. Those count only as at least that far."
        )
        # The dead time is lost if every step came while the reading was out of range.
        is_blind = len(test.steps) and np.isnan(test.output[test.steps.astype(int)]).all()
        level = DOUBTFUL if hidden > MOST_UNSEEN or is_blind else FIT_TO_TUNE
        remedy = "Test well inside the transmitter's range." * (level == DOUBTFUL)
        return [Check("range", None, target.name, self.clipped, level, finding, remedy)]


def screened(test: Experiment, searcher: Callable[[Experiment], Search]) -> Screened:
    """A clipped reading says only that the output was at least that far.

    So it is fitted only where the model would otherwise come back inside the range.
    """
    sides = _resting_sides(test.output)
    if np.sum(np.isfinite(test.output) & (sides == 0)) < 2 * FEWEST_SAMPLES:
        sides[:] = 0
    search = searcher(test.without(sides != 0))
    best = search.run()
    residual = test.output - _modelled(best)
    wild = _wild(test.output, np.where(sides, np.nan, residual))
    # The disturbance goes on while the reading is clipped.
    rows, known = np.arange(len(sides)), np.isfinite(residual) & (sides == 0) & ~wild
    beyond = sides * (np.interp(rows, rows[known], residual[known]) - residual)
    noise, limits = np.std(np.diff(residual[known])) + 0.02, [-np.inf, np.inf]
    censored = beyond > 0
    for side in (-1, 1):
        if np.any(beyond[sides == side] > 2 * noise):
            limits[side > 0] = test.mean + test.spread * float(test.output[sides == side][0])
        else:
            censored &= sides != side
    if np.any((censored | wild) != (sides != 0)):
        search = searcher(test.without(censored | wild))
        search.run(also=best.terms)
    return Screened(search, int(wild.sum()), int(censored.sum()), (limits[0], limits[1]))


def _modelled(fit: Fit) -> Floats:
    return np.asarray(sum(map(fit.signal, fit.terms)))


def _wild(output: Floats, residual: Floats) -> Flags:
    """Readings that leave both the model and their neighbours, with a row to each side.

    A running median follows a step, so a transient that the model misses is not taken for one.
    """
    known = np.flatnonzero(np.isfinite(residual))
    missed, leap = (
        np.abs(values[known] - median_filter(values[known], _WINDOW, mode="mirror"))
        for values in (residual, output)
    )
    size = np.minimum(missed, leap)
    limit = max(_WILD * np.quantile(missed, 0.9) / 1.645, np.quantile(size, 1 - _MOST_WILD), 0.1)
    wild = np.zeros(len(output), dtype=bool)
    wild[known] = np.convolve(size > limit, np.ones(3), "same") > 0
    return wild


def _resting_sides(output: Floats) -> np.typing.NDArray[np.intp]:
    """-1 and 1 at readings that may be at the bottom and the top of the transmitter's range."""
    values, sides = output[np.isfinite(output)], np.zeros(len(output), dtype=np.intp)
    for side, end in ((-1, values.min()), (1, values.max())):
        rest = max(runs(values == end), key=lambda each: each.stop - each.start)
        besides = np.abs(values[: rest.start][::-1] - end), np.abs(values[rest.stop :] - end)
        if rest.stop - rest.start >= _SHORTEST_REST and (
            any(_is_noisy(each[:_BESIDE], float(np.ptp(values))) for each in besides)
            or _is_abrupt(besides[0] / np.ptp(values))
        ):
            sides[output == end] = side
    return sides


def _is_noisy(distances: Floats, span: float) -> bool:
    """Whether readings beside a rest have noise that would not have allowed it."""
    away = distances[distances > 0]
    if len(away) < _BESIDE / 4 or np.mean(np.diff(away) == 0) > 0.05:
        return False
    bends = np.diff(away, 2)
    # Noise turns the curvature over three times in four, and a smooth response seldom.
    return bool(white_noise_level(away) > 1e-6 * span and np.mean(bends[1:] * bends[:-1] < 0) > 0.5)


def _is_abrupt(distances: Floats) -> bool:
    """Unless it is clipped, a lag takes far longer over its last tenth than the one before."""
    last, both = (int(np.argmax(np.append(distances, 1) > share)) for share in (0.1, 0.2))
    return 2 <= last <= 2.5 * (both - last) and both < len(distances)
