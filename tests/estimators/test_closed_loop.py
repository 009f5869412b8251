import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from identification import LogError, Process, identify, read_log
from identification.models.sampled import SampledProcess

TIME = np.arange(900)
SETPOINT = 1.0 * (TIME > 80) - 2.0 * (TIME > 350) + (TIME > 650)
PLANT = "2exp(-8s)/(40s+1)"
INNER, OUTER = "2exp(-2s)/(8s+1)", "0.8exp(-10s)/(40s+1)"


@pytest.mark.parametrize(
    ("text", "kc", "ti", "expected"),
    [
        (PLANT, 1, 40, (2, 40, 8)),
        (PLANT, 1, np.inf, (2, 40, 8)),
        ("-1.5exp(-40s)/(10s+1)", -0.15, 12, (-1.5, 10, 40)),
        ("0.05exp(-4s)/s", 2, 40, (0.05, 4)),
    ],
)
def test_setpoint_moves_give_the_process(bench, text, kc, ti, expected):
    disturbance = bench.noise(900, 0.015, pole=0.95) + bench.noise(900, 0.02)
    model = identify(bench.loop(text, kc, ti, SETPOINT, disturbance))
    process = model.process
    assert (process.gain, *process.time_constants, process.delay) == pytest.approx(
        expected, rel=0.1
    )
    assert model.grade.level == "fit to tune on"


@pytest.mark.slow
def test_there_is_no_bias_where_a_free_run_fit_has_much(bench):
    """Least squares is given the true lag and dead time here, and still falls short of the gain."""
    ours, naive = [], []
    for _ in range(8):
        record = bench.loop(PLANT, 1, 40, 0.7 * SETPOINT, bench.noise(900, 0.1, pole=0.97))
        ours.append(identify(record).process.gain)
        unit = bench.respond("exp(-8s)/(40s+1)", record.inputs[0].values - 40)
        naive.append(np.polyfit(unit, record.outputs[0].values, 1)[0])
    assert np.mean(naive) < 1.75
    assert np.median(ours) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("kind", ["fir", "arx", "subspace"])
def test_kinds_of_high_order_work_in_closed_loop(bench, kind):
    record = bench.loop(PLANT, 1, 40, SETPOINT, bench.noise(900, 0.02, pole=0.95))
    assert identify(record, kind).process.gain == pytest.approx(2, rel=0.08)


def test_a_ramp_will_do_but_one_move_is_doubtful(bench):
    ramp = 3 * np.clip((TIME - 100) / 200, 0, 1)
    model = identify(bench.loop(PLANT, 1, 40, ramp, bench.noise(900, 0.02, pole=0.9)))
    assert model.process.gain == pytest.approx(2, rel=0.1)
    assert "moved only once" in model.grade.reasons[0]


def test_a_setpoint_that_never_moves_is_refused(bench):
    with pytest.raises(LogError, match="setpoint r does not move"):
        identify(bench.loop(PLANT, 1, np.inf, 0 * SETPOINT, bench.noise(900, 0.05, pole=0.9)))


@pytest.mark.parametrize("disguise", ["filtered", "late", "rounded"])
def test_a_controllers_inverse_is_never_offered_for_tuning(bench, disguise):
    record = bench.loop("2exp(-5s)/(20s+1)", 0.8, np.inf, 0 * SETPOINT, bench.noise(900, 0.2, 0.95))
    moves, output = record.inputs[0].values, record.outputs[0].values - 60
    moves = np.round(2 * moves) / 2 if disguise == "rounded" else moves
    output = lfilter([0.25], [1, -0.75], output) if disguise == "filtered" else output
    output = np.roll(output, 2) if disguise == "late" else output
    try:
        verdict = identify(bench.record([moves], [output]), "fopdt").grade.level
    except LogError as refusal:
        verdict = re.sub(".*(inverse of that controller|no response).*", "refused", refusal.cause)
    assert verdict in ("refused", "unusable")


def test_without_its_setpoint_the_loop_is_noticed(bench):
    record = bench.loop(PLANT, 1, 40, SETPOINT, bench.noise(900, 0.02, pole=0.95))
    grade = identify(replace(record, setpoints=())).grade
    assert grade.level == "doubtful"
    assert "--setpoint" in grade.next_tests[0]


