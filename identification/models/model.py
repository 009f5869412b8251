"""Processes together with what a test showed of them: error bars, operating point and fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from identification.arrays import Floats
from identification.errors import ModelError
from identification.files import PathLike
from identification.models.process import Process
from identification.record import Record, Source
from identification.results import Result, plain

Interval: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Intervals(Result):
    """95 % intervals. An end that the data does not bound is infinite.

    `lag` is the sum of the time constants, or their common value if the process oscillates.
    `damping` is z in tau^2 s^2 + 2 z tau s + 1, and `lead` is b in a numerator b s + 1.
    """

    gain: Interval
    dead_time: Interval
    time_constants: tuple[Interval, ...] = ()
    lag: Interval | None = None
    damping: Interval | None = None
    lead: Interval | None = None


@dataclass(frozen=True)
class Channel(Result):
    """The path from one input to one output. A typed process has no intervals."""

    process: Process
    interval95: Intervals | None = None

    @property
    def gain_is_known(self) -> bool:
        """False if the test left the gain's size or sign open."""
        if self.interval95 is None:
            return True
        low, high = self.interval95.gain
        return 0 < low <= high < math.inf or -math.inf < low <= high < 0

    @property
    def damping(self) -> float | None:
        """z in tau^2 s^2 + 2 z tau s + 1, for a stable process of second order."""
        if len(self.process.denominator) != 3 or not self.process.is_stable:
            return None
        square, linear, _ = self.process.denominator
        return linear / (2 * math.sqrt(square))

    @property
    def lag(self) -> float:
        """The sum of the time constants, or their common value if `damping` is below 1."""
        lags = self.process.time_constants
        return lags[0] if self.damping is not None and self.damping < 1 else float(sum(lags))

    @property
    def lead(self) -> float | None:
        """b in a numerator gain (b s + 1); negative for an inverse response."""
        numerator = self.process.numerator
        return numerator[0] / numerator[1] if len(numerator) == 2 and numerator[1] else None

    def to_dict(self) -> dict[str, Any]:
        process = self.process
        return process.to_dict() | {
            "text": str(process),
            "gain": process.gain,
            "gain_known": self.gain_is_known,
            "integrating": process.integrators > 0,
            "time_constants": list(process.time_constants),
            "dead_time": process.delay,
            "damping": self.damping,
            "lead": self.lead,
            "interval95": plain(self.interval95),
        }


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The data of a fit, and each output as the model gives it from the inputs alone."""

    record: Record
    outputs: Mapping[str, Floats]


@dataclass(frozen=True)
class Model(Result):
    """What is known of a plant. The mappings are keyed by signal name.

    Attributes
    ----------
    fit
        100 (1 - |y - y_model| / |y - mean y|) in a free run; `fit_on` says on which data.
    operating_point
        The steady values from which the channels' deviations are counted.
    noise
        Standard deviation of each output's sample-to-sample noise.
    test_move
        The range that each input covered in the test.
    free_run
        Kept for plots; it is not saved.
    """

    channels: tuple[Channel, ...]
    kind: str = "given"
    fit: Mapping[str, float] = field(default_factory=dict)
    fit_on: str | None = None
    operating_point: Mapping[str, float] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    test_move: Mapping[str, float] = field(default_factory=dict)
    sample_time: float | None = None
    source: Source | None = None
    warnings: tuple[str, ...] = ()
    free_run: FreeRun | None = field(default=None, repr=False, compare=False)

    @staticmethod
    def of(model: "ModelLike") -> "Model":
        """A model as it is, or a process or its typed text as a model without error bars."""
        if isinstance(model, Model):
            return model
        if not isinstance(model, Process | str):
            raise ModelError(
                f"A {type(model).__name__} is not a model.",
                "Give a Model, a Process or typed text; see Model.load and Process.from_control.",
            )
        return Model((Channel(Process.parse(model) if isinstance(model, str) else model),))

    @staticmethod
    def load(path: PathLike) -> "Model":
        """Open a model file."""
        from identification.models.model_file import load_model

        return load_model(path)

    def save(self, path: PathLike) -> None:
        """Write a model file, whole or not at all."""
        from identification.models.model_file import save_model

        save_model(self, path)

    @property
    def channel(self) -> Channel:
        """The only channel, for work on a single loop."""
        if len(self.channels) != 1:
            paths = ", ".join(f"{c.process.input} to {c.process.output}" for c in self.channels)
            raise ModelError(
                f"The model has {len(self.channels)} channels ({paths}), and one is needed.",
                "Identify and save the one input and output of this loop.",
            )
        return self.channels[0]

    @property
    def process(self) -> Process:
        """The process of the only channel."""
        return self.channel.process


ModelLike: TypeAlias = Model | Process | str


def relabelled(model: Model, **labels: Any) -> Model:
    """A model of one channel, with other names or units on its process."""
    channel = replace(model.channel, process=replace(model.process, **labels))
    return replace(model, channels=(channel,))
