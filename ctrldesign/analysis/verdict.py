"""The proof of a loop or a cascade: stability, margins and robustness in one result."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ctrldesign.analysis.judged import in_brief
from ctrldesign.analysis.locus import sampled_ms, unstable_when_sampled
from ctrldesign.analysis.loop import Loop
from ctrldesign.analysis.margins import Margins, margins_of
from ctrldesign.analysis.sampled_margins import is_slow, tightened
from ctrldesign.analysis.seen import SeenProcess
from ctrldesign.analysis.small_gain import (
    LoopOnPlants,
    PerformanceGoal,
    RobustPerformance,
    SmallGain,
    UncertainLoop,
)
from ctrldesign.analysis.stability import Stability
from ctrldesign.analysis.trust import check_arrangement, check_usable, for_one_loop, model_warnings
from ctrldesign.analysis.uncertainty import ModelSet, as_set, model_sets
from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.protocol import LinearController
from identification.arrays import Interval
from identification.models.model import Model, ModelLike
from identification.models.process import shared_time_unit
from identification.results import Result, number, plain

OSCILLATORY_MS = 2.0


@dataclass(frozen=True, kw_only=True)
class LoopVerdict(Result):
    """The evidence on one loop. A loop that is not stable has no margins and no robustness.

    Attributes
    ----------
    passes
        Stable, and proven so for the whole model set. If a performance goal was given, met too.
    reason
        The verdict in words.
    model, uncertainty
        Of the process that ends at this loop's measurement.
    margins
        `gain` and `gain_lower` as ratios, `phase_deg`, `delay` in the model's unit, `ms` and `mt`.
        They are those of `uncertainty.nominal`: the model, where a curved valve is steepest.
    small_gain
        The robustness test, whose `peak` must be below 1. For the outer loop of a cascade, it has
        both processes wrong at once.
    robust_performance, goal
        The same test of a performance goal, which decides nothing unless a `goal` was given.
    small_gain_alone
        For the outer loop of a cascade, with the inner model exact.
    sampled_ms
        Of the exact sampled loop, where the scan is slow enough to differ from a delay.
    valve_noise
        The standard deviation that the logged noise on this loop's measurement gives the valve.
    worst_ms
        The highest Ms on any whole plant of the set, at any gain of the valve, without drift.
    """

    passes: bool
    reason: str
    stable: bool
    controller: LinearController
    model: Model
    uncertainty: ModelSet
    margins: Margins | None = None
    small_gain: SmallGain | None = None
    small_gain_alone: SmallGain | None = None
    robust_performance: RobustPerformance | None = None
    goal: PerformanceGoal | None = None
    sampled_ms: float | None = None
    valve_noise: float | None = None
    worst_ms: float | None = None
    warnings: tuple[str, ...] = ()
    subject: UncertainLoop = field(repr=False, compare=False)

    def __repr__(self) -> str:
        return in_brief(self, f"Ms {self.margins.ms:.2f}" if self.margins else "")

    def to_dict(self) -> dict[str, Any]:
        content = super().to_dict()
        content |= {"model": self.model.channel.to_dict(), "grade": plain(self.model.grade)}
        if self.margins is None:
            # Scripts find the same keys whatever the verdict.
            failed = {"peak": None, "frequency": None, "passes": False}
            content["margins"] = {entry.name: None for entry in dataclasses.fields(Margins)}
            content["small_gain"] = failed | {"worst_plants": []}
            content["robust_performance"] = failed | {"goal": None}
        else:
            content["margins"]["gain_lower"] = self.margins.gain_lower or None
        return content


@dataclass(frozen=True)
class CascadeVerdict(Result):
    """The inner loop with the outer one open, and the outer loop with the inner one closed."""

    inner: LoopVerdict
    outer: LoopVerdict

    def __repr__(self) -> str:
        return in_brief(self)

    @property
    def passes(self) -> bool:
        """Whether both loops do."""
        return self.inner.passes and self.outer.passes

    @property
    def reason(self) -> str:
        """The verdict in words: that on the inner loop if it fails, and else on the outer one."""
        if not self.inner.passes:
            return f"Inner loop: {self.inner.reason}"
        return f"Outer loop: {self.outer.reason}"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of both loops."""
        loops = {"Inner": self.inner, "Outer": self.outer}
        return tuple(f"{role} loop: {w}" for role, loop in loops.items() for w in loop.warnings)

    @property
    def controller(self) -> Cascade:
        return Cascade(self.inner.controller, self.outer.controller)

    def to_dict(self) -> dict[str, Any]:
        return {"passes": self.passes, "inner": plain(self.inner), "outer": plain(self.outer)}


