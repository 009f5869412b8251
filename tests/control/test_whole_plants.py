"""Designs on a fit's whole plants and on its valve, against brute force. All is simulated."""

import itertools
import math
from dataclasses import replace

import control
import numpy as np
import pytest

from ctrldesign import (
    PID,
    Cascade,
    check,
    check_cascade,
    design_dmc,
    monte_carlo,
    pair,
    tune,
    tune_cascade,
    validate,
)
from ctrldesign import Valve as Instrument
from ctrldesign.reports.findings import loop_banner
from ctrldesign.validation.design import Design
from ctrldesign.validation.own_plant import own_plant
from identification import Model, Process, Refusal
from identification.models.channel import Channel, Intervals
from identification.models.grade import DOUBTFUL, FIT_TO_TUNE, UNUSABLE, Check, Grade
from identification.models.today import Today
from identification.models.valve import Valve

W = np.geomspace(1e-5, 30, 6000)
# Slopes of 0.05 (a flat end), 0.5, 1 and 2.
CURVED = Valve(0.0, 0.0, [(0, 34), (20, 35), (40, 45), (60, 65), (80, 105)], (0.1, 4.0))


def fitted(best, *others, gain=None, level=FIT_TO_TUNE, names=("OP", "PV"), **more):
    labels = {"input": names[0], "output": names[1], "input_unit": "%", "time_unit": "s"}
    process, *plants = (Process.parse(text, **labels) for text in (best, *others))
    gains, delays = zip(*((p.gain, p.delay) for p in (process, *plants)), strict=True)
    lags = tuple((0.8 * lag, 1.2 * lag) for lag in process.time_constants)
    hull = Intervals(gain or (min(gains), max(gains)), (min(delays), max(delays)), lags)
    return Model(
        (Channel(process, hull, "fopdt", plants=tuple(plants), **more),),
        "fopdt",
        grade=Grade((Check("fit", None, None, 90.0, level, "The fit is 90 %.", "Test again."),)),
        operating_point=dict(zip(names, (55.0, 30.0), strict=True)),
        sample_time=1.0,
    )


MIXED = ["2exp(-5s)/(30s+1)", "2.3exp(-8s)/(33s+1)", "1.8exp(-3s)/((25s+1)(4s+1))"]
MIXED += ["2.1(-2s+1)exp(-3s)/((28s+1)(2s+1)(s+1))"]
VESSEL = ["10exp(-10s)/(1000s+1)", "0.01exp(-11s)/s", "4exp(-9s)/(380s+1)"]
MODELS = {
    "mixed": fitted(*MIXED),
    "curved": fitted(*MIXED, valve=CURVED),
    "vessel": fitted(*VESSEL, gain=(4, math.inf)),
    "level": fitted(VESSEL[1], VESSEL[0], VESSEL[2], gain=(0.0095, 0.0105), valve=CURVED),
}


def response(process, gain=1.0, lag=1.0, delay=1.0):
    s = 1j * W
    below = np.polyval(process.denominator, lag * s) / lag**process.integrators
    return gain * np.polyval(process.numerator, s) / below * np.exp(-delay * process.delay * s)


def law(pid):
    return pid.kc * (1 + 1 / (pid.ti * 1j * W) + pid.td * 1j * W / (pid.tf * 1j * W + 1))


def ms(process, controller, gain=1.0):
    return np.abs(1 / (1 + response(process, gain) * controller)).max()


def plants_of(model):
    return [model.process, *model.channel.plants]


def is_stable(process, pid, gain=1.0):
    controller = control.tf([pid.kc * pid.ti, pid.kc], [pid.ti, 0])
    return control.feedback(gain * process.to_control(8) * controller).poles().real.max() < 0


