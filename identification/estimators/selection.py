"""The search for the structure of least criterion: scans for starts, then one change at a time.

Nothing is decided here. Every proposal is fitted, and `Search.rank` alone compares them.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from identification.arrays import Floats
from identification.estimators.experiment import Experiment, Input
from identification.estimators.noise import orthonormal
from identification.estimators.prediction_error import Fit
from identification.estimators.terms import (
    Lagged,
    Load,
    Offset,
    Response,
    Term,
    Wave,
)

Structure = tuple[Term, ...]

# A structure whose criterion is within this of the best one's is a rival.
RIVALRY = 8.0
_MOST_LOADS, _MOST_WAVES, _MOST_CHANGES, _MOST_STEMS = 4, 2, 14, 8
_MOST_RETIMED = 40
_HOPELESS = 3000
_KINDS = ("fopdt", "sopdt", "integrating")
_BANDS = (0.02, 0.04, 0.07, 0.11, 0.16, 0.23, 0.32, 0.43, 0.55, 0.66, 0.76, 0.85, 0.93)


@dataclass(eq=False)
class Search:
    """The best fit so far, and those that came near it.

    Attributes
    ----------
    kind
        "fopdt", "sopdt" or "integrating" keeps the dynamics to that form, and "settling" to
        either of the first two.
    plain
        Keep to straight, free valves, and fit no loads or waves.
    exact
        The output is a response from rest, and nothing else.
    foreknown
        The penalty on a fit for going against what is known apart from the log.
    """

    test: Experiment
    kind: str = "auto"
    plain: bool = False
    exact: bool = False
    foreknown: Callable[[Fit], float] = lambda fit: 0.0
    tick: Callable[[], None] = lambda: None
    near: list[Fit] = field(default_factory=list)
    _ruled_out: dict[float, float] = field(default_factory=dict)
    _ranks: WeakKeyDictionary[Fit, float] = field(default_factory=WeakKeyDictionary)

    @property
    def best(self) -> Fit:
        return min(self.near, key=self.rank)

    @property
    def rivals(self) -> list[tuple[Fit, float]]:
        """The best, then the best of each other structure and sign, with its excess."""
        least, found = self.rank(self.best), dict[object, tuple[Fit, float]]()
        for fit in sorted(self.near, key=self.rank):
            responses = [term for term in fit.terms if isinstance(term, Response)]
            valleys = [(fit.slope(t) > 0, round(math.asinh(t.values["delay"]))) for t in responses]
            found.setdefault(
                (*(t.form for t in fit.terms), *valleys), (fit, self.rank(fit) - least)
            )
        return list(found.values())

    def rank(self, fit: Fit) -> float:
        if fit not in self._ranks:
            penalty = self.foreknown(fit)
            self._ranks[fit] = float(np.nan_to_num(fit.criterion + penalty, nan=np.inf))
            self._ruled_out[penalty] = min(self._ruled_out.get(penalty, np.inf), fit.criterion)
        return self._ranks[fit]

    def least_ruled_out(self, penalty: float) -> float:
        """The least criterion of the fits that `foreknown` gave this penalty or more."""
        return min((c for p, c in self._ruled_out.items() if p >= penalty), default=math.inf)

    def run(self, also: Structure = ()) -> Fit:
        """From nothing, and `also` from these terms."""
        fit = Fit.of((Offset(),), self.test)
        is_allowed = bool(also) and self._allows(also)
        if is_allowed:
            self._improved(self._tried([also], Fit.of(also, self.test)))
        if len(self.test.inputs) == 1:
            # A change at a time cannot leave a valley, so each kind of start is followed.
            firsts = [self._tried(each, fit) for each in self._openings(fit) if each]
            for first in sorted(firsts, key=self.rank):
                if first is self.best or self._differs(first):
                    self._improved(first)
            if not self.exact:  # the output may have moved by itself
                alone = self._tried([fit.terms, (Offset(drifts=True),)], fit)
                if self.rank(alone) < self.rank(self.best) + 5 * RIVALRY:
                    self._improved(alone)
        elif not is_allowed:
            # Alone, the first input takes what belongs to the later ones, so all are scanned again.
            for turn, index in itertools.product(range(2), range(len(self.test.inputs))):
                starts = self._starts(fit, index, assumed=not turn) + [fit.terms] * turn
                fit = self._tried([self._tried(starts, fit, index).terms], fit)
            self._improved(fit)
        return self.best

    def _differs(self, fit: Fit) -> bool:
        """Whether the best fit lacks what this one starts with, and is not far ahead of it."""
        own, best = fit.response(0), self.best.response(0)
        if not (own and best):
            return True
        is_new = (
            not _is_near(own, best)
            or fit.slope(own) * self.best.slope(best) < 0
            or ("band" in own.values) != ("band" in best.values)
            or any(isinstance(term, Load) for term in self.best.terms)
        )
        return is_new and self.rank(fit) - self.rank(self.best) < min(
            len(self.test.scored), _HOPELESS
        )

    def _improved(self, fit: Fit) -> None:
        """Make the best change until none helps. Those that came close are tried again first."""
        inputs = range(len(self.test.inputs))
        changes: list[tuple[int | None, Change]] = [(None, change) for change in _OF_WHOLE]
        changes += itertools.product(inputs, _OF_RESPONSE)
        waiting, is_whole = changes, True
        for _ in range(_MOST_CHANGES):
            found, rank = {}, self.rank(fit)
            for index, change in waiting:
                self.tick()
                if structures := self._proposed(fit, index, change):
                    found[index, change] = self._tried(structures, fit, index, rank + RIVALRY)
            close = sorted(found, key=lambda key: self.rank(found[key]))
            close = [key for key in close if self.rank(found[key]) < rank + 3]
            better = [key for key in close if self.rank(found[key]) < rank - 0.5]
            if better:
                fit = self._merged([(key[0], found[key]) for key in better])
                waiting, is_whole = close, False
            elif is_whole:
                return
            else:
                waiting, is_whole = [each for each in changes if each not in found], True

    def _merged(self, better: Sequence[tuple[int | None, Fit]]) -> Fit:
        """The best change, with the best change of each other input if that helps further."""
        best, done = better[0][1], {better[0][0]}
        terms = best.terms
        for index, other in better:
            if index not in done and index is not None and len(self.test.inputs) > 1:
                done.add(index)
                terms = _swapped(terms, best.response(index), other.response(index))
        polished = self._tried(dict.fromkeys([best.terms, terms]), best)
        return min(best, polished, key=self.rank)

    def _proposed(self, fit: Fit, index: int | None, change: "Change") -> list[Structure]:
        if (self.plain and change in _BEYOND_PLAIN) or (self.exact and change in (_start, _trend)):
            return []
        if index is None or change is _rescanned:
            return [each for each in change(self, fit, index) if self._allows(each)]
        term = fit.response(index)
        if term is None:
            return []
        found = [_swapped(fit.terms, term, new) for new in change(self, fit, term)]
        if change in _OF_VALVE and found:
            # A load may have been standing in for the valve.
            found.append(tuple(t for t in found[0] if not isinstance(t, Load)))
        return [each for each in dict.fromkeys(found) if self._allows(each)]

    def _allows(self, structure: Structure) -> bool:
        count = sum(len(term.values) + 1 for term in structure)
        responses = [term for term in structure if isinstance(term, Response)]
        kinds = {"auto": _KINDS, "settling": _KINDS[:2]}.get(self.kind, (self.kind,))
        is_small = 2 * count <= len(self.test.scored)
        return is_small and all(kind_of(term) in kinds for term in responses)

    def _tried(
        self,
        structures: Iterable[Structure],
        like: Fit,
        index: int | None = None,
        to_beat: float = math.inf,
    ) -> Fit:
        """The best of these once fitted. Of several inputs, only the one at `index` is searched."""
        fits: list[Fit] = []
        for structure in structures:
            is_local = len(self.test.inputs) > 1 and (index is not None or to_beat < math.inf)
            others = (t for t in structure if isinstance(t, Response) and t.index != index)
            bar = min([to_beat, *(self.rank(fit) + RIVALRY for fit in fits)])
            with np.errstate(all="ignore"):
                fit = Fit.of(structure, self.test, like)
                fit = fit.descended(frozenset(others if is_local else ()), bar)
                fits.append(fit)
            self.near.append(fits[-1])
        least = self.rank(self.best)
        self.near = [fit for fit in self.near if self.rank(fit) < least + RIVALRY]
        return min(fits, key=self.rank)

    def _starts(self, fit: Fit, index: int, assumed: bool = False) -> list[Structure]:
        """The best lags and dead times of a scan."""
        old = fit.response(index)
        bare = old.lacking("inertia", "zero", "extra") if old else Response({"delay": 0.0}, index)
        scan = _Scan(fit, old, assumed)
        return self._with(fit, old, scan.best(scan.lags(bare, self.kind), each_sign=True))

    def _openings(self, fit: Fit) -> Iterator[list[Structure]]:
        """Starts for a lone input: with any dead time, with a short one, and behind a valve."""
        test, bare, scan = self.test, Response({"delay": 0.0}), _Scan(fit, None, assumed=True)
        (source,), may_be_valve = test.inputs, test.inputs[0].signal.held and not self.plain

        def curved(terms: list[Response]) -> list[Response]:
            is_staircase = may_be_valve and source.steps and len(source.knots) > 3
            return terms + [replace(term, knots=source.knots) for term in terms[:2] * is_staircase]

        found = scan.best(scan.lags(bare, self.kind), each_sign=True)
        for is_late in (False, True):
            alike = [term for term in found if (term.values["delay"] > source.hold / 2) == is_late]
            yield self._with(fit, None, curved(alike))
        if not may_be_valve:
            return
        if _may_stick(source):
            slow = [term.changed(delay=0.5) for term in _lag_grid(bare, test, self.kind, 5.0)]
            sticky = (_sticky(term, test, *each) for each in _stems(_BANDS[1::2]) for term in slow)
            yield self._with(fit, None, scan.best(scan.each(sticky)))
        floor, ceiling = np.quantile(np.concatenate(source.paths), [0.03, 0.97]).tolist()
        if 0 < ceiling - floor < 0.7:
            limited = bare.changed(floor=floor, ceiling=ceiling)
            yield self._with(fit, None, scan.best(scan.lags(limited, self.kind)))
        if _may_be_late(test, source):
            ahead = round(source.hold / 3)
            late = scan.best(
                scan.lags(replace(bare, lateness=(ahead,) * len(source.moves)), self.kind)
            )
            if late := [term for term in late if term.values["delay"] < ahead]:
                rough = self._tried(self._with(fit, None, curved(late)), fit)
                yield self._proposed(rough, 0, _retimed)

    def _with(self, fit: Fit, old: Response | None, found: list[Response]) -> list[Structure]:
        # A slow plant is seldom in balance when a log begins.
        slow = [t for t in found if t.values.get("rate", 0.0) < 2.5 and not t.moving]
        found = found + [replace(term, moving=True) for term in slow if not self.exact]
        if self.kind == "sopdt":
            found = [_with_second_lag(term, self.test) for term in found]
        return [_swapped(fit.terms, old, term) for term in found]


Change = Callable[..., Iterable]  # type: ignore[type-arg]


def kind_of(term: Response) -> str:
    if "rate" not in term.values:
        return "integrating"
    return "sopdt" if "inertia" in term.values else "fopdt"


def _swapped(terms: Structure, old: Term | None, new: Term | None) -> Structure:
    found = [new if term is old else term for term in terms] + [new] * (old is None)
    return tuple(term for term in found if term is not None)


class _Scan:
    """Many shapes for one term, each by its best weight alone, with the other terms set aside.

    Before there is a model there is no spectrum either, so three are `assumed`: white noise, drift,
    and one between.
    """

    def __init__(self, fit: Fit, term: Term | None, assumed: bool = False) -> None:
        test = self.test = fit.test
        others = [part.columns for part in fit.parts if part.term is not term]
        if isinstance(term, Response):
            others.append(fit.columns[fit.places[term]][term.pieces :])
        self.scales = [fit.scale]
        if assumed:
            others.append(test.transformed(Offset(drifts=True).columns(test)))
            frequency = test.basis.frequency
            corners = (0.0,) if test.white else (0.0, math.sqrt(frequency.min()), 2.0)
            self.scales = [frequency / np.hypot(frequency, corner) for corner in corners]
        self.bases = [orthonormal((np.concatenate(others) * s).T) for s in self.scales]
        whitened = [test.target * scale for scale in self.scales]
        self.left = [y - b @ (b.T @ y) for y, b in zip(whitened, self.bases, strict=True)]

    def explained(self, signals: Floats) -> Floats:
        """The root of the sum of squares that each signal explains, with its weight's sign."""
        columns, found = self.test.transformed(signals), []
        for scale, basis, left in zip(self.scales, self.bases, self.left, strict=True):
            whitened = columns * scale
            whole = np.einsum("ij,ij->i", whitened, whitened)
            energy = np.maximum(whole - np.sum((whitened @ basis) ** 2, axis=1), 1e-9 * whole)
            found.append(whitened @ left / np.sqrt(energy + 1e-300))
        return np.array(found)

    def matched(self, which: int = -1) -> Floats:
        """The signal whose product with any other is that one's overlap with what is left."""
        found = np.zeros(len(self.test.output))
        found[self.test.scored] = self.test.basis.back(self.left[which] * self.scales[which])
        return found

    def each(self, terms: Iterable[Response], slopes: Floats | None = None) -> "_Scores":
        listed = list(terms)
        scores = [
            self.explained(np.array([t.forced(self.test, _or_even(slopes, t)) for t in batch]))
            for batch in (listed[k : k + 16] for k in range(0, len(listed), 16))
        ]
        return listed, np.hstack(scores)

    def lags(self, bare: Response, kind: str) -> "_Scores":
        """Each lag at dead times on a coarse grid, and at those that correlation picks out."""
        test, terms, scores = self.test, [], []
        longest = int(bare.prior("delay", test)[1] * (1 if len(test.inputs) == 1 else 0.5))
        size = fft.next_fast_len(len(test.output) + longest, real=True)
        matched = fft.rfft(self.matched(), size)
        coarse = np.geomspace(1, longest + 1, int(np.clip(20_000 / len(test.output), 2, 14))) - 1
        for term in _lag_grid(bare.changed(delay=0.0), test, kind, 2.5):
            signal = term.forced(test, np.ones(term.pieces))
            overlap = fft.irfft(matched * fft.rfft(signal, size).conj(), size)[: longest + 1]
            soon = np.abs(overlap[: int(test.inputs[bare.index].hold / 2) + 1])
            delays = np.unique(
                [overlap.argmax(), overlap.argmin(), soon.argmax(), *coarse.astype(int)]
            )
            shifted = np.zeros((len(delays), len(signal)))
            for (row, delay), rows in itertools.product(enumerate(delays), test.places):
                shifted[row, rows][delay:] = signal[rows][: max(rows.stop - rows.start - delay, 0)]
            terms += [term.changed(delay=delay + 0.3) for delay in delays.tolist()]
            scores.append(self.explained(shifted))
        return terms, np.hstack(scores)

    def best(self, scores: "_Scores", each_sign: bool = False) -> list[Response]:
        """The best under each spectrum; and, if asked, of the other sign and within a hold."""
        terms, explained = scores
        picks = np.abs(explained).argmax(axis=1).tolist()[::-1]
        if each_sign:
            hold = self.test.inputs[terms[0].index].hold
            is_soon = np.array([term.values["delay"] < hold / 2 + 1 for term in terms])
            for row in explained[-2:]:
                picks += [int((sign * row * is_soon).argmax()) for sign in (1, -1)]
        return [terms[pick] for pick in dict.fromkeys(picks)]


