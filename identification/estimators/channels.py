"""From fits to a channel: its set of plants, and what the log leaves open beyond the noise."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.estimators.input_noise import inherited_errors, resting_error
from identification.estimators.prediction_error import Fit
from identification.estimators.reduction import reduced
from identification.estimators.responses import Fitted, labelled
from identification.estimators.task import PROCESS_KINDS, Task
from identification.estimators.terms import PENALTIES
from identification.estimators.uncertainty import (
    MOST_UNSEEN,
    edge,
    hidden_factors,
    hidden_gain,
    unseen_share,
    with_plants,
)
from identification.models.channel import Channel, Intervals
from identification.models.free_run import Response
from identification.models.grade import Check
from identification.models.process import Process
from identification.models.step_response import StepResponse
from identification.record import Record
from identification.validation.assumptions import start_checks, timing_check

# The fit takes a dead band as constant. From one reversal to the next it differs by this share.
_FRICTION_VARIES = 0.15


def channel_of(
    rivals: Sequence[tuple[Fit, float]], index: int, process: Process, task: Task
) -> tuple[Channel, list[Check]]:
    """`process` stands for the first fit's response to an input. The checks are its assumptions."""
    fit, today = rivals[0][0], task.today.get(index)
    best = Fitted.of(fit, index)
    if best is None or not process.gain:
        bounds = Intervals(hidden_gain(fit, index), (0, math.inf))
        return Channel(process, bounds, "fopdt", today=today), []
    rivals, checks = start_checks(rivals, index)
    allowed = task.against(best) + PENALTIES["against today's controller"]
    members = [each for each in edge(rivals, index) if task.against(each) < allowed]
    valve, factors = best.valve, list[float]()
    if valve and valve.dead_band:
        bands = [each.term.values.get("band", 0.0) for each in members]
        band, span = best.term.values["band"], fit.test.inputs[index].span
        bands += [band * (1 - _FRICTION_VARIES), band * (1 + _FRICTION_VARIES)]
        # With less friction the stem went further, for the same response.
        factors.append((1 - band) / (1 - band * (1 - _FRICTION_VARIES)))
        valve = replace(valve, dead_band_interval=(span * min(bands), span * max(bands)))
    # Each plant has its own greatest gain where this valve is steepest.
    plants = [each.process(each.steepest * best.slope / best.steepest) for each in members]
    if len(best.curve[1]) == 1:
        plants += [each.process() for each in members if len(each.curve[1]) > 1]
    least, most = (pick([best, *members], key=lambda p: abs(p.steepest)) for pick in (min, max))
    is_brief = 0 < best.dynamics.rate * fit.test.inputs[index].hold < 1
    if is_brief and not least.dynamics.lead and abs(most.steepest) > 3 * abs(least.steepest):
        # Settings that are slow enough for the steepest plant make an integrator cycle, and no
        # move was held for long enough to rule one out.
        plants.append(replace(least, term=least.term.lacking("rate")).process())

    source, step = fit.test.inputs[index].signal, fit.test.record.sample_time
    share, time = 2 * resting_error(source), 0.0
    if task.upstream and best.term.version:
        inherited, time = inherited_errors(task.upstream)
        share = math.hypot(share, inherited)
    if share + time:
        plants = [_changed(each, process, share, time) for each in plants]
    if check := timing_check(best):
        checks.append(check)
        plants += [replace(each, delay=each.delay + (check.value or 0.0)) for each in plants[:7]]
    if process.time_scale - process.delay < step / 2 and source.held and not process.integrators:
        # The response is over between two samples, and could have come at any time between them.
        whole = step * math.floor(process.time_scale / step)
        plants += [replace(process, delay=whole + part) for part in (0, step)]

    kind = "integrating" if process.integrators else "sopdt" if len(process.poles) > 1 else "fopdt"
    channel = with_plants(Channel(process, None, kind, valve=valve, today=today), plants)
    unseen = 0.0 if process.integrators else unseen_share(best)
    # A form that was asked for is taken at its word, as far as the log shows it.
    if task.kind not in PROCESS_KINDS or unseen > MOST_UNSEEN:
        found = channel.interval95
        assert found
        factors += hidden_factors(fit, best)
        own = [p.gain for p in (process, best.process()) if p.integrators == process.integrators]
        ends = [*found.gain, *np.outer(own, factors).ravel().tolist()]
        channel = replace(channel, interval95=replace(found, gain=(min(ends), max(ends))))
    return _opened(channel, 1 - unseen) if unseen > MOST_UNSEEN else channel, checks


def _changed(plant: Process, model: Process, share: float, time: float) -> Process:
    """Further from the model, by the input's own errors: a share of the gain, and a time."""
    change = plant.gain / model.gain - 1 if plant.integrators == model.integrators else 0.0
    factor = (
        (1 + math.copysign(math.hypot(change, share), change)) / (1 + change)
        if change > -0.5
        else 1
    )
    later = plant.delay - model.delay
    delay = max(model.delay + math.copysign(math.hypot(later, time), later), 0.0)
    return replace(plant, numerator=[factor * each for each in plant.numerator], delay=delay)


def _opened(channel: Channel, seen: float) -> Channel:
    """A response that was not seen to settle has a gain of at least the share that was seen."""
    found, gain = channel.interval95, channel.process.gain
    assert found is not None
    ends = (*found.gain, seen * gain, math.copysign(math.inf, gain))
    (shortest, _), *others = found.time_constants or ((0.0, 0.0),)
    unbounded = replace(
        found,
        gain=(min(ends), max(ends)),
        time_constants=((shortest, math.inf), *others),
        lag=found.lag and (found.lag[0], math.inf),
    )
    return replace(channel, interval95=unbounded)


def tabled(
    channel: Channel, table: Response, part: Floats, kind: str, record: Record, index: int
) -> Channel:
    """The channel with a table in place of its process model, whose plants it keeps.

    `part` is the table's share of the output.
    """
    assert isinstance(table, StepResponse)
    assert channel.interval95
    known, source = channel.interval95.gain, record.inputs[index]
    if table.low and table.high:
        is_faint = np.all(np.abs(table.values) <= 0.75 * np.subtract(table.high, table.low))
    else:
        is_faint = np.std(part) < 0.1 * np.nanstd(record.outputs[0].values)
    found = replace(channel, kind=kind, step_response=table)
    if not table.gain or (is_faint and not channel.responds):
        return found
    process, agreement = reduced(table)
    found = replace(found, process=labelled(process, record, source), reduction_fit=agreement)
    if valve := found.valve:
        gains = sorted((process.gain * valve.slopes).tolist())
        found = replace(found, valve=replace(valve, gain_range=(gains[0], gains[-1])))
    plants = list(channel.plants)
    if table.low and table.high and not table.slope:
        known = (table.low[-1], table.high[-1])
    if not plants or (table.low and not table.slope):
        *lead, _ = process.numerator
        plants += [replace(found.process, numerator=[*lead, end]) for end in known if end]
    found = with_plants(found, plants)
    # A table can end level only because its model says so.
    is_open = channel.responds and any(map(math.isinf, channel.interval95.gain))
    is_open |= channel.process.integrators > process.integrators
    return _opened(found, 1.0) if not table.slope and (is_open or not table.settled) else found
