"""One tag on the time grid, with an account of every repair and flag."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from identification.arrays import Flags, Floats, runs
from identification.logs import health
from identification.logs.grid import JITTER, Grid, within
from identification.logs.holds import Hold, find_hold
from identification.logs.names import counted, listed
from identification.logs.numbers import Fault
from identification.logs.options import Options
from identification.logs.spikes import find_spikes
from identification.logs.tags import SHORT_GAP, Tag
from identification.logs.wall_clock import WallClock
from identification.record import Signal
from identification.results import number


@dataclass(frozen=True, eq=False)
class Trend:
    """A signal as estimators get it, and what was found on the way.

    Attributes
    ----------
    filled, unknown, frozen, saturated
        The grid points in short gaps, in long gaps or bad stretches, and so on.
    spikes
        Rows of (time, value).
    """

    signal: Signal
    filled: Flags = field(repr=False)
    unknown: Flags = field(repr=False)
    frozen: Flags = field(repr=False)
    saturated: Flags = field(repr=False)
    spikes: Floats = field(repr=False)
    warnings: tuple[str, ...] = ()


def missing_count(tag: Tag, grid: Grid) -> int:
    """How many of the tag's cells on the grid should have held a value, and do not."""
    faults = tag.numbers.faults[within(tag.time, grid.window)]
    return int(np.count_nonzero(faults > (Fault.EMPTY if tag.sparse else Fault.NONE)))


def make_trend(
    tag: Tag,
    grid: Grid,
    clock: WallClock,
    options: Options,
    held: bool,
    causes: Sequence[Tag] = (),
    automatic: Flags | None = None,
) -> Trend:
    """Carry a tag onto the grid: `held` as an input, else interpolated as a measurement."""
    time, values = tag.known()
    window = within(time, grid.window)
    around = slice(max(window.start - 200, 0), window.stop + 200)
    time, values = time[around], values[around]
    nothing: Flags = np.zeros(grid.count, dtype=bool)
    spikes, frozen, saturated, before = np.empty((0, 2)), nothing, nothing, None
    hold, read_at = None, None

    starts, ends = (tag.holes if held or options.max_gap else tag.holes_as_measurement()).T
    # The last value before a hole still holds for its own period.
    lasts = 0.0 if tag.on_change or not held else max(tag.pace.period - grid.step, 0.0)
    reach = np.where(np.isinf(ends) | np.isinf(starts), 0.4 * grid.step, 0.0)
    unknown = grid.inside(starts + lasts + reach, ends - reach)
    if not len(time):
        on_grid = np.full(grid.count, np.nan)
    elif held:
        on_grid = grid.held(time, values)
        saturated = _on_grid(health.find_saturated(values), time, grid)
        if automatic is not None:
            # The row before a spell in manual has its value too, and is no more at a limit.
            for rows in runs(saturated):
                saturated[rows] = automatic[rows] & (automatic[rows].sum() > 2)
        before = _value_before(tag, time, values, grid)
    else:
        inputs = [cause.known() for cause in causes]
        hold = None if tag.on_change else find_hold(time, values, inputs)
        hold = hold and hold.aligned(time, grid)
        at, readings, wild = _readings(time, values, inputs, hold)
        if hold and hold.is_slow:
            read_at = at[hold.fresh]
        spikes = np.column_stack([at[wild], readings[wild]])
        spikes = spikes[within(spikes[:, 0], grid.window)]
        frozen = _on_grid(health.find_frozen(readings[~wild]), at[~wild], grid) & ~unknown
        on_grid = grid.interpolated(
            *(_with_rests(tag, at, readings) if tag.on_change else (at, readings))
        )
        if not options.keep_spikes:
            on_grid[_on_grid(wild, at, grid)] = np.nan
        if not options.keep_frozen:
            on_grid[frozen] = np.nan
    on_grid[unknown] = np.nan

    filled = nothing
    if not tag.on_change and len(time):
        short = np.flatnonzero(np.diff(time) > 1.8 * max(tag.pace.longest_usual, grid.step / 1.8))
        filled = grid.inside(time[short], time[short + 1]) & ~unknown if len(short) else nothing
    heading = tag.heading
    between = None if held else _between_readings(tag, time, grid, filled)
    if hold and read_at is not None and hold.period > 1.5 * grid.step:
        between = _apart_from(read_at, grid)
    shown, is_slow = values[within(time, grid.window)], tag.pace.period > 1.5 * grid.step
    is_plain = not (held or tag.on_change or is_slow or (hold and hold.is_slow))
    redrawn = health.compression(shown) if is_plain and len(shown) else None
    blur = redrawn.foresight * tag.pace.period / grid.step if redrawn else 0.0
    if held and is_slow and not tag.on_change:
        blur = tag.pace.period / grid.step
    signal = Signal(heading.name, on_grid, heading.unit, held, before, between, blur)
    trend = Trend(signal, filled, unknown, frozen, saturated, spikes)
    notes = _cell_notes(tag, grid, clock) + _grid_notes(trend, grid, clock, options)
    if hold and hold.is_slow:
        notes.append(
            f"is read every {clock.duration(hold.period)} and held, so only its "
            f"{hold.fresh.sum():,} readings are used. A fitted dead time includes "
            f"{clock.duration(hold.age)} for the hold, which delays a controller too."
        )
    elif redrawn:
        notes.append(
            f"looks heavily compressed or slowly scanned: it runs in {redrawn.shape}, with about "
            f"one real value in {number(redrawn.spacing, digits=2)} samples. That can distort dead "
            "time and fast lags."
        )
    else:
        notes += _storage_notes(tag, shown, grid, clock, held)
    return Trend(signal, filled, unknown, frozen, saturated, spikes, tuple(notes))


