"""Figures of a model and its data."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ctrldesign.reports.arguments import expect
from ctrldesign.reports.model_tables import rests_on_slope, shown_gain
from ctrldesign.reports.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    fitted,
    house_style,
    legend_above,
    note,
    panels,
    thinned,
)
from ctrldesign.reports.wording import with_unit
from identification.arrays import Floats
from identification.errors import Refusal
from identification.logs.names import listed
from identification.models.channel import Channel
from identification.models.free_run import settling_time, step_curve
from identification.models.model import FreeRun, Model, ModelLike, units_of
from identification.models.valve import Valve, stem_positions
from identification.prediction import Prediction, channel_run
from identification.record import Record, Signal
from identification.results import number
from identification.today import replay, setpoint_of
from identification.validation.residuals import correlograms

_SHADE = "#dfe6ee"


@house_style()
def fit_figure(model: Model, /, *others: Model, outputs: Sequence[str] = ()) -> Figure:
    """For each fitted model, a column: the outputs with the model's free run, then the inputs.

    `outputs` chooses some of them.
    """
    models = model, *others
    fits = [_free_run(each) for each in models]
    shown = [_chosen(outputs, each.outputs) for each in models]
    heights = _heights(max(map(len, shown)), max(len(each.inputs) for each in models))
    figure, grid = panels(len(models), heights)
    for column, each, run, names in zip(grid.T, models, fits, shown, strict=True):
        curves = {name: run.outputs[name] for name in names}
        _draw_run(list(column), run.record, each, curves, 7.0 / len(models))
        for axes, name in zip(column, names, strict=False):
            if run.held_out is not None:
                time = run.record.time[run.held_out :]
                axes.axvspan(time[0], time[-1], color=_SHADE, zorder=0, linewidth=0)
                trial = thinned(time, run.trial[name][run.held_out :])
                axes.plot(*trial, color=GREEN, linewidth=1, label="Fitted without the shaded rows")
    figure.align_ylabels()
    legend_above(figure)
    return figure


@house_style()
def prediction_figure(prediction: Prediction, outputs: Sequence[str]) -> Figure:
    """The predicted outputs, with the measured ones where the log has them, then the inputs."""
    model, curves = prediction.model, {name: prediction.outputs[name] for name in outputs}
    figure, grid = panels(1, _heights(len(outputs), len(model.inputs)))
    _draw_run(list(grid[:, 0]), prediction.record, model, curves, 7.0)
    for axes, name in zip(grid[:, 0], outputs, strict=False):
        if name in prediction.band:
            (time, low), (_, high) = (
                thinned(prediction.record.time, edge) for edge in prediction.band[name]
            )
            axes.fill_between(time, low, high, color=ORANGE, alpha=0.25, linewidth=0)
    figure.align_ylabels()
    legend_above(figure)
    return figure


@house_style()
def step_figure(
    model: ModelLike, /, *, inputs: Sequence[str] = (), outputs: Sequence[str] = ()
) -> Figure:
    """The unit step responses: a row for each output, a column for each input, or those chosen."""
    model = Model.of(model)
    shown, rows = _chosen(inputs, model.inputs), _chosen(outputs, model.outputs)
    channels = [c for c in model.channels if c.process.input in shown and c.process.output in rows]
    height = 2.4 if len(rows) == 1 else 1.35
    figure, grid = panels(len(shown), [height] * len(rows), gap=0.5)
    grid[0, 0].get_gridspec().update(top=1 - 0.8 / figure.get_figheight(), wspace=0.45)
    figure.subplots_adjust()  # moves the panels to their new places
    for channel in channels:
        process = channel.process
        row, column = rows.index(process.output), shown.index(process.input)
        axes = grid[row, column]
        span = _time_span([c for c in channels if c.process.input == process.input], model)
        in_minutes = process.time_unit == "s" and _time_span(channels, model) > 3000
        _draw_step(axes, channel, span, 60.0 if in_minutes else 1.0)
        word, size, _ = shown_gain(channel)
        gain = number(size) if channel.gain_is_known or rests_on_slope(channel) else "not known"
        heading = fitted(process.input, 7.5 / len(shown), lines=1) + "\n" if row == 0 else ""
        axes.set_title(heading + (f"{word} {gain}" if channel.responds else "No effect seen"))
        axes.xaxis.set_major_locator(MaxNLocator(max(10 // len(shown), 2)))
        grid[row, 0].set_ylabel(fitted(with_unit(process.output, process.output_unit), height))
        grid[-1, column].set_xlabel(with_unit("Time", "min" if in_minutes else process.time_unit))
    legend_above(figure)
    return figure


@house_style()
def residual_figure(model: Model, /, *, outputs: Sequence[str] = ()) -> Figure:
    """For each output, or those chosen: the residual's correlation with itself and each input."""
    run, shown = _free_run(model), _chosen(outputs, model.outputs)
    targets = [target for target in run.record.outputs if target.name in shown]
    figure, grid = panels(2, [1.3] * len(targets), gap=0.25)
    for (left, right), target in zip(grid, targets, strict=True):
        found = correlograms(run.record, target.readings - run.outputs[target.name])
        left.plot(found.lags, found.own, color=GREY)
        left.set_ylabel(fitted(target.name, 1.3))
        for source, curve in zip(run.record.inputs, found.with_inputs, strict=True):
            # An input that stepped before the first row has no moves, and its zeros prove nothing.
            if curve.any():
                label = fitted(source.name, 1.3, lines=1)
                right.plot(found.lags, curve, linewidth=1.1, label=label)
        if not right.lines:
            note(right, 0, "No input moves after the first row", GREY)
        for axes in (left, right):
            axes.set_xlim(0, found.lags[-1] or None)
            axes.axhspan(-found.limit, found.limit, color=_SHADE, zorder=0, linewidth=0)
    grid[0, 0].set_title("Correlation of the residual with its own past")
    grid[0, 1].set_title("And, once whitened, with earlier moves")
    for axes in grid[-1]:
        axes.set_xlabel(with_unit("Lag", run.record.time_unit))
    if 1 < len(run.record.inputs) <= 6:
        legend_above(figure)
    return figure


