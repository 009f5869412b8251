"""A log on its time grid, and the records that are cut from it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from identification.arrays import Flags, Floats
from identification.errors import LogError
from identification.logs import names
from identification.logs.grid import Grid, within
from identification.logs.holds import find_hold
from identification.logs.modes import in_auto, mode_beside
from identification.logs.names import Heading
from identification.logs.numbers import MOST_MODES
from identification.logs.options import MAX_GRID_VALUES, Options
from identification.logs.tags import Tag
from identification.logs.trend import Trend, make_trend, missing_count
from identification.logs.wall_clock import WallClock
from identification.record import Record, Source
from identification.results import Result, number

FEWEST_SAMPLES = 5

# Columns by name. One may stand alone, and those of a file without a header may be numbers.
Chosen: TypeAlias = str | int | Sequence[str | int]

_NOT_SIGNALS = {
    "time": ("is the log's time", "Choose another column. If it is a signal, give --time none."),
    "tags": ("holds the names of tags", "Choose one of the tags."),
    "quality": ("holds the quality of other values", "If it is a signal, give --ignore-quality."),
    "text": ("does not hold numbers", "Choose a column of numbers."),
}
_INPUT_NAME = re.compile(r"\b(sp|sv|op|mv|set ?point|valve|input|u)\b|\d (co|out)$")
_ANALYSER_NAME = re.compile(r"\b(analy[sz]er|lab|gc)\b|^(\d+ )?(at|ait|qi|qt) \d")


@dataclass(frozen=True)
class Column(Result):
    """One tag as it was logged, before any repair. `missing` counts cells that give no value."""

    unit: str
    min: float
    max: float
    missing: int
    description: str = ""


@dataclass(frozen=True, eq=False)
class Log(Result):
    """What `read_log` found. `record` cuts from it the signals that an estimator needs.

    Attributes
    ----------
    rows
        The rows of data that were read, inside the window if one was chosen.
    samples, sample_time
        The number of points of the even time grid, and the time between them.
    time_unit
        "s" where the log has dates, else the unit that it states, else empty.
    has_time
        False if time is counted in rows, for want of a column or a `sample_time`.
    facts
        How the source was understood: its format, its header and its time.
    warnings
        What was repaired or guessed in the rows. Those of each column come with its trend.
    """

    rows: int
    samples: int
    sample_time: float
    time_unit: str
    has_time: bool = field(repr=False)
    columns: Mapping[str, Column]
    facts: tuple[str, ...]
    warnings: tuple[str, ...]
    source: Source | None = field(repr=False)
    grid: Grid = field(repr=False)
    clock: WallClock = field(repr=False)
    _tags: Sequence[Tag] = field(repr=False)
    _others: Sequence[tuple[Heading, str]] = field(repr=False)
    _shared_warnings: tuple[str, ...] = field(repr=False)
    _options: Options = field(repr=False)
    _reread: "Callable[[Options], Log] | None" = field(repr=False)

    def __repr__(self) -> str:
        pace = f", one every {number(self.sample_time, self.time_unit, 4)}" * self.has_time
        columns = names.listed(list(self.columns))
        return f"Log({names.counted(self.samples, 'sample')} of {columns}{pace})"

    @property
    def time(self) -> Floats:
        """The time of every point of the grid. Where the log has dates, 0 is its earliest row."""
        return self.grid.time

    def has(self, column: str) -> bool:
        """Whether a signal goes by this name."""
        return names.find(column, [tag.heading for tag in self._tags]) is not None

    def record(
        self,
        inputs: Chosen,
        outputs: Chosen,
        *,
        before: Mapping[str, float] | float | None = None,
        setpoints: Chosen = (),
        interpolate_input: bool = False,
        mode: str | int | None = None,
    ) -> Record:
        """The chosen columns on the time grid: inputs held, outputs interpolated.

        Long gaps and bad stretches are NaN, and so are spikes and frozen stretches in outputs.
        `before` gives the steady value of inputs before the first sample: by name, or as a number
        for a lone input. Naming `setpoints` says that the loop was closed. `interpolate_input`
        says that the inputs are measurements, which move between samples.

        `mode` is the column of the controller's mode, or "COL=16,32" with the values that mean
        auto, or "none". With one setpoint, a column such as TIC.MODE is used unasked.
        """
        log = self.with_signals(inputs, outputs, setpoints, () if mode is None else mode)
        record = log._record(inputs, outputs, setpoints, {} if before is None else before, mode)
        if not interpolate_input:
            return record
        return replace(record, inputs=tuple(replace(u, held=False) for u in record.inputs))

    def with_signals(self, *chosen: Chosen) -> "Log":
        """The log as it reads if these columns are signals, whatever was taken for a quality."""
        wanted = [name for each in chosen for name in names_in(each) if not self.has(name)]
        mistaken = [
            heading
            for heading, use in self._others
            if use == "quality" and any(names.find(name, [heading]) == 0 for name in wanted)
        ]
        if not (mistaken and self._reread):
            return self
        return self._reread(replace(self._options, signals=(*self._options.signals, *mistaken)))

    def _record(
        self,
        inputs: Chosen,
        outputs: Chosen,
        setpoints: Chosen,
        before: Mapping[str, float] | float,
        mode: str | int | None,
    ) -> Record:
        causes, effects, targets = map(self._find_all, (inputs, outputs, setpoints))
        chosen = causes + effects + targets
        if not chosen:
            raise LogError("No column was chosen.", "Name at least one input or output.")
        for tag in chosen:
            if chosen.count(tag) > 1:
                both = tag in causes and tag in effects
                raise LogError(
                    f"{tag.heading.name} is chosen {'as input and output' if both else 'twice'}.",
                    "Choose each column once.",
                )
        self.check_room_for(len(chosen))
        automatic, of_mode = self._automatic(mode, causes, targets)
        trends = [self._trend(tag, tag not in effects, causes, automatic) for tag in chosen]
        for tag, trend in zip(chosen, trends, strict=True):
            self._check_enough(tag, trend)
        signals = [trend.signal for trend in trends]
        if not isinstance(before, Mapping):
            if len(causes) != 1:
                raise LogError(
                    "The value before the log does not say which input it is for.",
                    "Give it by name, as before={name: value}.",
                )
            before = {causes[0].heading.name: before}
        for name, value in before.items():
            if (tag := self._find(name)) not in causes:
                raise LogError(
                    f"A value before the log is given for {name}, which is not an input.",
                    "Give --input-before only for inputs.",
                )
            signals[causes.index(tag)] = replace(signals[causes.index(tag)], before=float(value))
        of_rows = dict.fromkeys(warning for tag in chosen for warning in tag.warnings)
        of_columns = merged_warnings((trend.signal.name, trend.warnings) for trend in trends)
        return Record(
            tuple(signals[: len(causes)]),
            tuple(signals[len(causes) : len(causes) + len(effects)]),
            self.sample_time,
            self.time_unit,
            self.grid.start,
            self.source,
            (*self._shared_warnings, *of_rows, *of_columns, *of_mode),
            tuple(signals[len(causes) + len(effects) :]),
            automatic,
        )

    def _automatic(
        self, mode: str | int | None, causes: Sequence[Tag], setpoints: Sequence[Tag]
    ) -> tuple[Flags | None, list[str]]:
        """The samples in auto, and what to say of them."""
        causes = [tag for tag in causes if len(tag.known()[0])]
        if mode is None:
            beside = (mode_beside(tag, self._modes) for tag in [*causes[:1], *setpoints])
            tag, stated = next(filter(None, beside), None) if len(setpoints) == 1 else None, ""
        elif self.has(str(mode)):
            tag, stated = self._find(str(mode)), ""
        else:
            column, _, stated = str(mode).partition("=")
            tag = None if column.lower() == "none" else self._find(column)
        if tag is None or not causes:
            return None, []
        op = next((each for each in causes if mode_beside(each, [tag])), causes[0])
        flags, note = in_auto(tag, op, self.grid, stated)
        return flags, [note]

    @cached_property
    def _modes(self) -> list[Tag]:
        """The columns that are named as modes, and tell something: a lone code does not."""
        named = [tag for tag in self._tags if names.mode_stem(tag.heading.name) is not None]
        return [
            tag
            for tag in named
            if (not tag.numbers.modes) < len(np.unique(tag.known()[1])) <= MOST_MODES
        ]

    def trends(self, inputs: Chosen = (), outputs: Chosen = ()) -> Iterator[Trend]:
        """Each column in turn on the grid, with its repairs and flags.

        Only the named columns, if there are both inputs and outputs. A column with no stated
        role is held if it moves in steps or is named like a setpoint or a valve.
        """
        causes, effects = self._find_all(inputs), self._find_all(outputs)
        shown = list(dict.fromkeys(causes + effects)) if causes and effects else self._tags
        held = causes or [tag for tag in shown if tag not in effects and _looks_like_input(tag)]
        for tag in shown:
            yield self._trend(tag, tag in held, held[:20])

    def check_room_for(self, signals: int) -> None:
        """Refuse to hold more values on the grid at once than the limit."""
        if signals * self.samples > MAX_GRID_VALUES:
            raise LogError(
                f"{signals} columns of {self.samples:,} samples pass the limit of "
                f"{MAX_GRID_VALUES:,} values.",
                "Choose fewer columns, a window with --from and --to, or a longer --sample-time.",
            )

    def _trend(
        self, tag: Tag, held: bool, causes: Sequence[Tag], automatic: Flags | None = None
    ) -> Trend:
        if held and automatic is None and (mode := mode_beside(tag, self._modes)):
            automatic = in_auto(mode, tag, self.grid)[0] if len(tag.known()[0]) else None
        return make_trend(tag, self.grid, self.clock, self._options, held, causes, automatic)

    def _find_all(self, wanted: Chosen) -> list[Tag]:
        return [self._find(name) for name in names_in(wanted)]

    def _find(self, wanted: str) -> Tag:
        headings = [tag.heading for tag in self._tags]
        if names.find(str(wanted), headings) is None:
            for heading, use in self._others:
                if names.find(str(wanted), [heading]) is not None:
                    what, remedy = _NOT_SIGNALS[use]
                    known = names.listed(list(self.columns))
                    raise LogError(
                        f"Column {heading.name} {what}.", f"{remedy} The signals are {known}."
                    )
        return self._tags[names.require(str(wanted), headings)]

    def _check_enough(self, tag: Tag, trend: Trend) -> None:
        usable = int(np.count_nonzero(~np.isnan(trend.signal.values)))
        if not trend.signal.held:
            time = tag.known()[0]
            usable = min(usable, len(time[within(time, self.grid.window)]))
        if usable < FEWEST_SAMPLES:
            raise LogError(
                " ".join(
                    [
                        f"{tag.heading.name} has {names.counted(usable, 'usable sample')}, and at "
                        f"least {FEWEST_SAMPLES} are needed.",
                        *(f"{tag.heading.name}: {warning}" for warning in trend.warnings[:1]),
                    ]
                ),
                "Export a longer period, widen --from and --to, or choose another column.",
            )


def names_in(chosen: Chosen) -> tuple[str, ...]:
    if isinstance(chosen, str) or not isinstance(chosen, Iterable):
        return (str(chosen),)
    return tuple(map(str, chosen))


def describe(tag: Tag, grid: Grid) -> Column:
    """The summary of a tag's cells on the grid."""
    values = tag.numbers.values[within(tag.time, grid.window)]
    low, high = (float(extreme.reduce(values, initial=np.nan)) for extreme in (np.fmin, np.fmax))
    return Column(tag.heading.unit, low, high, missing_count(tag, grid), tag.heading.description)


def merged_warnings(by_column: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """Each warning once, after the names of all the columns that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, warnings in by_column:
        for warning in warnings:
            concerned.setdefault(warning, []).append(name)
    return [f"{names.listed(each, most=6)}: {warning}" for warning, each in concerned.items()]


def _looks_like_input(tag: Tag) -> bool:
    words = names.words(tag.heading.name)
    if "pv" in words:
        return False
    if _INPUT_NAME.search(" ".join(words)):
        return True
    if _ANALYSER_NAME.search(" ".join(words)):
        return False
    time, values = tag.known()
    sizes = np.abs(np.diff(values))
    moves = sizes[sizes > 0]
    if not len(moves):
        return True
    span = np.ptp(values)
    rests = len(moves) < 0.25 * len(sizes) or (tag.on_change and len(moves) < 50)
    steps = moves.min() > 0.99 * span or (rests and np.quantile(moves, 0.6) > 0.1 * span)
    # An analyser steps too, but on its own cycle, and to a new level each time.
    return bool(steps and not (len(np.unique(values)) > len(moves) / 4 and find_hold(time, values)))
