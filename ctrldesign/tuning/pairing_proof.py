"""What single loops must show besides the matrix verdict, and which model they may rest on."""

from collections.abc import Sequence
from dataclasses import replace

from ctrldesign.analysis.matrix_verdict import MatrixVerdict, judge_matrix
from ctrldesign.analysis.paired_loop import PairedLoop
from ctrldesign.analysis.paired_scans import as_run
from ctrldesign.analysis.trust import check_steady_gains, check_usable, part_of
from ctrldesign.controllers.arguments import as_names, match
from ctrldesign.controllers.multiloop import MultiLoop
from identification.logs.names import listed
from identification.models.grade import Grade
from identification.models.model import Model


def chosen_part(
    model: Model, inputs: Sequence[str] | None, outputs: Sequence[str] | None, accept_unusable: bool
) -> tuple[tuple[str, ...], tuple[str, ...], Grade | None, list[str]]:
    """The inputs and outputs to work with, their grade, and the model's warnings on them."""
    sources, targets = (
        _known(inputs, model.inputs, "input"),
        _known(outputs, model.outputs, "output"),
    )
    part = part_of(model, sources, targets)
    check_usable(part, accept_unusable)
    check_steady_gains(part, "the relative gain array", accept_unusable)
    return sources, targets, part.grade, list(part.warnings)


def _known(names: Sequence[str] | None, known: tuple[str, ...], role: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(match(name, known, role) for name in as_names(names) or known))


def prove(model: Model, controller: MultiLoop, uncertainty: float | None) -> MatrixVerdict:
    """The verdict, with what a loop in manual would do."""
    loop = PairedLoop.around(model, controller)
    verdict = judge_matrix(as_run(loop, model), model, uncertainty)
    in_manual = _in_manual(loop, model, verdict) if verdict.stable else []
    return replace(verdict, warnings=(*in_manual, *_wrong_signs(loop), *verdict.warnings))


def _wrong_signs(loop: PairedLoop) -> list[str]:
    loops = zip(loop.inputs, loop.outputs, loop.pids, loop.processes.gain.diagonal(), strict=True)
    return [
        f"kc and the gain from {source} to {target} have opposite signs, so on its own that "
        "loop's feedback is positive."
        for source, target, pid, gain in loops
        if pid.kc * gain < 0
    ]


def _in_manual(loop: PairedLoop, model: Model, verdict: MatrixVerdict) -> list[str]:
    def is_stable(closed: list[int]) -> bool:
        return as_run(loop.only(closed), model).stability.stable

    places, notes = range(len(loop.pids)), []
    # Without a lower gain margin, an input can fade to nothing and no pole crosses over.
    vital = [
        loop.outputs[k]
        for k in places
        if len(places) > 1
        and verdict.margins[loop.inputs[k]].gain_lower
        and not is_stable([other for other in places if other != k])
    ]
    if vital:
        notes.append(
            f"With the loop on {listed(vital, 'or')} in manual, or its valve at a limit, the "
            "others are not stable. Interlock them, so that they go to manual together."
        )
    if len(places) > 2 and (bad := [k for k in places if not is_stable([k])]):
        names = listed([loop.outputs[k] for k in bad], "or")
        notes.append(f"The loop on {names} is not stable alone, so do not close it first.")
    return notes
