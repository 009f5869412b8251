"""The terms of the one model, and what is believed of each before the log is seen.

    y = sum over the inputs of G(s) valve(u) + offset, trend and initial state + loads + waves + v

Each term is a few columns with linear weights, shaped by its `values`. A feature is part of a term
if its name is among those.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from identification.arrays import Floats
from identification.estimators.dynamics import Dynamics
from identification.estimators.experiment import Experiment, Input
from identification.logs.names import SECONDS_IN

LOOPS = ("flow", "pressure", "level", "surge", "temperature", "composition")
VALVE_FEATURES = ("band", "slip", "bend", "floor", "ceiling")

# -2 log of the odds against each feature beforehand. Its parameters' own cost comes on top.
PENALTIES = {
    "inertia": 1.0,
    "extra": 4.0,
    "zero": 12.0,
    "resonance": 8.0,
    "band": 4.0,
    "slip": 3.0,
    "bend": 4.0,
    "knots": 4.0,
    "floor": 6.0,
    "ceiling": 6.0,
    "moving": 3.0,
    "lateness": 12.0,
    "version": 4.0,
    "trend": 3.0,
    "load": 6.0,
    "wave": 6.0,
    "input": 6.0,
    "delay beyond a hold": 20.0,
    "second lag beyond the log": 20.0,
    "load at a move": 200.0,
    "wave at the test's period": 60.0,
    "a turn that was never seen": 1000.0,
    "too slight to matter": 40.0,
    "against the type of loop": 12.0,
    "against today's controller": 80.0,
}
_SHORTEST_LAG, _LEAST_DAMPING = 0.02, 0.02
_SLIGHTEST_BAND, _SLIGHTEST_BEND, _USUAL_BAND = 0.01, 0.1, 0.05
_USUAL_BEND = 4.0  # an equal-percentage valve's, over its whole travel
_SLOWEST_FLOW = 60.0  # seconds of dead time and lag


@dataclass(frozen=True, eq=False)
class Term:
    values: Mapping[str, float] = field(default_factory=dict)

    def changed(self, **values: float) -> Self:
        return replace(self, values={**self.values, **values})

    def lacking(self, *prefixes: str) -> Self:
        kept = {name: v for name, v in self.values.items() if not name.startswith(prefixes)}
        return replace(self, values=kept)

    def columns(self, test: Experiment) -> Floats:
        """A row for each weight, at every sample."""
        raise NotImplementedError

    def signal(self, test: Experiment, weights: Floats) -> Floats:
        return np.asarray(weights @ self.columns(test))

    def prior(self, name: str, test: Experiment) -> tuple[float, float, float]:
        """A value's bounds, and how far it might have been from where it is."""
        raise NotImplementedError

    def penalty(self, test: Experiment) -> float:
        raise NotImplementedError

    @property
    def form(self) -> Any:
        """What tells its structure from another's."""
        return type(self), tuple(sorted(self.values))


@dataclass(frozen=True, eq=False)
class Offset(Term):
    """A level for each segment, and a straight trend if the output `drifts`."""

    drifts: bool = False

    def columns(self, test: Experiment) -> Floats:
        found = np.zeros((len(test.places) * (1 + self.drifts), len(test.output)))
        for k, rows in enumerate(test.places):
            found[k, rows] = 1.0
            if self.drifts:
                found[len(test.places) + k, rows] = np.linspace(0, 1, rows.stop - rows.start)
        return found

    def penalty(self, test: Experiment) -> float:
        return PENALTIES["trend"] * self.drifts

    @property
    def form(self) -> Any:
        return self.drifts


@dataclass(frozen=True, eq=False)
class Wave(Term):
    """An oscillation from elsewhere, of `cycles` periods in the longest segment."""

    def columns(self, test: Experiment) -> Floats:
        found = np.zeros((2 * len(test.places), len(test.output)))
        for k, rows in enumerate(test.places):
            angle = self.frequency(test) * np.arange(rows.stop - rows.start)
            found[2 * k : 2 * k + 2, rows] = np.sin(angle), np.cos(angle)
        return found

    def frequency(self, test: Experiment) -> float:
        return 2 * np.pi * self.values["cycles"] / test.length

    def prior(self, name: str, test: Experiment) -> tuple[float, float, float]:
        return 2.5, test.length / 2, self.values[name]

    def penalty(self, test: Experiment) -> float:
        """One at the test's own period would swallow the response."""
        share = 0.0
        for source in () if test.record.setpoints else test.inputs:
            path = max(source.paths, key=len)
            moved = path - path.mean()
            turn = np.exp(1j * self.frequency(test) * np.arange(len(path)))
            share = max(share, 2 * abs(np.mean(turn * moved)) ** 2 / (moved.var() or 1.0))
        return PENALTIES["wave"] + PENALTIES["wave at the test's period"] * share


