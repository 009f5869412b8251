"""The report's section "How wrong may the model be?".

    model_error_section(verdict)                # a LoopVerdict or a CascadeVerdict
    model_error_section(verdict, result)        # with the `monte_carlo(verdict)` that --json has

It takes any verdict: a loop that is not stable on the model gets the map alone.
"""

import math

from ctrldesign.analysis.sampled_margins import is_slow
from ctrldesign.analysis.stability_map import StabilityMap, stability_map
from ctrldesign.analysis.verdict import CascadeVerdict, LoopVerdict
from ctrldesign.reports.model_error_figures import envelope_figure, stability_figure
from ctrldesign.reports.page import Picture, Section, Table
from ctrldesign.reports.wording import timed
from ctrldesign.simulation.monte_carlo import BLURRED, MonteCarlo, monte_carlo, subject_of
from identification.errors import DesignError
from identification.models.process import shared_time_unit
from identification.results import number

_TITLE = "How wrong may the model be?"
_SLOW_SCAN = (
    " This section takes the scan for a delay, which is rough for one so slow: where the table of "
    "margins gives less, go by that."
)


def model_error_section(
    verdict: LoopVerdict | CascadeVerdict,
    result: MonteCarlo | None = None,
    subject: str = "the loop",
) -> Section:
    """The stable region of each process, and the Monte Carlo over the model set."""
    sets, controller, parallel = subject_of(verdict)
    loops = [verdict.inner, verdict.outer] if isinstance(verdict, CascadeVerdict) else [verdict]
    # A single loop through two processes has a verdict, and so a map, for the last alone.
    indices = range(len(sets) - len(loops), len(sets))
    maps = [stability_map(sets, controller, parallel, index) for index in indices]
    # Whole plants trade gain against lag, so their intervals make no box on this map.
    fits = [v.model.channel.interval95 if v.uncertainty.is_box else None for v in loops]
    caption = "The gains and dead times at which the loop is stable, with the lags as modelled"
    caption += " and the other process exact. Both loops are closed." if maps[1:] else "."
    if not all(loop.uncertainty.is_box for loop in loops):
        caption += " The box spans the set's dead times, and the gains of valve and drift."
    if not loops[-1].stable:
        figure = Picture(stability_figure(maps, fits, None), caption)
        return Section(_TITLE, [f"Even if the model is right, {subject} is not stable.", figure])
    if result is not None and not (isinstance(result, MonteCarlo) and result.is_of(verdict)):
        raise DesignError(
            "The draws are not a Monte Carlo of this design.",
            "Give monte_carlo of its verdict (of .pid, for a tuned cascade), or leave draws out.",
        )
    result = result or monte_carlo(verdict)
    processes = [each.nominal for each in sets]
    names = ["inner process", "outer process"] if maps[1:] else ["process"]
    limits = "; and ".join(map(_limits, names, maps))
    slow = any(v.margins and is_slow(v.controller, v.margins) for v in loops)
    return Section(
        _TITLE,
        [
            f"With one error at a time, {subject} is stable {limits}.{_SLOW_SCAN * slow}",
            _findings(result),
            Picture(
                stability_figure(maps, fits, result),
                f"{caption} Right: Ms over the plants drawn, with a line at the model's.",
            ),
            _margin_table(result, shared_time_unit(*processes), len(maps) > 1),
            Picture(
                envelope_figure(result, processes),
                "Simulated unit steps, with no limits on the valve. Unstable plants are left out."
                + f" {BLURRED}" * (BLURRED in result.warnings),
            ),
        ],
    )


def _limits(name: str, region: StabilityMap) -> str:
    margins, process = region.margins, region.model_set.nominal
    if margins is None:
        return f"for no error in the {name} that could be proven"
    gains = [f"above {number(margins.gain_lower)}"] * bool(margins.gain_lower)
    gains += [f"below {number(margins.gain)}"] * (margins.gain < math.inf)
    gain = f"a gain {' and '.join(gains)} times the model's" if gains else "any gain"
    unit = process.time_unit
    delay = f"up to {timed(margins.delay, unit)} more dead time"
    if margins.delay in (0, math.inf):
        delay = f"{'any' if margins.delay else 'no'} added dead time"
    if region.shortest:
        delay += f" or up to {timed(process.delay - region.shortest, unit)} less"
    return f"if the {name} has {gain}, or {delay}"


def _findings(result: MonteCarlo) -> str:
    unstable, worst = round(result.unstable_share * result.count), result.worst
    share = f"{unstable} ({number(100 * result.unstable_share)} %)" if unstable else "none"
    plant = " with ".join(map(str, worst.processes))
    return (
        f"With all errors at once, it is unstable on {share} of {result.count} plants drawn "
        f"from the model set, and at {result.unstable_corners or 'none'} of the "
        f"{result.corners} corners tried. "
        + (
            f"The worst plant found, with an Ms of {worst.ms:.2f}, is {plant}."
            if worst.stable
            else f"The unstable plant found nearest to the model is {plant}."
        )
    )


def _margin_table(result: MonteCarlo, time_unit: str, cascade: bool) -> Table:
    def cell(value: float, unit: str) -> str:
        if math.isnan(value):
            return "-"
        return number(value, unit) if value < math.inf else "no limit"

    rows = []
    for key, name, unit, worse_if_high in (
        ("ms", "Ms, peak of S", "", True),
        ("gain", "Gain margin, up (ratio)", "", False),
        ("gain_lower", "Gain margin, down (ratio)", "", True),
        ("phase_deg", "Phase margin", "deg", False),
        ("delay", "Delay margin", time_unit, False),
    ):
        spread = result.margins[key]
        tail = (spread.high, spread.most) if worse_if_high else (spread.low, spread.least)
        if key != "gain_lower" or spread.most:
            rows.append([name, *(cell(v, unit) for v in (spread.nominal, spread.median, *tail))])
    return Table(
        [
            "Outer loop" if cascade else "Over the model set",
            "Model",
            "Median",
            "1 in 20 is worse",
            "Worst found",
        ],
        rows,
        f"Over the stable plants. The draws are spread evenly over the set (seed "
        f"{result.seed}), so the shares describe the model set, and are not the odds on the real "
        "plant.",
    )