@checks_types()
def check(
    model: ModelLike,
    controller: LinearController,
    *,
    uncertainty: float | ModelSet | None = None,
    valve_range: Interval | None = None,
    goal: PerformanceGoal | None = None,
    accept_unusable: bool = False,
) -> LoopVerdict:
    """Prove or fail a controller on a model, with the exact delay.

    Parameters
    ----------
    model
        One channel: a `Model`, a `Process`, or text such as "2exp(-3s)/(10s+1)".
    controller
        A `PID` or another linear controller, in the model's units. Its gain has the process's sign.
    uncertainty
        Percent on gain, lag and dead time, or a set. By default the fit's own; see `ModelSet`.
    valve_range
        The positions (low, high) between which a curved valve will work; by default, those tested.
    goal
        A performance goal that becomes part of the verdict. Without one, robust performance is
        reported for a peak of 3 and a fifth of the loop's bandwidth, and decides nothing.
    accept_unusable
        Go on with a model that its test graded unusable, which is otherwise refused.
    """
    model = for_one_loop(Model.of(model))
    model_set = as_set(model, uncertainty, valve_range)
    check_usable(model, accept_unusable)
    return with_model_warnings(judge(model, SeenProcess([model_set]), controller, goal))


@checks_types()
def check_cascade(
    inner: ModelLike,
    outer: ModelLike,
    controller: Cascade,
    *,
    parallel: bool = False,
    uncertainty: float | None = None,
    valve_range: Interval | None = None,
    accept_unusable: bool = False,
) -> CascadeVerdict:
    """Prove or fail a cascade, with the exact delays and both models wrong at once.

    Parameters
    ----------
    inner, outer
        The models from the valve to the inner measurement, and from that to the outer one.
    controller
        As in `Cascade(inner=PID(...), outer=PID(...))`.
    parallel
        The outer model runs from the valve too.
    uncertainty
        Percent on each model's gain, lag and dead time. By default the fits' own; see `ModelSet`.
    valve_range
        The positions (low, high) between which a curved valve will work; by default, those tested.
    accept_unusable
        Go on with a model that its test graded unusable, which is otherwise refused.
    """
    inner, outer = for_one_loop(Model.of(inner)), for_one_loop(Model.of(outer))
    shared_time_unit(inner.process, outer.process)
    if inner.process.output != outer.process.output:  # typed models both run from u to y
        check_arrangement(inner.process, outer.process, parallel)
    sets = model_sets([inner, outer], uncertainty, valve_range)
    for model in (inner, outer):
        check_usable(model, accept_unusable)
    found = judge_cascade((inner, outer), sets, controller, parallel)
    return CascadeVerdict(with_model_warnings(found.inner), with_model_warnings(found.outer))


def judge_cascade(
    models: Sequence[Model], sets: Sequence[ModelSet], controller: Cascade, parallel: bool
) -> CascadeVerdict:
    """Both loops' verdicts, without the models' own warnings."""
    return CascadeVerdict(
        judge(models[0], SeenProcess(sets[:1]), controller.inner),
        judge(models[1], SeenProcess(sets, controller.inner, parallel), controller.outer),
    )