_Scores = tuple[list[Response], Floats]


def _or_even(slopes: Floats | None, term: Response) -> Floats:
    return np.ones(term.pieces) if slopes is None else slopes


def _lag_grid(term: Response, test: Experiment, kind: str, ratio: float) -> list[Response]:
    watched = test.inputs[term.index].watched
    lags = np.geomspace(0.5, watched, math.ceil(math.log(2 * watched, ratio)) + 1)
    found = [term.with_rate(1 / lag, test) for lag in lags] if kind != "integrating" else []
    return found + [term.lacking("rate")] * (kind in ("auto", "integrating"))


def _may_stick(source: Input) -> bool:
    """A dead band shows at a reversal. Between two levels, it is only a lower gain."""
    return source.signal.held and source.turns > 1 and not source.is_switched


def _is_near(one: Response, other: Response) -> bool:
    """Whether two lie in one valley, by their dead times and their lags."""
    delays = [math.asinh(term.values["delay"] / 2) for term in (one, other)]
    rates = [term.values.get("rate", 0.0) for term in (one, other)]
    return abs(delays[0] - delays[1]) < 0.8 and abs(rates[0] - rates[1]) < 1.5


def _stems(bands: Iterable[float]) -> Iterator[tuple[float, float]]:
    return itertools.product(bands, (-1.0, 0.0, 1.0))


