"""The versioned JSON design file. docs/design-files.md describes its keys."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.imc import IMC, DeadTimeCompensator
from ctrldesign.controllers.multiloop import MultiLoop
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.predictive_pi import PredictivePI
from ctrldesign.controllers.smith import SmithPredictor
from ctrldesign.predictive.dmc import DMC
from ctrldesign.tuning.feedforward import LeadLag
from ctrldesign.validation.candidate import Candidate, MeasuredUpset
from identification.errors import DesignError
from identification.json_file import JsonFormat, finite, flag, optional, text
from identification.models.model import Model, model_content
from identification.models.model_file import model_fields, model_from_version_1, read_process
from identification.results import plain

# A design's structure, models, candidates and warnings.
Parts: TypeAlias = tuple[str, tuple[Model, ...], Mapping[str, Candidate], tuple[str, ...]]

DESIGN_FILE = JsonFormat(
    "design",
    "Make a design file with --save DESIGN.json on tune, check, cascade, pair or dmc.",
    DesignError,
    [lambda old: old | {"models": list(map(model_from_version_1, old["models"]))}],
)
MODEL_COUNTS = {"single": 1, "series": 2, "parallel": 2, "multiloop": 1, "dmc": 1}
_EDITED = "Its settings or models were edited after the proof, which no longer applies."
CONTROLLER_TYPES: dict[str, Any] = {
    "pid": PID,
    "predictive_pi": PredictivePI,
    "imc": IMC,
    "dead_time_compensator": DeadTimeCompensator,
    "smith": SmithPredictor,
    "cascade": Cascade,
    "multiloop": MultiLoop,
    "dmc": DMC,
}
_BLOCKS = ("model", "feedback", "setpoint", "primary", "filter", "predictor")


def design_content(parts: Parts) -> dict[str, Any]:
    """A design as it is saved."""
    structure, whole_models, candidates, warnings = parts
    models = [model_content(model) for model in whole_models]
    entries = []
    for name, candidate in candidates.items():
        feedback = _controller_content(candidate.feedback)
        proof = {"passes": candidate.passes, "reason": candidate.reason}
        proof["sha256"] = _digest(structure, models, feedback, candidate.passes)
        feedforward = plain(candidate.feedforward)
        entries.append(
            {"name": name, "feedback": feedback, "feedforward": feedforward, "proof": proof}
        )
    return {
        "structure": structure,
        "controllers": entries,
        "models": models,
        "warnings": list(warnings),
    }


def _digest(structure: str, models: Any, feedback: Any, passes: bool | None) -> str:
    """Of what a proof rests on, however an editor spells the numbers or orders the keys.

    Plants and a valve count only where there are any, so that digests of version 1 still hold.
    """
    dynamics = [
        [channel[key] for key in ("numerator", "denominator", "delay", "step_response")]
        + [channel[key] for key in ("plants", "valve") if channel[key]]
        for model in models
        for channel in model["channels"]
    ]
    proven = json.loads(json.dumps([structure, dynamics, feedback, passes]), parse_int=float)
    return hashlib.sha256(json.dumps(proven, sort_keys=True).encode()).hexdigest()


def _controller_content(controller: Any) -> dict[str, Any]:
    kind = next(
        (name for name, known in CONTROLLER_TYPES.items() if type(controller) is known), None
    )
    if kind is None:
        raise DesignError(
            f"A design file cannot hold a {type(controller).__name__}.",
            "Keep the Python that builds it, and give the design to `validate` as it is.",
        )
    if isinstance(controller, DMC):
        return {"type": kind, "settings": controller.settings.to_dict()}
    if isinstance(controller, MultiLoop):
        loops = zip(controller.inputs, controller.outputs, controller.pids, strict=True)
        listed = [{"input": u, "output": y, "pid": _controller_content(pid)} for u, y, pid in loops]
        return {"type": kind, "loops": listed}
    write: Callable[[Any], Any] = _controller_content if kind == "cascade" else plain
    return {"type": kind} | {name: write(getattr(controller, name)) for name in _fields(controller)}


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


def design_parts(content: Mapping[str, Any]) -> Parts:
    """A design from what was saved."""
    structure = text(content["structure"])
    models = tuple(Model(**model_fields(each)) for each in content["models"])
    if len(models) != MODEL_COUNTS.get(structure):
        raise ValueError(f"{len(models)} models do not make the structure {structure!r}")
    candidates = {}
    for entry in content["controllers"]:
        feedback, proof = _controller(entry["feedback"], models[0]), entry["proof"]
        passes, reason = optional(flag, proof["passes"]), text(proof["reason"])
        if proof["sha256"] != _digest(structure, content["models"], entry["feedback"], passes):
            passes, reason = None, _EDITED
        candidate = Candidate(feedback, passes, reason, tuple(map(_upset, entry["feedforward"])))
        _check_fits(candidate, structure, models)
        candidates[text(entry["name"])] = candidate
    if not 0 < len(candidates) == len(content["controllers"]):
        raise ValueError("it has no controller, or one name twice")
    return structure, models, candidates, tuple(map(text, content["warnings"]))


def _controller(content: Mapping[str, Any], model: Model) -> Any:
    kind = CONTROLLER_TYPES.get(text(content["type"]))
    if kind is None:
        raise ValueError(f"{content['type']!r} is not a type of controller")
    if kind is DMC:
        return DMC(model, dict(content["settings"]))
    if kind is MultiLoop:
        loops = content["loops"]
        inputs, outputs = ([text(loop[key]) for loop in loops] for key in ("input", "output"))
        return MultiLoop([_controller(loop["pid"], model) for loop in loops], inputs, outputs)

    def setting(name: str) -> Any:
        value = content[name]
        if kind is Cascade:
            return _controller(value, model)
        if name in _BLOCKS:
            may_lack = name == ("model" if kind is SmithPredictor else "setpoint")
            return optional(read_process, value) if may_lack else read_process(value)
        return math.inf if name == "ti" and value is None else finite(value)

    # A misspelt key would otherwise leave the old setting in force.
    if unknown := content.keys() - {"type", *_fields(kind)}:
        raise ValueError(f"a {content['type']} has no setting {min(unknown)!r}")
    return kind(**{name: setting(name) for name in _fields(kind)})


def _upset(content: Mapping[str, Any]) -> MeasuredUpset:
    blocks = tuple(
        LeadLag(text(block["loop"]), *(finite(block[name]) for name in _fields(LeadLag)[1:]))
        for block in content["blocks"]
    )
    return MeasuredUpset(text(content["disturbance"]), text(content["unit"]), blocks)


def _check_fits(candidate: Candidate, structure: str, models: tuple[Model, ...]) -> None:
    feedback: Any = candidate.feedback
    loops: tuple[str, ...] = ()
    if isinstance(feedback, MultiLoop):
        named = {*feedback.inputs} <= {*models[0].inputs} and {*feedback.outputs} <= {
            *models[0].outputs
        }
        fits = structure == "multiloop" and named and all(type(p) is PID for p in feedback.pids)
    elif isinstance(feedback, DMC) or structure in ("multiloop", "dmc"):
        fits = structure == "dmc" and isinstance(feedback, DMC)
    else:
        loops = ("inner", "outer") if isinstance(feedback, Cascade) else ("single",)
        single = all(len(model.channels) == 1 for model in models)
        fits = single and len(feedback.law().measured) <= len(models)
    if not fits:
        raise ValueError(f"a controller does not fit its models or the structure {structure!r}")
    for upset in candidate.feedforward:
        if not upset.blocks or any(block.loop not in loops for block in upset.blocks):
            raise ValueError("a feedforward is not on one of the controller's loops")
    _ = candidate.controller  # building it checks the feedforward blocks
