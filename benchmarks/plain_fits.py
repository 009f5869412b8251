"""Three textbook fits, as peers. They share no code with the product.

Each takes inputs and outputs with time down the rows, fits the first `rows`, and gives a free run
over all of them. Whatever it chooses, it chooses on those first rows.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter


def delayed(values, lag):
    return np.concatenate([np.repeat(values[:1], lag, axis=0), values])[: len(values)]


def centred(fit):
    """The fit on signals with their holes filled, and scaled by their first rows."""

    def run(inputs, outputs, rows):
        time = np.arange(len(inputs))
        both = np.column_stack(
            [
                np.interp(time, time[np.isfinite(x)], x[np.isfinite(x)])
                for x in np.c_[inputs, outputs].T
            ]
        )
        means, sizes, count = both[:rows].mean(axis=0), both[:rows].std(axis=0), inputs.shape[1]
        u, y = np.split((both - means) / sizes, [count], axis=1)
        with np.errstate(all="ignore"):
            return fit(u, y[:rows]) * sizes[count:] + means[count:]

    return run


@centred
def output_error(u, outputs):
    """(b0 + b1/z + b2/z^2)/(1 + f1/z + f2/z^2) on each input, an offset and an initial state."""
    pulse, rows = np.eye(1, len(u))[0], len(outputs)

    def run(shape, delay, y, length):
        columns = [np.ones(length)]
        # Reflection coefficients within -1 to 1 give every stable denominator, and no other.
        for x, (first, second) in zip(u.T, np.tanh(shape).reshape(-1, 2), strict=True):
            below = [1, first * (1 + second), second]
            forced, free = lfilter([1], below, [delayed(x, delay)[:length], pulse[:length]])
            columns += [delayed(forced, k) for k in range(3)] + [free, np.append(0, free[:-1])]
        table = np.column_stack(columns)
        return table @ np.linalg.lstsq(table[:rows], y, rcond=None)[0]

    def misses(shape, delay, y):
        return run(shape, delay, y, rows) - y

    def fitted(y):
        poles = np.exp(-1 / np.array([1, 3, 10, 30, 100]))
        shapes = [np.tile(np.arctanh([-2 * p / (1 + p * p), p * p]), u.shape[1]) for p in poles]
        starts = [(shape, delay) for shape in shapes for delay in (0, 1, 2, 3, 5, 8, 12, 20)]
        starts.sort(key=lambda start: np.linalg.norm(misses(*start, y)))
        fits = [(least_squares(misses, s, args=(d, y), max_nfev=30), d) for s, d in starts[:3]]
        best, delay = min(fits, key=lambda fit: fit[0].cost)
        return run(best.x, delay, y, len(u))

    return np.column_stack([fitted(y) for y in outputs.T])


@centred
def long_arx(u, outputs):
    """Least squares for each output, with a direct term. The order is 30 if the rows allow."""
    rows, count = len(outputs), u.shape[1]
    order = min(30, rows // (5 * (count + 1)))

    def fitted(y):
        columns = [delayed(y, k) for k in range(1, order + 1)]
        forcing = np.column_stack([np.ones(len(u)), *(delayed(u, k) for k in range(order + 1))])
        table = np.column_stack([*columns, forcing[:rows]])
        weights = np.linalg.lstsq(table[order:], y[order:], rcond=None)[0]
        return lfilter([1], np.append(1, -weights[:order]), forcing @ weights[order:])

    return np.column_stack([fitted(y) for y in outputs.T])


@centred
def subspace(u, y):
    """N4SID (Van Overschee and De Moor, 1994) on all outputs at once, at its best order to 20."""
    rows, both = len(y), np.c_[u[: len(y)], y]
    window = min(20, rows // (6 * both.shape[1]))
    now = np.arange(window, rows - window)
    past = np.hstack([both[now - k - 1] for k in range(window)])
    coming, future = (np.hstack([x[now + k] for k in range(window)]) for x in (u, y))
    weights = np.linalg.lstsq(np.c_[past, coming], future, rcond=None)[0]
    states = np.linalg.svd(past @ weights[: past.shape[1]], full_matrices=False)[0]

    def fitted(order):
        x = states[:, :order]
        known, wanted = np.c_[x, u[now]][:-1], np.c_[x[1:], y[now[:-1]]]
        system = np.linalg.lstsq(known, wanted, rcond=None)[0].T
        state, run = np.zeros(order), []
        for moves in u:
            state, output = np.split(system @ np.append(state, moves), [order])
            run.append(output)
        return np.array(run)

    runs = [fitted(order) for order in (1, 2, 3, 4, 6, 8, 11, 15, 20) if order <= states.shape[1]]
    return min(runs, key=lambda run: np.nan_to_num(np.linalg.norm(run[:rows] - y), nan=np.inf))


PLAIN_FITS = {"output error": output_error, "long ARX": long_arx, "subspace": subspace}
