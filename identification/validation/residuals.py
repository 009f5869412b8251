"""What a residual still has in common with its own past, and with the inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from identification.arrays import Floats
from identification.estimators.noise import Whitener
from identification.moves import held_through_gaps, path_of
from identification.record import Record, Signal

_MOST_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Explained:
    """A regression that allows for coloured noise.

    Attributes
    ----------
    weights, errors
        Of the tested columns, with standard errors that allow for uneven noise.
    chance
        The probability that noise alone would let them explain as much.
    """

    weights: Floats
    errors: Floats
    chance: float


@dataclass(frozen=True)
class Leftover:
    """The part of a residual that follows the inputs, as a share of the output's spread."""

    share: float
    chance: float


def explained(values: Floats, tested: Floats, allowed: Sequence[Floats] = ()) -> Explained:
    """Regress on the `tested` columns, beside the `allowed` ones and a model of the noise.

    The two are fitted in turns: a noise model of the raw signal would take up the effect itself.
    """
    values, tested = values[:_MOST_ROWS], tested[:_MOST_ROWS]
    columns = [*(column[:_MOST_ROWS] for column in allowed), *tested.T]
    known = np.isfinite(values)
    plain = np.column_stack([np.ones(len(values)), *columns])
    weights = np.linalg.lstsq(plain[known], values[known], rcond=None)[0][-tested.shape[1] :]
    for _ in range(3):
        found = _regression(values, values - tested @ weights, columns, tested.shape[1])
        weights = found.weights
    return found


def _regression(values: Floats, noise: Floats, columns: Sequence[Floats], count: int) -> Explained:
    """The last `count` columns are tested."""
    whitener = Whitener.of(noise)
    filtered = [whitener(column) for column in (*columns, values)]
    table = np.column_stack([np.ones(len(values)), whitener.past(noise), *filtered])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < table.shape[1] + 5:
        return Explained(np.zeros(count), np.full(count, np.inf), 1.0)
    sizes = np.maximum(np.linalg.norm(table, axis=0), 1e-300)
    table, fixed = table / sizes, table.shape[1] - count - 1
    rest = table[:, fixed:]
    rest = rest - table[:, :fixed] @ np.linalg.lstsq(table[:, :fixed], rest, rcond=1e-9)[0]
    basis, strengths, turn = np.linalg.svd(rest[:, :-1], full_matrices=False)
    kept = strengths > 1e-6
    if not kept.any():
        return Explained(np.zeros(count), np.full(count, np.inf), 1.0)
    solver = turn[kept].T / strengths[kept] @ basis[:, kept].T
    weights = solver @ rest[:, -1]
    left = rest[:, -1] - rest[:, :-1] @ weights
    freedom = len(table) - fixed - kept.sum()
    variance = left @ left / freedom + 1e-24
    ratio = (rest[:, -1] @ rest[:, -1] - left @ left) / kept.sum() / variance
    errors = np.sqrt(np.maximum(solver**2 @ left**2, variance * np.sum(solver**2, axis=1)))
    scale = sizes[-1] / sizes[fixed:-1]
    chance = float(special.fdtrc(kept.sum(), freedom, max(ratio, 0.0)))
    return Explained(weights * scale, errors * scale, chance)


def recent_means(source: Signal, reach: float, *, direct: bool) -> Floats:
    """Means of a signal over ever longer spans of its past, which can draw any smooth response."""
    path = path_of(source)
    values = path[1:] - path[0]
    longest = int(np.clip(reach, 12, max(len(values) // 3, 12)))
    edges = np.unique(np.append([1, 2, 3], np.geomspace(4, longest, 9)).astype(int))
    edges = np.append(0, edges) if direct else edges
    total = np.cumsum(np.append(np.zeros(longest + 1), values))
    rows = longest + 1 + np.arange(len(values))[:, None]
    return np.asarray((total[rows - edges[:-1]] - total[rows - edges[1:]]) / np.diff(edges))


def left_to_explain(record: Record, modelled: Floats, settling_time: float) -> Leftover:
    """Under feedback an input follows the noise of the same instant, so that lag is not tried."""
    readings = record.outputs[0].readings
    # What a model misses, such as a recycle's echo, may come long after it has settled.
    reach = max(2 * settling_time / record.sample_time, min(len(readings) / 8, 200))
    columns = np.hstack(
        [recent_means(u, reach, direct=not record.setpoints) for u in record.inputs]
    )
    found = explained(readings - modelled, columns)
    size = min(np.std(columns @ found.weights), np.nanstd(readings - modelled))
    return Leftover(float(size / np.nanstd(readings)), found.chance)


def correlation(first: Floats, second: Floats, lags: int) -> Floats:
    """Of `first` with `second` from 0 to `lags` samples earlier. Holes count as the mean."""
    one, other = (np.nan_to_num(values - np.nanmean(values)) for values in (first, second))
    length = fft.next_fast_len(len(one) + lags, real=True)
    sums = fft.irfft(fft.rfft(one, length) * fft.rfft(other, length).conj(), length)[: lags + 1]
    return np.asarray(sums / (math.sqrt((one @ one) * (other @ other)) or 1.0))


def slow_share(residual: Floats) -> float:
    """The correlation of a residual from one reading to the next: 0 if white, near 1 if slow."""
    readings = residual[np.isfinite(residual)]
    return float(correlation(readings, readings, 1)[1])


@dataclass(frozen=True, eq=False)
class Correlograms:
    """Curves over `lags`, in time. Chance keeps 99 % of a curve's points within `limit`."""

    lags: Floats
    own: Floats
    with_inputs: tuple[Floats, ...]
    limit: float


def correlograms(record: Record, residual: Floats) -> Correlograms:
    """A residual's autocorrelation; and, once whitened, its correlation with each input's moves."""
    whitener = Whitener.of(residual)
    innovations, spacing = whitener(residual), whitener.spacing
    count = spacing * min(60, int(np.isfinite(residual).sum()) // 4)
    moves = [np.diff(held_through_gaps(u.values), prepend=np.nan) for u in record.inputs]
    # A slow analyser sees only its share of the moves.
    scale = math.sqrt(len(residual) / np.isfinite(innovations).sum())
    return Correlograms(
        record.sample_time * np.arange(0, count + 1, spacing, dtype=float),
        correlation(residual, residual, count)[::spacing],
        tuple(scale * correlation(innovations, each, count)[::spacing] for each in moves),
        2.58 / math.sqrt(np.isfinite(innovations).sum()),
    )
