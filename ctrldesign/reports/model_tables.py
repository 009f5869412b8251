"""A model in words and tables, for reports and for the terminal alike."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from ctrldesign.reports.page import Banner, Table
from ctrldesign.reports.wording import per, span, with_unit
from identification.arrays import Interval
from identification.logs.names import counted
from identification.models.channel import Channel
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, LEVELS, UNUSABLE, Grade
from identification.models.model import Model, units_of
from identification.models.process import Process
from identification.prediction import Prediction
from identification.results import number

_KIND_NAMES = {
    "fopdt": "first order plus dead time",
    "sopdt": "second order plus dead time",
    "integrating": "integrating with dead time",
    "subspace": "subspace",
    "given": "as given",
}
_TONES: dict[str, Literal["good", "caution", "bad"]] = {
    FIT_TO_TUNE: "good",
    DOUBTFUL: "caution",
    UNUSABLE: "bad",
}
_MOST_REASONS = 4
_SCORED_ON = {
    "held-out": "in a free run on data kept out of the fit",
    "closed-loop": "under today's controller, from the setpoint alone",
}


def model_banner(model: Model) -> Banner:
    """The grade, and the worst of the reasons for it, each with the test to run next."""
    kinds = " and ".join(dict.fromkeys(_kind(c.kind) for c in model.channels if c.responds))
    if model.grade is None:
        return Banner("neutral", f"Model {kinds}")
    level, fit = model.grade.level, _fit_range(model.fit.values())
    if len(model.channels) > 1:
        kinds = f"{counted(len(model.outputs), 'output')} and {counted(len(model.inputs), 'input')}"
    elif valve := model.channel.valve:
        band = f"dead band {number(valve.dead_band, model.process.input_unit, 2)}"
        parts = [band] * bool(valve.dead_band) + ["curved valve"] * bool(valve.curve)
        kinds = ", ".join([kinds, *parts])
    details = model.grade.warnings[:_MOST_REASONS] or model.grade.reasons
    return Banner(_TONES[level], f"{level.capitalize()}: {kinds}, fit {fit}", details)


def _fit_range(fits: Iterable[float]) -> str:
    """Empty if there is no fit: that of a flat output is NaN."""
    known = sorted(fit for fit in fits if not math.isnan(fit))
    ends = dict.fromkeys(f"{fit:.1f}" for fit in known[:1] + known[-1:])
    return f"{' to '.join(ends)} %" if ends else ""


def model_tables(model: Model) -> list[Table]:
    """One channel's parameters; or the gain matrix, the outputs' fits and every channel."""
    if len(model.channels) == 1:
        return [model_table(model)]
    return [_gain_matrix(model), channel_table(model)]


def _gain_matrix(model: Model) -> Table:
    def cell(channel: Channel) -> str:
        if not channel.responds:
            return "0"
        slope = " (slope)" * bool(channel.process.integrators)
        return number(channel.process.gain) + slope if channel.gain_is_known else "not known"

    gains = {(c.process.output, c.process.input): cell(c) for c in model.channels}
    units = units_of(model)
    headers = ["Gain", *(with_unit(u, units[u]) for u in model.inputs)]
    rows = [
        [with_unit(y, units[y]), *(gains.get((y, u), "0") for u in model.inputs)]
        for y in model.outputs
    ]
    caption = "The change in each output for a change of 1 in each input."
    if model.grade is None:
        return Table(headers, rows, caption)
    for row, output in zip(rows, model.outputs, strict=True):
        row += [f"{model.fit[output]:.1f} %", model.grade.of(output).level]
    caption += f" The fit is {_scored_on(model)}."
    return Table([*headers, "Fit", "Grade"], rows, caption)


def channel_table(model: Model) -> Table:
    """Each channel's process, with its intervals if it was fitted."""
    rows = []
    for channel in model.channels:
        process, found = channel.process, channel.interval95
        text = str(process) + (f", from {_kind(channel.kind)}" if channel.step_response else "")
        rows.append(
            [
                _path(channel),
                text if channel.responds else "no effect seen",
                span(found.gain) if found else "",
                span(found.dead_time, process.time_unit) if found and channel.responds else "",
            ]
        )
    return Table(
        ["Channel", "Process", "Gain, 95 %", "Dead time, 95 %"], rows
    ).without_empty_columns()


