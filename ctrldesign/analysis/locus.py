"""A process as points of its Nyquist curve, on which many PIDs can be tried quickly."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ctrldesign.analysis.grid import spanning
from ctrldesign.analysis.sampled_blocks import pulsed_ms
from ctrldesign.analysis.seen import SeenProcess
from ctrldesign.analysis.small_gain import LoopOnPlants
from ctrldesign.controllers.blocks import BlockController
from ctrldesign.controllers.pid import PID, scanned_filter
from ctrldesign.controllers.protocol import LinearController
from identification.arrays import Complexes, Floats
from identification.models.process import Process

_TURNS_FOLLOWED = 6
_PHASE_STEP = 0.08
_ALIASES = 40, 600
_AT_THE_END = 8


@dataclass(frozen=True, eq=False)
class Locus:
    """P at rising frequencies.

    From index `followed` on, the delay turns P faster than its size changes, so the worst phase is
    taken for granted.
    """

    frequency: Floats
    response: Complexes
    followed: int

    @staticmethod
    def of(seen: SeenProcess, added_delay: float) -> "Locus":
        delay = seen.delay + added_delay
        frequency = _grid(seen, delay)
        response = seen.response(frequency) * np.exp(-1j * frequency * added_delay)
        followed = np.count_nonzero(frequency * delay <= 2 * np.pi * _TURNS_FOLLOWED)
        return Locus(frequency, response, int(followed))

    @staticmethod
    def sampled(seen: SeenProcess, scan: float) -> "Locus | None":
        """P between a hold and a sampler, aliases included; None if the scan is too quick to tell.

        It is set against v = (2/scan) tan(w scan/2), at which a scanned PID has exactly the
        response of its continuous formula.
        """
        if scan * 2 * _TURNS_FOLLOWED <= seen.delay + scan / 2 or not scan:
            return None
        nyquist = np.pi / scan
        grid = _grid(seen, seen.delay + scan / 2)
        near_the_end = nyquist * (1 - np.geomspace(1e-5, 0.5, 80))
        frequency = np.union1d(grid[grid < nyquist * 0.999], near_the_end)
        # The sum must resolve the process's response within one scan.
        response_time = seen.delay + 1 / np.abs(seen.roots).min(initial=np.inf) or scan
        count = int(np.clip(20 * scan / response_time, *_ALIASES))
        order = np.arange(-count, count + 1)
        aliases = frequency + 2 * nyquist * order[:, None]
        terms = seen.response(aliases) / (1j * aliases * scan)
        if seen.unit.gain_at_infinity:
            # An output that jumps at the very instant of a scan is read at the next one.
            terms *= np.exp(-2j * aliases * scan / count)
        taper = np.sin(np.pi / 2 * np.minimum(2 - 2 * np.abs(order) / (count + 1), 1)) ** 2
        response = -np.expm1(-1j * frequency * scan) * (taper @ terms)
        return Locus(2 / scan * np.tan(frequency * scan / 2), response, len(frequency))

    def thinned(self, every: int) -> "Locus":
        followed = math.ceil(self.followed / every)
        return Locus(self.frequency[::every], self.response[::every], followed)

    def for_design(self, sign: float) -> "Locus":
        """For a controller of this sign. The least delay spins a gain that is left at the end."""
        followed = min(self.followed, len(self.frequency) - _AT_THE_END)
        return Locus(self.frequency, sign * self.response, followed)

    def loop(self, controller: Complexes) -> Complexes:
        """L for a controller's response, along the last axis."""
        loop = controller * self.response
        loop[..., self.followed :] = -np.abs(loop[..., self.followed :])
        return loop


def pid_shape(
    frequency: Floats, ti: Floats | float, td: Floats | float, tf: Floats | float
) -> Complexes:
    """1 + 1/(ti s) + td s/(tf s + 1) at s = jw."""
    # Written so that a real frequency needs no complex division, which is slow.
    lagged = tf * frequency
    rate = td * frequency / (1 + lagged * lagged)
    return np.asarray(1 + rate * lagged + 1j * (rate - 1 / frequency / ti))


def scanned_pid(pid: PID, warped: Floats) -> Complexes:
    """The exact response of a PID that executes every scan, at v = (2/scan) tan(w scan/2)."""
    return pid.kc * pid_shape(warped, pid.ti, pid.td, scanned_filter(pid.tf, pid.scan))


def sampled_ms(seen: SeenProcess, pid: LinearController) -> float | None:
    """Ms of the loop as it really samples: infinite if unstable, None if the scan cannot matter."""
    if not isinstance(pid, PID):
        return pulsed_ms(seen, pid) if isinstance(pid, BlockController) else None
    locus = Locus.sampled(seen, pid.scan)
    if locus is None:
        return None
    loop = locus.loop(scanned_pid(pid, locus.frequency))
    stable = winds_stably(seen, loop, integral=pid.ti < math.inf)
    return float(1 / np.abs(1 + loop).min()) if stable else math.inf


def unstable_when_sampled(seen: SeenProcess, controller: LinearController) -> Process | None:
    """A corner of the last model set at which the exact sampled loop is not stable, if any is."""
    *others, last = seen.sets
    boxes, subject = [last.boxes[0]], seen.closed_by(controller)
    if isinstance(subject, LoopOnPlants):
        boxes.append(subject.most_sensitive.sets[-1])
    for box in boxes:
        for corner in itertools.product(box.gain_factor, box.lag_factor, box.dead_time):
            plant = box.member(*corner)
            wrong = replace(seen, sets=[*others, replace(box, nominal=plant)])
            if sampled_ms(wrong, controller) == math.inf:
                return plant
    return None


def winds_stably(seen: SeenProcess, loop: Complexes, *, integral: bool) -> bool:
    """Nyquist's criterion, on the points of a locus."""
    at_origin = seen.integrators + integral
    # An integrator is yet to lift |L| above 1 at the lowest frequency, if its gain is slight.
    start = loop[:1] if at_origin else 1 + loop[:1]
    angle = np.unwrap(np.angle(np.concatenate([start, 1 + loop])))
    return not round(seen.unstable_poles + at_origin / 2 - (angle[-1] - angle[0]) / np.pi)


def _grid(seen: SeenProcess, delay: float) -> Floats:
    corners = [*np.abs(seen.roots), *([1 / delay] if delay else [])]
    if corners and (seen.integrators or seen.unstable_poles):
        corners.append(min(corners) / 30)  # such a loop can ring far below every corner
    grid = spanning(seen.roots, corners)
    grid = np.union1d(grid, np.sqrt(grid[1:] * grid[:-1]))
    if not delay:
        return grid
    # Below a phase of 3 rad the logarithmic points are the closer ones.
    return np.union1d(grid, np.arange(3.0, 2 * np.pi * _TURNS_FOLLOWED, _PHASE_STEP) / delay)
