"""One output of a record as a fit sees it: unbroken segments, at unit size, timed in samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from identification.arrays import Flags, Floats, runs
from identification.errors import LogError
from identification.estimators.noise import QUIETEST, CosineBasis
from identification.logs.health import compression
from identification.models.valve import stem_positions
from identification.moves import MANY_TURNS, reading_spacing, resting_level, turning_points
from identification.record import Record, Signal

FEWEST_SAMPLES = 12
_MOST_SEGMENTS, _FEWEST_STORED = 20, 10
_MOST_KNOTS, _EVEN_PIECES, _CLOSEST_KNOTS = 22, 6, 0.035
_LONG_HOLE, _LONG_BLOCK = 8, 2000


class Input:
    """An input, from 0 at its lowest to 1 at its highest.

    Attributes
    ----------
    paths
        For each segment, its value beforehand and then at every sample.
    cleaner
        Versions of it with less noise, or a sample earlier, which the fit may prefer.
    """

    def __init__(self, signal: Signal, segments: Sequence[slice], like: "Input | None" = None):
        self.signal = signal
        paths = [_path(signal, rows) for rows in segments]
        self.low: float = like.low if like else min(float(path.min()) for path in paths)
        self.span: float = like.span if like else max(float(p.max()) for p in paths) - self.low
        self.paths = [(path - self.low) / (self.span or 1.0) for path in paths]
        self.cleaner: list[Input] = []
        self.is_early = False
        self.stem = lru_cache(maxsize=8)(self._stem)

    def _stem(
        self, segment: int, lateness: tuple[int, ...], band: float, slip: float, offset: float
    ) -> Floats:
        """`slip` is a share of the band, and `offset` of the way from OP to where it slips."""
        path = self.paths[segment]
        if lateness:
            path = path.copy()
            for (place, row), late in zip(self.moves, lateness, strict=True):
                if place == segment:
                    first, last = sorted((max(row + 1 - late, 1), row + 1))
                    path[first:last] += np.sign(late) * np.diff(self.paths[place][row : row + 2])
        return stem_positions(path, band, slip * band, offset * band * (1 + slip) / 2)

    @cached_property
    def moves(self) -> list[tuple[int, int]]:
        """The segment and the sample of each change."""
        changes = (np.flatnonzero(np.diff(path)).tolist() for path in self.paths)
        return [(segment, row) for segment, rows in enumerate(changes) for row in rows]

    @cached_property
    def turns(self) -> int:
        return sum(len(turning_points(path)) for path in self.paths)

    @property
    def is_busy(self) -> bool:
        """Whether it turns too often for this to be a step test."""
        return self.turns >= MANY_TURNS

    @property
    def is_switched(self) -> bool:
        """Between two levels over and over, where any fault of a valve is only another gain."""
        return len(self.knots) == 2 and self.is_busy

    @cached_property
    def steps(self) -> bool:
        """Whether it rests between moves, as it does under an operator's hand."""
        moving = np.concatenate([np.diff(path) != 0 for path in self.paths])
        return self.signal.held and bool(moving.mean() < 0.25)

    @cached_property
    def hold(self) -> float:
        """The usual time between its moves; or between its turns, if it never rests."""
        gaps = []
        for path in self.paths:
            moves = np.flatnonzero(np.diff(path)) if self.steps else turning_points(path)
            gaps += np.diff(moves, append=len(path)).tolist()
        return float(np.median(gaps or [len(self.paths[0])]))

    @cached_property
    def watched(self) -> int:
        """For how many samples the output was seen after its first sizeable move."""
        moved = [np.abs(path - path[0]) > 0.1 * np.ptp(path) for path in self.paths]
        return max(len(each) - 1 - int(np.argmax(each)) if each.any() else 0 for each in moved)

    @cached_property
    def knots(self) -> tuple[float, ...]:
        """Where a curve may bend: at the levels that were held, or else evenly."""
        values = np.concatenate(self.paths)
        levels = np.unique(values[1:-1][(np.diff(values[1:]) == 0) & (np.diff(values[:-1]) == 0)])
        knots = [0.0]
        for level in levels.tolist():
            if knots[-1] + _CLOSEST_KNOTS < level < 1 - _CLOSEST_KNOTS:
                knots.append(level)
        if not self.steps and np.mean(np.abs(values - 0.5) < 0.25) < 0.02:
            return (0.0, 1.0)  # two levels, read with noise
        if len(knots) >= _MOST_KNOTS or not self.steps:
            knots = np.linspace(0, 1, _EVEN_PIECES, endpoint=False).tolist()
        return (*knots, 1.0)


