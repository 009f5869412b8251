"""Starting points that keep a fit out of local minima."""

import itertools
import math

import numpy as np
from scipy import fft

from identification.arrays import Floats
from identification.estimators.output_error import Problem, orthonormal
from identification.estimators.segments import Segment

_STARTS = 3


def promising_starts(problem: Problem) -> list[Floats]:
    """The best points of a grid over the lags, each at its best whole-sample dead time.

    Dead time is what makes local minima, so every value of it is tried.
    """
    segment = max(problem.experiment.segments, key=lambda segment: segment.watched)
    longest = 2.0 * segment.watched
    lags = np.log(np.geomspace(0.5, longest, math.ceil(math.log(2 * longest, 2.5)) + 1))
    # A resonance is narrow, so its period needs the finer grid.
    periods = np.geomspace(0.5, longest / 8, math.ceil(math.log(longest, 1.5)))
    grids: dict[int, list[tuple[float, ...]]] = {
        0: [()],
        1: [(lag,) for lag in lags],
        2: [
            *itertools.product(lags, np.log([0.7, 1.2, 2.5])),
            *((math.log(0.5 * period), math.log(0.25)) for period in periods),
        ],
    }
    scanned = sorted(_scan_dead_time(problem, segment, lags) for lags in grids[problem.form.lags])
    return [np.array(shape) for _, shape in scanned[:_STARTS]]


def _scan_dead_time(
    problem: Problem, segment: Segment, lags: tuple[float, ...]
) -> tuple[float, tuple[float, ...]]:
    """The least cost over all whole dead times, and its shape, by correlation."""
    shape = np.array([*lags, 0.0])
    length, count = segment.fft_length, int(0.9 * segment.watched) + 1
    basis = orthonormal(problem.background(segment, shape)[segment.scored])
    output = segment.output - basis @ (basis.T @ segment.output)
    fixed = np.zeros((2 + basis.shape[1], len(segment.time)))
    fixed[:, segment.scored] = np.vstack([np.ones_like(output), output, basis.T])
    spectra = fft.rfft(fixed, length)

    def against(rows: Floats, shifted: Floats) -> Floats:
        products: Floats = fft.irfft(rows * fft.rfft(shifted, length).conj(), length)
        return products[..., :count]

    responses = problem.responses(segment, shape).T
    overlaps = [against(spectra[1:], response) for response in responses]

    def gram(i: int, j: int) -> Floats:
        whole = against(spectra[0], responses[i] * responses[j])
        # The floor keeps rounding from passing for a perfect fit where little is left to fit.
        floor = 1e-10 * (responses[i] @ responses[i]) + 1e-300 if i == j else 0.0
        return np.asarray(whole - np.sum(overlaps[i][1:] * overlaps[j][1:], axis=0) + floor)

    first = gram(0, 0)
    explained = overlaps[0][0] ** 2 / first
    if problem.form.has_lead:
        cross = gram(0, 1)
        remaining = np.maximum(gram(1, 1) - cross**2 / first, 1e-300)
        explained += (overlaps[1][0] - overlaps[0][0] * cross / first) ** 2 / remaining
    best = int(np.argmax(explained))
    return float(output @ output - explained[best]), (*lags, float(best))