@house_style()
def valve_figure(model: Model, channel: Channel, valve: Valve) -> Figure:
    """The gain against position, or a straight valve's stem against OP; and PV against OP."""
    process, run = channel.process, model.free_run
    figure, ((left, right),) = panels(2, [2.8])
    centre = model.operating_point.get(process.input, 0.0)
    reach = model.test_move.get(process.input, 5 * valve.dead_band) / 2
    ends = (
        (valve.curve[0][0], valve.curve[-1][0]) if valve.curve else (centre - reach, centre + reach)
    )
    if run:
        op, measured, modelled = _pv_against_op(model, channel, run)
        right.plot(op, measured, ".-", color=GREY, linewidth=0.4, markersize=2, label="Measured")
        right.plot(op, modelled, color=ORANGE, linewidth=0.6, label="Model, as the log ran")
        ends = float(np.nanmin(op)), float(np.nanmax(op))
    sweep = np.interp(np.linspace(0, 3, 1801), range(4), [ends[1], *ends, ends[0]])
    stem = stem_positions(sweep, valve.dead_band, valve.slip, 0.0)[600:]
    if process.is_stable and channel.gain_is_known:
        rise = process.gain * (valve.curved(stem) - valve.curved(np.array([centre])))
        steady = model.operating_point.get(process.output, 0.0) + rise
        steady = np.clip(steady, *model.output_limits.get(process.output, (-np.inf, np.inf)))
        right.plot(sweep[600:], steady, color=BLUE, linewidth=2, label="Model, moved slowly")
    if valve.curve:
        name, gain, unit = shown_gain(channel)
        left.stairs(
            gain * valve.slopes,
            np.transpose(valve.curve)[0],
            baseline=None,
            color=BLUE,
            linewidth=1.5,
        )
        left.plot(centre, gain, "o", color="black", markersize=5, label="Operating point")
        left.axhline(0, color=GREY, linewidth=0.8)
        left.yaxis.set_major_formatter("{x:.3g}")
        left.set(
            title=f"{name} against position", ylabel=fitted(with_unit(name, unit.strip("()")), 2.8)
        )
    else:
        left.plot(sweep[600:], stem, color=BLUE)
        left.set(title="Stem against OP", ylabel=with_unit("Stem position", process.input_unit))
    right.set_title("PV against OP")
    right.set_ylabel(fitted(with_unit(process.output, process.output_unit), 2.8))
    right.set_visible(bool(right.lines))
    for axes in (left, right):
        axes.set_xlabel(fitted(with_unit(process.input, process.input_unit), 3.5, lines=1))
    legend_above(figure)
    return figure


