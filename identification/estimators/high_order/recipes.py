"""Turning a record into what FIR and SIPPY's methods need, and their results into responses.

They want deviations from a steady state, a few dozen samples to the settling time, and (SIPPY)
one unbroken stretch. A process model of the same rows, the guide, supplies all that.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from identification.arrays import Floats, block_means, runs
from identification.errors import LogError
from identification.estimators.estimate import Estimate
from identification.estimators.fir.fit import fit_fir
from identification.estimators.low_order.process_fit import ProcessFit
from identification.estimators.low_order.whitening import Whitener
from identification.estimators.tables.sippy_adapter import Settings, impulse_response
from identification.models.free_run import integrates, starts_at_rest
from identification.models.step_response import StepResponse
from identification.moves import held_through_gaps, resting_level
from identification.record import Record

# SIPPY loops over the rows in Python, and for OE and BJ makes each an unknown of a solver.
MOST_ROWS = {"arx": 20_000, "subspace": 20_000, "armax": 6_000, "oe": 2_500, "bj": 2_500}


@dataclass(frozen=True)
class Treatment:
    """What is done to the signals first: means of `factor` samples, or a filter on both."""

    factor: int = 1
    whitener: Whitener | None = None


@dataclass(frozen=True)
class FirRecipe:
    treatment: Treatment
    taps: int
    direct: bool = False
    drift: Literal["none", "detrend", "difference"] = "none"
    kind = "fir"

    @property
    def size(self) -> float:
        """Regularisation leaves far fewer free parameters than taps; this ranks it among them."""
        return 100 + self.taps * self.treatment.factor / 1e6 + self.direct

    def fit(self, guide: ProcessFit, *, final: bool = True) -> Estimate:
        record, treatment, ramps = guide.record, self.treatment, guide.estimate.integrates
        inputs = np.column_stack([source.values for source in record.inputs])
        output = record.outputs[0].readings
        if _is_at_rest(guide):
            rows = (self.taps + 30) * treatment.factor
            inputs = np.vstack([np.tile(_levels_before(guide), (rows, 1)), inputs])
            output = np.append(np.full(rows, np.nan), output)
        # FIR differences an integrating output, which would colour whitened noise again.
        integrated = ramps and treatment.whitener is not None
        if integrated:
            inputs = np.nancumsum(inputs - np.nanmean(inputs, axis=0), axis=0) + 0 * inputs
        inputs, output = _treated(inputs, output, treatment)
        found = fit_fir(
            inputs,
            output,
            self.taps,
            regularise=True,
            drift="detrend" if integrated else self.drift,
            integrating=ramps and not integrated,
            direct=self.direct or treatment.factor > 1,
            input_names=[source.name for source in record.inputs],
            output_names=[record.outputs[0].name],
        )
        # The bands take longer than the fit, and a trial has no use for them.
        steps = (found.step, found.step_low, found.step_high) if final else (found.step,)
        responses = []
        for index in range(inputs.shape[1]):
            curves = [np.append(found.direct[0, index], step[:, 0, index]) for step in steps]
            curves = [np.cumsum(curves[0])] if integrated else curves
            settled = bool(found.settled[0, index])
            responses.append(_table(curves, treatment.factor, guide, index, settled))
        return Estimate.anchored(responses, record)


@dataclass(frozen=True)
class SippyRecipe:
    treatment: Treatment
    settings: Settings

    @property
    def kind(self) -> str:
        return self.settings.kind

    @property
    def size(self) -> float:
        return min(self.settings.size, 99) + 0.5 * (0 in self.settings.first_lags)

    def fit(self, guide: ProcessFit, *, final: bool = True) -> Estimate:
        record, treatment, ramps = guide.record, self.treatment, guide.estimate.integrates
        inputs, output = _deviations(guide, 30 * treatment.factor)
        if ramps and treatment.whitener:
            inputs = np.cumsum(inputs, axis=0)
        inputs, output = _treated(inputs, output, treatment)
        if ramps and not treatment.whitener:
            output = np.diff(output, prepend=np.nan)
        rows = _busiest(inputs, output, MOST_ROWS[self.kind])
        impulse = impulse_response(self.settings, inputs[rows], output[rows])
        if impulse is None:
            raise none_stable(self.kind, record)
        responses = []
        for index, curve in enumerate(np.cumsum(impulse, axis=0).T):
            settled = np.ptp(curve[-len(curve) // 5 :]) < 0.03 * np.abs(curve).max()
            curves = [np.cumsum(curve) if ramps else curve]
            responses.append(_table(curves, treatment.factor, guide, index, settled))
        return Estimate.anchored(responses, record)


Recipe = FirRecipe | SippyRecipe


def none_stable(kind: str, record: Record) -> LogError:
    return LogError(
        f"No stable {kind} model of {record.outputs[0].name} was found.",
        "Use --model auto, or test for longer with more moves.",
    )


def _is_off_scale(guide: ProcessFit) -> bool:
    """Whether the guide's lag is far beyond a busy log, so that its steady state means nothing."""
    is_long = guide.estimate.settling_time > 2 * np.ptp(guide.record.time)
    is_busy = all(experiment.is_busy for experiment in guide.joint.experiments)
    return bool(is_long and is_busy and not guide.estimate.integrates)


