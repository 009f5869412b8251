from dataclasses import replace

import numpy as np
import pytest

from ctrldesign import tune
from identification import LogError, Refusal, Signal, identify
from identification.estimators.experiment import Experiment
from identification.validation.assumptions import answer_checks

TIME = np.arange(900)
LAG = "2exp(-5s)/(20s+1)"
BUMPS = np.repeat([0.0, 3, 0, -3, 0, 3], 150)


def response(bench, noise=0.05):
    return bench.respond(LAG, BUMPS) + bench.noise(900, noise)


@pytest.mark.parametrize(
    ("upset", "words"),
    [
        (4 * (1 - np.exp(-np.maximum(TIME - 380, 0) / 20)), "fitted as a load step"),
        (1.5 * np.sin(2 * np.pi * TIME / 67), "with a period of 67"),
        (TIME / 150, "straight trend"),
        (40.0 * np.isin(TIME, [77, 333, 604]), "wild ones"),
    ],
    ids=["load", "wave", "trend", "spikes"],
)
def test_an_upset_is_named_and_does_not_steer_the_fit(bench, upset, words):
    model = identify(bench.record([BUMPS], [response(bench) + upset]))
    lag, *others = model.process.time_constants
    found = model.process.gain, lag, model.process.delay + sum(others)
    assert found == pytest.approx((2, 20, 5), rel=0.04)
    assert any(words in warning for warning in model.warnings)


def test_a_compressed_trend_gives_the_plant(bench):
    output = response(bench, 0.02)
    stored = output.copy()
    for k in TIME[1:]:
        stored[k] = output[k] if abs(output[k] - stored[k - 1]) > 0.2 else stored[k - 1]
    process = identify(bench.record([BUMPS], [stored])).process
    assert (process.gain, process.time_scale) == pytest.approx((2, 25), rel=0.08)


def test_a_coarse_reading_cannot_rule_out_a_short_dead_time(bench):
    output = np.round(bench.respond("0.02/s", BUMPS) + bench.noise(900, 0.01))
    # At 0.06 per sample, the reading changes once in 17 samples.
    assert identify(bench.record([BUMPS], [output])).channel.interval95.dead_time[1] > 12


@pytest.mark.parametrize("lag", [300, 3000, 30_000, 3e6])
def test_settings_pass_smoothly_from_a_long_lag_to_an_integrator(bench, lag):
    output = bench.respond(f"{0.01 * lag}exp(-10s)/({lag}s+1)", BUMPS) + bench.noise(900, 0.02)
    ideal = tune("0.01exp(-10s)/s", "pi").controller
    found = tune(identify(bench.record([BUMPS], [output])), "pi").controller
    assert found.kc == pytest.approx(ideal.kc, rel=0.15)


def test_a_sign_that_the_log_denies_is_refused(bench):
    record = bench.record([BUMPS], [response(bench)])
    assert identify(record, sign="+").process.gain == pytest.approx(2, rel=0.02)
    with pytest.raises(LogError, match="y1 rises when u1 rises"):
        identify(record, sign="-")


def test_the_type_of_loop_settles_what_the_log_cannot(bench):
    output = bench.respond("30exp(-5s)/(6000s+1)", BUMPS) + bench.noise(900, 0.05)
    record = bench.record([BUMPS], [output])
    assert identify(record, loop="level").process.integrators == 1
    assert identify(record, loop="composition").process.integrators == 0
    tagged = replace(record, outputs=(Signal("20LIC101.PV", output),))
    assert identify(tagged).process == identify(tagged, loop="level").process
    with pytest.raises(Refusal, match="no type of loop"):
        identify(record, loop="valve")


def test_a_run_that_answers_the_other_way_is_unusable(bench):
    record = bench.record([BUMPS], [response(bench)])
    channels, test = identify(record).channels, Experiment.of(record)
    assert answer_checks(test, channels, bench.respond(LAG, BUMPS)) == []
    (check,) = answer_checks(test, channels, -bench.respond(LAG, BUMPS))
    assert check.level == "unusable"


def test_a_bump_in_manual_counts_although_the_setpoint_never_moved(bench):
    closed = bench.loop(LAG, 0.5, 20, np.zeros(300), bench.noise(300, 0.05))
    bump = np.repeat([0.0, 3, 0], [40, 130, 230])
    moves = np.append(closed.inputs[0].values, 40 + bump)
    output = np.append(closed.outputs[0].values, 60 + bench.respond(LAG, bump))
    output[300:] += bench.noise(400, 0.05)
    known = {"setpoints": [Signal("r", np.full(700, 60.0))], "automatic": np.arange(700) < 300}
    model = identify(bench.record([moves], [output], **known))
    assert model.process.gain == pytest.approx(2, rel=0.03)
