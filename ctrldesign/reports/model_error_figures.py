"""Figures of what errors in the model do: the stable region, the spread of Ms, the responses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon, Rectangle
from matplotlib.ticker import FixedLocator, MaxNLocator

from ctrldesign.analysis.stability_map import StabilityMap
from ctrldesign.reports.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    fitted,
    house_style,
    log_scale,
    panels,
)
from ctrldesign.reports.tables import UPSET_NAMES
from ctrldesign.reports.wording import with_roles, with_unit
from ctrldesign.simulation.monte_carlo import MonteCarlo
from ctrldesign.simulation.monte_carlo_responses import settling_times
from identification.arrays import Floats
from identification.models.channel import Interval, Intervals
from identification.models.process import Process, shared_time_unit

_STABLE, _UNSTABLE = "#dff2e9", "#f3d3bf"
_MOST, _ALL = "#8fc0de", "#d6e8f3"
_MOST_POINTS = 2000
_GAIN_TICKS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16])


@house_style()
def stability_figure(
    maps: Sequence[StabilityMap], fits: Sequence[Intervals | None], result: MonteCarlo | None
) -> Figure:
    """Each map with its model set and its fit's intervals, and then the spread of Ms."""
    columns = len(maps) + (result is not None)
    figure, grid = panels(columns, [2.2])
    processes = [region.model_set.nominal for region in maps]
    titles = with_roles([f"{process.input} to {process.output}" for process in processes])
    for axes, region, fit, title in zip(grid[0], maps, fits, titles, strict=False):
        _draw_map(axes, region, fit)
        axes.set_title(fitted(title, 7.5 / columns, lines=1))
    if result is not None:
        _draw_ms(grid[0, -1], result)
    keys = {
        "Stable": Patch(facecolor=_STABLE, edgecolor=GREEN),
        "Unstable": Patch(color=_UNSTABLE),
        "Model set": Patch(fill=False, edgecolor=BLUE, linewidth=1.3),
        "Fit's 95 % intervals": Patch(color=ORANGE),
        "Model": Line2D([], [], color=INK, marker=".", linestyle=""),
    }
    if not any(fits):
        del keys["Fit's 95 % intervals"]
    figure.legend(keys.values(), keys, loc="upper right", ncols=len(keys), borderaxespad=0.1)
    return figure


