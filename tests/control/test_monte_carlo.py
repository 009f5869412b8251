import base64
import json
import math
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from ctrldesign.analysis.loop import Loop
from ctrldesign.analysis.margins import margins_of
from ctrldesign.analysis.uncertainty import ModelSet
from ctrldesign.analysis.verdict import check, check_cascade
from ctrldesign.controllers.cascade import Cascade
from ctrldesign.controllers.imc import IMC, DeadTimeCompensator
from ctrldesign.controllers.pid import PID
from ctrldesign.reports.model_error import model_error_section
from ctrldesign.reports.page import Picture
from ctrldesign.simulation.monte_carlo import BLURRED, monte_carlo, monte_carlo_on
from ctrldesign.simulation.monte_carlo_plants import Plants, draw
from ctrldesign.simulation.plant import LinearPlant
from ctrldesign.simulation.runner import simulate
from ctrldesign.simulation.scenario import Scenario, Step
from ctrldesign.tuning.single_loop import tune
from identification.errors import Refusal
from identification.models.process import Process

parse, around = Process.parse, ModelSet.around
FAST, SLOW = "exp(-0.5s)/(3s+1)", "exp(-3s)/(12s+1)"
PIDS = Cascade(PID(3, 3), PID(1.5, 12, 1, 0.3, setpoint_weight=0.6, derivative_weight=0))
IMCS = Cascade(
    IMC(parse(FAST), parse("(3s+1)/(0.5s+1)")),
    DeadTimeCompensator(parse(SLOW), parse("(12s+1)/(2s+1)")),
)
FITTED = ModelSet(
    parse("2(0.3s+1)exp(-s)/(4s^2+2s+1)"),
    (0.7, 1.5),
    (0.7, 1.3),
    (0.2, 2.0),
    damping=(0.2, 1.4),
    lead=(-1, 1),
)
CASES = {
    "pid cascade": ([around(FAST, 60), around(SLOW, 60)], PIDS, False),
    "imc cascade": ([around(FAST, 60), around(SLOW, 60)], IMCS, False),
    "parallel": ([around(FAST, 70), around(SLOW, 70)], PIDS, True),
    "one loop through two": ([around(FAST, 60), around(SLOW, 60)], PID(2, 12), False),
    "level": ([around("-0.1exp(-2s)/s", 70)], PID(-4, 12), False),
    "unstable": ([around("exp(-0.2s)/(s-1)", 60)], PID(2.5, 2), False),
    "damping and lead": ([FITTED], PID(0.25, 2), False),
    "resonance": ([around("exp(-5s)/(s^2+0.02s+1)", 40)], PID(0.04), False),
    "no roll-off": ([around("exp(-s)/(s+1)", 50)], PID(0.7, 1.5, 1), False),
    "no dead time": ([replace(around("2/(5s+1)"), dead_time=(0, 2))], PID(3, 3), False),
}


@pytest.mark.parametrize("name", CASES)
def test_each_plant_has_the_stability_and_margins_of_the_one_plant_analysis(name):
    sets, controller, parallel = CASES[name]
    result = monte_carlo_on(sets, controller, parallel, count=60)
    loops = [Loop.around(result.plant(index), controller, parallel) for index in range(60)]
    assert result.stable.tolist() == [loop.stability.stable for loop in loops]
    assert 0 < result.unstable_share == np.mean(~result.stable) < 1
    nearest_the_edge = int(np.nanargmax(result.margins["ms"].values))
    for index in [*np.flatnonzero(result.stable)[:5], nearest_the_edge]:
        exact = margins_of(loops[index])
        for key, spread in result.margins.items():
            assert spread.values[index] == pytest.approx(getattr(exact, key), rel=2e-3), key
    assert not Loop.around(result.worst.processes, controller, parallel).stability.stable
    assert result.warnings
    assert json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("name", list(CASES)[:7])
def test_the_responses_are_those_of_the_runner(name):
    sets, controller, parallel = CASES[name]
    sets = [around(each.nominal, 5) for each in sets]
    result = monte_carlo_on(sets, controller, parallel, count=5, samples=2000)
    first, *second = result.worst.processes
    plant = (
        LinearPlant.cascade(first, *second, parallel=parallel)
        if second
        else LinearPlant.single(first)
    )
    assert result.worst.ms == pytest.approx(
        margins_of(Loop.around([first, *second], controller, parallel)).ms, rel=1e-4
    )
    upsets = [{"setpoints": [Step()]}, *({"loads": [Step(channel=at)]} for at in (0, 1))]
    assert len(result.envelopes) == len(sets) + 1
    time = result.time[:700]
    for envelope, upset in zip(result.envelopes.values(), upsets, strict=False):
        run = simulate(plant, controller, Scenario(time[-1], time[1] / 6, **upset))
        expected = np.interp(time, run.time, run.outputs[:, 0])
        assert envelope.worst[:700] == pytest.approx(expected, abs=0.01 * envelope.peak)
        assert np.ptp(envelope.nominal[-200:]) < 0.02 * envelope.nominal_peak


@pytest.mark.parametrize(
    ("model", "kind"),
    [("exp(-5s)/(s+1)", "ppi"), ("0.1exp(-4s)/s", "smith"), ("exp(-0.2s)/(s-1)", "smith")],
)
def test_dead_time_compensators_agree_with_the_one_plant_analysis(model, kind):
    controller = tune(model, kind).verdict.controller
    result = monte_carlo_on([around(model, 85)], controller, count=40)
    exact = [margins_of(Loop.around(result.plant(index), controller)) for index in range(40)]
    expected = [margins.ms if margins else math.nan for margins in exact]
    assert result.margins["ms"].values == pytest.approx(expected, rel=2e-3, nan_ok=True)
    assert 0 < result.unstable_share < 1


