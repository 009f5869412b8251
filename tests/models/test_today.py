"""Today's controller, on simulated loops that run ten times as finely as they are logged."""

import math
from dataclasses import replace

import numpy as np
import pytest

from identification import Channel, Process, Record, Signal
from identification.models.today import Today
from identification.models.valve import Valve
from identification.today import is_stable_under, recover, replay

PLANT = Process.parse("1.5exp(-4s)/(20s+1)")


def loop(
    kc=0.8, ti=20, td=0, weight=1, pv_filter=0, scan=1, gain=1.5, noise=0.03, top=100, band=0,
    manual=(0, 0), steps=2, seed=0,
):  # fmt: skip
    """gain e^-4s/(20s+1) by Euler's rule, with `scan` and `manual` in tenths of a second."""
    random, count = np.random.default_rng(seed), 15_000
    sp = 60 + steps * (np.arange(count) // 2500 % 2.0)
    errors = np.convolve(noise * random.normal(size=count), np.full(10, 10**-0.5), "same")
    load = np.cumsum(random.normal(size=count)) * noise / 10
    op, pv, stems = np.full(count, 50.0), np.zeros(count), np.full(count, 50.0)
    state, seen, slow, last, command, step = 0.0, 60.0, 60.0, 60.0 * (weight - 1), 50.0, scan / 10
    for k in range(count):
        pv[k] = 60 + state + errors[k] + load[k]
        if k % scan == 0:
            seen += (pv[k] - seen) * step / (pv_filter + step)
            rate = (seen - slow) / (td / 8 + step)
            slow += rate * step
            direct = weight * sp[k] - seen - td * rate
            if manual[0] <= k < manual[1]:
                command += 3 * (k == manual[0] + 500)
            else:
                command = min(command + kc * (direct - last + step * (sp[k] - seen) / ti), top)
            last = direct
        op[k], stems[k] = command, np.clip(stems[k - 1], command - band / 2, command + band / 2)
        state += (gain * (stems[k - 40] - 50) - state) / 200
    u, y, r = (Signal(*each) for each in (("u", op[::10]), ("y", pv[::10]), ("r", sp[::10])))
    return Record(u, y, 1.0, setpoints=r)


def found(record):
    return recover(record, record.inputs[0], record.outputs[0])


def altered(record, op=np.asarray, pv=np.asarray):
    (u,), (y,) = record.inputs, record.outputs
    return replace(record, inputs=Signal("u", op(u.values)), outputs=Signal("y", pv(y.values)))


def by_dead_band(values, band=0.05):
    stored = values.copy()
    for k in range(1, len(values)):
        if abs(values[k] - stored[k - 1]) < band:
            stored[k] = stored[k - 1]
    return stored


def wild(values):
    return values + 30 * (np.arange(len(values)) % 211 == 100)


@pytest.mark.parametrize(
    ("settings", "damage"),
    [
        ({}, {}),
        ({"kc": -0.8, "gain": -1.5}, {}),
        ({"weight": 0}, {}),
        ({"td": 4}, {}),
        ({"td": 4, "weight": 0, "scan": 10}, {}),
        ({"pv_filter": 5}, {}),
        ({"scan": 50}, {}),
        ({"steps": 0}, {}),
        ({"top": 51}, {}),
        ({"band": 1}, {}),
        ({"manual": (3000, 12_000)}, {}),
        ({"noise": 0}, {}),
        ({"ti": math.inf}, {}),
        ({}, {"pv": wild}),
        ({}, {"op": wild}),
        ({}, {"op": lambda v: v.round(1), "pv": lambda v: v.round(1)}),
        ({}, {"op": by_dead_band, "pv": by_dead_band}),
        ({}, {"op": lambda v: np.append(v[0], v[:-1])}),
    ],
)
def test_the_settings_are_recovered(settings, damage):
    today = found(altered(loop(**settings), **damage))
    true = {"kc": 0.8, "ti": 20, "td": 0, "weight": 1} | settings
    # A sum that takes in the present error is half a scan ahead of the integral.
    ahead = 1 + settings.get("scan", 1) / 20 / true["ti"]
    true["kc"], true["ti"] = ahead * true["kc"], ahead * true["ti"]
    assert (today.kc, today.ti, today.td, today.setpoint_weight) == pytest.approx(
        tuple(true[name] for name in ("kc", "ti", "td", "weight")), rel=0.15
    )


def test_each_output_is_judged_against_its_own_setpoint():
    record = loop()
    other = Signal("level", np.full(1500, 20.0))
    both = replace(record, setpoints=(replace(other, name="level SP"), *record.setpoints))
    assert found(both).kc == pytest.approx(0.8, rel=0.05)
    assert recover(replace(record, outputs=(*record.outputs, other)), *record.inputs, other) is None


@pytest.mark.parametrize("seed", range(40))
def test_a_test_in_manual_shows_no_controller(seed):
    random = np.random.default_rng(seed)
    hold, lag = random.choice([1, 3, 10, 40]), random.choice([0.3, 3, 30])
    op = np.repeat(random.normal(size=1200 // hold), hold)
    op = op.cumsum() if seed % 2 else op
    plant = Process([2.0], [lag, 1, 0] if seed % 5 == 0 else [lag, 1], random.choice([0, 2, 8]))
    pv = plant.simulate(op, 1.0)
    pv += 0.02 * pv.std() * (random.normal(size=1200) + random.normal(size=1200).cumsum() / 10)
    setpoint = Signal("r", pv if seed % 7 == 0 else np.full(1200, pv.mean()))
    assert found(Record(Signal("u", op), Signal("y", pv), 1.0, setpoints=setpoint)) is None


@pytest.mark.parametrize(
    ("plant", "ti", "limit"),
    [
        ("exp(-0.9s)/s", math.inf, math.pi / 2),  # with the hold, the delay is 1
        ("exp(-0.9s)/(5s+1)", 5, 5 * math.pi / 2),
        ("-2exp(-0.9s)/(5s+1)", 5, -5 * math.pi / 4),
        ("1/(100s+1)^3", math.inf, 7.98),
    ],
)
def test_stability_ends_at_the_ultimate_gain(plant, ti, limit):
    process, shares = Process.parse(plant), (0.01, 0.94, 1.06, 300, -1)
    verdicts = [is_stable_under(process, Today(k * limit, ti, 0, 100), 0.2) for k in shares]
    assert verdicts == [True, True, False, False, False]


def test_an_integrator_needs_a_reset_slower_than_its_lag():
    process = Process.parse("0.01/(s(50s+1))")
    assert is_stable_under(process, Today(1, 60, 0, 100), 0.1)
    assert not is_stable_under(process, Today(1, 40, 0, 100), 0.1)


@pytest.mark.parametrize(
    "settings",
    [{}, {"weight": 0}, {"td": 4}, {"band": 1}, {"top": 51}, {"manual": (3000, 6000)}],
)
def test_the_true_model_replays_the_log(settings):
    record = loop(noise=0, scan=10, **settings)
    valve = Valve(settings.get("band", 0), 0, None, (1.5, 1.5))
    pv, op = replay(record, Channel(PLANT, valve=valve, today=found(record)))
    assert pv == pytest.approx(record.outputs[0].values, abs=0.06)
    assert op == pytest.approx(record.inputs[0].values, abs=0.06)


def test_a_replay_starts_afresh_after_a_gap_and_shows_a_wrong_model():
    gap = np.where(np.arange(1500) // 10 == 45, np.nan, 0)
    record = altered(loop(), op=lambda values: values + gap)
    channel, logged = Channel(PLANT, today=Today(0.8, 20, 0, 100)), record.outputs[0].values
    pv, _ = replay(record, channel)
    assert np.array_equal(np.isnan(pv), np.isnan(gap))
    assert np.nanstd(pv - logged) < 0.1
    late, _ = replay(record, replace(channel, process=replace(PLANT, delay=60)))
    assert 2 < np.nanstd(late - logged) < 100
