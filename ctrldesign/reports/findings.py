"""What a result says, in words and tables: the part of a report that the terminal shows too."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ctrldesign.analysis.verdict import OSCILLATORY_MS, CascadeVerdict, LoopVerdict
from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.terms import Terms
from ctrldesign.reports.banners import failing_banner, passing_banner, scan_advice
from ctrldesign.reports.controller_tables import block_table, feedforward_table
from ctrldesign.reports.page import Banner, Table
from ctrldesign.reports.settings_tables import settings_of, settings_table
from ctrldesign.reports.wording import span, timed
from ctrldesign.simulation.trials import Trial
from ctrldesign.tuning.cascade_design import CascadeDesign
from ctrldesign.tuning.cascade_warnings import DESIGN_NAMES
from ctrldesign.tuning.optimal_pid import Optimum
from ctrldesign.tuning.rules import RULE_NAMES
from ctrldesign.tuning.single_loop import LoopDesign
from identification.models.grade import Grade
from identification.models.process import shared_time_unit
from identification.results import number

_LIMITS = {
    "model set": "the worst plant in the model set",
    "robustness": "the small-gain test",
    "noise": "noise on the valve",
    "assumed dead time": "an assumed dead time",
    "series form": "the series form",
}
_LEAP = 4.0
_TUNE = "For settings that suit this model, run ctrldesign tune."
_FROM_LOG = "Today's settings were recovered from the log. To give others, use --current."
_RETUNE = (
    "Try another tuning (--ms, --lambda, --controller), or narrow the model set by a new test."
)


def loop_banner(design: LoopDesign) -> Banner:
    verdict = design.verdict
    if not verdict.passes:
        remedy = _TUNE if design.kind is None else _RETUNE
        return failing_banner(verdict.model.grade, verdict.stable, [verdict.reason, remedy])
    details = [verdict.reason]
    if design.optimum is not None:
        details.append(_method("These settings give", design.optimum, verdict))
    elif design.rule is not None:
        details.append(f"The settings are those of the {RULE_NAMES[design.rule]} rule.")
    details += _valve(verdict)
    if design.today is not None:
        details.append(_against_today([design.today.verdict], design.today.trials, design.trials))
        details += [_FROM_LOG] * design.today_from_log
        details += _leap("The gain", design.today.verdict, verdict)
    details += _noise([verdict]) + _scan_advice({"the loop": verdict})
    return passing_banner(verdict.model.grade, verdict.warnings, details)


def cascade_banner(design: CascadeDesign) -> Banner:
    designs = {DESIGN_NAMES["pid"]: design.pid, DESIGN_NAMES["imc"]: design.imc}
    if not design.passes:
        failing = " or the ".join(name for name, proof in designs.items() if not proof.passes)
        details = [line for name, proof in designs.items() for line in _outcome(name, proof)]
        return failing_banner(design.grade, True, details, f"do not enter the {failing}")
    details = [
        "The PID cascade and the IMC/H2 cascade are both stable for every plant in the model "
        "set, with both processes wrong at once."
    ]
    loops = {"inner": design.pid.inner, "outer": design.pid.outer}
    details += [
        _method(f"The {role} settings give", design.optima[role], verdict)
        for role, verdict in loops.items()
        if role in design.optima
    ]
    details += _valve(design.pid.inner)
    if design.cascade_benefit is not None:
        details.append(
            "After a load at the valve, the PID cascade leaves "
            f"{number(100 / design.cascade_benefit, digits=2)} % of a single loop's error (IAE)."
        )
    if design.today is not None:
        trials = (design.trials.get(name, {}) for name in ("today", "pid"))
        details.append(_against_today([design.today.inner, design.today.outer], *trials))
        for role, verdict in loops.items():
            details += _leap(f"The {role} gain", getattr(design.today, role), verdict)
    details += _noise(list(loops.values()))
    details += _scan_advice({f"the {role} controller": v for role, v in loops.items()})
    return passing_banner(design.grade, design.warnings, details)


def given_cascade_banner(proof: CascadeVerdict) -> Banner:
    """Of a cascade whose settings were given, and not tuned."""
    loops = {"inner": proof.inner, "outer": proof.outer}
    grades = [verdict.model.grade for verdict in loops.values() if verdict.model.grade]
    grade = Grade(tuple(check for each in grades for check in each.checks)) if grades else None
    details = [f"{role.capitalize()} loop. {verdict.reason}" for role, verdict in loops.items()]
    if not proof.passes:
        return failing_banner(grade, proof.inner.stable and proof.outer.stable, details)
    details += _scan_advice({f"the {role} controller": v for role, v in loops.items()})
    return passing_banner(grade, cascade_warnings(proof), details)


def cascade_warnings(proof: CascadeVerdict) -> list[str]:
    loops = {"Inner": proof.inner, "Outer": proof.outer}
    return [f"{role} loop: {text}" for role, v in loops.items() for text in v.warnings]


def loop_settings(design: LoopDesign) -> list[Table]:
    """What to enter for a single loop, beside today's settings."""
    loops = single_loops(design)
    pids = {name: v for name, v in loops.items() if isinstance(v.controller, PID)}
    tables = [] if isinstance(design.controller, PID) else [block_table(design.verdict)]
    if pids:
        tables.append(settings_table(pids, design.path.terms))
    if design.feedforward:
        tables.append(feedforward_table(design.feedforward, [design.verdict]))
    return tables


