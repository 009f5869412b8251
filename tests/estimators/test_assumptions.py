"""Plants that were not at rest, and tags that were clipped or logged slowly. All simulated."""

import numpy as np
import pytest

from ctrldesign import check, tune
from identification import LogError, identify, read_log

LEVEL, HEATER = "0.004exp(-10s)/s", "-1.5exp(-7s)/((40s+1)(10s+1))"
TIME = np.arange(1800.0)
STEPS = 5.0 * np.array([0, 1, -1, 1, -1, 0])[np.searchsorted([155, 463, 775, 1065, 1355], TIME)]


def level_test(bench, lead_in, drift, noise):
    moves = 5.0 * (TIME[:600] >= lead_in)
    level = bench.respond(LEVEL, moves) + drift * TIME[:600] + bench.noise(600, noise)
    return identify(bench.record([50 + moves], [60 + level]))


def doubts(model):
    return {each.name for each in model.grade.checks if each.level != "fit to tune on"}


@pytest.mark.parametrize(
    ("lead_in", "drift"), [(15, -0.032), (30, 0.02), (60, -0.032), (50, 0.012)]
)
def test_a_level_that_was_already_drifting_keeps_its_slope_and_its_sign(bench, lead_in, drift):
    process = level_test(bench, lead_in, drift, 0.05).process
    assert (process.integrators, process.gain) == (1, pytest.approx(0.004, rel=0.15))
    assert process.delay == pytest.approx(10, abs=3)


@pytest.mark.parametrize(("lead_in", "is_doubted"), [(2, True), (100, False)])
def test_a_level_is_doubted_if_the_log_cannot_show_that_it_was_steady(bench, lead_in, is_doubted):
    model = level_test(bench, lead_in, 0.0, 0.1)
    assert ("start" in doubts(model)) is is_doubted
    assert model.process.gain == pytest.approx(0.004, rel=0.05)


@pytest.mark.parametrize("noise", [0.1, 0.15, 0.2])
def test_a_drift_that_the_lead_in_hides_gives_no_confident_wrong_model(bench, noise):
    model = level_test(bench, 7, 0.02, noise)
    assert "start" in doubts(model) or model.process.gain == pytest.approx(0.004, rel=0.25)


@pytest.mark.parametrize("left_over", [-6.0, 0.0, 6.0])
def test_a_recovery_is_fitted_beside_the_response_and_a_steady_plant_gets_none(bench, left_over):
    moves = 5.0 * (TIME[:400] >= 2)
    output = bench.respond("2exp(-10s)/(50s+1)", moves) + left_over * np.exp(-TIME[:400] / 50)
    model = identify(bench.record([moves], [output + bench.noise(400, 0.1)]))
    assert model.process.gain == pytest.approx(2, rel=0.02)
    assert any("not at rest" in warning for warning in model.warnings) == bool(left_over)


@pytest.mark.parametrize(
    ("low", "high", "resolution", "is_doubted"),
    [(-9, 5, 1e-4, True), (4, 99, 1e-4, True), (-9, 99, 1e-4, False), (-9, 99, 0.5, False)],
)
def test_a_reading_at_the_end_of_its_range_is_doubted(bench, low, high, resolution, is_doubted):
    moves = 5.0 * (TIME[:90] >= 30)
    output = bench.respond("2exp(-10s)/(50s+1)", moves) + bench.noise(90, 0.1)
    read = resolution * np.round(np.clip(output, low, high) / resolution)
    assert ("range" in doubts(identify(bench.record([moves], [read])))) is is_doubted


@pytest.mark.parametrize("fault", ["redrawn output", "input with blanks", "input repeated"])
def test_slow_logging_does_not_buy_a_gain_that_the_plant_cannot_stand(bench, fault):
    moves, output = STEPS, bench.respond(HEATER, STEPS) + bench.noise(len(TIME), 0.02)
    if fault == "redrawn output":
        output = np.interp(TIME, TIME[::30], output[::30])
    else:
        moves = np.repeat(STEPS[::30], 30)
        moves = np.where((TIME % 30 > 0) & (fault == "input with blanks"), np.nan, moves)
    log = read_log({"time": TIME, "u": 50 + moves, "y": np.round(60 + output, 4)})
    model = identify(log.record("u", "y"))
    assert "timing" in doubts(model)
    assert model.channel.interval95.dead_time[1] > 7
    assert check(HEATER, tune(model, "pi").controller).margins.ms < 2


def test_a_slowly_logged_valve_in_closed_loop_is_doubted(bench):
    record = bench.loop(HEATER, -0.8, 45, STEPS, bench.noise(len(TIME), 0.03))
    valve, (output,) = np.repeat(record.inputs[0].values[::15], 15), record.outputs
    model = identify(bench.record([valve], [output.values], setpoints=record.setpoints))
    assert "timing" in doubts(model)
    assert model.channel.interval95.dead_time[1] > 7


@pytest.mark.parametrize("pole", [0.0, 0.98])
def test_a_process_without_dead_time_is_not_taken_for_a_late_log(bench, pole):
    output = bench.respond("2/(40s+1)", STEPS) + bench.noise(len(TIME), 0.1, pole)
    assert "timing" not in doubts(identify(bench.record([STEPS], [output]), "fopdt"))


def test_a_unit_of_time_is_not_overruled_in_silence():
    columns = {"Time (min)": TIME, "u": STEPS}
    assert read_log(columns, time_unit="minutes").record("u", []).time_unit == "min"
    with pytest.raises(LogError, match="converts nothing"):
        read_log(columns, time_unit="s")
