"""Least squares on a free run, with intervals that allow for coloured residuals."""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from ctrldesign.predictive.estimation.free_run import FreeRun
from ctrldesign.predictive.estimation.unknowns import Unknowns
from identification.arrays import Flags, Floats, block_means
from identification.errors import DesignError
from identification.estimators.noise import ColouredNoise

_MOST_ROUNDS, _MOST_EVALUATIONS = 12, 60
# Of a quantity's size: how far it may go in one round before it is held back.
_TETHER = 3.0
# Of an output's swing.
_QUIETEST = 1e-6
_MOST_GROWTH = 1e8
_BLOCKS = 30
_FURTHER = 1.3 ** np.arange(14)


class OutputError:
    """The likeliest v of a `FreeRun`, with each output's noise found along the way.

    An element that `has_prior` is drawn to its first guess. Each of the others has a loose tether,
    which moves up to it after every round: that biases nothing, and keeps what the log cannot
    decide from wandering.
    """

    def __init__(self, unknowns: Unknowns, run: FreeRun, has_prior: Flags, v: Floats) -> None:
        self._run, self._has_prior, self._spread = run, has_prior, unknowns.spread[run.places]
        self._bounds = unknowns.low[run.places], unknowns.high[run.places]
        self._known = known = ~np.isnan(run.readings)
        self.v, self.has_converged = v, False
        swings = np.nanstd(run.readings, axis=0) + 1e-3 * np.nanmax(np.abs(run.readings), axis=0)
        floor = _QUIETEST * np.where(swings > 0, swings, 1.0)
        sizes = np.abs(self._first_slopes() / (floor / _QUIETEST)[:, None])[known].max(axis=0)
        # A first guess of 0 has no size, so it takes that which would explain the log's swing.
        self._sizes = np.where((run.first == 0) & (sizes > 1e-12), 1 / sizes.clip(1e-12, 1), 1.0)
        # The first guess's errors say nothing of the noise, and would let the tethers win.
        self.noise = 1e4 * floor
        for _ in range(_MOST_ROUNDS):
            before, noise = self.v, self.noise
            found = self._round()
            self.outputs, slopes = run(self.v, slopes=True)
            self.residuals = run.readings - self.outputs
            self.noise = np.maximum(np.sqrt(np.nanmean(self.residuals**2, axis=0)), floor)
            self._slopes = slopes * known[:, :, None] / self.noise[:, None]
            moved = np.linalg.norm(self._slopes @ (self.v - before))
            if found and moved < 0.1 and np.allclose(self.noise, noise, rtol=0.05, atol=0):
                self.has_converged = True
                break
        self._stacked = stacked = np.vstack([self._slopes[known], np.diag(1 / self._widths)])
        inverse = solve_triangular(np.linalg.qr(stacked, mode="r"), np.eye(len(v)))
        self.covariance = inverse @ inverse.T

    def shares(self) -> tuple[Floats, Floats]:
        """The shares of each element's variance that come from the priors and the tethers."""
        parts = (self.covariance / self._widths) ** 2 / self.covariance.diagonal()[:, None]
        return parts @ self._has_prior, parts @ ~self._has_prior

    def half_widths(self, count: int) -> Floats:
        """Of the 95 % intervals of v's first elements."""
        scaled = np.nan_to_num(self.residuals / self.noise)
        directions = self._slopes @ self.covariance[:, :count]
        lengths = np.linalg.norm(directions, axis=0)
        widths = np.zeros_like(lengths)
        for output, rows in enumerate(self._known.T):
            if lengths[output].any():
                noise = ColouredNoise(scaled[rows, output], self._slopes[rows, output])
                for k in np.flatnonzero(lengths[output]):
                    widths[output, k] = noise.half_width(directions[rows, output, k])
        # An upset that the model lacks moves several outputs at once.
        slow = np.array([block_means(e, max(len(e) // _BLOCKS, 1)) for e in scaled.T])
        slow /= np.linalg.norm(slow, axis=1, keepdims=True).clip(1e-300)
        parts = (directions * widths).transpose(2, 0, 1)
        together = np.einsum("kti,ij,ktj->k", parts, slow @ slow.T, parts, optimize=True)
        of_noise = np.maximum(together, ((widths * lengths) ** 2).sum(axis=0))
        variances = self.covariance.diagonal()[:count]
        squares = of_noise + 1.96**2 * variances * np.add(*self.shares())[:count]
        return np.asarray(np.sqrt(np.maximum(squares, variances)))

    def interval_end(self, run: FreeRun, k: int, reach: float) -> float:
        """v[k] + reach, or further if the model's cost there is less than its slopes promise.

        A lag far shorter than the sampling fits as well as one of zero, which no slope shows.
        """
        (low, high), column = self._bounds, self.covariance[:, k] / self.covariance[k, k]
        promised = reach**2 / self.covariance[k, k]
        others = np.linalg.qr(np.delete(self._stacked, k, axis=1))[0]

        def cost(v: Floats) -> float:
            errors = self._errors(run, v)
            return float(errors @ errors - np.sum((errors @ others) ** 2))

        least = cost(self.v)
        for step in reach * _FURTHER:
            if not low[k] < (end := self.v[k] + step) < high[k]:
                return float(end)
            if not cost((self.v + step * column).clip(low, high)) - least < 0.8 * promised:
                return float(end)
        return reach * np.inf

    def _errors(self, run: FreeRun, v: Floats) -> Floats:
        of_outputs = ((run(v)[0] - run.readings) / self.noise)[self._known]
        return np.append(of_outputs, (v - self._centres) / self._widths)

    def _round(self) -> bool:
        run, known, noise = self._run, self._known, self.noise
        self._centres = np.where(self._has_prior, run.first, self.v)
        self._widths = np.where(
            self._has_prior, self._spread, _TETHER * np.maximum(np.abs(self.v), self._sizes)
        ).clip(1e-9)

        def slopes(v: Floats) -> Floats:
            of_outputs = (run(v, slopes=True)[1] / noise[:, None])[known]
            return np.vstack([of_outputs, np.diag(1 / self._widths)])

        tolerances = {"ftol": 1e-9, "xtol": 1e-10, "max_nfev": _MOST_EVALUATIONS}
        found = least_squares(
            partial(self._errors, run), self.v, slopes, self._bounds, **tolerances
        )
        self.v = found.x
        return bool(found.success)

    def _first_slopes(self) -> Floats:
        outputs, slopes = self._run(self.v, slopes=True)
        sizes = np.abs(slopes[self._known])
        if not np.isfinite(outputs[self._known].sum() + sizes.sum()):
            raise DesignError(
                "The model breaks down on the log's inputs, from the first guesses.",
                "Give better guesses with at. For from_rest, the first inputs need a steady state. "
                "If the plant is unstable, use replay_mhe.",
            )
        if sizes.max() > _MOST_GROWTH * max(np.nanmax(np.abs(self._run.readings)), 1.0):
            raise DesignError(
                "The model is unstable along this log, so its free run cannot be fitted.",
                "Use replay_mhe, which corrects the state at every sample.",
            )
        return slopes
