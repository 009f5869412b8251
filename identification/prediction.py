"""A model's free run on another log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats, Interval
from identification.errors import LogError, ModelError
from identification.logs.names import SECONDS_IN
from identification.models.channel import Channel
from identification.models.free_run import Response, fit_percent, integrates, respond, settling_time
from identification.models.grade import FIT_TO_TUNE
from identification.models.model import Model, ModelLike, units_of
from identification.models.process import shared_time_unit
from identification.models.rational import ON_AXIS
from identification.moves import path_of, without_glitches
from identification.record import Record, Signal, check_record
from identification.results import Result, number

_NO_LIMITS = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Prediction(Result):
    """A model's outputs from a record's inputs alone, with scores for the outputs that it has.

    Attributes
    ----------
    fit
        100 (1 - |y - y_model| / |y - mean y|).
    bias
        The mean of y - y_model, over the readings that are not clipped.
    fit_without_bias
        The fit once that mean is removed, as feedback would remove it.
    """

    outputs: Mapping[str, Floats] = field(repr=False)
    fit: Mapping[str, float]
    bias: Mapping[str, float]
    fit_without_bias: Mapping[str, float]
    warnings: tuple[str, ...]
    model: Model = field(repr=False)
    record: Record = field(repr=False)

    @cached_property
    def band(self) -> dict[str, tuple[Floats, Floats]]:
        """The least and the most that the model's plants and its stems' first positions give.

        It leaves out noise and disturbances. An output with neither has no band.
        """
        model, record = self.model, self.record
        step = _step_in_model_time(model, record)[0]
        runs, spreads = _runs(model, record, step), dict[str, Floats]()
        starts = (replace(u, before=model.operating_point.get(u.name)) for u in record.inputs)
        rested = replace(record, inputs=tuple(starts))
        for channel in model.channels:
            name, valve = channel.process.output, channel.valve
            reach = (valve.dead_band + valve.slip) / 2 if valve else 0.0
            stems = [(channel, offset) for offset in (-reach, reach) if reach]
            plants = [(Channel(plant, valve=valve), 0.0) for plant in channel.plants]
            # With no steady level to compare, the plants start together at the operating point.
            log = record if channel.gain_is_known else rested
            own = channel_run(channel, model, log, step)
            for others in filter(None, (stems, plants)):
                low, high = spread = np.zeros((2, len(own)))
                for other, offset in others:
                    apart = channel_run(other, model, log, step, offset) - own
                    low[:], high[:] = np.minimum(low, apart), np.maximum(high, apart)
                spreads[name] = spreads.get(name, 0.0) + spread
        return {
            name: tuple(np.clip(runs[name] + spread, *_limits(model, name)))
            for name, spread in spreads.items()
        }


def predict(model: ModelLike, record: Record) -> Prediction:
    """Run a model on the inputs of a record, matched by name. Its outputs are only scored.

    Before the first sample each input is taken to be at its `before`, or at rest, or, if it is
    busy, to have been as busy. A model without an operating point gives changes from the start.
    An input goes through its valve, whose stem starts at OP, and an output stops at its limits.
    One whose steady gain is not known starts from its first reading, if the record has one.
    """
    model = Model.of(model)
    check_record(record)
    if lacking := set(model.inputs) - {source.name for source in record.inputs}:
        raise LogError(
            f"The record has no input {', '.join(sorted(lacking))}.",
            f"Give all of the model's inputs: {', '.join(model.inputs)}.",
        )
    record = without_glitches(record)
    step, notes = _step_in_model_time(model, record)
    runs = _runs(model, record, step)
    outputs = {name: np.clip(run, *_limits(model, name)) for name, run in runs.items()}
    fit, bias, unbiased = {}, {}, {}
    for name, values in ((y.name, y.readings) for y in record.outputs if y.name in runs):
        low, high = _limits(model, name)
        inside = (low < values) & (values < high)
        misses = (values - runs[name])[inside] if inside.any() else values - outputs[name]
        fit[name], bias[name] = fit_percent(values, outputs[name]), float(np.nanmean(misses))
        unbiased[name] = fit_percent(values, np.clip(runs[name] + bias[name], low, high))
    return Prediction(
        outputs,
        fit,
        bias,
        unbiased,
        (
            *notes,
            *_start_notes(model, record, step),
            *_model_notes(model),
            *_signal_notes(model, record),
            *_limit_notes(model, record, runs),
            *record.warnings,
        ),
        model,
        record,
    )


def channel_run(
    channel: Channel, model: Model, record: Record, step: float, first_offset: float = 0.0
) -> Floats:
    """What one input adds to an output. `step` is the sample time, in the model's unit."""
    source = next(each for each in record.inputs if each.name == channel.process.input)
    source, path = replace(source, held=source.name not in model.measured_inputs), path_of(source)
    reference = model.operating_point.get(source.name, path[0])
    if valve := channel.valve:
        seen, reference = valve.effect(path, first_offset), valve.curved(np.array([reference]))[0]
        source = replace(source, values=seen[1:], before=None if source.before is None else seen[0])
    return respond(_response(channel), source, reference, step)


