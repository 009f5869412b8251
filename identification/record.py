"""The one data object that every estimator takes: chosen signals on an even time grid."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from identification.arrays import Flags, Floats
from identification.errors import LogError
from identification.logs.grid import Grid
from identification.logs.names import SECONDS_IN, folded, listed
from identification.results import Result, number

_GAP_ROWS = 3
_MOST_RESAMPLED_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Signal:
    """One tag on an even time grid.

    Attributes
    ----------
    values
        NaN wherever the value is not known or not to be trusted.
    held
        True if the value stays constant until the next sample, as a valve command does. False if
        it moves in a straight line between samples, as a measurement is taken to.
    before
        The steady value before the first sample, where that is known.
    interpolated
        The samples that lie between readings. A fit does not score them.
    blur
        The samples between the real values of a slowly logged input, or of a measurement that was
        redrawn in straight lines. A fitted dead time may be too short by that much.
    """

    name: str
    values: Floats = field(repr=False)
    unit: str = ""
    held: bool = True
    before: float | None = None
    interpolated: Flags | None = field(default=None, repr=False)
    blur: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=float)
        if values.ndim != 1:
            raise LogError(
                f"{self.name} has shape {values.shape}.", "Give one value for each sample."
            )
        if self.before is not None and not math.isfinite(self.before):
            raise LogError(
                f"The value of {self.name} before the log is {self.before}.", "Give a number."
            )
        object.__setattr__(self, "values", np.where(np.isfinite(values), values, np.nan))

    @property
    def readings(self) -> Floats:
        """The values, with NaN at the samples that lie between readings."""
        if self.interpolated is None:
            return self.values
        return np.where(self.interpolated, np.nan, self.values)

    def head(self, rows: int) -> "Signal":
        """The first samples."""
        between = None if self.interpolated is None else self.interpolated[:rows]
        return replace(self, values=self.values[:rows], interpolated=between)


@dataclass(frozen=True)
class Source(Result):
    """Where data came from: the file's name, without its folder, and its SHA-256 checksum."""

    name: str
    sha256: str


@dataclass(frozen=True, eq=False)
class Record:
    """Inputs and outputs sampled together, with sample k at time `start + k * sample_time`.

    A NaN in an output leaves that sample out of a fit. A NaN in an input ends a segment: the
    state of the plant is unknown when the next one begins. `time_unit` is empty when unknown.
    `setpoints` are those of the controllers that were moving the inputs, if the loop was closed.
    `automatic` marks the samples at which it was, where the log has a mode. `joins` are the
    samples at which another log begins.
    """

    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    sample_time: float
    time_unit: str = ""
    start: float = 0.0
    source: Source | None = None
    warnings: tuple[str, ...] = ()
    setpoints: tuple[Signal, ...] = ()
    automatic: Flags | None = field(default=None, repr=False)
    joins: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for role in ("inputs", "outputs", "setpoints"):
            given = getattr(self, role)
            object.__setattr__(self, role, (given,) if isinstance(given, Signal) else tuple(given))
            if not all(isinstance(signal, Signal) for signal in getattr(self, role)):
                raise LogError(
                    f"The {role} of a record must be a list of Signal.",
                    'Wrap each array, as in [Signal("Valve", values)]; or give read_log a mapping '
                    "of arrays.",
                )
        if not (math.isfinite(self.sample_time) and self.sample_time > 0):
            raise LogError(f"The sample time is {self.sample_time}.", "Give a positive time.")
        signals = self.inputs + self.outputs + self.setpoints
        lengths = {signal.name: len(signal.values) for signal in signals}
        if len(lengths) < len(signals):
            raise LogError("Two signals have the same name.", "Give each a name of its own.")
        if len(set(lengths.values())) != 1:
            raise LogError(
                f"The signals' lengths are {lengths}.", "Give signals that were sampled together."
            )
        if self.automatic is not None:
            object.__setattr__(self, "automatic", np.asarray(self.automatic, dtype=bool))
            if self.automatic.shape != signals[0].values.shape:
                raise LogError(
                    f"The mode has shape {self.automatic.shape}.", "Give a flag for each sample."
                )

    def __repr__(self) -> str:
        sources, targets, setpoints = (
            ", ".join(signal.name for signal in signals)
            for signals in (self.inputs, self.outputs, self.setpoints)
        )
        pace = (
            f"{len(self.time):,} samples, one every {number(self.sample_time, self.time_unit, 4)}"
        )
        closed = f"; setpoint {setpoints}" * bool(setpoints)
        return f"Record({sources or 'no input'} to {targets or 'no output'}{closed}; {pace})"

    def head(self, rows: int) -> "Record":
        """The first samples."""
        return replace(
            self,
            inputs=tuple(signal.head(rows) for signal in self.inputs),
            outputs=tuple(signal.head(rows) for signal in self.outputs),
            setpoints=tuple(signal.head(rows) for signal in self.setpoints),
            automatic=None if self.automatic is None else self.automatic[:rows],
            joins=tuple(row for row in self.joins if row < rows),
        )

    @property
    def time(self) -> Floats:
        """The time of every sample, in `time_unit`."""
        samples = len((self.inputs + self.outputs)[0].values)
        return self.start + self.sample_time * np.arange(samples, dtype=float)


