"""Lead-lag feedforward from measured disturbances, for a single loop or a cascade."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ctrldesign.analysis.responses import Transfer
from ctrldesign.analysis.seen import SeenProcess
from ctrldesign.analysis.trust import check_steady_gains, check_usable
from ctrldesign.analysis.verdict import LoopVerdict
from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.feedforward import WithFeedforward
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.trials import Trial, run_trials
from identification.arrays import Complexes, Floats
from identification.errors import DesignError
from identification.models.model import Model, ModelLike, relabelled
from identification.models.process import Process, shared_time_unit
from identification.results import Result, number

# At no frequency may a block drive the valve harder than this many times what slow changes need,
# or twice as hard as feedback does, whichever is more.
_MOST_KICK = 5.0
_NOTABLE_KICK = 3.0
_WORTHWHILE = 0.9


@dataclass(frozen=True)
class LeadLag(Result):
    """gain (lead s + 1)/((lag s + 1)(filter s + 1)) exp(-dead_time s), from a disturbance's change.

    It is added to the output of the controller of `loop`: "single", "inner" or "outer". Only
    the last has a filter, which keeps its steps from the inner controller's derivative.
    """

    loop: str
    gain: float
    lead: float
    lag: float
    dead_time: float
    filter: float = 0.0

    @property
    def block(self) -> Process:
        lags = np.polymul([self.lag, 1.0], [self.filter, 1.0]).tolist()
        return Process([self.gain * self.lead, self.gain], lags, self.dead_time)


@dataclass(frozen=True)
class Feedforward(Result):
    """The feedforward from one disturbance.

    `trials` are a unit step in it, under "feedback" alone and with "feedforward". `controller`
    runs the whole loop, with the disturbance as its last measurement. `kick` is the valve's largest
    move in the second trial over that in the first; None if there are no trials.
    """

    disturbance: str
    unit: str
    blocks: tuple[LeadLag, ...]
    trials: Mapping[str, Trial]
    kick: float | None
    controller: LinearController = field(repr=False)


def design_feedforward(
    loops: Sequence[LoopVerdict], effects: Sequence[Sequence[ModelLike]], accept_unusable: bool
) -> tuple[tuple[Feedforward, ...], list[str]]:
    """Feedforward from each disturbance that has one, and warnings about the others.

    `loops` are a single loop, or the inner and the outer. `effects` holds, for each of them, the
    models from disturbances to its measurement; their inputs' names say which are the same.
    """
    by_name: dict[str, list[Process | None]] = {}
    warnings = []
    for index, models in enumerate(effects):
        for count, given in enumerate(models):
            model = Model.of(given)
            if model.kind == "given" and model.process.input == "u":
                model = relabelled(
                    model, input=f"disturbance {count + 1}" if count else "disturbance"
                )
            paths = by_name.setdefault(model.process.input, [None] * len(loops))
            if model.channel.responds:
                check_steady_gains(loops[index].model, "feedforward", accept_unusable)
                _check_effect(model, loops[index].model.process, accept_unusable)
                paths[index] = model.process
    if not all(verdict.stable for verdict in loops):
        return (), ["No feedforward is given, because the loop is not stable."] * bool(by_name)
    designs = []
    for name, paths in by_name.items():
        blocks = _blocks(loops, paths)
        if blocks:
            designs.append(_tried(loops, paths, blocks))
            warnings += _kick_warnings(designs[-1], loops[0].model.process.input)
        else:
            warnings.append(
                f"There is no feedforward from {name}: it has no lasting effect, or it acts so "
                "much sooner than the valve that feedforward would not lessen the error."
            )
    return tuple(designs), warnings


def _kick_warnings(design: Feedforward, valve: str) -> list[str]:
    if design.kick is None or design.kick < _NOTABLE_KICK:
        return []
    return [
        f"After a step in {design.disturbance}, feedforward moves {valve} "
        f"{number(design.kick, digits=2)} times as far as feedback alone does, and it passes on "
        "that measurement's noise. If the valve has no room for that, lengthen the lag."
    ]


def _check_effect(model: Model, controlled: Process, accept_unusable: bool) -> None:
    effect = model.process
    shared_time_unit(effect, controlled)
    runaway = effect.poles[(effect.poles.real >= 0) & (effect.poles != 0)]
    shared = all(np.isclose(controlled.poles, pole, rtol=1e-3, atol=0).any() for pole in runaway)
    if not shared or effect.integrators > controlled.integrators:
        raise DesignError(
            f"The effect of {effect.input} grows faster than any steady move of "
            f"{controlled.input} could balance.",
            "Check the disturbance's model, or leave it out.",
        )
    if not model.channel.sign_is_known:
        raise DesignError(
            f"The gain from {effect.input} to {effect.output} is not known: feedforward might push "
            "the wrong way.",
            f"Log larger moves of {effect.input}, or leave it out.",
        )
    check_usable(model, accept_unusable)
    check_steady_gains(model, "feedforward", accept_unusable)


def _blocks(loops: Sequence[LoopVerdict], paths: Sequence[Process | None]) -> list[LeadLag]:
    """The valve answers what reaches the first measurement, and the inner setpoint the rest."""
    first, effect = loops[0], paths[0]
    sets, parallel = loops[-1].subject.sets, loops[-1].subject.parallel
    at_valve = None
    if effect is not None:
        name = "inner" if loops[1:] else "single"
        at_valve = _lead_lag(name, first, SeenProcess(sets[:1]), effect.frequency_response, effect)
    if len(loops) == 1:
        return [at_valve] if at_valve else []

    def at_outer(frequency: Floats) -> Complexes:
        """The effect with the inner loop and its feedforward at work, and the outer loop open."""
        inner, outer = (each.nominal.frequency_response(frequency) for each in sets)
        upset, direct, move = (
            0.0 if path is None else path.frequency_response(frequency)
            for path in (effect, paths[1], at_valve.block if at_valve else None)
        )
        left = (upset + inner * move) * first.subject.loop.sensitivity(frequency)
        return np.asarray(direct + outer * ((left - upset) / inner if parallel else left))

    seen = SeenProcess(sets, first.controller, parallel)
    lasting = paths[1] or (effect if parallel else None)
    at_setpoint = lasting and _lead_lag("outer", loops[1], seen, at_outer, lasting)
    return [block for block in (at_valve, at_setpoint) if block]


def _lead_lag(
    name: str, verdict: LoopVerdict, seen: SeenProcess, effect: Transfer, like: Process
) -> LeadLag | None:
    """The block with the exact steady gain and the least squared error under this feedback.

    It keeps within the limit on the valve's kick. `like` has roughly the dead time and lags of the
    `effect`.
    """
    loop = verdict.subject.loop
    scale = sum(process.time_scale for process in (*seen.processes, like))
    scale = scale or 1 / float(np.median(loop.frequencies))
    slow = np.array([1e-7, 1e-6]) / scale
    steady = (-effect(slow) / seen.response(slow)).real
    if not abs(steady[0] - steady[1]) < 0.01 * abs(steady[0]):
        return None
    crossover = (verdict.margins and verdict.margins.phase_frequency) or 1 / scale
    quickest = max(crossover, float(np.abs(seen.roots).max(initial=0.0)) * bool(seen.inner))
    frequency = np.geomspace(
        min(0.01 / scale, crossover / 30), max(100 / scale, 30 * quickest), 800
    )
    weight = loop.sensitivity(frequency) / np.sqrt(frequency)
    unaided, moved = weight * effect(frequency), weight * seen.response(frequency) * steady[0]
    size, s = np.linalg.norm(unaided), 1j * frequency * scale
    to_valve = _to_valve(seen, frequency)
    by_feedback = np.abs(loop.complementary(frequency) * unaided / moved) * to_valve
    to_valve /= max(_MOST_KICK * to_valve[frequency <= crossover].max(), 2 * by_feedback.max())

    def errors(point: Floats) -> Floats:
        lag, ratio, delay, *second = point
        shape = (ratio * lag * s + 1) / (lag * s + 1) / (sum(second) * s + 1)
        error = (unaided + moved * shape * np.exp(-delay * s)) / size
        excess = max(float((np.abs(shape) * to_valve).max()) - 1, 0.0)
        return np.concatenate([error.real, error.imag, [3 * excess]])

    shortest = max(getattr(verdict.controller, "scan", 0.0) / scale, 1e-3)
    lag = max((like.time_scale - like.delay) / scale, 2 * shortest)
    lead = (seen.processes[-1].time_scale - seen.processes[-1].delay) / scale
    delay = max(like.delay - seen.delay, 0.0) / scale
    quick = max(1 / (crossover * scale), 2 * shortest)
    room = 1 / float(to_valve.max())
    bounds = [shortest, 0.0, 0.0], [3 * max(lag, quick, 1.0), _MOST_KICK, np.inf]
    ratios = min(lead / lag, room, _MOST_KICK), min(1.0, room)
    starts = [(lag, ratios[0], delay), (lag, ratios[1], delay), (quick, ratios[1], delay)]
    fits = (least_squares(errors, start, bounds=bounds, gtol=1e-12) for start in starts)
    best = min(fits, key=lambda fit: fit.cost)
    if seen.inner is not None:
        start = lag, min(lead / lag, _MOST_KICK), delay, min(max(quick / 4, shortest), lag)
        wider = [*bounds[0], shortest], [*bounds[1], bounds[1][0]]
        filtered = least_squares(errors, start, bounds=wider, gtol=1e-12)
        # A second lag is one more block to build, so it must earn its place.
        if math.sqrt(2 * filtered.cost) < math.sqrt(2 * best.cost) - 0.03:
            best = filtered
    if math.sqrt(2 * best.cost) > _WORTHWHILE:
        return None
    lag, ratio, *others = best.x
    times = [time * scale * (time > 1e-4) for time in (ratio * lag, lag, *others)]
    return LeadLag(name, *(float(number(value, digits=4)) for value in (steady[0], *times)))


def _to_valve(seen: SeenProcess, frequency: Floats) -> Floats:
    """The size of the valve's answer to the block. An inner PID adds a kick of its own."""
    if seen.inner is None:
        return np.ones_like(frequency)
    inner, outer = (process.frequency_response(frequency) for process in seen.processes)
    return np.abs(seen.response(frequency) / (outer if seen.parallel else outer * inner))


