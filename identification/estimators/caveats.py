"""What a user should know of a fit, besides the checks that grade it."""

import numpy as np

from identification.estimators.one_output import Outcome
from identification.estimators.responses import Fitted
from identification.estimators.terms import Load, Offset, Wave
from identification.estimators.uncertainty import unseen_share
from identification.models.channel import Channel
from identification.results import number

# A part of the output with less than this share of its spread is not worth a word.
_SLIGHT = 0.03


def channel_caveats(outcome: Outcome, index: int) -> list[str]:
    """Of the response to one input, and of its valve."""
    channel, record = outcome.channels[index], outcome.seen
    process, plant = channel.process, Fitted.of(outcome.fit, index)
    source, target = process.input, process.output
    found = _of_valve(channel)
    if process.integrators:
        found.append(
            f"{target} is modelled as integrating, so its gain is a slope. If it would settle in "
            "a longer test, its steady-state gain is not known."
        )
    elif channel.sign_is_known and not channel.gain_is_known:
        slope = number(process.gain / max(process.time_constants, default=1.0))
        found.append(
            f"The steady gain from {source} to {target} is not known: {target} is not seen to "
            f"settle. A PID needs only the slope, {slope} per {process.time_unit or 'unit of time'}"
            f"; the RGA and DMC need a test that holds {source} for longer."
        )
    elif plant and not channel.step_response and (unseen := unseen_share(plant)) > 0.05:
        found.append(
            f"{target} had not quite settled when the log ended: the last "
            f"{100 * unseen:.0f} % of its response to {source} is extrapolated."
        )
    if channel.responds and process.time_scale < 2 * record.sample_time and not process.integrators:
        found.append(
            f"{target} follows {source} within two samples, so its dynamics are not resolved. "
            "Sample faster"
            + (
                "."
                if record.setpoints or outcome.fit.test.inputs[index].steps
                else f"; and if a controller was moving {source}, this is the inverse of that "
                "controller and not the process."
            )
        )
    return found


def _of_valve(channel: Channel) -> list[str]:
    valve, process, found = channel.valve, channel.process, []
    if valve is None:
        return []
    source, unit = process.input, process.input_unit
    if valve.dead_band:
        jumps = f", and slips by {number(valve.slip, unit, 2)}" * (
            valve.slip > 0.1 * valve.dead_band
        )
        found.append(
            f"{source} has a dead band of {number(valve.dead_band, unit, 2)}{jumps}; tuning will "
            "not cure this. Have the valve and its positioner checked."
        )
    if valve.curve:
        least, most = (number(process.gain * factor) for factor in valve.gain_factors())
        if least != most:
            found.append(
                f"The gain from {source} to {process.output} changes with position, from {least} "
                f"to {most}. Settings are made safe for the greatest; if the loop works over a "
                "narrower range, give it with --valve-range."
            )
        if flat := valve.flat_ends(unit):
            found.append(f"{source} has next to no effect {flat}.")
    return found


def output_caveats(outcome: Outcome) -> list[str]:
    """What was fitted beside the responses, and what was left out."""
    fit, record, found = outcome.fit, outcome.seen, []
    test, (target,) = fit.test, record.outputs
    name, unit = target.name, record.time_unit
    plants = [plant for index in range(len(test.inputs)) if (plant := Fitted.of(fit, index))]
    if any(p.term.moving and not test.inputs[p.term.index].is_busy for p in plants):
        found.append(f"{name} was not at rest when the log began, so its motion was fitted too.")
    loads = []
    for term in fit.terms:
        if np.std(fit.signal(term)) < _SLIGHT:
            continue
        if isinstance(term, Offset) and term.drifts:
            found.append(
                f"{name} drifts, so a straight trend was fitted beside the model. If that is "
                "really a very slow part of its response, the steady-state gain differs."
            )
        elif isinstance(term, Wave):
            period = number(2 * np.pi / term.frequency(test) * record.sample_time, unit)
            found.append(f"Something else makes {name} oscillate, with a period of {period}.")
        elif isinstance(term, Load):
            row = test.segments[term.segment].start + term.values["delay"]
            loads.append(record.start + record.sample_time * round(row))
    if loads:
        times = " and ".join(number(time, unit, 4) for time in sorted(loads))
        found.append(f"A disturbance moved {name} at about {times}, and was fitted as a load step.")
    found += [check.finding for check in outcome.screening.checks if not check.next_test]
    if wild := outcome.screening.wild:
        found.append(f"{wild} readings of {name} were left out, at and beside wild ones.")
    if unused := int(np.isfinite(np.delete(target.readings, test.record_rows)).sum()):
        found.append(
            f"{unused} samples of {name} were left out: they lie in or between gaps in the "
            "input, in stretches that are short or hold no move."
        )
    return found