def check_record(given: object) -> None:
    """Refuse a log, a path or an array where a record belongs."""
    if not isinstance(given, Record):
        raise LogError(
            f"This {type(given).__name__} is not a record: it does not say what the inputs are.",
            "Give read_log(source).record(inputs, outputs).",
        )


def joined(records: Sequence[Record]) -> Record:
    """Several logs of one plant, end to end, with a short gap before each later one.

    They are put on the finest of their grids. A later log whose inputs have a `before` begins
    with one sample of it. A log that lacks the others' setpoint is taken to be in manual.
    """
    if not records:
        raise LogError("No record was given.", "Give at least one.")
    for record in records:
        check_record(record)
    first = records[0]
    if len(records) == 1:
        return first
    names = [each.source.name if each.source else f"log {k}" for k, each in enumerate(records, 1)]
    records = [first, *(_spelled_as(first, each) for each in records[1:])]
    _check_alike(records, names)
    unit = next((each.time_unit for each in records if each.time_unit), "")
    steps = [_step_in(unit, each, name, records) for each, name in zip(records, names, strict=True)]
    counts = [len(each.time) for each in records]
    step = max(min(steps), float(np.dot(steps, counts)) / max(sum(counts), _MOST_RESAMPLED_ROWS))
    models = {each.name: each for record in records[::-1] for each in _signals(record)}
    pieces: dict[str, list[Signal]] = {name: [] for name in models}
    modes: list[Flags] = []
    joins, warnings = [], []
    for record, name, old, count in zip(records, names, steps, counts, strict=True):
        grid = Grid(0.0, step, int((count - 1) * old / step + 1e-6) + 1)
        has_before = any(each.before is not None for each in record.inputs)
        gap = (_GAP_ROWS + has_before) * (record is not first)
        own = {each.name: each for each in _signals(record)}
        for key, model in models.items():
            signal = own.get(key) or replace(model, values=np.full(count, np.nan), before=None)
            piece = _resampled(signal, old, grid, signal in record.outputs, gap)
            if gap and has_before and signal in record.inputs:
                piece.values[gap - 1] = (
                    piece.values[gap] if signal.before is None else signal.before
                )
            pieces[key].append(piece)
        mode = np.full(count, bool(record.setpoints))
        mode = mode if record.automatic is None else record.automatic
        joins.append(sum(len(each) for each in modes) + gap - has_before)
        modes.append(np.pad(mode[(grid.time / old + 1e-6).astype(int)], (gap, 0)))
        warnings += [f"{name}: {warning}" for warning in record.warnings]
        if not math.isclose(old, step):
            warnings.append(f"{name} was resampled to one sample every {number(step, unit)}.")
    whole = {
        key: replace(
            parts[0],
            values=np.concatenate([part.values for part in parts]),
            unit=max(part.unit for part in parts),
            interpolated=np.concatenate([np.asarray(part.interpolated) for part in parts]),
            blur=max(part.blur for part in parts),
        )
        for key, parts in pieces.items()
    }
    inputs, outputs = (
        tuple(whole.pop(each.name) for each in role) for role in (first.inputs, first.outputs)
    )
    digests = "".join(each.source.sha256 for each in records if each.source)
    source = Source(" + ".join(names), hashlib.sha256(digests.encode()).hexdigest())
    has_mode = any(r.automatic is not None or bool(r.setpoints) != bool(whole) for r in records)
    return Record(
        inputs,
        outputs,
        step,
        unit,
        0.0,
        source if digests else None,
        tuple(warnings),
        tuple(whole.values()),
        np.concatenate(modes) if has_mode else None,
        tuple(joins[1:]),
    )