@pytest.mark.parametrize("kind", ["pi", "pid"])
@pytest.mark.parametrize("name", MODELS)
def test_the_default_tuning_holds_ms_on_the_model_and_on_every_plant(name, kind):
    model = MODELS[name]
    design, steepest = tune(model, kind), 2.0 if model.channel.valve else 1.0
    gains = np.geomspace(1 / steepest, steepest, 9)
    on_model = ms(model.process, law(design.controller), steepest)
    worst = max(ms(p, law(design.controller), g) for p in plants_of(model) for g in gains)
    assert design.passes
    assert design.verdict.margins.ms == pytest.approx(on_model, rel=1e-3)
    assert design.verdict.worst_ms == pytest.approx(worst, rel=5e-3)
    assert on_model <= 1.601
    assert worst <= 1.91
    assert on_model > 1.59 or worst > 1.88 or design.verdict.small_gain.peak > 0.97


def test_no_pi_within_the_limits_has_much_more_integral_gain():
    model = MODELS["mixed"]
    most = 0.0
    for kc, ti in itertools.product(np.linspace(0.6, 1.8, 31), np.linspace(10, 30, 31)):
        peaks = [ms(plant, law(PID(kc, ti))) for plant in plants_of(model)]
        most = max(most, kc / ti * (peaks[0] <= 1.6 and max(peaks) <= 1.9))
    # No load IAE is below 1/ki, and a loop that hardly overshoots attains it.
    assert 0.99 / most < tune(model, "pi").optimum.iae < 1.1 / most


