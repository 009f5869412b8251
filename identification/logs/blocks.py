"""A table as blocks of rows that share a clock: one if it is wide, one for each tag if long."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from identification.arrays import Flags, Floats
from identification.errors import LogError
from identification.logs import names
from identification.logs.names import Heading, counted
from identification.logs.numbers import Fault, Numbers, read_modes, without_codes
from identification.logs.options import MAX_TAGS, Options, check_size
from identification.logs.quality import apply_to, find_quality
from identification.logs.table import Indices, Table
from identification.logs.timing import Clock, Timing

_TAG_NAME = re.compile(
    r"(tag|var|variable|point|signal|sensor|channel|item|parameter|metric|attribute|pen)"
    r"(name|id|index|path)?|name"
)
_SUMMARY = (
    r"(?i)^\W*(grand total|totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min|minimum"
    r"|max|maximum|count|std|stdev|std dev|end)\b"
)


@dataclass(frozen=True)
class Block:
    """Columns that were sampled together. `rows` are the rows of the table that they came from."""

    time: Floats
    rows: Indices
    columns: list[tuple[Heading, Numbers]]
    offsets: Floats | None = None
    warnings: tuple[str, ...] = ()

    def take(self, chosen: Indices | slice) -> "Block":
        """Some of the rows, or all in another order."""
        return Block(
            self.time[chosen],
            self.rows[chosen],
            [(heading, numbers.take(chosen)) for heading, numbers in self.columns],
            None if self.offsets is None else self.offsets[chosen],
            self.warnings,
        )

    def warn(self, warning: str) -> "Block":
        """The same with one more warning."""
        return replace(self, warnings=(*self.warnings, warning))


def split_blocks(
    table: Table, timing: Timing, numbers: dict[int, Numbers], options: Options
) -> tuple[list[Block], dict[int, str]]:
    """The blocks of a table, and what each column is that holds no signal."""
    uses = {position: "time" for clock in timing.clocks for position in clock.positions}
    numbers = {k: each for k, each in numbers.items() if k not in uses}
    tags = _tag_column(table, timing, numbers, options)
    if tags is not None:
        uses[tags] = "tags"
    if not options.ignore_quality:
        chosen = [k for k in numbers if table.headings[k] in options.signals]
        qualities = find_quality(table, numbers, [*uses, *chosen], long=tags is not None)
        uses |= dict.fromkeys(qualities, "quality")
    else:
        qualities = {}
    values = [
        k
        for k, each in numbers.items()
        if k not in uses and (table.headings[k].named or not np.isnan(each.values).all())
    ]
    if tags is not None:
        values = _value_columns(table, values, options)
    if not any(np.any(numbers[k].faults == 0) for k in values):
        raise LogError(
            "The log has no column of numbers besides its time.",
            "Check that the export holds values. If it does, give --separator or --decimal.",
        )
    _check_one_header(table, ~_has_values([(table.headings[k], numbers[k]) for k in values]))
    for position, owners in apply_to(table, qualities, values).items():
        for k in owners:
            numbers[k] = numbers[k].without(qualities[position].bad, Fault.QUALITY)
    if qualities:
        listed = names.listed(
            list(dict.fromkeys(table.headings[k].name for k in qualities)), most=6
        )
        table.facts.append(f"Read as the quality of other values: {listed}.")
    for doubt in dict.fromkeys(quality.doubt for quality in qualities.values() if quality.doubt):
        table.warnings.append(f"{doubt} If the column is a signal, give --ignore-quality.")
    uses |= {k: "text" for k in range(len(table.columns)) if k not in uses and k not in numbers}

    blocks = []
    for clock, own in _owners(timing.clocks, values):
        columns = [(_heading(table, k, clock, numbers[k], timing), numbers[k]) for k in own]
        block = _timed(table, clock, columns, options) if clock else _untimed(table, columns)
        blocks += [block] if tags is None else _by_tag(table, block, tags, own)
    blocks = [
        replace(block, columns=[(h, without_codes(n, options.missing)) for h, n in block.columns])
        for block in blocks
        if len(block.time)
    ]
    return blocks, uses


def _owners(clocks: list[Clock], values: list[int]) -> list[tuple[Clock | None, list[int]]]:
    if len(clocks) < 2:
        return [(clocks[0] if clocks else None, values)]
    edges = [min(clock.positions) for clock in clocks]
    slots = np.searchsorted(edges, values) - (max(values) > edges[-1])
    owned = [
        [k for k, slot in zip(values, slots, strict=True) if max(slot, 0) == n]
        for n in range(len(edges))
    ]
    return [(clock, own) for clock, own in zip(clocks, owned, strict=True) if own]


def _heading(
    table: Table, position: int, clock: Clock | None, numbers: Numbers, timing: Timing
) -> Heading:
    heading = replace(table.headings[position], unit=table.headings[position].unit or numbers.unit)
    if clock is not None and len(timing.clocks) > 1:
        beside = table.headings[clock.positions[0]]
        if names.means_value(heading.name) and beside.named and not names.means_time(beside.name):
            return replace(heading, name=re.sub(r"(?i)[ ._]time(stamp)?$", "", beside.name))
        return replace(heading, name=re.sub(r"(?i)(?<=.)[ ._]valuey?$", "", heading.name))
    return heading


def _has_values(columns: list[tuple[Heading, Numbers]]) -> Flags:
    found: Flags = np.zeros(len(columns[0][1].faults), dtype=bool)
    for _, numbers in columns:
        found |= numbers.faults == 0
    return found


def _check_one_header(table: Table, valueless: Flags) -> None:
    """Refuse a second header that gives the columns other names, or another order."""
    texts = [k for k, column in enumerate(table.columns) if column.dtype == pl.String]
    known = {names.folded(each.name): k for k, each in enumerate(table.headings) if each.named}
    if not texts or not known:
        return
    rows = np.flatnonzero(valueless[: len(valueless) - np.argmin(valueless[::-1])])
    rows = rows[
        table.columns[texts[0]].gather(rows).str.contains(r"^\W*\pL").fill_null(False).to_numpy()
    ]
    for row in rows[:200].tolist():
        cells = {
            k: names.folded(names.heading_of(table.columns[k][row] or "", k).name) for k in texts
        }
        found = [k for k in texts if cells[k] in known]
        others = [
            k
            for k in texts
            if table.columns[k][row] and cells[k] not in names.folded(table.headings[k].name)
        ]
        if found and others and len(texts) == len(table.columns):
            raise LogError(
                f"A second header on {table.place(row)} names the columns differently.",
                "Save each table in a file of its own.",
            )


def _summary_rows(table: Table, rows: Indices) -> Flags:
    """Which of `rows` are labelled as a total, an average or the like."""
    found: Flags = np.zeros(len(rows), dtype=bool)
    for column in table.columns:
        if column.dtype == pl.String:
            labelled = column.gather(rows).str.contains(_SUMMARY).fill_null(False).to_numpy()
            if column.head(1000).str.contains(_SUMMARY).sum() < min(10, table.height / 2):
                found |= labelled
    return found


def _timed(
    table: Table, clock: Clock, columns: list[tuple[Heading, Numbers]], options: Options
) -> Block:
    """The rows that have a time. Others are left out if they are few, or are plainly not data."""
    block = Block(clock.stamps.wall, np.arange(table.height), columns, clock.stamps.offsets)
    untimed = np.isnan(block.time)
    if not untimed.any():
        return block
    timed = np.flatnonzero(~untimed)
    lost = np.flatnonzero(untimed & _has_values(columns))
    cells = table.columns[clock.positions[0]].gather(lost)
    cells = (
        cells.fill_null("")
        if cells.dtype == pl.String
        else pl.Series([""] * len(lost), dtype=pl.String)
    )
    is_footer = (lost > timed.max(initial=-1)) & cells.str.contains(r"^\W*\pL").to_numpy()
    is_footer &= is_footer.sum() <= 20
    is_footer |= _summary_rows(table, lost)
    footer, lost = lost[is_footer], lost[~is_footer]
    if not len(timed) or len(lost) > max(2, len(timed) // 100):
        first = lost[0] if len(lost) else 0
        remedy = (
            "Check --date-order." if options.date_order else "Mend those rows, or give --time COL."
        )
        raise LogError(
            f"The time cannot be read in {counted(len(lost), 'row')} with values, first "
            f"{table.quote(clock.positions[0], first)}.",
            f"{remedy} Times written as 2024-01-31 13:45:00 are always understood.",
        )
    whole = timed[-1] - timed[0] + 1 == len(timed)
    block = block.take(slice(timed[0], timed[-1] + 1) if whole else timed)
    if len(lost):
        block = block.warn(
            f"Left out {counted(len(lost), 'row')} whose time cannot be read, first "
            f"{table.quote(clock.positions[0], lost[0])}."
        )
    if len(footer):
        block = block.warn(
            f"Left out {counted(len(footer), 'row')} of totals, from {table.place(footer[0])}."
        )
    return block


def _untimed(table: Table, columns: list[tuple[Heading, Numbers]]) -> Block:
    """The rows of a log with no time, where each row that is kept counts as one sample."""
    rows = np.arange(table.height)
    block = Block(rows.astype(float), rows, columns)
    if table.from_frame:
        return block
    has_values = _has_values(columns)
    tail = rows[-20:]
    summaries = tail[_summary_rows(table, tail)]
    end = int(np.flatnonzero(has_values[: min(summaries, default=None)]).max(initial=0)) + 1
    keep = np.ones(end, dtype=bool)
    for row in np.flatnonzero(~has_values[:end])[:100_000]:
        cells = [str(column[int(row)] or "").strip() for column in table.columns]
        is_header = names.heading_of(cells[0], 0).name == table.headings[0].name
        keep[row] = any(cells) and not (is_header or re.match(r"# |//", cells[0]))
    block = block.take(np.flatnonzero(keep))
    if not keep.all():
        block = block.warn(
            f"Skipped {counted(int((~keep).sum()), 'blank or heading row')}, first on "
            f"{table.place(np.argmin(keep))}. With no time column, a lost sample goes unseen."
        )
    if has_values[end:].any():
        block = block.warn(f"Left out the totals or notes after {table.place(end - 1)}.")
    return replace(block, time=np.arange(len(block.time), dtype=float))


def _tag_column(
    table: Table, timing: Timing, numbers: dict[int, Numbers], options: Options
) -> int | None:
    """The column that names each row's tag, if the table is in long format."""
    if options.tag_column is not None:
        if len(timing.clocks) != 1:
            raise LogError("A log in long format needs one time column.", "Give --time COL.")
        return names.require(options.tag_column, table.headings)
    if len(timing.clocks) != 1 or not numbers:
        return None
    clock = timing.clocks[0]
    others = [k for k in range(len(table.columns)) if k not in clock.positions]
    named = [k for k in others if _TAG_NAME.fullmatch("".join(names.words(table.headings[k].name)))]
    has_value = options.value_column or any(
        names.means_value(table.headings[k].name) for k in numbers
    )
    if named and has_value:
        return min(named, key=lambda k: k in numbers)
    texts = [k for k in others if k not in numbers and table.columns[k].dtype == pl.String]
    if not texts and not named:
        return None
    wall = clock.stamps.wall
    timed = np.flatnonzero(~np.isnan(wall))
    qualities = find_quality(table, numbers, clock.positions, long=False)
    distinct = len(np.unique(wall[timed]))
    for k in named + [k for k in texts if k not in qualities]:
        labels = table.columns[k].gather(timed)
        count = labels.n_unique()
        if not 1 < count <= len(timed) / 2 or labels.null_count() > len(timed) / 10:
            continue
        pairs = pl.DataFrame({"label": labels, "time": wall[timed]}).n_unique()
        explains_repeats = distinct < 0.9 * pairs
        runs = len(labels.rle())
        interleaved = runs > len(timed) / 2 and len(numbers) - len(qualities) <= 1
        restarts = np.diff(wall[timed])
        one_after_another = (
            runs == count and min((restarts < 0).sum(), (restarts > 0).sum()) >= count - 1
        )
        if explains_repeats or interleaved or one_after_another:
            return k
    return None