def _runs(model: Model, record: Record, step: float) -> dict[str, Floats]:
    """The outputs, before any clipping."""
    elapsed = step * np.arange(len(record.time), dtype=float)
    runs: dict[str, Floats] = {
        name: model.operating_point.get(name, 0.0) + model.ramp.get(name, 0.0) * elapsed
        for name in model.outputs
    }
    for channel in model.channels:
        runs[channel.process.output] += channel_run(channel, model, record, step)
    lags = unsettled_outputs(model)
    for target in record.outputs:
        read = np.flatnonzero(np.isfinite(target.readings))
        if target.name in lags and len(read):
            apart = target.readings[read[0]] - runs[target.name][read[0]]
            since = np.maximum(elapsed - elapsed[read[0]], 0)
            runs[target.name] += apart * np.exp(-since / lags[target.name])
    return runs


def unsettled_outputs(model: Model) -> dict[str, float]:
    """The longest lag of each output that was not seen to settle, and does not integrate.

    Its level is a state that outlasts the log, so the inputs cannot tell it.
    """
    lags = sorted(
        (c.process.time_constants[0], c.process.output)
        for c in model.channels
        if c.interval95 and np.isinf(c.interval95.gain).any() and c.process.time_constants
    )
    return {name: lag for lag, name in lags if name not in _ramping(model)}


def _ramping(model: Model) -> set[str]:
    return {c.process.output for c in model.channels if integrates(c.step_response or c.process)}


def _limits(model: Model, output: str) -> Interval:
    return model.output_limits.get(output, _NO_LIMITS)


def _response(channel: Channel) -> Response:
    process = channel.process
    poles = process.poles[process.poles != 0]
    if process.integrators > 1 or np.any(poles.real >= -ON_AXIS * np.abs(poles)):
        raise ModelError(
            f"The model from {process.input} to {process.output} is unstable, so any error in its "
            "starting state would swamp a free run.",
            "Simulate it inside its loop, with ctrldesign.simulate.",
        )
    return channel.step_response or process


def _step_in_model_time(model: Model, record: Record) -> tuple[float, list[str]]:
    unit, step = shared_time_unit(*(c.process for c in model.channels)), record.sample_time
    if unit and record.time_unit and unit != record.time_unit:
        if not {unit, record.time_unit} <= SECONDS_IN.keys():
            raise LogError(
                f"The model counts time in {unit}, and the log in {record.time_unit}.",
                "Give the log's time in the model's unit.",
            )
        return step * SECONDS_IN[record.time_unit] / SECONDS_IN[unit], []
    if (unit and record.time_unit) or math.isclose(step, model.sample_time or step, rel_tol=0.02):
        return step, []
    return step, [
        f"The log's samples are {number(step)} apart, and the model's were "
        f"{number(model.sample_time or step)}. Their times were taken to be in the same unit."
    ]


