"""The reports on a loop and a cascade, put together from shared parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ctrldesign.analysis.verdict import CascadeVerdict, LoopVerdict
from ctrldesign.controllers.pid import PID
from ctrldesign.reports import findings, tables
from ctrldesign.reports.arguments import expect
from ctrldesign.reports.banners import SIGNED_PROOF, to_sign
from ctrldesign.reports.controller_tables import block_table, cascade_block_tables
from ctrldesign.reports.frequency_figures import (
    Proven,
    bode_figure,
    nyquist_figure,
    sensitivity_figure,
    small_gain_figure,
)
from ctrldesign.reports.model_document import data_sections, model_blocks, sources_of
from ctrldesign.reports.model_error import model_error_section
from ctrldesign.reports.page import Picture, Report, Section, Table
from ctrldesign.reports.settings_tables import settings_table
from ctrldesign.reports.time_figures import feedforward_figure, named_trials, response_figure
from ctrldesign.reports.trade_off_section import trade_off_section
from ctrldesign.reports.wording import frequency_unit
from ctrldesign.simulation.monte_carlo import MonteCarlo
from ctrldesign.tuning.cascade_design import CascadeDesign
from ctrldesign.tuning.optimal_pid import Optimum
from ctrldesign.tuning.single_loop import LoopDesign
from identification.models.model import Model
from identification.results import number

_FILTER_NAMES = {
    "alpha": "alpha, inner setpoint",
    "lambda_f": "lambda_f, inner loads",
    "lambda_cs": "lambda_cs, outer loop",
    "ppi": "response time of the predictive PI",
}
_MARGINS_EXPLAINED = (
    "On the model, where any curved valve is steepest. The loop stays stable until its gain is "
    "multiplied by a gain margin, or the delay margin is added to its dead time. Ms is the most by "
    "which feedback amplifies a disturbance. A gain margin above 2, a phase margin above 30 deg "
    "and an Ms below 2 are usual."
)


def loop_report(
    design: LoopDesign | LoopVerdict,
    /,
    *,
    draws: MonteCarlo | None = None,
    model_error: bool = True,
) -> Report:
    """The report on what `tune` or `check` returns.

    `draws` is the `monte_carlo` of its verdict, which is otherwise made here. `model_error=False`
    leaves that section out.
    """
    expect(design, LoopDesign | LoopVerdict, "tune or check")
    design = LoopDesign.tried(design) if isinstance(design, LoopVerdict) else design
    verdict = design.verdict
    process = verdict.model.process
    settings = findings.loop_settings(design)
    if design.filter is not None:
        settings.append(tables.filter_table({"lambda": design.filter}, process.time_unit))
    compared = design.kind is not None and design.rule != "averaging" and verdict.stable
    return Report(
        title=f"Control of {process.output} by {process.input}",
        banner=findings.loop_banner(design),
        lead=[Section("Settings to enter" if verdict.passes else "Settings that fail", settings)],
        warnings=design.warnings,
        sections=[
            *data_sections([verdict.model]),
            Section("Model", model_blocks([verdict.model])),
            *([trade_off_section(design)] if compared else []),
            *_proof_sections(design, findings.single_loops(design)),
            *([model_error_section(verdict, draws)] if model_error else []),
            *_response_sections(design, [verdict.model], *_without_lag(design.optimum)),
        ],
        sources=sources_of([verdict.model]),
        to_sign=to_sign(verdict.passes, verdict.model.grade),
    )


def cascade_report(
    design: CascadeDesign | CascadeVerdict,
    /,
    *,
    draws: MonteCarlo | None = None,
    model_error: bool = True,
) -> Report:
    """The report on what `tune_cascade` or `check_cascade` returns.

    `draws` and `model_error` are as for `loop_report`. A tuned design's draws are of its PIDs.
    """
    expect(design, CascadeDesign | CascadeVerdict, "tune_cascade or check_cascade")
    if isinstance(design, CascadeVerdict):
        return _given_cascade_report(design, draws, model_error)
    models = design.models
    filters = {_FILTER_NAMES[name]: choice for name, choice in design.filters.items()}
    pid_title = "Settings to enter" if design.pid.passes else "PID settings that fail"
    imc_title = "The IMC/H2 cascade" + ("" if design.imc.passes else ", which fails")
    imc_blocks: list[str | Table] = [
        "The alternative to the two PIDs, for a control system that has lead-lag and dead-time "
        "blocks (Fan, Ren and Chen, 2019).",
        *cascade_block_tables(design.imc),
        tables.filter_table(filters, models[0].process.time_unit),
    ]
    covers = (
        SIGNED_PROOF if design.passes else f"Sign only for the design that passes. {SIGNED_PROOF}"
    )
    notes = [*_without_lag(design.optima.get("outer")), _single_loop_note(design)]
    return Report(
        title=_cascade_title(models),
        banner=findings.cascade_banner(design),
        lead=[Section(pid_title, findings.cascade_settings(design))],
        warnings=design.warnings,
        sections=[
            *data_sections(models),
            Section("Models", model_blocks(models)),
            *_proof_sections(design, findings.cascade_loops(design)),
            *([model_error_section(design.pid, draws, "the PID cascade")] if model_error else []),
            *_response_sections(design, models, *notes),
            Section(imc_title, imc_blocks),
        ],
        sources=sources_of(models),
        to_sign=to_sign(design.pid.passes or design.imc.passes, design.grade, covers=covers),
    )


def _given_cascade_report(
    proof: CascadeVerdict, draws: MonteCarlo | None, model_error: bool
) -> Report:
    loops = {"inner": proof.inner, "outer": proof.outer}
    models = [verdict.model for verdict in loops.values()]
    settings = [
        block_table(v, role) for role, v in loops.items() if not isinstance(v.controller, PID)
    ]
    if len(settings) < len(loops):
        settings.append(settings_table({"": proof}))
    return Report(
        title=_cascade_title(models),
        banner=findings.given_cascade_banner(proof),
        lead=[Section("Settings to enter" if proof.passes else "Settings that fail", settings)],
        warnings=findings.cascade_warnings(proof),
        sections=[
            *data_sections(models),
            Section("Models", model_blocks(models)),
            *_proof_sections(proof, {f"{role.capitalize()} loop": v for role, v in loops.items()}),
            *([model_error_section(proof, draws, "the cascade")] if model_error else []),
        ],
        sources=sources_of(models),
        to_sign=to_sign(proof.passes, *(model.grade for model in models)),
    )


def _cascade_title(models: Sequence[Model]) -> str:
    inner, outer = (model.process for model in models)
    if inner.output == outer.output:  # typed models all call their output y
        return "Cascade control"
    return f"Cascade control of {outer.output} through {inner.output}, by {inner.input}"


def _proof_sections(proven: Proven, loops: Mapping[str, LoopVerdict]) -> list[Section]:
    stable = {name: verdict for name, verdict in loops.items() if verdict.stable}
    if not stable:
        plots = [
            Picture(bode_figure(proven), "Bode plot, with the exact dead time."),
            Picture(nyquist_figure(proven), "Nyquist plot. The cross is the critical point at -1."),
        ]
        return [Section("Margins", ["An unstable loop has no margins.", *plots])]
    margins: list[str | Table | Picture] = [
        replace(tables.margin_table(loops), caption=_MARGINS_EXPLAINED),
        Picture(
            bode_figure(proven),
            "Bode plot, with the exact dead time. The bars are the gain and phase margins.",
        ),
        Picture(
            nyquist_figure(proven),
            "Nyquist plot. The dots set the margins; the dashed circle, of radius 1/Ms, is the "
            "clearance from the critical point at -1.",
        ),
        Picture(
            sensitivity_figure(proven),
            "Disturbances are amplified where |S| is above 1; the dot is Ms, and 1.2 to 2 is "
            "usual. |T| is how much of a measurement error reaches the output.",
        ),
    ]
    sets = max((verdict.subject.sets for verdict in loops.values()), key=len)
    caption = (
        "A solid curve below the red line proves stability for the whole model set; above it, "
        "stability is unproven, not disproven. A dashed curve below the line proves the "
        "performance goal too."
    )
    if len(sets) > 1:
        caption += " The outer loop's curves have both processes wrong at once."
    robustness: list[str | Table | Picture] = [
        tables.uncertainty_table(sets),
        Picture(small_gain_figure(proven), caption),
        _witness_table(stable),
    ]
    return [Section("Margins", margins), Section("Robustness", robustness)]


def _witness_table(loops: Mapping[str, LoopVerdict]) -> Table:
    rows = []
    for name, verdict in loops.items():
        small_gain, performance = verdict.small_gain, verdict.robust_performance
        assert small_gain is not None
        assert performance is not None
        unit = frequency_unit(verdict.model.process.time_unit)
        goal = performance.goal
        rows.append(
            [
                name if len(loops) > 1 else "This loop",
                number(small_gain.frequency, unit),
                ", then ".join(map(str, small_gain.worst_plants)),
                f"M {goal.max_sensitivity:g}, wB {number(goal.bandwidth)}: "
                + ("proven" if performance.passes else "not proven"),
            ]
        )
    return Table(
        ["", "Small-gain peak at", "Worst plant there", "Performance goal"],
        rows,
        "The goal is |S| below 1/|W| for every plant in the set, with W = (s/M + wB)/s. It is "
        "part of the verdict only where it was given.",
    )


def _response_sections(
    design: LoopDesign | CascadeDesign, models: Sequence[Model], *notes: str
) -> list[Section]:
    trials = named_trials(design)
    if not trials:
        return []
    caption = (
        "Simulated on the model, for steps of 1 unit and without valve limits. Scale the lower "
        "row by your own step to see whether the valve has room."
    )
    blocks: list[str | Table | Picture] = [Picture(response_figure(design), caption)]
    blocks += [tables.trial_table(trials, models), *notes]
    if any(len(each.trials) == 2 for each in design.feedforward):
        caption = "Simulated on the models. On the plant, an error in them leaves more."
        blocks.append(Picture(feedforward_figure(design), caption))
    return [Section("Responses", blocks)]


def _without_lag(optimum: Optimum | None) -> list[str]:
    if optimum is None or optimum.setpoint_filter is None:
        return []
    return ["The setpoint step is shown without the setpoint lag that the verdict suggests."]


def _single_loop_note(design: CascadeDesign) -> str:
    verdict = design.single_loop
    if verdict is None:
        return "No single loop on the outer measurement alone keeps within the limit on Ms."
    pid = verdict.controller
    settings = ", ".join(
        f"{name} {number(getattr(pid, name), digits=4)}"
        for name in ("kc", "ti", "td", "tf")
        if getattr(pid, name)
    )
    return (
        f"The single loop moves the valve from {verdict.model.process.output} alone, and is tuned "
        f"by the same method and limits (for comparison only; ideal form in the model's units: "
        f"{settings}). It {'passes' if verdict.passes else 'fails'}."
    )