def _readings(
    time: Floats, values: Floats, inputs: Sequence[tuple[Floats, Floats]], hold: Hold | None
) -> tuple[Floats, Floats, Flags]:
    """The times and values to draw a measurement through, and which of them are spikes."""
    if hold is None:
        return time, values, find_spikes(time, values, inputs)
    # Beside the rows that repeat it, every new reading would look like a leap.
    at, readings = time[hold.rows], values[hold.rows]
    wild = find_spikes(at, readings, inputs)
    if hold.is_slow:
        return at + hold.age, readings, wild
    latest = np.searchsorted(at, time, "right") - 1
    is_glitch = (values != readings[latest]) & (latest >= 0)
    glitches = is_glitch & find_spikes(time, values, inputs) if is_glitch.any() else is_glitch
    return time, values, wild[latest] & (latest >= 0) | glitches


def _between_readings(tag: Tag, time: Floats, grid: Grid, filled: Flags) -> Flags:
    """The grid points with no reading of their own. Silence on change counts as a reading."""
    if tag.on_change or tag.pace.period <= 1.5 * grid.step:
        return filled
    return _apart_from(time, grid)


def _apart_from(time: Floats, grid: Grid) -> Flags:
    """The grid points that are not the nearest to any of the times."""
    nearest = np.rint(grid.positions(time))
    between: Flags = np.ones(grid.count, dtype=bool)
    between[nearest[(nearest >= 0) & (nearest < grid.count)].astype(np.intp)] = False
    return between


def _on_grid(flags: Flags, time: Floats, grid: Grid) -> Flags:
    """The grid points whose interpolated value owes something to a flagged sample."""
    if not flags.any():
        return np.zeros(grid.count, dtype=bool)
    return grid.interpolated(time, flags.astype(float)) > 0


def _value_before(tag: Tag, time: Floats, values: Floats, grid: Grid) -> float | None:
    """The value just before the grid: on an earlier row, or on the first of two at its start."""
    first, stop = np.searchsorted(time, grid.start + JITTER * grid.step * np.array([-1, 1]))
    if not first:
        return float(values[0]) if stop > 1 else None
    just_before = grid.start - JITTER * grid.step
    in_hole = (tag.holes[:, 0] + max(tag.pace.period, grid.step) < just_before) & (
        just_before < tag.holes[:, 1]
    )
    return None if in_hole.any() else float(values[first - 1])


