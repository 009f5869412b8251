"""Text tables, parted by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
import re
from collections.abc import Sequence

import polars as pl

from identification.errors import LogError
from identification.logs.cells import DATE, STATUS_PHRASES, Kind, kind_of
from identification.logs.decoding import as_utf8
from identification.logs.layout import HEAD_ROWS, Layout, Row, find_layout, typical_rows
from identification.logs.names import mentions_time
from identification.logs.numbers import plain_decimal_mark
from identification.logs.options import MAX_ROWS, MAX_TAGS, Options, check_size
from identification.logs.table import Table

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SPACED_CELL = rf'(?i)"[^"]*"|{STATUS_PHRASES}|(?:(?:{DATE})\s+)?\d+:\d\S*(?: [ap]m\b)?|\S+'


def read_delimited(data: bytes, options: Options) -> Table:
    """The table in the bytes of a text file."""
    data, warnings = as_utf8(data, options.encoding)
    line_count = data.count(b"\n") + (not data.endswith(b"\n"))
    check_size(line_count, MAX_ROWS, "lines")
    lines = [line.decode() for line in itertools.islice(io.BytesIO(data), HEAD_ROWS)]
    if not any(map(str.strip, lines)):
        raise LogError("The file is empty.", "Export the log again.")
    separator = _separator(lines, options)
    rows, starts = _split(lines, separator)
    check_size(max(map(len, rows)), 3 * MAX_TAGS, "columns")
    if separator == " ":
        rows = _with_spaced_names(rows, lines)
    layout = find_layout(rows, _names_row(options.header_line, starts))
    skipped = starts[layout.start]
    _check_names_cover_data(rows, layout, starts, separator)

    mark = plain_decimal_mark(rows[layout.start :: 7], separator, options.decimal)
    if separator == " ":
        columns = _spaced_columns(data, skipped, len(layout.headings) + 1)
    else:
        columns = _columns(data, skipped, separator, layout, mark)
    table = Table(layout.headings, columns[:-1], skipped + 1, separator, warnings=warnings)
    _check_row_lengths(table, columns[-1])
    if table.height < line_count - skipped:
        _check_no_rows_inside_quotes(table)
    _drop_cut_last_line(table, data)
    names = (
        "no names" if layout.names_row is None else f"names on line {starts[layout.names_row] + 1}"
    )
    parted = _SEPARATORS.get(separator, separator)
    table.facts.append(f"Text parted by {parted}, with {names} and data from line {skipped + 1}.")
    return table


def _names_row(header_line: int | None, starts: list[int]) -> int | None:
    if header_line is None:
        return None
    return sum(start < header_line for start in starts) - 1


def _separator(lines: list[str], options: Options) -> str:
    if options.separator is not None:
        separator = _SPELLED.get(options.separator.lower(), options.separator)
        if len(separator.encode("utf-8", "replace")) != 1 or separator in '"\r\n':
            raise LogError(
                f"--separator is {options.separator}.", "Give one character, or tab or space."
            )
        return separator
    if declared := re.fullmatch(r'"?sep=([;,|\t])"?\s*', lines[0]):
        return declared[1]
    sample = lines if len(lines) < 100 else lines[len(lines) // 2 :: len(lines) // 100 | 1]
    scores = {separator: _fitness(sample, separator) for separator in _SEPARATORS}
    # Spaces also occur inside cells, and commas inside numbers.
    scores[" "] -= 0.15
    scores[","] -= 0.3 if options.decimal == "," else 0.0
    best = max(scores, key=scores.__getitem__)
    if best == "," and _is_one_column(lines, options.decimal):
        return ";"
    return best if scores[best] > 0 else "\t"


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as 43,25 are one number each: under a single name, or as the user says."""
    has_one_name = kind_of(lines[0]) is Kind.TEXT and "," not in lines[0] and len(lines) > 1
    numbers = [re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in lines[1:] if line.strip()]
    return all(numbers) and (decimal == "," or (has_one_name and bool(lines[1].strip())))


def _fitness(lines: list[str], separator: str) -> float:
    """The share of cells that `separator` turns into numbers and stamps, in rows of one length."""
    rows = [row for row in _split(lines, separator)[0] if any(map(str.strip, row))]
    sample = typical_rows(rows, 20)
    if not sample or len(sample[0]) < 2:
        return 0.0
    kinds = [kind_of(cell) for row in sample for cell in row if cell.strip()]
    alike = sum(len(row) == len(sample[0]) for row in rows) / len(rows)
    return (1 - kinds.count(Kind.TEXT) / len(kinds)) * (0.6 + 0.4 * alike)


