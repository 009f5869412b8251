"""The model of one output: the likeliest process model, and any table that predicts better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from identification.arrays import Floats
from identification.errors import LogError
from identification.estimators.channels import channel_of, tabled
from identification.estimators.estimate import Estimate, reference_of
from identification.estimators.experiment import Experiment, Input
from identification.estimators.input_noise import drawn_towards, median_filtered
from identification.estimators.noise import Whitener
from identification.estimators.prediction_error import Fit
from identification.estimators.reduction import imitation, of_second_order
from identification.estimators.responses import Fitted, labelled
from identification.estimators.screening import Screened, screened
from identification.estimators.selection import RIVALRY, Search, kind_of
from identification.estimators.tables.contest import best_tables
from identification.estimators.task import HIGH_ORDER_KINDS, PROCESS_KINDS, RULED_OUT, Task
from identification.estimators.terms import Load, Offset
from identification.models.channel import Channel
from identification.models.free_run import respond
from identification.models.grade import Check
from identification.models.process import Process
from identification.record import Record
from identification.validation.assumptions import answer_checks, form_checks


@dataclass(frozen=True, eq=False)
class Outcome:
    """What was found of one output.

    Attributes
    ----------
    seen
        The record with its inputs as the process saw them, which is what `estimate` runs on.
    fit
        The whole of the process model, with its disturbance.
    trial
        The free run of the model that was fitted before the split.
    """

    channels: tuple[Channel, ...]
    seen: Record
    estimate: Estimate
    fit: Fit
    screening: Screened
    free_run: Floats
    trial: Floats | None
    checks: tuple[Check, ...]


def fit_output(record: Record, task: Task) -> Outcome:
    """Fit the record's one output to all of its inputs."""
    screening = screened(_experiment(record, task), partial(_search, task, "auto"))
    search, checks = screening.search, list[Check]()
    _check_sign(search, task)
    if task.kind in PROCESS_KINDS:
        named = _search(task, task.kind, search.test)
        named.run(also=search.best.terms)
        if named.rank(named.best) < search.rank(search.best) + 2 * RIVALRY:
            search = named
    rivals = [(search.best.descended(tolerance=1e-3), 0.0), *search.rivals[1:]]
    if task.objective == "free-run" and not record.setpoints:
        rivals = [(_by_free_run(rivals[0][0]), 0.0)]
    fit = rivals[0][0]
    plants = _plants(fit)
    seen = _seen(record, plants)
    processes = _processes(plants, seen, task.kind)
    is_whole = all(p is None or p.process() == g for p, g in zip(plants, processes, strict=True))
    references = [
        p.reference if p else reference_of(u) for p, u in zip(plants, seen.inputs, strict=True)
    ]
    estimate, run = _free_run(fit, plants, processes, seen, references)
    task.tell("intervals")
    channels = []
    for index, process in enumerate(processes):
        channel, doubts = channel_of(rivals, index, process, task)
        channels.append(channel)
        checks += doubts
    if task.kind in PROCESS_KINDS and not is_whole:
        checks += form_checks(plants, processes)

    trial, trial_run = _trial(fit, task, references)
    if task.kind in ("auto", *HIGH_ORDER_KINDS):
        clean = replace(seen.outputs[0], values=_screened_readings(fit.test))
        is_early = any(plant.term.source(fit.test).is_early for plant in plants if plant)
        left = clean.readings - (estimate.run(seen) if is_early else run)
        tables = best_tables(
            replace(seen, outputs=(clean,)),
            task.kind,
            estimate,
            trial,
            task.split,
            missed=left,
            at_rest=not any(plant.term.moving for plant in plants if plant),
            whitener=Whitener.of(left)
            if record.setpoints or np.ptp(np.log(fit.spectrum)) > 2.5
            else None,
            horizon=task.horizon,
            free_run_fit=partial(_output_error, references),
            tell=task.tell,
        )
        if tables:
            estimate = Estimate.anchored(tables.estimate.responses, seen, references)
            run, trial_run = estimate.run(seen), tables.trial_run
            parts = estimate.parts(seen)
            channels = [
                tabled(*each, tables.kind, seen, index)
                for index, each in enumerate(zip(channels, estimate.responses, parts, strict=True))
            ]
    run = np.clip(run, *screening.limits)
    checks += answer_checks(fit.test, channels, run)
    trial_run = None if trial_run is None else np.clip(trial_run, *screening.limits)
    return Outcome(tuple(channels), seen, estimate, fit, screening, run, trial_run, tuple(checks))


def _experiment(record: Record, task: Task) -> Experiment:
    """With cleaner versions of noisy inputs. A controller's output is exact, however it jitters."""
    test = Experiment.of(record)
    for index, source in enumerate(test.inputs):
        versions = [] if record.setpoints else median_filtered(source.signal)
        if task.upstream and index == 0:
            versions = drawn_towards(source.signal, task.upstream)
        source.cleaner += [Input(version, test.segments, like=source) for version in versions]
        if source.signal.held and source.is_busy and not record.setpoints:
            # An output that answers within the row shows that the input was stamped a row late.
            values = source.signal.values
            ahead = np.where(np.isnan(later := np.append(values[1:], np.nan)), values, later)
            source.cleaner.append(
                Input(replace(source.signal, values=ahead), test.segments, source)
            )
            source.cleaner[-1].is_early = True
    return test


def _search(task: Task, kind: str, test: Experiment) -> Search:
    tick = partial(task.tell, "process models")
    return Search(test, kind, task.objective == "free-run", foreknown=task.foreknown, tick=tick)


