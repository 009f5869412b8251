"""From a file or a frame to a Log: the order in which the other modules do their work."""

import datetime as dt
import hashlib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from identification.arrays import Floats
from identification.errors import LogError
from identification.logs.blocks import split_blocks
from identification.logs.delimited import read_delimited
from identification.logs.frames import read_frame, read_parquet
from identification.logs.grid import JITTER, Grid, grid_through, pace_of, within
from identification.logs.log import Log, describe
from identification.logs.names import listed
from identification.logs.numbers import read_numbers
from identification.logs.options import (
    MAX_BYTES,
    MAX_EMPTY_GRID_POINTS,
    MAX_GRID_POINTS,
    Options,
    check_size,
)
from identification.logs.ordering import in_order
from identification.logs.table import Table
from identification.logs.tags import Tag, make_tags
from identification.logs.time_columns import find_timing, stamp_positions
from identification.logs.wall_clock import WallClock
from identification.record import Source


def read_log(
    source: Any,
    *,
    time: str | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    start: str | float | dt.datetime | None = None,
    end: str | float | dt.datetime | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    tag_column: str | None = None,
    value_column: str | None = None,
    missing: Sequence[float] = (),
    max_gap: float | None = None,
    ignore_quality: bool = False,
    keep_spikes: bool = False,
    keep_frozen: bool = False,
) -> Log:
    """Read a plant log as it was saved. Every option overrides what would be inferred.

    Parameters
    ----------
    source
        The path of a text table, a workbook or a Parquet file; a pandas or polars frame; a
        mapping of arrays; or an array with time down the rows.
    time
        The column of time, or "none".
    sample_time
        The time between rows if the log has no time or only counts its rows, else the step of
        the grid to resample onto.
    time_unit
        "ms", "s", "min", "h" or "d", for times that are plain numbers.
    start, end
        A window: dates, times of day, or numbers in the log's time.
    date_order
        "dmy", "mdy" or "ymd".
    timezone
        The zone of the stamps, such as "Europe/Berlin", for daylight saving.
    sheet
        A sheet's name, or its number from 1.
    encoding, separator, decimal
        Of a text file, such as "cp1252", ";" and ",".
    header_line
        The line that holds the names, from 1; 0 if there is none.
    tag_column, value_column
        Of a log in long format.
    missing
        Numbers that stand for no value.
    max_gap
        The longest time between two values that is bridged.
    ignore_quality, keep_spikes, keep_frozen
        Keep values that would be left out.

    Raises
    ------
    LogError
        If the log cannot be read, or could be read in two ways that differ.
    """
    options = Options(
        time=None if time is None else str(time),
        sample_time=sample_time,
        time_unit=time_unit,
        start=None if start is None else str(start),
        end=None if end is None else str(end),
        date_order=date_order,
        timezone=timezone,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header_line=header_line,
        tag_column=tag_column,
        value_column=value_column,
        missing=tuple(missing),
        max_gap=max_gap,
        ignore_quality=ignore_quality,
        keep_spikes=keep_spikes,
        keep_frozen=keep_frozen,
    )
    return _read(source, options)


def _read(source: Any, options: Options) -> Log:
    if not isinstance(source, str | os.PathLike):
        return _understood(read_frame(source), None, options, partial(_read, source))
    path = Path(source)
    # A pipe can be read only once.
    reread = partial(_read, path.absolute()) if os.path.isfile(path) else None
    return _understood(*_read_file(path, options), options, reread)


def _read_file(path: Path, options: Options) -> tuple[Table, Source]:
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise LogError(f"{path} is a folder or a device.", "Give the name of a file.")
        check_size(path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1) if path.is_fifo() else file.read()
    except OSError as error:
        raise LogError(
            f"{path} cannot be opened: {error.strerror}.",
            "Check its name, and that no other program holds it locked.",
        ) from error
    source = Source(path.name, hashlib.sha256(data).hexdigest())
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from identification.logs.workbook import read_workbook

        return read_workbook(data, options), source
    if options.sheet is not None:
        raise LogError(f"{path.name} is not a workbook, so it has no sheets.", "Leave out --sheet.")
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(data), source
    if markup := re.match(
        rb'(?i)(?:\xef\xbb\xbf)?\s*(?:(\[?\s*\{\s*")|<!doctype|<html|<\?xml)', data
    ):
        raise LogError(
            f"{path} holds {'JSON' if markup[1] else 'a web page or XML'}, and is not a log.",
            "Give the logged values, as CSV, text, Excel or Parquet. A saved model goes to tune, "
            "check, pair, dmc or predict.",
        )
    return read_delimited(data, options), source


