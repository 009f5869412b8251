"""A loop's model set, filters, margins and trials as tables, for reports and the terminal."""

import math
from collections.abc import Callable, Mapping, Sequence

from ctrldesign.analysis.margins import Margins
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.analysis.verdict import LoopVerdict
from ctrldesign.reports.page import Table
from ctrldesign.reports.wording import margin, outcome, span, with_roles
from ctrldesign.simulation.trials import Trial
from ctrldesign.tuning.filters import FilterChoice
from identification.models.channel import Channel, Interval
from identification.models.model import Model
from identification.models.process import Process
from identification.results import number

UPSET_NAMES = {
    "setpoint": "Setpoint step",
    "valve_load": "Load at the valve",
    "outer_load": "Load on the outer process",
}
_SET_BY = {
    "given": "given",
    "alpha": "equal to the alpha given",
    "rule": "by the rule",
    "sample time": "slowed to two samples of the log",
    "noise": "slowed to keep noise off the valve",
    "Ms": "slowed to keep Ms within its limit",
    "model set": "slowed to lower Ms on the worst plant",
    "floor": "the quickest tried: below it little is gained",
    "scan": "slowed to two scans",
    "robustness": "slowed to pass the small-gain test",
}


def uncertainty_table(sets: Sequence[ModelSet]) -> Table:
    """The ranges that the proof covers, a column for each process."""

    def ranges(model_set: ModelSet) -> dict[str, str]:
        process = model_set.nominal

        def scaled(value: float, factors: Interval, unit: str = "") -> str:
            ends = sorted(value * factor for factor in factors)
            shares = " to ".join(f"{100 * (factor - 1):+.0f}" for factor in factors)
            return f"{span((ends[0], ends[1]), unit)} ({shares} %)"

        lag, time = Channel(process).lag, process.time_unit
        delay, (shortest, longest) = process.delay, model_set.dead_time
        found = dict.fromkeys(["Whole plants", "Valve range", "Gain", "Slope"], "")
        if model_set.valve_range:
            found["Valve range"] = (
                f"{span(model_set.valve_range, process.input_unit)}: the gain varies "
                f"{number(1 / model_set.valve_factor, digits=2)}-fold"
            )
        gains = model_set.gain_factor[0] * model_set.valve_factor, model_set.gain_factor[1]
        if model_set.plants:
            return found | _plant_ranges([box.nominal for box in model_set.boxes], model_set, gains)
        return found | {
            "Gain": scaled(process.gain, gains),
            "Lag": scaled(lag, model_set.lag_factor, time) if lag else "",
            "Damping": span(model_set.damping) if model_set.damping else "",
            "Lead": span(model_set.lead, time) if model_set.lead else "",
            "Dead time": scaled(delay, (shortest / delay, longest / delay), time)
            if delay
            else span(model_set.dead_time, time),
        }

    columns = [ranges(model_set) for model_set in sets]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    return Table(
        ["Model set", *with_roles([f"{s.nominal.input} to {s.nominal.output}" for s in sets])],
        [row for row in rows if any(row[1:])],
        "The model set is the whole plants that fit the log about equally well, each at every gain "
        "of the valve and with drift in its gain, lags and dead time. The small-gain test covers "
        "them all. They span these ranges, but not in every combination."
        if any(each.plants for each in sets)
        else "The model set is every plant within these ranges, in any combination, and the "
        "small-gain test covers them all. Where there are several time constants, they scale "
        "together.",
    )


def _plant_ranges(
    plants: Sequence[Process], model_set: ModelSet, gains: Interval
) -> dict[str, str]:
    """An integrator counts as an endless lag. The slope is the gain over the lag."""

    def hull(values: Sequence[float], factors: Interval, unit: str = "") -> str:
        least, most = min(values, key=abs), max(values, key=abs)
        if math.isinf(most):
            bounded = f"{number(least * factors[0], unit)} to no limit"
            return bounded if math.isfinite(least) else ""
        low, high = sorted([least * factors[0], most * factors[1]])
        return span((low, high), unit) if most else ""

    steady = [p.gain * (math.inf if p.integrators else 1) for p in plants]
    lags = [math.inf if p.integrators else Channel(p).lag for p in plants]
    drift, time = model_set.lag_factor, plants[0].time_unit
    slopes = [p.gain / (1 if p.integrators else Channel(p).lag or math.inf) for p in plants]
    return {
        "Whole plants": f"{len(plants)}, each {100 * (drift[0] - 1):+.0f} to "
        f"{100 * (drift[1] - 1):+.0f} % for drift",
        "Gain": hull(steady, gains),
        "Slope": hull(slopes, gains) if math.inf in lags else "",
        "Lag": hull(lags, drift, time),
        "Dead time": span(model_set.dead_times, time),
    }


