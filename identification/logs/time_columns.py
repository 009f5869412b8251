"""Which columns hold the time, and the time of each row."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from identification.errors import LogError
from identification.logs import names
from identification.logs.cells import Kind, kind_of
from identification.logs.numbers import Numbers
from identification.logs.numeric_time import (
    as_dates,
    from_calendar_fields,
    from_numbers,
    guess_timing,
    named_as_time,
    runs_like_time,
)
from identification.logs.options import Options
from identification.logs.stamps import DAY, ORDER_NAMES, parse_stamps, typed_stamps
from identification.logs.table import Table, spread_sample
from identification.logs.timing import Clock, Timing, alternate_with_values


def stamp_positions(table: Table) -> list[int]:
    """The columns that hold dates or times of day."""
    found = []
    for position, column in enumerate(table.columns):
        if column.dtype == pl.String:
            kinds = [kind_of(cell) for cell in spread_sample(column)]
            if kinds.count(Kind.STAMP) > kinds.count(Kind.NUMBER) + kinds.count(Kind.TEXT) / 2:
                found.append(position)
        elif column.dtype.is_temporal():
            found.append(position)
    return found


def find_timing(
    table: Table, stamped: list[int], numbers: dict[int, Numbers], options: Options
) -> Timing:
    """The time in a table whose `stamped` columns hold stamps."""
    chosen = None
    if options.time is not None:
        chosen = names.find(options.time, table.headings)
        if chosen is None and names.folded(options.time) == "none":
            return Timing([], options.time_unit or "")
        chosen = names.require(options.time, table.headings)
        if chosen not in stamped and chosen not in numbers:
            raise LogError(
                f"{table.headings[chosen].name} has {table.quote(chosen, 0)}, which is no time.",
                "Give --time another column, or write the times as 2024-01-31 13:45:00.",
            )
    if stamped and chosen not in numbers:
        return _from_stamps(table, stamped, chosen, numbers, options)
    if chosen is not None:
        return from_numbers(table, [chosen], numbers, options)
    return from_calendar_fields(table, numbers) or guess_timing(table, numbers, options)


def _from_stamps(
    table: Table,
    stamped: list[int],
    chosen: int | None,
    numbers: dict[int, Numbers],
    options: Options,
) -> Timing:
    groups = _dates_with_times(table, stamped)
    if chosen is None:
        groups = [
            group for group in groups if not _stands_still(table.columns[group[-1]])
        ] or groups
    if chosen is not None:
        groups = [group for group in groups if chosen in group]
    elif not alternate_with_values(groups, list(numbers)):
        groups = [max(groups, key=lambda group: _merit(table, group))]
    warnings: list[str] = []
    columns = [_joined(table, group) for group in groups]
    if all(column.dtype.is_temporal() for column in columns):
        parsed = [typed_stamps(column) for column in columns]
    else:
        # As one column, so that day and month are settled alike for every tag.
        text = pl.concat([_as_text(column) for column in columns])
        minutes_first = _are_minutes_first(table, groups[0][0], text, options, warnings)
        whole = parse_stamps(
            text,
            options.date_order,
            lambda row: table.quote(groups[row // table.height][0], row % table.height),
            minutes_first,
        )
        cuts = [slice(k * table.height, (k + 1) * table.height) for k in range(len(groups))]
        parsed = [
            replace(
                whole,
                wall=whole.wall[cut],
                offsets=None if whole.offsets is None else whole.offsets[cut],
            )
            for cut in cuts
        ]
    clocks = [
        _with_parts(Clock(group, stamps), table, numbers)
        for group, stamps in zip(groups, parsed, strict=True)
    ]
    first = clocks[0].stamps
    if chosen is None and np.sum(first.wall[1:] == first.wall[:-1]) > 0.3 * table.height:
        # A date, or a stamp that is too coarse, beside the elapsed time.
        finer = [k for k in named_as_time(table, numbers) if runs_like_time(numbers[k].values)]
        if finer:
            return from_numbers(table, finer[:1], numbers, options)
    label = names.listed(
        [table.headings[k].name for clock in clocks for k in clock.positions], most=4
    )
    fact = f"Time from column{'s' * (' and ' in label)} {label}"
    if first.order:
        fact += f", {ORDER_NAMES[first.order]}"
        if not first.order_is_proven:
            fact += " (another order gives the same timing; see --date-order)"
    return Timing(clocks, "s", not first.dated, facts=[f"{fact}."], warnings=warnings)


def _stands_still(column: pl.Series) -> bool:
    """Whether a column repeats a stamp for long, as the start of a batch or an export does."""
    head = column.head(5000).drop_nulls()
    return len(head) > 10 and len(head.rle()) < len(head) / 10


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return column.dt.total_nanoseconds().cast(pl.Time, strict=False).cast(pl.String)
    return column.cast(pl.String)


def _parts_of(column: pl.Series) -> str:
    """Whether a column holds a "date", a "time" of day, or "both"."""
    if column.dtype in (pl.Time, pl.Duration):
        return "time"
    cells = spread_sample(_as_text(column.gather_every(len(column) // 500 | 1)))
    cells = [cell for cell in cells if kind_of(cell) is Kind.STAMP]
    if all(re.match(r"(1899-12-3.|190[04]-01-0. )? ?\D{0,3}\d+:", cell) for cell in cells):
        return "time"
    midnight = r"[^:]*([ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM))?"
    return "date" if all(re.fullmatch(midnight, cell) for cell in cells) else "both"


def _dates_with_times(table: Table, stamped: list[int]) -> list[tuple[int, ...]]:
    """The stamp columns, with each date paired to the time of day nearest to it."""
    parts = {position: _parts_of(table.columns[position]) for position in stamped}
    times = [position for position in stamped if parts[position] == "time"]
    groups: list[tuple[int, ...]] = [(k,) for k in stamped if parts[k] == "both"]
    for date in (position for position in stamped if parts[position] == "date"):
        time = min(times, key=lambda position: abs(position - date - 0.1), default=None)
        groups.append((date,) if time is None else (date, time))
        times = [position for position in times if position != time]
    return sorted(groups + [(time,) for time in times])


def _joined(table: Table, group: tuple[int, ...]) -> pl.Series:
    if len(group) == 1:
        return table.columns[group[0]]
    date, time = (table.columns[position] for position in group)
    # A date may be written only on the first row of its day.
    days = _as_text(date).str.strip_chars().replace("", None).forward_fill()
    clock = _as_text(time).str.strip_chars().str.replace(r"^\d{4}-\d\d-\d\d ", "")
    return days.str.replace(r"[ T]\d\d?:.*", "") + " " + clock.replace("", None)


def _merit(table: Table, group: tuple[int, ...]) -> tuple[bool, bool, bool]:
    """How good a clock a column makes: it moves, has a date and a time, and names its zone."""
    cells = spread_sample(_as_text(table.columns[group[-1]].head(5000)))
    complete = len(group) == 2 or _parts_of(table.columns[group[0]]) == "both"
    zoned = "utc" in names.words(table.headings[group[0]].name) or any(
        re.search(r":\d\d.*(Z|[-+]\d\d:?\d\d)$", cell) for cell in cells[:1]
    )
    return len(set(cells)) > 1, complete, zoned


def _are_minutes_first(
    table: Table, position: int, text: pl.Series, options: Options, warnings: list[str]
) -> bool:
    """Whether stamps such as 12:30 are minutes and seconds."""
    short = [re.fullmatch(r"(\d+):\d\d", cell) for cell in spread_sample(text, 200)]
    leading = [int(match[1]) for match in short if match]
    if 2 * len(leading) <= len(short):
        return False
    heading = table.headings[position]
    stated = names.folded(f"{heading.name} {heading.unit}")
    if options.time_unit or re.search(r"m(in)?:s|h:m", stated):
        return options.time_unit == "s" if options.time_unit else "h:m" not in stated
    remedy = "--time-unit s for minutes and seconds, or --time-unit min for hours and minutes"
    if max(leading) > 24:
        raise LogError(
            f"Times such as {table.quote(position, 0)} do not say their unit.", f"Give {remedy}."
        )
    warnings.append(f"Times such as {text[0]} were read as hours and minutes. Give {remedy}.")
    return False


def _with_parts(clock: Clock, table: Table, numbers: dict[int, Numbers]) -> Clock:
    """Add milliseconds that stand in the next column, or a serial date in the one before."""
    stamps, before, after = clock.stamps, min(clock.positions) - 1, max(clock.positions) + 1
    if after in numbers:
        name, values = "".join(names.words(table.headings[after].name)), numbers[after].values
        if re.fullmatch(r"millitm|ms|msecs?|milli(s|seconds?)", name) and not np.any(values > 999):
            return Clock(
                (*clock.positions, after), replace(stamps, wall=stamps.wall + values / 1e3)
            )
    if before in numbers and not stamps.dated and names.means_time(table.headings[before].name):
        days = as_dates(numbers[before].values, "", named_date=True)
        if days is not None:
            wall = days[0] // DAY * DAY + stamps.wall
            return Clock((before, *clock.positions), replace(stamps, wall=wall, dated=True))
    return clock