def _is_at_rest(guide: ProcessFit) -> bool:
    if _is_off_scale(guide):
        return False
    if guide.joint.whitener is None:
        return guide.joint.setting[0]
    settling = guide.estimate.settling_time / guide.record.sample_time
    return all(starts_at_rest(source, settling) for source in guide.record.inputs)


def _levels_before(guide: ProcessFit) -> list[float]:
    return [
        resting_level(held_through_gaps(source.values)) if source.before is None else source.before
        for source in guide.record.inputs
    ]


def _deviations(guide: ProcessFit, lead_in: int) -> tuple[Floats, Floats]:
    """The signals less a steady state, with the output's holes filled.

    The mean output is not the steady state of the mean input unless the log is long and ends as
    it began. Taking it so ruins the gain of a step test.
    """
    record, estimate = guide.record, guide.estimate
    inputs = np.column_stack([source.values for source in record.inputs])
    if np.mean(np.isnan(inputs).any(axis=1)) < 0.01:
        inputs = np.column_stack([held_through_gaps(column) for column in inputs.T])
    rows = np.arange(len(inputs))
    trend = estimate.level + estimate.ramp * record.sample_time * rows
    modelled = sum(estimate.parts(record))
    left = record.outputs[0].readings - trend - modelled
    output = modelled + np.interp(rows, rows[np.isfinite(left)], left[np.isfinite(left)])
    if _is_off_scale(guide):
        return inputs - np.nanmean(inputs, axis=0), output - output.mean()
    gains = np.array([response.gain for response in estimate.responses])
    if _is_at_rest(guide):
        before = np.array(_levels_before(guide))
        steady = output[0] if estimate.integrates else gains @ (before - estimate.references)
        inputs = np.vstack([np.tile(before, (lead_in, 1)), inputs])
        output = np.append(np.full(lead_in, steady), output)
    centre = np.array(estimate.references) if estimate.integrates else np.nanmean(inputs, axis=0)
    return inputs - centre, output - gains @ (centre - estimate.references)


def _treated(inputs: Floats, output: Floats, treatment: Treatment) -> tuple[Floats, Floats]:
    def treat(values: Floats) -> Floats:
        filtered = treatment.whitener(values) if treatment.whitener else values
        return block_means(filtered, treatment.factor)

    return np.column_stack([treat(column) for column in inputs.T]), treat(output)


def _busiest(inputs: Floats, output: Floats, most: int) -> slice:
    """The unbroken stretch, no longer than `most`, in which the stillest input moves most."""
    stretches = [
        slice(start, min(start + most, rows.stop))
        for rows in runs(np.isfinite(inputs).all(axis=1) & np.isfinite(output))
        for start in range(rows.start, max(rows.stop - most, rows.start) + 1, most // 4)
    ]
    spreads = np.nanvar(inputs, axis=0) + 1e-300
    return max(
        stretches,
        key=lambda rows: (rows.stop - rows.start) * np.min(inputs[rows].var(axis=0) / spreads),
        default=slice(0),
    )


def _table(
    curves: list[Floats], factor: int, guide: ProcessFit, index: int, settled: bool
) -> StepResponse:
    """A step response and any band, from their means over `factor` samples."""
    # An output that integrates one input may still settle for another.
    ramps, sample_time = integrates(guide.estimate.responses[index]), guide.record.sample_time
    slope = float(curves[0][-1] - curves[0][-2]) / (factor * sample_time) if ramps else 0.0
    stride = math.ceil(factor / 2)
    if factor > 1:
        middles = np.append(0, factor * np.arange(len(curves[0])) + (factor - 1) / 2)
        times = np.arange(0, middles[-1], stride)
        curves = [np.interp(times, middles, np.append(0, curve)) for curve in curves]
    values, *band = (curve.tolist() for curve in curves)
    low, high = band or (None, None)
    return StepResponse(stride * sample_time, values, low, high, slope, bool(settled))