def filter_table(filters: Mapping[str, FilterChoice], time_unit: str) -> Table:
    rows = [
        [name, number(choice.value, time_unit), _SET_BY[choice.set_by]]
        for name, choice in filters.items()
    ]
    return Table(["Filter constant", "Value", "Chosen as"], rows)


def margin_table(loops: Mapping[str, LoopVerdict]) -> Table:
    """Margins and robustness, a column for each loop. An unstable loop shows no figures."""
    process = next(iter(loops.values())).model.process

    def of_margins(text: Callable[[Margins], str]) -> Callable[[LoopVerdict], str]:
        return lambda verdict: text(verdict.margins) if verdict.margins else "-"

    def peak(name: str) -> Callable[[LoopVerdict], str]:
        return lambda v: f"{getattr(v, name).peak:.2f}" if getattr(v, name) else "-"

    def delay(margins: Margins) -> str:
        return margin(margins.delay, process.time_unit) if margins.delay else "0"

    rows: dict[str, Callable[[LoopVerdict], str]] = {
        "Verdict": lambda v: outcome(v.passes, v.stable),
        "Gain margin, up (ratio)": of_margins(lambda m: margin(m.gain)),
        "Gain margin, down (ratio)": of_margins(lambda m: margin(m.gain_lower)),
        "Phase margin": of_margins(lambda m: margin(m.phase_deg, "deg")),
        "Delay margin": of_margins(delay),
        "Ms, peak of S": of_margins(lambda m: f"{m.ms:.2f}"),
        "Ms on the worst plant": lambda v: (
            f"{v.worst_ms:.2f}".replace("inf", "unstable") if v.worst_ms else "-"
        ),
        "Mt, peak of T": of_margins(lambda m: f"{m.mt:.2f}"),
        "Disk margin (gain, phase)": of_margins(
            lambda m: f"{margin(m.disk_gain)}, {m.disk_phase_deg:.0f} deg"
        ),
        "Small-gain peak (must be below 1)": peak("small_gain"),
    }
    if any(verdict.small_gain_alone for verdict in loops.values()):
        rows["The same, inner model exact"] = peak("small_gain_alone")
    if any(v.margins and v.sampled_ms for v in loops.values()):
        rows["Ms of the sampled loop"] = lambda v: (
            f"{v.sampled_ms:.2f}" if v.margins and v.sampled_ms else "-"
        )
    advisory = not any(verdict.goal for verdict in loops.values())
    rows["Robust-performance peak (advisory)" if advisory else "Robust-performance peak"] = peak(
        "robust_performance"
    )
    if any(verdict.valve_noise for verdict in loops.values()):
        rows["Noise on the valve (deviation)"] = lambda v: (
            number(v.valve_noise, process.input_unit, 2) if v.valve_noise else "-"
        )
    cells = [[name, *map(cell, loops.values())] for name, cell in rows.items()]
    return Table(["", *loops], [row for row in cells if set(row[1:]) != {"-"}])


def trial_table(trials: Mapping[str, Mapping[str, Trial]], models: Sequence[Model]) -> Table:
    """The measures of each upset, a column for each design. `models` start at the valve."""
    valve_unit, last = models[0].process.input_unit, models[-1].process
    unit, time_unit = last.output_unit, last.time_unit
    iae_unit = f"{unit} {time_unit}" if unit and time_unit else ""

    def settled(time: float) -> str:
        return number(time, time_unit) if time < math.inf else "not within the run"

    def iae(trial: Trial) -> str:
        return number(trial.performance.iae, iae_unit) + " and rising" * (not trial.complete)

    rows = []
    for upset in next(iter(trials.values())):
        results = [design[upset].performance for design in trials.values()]
        measures = {"IAE": [iae(design[upset]) for design in trials.values()]}
        if upset == "setpoint":
            measures["overshoot"] = [f"{result.overshoot:.1f} %" for result in results]
        else:
            measures["peak error"] = [number(result.peak_error, unit) for result in results]
        measures["settling time"] = [settled(result.settling_time) for result in results]
        measures["largest valve move"] = [
            number(result.valve_peak, valve_unit) for result in results
        ]
        measures["valve travel"] = [number(result.valve_travel, valve_unit) for result in results]
        rows += [[f"{UPSET_NAMES[upset]}: {name}", *cells] for name, cells in measures.items()]
    return Table(
        ["Unit steps", *trials],
        rows,
        "IAE is the integral of the absolute error; less is better. Settling is to within 2 % of "
        "the step, or of the peak error after a load.",
    )
