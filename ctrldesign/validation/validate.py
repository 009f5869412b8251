"""The trial of a design on a nonlinear plant."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.controllers.arguments import as_names, check_choice, check_names, check_seed
from ctrldesign.simulation.instruments import Sensor, Valve
from ctrldesign.simulation.nonlinear.model import NonlinearModel
from ctrldesign.simulation.plants.loading import load_plant
from ctrldesign.validation.clock import clock_for
from ctrldesign.validation.design import Design, tags_of
from ctrldesign.validation.outcome import PlantTrial, Tolerances, Validation
from ctrldesign.validation.own_plant import OWN_PLANT, own_plant
from ctrldesign.validation.plan import StepSizes, make_plan
from ctrldesign.validation.plant_setup import Setup
from ctrldesign.validation.points import design_point
from ctrldesign.validation.progress import Progress, silent
from ctrldesign.validation.rig import MOST_SAMPLES, Rig
from ctrldesign.validation.sizes import Sizes
from ctrldesign.validation.trial import run_trial
from ctrldesign.validation.wiring import wire
from ctrldesign.validation.wording import doubts, trial_name, verdict_reason
from ctrldesign.validation.yardstick import Yardstick
from identification.errors import DesignError
from identification.files import PathLike

_NOTHING: Mapping[str, Any] = MappingProxyType({})


@checks_types()
def validate(
    design: Any,
    plant: NonlinearModel | PathLike = OWN_PLANT,
    *,
    controller: str | None = None,
    compare: Sequence[str] = (),
    tags: Mapping[str, str] = _NOTHING,
    time_unit: str | None = None,
    values: Mapping[str, Any] = _NOTHING,
    points: Sequence[Mapping[str, Any]] | None = None,
    steps: StepSizes = _NOTHING,
    upsets: StepSizes | None = None,
    sensors: Mapping[str, Sensor] = _NOTHING,
    valves: Mapping[str, Valve] = _NOTHING,
    tolerances: Tolerances | Mapping[str, float] = _NOTHING,
    duration: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
) -> Validation:
    """Run a design through setpoint steps, upsets and operating points, against its promise.

    Names, values and times are the plant's.

    Parameters
    ----------
    design
        A `Design`, its file, or anything that `Design.of` takes.
    plant
        A model, or a name for `load_plant`. By default it is "model": the design's own, with the
        dead band, slip and curve of its valve.
    controller, compare
        Which of the design's controllers is judged, and others to show beside it.
    tags
        The plant's variable for a tag, with any conversion: {"TI-101": "T*1.8-459.67"}.
    time_unit
        The design's, if it states none.
    values
        Parameters, disturbances, inputs or outputs for the design's own operating point.
    points
        Other operating points, each as changes to that one. By default there is one on each side.
    steps, upsets
        Sizes by output, and by disturbance or input. A number goes both ways, and a list is taken
        as it is. `upsets` replace all the default ones.
    sensors, valves
        Instruments, in place of the plant's own.
    tolerances
        Any of "band", "overshoot" and "ratio".
    duration
        The least length of a trial. Each runs for as long as its verdict takes.
    seed
        Of the sensors' noise.
    progress
        A function that is told each stage, and the share of the work that is done.
    """
    whole = Design.load(design) if isinstance(design, str | os.PathLike) else Design.of(design)
    if plant == OWN_PLANT:
        plant, valves = own_plant(whole, valves)
    plant = plant if isinstance(plant, NonlinearModel) else load_plant(str(plant))
    check_seed(seed)
    if plant.batch:
        raise DesignError(
            f"{plant.name} is a batch process: it has no steady state for a design to hold.",
            "Follow a recipe on it with `simulate`, or choose a continuous plant.",
        )
    if not isinstance(tolerances, Tolerances):
        for name in tolerances:
            check_choice("tolerance", name, vars(Tolerances()))
        tolerances = Tolerances(**tolerances)
    judged = whole.pick(controller) if controller else whole
    names = dict.fromkeys(as_names(compare))
    others = [judged.pick(name) for name in names if name != judged.name]

    def setup_of(each: Design) -> Setup:
        # Only one of a design's controllers has the feedforward, and so reads its tags.
        unread = {tag for other in whole.candidates for tag in tags_of(whole.pick(other))[-1]}
        unread -= {*tags_of(each)[-1]}
        own = {tag: name for tag, name in tags.items() if tag not in unread}
        return Setup(each, plant, wire(each, plant, own, time_unit), sensors, valves)

    setup = setup_of(judged)
    check_names(sensors, setup.wiring.measured, "measurement of this design")
    check_names(valves, setup.wiring.inputs, "input of this design")
    progress("Finding the operating points and the sizes of the steps", 0.0)
    base, warnings = design_point(setup, values)
    rigs = [Rig(s, base, clock_for(s), seed) for s in (setup, *map(setup_of, others))]
    _check_lengths(rigs[0], duration)
    sizes = Sizes(rigs[0])
    plan = make_plan(sizes, values, points, steps, upsets)

    results: list[list[PlantTrial]] = [[] for _ in rigs]
    for rig, trials in zip(rigs, results, strict=True):
        for index, change in plan.trials:
            done = sum(map(len, results)) / (len(rigs) * len(plan.trials))
            progress(f"{trial_name(setup, change)} at {plan.points[index].name}", done)
            yard = Yardstick(rig, sizes, plan.states[index], change, tolerances)
            is_first = not trials or trials[-1].point != index
            least = max(duration, rig.lasting_duration(yard.point) if is_first else 0.0)
            trials.append(run_trial(yard, index, least))
    result = Validation(
        passes=all(trial.passes for trial in results[0]),
        reason=verdict_reason(setup, plan.points, results[0]),
        plant=plant.name,
        controller=judged.name,
        proof_passes=judged.passes,
        tags=tuple(setup.wiring.links.values()),
        sample_time=rigs[0].clock.sample_time,
        tolerances=tolerances,
        points=plan.points,
        trials=tuple(results[0]),
        not_tried=plan.not_tried,
        compared={each.name: tuple(t) for each, t in zip(others, results[1:], strict=True)},
        warnings=(*setup.wiring.warnings, *warnings, *plan.warnings),
        setup=setup,
    )
    _check_it_acted(result, sizes)
    return replace(result, warnings=(*doubts(result), *result.warnings))


def _check_lengths(rig: Rig, duration: float) -> None:
    longest = MOST_SAMPLES * rig.clock.sample_time
    if not 0 <= duration <= 10 * longest:
        raise DesignError(f"The duration is {duration:g}.", f"Give one from 0 to {10 * longest:g}.")
    if rig.clock.shortest > longest:
        raise DesignError(
            f"The design needs a sample every {rig.clock.sample_time:.3g}, and the dead times a "
            f"run of {rig.clock.shortest:.3g}. That is too many samples.",
            "Check that the design and the plant count time in the same unit.",
        )


def _check_it_acted(result: Validation, sizes: Sizes) -> None:
    """A controller that never had to move has not passed anything."""
    typical = np.array(list(sizes.moves.values()))
    moves = (
        np.abs(trial.trajectory.requested - trial.trajectory.initial_inputs).max(axis=0) / typical
        for trial in result.trials
        if trial.kind != "noise"
    )
    if result.passes and max((float(each.max()) for each in moves), default=-math.inf) < 1e-3:
        raise DesignError(
            " ".join(
                [
                    "No trial made the controller move, so there is no verdict.",
                    *result.not_tried[:2],
                ]
            ),
            "Give a --step or an --upset that takes an output past its setpoint or its limits.",
        )