def _pv_against_op(model: Model, channel: Channel, run: FreeRun) -> Floats:
    """OP, PV and the model's PV, less what the other inputs add; a few thousand rows of them."""
    record, process = run.record, channel.process
    others = sum(
        channel_run(other, model, record, record.sample_time)
        for other in model.channels
        if other.process.output == process.output and other is not channel
    )
    source, target = (_signal(record, name) for name in (process.input, process.output))
    rows = np.array([source.values, target.values - others, run.outputs[target.name] - others])
    return rows[:, :: 1 + len(record.time) // 5000]


@house_style()
def today_figure(model: Model) -> Figure:
    """PV and OP as they were logged, and as the model gives them under today's controller."""
    record, process = _free_run(model).record, model.process
    signals = [_signal(record, name) for name in (process.output, process.input)]
    figure, grid = panels(1, [2.0, 1.3])
    for axes, signal, run in zip(grid[:, 0], signals, replay(record, model.channel), strict=True):
        run = np.clip(run, *model.output_limits.get(signal.name, (-np.inf, np.inf)))
        axes.plot(*thinned(record.time, signal.values), color=GREY, linewidth=1, label="Measured")
        axes.plot(*thinned(record.time, run), color=PURPLE, label="Model, under today's controller")
        axes.set_ylabel(fitted(with_unit(signal.name, signal.unit), 1.3))
    if setpoint := setpoint_of(record, signals[0]):
        grid[0, 0].plot(*thinned(record.time, setpoint.values), ":", color=BLUE, label="Setpoint")
    _mark_spells(grid[1, 0], record)
    grid[1, 0].set_xlabel(with_unit("Time", record.time_unit))
    figure.align_ylabels()
    legend_above(figure)
    return figure


def _signal(record: Record, name: str) -> Signal:
    return next(each for each in record.inputs + record.outputs if each.name == name)


def _mark_spells(axes: Axes, record: Record) -> None:
    """A bar beneath the rows in manual, and a line where another log begins."""
    time = record.time
    if record.automatic is not None and not record.automatic.all():
        bar = np.where(record.automatic | np.isnan(record.inputs[0].values), np.nan, 0.0)
        along = axes.get_xaxis_transform()
        axes.plot(*thinned(time, bar), color=RED, linewidth=4, transform=along, label="In manual")
    for row in record.joins:
        axes.axvline(time[row], color="black", linewidth=0.8, linestyle="--")


def _chosen(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """All the names, unless some are wanted."""
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if unknown := [name for name in wanted if name not in names]:
        raise Refusal(f"The model has no {listed(unknown)} there.", f"Choose from {listed(names)}.")
    return list(dict.fromkeys(wanted or names))


def _free_run(model: Model) -> FreeRun:
    expect(model, Model, "identify")
    if model.free_run is None:
        raise Refusal(
            "This model holds no data to plot: it was typed or loaded from a file.",
            "Plot the model that `identify` returns.",
        )
    return model.free_run


def _heights(outputs: int, inputs: int) -> list[float]:
    """One output has room for its residual too."""
    return ([2.0, 0.7] if outputs == 1 else [1.4] * outputs) + [1.0 if inputs < 3 else 0.7] * inputs


def _draw_run(
    column: Sequence[Axes], record: Record, model: Model, run: Mapping[str, Floats], inches: float
) -> None:
    time, rows = record.time, iter(column)
    measured = {target.name: target for target in record.outputs}
    units = units_of(model)
    for name, axes in zip(run, rows, strict=False):
        if name in measured:
            values = thinned(time, measured[name].values)
            axes.plot(*values, color=GREY, linewidth=1, label="Measured")
        axes.plot(*thinned(time, run[name]), color=ORANGE, label="Model, from the inputs alone")
        axes.set_ylabel(fitted(with_unit(name, units[name]), 1.5))
    if len(run) == 1:
        axes, (name,) = next(rows), run
        column[0].set_title(fitted(f"{', '.join(model.inputs)} to {name}", inches, lines=1))
        if name in measured:
            axes.plot(*thinned(time, measured[name].values - run[name]), color=GREY, linewidth=1)
            axes.set_ylabel("Residual")
        else:
            axes.set_visible(False)
    for source in record.inputs:
        if source.name in model.inputs:
            _draw_input(last := next(rows), time, source)
    _mark_spells(last, record)
    for setpoint in record.setpoints if len(model.outputs) == len(record.setpoints) == 1 else ():
        column[0].plot(*thinned(time, setpoint.values), ":", color=BLUE, label="Setpoint")
    column[-1].set_xlabel(with_unit("Time", record.time_unit))


def _draw_input(axes: Axes, time: Floats, source: Signal) -> None:
    moves = source.values
    if source.before is not None:
        time, moves = (
            np.append(time[0] - 0.02 * np.ptp(time), time),
            np.append(source.before, moves),
        )
    style = "steps-post" if source.held else "default"
    axes.plot(*thinned(time, moves), color=BLUE, drawstyle=style, linewidth=1.2)
    axes.set_ylabel(fitted(with_unit(source.name, source.unit), 0.9))


def _time_span(channels: Sequence[Channel], model: Model) -> float:
    """Long enough for the slowest response to one input, but no longer than was logged."""

    def shown(channel: Channel) -> float:
        process = channel.process
        if rests_on_slope(channel) and process.is_stable and not channel.step_response:
            # Where it settles is not known. What matters is how it takes up its slope.
            lag = max(process.time_constants, default=0.0)
            return max(6 * (process.time_scale - lag), lag / 50)
        return settling_time(channel.step_response or process)

    span = 1.3 * max((shown(c) for c in channels if c.responds), default=0.0)
    span = max(
        span * (1 + any(c.process.integrators for c in channels)), 20 * (model.sample_time or 0)
    )
    logged = np.ptp(model.free_run.record.time) if model.free_run else np.inf
    return float(min(span, logged)) or 1.0


def _draw_step(axes: Axes, channel: Channel, span: float, per_tick: float) -> None:
    time, table = np.linspace(0, span, 200), channel.step_response
    shown = time / per_tick
    axes.axhline(0, color=GREY, linewidth=0.8)
    reduced = step_curve(channel.process, len(time), time[1])
    if table is None:
        for plant in channel.plants:
            other = step_curve(plant, len(time), time[1])
            axes.plot(shown, other, color=SKY, linewidth=0.6, label="Plants that fit about as well")
        axes.plot(shown, reduced, color=BLUE)
    else:
        if table.low and table.high:
            low, high = (
                np.interp(time, table.time, edge, right=np.nan) for edge in (table.low, table.high)
            )
            axes.fill_between(shown, low, high, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(shown, table.at(time), color=BLUE, label="Step response")
        axes.plot(shown, reduced, "--", color=ORANGE, linewidth=1.2, label="Reduced for tuning")
    if channel.interval95 and (channel.gain_is_known or not channel.responds):
        scale = reduced[-1] / channel.process.gain if channel.process.integrators else 1.0
        is_curved = bool(channel.valve and channel.valve.curve)
        ends = scale * np.array(channel.interval95.gain)
        axes.plot(
            shown[[-1, -1]],
            ends,
            "_-",
            color="black",
            linewidth=1,
            label="95 % interval of the gain" + ", over the valve's range" * is_curved,
        )
