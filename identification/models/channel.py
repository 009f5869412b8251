"""The path from one input to one output, with its error bars."""

import math
from dataclasses import dataclass
from typing import Any

from identification.arrays import Interval as Interval
from identification.models.process import Process
from identification.models.step_response import StepResponse
from identification.models.today import Today
from identification.models.valve import Valve
from identification.results import Result, number, plain


@dataclass(frozen=True)
class Intervals(Result):
    """95 % intervals. An end that the data does not bound is infinite.

    `lag` is the sum of the time constants, or their common value if the process oscillates.
    `damping` is z in tau^2 s^2 + 2 z tau s + 1, and `lead` is b in a numerator b s + 1.
    """

    gain: Interval
    dead_time: Interval
    time_constants: tuple[Interval, ...] = ()
    lag: Interval | None = None
    damping: Interval | None = None
    lead: Interval | None = None


@dataclass(frozen=True)
class Channel(Result):
    """The path from one input to one output. A typed process has no intervals.

    Attributes
    ----------
    kind
        The estimator that it came from.
    step_response
        The whole response, from an estimator of high order. Predictions use it. `process` is then
        its reduction for tuning, and `reduction_fit` the percentage to which the two agree.
    warnings
        What a design on this channel must repeat.
    valve
        What the input passes through first; None if the log shows a straight, free valve.
    plants
        Whole plants, of any form, that fit the log about as well as `process`, each at the
        operating point. They mark the edge of the 95 % region, and the intervals are read from
        them. Any of them may have its gain scaled by the valve's `gain_factors`.
    today
        The controller that the log shows from this output to this input.
    """

    process: Process
    interval95: Intervals | None = None
    kind: str = "given"
    step_response: StepResponse | None = None
    reduction_fit: float | None = None
    warnings: tuple[str, ...] = ()
    valve: Valve | None = None
    plants: tuple[Process, ...] = ()
    today: Today | None = None

    @property
    def responds(self) -> bool:
        """False if the test showed no effect of the input. The gain is then 0."""
        return any(self.process.numerator)

    @property
    def gain_is_known(self) -> bool:
        """False if the test left the gain's size or sign open."""
        if self.interval95 is None or not self.responds:
            return self.responds
        low, high = self.interval95.gain
        return 0 < low <= high < math.inf or -math.inf < low <= high < 0

    @property
    def sign_is_known(self) -> bool:
        """False if the test left open which way the output moves. A PID needs no more."""
        if self.interval95 is None or not self.responds:
            return self.responds
        low, high = self.interval95.gain
        return low >= 0 or high <= 0

    @property
    def damping(self) -> float | None:
        """z in tau^2 s^2 + 2 z tau s + 1, for a stable process of second order."""
        if len(self.process.denominator) != 3 or not self.process.is_stable:
            return None
        square, linear, _ = self.process.denominator
        return linear / (2 * math.sqrt(square))

    @property
    def lag(self) -> float:
        """The sum of the time constants, or their common value if `damping` is below 1."""
        lags = self.process.time_constants
        return lags[0] if self.damping is not None and self.damping < 1 else float(sum(lags))

    @property
    def lead(self) -> float | None:
        """b in a numerator gain (b s + 1); negative for an inverse response."""
        numerator = self.process.numerator
        return numerator[0] / numerator[1] if len(numerator) == 2 and numerator[1] else None

    def __repr__(self) -> str:
        return f"Channel({self._formula}, {self.kind})"

    def __str__(self) -> str:
        if self.interval95 is None:
            return self._formula
        ends = {"gain": self.interval95.gain}
        if self.responds:
            ends |= {"lag": self.interval95.lag} if self.interval95.lag else {}
            ends |= {"dead time": self.interval95.dead_time}
        spans = (f"{name} {number(low)} to {number(high)}" for name, (low, high) in ends.items())
        return f"{self._formula}; 95 %: {', '.join(spans)}"

    @property
    def _formula(self) -> str:
        doubt = " (gain not known)" * (self.responds and not self.gain_is_known)
        return f"{self.process.input} to {self.process.output}: {self.process}{doubt}"

    def to_dict(self) -> dict[str, Any]:
        process = self.process
        return process.to_dict() | {
            "text": str(process),
            "gain": process.gain,
            "gain_known": self.gain_is_known,
            "responds": self.responds,
            "integrating": process.integrators > 0,
            "time_constants": list(process.time_constants),
            "dead_time": process.delay,
            "damping": self.damping,
            "lead": self.lead,
            "interval95": plain(self.interval95),
            "kind": self.kind,
            "step_response": plain(self.step_response),
            "reduction_fit": self.reduction_fit,
        }
