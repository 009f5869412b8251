"""A fitted response in the units of its log: its plant, its valve, and what the process saw."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Floats
from identification.estimators.dynamics import Dynamics
from identification.estimators.estimate import reference_of
from identification.estimators.experiment import Experiment
from identification.estimators.prediction_error import Fit
from identification.estimators.terms import VALVE_FEATURES, Response
from identification.models.process import Process
from identification.models.valve import FLAT_SHARE, Valve
from identification.record import Record, Signal

_BEND_POINTS = 13


@dataclass(frozen=True, eq=False)
class Fitted:
    """A response with the weights of its curve's pieces. Positions run from 0 to 1."""

    term: Response
    test: Experiment
    weights: Floats

    @staticmethod
    def of(fit: Fit, index: int) -> "Fitted | None":
        term = fit.response(index)
        return Fitted(term, fit.test, fit.weights[fit.slopes_of(term)]) if term else None

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.term.dynamics(self.test)

    @cached_property
    def stems(self) -> list[Floats]:
        return [self.term.stem(self.test, k) for k in range(len(self.test.places))]

    @cached_property
    def curve(self) -> tuple[Floats, Floats]:
        """Positions over the stem's travel, and the slope from each to the next."""
        term, values = self.term, self.term.values
        if term.pieces == 1 and not values.keys() & {"bend", "floor", "ceiling"}:
            return np.array([0.0, 1.0]), self.weights
        lows, highs = np.transpose([(stem.min(), stem.max()) for stem in self.stems])
        low, high = lows.min(), highs.max()
        inner = [*term.knots[1:-1], *(values[n] for n in ("floor", "ceiling") if n in values)]
        visited = np.concatenate(self.stems)
        below, above = visited <= values.get("floor", -1.0), visited >= values.get("ceiling", 2.0)
        if np.all(below | above) and below.any() and above.any():
            inner = [visited[below].max(), visited[above].min()]  # it only jumped from stop to stop
        inner += np.linspace(low, high, _BEND_POINTS * ("bend" in values)).tolist()
        points = np.unique([low, high, *(p for p in inner if low + 1e-3 < p < high - 1e-3)])
        points = points[np.diff(points, prepend=-1) > 1e-6]
        slopes = np.diff(self.weights @ term.curved(points)) / np.diff(points)
        # Between two tests at different loads, nothing was seen of the curve.
        crossed = np.minimum(highs[:, None], points[1:]) - np.maximum(lows[:, None], points[:-1])
        seen = np.flatnonzero(crossed.max(axis=0) > 0.01 * np.diff(points))
        return points, np.interp(np.arange(len(slopes)), seen, slopes[seen])

    @property
    def steepest(self) -> float:
        return float(max(self.curve[1], key=abs))

    @property
    def mean_slope(self) -> float:
        return float(self.weights @ np.diff(self.term.knots))

    @cached_property
    def operating_point(self) -> float:
        """Where the input began; or, if a curve ends or is flat there, where it mostly worked."""
        source, (points, slopes) = self.test.inputs[self.term.index], self.curve
        start = (reference_of(source.signal) - source.low) / source.span
        works = np.flatnonzero(np.abs(slopes) >= FLAT_SHARE * abs(self.steepest))
        is_steep = abs(self.slope_at(start)) >= FLAT_SHARE * abs(self.steepest)
        if len(slopes) == 1 or (is_steep and (0.02 < start < 0.98 or self.term.pieces == 1)):
            return start
        middles = (points[works] + points[works + 1]) / 2
        return float(middles[len(middles) // 2])

    def slope_at(self, position: float) -> float:
        """At a knot, the mean of the pieces that work on either side."""
        points, slopes = self.curve
        first, last = np.searchsorted(points[1:-1], [position - 0.01, position + 0.01])
        near = slopes[first : last + 1]
        return float(near[np.abs(near) >= FLAT_SHARE * np.abs(near).max()].mean())

    @property
    def slope(self) -> float:
        return self.slope_at(self.operating_point)

    def process(self, slope: float | None = None) -> Process:
        """With this slope, or else with that at the operating point."""
        record, source = self.test.record, self.test.inputs[self.term.index]
        scaled = (self.slope if slope is None else slope) * self.test.spread / source.span
        return labelled(self.dynamics.process(scaled, record.sample_time), record, source.signal)

    @cached_property
    def valve(self) -> Valve | None:
        """Its dead band's interval is left for the caller."""
        term, source = self.term, self.test.inputs[self.term.index]
        if not self.slope or (term.pieces == 1 and not term.values.keys() & set(VALVE_FEATURES)):
            return None
        (points, slopes), curve = self.curve, None
        if len(slopes) > 1:
            heights = np.append(0, np.cumsum(slopes * np.diff(points))) / self.slope
            heights += self.operating_point - np.interp(self.operating_point, points, heights)
            pairs = source.low + source.span * np.column_stack([points, heights])
            curve = tuple(map(tuple, pairs.tolist()))
        gains = sorted((self.process().gain * slopes / self.slope + 0.0).tolist())
        band = source.span * term.values.get("band", 0.0)
        offset = source.span * (self.stems[0][0] - term.source(self.test).paths[0][0])
        slip = band * term.values.get("slip", 0.0)
        return Valve(band, slip, curve, (gains[0], gains[-1]), (band, band), float(offset))

    @property
    def reference(self) -> float:
        source = self.test.inputs[self.term.index]
        if len(self.curve[1]) == 1:
            return reference_of(source.signal)
        return source.low + source.span * self.operating_point

    @cached_property
    def effect(self) -> Signal:
        """The input as the process saw it: on time, and after the valve.

        A shift of every row is left out, since the next log of this plant will have it too.
        """
        source = self.term.source(self.test)
        if source.is_early:
            return replace(self, term=replace(self.term, version=0)).effect
        signal = source.signal
        if not (self.valve or self.term.lateness):
            return signal
        path = np.append(signal.before or 0.0, signal.values)
        for rows, stem in zip(self.test.segments, self.stems, strict=True):
            first = int(rows.start > 0)
            path[rows.start + first : rows.stop + 1] = source.low + source.span * stem[first:]
        path = self.valve.curved(path) if self.valve else path
        return replace(signal, values=path[1:], before=None if signal.before is None else path[0])


def labelled(process: Process, record: Record, source: Signal) -> Process:
    """With the names and units of an input and of the record's one output."""
    (target,) = record.outputs
    return replace(
        process,
        input=source.name,
        output=target.name,
        input_unit=source.unit,
        output_unit=target.unit,
        time_unit=record.time_unit,
    )
