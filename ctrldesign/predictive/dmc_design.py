"""A DMC from a model, with its proof, its steady state and a trial."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ctrldesign.analysis.judged import in_brief
from ctrldesign.analysis.matrix_verdict import MatrixVerdict, judge_matrix
from ctrldesign.analysis.trust import check_steady_gains, check_usable, part_of
from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.predictive.defaults import completed, pressed
from ctrldesign.predictive.dmc import DMC
from ctrldesign.predictive.dmc_loop import DmcLoop
from ctrldesign.predictive.dmc_trial import DmcTrial, readings_at, run_trial
from ctrldesign.predictive.dmc_warnings import dmc_warnings, gain_condition
from ctrldesign.predictive.move import Move
from ctrldesign.predictive.settings import DmcSettings
from ctrldesign.predictive.tags import first
from ctrldesign.predictive.targets import Targets
from identification.errors import DesignError
from identification.estimators.threads import one_thread
from identification.logs.names import counted, listed
from identification.models.model import Model, ModelLike
from identification.results import Result, number, plain

# Of an output's typical change.
_CROSSED = 0.01
# Of an input's move in the test.
_FAR = 3


@dataclass(frozen=True)
class DmcDesign(Result):
    """A controller and the evidence on it.

    Attributes
    ----------
    model
        The channels that the controller uses.
    verdict
        On the unconstrained loop, with the targets held.
    at_limits
        The same with each output's limit weight added to its weight; None without such limits.
    start, targets
        A steady state by tag, and where the steady-state layer goes from it.
    condition_number
        Of the scaled gain matrix.
    trial
        None if the loop is not stable.
    """

    controller: DMC = field(repr=False)
    model: Model = field(repr=False)
    verdict: MatrixVerdict
    at_limits: MatrixVerdict | None
    start: Mapping[str, float]
    targets: Targets | None
    condition_number: float
    trial: DmcTrial | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return in_brief(self, repr(self.controller))

    @property
    def passes(self) -> bool:
        """Proven free of the limits and while leaning on them, and able to hold the hard ones."""
        holds = self.targets is None or self.targets.feasible
        return self.verdict.passes and holds and (self.at_limits is None or self.at_limits.passes)

    @property
    def reason(self) -> str:
        """The verdict in words."""
        if self.targets is not None and not self.targets.feasible:
            missed = listed([str(each) for each in self.targets.given_up if each.hard])
            return f"The inputs cannot hold the hard limits: {missed}."
        if self.verdict.passes and self.at_limits and not self.at_limits.passes:
            return (
                "The loop is robust while its outputs are clear of their limits, but not while "
                f"they lean on them. {self.at_limits.reason} Lower limit_weight, or raise "
                "move_suppression."
            )
        return self.verdict.reason

    def to_dict(self) -> dict[str, Any]:
        controller = self.controller
        content = super().to_dict()
        return content.pop("verdict") | {  # type: ignore[no-any-return]
            "passes": self.passes,
            "reason": self.reason,
            "inputs": list(controller.inputs),
            "outputs": list(controller.outputs),
            "disturbances": list(controller.disturbances),
            "settings": controller.settings.to_dict(),
            "grade": plain(self.model.grade),
            **content,
        }


@one_thread()
@checks_types()
def design_dmc(
    model: ModelLike,
    settings: DmcSettings | Mapping[str, Any] | None = None,
    *,
    uncertainty: float | None = None,
    accept_unusable: bool = False,
) -> DmcDesign:
    """Build a DMC, prove it, and try it on the model.

    Parameters
    ----------
    model
        A `Model`, or text such as "[a, b; c, d]" with a row for each output.
    settings
        `DmcSettings`, or a dict in their shape. Whatever they leave out comes from the model.
    uncertainty
        Percent on the gain, lag and dead time at each input; 10 by default.
    accept_unusable
        Go on with a model that its test graded unusable, which is otherwise refused.
    """
    whole = Model.of(model)
    matched = DmcSettings.of(settings).matched_to(whole)
    model = part_of(whole, [*matched.inputs, *matched.disturbances], matched.outputs)
    check_usable(model, accept_unusable)
    check_steady_gains(model, "a DMC", accept_unusable)
    controller = DMC(whole, completed(whole, matched, uncertainty).settings)
    objective, complete = controller.objective, controller.settings
    verdict, at_limits = judge_matrix(DmcLoop(objective), whole, uncertainty), None
    if complete.constrained and any(tag.is_limited for tag in complete.outputs.values()):
        at_limits = judge_matrix(pressed(objective.steps, complete), whole, uncertainty)

    start, assumed = _start(whole, complete)
    opening = controller.move(*readings_at(controller, start))
    controller.reset()
    if opening.failure:
        raise DesignError(
            f"At the operating point, {opening.failure}.",
            "Check each tag's start against its valid range and its limits.",
        )
    trial = run_trial(controller, start, verdict) if verdict.stable else None
    warnings = [
        *dmc_warnings(model, objective),
        *assumed,
        *_far_moves(whole, opening, start, complete),
        *verdict.warnings,
        *(f"{each}." for each in (opening.targets.given_up if opening.targets else ())),
        *_trial_warnings(controller, trial),
        *(_crossings(controller, trial) if trial else ()),
    ]
    return DmcDesign(
        controller,
        model,
        verdict,
        at_limits,
        start,
        opening.targets,
        gain_condition(objective.steps),
        trial,
        tuple(dict.fromkeys(warnings)),
    )


def _start(model: Model, settings: DmcSettings) -> tuple[dict[str, float], list[str]]:
    """Each tag's `start`, or else the model's operating point, or else 0."""
    start = {name: model.operating_point.get(name, 0.0) for name in settings.disturbances}
    doubtful = []
    for name, tag in {**settings.inputs, **settings.outputs}.items():
        start[name] = float(first(tag.start, model.operating_point.get(name), 0.0))
        known = tag.start is not None or name in model.operating_point
        if not known and not tag.limits[0] <= 0 <= tag.limits[1]:
            doubtful.append(name)
    warning = (
        f"The model has no operating point, so it is taken as 0, outside the limits of "
        f"{listed(doubtful)}. Give each tag's start, or the targets and the trial will mislead."
    )
    return start, [warning] * bool(doubtful)


def _far_moves(
    model: Model, opening: Move, start: Mapping[str, float], settings: DmcSettings
) -> Iterator[str]:
    for name, tag in settings.inputs.items():
        known = tag.start is not None or name in model.operating_point
        if known and not tag.limits[0] <= start[name] <= tag.limits[1]:
            yield (
                f"{name} starts at {number(start[name])}, outside its limits, so the controller "
                f"moves it {'at its full rate' if tag.rate else 'in one jump'} when it is turned "
                "on. Check the limits and their units."
            )
        tested, centre = model.test_move.get(name), model.operating_point.get(name, start[name])
        if tested and opening.targets:
            target = opening.targets.inputs[name]
            if abs(target - centre) > _FAR * tested:
                yield (
                    f"The target of {name}, {number(target)}, is far from where the model was "
                    f"tested: at {number(centre)}, with moves of {number(tested)}. Narrow its "
                    "limits, or test again nearer to it."
                )


def _trial_warnings(controller: DMC, trial: DmcTrial | None) -> Iterator[str]:
    too_many = len(controller.tracked) > len(controller.inputs)
    if too_many:
        yield (
            f"There are {len(controller.tracked)} setpoints and only "
            f"{counted(len(controller.inputs), 'input')}, so some will keep an offset. Give the "
            "outputs priorities, or limits in place of setpoints."
        )
    if trial is None:
        return
    yield from trial.trajectory.warnings
    unmet = [
        f"the {upset.kind} step in {upset.tag}" if upset.tag else "the start"
        for upset in trial.upsets
        if upset.settling_time == math.inf and upset.status not in ("relaxed", "infeasible")
    ]
    if unmet and not too_many:
        yield f"In the trial, the outputs did not reach their targets after {listed(unmet)}."
    if any(move.failure for move in trial.trajectory.statuses):
        yield "In the trial, a solver failed and the inputs were held."


def _crossings(controller: DMC, trial: DmcTrial) -> Iterator[str]:
    """Hard limits that the controller's own moves break, before any load comes."""
    run, sizes = trial.trajectory, controller.objective.steps.output_sizes
    loaded = [upset.time for upset in trial.upsets if upset.kind not in ("start", "setpoint")]
    outputs = run.outputs[run.time < min(loaded, default=math.inf)]
    for index, (name, tag) in enumerate(controller.settings.outputs.items()):
        for key, sign in (("hard_min", -1), ("hard_max", 1)):
            if (limit := getattr(tag, key)) is not None:
                excess = sign * (outputs[:, index] - limit)
                if excess.max() > max(excess[0], 0.0) + _CROSSED * sizes[index]:
                    yield (
                        f"In the trial, the controller's own moves took {name} "
                        f"{number(excess.max())} beyond its {key} of {limit:g}: on the way to a "
                        f"steady state, output limits are soft. Set its {key[5:]} further inside, "
                        "raise its limit_weight, or lower the inputs' rates."
                    )
