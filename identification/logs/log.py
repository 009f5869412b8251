"""A log, and the records that are cut from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from identification.arrays import Floats
from identification.errors import LogError
from identification.record import Record, Signal, Source


@dataclass(frozen=True, eq=False)
class Log:
    """The columns of a log."""

    time: Floats
    columns: Mapping[str, Floats]
    sample_time: float
    source: Source | None

    def record(
        self,
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        before: Mapping[str, float] | None = None,
    ) -> Record:
        """The chosen columns on one time grid: inputs held, outputs interpolated."""
        for name in [*inputs, *outputs]:
            if name not in self.columns:
                raise LogError(f"There is no column {name}.", f"Choose from {list(self.columns)}.")
        steps = round((self.time[-1] - self.time[0]) / self.sample_time)
        grid = self.time[0] + self.sample_time * np.arange(steps + 1)
        latest = np.searchsorted(self.time, grid + self.sample_time / 2) - 1
        known = dict(before or {})
        if self.time[0] == self.time[1]:
            known = {name: float(self.columns[name][0]) for name in inputs} | known
        return Record(
            tuple(Signal(n, self.columns[n][latest], before=known.get(n)) for n in inputs),
            tuple(
                Signal(n, np.interp(grid, self.time, self.columns[n]), held=False) for n in outputs
            ),
            self.sample_time,
            start=float(grid[0]),
            source=self.source,
        )
