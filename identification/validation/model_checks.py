"""The checks on one output's model: fit, residuals, precision, linearity and reduction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from identification.arrays import Floats
from identification.estimators.estimate import Estimate
from identification.models.channel import Channel
from identification.models.free_run import fit_percent
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, UNUSABLE, Check
from identification.models.process import Process
from identification.moves import path_of, reading_spacing, turning_points
from identification.record import Record, Signal
from identification.results import number
from identification.validation.feedback import wandering_check
from identification.validation.nonlinearity import gain_change
from identification.validation.residuals import left_to_explain, slow_share

_GOOD_FIT, _POOR_FIT = 70.0, 30.0
_WHITE = 0.3
_MISSED_SHARE = 0.2
_GAIN_ERROR, _TIME_ERROR = 0.25, 0.5
_GAIN_CHANGE = 0.13
_GOOD_REDUCTION = 80.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """A record of one output, and its model's free run.

    `record` has the inputs as the process saw them. `trial` is the run of the model that had not
    seen the rows from `first` on, and `replayed` that under today's controller, where there is one.
    """

    logged: Record
    record: Record
    channels: Sequence[Channel]
    estimate: Estimate
    modelled: Floats
    trial: Floats | None
    first: int
    replayed: Floats | None
    kind_was_given: bool

    @property
    def name(self) -> str:
        return self.record.outputs[0].name

    @cached_property
    def parts(self) -> list[Floats]:
        """The response to each input."""
        return self.estimate.parts(self.record)

    @cached_property
    def scored(self) -> tuple[Floats, Floats]:
        """The readings and the run from which the fit is counted."""
        if self.replayed is not None:
            return self.record.outputs[0].readings, self.replayed
        run = self.modelled if self.trial is None else self.trial
        return self.record.outputs[0].readings[self.first :], run[self.first :]

    @cached_property
    def fit(self) -> float:
        return float(np.nan_to_num(fit_percent(*self.scored)))

    @cached_property
    def fit_of_changes(self) -> float:
        """The fit to the output's changes over about one response, which drift hardly affects."""
        readings, run = self.scored
        spacing = reading_spacing(self.record.outputs[0].readings)
        span = max(self.estimate.settling_time / self.record.sample_time / 2, 10)
        lag = spacing * max(round(min(span, len(readings) / 8) / spacing), 1)
        changes = (values[lag:] - values[:-lag] for values in (readings, run))
        return float(np.nan_to_num(fit_percent(*changes)))

    @cached_property
    def slow_share(self) -> float:
        return slow_share(self.record.outputs[0].readings - self.modelled)


def model_checks(evidence: Evidence, *, many: bool) -> list[Check]:
    """All the checks on one output. `many` says that the model has other channels."""
    checks = [_fit(evidence), _autocorrelation(evidence), _input_correlation(evidence)]
    spread = np.nanstd(evidence.record.outputs[0].values)
    parts = evidence.parts
    for index, channel in enumerate(evidence.channels):
        is_minor = many and (not channel.responds or bool(np.std(parts[index]) < 0.3 * spread))
        precision = _precision(channel, evidence.record.sample_time)
        if many and not is_minor and precision.level == UNUSABLE:
            # The other loops of the model may still be sound.
            checks.append(replace(precision, level=DOUBTFUL))
            is_minor = True
        checks.append(replace(precision, loop_only=is_minor))
        if doubt := wandering_check(evidence.logged, evidence.logged.inputs[index], channel):
            # Among several inputs it is most likely a measured disturbance.
            checks.append(replace(doubt, loop_only=len(evidence.channels) > 1))
        if channel.responds:
            checks.append(replace(_linearity(evidence, index), loop_only=is_minor))
        if channel.reduction_fit is not None:
            checks.append(replace(_reduction(channel, channel.reduction_fit), loop_only=many))
    return checks


