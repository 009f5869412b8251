"""Both models of a cascade from one test of the valve."""

from dataclasses import replace

import numpy as np

from identification.arrays import runs
from identification.errors import LogError
from identification.estimators.step_test import identify
from identification.models.model import Model
from identification.record import Record, Signal


def identify_cascade(
    record: Record, inner_kind: str = "auto", outer_kind: str = "auto"
) -> tuple[Model, Model]:
    """The models from the valve to the inner measurement, and from that to the outer one.

    `record` has the valve as its input, and the inner then the outer measurement as its outputs.
    """
    if len(record.outputs) != 2:
        raise LogError(
            f"A cascade has two measurements, and the record has {len(record.outputs)}.",
            "Give the inner measurement, then the outer one.",
        )
    middle, last = record.outputs
    inner = identify(replace(record, outputs=(middle,)), inner_kind)
    driver = _bridged(middle, longest=0.25 * inner.process.time_scale / record.sample_time)
    return inner, identify(replace(record, inputs=(driver,), outputs=(last,)), outer_kind)


def _bridged(signal: Signal, longest: float) -> Signal:
    """A measurement as an input. A hole that is brief beside its response is filled in."""
    known = np.isfinite(signal.values)
    index = np.arange(len(known))
    values = np.interp(index, index[known], signal.values[known])
    for hole in runs(~known):
        if hole.stop - hole.start > max(longest, 3):
            values[hole] = np.nan
    return replace(signal, values=values, held=False)