def test_the_small_gain_peak_is_the_highest_about_any_plant():
    model, pid = MODELS["mixed"], PID(1.2, 20)
    peaks = []
    for plant in plants_of(model):
        drifted = [response(plant, *each) for each in itertools.product([0.9, 1, 1.1], repeat=3)]
        error = np.abs(np.array(drifted) / response(plant) - 1).max(axis=0)
        peaks.append((error * np.abs(1 - 1 / (1 + response(plant) * law(pid)))).max())
    assert check(model, pid).small_gain.peak == pytest.approx(max(peaks), rel=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_the_verdict_agrees_with_the_poles_of_every_plant(name):
    model, random, found = MODELS[name], np.random.default_rng(1), set()
    tuned, gains = tune(model, "pi").controller, (0.5, 1, 2) if model.channel.valve else (1,)
    for factors in np.exp(random.uniform([-1, -2], [1.6, 0.5], (12, 2))):
        pid = PID(tuned.kc * factors[0], tuned.ti * factors[1])
        verdict = check(model, pid)
        stable = all(is_stable(p, pid, g) for p in plants_of(model) for g in gains)
        assert stable == (verdict.stable and verdict.worst_ms < math.inf)
        assert stable or not verdict.passes
        found.add(stable)
    assert found == {True, False}


def test_one_unstable_plant_fails_the_loop_and_is_named():
    model, pid = fitted(MIXED[0], "2exp(-25s)/(30s+1)"), PID(1.5, 20)
    assert [is_stable(plant, pid) for plant in plants_of(model)] == [True, False]
    verdict = check(model, pid)
    assert verdict.stable
    assert not verdict.passes
    assert str(model.channel.plants[0]) in verdict.reason
    assert tune(model, "pi").passes


def test_a_lead_and_a_lag_that_nearly_cancel_cost_nothing():
    pairs = [f"2({t}s+1)exp(-5s)/((30s+1)({1.01 * t}s+1))" for t in (2, 20, 200)]
    plain, doubted = tune(MIXED[0], "pi"), tune(fitted(MIXED[0], *pairs), "pi")
    assert doubted.optimum.iae == pytest.approx(plain.optimum.iae, rel=1e-3)


def test_a_vessel_is_tuned_on_its_slope_even_from_intervals_alone():
    on_slope = tune("0.01exp(-10s)/s", "pi").controller
    channel = Channel(
        MODELS["vessel"].process,
        Intervals((4, math.inf), (9, 11), ((400, math.inf),), (400, math.inf)),
    )
    old = Grade((Check("precision", None, None, None, UNUSABLE, "The gain is not known."),))
    for model in (MODELS["vessel"], replace(MODELS["vessel"], channels=(channel,), grade=old)):
        design = tune(model, "pi")
        assert design.passes
        assert design.controller.kc == pytest.approx(on_slope.kc, rel=0.1)
        assert design.controller.ti == pytest.approx(on_slope.ti, rel=0.15)


def test_only_what_needs_the_steady_gain_refuses_for_lack_of_it():
    vessel = MODELS["vessel"]
    for design in (
        lambda: pair(vessel),
        lambda: design_dmc(vessel),
        lambda: tune(vessel, disturbances=["exp(-20s)/(500s+1)"]),
    ):
        with pytest.raises(Refusal, match="steady gain from OP to PV is not known"):
            design()


def test_an_open_sign_gets_no_settings_even_at_ones_own_risk():
    model = fitted(MIXED[0], "-1exp(-5s)/(30s+1)", level=UNUSABLE)
    with pytest.raises(Refusal, match=r"sign of the gain") as refusal:
        tune(model, accept_unusable=True)
    assert "--sign" in refusal.value.remedy


@pytest.mark.parametrize(("positions", "steepest"), [(None, 2), ((25, 55), 1), ((22, 38), 0.5)])
def test_the_gain_is_set_by_the_steepest_part_of_the_range(positions, steepest):
    straight, curved = fitted(*MIXED), MODELS["curved"]
    design = tune(curved, "pi", valve_range=positions)
    assert design.controller.kc == pytest.approx(
        tune(straight, "pi").controller.kc / steepest, rel=0.01
    )
    assert any("flat below 20 %" in w for w in design.warnings) == (positions is None)
    assert check(curved, design.controller, valve_range=positions).margins == design.verdict.margins


@pytest.mark.parametrize(
    ("positions", "cause"),
    [((85, 95), "not tested"), ((60, 40), "60 to 40"), ((math.nan, 4), "nan")],
)
def test_a_range_that_cannot_be_used_is_refused(positions, cause):
    with pytest.raises(Refusal, match=cause):
        tune(MODELS["curved"], valve_range=positions)


@pytest.mark.parametrize("kind", ["imc", "smith", "ppi"])
def test_a_compensator_is_slowed_for_the_worst_plant(kind):
    model = fitted(MIXED[0], "2.4exp(-9s)/(28s+1)", valve=CURVED)
    design = tune(model, kind)
    equation = design.controller.law()
    feedback = equation.measured[0](W) / equation.denominator(W)
    assert design.passes
    assert 1.8 < ms(model.channel.plants[0], feedback, 2.0) < 1.91


@pytest.mark.parametrize(("name", "boost"), [("curved", 2.6), ("level", 3.1)])
def test_the_monte_carlo_draws_every_form_and_judges_each_rightly(name, boost):
    tuned = tune(MODELS[name], "pi").controller
    pid = PID(boost * tuned.kc, tuned.ti)
    result = monte_carlo(check(MODELS[name], pid), count=80)
    drawn = [result.plant(row)[0] for row in range(80)]
    forms = [
        {(len(p.denominator), p.integrators) for p in each}
        for each in (drawn, plants_of(MODELS[name]))
    ]
    assert forms[0] == forms[1]
    assert result.stable.tolist() == [is_stable(plant, pid) for plant in drawn]
    assert result.unstable_corners
    assert not is_stable(result.worst.processes[0], pid)
    for plant, peak in zip(drawn, result.margins["ms"].values, strict=True):
        assert not peak < 10 or peak == pytest.approx(ms(plant, law(pid)), rel=5e-3)


OUTER = fitted("exp(-20s)/(200s+1)", "0.005exp(-26s)/s", gain=(1, math.inf), names=("PV", "T"))


def test_a_cascade_holds_on_every_pair_of_plants():
    inner = MODELS["curved"]
    design = tune_cascade(inner, OUTER, inner_controller="pi", outer_controller="pi")
    first, second = (law(each.controller) for each in (design.pid.inner, design.pid.outer))
    peaks = []
    for a, b, gain in itertools.product(plants_of(inner), plants_of(OUTER), (0.5, 1, 2)):
        loop = response(a, gain) * first
        peaks.append(ms(b, second * loop / (1 + loop)))
    assert design.passes
    assert design.pid.outer.worst_ms == pytest.approx(max(peaks), rel=5e-3)
    assert max(peaks) < 1.91
    assert monte_carlo(design.pid, count=30).margins["ms"].most > max(peaks)
    quick = Cascade(design.pid.inner.controller, replace(design.pid.outer.controller, kc=7.0))
    assert not check_cascade(inner, OUTER, quick).passes
    assert check_cascade(inner, OUTER, quick, valve_range=(70, 80)).outer.stable


def test_a_matrix_proof_takes_a_channels_error_from_its_plants():
    model = MODELS["curved"]
    errors = [response(p, g) - response(model.process) for p in plants_of(model) for g in (0.5, 2)]
    shown = (W > 1e-3) & (W < 1)
    found = design_dmc(model).verdict.subject.errors(W[shown])[:, 0, 0]
    assert found == pytest.approx(np.abs(errors).max(0)[shown], rel=0.02)
    assert pair(MODELS["mixed"]).passes
    assert design_dmc(MODELS["mixed"]).passes
    assert not design_dmc(fitted(MIXED[0], "4.5exp(-5s)/(30s+1)")).passes


def test_a_doubtful_model_is_in_the_headline():
    assert loop_banner(tune(MODELS["mixed"], "pi")).headline == "Passes: stable and robust"
    assert "doubtful" in loop_banner(tune(fitted(*MIXED, level=DOUBTFUL), "pi")).headline


def test_todays_controller_comes_from_the_log_unless_it_is_given():
    model = fitted(*MIXED, today=Today(0.4, 25.0, 0.0, 97.0, tf=6.0))
    design, given = tune(model, "pi"), tune(model, "pi", current=PID(1.0, 40))
    assert design.today.verdict.margins.ms == pytest.approx(
        ms(model.process, law(PID(0.4, 25))), 1e-3
    )
    assert "recovered from the log" in " ".join(loop_banner(design).details)
    assert any("lag of 6 s" in warning for warning in design.warnings)
    assert (given.today.controller.kc, given.today_from_log) == (1.0, False)


def test_the_model_as_a_plant_has_its_valve():
    model = fitted(*MIXED, valve=replace(CURVED, dead_band=4.0, slip=1.0))
    design = tune(model, "pi")
    assert any("dead band of 4 %" in warning for warning in design.warnings)
    plant, valves = own_plant(Design.of(design), {"OP": Instrument(rate=5.0)})
    assert valves == {"OP": Instrument(rate=5.0, stiction=4.0, slip=1.0)}
    # From 55 to 70 the valve does what a straight one would in 5 + 2 * 10.
    assert plant.steady_state({"OP": 70}).values["PV"] == pytest.approx(30 + 2 * 25)
    assert plant.steady_state({"OP": 30}).values["PV"] == pytest.approx(30 - 2 * 20)


@pytest.mark.parametrize("text", [MIXED[3], VESSEL[1], "2exp(-5s)"])
def test_a_straight_free_model_keeps_its_promise_on_itself(text):
    result = validate(tune(fitted(text), "pi"), points=[])
    assert result.passes
    for trial in result.trials:
        assert trial.plant["PV"].iae == pytest.approx(trial.promised["PV"].iae, rel=0.05)


def test_a_level_hunts_on_a_valve_that_sticks():
    free, sticky = (fitted(VESSEL[1], valve=Valve(s, s, None, (0.01, 0.01))) for s in (0.0, 8.0))
    small = {"points": [], "steps": {"PV": 0.5}, "upsets": {}}
    assert validate(tune(free, "pi"), **small).passes
    assert not validate(tune(sticky, "pi"), **small).passes
