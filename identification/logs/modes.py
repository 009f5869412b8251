"""A controller's mode, logged as words or as a vendor's codes."""

import re
from collections.abc import Sequence

import numpy as np

from identification.arrays import Flags
from identification.errors import LogError
from identification.logs.grid import JITTER, Grid
from identification.logs.names import folded, listed, mode_stem, words
from identification.logs.numbers import MODES, MOST_MODES
from identification.logs.tags import Tag
from identification.moves import held_through_gaps

_FEWEST_ROWS = 3


def mode_beside(tag: Tag, modes: Sequence[Tag]) -> Tag | None:
    """The one of `modes` that shares the tag's stem, as TIC.MODE does with TIC.OP."""
    own = words(tag.heading.name)
    stems = [(mode_stem(each.heading.name) or [], each) for each in modes if each is not tag]
    found = [each for stem, each in stems if own[: len(stem)] == stem]
    return found[0] if len(found) == 1 else None


def in_auto(mode: Tag, op: Tag, grid: Grid, stated: str = "") -> tuple[Flags, str]:
    """The samples in auto, and a sentence that says how the mode was read.

    `stated` lists the values that mean auto. Otherwise a known word speaks for itself, and any
    other value is manual if OP rests under it. One that is too brief to tell keeps the mode before.
    """
    name, (time, values) = mode.heading.name, mode.known()
    codes, kinds = np.unique(values, return_inverse=True)
    if not 0 < len(codes) <= MOST_MODES:
        raise LogError(
            f"{name} takes {len(codes):,} values, so it is not a controller's mode.",
            "Give --mode the column that says auto or manual, or leave it out.",
        )
    kinds = kinds[np.maximum(np.searchsorted(time, grid.time + JITTER * grid.step) - 1, 0)]
    spelled = mode.numbers.modes
    labels = [spelled[int(code)] if spelled else f"{code:g}" for code in codes]
    moves = np.diff(grid.held(*op.known()), append=np.nan) != 0
    within = np.append(np.diff(kinds) == 0, False)
    rows = np.bincount(kinds, within, len(codes))
    shares = np.bincount(kinds, within & moves, len(codes)) / np.maximum(rows, 1)
    by_data = (shares > max(0.4 * shares.max(), 0.02)).tolist()
    automatic = [MODES.get(label, seen) for label, seen in zip(labels, by_data, strict=True)]
    if stated:
        chosen = set(map(folded, re.split("[,;]", stated)))
        if not chosen & set(map(folded, labels)):
            raise LogError(f"{name} is never {stated}.", f"Its values are {listed(labels)}.")
        automatic = [folded(label) in chosen for label in labels]
    is_told = (rows >= _FEWEST_ROWS) | [bool(stated) or label in MODES for label in labels]
    flags: Flags = held_through_gaps(np.where(is_told, automatic, np.nan)[kinds]) == 1
    note = (
        f"{name} is read as the mode: {np.sum(~flags):,} of {len(flags):,} samples are in manual."
    )
    guesses = [
        f"{label} for {'auto' if is_auto else 'manual'}"
        for label, is_auto, told in zip(labels, automatic, is_told, strict=True)
        if told and label not in MODES and not stated
    ]
    if guesses:
        note += (
            f" By whether {op.heading.name} moves, it takes {listed(guesses)}. If that is wrong, "
            f'list the values that mean auto, as in --mode "{name}={labels[-1]}".'
        )
    return flags, note
