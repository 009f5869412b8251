"""Every estimator, and the choice that `auto` makes among them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ctrldesign import PID, check
from identification import LogError, Model, Process, Refusal, identify, predict, read_log
from identification.estimators.tables.sippy_adapter import Settings, impulse_response

HIGH_ORDER = ["fir", "arx", "armax", "oe", "bj", "subspace"]


@pytest.mark.parametrize("kind", HIGH_ORDER)
def test_each_kind_gives_a_model_in_time_units_that_survives_its_file(
    bench, kind, tmp_path, capsys
):
    moves = bench.gbn(400, 0.08)
    output = bench.respond("-2exp(-4s)/(8s+1)", moves) + bench.noise(400, 0.05)
    record = bench.record([moves + 30], [output + 50], 5.0, time_unit="s")
    model = identify(record, kind)
    assert capsys.readouterr().out == ""
    assert (model.kind, model.fit_on, model.grade.level) == (kind, "held-out", "fit to tune on")
    process, table = model.process, model.channel.step_response
    assert (process.gain, model.channel.lag, process.delay) == pytest.approx((-2, 40, 20), rel=0.07)
    assert table.values == pytest.approx(
        -2 * (1 - np.exp(-(table.time - 20).clip(0) / 40)), abs=0.1
    )
    low, high = model.channel.interval95.gain
    assert abs(process.gain + 2) < 1.5 * (high - low) < 0.2

    model.save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert (loaded.channels, loaded.grade) == (model.channels, model.grade)
    assert predict(loaded, record).outputs["y1"][50:] == pytest.approx(output[50:] + 50, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "arx"])
def test_the_gain_that_a_low_order_arx_gets_wrong(bench, kind):
    moves = bench.gbn(2000, 0.1)
    output = bench.respond("2/(49.5s+1)", moves) + bench.noise(2000, 0.1)
    gains = [
        identify(bench.record([moves + u], [output + y]), kind).process.gain
        for u, y in [(0, 0), (30, 50)]
    ]
    assert gains[0] == pytest.approx(2, rel=0.05)
    assert gains[1] == pytest.approx(gains[0], rel=1e-3)


@pytest.mark.parametrize("kind", ["fir", "arx", "subspace"])
def test_a_step_test_keeps_its_gain_where_removing_means_would_ruin_it(bench, kind):
    moves = 1.0 * (np.arange(800) > 50)
    output = bench.respond("0.69exp(-19s)/(146s+1)", moves) + bench.noise(800, 0.005)
    model = identify(bench.record([moves + 3], [output + 20]), kind)
    assert model.process.gain == pytest.approx(0.69, rel=0.03)
    assert model.fit_on == "estimation"


@pytest.mark.parametrize("kind", ["fir", "arx"])
def test_an_integrating_output_gets_its_slope(bench, kind):
    moves = bench.gbn(900, 0.03)
    level = bench.respond("0.02exp(-5s)/(s(8s+1))", moves) + 0.003 * np.arange(900)
    model = identify(bench.record([moves + 50], [level + bench.noise(900, 0.03)], 2.0), kind)
    assert model.process.integrators == 1
    assert model.channel.step_response.slope == pytest.approx(0.01, rel=0.05)


def test_fir_has_a_band_around_the_truth_and_says_when_its_horizon_is_short(bench):
    moves = bench.gbn(900, 0.05)
    record = bench.record([moves], [bench.respond("2/(20s+1)", moves) + bench.noise(900, 0.1)])
    table = identify(record, "fir").channel.step_response
    truth = 2 * (1 - np.exp(-table.time / 20))
    assert np.mean((table.low <= truth) & (truth <= table.high)) > 0.8
    assert table.high[-1] - table.low[-1] < 0.25
    short = identify(record, "fir", horizon=35)
    assert not short.channel.step_response.settled
    assert not short.channel.gain_is_known
    with pytest.raises(Refusal, match="this log allows 2 to"):
        identify(record, "fir", horizon=5000)


@pytest.mark.slow
def test_auto_takes_a_table_for_a_resonance_and_the_proof_counts_it(bench):
    truth = Process.parse("exp(-3s)(1/(15s+1)+0.6/(4s^2+0.3s+1))")
    moves = bench.gbn(700, 0.1)
    stages = []
    record = bench.record([moves], [truth.simulate(moves, 1.0) + bench.noise(700, 0.03)])
    model = identify(record, progress=stages.append)
    assert model.kind in HIGH_ORDER
    assert model.fit["y1"] > 93
    assert "y1: models of high order" in stages
    for kc in (0.3, 0.6, 1.2):
        controller = PID(kc, 15)
        assert not check(truth, controller).stable
        assert not check(model, controller, uncertainty=0, accept_unusable=True).passes


def test_auto_sees_through_drift_that_ruins_the_free_run(bench):
    moves = bench.gbn(1200, 0.05)
    output = bench.respond("2exp(-6s)/(15s+1)", moves) + bench.noise(1200, 0.08, pole=1)
    model = identify(bench.record([moves], [output + bench.noise(1200, 0.03)]))
    assert model.kind == "fopdt"
    assert (model.process.gain, model.process.delay) == pytest.approx((2, 6), rel=0.12)
    assert model.grade.level == "doubtful"
    assert "drift" in model.grade.reasons[0]


@pytest.mark.slow
def test_moves_from_before_the_log_do_not_buy_a_second_lag(bench):
    for _ in range(3):
        moves = bench.gbn(800, 0.1)
        output = bench.respond("2exp(-16s)/(15s+1)", moves) + bench.noise(800, 0.05)
        moves[400:430] = np.nan
        assert identify(bench.record([moves[60:]], [output[60:]])).kind == "fopdt"


def test_the_held_out_fit_is_of_a_model_that_has_not_seen_those_rows(bench):
    moves = bench.gbn(900, 0.05)
    output = bench.respond("1/(5s+1)", moves * np.where(np.arange(900) < 600, 1, 2))
    model = identify(bench.record([moves], [output + bench.noise(900, 0.01)]), "fopdt")
    assert model.fit["y1"] == pytest.approx(50, abs=3)  # a gain of 1 where it has become 2
    assert model.process.gain == pytest.approx(4 / 3, rel=0.05)  # refitted on everything


def test_sippy_is_not_used_on_a_slow_analyser(bench):
    moves = bench.gbn(1500, 0.01)
    output = np.where(np.arange(1500) % 15, np.nan, bench.respond("2/(60s+1)", moves))
    with pytest.raises(LogError, match="too few of the samples"):
        identify(bench.record([moves], [output]), "arx")


@pytest.mark.parametrize("kind", HIGH_ORDER[1:])
def test_the_adapter_places_a_direct_term_and_a_delay_at_their_lags(bench, kind):
    inputs, pulse = bench.rng.standard_normal((200, 2)), np.eye(1, 12)[0]
    channels = [([0.5], [1, -0.6]), ([0, 0, 0, -2.0], [1, -0.6])]
    output = sum(lfilter(*pair, u) for pair, u in zip(channels, inputs.T, strict=True))
    settings = Settings(kind, np.int64(1), (0, 3))
    found = impulse_response(settings, inputs, output + bench.noise(200, 1e-3))
    expected = np.column_stack([lfilter(*pair, pulse) for pair in channels])
    assert found[:12] == pytest.approx(expected, abs=5e-3)


def test_the_adapter_gives_nothing_in_place_of_an_unstable_model_or_an_exit(bench):
    inputs = bench.rng.standard_normal((150, 1))
    growing = lfilter([0, 1], [1, -1.03], inputs[:, 0])
    assert impulse_response(Settings("arx", 1, (1,)), inputs, growing) is None
    assert impulse_response(Settings("arx", -1, (1,)), inputs, inputs[:, 0]) is None


@pytest.mark.parametrize(("lag", "said"), [(10, "the first"), (1000, "the whole run")])
def test_a_run_from_an_unknown_past_says_how_much_of_it_is_in_doubt(lag, said):
    log = read_log({"Time": np.arange(100.0), "u": np.sin(np.arange(100) / 3)})
    warnings = predict(Model.of(f"1/({lag}s+1)"), log.record("u", [])).warnings
    assert any(f"so {said} " in warning for warning in warnings)