@dataclass(frozen=True, eq=False)
class Experiment:
    """The segments of a record, end to end. The output is in units of its spread about its mean.

    Attributes
    ----------
    segments
        The record's rows over which every input is known.
    output
        NaN where there is no reading, or where it is left out.
    floor
        The least variance that the noise has at any frequency.
    white
        Take the disturbance for white noise, which makes the fit one of the free run.
    """

    record: Record
    segments: tuple[slice, ...]
    inputs: tuple[Input, ...]
    output: Floats
    mean: float
    spread: float
    floor: float
    white: bool = False

    @staticmethod
    def of(record: Record) -> "Experiment":
        """Of a record with one output. Refuses data that supports no fit."""
        (target,) = record.outputs
        segments = _segments(record.inputs, target)
        inputs = tuple(Input(source, segments) for source in record.inputs)
        pieces = [target.readings[rows] for rows in segments]
        if all(_is_flat(piece[np.isfinite(piece)]) for piece in pieces):
            raise LogError(
                f"The output {target.name} is flat: it never changes.",
                "Check that input and output are not swapped, and that the sensor works. Else make "
                "a larger move.",
            )
        for source in inputs:
            if source.watched < FEWEST_SAMPLES // 2:
                raise LogError(
                    f"Too few rows: {target.name} is seen for only {source.watched} samples after "
                    f"{source.signal.name} first moves.",
                    "Log for longer after the move.",
                )
        output = np.concatenate(pieces)
        mean = float(np.nanmean(output))
        spread = float(np.nanstd(np.concatenate([piece - np.nanmean(piece) for piece in pieces])))
        floor = max(_storage_noise(output) / spread**2, QUIETEST**2)
        return Experiment(record, segments, inputs, (output - mean) / spread, mean, spread, floor)

    def without(self, left_out: Flags) -> "Experiment":
        return replace(self, output=np.where(left_out, np.nan, self.output))

    def on_record(self, values: Floats) -> Floats:
        """Values of the segments' samples at the record's rows, with NaN at the others."""
        found = np.full(len(self.record.time), np.nan)
        found[self.record_rows] = values
        return found

    @cached_property
    def record_rows(self) -> np.typing.NDArray[np.intp]:
        return np.concatenate([np.arange(rows.start, rows.stop) for rows in self.segments])

    @cached_property
    def places(self) -> list[slice]:
        """Where each segment lies in `output`."""
        ends = np.cumsum([0, *(rows.stop - rows.start for rows in self.segments)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def length(self) -> int:
        """Of the longest segment."""
        return int(max(rows.stop - rows.start for rows in self.places))

    @cached_property
    def spacing(self) -> int:
        return reading_spacing(self.output)

    @cached_property
    def _blocks(self) -> list[np.typing.NDArray[np.intp]]:
        """The scored samples, cut where the disturbance has had time to forget its past."""
        scored = np.flatnonzero(np.isfinite(self.output))
        holes = np.diff(scored)
        longest = np.argsort(-holes)[:_MOST_SEGMENTS]
        cuts = 1 + longest[holes[longest] > _LONG_HOLE * self.spacing]
        starts = np.searchsorted(scored, [rows.start for rows in self.places])
        blocks = [block for block in np.split(scored, np.union1d(cuts, starts)) if len(block)]
        # The transform of an awkward length takes ten times as long.
        return [b[: fft.prev_fast_len(len(b))] if len(b) > _LONG_BLOCK else b for b in blocks]

    @cached_property
    def scored(self) -> np.typing.NDArray[np.intp]:
        return np.concatenate(self._blocks)

    @cached_property
    def basis(self) -> CosineBasis:
        return CosineBasis([len(block) for block in self._blocks])

    def transformed(self, values: Floats) -> Floats:
        """The cosine coefficients of the scored samples, along the last axis."""
        is_whole = len(self.scored) == len(self.output)
        return self.basis.forward(values if is_whole else values.take(self.scored, axis=-1))

    @cached_property
    def steps(self) -> Floats:
        """The samples at which a setpoint or an input was stepped."""
        setpoints = [each.values[self.record_rows] for each in self.record.setpoints]
        inputs = [each.values[self.record_rows] for each in self.record.inputs]
        moves = [
            np.abs(np.nan_to_num(np.diff(each, prepend=each[0]))) for each in setpoints + inputs
        ]
        large = [each > 0.1 * each.max() for each in moves]
        rare = [each for each in large if each.mean() < 0.03]
        return np.flatnonzero(np.any(rare, axis=0) if rare else []).astype(float)

    @cached_property
    def target(self) -> Floats:
        return self.transformed(self.output)


def _segments(sources: Sequence[Signal], target: Signal) -> tuple[slice, ...]:
    seen = np.isfinite(target.readings)
    known = np.all([np.isfinite(source.values) for source in sources], axis=0)
    names = ", ".join(source.name for source in sources)
    stretches = [rows for rows in runs(known) if seen[rows].sum() >= FEWEST_SAMPLES]
    if not stretches:
        raise LogError(
            f"Too few rows: {np.sum(seen & known)} hold both {names} and {target.name}, "
            f"and a fit needs {FEWEST_SAMPLES} without a gap in {names}.",
            "Log for longer, or sample faster.",
        )
    moving = [rows for rows in stretches if not all(_is_flat(_path(u, rows)) for u in sources)]
    longest = sorted(moving, key=lambda rows: rows.start - rows.stop)[:_MOST_SEGMENTS]
    for source in sources:
        if all(_is_flat(_path(source, rows)) for rows in longest):
            raise LogError(
                f"The input {source.name} is flat: it never moves in the usable rows, so the log "
                "says nothing about its effect.",
                "Choose a log or a window that holds a move. If the step came just before the "
                "first row, give the earlier value with --input-before (`before` in Python).",
            )
    return tuple(sorted(longest, key=lambda rows: rows.start))


def _storage_noise(values: Floats) -> float:
    """The spectral level of the error that rounding or a historian's compression makes.

    A stored reading is held, or joined to the next by a line, so its error counts once and not in
    every row. The least change that was stored shows how large that error is.
    """
    values = values[np.isfinite(values)]
    changes, redrawn = np.abs(np.diff(values)), compression(values)
    if redrawn and redrawn.foresight:
        bend = np.quantile(np.abs(np.diff(values, 2)), 1 - 0.75 / redrawn.spacing)
        return float(min(bend * redrawn.spacing / 2, 0.1 * values.std()) ** 2 / 3 * redrawn.spacing)
    step = resolution(values)
    return step and float(step**2 / 12 * len(changes) / np.count_nonzero(changes))


def resolution(values: Floats) -> float:
    """The step in which a reading moves; 0 if it hardly ever repeats itself."""
    values = values[np.isfinite(values)]
    changes = np.abs(np.diff(values))
    stored = changes[changes > 0]
    if not _FEWEST_STORED < len(stored) < 0.85 * len(changes):
        return 0.0
    # Resampling splits changes in two, but leaves the levels at which the reading rests.
    gap = np.diff(np.unique(values[1:][changes == 0]), append=np.inf).min()
    sizes, counts = np.unique((stored / stored.max()).round(9) * stored.max(), return_counts=True)
    usual = [*sizes[counts > len(stored) / 4][:1], gap if gap < 2.2 * stored.mean() else 0.0]
    return float(max([np.quantile(stored, 0.1), *usual]))


def _path(source: Signal, rows: slice) -> Floats:
    before = source.before if rows.start == 0 else None
    values = source.values[rows]
    return np.append(resting_level(values) if before is None else before, values)


def _is_flat(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-13 * np.abs(values).max())
