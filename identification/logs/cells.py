"""What one cell of text looks like: a number, a time stamp, a status or other text.

The patterns are written for both Python's and polars' regular expressions.
"""

import re
import unicodedata
from enum import Enum, auto

_MONTH = r"[^\W\d_]{3,10}\.?"
DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?"
    rf"|\d{{1,2}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[-/ ]\d{{1,2}}(?:st|nd|rd|th)?[-/ ,]+(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d{{1,2}}"
    r"|\d{4}[年년] ?\d{1,2}[月월] ?\d{1,2}[日일]"
)
DOTTED_CLOCK = r" (\d\d?)\.(\d\d)\.(\d\d)\b"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
CLOCK = (
    r"(?P<early>上午|下午|오전|오후)? ?(?P<hour>\d{1,5}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap]\.? ?m\.?)?"
    r" ?(?P<zone>(?:utc|gmt)?[-+](?:1[0-4]|0?\d)(?::?(?:00|30|45))?|z|[a-z]{3,4})?"
    r"(?: [a-z]{3,4}|\[.*\])?"
)
STAMP = rf"(?i)^{WEEKDAY}(?:(?P<date>{DATE}|\d{{8}}|\d+ days?)(?:$|t|[ _,:-]+))?(?:{CLOCK})?$"

# Spellings of "nothing was stored here", as against the statuses that report a fault.
BLANKS = ("", "null", "nan", "na", "none", "nat", "<na>", "\\n", "-", "--", "---")
STATUS_PHRASES = (
    "bad (?:data|input|value|quality|total)|i/o timeout|no (?:data|sample|result|value|good data)"
    "|(?:comm|calc|unit) fail(?:ed|ure)?|scan (?:off|timeout)|intf shut|pt created"
    "|not connect(?:ed)?|(?:over|under) range|out of (?:serv(?:ice)?|range)|arc off-line"
)

_STAMP = re.compile(STAMP)
_STATUS = re.compile(
    rf"(?i){STATUS_PHRASES}|#.*|n/a|[-+]?inf(inity)?|\?+|\*+|bad|err(or)?|invalid|shutdown|timeout"
    r"|configure|failed|missing|offline|overflow|\[-\d+\].*"
)
_NUMBER = re.compile(
    r"[-+\u2212]?(\d{1,3}([ ',.\u2019]\d{3})+([.,]\d*)?|\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?"
    r"( ?(%|°[CF]?|m?s|sec|min|h))?|\(\d[\d.,]*\)|\d[\d.,]*-"
)


class Kind(Enum):
    """The look of a cell."""

    EMPTY = auto()
    NUMBER = auto()
    STAMP = auto()
    STATUS = auto()
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    """What `cell` looks like, on its own."""
    text = " ".join(unicodedata.normalize("NFKC", cell).split())
    if not text:
        return Kind.EMPTY
    if len(text) > 80:
        return Kind.TEXT
    if _NUMBER.fullmatch(text):
        return Kind.NUMBER
    if text.lower() in BLANKS or _STATUS.fullmatch(text):
        return Kind.STATUS
    stamp = _STAMP.match(re.sub(DOTTED_CLOCK, r" \1:\2:\3", text))
    if stamp and (stamp["hour"] or (stamp["date"] and date_fields(stamp["date"]))):
        return Kind.STAMP
    return Kind.STAMP if re.fullmatch(r"\d{8}[T_ -]\d{6}Z?", text) else Kind.TEXT


_MONTHS = (
    "jan|ene|gen|янв",
    "feb|fev|фев",
    "mar|mrz|mrt|мар",
    "apr|avr|abr|апр",
    "may|mai|mag|mei|maj|ма",
    "jun|juin|giu|июн",
    "jul|juil|lug|июл",
    "aug|aou|ago|авг",
    "sep|set|сен",
    "oct|okt|ott|out|окт",
    "nov|ноя",
    "dec|dez|dic|des|дек",
)


def date_fields(text: str) -> dict[str, tuple[int, int, int]]:
    """Year, month and day of a date, under each order of fields that its spelling allows."""
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    digits = re.findall(r"\d+", text)
    if len(digits) == 2:
        letters = "".join(
            c for c in unicodedata.normalize("NFD", text) if c.isascii() or c.isalpha()
        )
        name = max(re.findall(r"[^\W\d_]+", letters.lower()), key=len, default="")
        month = next((k for k, forms in enumerate(_MONTHS, 1) if re.match(forms, name)), None)
        if month is None:
            return {}
        day, year = reversed(digits) if len(digits[0]) == 4 else digits
        return dict.fromkeys(["dmy", "mdy", "ymd"], (_full_year(year), month, int(day)))
    if len(digits) != 3:
        return {}
    first, second, third = digits
    if len(first) == 4:
        return dict.fromkeys(["dmy", "mdy", "ymd"], (int(first), int(second), int(third)))
    readings = {}
    if len(third) in (2, 4):
        readings["dmy"] = (_full_year(third), int(second), int(first))
        readings["mdy"] = (_full_year(third), int(first), int(second))
    if len(first) == 2 and len(third) <= 2:
        readings["ymd"] = (_full_year(first), int(second), int(third))
    return readings


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 70 else 1900)
