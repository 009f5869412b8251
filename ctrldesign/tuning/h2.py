"""All-pass factorisation, and the IMC controller that is H2-optimal for a step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Complexes, Floats
from identification.errors import DesignError
from identification.models.process import ON_AXIS, Process
from identification.results import Result


@dataclass(frozen=True)
class Factors(Result):
    """G = all_pass * minimum_phase.

    The first holds what cannot be inverted: the dead time and the right-half-plane zeros. Its
    gain is 1 at every frequency.
    """

    all_pass: Process
    minimum_phase: Process

    @property
    def effective_delay(self) -> float:
        """The all-pass part's mean delay: the dead time, and 2/z for each zero z."""
        return self.all_pass.delay + 2 * float(np.sum(1 / self.all_pass.zeros).real)

    @property
    def filter_order(self) -> int:
        """The least that makes the controller proper, and at least 1 so that T rolls off."""
        return max(self.minimum_phase.relative_degree, 1)


def factorise(process: Process) -> Factors:
    """Split a stable process, mirroring its right-half-plane zeros into the left."""
    path = f"from {process.input} to {process.output}"
    if not process.is_stable:
        raise DesignError(
            f"The process {path} is {'integrating' if process.integrators else 'not stable'}, and "
            "this design needs one that settles: its model would run away inside the controller.",
            "Choose PID settings by other means and prove them with `check`, which takes such "
            "processes. If it does settle, log a longer test.",
        )
    zeros = process.zeros
    if np.any(np.abs(zeros.real) <= ON_AXIS * np.abs(zeros)):
        raise DesignError(
            f"The process {path} has a zero on the imaginary axis: at that frequency the input "
            "has no effect, and no stable controller inverts it.",
            "Check the numerator. With a zero at s = 0, this input cannot hold a setpoint.",
        )
    right = zeros[zeros.real > 0]
    all_pass = Process(_monic(right).tolist(), _monic(-right).tolist(), process.delay)
    numerator = process.gain * _monic(np.where(zeros.real > 0, -zeros, zeros))
    return Factors(all_pass, replace(process, numerator=numerator.tolist(), delay=0.0))


def h2_controller(process: Process, filter_time: float) -> Process:
    """Q = 1/(G- (filter_time s + 1)^m), so that the closed loop is G+/(filter_time s + 1)^m."""
    factors = factorise(process)
    lags = lag_polynomial(filter_time, factors.filter_order)
    return Process(
        factors.minimum_phase.denominator,
        np.convolve(factors.minimum_phase.numerator, lags).tolist(),
        time_unit=process.time_unit,
    )


def closed_loop(process: Process, filter_time: float) -> Process:
    """G+/(filter_time s + 1)^m: what `h2_controller` makes of an exact model."""
    factors = factorise(process)
    lags = lag_polynomial(filter_time, factors.filter_order)
    return factors.all_pass * Process([1.0], lags.tolist(), time_unit=process.time_unit)


def lag_polynomial(time: float, order: int) -> Floats:
    """(time s + 1)^order."""
    if not 0 < time < math.inf:
        raise DesignError(
            f"A filter constant is {time:g}.",
            "Give a positive time: at zero the controller would need an infinite gain.",
        )
    return np.array([math.comb(order, k) * np.float64(time) ** k for k in range(order, -1, -1)])


def _monic(roots: Complexes) -> Floats:
    """The polynomial with these roots whose value at s = 0 is 1."""
    polynomial = np.atleast_1d(np.poly(roots).real)
    return np.asarray(polynomial / polynomial[-1])
