"""The banner of any design, and what a signature under it covers."""

import math
from collections.abc import Mapping, Sequence

from ctrldesign.reports.page import Banner
from ctrldesign.reports.wording import timed
from identification.logs.names import counted
from identification.models.grade import DOUBTFUL, UNUSABLE, Grade

_MOST_TESTS = 3
SIGNED_PROOF = (
    "The proof is for a linear plant within the ranges of model error that this report states. It "
    "does not cover valve limits or stiction, operating points far from the model's, or alarms and "
    "interlocks. Before entering anything, check the form, units and sign against the controller."
)


def passing_banner(
    grade: Grade | None,
    warnings: Sequence[str],
    details: Sequence[str],
    headline: str = "Passes: stable and robust",
) -> Banner:
    details = [*details, *_graded(grade)]
    if is_unusable(grade):
        return Banner("bad", "Passes on the model, but the model is unusable", details)
    if grade is not None and grade.level == DOUBTFUL:
        outcome = headline.partition(":")[0]
        return Banner("caution", f"{outcome} on the model, but the model is doubtful", details)
    if warnings:
        return Banner("caution", f"{headline}, with {counted(len(warnings), 'warning')}", details)
    return Banner("good", headline, details)


def failing_banner(
    grade: Grade | None,
    stable: bool,
    details: Sequence[str],
    advice: str = "do not enter these settings",
) -> Banner:
    word = "Fails" if stable else "Unstable"
    return Banner("bad", f"{word}: {advice}", [*details, *_graded(grade)])


def scan_advice(delay_margins: Mapping[str, float], time_unit: str) -> list[str]:
    """For controllers that were given no scan time, by name.

    Sampling adds half a scan of delay; the scan advised uses a twentieth of the delay margin.
    """
    scans = [
        f"{timed(margin / 10, time_unit, 2)} for {name}"
        for name, margin in delay_margins.items()
        if 0 < margin < math.inf
    ]
    if not scans:
        return []
    return [
        f"The proof is for continuous control: scan at least every {', and '.join(scans)}, or "
        "give the scan time (--scan)."
    ]


def to_sign(passes: bool, *grades: Grade | None, covers: str = SIGNED_PROOF) -> str:
    """A report's `to_sign`: nobody signs for a failure, or for a model that is unusable."""
    return covers if passes and not any(map(is_unusable, grades)) else ""


def is_unusable(grade: Grade | None) -> bool:
    return grade is not None and grade.level == UNUSABLE


def _graded(grade: Grade | None) -> list[str]:
    if grade is None:
        return []
    # A matrix may need a test for each channel, and the warnings list them all.
    return [" ".join([f"Grade of the model: {grade.level}.", *grade.next_tests[:_MOST_TESTS]])]
