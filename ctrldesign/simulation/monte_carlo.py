"""A design tried on many plants drawn from its model set.

    result = monte_carlo(verdict)       # a LoopVerdict, or a CascadeVerdict for the whole cascade
    result.unstable_share, result.margins["ms"].high, result.worst, result.to_dict()

`monte_carlo_on(sets, controller, parallel)` does the same without a verdict. Both refuse a loop
that is not stable on the model itself. `reports.model_error` draws the result.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ctrldesign.analysis.loop import Loop
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.analysis.verdict import CascadeVerdict, LoopVerdict
from ctrldesign.controllers.argument_types import checks_types
from ctrldesign.controllers.arguments import check_seed
from ctrldesign.controllers.protocol import LinearController
from ctrldesign.simulation.monte_carlo_loops import Loops
from ctrldesign.simulation.monte_carlo_margins import margins_of_all
from ctrldesign.simulation.monte_carlo_plants import Plants, by_form, draw, member
from ctrldesign.simulation.monte_carlo_responses import bandwidth, long_enough, step_responses
from ctrldesign.simulation.monte_carlo_stability import are_stable
from ctrldesign.simulation.trials import UPSETS
from identification.arrays import Flags, Floats
from identification.errors import DesignError
from identification.models.process import Process
from identification.results import Result

DEFAULT_COUNT = 200
BLURRED = "The samples are too far apart for this loop, so the envelopes understate fast swings."
_FEWEST_SAMPLES, _MOST_SAMPLES = 500, 8000
_MOST_RESPONSE_VALUES = 50_000_000
_EDGES_PER_DECADE = 12


@dataclass(frozen=True, eq=False)
class Spread(Result):
    """A margin on the model, and over the stable plants.

    `low`, `median` and `high` are the 5, 50 and 95 % points of the draws, and NaN if none is
    stable. `least` and `most` cover the corners too. `values` has an entry for each draw, NaN
    where it is unstable.
    """

    nominal: float
    least: float
    low: float
    median: float
    high: float
    most: float
    values: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Envelope(Result):
    """The controlled output after a unit step, with the statistics of `Spread` at each time.

    `peak` is the largest size of the output on any stable plant, and `worst` the response of the
    one with the highest Ms.
    """

    nominal_peak: float
    peak: float
    nominal: Floats = field(repr=False)
    least: Floats = field(repr=False)
    low: Floats = field(repr=False)
    high: Floats = field(repr=False)
    most: Floats = field(repr=False)
    worst: Floats = field(repr=False)


@dataclass(frozen=True)
class WorstPlant(Result):
    """The unstable plant nearest to the model if there is one, and else that of the highest Ms."""

    processes: tuple[Process, ...]
    stable: bool
    ms: float | None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"processes": [str(process) for process in self.processes]}


@dataclass(frozen=True, eq=False)
class MonteCarlo(Result):
    """What `count` plants, drawn evenly from all over the model set, do to a design.

    The sets' corners are tried as well, since a draw seldom comes near one. They count towards
    the extremes and the worst plant, and not towards shares or percentiles.

    Attributes
    ----------
    margins
        By the names of `Margins`: ms, gain, gain_lower, phase_deg and delay. For a cascade, of
        the outer loop with the inner one closed.
    envelopes
        By the names of `UPSETS`, against `time`. Linear: the valve has no limits.
    stable
        For each draw.
    """

    count: int
    seed: int
    unstable_share: float
    corners: int
    unstable_corners: int
    margins: Mapping[str, Spread]
    envelopes: Mapping[str, Envelope]
    worst: WorstPlant
    warnings: tuple[str, ...]
    time: Floats = field(repr=False)
    stable: Flags = field(repr=False)
    _draws: Sequence[Floats] = field(repr=False)
    _subject: tuple[tuple[ModelSet, ...], LinearController, bool] = field(repr=False)

    def __repr__(self) -> str:
        ms = self.margins["ms"]
        return (
            f"MonteCarlo({round(self.unstable_share * self.count)} of {self.count} plants and "
            f"{self.unstable_corners} of {self.corners} corners are unstable; Ms is "
            f"{ms.nominal:.2f} on the model, and up to {ms.most:.2f} on the stable ones)"
        )

    def is_of(self, verdict: LoopVerdict | CascadeVerdict) -> bool:
        """Whether it tried this verdict's controller, on this verdict's model sets."""
        sets, controller, parallel = subject_of(verdict)
        return self._subject == (tuple(sets), controller, parallel)

    def plant(self, index: int) -> tuple[Process, ...]:
        """The processes of one draw, the inner one first."""
        return tuple(map(member, self._subject[0], (each[index] for each in self._draws)))


@checks_types()
def monte_carlo(
    verdict: LoopVerdict | CascadeVerdict,
    *,
    count: int = DEFAULT_COUNT,
    seed: int = 0,
    samples: int | None = None,
    duration: float | None = None,
) -> MonteCarlo:
    """Try a verdict's controller on `count` plants from its model sets, with exact delays.

    `verdict` is from `check` or `check_cascade`, or is a design's. `seed` fixes the draws.
    Responses have `samples` points over `duration`: by default, enough to resolve the loop until
    a little past its settling time.
    """
    sets, controller, parallel = subject_of(verdict)
    return monte_carlo_on(
        sets, controller, parallel, count=count, seed=seed, samples=samples, duration=duration
    )


def subject_of(
    verdict: LoopVerdict | CascadeVerdict,
) -> tuple[Sequence[ModelSet], LinearController, bool]:
    """The sets, the whole controller, and whether the processes are in parallel."""
    last = verdict.outer if isinstance(verdict, CascadeVerdict) else verdict
    subject = last.subject
    if subject.loop.elsewhere.terms and len(verdict.controller.law().measured) < 2:
        raise DesignError(
            "This is the verdict on a cascade's outer loop, which lacks the inner controller.",
            "Pass the verdict on the whole cascade.",
        )
    return subject.sets, verdict.controller, subject.parallel


def monte_carlo_on(
    sets: Sequence[ModelSet],
    controller: LinearController,
    parallel: bool = False,
    *,
    count: int = DEFAULT_COUNT,
    seed: int = 0,
    samples: int | None = None,
    duration: float | None = None,
) -> MonteCarlo:
    """As `monte_carlo`, for the loop that `Loop.around` makes of one or two sets."""
    _check_sizes(count, seed, _FEWEST_SAMPLES if samples is None else samples, duration)
    nominal = Loop.around([each.nominal for each in sets], controller, parallel)
    if not nominal.stability.stable:
        raise DesignError(
            f"The loop is not stable on the model itself: {nominal.stability.reason}.",
            "Retune it before asking how wrong the model may be.",
        )
    parameters, law = draw(sets, count, seed), controller.law()
    total = len(parameters[0])
    lowest, highest = nominal.frequencies[[0, -1]]
    edges = np.geomspace(lowest, highest, int(_EDGES_PER_DECADE * np.log10(highest / lowest)))
    if duration is None:
        model = tuple(Plants.of(s, p[:1]) for s, p in zip(sets, parameters, strict=True))
        duration = long_enough(Loops(controller, law, model, parallel), nominal)
    radians = duration * bandwidth(nominal)
    affordable = min(_MOST_SAMPLES, _MOST_RESPONSE_VALUES // count)
    samples = samples or min(_FEWEST_SAMPLES * math.ceil(8 * radians / _FEWEST_SAMPLES), affordable)

    stable, responses = np.zeros(total, bool), np.empty((len(sets) + 1, total, samples))
    margins: dict[str, Floats] = {}
    for rows, plants in by_form(sets, parameters):
        loops = Loops(controller, law, plants, parallel)
        through, rest = loops.shares(edges)
        kept = stable[rows] = are_stable(loops, edges, through + rest) | (rows == 0)
        if kept.any():
            ceiling = np.divide(through, 1 - rest, out=np.full_like(rest, np.inf), where=rest < 1)
            for name, values in margins_of_all(loops[kept], edges, ceiling[kept]).items():
                margins.setdefault(name, np.empty(total))[rows[kept]] = values
            responses[:, rows[kept]] = step_responses(loops[kept], duration, samples)
    if not stable.all():
        margins, responses = {n: each[stable] for n, each in margins.items()}, responses[:, stable]

    draws = slice(1, count + 1)
    stable_draws = slice(1, int(stable[draws].sum()) + 1)
    highest_ms = int(margins["ms"].argmax())
    unstable, unstable_corners = (int(np.sum(~part)) for part in np.split(stable, [count + 1]))
    row = highest_ms if stable.all() else _nearest(parameters, ~stable)
    return MonteCarlo(
        count=count,
        seed=seed,
        unstable_share=unstable / count,
        corners=total - count - 1,
        unstable_corners=unstable_corners,
        margins={
            name: _spread(values, stable_draws, stable[draws]) for name, values in margins.items()
        },
        envelopes={
            upset: _envelope(runs, stable_draws, highest_ms)
            for upset, runs in zip(UPSETS, responses, strict=False)
        },
        worst=WorstPlant(
            tuple(map(member, sets, (each[row] for each in parameters))),
            bool(stable[row]),
            float(margins["ms"][highest_ms]) if stable[row] else None,
        ),
        warnings=_warnings(unstable, count, unstable_corners)
        + (BLURRED,) * bool(samples < 2 * radians),
        time=np.linspace(0, duration, samples),
        stable=stable[draws],
        _subject=(tuple(sets), controller, parallel),
        _draws=[each[draws] for each in parameters],
    )


def _check_sizes(count: int, seed: int, samples: int, duration: float | None) -> None:
    if count < 1 or samples < 100 or count * samples > _MOST_RESPONSE_VALUES:
        raise DesignError(
            f"A Monte Carlo of {count} plants with {samples} samples each cannot be run.",
            f"Ask for at least 1 plant and 100 samples, and at most {_MOST_RESPONSE_VALUES:,} "
            "samples in all.",
        )
    check_seed(seed)
    if duration is not None and not 0 < duration < np.inf:
        raise DesignError(f"The duration is {duration:g}.", "Give a positive, finite time.")


def _nearest(drawn: Sequence[Floats], among: Flags) -> int:
    """The row that is nearest to the model, with each parameter measured by its range."""
    parameters = np.hstack([each[:, :-1] for each in drawn])
    widths = np.ptp(parameters, axis=0)
    offsets = (parameters - parameters[0]) / np.where(widths > 0, widths, 1.0)
    return int(np.where(among, np.linalg.norm(offsets, axis=1), np.inf).argmin())


def _points(values: Floats, shares: Sequence[float]) -> Floats:
    """Percentiles down the rows. They are values of real draws, so an infinite margin is safe."""
    if not len(values):
        return np.full((len(shares), *values.shape[1:]), np.nan)
    ordered = np.sort(np.ascontiguousarray(values.T)).T
    return np.asarray(ordered[[round(share * (len(values) - 1)) for share in shares]])


def _spread(values: Floats, draws: slice, stable: Flags) -> Spread:
    by_draw = np.full(len(stable), np.nan)
    by_draw[stable] = values[draws]
    low, median, high = _points(values[draws], (0.05, 0.5, 0.95)).tolist()
    least, most = float(values.min()), float(values.max())
    return Spread(float(values[0]), least, low, median, high, most, by_draw)


def _envelope(runs: Floats, draws: slice, worst: int) -> Envelope:
    least, most = runs.min(axis=0), runs.max(axis=0)
    # Single precision is finer than the responses, and sorts three times as fast.
    low, high = _points(runs[draws].astype(np.float32), (0.05, 0.95)).astype(float)
    peaks = float(np.abs(runs[0]).max()), float(max(most.max(), -least.min()))
    return Envelope(*peaks, runs[0].copy(), least, low, high, most, runs[worst].copy())


def _warnings(unstable: int, count: int, unstable_corners: int) -> tuple[str, ...]:
    if unstable:
        return (f"The loop is unstable on {unstable} of {count} plants drawn from the model set.",)
    if unstable_corners:
        return ("The loop is unstable at a corner of the model set, though on no plant drawn.",)
    return ()
