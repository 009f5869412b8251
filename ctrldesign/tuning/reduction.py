"""The PID that matches an IMC design at low frequency, by Maclaurin expansion."""

import numpy as np

from ctrldesign.controllers.pid import PID
from ctrldesign.controllers.quasipolynomial import QuasiPolynomial, fraction
from ctrldesign.tuning.h2 import lag_polynomial
from identification.models.process import Process
from identification.results import number

_DERIVATIVE_GAIN_LIMIT = 10.0


def maclaurin_pid(
    plant: tuple[QuasiPolynomial, QuasiPolynomial],
    all_pass: Process,
    closed_loop_time: float,
    *,
    shortest_ti: float,
    derivative: bool,
) -> PID:
    """The first terms of C = T/((1 - T) P), where T = all_pass/(closed_loop_time s + 1).

    With s C = c0 + c1 s + c2 s^2 + ..., kc = c1, ti = c1/c0 and td = c2/c1. `plant` is P as a
    numerator and a denominator, so it may be a closed inner loop with its exact delays. Settings
    are rounded to four figures, so that those printed are those proven.
    """
    above, below = fraction(all_pass)
    shortfall = below * QuasiPolynomial.of(lag_polynomial(closed_loop_time, 1)) - above
    n = (above * plant[1]).series(3)
    d = (shortfall * plant[0]).series(4)[1:]
    c0 = n[0] / d[0]
    c1 = (n[1] - c0 * d[1]) / d[0]
    c2 = (n[2] - c0 * d[2] - c1 * d[1]) / d[0]
    # A strong lead in the process spoils the series well below the crossover. A PI with the same
    # integral gain then matches C there instead.
    crossover = np.array([c0 * plant[0].series(1)[0] / plant[1].series(1)[0]])
    ideal = (above * plant[1])(crossover) / (shortfall * plant[0])(crossover)
    matched_ti = max(float(ideal[0].real) / c0, shortest_ti)
    series_holds = c1 / c0 > matched_ti / 2
    ti = c1 / c0 if series_holds else matched_ti
    td = max(c2 / c1, 0.0) if derivative and series_holds else 0.0
    settings = c0 * ti, ti, td, td / _DERIVATIVE_GAIN_LIMIT
    return PID(*(float(number(value, digits=4)) for value in settings))
