"""Process models from step tests and other records, with 95 % intervals."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.errors import LogError, Refusal
from identification.estimators.forms import Form
from identification.estimators.noise import Noise
from identification.estimators.output_error import Fit
from identification.estimators.profile import Quantity, interval
from identification.estimators.segments import prepare
from identification.estimators.selection import MOST_UNSEEN, Selection, select
from identification.models.model import Channel, FreeRun, Interval, Intervals, Model
from identification.models.process import Process
from identification.record import Record
from identification.results import number

KINDS = ("auto", "fopdt", "sopdt", "integrating")
_NO_DELAY = 1e-4  # of a sample: the solver stops just short of its bound


def identify(record: Record, kind: str = "auto") -> Model:
    """Fit y = offset + G(s) u by least squares on the free-run error.

    Parameters
    ----------
    record
        One input and one output. The input may have any shape.
    kind
        "fopdt" is K exp(-theta s)/(tau s + 1). "sopdt" is K exp(-theta s)/(tau^2 s^2 + 2 z tau s
        + 1), and "integrating" is K exp(-theta s)/s; each gains a zero, and the latter a lag, if
        the data supports one. "auto" takes the simplest of them that no other clearly beats.
    """
    if kind not in KINDS:
        raise Refusal(f"There is no kind of model {kind!r}.", f"Choose from {', '.join(KINDS)}.")
    if len(record.inputs) != 1 or len(record.outputs) != 1:
        raise LogError(
            f"A step-test fit takes one input and one output, not {len(record.inputs)} and "
            f"{len(record.outputs)}.",
            "Fit one pair at a time, on a stretch in which the other inputs were still.",
        )
    (source,), (target,) = record.inputs, record.outputs
    experiment = prepare(source, target)
    selection = select(experiment, kind)
    fit = selection.chosen
    intervals = _intervals(fit, record.sample_time)
    if fit.percent < 20 and intervals.gain[0] <= 0 <= intervals.gain[1]:
        raise LogError(
            f"{target.name} shows no response to {source.name} that stands out from its noise.",
            "Check the columns and the kind of model, or test again with larger or longer moves.",
        )
    unsettled = _is_unsettled(selection)
    channel = Channel(_process(fit, record), _opened(intervals) if unsettled else intervals)

    modelled = np.full(len(target.values), np.nan)
    offsets = []
    for segment in experiment.segments:
        scaled, offset = fit.free_run(segment)
        modelled[segment.rows] = experiment.output_mean + experiment.output_spread * scaled
        offsets.append(experiment.output_mean + experiment.output_spread * offset)
    jitter = float(np.std(np.diff(fit.residual)) / math.sqrt(2))
    return Model(
        channels=(channel,),
        kind=fit.problem.form.kind,
        fit={target.name: fit.percent},
        fit_on="estimation",
        operating_point={source.name: experiment.input_start, target.name: offsets[0]},
        noise={target.name: jitter * experiment.output_spread},
        test_move={source.name: experiment.input_range},
        sample_time=record.sample_time,
        source=record.source,
        warnings=(*_warnings(fit, channel, unsettled, record.sample_time), *record.warnings),
        free_run=FreeRun(record, {target.name: modelled}),
    )


def _gain_scale(fit: Fit, sample_time: float) -> float:
    experiment = fit.problem.experiment
    per_time = sample_time if fit.problem.form.integrates else 1.0
    return experiment.output_spread / experiment.input_range / per_time


def _process(fit: Fit, record: Record) -> Process:
    form, step = fit.problem.form, record.sample_time
    (source,), (target,) = record.inputs, record.outputs
    gain = fit.parameters[0] * _gain_scale(fit, step)
    square, linear = form.denominator(fit.shape)
    return Process(
        [gain * fit.lead * step, gain],
        [square * step**2, linear * step, 1.0] + [0.0] * form.integrates,
        fit.shape[-1] * step if fit.shape[-1] > _NO_DELAY else 0.0,
        input=source.name,
        output=target.name,
        input_unit=source.unit,
        output_unit=target.unit,
        time_unit=record.time_unit,
    )


def _intervals(fit: Fit, sample_time: float) -> Intervals:
    problem, form = fit.problem, fit.problem.form
    watched = problem.experiment.watched
    noise = Noise(fit)

    def linear(value: Callable[[Floats], float], reach: float, scale: float) -> Interval:
        low, high = interval(fit, noise, Quantity(value, reach))
        return float(low * scale), float(high * scale)

    def positive(of_shape: Callable[[Floats], float], scale: float) -> Interval:
        logarithm = Quantity(lambda x: math.log(of_shape(problem.split(x)[1])), 8.0)
        low, high = interval(fit, noise, logarithm)
        return math.exp(low) * scale, math.exp(high) * scale

    def time_constant(index: int) -> Interval:
        return positive(lambda shape: form.time_constants(shape)[index], sample_time)

    oscillates = form.lags == 2 and fit.shape[1] < 0
    time_constants = tuple(time_constant(index) for index in range(form.lags))
    lag = time_constants[0] if form.lags else None
    if form.lags == 2:
        which, power = (0, 0.5) if oscillates else (1, 1.0)
        lag = positive(lambda shape: form.denominator(shape)[which] ** power, sample_time)
    earliest, latest = linear(lambda x: x[-1], watched, sample_time)
    if problem.experiment.held and form == Form(1) and fit.shape[0] < math.log(0.5):
        # The response is over between two samples, and could have come at any time between them.
        whole = math.floor(fit.shape[-1] + math.exp(fit.shape[0]))
        earliest, latest = (
            min(earliest, whole * sample_time),
            max(latest, (whole + 1) * sample_time),
        )
        lag = (0.0, max(time_constants[0][1], 0.5 * sample_time))
        time_constants = (lag,)
    return Intervals(
        gain=linear(lambda x: x[0], 20 * abs(fit.parameters[0]), _gain_scale(fit, sample_time)),
        dead_time=(earliest if earliest > _NO_DELAY * sample_time else 0.0, max(latest, 0.0)),
        time_constants=time_constants,
        lag=lag,
        damping=positive(lambda shape: math.exp(shape[1]), 1.0) if form.lags == 2 else None,
        lead=linear(problem.lead, 4.0 * watched, sample_time) if form.has_lead else None,
    )


def _is_unsettled(selection: Selection) -> bool:
    """Whether the gain rests on the form of the model rather than on the data."""
    chosen = selection.chosen
    if chosen.problem.form.integrates:
        return False
    return chosen.unseen > MOST_UNSEEN or any(
        rival.unseen > 2 * MOST_UNSEEN
        for rival in selection.rivals
        if not rival.problem.form.has_lead
        and rival.problem.starts_at_rest == chosen.problem.starts_at_rest
    )


def _opened(intervals: Intervals) -> Intervals:
    """The intervals of an unsettled test, which shows the gain's sign at most."""
    low, high = intervals.gain
    slowest, *others = intervals.time_constants
    return replace(
        intervals,
        gain=(0.0 if low > 0 else -math.inf, 0.0 if high < 0 else math.inf),
        time_constants=((slowest[0], math.inf), *others),
        lag=intervals.lag and (intervals.lag[0], math.inf),
    )


