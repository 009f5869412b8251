"""One output's responses to its inputs, tied to the levels of the log, whatever the estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from identification.arrays import Floats
from identification.models.free_run import (
    Response,
    integrates,
    respond,
    settling_time,
)
from identification.models.step_response import StepResponse
from identification.moves import is_busy, resting_level
from identification.record import Record, Signal


@dataclass(frozen=True, eq=False)
class Estimate:
    """y = level + ramp t + the responses to each input's deviation from its reference.

    `earlier` holds, by name, the level that a busy input is estimated to have had before the log.
    """

    responses: tuple[Response, ...]
    references: tuple[float, ...]
    level: float = 0.0
    ramp: float = 0.0
    earlier: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def anchored(
        responses: Sequence[Response], record: Record, references: Sequence[float] = ()
    ) -> "Estimate":
        """With the start, the level and an integrator's ramp that suit the record's one output."""
        bare = Estimate(tuple(responses), tuple(references or map(reference_of, record.inputs)))
        bare = replace(bare, earlier=bare._fitted_past(record))
        left = record.outputs[0].readings - bare.run(record)
        rows = np.flatnonzero(np.isfinite(left))
        if not bare.integrates:
            return replace(bare, level=float(left[rows].mean()))
        ramp, level = np.polyfit(record.sample_time * rows, left[rows], 1)
        return replace(bare, level=float(level), ramp=float(ramp))

    @property
    def integrates(self) -> bool:
        return any(map(integrates, self.responses))

    @property
    def is_settled(self) -> bool:
        """False if a table ends while its response is still changing."""
        return all(each.settled for each in self.responses if isinstance(each, StepResponse))

    @property
    def settling_time(self) -> float:
        return max(map(settling_time, self.responses))

    def parts(self, record: Record) -> list[Floats]:
        """The response to each input."""
        sources = [replace(u, before=self.earlier.get(u.name, u.before)) for u in record.inputs]
        triples = zip(self.responses, sources, self.references, strict=True)
        return [respond(*triple, record.sample_time) for triple in triples]

    def run(self, record: Record) -> Floats:
        """The free run, with NaN where an input is not known."""
        total = self.level + self.ramp * (record.time - record.start) + sum(self.parts(record))
        known = np.all([np.isfinite(source.values) for source in record.inputs], axis=0)
        return np.where(known, total, np.nan)

    def _fitted_past(self, record: Record) -> dict[str, float]:
        """Fitted to the residual's changes, which drift hardly affects, and drawn to the means."""
        busy = [u for u in record.inputs if u.before is None and is_busy(u.values)]
        if not busy:
            return {}
        means = {source.name: float(np.nanmean(source.values)) for source in busy}
        sizes = [float(np.nanstd(source.values)) for source in busy]
        raised = {name: means[name] + size for name, size in zip(means, sizes, strict=True)}
        usual = replace(self, earlier=means)
        base, low = usual.run(record), usual.parts(record)
        high = replace(self, earlier=raised).parts(record)
        columns = [high[k] - low[k] for k, u in enumerate(record.inputs) if u.name in means]
        table = np.column_stack([*columns, record.outputs[0].readings - base])
        table = table[np.isfinite(table).all(axis=1)]
        share = self.settling_time / record.sample_time / len(base) / 4
        lag = int(np.clip(share * len(table), 1, len(table) // 4))
        changes = table[lag:] - table[:-lag]
        changes -= changes.mean(axis=0)
        moved, left = changes[:, :-1], changes[:, -1]
        found, noise = np.zeros(len(busy)), left.var()
        for _ in range(3):
            ridge = (lag * noise + 1e-30) * np.eye(len(busy))
            found = np.linalg.lstsq(moved.T @ moved + ridge, moved.T @ left, rcond=None)[0]
            noise = np.var(left - moved @ found)
        shifts = np.clip(found, -3, 3) * sizes
        return {
            name: means[name] + shift for name, shift in zip(means, shifts.tolist(), strict=True)
        }


def reference_of(source: Signal) -> float:
    """An input's operating point: where it began, unless it swings about another level."""
    values = source.values[np.isfinite(source.values)]
    start = resting_level(values) if source.before is None else source.before
    is_central = abs(start - values.mean()) < 0.2 * np.ptp(values)
    return start if is_central or not is_busy(values) else float(values.mean())