def _with_rests(tag: Tag, time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keep a measurement flat through long silences, if it was stored by a dead band.

    A dead band never lets a long silence end in a larger change than the next one. The swinging
    door does, and its points are joined by straight lines.
    """
    changes = np.abs(np.diff(values))
    long = np.flatnonzero(np.diff(time)[:-1] > SHORT_GAP * tag.pace.period)
    if not len(long) or np.mean(changes[long] <= 2 * changes[long + 1]) < 0.9:
        return time, values
    wakes = time[long + 1] - tag.pace.period
    return np.insert(time, long + 1, wakes), np.insert(values, long + 1, values[long])


def _cell_notes(tag: Tag, grid: Grid, clock: WallClock) -> list[str]:
    missing = missing_count(tag, grid)
    if not missing:
        return []
    window = within(tag.time, grid.window)
    faults = tag.numbers.faults[window]
    counts = np.bincount(faults, minlength=len(Fault))
    texts = listed([f'"{text}"' for text in tag.numbers.texts], "or")
    reasons = {
        Fault.EMPTY: "" if tag.sparse else "empty",
        Fault.TEXT: f"with text such as {texts}",
        Fault.CODE: "with a code for no value, such as -9999",
        Fault.QUALITY: "of bad quality",
    }
    parts = [f"{counts[fault]:,} {why}" for fault, why in reasons.items() if why and counts[fault]]
    first = tag.time[window][np.argmax(faults > (Fault.EMPTY if tag.sparse else Fault.NONE))]
    return [
        f"{counted(missing, 'value')} missing ({', '.join(parts)}), first at {clock.label(first)}."
    ]


def _grid_notes(trend: Trend, grid: Grid, clock: WallClock, options: Options) -> list[str]:
    def extent(flags: Flags, noun: str) -> str:
        stretches = runs(flags)
        longest = max(stretches, key=lambda each: each.stop - each.start)
        length = clock.duration((longest.stop - longest.start) * grid.step)
        start = clock.label(grid.start + longest.start * grid.step)
        where = (
            f"{length} from {start}"
            if len(stretches) == 1
            else f"the longest {length} from {start}"
        )
        return f"{counted(int(flags.sum()), 'sample')} in {counted(len(stretches), noun)} ({where})"

    notes = []
    if trend.filled.any():
        how = "holding the last value" if trend.signal.held else "interpolation"
        gaps = counted(len(runs(trend.filled)), "short gap")
        notes.append(f"{counted(int(trend.filled.sum()), 'sample')} in {gaps} filled by {how}.")
        if trend.signal.held and (hidden := _moves_in_gaps(trend)):
            notes.append(
                f"{counted(hidden, 'move')} fell in a short gap, which blurs the dead time."
            )
    if trend.unknown.any():
        notes.append(f"{extent(trend.unknown, 'gap')} left out; see --max-gap.")
    if len(trend.spikes):
        fate = "kept" if options.keep_spikes else "left out; see --keep-spikes"
        first = clock.label(trend.spikes[0, 0])
        notes.append(f"{counted(len(trend.spikes), 'sample')} in spikes, first at {first}, {fate}.")
    if trend.frozen.any():
        fate = "kept" if options.keep_frozen else "left out; see --keep-frozen"
        notes.append(f"the sensor looks frozen for {extent(trend.frozen, 'period')}, {fate}.")
    if trend.saturated.any():
        notes.append(
            f"looks saturated for {extent(trend.saturated, 'period')}. "
            "A loop is open while its valve is at a limit."
        )
    return notes


def _moves_in_gaps(trend: Trend) -> int:
    """How many moves of an input that moves in steps show only at the end of a filled gap."""
    moves = np.abs(np.diff(trend.signal.values)) > 0
    return int(np.sum(moves & trend.filled[:-1])) if moves.mean() < 0.25 else 0


def _storage_notes(tag: Tag, values: Floats, grid: Grid, clock: WallClock, held: bool) -> list[str]:
    how = "held" if held else "interpolated"
    if tag.on_change:
        note = f"stored only on change ({counted(len(values), 'value')}), and {how} in between."
        if not held and grid.count > 3 * len(values):
            note += " Such heavy compression can distort dead time and fast lags."
        return [note]
    if tag.pace.period > 1.5 * grid.step:
        return [
            f"sampled every {clock.duration(tag.pace.period)}, and {how} onto the grid of "
            f"{clock.duration(grid.step)}. Faster dynamics cannot be seen in it."
        ]
    return []
