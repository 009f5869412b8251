"""Signs that an input was moved by its own output, so that a fit would be the controller's."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from identification.arrays import Floats
from identification.errors import LogError
from identification.record import Signal

_LAGS = 6
_MOST_ROWS = 20_000


def feedback_warnings(source: Signal, target: Signal) -> list[str]:
    """Refuse a log whose input only follows the output, and warn of one where it mostly does.

    A controller's move is known once its measurement is. So the input's moves are predicted from
    their own past, and again with the output up to the same instant. In open loop that adds little.
    """
    moves, changes = np.diff(source.values), np.diff(target.values)
    if not source.held or len(moves) < 10 * _LAGS:
        return []
    own, seen = (sliding_window_view(values, _LAGS + 1) for values in (moves, changes))
    stride = slice(None, None, 1 + len(own) // _MOST_ROWS)
    table = np.column_stack([own[stride, ::-1], seen[stride], target.values[_LAGS + 1 :][stride]])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 8 * _LAGS or np.mean(table[:, 0] != 0) < 0.5:
        return []  # an operator's steps
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    alone, helped = _unexplained(table[:, : _LAGS + 1]), _unexplained(table)
    if alone.var() < 1e-4:
        return []  # a ramp or a wave predicts itself
    if helped.var() < 0.1 * alone.var():
        raise LogError(
            f"{source.name} only follows {target.name}, sample by sample, as a controller's "
            "output does. A fit would return the inverse of that controller, not the process.",
            "Test with the controller in manual. If it was, check the order of the columns, and "
            "sample faster than the process responds.",
        )
    # Setpoint changes are a few large surprises: without them, the controller shows.
    usual = np.abs(helped) < np.quantile(np.abs(helped), 0.95)
    if _unexplained(table[usual]).var() < 0.5 * _unexplained(table[usual, : _LAGS + 1]).var():
        return [
            f"{source.name} moves with {target.name} within a sample. Unless the process is that "
            "quick, the loop was closed: feedback biases this fit, beyond what the intervals show."
        ]
    return []


def _unexplained(table: Floats) -> Floats:
    """What the other columns leave of the first."""
    others = np.column_stack([table[:, 1:], np.ones(len(table))])
    return np.asarray(table[:, 0] - others @ np.linalg.lstsq(others, table[:, 0], rcond=None)[0])
