"""From a record to step-response tables, by FIR, ARX, subspace or one of SIPPY's methods.

They want deviations from a steady state, a few dozen samples to the settling time, and an output
without holes. A process model of the same rows, the guide, supplies all that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from identification.arrays import Floats, block_means, runs
from identification.errors import LogError
from identification.estimators.estimate import Estimate
from identification.estimators.fir.fit import Drift, fit_fir
from identification.estimators.noise import Whitener
from identification.estimators.tables.arx import Arx
from identification.estimators.tables.sippy_adapter import Settings, impulse_response
from identification.models.free_run import (
    Response,
    integrates,
    settling_time,
    starts_at_rest,
    step_curve,
)
from identification.models.step_response import StepResponse
from identification.moves import held_through_gaps, resting_level
from identification.record import Record

# SIPPY loops over the rows in Python, and for OE and BJ makes each an unknown of a solver.
_MOST_ROWS = {"armax": 6_000, "oe": 2_500, "bj": 2_500}
_MOST_VALUES = 4000


@dataclass(frozen=True)
class Recipe:
    """A method, and what is done to the signals first.

    Attributes
    ----------
    order
        For FIR, the number of taps.
    factor
        The number of samples that are averaged into one.
    whitener
        A filter for inputs and output alike.
    ramps
        Whether the inputs that the guide integrates are summed first.
    first_lags
        The first lag at which each input may act, counted after the averaging.
    window
        The order of the ARX model that states are drawn from.
    """

    kind: str
    order: int
    first_lags: tuple[int, ...]
    factor: int = 1
    whitener: Whitener | None = None
    ramps: bool = False
    window: int = 0
    drift: Drift = "none"


class Fitter:
    """Fits recipes to a record of one output."""

    def __init__(self, record: Record, guide: Estimate, at_rest: bool) -> None:
        self.record, self._guide = record, guide
        # Steady rows before a busy input would be made-up data.
        settling = guide.settling_time / record.sample_time
        self._at_rest = at_rest and all(starts_at_rest(u, settling) for u in record.inputs)
        self._regressions: dict[Recipe, Arx] = {}
        self._run = held_through_gaps(guide.run(record))
        self.before = [
            resting_level(held_through_gaps(u.values)) if u.before is None else u.before
            for u in record.inputs
        ]

    def tables(self, recipe: Recipe, *, bands: bool = False) -> list[StepResponse]:
        """A table for each input. Only FIR has `bands`, which take longer than its fit.

        Without them it cannot tell noise from a tail, and is taken to have settled.
        """
        if recipe.kind == "fir":
            return self._fir(recipe, bands)
        impulse = self._sippy(recipe) if recipe.kind in _MOST_ROWS else self._arx(recipe)
        if impulse is None or not np.isfinite(impulse).all():
            raise none_stable(recipe.kind, self.record)
        return [
            self._table([curve], recipe, index, _ends_level(curve))
            for index, curve in enumerate(np.cumsum(impulse, axis=0).T)
        ]

    def _fir(self, recipe: Recipe, bands: bool) -> list[StepResponse]:
        found = fit_fir(
            *self._signals(recipe, recipe.order, filled=False),
            recipe.order,
            regularise=True,
            drift="detrend" if recipe.ramps else recipe.drift,
            direct=0 in recipe.first_lags,
            input_names=[source.name for source in self.record.inputs],
            output_names=[self.record.outputs[0].name],
        )
        steps = (found.step, found.step_low, found.step_high) if bands else (found.step,)
        curves = np.insert(np.array(steps)[:, :, 0], 0, found.direct[0], axis=1)
        return [
            self._table(list(curves[:, :, k]), recipe, k, not bands or found.settled[0, k])
            for k in range(curves.shape[2])
        ]

    def _arx(self, recipe: Recipe) -> Floats | None:
        key, lags = replace(recipe, kind="arx", order=0), recipe.first_lags
        shifts = [max(lag - (0 not in lags), 0) for lag in lags]
        if key not in self._regressions:
            inputs, output = self._signals(recipe, recipe.window + max(lags))
            trend = np.vander(np.linspace(-1, 1, len(output)), 1 + recipe.ramps)
            inputs = _delayed(inputs, shifts, np.nan)
            self._regressions[key] = Arx(inputs, output, trend, recipe.window, 0 in lags)
        arx = self._regressions[key]
        if arx.rows < 2 * recipe.window * (len(lags) + 1):
            return None
        found = (arx.impulse if recipe.kind == "arx" else arx.subspace_impulse)(recipe.order)
        return found if found is None else _delayed(np.pad(found, ((0, max(lags)), (0, 0))), shifts)

    def _sippy(self, recipe: Recipe) -> Floats | None:
        """On the unbroken stretch, short enough, in which the stillest input moves most."""
        (inputs, output), most = self._signals(recipe, 0), _MOST_ROWS[recipe.kind]
        stretches = [
            slice(start, min(start + most, rows.stop))
            for rows in runs(np.isfinite(inputs).all(axis=1) & np.isfinite(output))
            for start in range(rows.start, max(rows.stop - most, rows.start) + 1, most // 4)
        ]
        spreads = np.nanvar(inputs, axis=0) + 1e-300
        rows = max(
            stretches,
            key=lambda rows: len(output[rows]) * np.min(inputs[rows].var(axis=0) / spreads),
            default=slice(0),
        )
        settings = Settings(recipe.kind, recipe.order, recipe.first_lags)
        return impulse_response(settings, inputs[rows], output[rows])

    def _signals(self, recipe: Recipe, reach: int, filled: bool = True) -> tuple[Floats, Floats]:
        """The treated deviations. A log that began at rest gains `reach` steady rows and more."""
        record, guide = self.record, self._guide
        inputs = np.column_stack([source.values for source in record.inputs])
        if np.isnan(inputs).any(axis=1).mean() < 0.01:
            inputs = np.column_stack([held_through_gaps(column) for column in inputs.T])
        output, lead_in = record.outputs[0].readings, (reach + 30) * recipe.factor * self._at_rest
        if filled:
            rows, known = np.arange(len(output)), np.isfinite(output)
            output = self._run + np.interp(rows, rows[known], (output - self._run)[known])
        centre, level = np.nanmean(inputs, axis=0), float(np.nanmean(output))
        if recipe.ramps:
            centre, level = np.array(guide.references), guide.level
            output = output - guide.ramp * (record.time - record.start)
        elif not guide.integrates and guide.settling_time < 2 * np.ptp(record.time):
            # The mean output is not the steady state of the mean input unless the log is long and
            # ends as it began. Taking it so ruins the gain of a step test.
            gains = np.array([response.gain for response in guide.responses])
            level = guide.level + gains @ (centre - guide.references)
        inputs, before = inputs - centre, self.before - centre
        if recipe.ramps:
            summed = [integrates(response) for response in guide.responses]
            inputs = np.where(summed, np.nancumsum(inputs, axis=0) + 0 * inputs, inputs)
            before = np.where(summed, 0, before)
        steady = np.append(before, self._run[0] - level if filled else np.nan)
        signals = np.vstack([np.tile(steady, (lead_in, 1)), np.c_[inputs, output - level]]).T
        *columns, output = (
            block_means(recipe.whitener(each) if recipe.whitener else each, recipe.factor)
            for each in signals
        )
        return np.column_stack(columns), output

    def _table(
        self, curves: list[Floats], recipe: Recipe, index: int, settled: bool
    ) -> StepResponse:
        """A step response and any band, from their means over `factor` samples."""
        factor, sample_time, slope = recipe.factor, self.record.sample_time, 0.0
        if factor > 1:
            middles = np.append(0, factor * np.arange(len(curves[0])) + (factor - 1) / 2)
            curves = [np.interp(np.arange(middles[-1]), middles, np.append(0, c)) for c in curves]
        if recipe.ramps and integrates(self._guide.responses[index]):
            slope, curves = float(curves[0][-1]) / sample_time, [np.cumsum(curves[0])]
        stride = math.ceil(factor / 2)
        values, *band = (curve[::stride].tolist() for curve in curves)
        low, high = band or (None, None)
        return StepResponse(stride * sample_time, values, low, high, slope, bool(settled))


def tabulated(response: Response, sample_time: float, held: bool) -> StepResponse:
    """A process as a table that ends where it has settled."""
    samples = math.ceil(settling_time(response, 1e-4) / sample_time) + 3
    stride = math.ceil(samples / _MOST_VALUES)
    curve = step_curve(response, samples // stride + 1, stride * sample_time, held or stride > 1)
    slope = response.gain if integrates(response) else 0.0
    return StepResponse(stride * sample_time, curve.tolist(), slope=slope)


def none_stable(kind: str, record: Record) -> LogError:
    return LogError(
        f"No stable {kind} model of {record.outputs[0].name} was found.",
        "Use --model auto, or test for longer with more moves.",
    )


def _ends_level(curve: Floats) -> bool:
    return bool(np.ptp(curve[-len(curve) // 5 :]) <= 0.03 * np.abs(curve).max())


def _delayed(columns: Floats, shifts: list[int], fill: float = 0.0) -> Floats:
    pairs = zip(columns.T, shifts, strict=True)
    return np.column_stack([np.append(np.full(k, fill), each)[: len(each)] for each, k in pairs])
