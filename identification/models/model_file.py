"""The versioned JSON model file. docs/models.md describes its keys."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from identification.errors import ModelError
from identification.json_file import JsonFormat, each, entry, finite, flag, optional, text
from identification.models.channel import Channel, Interval, Intervals
from identification.models.grade import LEVELS, Check, Grade
from identification.models.process import Process
from identification.models.step_response import StepResponse
from identification.models.today import Today
from identification.models.valve import Valve
from identification.record import Source
from identification.results import plain

BY_SIGNAL = ("fit", "operating_point", "ramp", "noise", "test_move")
_LABELS = ("input", "output", "input_unit", "output_unit", "time_unit")
_OF_A_CHANNEL = ("interval95", "kind", "step_response", "reduction_fit", "warnings")
_DYNAMICS = ("numerator", "denominator", "delay")


def model_from_version_1(content: Mapping[str, Any]) -> dict[str, Any]:
    """Version 1 had straight, free valves, intervals without plants, and no controller."""
    added: dict[str, Any] = {"valve": None, "today": None, "plants": []}
    channels = entry(content, "channels", partial(each, lambda channel: {**added, **channel}))
    return {"output_limits": {}, **content, "channels": list(channels)}


MODEL_FILE = JsonFormat(
    "model",
    "Make a model file with: ctrldesign identify LOG -u COL -y COL --save FILE.json",
    ModelError,
    [model_from_version_1],
)


def channel_content(channel: Channel) -> dict[str, Any]:
    """A channel as it is saved. Its plants share the names and units of its process."""
    own = {key: getattr(channel, key) for key in (*_OF_A_CHANNEL, "valve", "today")}
    plants = [{key: getattr(plant, key) for key in _DYNAMICS} for plant in channel.plants]
    return channel.process.to_dict() | dict(plain(own | {"plants": plants}))


def model_fields(content: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Model`, from what was saved."""
    source, grade = content["source"], content["grade"]
    by_signal: dict[str, Any] = {
        key: {name: finite(value) for name, value in content[key].items()} for key in BY_SIGNAL
    }
    channels = tuple(_channel(channel) for channel in content["channels"])
    paths = {(channel.process.input, channel.process.output) for channel in channels}
    if not 0 < len(paths) == len(channels):
        raise ValueError("it has no channel, or one twice")
    return by_signal | {
        "channels": channels,
        "kind": text(content["kind"]),
        "fit_on": optional(text, content["fit_on"]),
        "grade": None if grade is None else Grade(tuple(map(_check, grade["checks"]))),
        "measured_inputs": tuple(map(text, content["measured_inputs"])),
        "sample_time": optional(finite, content["sample_time"]),
        "source": None if source is None else Source(text(source["name"]), text(source["sha256"])),
        "warnings": tuple(text(warning) for warning in content["warnings"]),
        "output_limits": entry(content, "output_limits", partial(_limits, {y for _, y in paths})),
    }


def read_process(content: Mapping[str, Any]) -> Process:
    """The reverse of `Process.to_dict`."""
    return _plant(content, content)


def _plant(labels: Mapping[str, Any], content: Any) -> Process:
    return Process(
        entry(content, "numerator", partial(each, finite)),
        entry(content, "denominator", partial(each, finite)),
        entry(content, "delay", finite),
        **{label: entry(labels, label, text) for label in _LABELS},
    )


def _channel(content: Mapping[str, Any]) -> Channel:
    process, saved = read_process(content), content["interval95"]
    bare = Channel(
        process,
        kind=text(content["kind"]),
        step_response=optional(_step_response, content["step_response"]),
        reduction_fit=optional(finite, content["reduction_fit"]),
        warnings=tuple(map(text, content["warnings"])),
        valve=entry(content, "valve", partial(optional, _valve)),
        plants=entry(content, "plants", partial(each, partial(_plant, content))),
        today=entry(content, "today", partial(optional, _today)),
    )
    if saved is None:
        return bare

    def interval(name: str) -> Interval | None:
        return None if saved[name] is None else _interval(name, saved[name], getattr(bare, name))

    if len(saved["time_constants"]) != len(process.time_constants):
        raise ValueError("there is not one interval for each time constant")
    lags = zip(saved["time_constants"], process.time_constants, strict=True)
    intervals = Intervals(
        gain=_interval("gain", saved["gain"], process.gain),
        dead_time=_interval("dead time", saved["dead_time"], process.delay),
        time_constants=tuple(_interval("time constant", ends, lag) for ends, lag in lags),
        lag=interval("lag"),
        damping=interval("damping"),
        lead=interval("lead"),
    )
    return replace(bare, interval95=intervals)


