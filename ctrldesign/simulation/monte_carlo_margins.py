"""The margins of many stable loops, read off one frequency grid."""

import numpy as np

from ctrldesign.analysis.loop import Loop
from ctrldesign.simulation.monte_carlo_loops import Loops, clearance
from identification.arrays import Complexes, Floats

_FIRST_TURNS = 3 * np.pi
_MOST_VALUES = 500_000
_MOST_RESONANCE_POINTS = 20_000


def margins_of_all(loops: Loops, edges: Floats, ceiling: Floats) -> dict[str, Floats]:
    """By the names of `Margins`. `ceiling` bounds each |L| from each of `edges` to the next."""
    # This loop's grid must reach highest and be finest.
    harshest = Loop.around([p.harshest for p in loops.plants], loops.controller, loops.parallel)
    grid = _grid(loops, harshest)
    early = max(int(np.sum(grid * loops.longest_delay < _FIRST_TURNS)), 2)
    found = _on_grid(loops, grid[:early], harshest)
    # Higher frequencies count only where |L| can be large enough to set a margin.
    matters = ceiling >= np.minimum(1 / found["gain"], 1 - 1 / found["ms"])[:, None]
    reach = np.where(matters, np.append(edges[1:], np.inf), 0.0).max(axis=1)
    rows = np.flatnonzero(reach > grid[early - 1])
    if len(rows) and early < len(grid):
        further = grid[: np.searchsorted(grid, reach.max()) + 1]
        for name, values in _on_grid(loops[rows], further, harshest).items():
            found[name][rows] = values
    return found


def _grid(loops: Loops, harshest: Loop) -> Floats:
    """That loop's grid, made fine wherever any of the plants resonates."""
    grid = harshest.frequencies
    below_corners = grid < 30 * grid[0]
    pieces = [grid[below_corners][::5], grid[~below_corners]]
    for each in loops.plants:
        poles = each.poles[np.abs(each.poles.real) < 0.2 * each.poles.imag]
        if len(poles):
            damping = max(float(np.min(np.abs(poles.real) / poles.imag)), 1e-6)
            low, high = 0.8 * poles.imag.min(), 1.25 * poles.imag.max()
            count = min(6 * np.log(high / low) / damping, _MOST_RESONANCE_POINTS)
            pieces.append(np.geomspace(low, high, int(count)))
    return np.unique(np.concatenate(pieces))


def _on_grid(loops: Loops, grid: Floats, like: Loop, refinements: int = 3) -> dict[str, Floats]:
    size, blocks = max(_MOST_VALUES // len(grid), 1), []
    for start in range(0, len(loops), size):
        block = loops[start : start + size]
        response = block.response(grid)
        response[~np.isfinite(response)] = 1e30
        found = _read_off(block, grid, response, like)
        # An inner loop near its own limit gives L a resonance that no plant's poles foretell.
        change = response[:, 1:] * response[:, :-1].conj()
        coarse = (change.real < 2 * np.abs(change.imag)) & (np.abs(change) > 0.01)
        coarse &= np.diff(grid) * loops.longest_delay < 0.3
        rows, cells = np.flatnonzero(coarse.any(axis=1)), np.flatnonzero(coarse.any(axis=0))
        if len(rows) and refinements:
            finer = np.union1d(grid, np.linspace(grid[cells], grid[cells + 1], 5)[1:-1])
            for name, values in _on_grid(block[rows], finer, like, refinements - 1).items():
                found[name][rows] = values
        blocks.append(found)
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _read_off(loops: Loops, grid: Floats, response: Complexes, like: Loop) -> dict[str, Floats]:
    def least(rows: Floats, values: Floats) -> Floats:
        found = np.full(len(loops), np.inf)
        np.minimum.at(found, rows, values)  # type: ignore[arg-type]
        return found

    rows, _, values = _crossings(loops, grid, response, unity=False)
    real = np.abs(values.imag) < 0.05 * -values.real
    rows, sizes = rows[real], np.abs(values[real])
    # L can also be real and negative at either end of the frequency axis.
    beyond = np.zeros(len(loops), dtype=complex)
    if like.gain_at_infinity:
        beyond = loops.response(like.frequencies[-1:])[:, 0]
    for end in (beyond, response[:, 0] * (not like.integrates)):
        at = np.flatnonzero(np.abs(end.imag) < 0.05 * -end.real)
        rows, sizes = np.append(rows, at), np.append(sizes, np.abs(end[at]))
    found = {
        "ms": np.maximum(_peak_sensitivity(loops, grid, response), like.gain_at_infinity == 0),
        "gain": least(rows[sizes < 1], 1 / sizes[sizes < 1]),
        "gain_lower": 1 / least(rows[sizes > 1], sizes[sizes > 1]),
    }
    rows, frequency, values = _crossings(loops, grid, response, unity=True)
    lag_to_spare = np.angle(-values)
    delay = least(rows, lag_to_spare % (2 * np.pi) / frequency)
    return found | {
        "phase_deg": least(rows, np.degrees(np.abs(lag_to_spare))),
        "delay": np.where(np.abs(beyond) >= 1, 0.0, delay),
    }


def _crossings(
    loops: Loops, grid: Floats, response: Complexes, *, unity: bool
) -> tuple[Floats, Floats, Complexes]:
    """The row, frequency and L wherever |L| is 1, or else wherever L is real and negative."""

    def miss(values: Complexes) -> Floats:
        return np.asarray(np.log(np.abs(values) + 1e-300) if unity else np.angle(-values))

    side = np.abs(response) > 1 if unity else response.imag > 0
    crosses = side[:, :-1] != side[:, 1:]
    if not unity:
        crosses &= (response.real[:, :-1] < 0) | (response.real[:, 1:] < 0)
    rows, cells = np.nonzero(crosses)
    low, high, values = grid[cells], grid[cells + 1], response[rows, cells]
    at_low, at_high = miss(values), miss(response[rows, cells + 1])
    frequency = low
    for _ in range(3 if len(rows) else 0):  # false position
        share = np.divide(at_low, at_low - at_high, out=0 * low, where=at_low != at_high)
        frequency = low + (high - low) * np.clip(share, 0, 1)
        values = loops[rows].response(frequency[:, None])[:, 0]
        here = miss(values)
        same = (here > 0) == (at_low > 0)
        low, at_low = np.where(same, frequency, low), np.where(same, here, at_low)
        high, at_high = np.where(same, high, frequency), np.where(same, at_high, here)
    return rows, frequency, values  # type: ignore[return-value]


def _peak_sensitivity(loops: Loops, grid: Floats, response: Complexes) -> Floats:
    """Closes in on the cell whose chord passes nearest to -1, which no narrow peak can hide in."""
    rows = np.arange(len(loops))
    points, values = np.broadcast_to(grid, response.shape), 1 + response
    nearest = np.abs(values).min(axis=1)
    for _ in range(3):
        cell = np.nan_to_num(clearance(values), nan=np.inf).argmin(axis=1)
        start, end = np.maximum(cell - 1, 0), np.minimum(cell + 2, points.shape[1] - 1)
        points = np.linspace(points[rows, start], points[rows, end], 13, axis=1)
        values = 1 + loops.response(points)
        nearest = np.fmin(nearest, np.fmin.reduce(np.abs(values), axis=1))
    # The last chords are so short that they are the curve, and the peak may lie between points.
    chord = np.fmin.reduce(clearance(values), axis=1)
    turn = np.abs(np.angle(values[:, 1:] * values[:, :-1].conj())).max(axis=1)
    return np.asarray(1 / np.where((turn > 0.02) & (nearest < 0.05), chord, nearest))
