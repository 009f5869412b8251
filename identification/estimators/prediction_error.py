"""The one fit: the likeliest values of some terms, and the one criterion that ranks structures.

    criterion = sum(log S + e^2/S) + log det(I + P J' S^-1 J) + 15 log(1 + d^2/0.1^2) + penalties

The sum, over the cosine coefficients e of the residual with spectrum S, is -2 log likelihood. The
determinant, with the Jacobian J and the parameters' prior variances P, charges each parameter for
as much as it had to be tuned (Laplace's approximation). The rest is prior belief: against a
disturbance whose spread d is a large share of the output's, and against far-fetched terms. The
whole is -2 log of the structure's probability given the log, so 6 less is 20 times as likely.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from identification.arrays import Floats
from identification.estimators.experiment import Experiment
from identification.estimators.terms import Load, Response, Term, Wave

_STEP = 1e-6
_RIDGE = 1e-11
# A part of the model this many times the output's spread must be cancelled by another part.
_SWALLOWS = 4.0
_USUAL_KINK = 0.5  # the change in a curve's slope at a knot, as a share of its usual slope
# Nobody tests with moves that the disturbance dwarfs. Its usual size is a share of the output's.
_SIZE_WEIGHT, _USUAL_SIZE = 15.0, 0.1


class Part:
    """A term on an experiment, with what is slow to compute."""

    def __init__(self, term: Term, test: Experiment) -> None:
        self.term, self.test = term, test
        self.columns = test.transformed(term.columns(test))
        self._tangents: Floats | None = None

    def tangents(self, weights: Floats, fresh: bool) -> Floats:
        """The derivative of its signal by each of its values."""
        term, test = self.term, self.test
        if not term.values:
            return self.columns[:0]
        if self._tangents is None or fresh:
            moved = []
            for name, value in term.values.items():
                step = -_STEP if value + _STEP > term.prior(name, test)[1] else _STEP
                near = term.changed(**{name: value + step})
                try:
                    moved.append((near.signal(test, weights), step))
                except ValueError:  # a pair of poles has just turned complex
                    moved.append(
                        (term.changed(**{name: value - step}).signal(test, weights), -step)
                    )
            signals, steps = zip(*moved, strict=True)
            changes = test.transformed(np.array(signals)) - weights @ self.columns
            self._tangents = changes / np.array(steps)[:, None]
        return self._tangents


@dataclass(frozen=True, eq=False)
class Fit:
    """Terms with their best weights under a spectrum, which has a level for each band.

    `frozen` are the terms whose values are not being searched, so that their tangents keep.
    """

    parts: tuple[Part, ...]
    spectrum: Floats
    frozen: frozenset[Term] = field(default=frozenset())
    pull: float = 0.0

    @staticmethod
    def of(terms: Sequence[Term], test: Experiment, like: "Fit | None" = None) -> "Fit":
        """With the spectrum of another fit, or else with that of a plain least-squares residual."""
        kept = {part.term: part for part in like.parts} if like and like.test is test else {}
        parts = tuple(kept.get(term) or Part(_within_bounds(term, test), test) for term in terms)
        if like and like.test.basis is test.basis:
            return Fit(parts, like.spectrum, pull=like.pull)
        fit = Fit(parts, np.ones(len(test.basis.counts)))
        return Fit(parts, fit.likeliest_spectrum(fresh=True))

    @property
    def test(self) -> Experiment:
        return self.parts[0].test

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(part.term for part in self.parts)

    def response(self, index: int) -> Response | None:
        return next((t for t in self.terms if isinstance(t, Response) and t.index == index), None)

    @cached_property
    def scale(self) -> Floats:
        """What each coefficient is multiplied by to make the noise white, of unit variance."""
        return np.asarray(np.sqrt(1 / self.spectrum + self.pull)[self.test.basis.band])

    @cached_property
    def columns(self) -> Floats:
        return np.concatenate([part.columns for part in self.parts])

    @cached_property
    def places(self) -> dict[Term, slice]:
        """Where each term's weights lie."""
        ends = np.cumsum([0, *(len(part.columns) for part in self.parts)]).tolist()
        return dict(zip(self.terms, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def _normal(self) -> tuple[Floats, Floats, Floats]:
        """The normal equations, and the belief that a curve's next slope is near its last.

        Without that, a piece that was hardly crossed could take any slope, and be the steepest.
        """
        design = self.columns * self.scale
        gram, right = design @ design.T, design @ (self.test.target * self.scale)
        stiffness = np.zeros_like(gram)
        for rows in self._curves:
            usual = np.sum(gram[rows, rows] @ solved(gram, right)[rows]) / np.sum(gram[rows, rows])
            kinks = np.diff(np.eye(rows.stop - rows.start), axis=0)
            stiffness[rows, rows] = kinks.T @ kinks / ((_USUAL_KINK * usual) ** 2 + 1e-30)
        return gram + stiffness, right, stiffness

    @cached_property
    def _curves(self) -> list[slice]:
        return [self.slopes_of(t) for t in self.terms if isinstance(t, Response) and t.pieces > 1]

    @cached_property
    def weights(self) -> Floats:
        """By least squares, with any piece of a curve that would run backwards held level."""
        gram, right, _ = self._normal
        weights, used = solved(gram, right), np.ones(len(right), dtype=bool)
        for rows in self._curves:
            sign = np.sign(np.sum(gram[rows, rows] @ weights[rows]))
            while (signed := sign * weights[rows] * np.sqrt(gram.diagonal()[rows])).min() < 0:
                used[rows.start + int(signed.argmin())] = False
                weights = np.zeros(len(used))
                weights[used] = solved(gram[used][:, used], right[used])
        return weights

    def slopes_of(self, term: Response) -> slice:
        return slice(self.places[term].start, self.places[term].start + term.pieces)

    def slope(self, term: Response) -> float:
        """The mean over the valve's curve."""
        return float(self.weights[self.slopes_of(term)] @ np.diff(term.knots))

    @cached_property
    def residual(self) -> Floats:
        return np.asarray(self.test.target - self.weights @ self.columns)

    @cached_property
    def squares(self) -> float:
        white = self.residual * self.scale
        kinks = self.weights @ self._normal[2] @ self.weights
        return float(white @ white + kinks + np.sum(self._pulls**2 * self.values**2))

    def signal(self, term: Term) -> Floats:
        """A term's part of the output, at every sample."""
        return term.signal(self.test, self.weights[self.places[term]])

    @cached_property
    def names(self) -> list[tuple[Term, str]]:
        return [(term, name) for term in self.terms for name in term.values]

    @cached_property
    def values(self) -> Floats:
        return np.array([term.values[name] for term, name in self.names])

    @cached_property
    def priors(self) -> Floats:
        """Rows of the values' lower bounds, upper bounds and prior spreads."""
        return np.reshape([term.prior(name, self.test) for term, name in self.names], (-1, 3)).T

    @cached_property
    def _pulls(self) -> Floats:
        """Where a log cannot tell the stem's first position from the gain, it is central."""
        return np.array([float(name.startswith("stem")) for _, name in self.names])

    def jacobian(self, weights: Floats) -> Floats:
        """A row for each weight, then for each value; whitened."""
        tangents = (
            part.tangents(weights[self.places[part.term]], part.term not in self.frozen)
            for part in self.parts
        )
        return np.concatenate([self.columns, *tangents]) * self.scale

    @cached_property
    def own_jacobian(self) -> Floats:
        return self.jacobian(self.weights)

    @cached_property
    def _sizes(self) -> Floats:
        """The spread of the output that a unit of each weight makes; of all a curve's together."""
        squares = np.einsum("ij,ij->i", self.columns, self.columns)
        for rows in self._curves:
            squares[rows] = np.sum(self.columns[rows].sum(0) ** 2)
        return np.asarray(np.sqrt(squares / self.columns.shape[1]) + 1e-9)

    @cached_property
    def spreads(self) -> Floats:
        """The prior spread of each weight, then of each value."""
        return np.append(np.hypot(self.weights, 1 / self._sizes), self.priors[2])

    @cached_property
    def curvature(self) -> Floats:
        """The inverse of the parameters' covariance, in units of their prior spreads."""
        gram = self.own_jacobian @ self.own_jacobian.T * np.outer(self.spreads, self.spreads)
        return np.asarray(gram + np.diag(1 + _RIDGE * gram.diagonal()))

    @cached_property
    def criterion(self) -> float:
        sizes = np.abs(self.weights) * self._sizes
        for rows in self._curves:
            sizes[rows] /= rows.stop - rows.start
        return float(
            self.test.basis.counts @ np.log(self.spectrum)
            + self.squares
            - self.pull * (self.residual @ self.residual)
            + _SIZE_WEIGHT * math.log1p(self._disturbance / _USUAL_SIZE**2)
            + np.linalg.slogdet(self.curvature)[1]
            + 4 * np.log1p((sizes / _SWALLOWS) ** 2).sum()
            + sum(term.penalty(self.test) for term in self.terms)
        )

    @cached_property
    def _disturbance(self) -> float:
        """The variance of all that is not a response, an offset or a wave."""
        loads = [self.places[term] for term in self.terms if isinstance(term, Load)]
        if not loads:
            return float(np.mean(self.residual**2))
        whole = self.residual + sum(self.weights[rows] @ self.columns[rows] for rows in loads)
        return float(np.mean(np.delete(whole, self.test.basis.edges[:-1]) ** 2))

    def likeliest_spectrum(self, fresh: bool = False) -> Floats:
        test, basis = self.test, self.test.basis
        if test.white:
            return np.full(len(basis.counts), max(np.mean(self.residual**2), test.floor))
        peaks = [t.frequency(test) * test.spacing for t in self.terms if isinstance(t, Wave)]
        if fresh:
            return basis.spectrum(self.residual, peaks=peaks, floor=test.floor)
        whitened = (
            np.linalg.inv(np.linalg.cholesky(self.curvature)) * self.spreads
        ) @ self.own_jacobian
        absorbed = np.bincount(basis.band, np.einsum("ij,ij->j", whitened, whitened))
        return basis.spectrum(
            self.residual, absorbed.astype(float), self.spectrum, peaks, test.floor
        )

    def under(self, spectrum: Floats) -> "Fit":
        """Its tangents are kept: the weights that they rest on change little."""
        size = len(self.residual) * (_USUAL_SIZE**2 + self._disturbance)
        return Fit(self.parts, spectrum, frozenset(self.terms), _SIZE_WEIGHT / size)

    def at(self, values: Floats, frozen: frozenset[Term] = frozenset()) -> "Fit":
        """With other values, under the same spectrum."""
        given, parts = iter(values.tolist()), []
        for part in self.parts:
            own = {name: next(given) for name in part.term.values}
            parts.append(
                part if own == part.term.values else Part(part.term.changed(**own), self.test)
            )
        return Fit(tuple(parts), self.spectrum, frozen, self.pull)

    def descended(
        self,
        frozen: frozenset[Term] = frozenset(),
        to_beat: float = math.inf,
        tolerance: float = 0.1,
    ) -> "Fit":
        """The nearest minimum, by Levenberg-Marquardt steps between new spectra.

        It gives up when, at the rate it is going, the criterion will not get down `to_beat`.
        """
        fit = Fit(self.parts, self.spectrum, frozen, self.pull)
        fit, damping = fit.under(fit.likeliest_spectrum()), 1e-4
        for turn in range(40):
            moved, damping = fit._stepped(frozen, damping, tolerance)
            if moved is None:
                break
            fall = fit.squares - moved.squares
            moved = moved.under(moved.likeliest_spectrum())
            gain, fit = max(fall, fit.criterion - moved.criterion), moved
            if fall < tolerance or (turn and fit.criterion - 4 * gain > to_beat):
                break
        return fit

    def _stepped(
        self, frozen: frozenset[Term], damping: float, tolerance: float
    ) -> tuple["Fit | None", float]:
        count, (low, high, spreads), values = len(self.weights), self.priors, self.values
        slope = self.own_jacobian @ (self.residual * self.scale)
        slope -= np.append(self._normal[2] @ self.weights, self._pulls * values)
        slope *= self.spreads
        pinned = ((values <= low) & (slope[count:] < 0)) | ((values >= high) & (slope[count:] > 0))
        pinned |= np.array([term in frozen for term, _ in self.names], dtype=bool)
        free = np.append(self.weights != 0, ~pinned)
        curvature, slope = self.curvature[free][:, free], slope[free]
        is_value = (np.arange(len(free)) >= count)[free]
        if not is_value.any():
            return None, damping
        # Only the values are damped, by what is left of their curvature once the weights follow.
        own = is_value / np.linalg.inv(curvature).diagonal()
        for attempt in range(5):
            step = np.zeros(len(free))
            step[free] = np.linalg.solve(curvature + np.diag(damping * own), slope)
            if step[free] @ slope < tolerance / 3 and not attempt:
                break
            change = step[count:] / max(np.abs(step[count:]).max(), 1.0)
            moved = self.at(np.clip(values + change * spreads, low, high), frozen)
            if moved.squares < self.squares:
                return moved, damping / 8
            damping = max(8 * damping, 0.5)
        return None, damping


def solved(gram: Floats, right: Floats) -> Floats:
    """The least-squares weights from normal equations, whose columns may repeat or be empty."""
    return np.asarray(np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + 1e-30), right))


def _within_bounds(term: Term, test: Experiment) -> Term:
    bounds = {name: term.prior(name, test) for name in term.values}
    inside = {name: min(max(term.values[name], b[0]), b[1]) for name, b in bounds.items()}
    return term if inside == term.values else term.changed(**inside)
