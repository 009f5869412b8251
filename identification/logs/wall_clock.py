"""From the wall clock to elapsed time: midnight, daylight saving, and moments that users type."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from identification.arrays import Floats
from identification.errors import LogError
from identification.logs.names import SECONDS_IN, time_unit_of
from identification.logs.stamps import DAY, EPOCH, parse_stamps
from identification.results import number

HOUR = 3600.0


@dataclass(frozen=True)
class Change:
    """The clocks were moved by `by` seconds when they showed `wall`."""

    wall: float
    by: float


@dataclass(frozen=True)
class WallClock:
    """How a log's elapsed time reads on the plant's clocks.

    Attributes
    ----------
    origin
        What the clocks showed at time 0, in seconds since 1970 or midnight. None if the log has
        only elapsed time.
    offset
        Seconds east of Greenwich at time 0, where that is known.
    """

    unit: str = ""
    origin: float | None = None
    dated: bool = False
    changes: tuple[Change, ...] = ()
    offset: float | None = None
    order: str | None = None

    def wall(self, time: float) -> float:
        """What the clocks showed at `time`."""
        wall = (self.origin or 0.0) + time
        for change in self.changes:
            wall += change.by * (wall >= change.wall)
        return wall

    def label(self, time: float) -> str:
        """`time` as the log itself would write it."""
        if self.origin is None or not -6e10 < self.wall(time) < 2.5e11:
            return number(time, self.unit, digits=10) if self.unit else f"time {time:.10g}"
        moment = EPOCH + dt.timedelta(seconds=round(self.wall(time), 3))
        text = moment.isoformat(" ", "milliseconds").removesuffix(".000")
        return text if self.dated else text[11:]

    def duration(self, span: float) -> str:
        """`span` in a unit that suits its size."""
        if self.unit == "s":
            for unit, least in (("d", 3 * DAY), ("h", 2 * HOUR), ("min", 600)):
                if span >= least:
                    return number(span / SECONDS_IN[unit], unit)
        return number(span, self.unit, digits=4)

    def moment(self, typed: str | float, flag: str, first: float, last: float) -> float:
        """The time that a user means by `typed`, in a log that runs from `first` to `last`."""
        text = str(typed).strip()
        refusal = LogError(
            f"{flag} {text} is not a time in this log, which runs from {self.label(first)} to "
            f"{self.label(last)}.",
            "Write it in that form, or as a number" + (f" of {self.unit}." if self.unit else "."),
        )
        if plain := re.fullmatch(
            r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-z]*)", text.lower()
        ):
            value, unit = float(plain[1]), time_unit_of(plain[2])
            if plain[2] and not (unit and self.unit):
                raise refusal
            if unit:
                return value * SECONDS_IN[unit] / SECONDS_IN[self.unit]
            return value - (self.origin or 0.0) if self.dated and value > 6e8 else value
        if self.origin is None:
            raise refusal
        stamps = parse_stamps(pl.Series([text]), self.order, str)
        wall = float(stamps.wall[0])
        if np.isnan(wall) or (stamps.dated and not self.dated):
            raise refusal
        if stamps.offsets is not None and self.offset is not None:
            return wall - float(stamps.offsets[0]) + self.offset - self.origin
        if stamps.dated:
            if flag == "--to" and ":" not in text:
                wall += DAY - 1e-3
            return self._elapsed(wall)
        days = np.arange(self.wall(first) // DAY, self.wall(last) // DAY + 1)[:400]
        times = [self._elapsed(day * DAY + wall) for day in days]
        if sum(first <= time <= last for time in times) > 1:
            raise LogError(
                f"{flag} {text} comes round more than once in this log.",
                "Give the date too, or the seconds since the first row.",
            )
        return min(times, key=lambda time: max(first - time, time - last))

    def _elapsed(self, wall: float) -> float:
        moved = sum(change.by for change in self.changes if wall >= change.wall)
        return wall - (self.origin or 0.0) - moved


def across_midnight(series: Sequence[Floats]) -> list[Floats]:
    """Times of day, each series oldest first, counted on past midnight."""
    unwrapped: list[Floats] = []
    for times in series:
        # Excel's mm:ss.0 starts again every hour.
        period = HOUR if 0.9 * HOUR < times.max() < HOUR else DAY
        wraps = np.cumsum(np.diff(times, prepend=times[0]) < -0.55 * period)
        times = times + period * wraps
        if unwrapped and times[0] < unwrapped[0][0] - DAY / 2:
            times += DAY
        unwrapped.append(times)
    return unwrapped


def zone_changes(zone: str, first: float, last: float) -> list[Change]:
    """The changes of the clocks in a named zone between two wall times."""
    hours = np.arange(first // DAY * DAY - DAY, min(last, first + 100 * 366 * DAY) + DAY, HOUR / 2)
    instants = pl.Series((hours * 1e3).astype(np.int64)).cast(pl.Datetime("ms", "UTC"))
    try:
        local = instants.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    except pl.exceptions.PolarsError as error:
        raise LogError(
            f"There is no time zone {zone}.", "Give --timezone a name such as Europe/Berlin or UTC."
        ) from error
    changes = offset_changes(hours, local.dt.epoch("s").to_numpy() - hours)
    return [change for change in changes if first < change.wall <= last + HOUR]


def offset_changes(instants: Floats, offsets: Floats) -> list[Change]:
    """The changes of the clocks, from the offsets at `instants` in order."""
    return [
        Change(float(instants[k + 1] + offsets[k]), float(offsets[k + 1] - offsets[k]))
        for k in np.flatnonzero(np.diff(offsets))[:400]
    ]


def seen_changes(series: Sequence[Floats]) -> list[Change]:
    """Hours that are skipped or repeated on a night when some country moves its clocks."""
    found = set()
    for times in series:
        steps = np.diff(times)
        if not (steps > 0).any() or (steps.min() > 0 and steps.max() < HOUR):
            continue
        usual = float(np.median(steps[steps > 0]))
        if usual > HOUR:
            continue
        skips = np.abs(steps - HOUR - usual) <= min(0.5 * usual + 1, HOUR / 2)
        repeats = (steps > -HOUR - 1) & (steps < min(-HOUR + 3 * usual, 0.5))
        for k in np.flatnonzero(skips | repeats)[:5000]:
            change = Change(float(times[k] // HOUR + 1) * HOUR, HOUR if skips[k] else -HOUR)
            if _is_customary(change):
                found.add(change)
        for hour in np.unique(times[:-1][steps == 0] // HOUR)[:5000]:
            change = Change(float(hour + 1) * HOUR, -HOUR)
            if _is_customary(change) and _is_sorted_twice(times, change):
                found.add(change)

    def is_contradicted(change: Change) -> bool:
        inside = (
            np.any((each >= change.wall) & (each < change.wall + change.by)) for each in series
        )
        return any(inside)

    return sorted((each for each in found if not is_contradicted(each)), key=lambda each: each.wall)


def _is_customary(change: Change) -> bool:
    """The rules of Europe, North America, Australia and New Zealand."""
    if not 0 < change.wall < 1e10:
        return False
    moment = EPOCH + dt.timedelta(seconds=change.wall)
    last_week = (moment + dt.timedelta(days=7)).month != moment.month
    sunday = (moment.month, -1 if last_week else (moment.day + 6) // 7, moment.hour)
    forward = [(3, -1, 1), (3, -1, 2), (3, -1, 3), (3, 2, 2), (10, 1, 2), (9, -1, 2)]
    back = [(10, -1, 2), (10, -1, 3), (10, -1, 4), (11, 1, 2), (4, 1, 3)]
    return moment.weekday() == 6 and sunday in (forward if change.by > 0 else back)


def _is_sorted_twice(times: Floats, change: Change) -> bool:
    """Whether sorting has shuffled both passes through a repeated hour together."""
    inside = (times >= change.wall + change.by) & (times < change.wall)
    steps, others = np.diff(times[inside]), np.diff(times[~inside])
    if len(steps) < 3 or not len(others) or steps.min() < 0:
        return False
    return bool(np.mean(steps == 0) > 0.4 and np.mean(others == 0) < 0.1)


def without_changes(times: Floats, changes: Sequence[Change]) -> Floats:
    """Wall times, oldest first, as if the clocks had never moved. NaN where that cannot be told."""
    steady = times.copy() if changes else times
    for change in changes:
        after = times >= change.wall
        if change.by < 0:
            inside = ~after & (times >= change.wall + change.by)
            steps = np.diff(times, prepend=-np.inf)
            turns = np.flatnonzero(
                inside & (steps < 0 if (steps[inside] < 0).any() else steps == 0)
            )
            if _is_sorted_twice(times, change):
                steady[inside] = np.nan
            elif len(turns):
                after[turns[0] :] |= inside[turns[0] :]
        steady[after] -= change.by
    return steady
