"""The one model of what disturbs an output: a spectrum, in the cosine basis.

White noise and a random walk are exactly uncorrelated in that basis, and filtered noise nearly so.
The likelihood there is that of the one-step prediction errors, so it holds under feedback too.
A spectrum is a sum, with weights of zero or more, of white noise, of noise through one lag or two
(the slowest of which are drift), and of a peak at each oscillation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special
from scipy.linalg import solve_toeplitz
from scipy.optimize import brentq, nnls

from identification.arrays import Floats
from identification.moves import lagged, reading_spacing

# Noise below this share of the output's spread is taken for rounding.
QUIETEST = 1e-4
_BANDS = 60
_WHITENER_ORDER = 24
_FLOORS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6)
_NARROWEST_BAND = 150


class CosineBasis:
    """The frequencies of some unbroken blocks of readings, in bands of one spectral level each."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.edges = np.cumsum([0, *lengths])
        self.frequency = np.concatenate(
            [np.pi * np.maximum(np.arange(n), 0.35) / n for n in lengths]
        )
        lowest = np.pi / max(lengths)
        limits = np.append(np.arange(0.5, 8), np.geomspace(8.5, max(*lengths, 9), _BANDS - 8))
        _, self.band = np.unique(
            np.searchsorted(lowest * limits, self.frequency), return_inverse=True
        )
        self.counts = np.bincount(self.band).astype(float)
        self.centres = np.bincount(self.band, self.frequency) / self.counts
        warped = 2 * np.sin(self.centres / 2)
        corners = np.geomspace(0.3 * lowest, 2.0, int(np.log(max(lengths)) / 0.7) + 3)
        lag = 1 / (1 + (warped[:, None] / corners) ** 2)
        self._shapes = np.column_stack([np.ones(len(warped)), lag, lag**2])

    def forward(self, values: Floats) -> Floats:
        return self._by_block(values, 2)

    def back(self, coefficients: Floats) -> Floats:
        return self._by_block(coefficients, 3)

    def _by_block(self, values: Floats, kind: int) -> Floats:
        if len(self.edges) == 2:
            return np.asarray(fft.dct(values, kind, norm="ortho"))
        blocks = np.split(values, self.edges[1:-1], axis=-1)
        return np.concatenate([fft.dct(block, kind, norm="ortho") for block in blocks], axis=-1)

    def spectrum(
        self,
        residual: Floats,
        absorbed: Floats | float = 0.0,
        start: Floats | None = None,
        peaks: Sequence[float] = (),
        floor: float = QUIETEST**2,
    ) -> Floats:
        """The level in each band, by restricted likelihood and Fisher scoring.

        A fit soaks up slow noise, so its residual looks better than the noise is. `absorbed` is
        how many of each band's coefficients it took. `peaks` are in radians a reading.
        """
        power = np.bincount(self.band, residual**2)
        left = np.maximum(self.counts - absorbed, 1e-2)
        seen, shapes = np.maximum(power / left, 1e-3 * floor), self._shapes
        for peak in peaks:
            detuning = self.centres / peak - peak / self.centres
            shapes = np.column_stack([shapes, 1 / (1 + (detuning[:, None] / [0.1, 0.4]) ** 2)])

        def misfit(levels: Floats) -> float:
            return float(left @ (np.log(levels) + seen / levels))

        levels = start
        if levels is None:
            levels = np.maximum.accumulate(seen[::-1])[::-1] + floor
        for turn in range(5 if start is None else 2):
            weighted = shapes * (np.sqrt(left) / levels)[:, None]
            sizes = weighted.max(axis=0)
            try:
                weights = nnls(weighted / sizes, seen * np.sqrt(left) / levels, maxiter=500)[0]
            except RuntimeError:
                break
            found = np.maximum(shapes @ (weights / sizes), floor)
            # The start may come from another structure, or be outside the family.
            for _ in range(3 if turn else 0):
                if misfit(found) <= misfit(levels):
                    break
                found = (found + levels) / 2
            levels = found
        return levels


@dataclass(frozen=True, eq=False)
class Whitener:
    """e[k] = v[k] - sum of weights[i] v[k - (i + 1) spacing], for methods that need a filter."""

    weights: Floats
    spacing: int

    @staticmethod
    def of(disturbance: Floats) -> "Whitener":
        """The autoregression with the spectrum of a signal, which may have holes."""
        known = disturbance[np.isfinite(disturbance)]
        basis = CosineBasis([len(known)])
        levels = basis.spectrum(basis.forward((known - known.mean()) / (known.std() or 1.0)))
        smooth = np.exp(np.interp(np.log(basis.frequency), np.log(basis.centres), np.log(levels)))
        covariance = fft.irfft(smooth + 1e-9 * smooth.max())
        spacing = reading_spacing(disturbance)
        order = int(np.clip(len(known) / 20, 1, _WHITENER_ORDER))
        while True:
            found = Whitener(solve_toeplitz(covariance[:order], covariance[1 : order + 1]), spacing)
            if order == 1 or np.isfinite(found(disturbance)).sum() > 0.7 * len(known):
                return found
            order = int(0.7 * order)

    def past(self, values: Floats) -> Floats:
        return lagged(values, len(self.weights), self.spacing)

    def __call__(self, values: Floats) -> Floats:
        """The filtered signal, with NaN where it needs a value that is missing."""
        return np.asarray(values - self.past(values) @ self.weights)


