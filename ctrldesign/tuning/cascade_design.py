"""A cascade of optimal PIDs, the IMC/H2 cascade, and a single loop to compare them with."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from ctrldesign.analysis.judged import in_brief
from ctrldesign.analysis.seen import SeenProcess
from ctrldesign.analysis.trust import check_arrangement, model_warnings
from ctrldesign.analysis.verdict import (
    CascadeVerdict,
    LoopVerdict,
    judge,
    judge_cascade,
)
from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.controllers.arguments import check_choice
from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.controllers.terms import Terms
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.trials import Trial, run_trials
from ctrldesign.tuning.cascade_imc import imc_cascade
from ctrldesign.tuning.cascade_warnings import DESIGN_NAMES, cascade_warnings
from ctrldesign.tuning.compensators import design_compensator
from ctrldesign.tuning.feedforward import Feedforward, design_feedforward
from ctrldesign.tuning.filters import FilterChoice
from ctrldesign.tuning.optimal_pid import Optimum, optimal_pid
from ctrldesign.tuning.path import DEFAULT_MS, OWN_TERMS, OutOfReach, Path
from ctrldesign.tuning.setpoint_weight import with_setpoint_weight
from identification.arrays import Interval
from identification.errors import DesignError
from identification.models.grade import Grade
from identification.models.model import Model, ModelLike, relabelled
from identification.models.process import shared_time_unit
from identification.results import Result, plain

# The outer loop's small-gain peak is never below the inner loop's, so that must leave it room.
_INNER_SMALL_GAIN = 0.8
# Of the inner and the outer measurement's noise on the valve. Their squares add up to 1.
_NOISE_SHARES = 0.6, 0.8


@dataclass(frozen=True)
class CascadeDesign(Result):
    """Designs for the same plant, with their proofs and trials.

    Attributes
    ----------
    pid, imc
        The two PIDs, and the IMC/H2 cascade. Each has a `controller` and two loops' proofs.
    single_loop
        The optimal PID on the outer measurement alone; None if none meets the limit on Ms.
    today
        The current settings, if they were given.
    optima
        How the PIDs were decided, for "inner", "outer" and "single_loop".
    filters
        "alpha", "lambda_f" and "lambda_cs" of the IMC/H2 design, and "ppi" of a predictive PI.
    trials
        By design ("single_loop", "today", "pid", "imc") and upset. An unstable design has none.
    cascade_benefit
        The single loop's IAE over the PID cascade's, after a load at the valve.
    feedforward
        For the PID cascade.
    """

    imc: CascadeVerdict
    pid: CascadeVerdict
    single_loop: LoopVerdict | None
    today: CascadeVerdict | None
    parallel: bool
    optima: Mapping[str, Optimum]
    filters: Mapping[str, FilterChoice]
    trials: Mapping[str, Mapping[str, Trial]]
    cascade_benefit: float | None
    feedforward: tuple[Feedforward, ...]
    terms: tuple[Terms, Terms] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return in_brief(self, repr(self.controller))

    @property
    def controller(self) -> Cascade:
        """That of `pid`, which is the design's own."""
        return self.pid.controller

    @property
    def passes(self) -> bool:
        """Whether both cascade designs pass. The others are only there to compare with."""
        return self.imc.passes and self.pid.passes

    @property
    def reason(self) -> str:
        """The verdict in words: that on `pid`, unless only `imc` fails."""
        name = "imc" if self.pid.passes and not self.imc.passes else "pid"
        return f"{DESIGN_NAMES[name]}. {getattr(self, name).reason}"

    @property
    def models(self) -> tuple[Model, Model]:
        """The inner and the outer one."""
        return self.pid.inner.model, self.pid.outer.model

    @property
    def grade(self) -> Grade | None:
        """Of both models together."""
        grades = [model.grade for model in self.models if model.grade is not None]
        return Grade(tuple(c for grade in grades for c in grade.checks)) if grades else None

    def to_dict(self) -> dict[str, Any]:
        content = super().to_dict()
        imc: dict[str, Any] = content.pop("imc")
        for name, model in zip(("inner", "outer"), self.models, strict=True):
            imc[name] |= {"kind": model.kind, "fit": plain(model.fit)}
        return imc | content | {"passes": self.passes, "grade": plain(self.grade)}


