import numpy as np
import pytest

from identification import identify, read_log
from identification.validation.excitation import excitation_checks

TIME = np.arange(900)
LAG = "exp(-5s)/(20s+1)"


def failed(model):
    return {c.name: c for c in model.grade.checks if c.level != "fit to tune on"}


def test_a_sound_test_passes_every_check_even_in_much_white_noise(bench):
    moves = bench.gbn(2000, 0.03)
    model = identify(bench.record([moves], [bench.respond(LAG, moves) + bench.noise(2000, 0.4)]))
    assert 30 < model.fit["y1"] < 70
    assert model.grade.level == "fit to tune on"
    assert not model.grade.next_tests
    assert {check.name for check in model.grade.checks} == {
        "excitation",
        "feedback",
        "fit",
        "residual autocorrelation",
        "residual and inputs",
        "precision",
        "linearity",
    }


def test_a_gain_that_differs_up_and_down_is_measured(bench):
    # No valve does this: every move up counts for more than every move down.
    moves = 1.0 * ((TIME - 50) % 300 < 150) * (TIME >= 50)
    steps = np.diff(moves, prepend=0)
    felt = np.cumsum(np.where(steps > 0, 2.0, 1.2) * steps)
    model = identify(bench.record([moves], [bench.respond(LAG, felt) + bench.noise(900, 0.01)]))
    linearity = failed(model)["linearity"]
    assert model.grade.level == "doubtful"
    assert "for moves up" in linearity.finding
    assert linearity.value == pytest.approx(0.25, abs=0.04)  # 2 and 1.2, about their mean
    assert any(linearity.next_test in warning for warning in model.warnings)


def test_a_form_that_misses_an_echo_leaves_it_in_the_residual(bench):
    moves = bench.gbn(900, 0.05)
    output = bench.respond("1/(4s+1)", moves) - bench.respond("0.5exp(-30s)/(4s+1)", moves)
    model = identify(bench.record([moves], [output + bench.noise(900, 0.02)]), "fopdt")
    assert "residual and inputs" in failed(model)


@pytest.mark.slow
def test_inputs_that_nearly_move_together_are_named(bench):
    first = bench.gbn(900, 0.04)
    second = first + 0.2 * bench.gbn(900, 0.04)
    output = bench.respond(LAG, first + second) + bench.noise(900, 0.02)
    check = failed(identify(bench.record([first, second], [output])))["collinearity"]
    assert check.value == pytest.approx(np.corrcoef(first, second)[0, 1] ** 2, abs=1e-3)
    assert "u1" in check.finding


def test_a_forced_form_cannot_hide_behind_its_initial_state(bench):
    moves = 1.0 * (TIME[:200] >= 20)
    output = bench.respond("-2exp(-2s)/(8s+1)", moves) + bench.noise(200, 0.01)
    assert identify(bench.record([moves], [output]), "integrating").grade.level != "fit to tune on"


@pytest.mark.parametrize("kind", ["arx", "subspace"])
def test_no_estimator_finds_a_gain_in_the_unsettled_step(measured_logs, kind):
    model = identify(read_log(measured_logs / "unsettled-step.csv").record(["u"], ["y1"]), kind)
    assert model.grade.level != "fit to tune on"
    assert not model.channel.gain_is_known


@pytest.mark.slow
def test_the_drifting_dryer_is_not_called_good(measured_logs):
    record = read_log(measured_logs / "daisy-industrial-dryer.dat").record(["2", "3", "4"], ["7"])
    assert identify(record).grade.level != "fit to tune on"


def test_an_input_and_output_that_are_swapped_are_never_tuned_on(bench):
    moves = bench.gbn(400, 0.03)
    response = bench.respond("2/(6s+1)", moves) + bench.noise(400, 0.01)
    (check,) = [c for c in excitation_checks(bench.record([response], [moves])) if c.output]
    assert (check.name, check.level) == ("direction", "unusable")
    coarse = bench.record([moves], [np.round(response)])
    assert "direction" not in [check.name for check in excitation_checks(coarse)]
