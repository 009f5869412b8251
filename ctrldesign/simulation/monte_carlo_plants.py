"""Many members of a model set, held as arrays with a row for each plant."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ctrldesign.analysis.uncertainty import ModelSet
from identification.arrays import Complexes, Floats
from identification.models.channel import Channel
from identification.models.process import Process

_MOST_CORNERS = 256
_PARAMETERS = 5


@dataclass(frozen=True, eq=False)
class Plants:
    """Members of one set, all of one form. Each row of `parameters` is as for `member`."""

    model_set: ModelSet
    parameters: Floats
    numerators: Floats
    denominators: Floats

    @staticmethod
    def of(model_set: ModelSet, parameters: Floats) -> "Plants":
        order = np.argsort(parameters[:, -1], kind="stable")
        boxes, starts = np.unique(parameters[order, -1].astype(int), return_index=True)
        parts = [
            _polynomials(model_set.boxes[box], rows)
            for box, rows in zip(boxes, np.split(parameters[order], starts[1:]), strict=True)
        ]
        above, below = (np.vstack(side)[np.argsort(order)] for side in zip(*parts, strict=True))
        return Plants(model_set, parameters, above, below)

    def __getitem__(self, rows: Any) -> "Plants":
        arrays = self.parameters, self.numerators, self.denominators
        return Plants(self.model_set, *(array[rows] for array in arrays))

    @property
    def relative_degree(self) -> int:
        return int(self.denominators.shape[1] - self.numerators.shape[1])

    @property
    def harshest(self) -> Process:
        """The plant that passes most at high frequency, with the worst of every range."""
        passed = np.abs(self.numerators[:, 0] / self.denominators[:, 0])
        box = self.model_set.boxes[int(self.parameters[passed.argmax(), -1])]
        gains, lags = self.parameters.T[:2]
        return box.member(gains.max(), lags.min(), self.delays.max())

    @property
    def delays(self) -> Floats:
        return self.parameters[:, 2]

    @cached_property
    def zeros(self) -> Complexes:
        return _roots(self.numerators)

    @cached_property
    def poles(self) -> Complexes:
        return _roots(self.denominators)

    def process(self, row: int) -> Process:
        return member(self.model_set, self.parameters[row])

    def fraction(self, s: Complexes, evenly_spaced: bool) -> tuple[Complexes, Complexes]:
        """Numerators, with the delay, and denominators. `s` is one row, or a row for each plant."""
        delays = self.delays[:, None]
        if evenly_spaced:  # a running product is several times as fast as the exponential
            above = np.repeat(np.exp(-delays * (s[1] - s[0])), len(s), axis=1)
            above[:, :1] = np.exp(-delays * s[0])
            np.cumprod(above, axis=1, out=above)
        else:
            above = np.exp(-delays * s)
        above *= _values(self.numerators, s)
        return above, _values(self.denominators, s)


def member(model_set: ModelSet, parameters: Floats) -> Process:
    """From the arguments of `ModelSet.member`, and then an index into the set's `boxes`."""
    gain, lag, dead_time, damping, lead, index = parameters.tolist()
    box = model_set.boxes[int(index)]
    return box.member(
        gain, lag, dead_time, damping if box.damping else None, lead if box.lead else None
    )


def draw(sets: Sequence[ModelSet], count: int, seed: int) -> list[Floats]:
    """Each set's parameters: of the model, then of `count` draws, then of the sets' corners.

    A draw is one of the whole plants, at a gain of the valve, and uniformly within its ranges.
    """
    random = np.random.default_rng(seed)
    shares = random.random((count, len(sets), _PARAMETERS))
    rows, corners = [], []
    for index, model_set in enumerate(sets):
        ranges = np.array([_ranges(box) for box in model_set.boxes])
        boxes, valve = np.zeros(count, int), np.ones(count)
        if not model_set.is_box:
            boxes = random.integers(len(ranges), size=count)
            valve = model_set.valve_factor ** random.random(count)
        _, low, high = np.swapaxes(ranges[boxes], 0, 1)
        drawn = np.column_stack([low + (high - low) * shares[:, index], boxes])
        drawn[:, 0] *= valve
        rows.append(np.vstack([np.append(ranges[0, 0], 0), drawn]))
        ranges[:, 1, 0] *= model_set.valve_factor
        ends = (map(np.unique, [*each[1:].T, box]) for box, each in enumerate(ranges))
        corners.append(np.array([corner for end in ends for corner in itertools.product(*end)]))
    sizes = [len(each) for each in corners]
    total, most = math.prod(sizes), max(_MOST_CORNERS, *sizes)
    chosen = np.arange(total) if total <= most else random.choice(total, most, replace=False)
    picks = zip(rows, corners, np.unravel_index(chosen, sizes), strict=True)
    return [np.vstack([first, every[picked]]) for first, every, picked in picks]


