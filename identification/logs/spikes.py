"""Spikes: readings that leap away from a measurement and leap back, for no reason in the inputs.

No model is used. A step does not come back, a process does not both leave and return within a
sample, and one that is fast enough to do so does it in time with its input.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Flags, Floats
from identification.logs.table import Indices

LONGEST_BURST = 30
LONGEST_DELAY = 400
_SIGMAS = 5.0
_BLOCK = 150


@dataclass(frozen=True)
class _Excursion:
    """Samples `first` to `stop - 1` stand apart from their neighbours."""

    first: int
    stop: int
    largest_step: float


@dataclass(frozen=True)
class _Cause:
    """The samples at which an input's moves make a measurement leap, and by how much at most."""

    arrivals: Indices
    largest_step: float

    def explains(self, excursion: _Excursion) -> bool:
        first, stop = np.searchsorted(self.arrivals, [excursion.first - 3, excursion.stop + 1])
        return bool(stop > first) and excursion.largest_step < 2 * self.largest_step


def find_spikes(
    time: Floats, values: Floats, inputs: Sequence[tuple[Floats, Floats]] = ()
) -> Flags:
    """Flag the spikes among `values`. `inputs` are the times and values of possible causes."""
    flags: Flags = np.zeros(len(values), dtype=bool)
    if len(values) < 12:
        return flags
    steps = np.diff(values)
    noise = _step_noise(steps)
    leaps = np.flatnonzero(np.abs(steps) > _SIGMAS * noise)
    if not len(leaps):
        return flags
    causes = [cause for each in inputs if (cause := _cause(time, steps, noise, *each)) is not None]
    excursions: list[_Excursion] = []
    for leap in leaps.tolist():
        if not excursions or leap >= excursions[-1].stop:
            found = _excursion(values, steps, leap, float(noise[leap]))
            if found and not any(cause.explains(found) for cause in causes):
                excursions.append(found)
                flags[found.first : found.stop] = True
    if excursions and not causes:
        # With no input to ask, a signal that often steps this far may also step there and back.
        usual = _lasting_step(values, leaps[~(flags[leaps] | flags[leaps + 1])])
        low, high = values[~flags].min(), values[~flags].max()
        for each in excursions:
            beyond = np.abs(values[each.first : each.stop] - (low + high) / 2).max()
            if usual > 0.75 * each.largest_step and beyond <= 0.6 * (high - low):
                flags[each.first : each.stop] = False
    _flag_ends(values, noise, flags)
    return flags


def _lasting_step(values: Floats, leaps: Indices) -> float:
    """The size of the third largest leap after which the signal stays away."""
    leaps = leaps[np.argsort(-np.abs(values[leaps + 1] - values[leaps]))[:500]]
    span = np.arange(2 * LONGEST_BURST)
    before = np.median(values[np.maximum(leaps[:, None] - span, 0)], axis=1)
    after = np.median(values[np.minimum(leaps[:, None] + 1 + span, len(values) - 1)], axis=1)
    sizes = values[leaps + 1] - values[leaps]
    lasting = np.abs(sizes[(after - before) / sizes > 0.7])
    return float(lasting[2]) if len(lasting) > 2 else 0.0


