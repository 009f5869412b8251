"""Processes together with what a test showed of them: error bars, operating point and fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from identification.arrays import Floats, Interval
from identification.errors import ModelError
from identification.files import PathLike
from identification.models.channel import Channel
from identification.models.grade import Grade
from identification.models.matrix_text import MATRIX_SUFFIXES, is_matrix, parse_matrix, processes_of
from identification.models.model_file import BY_SIGNAL, MODEL_FILE, channel_content, model_fields
from identification.models.process import Process
from identification.record import Record, Source
from identification.results import Result, plain, with_warnings

_FILE_SUFFIXES = (".json", *MATRIX_SUFFIXES)


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The data of a fit, and each output as the model gives it from the inputs alone.

    `trial` is the same from the model as it was fitted without the rows from `held_out` on.
    """

    record: Record
    outputs: Mapping[str, Floats]
    held_out: int | None = None
    trial: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Model(Result):
    """What is known of a plant. The mappings are keyed by signal name.

    Attributes
    ----------
    fit
        100 (1 - |y - y_model| / |y - mean y|) in a free run. `fit_on` says on which data:
        "estimation", or "held-out" for rows that the estimate had not seen. With "closed-loop",
        the model ran under today's controller, from the setpoint alone.
    grade
        The verdict on a fitted model.
    operating_point
        The steady values from which the channels' deviations are counted.
    ramp
        The slope of each integrating output while the inputs are at the operating point.
    measured_inputs
        The inputs that move in straight lines between samples, rather than being held.
    noise
        Standard deviation of each output's sample-to-sample noise.
    test_move
        The range that each input covered in the test.
    free_run
        Kept for plots; it is not saved.
    output_limits
        The ends of its transmitter's range at which an output was clipped; infinite if it was not.
    """

    channels: tuple[Channel, ...]
    kind: str = "given"
    fit: Mapping[str, float] = field(default_factory=dict)
    fit_on: str | None = None
    grade: Grade | None = None
    operating_point: Mapping[str, float] = field(default_factory=dict)
    ramp: Mapping[str, float] = field(default_factory=dict)
    measured_inputs: tuple[str, ...] = ()
    noise: Mapping[str, float] = field(default_factory=dict)
    test_move: Mapping[str, float] = field(default_factory=dict)
    sample_time: float | None = None
    source: Source | None = None
    warnings: tuple[str, ...] = ()
    free_run: FreeRun | None = field(default=None, repr=False, compare=False)
    output_limits: Mapping[str, Interval] = field(default_factory=dict)

    def __repr__(self) -> str:
        size = f"{', '.join(self.inputs)} to {', '.join(self.outputs)}"
        what = self.channels[0]._formula if len(self.channels) == 1 else size
        return f"Model({what}; {self.grade.level})" if self.grade else f"Model({what})"

    def __str__(self) -> str:
        """The grade and fit, each channel with its intervals, and the warnings."""
        lines = list(map(str, self.channels))
        if self.grade:
            fits = ", ".join(f"{name} {fit:.1f} %" for name, fit in self.fit.items())
            lines.insert(0, f"{self.grade.level.capitalize()}. Fit on {self.fit_on} data: {fits}")
        return with_warnings(lines, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """As `identify --json` prints it. `today` is that of the only loop that shows one."""
        seen = [channel.today for channel in self.channels if channel.today]
        channels = [
            c.to_dict() | {"valve": plain(c.valve), "today": plain(c.today)} for c in self.channels
        ]
        today = plain(seen[0]) if len(seen) == 1 else None
        return super().to_dict() | {"channels": channels, "today": today}

    @staticmethod
    def of(model: "ModelLike") -> "Model":
        """A model as it is; or a process, its text or a matrix, as a model without error bars.

        A matrix is text such as `[a, b; c, d]`, or rows of numbers, texts or processes. Its rows
        are the outputs y1.., and its columns the inputs u1...
        """
        if isinstance(model, Model):
            return model
        if isinstance(model, Process):
            processes = [model]
        elif isinstance(model, str | Path) and Path(model).suffix.lower() in _FILE_SUFFIXES:
            raise ModelError(f"{model} is the name of a file.", "Open it with Model.load.")
        elif isinstance(model, str):
            processes = parse_matrix(model) if is_matrix(model) else [Process.parse(model)]
        elif _is_row(model) and all(map(_is_row, model)):
            processes = processes_of([list(row) for row in model])
        elif isinstance(model, Record) or callable(getattr(model, "record", None)):
            raise ModelError(
                f"A {type(model).__name__} is not a model.",
                "Fit one first, with identify(log.record(inputs, outputs)); or check the order of "
                "the arguments.",
            )
        else:
            raise ModelError(
                f"A {type(model).__name__} is not a model.",
                "Give a Model, a Process, typed text or a list of rows; see Model.load and "
                "Process.from_control.",
            )
        return Model(tuple(map(Channel, processes)))

    @staticmethod
    def load(path: PathLike) -> "Model":
        """Open a model file, or a matrix in a .csv, .tsv or .txt file."""
        from identification.models.matrix_file import read_matrix

        if matrix := read_matrix(Path(path)):
            processes, warnings = matrix
            return Model(tuple(map(Channel, processes)), warnings=tuple(warnings))
        fields, itself = MODEL_FILE.load(path, model_fields)
        # A model that came from no log has the file itself as its source.
        fields["source"] = fields["source"] or itself
        return Model(**fields)

    def save(self, path: PathLike) -> None:
        """Write a model file, whole or not at all."""
        MODEL_FILE.save(model_content(self), path)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.process.input for channel in self.channels))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.process.output for channel in self.channels))

    @property
    def gains(self) -> Floats:
        """The gain matrix, by (output, input). An integrating channel gives its slope."""
        gains = np.zeros((len(self.outputs), len(self.inputs)))
        for channel in self.channels:
            process = channel.process
            place = self.outputs.index(process.output), self.inputs.index(process.input)
            gains[place] = process.gain
        return gains

    def pick(self, input: str | None = None, output: str | None = None) -> "Model":
        """The model of one loop, with its own grade. Name only what there is a choice of."""
        found = [
            channel
            for channel in self.channels
            if input in (None, channel.process.input) and output in (None, channel.process.output)
        ]
        if len(found) != 1:
            wanted = f"from {input or 'any input'} to {output or 'any output'}"
            raise ModelError(
                f"The model has {len(found) or 'no'} channels {wanted}, and one is needed.",
                f"Choose an input (-u) from {', '.join(self.inputs)}, and an output (-y) from "
                f"{', '.join(self.outputs)}.",
            )
        if len(self.channels) == 1:
            return self
        (channel,) = found
        source, target = channel.process.input, channel.process.output
        by_signal: dict[str, Any] = {
            key: {name: v for name, v in getattr(self, key).items() if name in (source, target)}
            for key in (*BY_SIGNAL, "output_limits")
        }
        of_channels = {warning for each in self.channels for warning in each.warnings}
        shared = [warning for warning in self.warnings if warning not in of_channels]
        return replace(
            self,
            warnings=tuple(dict.fromkeys([*channel.warnings, *shared])),
            channels=(channel,),
            kind=channel.kind,
            grade=self.grade and self.grade.of(target, source),
            measured_inputs=tuple(name for name in self.measured_inputs if name == source),
            **by_signal,
        )

    def to_control(self, pade_order: int = 6) -> Any:
        """The processes as one python-control `StateSpace`, with Padé approximants for delays."""
        from identification.models.exchange import to_control

        paths = [channel.process for channel in self.channels]
        return to_control(paths, [p.input for p in paths], [p.output for p in paths], pade_order)

    @property
    def channel(self) -> Channel:
        """The only channel, for work on a single loop."""
        return self.pick().channels[0]

    @property
    def process(self) -> Process:
        """The process of the only channel."""
        return self.channel.process


ModelLike: TypeAlias = Model | Process | str | Sequence[Sequence[Process | str | float]] | Floats


def _is_row(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def model_content(model: Model) -> dict[str, Any]:
    """A model as it is saved. Derived figures stay out, so that no edit can contradict them."""
    grade = model.grade and {"checks": plain(model.grade.checks)}
    return Result.to_dict(model) | {
        "channels": list(map(channel_content, model.channels)),
        "grade": grade,
    }


def relabelled(model: Model, **labels: Any) -> Model:
    """The model with other names or units on every process and plant."""
    channels = []
    for channel in model.channels:
        process, *plants = (replace(p, **labels) for p in (channel.process, *channel.plants))
        channels.append(replace(channel, process=process, plants=tuple(plants)))
    return replace(model, channels=tuple(channels))


def units_of(model: Model) -> dict[str, str]:
    """The unit of each input and output, by name."""
    units = {c.process.input: c.process.input_unit for c in model.channels}
    return units | {c.process.output: c.process.output_unit for c in model.channels}