@dataclass(frozen=True, eq=False)
class Lagged(Term):
    """A term with dynamics. Its values are

    delay, in samples; rate, as log(1 + rate length), which is linear near the integrator; inertia
    and extra, as logarithms; and zero, the angle of the numerator, so that either of its
    coefficients can pass through 0.
    """

    def dynamics(self, test: Experiment) -> Dynamics:
        values = self.values
        rate = math.expm1(values.get("rate", 0.0)) / test.length
        inertia, extra = (math.exp(values[n]) if n in values else 0.0 for n in ("inertia", "extra"))
        if rate:
            inertia = min(inertia, 0.25 / (_LEAST_DAMPING**2 * rate))
        angle = values.get("zero", 0.0)
        return Dynamics(
            rate, inertia, values["delay"], math.cos(angle), 2 * inertia * math.sin(angle), extra
        )

    def with_rate(self, rate: float, test: Experiment) -> Self:
        return self.changed(rate=math.log1p(rate * test.length))

    def prior(self, name: str, test: Experiment) -> tuple[float, float, float]:
        if name == "rate":
            return 0.0, math.log1p(test.length / _SHORTEST_LAG), 1.5
        if name == "zero":
            return -math.inf, math.inf, 1.0
        return math.log(_SHORTEST_LAG), math.log(3.0 * test.length), 1.2


@dataclass(frozen=True, eq=False)
class Load(Lagged):
    """A step that was not logged, `delay` samples into a segment."""

    segment: int = 0

    def onset(self, test: Experiment) -> float:
        return float(test.places[self.segment].start + self.values["delay"])

    def columns(self, test: Experiment) -> Floats:
        found, rows = np.zeros((1, len(test.output))), test.places[self.segment]
        found[0, rows] = self.dynamics(test).respond(np.ones(rows.stop - rows.start), True)
        return found

    def prior(self, name: str, test: Experiment) -> tuple[float, float, float]:
        if name == "delay":
            return 0.0, test.length - 2.0, test.length / 2.5
        return super().prior(name, test)

    def penalty(self, test: Experiment) -> float:
        """One that comes just when the input's response does would swallow it."""
        dynamics = self.dynamics(test)
        since = self.onset(test) - test.steps
        window = 2 + min(source.hold for source in test.inputs) / 8
        coincides = np.any((since > -window / 2) & (since < window))
        return float(
            PENALTIES["load"] + 4 * _resonance(dynamics) + PENALTIES["load at a move"] * coincides
        )


