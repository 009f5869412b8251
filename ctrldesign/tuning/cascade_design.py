"""The cascade of Fan, Ren and Chen (2019), its PID equivalent, and a single loop to compare."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ctrldesign.analysis.verdict import (
    CascadeVerdict,
    LoopVerdict,
    check_cascade,
    judge,
    model_warnings,
)
from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.imc import IMC, DeadTimeCompensator
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.protocol import Controller
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.trials import NOT_TRIED, Trial, run_trials
from ctrldesign.tuning.filters import FilterChoice, Path, choose_filter
from ctrldesign.tuning.h2 import closed_loop, factorise, h2_controller
from ctrldesign.tuning.pid_design import WORTH_A_DERIVATIVE, design_pid
from ctrldesign.tuning.single_loop import one_filter_imc
from identification.models.model import Model, ModelLike, relabelled
from identification.models.process import shared_time_unit
from identification.results import Result, number, plain

DESIGN_NAMES = {"single_loop": "Single loop", "pid": "PID cascade", "imc": "IMC/H2 cascade"}
# A second loop is worth its sensor and upkeep if it cuts the error after a load by this factor.
_WORTHWHILE = 2.0


@dataclass(frozen=True)
class CascadeDesign(Result):
    """Three designs for the same plant, with their proofs and trials.

    Attributes
    ----------
    filters
        "alpha", "lambda_f" and "lambda_cs" of the IMC/H2 design; "pid_inner", "pid_outer" and
        "single_loop" for the reductions, which are slowed on their own account.
    trials
        By design ("single_loop", "pid", "imc") and upset. An unstable design has none.
    cascade_benefit
        The single loop's IAE over the PID cascade's, after a load at the valve.
    """

    imc: CascadeVerdict
    pid: CascadeVerdict
    single_loop: LoopVerdict
    filters: Mapping[str, FilterChoice]
    trials: Mapping[str, Mapping[str, Trial]]
    cascade_benefit: float | None
    warnings: tuple[str, ...]

    @property
    def passes(self) -> bool:
        """Whether both cascade designs pass. The single loop is only there to compare with."""
        return self.imc.passes and self.pid.passes

    def to_dict(self) -> dict[str, Any]:
        content = super().to_dict()
        imc: dict[str, Any] = content.pop("imc")
        models = self.imc.inner.model, self.imc.outer.model
        for name, model in zip(("inner", "outer"), models, strict=True):
            imc[name] |= {"kind": model.kind, "fit": plain(model.fit)}
        return imc | content | {"passes": self.passes}


def tune_cascade(
    inner: ModelLike,
    outer: ModelLike,
    *,
    alpha: float | None = None,
    lambda_f: float | None = None,
    lambda_cs: float | None = None,
    uncertainty: float | None = None,
) -> CascadeDesign:
    """Design, prove and try a cascade on two stable processes in series.

    The controller is u = Q(alpha) r2 - Q(lambda_f) (y2 - G1 u), with r2 = F (r - y1 + G2 y2). Q is
    the H2-optimal controller of the inner process G1, and F that of the closed inner loop and the
    outer process G2 together. Constants that are given are kept and judged. The others start from
    the paper's rules, and are slowed as far as noise and robustness need.

    Parameters
    ----------
    inner, outer
        From the valve to the inner measurement, and from that to the outer one.
    alpha
        The inner loop's setpoint filter; by the rule, theta1/2.
    lambda_f
        Its load-rejection filter; by the rule, (theta1 + theta2)/4. If only `alpha` is given it
        serves here too, which is the paper's one-filter inner loop.
    lambda_cs
        The outer filter; by the rule, (theta1 + theta2)/2.
    uncertainty
        As for `check`, on both processes.
    """
    inner, outer = _named(Model.of(inner), Model.of(outer))
    whole = Path.through([inner, outer], uncertainty)
    first = Path(whole.models[:1], whole.sets[:1])
    inner_delay = factorise(inner.process).effective_delay
    both_delays = inner_delay + factorise(outer.process).effective_delay
    # A long outer delay is no reason to make the inner loop slower than its own process.
    load_rule, outer_rule = min(both_delays / 4, inner.process.time_scale), both_delays / 2
    load_given = alpha if lambda_f is None else lambda_f

    def inner_imc(filter_time: float) -> IMC:
        return one_filter_imc(inner, filter_time)

    filters = {
        "alpha": choose_filter(first, inner_imc, inner_delay / 2, alpha),
        "lambda_f": choose_filter(first, inner_imc, load_rule, load_given),
    }
    if lambda_f is None and alpha is not None:
        filters["lambda_f"] = FilterChoice(alpha, "alpha")
    inner_controller = replace(
        inner_imc(filters["lambda_f"].value),
        setpoint=h2_controller(inner.process, filters["alpha"].value),
    )
    seen_by_outer = outer.process * closed_loop(inner.process, filters["alpha"].value)

    def imc_cascade(filter_time: float) -> Cascade:
        compensator = DeadTimeCompensator(outer.process, h2_controller(seen_by_outer, filter_time))
        return Cascade(inner_controller, compensator)

    filters["lambda_cs"] = choose_filter(
        whole.around(inner_controller), imc_cascade, outer_rule, lambda_cs
    )
    inner_pid, filters["pid_inner"] = design_pid(
        first, load_rule, load_given, derivative_must_gain=WORTH_A_DERIVATIVE
    )
    outer_pid, filters["pid_outer"] = design_pid(
        whole.around(inner_pid),
        outer_rule,
        lambda_cs,
        derivative_must_gain=WORTH_A_DERIVATIVE,
        inner=inner_pid,
    )
    single_pid, filters["single_loop"] = design_pid(
        whole, outer_rule, None, derivative_must_gain=WORTH_A_DERIVATIVE
    )

    imc, pid = (
        check_cascade(inner, outer, controller, uncertainty=uncertainty)
        for controller in (imc_cascade(filters["lambda_cs"].value), Cascade(inner_pid, outer_pid))
    )
    single_loop = judge(outer, whole.sets, single_pid)
    trials = _trials(single_loop, pid, imc)
    benefit = None
    if "pid" in trials and "single_loop" in trials:
        alone, cascaded = (trials[name]["valve_load"] for name in ("single_loop", "pid"))
        benefit = alone.performance.iae / cascaded.performance.iae
    warnings = [
        *_design_warnings(pid, imc, benefit, trials),
        *_derivative_warnings(whole, inner_pid, outer_pid, pid),
        *model_warnings(inner, whole.sets[0]),
        *model_warnings(outer, whole.sets[1]),
    ]
    return CascadeDesign(
        imc, pid, single_loop, filters, trials, benefit, tuple(dict.fromkeys(warnings))
    )


def _named(inner: Model, outer: Model) -> tuple[Model, Model]:
    """Give typed models names that tell the two measurements apart, and the shared time unit."""
    time_unit = shared_time_unit(inner.process, outer.process)

    def renamed(model: Model, source: str, target: str) -> Model:
        if model.kind == "given" and (model.process.input, model.process.output) == ("u", "y"):
            model = relabelled(model, input=source, output=target)
        return relabelled(model, time_unit=time_unit)

    inner = renamed(inner, "valve", "inner")
    return inner, renamed(outer, inner.process.output, "outer")


def _trials(
    single_loop: LoopVerdict, pid: CascadeVerdict, imc: CascadeVerdict
) -> dict[str, dict[str, Trial]]:
    candidates: dict[str, tuple[Controller, list[LoopVerdict]]] = {
        "single_loop": (single_loop.controller, [single_loop]),
        "pid": (pid.controller, [pid.inner, pid.outer]),
        "imc": (imc.controller, [imc.inner, imc.outer]),
    }
    stable = {name: pair for name, pair in candidates.items() if all(v.stable for v in pair[1])}
    return run_trials(
        LinearPlant.cascade(imc.inner.model, imc.outer.model),
        {name: controller for name, (controller, _) in stable.items()},
        [verdict for _, verdicts in stable.values() for verdict in verdicts],
    )


def _design_warnings(
    pid: CascadeVerdict,
    imc: CascadeVerdict,
    benefit: float | None,
    trials: Mapping[str, Mapping[str, Trial]],
) -> list[str]:
    found = [
        f"{DESIGN_NAMES[name]}, {role} loop: {warning}"
        for name, design in (("pid", pid), ("imc", imc))
        for role, verdict in (("inner", design.inner), ("outer", design.outer))
        for warning in verdict.warnings
    ]
    inner, outer = imc.inner.model.process, imc.outer.model.process
    if outer.input != inner.output:
        found.append(
            f"The outer model runs from {outer.input}, but the inner one ends at {inner.output}. "
            "The design takes them to be the same signal."
        )
    if benefit is not None and benefit < _WORTHWHILE:
        found.append(
            "A cascade gains little here: after a load at the valve, the PID cascade's error is "
            f"{number(100 / benefit, digits=2)} % of a single loop's. The inner loop is not much "
            "faster than the whole process."
        )
    for upset, name in (("setpoint", "setpoint step"), ("outer_load", "load on the outer process")):
        if benefit is not None:
            alone, cascaded = (trials[d][upset].performance.iae for d in ("single_loop", "pid"))
            if cascaded > _WORTHWHILE * alone:
                found.append(
                    f"After a {name}, the PID cascade's error is "
                    f"{number(cascaded / alone, digits=2)} times a single loop's."
                )
    if not trials:
        found.append(NOT_TRIED)
    return found


def _derivative_warnings(path: Path, inner: PID, outer: PID, proven: CascadeVerdict) -> list[str]:
    """Many controllers differentiate the measurement alone, which changes the outer loop."""
    if not (inner.td and proven.passes):
        return []
    variant = Cascade(replace(inner, derivative_weight=0.0), outer)
    if judge(path.models[1], path.sets, variant).passes:
        return []
    return [
        "The inner PID's derivative must act on the error. If it acts on the measurement alone, "
        "the outer loop does not pass."
    ]
