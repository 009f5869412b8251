import numpy as np
import pytest

from identification import Record, Signal, identify, predict

LAG = "2exp(-3s)/(8s+1)"
STAIRS = np.repeat([30.0, 40, 50, 60, 70, 80, 70, 60, 50, 40, 30], 70)
BUMPS = np.repeat([50.0, 56, 52, 59, 47, 51, 44, 55, 50], 80)


def fitted(bench, moves, felt, noise=0.05, **options):
    output = 20 + bench.respond(LAG, felt - felt[0]) + bench.noise(len(moves), noise)
    return identify(bench.record([moves], [output]), **options)


def backlash(moves, band):
    stem = moves.copy()
    for k in range(1, len(moves)):
        stem[k] = np.clip(stem[k - 1], moves[k] - band / 2, moves[k] + band / 2)
    return stem


def assert_dynamics(process):
    lag, *others = process.time_constants
    assert (lag, process.delay + sum(others)) == pytest.approx((8, 3), rel=0.1)


@pytest.mark.parametrize("moves", [STAIRS, BUMPS], ids=["stairs", "bumps"])
def test_a_straight_free_valve_gets_no_valve_model(bench, moves):
    assert fitted(bench, moves, moves).channel.valve is None


def test_an_equal_percentage_valve_shows_every_gain_that_it_had(bench):
    channel = fitted(bench, STAIRS, 100 * 30 ** (STAIRS / 100 - 1)).channel
    slopes = 2 * np.log(30) * 30 ** (np.array([30, 80]) / 100 - 1)
    assert channel.valve.gain_range == pytest.approx(slopes, rel=0.2)
    assert channel.valve.dead_band == 0
    assert_dynamics(channel.process)


def test_a_dead_band_is_named_and_is_not_taken_for_dead_time(bench):
    model = fitted(bench, BUMPS, backlash(BUMPS, 2.1))
    low, high = model.channel.valve.dead_band_interval
    assert model.channel.valve.dead_band == pytest.approx(2.1, rel=0.03)
    assert 1.7 < low < 2.1 < high < 2.5
    assert model.process.gain == pytest.approx(2, rel=0.02)
    assert_dynamics(model.process)
    assert any("tuning will not cure this" in warning for warning in model.warnings)


def test_a_dead_band_is_found_under_a_controller(bench):
    setpoint, pole = np.repeat([0.0, 6, -3, 4, -6, 0], 150), np.exp(-1 / 8)
    moves, stem, output = np.zeros((3, len(setpoint)))
    state = integral = 0.0
    for k, noise in enumerate(bench.noise(len(setpoint), 0.03)):
        state = pole * state + 2 * (1 - pole) * stem[k - 4]
        output[k] = state + noise
        integral += (setpoint[k] - output[k]) / 8
        moves[k] = 0.4 * (setpoint[k] - output[k] + integral)
        stem[k] = np.clip(stem[k - 1], moves[k] - 0.75, moves[k] + 0.75)
    record = bench.record([moves + 40], [output + 60], setpoints=[Signal("r", setpoint + 60)])
    channel = identify(record).channel
    assert channel.valve.dead_band == pytest.approx(1.5, rel=0.1)
    assert_dynamics(channel.process)


def test_a_valve_that_is_wide_open_has_a_flat_end(bench):
    model = fitted(bench, STAIRS, np.minimum(STAIRS, 65))
    assert model.channel.valve.working_range == pytest.approx((30, 65), abs=1)
    assert model.process.gain == pytest.approx(2, rel=0.02)
    assert any("next to no effect above 65" in warning for warning in model.warnings)


def test_a_prediction_goes_through_the_valve(bench):
    model = fitted(bench, BUMPS, backlash(BUMPS, 3))
    small = np.repeat([50.0, 56, 54, 56, 54], 60)
    run = predict(model, bench.record([small], [20 + bench.respond(LAG, backlash(small, 3) - 50)]))
    assert np.ptp(run.outputs["y1"][110:]) < 0.1


def test_a_clipped_reading_does_not_bend_the_valve(bench):
    output = bench.respond(LAG, BUMPS - 50) + bench.noise(len(BUMPS), 0.05)
    channel = identify(bench.record([BUMPS], [np.minimum(output, 11)])).channel
    assert channel.valve is None
    assert channel.process.gain == pytest.approx(2, rel=0.01)


def test_moves_that_are_logged_late_do_not_turn_the_sign(bench):
    moves = np.repeat([30.0, 40, 50, 60, 70, 60, 50, 40, 30], 30)
    late = moves.copy()
    for row in range(30, len(moves), 30):
        late[row : row + bench.rng.integers(3, 8)] = moves[row - 1]
    output = bench.respond("0.4exp(-s)/(2s+1)", moves - 30) + bench.noise(len(moves), 0.02)
    model = identify(Record([Signal("u", late)], [Signal("y", output)], 1.0))
    assert model.process.gain == pytest.approx(0.4, rel=0.05)
    assert "timing" in {check.name for check in model.grade.checks}
