import control
import numpy as np
import pytest
from scipy.signal import lfilter

from identification import ModelError, Process, pade


def test_fractional_delay_gives_the_known_difference_equation():
    moves = np.random.default_rng(0).standard_normal(200)
    expected = lfilter([0, 0, 0, 0, 0.000611, 0.002129], [1, -0.972604], moves)
    assert Process([0.1], [36, 1], 3.7794).simulate(moves, 1.0) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("delay", [0.0, 0.3, 2.0, 2.37])
def test_step_response_is_the_analytic_one(scale, delay):
    process = Process([-3 * scale, 1], np.convolve([5 * scale, 1], [2 * scale, 1]), delay * scale)
    since = np.maximum(np.arange(60) * 0.5 - delay, 0)
    expected = 1 - 8 / 3 * np.exp(-since / 5) + 5 / 3 * np.exp(-since / 2)
    assert process.simulate(np.ones(60), 0.5 * scale) == pytest.approx(expected, abs=1e-11)


def test_a_measured_input_is_followed_in_straight_lines():
    time = np.arange(40.0)
    since = np.maximum(time - 1.6, 0)
    response = Process([1], [4, 1], 1.6).simulate(time, 1.0, held=False)
    assert response == pytest.approx(since - 4 * (1 - np.exp(-since / 4)), abs=1e-12)


@pytest.mark.parametrize(("delay", "first"), [(0.0, 0), (0.3, 3), (0.25, 3)])
def test_a_pure_delay_passes_the_input_on(delay, first):
    response = Process([2], [1], delay).simulate(np.ones(6), 0.1)
    assert response.tolist() == [0.0] * first + [2.0] * (6 - first)


def test_an_integrator_ramps():
    response = Process([2], [1, 0], 1.5).simulate(np.ones(5), 1.0)
    assert response == pytest.approx([0, 0, 1, 3, 5])


def test_frequency_response_holds_the_exact_delay():
    assert Process([2], [1, 1], np.pi).frequency_response(1.0) == pytest.approx(-1 + 1j)


def test_pade_has_the_textbook_coefficients():
    approximant = pade(2.0, 2)
    assert approximant.denominator == pytest.approx([1 / 3, 1, 1])
    assert approximant.numerator == pytest.approx([1 / 3, -1, 1])


@pytest.mark.parametrize("order", [1, 2, 5])
def test_export_is_the_pade_approximant(order):
    frequency = np.geomspace(0.01, 100, 30)
    expected = control.tf([2], [5, 1]) * control.tf(*control.pade(3.0, order))
    exported = Process([2], [5, 1], 3.0).to_control(order)
    assert exported(1j * frequency) == pytest.approx(expected(1j * frequency))


@pytest.mark.parametrize("delay", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("order", [20, 60, 150])
def test_export_stays_accurate_at_any_order_and_scale(delay, order):
    frequency = np.linspace(0.01, order / 2, 25) / delay
    exported = Process([1], [delay, 1], delay, input="FIC.OP").to_control(order)
    exact = np.exp(-1j * frequency * delay) / (1j * frequency * delay + 1)
    assert exported(1j * frequency) == pytest.approx(exact, rel=1e-8)
    assert exported.poles().real.max() < 0


@pytest.mark.parametrize("convert", [control.tf, control.ss])
@pytest.mark.parametrize(
    ("numerator", "denominator"), [([2], [30, 31, 10, 1]), ([-3, 1], [5, 1, 0]), ([4, 3], [2, 1])]
)
def test_import_invents_no_zeros_and_keeps_integrators(convert, numerator, denominator):
    system = convert(control.tf(numerator, denominator))
    if convert is control.ss:
        mix = np.random.default_rng(1).standard_normal((system.nstates,) * 2)
        system = control.similarity_transform(system, mix)
    process = Process.from_control(system, delay=4.0)
    assert process.numerator == pytest.approx(numerator)
    assert process.denominator == pytest.approx(denominator)
    assert process.integrators == denominator.count(0)
    assert process.delay == 4.0


def test_import_refuses_what_it_would_misread():
    with pytest.raises(ModelError, match="discrete"):
        Process.from_control(control.tf([1], [1, -0.5], 1.0))
    with pytest.raises(ModelError, match="several inputs"):
        Process.from_control(control.ss([[-1]], [[1, 1]], [[1]], [[0, 0]]))


def test_processes_in_different_time_units_do_not_combine():
    with pytest.raises(ModelError, match="min and s"):
        Process([1], [1, 1], time_unit="s") * Process([1], [1, 1], time_unit="min")