def by_form(
    sets: Sequence[ModelSet], parameters: Sequence[Floats]
) -> Iterator[tuple[Any, tuple[Plants, ...]]]:
    """The rows whose plants have the same orders, so that they fit in one array, with those."""
    forms = []
    for model_set, each in zip(sets, parameters, strict=True):
        plants = [box.nominal for box in model_set.boxes]
        orders = np.array([(len(p.numerator), len(p.denominator), p.integrators) for p in plants])
        forms.append(orders[each[:, -1].astype(int)])
    kinds = np.unique(np.hstack(forms), axis=0, return_inverse=True)[1]
    for kind in range(kinds.max() + 1):
        rows = np.flatnonzero(kinds == kind)
        yield rows, tuple(Plants.of(s, p[rows]) for s, p in zip(sets, parameters, strict=True))


def _polynomials(box: ModelSet, parameters: Floats) -> tuple[Floats, Floats]:
    """A member's denominator is a power of its lag and damping, and its numerator is linear in its
    gain and lead. So a few members give the coefficients of all.
    """
    gain, lag, _, damping, lead, _ = parameters.T[:, :, None]
    numerators = np.array(box.nominal.numerator)
    if box.lead:
        at_one, at_two = (np.array(box.member(lead=b).numerator) for b in (1.0, 2.0))
        # A lead of exactly zero would leave the row without a leading coefficient.
        lead = np.where(lead == 0, 1e-12 * np.abs(box.lead).max(), lead)
        numerators = 2 * at_one - at_two + lead * (at_two - at_one)

    def denominator(**change: float) -> Floats:
        return np.array(box.member(**change).denominator)

    def powers(doubled: Floats, base: Floats) -> Floats:
        return np.log2(np.divide(doubled, base, out=np.ones_like(base), where=base != 0))

    base = denominator()
    denominators = np.maximum(lag, 1e-6) ** powers(denominator(lag_factor=2.0), base)
    if box.damping:
        base = denominator(damping=1.0)
        denominators *= damping ** powers(denominator(damping=2.0), base)
    return gain * numerators, denominators * base


def _ranges(model_set: ModelSet) -> Floats:
    """The model's parameters, the lower ends and the upper ends."""
    channel = Channel(model_set.nominal)
    damping, lead = channel.damping or 1.0, channel.lead or 0.0
    return np.transpose(
        [
            (1.0, *model_set.gain_factor),
            (1.0, *(model_set.lag_factor if model_set.nominal.time_constants else (1.0, 1.0))),
            (model_set.nominal.delay, *model_set.dead_time),
            (damping, *(model_set.damping or (damping, damping))),
            (lead, *(model_set.lead or (lead, lead))),
        ]
    )


def _values(polynomials: Floats, s: Complexes) -> Complexes:
    values = polynomials[:, :1].astype(complex)
    for coefficient in polynomials.T[1:, :, None]:
        values = values * s
        values += coefficient
    return values


def _roots(polynomials: Floats) -> Complexes:
    order = polynomials.shape[1] - 1
    companions = np.tile(np.eye(order, k=-1), (len(polynomials), 1, 1))
    companions[:, :1] = (-polynomials[:, 1:] / polynomials[:, :1])[:, None]
    return np.linalg.eigvals(companions).astype(complex)