@dataclass(frozen=True, eq=False)
class Response(Lagged):
    """The response to input `index`, through its valve.

    The valve's values are band and slip, with stem0.. for each segment's first position; bend, the
    logarithm of the top slope over the bottom one; and floor and ceiling, where it saturates.

    Attributes
    ----------
    knots
        Of a curve with a slope of its own on each piece. The slopes are weights, all of one sign.
    moving
        The plant is not at rest when a segment begins.
    lateness
        For each move of the input, the samples by which it was logged late; empty if none was.
    version
        0 for the input as it was logged, and from 1 up for its cleaner versions.
    """

    index: int = 0
    knots: tuple[float, ...] = (0.0, 1.0)
    moving: bool = False
    lateness: tuple[int, ...] = ()
    version: int = 0

    @property
    def pieces(self) -> int:
        return len(self.knots) - 1

    def source(self, test: Experiment) -> Input:
        logged = test.inputs[self.index]
        return logged.cleaner[self.version - 1] if self.version else logged

    def stem(self, test: Experiment, segment: int) -> Floats:
        values, source = self.values, self.source(test)
        band, slip, first = (values.get(name, 0.0) for name in ("band", "slip", f"stem{segment}"))
        return source.stem(segment, self.lateness, band, slip, first)

    def curved(self, stem: Floats) -> Floats:
        """A row for each piece of the curve."""
        values = self.values
        if "floor" in values or "ceiling" in values:
            stem = np.clip(stem, values.get("floor", -np.inf), values.get("ceiling", np.inf))
        if bend := values.get("bend"):
            stem = np.expm1(bend * (stem - 0.5)) / (2 * math.sinh(bend / 2))
        if self.pieces == 1:
            return stem[None]
        inner = self.knots[1:-1]
        return np.clip(
            stem, np.array([-np.inf, *inner])[:, None], np.array([*inner, np.inf])[:, None]
        )

    def moves(self, test: Experiment, segment: int) -> Floats:
        """What the dynamics see of each piece, counted from before the segment."""
        seen = self.curved(self.stem(test, segment))
        return np.asarray(seen[:, 1:] - seen[:, :1])

    def forced(self, test: Experiment, slopes: Floats | None = None) -> Floats:
        """The response from rest: to each piece, or to all with these slopes."""
        dynamics, held = self.dynamics(test), test.inputs[self.index].signal.held
        moves = (self.moves(test, k) for k in range(len(test.places)))
        found = [dynamics.respond(m if slopes is None else slopes @ m, held) for m in moves]
        return np.concatenate(found, axis=-1)

    def motions(self, test: Experiment) -> Floats:
        """The free motions of each segment."""
        dynamics, found = self.dynamics(test), []
        for rows in test.places if self.moving else ():
            count = rows.stop - rows.start
            for motion in dynamics.free_motions(count, test.inputs[self.index].is_busy):
                found.append(np.zeros(len(test.output)))
                found[-1][rows] = motion
        return np.reshape(found, (-1, len(test.output)))

    def columns(self, test: Experiment) -> Floats:
        forced = self.forced(test)
        return np.vstack([forced, self.motions(test)]) if self.moving else forced

    def signal(self, test: Experiment, weights: Floats) -> Floats:
        forced = self.forced(test, weights[: self.pieces])
        return forced + weights[self.pieces :] @ self.motions(test) if self.moving else forced

    def prior(self, name: str, test: Experiment) -> tuple[float, float, float]:
        value = self.values[name]
        if name == "delay":
            return 0.0, 0.9 * test.inputs[self.index].watched, 2 * (test.spacing + abs(value))
        if name == "band":
            return 0.0, 0.99, 0.1 + value
        if name.startswith("stem"):
            return -1.0, 1.0, 0.7
        if name == "bend":
            return -8.0, 8.0, 1.0
        if name in VALVE_FEATURES:
            return 0.0, 1.0, 0.4
        return super().prior(name, test)

    def penalty(self, test: Experiment) -> float:
        dynamics, source = self.dynamics(test), test.inputs[self.index]
        # An inverse response that outlasts the holds has the sign that no move was answered with.
        answer = dynamics.step_at(max(source.hold, source.watched / 8)) if dynamics.lead else 0.0
        flags = {
            "moving": self.moving,
            "lateness": bool(self.lateness),
            "version": self.version > 0,
            "knots": self.pieces > 1,
            "input": len(test.inputs) > 1,
            "a turn that was never seen": answer * dynamics.steady < 0 < answer * dynamics.lead,
        }
        return (
            sum(PENALTIES.get(name, 0.0) for name in self.values)
            + sum(PENALTIES[name] for name, flag in flags.items() if flag)
            + _resonance(dynamics)
            + PENALTIES["second lag beyond the log"]
            * math.log(max(4 * dynamics.inertia / source.watched, 1.0))
            + self._of_size(source)
            + 2 * len(self.lateness) * math.log1p(np.ptp(self.lateness or [0]))
            + PENALTIES["delay beyond a hold"]
            * float(np.clip(dynamics.delay / source.hold - 0.5, 0, 1))
        )

    def _of_size(self, source: Input) -> float:
        """Dead bands are a few percent of a valve's travel, and a curve takes all of it to bend."""
        band, bend = self.values.get("band", 0.0), self.values.get("bend", 0.0)
        is_slight = ("band" in self.values and band < _SLIGHTEST_BAND) or (
            "bend" in self.values and abs(bend) < _SLIGHTEST_BEND
        )
        share = source.span / max(abs(source.low), abs(source.low + source.span), source.span)
        corners = 2 * (self.pieces > 1) + ("floor" in self.values) + ("ceiling" in self.values)
        return (
            PENALTIES["too slight to matter"] * is_slight
            + 8 * math.log(max(band * share / _USUAL_BAND, 1.0)) ** 2
            # A controller's moves may hardly get through the band, but an operator's do.
            - 8 * math.log1p(-band) * source.steps
            + (bend / (0.6 + _USUAL_BEND * share)) ** 2
            - 2 * corners * math.log(share)
            - 4 * math.log(max(self.values.get("ceiling", 1) - self.values.get("floor", 0), 0.01))
        )

    def against(self, loop: str | None, test: Experiment) -> float:
        """The penalty for not being as loops of this type are."""
        dynamics, record = self.dynamics(test), test.record
        settles = min(dynamics.rate * test.length / 10, 1.0) if "rate" in self.values else -1.0
        odd = 0.0
        if loop in ("level", "surge"):
            odd = 0.0 if settles < 0 else (1 + settles) / 2
        elif loop:
            odd = float(settles < 0) * (0.25 if loop in ("pressure", "temperature") else 1.0)
        if loop == "flow" and record.time_unit in SECONDS_IN:
            samples = dynamics.delay + 1 / (dynamics.rate + 1 / test.length) - 2 * test.spacing
            seconds = samples * record.sample_time * SECONDS_IN[record.time_unit]
            odd += math.log(max(seconds / _SLOWEST_FLOW, 1.0))
        return PENALTIES["against the type of loop"] * odd

    @property
    def form(self) -> Any:
        return super().form, self.index, self.pieces, self.moving, bool(self.lateness), self.version


def _resonance(dynamics: Dynamics) -> float:
    """Process plants seldom ring; and a ringing model can draw any test's own period."""
    return PENALTIES["resonance"] * float(np.clip((0.9 - dynamics.damping) / 0.5, 0, 1))
