"""PI or PID settings for a loop, by reduction of its IMC design."""

from collections.abc import Callable
from functools import reduce
from operator import mul

from ctrldesign.analysis.loop import Loop
from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.controllers.quasipolynomial import fraction
from ctrldesign.tuning.filters import FilterChoice, Path, choose_filter
from ctrldesign.tuning.h2 import factorise
from ctrldesign.tuning.reduction import maclaurin_pid

# Derivative action costs noise and upkeep, so it must buy this much more integral gain.
WORTH_A_DERIVATIVE = 1.25


def design_pid(
    path: Path,
    rule: float,
    given: float | None,
    *,
    derivative_must_gain: float | None,
    inner: PID | None = None,
) -> tuple[PID, FilterChoice]:
    """The reduced design with the most integral gain among those that pass.

    Parameters
    ----------
    derivative_must_gain
        The factor by which a PID must beat the PI's integral gain; None for PI only. With a
        `given` constant both have the same, and the PID is taken as the closer match.
    inner
        The inner controller of a cascade, whose true closed loop is then part of the plant.
    """
    processes = [model.process for model in path.models]
    whole = reduce(mul, reversed(processes))
    factors = factorise(whole)
    plant = fraction(whole)
    if inner is not None:
        (first, _), (second, second_lag) = map(fraction, processes)
        closed = Loop.around(processes[:1], inner).characteristic
        plant = inner.law().setpoint * first * second, closed * second_lag

    def in_place(pid: PID) -> LinearController:
        return pid if inner is None else Cascade(inner, pid)

    def reduction(derivative: bool) -> Callable[[float], PID]:
        # One lag as long as the IMC filter's lags together gives the same integral gain, and
        # unlike several it never turns the proportional gain negative as it is slowed.
        return lambda time: maclaurin_pid(
            plant,
            factors.all_pass,
            factors.filter_order * time,
            shortest_ti=path.time_scale / 200,
            derivative=derivative,
        )

    def design(derivative: bool) -> tuple[PID, FilterChoice]:
        reduced = reduction(derivative)
        choice = choose_filter(path, lambda t: in_place(reduced(t)), rule, given, limit_ms=True)
        return reduced(choice.value), choice

    def standing(pid: PID) -> tuple[bool, bool]:
        subject = path.loop(in_place(pid))
        stable = subject.loop.stability.stable
        return stable, stable and subject.rough_peak() < 1

    without = design(derivative=False)
    if derivative_must_gain is None:
        return without
    with_derivative = design(derivative=True)
    ranks = standing(without[0]), standing(with_derivative[0])
    if ranks[0] != ranks[1]:
        return without if ranks[0] > ranks[1] else with_derivative
    delay, order = factors.effective_delay, factors.filter_order
    gain = (delay + order * without[1].value) / (delay + order * with_derivative[1].value)
    return with_derivative if given is not None or gain >= derivative_must_gain else without
