"""The changes that may be made to a structure, each with values that a descent can start from.

Nothing is decided here. A change takes the kind that was asked for, a fit, and the response that it
is to alter; or None, if it alters the whole structure.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from identification.estimators.experiment import Experiment, Input
from identification.estimators.prediction_error import Fit
from identification.estimators.scans import Scan
from identification.estimators.terms import (
    Lagged,
    Load,
    Offset,
    Response,
    Term,
    Wave,
)

Structure = tuple[Term, ...]
Change = Callable[..., Iterable[Any]]

BANDS = (0.02, 0.04, 0.07, 0.11, 0.16, 0.23, 0.32, 0.43, 0.55, 0.66, 0.76, 0.85, 0.93)
_MOST_LOADS, _MOST_WAVES, _MOST_STEMS, _MOST_RETIMED = 4, 2, 8, 40


def swapped(terms: Structure, old: Term | None, new: Term | None) -> Structure:
    found = [new if term is old else term for term in terms] + [new] * (old is None)
    return tuple(term for term in found if term is not None)


def may_stick(source: Input) -> bool:
    """A dead band shows at a reversal. Between two levels, it is only a lower gain."""
    return source.signal.held and source.turns > 1 and not source.is_switched


def stems(bands: Iterable[float]) -> Iterator[tuple[float, float]]:
    return itertools.product(bands, (-1.0, 0.0, 1.0))


def sticky(term: Response, test: Experiment, band: float, first: float) -> Response:
    firsts = {f"stem{k}": term.values.get(f"stem{k}", 0.0) for k in range(len(test.places))}
    return term.changed(band=band, **dict(list(firsts.items())[:_MOST_STEMS]) | {"stem0": first})


def with_second_lag(term: Response, test: Experiment, share: float = 0.6) -> Response:
    """Part of the dead time becomes a lag."""
    dynamics = term.dynamics(test)
    lag = max(share * dynamics.delay, 0.3)
    if dynamics.rate:
        lag = float(np.clip(lag, 0.05 / (dynamics.rate + 3 / test.length), 0.25 / dynamics.rate))
    return term.changed(inertia=math.log(lag), delay=max(dynamics.delay - 0.8 * lag, 0.0))


def _settling(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    if "rate" not in term.values:
        yield term.changed(rate=0.5)
    elif term.values["rate"] < 3.5:
        yield term.lacking("rate")
        if not term.moving:
            yield replace(term.lacking("rate"), moving=True)


def _order(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    test, dynamics = fit.test, term.dynamics(fit.test)
    if not dynamics.inertia:
        yield with_second_lag(term, test)
    elif not dynamics.extra:
        later = dynamics.delay + min(dynamics.inertia, 1 / (dynamics.rate + 1e-9)) / 2
        yield term.lacking("inertia", "zero").changed(delay=later)
        if kind == "auto" and dynamics.delay > 1:
            lag = min(0.6 * dynamics.delay, 0.7 * dynamics.inertia)
            yield term.changed(extra=math.log(lag), delay=dynamics.delay - lag)
    else:
        yield term.lacking("extra").changed(delay=dynamics.delay + 0.7 * dynamics.extra)


def _zero(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    """An inverse response in place of dead time; or a slow tail, or an overshoot."""
    test, dynamics = fit.test, term.dynamics(fit.test)
    if "zero" in term.values:
        yield term.lacking("zero")
        return
    second = term if dynamics.inertia else with_second_lag(term, test)
    yield second.changed(zero=-0.3, delay=0.3 * dynamics.delay)
    lag = 1 / (dynamics.rate + 4 / test.length)
    if dynamics.rate:
        slow = 4 * lag
        tail = term.with_rate(1 / (lag + slow), test).changed(
            inertia=math.log(0.8 * lag), zero=1.15
        )
        if dynamics.inertia and kind == "auto":
            tail = tail.changed(extra=math.log(min(dynamics.inertia, 0.5 * lag)))
        yield tail
    else:
        yield second.changed(inertia=math.log(max(dynamics.inertia, lag / 8)), zero=0.6)


def _ringing(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    """A resonance is narrow, so a descent does not find it from afar."""
    test = fit.test
    if "rate" in term.values and term.dynamics(test).damping > 0.5:
        periods = np.geomspace(4, test.length / 2, math.ceil(math.log(test.length / 8, 1.4)) + 1)
        bare = term.lacking("zero", "extra")
        rings = [
            bare.with_rate(4 * np.pi / period, test).changed(
                inertia=math.log(period / np.pi),
                delay=max(term.values["delay"] - early * period, 0),
            )
            for period, early in itertools.product(periods, (0.0, 0.15))
        ]
        slopes = fit.weights[fit.slopes_of(term)]
        terms, explained = Scan(fit, term).each([term, *rings], slopes)
        if np.abs(explained[0, 1:]).max() > 0.9 * abs(explained[0, 0]):
            yield terms[1 + int(np.abs(explained[0, 1:]).argmax())]


def _timing(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    """The cost has a kink, and often a valley, in every sample of dead time."""
    delay = term.values["delay"]
    for shift in (-1.0, 1.0):
        if delay + shift > -0.5:
            yield term.changed(delay=delay + shift * max(1.0, 0.1 * delay))


def may_be_late(test: Experiment, source: Input) -> bool:
    is_few = len(source.moves) <= _MOST_RETIMED and source.hold >= 6
    return source.steps and is_few and len(test.inputs) == 1 and not test.record.setpoints


def retimed(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    """Each move at the time that the output says. Nearly the last answered is taken as on time."""
    test, source = fit.test, fit.test.inputs[term.index]
    if not may_be_late(test, source):
        return
    if term.lateness:
        yield replace(term, lateness=())
    slopes, dynamics = fit.weights[fit.slopes_of(term)], term.dynamics(test)
    step = dynamics.respond(np.ones(test.length), True)
    reach = min(round(source.hold / 3), 15)
    shifts, lateness = np.arange(-reach, reach + 1), []
    for (segment, row), late in zip(
        source.moves, term.lateness or itertools.repeat(0), strict=False
    ):
        rows, seen = test.places[segment], np.append(0, slopes @ term.moves(test, segment))
        row = min(max(row - late, 0), len(seen) - 2)
        signals = np.zeros((len(shifts), len(test.output)))
        signals[:, rows] = step[
            np.clip(np.arange(len(seen) - 1) - row + shifts[:, None], 0, len(step) - 1)
        ]
        changes = test.transformed(signals - signals[reach]) * (seen[row + 1] - seen[row])
        squares = np.sum(((fit.residual - changes) * fit.scale) ** 2, axis=1) + 1e-6 * shifts**2
        lateness.append(late + int(shifts[squares.argmin()]))
    common = min(sorted(lateness)[len(lateness) // 8], math.floor(dynamics.delay))
    if any(found := tuple(late - common for late in lateness)):
        yield replace(term, lateness=found).changed(delay=dynamics.delay - common)


def _start(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    yield replace(term, moving=not term.moving)


def _version(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    cleaner, is_prompt = fit.test.inputs[term.index].cleaner, term.values["delay"] < 1
    versions = [0, *(k for k, each in enumerate(cleaner, 1) if is_prompt or not each.is_early)]
    yield from (replace(term, version=version) for version in versions if version != term.version)


def _dropped(kind: str, fit: Fit, term: Response) -> Iterator[None]:
    if len(fit.test.inputs) > 1:
        yield None


def _curve(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    source = fit.test.inputs[term.index]
    straight = replace(term.lacking("bend", "floor", "ceiling"), knots=(0.0, 1.0))
    if straight.form != term.form:
        yield straight
    if len(source.knots) > 2 and source.signal.held:
        if "bend" not in term.values:
            yield straight.changed(bend=0.05)
        if term.pieces == 1 and len(source.knots) > 3:
            yield replace(straight, knots=source.knots)


def _saturation(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    source = fit.test.inputs[term.index]
    if len(source.knots) < 3 or not source.signal.held:
        return
    fitted, term = term, replace(term, knots=(0.0, 1.0))
    values = np.concatenate(source.paths)
    ends = np.append(np.linspace(0.1, 0.9, 5), np.quantile(values, [0.03, 0.97])).tolist()
    options = [term.changed(**{name: end}) for name in ("floor", "ceiling") for end in ends]
    options.append(term.changed(floor=ends[-2], ceiling=ends[-1]))
    terms, explained = Scan(fit, fitted).each([term, *options])
    best = 1 + int(np.abs(explained[0, 1:]).argmax())
    if terms[best].values != term.values and explained[0, best] ** 2 > explained[0, 0] ** 2:
        yield terms[best]
    yield from (term.lacking(name) for name in ("floor", "ceiling") if name in term.values)


def _friction(kind: str, fit: Fit, term: Response) -> Iterator[Response]:
    """Slip makes the cost jump, so a grid is tried: about the band that there is, or over all."""
    test, values = fit.test, term.values
    if not may_stick(test.inputs[term.index]):
        return
    free = term.lacking("band", "slip", "stem")
    scan, slopes = Scan(fit, term), fit.weights[fit.slopes_of(term)]
    bands: Sequence[float] = BANDS
    if "band" in values:
        bands = (
            (values["band"] * np.array([0.7, 0.85, 0.95, 1, 1.05, 1.15, 1.4]))
            .clip(0, 0.99)
            .tolist()
        )
        yield free
        # Crossing the band takes time, which may have been dead time.
        yield from scan.best(scan.lags(free.lacking("inertia", "zero", "extra"), kind))
    backlash = [sticky(term.lacking("slip"), test, *each) for each in stems(bands)]
    slips = (0.15, 0.4, 1.0) if "band" in values else (0.5,)
    for options in backlash, [each.changed(slip=slip) for each in backlash for slip in slips]:
        yield from scan.best(scan.each(options, slopes))


def _exchanged(kind: str, fit: Fit, _: None) -> Iterator[Structure]:
    """Of two inputs that move together, each may have been given the other's response."""
    responses = [term for term in fit.terms if isinstance(term, Response)]
    for pair in itertools.combinations(responses, 2):
        moves = [np.diff(np.concatenate(fit.test.inputs[term.index].paths)) for term in pair]
        if abs(np.corrcoef(moves)[0, 1]) > 4 / math.sqrt(len(moves[0])):
            one, other = (replace(a, index=b.index, version=0) for a, b in (pair, pair[::-1]))
            yield swapped(swapped(fit.terms, pair[0], one), pair[1], other)


