"""Whether a model may be designed on, and the doubts that go with it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ctrldesign.analysis.uncertainty import ModelSet, plants_on_slope
from identification.errors import DesignError
from identification.models.channel import Channel, Interval
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, UNUSABLE, Grade
from identification.models.model import Model
from identification.models.process import Process
from identification.models.rational import ON_AXIS
from identification.results import number


def check_usable(model: Model, accept_unusable: bool) -> None:
    grade = model.grade
    if grade is not None and grade.level == UNUSABLE and not accept_unusable:
        path = f" {_path(model)}" if len(model.channels) == 1 else ""
        raise DesignError(
            " ".join([f"The model{path} is graded unusable.", *grade.reasons]),
            " ".join([*grade.next_tests, "To go on at your own risk, add --accept-unusable."]),
        )


def check_steady_gains(model: Model, user: str, accept_unusable: bool) -> None:
    """Refuse, for a `user` that cannot work from a slope, a gain that the test did not bound."""
    for channel in model.channels:
        process, fitted = channel.process, channel.interval95
        if fitted and channel.responds and np.isinf(fitted.gain).any() and not accept_unusable:
            raise DesignError(
                f"The steady gain from {process.input} to {process.output} is not known, and "
                f"{user} needs it.",
                f"If {process.output} integrates, as a level does, fit the log again with --model "
                f"integrating. Otherwise hold {process.input} for longer in the next test. One "
                "PID needs only the slope. To go on at your own risk, add --accept-unusable.",
            )


def for_one_loop(model: Model) -> Model:
    """A model that was graded unusable for an open steady gain alone is merely doubtful here."""
    if model.grade is None or model.channel.plants or not plants_on_slope(model.channel):
        return model
    old = [c for c in model.grade.checks if c.name == "precision" and c.level == UNUSABLE]
    finding = f"The steady gain {_path(model)} is not known, so the design rests on the slope."
    remedy = "Fit the log again with `identify`, for the slope's own uncertainty."
    checks = tuple(
        replace(c, level=DOUBTFUL, finding=finding, next_test=remedy) if c in old else c
        for c in model.grade.checks
    )

    def kept(warnings: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(w for w in warnings if w not in Grade(tuple(old)).warnings)

    channel = replace(model.channel, warnings=kept(model.channel.warnings))
    return replace(model, channels=(channel,), grade=Grade(checks), warnings=kept(model.warnings))


def check_arrangement(inner: Process, outer: Process, parallel: bool) -> None:
    """Refuse a cascade whose models' names say that it is of the other kind."""
    if not parallel and outer.input == inner.input != inner.output:
        raise DesignError(
            f"Both models run from {inner.input}, so they are not in series.",
            f"Add --parallel, or give the outer model from {inner.output}.",
        )
    if parallel and outer.input == inner.output != inner.input:
        raise DesignError(
            f"The outer model runs from {inner.output}, so the two are in series.",
            f"Leave out --parallel, or give the outer model from {inner.input}.",
        )


def settles_or_ramps(process: Process) -> bool:
    """Whether its step response ends at a steady value, or on a steady slope."""
    poles = process.poles[process.poles != 0]
    return process.integrators <= 1 and bool(np.all(poles.real < -ON_AXIS * np.abs(poles)))


def part_of(model: Model, inputs: Collection[str], outputs: Collection[str]) -> Model:
    """The channels between these signals, with their own grade and the warnings that bear on them.

    A poor grade comes first among those.
    """
    kept = [c for c in model.channels if c.process.input in inputs and c.process.output in outputs]
    unsaid = {w for c in model.channels for w in c.warnings} - {w for c in kept for w in c.warnings}
    grade, graded = model.grade, []
    if grade is not None:
        checks = (
            c for c in grade.checks if c.input in (None, *inputs) and c.output in (None, *outputs)
        )
        whole, grade = grade, Grade(tuple(checks))
        unsaid |= {*whole.warnings} - {*grade.warnings}
        graded = [f"The model is graded {grade.level}."] * (grade.level != FIT_TO_TUNE)
        graded += grade.warnings
    warnings = [*dict.fromkeys([*graded, *(w for w in model.warnings if w not in unsaid)])]
    for channel in kept:
        warnings += valve_warnings(channel, warnings)
    return replace(model, channels=tuple(kept), grade=grade, warnings=tuple(warnings))


def model_warnings(model: Model, model_set: ModelSet) -> list[str]:
    """A poor grade, the model's own warnings, and one if the set is narrower than its intervals."""
    found = list(dict.fromkeys([*model.warnings, *model.channel.warnings]))
    if model.grade is not None and model.grade.level != FIT_TO_TUNE:
        unsaid = [reason for reason in model.grade.reasons if reason not in " ".join(found)]
        graded = f"The model {_path(model)} is graded {model.grade.level}."
        found.insert(0, " ".join([graded, *unsaid]))
    found += valve_warnings(model.channel, found, model_set.valve_range)
    fitted, process = model.channel.interval95, model.process
    if fitted is not None and not (model_set.plants or model_set.valve_range):
        ranges = {
            "gain": (np.sort(np.multiply(model_set.gain_factor, process.gain)), fitted.gain),
            "lag": (np.multiply(model_set.lag_factor, model.channel.lag), fitted.lag),
            "dead time": (np.array(model_set.dead_time), fitted.dead_time),
        }
        narrow = [
            name
            for name, (used, ends) in ranges.items()
            if ends and max(used[0] - ends[0], ends[1] - used[1]) > 1e-9 * abs(used[1])
        ]
        if narrow:
            found.append(
                f"The uncertainty given is narrower than the test's own 95 % interval for the "
                f"{' and '.join(narrow)} {_path(model)}."
            )
    return found


def valve_warnings(
    channel: Channel, said: Collection[str], positions: Interval | None = None
) -> list[str]:
    """What no linear proof covers, unless one of the warnings already `said` names it."""
    valve, name, unit = channel.valve, channel.process.input, channel.process.input_unit
    found = {}
    if valve and valve.dead_band:
        found["dead band"] = (
            f"{name} has a dead band of {number(valve.dead_band, unit, 2)}, which the proof leaves "
            "out. The loop may hunt, and tuning will not cure this: have the valve serviced."
        )
    if valve and (flat := valve.flat_ends(unit)):
        low, high = valve.working_range
        if not (positions and low < positions[0] and positions[1] < high):
            found["flat"] = f"The curve of {name} is flat {flat}: no tuning gives control there."
    return [text for key, text in found.items() if not any(key in w and name in w for w in said)]


def _path(model: Model) -> str:
    return f"from {model.process.input} to {model.process.output}"
