"""The look that all figures share, set without touching matplotlib's global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from identification.arrays import Floats

# Okabe and Ito's palette, which readers with a colour deficiency can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#6b7482"

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a tag name is just a character
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ctrldesign",
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#e2e6ec",
    "lines.linewidth": 1.5,
    "legend.fontsize": 9,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the reports' style. Also works as a decorator: `@house_style()`."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(height: float) -> Figure:
    """An empty figure as wide as a report, `height` inches tall."""
    return Figure(figsize=(9.2, height), layout="constrained")


def with_unit(name: str, unit: str) -> str:
    """An axis label such as `Flow (m3/h)`."""
    return f"{name} ({unit})" if unit else name


def log_scale(axes: Axes, which: str) -> None:
    """Make axis "x" or "y" logarithmic, with plain numbers at the decades."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def thinned(time: Floats, values: Floats, bins: int = 1500) -> tuple[Floats, Floats]:
    """A long trend cut to the lowest and highest value in each bin, which looks the same."""
    if len(time) <= 2 * bins:
        return time, values
    starts = np.linspace(0, len(time), bins, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return np.repeat(time[starts], 2), np.column_stack(extremes).ravel()
