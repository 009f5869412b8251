"""A controller's mode, and several logs in one record."""

from dataclasses import replace

import numpy as np
import pytest

from identification import LogError, Record, Signal, inspect_log
from identification.record import joined

ROWS = np.arange(200)
AUTO = (ROWS < 80) | (ROWS >= 130)
OP = np.where(AUTO, 50 + np.sin(ROWS).round(3), np.where(ROWS < 95, 50.5, 56))
PV = 20 + np.cos(ROWS / 3).round(3)
COLUMNS = {"inputs": "TIC1.OP", "outputs": "TIC1.PV"}


def text(auto="AUTO", manual="MAN", name="TIC1.MODE"):
    modes = np.where(AUTO, auto, manual)
    rows = [f"{k},{OP[k]},{PV[k]},20,{modes[k]}" for k in ROWS]
    return "\n".join([f"Time (s),TIC1.OP,TIC1.PV,TIC1.SP,{name}", *rows])


@pytest.mark.parametrize(
    "pair",
    [
        "AUTO MAN",
        "Cas Manual",
        "\uff21\uff35\uff34\uff2f \uff2d\uff21\uff2e",  # AUTO MAN in full-width letters
        "A M",
        "AUT CAS_IMAN",
        "P-AUTO P-MAN",
        "Automatik Hand",
        "自动 手动",
    ],
)
def test_words_speak_for_themselves_under_any_name(read, pair):
    record = read(text(*pair.split(), name="State")).record(**COLUMNS, mode="State")
    assert np.array_equal(record.automatic, AUTO)
    assert record.warnings == ("State is read as the mode: 50 of 200 samples are in manual.",)


@pytest.mark.parametrize("pair", ["1 0", "0 1", "16 8", "32 8", "Regler Bediener"])
def test_other_values_are_told_by_whether_the_output_moves(read, pair):
    auto, manual = pair.split()
    record = read(text(auto, manual)).record(**COLUMNS, setpoints="TIC1.SP")
    assert np.array_equal(record.automatic, AUTO)
    (note,) = record.warnings
    assert f"{auto} for auto" in note
    assert f"{manual} for manual" in note


def test_the_user_has_the_last_word(read):
    log = read(text("1", "0"))
    assert np.array_equal(log.record(**COLUMNS, mode="TIC1.MODE=0").automatic, ~AUTO)
    assert log.record(**COLUMNS, setpoints="TIC1.SP", mode="none").automatic is None
    with pytest.raises(LogError, match="never 16"):
        log.record(**COLUMNS, mode="TIC1.MODE=16")
    with pytest.raises(LogError, match="not a controller's mode"):
        log.record(**COLUMNS, mode="TIC1.PV")


def test_another_loops_mode_is_not_used_and_a_bump_in_manual_is_not_saturation(read):
    other = read(text(name="TIC12.MODE")).record(**COLUMNS, setpoints="TIC1.SP")
    assert other.automatic is None
    assert "looks saturated" in other.warnings[0]
    assert inspect_log(read(text()), **COLUMNS).warnings == ()


def test_a_mode_is_read_in_long_format_where_it_is_stored_on_change(read):
    rows = [f"{k},TIC1.{tag},{v[k]}" for k in ROWS for tag, v in (("OP", OP), ("PV", PV))]
    for at, word in ((130, "Auto"), (80, "Man"), (0, "Auto")):
        rows.insert(2 * at, f"{at},TIC1.MODE,{word}")
    record = read("\n".join(["Time,Tag,Value", *rows])).record(**COLUMNS, mode="TIC1.MODE")
    assert np.array_equal(record.automatic, AUTO)


def test_a_stray_cell_in_the_mode_keeps_the_mode_before(read):
    lines = text().splitlines()
    lines[21], lines[101] = lines[21].replace("AUTO", "Init"), lines[101].replace("MAN", "Init")
    record = read("\n".join(lines)).record(**COLUMNS, mode="TIC1.MODE")
    assert np.array_equal(record.automatic, AUTO)


def ramp(step=1.0, unit="s", before=None, **others):
    values = np.arange(6.0)
    return Record(
        Signal("u", values, "%", before=before), Signal("y", 2 * values), step, unit, **others
    )


def test_logs_are_joined_on_the_finest_grid_with_their_befores_and_modes():
    slow = ramp(1 / 30, "min", before=-1, setpoints=Signal("r", np.ones(6)), warnings=("Spikes.",))
    slow = replace(slow, outputs=Signal("y", np.arange(0, 24, 4)))
    record = joined([ramp(before=7), slow])
    (u,), (y,), (r,) = record.inputs, record.outputs, record.setpoints
    gap = [np.nan] * 3
    np.testing.assert_array_equal(u.values, [*range(6), *gap, -1, *np.arange(11) // 2])
    np.testing.assert_array_equal(y.values, [*range(0, 12, 2), *gap, np.nan, *range(0, 22, 2)])
    np.testing.assert_array_equal(y.readings[10:13], [0, np.nan, 4])
    np.testing.assert_array_equal(r.values, [np.nan] * 10 + [1] * 11)
    assert record.automatic.tolist() == [False] * 10 + [True] * 11
    assert (u.before, record.joins, record.sample_time, record.time_unit) == (7, (9,), 1, "s")
    assert record.warnings == ("log 2: Spikes.", "log 2 was resampled to one sample every 1 s.")


def test_logs_may_spell_a_name_or_a_unit_differently_but_mega_is_not_milli():
    def log(name, unit, scale):
        return replace(ramp(), outputs=Signal(name, scale * np.arange(6.0), unit))

    (y,) = joined([log("TI1.PV", "degC", 1), log("ti1.pv", "Deg C", 2)]).outputs
    assert (y.name, y.unit, np.nansum(y.values)) == ("TI1.PV", "degC", 45)
    with pytest.raises(LogError, match="is in MW"):
        joined([log("y", "mW", 1), log("y", "MW", 2)])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (ramp(), "repeats log 1"),
        (replace(ramp(), inputs=Signal("v", np.ones(6))), "u in log 1, and v in log 2"),
        (replace(ramp(), inputs=Signal("u", np.ones(6), "mA")), "u is in mA"),
        (replace(ramp(2, ""), inputs=Signal("u", np.ones(6))), "no stated unit"),
    ],
)
def test_logs_that_do_not_belong_together_are_refused(other, cause):
    with pytest.raises(LogError, match=cause):
        joined([ramp(), other])
