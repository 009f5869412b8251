"""Blocks of rows put in the order of time, on a clock that never jumps."""

from dataclasses import replace

import numpy as np

from identification.arrays import Flags
from identification.errors import LogError
from identification.logs import wall_clock
from identification.logs.blocks import Block
from identification.logs.names import counted
from identification.logs.options import Options
from identification.logs.stamps import DAY
from identification.logs.table import Indices, Table
from identification.logs.timing import Timing
from identification.logs.wall_clock import Change, WallClock


def in_order(
    table: Table, blocks: list[Block], timing: Timing, options: Options
) -> tuple[list[Block], WallClock]:
    """The blocks oldest first, with times in the log's unit, and how those read on the wall."""
    blocks = [_oldest_first(block) for block in blocks]
    stamps = timing.clocks[0].stamps if timing.clocks else None
    clock = WallClock(timing.unit)
    if stamps is not None and stamps.dated:
        blocks, clock = _on_steady_clock(table, blocks, options.timezone)
        clock = replace(clock, order=stamps.order)
    elif timing.of_day:
        times = wall_clock.across_midnight([block.time for block in blocks])
        blocks = [replace(block, time=time) for block, time in zip(blocks, times, strict=True)]
        clock = WallClock("s", origin=min(float(time.min()) for time in times))
    elif options.sample_time and (timing.counts_rows or stamps is None):
        blocks = [replace(block, time=block.time * options.sample_time) for block in blocks]
    if clock.origin is not None:
        blocks = [replace(block, time=np.round(block.time - clock.origin, 6)) for block in blocks]
    return [
        _without_crowding(table, _sorted(table, block, clock), clock) for block in blocks
    ], clock


def _oldest_first(block: Block) -> Block:
    steps = np.diff(block.time)
    if np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0):
        return block
    return block.take(slice(None, None, -1)).warn("The rows run newest first, and were reversed.")


def _on_steady_clock(
    table: Table, blocks: list[Block], zone: str | None
) -> tuple[list[Block], WallClock]:
    earliest = min(blocks, key=lambda block: block.time.min())
    origin = float(earliest.time.min())
    if all(block.offsets is not None for block in blocks):
        offsets = np.concatenate([block.offsets for block in blocks if block.offsets is not None])
        instants = np.concatenate([block.time for block in blocks]) - offsets
        order = np.argsort(instants, kind="stable")
        offset = float(offsets[order[0]])
        changes = wall_clock.offset_changes(instants[order], offsets[order])
        times = np.split(instants + offset, np.cumsum([len(block.time) for block in blocks])[:-1])
        blocks = [replace(block, time=time) for block, time in zip(blocks, times, strict=True)]
        return blocks, WallClock("s", float(instants.min()) + offset, True, tuple(changes), offset)

    if zone is None:
        changes = wall_clock.seen_changes([block.time for block in blocks])
    else:
        last = max(float(block.time.max()) for block in blocks)
        changes = wall_clock.zone_changes(zone, origin, last)
    table.warnings.extend(_describe(change, guessed=zone is None) for change in changes)
    steady = []
    for block in blocks:
        block = replace(block, time=wall_clock.without_changes(block.time, changes))
        if changes and (unknown := np.isnan(block.time)).any():
            block = block.take(np.flatnonzero(~unknown)).warn(
                f"Left out {counted(int(unknown.sum()), 'row')} of the repeated hour, which "
                "sorting has mixed together."
            )
        steady.append(block)
    return steady, WallClock("s", origin, True, tuple(changes))


def _describe(change: Change, guessed: bool) -> str:
    when = WallClock("s", 0.0, dated=True).label(change.wall)
    text = (
        f"The clocks went {'forward' if change.by > 0 else 'back'} for daylight saving at {when}; "
        "time was counted straight through."
    )
    return f"{text} If they did not, give --timezone UTC." if guessed else text


def _differ(block: Block, first: Indices, second: Indices) -> Flags:
    """Whether any column has two different values in each pair of rows."""
    differ: Flags = np.zeros(len(first), dtype=bool)
    for _, numbers in block.columns:
        differ |= np.abs(numbers.values[first] - numbers.values[second]) > 0
    return differ