def _fit(evidence: Evidence) -> Check:
    name, fit, changes = evidence.name, evidence.fit, evidence.fit_of_changes
    rows = "the data fitted" if evidence.trial is None else "data kept out of the fit"
    check = partial(Check, "fit", None, name, fit)
    stated = f"The model fits {name} to {fit:.1f} % in a free run on {rows}."
    if evidence.replayed is not None:
        stated = f"Under today's controller, the model fits {name} to {fit:.1f} %."
    is_white = abs(evidence.slow_share) < _WHITE
    if fit >= _GOOD_FIT:
        return check(FIT_TO_TUNE, stated)
    if is_white and fit >= _POOR_FIT:
        return check(FIT_TO_TUNE, f"{stated} What it misses is white noise.")
    followed = f"{stated} It fits the changes to {changes:.0f} %, so most of the rest is drift."
    if evidence.estimate.integrates and changes >= _GOOD_FIT:
        return check(FIT_TO_TUNE, f"{followed} An integrator's free run always wanders.")
    # In closed loop the input answers the disturbance, so even the true model runs badly alone.
    is_closed = bool(evidence.record.setpoints)
    is_usable = max(fit, changes) >= _POOR_FIT or (is_white and fit > 5) or is_closed
    if changes >= max(_POOR_FIT, fit + 15):
        remedy = (
            f"If what disturbs {name} is logged, add it as an input; else test at a quieter time."
        )
        return check(DOUBTFUL, followed, remedy)
    return check(
        DOUBTFUL if is_usable else UNUSABLE,
        f"{stated} Noise, drift, another input or nonlinearity accounts for the rest.",
        ("Compare with --model auto. Else test" if evidence.kind_was_given else "Test")
        + f" again with larger moves, and add as inputs any logged signals that disturb {name}.",
    )


def _autocorrelation(evidence: Evidence) -> Check:
    name, share = evidence.name, evidence.slow_share
    check = partial(Check, "residual autocorrelation", None, name, share)
    if abs(share) < _WHITE:
        return check(FIT_TO_TUNE, f"What the model misses of {name} is close to white noise.")
    missed = np.nanstd(evidence.record.outputs[0].readings - evidence.modelled)
    parts = evidence.parts
    is_at_risk = any(
        missed > 0.05 * np.std(part) > 0 and _moves_one_way(source)
        for source, part in zip(evidence.record.inputs, parts, strict=True)
    )
    is_slow = share > (0.89 if len(parts) == 1 else 0.5)  # several steps leave more to mimic
    if is_at_risk and is_slow and not evidence.record.setpoints:
        return check(
            DOUBTFUL,
            f"What the model misses of {name} is mostly slow. The input moved one way only, so "
            "that cannot be told from a disturbance during the test.",
            "Step there and back.",
        )
    return check(
        FIT_TO_TUNE,
        f"What the model misses of {name} has a correlation of {share:.2f} from one reading to "
        "the next. The intervals allow for that.",
    )


def _moves_one_way(source: Signal) -> bool:
    path = path_of(source)
    moves = np.diff(path)
    back = min(moves[moves > 0].sum(), -moves[moves < 0].sum())
    is_gradual = np.count_nonzero(moves) > len(moves) / 4
    return len(turning_points(path)) < 2 and bool(back < 0.25 * np.ptp(path) or is_gradual)


def _input_correlation(evidence: Evidence) -> Check:
    name = evidence.name
    left = left_to_explain(evidence.record, evidence.modelled, evidence.estimate.settling_time)
    share = left.share if left.chance < 1e-3 else 0.0
    check = partial(Check, "residual and inputs", None, name, share)
    if not share:
        return check(FIT_TO_TUNE, f"What the model misses of {name} does not follow the inputs.")
    finding = (
        f"Part of what the model misses of {name} follows the inputs: about "
        f"{number(100 * share, digits=2)} % of the output's spread."
    )
    if share < _MISSED_SHARE:
        return check(FIT_TO_TUNE, finding)
    return check(
        DOUBTFUL,
        finding,
        "Compare with --model fir. If that is no better, test with smaller moves, near one level.",
    )


