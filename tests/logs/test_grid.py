"""Onto one time grid: holding, interpolating, filling and leaving out."""

import numpy as np
import pytest

from identification import read_log


def signals(log):
    record = log.record(["u"], ["y"])
    return record.inputs[0].values, record.outputs[0].values


def long_table(**tags):
    """Each tag is given as (times, values)."""
    return {
        "tag": [name for name, (time, _) in tags.items() for _ in time],
        "time": np.concatenate([time for time, _ in tags.values()]),
        "value": np.concatenate([values for _, values in tags.values()]),
    }


def test_two_rows_at_one_instant_are_the_step():
    time = [0, 0, 1, 2, 3, 3, 4, 5]
    log = read_log({"time": time, "u": [0, 50, 50, 50, 50, 20, 20, 20], "y": time})
    record = log.record(["u"], ["y"])
    assert (record.inputs[0].before, record.inputs[0].held, record.outputs[0].held) == (
        0,
        True,
        False,
    )
    assert record.inputs[0].values.tolist() == [50, 50, 50, 20, 20, 20]
    assert log.record(["u"], ["y"], before={"U": 7}).inputs[0].before == 7


def test_jitter_does_not_delay_a_move():
    count = np.arange(300)
    time = count + np.random.default_rng(1).uniform(-0.004, 0.004, 300)
    u = count // 7 % 2
    log = read_log({"time": time, "u": u, "y": count})
    assert (log.sample_time, log.record(["u"], []).inputs[0].before) == (1, None)
    np.testing.assert_array_equal(signals(log)[0], u)


@pytest.mark.parametrize("jitter", [0.05, 0.15, 0.3])
def test_heavy_jitter_keeps_the_sample_time_and_the_values(jitter):
    time = 2 * (np.arange(500) + np.random.default_rng(2).uniform(-jitter, jitter, 500))
    record = read_log({"time": time, "y": 3 * time}).record([], ["y"])
    assert record.sample_time == pytest.approx(2, rel=0.01)
    np.testing.assert_allclose(record.outputs[0].values[1:-1], 3 * record.time[1:-1], atol=0.13)


def test_a_move_between_grid_points_keeps_its_area():
    grid = np.arange(20.0)
    u, _ = signals(read_log(long_table(u=([0, 6.3], [0, 10]), y=(grid, grid))))
    np.testing.assert_allclose(u, 10 * np.clip(grid + 1 - 6.3, 0, 1))


def test_resampling_averages_inputs_and_samples_outputs():
    time = np.arange(41.0)
    u, y = signals(read_log({"time": time, "u": time >= 10, "y": time**2}, sample_time=4))
    np.testing.assert_allclose(u, [0, 0, 0.5] + [1] * 8)
    np.testing.assert_allclose(y, time[::4] ** 2)


@pytest.mark.parametrize("way", ["rows", "cells"])
def test_short_gaps_are_filled_and_long_ones_left_out(way):
    time = np.arange(200.0)
    lost = np.isin(time, [*range(20, 25), *range(100, 106)])
    columns = {"time": time, "u": time.copy(), "y": 2 * time}
    if way == "rows":
        columns = {name: values[~lost] for name, values in columns.items()}
    else:
        columns["u"][lost] = columns["y"][lost] = np.nan
    u, y = signals(read_log(columns))
    np.testing.assert_array_equal(y, np.where(lost & (time > 50), np.nan, 2 * time))
    np.testing.assert_array_equal(u, np.where(lost, np.where(time > 50, np.nan, 19), time))
    warnings = " ".join(read_log(columns).record([], ["y"]).warnings)
    assert "5 samples in 1 short gap filled" in warnings
    assert "6 samples in 1 gap" in warnings
    np.testing.assert_array_equal(signals(read_log(columns, max_gap=7))[1], 2 * time)


