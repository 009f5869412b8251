"""Choosing a model of high order on rows that were kept out of its fit."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, linalg
from scipy.signal import lfilter

from identification.arrays import Floats
from identification.errors import LogError
from identification.estimators.estimate import Estimate
from identification.estimators.noise import Whitener
from identification.estimators.tables.arx import normal_matrix
from identification.estimators.tables.recipes import Fitter, Recipe, none_stable, tabulated
from identification.models.free_run import Response, integrates, settling_time, step_curve
from identification.models.step_response import StepResponse
from identification.moves import MANY_TURNS, held_through_gaps, is_busy, turning_points
from identification.record import Record

_ORDERS = {
    "arx": (1, 2, 3, 4, 6, 9, 14, 20, 30, 45, 60),
    "subspace": (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26),
    "armax": (1, 2, 3, 4, 6),
    "oe": (1, 2, 3, 4),
    "bj": (1, 2, 3),
}
_FEWEST_READINGS = 30
_MOST_TAPS, _MOST_OE_INPUTS = 150, 3
# A gain in fit smaller than this, in points, is not worth a more complex model.
_WORTHWHILE = 0.5
# By how many standard errors a table must beat the process model.
_BEYOND_LUCK = 1.5


@dataclass(frozen=True, eq=False)
class Tables:
    """An estimate of tables from all rows, and the free run of the same from before the split."""

    kind: str
    estimate: Estimate
    trial_run: Floats | None


def first_held_out(record: Record) -> int | None:
    """The row from which a third, or else a quarter, of the record can be kept out.

    None unless the moves before it could fix a model, and those after it could test one.
    """

    def span(values: Floats) -> float:
        return float(np.ptp(known)) if len(known := values[np.isfinite(values)]) else 0.0

    rows = len(record.time)
    turns = np.concatenate([turning_points(source.values) for source in record.inputs])
    for split in (2 * rows // 3, 3 * rows // 4):
        if (
            np.sum(turns < split) >= MANY_TURNS
            and np.sum(turns >= split) >= 3
            and all(span(u.values[:split]) > 0.4 * span(u.values) for u in record.inputs)
            and all(
                np.isfinite(part).sum() >= _FEWEST_READINGS and span(part) > 0
                for target in record.outputs
                for part in np.split(target.readings, [split])
            )
        ):
            return split
    return None


def best_tables(
    record: Record,
    kind: str,
    guide: Estimate,
    trial: Estimate | None,
    split: int | None,
    *,
    missed: Floats,
    at_rest: bool,
    whitener: Whitener | None,
    horizon: int | None,
    free_run_fit: Callable[[Record], Estimate],
    tell: Callable[[str], None],
) -> Tables | None:
    """The best tables of a kind for the record's one output; for "auto", if they beat the guide.

    Parameters
    ----------
    guide, trial
        The process model from all rows, and from those before `split`.
    missed
        What the process model leaves of the output.
    whitener
        The model of a coloured disturbance. Under feedback it is needed.
    horizon
        The length of an FIR model in samples, if the user gave one.
    free_run_fit
        Fits a process model by output error, which competes as the kind "oe".
    """
    split, is_auto = split if trial else None, kind == "auto"
    if is_auto and not (split and _leaves_room(record, guide, missed, whitener)):
        return None
    final = Fitter(record, guide, at_rest)
    first = Fitter(record.head(split), trial, at_rest) if split and trial else final
    contest = _Contest(record, first, guide, whitener, horizon, tell)
    contest.search(kind)
    # With many inputs, output error is slow and fits the drift.
    if is_auto and not contest.closed and len(record.inputs) <= _MOST_OE_INPUTS:
        contest.enter(None, lambda: _tabulated(free_run_fit(first.record), record))
    rival = contest.judged(trial.run(record)) if is_auto and trial else None
    unsettled = None
    for entry in contest.ranked(kind, rival)[:6]:
        try:
            if entry.recipe:
                found = final.tables(entry.recipe, bands=True)
            else:
                found = _tabulated(free_run_fit(record), record)
        except LogError:
            continue
        # More rows can send a solver to a worse minimum than the one that was judged.
        now, judged = (np.nanstd(contest.misses(each)) for each in (found, entry.responses))
        if now < 1.25 * judged + 0.005 * np.nanstd(record.outputs[0].readings):
            run = Estimate.anchored(entry.responses, first.record).run(record) if split else None
            tables = Tables(entry.kind, Estimate.anchored(found, record), run)
            if contest.settles(found):
                return tables
            unsettled = unsettled or tables
    if is_auto or unsettled:
        return None if is_auto else unsettled
    raise contest.refusal or none_stable(kind, record)


def _tabulated(estimate: Estimate, record: Record) -> list[StepResponse]:
    pairs = zip(estimate.responses, record.inputs, strict=True)
    return [tabulated(response, record.sample_time, source.held) for response, source in pairs]


def _leaves_room(record: Record, guide: Estimate, error: Floats, whitener: Whitener | None) -> bool:
    """Whether the inputs, delayed and lagged, explain a worthwhile part of the guide's error."""
    readings = record.outputs[0].readings
    rows = len(readings)
    paths = np.column_stack([held_through_gaps(source.values) for source in record.inputs])
    paths = (paths - paths.mean(axis=0)) / (paths.std(axis=0) + 1e-300)
    poles = np.exp(-1 / np.geomspace(3, 3 * _horizon(record, guide), 6))
    lagged = [column for a in poles for column in lfilter([1 - a], [1, -a], paths, axis=0).T]
    lags = min(30, rows // (10 * paths.shape[1]))
    # A coloured disturbance would pass for room, so it is whitened first.
    view: Callable[[Floats], Floats] = whitener or np.asarray
    signals = np.column_stack([view(each) for each in (error, *paths.T)])
    others = np.column_stack([np.ones(rows), *map(view, lagged + guide.parts(record))])
    others[:, 1:] /= np.nanstd(others[:, 1:], axis=0) + 1e-300
    gram, count = normal_matrix(signals, lags, others)
    # Under feedback an input answers the error of its own sample.
    used = np.flatnonzero(np.arange(len(gram)) % signals.shape[1])
    used = used[paths.shape[1] * bool(record.setpoints) :]
    weights = np.linalg.lstsq(gram[np.ix_(used, used)], gram[used, 0], rcond=1e-10)[0]
    freedom = count - len(used) - others.shape[1]
    left = math.sqrt(max(gram[0, 0] - weights @ gram[used, 0], 0) / max(freedom, 1))
    luck = _BEYOND_LUCK * math.sqrt(len(used) / 2) / max(freedom, 1)
    gain = 100 * (np.nanstd(signals[lags:, 0]) - left * (1 + luck)) / np.nanstd(view(readings))
    return bool(freedom < _FEWEST_READINGS or gain > _WORTHWHILE)


def _horizon(record: Record, guide: Estimate) -> int:
    """The samples that the responses take to settle, as far as the record can show them."""
    rows = len(record.time)
    settling = [settling_time(each) / record.sample_time for each in guide.responses]
    # A weak channel's lag is poorly known, and must not stretch the horizon of the others.
    credible = [samples for samples in settling if 0 < samples < rows / 2] or settling
    longest = rows * (0.4 if is_busy(record.inputs[0].values) else 0.85)
    return max(math.ceil(min(1.3 * max(credible) or 50, longest)), 12)


@dataclass(frozen=True, eq=False)
class _Entry:
    """`error` is on the judging rows, in percent of the output's spread. No recipe means "oe"."""

    recipe: Recipe | None
    responses: Sequence[Response]
    error: Floats

    @property
    def kind(self) -> str:
        return self.recipe.kind if self.recipe else "oe"

    @property
    def size(self) -> float:
        """Regularisation leaves FIR far fewer free parameters than taps."""
        if self.recipe is None:
            return 2
        order = 12 + self.recipe.order / 1e4 if self.kind == "fir" else self.recipe.order
        return order + 0.5 * (0 in self.recipe.first_lags)


class _Contest:
    """Fits recipes to the fitter's rows, and judges them on the rest, or else on the same."""

    def __init__(
        self,
        record: Record,
        fitter: Fitter,
        guide: Estimate,
        whitener: Whitener | None,
        horizon: int | None,
        tell: Callable[[str], None],
    ) -> None:
        self._record, self._fitter, self._guide, self._tell = record, fitter, guide, tell
        self._whitener, self._given, self.closed = whitener, horizon, bool(record.setpoints)
        self._horizon = horizon or _horizon(fitter.record, guide)
        self._rows = len(fitter.record.time)
        self._length = fft.next_fast_len(2 * len(record.time), real=True)
        self._moves = [
            fft.rfft(np.diff(held_through_gaps(source.values), prepend=before), self._length)
            for source, before in zip(record.inputs, fitter.before, strict=True)
        ]
        self._entries: dict[Recipe | None, _Entry] = {}
        self.refusal: LogError | None = None

    def search(self, kind: str) -> None:
        (target,) = self._record.outputs
        scout = None
        if kind != "fir" and np.mean(np.isnan(target.readings)) > 0.3:
            self.refusal = LogError(
                f"{target.name} is read at too few of the samples for a model of kind {kind}.",
                "Use --model auto or fir, or give its own period with --sample-time.",
            )
        # ARX is quick, so it finds the treatment and delays for the other methods.
        elif kind != "fir" and (scout := self._best(self._scouts(kind))):
            for name in ("arx", "subspace") if kind == "auto" else (kind,):
                # Output error has no model of the noise, so feedback would bias it.
                whitener = self._whitener if self.closed and name == "oe" else scout.whitener
                start = replace(scout, kind=name, whitener=whitener)
                orders = [order for order in _ORDERS[name] if order <= scout.window]
                if best := self._best(replace(start, order=order) for order in orders):
                    lags = np.array(best.first_lags)
                    shifted = (np.maximum(lags + k, self.closed).tolist() for k in (-1, 1))
                    self._best(replace(best, first_lags=tuple(each)) for each in shifted)
        if kind in ("auto", "fir"):
            self._best(self._fir_recipes(scout))

    def enter(self, recipe: Recipe | None, fit: Callable[[], Sequence[Response]]) -> None:
        self._tell("models of high order")
        try:
            responses = fit()
        except LogError as refusal:
            self.refusal = refusal
            return
        run = self._record.outputs[0].readings - self.misses(responses)
        self._entries[recipe] = _Entry(recipe, responses, self.judged(run))

    def misses(self, responses: Sequence[Response]) -> Floats:
        """The error of a free run, but for a constant. Much quicker than an `Estimate`'s."""
        record, rows = self._record, np.arange(len(self._record.time))
        curves = (step_curve(each, len(rows), record.sample_time) for each in responses)
        pairs = zip(self._moves, curves, strict=True)
        run = fft.irfft(sum(u * fft.rfft(curve, self._length) for u, curve in pairs), self._length)
        left = record.outputs[0].readings - run[rows] + sum(0 * u.values for u in record.inputs)
        if any(map(integrates, responses)):
            known = np.flatnonzero(np.isfinite(left[: self._rows]))
            left -= np.polyfit(known, left[known], 1)[0] * rows
        return np.asarray(left)

    def judged(self, run: Floats) -> Floats:
        """Less its mean, which drift sets. Under feedback a biased model has the smaller error in
        a free run, so there it is whitened."""
        readings = self._record.outputs[0].readings
        pair = np.array([readings - run, readings])
        if self.closed and self._whitener:
            pair = np.array([self._whitener(each) for each in pair])
        pair = pair[:, self._rows % len(readings) :]
        error, output = pair[:, np.isfinite(pair[0])]
        return np.asarray(100 * (error - error.mean()) / output.std())

    def settles(self, responses: Sequence[Response]) -> bool:
        """Whether the tables end level, and within the record."""
        estimate = Estimate(tuple(responses), ())
        return estimate.is_settled and estimate.settling_time < float(np.ptp(self._record.time))

    def ranked(self, kind: str, rival: Floats | None) -> list[_Entry]:
        """The entries that beat any rival, from the simplest of the best to the worst."""
        entries = [entry for entry in self._entries.values() if kind in ("auto", entry.kind)]
        # A table that has not settled has no gain, however well it fits.
        settled = [entry for entry in entries if self.settles(entry.responses)]
        if rival is not None:
            entries = [entry for entry in settled if _beats(entry.error, rival)]
        else:
            entries = settled or entries
        entries.sort(key=lambda entry: entry.error.std())
        level = [e for e in entries if e.error.std() < entries[0].error.std() + _WORTHWHILE]
        return sorted(level, key=lambda entry: entry.size) + entries[len(level) :]

    def _best(self, recipes: Iterable[Recipe]) -> Recipe | None:
        tried = list(dict.fromkeys(recipes))
        for recipe in tried:
            if recipe not in self._entries:
                self.enter(recipe, partial(self._fitter.tables, recipe))
        entries = [self._entries[recipe] for recipe in tried if recipe in self._entries]
        entries.sort(key=lambda entry: (not self.settles(entry.responses), entry.error.std()))
        return entries[0].recipe if entries else None

    def _fir_recipes(self, scout: Recipe | None) -> list[Recipe]:
        """FIR is slow, so it takes a scout's word on drift and on a direct term."""
        longer, count = min(3 * self._horizon, self._rows // 4), len(self._record.inputs)
        horizons = [self._horizon] + [longer] * (longer > 1.5 * self._horizon and not self._given)
        ramps = self._guide.integrates
        if self.closed:
            taps = [min(horizon, 4 * _MOST_TAPS) for horizon in horizons]
            return [Recipe("fir", each, (1,) * count, 1, self._whitener, ramps) for each in taps]
        options = [(False, False), (True, False), (False, bool(self._whitener))]
        if scout:
            options = [(0 in scout.first_lags, bool(scout.whitener))]
        recipes = []
        for horizon, (direct, drifts) in itertools.product(horizons, options):
            factor = math.ceil(horizon / _MOST_TAPS / (4 if self._given else 1))
            lags = (int(factor == 1 and not direct),) * count
            recipe = Recipe("fir", math.ceil(horizon / factor), lags, factor, ramps=ramps)
            recipes.append(replace(recipe, drift="difference") if drifts else recipe)
        return recipes

    def _scouts(self, kind: str) -> list[Recipe]:
        treatments: list[tuple[int, Whitener | None]] = [(1, None)]
        if not self.closed:
            treatments += [(1, self._whitener), (max(self._horizon // 40, 1), None)]
        delays = np.array([getattr(each, "delay", 0.0) for each in self._guide.responses])
        ramping = [self._guide.integrates] + [False] * (kind == "auto")
        recipes = []
        for factor, whitener in treatments:
            earliest = int(factor == 1)
            whole = delays / self._record.sample_time // factor + earliest
            choices = [whole, np.maximum(np.minimum(whole - 2, 0.7 * whole), earliest)]
            choices.append(0 * whole + self.closed)
            window = min(60, max(self._rows // factor // (5 * (len(delays) + 1)), 1))
            recipes += [
                Recipe("arx", order, tuple(map(int, lags)), factor, whitener, ramps, window)
                for lags in choices
                for ramps in ramping
                for order in (min(3, window), min(9, window), min(30, window))
            ]
        return recipes


def _beats(error: Floats, rival: Floats) -> bool:
    """Whether the first error is the smaller, and by more than the noise could make it.

    Drift hides a quick difference, so the evidence may also come from the errors as whitened for
    the rival. If one view is against it, the other must make up for that.
    """
    if rival.std() - error.std() < _WORTHWHILE:
        return False
    whitened = (np.convolve(each, _autoregression(rival)[0], "valid") for each in (error, rival))
    worse, better = sorted((_standard_errors(error, rival), _standard_errors(*whitened)))
    return better > _BEYOND_LUCK - min(worse, 0)


def _standard_errors(error: Floats, rival: Floats) -> float:
    """The sums of squares differ, by luck, by twice the noise along the difference of the runs."""
    length, (below, variance) = fft.next_fast_len(2 * len(error)), _autoregression(error)
    powers = [np.abs(fft.rfft(each, length)) ** 2 for each in (rival - error, below)]
    luck = 2 * math.sqrt(variance * np.mean(powers[0] / powers[1]))
    return float(rival @ rival - error @ error) / (luck + 1e-300)


def _autoregression(error: Floats) -> tuple[Floats, float]:
    """The filter that whitens an error, and the variance that it leaves."""
    lags = range(min(20, len(error) // 10) + 1)
    covariance = np.array([error[k:] @ error[: len(error) - k] for k in lags]) / len(error)
    covariance[0] = covariance[0] * (1 + 1e-9) + 1e-300
    below = np.append(1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:]))
    return below, float(below @ covariance)