def _signals(record: Record) -> tuple[Signal, ...]:
    return record.inputs + record.outputs + record.setpoints


def _spelled_as(first: Record, record: Record) -> Record:
    """With the first log's names and units, where they differ only in case and spaces."""
    own = {each.name for each in _signals(record)}
    known = {folded(each.name): each for each in _signals(first)}

    def bare(unit: str) -> tuple[str, bool]:
        return folded(unit).replace(" ", ""), unit.startswith("M")  # MW is not mW

    def spelled(signal: Signal) -> Signal:
        like = known.get(folded(signal.name), signal)
        unit = like.unit if bare(like.unit) == bare(signal.unit) else signal.unit
        return replace(signal, name=signal.name if like.name in own else like.name, unit=unit)

    inputs, outputs, setpoints = (
        tuple(map(spelled, role)) for role in (record.inputs, record.outputs, record.setpoints)
    )
    return replace(record, inputs=inputs, outputs=outputs, setpoints=setpoints)


def _check_alike(records: Sequence[Record], names: Sequence[str]) -> None:
    units: dict[str, str] = {}
    seen: dict[bytes, str] = {}
    for record, name in zip(records, names, strict=True):
        for role in ("inputs", "outputs"):
            first, own = (sorted(s.name for s in getattr(r, role)) for r in (records[0], record))
            if first != own:
                raise LogError(
                    f"The {role} are {listed(first)} in {names[0]}, and {listed(own)} in {name}.",
                    "Give the columns the same names in every log.",
                )
        for each in _signals(record):
            if each.unit and units.setdefault(each.name, each.unit) != each.unit:
                raise LogError(
                    f"{each.name} is in {each.unit} in {name}, and in {units[each.name]} before.",
                    "Export every log in the same units, and spell them alike.",
                )
        key = b"".join(each.values.tobytes() for each in record.inputs + record.outputs)
        if key in seen:
            raise LogError(
                f"{name} repeats {seen[key]}, which would make the intervals too narrow.",
                "Give each log once.",
            )
        seen[key] = name


def _step_in(unit: str, record: Record, name: str, records: Sequence[Record]) -> float:
    """The record's sample time in `unit`. With no unit of its own, it must match another's."""
    if {unit, record.time_unit} <= SECONDS_IN.keys():
        return record.sample_time * SECONDS_IN[record.time_unit] / SECONDS_IN[unit]
    alike = [each.sample_time for each in records if each.time_unit == unit]
    if record.time_unit != unit and (record.time_unit or record.sample_time not in alike):
        raise LogError(
            f"{name} counts time in {record.time_unit or 'no stated unit'}, and another in {unit}.",
            "Give --time-unit, or put the unit in the name of its time column, as in Time (s).",
        )
    return record.sample_time


def _resampled(signal: Signal, old: float, grid: Grid, is_output: bool, gap: int) -> Signal:
    """The signal on the grid, after `gap` unknown samples."""
    time = old * np.arange(len(signal.values), dtype=float)
    carry = grid.held if signal.held and not is_output else grid.interpolated
    between = np.full(grid.count, is_output)
    read = np.rint(time[np.isfinite(signal.readings)] / grid.step).astype(int)
    between[read[read < grid.count]] = False
    return replace(
        signal,
        values=np.pad(carry(time, signal.values), (gap, 0), constant_values=np.nan),
        interpolated=np.pad(between, (gap, 0)),
        blur=signal.blur * old / grid.step,
    )
