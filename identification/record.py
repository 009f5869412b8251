"""The one data object that every estimator takes: chosen signals on an even time grid."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from identification.arrays import Flags, Floats
from identification.errors import LogError
from identification.results import Result, number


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
    `automatic` marks the samples at which it was, where the log has a mode.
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
