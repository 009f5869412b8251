"""Step-response tables, and when `auto` takes them. All the records are simulated."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from identification import Record, Signal, identify, predict
from identification.estimators.tables import recipes
from identification.estimators.tables.arx import Arx

PLAIN_FITS = runpy.run_path(Path(__file__).parents[2] / "benchmarks/plain_fits.py")["PLAIN_FITS"]


def record_of(inputs, outputs):
    named = (
        [Signal(f"{prefix}{k}", values) for k, values in enumerate(table.T)]
        for prefix, table in (("u", inputs), ("y", outputs))
    )
    return Record(*named, 1.0)


def two_tanks(seed, rows=2048):
    """A pump fills a tank that drains into a second. Both start in motion, and overflow at 10."""
    rng, time = np.random.default_rng(seed), np.arange(rows)
    periods = 1000 / (np.arange(1, 15) + rng.random(14))
    waves = np.cos(2 * np.pi * (time[:, None] / periods + rng.random(14))) @ np.sqrt(periods)
    pump = np.clip(2.8 + waves / waves.std(), 0.2, None)
    upper, lower, level = 8.0, 3.0, np.empty(rows)
    for k in time:
        level[k] = lower
        upper += 0.2 * pump[k] - 0.22 * np.sqrt(upper)
        spilt, upper = max(upper - 10, 0), min(upper, 10)
        lower = min(lower + 0.22 * (np.sqrt(upper) - np.sqrt(lower)) + 0.5 * spilt, 10)
    return pump[:, None], (level + 0.03 * rng.standard_normal(rows))[:, None]


def three_by_three(seed, rows=1200):
    """Six resonances that all channels share, a direct term, and inputs that switch at once."""
    rng = np.random.default_rng(seed)
    inputs = rng.choice([-1.0, 1.0], (rows + 200, 3))
    outputs = inputs @ rng.standard_normal((3, 3))
    for radius, angle in rng.uniform([0.75, 0.1], [0.95, 2.5], (6, 2)):
        below = [1, -2 * radius * np.cos(angle), radius**2]
        mode = lfilter([0, *rng.standard_normal(2)], below, inputs @ rng.standard_normal(3))
        outputs += np.outer(mode / mode.std(), rng.standard_normal(3))
    noise = lfilter([0.3], [1, -0.6], rng.standard_normal(outputs.shape), axis=0)
    return inputs[200:], (outputs + noise * outputs.std(axis=0))[200:]


def second_half_fits(inputs, outputs):
    """Of `auto` and then of each plain fit, from the first half, averaged over the outputs."""
    record, half = record_of(inputs, outputs), len(inputs) // 2
    ours = np.column_stack(list(predict(identify(record.head(half)), record).outputs.values()))
    runs = np.array([ours, *(fit(inputs, outputs, half) for fit in PLAIN_FITS.values())])
    misses = np.sqrt(np.mean((runs - outputs)[:, half:] ** 2, axis=1))
    return np.mean(100 * (1 - misses / outputs[half:].std(axis=0)), axis=1)


@pytest.mark.slow
def test_auto_keeps_up_with_plain_fits_on_two_tanks_that_overflow():
    """The mean of several records, since on one the plain fits differ by luck by several points."""
    ours, *plain = np.mean([second_half_fits(*two_tanks(seed)) for seed in range(6)], axis=0)
    assert ours > max(plain) - 2 > 60


@pytest.mark.slow
def test_auto_keeps_up_with_plain_fits_on_a_fast_plant_and_calls_no_solver(monkeypatch):
    monkeypatch.setattr(recipes, "impulse_response", lambda *_: pytest.fail("SIPPY was called"))
    ours, *plain = second_half_fits(*three_by_three(0))
    assert ours > max(plain) - 2 > 55


@pytest.mark.parametrize("pole", [0, 0.9, 1])
def test_a_table_does_not_displace_a_process_model_that_is_right(bench, pole):
    for _ in range(3):
        moves = bench.gbn(600, 0.05)
        noise = bench.noise(600, 0.03 if pole else 0.2, pole)
        output = bench.respond("2exp(-5s)/((20s+1)(6s+1))", moves) + noise
        assert identify(bench.record([moves], [output])).channel.step_response is None


@pytest.mark.parametrize("method", [Arx.impulse, Arx.subspace_impulse])
def test_an_impulse_response_is_found_under_feedback_and_across_a_gap(bench, method):
    dither, shocks = bench.noise(4000, 1), bench.noise(4000, 0.3)
    below, above = np.array([1, -1.2, 0.5]), np.array([0, 0.5, 0.2])
    closed = below + 0.4 * above  # u = dither - 0.4 y
    output = lfilter(above, closed, dither) + lfilter([1], closed, shocks)
    moves = dither - 0.4 * output
    moves[1000:1100] = np.nan
    arx = Arx(moves[:, None] + 30, output + 50, np.ones((4000, 1)), 10, direct=False)
    expected = lfilter(above, below, np.eye(1, 20)[0])
    assert method(arx, 2)[:20, 0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("method", [Arx.impulse, Arx.subspace_impulse])
def test_a_direct_term_is_at_lag_zero_and_an_unstable_model_is_withheld(bench, method):
    inputs, ones, pulse = bench.rng.standard_normal((300, 2)), np.ones((300, 1)), np.eye(1, 12)[0]
    channels = [([0.5], [1, -0.6]), ([0, -200.0], [1, -0.6])]
    output = sum(lfilter(*pair, u) for pair, u in zip(channels, inputs.T, strict=True))
    found = method(Arx(inputs, output + bench.noise(300, 1e-3), ones, 5, direct=True), 1)
    expected = np.column_stack([lfilter(*pair, pulse) for pair in channels])
    assert found[:12] == pytest.approx(expected, abs=5e-3)
    growing = lfilter([0, 1], [1, -1.01], inputs[:, 0])
    assert method(Arx(inputs, growing, ones, 5, direct=False), 1) is None
