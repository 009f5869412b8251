"""The time of each row of a table, once its columns of time are known."""

from dataclasses import dataclass, field

import numpy as np

from identification.logs.stamps import Stamps


@dataclass(frozen=True)
class Clock:
    """The time of each row, from the columns at `positions`. A log may have one for each tag."""

    positions: tuple[int, ...]
    stamps: Stamps


@dataclass(frozen=True)
class Timing:
    """A table's clocks, none if it has no time. `of_day` marks times that wrap at midnight."""

    clocks: list[Clock]
    unit: str = ""
    of_day: bool = False
    counts_rows: bool = False
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def alternate_with_values(groups: list[tuple[int, ...]], values: list[int]) -> bool:
    """Whether each of several clocks has values of its own, all after it or all before it."""
    edges = [min(group) for group in groups]
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    return len(groups) > 1 and bool(counts[1:].all() or (counts[:-1].all() and not counts[-1]))