def _check_sign(search: Search, task: Task) -> None:
    """A sign that was given settles a close call, and no more."""
    contrary = search.best.criterion - search.least_ruled_out(RULED_OUT)
    if not task.sign or contrary < 3 * RIVALRY:
        return
    source, (target,) = search.test.record.inputs[0], search.test.record.outputs
    raise LogError(
        f"The sign was given as {'+' if task.sign > 0 else '-'}, but the log shows that "
        f"{target.name} {'falls' if task.sign > 0 else 'rises'} when {source.name} rises.",
        "Give the sign of the process's gain, which is not the controller's action; or give none.",
    )


def _by_free_run(fit: Fit) -> Fit:
    """Least squares cannot tell a trend from the response to a move one way."""
    offset, *others = fit.terms
    offset = offset if any(source.turns > 1 for source in fit.test.inputs) else Offset()
    return Fit.of((offset, *others), replace(fit.test, white=True)).descended(tolerance=1e-3)


def _output_error(references: Sequence[float], record: Record) -> Estimate:
    """The plain fit, which can draw an output better where the disturbance model is wrong."""
    test = replace(Experiment.of(record), white=True)
    test = replace(test, floor=max(test.floor, 1e-6 * len(test.scored)))
    plants = _plants(Search(test, plain=True).run())
    processes = [plant.process() if plant else Process([0], [1]) for plant in plants]
    return Estimate.anchored(processes, record, references)


def _plants(fit: Fit) -> list[Fitted | None]:
    return [Fitted.of(fit, index) for index in range(len(fit.test.inputs))]


def _seen(record: Record, plants: Sequence[Fitted | None]) -> Record:
    pairs = zip(plants, record.inputs, strict=True)
    return replace(record, inputs=tuple(plant.effect if plant else u for plant, u in pairs))


def _processes(plants: Sequence[Fitted | None], seen: Record, kind: str) -> list[Process]:
    """Of at most second order, and of the kind that was asked for.

    A kind that the log rules out is fitted to the response that the log shows. Fitted to the log
    itself, it would pass its misfit off as a disturbance.
    """
    found = []
    for plant, source in zip(plants, seen.inputs, strict=True):
        process = of_second_order(plant.process()) if plant else Process([0], [1])
        if plant and kind in PROCESS_KINDS and kind_of(plant.term) != kind:
            response = respond(plant.process(), source, reference_of(source), seen.sample_time)
            process = imitation(source, response, seen.sample_time, kind)
        found.append(labelled(process, seen, source))
    return found


def _free_run(
    fit: Fit,
    plants: Sequence[Fitted | None],
    processes: Sequence[Process],
    seen: Record,
    references: Sequence[float],
) -> tuple[Estimate, Floats]:
    """The output from the inputs alone, with the offset, trend and start that suit it best."""
    test, (target,) = fit.test, seen.outputs
    forced, columns = np.zeros(len(test.output)), [fit.terms[0].columns(test)]
    for plant, process, source in zip(plants, processes, seen.inputs, strict=True):
        if plant is None or not plant.slope:
            continue
        columns.append(plant.term.motions(test))
        for segment, place in enumerate(test.places):
            moves = plant.weights @ plant.term.moves(test, segment) / plant.slope
            moves *= test.inputs[plant.term.index].span / test.spread
            forced[place] += process.simulate(moves, seen.sample_time, held=source.held)
    background, known = np.concatenate(columns).T, np.isfinite(test.output)
    weights = np.linalg.lstsq(background[known], (test.output - forced)[known], rcond=1e-9)[0]
    run = test.on_record(test.mean + test.spread * (forced + background @ weights))
    if any(source.is_busy for source in test.inputs):
        return Estimate.anchored(processes, seen, references), run
    # Where the log is mostly transient, its end shows the level best.
    rows = max(test.segments, key=lambda rows: rows.stop - rows.start)
    is_moving = any(plant.term.moving for plant in plants if plant)
    rows = slice(rows.stop - max(test.length // 10, 2) if is_moving else rows.start, rows.stop)
    steady = np.full(len(run), np.nan)
    steady[rows] = run[rows]
    ending = replace(seen, outputs=(replace(target, values=steady, interpolated=None),))
    return Estimate.anchored(processes, ending, references), run


def _screened_readings(test: Experiment) -> Floats:
    """The output without the readings that the fit left out."""
    (target,) = test.record.outputs
    values, rows = target.values.copy(), test.record_rows
    values[rows[np.isnan(test.output) & np.isfinite(target.readings[rows])]] = np.nan
    return values


def _trial(
    fit: Fit, task: Task, references: Sequence[float]
) -> tuple[Estimate | None, Floats | None]:
    """The same structure, fitted without the rows from the split on; and its free run."""
    test, record = fit.test, fit.test.record
    if task.split is None:
        return None, None
    later = test.record_rows >= task.split
    if np.sum(np.isfinite(test.output) & ~later) < 2 * len(fit.spreads) + 12:
        return None, None
    terms = [t for t in fit.terms if not isinstance(t, Load) or t.onset(test) + 3 < np.sum(~later)]
    plants = _plants(Fit.of(terms, test.without(later)).descended())
    seen = _seen(record, plants)
    processes = _processes(plants, seen, task.kind)
    own = [plant.reference if plant else at for plant, at in zip(plants, references, strict=True)]
    estimate = Estimate.anchored(processes, seen.head(task.split), own)
    return estimate, estimate.run(seen)