def judge(
    model: Model,
    seen: SeenProcess,
    controller: LinearController,
    goal: PerformanceGoal | None = None,
) -> LoopVerdict:
    """The verdict on the loop around `seen`, whose last process is that of `model`."""
    subject, sets = seen.closed_by(controller), seen.sets
    loop = subject.loop
    stability, sampled = loop.stability, None
    if stability.stable and seen.inner_is_stable:
        sampled = sampled_ms(seen, controller)
        if sampled == math.inf:
            stability = Stability(False, "the scan is too slow for these settings")
    margins = margins_of(loop) if stability.stable else None
    if margins and sampled and isinstance(controller, PID):
        margins = tightened(margins, seen, controller)
    verdict = LoopVerdict(
        passes=False,
        reason=f"The loop is not stable: {stability.reason}.",
        stable=stability.stable,
        controller=controller,
        model=model,
        uncertainty=sets[-1],
        margins=margins,
        goal=goal,
        sampled_ms=sampled,
        warnings=(*_loop_warnings(loop, controller, margins, seen), *_aliasing(margins, sampled)),
        subject=subject,
    )
    if margins is None:
        return verdict
    small_gain = subject.small_gain()
    performance = subject.robust_performance(goal or _modest_goal(loop))
    misses_goal = goal is not None and not performance.passes
    height = f"the small-gain peak is {small_gain.peak:.2f}"
    # The small-gain test takes the scan for a delay, which it no longer is when it is this slow.
    upset = None
    if sampled and (is_slow(controller, margins) or not isinstance(controller, PID)):
        upset = unstable_when_sampled(seen, controller)
    worst_ms, alone, warnings = None, None, verdict.warnings
    if isinstance(subject, LoopOnPlants):
        worst_ms = subject.worst_ms()
        if margins.ms <= OSCILLATORY_MS < worst_ms < math.inf:
            rings = f"On the worst plant in the model set, Ms is {worst_ms:.2f}: the loop may ring."
            warnings = (*warnings, rings)
    if sets[1:]:
        exact = ModelSet.around(sets[0].nominal, 0)
        alone = UncertainLoop.around(
            [exact, sets[1]], subject.controller, seen.parallel
        ).small_gain()
        alone = dataclasses.replace(alone, worst_plants=alone.worst_plants[-1:])
    if not margins.delay:
        reason = (
            "The loop has no delay margin: its gain stays above 1 at high frequency, so the least "
            "dead time or scan time makes it unstable."
        )
    elif worst_ms == math.inf:
        plant = ", then ".join(map(str, small_gain.worst_plants))
        reason = f"The loop is stable on the model, but not on {plant}, which is in the model set."
    elif not small_gain.passes:
        reason = f"The loop is stable on the model, but not proven so if it is wrong: {height}."
    elif upset is not None:
        reason = f"The scan is so slow that the loop is unstable on {upset}, in the model set."
    elif misses_goal:
        reason = (
            "The loop is robustly stable, but not proven to meet the performance goal: that peak "
            f"is {performance.peak:.2f}."
        )
    else:
        reason = f"The loop is stable for every plant in the model set: {height}, below 1."
    return dataclasses.replace(
        verdict,
        passes=margins.delay > 0 and small_gain.passes and not (upset or misses_goal),
        reason=reason,
        small_gain=small_gain,
        small_gain_alone=alone,
        worst_ms=worst_ms,
        warnings=warnings,
        robust_performance=performance,
        valve_noise=_valve_noise(model, loop, getattr(controller, "scan", 0.0)),
    )


def with_model_warnings(verdict: LoopVerdict) -> LoopVerdict:
    doubts = model_warnings(verdict.model, verdict.uncertainty)
    return dataclasses.replace(verdict, warnings=(*verdict.warnings, *doubts))


def _valve_noise(model: Model, loop: Loop, scan: float) -> float | None:
    noise, period = model.noise.get(model.process.output), scan or model.sample_time
    return noise * loop.valve_noise(period, scanned=scan > 0) if noise and period else None


def _aliasing(margins: Margins | None, sampled: float | None) -> list[str]:
    if margins is None or sampled is None or sampled <= 1.05 * margins.ms:
        return []
    return [
        f"The scan is slow beside the process, so the peaks of S and T flatter the loop: as it "
        f"really samples, Ms is {sampled:.2f}."
    ]


def _modest_goal(loop: Loop) -> PerformanceGoal:
    grid = loop.frequencies
    if not loop.integrates:
        return PerformanceGoal(3.0, 0.0)  # without an integrator, any bandwidth would fail
    bandwidth = grid[np.argmax(np.abs(loop.sensitivity(grid)) > math.sqrt(0.5))]
    return PerformanceGoal(3.0, float(number(bandwidth / 5, digits=2)))


def _loop_warnings(
    loop: Loop, controller: LinearController, margins: Margins | None, seen: SeenProcess
) -> list[str]:
    found = []
    if margins is not None and margins.ms > OSCILLATORY_MS:
        found.append(f"Ms is {margins.ms:.2f}, above {OSCILLATORY_MS:g}: expect the loop to ring.")
    if margins is not None and margins.gain_lower:
        found.append(
            f"The loop also goes unstable if its gain falls to {number(margins.gain_lower)} of "
            "this, as it does in effect while the valve is saturated."
        )
    if margins is not None and not loop.integrates:
        found.append("The loop has no integral action, so it will settle with an offset.")
    if not isinstance(controller, PID):
        return found
    # A small gain of the wrong sign can be stable, and then only makes every upset worse.
    if controller.kc * seen.sign < 0 and not seen.unstable_poles and seen.inner_is_stable:
        found.append("kc and the process gain have opposite signs, so the feedback is positive.")
    if controller.td and not controller.tf and len(seen.sets) == 1:
        found.append(
            "The derivative is analysed without a filter. Real controllers have one, often "
            "td/10: give tf to include it."
        )
    return found
