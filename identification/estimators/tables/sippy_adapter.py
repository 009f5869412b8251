"""The only place that calls SIPPY. It takes arrays, and gives a stable impulse response or None.

SIPPY prints, exits the process on bad orders, takes the longer axis for time, wants Python
integers, and returns unstable or NaN models without a word. Its first input term is u[k-1], so
delays and a direct term are made here by shifting the input. Its centring is never used: the
caller passes deviations from a steady state.
"""

import contextlib
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from identification.arrays import Floats


@dataclass(frozen=True)
class Settings:
    """A method and its order. `first_lags` is the first lag at which each input may act."""

    kind: str
    order: int
    first_lags: tuple[int, ...]
    weighting: str = "N4SID"

    @property
    def size(self) -> int:
        """The number of coefficients from the inputs to the output."""
        return self.order * (1 + len(self.first_lags))


def impulse_response(settings: Settings, inputs: Floats, output: Floats) -> Floats | None:
    """h[lag, input] from lag 0, until it has died away or is as long as the data."""
    lags, rows = settings.first_lags, len(output)
    kept = np.arange(max(*lags, 1) - 1, rows - 1)
    if len(kept) < 5 * settings.size + 10:
        return None
    shifted = np.array([inputs[kept + 1 - lag, index] for index, lag in enumerate(lags)])
    if not (np.ptp(shifted, axis=1).all() and np.ptp(output[kept])):
        return None
    found = _channels(settings, shifted, output[None, kept])
    if found is None or not all(np.isfinite(part).all() for pair in found for part in pair):
        return None
    slowest = max(float(np.abs(np.roots(below)).max(initial=0.0)) for _, below in found)
    if slowest >= 1:
        return None
    from scipy.signal import lfilter

    fading = math.ceil(-9 / math.log(max(slowest, 1e-3)))
    pulse = np.eye(1, min(max(lags) + settings.order + fading, rows) + 2)[0]
    columns = [
        lfilter(np.pad(above, (len(below) - len(above) + lag, 0)), below, pulse)[1:]
        for (above, below), lag in zip(found, lags, strict=True)
    ]
    return np.column_stack(columns)


def _channels(
    settings: Settings, inputs: Floats, output: Floats
) -> list[tuple[Floats, Floats]] | None:
    """Each input's numerator and denominator in powers of z; None if SIPPY fails."""
    from scipy.signal import ss2tf

    quiet = contextlib.redirect_stdout(io.StringIO())
    with quiet, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        from sippy_unipi import system_identification

        options = _options(settings, *inputs.shape)
        try:
            model = system_identification(output.copy(), inputs.copy(), **options)
            if settings.kind == "subspace":
                pairs = [ss2tf(model.A, model.B, model.C, model.D, k) for k in range(len(inputs))]
            else:
                pairs = list(zip(model.G.num[0], model.G.den[0], strict=True))
        except (SystemExit, ArithmeticError, ValueError, RuntimeError, IndexError):
            return None
    return [(np.ravel(above).real, np.ravel(below).real) for above, below in pairs]


def _options(settings: Settings, inputs: int, rows: int) -> dict[str, Any]:
    order = int(settings.order)
    if settings.kind == "subspace":
        window = max(min(20, rows // (6 * (inputs + 1))), order + 1)
        return {"id_method": settings.weighting, "SS_fixed_order": order, "SS_f": window}

    def by_input(value: int) -> int | Sequence[Sequence[int]]:
        return value if inputs == 1 else [[value] * inputs]

    def by_output(value: int) -> int | Sequence[int]:
        return value if inputs == 1 else [value]

    poles, zeros, noise, delay = by_output(order), by_input(order), by_output(2), by_input(0)
    orders = {
        "arx": [poles, zeros, delay],
        "armax": [poles, zeros, by_output(min(order, 4)), delay],
        "oe": [zeros, poles, delay],
        "bj": [zeros, noise, noise, poles, delay],
    }
    method = settings.kind.upper()
    return {"id_method": method, f"{method}_orders": orders[settings.kind], "max_iterations": 60}