def cascade_settings(design: CascadeDesign) -> list[Table]:
    """What to enter for the PID cascade, beside today's settings."""
    proposed = design.pid
    designs = {"Today": design.today, "Proposed": proposed} if design.today else {"": proposed}
    tables = [settings_table(designs, design.terms)]
    if not isinstance(proposed.inner.controller, PID):
        tables.insert(0, block_table(proposed.inner, "inner"))
    if design.feedforward:
        tables.append(feedforward_table(design.feedforward, [proposed.inner, proposed.outer]))
    return tables


def settings_data(verdict: LoopVerdict, terms: Terms) -> dict[str, Any] | None:
    """A PID's settings in the controller's terms, for JSON."""
    return settings_of(verdict, terms).to_dict() if isinstance(verdict.controller, PID) else None


def single_loops(design: LoopDesign) -> dict[str, LoopVerdict]:
    """The columns of a single loop's tables."""
    if design.today is None:
        return {"Value": design.verdict}
    return {
        "Today" + " (from the log)" * design.today_from_log: design.today.verdict,
        "Proposed": design.verdict,
    }


def cascade_loops(design: CascadeDesign) -> dict[str, LoopVerdict]:
    """The columns of a cascade's table of margins."""
    proofs = {"Today": design.today, "PID": design.pid, "IMC/H2": design.imc}
    return {
        f"{name} {role}": verdict
        for name, proof in proofs.items()
        if proof is not None
        for role, verdict in (("inner", proof.inner), ("outer", proof.outer))
    }


def _method(subject: str, optimum: Optimum, verdict: LoopVerdict) -> str:
    others = [_LIMITS[name] for name in optimum.limited_by if name != "Ms"]
    sentence = f"{subject} the least error after a load (IAE) within Ms {optimum.ms_limit:g}"
    sentence += (
        f", as far as {' and '.join(others)} allow{'s' * (not others[1:])}." if others else "."
    )
    if optimum.setpoint_filter is not None:
        lag = timed(optimum.setpoint_filter, verdict.model.process.time_unit)
        sentence += f" To keep overshoot within 5 %, also pass the setpoint through a lag of {lag}."
    return sentence


def _valve(verdict: LoopVerdict) -> list[str]:
    members = verdict.uncertainty
    if members.valve_range is None or members.valve_factor == 1:
        return []
    valve = members.nominal
    return [
        f"For {valve.input} from {span(members.valve_range, valve.input_unit)}, the gain varies "
        f"{number(1 / members.valve_factor, digits=2)}-fold. The margins and responses are for "
        "where it is highest, and elsewhere the loop is slower. --valve-range narrows the range."
    ]


def _against_today(
    today: Sequence[LoopVerdict], before: Mapping[str, Trial], after: Mapping[str, Trial]
) -> str:
    if not all(verdict.stable for verdict in today):
        return (
            "Today's settings are not stable on the model. If the real loop is steady, check "
            "their units and action, and the model, before you change anything."
        )
    ms = " and ".join(f"{verdict.margins.ms:.2f}" for verdict in today if verdict.margins)
    robust = "pass" if all(verdict.passes for verdict in today) else "do not pass"
    worst = max(verdict.worst_ms or 0.0 for verdict in today)
    ms += f", and up to {worst:.2f} in the model set" * (OSCILLATORY_MS < worst < math.inf)
    sentence = f"Today's settings {robust}, with Ms {ms}."
    old, new = before.get("valve_load"), after.get("valve_load")
    if old and new and old.complete:
        share = number(100 * new.performance.iae / old.performance.iae, digits=2)
        sentence += f" After a load at the valve, the proposal's error is {share} % of today's."
    return sentence


def _leap(subject: str, today: LoopVerdict, proposed: LoopVerdict) -> list[str]:
    """A slip in a span or a unit shows as a gain far above the one that is known to work."""
    old, new = today.controller, proposed.controller
    if not (isinstance(old, PID) and isinstance(new, PID) and new.kc / old.kc > _LEAP):
        return []
    return [
        f"{subject} is {number(new.kc / old.kc, digits=2)} times today's: check the spans and "
        "units before you enter it."
    ]


def _outcome(name: str, proof: CascadeVerdict) -> list[str]:
    if proof.passes:
        return [f"The {name} passes."]
    loops = {"inner": proof.inner, "outer": proof.outer}
    return [f"{name}, {role} loop. {v.reason}" for role, v in loops.items() if not v.passes]


def _noise(loops: Sequence[LoopVerdict]) -> list[str]:
    noisy = [verdict for verdict in loops if verdict.valve_noise is not None]
    if not noisy:
        return []
    valve = loops[0].model.process
    total = math.hypot(*(verdict.valve_noise or 0.0 for verdict in noisy))
    sources = " and ".join(verdict.model.process.output for verdict in noisy)
    return [
        f"The logged noise on {sources} will move {valve.input} by up to about "
        f"{number(total, valve.input_unit, 2)} (standard deviation)."
    ]


def _scan_advice(loops: Mapping[str, LoopVerdict]) -> list[str]:
    delay_margins = {
        name: verdict.margins.delay
        for name, verdict in loops.items()
        if verdict.margins and not getattr(verdict.controller, "scan", 0.0)
    }
    time_unit = shared_time_unit(*(verdict.model.process for verdict in loops.values()))
    return scan_advice(delay_margins, time_unit)