def _start_notes(model: Model, record: Record, step: float) -> list[str]:
    unknown = {source.name for source in record.inputs if source.before is None}
    guessed = [c for c in model.channels if c.responds and c.process.input in unknown]
    started = unsettled_outputs(model).keys() & {target.name for target in record.outputs}
    guessed = [c for c in guessed if c.process.output not in started]
    span = max((settling_time(_response(channel)) for channel in guessed), default=0.0)
    length = step * len(record.time)
    if span < 0.1 * length:
        return []
    start = f"the first {number(span, guessed[0].process.time_unit, 2)}"
    return [
        "The inputs do not tell how the plant was moving when the log began, so "
        f"{start if span < length else 'the whole run'} may be off. If it was steady, give "
        "--input-before."
    ]


def _model_notes(model: Model) -> list[str]:
    notes = []
    if model.grade and model.grade.level != FIT_TO_TUNE:
        notes.append(" ".join([f"The model is graded {model.grade.level}.", *model.grade.reasons]))
    ramping, unsettled = _ramping(model), unsettled_outputs(model)
    for name in model.outputs:
        if name not in model.operating_point:
            notes.append(f"The model has no operating point, so {name} is a change from the start.")
        elif name in ramping:
            notes.append(
                f"{name} integrates, so the inputs do not tell its level. The run starts where "
                "the test did, and any small imbalance builds up."
            )
        elif name in unsettled:
            notes.append(
                f"{name} was not seen to settle, so the inputs tell its slope but not its level. "
                "The run starts from its first reading, if the log has one."
            )
    return notes


def _signal_notes(model: Model, record: Record) -> list[str]:
    units = units_of(model)
    notes = [
        f"{signal.name} is in {signal.unit} in the log, and in {units[signal.name]} in the model. "
        "Nothing was converted."
        for signal in record.inputs + record.outputs
        if signal.unit and units.get(signal.name) not in (None, "", signal.unit)
    ]
    for source in record.inputs:
        if gaps := int(np.isnan(source.values).sum()):
            notes.append(
                f"{source.name} was held at its last value through {gaps} missing samples."
            )
        if _is_beyond_the_test(model, source):
            notes.append(f"{source.name} goes far beyond the range in which the model was tested.")
        valves = (c.valve for c in model.channels if c.process.input == source.name and c.valve)
        band = max((valve.dead_band for valve in valves), default=0.0)
        if band > 0.1 * np.ptp(path_of(source)):
            notes.append(
                f"{source.name} has a dead band of {number(band, units[source.name])}, and where "
                "its stem starts is not known. It was taken to start at OP, so the response to "
                "small moves may be off."
            )
    return notes


def _limit_notes(model: Model, record: Record, runs: Mapping[str, Floats]) -> list[str]:
    notes, units = [], units_of(model)
    measured = {target.name: target.readings for target in record.outputs}
    for name, run in runs.items():
        for sign, end in zip((-1, 1), _limits(model, name), strict=True):
            limit = f"{number(end, units[name], 6)}, where it was clipped in the test"
            if name in measured and np.any(sign * (measured[name] - end) > 0.01 * np.ptp(run)):
                notes.append(
                    f"{name} reads beyond {limit}, and the prediction stops there. If its "
                    "transmitter has a new range, change output_limits in the model file."
                )
            elif count := np.count_nonzero(sign * (run - end) > 0):
                notes.append(f"The prediction of {name} stops at {limit}, for {count:,} samples.")
    return notes


def _is_beyond_the_test(model: Model, source: Signal) -> bool:
    for channel in model.channels:
        if channel.process.input == source.name and (valve := channel.valve) and valve.curve:
            # A curve is known to change its slope, so little can be said past its ends.
            low, high = valve.curve[0][0], valve.curve[-1][0]
            beyond = max(low - np.nanmin(source.values), np.nanmax(source.values) - high)
            if beyond > 0.1 * (high - low) + valve.dead_band:
                return True
    if source.name not in model.test_move or source.name not in model.operating_point:
        return False
    reach = np.nanmax(np.abs(source.values - model.operating_point[source.name]))
    return bool(reach > 2 * model.test_move[source.name])
