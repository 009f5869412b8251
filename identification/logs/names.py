"""Column names: their units, what they say about a column, and finding one as a user types it."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from identification.errors import LogError

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_TIME_UNITS = {
    "ns": "ns|nanoseconds?",
    "us": "us|μs|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden?|seg|segundos?|secondes?|с|сек|秒",  # noqa: RUF001
    "min": "mins?|minutes?|minuten|minutos?|мин",
    "h": "h|hrs?|hours?|std|stunden?|horas|heures",
    "d": "d|days?",
}
_TIME_WORD = re.compile(
    "time|timestamp|timestring|datetime|stamp|date|elapsed|epoch|unix|unixtime|utc|ts|tstamp"
    "|zeit|zeitpunkt|zeitstempel|uhrzeit|datum|temps|heure|horodatage|tiempo|fecha|hora|tempo"
    "|ora|tijd|tid|aika|czas|čas|zaman|время|дата|时间|時間|日期|時刻|日時|시간"
)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_TIME_FILLER = re.compile(r"in|of|day|local|rel|relative|sim|simulation|test|log|sample|\d+")
_UNIT = re.compile(
    r"%.*|[°º].{0,2}|deg ?\w{0,10}|-|[\w.³²]{1,6}/[\w./³²]{1,7}|[kmμ]?(pa|w|v|a|g|l|m|s|hz)[ag]?"
    r"|m?bar ?\(?[ag]?\)?|psi[ag]?|[cfk]|rpm|pp[mb]|ph|mol%?|wt ?%|vol ?%|gpm|lpm|tph|bpd|m[23]"
    r"|cm|ft|in|mmhg|(mm|in)h2o|pct|percent|units?|none|[dmyhs]{1,4}([-/.: ][dmyhs]{1,4})+"
)


@dataclass(frozen=True)
class Heading:
    """What the rows above a column say of it. An unnamed column is called by its position."""

    name: str
    unit: str = ""
    description: str = ""
    named: bool = True


def heading_of(text: str, position: int, unit: str = "", description: str = "") -> Heading:
    """The heading written as `text`, such as `Flow (m3/h)`, over column `position` (from 0)."""
    text = " ".join(text.translate(_WIDE_BRACKETS).split())
    if not text:
        return Heading(str(position + 1), unit, description, named=False)
    bracketed = re.fullmatch(r"(.*?\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])", text)
    if bracketed:
        inside = (bracketed[2] or bracketed[3] or "").strip()
        # An index, as in Temp[3] or u(k), is part of the name.
        if not re.fullmatch(r"\d+|[kt]([-+]\d+)?", inside) or f" ({inside})" in text:
            return Heading(bracketed[1], inside or unit, description)
    if (divided := re.fullmatch(r"(.*?\S)(?: / |, | in )(\S+)", text)) and is_unit(divided[2]):
        return Heading(divided[1], divided[2], description)
    return Heading(text, unit, description)


def folded(text: str) -> str:
    """`text` without the differences of case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(name: str) -> list[str]:
    """The words of a name such as `TimeStamp_ms`, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_unit(text: str) -> bool:
    """Whether `text` is a bracketed word or a common engineering unit."""
    bracketed = re.fullmatch(r"\[.*\]|\(.*\)", text)
    return bool(bracketed or _UNIT.fullmatch(folded(text)) or time_unit_of(text))


def time_unit_of(text: str) -> str:
    """The symbol of the time unit that `text` spells, or nothing."""
    spelled = folded(text).rstrip(".")
    return next((unit for unit, forms in _TIME_UNITS.items() if re.fullmatch(forms, spelled)), "")


def stated_time_unit(heading: Heading) -> str:
    """The time unit in a heading such as `Time (sec)`, `t_min` or `Seconds`, or nothing."""
    parts = words(heading.name)
    if len(parts) == 1 and len(parts[0]) == 1:
        parts = []
    units = (time_unit_of(word) for word in [*words(heading.unit)[:1], *reversed(parts)])
    return "" if "/" in heading.unit else next(filter(None, units), "")


def mentions_time(name: str) -> bool:
    """Whether any word of `name` speaks of time, as in `Run time`."""
    return any(_TIME_WORD.fullmatch(word) for word in words(name))


def means_time(name: str) -> bool:
    """Whether `name` says time and nothing else, as `Timestamp` and `elapsed_s` do."""
    return mentions_time(name) and all(
        _TIME_WORD.fullmatch(word) or _TIME_FILLER.fullmatch(word) or time_unit_of(word)
        for word in words(name)
    )


def mode_stem(name: str) -> list[str] | None:
    """The words of a name such as `TIC101.MODE` that tell its loop; None if it is not a mode."""
    ending = r"(.*?)\b(?:(?:mode|modus|auto|automatic|man|manual|a ?m)(?: actual| cv| status)* ?)+"
    found = re.fullmatch(ending, " ".join(words(name)))
    return found[1].split() if found else None


def means_value(name: str) -> bool:
    """Whether `name` says only that the column holds values."""
    generic = (
        r"(var|tag|real|numeric|num|float|raw)?(value|val)y?|wert|messwert|valeur|valor|reading"
    )
    return bool(re.fullmatch(f"({generic}|значение|值|数值)\\d*", "".join(words(name))))


def find(wanted: str, headings: Sequence[Heading]) -> int | None:
    """The position of the column that a user calls `wanted`, whatever its case, padding or unit."""
    typed = heading_of(wanted, 0)

    def bare(text: str) -> str:
        return re.sub(r"[\s()\[\]]", "", folded(text))

    for matches in (
        [heading.name == wanted.strip() for heading in headings],
        [heading.name == typed.name and heading.unit == typed.unit for heading in headings],
        [folded(heading.name) == folded(wanted) for heading in headings],
        [bare(heading.name + heading.unit) == bare(wanted) for heading in headings],
        [bare(heading.name) == bare(typed.name) and not heading.unit for heading in headings],
        [folded(heading_of(heading.name, 0).name) == folded(wanted) for heading in headings],
        [folded(heading.description) == folded(wanted) != "" for heading in headings],
    ):
        found = [position for position, match in enumerate(matches) if match]
        if len(found) > 1:
            names = listed([headings[position].name for position in found])
            raise LogError(f"{wanted} could be any of {names}.", "Give one of these names exactly.")
        if found:
            return found[0]
    return None


def require(wanted: str, headings: Sequence[Heading]) -> int:
    """As `find`, but an unknown name is refused with the names that are near it."""
    position = find(wanted, headings)
    if position is not None:
        return position
    names = {folded(heading.name): heading.name for heading in headings}
    near = [key for key in names if folded(wanted) and folded(wanted) in key]
    near += difflib.get_close_matches(folded(wanted), names, n=4)
    guess = f"Did you mean {listed([names[key] for key in dict.fromkeys(near)], 'or')}? "
    parts = re.split(r"\s*[,;]\s*", wanted)
    if len(parts) > 1 and all(folded(part) in names for part in parts):
        raise LogError(
            f"{wanted} names {len(parts)} columns at once.",
            "Name them one by one: repeat the option, or give a list in Python.",
        )
    raise LogError(
        f"The log has no column {wanted}.",
        f"{guess if near else ''}Its columns are {listed([each.name for each in headings])}.",
    )


def listed(names: Sequence[str], last: str = "and", most: int = 16) -> str:
    """`a, b and c`, cut short after `most` names."""
    if len(names) > most:
        return f"{', '.join(names[:most])} {last} {len(names) - most} more"
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    """`1 row` or `2,500 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
