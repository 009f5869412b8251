import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter

from identification import LogError, Process, Record, Signal, identify, identify_cascade, read_log

TIME = np.arange(600)
STEP = 1.0 * (TIME >= 50)
DOUBLET = STEP - 2.0 * (TIME >= 220) + (TIME >= 400)
SQUARE = np.sign(np.sin(TIME / 9)) * (TIME > 20)


def record(moves, output, sample_time=1.0, **options):
    return Record([Signal("u", moves, **options)], [Signal("y", output)], sample_time)


def respond(text, moves, noise=0.0, seed=0, **options):
    output = Process.parse(text).simulate(moves, 1.0, **options)
    return output + noise * np.random.default_rng(seed).standard_normal(len(moves))


@pytest.mark.parametrize(
    ("text", "moves", "kind"),
    [
        ("2exp(-7.3s)/(40s+1)", STEP, "fopdt"),
        ("2/(30s+1)", DOUBLET, "fopdt"),
        ("-3exp(-80.4s)/(10s+1)", SQUARE, "fopdt"),
        ("1.5exp(-10.2s)/((50s+1)(15s+1))", STEP, "sopdt"),
        ("exp(-5.5s)/(400s^2+12s+1)", DOUBLET, "sopdt"),
        ("exp(-5s)/(100s^2+2s+1)", SQUARE, "sopdt"),
        ("2(1-30s)exp(-4s)/((50s+1)(20s+1))", STEP, "sopdt"),
        ("0.02exp(-12.5s)/s", DOUBLET, "integrating"),
        ("0.02(1-40s)exp(-5.2s)/(s(20s+1))", DOUBLET, "integrating"),
    ],
)
def test_auto_recovers_each_form_exactly(text, moves, kind):
    truth = Process.parse(text)
    model = identify(record(moves + 30, respond(text, moves) + 50))
    assert model.kind == kind
    assert model.process.numerator == pytest.approx(truth.numerator, rel=1e-4)
    assert model.process.denominator == pytest.approx(truth.denominator, rel=1e-4)
    assert model.process.delay == pytest.approx(truth.delay, abs=1e-3)
    assert model.operating_point == pytest.approx({"u": 30, "y": 50})


def test_on_white_noise_the_interval_is_the_textbook_one():
    def step_response(time, gain, lag, delay, offset):
        return offset + gain * (1 - np.exp(-np.maximum(time - 50 - delay, 0) / lag))

    output = respond("2exp(-7.3s)/(40s+1)", STEP, noise=0.05)
    best, covariance = curve_fit(step_response, TIME, output, [2, 40, 7.3, 0])
    found = identify(record(STEP, output), "fopdt").channel.interval95
    errors = np.sqrt(np.diag(covariance))
    for ends, value, error in zip(
        (found.gain, found.lag, found.dead_time), best, errors, strict=False
    ):
        assert np.mean(ends) == pytest.approx(value, abs=0.3 * error)
        assert np.ptp(ends) / 2 == pytest.approx(1.96 * error, rel=0.2)


@pytest.mark.slow
def test_intervals_hold_the_truth_under_coloured_noise():
    """Intervals that took this noise for white would hold it about a third of the time."""
    rng, clean, covered = np.random.default_rng(0), respond("2exp(-12s)/(40s+1)", STEP), []
    for _ in range(40):
        noise = lfilter([0.04], [1, -0.9], rng.standard_normal(900))[300:]
        found = identify(record(STEP, clean + noise), "fopdt").channel.interval95
        pairs = ((2, found.gain), (40, found.lag), (12, found.dead_time))
        covered.append([low <= truth <= high for truth, (low, high) in pairs])
        assert np.ptp(found.gain) < 0.6
    assert np.mean(covered, axis=0).min() >= 0.85


def test_slow_noise_does_not_buy_a_second_lag():
    for seed in range(4):
        noise = lfilter([0.02], [1, -0.97], np.random.default_rng(seed).standard_normal(600))
        assert identify(record(STEP, respond("2exp(-12s)/(40s+1)", STEP) + noise)).kind == "fopdt"


def test_output_error_is_unbiased_where_arx_is_not_and_ignores_levels_and_units():
    moves = (-1.0) ** np.cumsum(np.random.default_rng(3).random(2000) < 0.1)
    output = respond("2/(49.5s+1)", moves, noise=0.1)
    plain = identify(record(moves, output), "fopdt").process
    assert plain.gain == pytest.approx(2, rel=0.05)
    moved = identify(record(30 + 1e-3 * moves, 50 + 1e4 * output, 0.002), "fopdt").process
    assert moved.gain == pytest.approx(1e7 * plain.gain, rel=1e-4)
    assert moved.time_constants[0] == pytest.approx(0.002 * plain.time_constants[0], rel=1e-4)