class ColouredNoise:
    """How large noise may be in any direction, given the columns along which a fit absorbed some.

    One short test cannot pin a spectrum down, so answers are averaged, by restricted likelihood,
    over the family S(w) = floor + (1 - floor) / (1 + (w / corner)^2)^order.
    """

    def __init__(self, residual: Floats, absorbed: Floats) -> None:
        samples = len(residual)
        absorbed = fft.dct(orthonormal(absorbed), norm="ortho", axis=0)
        # Frequencies that the parameters do not feel should not choose the spectrum.
        felt = int(np.argmax(np.cumsum(absorbed**2, axis=0) > 0.95, axis=0).max())
        band = min(samples, max(2 * felt, _NARROWEST_BAND))
        # Neighbouring high frequencies share a bin, so the cost does not grow with the log.
        self._bins = np.unique(np.append(np.geomspace(1, samples, 300).astype(int) - 1, band))
        self._bins = self._bins[self._bins < samples]
        edges = np.append(self._bins, samples)
        spectra, prior = _family((edges[:-1] + edges[1:] - 1) / 2, samples)

        residual = fft.dct(residual, norm="ortho")
        columns = np.column_stack([orthonormal(absorbed[:band]), residual[:band]])
        blocks = np.split(columns, self._bins[self._bins < band][1:])
        inside = spectra[:, : len(blocks)]
        grams = np.tensordot(1 / inside, [block.T @ block for block in blocks], axes=1)
        regressors, cross = grams[:, :-1, :-1], grams[:, :-1, -1:]
        explained = np.sum(cross * np.linalg.solve(regressors, cross), axis=(1, 2))
        self._freedom = max(band - regressors.shape[1], 1)
        variance = np.maximum((grams[:, -1, -1] - explained) / self._freedom, 1e-6**2)
        evidence = np.log(prior) - 0.5 * (
            np.log(inside) @ [len(block) for block in blocks]
            + np.linalg.slogdet(regressors)[1]
            + self._freedom * np.log(variance)
        )
        weights = np.exp(evidence - evidence.max())
        self._weights = weights / weights.sum()
        self._spectra = variance[:, None] * spectra

    def half_width(self, direction: Floats) -> float:
        """The size that the noise's component along `direction` stays within, 95 % of the time."""
        energy = np.add.reduceat(fft.dct(direction, norm="ortho") ** 2, self._bins)
        spreads = np.sqrt(self._spectra @ (energy / energy.sum()))

        def excess(log_width: float) -> float:
            inside = special.stdtr(self._freedom, np.exp(log_width) / spreads)
            return float(self._weights @ inside - 0.975)

        return float(
            np.exp(brentq(excess, *np.log([spreads.min(), 20 * spreads.max()]), xtol=1e-4))
        )


def _family(index: Floats, samples: int) -> tuple[Floats, Floats]:
    """The candidate spectra at the cosine frequencies `index`, and their prior weights."""
    frequency = 2 * np.sin(np.pi * index / (2 * samples))
    # Order 1 reaches down to a random walk. Order 2 stops sooner: lower down it is a free trend,
    # which no single step could be told from.
    shapes = np.array(
        [
            (1 + (frequency / corner) ** 2) ** -order
            for order, slowest in ((1, 2.0), (2, 12.0))
            for corner in np.geomspace(slowest / samples, 4.0, 24)
        ]
    )
    mixed = np.vstack([floor + (1 - floor) * shapes for floor in _FLOORS])
    # White noise, coloured noise and a mixture of the two are equally likely beforehand.
    groups = [np.ones((1, len(index))), shapes + 1e-12, mixed]
    prior = np.concatenate([np.full(len(group), 1 / len(group)) for group in groups])
    return np.vstack(groups), prior


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span, whatever their sizes."""
    sizes = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    scaled = columns[:, sizes > 0] / sizes[sizes > 0]
    if scaled.shape[1] < 2:
        return np.asarray(scaled)
    squares, turn = np.linalg.eigh(scaled.T @ scaled)
    if squares[0] > 1e-4:  # the quick way squares the condition number
        return np.asarray(scaled @ (turn / np.sqrt(squares)))
    basis, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(basis[:, strengths > 1e-7])
