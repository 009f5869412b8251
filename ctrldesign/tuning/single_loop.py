"""Design and trial of a single loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ctrldesign.analysis.small_gain import PerformanceGoal
from ctrldesign.analysis.verdict import LoopVerdict, check
from ctrldesign.controllers.imc import IMC
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.trials import NOT_TRIED, Trial, run_trials
from ctrldesign.tuning.filters import FilterChoice, Path, choose_filter
from ctrldesign.tuning.h2 import factorise, h2_controller
from ctrldesign.tuning.pid_design import design_pid
from identification.errors import DesignError
from identification.models.model import Model, ModelLike
from identification.results import Result, plain

CONTROLLERS = ("pid", "pi", "imc")


@dataclass(frozen=True)
class LoopDesign(Result):
    """A controller with its proof, and its trials by upset if it is stable."""

    verdict: LoopVerdict
    filter: FilterChoice | None = None
    trials: Mapping[str, Trial] = field(default_factory=dict)

    @staticmethod
    def tried(verdict: LoopVerdict, choice: FilterChoice | None = None) -> "LoopDesign":
        """Add the standard trials to a verdict."""
        controllers = {"": verdict.controller} if verdict.margins and verdict.margins.delay else {}
        trials = run_trials(LinearPlant.single(verdict.model), controllers, [verdict])
        if controllers and not trials:
            verdict = replace(verdict, warnings=(*verdict.warnings, NOT_TRIED))
        return LoopDesign(verdict, choice, trials.get("", {}))

    @property
    def controller(self) -> LinearController:
        return self.verdict.controller

    @property
    def passes(self) -> bool:
        return self.verdict.passes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.verdict.warnings

    def to_dict(self) -> dict[str, Any]:
        return self.verdict.to_dict() | {"filter": plain(self.filter), "trials": plain(self.trials)}


def tune(
    model: ModelLike,
    controller: str = "pid",
    *,
    filter_time: float | None = None,
    uncertainty: float | None = None,
    goal: PerformanceGoal | None = None,
) -> LoopDesign:
    """Design H2-optimal IMC for a stable process, or its PID or PI reduction, and prove it.

    Parameters
    ----------
    controller
        "pid", "pi" or "imc". "pid" gives a PI where derivative action does worse.
    filter_time
        lambda in the closed loop G+/(lambda s + 1)^m. If given, it is kept and judged. Otherwise
        it starts at half the dead time and is slowed as far as noise and robustness need.
    uncertainty, goal
        As for `check`. The goal is judged, not designed for.
    """
    if controller not in CONTROLLERS:
        raise DesignError(
            f"There is no controller {controller!r}.", f"Choose from {', '.join(CONTROLLERS)}."
        )
    model = Model.of(model)
    process = model.process
    path = Path.through([model], uncertainty)
    rule = factorise(process).effective_delay / 2
    designed: LinearController
    if controller == "imc":
        choice = choose_filter(path, lambda t: one_filter_imc(model, t), rule, filter_time)
        designed = one_filter_imc(model, choice.value)
    else:
        must_gain = 1.0 if controller == "pid" else None
        designed, choice = design_pid(path, rule, filter_time, derivative_must_gain=must_gain)
    return LoopDesign.tried(check(model, designed, uncertainty=uncertainty, goal=goal), choice)


def one_filter_imc(model: Model, filter_time: float) -> IMC:
    """IMC with the same H2-optimal controller for setpoints and loads."""
    return IMC(model.process, h2_controller(model.process, filter_time))
