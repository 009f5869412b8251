"""One controller closed around many plants: the batched counterpart of `Loop`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ctrldesign.analysis.loop import Loop
from ctrldesign.controllers.protocol import LinearController, LinearLaw
from ctrldesign.controllers.quasipolynomial import QuasiPolynomial
from ctrldesign.simulation.monte_carlo_plants import Plants
from identification.arrays import Complexes, Floats

Algebra = TypeVar("Algebra", bound=Any)  # values at frequencies, or quasi-polynomials

# Blocks of this many values stay in the processor's cache.
_BLOCK = 16_000


@dataclass(frozen=True, eq=False)
class Loops:
    """Row i is the loop through row i of each of `plants`, the inner process first."""

    controller: LinearController
    law: LinearLaw
    plants: tuple[Plants, ...]
    parallel: bool

    def __len__(self) -> int:
        return len(self.plants[0].delays)

    def __getitem__(self, rows: Any) -> "Loops":
        return replace(self, plants=tuple(each[rows] for each in self.plants))

    def loop(self, row: int) -> Loop:
        processes = [each.process(row) for each in self.plants]
        return Loop.around(processes, self.controller, self.parallel)

    @property
    def feedback(self) -> tuple[QuasiPolynomial, QuasiPolynomial, QuasiPolynomial]:
        """The law's denominator, and its paths from the controlled and the inner measurement."""
        outer, *inner = self.law.measured
        return self.law.denominator, outer, inner[0] if inner else QuasiPolynomial([])

    @property
    def longest_delay(self) -> float:
        in_law = max(delay for part in self.feedback for delay, _ in part.terms)
        return in_law + sum(float(each.delays.max()) for each in self.plants)

    def paths(
        self, own: Algebra, on_inner: Algebra, fractions: list[tuple[Algebra, Algebra]]
    ) -> tuple[Algebra, Algebra]:
        """The numerator from the valve to the controlled output, and the inner loop's
        characteristic function. L is the law's outer path times the first, over the last process's
        denominator times the second.
        """
        *inner, (through, _) = fractions
        for above, below in inner:
            through = through * (below if self.parallel else above)
            own = own * below + on_inner * above
        return through, own

    def blocks(
        self, frequency: Floats | Complexes, evenly_spaced: bool = False
    ) -> Iterator[tuple[slice, Complexes, Complexes, Complexes, Complexes, Complexes]]:
        """By blocks of rows: the numerator and denominator of L at s = j frequency, the two
        `paths`, and the last process's numerator. `frequency` is one row, or one for each loop.
        """
        law = [part(frequency) for part in self.feedback]  # type: ignore[arg-type]
        size = max(_BLOCK // frequency.shape[-1], 1)
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            at = rows if frequency.ndim == 2 else slice(None)
            own, on_outer, on_inner = (part[at] for part in law)
            s = np.asarray(1j * frequency[at])
            fractions = [each[rows].fraction(s, evenly_spaced) for each in self.plants]
            through, inner = self.paths(own, on_inner, fractions)
            above, below = fractions[-1]
            yield rows, on_outer * through, inner * below, through, inner, above

    def characteristic(self, frequency: Floats) -> Complexes:
        return np.vstack([above + below for _, above, below, *_ in self.blocks(frequency)])

    def response(self, frequency: Floats) -> Complexes:
        """L(jw), which is infinite or NaN at a pole."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.vstack([above / below for _, above, below, *_ in self.blocks(frequency)])

    def shares(self, edges: Floats) -> tuple[Floats, Floats]:
        """Bounds, by loop, from each edge to the next and from the last to infinity.

        With p the product of the undelayed denominators, they are on |numerator/p| and on
        |denominator/p - 1| of L, whatever the phases of the delays.
        """
        low, high = edges, np.append(edges[1:], np.inf)
        own, on_outer, on_inner = self.feedback
        principal = own.terms[0][1]
        floor = abs(principal[0]) * _nearest(own.roots[0], low, high)

        def share(part: QuasiPolynomial, after: tuple[Plants, ...], first: int = 0) -> Floats:
            gain, total = np.ones((len(self), 1)), np.zeros(len(low))
            excess = sum(each.relative_degree for each in after)
            for each in after:
                gain = gain * sizes[id(each)]
            for (_, polynomial), roots in list(zip(part.terms, part.roots, strict=True))[first:]:
                power = len(polynomial) - len(principal) - excess
                growth = (low if power <= 0 else high) ** float(power)
                total += abs(polynomial[0]) * _farthest(roots, low, high) * growth / floor
            return np.nan_to_num(gain * total, nan=np.inf, posinf=np.inf)

        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            sizes = {
                id(each): np.abs(each.numerators[:, :1] / each.denominators[:, :1])
                * _farthest(each.zeros, low, high)
                / _nearest(each.poles, low, high)
                for each in self.plants
            }
            through = self.plants[-1:] if self.parallel else self.plants
            return share(on_outer, through), share(own, (), 1) + share(on_inner, self.plants[:1])


def _farthest(roots: Complexes, low: Floats, high: Floats) -> Floats:
    """The most that the product of |jw - root|/w can be between each `low` and `high`."""
    product = np.ones((*roots.shape[:-1], len(low)))
    for root in np.moveaxis(roots, -1, 0)[..., None]:
        product *= np.maximum(_distance(root, 1 / low), _distance(root, 1 / high))
    return product


def _nearest(roots: Complexes, low: Floats, high: Floats) -> Floats:
    """The least that it can be. Each factor is convex in 1/w."""
    product = np.ones((*roots.shape[:-1], len(low)))
    for root in np.moveaxis(roots, -1, 0)[..., None]:
        closest = root.imag / np.maximum(np.abs(root) ** 2, 1e-300)
        product *= _distance(root, np.clip(closest, 1 / high, 1 / low))
    return product


def _distance(root: Complexes, period: Floats) -> Floats:
    return np.asarray(np.sqrt((root.real * period) ** 2 + (1 - root.imag * period) ** 2))


def clearance(values: Complexes) -> Floats:
    """The distance from the origin to the chord between each value and the next in its row."""
    start, step = values[..., :-1], np.diff(values)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        along = np.clip(np.nan_to_num(-(start / step).real), 0.0, 1.0)
        return np.asarray(np.abs(start + along * step))
