"""A PI on a known plant, as an exact sampled loop. It shares no code with what it judges."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# In radians per scan: one grid for peaks and encirclements, and one for the inverse transform.
_ANGLES = np.geomspace(1e-6, np.pi, 1500)
_BINS = np.append(1e-7, np.linspace(0, np.pi, 2049)[1:])


@dataclass(frozen=True)
class Plant:
    """gain (lead s + 1) exp(-delay s) / product of (lag s + 1), over s if it `integrates`.

    The lags must differ from one another.
    """

    gain: float
    lags: tuple[float, ...]
    delay: float
    lead: float = 0.0
    integrates: bool = False

    def __str__(self):
        above = f"({self.lead:.4g}s+1)" * bool(self.lead)
        below = "s" * self.integrates + "".join(f"({lag:.4g}s+1)" for lag in self.lags)
        return f"{self.gain:.4g}{above}exp(-{self.delay:.3g}s)/({below})"

    def modes(self, scan):
        """d, a, b, c in x[k+1] = a x[k] + b u[k-d] + c u[k-d-1]; the output is the sum of x."""
        whole, part = divmod(self.delay / scan, 1)
        lags = np.array(self.lags, dtype=float)
        apart = 1 - lags / lags[:, None] + np.eye(len(lags))
        gains = self.gain * (1 - self.lead / lags) / apart.prod(axis=1)
        gains *= -lags if self.integrates else 1
        a, late = np.exp(-scan / lags), np.exp(-(1 - part) * scan / lags)
        modes = np.array([a, gains * (1 - late), gains * (late - a)])
        if self.integrates:
            rise = self.gain * scan
            modes = np.column_stack([modes, [1, rise * (1 - part), rise * part]])
        return int(whole), *modes


@dataclass(frozen=True)
class Loop:
    """A plant under u = kc (e + the trapezoidal integral of e / ti), held for one scan."""

    plant: Plant
    scan: float

    def ms(self, kc, ti):
        """The peak of |S|; infinite if the loop is unstable."""
        plant, integral = self._on_angles
        difference = 1 + kc * plant * (1 + integral / ti)
        # Each integrator starts the phase a quarter turn back. A stable loop ends with none.
        phase = np.unwrap(np.angle(difference * 1j ** (1 + self.plant.integrates)))
        turned = phase[-1] - (1 + self.plant.integrates) * np.pi / 2
        is_stable = kc * self.plant.gain > 0 and abs(turned) < 1
        return float(1 / np.abs(difference).min()) if is_stable else math.inf

    def iae(self, kc, ti):
        """The integral of |error| after a unit load at the valve, if the loop is stable."""
        plant, integral = self._on_bins
        error = plant / (1 + kc * plant * (1 + integral / ti)) / -np.expm1(-1j * _BINS)
        return float(self.scan * np.abs(np.fft.irfft(error)).sum())

    @cached_property
    def best(self):
        """kc and ti with the least IAE within Ms 1.6."""
        plant, integral = self._on_angles
        sign = math.copysign(1, self.plant.gain)
        plant = sign * plant
        tried = []
        for kc in _reach(1, plant) * np.linspace(0.1, 0.99, 45):
            most = _reach(1 + kc * plant, plant * integral)
            tried += [(sign * kc, kc / (share * most)) for share in (1, 0.85, 0.7)]
        return min(tried, key=lambda settings: self.iae(*settings))

    def iae_ratio(self, kc, ti):
        """The IAE over the best PI's; infinite if the loop is unstable."""
        return self.iae(kc, ti) / self.iae(*self.best) if self.ms(kc, ti) < math.inf else math.inf

    @cached_property
    def _on_angles(self):
        return self._responses(_ANGLES)

    @cached_property
    def _on_bins(self):
        return self._responses(_BINS)

    def _responses(self, angles):
        delay, a, b, c = self.plant.modes(self.scan)
        z = np.exp(1j * angles)[:, None]
        plant = np.exp(-1j * angles * delay) * ((b + c / z) / (z - a)).sum(axis=1)
        return plant, self.scan / (2j * np.tan(angles / 2))


def _reach(start, along, ms=1.6):
    """The least k > 0 at which |start + k along| falls to 1/ms at some frequency."""
    square, toward = np.abs(along) ** 2, -(start * along.conj()).real
    room = toward**2 - square * (np.abs(start) ** 2 - ms**-2)
    hits = (room > 0) & (toward > 0)
    return ((toward[hits] - np.sqrt(room[hits])) / square[hits]).min()
