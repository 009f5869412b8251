"""The whole plants that fit about as well as the best one, and the intervals that they span.

A structure's 95 % region is where the whitened sum of squares stays within an allowance of its
least. Plants are taken from its edge, each where one quantity is at an extreme, so parameters vary
together as the data lets them. Rival structures add theirs, with less allowance the worse they are.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats, Interval
from identification.estimators.dynamics import Dynamics
from identification.estimators.noise import ColouredNoise
from identification.estimators.prediction_error import Fit, Part, solved
from identification.estimators.responses import Fitted
from identification.estimators.terms import Response
from identification.models.channel import Channel, Intervals
from identification.models.process import Process

Quantity = Callable[[Fitted], float]

# With more of its step response than this unseen, a model's gain is an extrapolation.
MOST_UNSEEN = 0.15
# A structure with a criterion this much above the best is 20 times less likely.
_UNLIKELY = 6.0
# Under coloured noise, choosing the structure and the spectrum on one log makes a region too short.
# benchmarks/interval_coverage.py shows by how much.
_STRETCH = 0.5
_MOST_RIVALS, _MOST_STEPS = 5, 6
# As shares of the gain, and of the input's span.
_USUAL_TAIL, _USUAL_BEND, _USUAL_BAND = 0.1, 0.2, 0.08


class Region:
    """The parameters of one response, with those of the other terms free to follow them."""

    def __init__(self, fit: Fit, term: Response) -> None:
        self.fit, self.term, self.test = fit, term, fit.test
        count, place = len(fit.weights), fit.places[term]
        values = [k for k, (owner, _) in enumerate(fit.names) if owner is term]
        self._own = np.r_[place, count + np.array(values, dtype=int)]
        self._count = place.stop - place.start
        self.start = np.append(fit.weights, fit.values)[self._own]
        self._spreads = fit.spreads[self._own]
        free = np.full(self._count, np.inf)
        self._low, self._high = (
            np.append(-free, fit.priors[0, values]),
            np.append(free, fit.priors[1, values]),
        )
        if term.pieces > 1:
            (self._low if fit.slope(term) > 0 else self._high)[: term.pieces] = 0.0
        others = np.delete(fit.own_jacobian * fit.spreads[:, None], self._own, axis=0)
        strengths, turn = np.linalg.eigh(others @ others.T)
        strengths = np.maximum(strengths, 1e-12)
        self._basis = (turn / np.sqrt(strengths)).T @ others
        self._shrink = 1 - (1 + strengths) ** -0.5
        self._part = fit.parts[fit.terms.index(term)]
        self._target = fit.residual + self.start[: self._count] @ self._part.columns
        self._residual = self._projected(fit.residual * fit.scale)
        self._jacobian = self._projected(fit.own_jacobian[self._own]) * self._spreads[:, None]

    def _projected(self, rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ self._basis.T * self._shrink) @ self._basis)

    def at(self, point: Floats) -> Fitted:
        values = dict(zip(self.term.values, point[self._count :].tolist(), strict=True))
        return Fitted(self.term.changed(**values), self.test, point[: self.term.pieces])

    @cached_property
    def _innovations(self) -> tuple[Floats, ColouredNoise]:
        back = self.test.basis.back
        innovations = back(self.fit.residual * self.fit.scale)
        return innovations, ColouredNoise(innovations, back(self.fit.own_jacobian).T)

    def allowance(self, quantity: Quantity) -> float:
        """In standard errors. It is above 1.96 where the spectrum is itself unsure, or where the
        model misses most in the very rows that fix the quantity."""
        curvature = self._jacobian @ self._jacobian.T + np.eye(len(self.start))
        shift = np.linalg.solve(curvature, self._gradient(quantity, self.start))
        direction = self.test.basis.back(shift @ self._jacobian)
        if not direction.any():
            return 1.96
        innovations, noise = self._innovations
        local = math.sqrt(direction**2 @ innovations**2 / (direction @ direction))
        return max(1.96, 1.96 * local, noise.half_width(direction))

    def _gradient(self, quantity: Quantity, point: Floats) -> Floats:
        steps = np.where(point + 1e-6 * self._spreads > self._high, -1e-6, 1e-6)
        near = point + np.diag(steps * self._spreads)
        changes = np.array([quantity(self.at(each)) for each in near]) - quantity(self.at(point))
        return np.asarray(changes / steps)

    def extreme(self, quantity: Quantity, sign: int, allowance: float) -> Fitted:
        """Gauss-Newton steps along the region's edge, to where sign times quantity is greatest."""
        residual, jacobian = self._residual, self._jacobian
        least, room = residual @ residual + self.term.penalty(self.test), allowance**2
        point = best = self.start
        height, excess, reach = sign * quantity(self.at(best)), 0.0, 1.0
        for _ in range(_MOST_STEPS):
            gradient = sign * self._gradient(quantity, point)
            step = self._step(point, jacobian, residual, gradient, room - excess)
            step /= max(np.abs(step[self._count :]).max() / reach, 1.0)
            point = np.clip(point + step * self._spreads, self._low, self._high)
            plant = self.at(point)
            part, weights = Part(plant.term, self.test), point[: self._count]
            if len(part.columns) != len(weights):  # a pair of poles has turned complex
                break
            residual = self._projected((self._target - weights @ part.columns) * self.fit.scale)
            excess = float(residual @ residual + plant.term.penalty(self.test) - least)
            # A point a little outside counts, drawn back as if the region were an ellipse.
            drawn = math.sqrt(room / max(excess, room))
            inside = self.start + drawn * (point - self.start)
            gain = float(sign * quantity(self.at(inside)) - height)
            if drawn > 0.85 and gain > 0:
                best, height = inside, height + gain
            if drawn > 0.85 and (
                abs(excess / room - 1) < 0.1
                or gain < 0.1 * (height - sign * quantity(self.at(self.start)))
            ):
                break
            reach *= 1.0 if drawn > 0.5 else 0.5
            rows = np.concatenate([part.columns, part.tangents(weights, fresh=True)])
            jacobian = self._projected(rows * self.fit.scale) * self._spreads[:, None]
        if best is self.start and excess > room:  # slip makes the squares jump
            best = self.start + math.sqrt(room / excess) * (point - self.start)
        return self.at(best)

    def _step(
        self, point: Floats, jacobian: Floats, residual: Floats, gradient: Floats, room: float
    ) -> Floats:
        """Down to the least squares, and from there out to the edge, within the bounds."""
        curvature, slope = jacobian @ jacobian.T + np.eye(len(point)), jacobian @ residual
        low, high = (self._low - point) / self._spreads, (self._high - point) / self._spreads
        free, step = np.ones(len(point), dtype=bool), np.zeros(len(point))
        while free.any():
            step[free] = 0.0
            pulls = np.column_stack([slope - curvature @ step, gradient])[free]
            down, out = np.linalg.solve(curvature[free][:, free], pulls).T
            left = room + 2 * slope @ step - step @ curvature @ step + pulls[:, 0] @ down
            step[free] = down + out * math.sqrt(max(left, 0.0) / max(out @ pulls[:, 1], 1e-300))
            beyond = np.maximum(low - step, step - high) * np.sqrt(curvature.diagonal())
            if beyond.max() <= 0:
                break
            worst = int(beyond.argmax())
            free[worst], step[worst] = False, np.clip(step[worst], low[worst], high[worst])
        return step