def _step_noise(steps: Floats) -> Floats:
    """The standard deviation of ordinary steps near each one, no less than the resolution."""
    sizes = np.abs(steps)
    width = min(_BLOCK, len(sizes))
    blocks = sizes[: len(sizes) // width * width].reshape(-1, width).astype(np.float32)
    blocks = np.concatenate([blocks, sizes[None, -width:].astype(np.float32)])
    blocks.sort(axis=1)
    local = blocks[:, width // 2].astype(float) / 0.6745
    padded = np.pad(local, 1, mode="edge")
    # Quiet stretches must not make the ordinary movement beside them look wild.
    local = np.maximum.reduce([0.7 * padded[:-2], local, 0.7 * padded[2:]])
    local = np.maximum(local, max(float(np.median(local)), 0.7 * _resolution(sizes)))
    return np.repeat(local, width)[: len(steps)]


def _resolution(sizes: Floats) -> float:
    """The smallest size of step that recurs, since a wild reading may leave a smaller one."""
    moving = sizes[sizes > 0]
    moving = np.sort(moving[:: len(moving) // 5000 | 1])
    recurring = moving[:-4][moving[4:] < 1.001 * moving[:-4]]
    if len(recurring) and recurring[0] <= moving[len(moving) // 4]:
        return float(recurring[0])
    return float(moving[0]) if len(moving) else 0.0


def _excursion(values: Floats, steps: Floats, leap: int, noise: float) -> _Excursion | None:
    """The excursion that begins with the step from sample `leap`, if the signal leaps back."""
    around = steps[max(leap - 10, 0) : leap + LONGEST_BURST]
    slope = float(np.clip(around, -2 * noise, 2 * noise).mean())
    ahead = values[leap + 1 : leap + LONGEST_BURST + 6]
    away = ahead - values[leap] - slope * np.arange(1, len(ahead) + 1)
    peaks = np.maximum.accumulate(np.abs(away))
    near = np.maximum(0.15 * peaks, np.minimum(2.5 * noise, 0.4 * peaks))
    before = steps[max(leap - 5, 0) : leap] if leap else np.zeros(1)
    for width in np.flatnonzero((np.abs(away) < near)[: LONGEST_BURST + 1]).tolist():
        peak, own = float(peaks[width]), steps[leap : leap + width + 1]
        after = steps[leap + width + 1 : leap + width + 6]
        after = after if len(after) else before
        # An oscillation has no calm around it; a burst may touch its true level and leave again.
        calm = max(peak / 7, 3 * noise)
        if abs(own[0]) < 0.15 * peak or _middle(np.abs(before)) > calm:
            return None
        if (
            _middle(np.abs(after)) > calm
            or _middle(np.abs(away[width : width + 5])) > 2 * near[width]
        ):
            continue
        # A ragged burst may leave or return in several leaps.
        turns = np.count_nonzero(np.diff(np.sign(own[np.abs(own) > 0.6 * _SIGMAS * noise])))
        abrupt = max((0.25 if turns > 2 else 0.45) * peak, 0.6 * _SIGMAS * noise)
        # An inverse response does not stop on its return.
        goes_on = abs(_middle(after) - _middle(before)) > max(peak / 12, noise)
        if min(own.max(), -own.min()) < abrupt or (goes_on and width > 1) or _rings(own[1:-1]):
            return None
        if width > 2 and peak < 2 * _SIGMAS * noise:
            return None  # over several samples, ordinary wandering goes this far
        return _Excursion(leap + 1, leap + 1 + width, float(np.abs(own).max()))
    return None


def _rings(steps: Floats) -> bool:
    """Whether each step follows from the two before it, as in an oscillation."""
    if len(steps) < 7:
        return False
    earlier = np.column_stack([steps[1:-1], steps[:-2]])
    errors = steps[2:] - earlier @ np.linalg.lstsq(earlier, steps[2:])[0]
    return bool(errors @ errors < 0.1 * (steps[2:] @ steps[2:]))


def _middle(few: Floats) -> float:
    return float(sorted(few.tolist())[len(few) // 2])


def _cause(
    time: Floats, steps: Floats, noise: Floats, input_time: Floats, input_values: Floats
) -> _Cause | None:
    """An input as a cause, if the measurement leaps a fixed time after most of its moves."""
    moves = np.diff(input_values)
    if len(moves) < 2 or not moves.any():
        return None
    sizes = np.abs(moves)
    chosen = np.flatnonzero(sizes > min(_SIGMAS * np.median(sizes), 0.5 * sizes.max()))
    if len(chosen) < 2:
        return None
    arrivals = np.searchsorted(time, input_time[chosen + 1]).astype(np.intp)
    largest = np.argsort(-sizes[chosen], kind="stable")[:200]
    at = np.clip(arrivals[largest, None] + np.arange(-1, LONGEST_DELAY), 0, len(steps) - 1)
    answers = steps[at] * np.sign(moves[chosen[largest], None])
    leapt = np.abs(answers) > 0.6 * _SIGMAS * noise[at]
    votes = np.abs(np.sum(np.sign(answers) * leapt, axis=0))
    delay = int(np.argmax(votes * (1 + np.abs(answers.mean(axis=0)) / np.abs(steps).max())))
    # Uneven stamps can put an answer one sample early or late.
    near = slice(max(delay - 1, 0), delay + 2)
    agreeing = abs(np.sign(np.sum(answers[:, near] * leapt[:, near], axis=1)).sum())
    if max(agreeing, votes[delay]) < max(2, len(largest) / 2):
        return None
    gain = np.median(np.abs(answers[:, near]).max(axis=1) / sizes[chosen[largest]])
    return _Cause(arrivals + delay, float(gain * sizes.max()))


def _flag_ends(values: Floats, noise: Floats, flags: Flags) -> None:
    """Flag a first or last reading far outside a signal that otherwise moves freely."""
    rest = values[1:-1][~flags[1:-1]]
    for end, next_in, second_in in ((0, 1, 2), (-1, -2, -3)):
        is_far = (
            len(rest) > 0
            and abs(values[end] - values[next_in]) > 3 * np.ptp(rest) > 60 * noise[end]
        )
        if is_far and abs(values[next_in] - values[second_in]) < 0.1 * np.ptp(rest):
            flags[end] = True