def _understood(
    table: Table, source: Source | None, options: Options, reread: Callable[[Options], Log] | None
) -> Log:
    for position, column in enumerate(table.columns):
        if column.dtype.is_float():
            table.columns[position] = column.rechunk()  # which numpy can share without a copy
    stamped = stamp_positions(table)
    unstamped = [position for position in range(len(table.columns)) if position not in stamped]
    numbers = read_numbers(table, unstamped, options.decimal)
    timing = find_timing(table, stamped, numbers, options)
    table.facts.extend(timing.facts)
    table.warnings.extend(timing.warnings)
    has_time = options.sample_time is not None or bool(timing.clocks and not timing.counts_rows)
    if not has_time:
        table.warnings.append(
            "The log has no time, so times are counted in samples. Give --sample-time T for the "
            "time between rows."
        )
    blocks, uses = split_blocks(table, timing, numbers, options)
    if not blocks:
        raise LogError("The log has no values of any tag.", "Check the export, and --tag-column.")
    blocks, clock = in_order(table, blocks, timing, options)
    tags = make_tags(blocks, options.max_gap)
    first, last = _window(tags, clock, options)
    grid = _grid(table, tags, clock, first, last, options)

    in_window = np.zeros(table.height, dtype=bool)
    for block in blocks:
        in_window[block.rows[(block.time >= first) & (block.time <= last)]] = True
    if texts := [table.headings[k].name for k, use in uses.items() if use == "text"]:
        table.facts.append(f"Not read as signals: {listed(texts)}.")
    if modes := [tag.heading.name for tag in tags if tag.numbers.modes]:
        table.facts.append(f"Read as a mode, 1 in auto and 0 in manual: {listed(modes)}.")
    of_rows = dict.fromkeys(warning for tag in tags for warning in tag.warnings)
    return Log(
        rows=int(in_window.sum()),
        samples=grid.count,
        sample_time=grid.step,
        time_unit=clock.unit,
        has_time=has_time,
        columns={tag.heading.name: describe(tag, grid) for tag in tags},
        facts=tuple(table.facts),
        warnings=(*table.warnings, *of_rows),
        source=source,
        grid=grid,
        clock=clock,
        _tags=tags,
        _others=[(table.headings[position], use) for position, use in uses.items()],
        _shared_warnings=tuple(table.warnings),
        _options=options,
        _reread=reread if "quality" in uses.values() else None,
    )


def _window(tags: list[Tag], clock: WallClock, options: Options) -> tuple[float, float]:
    """The first and last instant that the user asks for, infinite where the choice is open."""
    earliest, latest = min(tag.time[0] for tag in tags), max(tag.time[-1] for tag in tags)
    first = (
        -np.inf
        if options.start is None
        else clock.moment(options.start, "--from", earliest, latest)
    )
    last = np.inf if options.end is None else clock.moment(options.end, "--to", earliest, latest)
    if first >= last or first > latest or last < earliest:
        raise LogError(
            f"The window holds no rows: the log runs from {clock.label(earliest)} to "
            f"{clock.label(latest)}.",
            "Choose --from and --to inside it, in that order.",
        )
    slack = 1e-6 * min((tag.pace.period for tag in tags if tag.pace.period), default=0.0)
    return first - slack, last + slack


def _grid(
    table: Table, tags: list[Tag], clock: WallClock, first: float, last: float, options: Options
) -> Grid:
    """The grid that keeps pace with the tag that has the most values in the window."""

    window = (first, last)
    leader = max(
        tags, key=lambda tag: int(np.sum(tag.numbers.faults[within(tag.time, window)] == 0))
    )
    time = leader.known()[0] if leader.sparse else leader.time
    time = time[within(time, window)]
    pace = leader.pace if len(time) == len(leader.time) else pace_of(time)
    if not pace.period:
        raise LogError(
            "The log has values at fewer than two instants.",
            "Export a longer period, widen --from and --to, or give --time another column.",
        )
    # The first value of a tag that is stored on change may be much older than the export.
    begins = min(tag.time[min(int(tag.on_change), len(tag.time) - 1)] for tag in tags)
    begins, ends = max(first, min(begins, time[0])), min(last, max(tag.time[-1] for tag in tags))
    step = options.sample_time or pace.period
    limit = min(MAX_GRID_POINTS, max(MAX_EMPTY_GRID_POINTS, 100 * len(time)))
    if not (ends - begins) / step < limit:
        widest = int(np.argmax(np.diff(time)))
        row = leader.rows[np.searchsorted(leader.time, time[widest + 1])]
        raise LogError(
            f"From {clock.label(begins)} to {clock.label(ends)} in steps of {clock.duration(step)} "
            f"passes the limit of {limit:,} samples for this log. Its longest step is from "
            f"{clock.label(time[widest])} to {clock.label(time[widest + 1])}, "
            f"on {table.place(row)}.",
            "Mend that time if it is wrong, choose a window with --from and --to, or give a longer "
            "--sample-time.",
        )
    is_whole = np.isinf(first) and np.isinf(last) and step <= pace.period
    grid = grid_through(time, step, begins, ends, 0.4 if is_whole else JITTER)
    if grid.count < 2:
        raise LogError(
            f"The sample time of {clock.duration(step)} is longer than the log.",
            "Give a shorter --sample-time, in the log's own unit of time.",
        )
    table.warnings.extend(_resampling_warnings(time, pace.period, grid, clock))
    return replace(grid, window=window)


def _resampling_warnings(time: Floats, period: float, grid: Grid, clock: WallClock) -> list[str]:
    step = clock.duration(grid.step)
    if abs(grid.step / period - 1) > 0.01:
        return [f"Rows about {clock.duration(period)} apart were resampled to one every {step}."]
    off = int(np.count_nonzero(grid.positions(time) % 1))
    if not off:
        return []
    return [
        f"The sampling is uneven: {off:,} of {len(time):,} stamps lie off the grid of {step}, "
        "and were resampled."
    ]