def check_table(grade: Grade) -> Table:
    """Every check, those that lower a grade first. Quiet checks of single loops are left out."""
    loops = {(check.input, check.output) for check in grade.checks if check.name == "precision"}
    shown = [
        check
        for check in grade.checks
        if len(loops) == 1 or check.level != FIT_TO_TUNE or None in (check.input, check.output)
    ]
    rows = [
        [
            check.name.capitalize(),
            "passes" if check.level == FIT_TO_TUNE else check.level + " loop" * check.loop_only,
            check.finding,
        ]
        for check in sorted(shown, key=lambda check: (check.loop_only, -LEVELS.index(check.level)))
    ]
    rows = list({row[-1]: row for row in reversed(rows)}.values())[::-1]
    caption = "The grade is that of the worst check."
    if any(row[1].endswith("loop") for row in rows):
        caption += " One that is marked as a loop's counts only if that loop is tuned."
    return Table(["Check", "Result", "Finding"], rows, caption)


def prediction_banner(prediction: Prediction) -> Banner:
    samples = counted(len(prediction.record.time), "sample")
    ran = f"Ran {counted(len(prediction.outputs), 'output')} over {samples}"
    if fit := _fit_range(prediction.fit.values()):
        ran += f", fit {fit}"
    details = [] if prediction.fit else ["The log holds none of the outputs, so there is no score."]
    return Banner("caution" if prediction.warnings else "neutral", ran, details)


def prediction_tables(prediction: Prediction) -> list[Table]:
    def percent(value: float) -> str:
        return "none: it is flat" if math.isnan(value) else f"{value:.1f} %"

    def bias(name: str) -> str:
        # On the log that was fitted, all that is left of it is rounding.
        value, size = prediction.bias[name], np.ptp(prediction.outputs[name])
        return number(0.0 if abs(value) < 1e-6 * size else value, units_of(prediction.model)[name])

    rows = [
        [
            name,
            percent(fit),
            bias(name),
            percent(prediction.fit_without_bias[name]),
        ]
        for name, fit in prediction.fit.items()
    ]
    caption = "The bias is the mean of the measured less the predicted output."
    return [Table(["Output", "Fit", "Bias", "Fit without the bias"], rows, caption)] if rows else []


def _kind(kind: str) -> str:
    return _KIND_NAMES.get(kind, kind.upper())


def _scored_on(model: Model) -> str:
    return _SCORED_ON.get(model.fit_on or "", "in a free run on the data fitted")


def model_table(model: Model) -> Table:
    """A model's parameters beside their intervals."""
    channel, process = model.channel, model.process
    found, time = channel.interval95, process.time_unit
    gain = number(process.gain, gain_unit(process))
    if not channel.gain_is_known:
        gain = f"not known (extrapolated: {gain})"
    rows = [("Slope" if process.integrators else "Gain", gain, found and found.gain)]
    if rests_on_slope(channel):
        slope = number(slope_of(process), gain_unit(process, per_time=True))
        rows = [("Slope", slope, _slope_interval(channel))]
        rows += [] if process.integrators else [("Steady gain", gain, found and found.gain)]
    lags = process.time_constants
    if channel.damping is not None and channel.damping < 1:
        rows.append(("Time constant", number(channel.lag, time), found and found.lag))
        rows.append(("Damping", number(channel.damping), found and found.damping))
    else:
        for index, lag in enumerate(lags):
            name = "Time constant" + f" {index + 1}" * (len(lags) > 1) + " (unstable)" * (lag < 0)
            rows.append((name, number(lag, time), found and found.time_constants[index]))
    if channel.lead is not None:
        name = "Lead" if channel.lead > 0 else "Lead (inverse response)"
        rows.append((name, number(channel.lead, time), found and found.lead))
    rows.append(("Dead time", number(process.delay, time), found and found.dead_time))

    caption = f"{process}, {'reduced from ' * bool(channel.step_response)}{_kind(model.kind)}."
    if process.output in model.fit:
        caption += f" Fit {model.fit[process.output]:.1f} % {_scored_on(model)}."
    if rests_on_slope(channel):
        caption += (
            " The log does not show where, or whether, the output settles. A PID needs only the "
            "slope, which is the gain over the longest time constant."
        )
    if channel.valve and channel.valve.curve:
        caption += " The estimate is at the operating point, and its interval spans the valve."
    title = _path(channel)
    if found is None:
        return Table([title, "Value"], [row[:2] for row in rows], caption)
    cells = [(name, value, span(ends) if ends else "") for name, value, ends in rows]
    return Table([title, "Estimate", "95 % interval"], cells, caption)


