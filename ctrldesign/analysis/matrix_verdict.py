"""The proof of a multivariable loop: stability, peaks, margins and robustness in one result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ctrldesign.analysis.grid import highest_crests
from ctrldesign.analysis.judged import in_brief
from ctrldesign.analysis.matrix_curves import Curves, UncertainMatrixLoop
from ctrldesign.analysis.matrix_dead_times import DeadTimeTolerance, dead_time_tolerance
from ctrldesign.analysis.matrix_loop import MatrixLoop
from ctrldesign.analysis.matrix_margins import InputMargins, input_margins
from ctrldesign.analysis.matrix_norms import largest_singular_value
from ctrldesign.analysis.uncertainty import DRIFT_PERCENT
from ctrldesign.analysis.verdict import OSCILLATORY_MS
from identification.arrays import Floats
from identification.models.model import Model
from identification.results import Result, number

_ROUNDS = 3
_WORTH_SAYING = 0.05


@dataclass(frozen=True)
class MatrixSmallGain(Result):
    """A stable loop stands every error that the test covers if `peak` is below 1.

    The converse does not hold. `worst` names the input or channel whose error counts for most at
    `frequency`. The peak is infinite if the fit did not bound that channel.
    """

    peak: float
    frequency: float | None
    worst: str

    @property
    def passes(self) -> bool:
        return self.peak < 1

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"passes": self.passes}


@dataclass(frozen=True, kw_only=True)
class MatrixVerdict(Result):
    """The evidence on a multivariable loop. One that is not stable has no figures.

    Attributes
    ----------
    passes
        Stable, and proven so by `small_gain` and, if the model was fitted, by `fit_small_gain`.
        And `dead_time_tolerance` is above the uncertainty.
    uncertainty
        Percent on the gain, lag and dead time at each input.
    ms, mt
        Peaks of the largest singular values of S and T, with the outputs scaled.
    margins
        By input, with the other loops closed.
    small_gain
        For errors at all the inputs at once, each independent of the others.
    fit_small_gain
        For every channel anywhere within the fit's own 95 % intervals.
    channel_tolerance
        The percentage of its own size by which every channel may be wrong, each in its own way.
    dead_time_tolerance
        None if no change of a single dead time upsets the loop.
    """

    passes: bool
    reason: str
    stable: bool
    uncertainty: float
    ms: float | None = None
    ms_frequency: float | None = None
    mt: float | None = None
    mt_frequency: float | None = None
    margins: Mapping[str, InputMargins] = field(default_factory=dict)
    small_gain: MatrixSmallGain | None = None
    fit_small_gain: MatrixSmallGain | None = None
    channel_tolerance: float | None = None
    dead_time_tolerance: DeadTimeTolerance | None = None
    warnings: tuple[str, ...] = ()
    subject: UncertainMatrixLoop = field(repr=False, compare=False)
    curves: Curves | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        return in_brief(self, f"Ms {self.ms:.2f}" if self.ms else "")

    def to_dict(self) -> dict[str, Any]:
        # Scripts find the same keys whatever the verdict.
        failed = {"peak": None, "frequency": None, "worst": None, "passes": False}
        return super().to_dict() | ({} if self.small_gain else {"small_gain": failed})


def judge_matrix(loop: MatrixLoop, model: Model, uncertainty: float | None = None) -> MatrixVerdict:
    """Prove or fail a loop. `model` gives the errors, and may have more signals than the loop."""
    subject = UncertainMatrixLoop.around(loop, model, uncertainty)
    verdict = MatrixVerdict(
        passes=False,
        reason=f"The loop is not stable: {loop.stability.reason}.",
        stable=loop.stability.stable,
        uncertainty=DRIFT_PERCENT if uncertainty is None else uncertainty,
        subject=subject,
    )
    if not verdict.stable:
        return verdict
    curves = _refined(subject)
    ms, ms_frequency = _top(curves, curves.sensitivity)
    mt, mt_frequency = _top(curves, curves.complementary)
    at_inputs, of_fit = _at_inputs(subject, curves), _of_fit(subject, curves)
    late = dead_time_tolerance(loop, model, subject.closed(curves.frequency))
    in_time = late is None or late.percent > verdict.uncertainty
    verdict = replace(
        verdict,
        passes=at_inputs.passes and in_time and (of_fit is None or of_fit.passes),
        ms=ms,
        ms_frequency=ms_frequency,
        mt=mt,
        mt_frequency=mt_frequency,
        margins=dict(zip(loop.inputs, _margins(curves), strict=True)),
        small_gain=at_inputs,
        fit_small_gain=of_fit,
        channel_tolerance=100 / max(float(curves.any_error.max()), 1e-12),
        dead_time_tolerance=late,
        curves=curves,
    )
    return replace(verdict, reason=_reason(verdict), warnings=_warnings(verdict))


def quick_peaks(
    loop: MatrixLoop, model: Model, uncertainty: float | None = None
) -> tuple[float, float]:
    """Ms and a small-gain peak on the grid alone, for searches; infinite if not stable.

    The peak is the larger of the inputs' and the fit's. No tuning lowers the fit's curve at zero
    frequency, so it counts as the share that it takes of the room from there up to 1: it is below
    1 just when that test passes, and is left out if there is no room. An error in one dead time
    counts only if it is more than the loop stands, and then as the ratio of the two.
    """
    if not loop.stability.stable:
        return math.inf, math.inf
    subject = UncertainMatrixLoop.around(loop, model, uncertainty)
    blocks = subject.closed(subject.frequencies)
    ms = max(largest_singular_value(closed.sensitivity).max() for closed in blocks)
    peak = max(largest_singular_value(subject.input_error(closed)).max() for closed in blocks)
    if subject.errors and not subject.errors.unbounded:
        curve = np.concatenate([subject.fit_error(closed) for closed in blocks])
        if curve[0] < 1:
            peak = max(peak, (curve.max() - curve[0]) / (1 - curve[0]))
    percent = DRIFT_PERCENT if uncertainty is None else uncertainty
    if (late := dead_time_tolerance(loop, model, blocks)) and late.percent <= percent:
        peak = max(peak, percent / late.percent)
    return float(ms), float(peak)


def highest_peak(loop: MatrixLoop, model: Model) -> float:
    """The larger of Ms and Mt of a stable loop, just as its verdict will give them."""
    curves = _refined(UncertainMatrixLoop.around(loop, model, None))
    return float(max(curves.sensitivity.max(), curves.complementary.max()))


def _refined(subject: UncertainMatrixLoop) -> Curves:
    """The curves, with more points round each high crest and each crossing that sets a margin."""
    curves = subject.curves(subject.frequencies)
    for _ in range(_ROUNDS):
        grid = curves.frequency
        crossings = [at for margins in _margins(curves) for at in margins.frequencies]
        cells = [np.searchsorted(grid, crossings) - 1]
        for curve in (
            curves.sensitivity,
            curves.complementary,
            curves.input_error,
            curves.fit_error,
            curves.any_error,
        ):
            crests = highest_crests(curve, 3)
            cells += [crests - 1, crests]
        chosen = np.unique(np.clip(np.concatenate(cells), 0, len(grid) - 2))
        if len(chosen):
            finer = np.linspace(grid[chosen], grid[chosen + 1], 5)[1:-1].ravel()
            curves = Curves.joined(curves, subject.curves(finer))
    return curves


def _margins(curves: Curves) -> list[InputMargins]:
    return [input_margins(curves.frequency, closed) for closed in curves.at_inputs.T]


def _top(curves: Curves, curve: Floats) -> tuple[float, float]:
    return float(curve.max()), float(curves.frequency[curve.argmax()])


def _at_inputs(subject: UncertainMatrixLoop, curves: Curves) -> MatrixSmallGain:
    peak, frequency = _top(curves, curves.input_error)
    (closed,) = subject.closed(np.array([frequency]))
    left, _, right = np.linalg.svd(subject.input_error(closed)[0])
    worst = int(np.abs(left[:, 0] * right[0]).argmax())
    return MatrixSmallGain(peak, frequency, subject.loop.inputs[worst])


def _of_fit(subject: UncertainMatrixLoop, curves: Curves) -> MatrixSmallGain | None:
    if subject.errors is None:
        return None
    if subject.errors.unbounded:
        return MatrixSmallGain(math.inf, None, subject.errors.unbounded[0])
    peak, frequency = _top(curves, curves.fit_error)
    (closed,) = subject.closed(np.array([frequency]))
    errors, reach = subject.fit_errors(closed)[0], np.abs(closed.to_inputs[0])
    # Perron's left and right vectors give each entry's share of the spectral radius.
    left, right = (_perron(matrix) for matrix in ((errors @ reach).T, errors @ reach))
    row, column = np.unravel_index((np.outer(left, reach @ right) * errors).argmax(), errors.shape)
    loop = subject.loop
    return MatrixSmallGain(peak, frequency, f"{loop.inputs[column]} to {loop.outputs[row]}")


def _perron(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(np.abs(vectors[:, values.real.argmax()]))


def _reason(verdict: MatrixVerdict) -> str:
    at_inputs, of_fit, errors = verdict.small_gain, verdict.fit_small_gain, verdict.subject.errors
    assert at_inputs is not None
    assert verdict.curves is not None
    unproven = "The loop is stable on the model, but not proven so"
    wrong = f"errors of {verdict.uncertainty:g} % at the inputs"
    if not at_inputs.passes:
        return (
            f"{unproven} under {wrong}: the small-gain peak is {at_inputs.peak:.2f}, most of all "
            f"through {at_inputs.worst}."
        )
    if (late := verdict.dead_time_tolerance) and late.percent <= verdict.uncertainty:
        return (
            f"The loop is stable on the model, but not if the dead time from {late.worst} is off "
            f"by {number(late.percent, '%', 2)}, which is within the {verdict.uncertainty:g} % "
            "allowed for. Tune more slowly."
        )
    if of_fit is None or errors is None:
        return (
            f"The loop is stable under any {wrong}: the small-gain peak is {at_inputs.peak:.2f}, "
            "below 1."
        )
    if errors.unbounded:
        more = f" and {len(errors.unbounded) - 1} more" if errors.unbounded[1:] else ""
        return (
            f"{unproven} on the plant: the test does not bound the channel from {of_fit.worst}"
            f"{more}. Test with larger and longer moves, or fit a level with --model integrating."
        )
    if not of_fit.passes:
        remedy = (
            "The gains alone are too uncertain, so no slower tuning mends it: test that channel "
            "again, or control fewer outputs."
            if verdict.curves.fit_error[0] >= 1
            else "Tune more slowly, or test that channel again."
        )
        return (
            f"{unproven} within the fit's own intervals: that small-gain peak is "
            f"{of_fit.peak:.2f}, most of all through {of_fit.worst}. {remedy}"
        )
    return (
        f"The loop is stable under any {wrong}, and with its channels anywhere in the fit's "
        f"intervals: the small-gain peaks are {at_inputs.peak:.2f} and {of_fit.peak:.2f}, below 1."
    )


def _warnings(verdict: MatrixVerdict) -> tuple[str, ...]:
    assert verdict.ms is not None
    assert verdict.channel_tolerance is not None
    found = []
    if verdict.ms > OSCILLATORY_MS:
        found.append(
            f"Ms is {verdict.ms:.2f}, above {OSCILLATORY_MS:g}: some combination of disturbances "
            "is amplified that many times."
        )
    if verdict.channel_tolerance < verdict.uncertainty:
        found.append(
            "The loop is sensitive to errors in single channels: it is proven to stand only "
            f"{number(verdict.channel_tolerance, '%', 2)} in each, if they err independently."
        )
    for name, margins in verdict.margins.items():
        if margins.gain_lower > _WORTH_SAYING:
            found.append(
                f"The loop also goes unstable if the effect of {name} falls to "
                f"{number(margins.gain_lower)} of the model's, as it can if its valve sticks, or "
                "meets a limit that the controller does not allow for."
            )
    return tuple(found)
