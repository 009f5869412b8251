"""Cells to numbers: decimal and thousands marks, status text and codes for "no value"."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import polars as pl
from numpy.typing import NDArray

from identification.arrays import Flags, Floats
from identification.errors import LogError
from identification.logs.cells import BLANKS, Kind, kind_of
from identification.logs.names import folded, mode_stem
from identification.logs.table import Indices, Table, spread_sample


class Fault(IntEnum):
    """Why a cell gives no value."""

    NONE = 0
    EMPTY = 1
    TEXT = 2
    CODE = 3
    QUALITY = 4


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where `faults` is set. `texts` are the commonest cells of text.

    A column of words for a controller's mode has as its values their places in `modes`.
    """

    values: Floats
    faults: NDArray[np.uint8]
    unit: str = ""
    texts: tuple[str, ...] = ()
    modes: tuple[str, ...] = ()

    def take(self, rows: Indices | slice) -> "Numbers":
        """The same for some of the rows."""
        return replace(self, values=self.values[rows], faults=self.faults[rows])

    def without(self, bad: Flags, fault: Fault) -> "Numbers":
        """The same with `bad` cells turned into faults."""
        if not bad.any():
            return self
        faults = np.where(bad & (self.faults == 0), np.uint8(fault), self.faults)
        return replace(self, values=np.where(bad, np.nan, self.values), faults=faults)


def _written_with(decimal: str, thousands: str) -> str:
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|{in_lakhs}"
    return rf"^[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


_WRITTEN = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_STATES = {"true": "1", "false": "0", "on": "1", "off": "0", "open": "1", "closed": "0"}
MODES = {"manual": False, "auto": True}
MOST_MODES = 12
_NOT_WORDS = (Kind.NUMBER, Kind.STAMP)
_MANUAL = re.compile(r"(?i)^m$|\b(i?man|manu[ae]l+e?|hand|lo|rout|oos|tr(ac)?k(ing)?)\b|手动|手動")
_AUTO = re.compile(r"(?i)^[ac]$|\b(aut|auto|automati\w+|[rb]?casc?|cascade)\b|自动|自動|串级")
_SAID = {"manual": _MANUAL, "auto": _AUTO}
_ALWAYS_CODES = (-9999.0, -99999.0, -999999.0, -9999.9, -9999.99, -999.25)
_CODES_IF_FAR = (-999.0, -999.9, -999.99, 9999.0, 99999.0, 999999.0, -32768.0, 32767.0, 65535.0)


def plain_decimal_mark(
    rows: Sequence[Sequence[str]], separator: str, given: str | None
) -> str | None:
    """The decimal mark of a sample of rows, if it is so plain that polars can be left to parse."""
    cells = [cell.strip() for row in rows[:60] for cell in row if kind_of(cell) is Kind.NUMBER]
    if not any("," in cell for cell in cells):
        could_be_thousands = separator != "," and not given and _hints_at_thousands(cells, ".")
        return None if given == "," or could_be_thousands else "."
    proven = any(re.fullmatch(r"-?\d+,(\d\d?|\d{4,})", cell) for cell in cells)
    return "," if separator != "," and (given == "," or (proven and not given)) else None


