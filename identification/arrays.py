"""The array types that both packages pass around, and small operations on them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]
Interval: TypeAlias = tuple[float, float]


def runs(flags: Flags) -> list[slice]:
    """The stretches over which `flags` is true, in order."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def block_means(values: Floats, factor: int) -> Floats:
    """The mean of the known values in each whole block of `factor` samples."""
    blocks = values[: len(values) // factor * factor].reshape(-1, factor)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.where(counts > 0, np.nansum(blocks, axis=1) / np.maximum(counts, 1), np.nan)
