"""What a fit takes on trust: its form, the time of each move, and the state before the log."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.estimators.experiment import Experiment, resolution
from identification.estimators.prediction_error import Fit
from identification.estimators.responses import Fitted
from identification.estimators.terms import Offset
from identification.estimators.uncertainty import Region
from identification.logs.holds import cycle
from identification.models.channel import Channel
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, UNUSABLE, Check
from identification.models.process import Process
from identification.record import Record, Signal
from identification.results import number

_GAIN_ERROR, _SHORTEST_ANSWER, _LEAST_STEP = 0.25, 4, 0.05
_SLOW_ROWS, _FEWEST_UPDATES = 3.5, 20

Rivals = Sequence[tuple[Fit, float]]


def start_checks(rivals: Rivals, index: int) -> tuple[Rivals, list[Check]]:
    """After a move one way, the gain is no surer than what the output was doing before it.

    If too little was logged to show that, the plant is taken to have been steady, as a test should
    begin, and the user is told. The rivals that say otherwise are then left out.
    """
    fit = rivals[0][0]
    test, term = fit.test, fit.response(index)
    source = test.inputs[index]
    assert term
    if source.turns > 1 or len(test.inputs) > 1:
        return rivals, []
    freed = Fit.of([replace(t, moving=True) if t is term else t for t in fit.terms], test, fit)
    best, free = Fitted.of(fit, index), freed.response(index)
    assert best
    assert free
    region = Region(freed, free)
    ends = [region.extreme(lambda p: p.steepest, sign, 1.96).steepest for sign in (-1, 1)]
    error = max(abs(end / best.steepest - 1) for end in ends)
    if error < _GAIN_ERROR * (1 if term.moving or "rate" not in term.values else 2):
        return rivals, []

    def is_steady(fit: Fit) -> bool:
        offset, own = fit.terms[0], fit.response(index)
        return isinstance(offset, Offset) and not (offset.drifts or (own and own.moving))

    if is_steady(fit):
        rivals = [each for each in rivals if is_steady(each[0])]
        if source.signal.before is not None:
            return rivals, []
    name, target = source.signal.name, test.record.outputs[0].name
    finding = (
        f"The gain from {name} rests on what {target} was doing before the move, and too little "
        "was logged to tell."
    ) + " If it was drifting, even the sign may be wrong." * ("rate" not in term.values)
    remedy = "Log for longer before the move, or step there and back."
    return rivals, [Check("start", name, target, error, DOUBTFUL, finding, remedy)]


def form_checks(plants: Sequence[Fitted | None], processes: Sequence[Process]) -> list[Check]:
    """A kind that was asked for can be wrong about integrating, where a controller feels it."""
    found = []
    for plant, process in zip(plants, processes, strict=True):
        if plant and (shown := plant.process()).integrators != process.integrators:
            lag = min([*process.time_constants, process.time_scale])
            crossover = 1 / (process.delay + lag / 2 + plant.test.record.sample_time)
            ratio = process.frequency_response(crossover) / shown.frequency_response(crossover)
            if (error := float(abs(ratio - 1))) > 2 * _GAIN_ERROR:
                finding = (
                    f"This kind of model does not suit the log, in which {process.output} "
                    f"{'integrates' if shown.integrators else 'settles'}."
                )
                names = process.input, process.output
                found.append(Check("form", *names, error, DOUBTFUL, finding, "Use --model auto."))
    return found


def answer_checks(test: Experiment, channels: Sequence[Channel], run: Floats) -> list[Check]:
    """The way and the time in which the output answers each step need no model, so they judge one.

    An answer is the departure from the line that the output was on before the step. The check's
    value is the share of all the answering that the free run has the other way, or too late.
    """
    (source, *others), channel = test.inputs, channels[0]
    if others or not (source.steps and channel.responds) or source.is_busy:
        return []
    modelled = (run[test.record_rows] - test.mean) / test.spread
    delay = int(channel.process.delay / test.record.sample_time)
    moves = [
        test.places[segment].start + row
        for segment, row in source.moves
        if abs(np.diff(source.paths[segment])[row]) > _LEAST_STEP
    ]
    edges = np.union1d(moves, [0, *(rows.stop for rows in test.places)])
    whole = contrary = early = 0.0
    for before, move, after in zip(edges, edges[1:], edges[2:], strict=False):
        rows = np.arange((before + move) // 2, after)
        rows = rows[np.isfinite(test.output[rows])]
        past = rows < move
        if move not in moves or min(past.sum(), (~past).sum()) < _SHORTEST_ANSWER:
            continue
        both = np.column_stack([test.output[rows], modelled[rows]])
        line = np.vander(rows - move, 1 + (channel.process.time_scale > move - before))
        seen, drawn = (both - line @ np.linalg.lstsq(line[past], both[past])[0])[~past].T
        whole += abs(seen.sum())
        contrary += abs(seen.sum()) * (seen.sum() * drawn.sum() < 0)
        early += abs((seen - drawn)[rows[~past] < move + delay].sum())
    name, target = source.signal.name, channel.process.output
    for part, level, how in (
        (contrary, UNUSABLE, "the other way from the model"),
        (early, DOUBTFUL, "before the model's dead time is over"),
    ):
        if part > whole / 2:
            finding = f"{target} answers most moves of {name} {how}."
            remedy = "Test again in manual, with larger steps that are held for longer."
            return [Check("answers", name, target, float(part / whole), level, finding, remedy)]
    return []


def timing_check(plant: Fitted) -> Check | None:
    """A move that is logged late, or a response that is drawn early, shortens the dead time.

    The check's value is the most by which it may be short.
    """
    record, lateness, delay = plant.test.record, plant.term.lateness, plant.dynamics.delay
    source, (target,) = record.inputs[plant.term.index], record.outputs
    late = source.blur * source.held or _slow_cycle(source, record, delay)
    slow = target if target.blur > late else source
    period = number(max(late, target.blur) * record.sample_time, record.time_unit, 2)
    cause = f"{slow.name} has a new value only every {period}"
    # A chord leads the bend that it cuts by a third of its length at most.
    early = target.blur / 3
    remedy, samples = f"Log {slow.name} more often.", late + early
    if lateness:
        # Of n moves that are late by anything up to a period, the promptest is within 3/n of it.
        longest = max(np.ptp(lateness), max(lateness))
        samples = min(3 / len(lateness), 1.0) * longest + early
        cause = (
            f"The moves of {source.name} are logged up to "
            f"{number(longest * record.sample_time, record.time_unit, 2)} out of step with "
            f"{target.name}"
        )
        remedy = f"Log {source.name} more often, and on the same clock as {target.name}."
    if (hidden := _within_a_step(plant)) > max(samples, 1):
        samples, cause = hidden, f"{target.name} is read in coarse steps"
        remedy = f"Log {target.name} with more digits, or make larger moves."
    if not samples:
        return None
    unseen = float(samples * record.sample_time)
    finding = (
        f"{cause}, so the dead time from {source.name} to {target.name} may be up to "
        f"{number(unseen, record.time_unit, 2)} longer than it seems."
    )
    matters = samples > delay and max([samples, *lateness]) > _SLOW_ROWS
    level, remedy = (DOUBTFUL, remedy) if matters else (FIT_TO_TUNE, "")
    return Check("timing", source.name, target.name, unseen, level, finding, remedy)


def _within_a_step(plant: Fitted) -> float:
    """The samples of further dead time that could pass before a rounded reading first changes."""
    response, step = plant.term.forced(plant.test, plant.weights), resolution(plant.test.output)
    waits = np.unique(np.geomspace(1, len(response) / 4, 60).astype(int)).tolist()
    wait = next((k for k in waits if np.abs(response[k:] - response[:-k]).max() >= step), 0)
    return float(wait - plant.dynamics.delay - plant.dynamics.inertia - plant.dynamics.extra)


def _slow_cycle(source: Signal, record: Record, delay: float) -> float:
    """The samples between a controller's logged moves, if its own may have come sooner.

    A slow controller looks the same as a slow log, so only a dead time within the cycle is doubted.
    """
    if not (record.setpoints and source.held):
        return 0.0
    gaps = np.diff(np.flatnonzero(np.abs(np.diff(source.values)) > 0)).astype(float)
    period = cycle(gaps, 1.0) if len(gaps) >= _FEWEST_UPDATES else 0.0
    return period if period > max(_SLOW_ROWS, delay) else 0.0
