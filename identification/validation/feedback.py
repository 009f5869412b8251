"""Whether the outputs were moving the inputs, and if so whether a setpoint moved them too."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from identification.arrays import Floats, runs
from identification.errors import LogError
from identification.models.channel import Channel
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, UNUSABLE, Check
from identification.moves import wanders
from identification.record import Record, Signal
from identification.validation.residuals import explained, recent_means, slow_share

_LAGS = 6
_MOST_ROWS = 20_000


def feedback_checks(record: Record) -> list[Check]:
    """A log in which nothing but feedback moved an input is refused."""
    if _moved_in_manual(record):
        finding = "The input was moved in manual, where no controller could have moved it."
        return [Check("feedback", None, None, None, FIT_TO_TUNE, finding)]
    if record.setpoints:
        return [_setpoint_check(record)]
    suspects = [
        check
        for source in record.inputs
        for target in record.outputs
        if (check := _suspicion(source, target))
    ]
    finding = "No input was seen to follow an output, so the loop is taken to have been open."
    return suspects or [Check("feedback", None, None, None, FIT_TO_TUNE, finding)]


def wandering_check(record: Record, source: Signal, channel: Channel) -> Check | None:
    """Doubt an input that was never stepped: a filter or a late stamp can hide its controller.

    The inverse of a controller is quick, and has no lag and dead time together.
    """
    if record.setpoints or not (source.held and channel.responds and wanders(source.values)):
        return None
    table = sliding_window_view(np.diff(source.values), _LAGS + 1)[:, ::-1]
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) > 4 * _LAGS and _unexplained(table).var() < 0.01 * table[:, 0].var():
        return None  # a designed wave foretells itself, and noise fed back does not
    process, step = channel.process, record.sample_time
    memory = step / max(1 - slow_share(source.values), 1e-6)
    is_inverse = min(process.delay, channel.lag) < step and process.time_scale < memory
    return Check(
        "feedback",
        source.name,
        process.output,
        None,
        UNUSABLE if is_inverse and not process.integrators else DOUBTFUL,
        f"{source.name} wanders and never steps, so a controller may have been moving it. If so, "
        + ("this is that controller's inverse." if is_inverse else "feedback biases this fit."),
        "Step it, or name its controller's setpoint with --setpoint. If it is a measurement that "
        "nothing controls from this output, say so with --interpolate-input.",
    )


def _moved_in_manual(record: Record) -> bool:
    if record.automatic is None:
        return False
    manual = ~(record.automatic[1:] | record.automatic[:-1])
    return all(
        np.nansum(np.abs(np.diff(u.values))[manual]) > 0.1 * np.nanstd(u.values)
        for u in record.inputs
    )


def _setpoint_check(record: Record) -> Check:
    names = ", ".join(setpoint.name for setpoint in record.setpoints)
    remedy = "Step the setpoint up and down, by five times the usual error or more, and log again."
    reach = len(record.time) / 4
    columns = np.hstack([recent_means(each, reach, direct=True) for each in record.setpoints])
    moved = [u for u in record.inputs if explained(u.values, columns).chance < 1e-3]
    is_followed = any(
        np.nanstd(y.readings - r.values) < 0.6 * np.nanstd(r.values)
        for y in record.outputs
        for r in record.setpoints
    )
    if not (moved or is_followed):
        raise LogError(
            f"The setpoint {names} does not move, or the input does not answer it. A fit would "
            "return the inverse of the controller, not the process.",
            f"Check the column. {remedy}",
        )
    share = max(_share_explained(y.readings, columns) for y in record.outputs)
    finding = (
        f"The loop was closed, and {names} caused {100 * share:.0f} % of the output's movement."
    )
    if sum(len(runs(np.abs(np.diff(r.values)) > 0)) for r in record.setpoints) == 1:
        finding = (
            f"{names} moved only once. The controller would hide a load that came with that move, "
            "and the model would be wrong beyond its intervals."
        )
        return Check("feedback", None, None, share, DOUBTFUL, finding, "Step it there and back.")
    if share < 0.5:
        return Check("feedback", None, None, share, DOUBTFUL, finding, remedy)
    return Check("feedback", None, None, share, FIT_TO_TUNE, finding)


def _share_explained(values: Floats, columns: Floats) -> float:
    known = np.isfinite(values)
    left = _unexplained(np.column_stack([values, columns])[known])
    return float(1 - left.var() / values[known].var())


def _suspicion(source: Signal, target: Signal) -> Check | None:
    """A controller's move is known once its measurement is.

    So the input's moves are predicted from their own past, and again with the output up to the
    same instant. In open loop that adds little.
    """
    moves, changes = np.diff(source.values), np.diff(target.values)
    if not source.held or len(moves) < 10 * _LAGS:
        return None
    own, seen = (sliding_window_view(values, _LAGS + 1) for values in (moves, changes))
    stride = slice(None, None, 1 + len(own) // _MOST_ROWS)
    table = np.column_stack([own[stride, ::-1], seen[stride], target.values[_LAGS + 1 :][stride]])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 8 * _LAGS or (np.mean(table[:, 0] != 0) < 0.25 and not wanders(source.values)):
        return None  # an operator's steps
    table = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-300)
    alone, helped = _unexplained(table[:, : _LAGS + 1]), _unexplained(table)
    if alone.var() < 1e-4:
        return None  # a ramp or a wave predicts itself
    # A process that answers within the sample looks the same, but it smooths its input. Only a
    # derivative action roughens like that, and it does so by an exact law.
    smooths = 1 - slow_share(source.values) > 2 * (1 - slow_share(target.values))
    switches = _switches(source.values)
    is_white = slow_share(source.values) < 0.3
    if helped.var() < (1e-3 if smooths or switches or is_white else 0.1) * alone.var():
        raise LogError(
            f"{source.name} only follows {target.name}, sample by sample, as a controller's "
            "output does. A fit would return the inverse of that controller, not the process.",
            "If the setpoint was moved, name its column with --setpoint. Otherwise step the "
            "setpoint, or test in manual. If the loop was open, check the order of the columns, "
            "and sample faster than the process responds.",
        )
    # Setpoint changes are a few large surprises: without them, the controller shows.
    usual = table[np.abs(helped) < np.quantile(np.abs(helped), 0.95)]
    share = float(1 - _unexplained(usual).var() / _unexplained(usual[:, : _LAGS + 1]).var())
    if switches or (smooths and is_white) or share < (0.9 if smooths else 0.35 + 12 / len(usual)):
        return None
    return Check(
        "feedback",
        source.name,
        target.name,
        share,
        DOUBTFUL,
        f"{source.name} moves with {target.name} within a sample. Unless the process is that "
        "quick, the loop was closed, and feedback may bias this fit beyond its intervals.",
        "Name the setpoint's column with --setpoint, or test with the controller in manual.",
    )


def _switches(values: Floats) -> bool:
    """Whether a signal's movement is nearly all in many jumps across its range, as a test's is."""
    known = values[np.isfinite(values)]
    moves = np.diff(known)
    jumps = moves[np.abs(moves) > 0.6 * np.ptp(known)]
    return len(jumps) > 20 and bool(jumps @ jumps > 0.95 * (moves @ moves))


def _unexplained(table: Floats) -> Floats:
    """What the other columns leave of the first."""
    others = np.column_stack([table[:, 1:], np.ones(len(table))])
    return np.asarray(table[:, 0] - others @ np.linalg.lstsq(others, table[:, 0], rcond=None)[0])