def edge(rivals: Sequence[tuple[Fit, float]], index: int) -> list[Fitted]:
    """Responses to one input, from the edges of the regions of these fits, each with its excess."""
    found: list[Fitted] = []
    allowances: dict[str, float] = {}
    likely = [(fit, excess) for fit, excess in rivals if excess < _UNLIKELY and fit.response(index)]
    for fit, excess in list(_distinct(likely, index))[: 1 + _MOST_RIVALS]:
        centre = Fitted.of(fit, index)
        assert centre
        region, is_first = Region(fit, centre.term), not found
        found.append(centre)
        if not is_first and centre.term.pieces > 1:
            continue  # a free curve's least crossed piece can be as steep as one likes
        for name, quantity in _quantities(centre, every=is_first).items():
            if is_first:
                colour = min(np.ptp(np.log(fit.spectrum)) / 4, 1.0) * (name in ("rate", "delay"))
                allowances[name] = region.allowance(quantity) * (1 + _STRETCH * colour)
            allowance = allowances[name] * math.sqrt(max(1 - excess / 4, 0.0))
            found += [region.extreme(quantity, sign, allowance) for sign in (-1, 1) if allowance]
    return found


def _distinct(rivals: Sequence[tuple[Fit, float]], index: int) -> Iterator[tuple[Fit, float]]:
    """Of several inputs, another's structure hardly bears on this one's plants."""
    seen = set()
    for fit, excess in rivals:
        term = fit.response(index)
        assert term
        key = term.form if len(fit.test.inputs) > 1 else fit
        if key not in seen:
            seen.add(key)
            yield fit, excess


