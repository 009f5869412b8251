"""Excel and OpenDocument workbooks."""

import io
import zipfile

import fastexcel
import polars as pl

from identification.errors import LogError
from identification.logs.cells import Kind, kind_of
from identification.logs.layout import HEAD_ROWS, find_layout, typical_rows
from identification.logs.names import folded, listed
from identification.logs.options import MAX_BYTES, Options, check_size
from identification.logs.table import Table


def read_workbook(data: bytes, options: Options) -> Table:
    """The table on the chosen sheet, or else on the sheet with the most numbers."""
    try:
        if data.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            check_size(unpacked, MAX_BYTES, "bytes when unpacked")
        return _table(fastexcel.read_excel(data), options)
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise LogError(
            "The file is an archive, or a workbook that is damaged or has a password.",
            "Unpack it, or save it again as xlsx or CSV.",
        ) from error


def _table(book: fastexcel.ExcelReader, options: Options) -> Table:
    names = book.sheet_names if options.sheet is None else [_named(book, options.sheet)]
    sheets = {name: _cells(book, name, "string") for name in names}
    sizes = {name: _numbers_in(cells) for name, cells in sheets.items()}
    name = max(sizes, key=sizes.__getitem__)
    text = sheets[name]
    names_row = None if options.header_line is None else options.header_line - 1
    layout = find_layout(_head(text), names_row)

    # As text, numbers lose digits; as numbers, statuses and dates are lost. So both are read.
    floats = _cells(book, name, "float")
    columns = []
    for cells, numbers in zip(text[layout.start :], floats[layout.start :], strict=True):
        is_number = cells.cast(pl.Float64, strict=False).is_not_null() & numbers.is_not_null()
        if is_number.sum() == cells.count():
            columns.append(numbers)
        else:
            exact = numbers.cast(pl.String)
            if cells.str.contains(r"^\s*-?[\d. ]+,(\d\d?|\d{4,})\s*$").any():
                exact = exact.str.replace(".", ",", literal=True)  # like those typed in as text
            columns.append(exact.zip_with(is_number, cells))
    table = Table(layout.headings, columns[: len(layout.headings)], layout.start + 1)
    table.facts.append(f"Sheet {name} of a workbook, with data from row {layout.start + 1}.")
    if others := [other for other in names if other != name and sizes[other] >= 10]:
        table.warnings.append(
            f"Sheet {name} was read, as it holds the most numbers. "
            f"For {listed(others, 'or')}, give --sheet."
        )
    return table


def _named(book: fastexcel.ExcelReader, wanted: str | int) -> str:
    names = book.sheet_names
    known = {str(k): name for k, name in enumerate(names, 1)}
    if isinstance(wanted, str):
        known |= {folded(name): name for name in names}
    if folded(str(wanted)) not in known:
        raise LogError(
            f"The workbook has no sheet {wanted}.", f"Give --sheet {listed(names, 'or')}."
        )
    return known[folded(str(wanted))]


def _cells(book: fastexcel.ExcelReader, name: str, dtype: fastexcel.DType) -> pl.DataFrame:
    try:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
    except fastexcel.CalamineError:
        if len(book.sheet_names) == 1:
            raise
        return pl.DataFrame()  # a chart on a sheet of its own
    return sheet.to_polars() if sheet.width else pl.DataFrame()


def _head(cells: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in cells.head(HEAD_ROWS).rows()]


def _numbers_in(cells: pl.DataFrame) -> float:
    sample = typical_rows(_head(cells))
    count = sum(kind_of(cell) is Kind.NUMBER for row in sample for cell in row)
    return count * max(1.0, cells.height / max(len(sample), 40))