def gain_unit(process: Process, per_time: bool = False) -> str:
    times = [(process.time_unit, "time unit")] * max(process.integrators, per_time)
    return per((process.output_unit, process.output), (process.input_unit, process.input), *times)


def rests_on_slope(channel: Channel) -> bool:
    """Whether the log shows which way and how fast the output goes, but not how far."""
    return channel.sign_is_known and not channel.gain_is_known and bool(channel.plants)


def slope_of(process: Process) -> float:
    """The gain over the longest time constant; or that of an integrator, which is its limit."""
    lags = () if process.integrators else process.time_constants
    return process.gain / max(lags, default=1.0)


def _slope_interval(channel: Channel) -> Interval:
    factors = channel.valve.gain_factors() if channel.valve else (1.0, 1.0)
    slopes = np.outer([slope_of(each) for each in (channel.process, *channel.plants)], factors)
    return float(slopes.min()), float(slopes.max())


def valve_tables(model: Model) -> list[Table]:
    """What the valves do, a column for each channel. A straight, free valve has none."""
    channels = [channel for channel in model.channels if channel.valve]
    if not channels:
        return []
    rows = _rows(list(map(_valve_cells, channels)))
    meanings = {
        "Dead band": "The dead band is how far OP must reverse before the stem follows.",
        "Slip": "Slip is the jump when it breaks free.",
    }
    caption = " ".join(meanings[row[0]] for row in rows if row[0] in meanings)
    names = [c.process.input if len(model.outputs) == 1 else _path(c) for c in channels]
    return [Table(["Valve", *names], rows, caption)]


def _valve_cells(channel: Channel) -> dict[str, str]:
    valve, unit = channel.valve, channel.process.input_unit
    cells = dict.fromkeys(["Dead band", "Slip", "Tested over", "Gain", "Slope", "Almost flat"], "")
    if valve and valve.dead_band:
        ends = valve.dead_band_interval
        interval = f" (95 % interval {span(ends)})" * (ends[0] < ends[1])
        cells["Dead band"] = number(valve.dead_band, unit) + interval
        cells["Slip"] = number(valve.slip, unit) if valve.slip else ""
    if valve and valve.curve:
        name, gain, per_unit = shown_gain(channel)
        least, most = np.sort(gain * np.array([valve.slopes.min(), valve.slopes.max()]))
        cells["Tested over"] = span((valve.curve[0][0], valve.curve[-1][0]), unit)
        cells[name], cells["Almost flat"] = span((least, most), per_unit), valve.flat_ends(unit)
    return cells


def shown_gain(channel: Channel) -> tuple[str, float, str]:
    """The name, size and unit of what a valve's curve scales: the slope, if the gain is open."""
    process = channel.process
    if process.integrators or rests_on_slope(channel):
        return "Slope", slope_of(process), gain_unit(process, per_time=True)
    return "Gain", process.gain, gain_unit(process)


def today_tables(model: Model) -> list[Table]:
    """The controllers that the log shows, a column for each loop."""
    columns, names = [], []
    for channel in model.channels:
        if today := channel.today:
            process, time = channel.process, channel.process.time_unit
            unit = per((process.input_unit, process.input), (process.output_unit, process.output))
            action = "reverse (OP falls" if today.kc > 0 else "direct (OP rises"
            weight = today.setpoint_weight
            names.append(process.output)
            columns.append(
                {
                    "Action": f"{action} as PV rises)",
                    "Gain Kc": number(abs(today.kc), unit),
                    "Integral time Ti": number(today.ti, time) if today.ti < math.inf else "none",
                    "Derivative time Td": number(today.td, time) if today.td else "none",
                    "Filter": number(today.tf, time) if today.tf else "",
                    "Setpoint weight": number(weight, digits=2) if weight != 1 else "",
                    "Fit to the moves of OP": f"{today.fit:.0f} %",
                }
            )
    caption = (
        "Recovered from SP, PV and OP: ideal form, in the log's units and not in percent of span. "
        "A design is compared with this, unless you give --current."
    )
    return [Table(["Today's controller", *names], _rows(columns), caption)] if columns else []


def _rows(columns: Sequence[dict[str, str]]) -> list[list[str]]:
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return [row for row in rows if any(row[1:])]


def _path(channel: Channel) -> str:
    return f"{channel.process.input} to {channel.process.output}"