@house_style()
def envelope_figure(result: MonteCarlo, processes: Sequence[Process]) -> Figure:
    """The controlled output after each unit upset, over the stable plants."""
    figure, grid = panels(len(result.envelopes), [1.9])
    for axes, (upset, envelope) in zip(grid[0], result.envelopes.items(), strict=True):
        curves = np.array([envelope.nominal, envelope.least, envelope.most])
        settled = settling_times(curves, result.time[-1]).max()
        count = max(int(np.searchsorted(result.time, 1.3 * settled)), 50)
        shown = slice(0, count, 1 + count // _MOST_POINTS)
        time = result.time[shown]
        for low, high, colour, label in (
            (envelope.least, envelope.most, _ALL, "All stable plants"),
            (envelope.low, envelope.high, _MOST, "Middle 90 % of the draws"),
        ):
            outline = np.append(time, time[::-1]), np.append(low[shown], high[shown][::-1])
            axes.add_patch(Polygon(np.column_stack(outline), color=colour, lw=0, label=label))
        axes.plot(time, envelope.worst[shown], color=RED, linewidth=1, label="Highest Ms")
        axes.plot(time, envelope.nominal[shown], color=INK, linewidth=1.3, label="Model")
        axes.set_title(UPSET_NAMES[upset])
        axes.set_xlabel(with_unit("Time", shared_time_unit(*processes)))
        _few_ticks(axes)
    output = with_unit(f"Change in {processes[-1].output}", processes[-1].output_unit)
    grid[0, 0].set_ylabel(fitted(output, 2.0))
    keys = grid[0, 0].get_legend_handles_labels()
    figure.legend(*keys, loc="upper right", ncols=4, borderaxespad=0.1)
    return figure


def _draw_map(axes: Axes, region: StabilityMap, fit: Intervals | None) -> None:
    members, gains = region.model_set, region.gain_factors
    process = members.nominal
    dead_times = region.longest * np.linspace(-0.02, 1.02, 120)
    depth = np.array([_depth(row, dead_times, region.longest) for row in region.stable_dead_times])
    axes.set_facecolor(_UNSTABLE)
    axes.grid(False)
    if depth.max() > 0:
        errors = dead_times - process.delay
        # The field runs past the frame, so that the frame is not outlined as an edge.
        rows = np.concatenate([gains[:1] / 2, gains, gains[-1:] * 2])
        depth = np.pad(depth, ((1, 1), (0, 0)), mode="edge")
        filled = axes.contourf(errors, rows, depth, [0, 2 * depth.max()], colors=[_STABLE])
        filled.set(edgecolor=GREEN, linewidth=1, antialiased=True)
    low, high = gains[0], gains[-1]

    def box(gain: Interval, dead_time: Interval) -> Rectangle:
        (left, right), (bottom, top) = (
            np.clip(dead_time, 0, region.longest),
            np.clip(gain, low, high),
        )
        return Rectangle((left - process.delay, bottom), right - left, top - bottom, zorder=3)

    if fit is not None:
        first, second = sorted(end / process.gain for end in fit.gain)
        axes.add_patch(box((first, second), fit.dead_time)).set(color=ORANGE, linewidth=2)
    least, most = members.gain_factor
    outline = axes.add_patch(box((least * members.valve_factor, most), members.dead_times))
    outline.set(fill=False, edgecolor=BLUE, linewidth=1.3, clip_on=False)
    axes.plot([0], [1], color=INK, marker=".", markersize=3, mew=0, clip_on=False, zorder=4)
    log_scale(axes, "y")
    axes.yaxis.set_major_locator(FixedLocator([t for t in _GAIN_TICKS if low <= t <= high]))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    # A model with no dead time must not hide under the axis.
    axes.set_xlim(-max(process.delay, 0.02 * region.longest), region.longest - process.delay)
    axes.set_ylim(low, high)
    axes.set_xlabel(with_unit("Error in dead time", process.time_unit))
    axes.set_ylabel("Gain over the model's")


def _depth(stretches: Sequence[Interval], dead_times: Floats, longest: float) -> Floats:
    """The signed distance to the region's edge, whose zero contour joins the rows' exact ends."""
    depth = np.full(len(dead_times), -longest)
    for start, end in stretches:
        to_start = dead_times - (start or -0.03 * longest)
        to_end = (end if end < longest else 1.03 * longest) - dead_times
        depth = np.maximum(depth, np.minimum(to_start, to_end))
    return depth


def _draw_ms(axes: Axes, result: MonteCarlo) -> None:
    spread = result.margins["ms"]
    values = spread.values[result.stable]
    # A plant at the edge of stability has any Ms, and would squeeze the rest into one bar.
    cap = max(3 * spread.nominal, 6.0)
    low, high = values.min(initial=spread.nominal), min(values.max(initial=spread.nominal), cap)
    counts, edges = np.histogram(np.minimum(values, cap), 20, (0.995 * low, 1.005 * high))
    axes.stairs(100 * counts / result.count, edges, fill=True, color=_MOST)
    axes.axvline(spread.nominal, color=INK, linewidth=1.3)
    unstable = int(np.sum(~result.stable))
    axes.set_title(
        f"Ms: {unstable} of {result.count} plants unstable", color=RED if unstable else INK
    )
    axes.set_xlabel(f"Ms; the last bar is {cap:.3g} and above" if high == cap else "Ms")
    axes.set_ylabel("Share of plants (%)")
    _few_ticks(axes)


def _few_ticks(axes: Axes) -> None:
    """Ticks are most of the time that a small figure takes to draw."""
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