@checks_types()
def tune_cascade(
    inner: ModelLike,
    outer: ModelLike,
    *,
    parallel: bool = False,
    ms: float = DEFAULT_MS,
    inner_controller: str = "pid",
    outer_controller: str = "pid",
    alpha: float | None = None,
    lambda_f: float | None = None,
    lambda_cs: float | None = None,
    scan: float = 0.0,
    outer_scan: float | None = None,
    terms: tuple[Terms, Terms] = (OWN_TERMS, OWN_TERMS),
    max_valve_noise: float | None = None,
    current: Cascade | None = None,
    inner_disturbances: Sequence[ModelLike] = (),
    outer_disturbances: Sequence[ModelLike] = (),
    uncertainty: float | None = None,
    valve_range: Interval | None = None,
    accept_unusable: bool = False,
) -> CascadeDesign:
    """Design, prove and try a cascade, both as two PIDs and by IMC/H2.

    Each PID has the least load IAE within `ms`, the outer one on the inner loop as it is really
    closed. Times are in the models' unit.

    Parameters
    ----------
    inner, outer
        From the valve to the inner measurement, and from that to the outer one. If `parallel`,
        the outer model runs from the valve too.
    ms
        The most that the peak of |S| may be, in each loop.
    inner_controller, outer_controller
        "pid" or "pi"; the inner one may also be "ppi", a predictive PI.
    alpha, lambda_f, lambda_cs
        The IMC/H2 design's filters for the inner setpoint, inner loads and the outer loop. Those
        that are given are kept and judged. The others start from the rules of Fan, Ren and Chen
        (2019). If only `alpha` is given it serves as `lambda_f` too.
    scan, outer_scan
        Of the inner and the outer controller; one `scan` serves both. An outer measurement that
        is sampled slowly is an outer controller that executes only at each new sample.
    terms
        The real controllers' forms, filters and weights: the inner one's, then the outer one's.
    max_valve_noise
        The standard deviation that the logged noise on both measurements may give the valve.
    current
        Today's `Cascade`, to compare with.
    inner_disturbances, outer_disturbances
        Models from measured disturbances to each measurement. In series, the outer ones leave out
        what arrives through the inner measurement.
    uncertainty
        Percent on each model's gain, lag and dead time. By default the fits' own; see `ModelSet`.
    valve_range
        The positions (low, high) between which a curved valve will work; by default, those tested.
    accept_unusable
        Go on with a model that its test graded unusable, which is otherwise refused.
    """
    check_choice("inner controller", inner_controller, ("pid", "pi", "ppi"))
    check_choice("outer controller", outer_controller, ("pid", "pi"))
    inner, outer = _named(Model.of(inner), Model.of(outer), parallel)
    whole = Path.through(
        [inner, outer],
        uncertainty,
        accept_unusable,
        valve_range,
        scan=scan if outer_scan is None else outer_scan,
        terms=terms[1],
        max_valve_noise=max_valve_noise,
    )
    whole = replace(whole, seen=replace(whole.seen, parallel=parallel))
    first = replace(whole.part(0), scan=scan, terms=terms[0], noise_share=_NOISE_SHARES[0])

    optima: dict[str, Optimum] = {}
    filters: dict[str, FilterChoice] = {}
    closed: LinearController
    with _naming("inner"):
        if inner_controller == "ppi":
            closed, filters["ppi"] = design_compensator(first, "ppi", ms, None)
        else:
            optima["inner"] = optimal_pid(first, ms, inner_controller == "pid", _INNER_SMALL_GAIN)
            closed = terms[0].nearest(optima["inner"].pid)
    with _naming("outer"):
        guard = optima["inner"].assumed_dead_time if "inner" in optima else 0.0
        around = replace(whole.around(closed), noise_share=_NOISE_SHARES[1], inner_guard=guard)
        optima["outer"] = optimal_pid(around, ms, outer_controller == "pid")
    optima["outer"] = with_setpoint_weight(around, optima["outer"])
    pids = Cascade(closed, optima["outer"].pid)
    by_imc, imc_filters = imc_cascade(first, whole, ms, alpha, lambda_f, lambda_cs)

    def proven(controller: Cascade) -> CascadeVerdict:
        return judge_cascade(whole.models, whole.seen.sets, controller, parallel)

    pid, imc, today = proven(pids), proven(by_imc), proven(current) if current else None
    single_loop = _single_loop(whole, ms, outer_controller == "pid", optima)
    trials = _trials(single_loop, {"today": today, "pid": pid, "imc": imc})
    benefit = None
    if "pid" in trials and "single_loop" in trials:
        alone, cascaded = (trials[name]["valve_load"] for name in ("single_loop", "pid"))
        benefit = alone.performance.iae / cascaded.performance.iae
    feedforward, unaided = design_feedforward(
        [pid.inner, pid.outer], [inner_disturbances, outer_disturbances], accept_unusable
    )
    warnings = [
        *(
            w
            for m, s in zip(whole.models, whole.seen.sets, strict=True)
            for w in model_warnings(m, s)
        ),
        *cascade_warnings(pid, imc, optima, benefit, trials),
        *unaided,
    ]
    return CascadeDesign(
        imc=imc,
        pid=pid,
        single_loop=single_loop,
        today=today,
        parallel=parallel,
        optima=optima,
        filters=imc_filters | filters,
        trials=trials,
        cascade_benefit=benefit,
        feedforward=feedforward,
        terms=terms,
        warnings=tuple(dict.fromkeys(warnings)),
    )