def _warnings(fit: Fit, channel: Channel, unsettled: bool, sample_time: float) -> list[str]:
    process, experiment = channel.process, fit.problem.experiment
    source, target = process.input, process.output
    watched = number(experiment.watched * sample_time, process.time_unit)
    found = []
    if unsettled:
        found.append(
            f"The gain from {source} to {target} is not known: the log ends {watched} after the "
            f"first move, before {target} is seen to settle. The gain and lag shown are "
            "extrapolations. Repeat the test, and log until the output is steady."
        )
    elif not channel.gain_is_known:
        found.append(
            f"The gain from {source} to {target} is not known: the noise leaves its size or sign "
            "open. Test again with larger moves, or more of them."
        )
    elif process.integrators:
        found.append(
            f"{target} is modelled as integrating, so the gain shown is a slope. If it would "
            f"settle some time after the {watched} logged, its steady-state gain is not known."
        )
    elif fit.unseen > 0.05:
        found.append(
            f"{target} had not quite settled when the log ended: the last "
            f"{100 * fit.unseen:.0f} % of its response is extrapolated."
        )
    if fit.percent < 70:
        found.append(
            f"The model fits {target} to only {fit.percent:.0f} %. Noise, drift, another input or "
            "nonlinearity accounts for the rest; compare the model with the data before using it."
        )
    if process.time_scale < 2 * sample_time and not process.integrators:
        found.append(
            f"{target} follows {source} within two samples, so its dynamics are not resolved. "
            f"Sample faster; and if a controller was moving {source}, this is the inverse of that "
            "controller and not the process."
        )
    if not fit.problem.starts_at_rest:
        found.append(f"{target} was not at rest when the log began, so its motion was fitted too.")
    if experiment.unused_samples:
        found.append(
            f"{experiment.unused_samples} samples of {target} were left out: they lie between "
            f"gaps in {source}, in stretches that are short or hold no move."
        )
    return found
