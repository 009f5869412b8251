"""Both models of a cascade from one test of the valve."""

from dataclasses import replace

import numpy as np

from identification.arrays import runs
from identification.errors import LogError
from identification.estimators.identify import Progress, check_choice, fit_record, known_kind
from identification.estimators.task import OBJECTIVES, Task
from identification.models.grade import FIT_TO_TUNE
from identification.models.model import Model
from identification.models.process import Process
from identification.record import Record, Signal, check_record


def identify_cascade(
    record: Record,
    inner_kind: str = "auto",
    outer_kind: str = "auto",
    *,
    parallel: bool = False,
    progress: Progress | None = None,
    objective: str = "prediction",
) -> tuple[Model, Model]:
    """The models from the valve to the inner measurement, and from that to the outer one.

    `record` has the valve as its first input, and the inner then the outer measurement as its
    outputs. Any further inputs are measured disturbances, and get a channel in each model. If
    `parallel`, the outer model runs from the valve too. Here "auto" is among the process models,
    since a design uses no other. If the loops were closed, the record has the setpoint that was
    moved: the outer one, or the inner one if the outer controller was in manual.
    `objective` is as in `identify`.
    """
    check_record(record)
    check_choice("objective", objective, OBJECTIVES)
    if len(record.outputs) != 2:
        raise LogError(
            f"A cascade has two measurements, and the record has {len(record.outputs)}.",
            "Give the inner measurement, then the outer one.",
        )

    def fitted(part: Record, kind: str, upstream: Model | None = None) -> Model:
        kind = known_kind(kind).replace("auto", "process")
        return fit_record(part, Task(kind, upstream=upstream, objective=objective), progress)

    middle, last = record.outputs
    inner = fitted(replace(record, outputs=(middle,)), inner_kind)
    if parallel:
        return inner, fitted(replace(record, outputs=(last,)), outer_kind)
    valve, *disturbances = record.inputs
    loop = inner.pick(valve.name)
    driver = _bridged(middle, longest=0.25 * loop.process.time_scale / record.sample_time)
    can_compare = loop.process.is_stable and not disturbances
    try:
        outer = fitted(
            replace(record, inputs=(driver, *disturbances), outputs=(last,)), outer_kind, loop
        )
    except LogError:
        if can_compare:
            _check_order(loop, replace(record, outputs=(last,)))
        raise
    is_prompt = outer.channels[0].process.delay < record.sample_time
    is_in_doubt = outer.grade is not None and outer.grade.level != FIT_TO_TUNE
    if (is_prompt or is_in_doubt) and can_compare:
        _check_order(loop, replace(record, outputs=(last,)))
    return inner, outer


def _check_order(inner: Model, to_outer: Record) -> None:
    """Refuse an outer measurement that answers the valve sooner than the inner one does."""
    valve, last = to_outer.inputs[0], to_outer.outputs[0]
    try:
        direct, step = fit_record(to_outer, Task("fopdt")), to_outer.sample_time
    except LogError:
        return  # what shows no response at all is not the sooner
    is_sooner = _half_time(direct.process) < 0.9 * _half_time(inner.process) - step
    # In closed loop even a true model runs badly alone, so there a known gain will do.
    is_sound = direct.fit[last.name] > 70 or (to_outer.setpoints and direct.channel.gain_is_known)
    if is_sound and is_sooner:
        middle = inner.process.output
        cause = f"{last.name} answers {valve.name} sooner than {middle} does"
        parallel = f"give --parallel, which fits both from {valve.name}"
        if (inner.process.zeros.real > 0).any():
            raise LogError(
                f"{cause}, and {middle} first moves the wrong way, so no stable model leads from "
                f"{middle} to {last.name}.",
                f"Most likely the two are not in series: if {last.name} is to be controlled, "
                f"{parallel}. Swap the inner and outer columns only if they were mixed up.",
            )
        raise LogError(
            f"{cause}, so it cannot follow it in series.",
            f"Swap the inner and outer columns, if they were mixed up. If {last.name} is to be "
            f"controlled, {parallel}; but a cascade gains little from a slower inner measurement.",
        )


def _half_time(process: Process) -> float:
    """When a stable process has made half of its response to a step."""
    step = process.time_scale / 200 or 1.0
    return step * int(np.argmax(process.simulate(np.ones(600), step) / process.gain >= 0.5))


def _bridged(signal: Signal, longest: float) -> Signal:
    """A measurement as an input. A hole that is brief beside its response is filled in."""
    known = np.isfinite(signal.values)
    index = np.arange(len(known))
    values = np.interp(index, index[known], signal.values[known])
    for hole in runs(~known):
        if hole.stop - hole.start > max(longest, 3):
            values[hole] = np.nan
    return replace(signal, values=values, held=False)
