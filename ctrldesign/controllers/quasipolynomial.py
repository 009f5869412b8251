"""Sums of polynomials times delays: the algebra of loops that hold dead time."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from identification.arrays import Complexes, Floats
from identification.errors import DesignError
from identification.models.process import Process

_ROUNDING = 1e-13


class QuasiPolynomial:
    """p0(s) exp(-d0 s) + p1(s) exp(-d1 s) + ..., in order of delay."""

    def __init__(self, terms: Iterable[tuple[float, ArrayLike]]) -> None:
        groups: list[tuple[float, list[Floats]]] = []
        for delay, coefficients in sorted(terms, key=lambda term: term[0]):
            if not groups or not math.isclose(delay, groups[-1][0], rel_tol=_ROUNDING):
                groups.append((delay, []))
            groups[-1][1].append(np.atleast_1d(np.asarray(coefficients, dtype=float)))
        sums = [(delay, _sum(polynomials)) for delay, polynomials in groups]
        self.terms = tuple((delay, total) for delay, total in sums if len(total))

    @staticmethod
    def of(coefficients: ArrayLike, delay: float = 0.0) -> "QuasiPolynomial":
        return QuasiPolynomial([(delay, coefficients)])

    def __add__(self, other: "QuasiPolynomial") -> "QuasiPolynomial":
        return QuasiPolynomial(self.terms + other.terms)

    def __neg__(self) -> "QuasiPolynomial":
        return QuasiPolynomial((delay, -polynomial) for delay, polynomial in self.terms)

    def __sub__(self, other: "QuasiPolynomial") -> "QuasiPolynomial":
        return self + -other

    def __mul__(self, other: "QuasiPolynomial") -> "QuasiPolynomial":
        return QuasiPolynomial(
            (delay + other_delay, np.convolve(polynomial, other_polynomial))
            for delay, polynomial in self.terms
            for other_delay, other_polynomial in other.terms
        )

    def term_values(self, frequency: Floats) -> Complexes:
        """Each term at s = jw, one row a term."""
        s = 1j * frequency
        values = np.zeros((len(self.terms), *s.shape), dtype=complex)
        with np.errstate(over="ignore", invalid="ignore"):
            for row, (delay, polynomial) in zip(values, self.terms, strict=True):
                for coefficient in polynomial:
                    row *= s
                    row += coefficient
                if delay:
                    row *= np.exp(-delay * s)
        if not np.isfinite(values).all():
            raise _overflow()
        return values

    def __call__(self, frequency: Floats) -> Complexes:
        """The value at s = jw."""
        return np.asarray(self.term_values(frequency).sum(axis=0))

    def derivative(self) -> "QuasiPolynomial":
        return QuasiPolynomial(
            (delay, np.polysub(np.polyder(polynomial), delay * polynomial))
            for delay, polynomial in self.terms
        )

    def without_delays(self) -> "QuasiPolynomial":
        return QuasiPolynomial((0.0, polynomial) for _, polynomial in self.terms)

    def series(self, count: int) -> Floats:
        """The first Maclaurin coefficients, lowest power first."""
        terms = []
        for delay, polynomial in self.terms:
            exponential = [(-delay) ** power / math.factorial(power) for power in range(count)]
            terms.append(np.convolve(polynomial[::-1], exponential)[:count][::-1])
        total = _sum(terms) if terms else np.zeros(0)
        return np.pad(total[::-1], (0, count - len(total)))

    @cached_property
    def roots(self) -> tuple[Complexes, ...]:
        """The roots of each term's polynomial."""
        return tuple(np.roots(polynomial).astype(complex) for _, polynomial in self.terms)


def fraction(process: Process) -> tuple[QuasiPolynomial, QuasiPolynomial]:
    """A process's numerator, with its delay, and its denominator."""
    return (
        QuasiPolynomial.of(process.numerator, process.delay),
        QuasiPolynomial.of(process.denominator),
    )


def _sum(polynomials: list[Floats]) -> Floats:
    """The sum without leading zeros. What cancels to within rounding is made exactly zero."""
    if not all(np.isfinite(polynomial).all() for polynomial in polynomials):
        raise _overflow()
    length = max(map(len, polynomials))
    total, size = np.zeros(length), np.zeros(length)
    for polynomial in polynomials:
        total[length - len(polynomial) :] += polynomial
        size[length - len(polynomial) :] += np.abs(polynomial)
    total[np.abs(total) <= _ROUNDING * size] = 0.0
    kept = np.flatnonzero(total)
    return total[kept[0] :] if len(kept) else total[:0]


def _overflow() -> DesignError:
    return DesignError(
        "The loop's order, or the spread of its numbers, is too great for floating point.",
        "Lump the smallest lags into the dead time, and check the settings' units.",
    )