def _precision(channel: Channel, sample_time: float) -> Check:
    process, found = channel.process, channel.interval95
    assert found is not None
    source, target = process.input, process.output
    check = partial(Check, "precision", source, target)
    larger = f"Test again with larger moves of {source}, or more of them."
    low, high = found.gain
    if not channel.responds:
        finding = (
            f"{source} has no effect on {target} that stands out from the noise: the gain is "
            f"between {number(low, digits=2)} and {number(high, digits=2)}."
        )
        return check(None, UNUSABLE, finding, larger)
    if not channel.sign_is_known:
        finding = f"The gain from {source} to {target} is not known: the log leaves its sign open."
        return check(None, UNUSABLE, finding, f"{larger} Or give the sign with --sign.")
    # The noise is judged here. How the gain changes with position is known, and is designed for.
    name = "gain" if channel.gain_is_known and not process.integrators else "slope"
    sizes = np.array([_size(plant, name) for plant in (process, *channel.plants)])
    gain_error = float(np.abs(sizes / sizes[0] - 1).max())
    delay_error = max(found.dead_time[1] - process.delay, process.delay - found.dead_time[0])
    delay = f"to {number(delay_error, process.time_unit, 2)}"
    finding = (
        f"From {source} to {target}, the {name} is known to {number(100 * gain_error, digits=2)} % "
        f"and the dead time {delay if math.isfinite(delay_error) else 'not at all'}."
    )
    if name == "slope" and not process.integrators:
        finding += " The steady gain is not known."
    is_late = delay_error > max(_TIME_ERROR * process.time_scale, 2 * sample_time)
    if gain_error > _GAIN_ERROR or is_late:
        return check(gain_error, DOUBTFUL, finding, larger)
    return check(gain_error, FIT_TO_TUNE, finding)


def _size(plant: Process, name: str) -> float:
    if name == "gain" or plant.integrators or not plant.time_constants:
        return plant.gain
    return plant.gain / plant.time_constants[0]


def _linearity(evidence: Evidence, index: int) -> Check:
    source, target = evidence.record.inputs[index].name, evidence.name
    change = gain_change(
        evidence.record, evidence.estimate, evidence.parts, evidence.modelled, index
    )
    check = partial(Check, "linearity", source, target, abs(change.share) if change else None)
    if change is None:
        but = ", apart from the valve's" * bool(evidence.channels[index].valve)
        return check(FIT_TO_TUNE, f"No change in the gain from {source} to {target} was seen{but}.")
    share = float(np.clip(change.share, -1, 1))
    finding = (
        f"The gain from {source} to {target} is about {1 + share:.2f} times its mean "
        f"{change.cases[0]}, and {1 - share:.2f} times {change.cases[1]}."
    )
    if abs(share) < _GAIN_CHANGE:
        return check(FIT_TO_TUNE, finding)
    return check(
        DOUBTFUL,
        finding,
        "Check the valve for sticking, and test with smaller moves where the loop will run; or "
        f"tune with --uncertainty {min(5 * math.ceil(20 * abs(share) + 1), 90)}.",
    )


def _reduction(channel: Channel, agreement: float) -> Check:
    source, target = channel.process.input, channel.process.output
    check = partial(Check, "reduction", source, target, agreement)
    finding = (
        f"The process model from {source} to {target}, on which designs rest, follows the "
        f"{channel.kind} step response to {agreement:.0f} %."
    )
    if agreement >= _GOOD_REDUCTION:
        return check(FIT_TO_TUNE, finding)
    return check(
        DOUBTFUL if agreement > 50 else UNUSABLE,
        finding,
        "Look at the step response. If it is ragged, test for longer; if it is smooth, type a "
        "model of higher order for it.",
    )