def _value_columns(table: Table, values: list[int], options: Options) -> list[int]:
    if options.value_column is not None:
        position = names.require(options.value_column, table.headings)
        if position not in values:
            raise LogError(
                f"{options.value_column} does not hold values.",
                "Give --value-column another column.",
            )
        return [position]
    return [k for k in values if names.means_value(table.headings[k].name)][:1] or values


def _by_tag(table: Table, block: Block, tags: int, positions: list[int]) -> list[Block]:
    labels = table.columns[tags].gather(block.rows)
    if labels.dtype.is_float() and (labels % 1 == 0).all():
        labels = labels.cast(pl.Int64, strict=False)
    labels = labels.cast(pl.String).str.strip_chars().fill_null("")
    check_size(labels.n_unique() * len(block.columns), MAX_TAGS, "tags")
    groups = (
        labels.to_frame("tag").with_row_index().group_by("tag", maintain_order=True).agg("index")
    )
    units = [
        k
        for k, each in enumerate(table.headings)
        if re.fullmatch("(eng)?units?|uom", "".join(names.words(each.name)))
    ]
    blocks, skipped = [], 0
    for label, index in zip(groups["tag"], groups["index"], strict=True):
        # WinCC writes its own events, such as $RT_OFF$, among the tags.
        if not label or re.fullmatch(r"\$RT_\w+\$", label):
            skipped += len(index)
            continue
        own = block.take(index.to_numpy().astype(np.intp))
        unit = str(table.columns[units[0]][int(own.rows[0])] or "").strip() if units else ""
        columns = []
        for position, (heading, numbers) in zip(positions, own.columns, strict=True):
            if numbers.faults.all():
                numbers = read_modes(table.columns[position].gather(own.rows), label) or numbers
            tag = names.heading_of(label, 0, unit or heading.unit)
            if len(own.columns) > 1:
                tag = replace(heading, name=f"{label}.{heading.name}")
            columns.append((tag, numbers))
        blocks.append(replace(own, columns=columns))
    fact = f"Long format: one row for each value of the tags in column {table.headings[tags].name}."
    if skipped:
        fact += f" Skipped {counted(skipped, 'row')} of system events."
    table.facts.append(fact)
    return blocks