def _quantities(centre: Fitted, every: bool) -> dict[str, Quantity]:
    """The gain, and the size and phase near a PI loop's crossover; and perhaps every parameter."""
    dynamics, slowest = centre.dynamics, 0.1 / centre.test.length
    crossover = 0.8 / (dynamics.delay + dynamics.extra + dynamics.inertia / 2 + 0.5)
    turned = cmath.exp(-1j * cmath.phase(dynamics.at(crossover)))
    found: dict[str, Quantity] = {
        "gain": lambda p: p.steepest * p.dynamics.steady / (p.dynamics.rate + slowest),
        "size": lambda p: p.steepest * abs(p.dynamics.at(crossover)),
        "phase": lambda p: (
            cmath.phase(turned * p.dynamics.at(crossover)) - crossover * p.dynamics.delay
        ),
    }
    for name in ("delay", "rate", "inertia", "zero", "band") if every else ():
        if name in centre.term.values:
            found[name] = lambda p, name=name: p.term.values[name]  # type: ignore[misc]
    return found


def unseen_share(plant: Fitted) -> float:
    """How much of its step response was still to come when the log ended."""
    dynamics, watched = plant.dynamics, plant.test.inputs[plant.term.index].watched
    if not (dynamics.rate and dynamics.steady):
        return 0.0
    since = max(watched - dynamics.delay, 0.0)
    left = sum(abs(size / pole) * math.exp(-pole.real * since) for pole, size in dynamics.modes[:1])
    return float(
        min(
            left * dynamics.rate / max(abs(dynamics.steady), abs(dynamics.lead) * dynamics.rate),
            1.0,
        )
    )


def with_plants(channel: Channel, plants: Sequence[Process]) -> Channel:
    """The channel with these plants, and with intervals that hold them and its own process.

    A plant of another form is first put in the channel's, by Skogestad's half rule.
    """
    process, factors = channel.process, channel.valve.gain_factors() if channel.valve else (1.0,)
    order, forms = len(process.time_constants), []
    for plant in (process, *plants):
        lags = [math.inf] * plant.integrators + list(plant.time_constants)
        gain, own = plant.gain, Channel(plant)
        if process.integrators:
            gain /= 1.0 if plant.integrators else lags[0]
            lags = lags[1:]
        elif plant.integrators:
            gain = math.copysign(math.inf, gain)
        delay = plant.delay
        if own.lead is not None and channel.lead is None and own.lead < 0:
            delay -= own.lead
        elif own.lead is not None and channel.lead is None and len(lags) > 1:
            nearest = min(lags, key=lambda lag: abs(lag - (own.lead or 0.0)))
            lags.remove(nearest)
        if spare := lags[order:]:
            lags = [*lags[: order - 1], lags[order - 1] + spare[0] / 2] if order else []
            delay += sum(spare) - spare[0] / 2 * bool(order)
        lags += [0.0] * (order - len(lags))
        rings = channel.damping is not None and channel.damping < 1
        lag = math.sqrt(lags[0] * lags[1]) if rings and lags[1] else sum(lags)
        forms.append((gain, delay, lag, own.damping, own.lead, *lags))

    def hull(values: Sequence[float | None]) -> Interval:
        known = [float(value) for value in values if value is not None]
        return min(known), max(known)

    gains, delays, totals, dampings, leads, *each_lag = zip(*forms, strict=True)
    intervals = Intervals(
        gain=hull(np.outer(gains, factors).ravel().tolist()),
        dead_time=hull(delays),
        time_constants=tuple(map(hull, each_lag)),
        lag=hull(totals) if order else None,
        damping=None if channel.damping is None else hull(dampings),
        lead=None if channel.lead is None else hull(leads),
    )
    return replace(channel, interval95=intervals, plants=tuple(dict.fromkeys(plants)))