@contextmanager
def _naming(role: str) -> Iterator[None]:
    """Say which loop a refusal is about."""
    try:
        yield
    except DesignError as refusal:
        raise DesignError(f"The {role} loop: {refusal.cause}", refusal.remedy) from None


def _named(inner: Model, outer: Model, parallel: bool) -> tuple[Model, Model]:
    """Give typed models names that tell the two measurements apart, and the shared time unit."""
    time_unit = shared_time_unit(inner.process, outer.process)

    def renamed(model: Model, source: str, target: str) -> Model:
        if model.kind == "given" and (model.process.input, model.process.output) == ("u", "y"):
            model = relabelled(model, input=source, output=target)
        return relabelled(model, time_unit=time_unit)

    inner = renamed(inner, "valve", "inner")
    first = inner.process
    outer = renamed(outer, first.input if parallel else first.output, "outer")
    if parallel and (first.integrators or not (first.is_stable or outer.process.is_stable)):
        raise DesignError(
            "In parallel, an inner process that integrates, or two processes that both run away, "
            "cannot be held by one valve unless one measurement follows from the other.",
            "Give the outer model from the inner measurement, and leave out --parallel.",
        )
    check_arrangement(first, outer.process, parallel)
    return inner, outer


def _single_loop(
    whole: Path, ms: float, derivative: bool, optima: dict[str, Optimum]
) -> LoopVerdict | None:
    path = (
        whole.part(1) if whole.seen.parallel else replace(whole, seen=SeenProcess(whole.seen.sets))
    )
    try:
        optima["single_loop"] = with_setpoint_weight(path, optimal_pid(path, ms, derivative))
    except OutOfReach:
        return None
    return judge(path.models[-1], path.seen, optima["single_loop"].pid)


def _trials(
    single_loop: LoopVerdict | None, cascades: Mapping[str, CascadeVerdict | None]
) -> dict[str, dict[str, Trial]]:
    proofs = {name: proof for name, proof in cascades.items() if proof is not None}
    subject = proofs["pid"].outer.subject
    plant = LinearPlant.cascade(*(s.nominal for s in subject.sets), parallel=subject.parallel)
    trials = {}
    if single_loop is not None:
        trials["single_loop"] = run_trials(plant, single_loop.controller, [single_loop])
    for name, proof in proofs.items():
        trials[name] = run_trials(plant, proof.controller, [proof.inner, proof.outer])
    return {name: by_upset for name, by_upset in trials.items() if by_upset}
