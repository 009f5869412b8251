"""Design and trial of a single loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ctrldesign.analysis.judged import in_brief
from ctrldesign.analysis.seen import SeenProcess
from ctrldesign.analysis.small_gain import PerformanceGoal
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.analysis.verdict import LoopVerdict, judge, with_model_warnings
from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.controllers.arguments import check_choice
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.controllers.terms import Terms
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.trials import NOT_TRIED, Trial, run_trials
from ctrldesign.tuning.compensators import COMPENSATORS, design_compensator
from ctrldesign.tuning.feedforward import Feedforward, design_feedforward
from ctrldesign.tuning.filters import FilterChoice
from ctrldesign.tuning.optimal_pid import Optimum, optimal_pid
from ctrldesign.tuning.path import DEFAULT_MS, OWN_TERMS, Path
from ctrldesign.tuning.rules import Surge, by_rule
from ctrldesign.tuning.setpoint_weight import with_setpoint_weight
from identification.arrays import Interval
from identification.errors import DesignError
from identification.models.model import Model, ModelLike
from identification.models.today import Today
from identification.results import Result, number, plain

CONTROLLERS = ("pid", "pi", *COMPENSATORS)


@dataclass(frozen=True)
class LoopDesign(Result):
    """A controller with its proof, and its trials by upset if it is stable.

    Attributes
    ----------
    verdict
        The proof, with the margins.
    trials
        Unit steps on the model, where its valve is steepest, under "setpoint" and "valve_load".
    kind
        The controller that was asked for; None for settings that were given.
    optimum, rule, filter
        Whichever of them decided the settings.
    today
        The current settings, proven and tried in the same way. They are those that the log
        showed if `today_from_log`.
    feedforward
        One for each measured disturbance that it helps with.
    """

    verdict: LoopVerdict
    trials: Mapping[str, Trial]
    path: Path = field(repr=False, compare=False)
    kind: str | None = None
    optimum: Optimum | None = None
    rule: str | None = None
    filter: FilterChoice | None = None
    today: "LoopDesign | None" = None
    feedforward: tuple[Feedforward, ...] = ()
    today_from_log: bool = False

    def __repr__(self) -> str:
        margins = self.verdict.margins
        return in_brief(self, repr(self.controller), f"Ms {margins.ms:.2f}" if margins else "")

    @staticmethod
    def tried(verdict: LoopVerdict, terms: Terms = OWN_TERMS) -> "LoopDesign":
        """Add the standard trials to a verdict."""
        process = verdict.uncertainty.nominal
        trials = run_trials(LinearPlant.single(process), verdict.controller, [verdict])
        if verdict.margins and verdict.margins.delay and not trials:
            verdict = replace(verdict, warnings=(*verdict.warnings, NOT_TRIED))
        scan = getattr(verdict.controller, "scan", 0.0)
        path = Path([verdict.model], SeenProcess([verdict.uncertainty]), scan, terms)
        return LoopDesign(verdict, trials, path)

    @property
    def controller(self) -> LinearController:
        """In the model's units. A PID is in ideal form: `Terms.express` converts it."""
        return self.verdict.controller

    @property
    def passes(self) -> bool:
        """Whether it is proven stable for every plant in the model set, and meets any goal."""
        return self.verdict.passes

    @property
    def reason(self) -> str:
        """The verdict in words."""
        return self.verdict.reason

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.verdict.warnings

    def to_dict(self) -> dict[str, Any]:
        names = ("optimum", "rule", "filter", "trials", "today", "today_from_log", "feedforward")
        own = {name: plain(getattr(self, name)) for name in names}
        return self.verdict.to_dict() | own