@pytest.mark.parametrize("signal", ["white", "multisine"])
def test_a_designed_input_with_a_prompt_response_is_not_taken_for_feedback(bench, signal):
    waves = np.sin(np.outer(TIME[:600], np.linspace(0.02, 0.6, 40)) + bench.rng.uniform(0, 6, 40))
    moves = bench.rng.uniform(-1, 1, 600) if signal == "white" else waves.sum(axis=1)
    output = lfilter([0.3], [1, -0.8], moves) + bench.noise(600, 0.02)
    model = identify(bench.record([moves], [output]), "fopdt")
    assert model.process.gain == pytest.approx(0.3 / (1 - 0.8), rel=0.02)
    checks = model.grade.checks
    assert {check.level for check in checks if check.name == "feedback"} == {"fit to tune on"}


def refinery_loop(folder, name, tag):
    log = read_log(folder / f"refinery-{name}-loop.txt")
    return log.record([f"{tag}.MV"], [f"{tag}.PV"], setpoints=[f"{tag}.SV"])


def test_the_refinery_flow_loop_has_the_gain_of_its_setpoint_steps(measured_logs):
    record = refinery_loop(measured_logs, "flow", "2111FIC10201")
    # The valve drifts at a steady flow, so each step is read close to where it was made.
    valve, flow = (
        sum(s.values[k + 25 : k + 75].mean() - s.values[k - 50 : k].mean() for k in (184, 449))
        for s in record.inputs + record.outputs
    )
    model = identify(record)
    low, high = model.channel.interval95.gain
    assert low < flow / valve < high
    assert model.process.gain == pytest.approx(flow / valve, rel=0.05)
    assert model.grade.level != "unusable"


def test_the_refinery_level_integrates_at_about_the_rates_after_its_steps(measured_logs):
    record = refinery_loop(measured_logs, "level", "2411LIC30501")
    valve, level = record.inputs[0].values, record.outputs[0].values
    slopes = [
        (level[k + 25] - level[k]) / (10 * np.sum(valve[k : k + 25] - valve[k - 30 : k - 8].mean()))
        for k in (98, 378)
    ]
    channel = identify(record).channel
    assert channel.process.integrators == 1
    low, high = channel.interval95.gain
    assert 0 < low < min(slopes) < max(slopes) < high
    assert min(slopes) < channel.process.gain < 1.6 * min(slopes)


def cascade_log(bench):
    """Two PI loops in cascade, with a load in each process and noise on each measurement."""
    inner, outer = (SampledProcess(Process.parse(text), 1.0) for text in (INNER, OUTER))
    loads = bench.noise(900, 0.01, pole=0.95), bench.noise(900, 0.005, pole=0.95)
    noises = bench.noise(900, 0.02), bench.noise(900, 0.02)
    rows, valve, inner_sum, outer_sum = [], 0.0, 0.0, 0.0
    for k in TIME:
        middle = inner.hold(valve) + loads[0][k]
        seen = middle + noises[0][k], outer.follow(middle) + loads[1][k] + noises[1][k]
        outer_sum += (SETPOINT[k] - seen[1]) / 40
        error = 1.5 * (SETPOINT[k] - seen[1] + outer_sum) - seen[0]
        inner_sum += error / 8
        valve = 0.7 * (error + inner_sum)
        rows.append((k, 40 + valve, 60 + seen[0], 20 + seen[1], 20 + SETPOINT[k]))
    np.savetxt("loops.csv", rows, delimiter=",", header="Time,Valve,A,B,SP", comments="")
    return "cascade", "loops.csv", "-u", "Valve", "--setpoint", "SP", "--model", "fopdt"


def test_a_cascade_is_fitted_with_both_loops_closed(bench, run):
    found = run(*cascade_log(bench), "--inner", "A", "--outer", "B", "--json").json
    for loop, truth in (("inner", (2, 8, 2)), ("outer", (0.8, 40, 10))):
        model = found[loop]["model"]
        fitted = model["gain"], *model["time_constants"], model["dead_time"]
        assert fitted == pytest.approx(truth, rel=0.08)


def test_swapped_measurements_are_refused_in_closed_loop_too(bench, run):
    assert "A answers Valve sooner" in run(*cascade_log(bench), "--inner", "B", "--outer", "A").err
