"""What happens to a loop in a simulation. Values are deviations from the operating point."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from identification.arrays import Floats
from identification.errors import DesignError

_MOST_SAMPLES = 10_000_000


@dataclass(frozen=True)
class Step:
    """A change by `size` at `time`, in the setpoint or load numbered `channel`."""

    size: float = 1.0
    time: float = 0.0
    channel: int = 0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.size) and 0 <= self.time < math.inf):
            raise DesignError(
                f"A step has size {self.size:g} at time {self.time:g}.",
                "Give a finite size, and a time of zero or more.",
            )


@dataclass(frozen=True)
class Valve:
    """Limits on an input's size, and on its rate in units per unit of time."""

    low: float = -math.inf
    high: float = math.inf
    rate: float = math.inf

    def __post_init__(self) -> None:
        if not (self.low <= 0 <= self.high and self.rate > 0):
            raise DesignError(
                f"A valve has limits {self.low:g} to {self.high:g} and rate {self.rate:g}.",
                "Count the limits from the operating point, so that they enclose 0, and give a "
                "positive rate.",
            )

    def move(self, position: float, request: float, sample_time: float) -> float:
        """Where the valve gets to in one sample."""
        reach = self.rate * sample_time
        return min(max(request, position - reach, self.low), position + reach, self.high)


@dataclass(frozen=True)
class Scenario:
    """Setpoint and load steps, with noise and valve limits.

    `noise` is the standard deviation of white noise on each measurement, and `valves` holds the
    limits of each input. Either may be left empty.
    """

    duration: float
    sample_time: float
    _: KW_ONLY
    setpoints: Sequence[Step] = ()
    loads: Sequence[Step] = ()
    noise: Sequence[float] = ()
    valves: Sequence[Valve] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.sample_time <= self.duration <= _MOST_SAMPLES * self.sample_time:
            raise DesignError(
                f"The duration is {self.duration:g} and the sample time {self.sample_time:g}.",
                f"Give positive times that make from 1 to {_MOST_SAMPLES:,} samples.",
            )
        if not all(0 <= size < math.inf for size in self.noise):
            raise DesignError(
                f"The noise is {tuple(self.noise)}.", "Give standard deviations of zero or more."
            )

    @property
    def time(self) -> Floats:
        return self.sample_time * np.arange(round(self.duration / self.sample_time) + 1.0)

    def sampled(self, steps: Sequence[Step], channels: int) -> Floats:
        """Each channel's mean over each interval, so that a pulse between samples is not lost."""
        index = np.arange(len(self.time))
        values = np.zeros((len(index), channels))
        for step in steps:
            if not 0 <= step.channel < channels:
                raise DesignError(
                    f"A step is on channel {step.channel}, and the plant has {channels}.",
                    "Number the channels from 0.",
                )
            start = round(step.time / self.sample_time, 9)
            values[:, step.channel] += step.size * np.clip(index + 1 - start, 0, 1)
        return values
