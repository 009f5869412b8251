"""From a response that is known, such as a table's, to a process model that can be tuned on."""

import math
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.estimators.experiment import Experiment
from identification.estimators.responses import Fitted
from identification.estimators.selection import Search
from identification.models.free_run import Response, fit_percent, settling_time, step_curve
from identification.models.process import Process
from identification.models.step_response import StepResponse
from identification.record import Record, Signal

_POINTS = 150
# A further parameter has to be seen through noise of this share of the response's spread.
_DETAIL = 0.08


def of_second_order(process: Process) -> Process:
    """Without a third pole, and with the same gain.

    A lead cancels the nearer of the two slow lags, keeping the gain at high frequency too. Else two
    lags become one and some dead time, keeping their sum and the sum of their squares.
    """
    if len(process.poles) < 3:
        return process
    first, second, third = sorted(-process.poles, key=abs)
    lead = process.numerator[0] / process.gain if process.gain and len(process.zeros) else 0.0
    if not second.imag and any(0.5 < lead * pole.real < 2 for pole in (first, second)):
        merged = [1.0, first.real * second.real * lead]
        gain = process.gain * (merged[1] or second.real * lead)
        below = np.convolve(merged, [1 / third.real, 1])
        return replace(process, numerator=[gain], denominator=below.tolist())
    if first.imag:
        square, linear, lag = 1 / abs(first) ** 2, 2 * (1 / first).real, 1 / third.real
        below, later = np.array([square, linear, 1]), lag
    else:
        lag = math.sqrt(max((second**-2 + third**-2).real, 0.01 * abs(third) ** -2))
        below = np.convolve([1 / first.real, 1] if first else [1, 0], [lag, 1])
        later = max((1 / second + 1 / third).real - lag, 0.0)
    return replace(process, denominator=below.tolist(), delay=process.delay + later)


def imitation(source: Signal, response: Floats, sample_time: float, kind: str) -> Process:
    """The simplest process of a kind that follows an input's exact response, by least squares."""
    test = Experiment.of(Record((source,), (Signal("response", response),), sample_time))
    floor = _DETAIL**2 * len(test.scored) / _POINTS
    search = Search(replace(test, white=True, floor=floor), kind, plain=True, exact=True)
    fitted = Fitted.of(search.run(), 0)
    return of_second_order(fitted.process()) if fitted else Process([0], [1])


def reduced(table: StepResponse) -> tuple[Process, float]:
    """A process with the table's own gain, and the percentage to which the two agree."""
    span = max(1.3 * settling_time(table), 12 * table.sample_time)
    step = table.sample_time * math.ceil(span / table.sample_time / _POINTS)
    samples = math.ceil(span / step) + 1

    def curve(response: Response) -> Floats:
        """Without the direct term, which a process spreads over the first sample."""
        return np.pad(step_curve(response, samples, step)[1:], (1 + samples // 3, 0))

    moves = Signal("step", np.pad(np.ones(samples), (samples // 3, 0)))
    process = imitation(moves, curve(table), step, "integrating" if table.slope else "settling")
    if process.gain:
        process = replace(process, numerator=[*process.numerator[:-1], table.gain])
    return process, float(np.nan_to_num(fit_percent(curve(table), curve(process))))
