"""Cleaner versions of an input that was measured with noise.

Least squares takes the input as exact. Noise on it that never reached the plant makes the fit
prefer a model that filters it out: a longer lag, and a dead time short by as much. That is the
unsafe way to be wrong. So cleaner versions of the input are tried, and the output decides.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from identification.arrays import runs
from identification.models.model import Model
from identification.moves import lead_in, white_noise_level
from identification.record import Signal


def median_filtered(source: Signal) -> list[Signal]:
    """Running medians of a noisy input, which keep its steps sharp; none of a clean one."""
    known = np.isfinite(source.values)
    noise = white_noise_level(source.values[known])
    if noise < 1e-4 * np.ptp(source.values[known]):
        return []
    from scipy.ndimage import median_filter

    versions = []
    for width in (5, 15, 45):
        values = source.values.copy()
        for rows in runs(known):
            values[rows] = median_filter(values[rows], width, mode="reflect")
        if np.nanstd(values - source.values) < 2 * noise:  # else it has removed real moves
            versions.append(replace(source, values=values))
    return versions


def drawn_towards(source: Signal, upstream: Model) -> list[Signal]:
    """Its own model's free run, plus ever less of the residual: the slow part may be real."""
    assert upstream.free_run is not None
    modelled = upstream.free_run.outputs[source.name]
    residual = source.values - modelled
    known = np.isfinite(residual)
    spectrum = fft.dct(residual[known])
    index = np.arange(len(spectrum))
    versions = []
    for cutoff in (*np.geomspace(len(index) / 6, 6, 3), 0.1):
        values = source.values.copy()
        values[known] = modelled[known] + fft.idct(spectrum / (1 + (index / cutoff) ** 4))
        versions.append(replace(source, values=values))
    return versions


def inherited_errors(upstream: Model) -> tuple[float, float]:
    """The share of gain, and the time, by which an input drawn from this model may be off."""
    found = upstream.channel.interval95
    assert found is not None
    halves = [np.ptp(ends) / 2 if ends else 0.0 for ends in (found.dead_time, found.lag)]
    share = np.ptp(found.gain) / 2 / abs(upstream.process.gain)
    # A model with open intervals is refused in its own right.
    return (float(share), float(max(halves))) if np.isfinite(share + sum(halves)) else (0.0, 0.0)


def resting_error(source: Signal) -> float:
    """The standard error of a noisy input's level before it moves, as a share of its range."""
    values = source.values[np.isfinite(source.values)]
    noise, size = white_noise_level(values), np.ptp(values)
    if source.before is not None or not 0 < noise < 0.1 * size:
        return 0.0  # known, clean, or moving so fast that the moves pass for noise
    return float(noise / np.sqrt(len(lead_in(values))) / size)
