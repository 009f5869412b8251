"""From a record to a graded model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.errors import LogError, Refusal
from identification.estimators.caveats import channel_caveats, output_caveats
from identification.estimators.experiment import Experiment
from identification.estimators.one_output import Outcome, fit_output
from identification.estimators.tables.contest import first_held_out
from identification.estimators.task import (
    HIGH_ORDER_KINDS,
    OBJECTIVES,
    PROCESS_KINDS,
    Task,
    loop_named,
)
from identification.estimators.terms import LOOPS
from identification.estimators.threads import one_thread
from identification.models.channel import Channel
from identification.models.grade import Check, Grade
from identification.models.model import FreeRun, Model
from identification.moves import reading_spacing, without_glitches
from identification.record import Record, check_record, joined
from identification.today import recover, replay
from identification.validation.excitation import excitation_checks
from identification.validation.feedback import feedback_checks
from identification.validation.model_checks import Evidence, model_checks

KINDS = ("auto", *PROCESS_KINDS, *HIGH_ORDER_KINDS)

Progress = Callable[[str], None]


def identify(
    record: Record | Sequence[Record],
    kind: str = "auto",
    *,
    horizon: float | None = None,
    progress: Progress | None = None,
    loop: str | None = None,
    sign: str | None = None,
    objective: str = "prediction",
) -> Model:
    """Fit y = offset + G(s) valve(u) for every output and input, with 95 % intervals and a grade.

    Parameters
    ----------
    record
        One record, or several of one plant. If it has setpoints, the loop is taken to be closed,
        and the fit is free of feedback bias.
    kind
        "fopdt" is K exp(-theta s)/(tau s + 1). "sopdt" is K exp(-theta s)/(tau^2 s^2 + 2 z tau s
        + 1), and "integrating" is K exp(-theta s)/s; each gains a zero, and the latter a lag, if
        the data supports one. "fir", "arx", "armax", "oe", "bj" and "subspace" give step-response
        tables, each reduced to one of those. "auto" takes, for each output, the likeliest
        process model, unless a table predicts unseen rows better.
    horizon
        The length of an FIR model, in the record's unit of time.
    progress
        Called with a few words on the work in hand, as it goes on.
    loop, sign
        What is known of the loop from the first input to the one output: its type ("flow",
        "pressure", "level", "surge", "temperature" or "composition"), and "+" if the output rises
        with the input or "-" if it falls. They settle what the log leaves open. A lone input's
        loop is taken for a flow or a level if the output's ISA tag says so.
    objective
        "prediction" fits the disturbance and the valve too. "free-run" fits a straight, free valve
        by least squares on the free run, where the loop was open.
    """
    if isinstance(record, list | tuple) and all(isinstance(each, Record) for each in record):
        record = joined(record)
    check_record(record)
    assert isinstance(record, Record)
    kind = known_kind(kind)
    check_choice("type of loop", loop, (None, *LOOPS))
    check_choice("sign", sign, (None, "+", "-"))
    check_choice("objective", objective, OBJECTIVES)
    if (loop or sign) and len(record.outputs) > 1:
        raise Refusal(
            f"A sign or a type of loop is for one output, and there are {len(record.outputs)}.",
            "Fit each output on its own, or give neither.",
        )
    shortest, longest = 2 * record.sample_time, 0.9 * float(np.ptp(record.time))
    if horizon is not None and not (kind == "fir" and shortest <= horizon <= longest):
        raise Refusal(
            f"A horizon of {horizon:g} was given for the kind {kind}.",
            f"Give one only with --model fir; this log allows {shortest:g} to {longest:g}.",
        )
    taps = None if horizon is None else round(horizon / record.sample_time)
    way = {"+": 1, "-": -1, None: 0}[sign]
    return fit_record(record, Task(kind, taps, None, loop, way, objective), progress)


def check_choice(name: str, given: str | None, known: Sequence[str | None]) -> None:
    if given not in known:
        choices = ", ".join(filter(None, known))
        raise Refusal(f"There is no {name} {given!r}.", f"Choose from {choices}.")


def known_kind(kind: str) -> str:
    """One of `KINDS`, from its name in any case."""
    if str(kind).lower() not in KINDS:
        raise Refusal(f"There is no kind of model {kind!r}.", f"Choose from {', '.join(KINDS)}.")
    return kind.lower()


@one_thread()
def fit_record(record: Record, task: Task, progress: Progress | None = None) -> Model:
    """`identify`, with the further choices of `Task`."""
    if not (record.inputs and record.outputs):
        raise LogError("A fit needs an input and an output.", "Name at least one of each.")
    record = record if record.setpoints else without_glitches(record)
    for target in record.outputs:
        Experiment.of(replace(record, outputs=(target,)))  # refuse bad data before any long search
    of_data = [*excitation_checks(record), *feedback_checks(record)]
    split, outcomes = first_held_out(record), []
    for place, target in enumerate(record.outputs, 1):
        name = target.name + f" ({place} of {len(record.outputs)})" * (len(record.outputs) > 1)
        laws = {k: recover(record, u, target) for k, u in enumerate(record.inputs) if u.held}
        today = {place: law for place, law in laws.items() if law}
        loop = task.loop or (loop_named(target.name) if len(record.inputs) == 1 else None)
        own = replace(task, loop=loop, split=split, today=today, tell=_teller(progress, name))
        outcomes.append(fit_output(replace(record, outputs=(target,)), own))
    if any(outcome.trial is None for outcome in outcomes):
        split = None
    _refuse_if_silent(record, outcomes)
    return _assembled(record, outcomes, of_data, split, task.kind)


def _teller(progress: Progress | None, name: str) -> Progress:
    return lambda stage: progress(f"{name}: {stage}") if progress else None


def _refuse_if_silent(record: Record, outcomes: Sequence[Outcome]) -> None:
    if any(channel.responds for outcome in outcomes for channel in outcome.channels):
        return
    targets, sources = (", ".join(s.name for s in each) for each in (record.outputs, record.inputs))
    raise LogError(
        f"{targets} shows no response to {sources} that stands out from its noise.",
        "Check the columns, and try --model auto if you chose a kind or a horizon. Else test again "
        "with larger or longer moves."
        + " A process that is unstable without its controller cannot be fitted."
        * bool(record.setpoints),
    )


def _assembled(
    record: Record,
    outcomes: Sequence[Outcome],
    of_data: Sequence[Check],
    split: int | None,
    kind: str,
) -> Model:
    by_output = dict(zip((target.name for target in record.outputs), outcomes, strict=True))
    checks, channels, notes, fits = list(of_data), list[Channel](), list[str](), {}
    replayed = _replayed(record, outcomes)
    for target, outcome in zip(record.outputs, outcomes, strict=True):
        evidence = Evidence(
            replace(record, outputs=(target,)),
            outcome.seen,
            outcome.channels,
            outcome.estimate,
            outcome.free_run,
            outcome.trial if split else None,
            split or 0,
            replayed,
            kind_was_given=kind in KINDS[1:],
        )
        fits[target.name] = evidence.fit
        checks += [*outcome.checks, *outcome.screening.checks]
        checks += model_checks(evidence, many=len(record.inputs) * len(outcomes) > 1)
        for index, channel in enumerate(outcome.channels):
            own = Grade(tuple(checks)).of(target.name, channel.process.input)
            caveats = [*channel_caveats(outcome, index), *output_caveats(outcome)]
            channels.append(replace(channel, warnings=(*own.warnings, *caveats)))
            notes += caveats
    grade = Grade(tuple(checks))
    references = zip(record.inputs, outcomes[0].estimate.references, strict=True)
    return Model(
        channels=tuple(channels),
        kind=max((channel.kind for channel in channels), key=KINDS.index),
        fit=fits,
        fit_on="closed-loop" if replayed is not None else "held-out" if split else "estimation",
        grade=grade,
        operating_point={source.name: float(value) for source, value in references}
        | {name: float(outcome.estimate.level) for name, outcome in by_output.items()},
        ramp={n: float(o.estimate.ramp) for n, o in by_output.items() if o.estimate.integrates},
        measured_inputs=tuple(source.name for source in record.inputs if not source.held),
        noise={t.name: _jitter(t.readings - by_output[t.name].free_run) for t in record.outputs},
        test_move={source.signal.name: source.span for source in outcomes[0].fit.test.inputs},
        sample_time=record.sample_time * max(reading_spacing(t.readings) for t in record.outputs),
        source=record.source,
        warnings=tuple(dict.fromkeys([*grade.warnings, *notes, *record.warnings])),
        free_run=FreeRun(
            record,
            {name: outcome.free_run for name, outcome in by_output.items()},
            split,
            {name: o.trial for name, o in by_output.items() if split and o.trial is not None},
        ),
        output_limits={n: o.screening.limits for n, o in by_output.items() if o.screening.clipped},
    )


def _replayed(record: Record, outcomes: Sequence[Outcome]) -> Floats | None:
    """The output of a single loop's model under today's controller.

    In closed loop the input answers the disturbance, so even the true model runs badly on it alone.
    """
    (channel, *others) = (each for outcome in outcomes for each in outcome.channels)
    if others or channel.today is None:
        return None
    return np.clip(replay(record, channel)[0], *outcomes[0].screening.limits)


def _jitter(residual: Floats) -> float:
    """The standard deviation of a residual's reading-to-reading noise."""
    return float(np.std(np.diff(residual[np.isfinite(residual)])) / math.sqrt(2))
