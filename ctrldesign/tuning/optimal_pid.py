"""The PI or PID with the least load IAE within a limit on Ms, with the exact delay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ctrldesign.analysis.locus import sampled_ms
from ctrldesign.analysis.margins import sensitivity_peak
from ctrldesign.analysis.small_gain import LoopOnPlants
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.controllers.pid import PID
from ctrldesign.tuning.path import (
    GRID_ERROR_IN_NOISE,
    OutOfReach,
    Path,
    check_ms,
    ms_on_any_plant,
    out_of_reach,
)
from ctrldesign.tuning.pid_problem import Limits, LoadError, PIDProblem
from ctrldesign.tuning.pid_search import ROOM_FOR_ROUNDING, descend, least_ms, local_optima
from identification.arrays import Floats
from identification.results import Result, number

SMALL_GAIN_LIMIT = 0.99
_UNSEEN_DELAY_SHARE = 0.05
_WORTH_A_DERIVATIVE = 1.02
_MOST_CASES = 12


@dataclass(frozen=True)
class Optimum(Result):
    """What the search found.

    Attributes
    ----------
    iae
        After a unit step load at the controller's output.
    limited_by
        The limits that the settings touch, of "Ms", "model set", "robustness", "noise",
        "series form" and "assumed dead time". It is empty if more gain would only add to the error.
    assumed_dead_time
        Where the model shows too little, Ms also holds with this much more.
    setpoint_filter
        Where the setpoint weight leaves over 10 % of overshoot, the lag that brings it to 5 %.
    proven, quiet
        False if no settings within Ms pass the small-gain test, or keep to the limit on noise.
    """

    pid: PID = field(repr=False)
    ms_limit: float
    iae: float
    limited_by: tuple[str, ...]
    assumed_dead_time: float
    setpoint_filter: float | None = None
    proven: bool = True
    quiet: bool = True
    warnings: tuple[str, ...] = field(default=(), repr=False)


def optimal_pid(
    path: Path, ms: float, derivative: bool, small_gain: float = SMALL_GAIN_LIMIT
) -> Optimum:
    """The optimum that passes the small-gain test, or if none does, the optimum within Ms.

    A PI is returned where a derivative would gain under 2 %.
    """
    check_ms(ms)
    found: list[Optimum] = []
    refusal = None
    for with_derivative in (False, True)[: 1 + derivative]:
        try:
            found.append(_on_every_plant(path, ms, with_derivative, small_gain))
        except OutOfReach as error:
            refusal = error
    if not found:
        assert refusal is not None
        raise refusal
    best = min(
        found,
        key=lambda o: (not o.proven, not o.quiet, o.iae * (_WORTH_A_DERIVATIVE if o.pid.td else 1)),
    )
    return replace(best, warnings=tuple(_cautions(path, best)))


def _on_every_plant(path: Path, ms: float, derivative: bool, small_gain: float) -> Optimum:
    """Few of a set's plants limit the settings: the worst joins the problem until none is over."""

    def on(sets: Sequence[ModelSet]) -> Path:
        return replace(path, seen=replace(path.seen, sets=sets))

    problem = PIDProblem(on([each.boxes[0] for each in path.seen.sets]), _guard(path, derivative))
    for _ in range(_MOST_CASES):
        optimum = _optimum(problem, ms, derivative, small_gain)
        subject = path.seen.closed_by(optimum.pid)
        if not isinstance(subject, LoopOnPlants):
            return optimum
        if subject.worst_ms() > 1.002 * ms_on_any_plant(ms):
            worst = subject.most_sensitive
        elif optimum.proven and subject.rough_peak() > path.small_gain_target(small_gain) + 0.005:
            worst = subject.least_robust
        else:
            return optimum
        if all(worst.sets != each.path.seen.sets for each in problem.others):
            problem = replace(problem, others=(*problem.others, PIDProblem(on(worst.sets))))
        elif subject.rough_peak() < 1:
            return optimum
        else:  # a cascade's test on whole plants is a little stricter than the one searched on
            problem = replace(problem, room=0.95 * problem.room / subject.rough_peak())
            if not problem.room:
                break
    return replace(optimum, proven=subject.rough_peak() < 1)


def _guard(path: Path, derivative: bool) -> float:
    """The dead time to assume besides the model's: enough to bound the gain, and to fill a sample.

    A log cannot show what happens within one of its samples, and a fit may allow for far more.
    Whole plants carry that doubt themselves, all but the half sample by which a move is misdated.
    """
    seen, scale = path.seen, path.time_scale
    delay, fitted = path.delay, path.models[-1].channel.interval95
    longest = fitted.dead_time[1] if fitted and fitted.dead_time[1] < math.inf else 0.0
    hidden = max(path.models[-1].sample_time or 0.0, longest / 2)
    if seen.sets[-1].plants and (sample_time := path.models[-1].sample_time):
        return float(number(max(sample_time / 2 - delay, 0.0), digits=2))
    if delay and delay >= hidden:
        return 0.0
    above, below = (side.terms[0][1] for side in (seen.unit.numerator, seen.unit.denominator))
    bounded = len(below) - len(above) > 1 + derivative or np.any(seen.processes[-1].zeros.real > 0)
    unstable = seen.open_poles.real.max(initial=0.0)
    share = 0.0 if bounded or path.scan else _UNSEEN_DELAY_SHARE
    least = max(hidden, share * min(scale, 1 / unstable if unstable else math.inf))
    return float(number(least - delay, digits=2))