def _hints_at_thousands(cells: Sequence[str], mark: str) -> bool:
    """Whether cells run as 987, 1.023 do: whole below 1000, and three digits after every mark."""
    marked = [cell for cell in cells if mark in cell]
    return (
        bool(marked)
        and all(re.fullmatch(rf"-?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell) for cell in marked)
        and any(re.fullmatch(r"-?[5-9]\d\d", cell) for cell in cells)
        and any(re.match(rf"-?1[{mark}]", cell) for cell in marked)
    )


def read_numbers(table: Table, positions: Sequence[int], decimal: str | None) -> dict[int, Numbers]:
    """The columns at `positions` that hold numbers, or nothing but blanks and statuses."""
    found, doubtful = {}, {}
    marks = set()
    for position in positions:
        column = table.columns[position]
        if column.dtype != pl.String:
            if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
                found[position] = _from_floats(column.cast(pl.Float64))
            continue
        if modes := read_modes(column, table.headings[position].name):
            found[position] = modes
            continue
        mark, doubt = _decimal_mark(table, position, decimal)
        if doubt is not None:
            doubtful[position] = doubt
        elif (numbers := _from_text(column, mark or ".")) is not None:
            found[position] = numbers
            marks |= {mark} - {""}
    for position, row in doubtful.items():
        if not marks and any(np.any(each.values % 1 > 0) for each in found.values()):
            marks = {"."} if table.separator != ";" else set()
        mark = next(iter(marks)) if len(marks) == 1 else _customary_mark(table, position, row)
        if (numbers := _from_text(table.columns[position], mark)) is not None:
            found[position] = numbers
    return dict(sorted(found.items()))


def read_modes(column: pl.Series, name: str) -> Numbers | None:
    """A column of words such as AUTO, CAS and MAN: 1 in auto, 0 in manual, and 2 up for others."""
    if column.dtype != pl.String or any(kind_of(c) in _NOT_WORDS for c in spread_sample(column, 9)):
        return None
    cells = column.drop_nulls().unique(maintain_order=True).head(4 * MOST_MODES).to_list()
    labels = {
        cell: next((mode for mode, said in _SAID.items() if said.search(folded(word))), word)
        for cell in cells
        if kind_of(word := cell.strip().replace("_", " ")) is Kind.TEXT
        and word.lower() not in _STATES
    }
    modes = tuple(dict.fromkeys([*MODES, *labels.values()]))
    is_plain = len(modes) == 2 and (len(set(labels.values())) == 2 or len("".join(labels)) > 2)
    if not labels or len(modes) > MOST_MODES or not (is_plain or mode_stem(name) is not None):
        return None
    codes = {cell: float(modes.index(label)) for cell, label in labels.items()}
    return replace(_from_floats(column.replace_strict(codes, default=None)), modes=modes)


def _from_floats(column: pl.Series) -> Numbers:
    values = column.to_numpy()
    numbers = Numbers(values, np.isnan(values).view(np.uint8))
    return numbers.without(np.isinf(values), Fault.CODE)


def _tidied(column: pl.Series, with_unit: bool = True) -> tuple[pl.Series, str]:
    """Cells without padding or typographic forms, and without a unit that they all carry."""
    text = column.str.strip_chars()
    sample = spread_sample(text) if with_unit else []
    endings = [
        re.fullmatch(r"[-+]?[\d.,]*\d ?([%°a-zA-Z][^\d\s]*\d?[^\d\s]*)", cell) for cell in sample
    ]
    units = [ending[1] for ending in endings if ending and not re.match(r"[eEdD][-+\d]", ending[1])]
    unit = units[0] if len(set(units)) == 1 and 2 * len(units) > len(sample) else ""
    if unit:
        text = text.str.strip_suffix(unit).str.strip_chars()
    if text.str.contains(r"[^ -~]|\d[dD][-+]?\d").any():
        text = text.str.normalize("NFKC").str.replace_many(["\u2212", "\u2019"], ["-", "'"])
        text = text.str.replace(r"(\d)[dD]([-+]?\d+)$", "${1}e${2}")
    if text.str.contains(r"\d[-)]$").any():
        text = text.str.replace(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$", "-${1}${2}")
    return text, unit


def _decimal_mark(table: Table, position: int, given: str | None) -> tuple[str, int | None]:
    """The mark that a column proves, or else the first row that reads differently with each."""
    column = table.columns[position]
    for mark, other in (".,", ",."):
        proves = any(
            re.fullmatch(rf"-?\d+[{mark}](\d\d?|\d{{4,}})", cell) for cell in spread_sample(column)
        )
        is_usual = proves or (mark == "." and table.separator == ",")
        if is_usual and given != other and not column.str.contains(other, literal=True).any():
            return (mark if proves or column.str.contains(mark, literal=True).any() else ""), None
    text = _tidied(column)[0]
    marked = text.str.contains(r"^[-+]?[\d ']*[.,]").fill_null(False)
    if not marked.any():
        return "", None
    fits = {mark: marked & text.str.contains(pattern) for mark, pattern in _WRITTEN.items()}
    proofs = {".": (fits["."] & ~fits[","]).arg_true(), ",": (fits[","] & ~fits["."]).arg_true()}
    mark = given or max(proofs, key=lambda each: len(proofs[each]))
    against = proofs["," if mark == "." else "."]
    if len(against):
        raise LogError(
            f"{table.headings[position].name} has {table.quote(position, against[0])}, "
            f'but its decimal mark is "{mark}".',
            "Check --decimal." if given else "Write the whole column with one decimal mark.",
        )
    both = fits[mark].arg_true()
    if given or len(proofs[mark]):
        return mark, None
    return "", (both[0] if len(both) else None)


def _customary_mark(table: Table, position: int, row: int) -> str:
    cells = spread_sample(table.columns[position], 400)
    mark = "," if "," in table.columns[position][row] else "."
    if (mark == "." or table.separator == ";") and not _hints_at_thousands(cells, mark):
        return mark
    raise LogError(
        f'In {table.headings[position].name}, the "{mark}" of {table.quote(position, row)} could '
        "mark decimals or thousands.",
        'Give --decimal "," or --decimal "." for the decimal mark.',
    )


def _parsed(text: pl.Series, mark: str) -> pl.Series:
    if text.str.contains(r"\d[ ',]\d|^[-+]?,\d|\d,$" if mark == "." else "[ ',.]").any():
        bare = text.str.replace_all("[ ',]" if mark == "." else "[ '.]", "").str.replace(",", ".")
        text = bare.zip_with(text.str.contains(_WRITTEN[mark]).fill_null(False), text)
    return text.cast(pl.Float64, strict=False)


def _from_text(column: pl.Series, mark: str) -> Numbers | None:
    # Only the cells that are not plain numbers already are looked at closely.
    is_plain = mark == "." or not column.str.contains(".", literal=True).any()
    plain = column.str.replace(mark, ".", literal=True) if mark == "," else column
    parsed = (
        plain.cast(pl.Float64, strict=False)
        if is_plain
        else column.clear(len(column)).cast(pl.Float64)
    )
    rows = (parsed.is_null() & column.is_not_null()).arg_true()
    text, unit = _tidied(column.gather(rows), with_unit=2 * len(rows) > column.count())
    closely = _parsed(text, mark)
    parsed = parsed.scatter(rows, closely)
    failed = text.filter(closely.is_null())
    failed = failed.filter(~failed.str.to_lowercase().is_in(BLANKS))
    if failed.is_empty():
        return replace(_from_floats(parsed), unit=unit)

    tally = (
        failed.alias("text").value_counts().sort("count", "text", descending=True).head(200).rows()
    )
    statuses = sum(count for cell, count in tally if kind_of(cell) is Kind.STATUS)
    states = sum(count for cell, count in tally if cell.lower() in _STATES)
    if 2 * states > len(failed) - statuses and not parsed.count():
        return _from_text(column.str.strip_chars().str.to_lowercase().replace(_STATES), mark)
    if len(failed) - statuses > max(20 * parsed.count(), len(column) // 2 if statuses else 0):
        return None
    numbers = _from_floats(parsed)
    is_text = closely.is_null() & ~text.str.to_lowercase().is_in(BLANKS)
    numbers.faults[rows.filter(is_text).to_numpy()] = Fault.TEXT
    return Numbers(numbers.values, numbers.faults, unit, tuple(cell[:40] for cell, _ in tally[:3]))


def without_codes(numbers: Numbers, declared: Sequence[float]) -> Numbers:
    """Turn numbers that stand for "no value", such as -9999, into faults."""
    values = numbers.values
    if declared:
        numbers = numbers.without(np.isin(values, declared), Fault.CODE)
    if not (np.fmax.reduce(values, initial=0) >= 9999 or np.fmin.reduce(values, initial=0) <= -999):
        return numbers
    huge = np.abs(values) >= 1e30
    suspects = np.isin(values, _ALWAYS_CODES + _CODES_IF_FAR)
    rest = values[~(huge | suspects | np.isnan(numbers.values))]
    low, high = (rest.min(), rest.max()) if len(rest) else (0.0, 0.0)
    reach = 3 * (high - low)
    codes = [code for code in _ALWAYS_CODES if low > 0.9 * code]
    codes += [code for code in _CODES_IF_FAR if reach and not low - reach <= code <= high + reach]
    return numbers.without(huge | np.isin(values, codes), Fault.CODE)