def test_many_long_gaps_are_still_gaps():
    time = np.arange(900.0)
    kept = time % 90 < 30
    u, y = signals(read_log({"time": time[kept], "u": time[kept], "y": time[kept]}))
    np.testing.assert_array_equal(np.isnan(u), ~kept[: len(u)])
    np.testing.assert_array_equal(np.isnan(y), ~kept[: len(y)])


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_an_analyser_beside_a_fast_flow(shape):
    time = np.arange(3601.0)
    flow = np.random.default_rng(3).normal(size=len(time))
    table = long_table(u=(time, flow), y=(time[::180], time[::180] / 10))
    if shape == "wide":
        table = {"time": time, "u": flow, "y": np.where(time % 180, np.nan, time / 10)}
    log = read_log(table)
    u, y = signals(log)
    np.testing.assert_array_equal(u, flow)
    np.testing.assert_allclose(y, time / 10)
    assert log.columns["y"].missing == 0
    assert "y: sampled every 180" in log.record(["u"], ["y"]).warnings[0]


@pytest.mark.parametrize("shape", ["long", "wide"])
@pytest.mark.parametrize("switching", [0.003, 0.05, 0.3])
def test_an_input_stored_on_change_is_held(shape, switching):
    time = np.arange(1000.0)
    u = np.cumsum(np.random.default_rng(4).random(1000) < switching) % 2 * 1.0
    stored = np.diff(u, prepend=np.nan) != 0
    table = long_table(u=(time[stored], u[stored]), y=(time, time))
    if shape == "wide":
        table = {"time": time, "u": np.where(stored, u, np.nan), "y": time}
    np.testing.assert_array_equal(signals(read_log(table))[0], u)


def test_a_measurement_stored_by_dead_band_stays_within_the_band():
    time = np.arange(1500.0)
    u = np.where((time >= 300) & (time < 900), 1.0, 0.0)
    true = sum(s * (1 - np.exp(-np.maximum(time - t, 0) / 40)) for s, t in ((1, 320), (-1, 920)))
    stored = [0]
    for k in range(1500):
        stored += [k] * bool(abs(true[k] - true[stored[-1]]) > 0.01)
    record = read_log(long_table(u=([0, 300, 900], [0, 1, 0]), y=(stored, true[stored]))).record(
        ["u"], ["y"]
    )
    at = np.rint(record.time).astype(int)
    assert at[0] == 0
    np.testing.assert_array_equal(record.inputs[0].values, u[at])
    np.testing.assert_allclose(record.outputs[0].values, true[at], atol=0.011)
    assert "compression" in record.warnings[-1]


def test_an_input_stored_on_change_is_unknown_while_the_historian_is_down():
    time = np.arange(400.0)
    up = (time < 100) | (time >= 200)
    u, _ = signals(read_log(long_table(u=([-5000, 50], [1, 2]), y=(time[up], time[up]))))
    np.testing.assert_array_equal(u, np.where(up, 1 + (time >= 50), np.nan))


def test_an_input_stored_on_change_is_unknown_after_a_fault():
    time = np.arange(400.0)
    u, _ = signals(read_log(long_table(u=([0, 100, 300], [1, -9999, 2]), y=(time, time))))
    np.testing.assert_array_equal(u, np.select([time < 100, time < 300], [1, np.nan], 2))


def test_a_scanned_input_that_stops_is_not_held_for_ever():
    time = np.arange(400.0)
    u, _ = signals(read_log(long_table(u=(time[:100], np.ones(100)), y=(time, time))))
    np.testing.assert_array_equal(np.isnan(u), time >= 100)


def test_a_move_inside_a_short_gap_is_pointed_out():
    time = np.delete(np.arange(60.0), [19, 20, 21])
    record = read_log({"time": time, "u": time >= 20, "y": time}).record(["u"], ["y"])
    assert any("u: 1 move fell in a short gap" in warning for warning in record.warnings)


def test_no_line_is_drawn_across_an_outage_of_an_irregular_measurement():
    time = np.arange(3000.0)
    stored = np.cumsum(np.random.default_rng(7).integers(1, 9, 400))
    stored = stored[(stored < 500) | (stored > 900)]
    _, y = signals(read_log(long_table(u=(time, time), y=(stored, stored))))
    assert np.isnan(y[501:900]).all()
    assert np.isnan(y[stored[-1] + 420 :]).all()
    np.testing.assert_allclose(y[10:490], time[10:490])
