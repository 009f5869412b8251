"""What robustness costs: the least load IAE at each Ms, with the rules beside it."""

from contextlib import suppress
from dataclasses import dataclass

from ctrldesign.analysis.margins import sensitivity_peak
from ctrldesign.analysis.responses import load_iae
from ctrldesign.analysis.small_gain import LoopOnPlants
from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.tuning.optimal_pid import optimal_pid
from ctrldesign.tuning.path import GRID_ERROR_IN_NOISE, Path, ms_on_any_plant
from ctrldesign.tuning.rules import RULE_NAMES, by_rule
from ctrldesign.tuning.single_loop import LoopDesign
from identification.errors import DesignError
from identification.logs.names import counted
from identification.results import Result, number

_CURVE = (1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.4)
_BEYOND_THE_DESIGN = (0.85, 1.0, 1.25, 1.6)


@dataclass(frozen=True)
class Point(Result):
    """A controller on the model. `note` says what it fails, and why `ms` or `iae` is None."""

    name: str
    controller: LinearController | None = None
    ms: float | None = None
    iae: float | None = None
    note: str = ""


@dataclass(frozen=True)
class TradeOff(Result):
    """The optimal PI or PID at rising limits on Ms, the rules, and the design with today's.

    The IAE is that after a unit step load at the valve. The curve keeps to the same limits on
    robustness and noise as the design, and the rules do not.
    """

    derivative: bool
    curve: tuple[Point, ...]
    rules: tuple[Point, ...]
    designs: tuple[Point, ...]

    def __repr__(self) -> str:
        points = (
            f"{each.name}: "
            + (f"IAE {number(each.iae)} at Ms {each.ms:.2f}" if each.iae else "none")
            for each in (*self.designs, *self.rules)
        )
        return f"TradeOff({'; '.join(points)}; a curve of {counted(len(self.curve), 'point')})"


@checks_types()
def trade_off(design: LoopDesign) -> TradeOff:
    """Compare a design of `tune` with the optimum at other limits on Ms, and with the rules.

    Each point of the result has its `controller`, its `ms`, and its `iae` after a unit step load.
    """
    path, derivative = design.path, design.kind != "pi"
    designs = [_point(path, "Proposed", design.controller)]
    if design.today is not None:
        designs.append(_point(path, "Today", design.today.controller))
    rules = []
    for rule, name in RULE_NAMES.items():
        if rule == "averaging":
            continue  # it aims at a smooth flow, not at a small error
        try:
            tuning = by_rule(path, rule, derivative)
        except DesignError as refusal:
            rules.append(Point(name, note=refusal.cause))
        else:
            rules.append(_point(path, name, tuning.pid, *tuning.warnings))
    limits = set(_CURVE)
    if design.optimum is not None:
        own = design.optimum.ms_limit
        limits |= {own * factor for factor in _BEYOND_THE_DESIGN if own > 2 or factor == 1}
    curve = []
    for limit in sorted(limits):
        with suppress(DesignError):
            optimum = optimal_pid(path, limit, derivative)
            if optimum.proven:
                curve.append(_point(path, f"Ms {limit:g}", optimum.pid))
    return TradeOff(derivative, tuple(curve), tuple(rules), tuple(designs))


def _point(path: Path, name: str, controller: LinearController, *notes: str) -> Point:
    closed = path.seen.closed_by(controller)
    if not closed.loop.stability.stable:
        return Point(name, controller, note=" ".join(["The loop is not stable.", *notes]))
    ms = sensitivity_peak(closed.loop)[0]
    if isinstance(controller, PID) and controller.ti == float("inf"):
        return Point(name, controller, ms, note="Without integral action a load leaves an offset.")
    # Else a rule that is quicker on the model alone would look the better choice.
    if not closed.small_gain().passes:
        notes = ("Fails the small-gain test.", *notes)
    elif isinstance(closed, LoopOnPlants) and (worst := closed.worst_ms()) > ms_on_any_plant(ms):
        notes = (f"Ms is {worst:.2f} on the worst plant.", *notes)
    elif not path.is_quiet(closed.loop, GRID_ERROR_IN_NOISE):
        notes = ("Over the limit on valve noise.", *notes)
    return Point(name, controller, ms, load_iae(path.seen, controller), " ".join(notes))
