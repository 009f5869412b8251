"""Logs that others recorded open with no options, as their sources describe them."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from identification import inspect_log, read_log

# rows, sample time, signals, missing cells
DESCRIBED = {
    "daisy-glass-furnace.dat": (1247, 1, 9, 0),
    "daisy-hair-dryer.dat": (1000, 1, 2, 0),
    "daisy-heat-exchanger.dat": (4000, 1, 2, 0),
    "daisy-heating.dat": (801, 2, 2, 0),
    "daisy-industrial-dryer.dat": (867, 1, 6, 0),
    "flow-week-newest-first.csv": (10080, 60, 3, 93),
    "fractionator.csv": (5820, 60, 12, 91),
    "gas-furnace.csv": (296, 1, 2, 0),
    "pi-export-semicolons.csv": (46415, 300, 1, 60),
    "refinery-flow-loop.txt": (751, 10, 8, 0),
    "refinery-level-loop.txt": (751, 10, 8, 0),
    "siemens-archive-long.csv": (459, 5, 7, 0),
    "tclab-2x2.txt": (599, 1, 6, 0),
    "tclab-spikes.csv": (801, 1, 4, 0),
    "tclab-step.csv": (801, 1, 3, 0),
    "unsettled-step.csv": (78, 2, 3, 0),
}


@pytest.mark.parametrize("name", DESCRIBED)
def test_opens_with_no_options(measured_logs, name):
    log = inspect_log(read_log(measured_logs / name)).log
    missing = sum(column.missing for column in log.columns.values())
    found = (log.rows, log.sample_time, len(log.columns), missing)
    assert found == pytest.approx(DESCRIBED[name], abs=0.002)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("daisy-hair-dryer.dat", (1, 2)),
        ("daisy-heating.dat", (2, 3)),
        ("daisy-heat-exchanger.dat", (2, 3)),
    ],
)
def test_clean_records_come_through_untouched(measured_logs, name, columns):
    record = read_log(measured_logs / name).record([str(columns[0])], [str(columns[1])])
    expected = np.loadtxt(measured_logs / name)
    np.testing.assert_array_equal(record.inputs[0].values, expected[:, columns[0] - 1])
    np.testing.assert_array_equal(record.outputs[0].values, expected[:, columns[1] - 1])


def test_the_first_row_gives_the_input_before_the_step(measured_logs):
    [heater] = read_log(measured_logs / "tclab-step.csv").record(["Q1"], ["T1"]).inputs
    assert (heater.before, heater.values[0]) == (0, 50)


def test_spikes_do_not_drag_a_plain_fit(measured_logs):
    def step_response(time, base, gain, lag, delay):
        return base + 50 * gain * (1 - np.exp(-np.maximum(time - delay, 0) / lag))

    def gain(keep_spikes, **method):
        log = read_log(measured_logs / "tclab-spikes.csv", keep_spikes=keep_spikes)
        values = log.record(["Q1"], ["T1"]).outputs[0].values
        guess = [21, 0.7, 140, 30]
        return curve_fit(step_response, log.time, values, guess, nan_policy="omit", **method)[0][1]

    robust = gain(True, method="trf", loss="cauchy", f_scale=1.0)
    assert gain(False) == pytest.approx(robust, rel=0.01)
    assert gain(True) != pytest.approx(robust, rel=0.02)