def test_the_share_that_is_unstable_is_the_area_that_theory_gives():
    # k exp(-d s)/s is unstable where k d > pi/2. Here k and d are uniform from 0.5 to 1.5.
    result = monte_carlo(check("exp(-s)/s", PID(1), uncertainty=50), count=4000, samples=100)
    edge = math.pi / 2
    area = 2.25 - edge - edge * math.log(2.25 / edge)
    assert result.unstable_share == pytest.approx(area, abs=3 * math.sqrt(area / 4000))
    products = [p.gain * p.delay for (p,) in map(result.plant, range(500))]
    assert result.stable[:500].tolist() == [product < edge for product in products]
    assert (result.corners, result.unstable_corners) == (4, 1)


@pytest.mark.parametrize(("offset", "stable"), [(-1e-7, True), (1e-7, False)])
def test_a_plant_a_hair_from_the_edge_is_decided_rightly(offset, stable):
    edge = math.pi / 2 * (1 + offset)
    members = ModelSet(parse("exp(-s)/s"), (1, 1), (1, 1), (edge, edge))
    assert monte_carlo_on([members], PID(1), count=1).stable.tolist() == [stable]


def test_envelopes_of_a_first_order_loop_are_its_exponentials():
    result = monte_carlo(check("1/s", PID(1), uncertainty=50), count=2000, samples=1000)
    envelope, later = result.envelopes["setpoint"], slice(3, None)
    for curve, gain, error in (
        (envelope.least, 0.5, 2e-4),
        (envelope.most, 1.5, 2e-4),
        (envelope.low, 0.55, 0.01),
        (envelope.high, 1.45, 0.01),
    ):
        assert curve[later] == pytest.approx(1 - np.exp(-gain * result.time[later]), abs=error)


def test_a_slow_tail_does_not_blur_the_overshoot():
    verdict = check("exp(-s)/(200s+1)", PID(200, 200), uncertainty=0)
    # The loop is exp(-s)/s, whose step response peaks at 3/2 at time 3.
    assert monte_carlo(verdict, count=1).envelopes["setpoint"].peak == pytest.approx(1.5, abs=0.01)
    assert BLURRED in monte_carlo(verdict, count=1, samples=500).warnings


@pytest.mark.parametrize("members", [FITTED, replace(FITTED, nominal=parse("(s+1)/(4s^2+5s+1)"))])
def test_the_arrays_hold_the_sets_own_members(members):
    plants = Plants.of(members, *draw([members], 20, 0))
    for row in range(len(plants.delays)):
        assert plants.numerators[row] == pytest.approx(plants.process(row).numerator)
        assert plants.denominators[row] == pytest.approx(plants.process(row).denominator)


def test_the_seed_decides_the_result():
    verdict = check_cascade(FAST, SLOW, PIDS)
    first, again, other = (monte_carlo(verdict, count=20, seed=s).to_dict() for s in (1, 1, 2))
    assert first == again
    assert first["margins"] != other["margins"]


def test_what_cannot_be_run_is_refused():
    with pytest.raises(Refusal, match="not stable on the model"):
        monte_carlo(check(FAST, PID(50)))
    with pytest.raises(Refusal, match="lacks the inner controller"):
        monte_carlo(check_cascade(FAST, SLOW, PIDS).outer)
    for options in ({"count": 0}, {"count": 10**9}, {"samples": 0}, {"seed": -1}, {"duration": 0}):
        with pytest.raises(Refusal):
            monte_carlo(check(FAST, PID(1)), **options)


@pytest.mark.parametrize(
    ("controller", "words", "pictures"),
    [(PID(0.5), "below 3.14 times the model's, or up to 2.14", 2), (PID(2), "not stable", 1)],
)
def test_the_section_states_the_limits_and_keeps_a_tag_as_text(controller, words, pictures):
    section = model_error_section(check(parse("exp(-s)/s", output="<b>$x^$"), controller))
    assert words in section.blocks[0]
    urls = [block.data_url() for block in section.blocks if isinstance(block, Picture)]
    assert len(urls) == pictures
    for url in urls:
        drawing = ElementTree.fromstring(base64.b64decode(url.partition(",")[2]))
        assert "<b>$x^$" in "".join(drawing.itertext())


def test_a_cascades_section_loads_no_slow_library():
    script = (
        "import sys, ctrldesign as c\n"
        "from ctrldesign.reports.model_error import model_error_section\n"
        f"model_error_section(c.check_cascade('{FAST}', '{SLOW}', c.Cascade(c.PID(3), c.PID(1))))\n"
        "assert not {'control', 'scipy.signal'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_report_refuses_the_draws_of_another_design():
    verdict = check("exp(-s)/(5s+1)", PID(2, 5))
    for other in (check("exp(-s)/(5s+1)", PID(1, 5)), check("exp(-s)/(6s+1)", PID(2, 5))):
        with pytest.raises(Refusal, match="not a Monte Carlo of this design"):
            model_error_section(verdict, monte_carlo(other, count=10))
    assert monte_carlo(check("exp(-s)/(5s+1)", PID(2, 5)), count=10).is_of(verdict)