def _tried(
    loops: Sequence[LoopVerdict], paths: Sequence[Process | None], blocks: Sequence[LeadLag]
) -> Feedforward:
    def whole(used: Sequence[LeadLag]) -> LinearController:
        controllers: list[Any] = [verdict.controller for verdict in loops]
        for block in used:
            index = int(block.loop == "outer")
            controllers[index] = WithFeedforward(controllers[index], block.block)
        return Cascade(*controllers) if controllers[1:] else controllers[0]

    source = next(path for path in paths if path is not None)
    trials: dict[str, Trial] = {}
    processes = [verdict.model.process for verdict in loops]
    # The plant holds a process's state once for each path, which an unstable one cannot stand.
    if not any(np.any(process.poles.real > 0) for process in processes):
        plant = _plant(processes, paths, loops[-1].subject.parallel)
        for name, used in (("feedback", ()), ("feedforward", blocks)):
            for trial in run_trials(plant, whole(used), loops, loads_only=True).values():
                trials[name] = trial
    peaks = [trial.performance.valve_peak for trial in trials.values()]
    kick = peaks[1] / peaks[0] if len(peaks) == 2 and peaks[0] else None
    return Feedforward(source.input, source.input_unit, tuple(blocks), trials, kick, whole(blocks))


def _plant(
    processes: Sequence[Process], paths: Sequence[Process | None], parallel: bool
) -> "_Disturbed":
    rows: list[list[Process | None]] = [[processes[0], paths[0], None]]
    if processes[1:]:
        first, second = processes
        carried = None if parallel or paths[0] is None else second * paths[0]
        rows.insert(0, [second if parallel else second * first, carried, paths[1]])
    return _Disturbed([*rows, [None, Process([1.0], [1.0]), None]])


class _Disturbed(LinearPlant):
    """One load that takes two columns, because it can reach an output in two ways."""

    def __init__(self, paths: Sequence[Sequence[Process | None]]) -> None:
        super().__init__(paths)
        self.load_count = 1

    def advance(self, inputs: Sequence[float], loads: Sequence[float]) -> Sequence[float]:
        return super().advance(inputs, [loads[0], loads[0]])
