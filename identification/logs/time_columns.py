"""Which columns hold the time, and the time of each row."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from identification.arrays import Floats
from identification.errors import LogError
from identification.logs import names
from identification.logs.cells import Kind, kind_of
from identification.logs.numbers import Numbers
from identification.logs.options import Options
from identification.logs.stamps import DAY, ORDER_NAMES, Stamps, parse_stamps, typed_stamps
from identification.logs.table import Table, spread_sample

_COUNTER = re.compile(
    r"(sample|row|record|scan|step)?(s|index|idx|no|nr|number|count|counter)?|[kin]"
)
_CALENDAR_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_EXCEL_DAYS_TO_1970 = 25569


@dataclass(frozen=True)
class Clock:
    """The time of each row, from the columns at `positions`. A log may have one for each tag."""

    positions: tuple[int, ...]
    stamps: Stamps


@dataclass(frozen=True)
class Timing:
    """A table's clocks, none if it has no time. `of_day` marks times that wrap at midnight."""

    clocks: list[Clock]
    unit: str = ""
    of_day: bool = False
    counts_rows: bool = False
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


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
        return _from_numbers(table, [chosen], numbers, options)
    return _from_calendar_fields(table, numbers) or _guessed(table, numbers, options)


def _from_stamps(
    table: Table,
    stamped: list[int],
    chosen: int | None,
    numbers: dict[int, Numbers],
    options: Options,
) -> Timing:
    groups = _dates_with_times(table, stamped)
    if chosen is not None:
        groups = [group for group in groups if chosen in group]
    elif not _alternate_with_values(groups, list(numbers)):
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
    if chosen is None and np.fmax.reduce(first.wall) == np.fmin.reduce(first.wall):
        # The date of a test, repeated on each row, beside its elapsed time.
        elapsed = _guessed(table, numbers, options)
        if elapsed.clocks and not elapsed.counts_rows:
            return elapsed
    label = names.listed(
        [table.headings[k].name for clock in clocks for k in clock.positions], most=4
    )
    fact = f"Time from column {label}"
    if first.order:
        fact += f", {ORDER_NAMES[first.order]}"
        if not first.order_is_proven:
            fact += " (another order gives the same timing; see --date-order)"
    return Timing(clocks, "s", not first.dated, facts=[f"{fact}."], warnings=warnings)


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


def _alternate_with_values(groups: list[tuple[int, ...]], values: list[int]) -> bool:
    """Whether each of several clocks has values of its own, all after it or all before it."""
    edges = [min(group) for group in groups]
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    return len(groups) > 1 and bool(counts[1:].all() or (counts[:-1].all() and not counts[-1]))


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
        days = _as_dates(numbers[before].values, "", named_date=True)
        if days is not None:
            wall = days[0] // DAY * DAY + stamps.wall
            return Clock((before, *clock.positions), replace(stamps, wall=wall, dated=True))
    return clock


def _from_calendar_fields(table: Table, numbers: dict[int, Numbers]) -> Timing | None:
    by_name = {names.folded(table.headings[k].name): k for k in numbers}
    by_name |= {long: by_name[long[:3]] for long in _CALENDAR_FIELDS[4:] if long[:3] in by_name}
    positions = [by_name[name] for name in _CALENDAR_FIELDS if name in by_name]
    if not all(name in by_name for name in _CALENDAR_FIELDS[:4]):
        return None
    year, month, day, *clock = (numbers[position].values for position in positions)
    digits = pl.Series(1e4 * year + 100 * month + day).cast(pl.Int64, strict=False).cast(pl.String)
    wall = typed_stamps(digits.str.to_date("%Y%m%d", strict=False)).wall
    wall = wall + sum(part * size for part, size in zip(clock, (3600, 60, 1), strict=False))
    fact = "Time from the columns of year, month, day and hour."
    return Timing([Clock(tuple(positions), Stamps(wall, dated=True))], "s", facts=[fact])


def _runs_like_time(values: Floats) -> bool:
    """Whether a column only rises, at much the same pace from its start to its end."""
    steps = np.diff(values[~np.isnan(values)])
    if len(steps) < 2:
        return False
    if np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return bool(steps[0])
    paces = [np.median(part) for part in np.array_split(steps, min(3, len(steps)))]
    return bool(
        np.mean(steps <= 0) < 0.05 and np.mean(steps < 0) < 0.01 and max(paces) < 1.6 * min(paces)
    )


