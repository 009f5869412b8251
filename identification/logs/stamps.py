"""Time stamps, as text or with a type of their own, to seconds on the wall clock."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from identification.arrays import Floats
from identification.errors import LogError
from identification.logs.cells import DATE, DOTTED_CLOCK, STAMP, date_fields
from identification.logs.table import spread_sample

DAY = 86400.0
EPOCH = dt.datetime(1970, 1, 1)
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_PIECE = 250_000  # rows parsed at once, which bounds the memory for their parts

# Hours east of Greenwich. Only the difference within a pair affects the timing.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}


@dataclass(frozen=True)
class Stamps:
    """Times as written, NaN where a cell is not one.

    Attributes
    ----------
    wall
        Seconds since 1970 on the wall clock if `dated`, else since midnight or the start.
    offsets
        Seconds east of Greenwich, where the stamps say.
    order
        The order of day, month and year, where the spelling leaves it open.
    order_is_proven
        False if another order is as possible, and gives the same times between rows.
    """

    wall: Floats
    dated: bool
    offsets: Floats | None = None
    order: str | None = None
    order_is_proven: bool = True


def typed_stamps(column: pl.Series) -> Stamps:
    """The stamps in a column of dates, times or durations."""
    if column.dtype == pl.Time:
        return Stamps(column.cast(pl.Int64).to_numpy() / 1e9, dated=False)
    if column.dtype == pl.Duration:
        return Stamps(column.dt.total_microseconds().to_numpy() / 1e6, dated=False)
    instants = column.dt.epoch("us").to_numpy() / 1e6
    if getattr(column.dtype, "time_zone", None) is None:
        return Stamps(instants, dated=True)
    wall = column.dt.replace_time_zone(None).dt.epoch("us").to_numpy() / 1e6
    return Stamps(wall, dated=True, offsets=np.round(wall - instants))


def parse_stamps(
    text: pl.Series, order: str | None, quote: Callable[[int], str], minutes_first: bool = False
) -> Stamps:
    """The stamps in a column of text. `quote` describes a row for a refusal.

    Dates repeat, so each is interpreted once, under every order of day and month that it allows.
    """
    pieces = range(0, len(text), _PIECE)
    parts = pl.concat([_split(text.slice(first, _PIECE), minutes_first) for first in pieces])
    seconds = parts["seconds"].to_numpy()
    offsets = parts["offset"].to_numpy() if parts["offset"].count() else None
    if offsets is not None:
        offsets = parts["offset"].forward_fill().backward_fill().to_numpy()
    stretches = parts["date"].rle().struct.unnest()
    lengths = stretches["len"].to_numpy()
    dates = stretches["value"].drop_nulls().unique(maintain_order=True).to_list()
    if not dates or 2 * parts["date"].count() < np.count_nonzero(~np.isnan(seconds)):
        return Stamps(seconds, dated=False, offsets=offsets)

    readings = {}
    fields = [date_fields(date) for date in dates]
    for each in [order] if order else ORDER_NAMES:
        days = [_midnight(date, field.get(each)) for date, field in zip(dates, fields, strict=True)]
        readings[each] = stretches["value"].replace_strict(dates, days, default=np.nan).to_numpy()
    unreadable = {each: lengths[np.isnan(days)].sum() for each, days in readings.items()}
    possible: dict[str, Floats] = {}
    for each, midnights in readings.items():
        is_new = not any(np.array_equal(midnights, readings[k], equal_nan=True) for k in possible)
        if unreadable[each] == min(unreadable.values()) and is_new:
            possible[each] = midnights

    # The orders can disagree only where the date changes.
    ends = np.cumsum(lengths, dtype=np.intp)
    rows = np.union1d(np.arange(2000), ends[:, None] + np.arange(-3, 3)).astype(np.intp)
    rows = rows[(rows >= 0) & (rows < len(text))]
    at = np.searchsorted(ends, rows, "right")
    order, proven = _settled(
        {each: midnights[at] + seconds[rows] for each, midnights in possible.items()},
        any(re.search("(?i)[ap]m$", cell) for cell in spread_sample(text, 3)),
        lambda row: quote(int(rows[row])),
    )
    wall = np.repeat(possible[order], lengths) + seconds
    # Spreadsheets put a time of day, and pandas a duration, on a day zero.
    if not any(field and min(field.values())[0] > 1904 for field in fields):
        return Stamps(wall - np.fmin.reduce(wall) // DAY * DAY, dated=False)
    is_open = any(len(set(field.values())) > 1 for field in fields)
    return Stamps(wall, True, offsets, order if is_open else None, proven)


def _midnight(text: str, fields: tuple[int, int, int] | None) -> float:
    if elapsed := re.fullmatch(r"(\d+) days?", text):
        return int(elapsed[1]) * DAY
    try:
        return (dt.datetime(*fields) - EPOCH).total_seconds() if fields else np.nan
    except ValueError:
        return np.nan


def _settled(
    possible: dict[str, Floats], has_am_pm: bool, quote: Callable[[int], str]
) -> tuple[str, bool]:
    """The best of the orders that give valid dates, and whether no other is as good."""
    rows = np.flatnonzero(~np.any([np.isnan(wall) for wall in possible.values()], axis=0))
    steps = {order: np.diff(wall[rows]) for order, wall in possible.items()}
    turns = {order: min((step < 0).sum(), (step > 0).sum()) for order, step in steps.items()}
    orders = [order for order in possible if turns[order] == min(turns.values())]
    if has_am_pm:
        orders.sort(key=lambda order: order != "mdy")
    best = min(orders, key=lambda order: round(np.abs(steps[order]).sum()))
    proven = True
    for rival in (order for order in orders if order != best):
        differ = np.abs(steps[best] - steps[rival]) > 1
        if not differ.any():
            proven = False
            continue
        # A log that runs on through midnight under one order would leap a month under the other.
        sizes = np.abs(steps[best])
        usual = np.median(sizes[sizes > 0])
        if sizes[differ].min() > min(max(10 * usual, 3600), DAY / 2) and rival != "ymd":
            raise LogError(
                f"The dates can be read {ORDER_NAMES[best]} or {ORDER_NAMES[rival]}, and the time "
                f"that passes before {quote(int(rows[np.argmax(differ) + 1]))} depends on which.",
                f"Give --date-order {best} or --date-order {rival}.",
            )
    return best, proven


def _split(text: pl.Series, minutes_first: bool) -> pl.DataFrame:
    """Each stamp's date as text, its seconds since midnight, and its offset from Greenwich."""
    sample = spread_sample(text, 5)
    usual = re.fullmatch(rf"({DATE})[ T]\d\d:\d\d(:\d\d(\.\d+)?)?", sample[0]) if sample else None
    if usual is None or minutes_first:
        return _split_any(text, minutes_first)
    # Stamps of one width are cut at a fixed place, several times faster than by a pattern.
    width = len(usual[1])
    form = "%H:%M" + (":%S" if usual[2] else "") + ("%.f" if usual[3] else "")
    cell = pl.first()
    clock = pl.lit("2000-01-01") + cell.str.slice(width)
    moment = clock.str.to_datetime(f"%Y-%m-%d{sample[0][width]}{form}", strict=False, cache=False)
    parts = (
        text.to_frame()
        .lazy()
        .select(
            date=cell.str.head(width),
            seconds=(moment.dt.epoch("us") % 86_400_000_000) / 1e6,
            offset=pl.lit(None, pl.Float64),
        )
        .collect(engine="streaming")
    )
    lengths = text.str.len_chars()
    shorter = lengths < width + (9 if usual[2] else 6)
    others = (parts["seconds"].is_null() | shorter).arg_true()
    if others.is_empty():
        return parts
    rest = _split_any(text.gather(others), minutes_first)
    return pl.DataFrame([column.scatter(others, rest[column.name]) for column in parts])