def hidden_factors(fit: Fit, plant: Fitted) -> Interval:
    """The factors by which the gain could be out, through features too slight to have been chosen.

    A slow tail, a bend and a dead band are each let in at their usual size, to first order.
    """
    term, test, dynamics = plant.term, fit.test, plant.dynamics
    forced, source = term.forced(test, plant.weights), test.inputs[term.index]
    # Each is the signal that it adds, and what that adds to the logarithm of the gain.
    features = [(forced, 1.0)]
    if dynamics.rate:
        tail = Dynamics((dynamics.rate + 1 / test.length) / 3)
        tails = [tail.rate * tail.respond(forced[rows], False) for rows in test.places]
        features.append((_USUAL_TAIL * np.concatenate(tails), _USUAL_TAIL))
    if source.signal.held and not source.is_switched:
        bent = term.changed(bend=term.values.get("bend", 0.0) + _USUAL_BEND)
        share = _USUAL_BEND * (plant.operating_point - 0.5)
        features.append((bent.forced(test, plant.weights) - forced, share))
        if "band" not in term.values:
            features.append(
                (term.changed(band=_USUAL_BAND).forced(test, plant.weights) - forced, 0)
            )
    signals, shares = zip(*features, strict=True)
    slopes = {"zero": -math.tan(term.values.get("zero", 0.0))}
    slopes["rate"] = dynamics.rate and -1 - 1 / (dynamics.rate * test.length)
    own = [slopes.get(name, 0.0) * (owner is term) for owner, name in fit.names]
    gradient = np.append(shares, np.append(0 * fit.weights, own) * fit.spreads)
    rest = fit.own_jacobian * fit.spreads[:, None]
    rest[fit.slopes_of(term)] = 0.0
    rows = np.vstack([test.transformed(np.array(signals)) * fit.scale, rest])
    gram = rows @ rows.T
    pull = solved(gram + np.eye(len(gram)), gradient)
    shift, reach = pull @ rows @ (fit.residual * fit.scale), 1.96 * math.sqrt(pull @ gradient)
    low, high = np.exp(np.clip([shift - reach, shift + reach], -1, 1)).tolist()
    return low, high


def hidden_gain(fit: Fit, index: int) -> Interval:
    """How large the gain of an input with no clear effect could be, if shaped as others are."""
    others = [term for term in fit.terms if isinstance(term, Response)]
    shape = Response({"delay": 0.0}, index).with_rate(0.1, fit.test)
    if others:
        rate = float(np.median([term.values.get("rate", 0.0) for term in others]))
        shape = shape.changed(rate=rate) if rate else shape.lacking("rate")
    wider = Fit.of((*fit.terms, shape), fit.test, fit)
    term, plant = wider.response(index), Fitted.of(wider, index)
    assert term
    assert plant
    row, region = wider.places[term].start, Region(wider, term)
    error = wider.spreads[row] * math.sqrt(np.linalg.inv(wider.curvature)[row, row])
    reach = error * region.allowance(lambda p: p.steepest)
    low, high = (plant.process(plant.slope + side * reach).gain for side in (-1, 1))
    return min(low, 0.0), max(high, 0.0)