def _sticky(term: Response, test: Experiment, band: float, first: float) -> Response:
    stems = {f"stem{k}": term.values.get(f"stem{k}", 0.0) for k in range(len(test.places))}
    return term.changed(band=band, **dict(list(stems.items())[:_MOST_STEMS]) | {"stem0": first})


def _with_second_lag(term: Response, test: Experiment, share: float = 0.6) -> Response:
    """Part of the dead time becomes a lag."""
    dynamics = term.dynamics(test)
    lag = max(share * dynamics.delay, 0.3)
    if dynamics.rate:
        lag = float(np.clip(lag, 0.05 / (dynamics.rate + 3 / test.length), 0.25 / dynamics.rate))
    return term.changed(inertia=math.log(lag), delay=max(dynamics.delay - 0.8 * lag, 0.0))


def _settling(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    if "rate" not in term.values:
        yield term.changed(rate=0.5)
    elif term.values["rate"] < 3.5:
        yield term.lacking("rate")
        if not term.moving:
            yield replace(term.lacking("rate"), moving=True)


def _order(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    test, dynamics = fit.test, term.dynamics(fit.test)
    if not dynamics.inertia:
        yield _with_second_lag(term, test)
    elif not dynamics.extra:
        later = dynamics.delay + min(dynamics.inertia, 1 / (dynamics.rate + 1e-9)) / 2
        yield term.lacking("inertia", "zero").changed(delay=later)
        if search.kind == "auto" and dynamics.delay > 1:
            lag = min(0.6 * dynamics.delay, 0.7 * dynamics.inertia)
            yield term.changed(extra=math.log(lag), delay=dynamics.delay - lag)
    else:
        yield term.lacking("extra").changed(delay=dynamics.delay + 0.7 * dynamics.extra)


def _zero(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    """An inverse response in place of dead time; or a slow tail, or an overshoot."""
    test, dynamics = fit.test, term.dynamics(fit.test)
    if "zero" in term.values:
        yield term.lacking("zero")
        return
    second = term if dynamics.inertia else _with_second_lag(term, test)
    yield second.changed(zero=-0.3, delay=0.3 * dynamics.delay)
    lag = 1 / (dynamics.rate + 4 / test.length)
    if dynamics.rate:
        slow = 4 * lag
        tail = term.with_rate(1 / (lag + slow), test).changed(
            inertia=math.log(0.8 * lag), zero=1.15
        )
        if dynamics.inertia and search.kind == "auto":
            tail = tail.changed(extra=math.log(min(dynamics.inertia, 0.5 * lag)))
        yield tail
    else:
        yield second.changed(inertia=math.log(max(dynamics.inertia, lag / 8)), zero=0.6)


def _ringing(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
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
        terms, explained = _Scan(fit, term).each([term, *rings], slopes)
        if np.abs(explained[0, 1:]).max() > 0.9 * abs(explained[0, 0]):
            yield terms[1 + int(np.abs(explained[0, 1:]).argmax())]


def _timing(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    """The cost has a kink, and often a valley, in every sample of dead time."""
    delay = term.values["delay"]
    for shift in (-1.0, 1.0):
        if delay + shift > -0.5:
            yield term.changed(delay=delay + shift * max(1.0, 0.1 * delay))


def _may_be_late(test: Experiment, source: Input) -> bool:
    is_few = len(source.moves) <= _MOST_RETIMED and source.hold >= 6
    return source.steps and is_few and len(test.inputs) == 1 and not test.record.setpoints


def _retimed(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    """Each move at the time that the output says. Nearly the last answered is taken as on time."""
    test, source = fit.test, fit.test.inputs[term.index]
    if not _may_be_late(test, source):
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


def _start(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    yield replace(term, moving=not term.moving)


def _version(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    cleaner, is_prompt = fit.test.inputs[term.index].cleaner, term.values["delay"] < 1
    versions = [0, *(k for k, each in enumerate(cleaner, 1) if is_prompt or not each.is_early)]
    yield from (replace(term, version=version) for version in versions if version != term.version)


def _dropped(search: Search, fit: Fit, term: Response) -> Iterator[None]:
    if len(fit.test.inputs) > 1:
        yield None


def _curve(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    source = fit.test.inputs[term.index]
    straight = replace(term.lacking("bend", "floor", "ceiling"), knots=(0.0, 1.0))
    if straight.form != term.form:
        yield straight
    if len(source.knots) > 2 and source.signal.held:
        if "bend" not in term.values:
            yield straight.changed(bend=0.05)
        if term.pieces == 1 and len(source.knots) > 3:
            yield replace(straight, knots=source.knots)


def _saturation(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    source = fit.test.inputs[term.index]
    if len(source.knots) < 3 or not source.signal.held:
        return
    fitted, term = term, replace(term, knots=(0.0, 1.0))
    values = np.concatenate(source.paths)
    ends = np.append(np.linspace(0.1, 0.9, 5), np.quantile(values, [0.03, 0.97])).tolist()
    options = [term.changed(**{name: end}) for name in ("floor", "ceiling") for end in ends]
    options.append(term.changed(floor=ends[-2], ceiling=ends[-1]))
    terms, explained = _Scan(fit, fitted).each([term, *options])
    best = 1 + int(np.abs(explained[0, 1:]).argmax())
    if terms[best].values != term.values and explained[0, best] ** 2 > explained[0, 0] ** 2:
        yield terms[best]
    yield from (term.lacking(name) for name in ("floor", "ceiling") if name in term.values)


def _friction(search: Search, fit: Fit, term: Response) -> Iterator[Response]:
    """Slip makes the cost jump, so a grid is tried: about the band that there is, or over all."""
    test, values = fit.test, term.values
    if not _may_stick(test.inputs[term.index]):
        return
    free = term.lacking("band", "slip", "stem")
    scan, slopes = _Scan(fit, term), fit.weights[fit.slopes_of(term)]
    bands: Sequence[float] = _BANDS
    if "band" in values:
        bands = (
            (values["band"] * np.array([0.7, 0.85, 0.95, 1, 1.05, 1.15, 1.4]))
            .clip(0, 0.99)
            .tolist()
        )
        yield free
        # Crossing the band takes time, which may have been dead time.
        yield from scan.best(scan.lags(free.lacking("inertia", "zero", "extra"), search.kind))
    backlash = [_sticky(term.lacking("slip"), test, *each) for each in _stems(bands)]
    slips = (0.15, 0.4, 1.0) if "band" in values else (0.5,)
    for options in backlash, [each.changed(slip=slip) for each in backlash for slip in slips]:
        yield from scan.best(scan.each(options, slopes))


def _rescanned(search: Search, fit: Fit, index: int) -> Iterator[Structure]:
    """Now that the valve and the disturbance are known, another valley may be the lower."""
    old = fit.response(index)
    for structure in search._starts(fit, index):
        new = next(t for t in structure if isinstance(t, Response) and t.index == index)
        if old is None or not _is_near(new, old):
            yield structure


def _exchanged(search: Search, fit: Fit, _: None) -> Iterator[Structure]:
    """Of two inputs that move together, each may have been given the other's response."""
    responses = [term for term in fit.terms if isinstance(term, Response)]
    for pair in itertools.combinations(responses, 2):
        moves = [np.diff(np.concatenate(fit.test.inputs[term.index].paths)) for term in pair]
        if abs(np.corrcoef(moves)[0, 1]) > 4 / math.sqrt(len(moves[0])):
            one, other = (replace(a, index=b.index, version=0) for a, b in (pair, pair[::-1]))
            yield _swapped(_swapped(fit.terms, pair[0], one), pair[1], other)


def _trend(search: Search, fit: Fit, _: None) -> Iterator[Structure]:
    offset = fit.terms[0]
    assert isinstance(offset, Offset)
    yield (Offset(drifts=not offset.drifts), *fit.terms[1:])


def _pruned(search: Search, fit: Fit, _: None) -> Iterator[Structure]:
    yield from (_swapped(fit.terms, t, None) for t in fit.terms if isinstance(t, Load | Wave))
    # An idle input may be there only for its start, which belongs to another.
    responses = [term for term in fit.terms if isinstance(term, Response)]
    idle = min(responses, key=lambda term: abs(fit.slope(term)), default=None)
    if len(responses) > 1 and idle and idle.moving:
        kept = _swapped(fit.terms, idle, None)
        yield tuple(replace(t, moving=True) if isinstance(t, Response) else t for t in kept)


def _load(search: Search, fit: Fit, _: None) -> Iterator[Structure]:
    """A step at the time that best matches the residual: through the process, or at the output."""
    test = fit.test
    if sum(isinstance(term, Load) for term in fit.terms) >= _MOST_LOADS:
        return
    scan = _Scan(fit, None)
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


def _wave(search: Search, fit: Fit, _: None) -> Iterator[Structure]:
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


_OF_VALVE = (_curve, _saturation, _friction, _retimed)
_OF_RESPONSE = (_settling, _order, _zero, _ringing, _timing, _start, _version, _dropped, _rescanned)
_OF_RESPONSE += _OF_VALVE  # type: ignore[assignment]
_OF_WHOLE = (_exchanged, _trend, _pruned, _load, _wave)
_BEYOND_PLAIN = (*_OF_VALVE, _load, _wave)