def _split(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """Rows of cells, and the line (from 0) on which each begins."""
    if separator == " ":
        cells = [re.findall(_SPACED_CELL, line) for line in lines]
        return [[cell.strip('"') for cell in row] for row in cells], list(range(len(lines)))
    rows: list[Row] = []
    starts = [0]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error as error:
        raise LogError(
            f"Line {starts[-1] + 1} has a quotation mark that is never closed, or a huge cell.",
            "Mend or delete that line.",
        ) from error
    return rows, starts[:-1]


def _with_spaced_names(rows: list[Row], lines: list[str]) -> list[Row]:
    """Split the lines of names again, in whichever way gives one name for each column."""
    sample = typical_rows(rows)
    width = len(sample[0]) if sample else 0
    is_aligned = "  " in lines[len(lines) // 2].strip()
    for k, row in enumerate(rows[:100]):
        if row and kind_of(row[0]) not in (Kind.NUMBER, Kind.STAMP):
            line = re.sub(r"^(#+|//|%(?= *[a-zA-Z]\w* ))", "", lines[k].strip()).strip()
            with_units = re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)
            one_stamp = [" ".join(with_units[:2]), *with_units[2:]]
            ways = [with_units, line.split(), re.split(r"\s{2,}|\t", line)]
            if sample and kind_of(sample[0][0]) is Kind.STAMP:
                ways += [one_stamp, re.split(r"\s{2,}|\t", re.sub(r"\s+", " ", line, count=1))]
            names = next((way for way in ways if len(way) == width), row)
            stands_apart = k + 1 < len(rows) and not rows[k + 1] and not mentions_time(line)
            is_prose = len(names) != width or (is_aligned and not re.search(r"\s\s|\t", line))
            rows[k] = [line] if stands_apart and is_prose else [name.strip('"') for name in names]
    return rows


def _check_names_cover_data(
    rows: Sequence[Row], layout: Layout, starts: list[int], separator: str
) -> None:
    if layout.names_row is None:
        return
    names = len(rows[layout.names_row])
    values = max(k + 1 for k, kind in enumerate(layout.kinds) if kind is not Kind.EMPTY)
    if names < values or (separator == " " and names != values):
        raise LogError(
            f"Line {starts[layout.names_row] + 1} has {names} names, but the rows below it have "
            f"{values} cells.",
            "If commas are both separator and decimal mark, export again with semicolons. "
            "Else give --header-line N for the line of names, or 0 for none.",
        )


def _spaced_columns(data: bytes, skipped: int, width: int) -> list[pl.Series]:
    lines = pl.read_csv(
        data,
        has_header=False,
        separator="\x1f",
        quote_char=None,
        skip_lines=skipped,
        schema={"line": pl.String},
        truncate_ragged_lines=True,
    ).to_series()
    line = pl.col("line")
    if lines.str.contains(r'[:"]|[a-zA-Z] [a-zA-Z]').any():
        cells = line.str.extract_all(_SPACED_CELL).list.eval(pl.element().str.strip_chars('"'))
    else:
        cells = line.str.replace_all("[\t\r]", " ").str.split(" ").list.filter(pl.element() != "")
    each = [line.list.get(k, null_on_oob=True).alias(str(k)) for k in range(width)]
    return (
        lines.to_frame().lazy().select(cells).select(each).collect(engine="streaming").get_columns()
    )


def _columns(
    data: bytes, skipped: int, separator: str, layout: Layout, mark: str | None
) -> list[pl.Series]:
    """Every column, and one more that catches rows with too many cells.

    Columns of plain numbers are parsed as they are read, which saves time and memory. Any in
    which a cell fails are read again as text, so that no cell goes unexplained.
    """
    names = [str(k) for k in range(len(layout.headings) + 1)]
    quote: str | None = '"'
    if b'"' in data:
        if separator.encode() + b" " in data:
            data = re.sub(re.escape(separator.encode()) + b' +"', separator.encode() + b'"', data)
        if not re.search(b"[\n" + re.escape(separator.encode()) + b']"|^"', data):
            quote = None  # only marks for inches
        elif not _is_well_quoted(data, separator):
            mark = None  # told to ignore bad numbers, polars would ignore bad quotes too

    def read(numeric: Sequence[str], wanted: Sequence[str]) -> dict[str, pl.Series]:
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=separator,
                quote_char=quote,
                skip_lines=skipped,
                schema={name: pl.Float64 if name in numeric else pl.String for name in names},
                columns=[int(name) for name in wanted],
                decimal_comma=mark == "," and separator != ",",
                ignore_errors=bool(numeric),
                truncate_ragged_lines=True,
                missing_columns="insert",
                extra_columns="ignore",
            )
        except pl.exceptions.PolarsError as error:
            raise _unbalanced_quote(data, skipped) from error
        return frame.to_dict()

    numeric = [str(k) for k, kind in enumerate(layout.kinds) if mark and kind is Kind.NUMBER]
    columns = read(numeric, names)
    again = [name for name in numeric if columns[name].has_nulls()]
    if mark == "," and _has_points_in_numbers(data, skipped, list(columns.values())):
        again = numeric
    # A few columns at a time, so that a footer does not make every column text at once.
    for first in range(0, len(again), max(4, len(again) // 8)):
        for name, text in read([], again[first : first + max(4, len(again) // 8)]).items():
            failed = text.filter(columns[name].is_null()).str.contains(r"\S")
            if again is numeric or failed.any():
                columns[name] = text
    return [columns[name] for name in names]


def _is_well_quoted(data: bytes, separator: str) -> bool:
    """Whether every quotation mark opens or closes a whole cell, within its line."""
    parting = rf"\x{ord(separator):02x}\n"
    cell = rf'(?:(?:"[^"\n]*")+\r?|[^"{parting}]*)'
    return bool(
        pl.Series([data]).cast(pl.String).str.contains(rf"^(?:{cell}[{parting}])*{cell}$")[0]
    )


def _has_points_in_numbers(data: bytes, skipped: int, columns: list[pl.Series]) -> bool:
    """With decimal commas, polars would still read 1.234 as a fraction and not as thousands."""
    above = sum(line.count(b".") for line in itertools.islice(io.BytesIO(data), skipped))
    texts = [column for column in columns if column.dtype == pl.String]
    in_text = sum(int(text.str.count_matches(".", literal=True).sum()) for text in texts)
    return data.count(b".") > above + in_text


def _unbalanced_quote(data: bytes, skipped: int) -> LogError:
    lines = itertools.islice(enumerate(io.BytesIO(data), 1), skipped, None)
    line = next((k for k, text in lines if text.count(b'"') % 2), None)
    if line is None:
        return LogError("The rows cannot be split into cells.", "Give --separator.")
    return LogError(
        f"Line {line} has a quotation mark that is never closed.", "Mend or delete that line."
    )


def _check_no_rows_inside_quotes(table: Table) -> None:
    swallowed = rf"\n[^\n]*\d{re.escape(table.separator)}[-+ ]*\d"
    for column in table.columns:
        if column.dtype == pl.String and (rows := column.str.contains(swallowed).arg_true()).len():
            raise LogError(
                f"A quotation mark on {table.place(rows[0])} encloses the rows that follow it.",
                "Mend or delete that line.",
            )


def _check_row_lengths(table: Table, surplus: pl.Series) -> None:
    """Refuse rows of data whose cells may have slipped into their neighbours' columns."""
    wrong = surplus.str.contains(r"\S").fill_null(False)
    if table.separator == " ":
        wrong |= table.columns[-1].is_null() & table.columns[0].is_not_null()
    for row in wrong.arg_true().head(1000):
        cells = [str(column[row] or "") for column in table.columns]
        data_cells = [kind_of(cell) in (Kind.NUMBER, Kind.STAMP) for cell in cells]
        is_data = data_cells[0] or (table.separator != " " and 2 * sum(data_cells) > len(cells))
        is_cut_short = row == table.height - 1 and surplus[row] is None
        if is_data and not is_cut_short:
            raise LogError(
                f"There are {'fewer' if surplus[row] is None else 'more'} cells on "
                f"{table.place(row)} than the {len(cells)} columns, so values cannot be placed.",
                "Mend or delete that line, or give --separator. "
                "Numbers with commas need quotation marks or another separator.",
            )


def _drop_cut_last_line(table: Table, data: bytes) -> None:
    """A file copied while it was being written can end in the middle of a number."""
    tail = data[-200_000:].decode("utf-8", "ignore").split("\n")[-3:]
    rows = _split(tail, table.separator)[0] if not any(line.count('"') % 2 for line in tail) else []
    is_short = len(rows) == 3 and 0 < len(rows[2]) < len(rows[1]) == len(rows[0])
    if is_short and table.height > 2 and kind_of(rows[2][0]) in (Kind.NUMBER, Kind.STAMP):
        place = table.place(table.height - 1)
        table.warnings.append(f"The last row, on {place}, is cut short and was left out.")
        table.columns[:] = [column.head(-1) for column in table.columns]
