"""Seeded, simulated plant tests with their truth. Nothing here comes from `identification`.

The plants have more lags than our process models. Each test is one that a competent engineer
would run, on a loop with up to three bad habits. Times are in seconds, and OP is in percent.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from true_loop import Loop, Plant

LOOPS = ("flow", "pressure", "level", "temperature", "composition")
TESTS = ("bump", "doublet", "staircase", "pulses", "setpoint")
VALVE_HABITS = ("stiction", "backlash", "curvature", "saturation")
HABITS = (
    *("drift", "load steps", "not at rest", *VALVE_HABITS),
    *("quantisation", "compression", "filtering", "oscillation", "mode changes"),
)
_SAMPLE_TIMES = np.array([0.5, 1, 2, 3, 5, 10, 15, 20, 30, 60, 120])


@dataclass(frozen=True)
class Curve:
    """Flow against stem position. At `centre` it passes through the position, with slope 1."""

    shape: str = "linear"
    centre: float = 50.0
    width: float = 1.0

    def __call__(self, stem):
        x = (stem - self.centre) / self.width
        if self.shape == "equal percentage":
            x = math.expm1(x)
        elif self.shape == "quick opening":
            x = -math.expm1(-x)
        elif self.shape == "installed":
            x = math.tanh(x)
        return self.centre + self.width * x

    def slope(self, stem):
        return (self(stem + 1e-4) - self(stem - 1e-4)) / 2e-4


@dataclass(frozen=True)
class Truth:
    """`plant` runs from the curve's flow to PV as the controller reads it, through any filter.

    `travel` is the range that the stem covered in the log.
    """

    loop: str
    test: str
    habits: tuple[str, ...]
    plant: Plant
    sample_time: float
    curve: Curve
    travel: tuple[float, float]
    friction: str
    dead_band: float

    def at(self, position):
        """The linear plant at a position of the valve."""
        return replace(self.plant, gain=self.plant.gain * self.curve.slope(position))

    @property
    def steepest(self):
        return self.at(max(np.linspace(*self.travel, 101), key=self.curve.slope))


class Stem:
    """A valve stem under one of four models of friction, with dead band S and slip jump J.

    They are backlash; Stenman, Gustafsson and Forsman (2003); Kano and others (2004); and He and
    others (2007).
    """

    def __init__(self, model, band, slip, command, side):
        self.model, self.band, self.slip = model, band, slip
        self._command = self._stuck_at = command
        self._direction, self._change = side, 0.0
        self.position = command - side * (band - slip) / 2

    def follow(self, command):
        gap, slack = command - self.position, (self.band - self.slip) / 2
        if self.model == "Kano":
            self._kano(command, slack)
        elif self.model == "Stenman":
            self.position = command if abs(gap) > self.band else self.position
        elif abs(gap) > self.band - slack:
            self.position = command - math.copysign(slack, gap)
        return self.position

    def _kano(self, command, slack):
        change = command - self._command
        if self._stuck_at is None and change * self._change <= 0:
            self._stuck_at = self._command
        if self._stuck_at is not None:
            pushed = self._direction * (command - self._stuck_at)
            if pushed < -self.band:
                self._direction, self._stuck_at = -self._direction, None
            elif pushed > self.slip:
                self._stuck_at = None
        if self._stuck_at is None:
            self.position = command - self._direction * slack
        self._command, self._change = command, change


def make(seed):
    """A log, as a mapping of columns, and its `Truth`."""
    rng = np.random.default_rng([14, seed])
    loop, test = str(rng.choice(LOOPS)), str(rng.choice(TESTS))
    # A heater or a dosing pump is switched fully on and off, and has no valve.
    switched = test == "pulses" and loop in ("temperature", "composition")
    possible = [h for h in HABITS if not (switched and h in (*VALVE_HABITS, "mode changes"))]
    habits = sorted(rng.choice(possible, rng.integers(4), replace=False).tolist())
    if {"stiction", "backlash"} <= set(habits):
        habits.remove("backlash")

    plant, hold = _plant(rng, loop, switched)
    filter_time = (plant.delay + min(plant.lags)) * rng.uniform(0.4, 1.2) * ("filtering" in habits)
    plant = replace(plant, lags=plant.lags + (filter_time,) * bool(filter_time))
    base, move = (0, 100) if switched else (round(rng.uniform(38, 62)), round(rng.uniform(5, 10)))
    move *= 1 if switched else rng.choice([-1, 1])
    spells = _spells(rng, test, plant.integrates, "mode changes" in habits)
    lengths = np.array([length for *_, length in spells]) * hold
    sample_time = float(_SAMPLE_TIMES[np.abs(np.log(lengths.sum() / _SAMPLE_TIMES / 500)).argmin()])
    lengths *= max(1, 350 * sample_time / lengths.sum())
    counts = np.ceil(lengths / sample_time).astype(int)
    automatic, levels = (np.repeat([spell[k] for spell in spells], counts) for k in (0, 1))
    hold_rows = int(np.median(counts[1:]))

    kc, ti = Loop(plant, sample_time).best
    kc, ti = kc * rng.uniform(0.4, 0.8), ti * rng.uniform(1, 1.5)
    # What one move does to PV, which scales the noise and the upsets.
    reach = min(1, hold / max(plant.lags))
    size = abs(plant.gain * move) * (hold_rows * sample_time if plant.integrates else reach)
    setpoint_move = 1.5 * move / kc if plant.integrates else plant.gain * move
    size = abs(setpoint_move) if test == "setpoint" else size

    # The log begins after a run-in, in which a move that has not died away may be made.
    run_in = hold_rows
    automatic, levels = np.pad(automatic, (run_in, 0), "edge"), np.pad(levels, (run_in, 0))
    if "not at rest" in habits:
        levels[: int(run_in * rng.uniform(0.8, 0.97))] = rng.uniform(0.4, 1) * (
            1 if switched else rng.choice([-1, 1])
        )
    upset, load = _upsets(rng, habits, len(levels), run_in, size, abs(move) * reach)
    noise = size * _between(rng, 0.003, 0.025)
    sensed = upset + _noise(rng, len(levels), noise, filter_time / sample_time)
    resolution = max(noise * rng.uniform(1, 3), size / 100) * ("quantisation" in habits)

    stem, curve = _stem(rng, habits, base, abs(move)), _curve(rng, habits, base)
    stops, span = [0.0, 100.0], [-math.inf, math.inf]
    if "saturation" in habits:
        # Either the valve meets a stop, or PV leaves its transmitter's range.
        farthest = levels[run_in:][np.abs(levels[run_in:]).argmax()] * rng.uniform(0.75, 0.92)
        if plant.integrates or automatic.any() or rng.random() < 0.5:
            stops[int(farthest * move > 0)] = base + farthest * move
        else:
            end = plant.gain * (curve(base + farthest * move) - base)
            span[int(end > 0)] = end

    delay, a, b, c = plant.modes(sample_time)
    balance, state, flows = curve(stem.position), np.zeros(len(a)), [0.0] * (delay + 1)
    op, sp, error, rows = float(base), 0.0, 0.0, []
    for k, (level, closed) in enumerate(zip(levels.tolist(), automatic.tolist(), strict=True)):
        pv = min(max(state.sum() + sensed[k], span[0]), span[1])
        pv = resolution * round(pv / resolution) if resolution else pv
        stepped = level - (levels[k - 1] if k else 0)
        if closed:
            # The setpoint tracks PV in manual, so the transfer is bumpless.
            sp += stepped * setpoint_move * (k == 0 or automatic[k - 1])
            op += kc * (sp - pv - error + sample_time / ti * (sp - pv + error) / 2)
        else:
            sp, op = pv, op + stepped * move
        op, error = min(max(op, 0.0), 100.0), sp - pv
        position = min(max(stem.follow(op), stops[0]), stops[1])
        flows.append(curve(position) - balance + load[k])
        state = a * state + b * flows[-1 - delay] + c * flows[-2 - delay]
        rows.append((op, pv, sp, position))

    op, pv, sp, positions = np.array(rows[run_in:]).T
    if "compression" in habits:
        pv = _compressed(pv, max(noise * rng.uniform(2, 4), size / 100), rng.random() < 0.5)
    offset = rng.uniform(40, 60)
    log = {"Time (s)": sample_time * np.arange(len(op)), "OP": op.round(4)}
    log["PV"] = (offset + pv).round(4)
    if automatic.any():
        log["SP"] = (offset + sp).round(4)
    if "mode changes" in habits:
        log["MODE"] = automatic[run_in:].astype(float)
    travel = float(positions.min()), float(positions.max())
    return log, Truth(
        loop, test, tuple(habits), plant, sample_time, curve, travel, stem.model, stem.band
    )


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _plant(rng, loop, switched):
    """A plant, and the time for which an engineer would hold each move."""

    def chain(first, count, low, high):
        return tuple((first * np.cumprod([1, *rng.uniform(low, high, count - 1)])).tolist())

    sign, gain = rng.choice([-1, 1]), _between(rng, 0.5, 2.5)
    if loop == "level":
        lags = chain(_between(rng, 8, 40), 2, 0.2, 0.7)
        delay = lags[0] * rng.uniform(0.4, 1.6)
        hold = (delay + sum(lags)) * rng.uniform(7, 13)
        return Plant(sign * gain / hold, lags, delay, integrates=True), hold
    if loop == "flow":
        lags = chain(_between(rng, 2, 10), 3, 0.2, 0.6)
        plant = Plant(gain, lags, lags[0] * rng.uniform(0.2, 1))
    elif loop == "pressure":
        lag = _between(rng, 12, 60)
        lags, tail = (lag, *chain(lag * rng.uniform(0.08, 0.22), 2, 0.15, 0.6)), lag * 2.5
        tail *= rng.uniform(0.8, 1.4)
        delay, lead = lag * rng.uniform(0.06, 0.2), tail * rng.uniform(0.8, 0.93)
        plant = Plant(sign * gain, (*lags, tail), delay, lead)
    elif loop == "temperature":
        lags = chain(_between(rng, 80, 500), rng.integers(3, 6), 0.2, 0.8)
        plant = Plant(sign * gain, lags, lags[0] * rng.uniform(0.08, 0.35))
    else:
        lags = chain(_between(rng, 150, 900), rng.integers(3, 5), 0.15, 0.6)
        plant = Plant(sign * gain, lags, lags[0] * rng.uniform(0.4, 1.5))
    hold = (plant.delay + sum(plant.lags) - plant.lead) * rng.uniform(3, 5)
    if switched and loop == "temperature":
        # A well-lagged vessel, which never settles during its test.
        vessel = (plant.lags[0] * _between(rng, 5, 40), *plant.lags[1:])
        plant = replace(plant, gain=gain, lags=vessel)
    return plant, hold


def _spells(rng, test, integrates, changes_mode):
    """(in automatic, OP or SP in moves from the start, length in holds) for each spell."""
    if test == "bump":
        levels = [1, 0]
    elif test == "doublet":
        levels = [1, -1, 0] if rng.random() < 0.5 else [1, 0, -1, 0]
    elif test == "staircase" and integrates:
        levels = [0.7, 1.4, 0, -0.7, -1.4, 0]
    elif test == "staircase":
        levels = [1, 2, 3, 2, 1, 0] if rng.random() < 0.5 else [1, 2, 1, 0, -1, -2, -1, 0]
    elif test == "pulses":
        levels = [1, 0] * rng.integers(2, 5)
    else:
        levels = [1, 0] if rng.random() < 0.5 else [1, -1, 0]
    closed = test == "setpoint"
    lengths = rng.uniform(0.85, 1.2, len(levels)) * (1.5 if closed else 1)
    if test == "pulses":
        lengths[::2] *= rng.uniform(0.3, 0.8, len(levels) // 2)
    spells = [(closed, 0.0, rng.uniform(0.25, 0.5))]
    spells += [(closed, level, length) for level, length in zip(levels, lengths, strict=True)]
    if changes_mode:
        spells += [(not closed, 0.0, 0.3), (not closed, 1.0, 1.2)]
    return spells


def _upsets(rng, habits, rows, run_in, size, move):
    """What is added to PV, and what is added to the flow through the valve."""
    upset, load, logged = np.zeros(rows), np.zeros(rows), rows - run_in
    if "drift" in habits:
        walk = np.cumsum(rng.standard_normal(rows) + rng.normal(0, 2) / math.sqrt(logged))
        upset += (walk - walk[run_in]) * size * rng.uniform(0.1, 0.3) / np.ptp(walk[run_in:])
    if "oscillation" in habits:
        period = max(run_in * rng.uniform(0.15, 0.7), 6)
        phase = np.cumsum(2 * np.pi / period * rng.normal(1, 0.2, rows)) + rng.uniform(0, 7)
        upset += size * rng.uniform(0.04, 0.15) * np.sin(phase)
    if "load steps" in habits:
        for row in rng.integers(run_in + logged // 10, rows - logged // 10, rng.integers(1, 3)):
            load[row:] += move * rng.uniform(0.1, 0.3) * rng.choice([-1, 1])
    return upset, load


def _noise(rng, rows, spread, filter_rows):
    noise = spread * rng.standard_normal(rows)
    if filter_rows:
        kept = math.exp(-1 / filter_rows)
        noise = np.convolve(noise, (1 - kept) * kept ** np.arange(rows))[:rows]
    return noise


def _stem(rng, habits, base, move):
    band, side = move * rng.uniform(0.1, 0.3), int(rng.choice([-1, 1]))
    if "backlash" in habits:
        return Stem("backlash", band, 0.0, base, side)
    if "stiction" not in habits:
        return Stem("free", 0.0, 0.0, base, side)
    model = str(rng.choice(["Stenman", "Kano", "He"]))
    return Stem(model, band, band * (1 if model == "Stenman" else rng.uniform(0.2, 1)), base, side)


def _curve(rng, habits, base):
    if "curvature" not in habits:
        return Curve()
    shape = str(rng.choice(["equal percentage", "quick opening", "installed"]))
    # A rangeability of R gives a width of 100 / ln R: 26 for 50, and 43 for 10.
    return Curve(shape, base, rng.uniform(26, 43) * (0.7 if shape == "installed" else 1))


def _compressed(values, deviation, joined):
    """As a historian gives them back: held since the last exception, or by a swinging door."""
    kept, low, high = [0], -math.inf, math.inf
    for k in range(1, len(values)):
        rise, run = values[k] - values[kept[-1]], k - kept[-1]
        if not joined:
            kept += [k] * bool(abs(rise) > deviation)
            continue
        if not low <= rise / run <= high:
            kept.append(k - 1)
            rise, run, low, high = values[k] - values[k - 1], 1, -math.inf, math.inf
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    rows = np.arange(len(values))
    if joined:
        return np.interp(rows, [*kept, rows[-1]], values[[*kept, -1]])
    return values[kept][np.searchsorted(kept, rows, "right") - 1]