@checks_types()
def tune(
    model: ModelLike,
    controller: str = "pid",
    *,
    ms: float | None = None,
    rule: str | None = None,
    filter_time: float | None = None,
    surge: Surge | None = None,
    scan: float = 0.0,
    terms: Terms = OWN_TERMS,
    max_valve_noise: float | None = None,
    current: LinearController | None = None,
    disturbances: Sequence[ModelLike] = (),
    uncertainty: float | ModelSet | None = None,
    valve_range: Interval | None = None,
    goal: PerformanceGoal | None = None,
    accept_unusable: bool = False,
) -> LoopDesign:
    """Design the controller with the least IAE after a load at the valve, and prove it.

    Parameters
    ----------
    model
        One channel: a `Model`, a `Process`, or text such as "2exp(-3s)/(10s+1)". Times, here and
        in the result, are in its unit, and the controller's gain has its sign.
    controller
        "pid", "pi", "imc", "smith" or "ppi". "pid" gives a PI where a derivative gains nothing.
    ms
        The most that the peak of |S| may be; 1.6 by default. That is on the best plant, where the
        valve is steepest. On the fit's other plants it may be half as far again above 1.
    rule
        "lambda", "imc", "simc", "amigo", "zn" or "averaging", in place of the optimum. The last
        needs `surge`.
    filter_time
        The closed-loop time constant, which is then kept and judged. For a PID with no rule named,
        it chooses the rule "imc".
    scan
        The time between the controller's executions, in the model's unit.
    terms
        The real controller's form, filter and weights, which the design keeps to.
    max_valve_noise
        The standard deviation that the logged noise may give the valve. By default it is a tenth
        of the move made in the test, and no more than 2 %.
    current
        Today's controller, to compare with. By default it is the one that the log showed, if any.
    disturbances
        Models from measured disturbances to the output, for feedforward.
    uncertainty
        Percent on gain, lag and dead time, or a set. By default the fit's own; see `ModelSet`.
    valve_range
        The positions (low, high) between which a curved valve will work; by default, those tested.
    goal
        A performance goal that becomes part of the verdict. It is judged, not designed for.
    accept_unusable
        Go on with a model that its test graded unusable, which is otherwise refused.
    """
    _check_request(controller, ms, rule, filter_time, surge)
    path = Path.through(
        [Model.of(model)],
        uncertainty,
        accept_unusable,
        valve_range,
        scan=scan,
        terms=terms,
        max_valve_noise=max_valve_noise,
    )
    (model,) = path.models
    limit = DEFAULT_MS if ms is None else ms
    how: dict[str, Any]
    warnings: Sequence[str] = ()
    if controller in COMPENSATORS:
        designed, choice = design_compensator(path, controller, limit, filter_time)
        how = {"filter": choice}
    elif rule is None and filter_time is None:
        optimum = with_setpoint_weight(path, optimal_pid(path, limit, controller == "pid"))
        designed, warnings = optimum.pid, optimum.warnings
        how = {"optimum": optimum}
    else:
        tuning = by_rule(
            path, rule or "imc", controller == "pid", ms=ms, filter_time=filter_time, surge=surge
        )
        designed, warnings = terms.nearest(tuning.pid), tuning.warnings
        how = {"rule": tuning.rule, "filter": tuning.filter}

    def proven(candidate: LinearController) -> LoopVerdict:
        return with_model_warnings(judge(model, path.seen, candidate, goal))

    logged = model.channel.today if current is None else None
    verdict = proven(designed)
    if logged is not None:
        current = _as_logged(logged, scan)
        warnings = [*warnings, *_unmodelled_filter(logged, verdict, scan)]
    feedforward, unaided = design_feedforward([verdict], [disturbances], accept_unusable)
    verdict = replace(verdict, warnings=(*warnings, *verdict.warnings, *unaided))
    return replace(
        LoopDesign.tried(verdict),
        path=path,
        kind=controller,
        today=None if current is None else LoopDesign.tried(proven(current), terms),
        today_from_log=logged is not None,
        feedforward=feedforward,
        **how,
    )


def _as_logged(today: Today, scan: float) -> PID:
    pi = PID(today.kc, today.ti, setpoint_weight=today.setpoint_weight, scan=scan)
    if not today.td:
        return pi
    return replace(pi, td=today.td, tf=today.tf or today.td / 10, derivative_weight=0.0)


def _unmodelled_filter(today: Today, verdict: LoopVerdict, scan: float) -> list[str]:
    """A lag between the logged PV and OP is in the loop, but not in a model from OP to PV."""
    if today.td or not verdict.margins or today.tf <= scan + verdict.margins.delay / 10:
        return []
    process = verdict.model.process
    return [
        f"The log shows a lag of {number(today.tf, process.time_unit, 2)} from {process.output} to "
        f"{process.input}, such as a PV filter, which the margins leave out. If it stays, it takes "
        "up to that much off the delay margin."
    ]


def _check_request(
    controller: str,
    ms: float | None,
    rule: str | None,
    filter_time: float | None,
    surge: Surge | None,
) -> None:
    check_choice("controller", controller, CONTROLLERS)
    if rule is not None and controller in COMPENSATORS:
        raise DesignError(
            f"The rules tune a PI or a PID, not the controller {controller}.",
            "Leave out --rule, or --controller.",
        )
    if ms is not None and filter_time is not None:
        raise DesignError(
            "Both Ms and the closed-loop time constant are given, and each decides the other.",
            "Leave out --ms, or --lambda.",
        )
    if surge is not None and not (rule or "").lower().startswith("averaging"):
        raise DesignError(
            "A largest load and a level swing serve only averaging level control.",
            "Add --rule averaging, or leave them out.",
        )
