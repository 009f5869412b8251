"""The reports on a model and on a prediction, and the parts that reports on designs share."""

from collections.abc import Sequence
from dataclasses import replace

from ctrldesign.reports.arguments import expect
from ctrldesign.reports.model_figures import (
    fit_figure,
    prediction_figure,
    residual_figure,
    step_figure,
    today_figure,
    valve_figure,
)
from ctrldesign.reports.model_tables import (
    check_table,
    model_banner,
    model_tables,
    prediction_banner,
    prediction_tables,
    today_tables,
    valve_tables,
)
from ctrldesign.reports.page import Picture, Report, Section, Table, in_groups
from ctrldesign.reports.wording import time_unit_of, with_roles
from identification.logs.names import listed
from identification.models.model import Model, ModelLike, units_of
from identification.prediction import Prediction, unsettled_outputs
from identification.record import Source
from identification.results import number

_INPUTS_ACROSS, _OUTPUTS_DOWN = 5, 5


def model_report(model: ModelLike, /) -> Report:
    """The report on what `identify` returns. A saved or typed model has no data to show."""
    model = Model.of(model)
    banner = model_banner(model)
    return Report(
        title=f"Model from {listed(model.inputs, most=5)} to {listed(model.outputs, most=5)}",
        banner=banner,
        lead=[Section("Model", model_blocks([model]))],
        warnings=[warning for warning in model.warnings if warning not in banner.details],
        sections=[
            step_section(model),
            *data_sections([model]),
            *_valve_sections(model),
            *_today_sections(model),
            *_check_sections(model),
        ],
        sources=sources_of([model]),
    )


def prediction_report(prediction: Prediction, /) -> Report:
    """The report on what `predict` returns."""
    expect(prediction, Prediction, "predict")
    caption = "The model runs on the inputs alone, and never sees the measured outputs."
    if unsettled_outputs(prediction.model).keys() & prediction.fit.keys():
        caption = "The model runs on the inputs. An unsettled output starts at its first reading."
    if prediction.band:
        caption += (
            " The shading is what the test left open about the plant, and about where a sticky "
            "stem starts. It leaves out noise and disturbances."
        )
    groups = in_groups(prediction.model.outputs, _OUTPUTS_DOWN)
    pictures = [Picture(prediction_figure(prediction, group), caption) for group in groups]
    source = prediction.record.source
    return Report(
        title=f"Prediction of {listed(list(prediction.outputs), most=5)}",
        banner=prediction_banner(prediction),
        warnings=prediction.warnings,
        sections=[Section("Log against model", [*prediction_tables(prediction), *pictures])],
        sources=list(
            dict.fromkeys([*sources_of([prediction.model]), *([source] if source else [])])
        ),
    )


def sources_of(models: Sequence[Model]) -> list[Source]:
    return list(dict.fromkeys(model.source for model in models if model.source))


def data_sections(models: Sequence[Model]) -> list[Section]:
    fitted = [model for model in models if model.free_run]
    if not fitted:
        return []
    caption = (
        "Slow waves between the data and the model are disturbances or missing dynamics, and "
        "they widen the intervals."
    )
    if any(model.fit_on == "held-out" for model in fitted):
        caption += (
            " The fit was scored on the shaded rows, by a model that had not seen them; the final "
            "model uses every row."
        )
    if any(model.free_run and model.free_run.record.joins for model in fitted):
        caption += " Another log begins at each dashed line."
    groups = in_groups(fitted[0].outputs, _OUTPUTS_DOWN) if len(fitted) == 1 else [()]
    figures = [fit_figure(*fitted, outputs=group) for group in groups]
    return [Section("Data against model", [Picture(figure, caption) for figure in figures])]


