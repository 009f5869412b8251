"""The controller that a log shows, and what a model would do under it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from identification.arrays import Flags, Floats, runs
from identification.models.channel import Channel
from identification.models.process import Process
from identification.models.sampled import SampledProcess
from identification.models.today import Today
from identification.models.valve import Valve
from identification.moves import held_through_gaps
from identification.record import Record, Signal

# In samples.
_FILTERS = np.append(0.0, np.geomspace(0.4, 40, 11))
# In radians a sample, up to the fastest that a log can show.
_FREQUENCIES = np.pi * np.geomspace(1e-7, 1, 600)
_FEWEST_MOVES = 25


@dataclass(frozen=True)
class _Law:
    """OP = p e + i (sum of e) - d (filtered move of PV) + (b - 1) p SP, with time in samples.

    `errors` are the standard errors of the four `terms`: p, i, (b - 1) p and d. `doubt` ranks
    laws by how far p may be wrong.
    """

    terms: Floats
    errors: Floats
    tf: float
    fit: float
    doubt: float


def recover(record: Record, source: Signal, target: Signal) -> Today | None:
    """The PID that moved `source` to hold `target`; None unless the log determines it.

    The moves of OP are regressed on those of each term, as means over blocks of rows. Long blocks
    hide rounding, compression and a scan that differs from the log's, and short ones hold more
    detail, so the length is the one that determines the gain best.
    """
    setpoint = setpoint_of(record, target)
    if setpoint is None:
        return None
    op = source.values
    usable = _in_control(record, op, setpoint) & np.isfinite(target.values)
    usable &= (op > np.nanmin(op)) & (op < np.nanmax(op))
    moves = np.flatnonzero(usable[1:] & (np.diff(op) != 0))
    if len(moves) < _FEWEST_MOVES:
        return None
    op, sp, pv = (held_through_gaps(each) for each in (op, setpoint.values, target.values))
    rates = [lfilter([1], [1 + tf, -tf], np.diff(-pv, prepend=-pv[0])) for tf in _FILTERS]
    error = sp - pv
    summed = np.cumsum(error * usable) - error / 2
    table = np.array([op, error, summed, sp, np.diff(sp, prepend=sp[0]), *rates])
    scan = int(np.quantile(np.diff(moves), 0.75))
    laws = [_law(table, usable, scan * block) for block in (1, 3, 9, 27)]
    least = min((each.doubt for each in laws if each), default=0.0)
    # Among blocks that serve about as well, the longest shows the integral best.
    law = next((each for each in laws[::-1] if each and each.doubt <= 1.3 * least), None)
    if law is None or law.fit < 60 or abs(law.terms[0]) < 5 * law.errors[0]:
        return None
    (p, i, extra, d), (_, i_error, extra_error, d_error) = law.terms.tolist(), law.errors.tolist()
    fit_by_row = laws[0].fit if scan == 1 and laws[0] else 0.0
    # A short lead is more likely a PV that was stamped late.
    has_derivative = d / p > (0.6 if fit_by_row > 97 else 1.5 * scan) and abs(d) > 5 * d_error
    lag = 0.0 if has_derivative else -d / p
    kc = p + i * lag
    weight, weight_error = (p + extra) / kc, extra_error / abs(kc)
    if weight_error > 0.1 or not 0.2 < weight < 0.8:
        weight = float(weight > 0.5 or weight_error > 1)
    # The inverse of the process also ties OP to PV, with the wrong sign. It does not integrate,
    # answer SP, or give each single move.
    is_controller = weight > 5 * weight_error or (fit_by_row > 90 and not has_derivative)
    integrates = i * np.sign(p) > (3 if is_controller else 6) * i_error
    is_proportional = is_controller and (abs(i) + 3 * i_error) * len(moves) < 4 * abs(p)
    if kc * p <= 0 or not (integrates or is_proportional):
        return None
    step = record.sample_time
    return Today(
        kc,
        step * kc / i if integrates else math.inf,
        step * d / p if has_derivative else 0.0,
        law.fit,
        step * (law.tf if has_derivative else lag if lag > 0.5 else 0.0),
        weight,
    )


def setpoint_of(record: Record, target: Signal) -> Signal | None:
    """The setpoint that `target` is nearest to, unless another output is nearer to that."""

    def distance(setpoint: Signal, output: Signal) -> float:
        apart = np.abs(setpoint.values - output.values)
        return float(np.nanmean(apart)) if np.isfinite(apart).any() else math.inf

    own = [
        each
        for each in record.setpoints
        if distance(each, target) <= min(distance(each, y) for y in (target, *record.outputs))
    ]
    return min(own, key=lambda each: distance(each, target), default=None)


def _in_control(record: Record, op: Floats, setpoint: Signal) -> Flags:
    """The rows in auto, less those where OP rests for far longer than it usually does."""
    lengths = np.diff(np.flatnonzero(np.diff(op, prepend=np.nan, append=np.nan) != 0))
    moving: Flags = np.repeat(lengths < 10 * np.quantile(lengths, 0.75), lengths)
    moving &= np.isfinite(op + setpoint.values)
    return moving if record.automatic is None else moving & record.automatic


def _law(table: Floats, usable: Flags, block: int) -> _Law | None:
    """Least squares without the wild rows, and with the best of the filters."""
    count = len(usable) // block
    whole = np.asarray(usable[: count * block].reshape(count, block).all(axis=1))
    rows = np.flatnonzero(whole[1:] & whole[:-1])
    if len(rows) < _FEWEST_MOVES:
        return None
    means = table[:, : count * block].reshape(len(table), count, block) @ np.full(block, 1 / block)
    moves = np.diff(means).take(rows, axis=1)
    choices = np.array([[1, 2, 3, 5 + k, 4] for k in range(len(_FILTERS))])
    # At first no row may weigh more than a usual one.
    sizes = np.abs(moves[:2]) / (np.quantile(np.abs(moves[:2]), 0.75, axis=1)[:, None] + 1e-100)
    weights = 1 / np.maximum(sizes.max(axis=0), 1) ** 2
    for _ in range(4):
        gram = (moves * weights) @ moves.T
        scales = np.sqrt(np.diag(gram)) + 1e-100
        gram /= np.outer(scales, scales)
        inverses = np.linalg.inv(gram[choices[:, :, None], choices[:, None]] + 1e-10 * np.eye(5))
        solved = np.einsum("kij,kj->ki", inverses, gram[0, choices])
        left = np.maximum(1 - np.sum(solved * gram[0, choices], axis=1), 1e-9)
        best = int(np.argmin(left * np.where(_FILTERS, 1.3, 1)))  # a filter has to earn its place
        units = scales[0] / scales[choices[best]]
        given = (solved[best] * units) @ moves[choices[best]]
        misses = np.abs(moves[0] - given)
        weights = 1.0 * (misses <= 3.5 * np.quantile(misses, 0.75) + 0.2 * np.abs(given))
    errors = np.sqrt(left[best] * np.abs(np.diag(inverses[best])) / (weights.sum() - 5))
    share = float(errors[0] / (abs(solved[best, 0]) + 1e-100))
    # Errors in PV shrink p by at most the gap between the direct and the reverse regression.
    doubt = 2 * share + len(rows) * share**2 / 4 + left[best]
    fit = 100 * (1 - math.sqrt(left[best]))
    tf = float(_FILTERS[best])
    return _Law((solved[best] * units)[:4], (errors * units)[:4], tf, fit, doubt)


def is_stable_under(process: Process, today: Today, sample_time: float) -> bool:
    """Nyquist's test of a stable or integrating process, with OP held for `sample_time`.

    Frequencies that the log cannot show are not judged.
    """
    s = 1j * _FREQUENCIES / sample_time
    pi = 1 + 1 / today.ti / s
    law = pi + today.td * s / (1 + today.tf * s) if today.td else pi / (1 + today.tf * s)
    rational = today.kc * law * np.polyval(process.numerator, s)
    rational /= np.polyval(process.denominator, s)
    sizes = np.abs(rational)
    if today.kc * process.gain <= 0:
        return today.ti == math.inf and bool(process.denominator[-1] and sizes.max() < 1)
    phase = np.unwrap(np.angle(1j * rational)) - np.pi / 2  # two integrators start at -180 degrees
    turns = np.rint((phase - s.imag * (process.delay + sample_time / 2)) / (2 * np.pi))
    # The curve may pass to the left of -1 only if it passes back.
    return not np.diff(turns, prepend=0) @ (sizes * np.append(sizes[0], sizes[:-1]) > 1)


def replay(record: Record, channel: Channel) -> tuple[Floats, Floats]:
    """PV and OP of the model under `channel.today`, on the log that it was fitted to.

    In auto it follows the logged SP, and in manual OP makes the logged moves. Each stretch starts
    at rest at the logged levels; gaps are NaN. OP stops at a limit that the log shows, and else
    one logged range beyond its extremes, so that an unstable loop stays finite.
    """
    process, step = channel.process, record.sample_time
    today = channel.today or Today(0.0, math.inf, 0.0, 0.0)
    valve = channel.valve or Valve(0.0, 0.0, None, (process.gain, process.gain))
    op = next(each for each in record.inputs if each.name == process.input).values
    target = next(each for each in record.outputs if each.name == process.output)
    setpoint = setpoint_of(record, target) if channel.today else None
    closed = _in_control(record, op, setpoint) if setpoint else np.zeros(len(op), dtype=bool)
    sp, pv = (held_through_gaps(each.values) for each in (setpoint or target, target))
    span = np.nanmax(op) - np.nanmin(op)
    low, high = (
        float(end + beyond * (np.sum(closed & (op == end)) < 3))
        for end, beyond in ((np.nanmin(op), -span), (np.nanmax(op), span))
    )
    sticks, slides = (valve.dead_band + valve.slip) / 2, (valve.dead_band - valve.slip) / 2
    # One call to np.interp a row is several times quicker than `valve.curved`.
    knots = np.union1d([low - span, high + span], [each for each, _ in valve.curve or ()])
    heights, is_curved = valve.curved(knots), valve.curve is not None
    kc, td, weight = today.kc, today.td, today.setpoint_weight
    reset, reach = step / today.ti / 2, today.tf + step
    run = np.full((2, len(op)), np.nan)
    for rows in runs(np.isfinite(op)):
        advance, level = SampledProcess(process, step).hold, float(np.median(pv[rows][:3]))
        command, filtered, effect = float(op[rows.start]), level, 0.0
        stem = command + valve.first_offset * (rows.start == 0)
        rest, last, path = float(np.interp(stem, knots, heights)), None, []
        by_hand = np.diff(op[rows], prepend=command).tolist()
        for aim, is_closed, move in zip(
            sp[rows].tolist(), closed[rows].tolist(), by_hand, strict=True
        ):
            reading = level + advance(effect)
            rate = (reading - filtered) / reach
            filtered += step * rate
            seen = reading if td else filtered
            direct, summed = weight * aim - seen - td * rate, reset * (aim - seen)
            if is_closed and last is not None:
                move = kc * (direct + summed - last)
            last, command = direct - summed, min(max(command + move, low), high)
            if abs(command - stem) > sticks:
                stem = command - math.copysign(slides, command - stem)
                effect = (float(np.interp(stem, knots, heights)) if is_curved else stem) - rest
            path.append((reading, command))
        run[:, rows] = np.transpose(path)
    return run[0], run[1]