def _sorted(table: Table, block: Block, clock: WallClock) -> Block:
    """Sort rows that are out of order, unless that would shuffle two runs together."""
    steps = np.diff(block.time)
    back = np.flatnonzero(steps < 0)
    if not len(back):
        return block
    order = np.argsort(block.time, kind="stable")
    shuffled = len(back) > max(3, len(steps) / 20)
    near = 0.0 if shuffled else 0.6 * np.median(steps[steps > 0])
    if clock.origin is not None and not shuffled:
        noons = back[np.abs(steps[back] + DAY / 2) < 4 * near]
        if len(noons):
            raise LogError(
                f"Time goes back twelve hours on {table.place(block.rows[noons[0] + 1])}, as a "
                "clock does that has lost its AM and PM.",
                "Export with a 24-hour clock, or give --time none and --sample-time T.",
            )
    meet = np.flatnonzero((np.diff(block.time[order]) <= near) & (np.abs(np.diff(order)) > 1))
    place = table.place(block.rows[back[0] + 1])
    if _differ(block, order[meet], order[meet + 1]).sum() > 2:
        raise LogError(
            f"Time goes back from {clock.label(block.time[back[0]])} to "
            f"{clock.label(block.time[back[0] + 1])} on {place}, and the same period then has "
            "other values.",
            "Save each run in a file of its own. For daylight saving give --timezone, and for "
            "one row to each tag give --tag-column.",
        )
    return block.take(order).warn(
        f"Time goes back {counted(len(back), 'time')}, first on {place}; the rows were sorted."
    )


def _without_crowding(table: Table, block: Block, clock: WallClock) -> Block:
    """Count repeated stamps, and spread rows whose stamps have lost their last digits."""
    steps = np.diff(block.time)
    repeats = np.flatnonzero(steps == 0)
    if not len(repeats):
        return block
    place = table.place(block.rows[repeats[0] + 1])
    moves = np.flatnonzero(steps > 0)
    within = _differ(block, repeats, repeats + 1).mean()
    between = _differ(block, moves, moves + 1).mean() if len(moves) else 1.0
    if len(repeats) < max(5, 0.3 * len(steps)) or within <= 0.3 * between:
        return block.warn(
            f"The time stamp repeats on {counted(len(repeats), 'row')}, first on {place}; "
            "the later value counts from that instant."
        )
    starts = np.concatenate([[0], moves + 1])
    counts = np.diff(starts, append=len(block.time))
    tick = float(np.median(steps[moves])) if len(moves) else 0.0
    usual = int(np.median(counts[1:-1])) if len(counts) > 2 else int(counts.max())
    is_resolution = len(counts) > 2 and (
        tick in (60, 3600) or abs(np.log10(tick) % 1 - 0.5) > 0.499
    )
    if (
        not is_resolution
        or np.mean(np.abs(counts - usual) > 1) > max(0.2, 2 / len(counts))
        or _cycles(block, usual)
    ):
        raise LogError(
            f"{counted(len(repeats), 'row')} repeat a stamp with other values, first on {place}.",
            "If a column names each row's tag, give --tag-column. If the stamps are too coarse, "
            "give --time another column, or --time none and --sample-time T.",
        )
    slots = counts.copy()
    slots[[0, -1]] = np.maximum(slots[[0, -1]], usual)
    rank = np.arange(len(block.time)) - np.repeat(starts, counts)
    rank[: counts[0]] += slots[0] - counts[0]
    return replace(block, time=block.time + tick * rank / np.repeat(slots, counts)).warn(
        f"The stamps are too coarse: about {usual} rows share each. They were spread evenly over "
        f"each {clock.duration(tick)}."
    )


def _cycles(block: Block, period: int) -> bool:
    """Whether a column repeats with each stamp, as the numbers of tags would."""
    return period > 1 and any(
        np.mean(numbers.values[period:] == numbers.values[:-period]) > 0.9
        and np.mean(np.diff(numbers.values) != 0) > 0.9
        for _, numbers in block.columns
    )