def _valve(content: Any) -> Valve:
    band, slip = (entry(content, key, _size) for key in ("dead_band", "slip"))
    if slip > band:
        raise ValueError("slip is more than dead_band")
    return Valve(
        band,
        slip,
        entry(content, "curve", partial(optional, _curve)),
        entry(content, "gain_range", _ends),
        entry(content, "dead_band_interval", _ends),
        entry(content, "first_offset", finite),
    )


def _curve(content: Any) -> tuple[tuple[float, float], ...]:
    points = tuple((finite(across), finite(up)) for across, up in each(_pair, content))
    if len(points) < 2 or points[-1][1] <= points[0][1]:
        raise ValueError("there must be two points or more, and the last above the first")
    for (left, low), (right, high) in pairwise(points):
        if right <= left or high < low - 1e-9 * abs(low):
            raise ValueError(f"the point at {right:g} goes back or down from the one before")
    return points


def _today(content: Any) -> Today:
    kc, fit = (entry(content, key, finite) for key in ("kc", "fit"))
    td, tf, weight = (entry(content, key, _size) for key in ("td", "tf", "setpoint_weight"))
    ti = entry(content, "ti", lambda value: math.inf if value is None else _size(value))
    if not (kc and ti):
        raise ValueError(f"{'ti' if kc else 'kc'} is 0")
    return Today(kc, ti, td, fit, tf, weight)


def _limits(outputs: set[str], content: Any) -> dict[str, Interval]:
    if not isinstance(content, dict):
        raise ValueError(f"{content!r} stands where an object belongs")
    if unknown := content.keys() - outputs:
        raise ValueError(f"{min(unknown)!r} is not an output")
    return {name: entry(content, name, _ends) for name in content}


def _step_response(content: Mapping[str, Any]) -> StepResponse:
    def curve(values: Any) -> list[float]:
        return [finite(value) for value in values]

    return StepResponse(
        finite(content["sample_time"]),
        curve(content["values"]),
        optional(curve, content["low"]),
        optional(curve, content["high"]),
        finite(content["slope"]),
        flag(content["settled"]),
    )


def _check(content: Mapping[str, Any]) -> Check:
    if content["level"] not in LEVELS:
        raise ValueError(f"{content['level']!r} is not a grade")
    return Check(
        input=optional(text, content["input"]),
        output=optional(text, content["output"]),
        value=optional(finite, content["value"]),
        loop_only=flag(content["loop_only"]),
        **{key: text(content[key]) for key in ("name", "level", "finding", "next_test")},
    )


def _interval(name: str, ends: Any, value: float | None) -> Interval:
    low, high = entry({name: ends}, name, _ends)
    if value is None or not low - 1e-6 * abs(value) <= value <= high + 1e-6 * abs(value):
        raise ValueError(f"the {name} lies outside its own interval")
    return low, high


def _ends(content: Any) -> Interval:
    low, high = _pair(content)
    low = -math.inf if low is None else finite(low)
    high = math.inf if high is None else finite(high)
    if low - high > 1e-6 * abs(low):
        raise ValueError("the higher end comes first")
    return low, high


def _pair(content: Any) -> list[Any]:
    if not isinstance(content, list) or len(content) != 2:
        raise ValueError(f"{content!r} stands where two numbers belong")
    return content


def _size(value: Any) -> float:
    if finite(value) < 0:
        raise ValueError(f"{value!r} is negative")
    return float(value)
