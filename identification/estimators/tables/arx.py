"""ARX models of every order, and state-space models reduced from them, from one normal matrix.

SIPPY's ARX and subspace methods start afresh for each order, and take too long for `auto`.
"""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from identification.arrays import Floats

_ROWS_AT_ONCE = 4096


def normal_matrix(signals: Floats, lags: int, others: Floats) -> tuple[Floats, int]:
    """X'X and the number of rows in X, which are those without a NaN.

    X is every signal at lag 0, then at lag 1 and so on to `lags`, less what `others` explain.
    """
    windows = sliding_window_view(signals, lags + 1, axis=0)[:, :, ::-1].transpose(0, 2, 1)
    width, count = windows[0].size, 0
    total = np.zeros((width + others.shape[1],) * 2)
    for start in range(0, len(windows), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        table = np.hstack([windows[rows].reshape(-1, width), others[lags:][rows]])
        table = table[np.isfinite(table).all(axis=1)]
        total, count = total + table.T @ table, count + len(table)
    cross, inverse = total[width:, :width], np.linalg.pinv(total[width:, width:], hermitian=True)
    return total[:width, :width] - cross.T @ inverse @ cross, count


class Arx:
    """y[k] = sum of a[i] y[k-i] + b[i] u[k-i] for i = 1..order, + d u[k] if `direct`.

    `others` are further regressors, such as a constant. Both methods give the impulse response
    h[lag, input] until it has died away, or None if the model is unstable.
    """

    def __init__(self, inputs: Floats, output: Floats, others: Floats, longest: int, direct: bool):
        signals = np.column_stack([output, inputs])
        sizes = np.nanstd(signals, axis=0) + 1e-300
        self._width, self._scale = len(sizes), sizes[0] / sizes[1:]
        self._gram, self.rows = normal_matrix(signals / sizes, longest, others)
        # A small ridge keeps it definite where the inputs are smooth, or there is no noise.
        self._gram += 1e-10 * max(self.rows, 1) * np.eye(len(self._gram))
        self._first = 1 if direct else self._width
        self._longest, self._samples = longest, len(output)

    def impulse(self, order: int) -> Floats | None:
        from scipy.signal import lfilter

        weights = self._weights(order)
        below = np.append(1, -weights[1:, 0])
        if not (count := self._lasting(np.abs(np.roots(below)), order)):
            return None
        above = np.pad(weights[:, 1:], ((0, count - order - 1), (0, 0)))
        return np.asarray(lfilter([1], below, above, axis=0) * self._scale)

    def subspace_impulse(self, order: int) -> Floats | None:
        """The states are the sums of the past that best predict the future (Chiuso, 2007)."""
        width, every = self._width, np.eye(len(self._gram))
        states, now = self._states[:order], every[:width]
        before, after = np.pad(states, ((0, 0), (width, 0))), np.pad(states, ((0, 0), (0, width)))

        def regressed(target: Floats, *regressors: Floats) -> Floats:
            on = np.vstack(regressors)
            weighed = on @ self._gram
            return np.asarray(np.linalg.lstsq(weighed @ on.T, weighed @ target.T, rcond=None)[0].T)

        c, d = np.split(regressed(now[:1], before, now[self._first :]), [order], axis=1)
        d = d if d.size else np.zeros((1, width - 1))
        # Regressing on the output too keeps feedback from biasing a and b.
        a, gain, b = np.split(regressed(after, before, now), [order, order + 1], axis=1)
        poles, vectors = np.linalg.eig(a + gain @ c)
        if not (count := self._lasting(np.abs(poles), order)):
            return None
        modes = (c @ vectors).T * (np.linalg.pinv(vectors) @ (b + gain @ d))
        later = np.vander(poles, count, increasing=True).T @ modes
        return np.asarray(np.vstack([d, later.real]) * self._scale)

    def _weights(self, order: int) -> Floats:
        """[lag, signal], with the output first."""
        used = slice(self._first, self._width * (order + 1))
        factor = linalg.cho_factor(self._gram[used, used], check_finite=False)
        found = linalg.cho_solve(factor, self._gram[used, 0])
        return np.pad(found, (self._first, 0)).reshape(-1, self._width)

    @cached_property
    def _states(self) -> Floats:
        """Weights on lags 1 and up, for each state in order of importance."""
        weights, width = self._weights(self._longest)[1:], self._width
        ahead = linalg.hankel(weights.ravel())[::width]
        # The predictor's own recursion turns these into predictions 1, 2, .. samples ahead.
        recursion = np.tril(linalg.toeplitz(np.append(1, -weights[:-1, 0])))
        ahead = linalg.solve_triangular(recursion, ahead, lower=True)
        directions = np.linalg.eigh(ahead @ self._gram[width:, width:] @ ahead.T)[1]
        return np.asarray(directions.T[::-1] @ ahead)

    def _lasting(self, radii: Floats, order: int) -> int:
        slowest = float(radii.max(initial=1e-3))
        fading = math.ceil(-8 / math.log(slowest)) if slowest < 1 else 0
        return fading and order + 2 + min(fading, self._samples)