def test_a_step_before_the_first_row_needs_the_earlier_value():
    output = respond("2exp(-7s)/(40s+1)", np.ones(600))
    with pytest.raises(LogError, match="--input-before"):
        identify(record(np.full(600, 5.0), output))
    assert identify(record(np.full(600, 5.0), output, before=4)).process.gain == pytest.approx(2)


def test_a_log_that_starts_in_motion_gives_the_same_model():
    model = identify(record(DOUBLET, respond("2exp(-7s)/(40s+1)", DOUBLET) + np.exp(-TIME / 40)))
    assert str(model.process) == "2*exp(-7s)/(40s+1)"
    assert "not at rest" in model.warnings[0]


def test_a_level_that_was_drifting_gives_the_right_slope():
    model = identify(record(STEP, respond("0.02exp(-9s)/s", STEP) - 0.01 * TIME))
    assert model.process.gain == pytest.approx(0.02, rel=1e-4)


def test_gaps_are_left_out_and_not_bridged():
    moves, output = DOUBLET.copy(), respond("2exp(-7s)/(40s+1)", DOUBLET)
    output[100:130] = np.nan
    moves[200:260] = np.nan
    output[260:] += 5
    assert str(identify(record(moves, output)).process) == "2*exp(-7s)/(40s+1)"


def test_a_pure_delay_is_known_only_to_within_its_sample():
    found = identify(record(DOUBLET, respond("0.9exp(-33.5s)", DOUBLET, 0.02))).channel
    assert found.interval95.dead_time == pytest.approx((33, 34), abs=0.1)
    assert found.process.gain == pytest.approx(0.9, rel=0.005)
    # One doublet cannot rule out a valve that slips, behind which the gain would be higher.
    assert 0.88 < found.interval95.gain[0] < 0.9 < found.interval95.gain[1] < 1


@pytest.mark.parametrize("kind", ["auto", "fopdt", "sopdt"])
def test_an_unsettled_test_does_not_claim_a_gain(kind):
    model = identify(record(STEP, respond("2exp(-20s)/((500s+1)(60s+1))", STEP, 0.01)), kind)
    assert not model.channel.gain_is_known
    assert "not known" in model.warnings[0]


def test_a_long_log_with_a_quick_response_is_resolved():
    moves = 1.0 * (np.arange(20_000) > 15_000)
    process = identify(record(moves, respond("2exp(-2.5s)/(6s+1)", moves, 0.01)), "fopdt").process
    assert (process.gain, *process.time_constants, process.delay) == pytest.approx(
        (2, 6, 2.5), rel=0.02
    )


@pytest.mark.slow
def test_a_cascade_takes_its_inner_measurement_as_a_smooth_input():
    inner = respond("2exp(-3s)/(20s+1)", DOUBLET)
    inner[300] = np.nan
    outer = respond("1.6exp(-15.3s)/((20s+1)(50s+1))", DOUBLET)
    both = Record([Signal("u", DOUBLET)], [Signal("a", inner), Signal("b", outer)], 1.0)
    process = identify_cascade(both)[1].process
    assert (process.gain, *process.time_constants, process.delay) == pytest.approx(
        (0.8, 50, 12.3), rel=2e-3
    )


@pytest.mark.parametrize(
    ("moves", "output", "cause"),
    [
        (STEP[45:53], STEP[45:53], "Too few rows"),
        (STEP[:53], TIME[:53], "Too few rows"),
        (STEP, np.full(600, 3.0), "output y is flat"),
        (DOUBLET, np.random.default_rng(0).standard_normal(600), "no response"),
    ],
)
def test_data_that_cannot_support_a_fit_is_refused(moves, output, cause):
    with pytest.raises(LogError, match=cause):
        identify(record(moves, output))


@pytest.mark.parametrize("seed", range(2))
def test_noise_on_the_inner_measurement_does_not_turn_dead_time_into_lag(seed):
    inner = respond("1.5exp(-2s)/(30s+1)", STEP, 0.02, seed)
    outer = respond("1.2exp(-7s)/(30s+1)", STEP, 0.002, seed + 10)
    both = Record([Signal("u", STEP)], [Signal("a", inner), Signal("b", outer)], 1.0)
    channel = identify_cascade(both)[1].channel
    assert channel.process.delay == pytest.approx(5, abs=0.5)
    assert channel.interval95.dead_time[0] < 5 < channel.interval95.dead_time[1]