def _split_any(text: pl.Series, minutes_first: bool) -> pl.DataFrame:
    cell = pl.first().str.strip_chars(" \t'#")
    sample = spread_sample(text, 20)
    if not all(each.isascii() and "  " not in each for each in sample):
        cell = cell.str.replace_all(r"\s+", " ")
    if any(re.match(r"\d{8}[T_ -]?\d{6}", each) for each in sample):
        cell = cell.str.replace(r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)", "${1} ${2}:${3}:${4}")
    if any(re.search(r"\d" + DOTTED_CLOCK, each) for each in sample):
        cell = cell.str.replace(DOTTED_CLOCK, " ${1}:${2}:${3}")

    hour, minute, second = (pl.col(name).cast(pl.Float64, strict=False) for name in _CLOCK_FIELDS)
    fraction = ("0." + pl.col("fraction")).cast(pl.Float64, strict=False).fill_null(0)
    half = pl.coalesce("half", "early").str.to_lowercase()
    afternoon = half.str.contains("p|下|후").cast(pl.Float64)
    hours = pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * afternoon)
    has_date = pl.col("date").is_not_null()
    is_short = ~has_date & second.is_null() & (pl.col("fraction").is_not_null() | minutes_first)
    seconds = (
        pl.when((minute > 59) | (second > 60) | (has_date & (hour > 24)))
        .then(None)
        .when(hour.is_null() & has_date)
        .then(0.0)
        .when(is_short)
        .then(60 * hour + minute + fraction)
        .otherwise(3600 * hours + 60 * minute + second.fill_null(0) + fraction)
    )
    parts = (
        text.to_frame()
        .lazy()
        .select(cell.str.extract_groups(STAMP).struct.unnest())
        .select("date", seconds=seconds, offset="zone")
        .collect(engine="streaming")
    )
    zones = parts["offset"].drop_nulls().unique().to_list()
    offsets = {zone: _offset(zone.lower()) for zone in zones}
    return parts.with_columns(
        pl.col("offset").replace_strict(offsets, default=None, return_dtype=pl.Float64)
        if zones
        else pl.col("offset").cast(pl.Float64)
    )


_CLOCK_FIELDS = ("hour", "minute", "second")


def _offset(zone: str) -> float | None:
    if written := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return float(written[1] + "1") * (3600 * int(written[2]) + 60 * int(written[3] or 0))
    return 3600.0 * _ZONES[zone] if zone in _ZONES else None
