"""Two controllers in cascade."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ctrldesign.controllers.protocol import LinearController, LinearLaw
from identification.errors import DesignError
from identification.results import Result


@dataclass(frozen=True)
class Cascade(Result):
    """`outer` sets the setpoint of `inner`. The measurements are (outer, inner), in that order.

    While the valve is limited, the outer controller is told that the inner loop delivered its
    measurement rather than its setpoint (external reset), so it does not wind up.
    """

    inner: LinearController
    outer: LinearController
    _requests: list[float] = field(default_factory=list, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.inner is self.outer:
            raise DesignError(
                "One controller object cannot run both loops: it has one memory.",
                "Make a second one with the same settings.",
            )

    def law(self) -> LinearLaw:
        inner, outer = self.inner.law(), self.outer.law()
        on_inner = outer.denominator * inner.measured[0]
        for through_outer in outer.measured[1:]:
            on_inner += inner.setpoint * through_outer
        return LinearLaw(
            outer.denominator * inner.denominator,
            inner.setpoint * outer.setpoint,
            (inner.setpoint * outer.measured[0], on_inner),
        )

    def reset(self, sample_time: float) -> None:
        self.inner.reset(sample_time)
        self.outer.reset(sample_time)
        self._requests[:] = 0.0, 0.0

    def step(
        self, setpoints: Sequence[float], measured: Sequence[float], applied: Sequence[float]
    ) -> Sequence[float]:
        inner_setpoint, valve = self._requests
        delivered = inner_setpoint if applied[0] == valve else measured[1]
        inner_setpoints = self.outer.step(setpoints, measured, (delivered,))
        move = self.inner.step(inner_setpoints, measured[1:], applied)
        self._requests[:] = inner_setpoints[0], move[0]
        return move