def _optimum(problem: PIDProblem, ms: float, derivative: bool, small_gain: float) -> Optimum:
    path = problem.path
    noise = path.noise_limit[0] if path.noise_limit else math.inf
    wanted, passing = map(path.small_gain_target, (small_gain, SMALL_GAIN_LIMIT))
    concessions = [(wanted, noise), (passing, noise), (passing, math.inf), (math.inf, math.inf)]
    for limits in dict.fromkeys(Limits(ms, *rest) for rest in concessions):
        if path.small_gain_floor >= limits.small_gain:
            continue
        for point in local_optima(problem, limits, derivative):
            exact = _made_exact(problem, limits, point)
            if exact is not None:
                quiet = path.is_quiet(path.seen.closed_by(exact.pid).loop, GRID_ERROR_IN_NOISE)
                return replace(exact, proven=limits.small_gain < math.inf, quiet=quiet)
    kind = "PID" if derivative else "PI"
    other = "a filtered Smith predictor" if derivative else "a PID"
    remedy = f"A shorter dead time would help most, and {other} may do better."
    raise out_of_reach(kind, ms, least_ms(problem, derivative), remedy)


def _made_exact(problem: PIDProblem, limits: Limits, point: Floats) -> Optimum | None:
    """The rounded settings, eased until the exact analysis, not the grid, shows them within."""
    seen, eased = problem.path.seen, limits
    for _ in range(8):
        pid = problem.pid(point)
        subject = seen.closed_by(pid)
        if not subject.loop.stability.stable:
            return None
        ms = max(sensitivity_peak(subject.loop)[0], sampled_ms(seen, pid) or 0.0)
        on_grid = problem.usage(point, limits)
        peak = (
            subject.small_gain().peak if on_grid.get("robustness", np.zeros(1)).max() > 0.8 else 0
        )
        most_peak = (limits.small_gain + min(1.0, 1.01 * limits.small_gain)) / 2
        if ms <= limits.ms and peak <= most_peak:
            touched = [
                name for name, use in problem.usage(point, eased).items() if use.max() > 0.995
            ]
            assumed = problem.guard + problem.path.inner_guard
            if assumed and "Ms" in touched and ms < 0.99 * limits.ms:
                touched[0] = "assumed dead time"
            iae = LoadError(problem, point)(point)
            return Optimum(pid, limits.ms, iae, tuple(touched), assumed)
        if ms == math.inf:
            return None
        eased = replace(
            eased,
            ms=eased.ms * min(limits.ms / ms / ROOM_FOR_ROUNDING, 1),
            small_gain=eased.small_gain * min(limits.small_gain / max(peak, 1e-9), 1),
        )
        end = descend(problem, eased, point)
        if end is None:
            return None
        point = end[1]
    return None


def _cautions(path: Path, optimum: Optimum) -> list[str]:
    pid, process = optimum.pid, path.process
    time_unit = process.time_unit
    plain = process.is_stable and path.seen.inner is None
    loop_gain = abs(pid.kc * process.gain) if plain else math.nan
    found = []
    if not optimum.proven:
        found.append(
            f"No settings within Ms {optimum.ms_limit:g} pass the small-gain test, so these are "
            "the best on the model alone. Narrow the uncertainty with a better test, or try "
            "another limit on Ms."
        )
    elif not optimum.quiet:
        found.append("No robust settings were found that keep the valve's noise within its limit.")
    if "assumed dead time" in optimum.limited_by:
        found.append(
            "The model has too little dead time to limit the gain, and a real loop always has "
            f"some. The settings keep Ms within {optimum.ms_limit:g} with a further dead time of "
            f"{number(optimum.assumed_dead_time, time_unit)}. Give the real dead time or scan time "
            "for a tuning that rests on it."
        )
    elif loop_gain > 50:
        found.append(
            f"The gain is {number(loop_gain, digits=2)} times the inverse of the "
            "process gain, so a small error drives the valve to its limit. It relies on the model "
            "holding every short lag and delay, the valve's and the scan's included."
        )
    elif loop_gain < 0.02 and not pid.td:
        found.append(
            "Proportional action only stirs this process up, so the controller is in effect "
            "integral alone. If ti cannot be set so short, use a controller with an integral gain, "
            f"kc/ti = {number(pid.kc / pid.ti, digits=4)}."
        )
    return found
