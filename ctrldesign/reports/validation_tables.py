"""A validation's verdict and figures as text, for the page and the terminal."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.multiloop import MultiLoop
from ctrldesign.controllers.pid import PID
from ctrldesign.predictive.dmc import DMC
from ctrldesign.reports.page import Banner, Table
from ctrldesign.reports.wording import outcome
from ctrldesign.validation.outcome import PlantTrial, Response, Validation
from ctrldesign.validation.wording import trial_name
from identification.logs.names import listed
from identification.models.grade import DOUBTFUL, UNUSABLE
from identification.models.process import Process
from identification.results import number

_CONTROLLERS = {"pid": "PID cascade", "imc": "IMC/H2 cascade", "single_loop": "single loop"}
_LIMITS = {"low": "at its low limit", "high": "at its high limit", "rate": "at its rate limit"}


def controller_name(name: str) -> str:
    return _CONTROLLERS.get(name, "current settings" if name == "today" else f"{name} design")


def title(result: Validation) -> str:
    wiring = result.setup.wiring
    through = [n for n in wiring.measured if n not in wiring.outputs + wiring.disturbances]
    matrix = {"dmc": "DMC", "multiloop": "paired loops"}.get(result.setup.design.structure)
    return (
        f"Trial of the {matrix or controller_name(result.controller)} on {result.plant}: "
        f"{listed(wiring.outputs)}{''.join(f' through {name},' for name in through)} by "
        f"{listed(wiring.inputs)}"
    )


def banner(result: Validation) -> Banner:
    details = [result.reason]
    if not result.passes:
        failed = {trial.point for trial in result.trials if not trial.passes}
        sound = [p.name for i, p in enumerate(result.points) if i not in failed and at(result, i)]
        return Banner("bad", "Fails", details + [f"It passes at {listed(sound)}."] * bool(sound))
    if not result.proof_passes:
        return Banner("caution", "Passes on this plant, but is not proven robust", details)
    for level in (UNUSABLE, DOUBTFUL):
        if any(model.grade and model.grade.level == level for model in result.setup.design.models):
            return Banner("caution", f"Passes on this plant, but its model is {level}", details)
    return Banner("caution" if result.not_tried or result.warnings else "good", "Passes", details)


def at(result: Validation, point: int) -> list[PlantTrial]:
    return [trial for trial in result.trials if trial.point == point]


def summary_tables(result: Validation) -> list[Table]:
    """Each operating point in a line, and then each failure."""
    rows = []
    for index, point in enumerate(result.points):
        trials = at(result, index)
        ratios = [
            trial.plant[name].iae / promised.iae
            for trial in trials
            for name, promised in trial.promised.items()
            if trial.kind == "setpoint" and name == trial.signal and promised.iae
            if trial.criteria[0].passes
        ]
        limits: dict[str, dict[str, None]] = {}
        for hit in (hit for trial in trials for hit in trial.limits_hit):
            limits.setdefault(hit.signal, {})[hit.limit] = None
        rows.append(
            [
                _capital(point.name),
                f"{sum(trial.passes for trial in trials)} of {len(trials)}",
                " to ".join(dict.fromkeys(f"{end(ratios):.2f}" for end in (min, max) if ratios)),
                "; ".join(f"{name}: {', '.join(met)}" for name, met in limits.items()) or "none",
            ]
        )
    headers = ["Operating point", "Trials passed", "Setpoint IAE / promised", "Limits hit"]
    failures = [
        [trial_name(result.setup, t), result.points[t.point].name, " ".join([t.reason, *t.notes])]
        for t in result.trials
        if not t.passes
    ]
    summary = Table(headers, rows).without_empty_columns()
    return [summary, *[Table(["Fails", "At", "Why"], failures)] * bool(failures)]


def controller_table(result: Validation) -> Table:
    """The settings that were tried, so that the report can be matched to the change."""
    candidate = result.setup.design.candidate
    feedback = candidate.feedback
    parts: dict[str, Any] = {"Feedback": feedback}
    if isinstance(feedback, Cascade):
        parts = {"Inner loop": feedback.inner, "Outer loop": feedback.outer}
    elif isinstance(feedback, MultiLoop):
        loops = zip(feedback.outputs, feedback.inputs, feedback.pids, strict=True)
        parts = {f"{output} by {source}": pid for output, source, pid in loops}
    elif isinstance(feedback, DMC):
        own = feedback.settings
        parts = {"DMC": own, **own.outputs, **own.inputs}
    rows = [[name, _settings(part)] for name, part in parts.items()]
    rows += [
        [f"Feedforward from {upset.disturbance}", _settings(block)]
        for upset in candidate.feedforward
        for block in upset.blocks
    ]
    caption = (
        "As the design file holds them, in the units of the design's model; a PID is in ideal "
        "form. Enter settings from the design's own report, and not from here."
    )
    return Table(["Controller", "Settings"], rows, caption)


def _settings(part: Any) -> str:
    """The numbers and transfer functions among a dataclass's fields, but for those that are off."""
    if not is_dataclass(part):
        return repr(part)
    values = {each.name: getattr(part, each.name) for each in fields(part) if each.repr}
    if isinstance(part, PID) and not part.td:
        del values["td"], values["tf"], values["derivative_weight"]
    return ", ".join(
        f"{name} {value if isinstance(value, Process) else number(value, digits=4)}"
        for name, value in values.items()
        if isinstance(value, Process | float | int) and not isinstance(value, bool)
        if value != math.inf and (value or name != "scan")
    )