def model_blocks(models: Sequence[Model]) -> list[str | Table]:
    """Of one model, or of a cascade's two."""
    tables = [table for model in models for table in model_tables(model)]
    if len(models) > 1:
        titles = with_roles([table.headers[0] for table in tables])
        tables = [
            replace(table, headers=[title, *table.headers[1:]])
            for table, title in zip(tables, titles, strict=True)
        ]
    valves = [table for model in models for table in valve_tables(model)]
    return [*tables, *valves, *model_notes(models)]


def model_notes(models: Sequence[Model]) -> list[str]:
    """Where the models came from if not from a log, and where and in what time unit they hold."""
    notes = []
    roles = ["inner model", "outer model"] if len(models) > 1 else ["model"]
    given = [role for role, m in zip(roles, models, strict=True) if not (m.grade or m.source)]
    if given:
        subject = "Each model" if len(given) > 1 else f"The {given[0]}"
        notes.append(f"{subject} was given, not fitted: no data in this report supports it.")
    if not any(map(time_unit_of, models)):
        notes.append("Times are in the unit of the log or model, which does not state it.")
    point: dict[str, str] = {}
    for model in models:
        units = units_of(model)
        unsettled = unsettled_outputs(model)
        for name, value in model.operating_point.items():
            stated = f"{name} = {number(value, units.get(name, ''), 4)}"
            point.setdefault(name, stated + " (extrapolated)" * (name in unsettled))
    if point:
        notes.append(
            f"The operating point is {', '.join(point.values())}. The model holds near the "
            "range that was tested; test again before relying on it far from there."
        )
    return [" ".join(notes)] if notes else []


def step_section(model: Model) -> Section:
    caption = "The change in each output after a step of 1 in the input named at the top."
    if any(c.step_response and c.step_response.low for c in model.channels):
        caption += " The shading is a 95 % band, point by point."
    if any(c.plants and not c.step_response for c in model.channels):
        caption += " The thin lines are other plants that fit the log about as well."
    if any(c.valve for c in model.channels):
        caption += " The step is at the operating point, with any dead band already taken up."
    figures = [
        step_figure(model, inputs=inputs, outputs=outputs)
        for outputs in in_groups(model.outputs, _OUTPUTS_DOWN)
        for inputs in in_groups(model.inputs, _INPUTS_ACROSS)
    ]
    return Section("Step responses", [Picture(figure, caption) for figure in figures])


def _valve_sections(model: Model) -> list[Section]:
    pictures = []
    for channel in model.channels:
        if valve := channel.valve:
            left = "the gain at each position" if valve.curve else "how the stem follows OP"
            caption = f"Left: {left}. Right: PV against OP."
            if valve.dead_band:
                caption += " With a dead band, the way up differs from the way down at any speed."
            if model.free_run and len(model.inputs) > 1:
                caption += " What the model puts down to other inputs is taken off PV."
            pictures.append(Picture(valve_figure(model, channel, valve), caption))
    return [Section("The valve", pictures)] if pictures else []


def _today_sections(model: Model) -> list[Section]:
    blocks: list[Table | Picture] = [*today_tables(model)]
    if blocks and model.free_run and len(model.channels) == 1:
        caption = (
            "The model under this controller, given the setpoint and any moves in manual. The "
            "plant also had disturbances, so compare the answers to setpoint moves."
        )
        blocks.append(Picture(today_figure(model), caption))
    return [Section("Today's controller", blocks)] if blocks else []


def _check_sections(model: Model) -> list[Section]:
    if model.grade is None:
        return []
    blocks: list[Table | Picture] = [check_table(model.grade)]
    if model.free_run:
        caption = (
            "Chance keeps 99 % of the points in the shading. Beyond it on the left, the "
            "disturbance is slow, which is usual. Beyond it on the right, the model misses "
            "part of a response"
            + (
                ", except at lag 0, which is the feedback."
                if model.free_run.record.setpoints
                else "."
            )
        )
        groups = in_groups(model.outputs, _OUTPUTS_DOWN)
        blocks += [Picture(residual_figure(model, outputs=group), caption) for group in groups]
    return [Section("Checks", blocks)]