def test_a_real_upset_of_the_inner_measurement_is_kept_as_input():
    upset = STEP + 0.5 * (TIME > 300)
    inner = respond("1.5exp(-2s)/(10s+1)", upset, 0.005)
    outer = respond("1.2exp(-14s)/((10s+1)(40s+1))", upset, 0.005, seed=1)
    both = Record([Signal("u", STEP)], [Signal("a", inner), Signal("b", outer)], 1.0)
    process = identify_cascade(both, "fopdt")[1].process
    assert (process.gain, *process.time_constants, process.delay) == pytest.approx(
        (0.8, 40, 12), rel=0.03
    )


def test_swapped_measurements_are_refused():
    inner, outer = respond("2/(10s+1)", STEP, 0.01), respond("2/((10s+1)(50s+1))", STEP, 0.01, 1)
    with pytest.raises(LogError, match=r"Swap.*--parallel"):
        identify_cascade(Record([Signal("u", STEP)], [Signal("b", outer), Signal("a", inner)], 1.0))


@pytest.mark.slow
def test_an_inner_inverse_response_points_to_a_parallel_cascade():
    jacket, reactor = respond("(1-60s)/((40s+1)(20s+1))", STEP, 0.01), respond("2/(40s+1)", STEP)
    both = Record([Signal("u", STEP)], [Signal("a", jacket), Signal("b", reactor)], 1.0)
    with pytest.raises(LogError, match=r"(?s)wrong way.*Most likely.*--parallel.*Swap"):
        identify_cascade(both)


@pytest.mark.parametrize("moves", [STEP, 1.0 * (TIME >= 10)])
def test_drift_does_not_shorten_the_dead_time(moves):
    model = identify(record(moves, respond("2exp(-4s)/(20s+1)", moves, 0.01) + 0.001 * TIME))
    assert (model.process.gain, model.process.delay) == pytest.approx((2, 4), rel=0.05)
    assert "drifts" in model.warnings[0]


def test_a_disturbance_during_a_single_step_is_warned_of():
    upset = respond("0.4/(20s+1)", 1.0 * (TIME > 300))
    model = identify(record(STEP, respond("2exp(-8s)/(30s+1)", STEP, 0.01) + upset), "fopdt")
    assert any("disturbance" in warning for warning in model.warnings)


@pytest.mark.slow
def test_noise_on_a_valve_readback_is_in_the_gains_interval():
    hits = 0
    for seed in range(20):
        readback = STEP + 0.02 * np.random.default_rng(100 + seed).standard_normal(600)
        output = respond("2exp(-8s)/(30s+1)", STEP, 0.02, seed)
        low, high = identify(record(readback, output), "fopdt").channel.interval95.gain
        hits += low < 2 < high < 2.1
    assert hits >= 17


def closed_loop(setpoint, integral_time):
    rng = np.random.default_rng(0)
    disturbance = lfilter([0.05], [1, -0.9], rng.standard_normal(600))
    moves, output, state, integral = np.zeros(600), np.zeros(600), 0.0, 0.0
    for k in TIME:
        output[k] = state + disturbance[k]
        integral += (setpoint[k] - output[k]) / integral_time
        moves[k] = setpoint[k] - output[k] + integral
        state = 0.97 * state + 0.06 * moves[k - 8]
    return record(moves, output)


@pytest.mark.parametrize("integral_time", [np.inf, 30])
def test_a_loop_under_feedback_with_no_setpoint_move_is_refused(integral_time):
    with pytest.raises(LogError, match="inverse of that controller"):
        identify(closed_loop(0 * TIME, integral_time))


def test_a_closed_loop_with_setpoint_moves_is_warned_of():
    model = identify(closed_loop(5 * DOUBLET, 30), "fopdt")
    assert any("closed" in warning for warning in model.warnings)


def test_a_slow_analyser_is_scored_only_where_it_read():
    output = respond("2exp(-37s)/(25s+1)", DOUBLET)
    log = read_log({"time": 1.0 * TIME, "u": DOUBLET, "y": np.where(TIME % 20, np.nan, output)})
    model = identify(log.record(["u"], ["y"]))
    assert str(model.process) == "2*exp(-37s)/(25s+1)"
    assert model.sample_time == 20