def _guessed(table: Table, numbers: dict[int, Numbers], options: Options) -> Timing:
    """Find elapsed time, or a counter, among columns of numbers."""
    headings = {k: table.headings[k] for k in numbers if not np.isnan(numbers[k].values).all()}
    named = [k for k, heading in headings.items() if names.means_time(heading.name)]
    for k, heading in headings.items():
        parts = names.words(heading.name)
        unit = names.stated_time_unit(heading) or names.time_unit_of(numbers[k].unit)
        bare = re.fullmatch(r"t_?\d*" if k else r"t_?\d*|T", heading.name) and not heading.unit
        short = bare or (parts[:1] == ["t"] and unit)
        hinted = names.mentions_time(heading.name) or short or (unit and k == min(headings))
        if hinted and k not in named and _runs_like_time(numbers[k].values):
            named.append(k)
    if len(named) > 1 and _name_their_tags(table, sorted(named), list(numbers)):
        return _from_numbers(table, sorted(named), numbers, options)
    if named:
        best = max(named, key=lambda k: _runs_like_time(numbers[k].values))
        return _from_numbers(table, [best], numbers, options)
    for k, heading in enumerate(table.headings):
        if k not in numbers and names.means_time(heading.name) and table.columns[k].n_unique() > 2:
            raise LogError(
                f"{heading.name} has {table.quote(k, 0)}, which is not a known form of time.",
                "Write the times as 2024-01-31 13:45:00, or give --time none and --sample-time T.",
            )
    first = min(headings, default=None)
    if first is None or len(headings) < 2 or not _runs_like_time(numbers[first].values):
        return Timing([], options.time_unit or "")
    heading = headings[first]
    if heading.named and not _COUNTER.fullmatch("".join(names.words(heading.name))):
        hint = f"{heading.name} rises steadily. If it is the time, give --time with its name."
        return Timing([], options.time_unit or "", warnings=[hint])
    timing = _from_numbers(table, [first], numbers, options)
    steps = np.abs(np.diff(numbers[first].values))
    if np.nanmedian(steps) == 1 and not timing.clocks[0].stamps.dated:
        fact = f"Column {heading.name} counts the samples."
        return replace(timing, counts_rows=True, facts=[fact])
    timing.warnings.append(
        f"Column {heading.name} rises steadily and was taken as the time. If it is a signal, give "
        "--time none."
    )
    return timing


def _name_their_tags(table: Table, clocks: list[int], numeric: list[int]) -> bool:
    """Whether numeric clocks are `Time, A, Time, B` or `A time, A, B time, B`."""
    if not _alternate_with_values([(k,) for k in clocks], [k for k in numeric if k not in clocks]):
        return False
    for k in clocks:
        own = {word for word in names.words(table.headings[k].name) if not names.means_time(word)}
        beside = " ".join(heading.name for heading in table.headings[k + 1 : k + 2])
        if not {word for word in own if word != "t" and not word.isdigit()} <= set(
            names.words(beside)
        ):
            return names.means_time(table.headings[k].name)
    return True


def _from_numbers(
    table: Table, positions: list[int], numbers: dict[int, Numbers], options: Options
) -> Timing:
    clocks = []
    units: list[str] = []
    warnings: list[str] = []
    name = table.headings[positions[0]].name
    fact = f"Time from column {name}."
    for position in positions:
        heading, values = table.headings[position], numbers[position].values
        unit = names.stated_time_unit(heading) or names.time_unit_of(numbers[position].unit)
        unit = options.time_unit or unit
        named_date = bool(re.search("dat|stamp|serial|excel", heading.name.lower()))
        if (dates := _as_dates(values, unit, named_date)) is not None:
            values, unit, fact = dates[0], "s", f"Time from column {name}, as {dates[1]}."
            if "Excel" in fact and not named_date and not warnings:
                warnings.append(f"{name} was read as {dates[1]}. If it is not, give --time-unit.")
        if units and unit and units[0]:
            values = values * (names.SECONDS_IN[unit] / names.SECONDS_IN[units[0]])
        units.append(unit)
        clocks.append(Clock((position,), Stamps(values, dated=dates is not None)))
    return Timing(clocks, units[0], facts=[fact], warnings=warnings)


def _as_dates(values: Floats, unit: str, named_date: bool) -> tuple[Floats, str] | None:
    """Seconds since 1970 and the name of the form, if the numbers stand for dates."""
    known = values[~np.isnan(values)]
    if not len(known):
        return None
    middle = float(np.median(known))
    for each in ("s", "ms", "us", "ns"):
        if unit in ("", each) and 6e8 < middle * names.SECONDS_IN[each] < 4.2e9:
            return values / round(1 / names.SECONDS_IN[each]), f"{each} since 1970"
    for digits, form in ((8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if not unit and 1.97 < middle / 10 ** (digits - 1) < 2.1 and (named_date or digits > 8):
            text = pl.Series(values).cast(pl.Int64, strict=False).cast(pl.String)
            return typed_stamps(text.str.to_datetime(form, strict=False)).wall, "digits of the date"
    steps = np.abs(np.diff(known))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    # Seconds since midnight reach the same sizes, but move in round steps, as days do not.
    is_round = step > 5e-4 and abs(float(f"{step:.0e}") / step - 1) < 0.02
    if (
        unit in ("", "d")
        and 25_000 < middle < 80_000
        and (
            (named_date and (step < 1 or len(known) < 3 or not np.any(known % 1)))
            or (step < 0.05 and not is_round)
        )
    ):
        return np.round((values - _EXCEL_DAYS_TO_1970) * DAY, 3), "Excel serial dates"
    return None
