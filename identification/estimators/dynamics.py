"""The one family of process dynamics, and its exact sampled response. Time is in samples.

    G(s) = (steady + lead s) exp(-delay s) / ((inertia s^2 + s + rate) (extra s + 1))

Its gain is a slope: `rate` is 1 over the sum of the main lags, so an integrator is the case
rate = 0, and there is no cliff between it and a long lag.
"""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from identification.arrays import Floats
from identification.models.process import Process

NO_DELAY = 1e-4
_APART = 1e-3  # poles any closer would cancel in the partial fractions


@dataclass(frozen=True)
class Dynamics:
    rate: float = 0.0
    inertia: float = 0.0
    delay: float = 0.0
    steady: float = 1.0
    lead: float = 0.0
    extra: float = 0.0

    @property
    def damping(self) -> float:
        """z of the second-order part, which oscillates below 1."""
        product = self.inertia * self.rate
        return 0.5 / math.sqrt(product) if product else math.inf

    @cached_property
    def modes(self) -> list[tuple[complex, complex]]:
        """Pairs (p, c) with G = the real part of the sum of c/(s + p), without the delay."""
        poles: list[complex] = [self.rate]
        if self.inertia:
            square = 1 - 4 * self.inertia * self.rate
            square = square if abs(square) > _APART**2 else _APART**2
            root = math.sqrt(square) if square > 0 else cmath.sqrt(square)
            poles = [2 * self.rate / (1 + root), (1 + root) / (2 * self.inertia)]
        scale = self.inertia or 1.0
        if self.extra:
            is_near = any(abs(pole * self.extra - 1) < _APART for pole in poles)
            poles.append((1 + 3 * _APART * is_near) / self.extra)
            scale /= poles[-1].real
        found = []
        for pole in poles:
            others = math.prod(other - pole for other in poles if other is not pole)
            residue = (self.steady - self.lead * pole) / (scale * others)
            if pole.imag >= 0:  # one of a conjugate pair stands for both
                found.append((pole, 2 * residue) if pole.imag else (pole.real, residue.real))
        return found

    def respond(self, inputs: Floats, held: bool) -> Floats:
        """The output from rest, along the last axis. Inputs are `held`, or joined by lines."""
        whole = math.floor(self.delay)
        count, part = inputs.shape[-1], self.delay - whole
        output = np.zeros((*inputs.shape[:-1], count))
        for pole, residue in self.modes if whole < count else ():
            decay = cmath.exp(-pole) if pole.imag else math.exp(-pole.real)
            if held:
                first, second = _step(pole, 1 - part), _step(pole, 2 - part)
                pulse = [0.0, first, second - first]
            else:
                first, second, third = (_ramp(pole, k - part) for k in (1, 2, 3))
                pulse = [first, second - 2 * first, third - 2 * second + first]
            taps = [pulse[0], pulse[1] - decay * pulse[0], pulse[2] - decay * pulse[1]]
            above = [residue * tap for tap in taps]
            output[..., whole:] += lfilter(above, [1, -decay], inputs[..., : count - whole]).real
        return output

    def step_at(self, time: float) -> float:
        """The response to a unit step, without the delay."""
        return sum((residue * _step(pole, time)).real for pole, residue in self.modes)

    def at(self, frequency: float) -> complex:
        """G at a frequency in radians a sample, without the delay."""
        s = 1j * frequency
        below = (self.inertia * s**2 + s + self.rate) * (self.extra * s + 1)
        return (self.steady + self.lead * s) / below

    def free_motions(self, count: int, carried: bool) -> list[Floats]:
        """What an unknown past can add to the output: each mode's approach to a new level.

        If `carried`, also the response to a move that is still in the dead time.
        """
        time, found = np.arange(count, dtype=float), list[Floats]()
        for pole, _ in self.modes:
            motion = (
                -np.expm1(-pole * time) * (1 + 1 / (abs(pole) * count)) if pole else time / count
            )
            found += [motion.real, motion.imag] if pole.imag else [motion]
        if carried:
            found.append(self.respond(np.ones(count), True) * (self.rate + 1 / count))
        return found

    def process(self, slope: float, sample_time: float) -> Process:
        """In the log's unit of time. `slope` multiplies G, per sample."""
        below = np.convolve(
            [self.inertia * sample_time**2, sample_time, self.rate], [self.extra * sample_time, 1]
        )
        delay = self.delay * sample_time if self.delay > NO_DELAY else 0.0
        above = [slope * self.lead * sample_time, slope * self.steady]
        return Process(above, below.tolist(), delay)


def _step(pole: complex, time: float) -> complex:
    """The response of 1/(s + pole) to a unit step."""
    return time - pole * _ramp(pole, time) if abs(pole) < 1 else (1 - _exp(-pole * time)) / pole


def _ramp(pole: complex, time: float) -> complex:
    age = pole * time
    if abs(age) < 1e-2:
        return time**2 * (1 / 2 - age * (1 / 6 - age * (1 / 24 - age * (1 / 120 - age / 720))))
    return (age - 1 + _exp(-age)) / pole**2


def _exp(value: complex) -> complex:
    return cmath.exp(value) if value.imag else math.exp(value.real)
