"""Scans for where a descent should start: many shapes of one term, by one weight each."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy import fft

from identification.arrays import Floats
from identification.estimators.experiment import Experiment
from identification.estimators.noise import orthonormal
from identification.estimators.prediction_error import Fit
from identification.estimators.terms import (
    Offset,
    Response,
    Term,
)


class Scan:
    """Many shapes for one term, each by its best weight alone, with the other terms set aside.

    Before there is a model there is no spectrum either, so three are `assumed`: white noise, drift,
    and one between.
    """

    def __init__(self, fit: Fit, term: Term | None, assumed: bool = False) -> None:
        test = self.test = fit.test
        others = [part.columns for part in fit.parts if part.term is not term]
        if isinstance(term, Response):
            others.append(fit.columns[fit.places[term]][term.pieces :])
        self.scales = [fit.scale]
        if assumed:
            others.append(test.transformed(Offset(drifts=True).columns(test)))
            frequency = test.basis.frequency
            corners = (0.0,) if test.white else (0.0, math.sqrt(frequency.min()), 2.0)
            self.scales = [frequency / np.hypot(frequency, corner) for corner in corners]
        self.bases = [orthonormal((np.concatenate(others) * s).T) for s in self.scales]
        whitened = [test.target * scale for scale in self.scales]
        self.left = [y - b @ (b.T @ y) for y, b in zip(whitened, self.bases, strict=True)]

    def explained(self, signals: Floats) -> Floats:
        """The root of the sum of squares that each signal explains, with its weight's sign."""
        columns, found = self.test.transformed(signals), []
        for scale, basis, left in zip(self.scales, self.bases, self.left, strict=True):
            whitened = columns * scale
            whole = np.einsum("ij,ij->i", whitened, whitened)
            energy = np.maximum(whole - np.sum((whitened @ basis) ** 2, axis=1), 1e-9 * whole)
            found.append(whitened @ left / np.sqrt(energy + 1e-300))
        return np.array(found)

    def matched(self, which: int = -1) -> Floats:
        """The signal whose product with any other is that one's overlap with what is left."""
        found = np.zeros(len(self.test.output))
        found[self.test.scored] = self.test.basis.back(self.left[which] * self.scales[which])
        return found

    def each(self, terms: Iterable[Response], slopes: Floats | None = None) -> "_Scores":
        listed = list(terms)
        scores = [
            self.explained(np.array([t.forced(self.test, _or_even(slopes, t)) for t in batch]))
            for batch in (listed[k : k + 16] for k in range(0, len(listed), 16))
        ]
        return listed, np.hstack(scores)

    def lags(self, bare: Response, kind: str) -> "_Scores":
        """Each lag at dead times on a coarse grid, and at those that correlation picks out."""
        test, terms, scores = self.test, [], []
        longest = int(bare.prior("delay", test)[1] * (1 if len(test.inputs) == 1 else 0.5))
        size = fft.next_fast_len(len(test.output) + longest, real=True)
        matched = fft.rfft(self.matched(), size)
        coarse = np.geomspace(1, longest + 1, int(np.clip(20_000 / len(test.output), 2, 14))) - 1
        for term in lag_grid(bare.changed(delay=0.0), test, kind, 2.5):
            signal = term.forced(test, np.ones(term.pieces))
            overlap = fft.irfft(matched * fft.rfft(signal, size).conj(), size)[: longest + 1]
            soon = np.abs(overlap[: int(test.inputs[bare.index].hold / 2) + 1])
            delays = np.unique(
                [overlap.argmax(), overlap.argmin(), soon.argmax(), *coarse.astype(int)]
            )
            shifted = np.zeros((len(delays), len(signal)))
            for (row, delay), rows in itertools.product(enumerate(delays), test.places):
                shifted[row, rows][delay:] = signal[rows][: max(rows.stop - rows.start - delay, 0)]
            terms += [term.changed(delay=delay + 0.3) for delay in delays.tolist()]
            scores.append(self.explained(shifted))
        return terms, np.hstack(scores)

    def best(self, scores: "_Scores", each_sign: bool = False) -> list[Response]:
        """The best under each spectrum; and, if asked, of the other sign and within a hold."""
        terms, explained = scores
        picks = np.abs(explained).argmax(axis=1).tolist()[::-1]
        if each_sign:
            hold = self.test.inputs[terms[0].index].hold
            is_soon = np.array([term.values["delay"] < hold / 2 + 1 for term in terms])
            for row in explained[-2:]:
                picks += [int((sign * row * is_soon).argmax()) for sign in (1, -1)]
        return [terms[pick] for pick in dict.fromkeys(picks)]


_Scores = tuple[list[Response], Floats]


def _or_even(slopes: Floats | None, term: Response) -> Floats:
    return np.ones(term.pieces) if slopes is None else slopes


def lag_grid(term: Response, test: Experiment, kind: str, ratio: float) -> list[Response]:
    watched = test.inputs[term.index].watched
    lags = np.geomspace(0.5, watched, math.ceil(math.log(2 * watched, ratio)) + 1)
    found = [term.with_rate(1 / lag, test) for lag in lags] if kind != "integrating" else []
    return found + [term.lacking("rate")] * (kind in ("auto", "integrating"))
