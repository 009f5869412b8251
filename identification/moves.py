"""Reading a logged signal: its turns, its level at rest, its noise and its past."""

from dataclasses import replace

import numpy as np

from identification.arrays import Flags, Floats, runs
from identification.record import Record, Signal

# With fewer changes of direction than this, a log is a step test.
MANY_TURNS = 5


def turning_points(values: Floats) -> list[int]:
    """The samples at which the signal has gone a quarter of its range in a new direction."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return []
    changes = known[np.diff(values[known], prepend=np.inf) != 0]
    band = 0.25 * np.ptp(values[known])
    found, direction = [], 0
    low = high = values[changes[0]]
    for index, value in zip(changes.tolist(), values[changes].tolist(), strict=True):
        low, high = min(low, value), max(high, value)
        if (direction <= 0 and value > low + band) or (direction >= 0 and value < high - band):
            direction = 1 if direction <= 0 and value > low + band else -1
            low = high = value
            found.append(index)
    return found


def is_busy(values: Floats) -> bool:
    """Whether the signal turns too often for the log to be a step test."""
    return len(turning_points(values)) >= MANY_TURNS


def wanders(values: Floats) -> bool:
    """Whether a signal goes to and fro by small moves, as a controller's output does."""
    path = held_through_gaps(values)
    moves = np.diff(path)
    steps = moves[np.abs(moves) > 0.3 * np.ptp(path)]
    is_smooth = moves.var() < path.var()
    return bool(is_smooth and steps @ steps < 0.1 * (moves @ moves)) and is_busy(path)


def held_through_gaps(values: Floats) -> Floats:
    """The last known value at every sample, and the first known one before that."""
    known = np.isfinite(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))
    return values[latest]


def path_of(source: Signal) -> Floats:
    """An input without its gaps, after its value before the log."""
    values = held_through_gaps(source.values)
    return np.append(values[0] if source.before is None else source.before, values)


def lagged(values: Floats, count: int, spacing: int = 1) -> Floats:
    """Columns that hold the signal 1 to `count` spacings earlier; NaN before it began."""
    padded = np.append(np.full(count * spacing, np.nan), values)
    windows = np.lib.stride_tricks.sliding_window_view(padded, count * spacing + 1)
    return windows[:, ::-spacing][:, 1:]


def reading_spacing(values: Floats) -> int:
    """The usual number of samples from one reading to the next."""
    return int(np.median(np.diff(np.flatnonzero(np.isfinite(values)))))


def white_noise_level(values: Floats) -> float:
    """The standard deviation of sample-to-sample noise, unmoved by steps and trends."""
    return float(np.median(np.abs(np.diff(values, 2))) / (0.6745 * np.sqrt(6)))


def _glitches(values: Floats) -> Flags:
    """Rare, brief readings far outside the range of an input that is a smooth measurement.

    A valve's pulse is not one: a command rests between moves, and a noisy readback of a pulse
    test has no range without it.
    """
    none: Flags = np.zeros(len(values), dtype=bool)
    path = held_through_gaps(values)
    if len(path) < 200 or np.mean(np.diff(path) != 0) < 0.5:
        return none
    usual = np.median(path[: len(path) // 21 * 21].reshape(-1, 21), axis=1)
    size = np.ptp(usual)
    wild = np.abs(path - (usual.max() + usual.min()) / 2) > 1.25 * size
    widened: Flags = np.convolve(wild, np.ones(7), "same") > 0
    is_rare = wild.mean() < 0.01 and len(runs(widened)) <= 3 + len(path) // 2000
    return widened if is_rare and size > 20 * white_noise_level(path) else none


def lead_in(measured: Floats) -> Floats:
    """The first half of the samples before the signal leaves its noise."""
    band = min(5 * white_noise_level(measured), 0.2 * np.ptp(measured))
    quiet = int(np.argmax(np.abs(measured - measured[0]) > band))
    return measured[: max(quiet // 2, 1)]


def resting_level(values: Floats) -> float:
    """The level before the first move. One noisy sample in its place would act as a step."""
    return float(values[0] + np.mean(lead_in(values) - values[0]))


def without_glitches(record: Record) -> Record:
    """With a gap, and a warning, in place of each glitch in an input."""
    inputs, warnings = [], []
    for source in record.inputs:
        wild = _glitches(source.values)
        inputs.append(replace(source, values=np.where(wild, np.nan, source.values)))
        if wild.any():
            warnings.append(
                f"{source.name} leaps far out of its range and back, first at sample "
                f"{np.argmax(wild) + 4}. That was taken for a faulty reading, and left out."
            )
    return replace(record, inputs=tuple(inputs), warnings=(*record.warnings, *warnings))
