"""How wrong a matrix of channels may be: at each input as a whole, and channel by channel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ctrldesign.analysis.matrix_loop import MatrixLoop
from ctrldesign.analysis.uncertainty import ModelSet, fitted_damping
from identification.arrays import Floats, Interval
from identification.models.channel import Channel
from identification.models.model import Model
from identification.models.process import Process

_EXACT = (1.0, 1.0)
# A search judges many controllers on one model, of up to 50 by 50.
_REMEMBERED = 2500


def channel_grid(
    model: Model, inputs: Sequence[str], outputs: Sequence[str]
) -> list[list[Channel]]:
    """The channels by (output, input). One that the model lacks has no effect."""
    known = {(c.process.output, c.process.input): c for c in model.channels}
    return [
        [known.get((y, u)) or Channel(Process([0], [1], input=u, output=y)) for u in inputs]
        for y in outputs
    ]


def input_sets(loop: MatrixLoop, model: Model, percent: float | None) -> tuple[ModelSet, ...]:
    """For each input, `percent` on the gain, lag and dead time of its main channel.

    That is the one that it is paired on, if there are pairs, and else the one that it moves most.
    """
    grid = channel_grid(model, loop.inputs, loop.outputs)
    period = max(c.process.time_scale for row in grid for c in row) or 1.0
    sets = []
    for place, column in enumerate(zip(*grid, strict=True)):
        processes = [channel.process for channel in column]
        sizes = [abs(p.gain) * period**p.integrators + 1e-300 * any(p.numerator) for p in processes]
        # Balancing makes ties, which rounding must not break differently in other units.
        shares = np.array(sizes) / loop.scales[1]
        main = processes[int(np.argmax(shares >= 0.99 * shares.max()))]
        if getattr(loop, "is_paired", False):
            main = processes[place]
        if not any(main.numerator):
            main = replace(main, numerator=[1.0])
        sets.append(_percent_set(main, percent))
    return tuple(sets)


@lru_cache(_REMEMBERED)
def _percent_set(process: Process, percent: float | None) -> ModelSet:
    return ModelSet.around(process, percent)


@dataclass(frozen=True, eq=False)
class _Error:
    """|G - G_model| w^integrators on a grid, beyond whose ends it is held."""

    frequency: Floats
    size: Floats
    integrators: int

    def __call__(self, frequency: Floats) -> Floats:
        return np.asarray(
            np.interp(frequency, self.frequency, self.size) / frequency**self.integrators
        )

    @property
    def crest(self) -> float:
        return float(self.frequency[self.size.argmax()])


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    """E(w), the most that each channel differs from the model among the plants that fit.

    `unbounded` names the channels that the test did not bound, which E leaves out.
    """

    shape: tuple[int, int]
    errors: dict[tuple[int, int], _Error]
    unbounded: tuple[str, ...]

    @staticmethod
    def of(loop: MatrixLoop, model: Model) -> "ChannelErrors | None":
        """None if no channel of the loop was fitted."""
        grid = channel_grid(model, loop.inputs, loop.outputs)
        if not any(channel.interval95 for channels in grid for channel in channels):
            return None
        # A loop that was closed on the reduction of a table has yet to allow for the rest of it.
        ignores_tables = getattr(loop, "ignores_tables", False)
        errors, unbounded = {}, []
        for row, channels in enumerate(grid):
            shape = _usual_shape(model, loop.outputs[row])
            for column, channel in enumerate(channels):
                if channel.interval95 is None:
                    continue
                factors = channel.valve.gain_factors() if channel.valve else _EXACT
                process, fitted = channel.process, channel.interval95
                table = channel.step_response if ignores_tables else None
                bare = Channel(process, fitted, step_response=table, plants=channel.plants)
                lead = () if channel.plants else fitted.lead or ()
                if not np.isfinite([*fitted.gain, *lead]).all():
                    unbounded.append(f"{process.input} to {process.output}")
                elif not channel.responds:
                    errors[row, column] = _hidden(bare, shape)
                else:
                    errors[row, column] = (
                        _of_plants(bare, factors) if bare.plants else _fitted(bare)
                    )
        return ChannelErrors((len(loop.outputs), len(loop.inputs)), errors, tuple(unbounded))

    def __call__(self, frequency: Floats) -> Floats:
        """By (frequency, output, input)."""
        sizes = np.zeros((len(frequency), *self.shape))
        for (row, column), error in self.errors.items():
            sizes[:, row, column] = error(frequency)
        return sizes

    @property
    def crests(self) -> Floats:
        """Where the errors are largest, to within 1 %: a grid must not step over these."""
        return np.exp(np.unique(np.round(np.log([e.crest for e in self.errors.values()]), 2)))


def _tabulated(process: Process, grid: Floats, relative: Callable[[Floats], Floats]) -> _Error:
    size = np.abs(process.frequency_response(grid)) * grid**process.integrators
    return _Error(grid, np.maximum(size, 1e-30) * relative(grid), process.integrators)


@lru_cache(_REMEMBERED)
def _fitted(channel: Channel) -> _Error:
    process, fitted = channel.process, channel.interval95
    assert fitted is not None
    low, high = sorted(end / process.gain for end in fitted.gain)
    lags = [end / channel.lag for end in fitted.lag] if fitted.lag and channel.lag else _EXACT
    phase_is_open = not math.isfinite(lags[1] + fitted.dead_time[1])
    shapes = ModelSet(
        process,
        _EXACT,
        (min(lags[0], 1.0), max(lags[1], 1.0) if math.isfinite(lags[1]) else 1.0),
        (process.delay, process.delay),
        damping=fitted_damping(fitted),
        lead=fitted.lead,
        table=channel.step_response,
    )
    whole = replace(shapes, gain_factor=(max(low, 0.0), max(high, 1.0)), dead_time=fitted.dead_time)

    def relative(frequency: Floats) -> Floats:
        if low >= 0 and not phase_is_open:
            return whole.bound(frequency)
        # With its sign or its timing open, a response may oppose the model's at full size.
        largest = 1 + shapes.bound(frequency)
        if phase_is_open:
            return 1 + max(-low, high) * largest
        return np.maximum(whole.bound(frequency), 1 - low * largest)

    return _tabulated(process, (shapes if phase_is_open else whole).frequencies, relative)


@lru_cache(_REMEMBERED)
def _of_plants(channel: Channel, factors: Interval) -> _Error:
    """The furthest of the whole plants, at either end of the valve's gains.

    Beside a model that integrates, a plant's longest lag counts as an integrator of the same slope.
    """
    process, plants = channel.process, channel.plants
    exact = (process.delay, process.delay)
    left_out = ModelSet(process, _EXACT, _EXACT, exact, table=channel.step_response)
    delays = [plant.delay for plant in (process, *plants)]
    grid = replace(left_out, dead_time=(min(delays), max(delays)), plants=plants).frequencies

    def relative(frequency: Floats) -> Floats:
        responses = np.array([each.frequency_response(frequency) for each in (process, *plants)])
        for response, plant in zip(responses[1:], plants, strict=True):
            if plant.integrators < process.integrators and plant.time_constants:
                response *= 1 + 1 / (1j * frequency * max(plant.time_constants))
        errors = np.abs(np.multiply.outer(factors, responses / responses[0]) - 1)
        return np.asarray(errors.max(axis=(0, 1)) + factors[1] * left_out.bound(frequency))

    return _tabulated(process, grid, relative)


def _usual_shape(model: Model, output: str) -> Process:
    """What the fit assumes of a response too weak to see: that it is like the output's others."""
    seen = [c.process for c in model.channels if c.responds and c.process.output == output]
    if any(process.integrators for process in seen):
        return Process([1.0], [1.0, 0.0])
    spans = [process.time_scale for process in seen] or [model.sample_time or 0.0]
    return Process([1.0], [float(np.median(spans)), 1.0])


@lru_cache(_REMEMBERED)
def _hidden(channel: Channel, shape: Process) -> _Error:
    """A response that the noise could have hidden, of any phase."""
    assert channel.interval95 is not None
    gain = max(map(abs, channel.interval95.gain))
    return _tabulated(shape, _percent_set(shape, 0).frequencies, lambda w: np.full(len(w), gain))
