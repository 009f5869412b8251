"""Each tag's own samples, how they were stored, and where they leave it unknown."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Flags, Floats
from identification.logs.blocks import Block
from identification.logs.grid import Pace, pace_of
from identification.logs.names import Heading
from identification.logs.numbers import Fault, Numbers
from identification.logs.table import Indices

# Up to five lost samples in a row are filled.
SHORT_GAP = 6.5


@dataclass(frozen=True, eq=False)
class Tag:
    """One tag as it was logged, in the order of time.

    Attributes
    ----------
    on_change
        True if a value was stored only when it changed, so that silence means "as before".
    sparse
        True if empty cells only mean that other tags were logged more often.
    holes
        Rows of (start, end): the open intervals in which the value is not known.
    """

    heading: Heading
    time: Floats
    numbers: Numbers
    rows: Indices
    pace: Pace
    on_change: bool
    sparse: bool
    holes: Floats
    warnings: tuple[str, ...]

    def known(self) -> tuple[Floats, Floats]:
        """The times and values of the samples that have a value."""
        return _known(self.time, self.numbers)

    def holes_as_measurement(self) -> Floats:
        """`holes`, and silences that an input could be held through but a line not drawn across."""
        time, values = self.known()
        if not self.on_change or len(time) < 2:
            return self.holes
        silences = _long_intervals(time, SHORT_GAP * self.pace.longest_usual)
        end = [[time[-1] + np.diff(time).max(), np.inf]]
        return np.concatenate([self.holes, silences[_leaps_across(silences, time, values)], end])


def _known(time: Floats, numbers: Numbers) -> tuple[Floats, Floats]:
    if not numbers.faults.any():
        return time, numbers.values
    good = numbers.faults == 0
    return time[good], numbers.values[good]


def make_tags(blocks: list[Block], max_gap: float | None) -> list[Tag]:
    """The tags of all blocks, under names that differ."""
    every = (
        blocks[0].time if len(blocks) == 1 else np.unique(np.concatenate([b.time for b in blocks]))
    )
    heartbeat = pace_of(every)
    longest_silence = max_gap or SHORT_GAP * heartbeat.longest_usual
    silences = _long_intervals(every, longest_silence)
    busiest_time, busiest = max(
        ((block.time, numbers) for block in blocks for _, numbers in block.columns),
        key=lambda each: len(each[0]) - int(np.count_nonzero(each[1].faults)),
    )
    most = int(np.sum(busiest.faults == 0))
    # With no scanned tag to prove the historian alive, silence may be rest as well as an outage.
    all_on_change = _is_compressed(*_known(busiest_time, busiest))
    if all_on_change and not max_gap:
        silences = silences[_leaps_across(silences, *_known(busiest_time, busiest))]
    tags = []
    for block in blocks:
        rows_pace = heartbeat if len(blocks) == 1 else pace_of(block.time)
        rows_holes = _long_intervals(block.time, max_gap or SHORT_GAP * rows_pace.longest_usual)
        rows_share_stamps = 3 * np.sum(block.time[1:] == block.time[:-1]) > len(block.time)
        for heading, numbers in block.columns:
            time, values = _known(block.time, numbers)
            pace = rows_pace if time is block.time else pace_of(time)
            reports = (
                np.count_nonzero(numbers.faults != Fault.EMPTY)
                if len(blocks) == 1
                else len(block.time)
            )
            on_change = all_on_change and not pace.regular
            on_change |= _is_stored_on_change(time, values, pace, reports / max(most, 1))
            if not len(time):
                holes = np.array([[-np.inf, np.inf]])
            elif on_change:
                faults = _fault_intervals(block.time, numbers, longest_silence)
                own = _long_intervals(time, max_gap or np.inf)
                holes = np.concatenate([[[-np.inf, time[0]]], silences, faults, own])
            else:
                limit = max_gap or SHORT_GAP * pace.longest_usual
                inner = rows_holes if time is block.time else _long_intervals(time, limit)
                holes = np.concatenate([[[-np.inf, time[0]], [time[-1], np.inf]], inner])
            sparse = on_change or pace.period > 1.5 * rows_pace.period
            sparse |= len(time) < 0.6 * len(block.time) and bool(rows_share_stamps)
            tags.append(
                Tag(
                    heading,
                    block.time,
                    numbers,
                    block.rows,
                    pace,
                    on_change,
                    sparse,
                    holes,
                    block.warnings,
                )
            )
    return _named_apart(tags)


def _long_intervals(time: Floats, limit: float) -> Floats:
    long = np.flatnonzero(np.diff(time) > limit)
    return np.column_stack([time[long], time[long + 1]])


def _is_compressed(time: Floats, values: Floats) -> bool:
    """Whether values seldom repeat, and come at intervals too varied for any scan."""
    steps = np.diff(time[:100_000])
    steps = steps[steps > 0]
    if len(steps) < 8:
        return False
    short, long, longest = np.quantile(steps, [0.25, 0.8, 0.92])
    is_varied = long > 1.9 * short and longest > 3.5 * short
    return bool(is_varied and np.mean(np.diff(values[:100_000]) == 0) < 0.3)


def _leaps_across(silences: Floats, time: Floats, values: Floats) -> Flags:
    """Whether a tag changed more over each silence than it would have without being stored."""
    changes = np.abs(np.diff(values))
    over = np.clip(np.searchsorted(time, silences[:, 0], "right") - 1, 0, len(changes) - 1)
    leaps: Flags = changes[over] > 3 * np.quantile(changes, 0.75)
    return leaps


def _is_stored_on_change(time: Floats, values: Floats, pace: Pace, share: float) -> bool:
    """`share` is the tag's number of samples over that of the tag that has most."""
    if share > 0.8 or not len(time):
        return False
    if len(time) < 8:
        return True
    steps = np.diff(time)
    long = steps[steps > SHORT_GAP * pace.longest_usual]
    repeats = np.mean(np.diff(values) == 0)
    if pace.regular:
        # Ramps between long rests, as against a scanned tag with an outage or two.
        return bool(repeats == 0 and len(long) >= 3 and long.sum() > steps.sum() / 2)
    return bool(repeats < 0.5 or steps.max() > 2 * np.median(steps) > 4 * steps.min())


def _fault_intervals(time: Floats, numbers: Numbers, limit: float) -> Floats:
    """From each report of a fault to the next good value, where that is long."""
    reported = numbers.faults != Fault.EMPTY
    time, bad = np.append(time[reported], np.inf), numbers.faults[reported] > 0
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2)
    spans = time[edges]
    spans = spans[spans[:, 1] - spans[:, 0] > limit]
    spans[:, 0] -= limit / SHORT_GAP / 2
    return spans


def _named_apart(tags: list[Tag]) -> list[Tag]:
    """Tell columns of one name apart by their units, or else by a number."""
    counts = Counter(tag.heading.name for tag in tags)
    with_units = Counter((tag.heading.name, tag.heading.unit) for tag in tags)
    taken = set(counts)
    renamed = []
    for tag in tags:
        name, unit = tag.heading.name, tag.heading.unit
        if counts[name] > 1:
            choices = [f"{name} ({unit})"] if unit and with_units[name, unit] == 1 else []
            choices += [f"{name} ({k})" for k in range(1, len(tags) + 2)]
            new = next(choice for choice in choices if choice not in taken)
            taken.add(new)
            warning = f"{counts[name]} columns are called {name}; one of them is now {new}."
            tag = replace(
                tag, heading=replace(tag.heading, name=new), warnings=(*tag.warnings, warning)
            )
        renamed.append(tag)
    return renamed
