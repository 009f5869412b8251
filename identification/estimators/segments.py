"""The stretches of a record that a single-input fit can use, scaled to unit size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from identification.arrays import Flags, Floats, runs
from identification.errors import LogError
from identification.record import Signal

FEWEST_SAMPLES = 12
_MOST_SEGMENTS = 20


class Segment:
    """A stretch over which the input is known throughout."""

    def __init__(self, rows: slice, moves: Floats, output: Floats) -> None:
        self.rows = rows
        self.moves = moves
        self.scored: Flags = np.isfinite(output)
        self.output: Floats = output[self.scored]
        self.time = np.arange(len(moves), dtype=float)
        self.fft_length: int = fft.next_fast_len(2 * len(moves), real=True)
        self._moves_spectrum = fft.rfft(moves, self.fft_length)

    def respond(self, unit_response: Floats) -> Floats:
        """The sum of the responses to every move of the input."""
        spectrum = fft.rfft(unit_response, self.fft_length) * self._moves_spectrum
        response: Floats = fft.irfft(spectrum, self.fft_length)[: len(self.moves)]
        return response

    @cached_property
    def watched(self) -> int:
        """For how many samples the output was seen after the input's first sizeable move."""
        moved = np.flatnonzero(np.abs(np.cumsum(self.moves)) > 0.1)
        return max(int(np.flatnonzero(self.scored)[-1] - moved[0]), 0) if len(moved) else 0


@dataclass(frozen=True, eq=False)
class Experiment:
    """One input and one output. The input is in units of its range, the output of its spread."""

    segments: tuple[Segment, ...]
    held: bool
    input_start: float
    input_range: float
    output_mean: float
    output_spread: float
    unused_samples: int

    @property
    def watched(self) -> int:
        return max(segment.watched for segment in self.segments)

    @property
    def output(self) -> Floats:
        return np.concatenate([segment.output for segment in self.segments])

    @property
    def may_start_in_motion(self) -> bool:
        """Whether a response can be told from a transient that was already under way.

        That takes a quiet lead-in, or an input that turns back. Otherwise a free transient can
        mimic the whole response, and leave the gain and dead time to fit the noise.
        """
        path = np.cumsum(self.segments[0].moves)
        lead_in = int(np.argmax(np.abs(path) > 0.03 + 4 * min(white_noise_level(path), 0.05)))
        return self.turns_back or lead_in >= max(8, 0.08 * len(path))

    @property
    def turns_back(self) -> bool:
        """Whether the input moves a good way in both directions."""
        path = np.cumsum(self.segments[0].moves)
        trend = np.array([block.mean() for block in np.array_split(path, min(len(path), 20))])
        fall = np.max(np.maximum.accumulate(trend) - trend)
        rise = np.max(trend - np.minimum.accumulate(trend))
        return bool(min(fall, rise) > 0.3 * max(fall, rise))


def prepare(source: Signal, target: Signal) -> Experiment:
    """Cut two signals into segments, refusing data that cannot support a fit."""
    readings = target.values
    if target.interpolated is not None:
        readings = np.where(target.interpolated, np.nan, readings)
    seen = np.isfinite(readings)
    known = np.isfinite(source.values)
    stretches = [rows for rows in runs(known) if seen[rows].sum() >= FEWEST_SAMPLES]
    if not stretches:
        raise LogError(
            f"Too few rows: {np.sum(seen & known)} hold both {source.name} and {target.name}, "
            f"and a fit needs {FEWEST_SAMPLES} without a gap in {source.name}.",
            "Log for longer, or sample faster.",
        )

    def path(rows: slice) -> Floats:
        before = source.before if rows.start == 0 else None
        values = source.values[rows]
        if before is None:
            # One noisy sample as the starting level would act as a false step.
            before = values[0] + np.mean(_at_rest(values) - values[0])
        return np.append(before, values)

    stretches = [rows for rows in stretches if not _is_flat(path(rows))]
    if not stretches:
        raise LogError(
            f"The input {source.name} is flat: it never moves in the usable rows, so the log "
            "says nothing about its effect.",
            "Choose a log or a window that holds a move. If the step came just before the "
            "first row, give the earlier value with --input-before.",
        )
    longest = sorted(stretches, key=lambda rows: rows.start - rows.stop)[:_MOST_SEGMENTS]
    stretches = sorted(longest, key=lambda rows: rows.start)
    outputs = [readings[rows][seen[rows]] for rows in stretches]
    if all(_is_flat(output) for output in outputs):
        raise LogError(
            f"The output {target.name} is flat: it never changes.",
            "Check the column and the sensor, or make a larger move.",
        )
    used = np.concatenate(outputs)
    mean = float(used.mean())
    spread = float(np.concatenate([output - output.mean() for output in outputs]).std())
    size = max(float(np.ptp(path(rows))) for rows in stretches)
    segments = tuple(
        Segment(rows, np.diff(path(rows)) / size, (readings[rows] - mean) / spread)
        for rows in stretches
    )
    start = float(path(stretches[0])[0])
    experiment = Experiment(
        segments, source.held, start, size, mean, spread, int(np.sum(seen & known)) - len(used)
    )
    if experiment.watched < FEWEST_SAMPLES // 2:
        raise LogError(
            f"Too few rows: {target.name} is seen for only {experiment.watched} samples after "
            f"{source.name} first moves.",
            "Keep logging until the output has settled.",
        )
    return experiment


def white_noise_level(values: Floats) -> float:
    """The standard deviation of sample-to-sample noise, unmoved by steps and trends."""
    return float(np.median(np.abs(np.diff(values, 2))) / (0.6745 * np.sqrt(6)))


def resting_error(source: Signal) -> float:
    """The standard error of a noisy input's level before it moves, as a share of its range."""
    values = source.values[np.isfinite(source.values)]
    noise, size = white_noise_level(values), np.ptp(values)
    if source.before is not None or not 0 < noise < 0.1 * size:
        return 0.0  # known, clean, or moving so fast that the moves pass for noise
    return float(noise / np.sqrt(len(_at_rest(values))) / size)


def _at_rest(measured: Floats) -> Floats:
    """The first half of the samples before the signal leaves its noise."""
    band = min(5 * white_noise_level(measured), 0.2 * np.ptp(measured))
    quiet = int(np.argmax(np.abs(measured - measured[0]) > band))
    return measured[: max(quiet // 2, 1)]


def _is_flat(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-13 * np.abs(values).max())
