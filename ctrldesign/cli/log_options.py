"""The flags that say how to read a log, shared by every command that takes one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from identification.logs.log import Log
    from identification.record import Record

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. Each field is a flag of the command line."""

    time: Annotated[str | None, typer.Option("--time", metavar="COL")] = None
    sample_time: Annotated[float | None, typer.Option("--sample-time", metavar="T")] = None
    input_before: Annotated[list[str] | None, typer.Option("--input-before")] = None

    def read(self, path: Path) -> "Log":
        """The log at `path`."""
        from identification.logs.reading import read_log

        return read_log(path, time=self.time, sample_time=self.sample_time)

    def record(self, path: Path, inputs: Sequence[str], outputs: Sequence[str]) -> "Record":
        """The chosen columns of the log at `path`, on one time grid."""
        pairs = (entry.rpartition("=") for entry in self.input_before or ())
        before = {name or inputs[0]: float(value) for name, _, value in pairs}
        return self.read(path).record(inputs, outputs, before=before)


def with_log_options(command: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Replace a command's parameter `log_options` by the flags of `LogOptions`."""
    flags = [
        inspect.Parameter(
            field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type
        )
        for field in dataclasses.fields(LogOptions)
    ]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> Outcome:
        options = LogOptions(**{flag.name: arguments.pop(flag.name) for flag in flags})
        return command(**arguments, log_options=options)

    signature = inspect.signature(command)
    own = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in signature.parameters.values()
        if parameter.name != "log_options"
    ]
    with_flags.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in own + flags}
    return with_flags