def _trend(kind: str, fit: Fit, _: None) -> Iterator[Structure]:
    offset = fit.terms[0]
    assert isinstance(offset, Offset)
    yield (Offset(drifts=not offset.drifts), *fit.terms[1:])


def _pruned(kind: str, fit: Fit, _: None) -> Iterator[Structure]:
    yield from (swapped(fit.terms, t, None) for t in fit.terms if isinstance(t, Load | Wave))
    # An idle input may be there only for its start, which belongs to another.
    responses = [term for term in fit.terms if isinstance(term, Response)]
    idle = min(responses, key=lambda term: abs(fit.slope(term)), default=None)
    if len(responses) > 1 and idle and idle.moving:
        kept = swapped(fit.terms, idle, None)
        yield tuple(replace(t, moving=True) if isinstance(t, Response) else t for t in kept)


def _load(kind: str, fit: Fit, _: None) -> Iterator[Structure]:
    """A step at the time that best matches the residual: through the process, or at the output."""
    test = fit.test
    if sum(isinstance(term, Load) for term in fit.terms) >= _MOST_LOADS:
        return
    scan = Scan(fit, None)
    shapes: list[Lagged] = [Load({"delay": 0.0}).with_rate(1.0, test)]
    for term in [term for term in fit.terms if isinstance(term, Response)][:1]:
        own = {name: term.values[name] for name in ("rate", "inertia") if name in term.values}
        shapes += [Load({"delay": 0.0} | own), Load({"delay": 0.0} | own).lacking("inertia")]
    loads, matched = [], scan.matched()
    for shape, (segment, rows) in itertools.product(shapes, enumerate(test.places)):
        count = rows.stop - rows.start
        step = shape.dynamics(test).respond(np.ones(count), True)
        size = fft.next_fast_len(2 * count, real=True)
        overlap = fft.irfft(fft.rfft(matched[rows], size) * fft.rfft(step, size).conj(), size)[
            :count
        ]
        for part in np.array_split(np.arange(count), 4):
            onset = float(part[np.abs(overlap[part]).argmax()])
            loads.append(replace(shape.changed(delay=onset + 0.3), segment=segment))
    explained = np.array([abs(scan.explained(load.columns(test))[0, 0]) for load in loads])
    if explained.max() > 2.5:
        yield (*fit.terms, loads[int(explained.argmax())])


def _wave(kind: str, fit: Fit, _: None) -> Iterator[Structure]:
    test = fit.test
    if sum(isinstance(term, Wave) for term in fit.terms) >= _MOST_WAVES:
        return
    rows = max(test.places, key=lambda rows: rows.stop - rows.start)
    innovations = np.zeros(len(test.output))
    innovations[test.scored] = test.basis.back(fit.residual * fit.scale)
    size = fft.next_fast_len(4 * test.length, real=True)
    power = np.abs(fft.rfft(innovations[rows], size)[10 : size // (2 * test.spacing)]) ** 2
    if len(power) and power.max() > 3 * innovations[rows] @ innovations[rows]:
        yield (*fit.terms, Wave({"cycles": (10 + int(power.argmax())) * test.length / size}))


OF_WHOLE = (_exchanged, _trend, _pruned, _load, _wave)
OF_DYNAMICS = (_settling, _order, _zero, _ringing, _timing, _start, _version, _dropped)
OF_VALVE = (_curve, _saturation, _friction, retimed)
BEYOND_PLAIN = (*OF_VALVE, _load, _wave)
BEYOND_EXACT = (_start, _trend)
