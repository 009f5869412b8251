"""The flags that say how to read a log, shared by every command that takes one."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ctrldesign.cli.flag_groups import flag_group, option
from identification.errors import LogError

if TYPE_CHECKING:
    from identification.logs.log import Log
    from identification.record import Record


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. Each field is a flag, and all but `input_before` go to `read_log`."""

    time: Annotated[str | None, option("COL", "The column of time, or none.", "--time")] = None
    sample_time: Annotated[
        float | None,
        option("T", "The time between rows if the log has none, else resample.", "--sample-time"),
    ] = None
    start: Annotated[
        str | None, option("TIME", "Begin at this date, time of day or elapsed time.", "--from")
    ] = None
    end: Annotated[str | None, option("TIME", "End at this time.", "--to")] = None
    input_before: Annotated[
        list[str] | None,
        option("[COL=]VALUE", "An input's steady value before the log starts.", "--input-before"),
    ] = None
    time_unit: Annotated[
        str | None, option("UNIT", "Of times that are numbers: ms, s, min, h or d.", "--time-unit")
    ] = None
    date_order: Annotated[str | None, option("ORDER", "dmy, mdy or ymd.", "--date-order")] = None
    timezone: Annotated[
        str | None, option("ZONE", "For daylight saving, such as Europe/Berlin.", "--timezone")
    ] = None
    sheet: Annotated[str | None, option("NAME", "A sheet's name or number.", "--sheet")] = None
    encoding: Annotated[str | None, option("NAME", "Such as cp1252 or gbk.", "--encoding")] = None
    separator: Annotated[
        str | None, option("CHAR", "What parts the cells; also tab or space.", "--separator")
    ] = None
    decimal: Annotated[str | None, option("MARK", 'Decimal mark: "." or ",".', "--decimal")] = None
    header_line: Annotated[
        int | None, option("N", "The line of column names; 0 for none.", "--header-line")
    ] = None
    tag_column: Annotated[
        str | None, option("COL", "In long format, the column of tag names.", "--tag-column")
    ] = None
    value_column: Annotated[
        str | None, option("COL", "In long format, the column of values.", "--value-column")
    ] = None
    missing: Annotated[
        list[float] | None, option("NUMBER", "A number that stands for no value.", "--missing")
    ] = None
    max_gap: Annotated[
        float | None, option("T", "The longest time between values that is bridged.", "--max-gap")
    ] = None
    ignore_quality: Annotated[
        bool, option(None, "Keep values that a quality column calls bad.", "--ignore-quality")
    ] = False
    keep_spikes: Annotated[bool, option(None, "Keep spikes.", "--keep-spikes")] = False
    keep_frozen: Annotated[
        bool, option(None, "Keep readings of a sensor that looks frozen.", "--keep-frozen")
    ] = False

    def read(self, path: Path) -> "Log":
        """The log at `path`."""
        from identification.logs.reading import read_log

        given = {name: value for name, value in vars(self).items() if value is not None}
        given.pop("input_before", None)
        return read_log(path, **given)

    def record(
        self,
        paths: Path | Sequence[Path],
        inputs: Sequence[str],
        outputs: Sequence[str],
        setpoints: Sequence[str] = (),
        interpolate_input: bool = False,
        mode: str | None = None,
    ) -> "Record":
        """The chosen columns of logs, end to end. Some may lack the setpoint and the mode."""
        from identification.record import joined

        paths = [paths] if isinstance(paths, Path) else paths
        before, logs, records = self.before(inputs), [], []
        for path in paths:
            with _named(path, len(paths) > 1):
                logs.append(self.read(path))

        def applies(column: str, log: "Log") -> bool:
            return log.has(column) or not any(each.has(column) for each in logs)

        for path, log in zip(paths, logs, strict=True):
            with _named(path, len(paths) > 1):
                record = log.record(
                    inputs,
                    outputs,
                    before=before,
                    setpoints=[name for name in setpoints if applies(name, log)],
                    interpolate_input=interpolate_input,
                    mode=mode if mode and applies(mode.partition("=")[0], log) else None,
                )
            lacks_mode = mode and not applies(mode.partition("=")[0], log)
            if (setpoints and not record.setpoints) or (lacks_mode and record.automatic is None):
                lacked = setpoints[0] if setpoints and not record.setpoints else "mode"
                state = "auto" if record.setpoints else "manual"
                note = f"It has no {lacked}, so the loop is taken to have been in {state}."
                record = replace(record, warnings=(*record.warnings, note))
            records.append(record)
        return joined(records)

    def before(self, inputs: Sequence[str]) -> dict[str, float]:
        """What --input-before says of each of `inputs`."""
        values = {}
        for entry in self.input_before or ():
            name, _, text = entry.rpartition("=")
            try:
                value = float(text)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise LogError(
                    f"--input-before {entry} does not give a number.",
                    "Write it as --input-before 40.5 or --input-before COL=40.5.",
                )
            if not name and len(inputs) != 1:
                raise LogError(
                    f"--input-before {entry} does not say which input it is for.",
                    "Write it as --input-before COL=VALUE, once for each input.",
                )
            values[name or inputs[0]] = value
        return values


@contextmanager
def _named(path: Path, is_one_of_several: bool) -> Iterator[None]:
    """Say which log a refusal is about."""
    try:
        yield
    except LogError as error:
        if not is_one_of_several or str(path) in error.cause:
            raise
        raise LogError(f"{path}: {error.cause}", error.remedy) from error


with_log_options = flag_group("log_options", LogOptions, "Reading the log")
