"""The search for the structure of least criterion: scans for starts, then one change at a time.

Every proposal is fitted, and `Search.rank` alone compares them.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from identification.estimators.changes import (
    BANDS,
    BEYOND_EXACT,
    BEYOND_PLAIN,
    OF_DYNAMICS,
    OF_VALVE,
    OF_WHOLE,
    Change,
    Structure,
    may_be_late,
    may_stick,
    retimed,
    stems,
    sticky,
    swapped,
    with_second_lag,
)
from identification.estimators.experiment import Experiment
from identification.estimators.prediction_error import Fit
from identification.estimators.scans import Scan, lag_grid
from identification.estimators.terms import (
    Load,
    Offset,
    Response,
)

# A structure whose criterion is within this of the best one's is a rival.
RIVALRY = 8.0
_MOST_CHANGES, _HOPELESS = 14, 3000
_KINDS = ("fopdt", "sopdt", "integrating")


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
        changes: list[tuple[int | None, Change]] = [(None, change) for change in OF_WHOLE]
        changes += itertools.product(inputs, (*OF_DYNAMICS, self._rescanned, *OF_VALVE))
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
                terms = swapped(terms, best.response(index), other.response(index))
        polished = self._tried(dict.fromkeys([best.terms, terms]), best)
        return min(best, polished, key=self.rank)

    def _proposed(self, fit: Fit, index: int | None, change: Change) -> list[Structure]:
        if (self.plain and change in BEYOND_PLAIN) or (self.exact and change in BEYOND_EXACT):
            return []
        if index is None or change == self._rescanned:
            whole = change(self.kind, fit, None) if index is None else change(fit, index)
            return [each for each in whole if self._allows(each)]
        term = fit.response(index)
        if term is None:
            return []
        found = [swapped(fit.terms, term, new) for new in change(self.kind, fit, term)]
        if change in OF_VALVE and found:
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
        scan = Scan(fit, old, assumed)
        return self._with(fit, old, scan.best(scan.lags(bare, self.kind), each_sign=True))

    def _rescanned(self, fit: Fit, index: int) -> Iterator[Structure]:
        """Now that the valve and the disturbance are known, another valley may be the lower."""
        old = fit.response(index)
        for structure in self._starts(fit, index):
            new = next(t for t in structure if isinstance(t, Response) and t.index == index)
            if old is None or not _is_near(new, old):
                yield structure

    def _openings(self, fit: Fit) -> Iterator[list[Structure]]:
        """Starts for a lone input: with any dead time, with a short one, and behind a valve."""
        test, bare, scan = self.test, Response({"delay": 0.0}), Scan(fit, None, assumed=True)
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
        if may_stick(source):
            slow = [term.changed(delay=0.5) for term in lag_grid(bare, test, self.kind, 5.0)]
            banded = (sticky(term, test, *each) for each in stems(BANDS[1::2]) for term in slow)
            yield self._with(fit, None, scan.best(scan.each(banded)))
        floor, ceiling = np.quantile(np.concatenate(source.paths), [0.03, 0.97]).tolist()
        if 0 < ceiling - floor < 0.7:
            limited = bare.changed(floor=floor, ceiling=ceiling)
            yield self._with(fit, None, scan.best(scan.lags(limited, self.kind)))
        if may_be_late(test, source):
            ahead = round(source.hold / 3)
            late = scan.best(
                scan.lags(replace(bare, lateness=(ahead,) * len(source.moves)), self.kind)
            )
            if late := [term for term in late if term.values["delay"] < ahead]:
                rough = self._tried(self._with(fit, None, curved(late)), fit)
                yield self._proposed(rough, 0, retimed)

    def _with(self, fit: Fit, old: Response | None, found: list[Response]) -> list[Structure]:
        # A slow plant is seldom in balance when a log begins.
        slow = [t for t in found if t.values.get("rate", 0.0) < 2.5 and not t.moving]
        found = found + [replace(term, moving=True) for term in slow if not self.exact]
        if self.kind == "sopdt":
            found = [with_second_lag(term, self.test) for term in found]
        return [swapped(fit.terms, old, term) for term in found]


def kind_of(term: Response) -> str:
    if "rate" not in term.values:
        return "integrating"
    return "sopdt" if "inertia" in term.values else "fopdt"


def _is_near(one: Response, other: Response) -> bool:
    """Whether two lie in one valley, by their dead times and their lags."""
    delays = [math.asinh(term.values["delay"] / 2) for term in (one, other)]
    rates = [term.values.get("rate", 0.0) for term in (one, other)]
    return abs(delays[0] - delays[1]) < 0.8 and abs(rates[0] - rates[1]) < 1.5