def comparison_tables(result: Validation) -> list[Table]:
    if not result.compared:
        return []
    (output,), rows = result.setup.wiring.outputs, []
    for own, *others in zip(result.trials, *result.compared.values(), strict=True):
        if own.kind == "noise":
            continue
        iae = own.plant[output].iae
        cells = [number(iae) + _if_failed(own)]
        for other in others:
            theirs = other.plant[output].iae
            share = f" ({number(theirs / iae, digits=2)} times)" if iae else ""
            cells.append(number(theirs) + share + _if_failed(other))
        rows.append([trial_name(result.setup, own), result.points[own.point].name, *cells])
    names = [_capital(controller_name(name)) for name in (result.controller, *result.compared)]
    caption = f"The IAE of {output} on the plant. Each controller is judged by its own promise."
    return [Table(["Trial", "At", *names], rows, caption)]


def metrics_table(result: Validation, point: int) -> Table:
    setup, rows = result.setup, []
    time_unit = setup.plant.time_unit
    for trial in at(result, point):
        for place, (name, found) in enumerate(trial.plant.items()):
            pair = [each for each in (trial.promised.get(name), found) if each]
            cells = zip(*(_cells(each, setup.unit(name), time_unit) for each in pair), strict=True)
            joined = [" \N{RIGHTWARDS ARROW} ".join(both) for both in cells]
            if trial.kind == "noise":
                joined[0] = joined[2] = ""
            heading = ["", ""] if place else [trial_name(setup, trial), outcome(trial.passes)]
            rows.append([*heading, name, *joined])
    return Table(
        ["Trial", "Result", "Output", "IAE", "Overshoot, or peak error", "Settling time"],
        rows,
        "What was promised \N{RIGHTWARDS ARROW} what the plant did. Settling is to the band.",
    )


def limits_table(result: Validation) -> Table | None:
    unit = result.setup.plant.time_unit
    rows = [
        [
            trial_name(result.setup, trial),
            result.points[trial.point].name,
            f"{hit.signal} {_LIMITS.get(hit.limit, hit.limit)}",
            number(hit.first, unit),
            number(hit.duration, unit),
        ]
        for trial in result.trials
        for hit in trial.limits_hit
    ]
    caption = "Meeting a limit fails nothing in itself. What it does to the response may."
    return Table(["Trial", "At", "Limit", "First", "In all"], rows, caption) if rows else None


def criteria_table(result: Validation) -> Table:
    band, overshoot, ratio = (f"{value:g}" for value in vars(result.tolerances).values())
    rules = {
        "completes": "The simulation reaches its end.",
        "growth": "No output or valve moves further and further as the run goes on.",
        "rest": "In the last quarter of the run, each output and valve stays within its band.",
        "offset": "Each output ends within its band of its aim, beyond any promised offset.",
        "overshoot": f"It is at most {overshoot} % of the step above the promised overshoot.",
        "peak": f"In other trials, the peak error is at most {ratio} times the promised one.",
        "feedforward": "The IAE is no more than feedback alone was to give.",
        "iae": f"The integrated absolute error is at most {ratio} times the promised one.",
        "swings": f"A valve's travel over its span is at most {ratio} times the promised"
        ", which counts as 2 or more.",
        "noise": f"The RMS error from noise is within the band, or {ratio} times the promised one.",
    }
    rows = []
    for name, rule in rules.items():
        judged = [[c for c in trial.criteria if c.name == name] for trial in result.trials]
        if count := sum(map(bool, judged)):
            failed = sum(not all(c.passes for c in each) for each in judged)
            rows.append([name, rule, f"{failed} of {count}"])
    caption = (
        f"The band is {band} % of the step, or of the promised peak error. Errors that are tiny "
        "beside a usual step are forgiven. A run that has not come to rest is made up to nine "
        "times as long."
    )
    return Table(["Criterion", "A trial passes if", "Trials failed"], rows, caption)


def wiring_table(result: Validation) -> Table:
    setup, rows = result.setup, []
    for link in result.tags:
        name = link.variable
        formula = name if link.factor == 1 else f"{link.factor:g} {name}"
        instrument = setup.valves.get(name) or setup.sensors.get(name)
        settings = vars(instrument) if instrument else {}
        fitted = [
            f"{key} {value:g}"
            for key, value in settings.items()
            if value is not None and math.isfinite(value) and (value or key in ("low", "high"))
        ]
        values = [number(point.values[name], setup.unit(name), 5) for point in result.points]
        formula += f" {'-' if link.offset < 0 else '+'} {abs(link.offset):g}" * bool(link.offset)
        rows.append([link.tag, formula, ", ".join(fitted) or "ideal", *values])
    names = [_capital(point.name) for point in result.points]
    return Table(["Design's tag", "On the plant", "Instrument", *names], rows)


def _cells(response: Response, unit: str, time_unit: str) -> Sequence[str]:
    overshoot, settling = response.overshoot, response.settling_time
    return (
        number(response.iae),
        number(response.peak_error, unit, 2) if overshoot is None else f"{overshoot:.0f} %",
        number(settling, time_unit) if settling < math.inf else "never",
    )


def _if_failed(trial: PlantTrial) -> str:
    return "" if trial.passes else ", fails"


def _capital(text: str) -> str:
    """A plant's own name keeps its case."""
    return text if "=" in text else text[0].upper() + text[1:]
