"""Predictions and reports of models with a valve, a set of plants and clipped readings."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ctrldesign.reports import model_report, prediction_report, step_figure
from ctrldesign.reports.model_tables import model_table, today_tables, valve_tables
from identification import Channel, Model, Process, Record, Signal, predict
from identification.models.channel import Intervals
from identification.models.today import Today
from identification.models.valve import Valve

LAG = Process(
    [2], [3, 1], 1, input="OP", output="PV", input_unit="%", output_unit="K", time_unit="s"
)
STICKY = Valve(4.0, 0.0, None, (2.0, 2.0), (3.5, 4.5))
# Half the gain below 40, the full gain up to 60, and none above.
CURVED = Valve(0.0, 0.0, ((20, 30), (40, 40), (60, 60), (70, 60)), (0.0, 2.0))
HOLD = 100


def model_of(process=LAG, limits=(), **channel):
    return Model(
        (Channel(process, **channel),),
        operating_point={"OP": 50.0, "PV": 10.0},
        test_move={"OP": 50.0},
        output_limits=dict(limits),
    )


def steps(*levels, pv=None, before=None):
    op = Signal("OP", np.repeat(levels, HOLD), "%", before=before)
    return Record([op], [] if pv is None else [Signal("PV", pv, "K")], 1.0, "s")


def settled(curve):
    return pytest.approx(curve[HOLD - 1 :: HOLD].tolist(), abs=1e-9)


def warned(model, record):
    return " ".join(predict(model, record).warnings)


@pytest.mark.parametrize(
    ("valve", "levels", "expected"),
    [
        (STICKY, (50, 51, 56, 53, 50), [10, 10, 18, 18, 14]),
        (replace(STICKY, slip=4.0), (50, 53, 55, 52, 50), [10, 10, 20, 20, 10]),
        (CURVED, (30, 50, 60, 70), [-20, 10, 30, 30]),
        (replace(CURVED, dead_band=4.0), (50, 28, 62), [10, -20, 30]),
    ],
)
def test_the_input_goes_through_the_valve(valve, levels, expected):
    assert settled(predict(model_of(valve=valve), steps(*levels)).outputs["PV"]) == expected


def test_a_move_just_before_the_log_takes_up_the_dead_band():
    run = predict(model_of(valve=STICKY), steps(56, before=50)).outputs["PV"]
    assert (run[0], run[-1]) == pytest.approx((10, 18))


def test_the_band_covers_every_first_position_until_a_move_settles_it():
    found = predict(model_of(valve=STICKY), steps(50, 60))
    low, high = found.band["PV"]
    assert (settled(low), settled(high)) == ([6, 26], [14, 26])
    assert "where its stem starts is not known" in " ".join(found.warnings)
    assert "stem" not in warned(model_of(valve=STICKY), steps(20, 80))


def test_the_band_is_that_of_the_plants():
    plants = replace(LAG, numerator=[1.5]), replace(LAG, numerator=[2.2])
    found = predict(model_of(plants=plants), steps(50, 60, 40))
    low, high = found.band["PV"]
    assert (settled(low), settled(high)) == ([10, 25, -12], [10, 32, -5])
    assert "shading" in prediction_report(found).to_html()
    assert predict(model_of(), steps(50, 60)).band == {}


def test_a_clipped_reading_is_predicted_and_does_not_shrink_the_bias():
    model, levels = model_of(limits={"PV": (-math.inf, 25.0)}), (50, 55, 70, 45)
    true = 11 + LAG.simulate(np.repeat(levels, HOLD) - 50, 1.0)
    found = predict(model, steps(*levels, pv=np.minimum(true, 25)))
    assert settled(found.outputs["PV"]) == [10, 20, 25, 0]
    assert (found.bias["PV"], found.fit_without_bias["PV"]) == pytest.approx((1, 100))
    assert "stops at 25 K" in " ".join(found.warnings)
    assert "reads beyond 25 K" in warned(model, steps(*levels, pv=true))


def test_the_tested_range_is_that_of_op_although_the_valve_saturates():
    assert "beyond the range" in warned(model_of(valve=CURVED), steps(50, 90))
    assert "beyond the range" not in warned(model_of(valve=CURVED), steps(20, 70))
    assert "beyond the range" not in warned(model_of(), steps(50, 90))


def test_the_valve_is_told_in_the_units_of_the_log():
    (table,) = valve_tables(model_of(valve=replace(CURVED, dead_band=2.1)))
    assert dict(table.rows) == {
        "Dead band": "2.1 %",
        "Tested over": "20 to 70 %",
        "Gain": "0 to 2 K per %",
        "Almost flat": "above 60 %",
    }


def test_a_straight_free_valve_gets_no_table_and_no_plot():
    assert "valve" not in model_report(model_of()).to_html().lower().split("<body")[1]
    for valve, title in ((CURVED, "Gain against position"), (STICKY, "Stem against OP")):
        sections = {s.title: s for s in model_report(model_of(valve=valve)).sections}
        (picture,) = sections["The valve"].blocks
        assert [axes.get_title("left") for axes in picture.figure.axes] == [title, "PV against OP"]
    assert np.ptp(picture.figure.axes[0].lines[0].get_ydata()) == pytest.approx(50 - 4)


def test_todays_gain_is_shown_with_its_action():
    (table,) = today_tables(model_of(today=Today(-1.5, math.inf, 0.0, 97.0)))
    rows = dict(table.rows)
    assert rows["Action"] == "direct (OP rises as PV rises)"
    assert (rows["Gain Kc"], rows["Integral time Ti"]) == ("1.5 % per K", "none")


def test_an_open_gain_is_shown_by_its_slope():
    process, *plants = (
        replace(LAG, numerator=[gain], denominator=below)
        for gain, below in ((200, [2000, 1]), (66, [600, 1]), (0.095, [1, 0]))
    )
    model = model_of(
        process, plants=plants, interval95=Intervals((66, math.inf), (1, 1), ((600, math.inf),))
    )
    slope, gain, *_ = model_table(model).rows
    assert slope == ("Slope", "0.1 K per % per s", "0.095 to 0.11")
    assert gain[2] == "66 or more"
    (axes,) = step_figure(model).axes
    assert axes.get_title("left").endswith("Slope 0.1")
    assert sum(line.get_label().startswith("Plants") for line in axes.lines) == 2
    assert "not its level" in warned(model, steps(50, 60))


def test_an_output_that_was_not_seen_to_settle_starts_from_its_first_reading():
    process = replace(LAG, numerator=[200], denominator=[2000, 1])
    model = model_of(process, interval95=Intervals((66, math.inf), (1, 1), ((600, math.inf),)))
    time = np.arange(2.0 * HOLD)
    heating = 2000 * -np.expm1(-np.maximum(time - HOLD - 1, 0) / 2000)
    true = 10 - 70 * np.exp(-time / 2000) + heating
    assert predict(model, steps(50, 60, pv=true)).outputs["PV"] == pytest.approx(true)
    assert predict(model, steps(50, 60)).outputs["PV"] == pytest.approx(10 + heating)
