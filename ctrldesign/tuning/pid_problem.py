"""The load IAE of a PID and the limits on it, as quick functions of its settings.

A point is (log ki, log ti) for a PI, with ki = |kc|/ti. A PID adds log td, and log td/tf unless
the controller fixes that. The times are those of the series form, if that is the controller's.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctrldesign.analysis.locus import Locus, pid_shape, winds_stably
from ctrldesign.analysis.responses import Inversion
from ctrldesign.analysis.small_gain import small_gain_curve
from ctrldesign.controllers.pid import PID, scanned_filter
from ctrldesign.controllers.terms_series import Parameters, from_series
from ctrldesign.tuning.path import MS_SLACK, Path
from identification.arrays import Complexes, Floats
from identification.results import number

_FILTER_RATIOS = (1.0, 10.0)  # td/tf
_POINTS_IN_A_CONSTRAINT = 12


@dataclass(frozen=True)
class Limits:
    """The most that Ms, the small-gain peak and the valve's movement per unit of noise may be."""

    ms: float
    small_gain: float = math.inf
    noise: float = math.inf


@dataclass(frozen=True, eq=False)
class PIDProblem:
    """A path, on which Ms must also hold with `guard` more dead time than the model has.

    `others` are cases of the model set, which must keep to `ms_on_any_plant`. They may use the
    share `room` of the limit on the small-gain peak.
    """

    path: Path
    guard: float = 0.0
    others: "tuple[PIDProblem, ...]" = ()
    room: float = 1.0

    @cached_property
    def loci(self) -> list[Locus]:
        """The model's own curve first, then the others on which Ms must hold. All are signed."""
        seen, scan = self.path.seen, self.path.scan
        guarded = None
        if self.guard or self.path.inner_guard:
            first, *rest = seen.sets
            later = replace(first.nominal, delay=first.nominal.delay + self.path.inner_guard)
            slower = replace(seen, sets=[replace(first, nominal=later), *rest])
            guarded = Locus.of(slower, scan / 2 + self.guard)
        loci = Locus.of(seen, scan / 2), guarded, Locus.sampled(seen, scan)
        return [locus.for_design(seen.sign) for locus in loci if locus is not None]

    @cached_property
    def times(self) -> tuple[float, float]:
        """The shortest and the longest time that shape the loop."""
        seen = self.path.seen
        delay = self.path.delay + self.guard
        times = [*(1 / np.abs(seen.roots)), *([delay] if delay else [])]
        return max(min(times), delay / 10), max(times)

    @cached_property
    def bounds(self) -> Floats:
        """The range of each coordinate of a point, a row each."""
        shortest, longest = self.times
        slowest = 300 if self.path.seen.integrators or self.path.seen.unstable_poles else 30
        ranges = [(shortest / 100, longest * slowest * 10), (shortest / 30, longest * 30)]
        ranges += [_FILTER_RATIOS] * (self.path.terms.filter_ratio is None)
        return np.vstack([(-np.inf, np.inf), np.log(ranges)])

    def times_at(self, point: Floats, digits: int | None = None) -> tuple[float, float, float]:
        """ti, td and tf in the ideal form; rounded first, in the controller's form, if asked."""
        ti, td, ratio = (*map(math.exp, point[1:]), 0.0, 0.0)[:3]
        if digits:
            ti, td = (float(number(time, digits=digits)) for time in (ti, td))
        tf = td * (self.path.terms.filter_ratio or 0.0)
        if ratio:
            tf = float(number(td / ratio, digits=digits)) if digits else td / ratio
        if td and self.path.terms.form == "series":
            ideal = from_series(Parameters(1.0, ti, td, min(tf, ti), 1.0, 1.0))
            return ideal.ti, ideal.td, ideal.tf
        return ti, td, tf

    def pid(self, point: Floats) -> PID:
        """Rounded to four figures, so that the settings printed are those proven."""
        ti, td, tf = self.times_at(point, digits=4)
        kc = float(number(self.path.seen.sign * math.exp(point[0]) * ti, digits=4))
        return PID(kc, ti, td, tf, scan=self.path.scan)

    def controller(self, point: Floats, frequency: Floats) -> Complexes:
        """The response of the PID at a point, without its sign and hold."""
        ti, td, tf = self.times_at(point)
        shape = pid_shape(frequency, ti, td, scanned_filter(tf, self.path.scan))
        return math.exp(point[0]) * ti * shape

    def is_stable(self, point: Floats) -> bool:
        """On every locus. The proof comes later, from the exact analysis."""
        loops = (locus.loop(self.controller(point, locus.frequency)) for locus in self.loci)
        stable = all(winds_stably(self.path.seen, loop, integral=True) for loop in loops)
        return stable and all(other.is_stable(point) for other in self.others)

    def sensitivities(self, point: Floats) -> Floats:
        """The highest |S| in each short band of frequencies, on every locus, less any slack."""
        usage = self.usage(point, Limits(1.0))
        return np.append(usage["Ms"], usage.get("model set", []))

    def usage(self, point: Floats, limits: Limits) -> dict[str, Floats]:
        """Each limited quantity over its limit, by the limit's name."""
        controllers = [self.controller(point, locus.frequency) for locus in self.loci]
        distances = [1 + locus.loop(c) for locus, c in zip(self.loci, controllers, strict=True)]
        sizes = [1 / np.abs(distance) for distance in distances]
        found = {"Ms": np.concatenate([_band_peaks(size) for size in sizes]) / limits.ms}
        if limits.small_gain < math.inf:
            sensitivity = distances[0].conj() * sizes[0] ** 2
            curve = small_gain_curve(
                self._errors, 1 - sensitivity, self._inner * sensitivity, self.path.seen.parallel
            )
            found["robustness"] = _band_peaks(curve) / limits.small_gain
        if limits.noise < math.inf:
            power = np.abs(controllers[0] / (1 + controllers[0] * self.loci[0].response)) ** 2
            found["noise"] = np.sqrt(power @ self.noise_weights) / limits.noise
        if len(point) > 2 and self.path.terms.form == "series":
            # Its zeros are real, and the integral's is the slower.
            found["series form"] = 1.01 * np.exp(point[2:3] - point[1])
        for other in self.others:
            there = other.usage(point, Limits(1.0, self.room * limits.small_gain))
            there["model set"] = (1 + (there.pop("Ms") - 1) / MS_SLACK) / limits.ms
            found |= {name: np.append(found.get(name, []), use) for name, use in there.items()}
        return found

    @cached_property
    def noise_weights(self) -> Floats:
        """Each column turns |C S|^2 on the first locus into a variance of `Loop.valve_noise`."""
        assert self.path.noise_limit is not None
        frequency, unit = self.loci[0].frequency, self.path.seen.unit
        nyquist = np.pi / self.path.noise_limit[1]
        edges = np.concatenate([[0.0], (frequency[1:] + frequency[:-1]) / 2, [np.inf]])
        to_valve = unit.to_valve(frequency) / unit.denominator(frequency)
        shares = [np.diff(np.minimum(edges, nyquist)) / nyquist]
        shares += [] if self.path.scan else [1.0 * (frequency == frequency[-1])]
        return np.asarray((np.array(shares) * np.abs(to_valve) ** 2).T)

    @cached_property
    def relative_error(self) -> Floats:
        """A bound on the relative error of P on the first locus, a little cautious for two."""
        if len(self._errors) == 1:
            return self._errors[0]
        first, second = self._errors
        inner = np.abs(self._inner)
        passed_on = inner if self.path.seen.parallel else np.abs(1 - self._inner) + second
        return np.asarray((second + first * passed_on) / np.maximum(1 - first * inner, 1e-3))

    @cached_property
    def _errors(self) -> list[Floats]:
        errors = [each.boxes[0].bound(self.loci[0].frequency) for each in self.path.seen.sets]
        if self.guard and not self.path.seen.delay:
            # Any dead time at all can reverse the sign of the quickest signals.
            errors[-1][self.loci[0].followed :] += 2
        return errors

    @cached_property
    def _inner(self) -> Complexes:
        """T of the inner loop alone, or zero if there is none."""
        frequency, unit = self.loci[0].frequency, self.path.seen.unit
        return unit.elsewhere(frequency) / unit.denominator(frequency)


class LoadError:
    """The IAE after a unit load, for PIDs whose time scales are near those of one point."""

    def __init__(self, problem: PIDProblem, near: Floats) -> None:
        seen, hold = problem.path.seen, problem.path.scan / 2

        def process(frequency: Floats) -> Complexes:
            return seen.sign * seen.response(frequency) * np.exp(-1j * frequency * hold)

        def transfer(frequency: Floats) -> Complexes:
            response = process(frequency)
            return response / (1 + response * problem.controller(near, frequency))

        self._problem = problem
        self._inversion = Inversion.suiting(transfer, problem.loci[0].frequency, seen.delay + hold)
        self._process = process(self._inversion.frequency)

    def __call__(self, point: Floats) -> float:
        controller = self._problem.controller(point, self._inversion.frequency)
        transfer = self._process / (1 + self._process * controller)
        return float(self._inversion.iae(transfer, math.exp(-point[0])))

    def logarithm(self, point: Floats) -> float:
        return math.log(self(point))


def _band_peaks(values: Floats) -> Floats:
    return np.maximum.reduceat(values, np.arange(0, len(values), _POINTS_IN_A_CONSTRAINT))
