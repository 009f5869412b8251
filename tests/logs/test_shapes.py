"""Long tables, a clock or a quality for each tag, workbooks, Parquet and frames."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from identification import LogError, read_log


def long_rows(known):
    return [
        [tag, row[0], row[k]] for row in known.rows() for k, tag in enumerate(["Valve", "Flow"], 1)
    ]


@pytest.mark.parametrize("header", ["Tag,Time,Value", "Messstelle,Zeit,Zahl", ""])
@pytest.mark.parametrize("order", ["by time", "by tag", "newest first"])
def test_long_format(known, read, header, order):
    rows = long_rows(known)
    rows = {"by time": rows, "by tag": sorted(rows), "newest first": rows[::-1]}[order]
    log = read(known.text(rows, header))
    known.check(log)
    assert sorted(log.columns) == ["Flow", "Valve"]


def test_long_format_with_numbered_tags_units_and_quality(known, read):
    rows = [
        [{"Valve": "7", "Flow": "9"}[tag], time, value, "%" if tag == "Valve" else "t/h", "Good"]
        for tag, time, value in long_rows(known)
    ]
    rows.append(["9", "2024-02-01 23:56:05", "0", "t/h", "Bad"])
    record = known.check(read(known.text(rows, "TagId,Time,Value,Unit,Status")), ["7", "9"])
    assert (record.inputs[0].unit, record.outputs[0].unit) == ("%", "t/h")


def test_numbered_tags_under_an_unknown_name_are_asked_about(read):
    text = "Time,Loop,Reading1\n" + "".join(f"{k // 2},{k % 2},{k * k}\n" for k in range(40))
    with pytest.raises(LogError, match="--tag-column"):
        read(text)
    assert read(text, tag_column="Loop").columns["1"].max == 39**2


def test_a_column_of_modes_does_not_make_a_table_long(known, read):
    rows = [[row[0], "AUTO" if k % 20 < 9 else "MAN", row[2]] for k, row in enumerate(known.rows())]
    assert list(read(known.text(rows, "Time,Mode,Flow")).columns) == ["Mode", "Flow"]


@pytest.mark.parametrize(
    "header",
    [
        "Time,Valve,Time,Flow",
        "Valve Time,Valve ValueY,Flow Time,Flow ValueY",
        "Valve,,Flow,",
        "Valve,,Flow,\nTimestamp,Value,Timestamp,Value",
    ],
)
def test_a_time_column_for_each_tag(known, read, header):
    rows = known.rows("%d/%m/%Y %H:%M:%S")
    moves = [rows[0][:2], rows[12][:2]] + [["", ""]] * known.count
    paired = [[*move, row[0], row[2]] for move, row in zip(moves, rows, strict=False)]
    known.check(read(known.text(paired, header)))


def test_elapsed_time_for_each_tag(read):
    log = read("t1,u,t2,y\n" + "".join(f"{k},{k},{k + 0.5},{k + 0.5}\n" for k in range(20)))
    record = log.record(["u"], ["y"])
    np.testing.assert_allclose(record.outputs[0].values[1:], record.time[1:])


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Time,Valve,Quality,Flow,Quality", "Good", "Bad"),
        ("Time,Valve,Quality,Flow,Quality", "192", "24"),
        ("Time,Valve,Valve_Q,Flow,Flow_Q", "192", "0"),
        ("Time,Valve,Status,Flow,Status", "0", "248"),
        ("Time,Valve,Valve.Status,Flow,Flow.Status", "OK", "Uncertain"),
        ("Time,Valve,,Flow,", "G", "B"),
    ],
)
def test_a_quality_column_for_each_tag(known, read, header, good, bad):
    rows = [[time, valve, good, flow, good] for time, valve, flow in known.rows()]
    for row in rows[20:30]:
        row[3:] = "0", bad
    log = read(known.text(rows, header))
    assert {name: column.missing for name, column in log.columns.items()} == {
        "Valve": 0,
        "Flow": 10,
    }
    lost = np.isnan(log.record(["Valve"], ["Flow"]).outputs[0].values)
    assert np.flatnonzero(lost).tolist() == list(range(20, 30))
    assert read(known.text(rows, header), ignore_quality=True).columns["Flow"].min == 0


def test_signals_that_sound_like_quality_are_signals(read):
    rows = "".join(
        f"{k},{k // 9},{k // 7 % 2},{k * 3},{90 + k / 7},{k // 5 % 2}\n" for k in range(20)
    )
    log = read("Time,Q,Pump status,Pump speed,Quality,Q1\n" + rows)
    assert list(log.columns) == ["Q", "Pump status", "Pump speed", "Quality", "Q1"]
    assert not any(column.missing for column in log.columns.values())


def test_a_column_of_alarms_condemns_no_value(known, read):
    rows = [[*row, "HIGH" if k == 30 else "OK"] for k, row in enumerate(known.rows())]
    known.check(read(known.text(rows, "Time,Valve,Flow,Alarm")))


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["Time"], lambda stamp: [stamp]),
        (["Time"], lambda stamp: [stamp.time()]),
        (["Time"], lambda stamp: [f"{stamp:%d.%m.%Y %H:%M:%S}"]),
        (["Date", "Time"], lambda stamp: [stamp.date(), stamp.time()]),
        (["Time"], lambda stamp: [(stamp - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)]),
    ],
)
def test_workbooks(known, tmp_path, names, cells):
    data = [
        [None, *cells(t), u, y]
        for t, u, y in zip(known.stamps, known.valve, known.flow, strict=True)
    ]
    sheets = {
        "Notes": [["Made on", dt.date(2024, 2, 3)]],
        "Empty": [],
        "Data": [
            [],
            ["Step test"],
            [],
            [None, *names, "Valve", "Flow (t/h)"],
            *data,
            [None, "End"],
        ],
    }
    log = read_log(save_workbook(tmp_path / "log.xlsx", sheets))
    assert known.check(log).outputs[0].unit == "t/h"
    assert "from row 5" in log.facts[0]


def test_sheets_statuses_and_every_digit(tmp_path):
    small = [["t", "y"], *([k, "Bad Data" if k == 3 else 1.234567891234e-7 * k] for k in range(9))]
    large = [["t", "z"], *([k, k] for k in range(30))]
    path = save_workbook(tmp_path / "log.xlsx", {"Run 1": small, "Run 2": large})
    assert "Run 1, give --sheet" in read_log(path).warnings[0]
    for sheet in ("run 1", 1):
        column = read_log(path, sheet=sheet).columns["y"]
        assert (column.max, column.missing) == (pytest.approx(8 * 1.234567891234e-7, rel=1e-14), 1)
    with pytest.raises(LogError, match="Run 1 or Run 2"):
        read_log(path, sheet="Run 3")


def test_parquet_and_frames(known, tmp_path):
    columns = {"Time": known.stamps, "Valve": known.valve, "Flow": known.flow}
    frame = pl.DataFrame(columns)
    frame.write_parquet(tmp_path / "log.parquet")
    indexed = pd.DataFrame(columns).set_index("Time")
    for source in (
        tmp_path / "log.parquet",
        columns,
        frame,
        frame.lazy(),
        frame.with_columns(pl.col("Time").dt.replace_time_zone("Asia/Kolkata")),
        frame.with_columns(pl.col("Time").dt.time(), Date=pl.col("Time").dt.date()),
        frame.unpivot(index="Time").with_columns(pl.col("variable").cast(pl.Categorical)),
        pd.DataFrame(columns),
        pd.DataFrame(columns).astype({"Time": str, "Flow": "Float64"}),
        indexed,
        indexed.tz_localize("Europe/Paris").rename_axis(None),
        indexed.set_axis(indexed.index - indexed.index[0]),
    ):
        assert known.check(read_log(source)).time_unit == "s"


def test_arrays(known):
    known.check(read_log(np.column_stack([known.valve, known.flow]), sample_time=10), ["1", "2"])
    time = 10.0 * np.arange(known.count)
    known.check(read_log(np.column_stack([time, known.valve, known.flow])), ["2", "3"])


def test_a_row_of_nan_in_an_array_is_a_lost_sample(known):
    array = np.column_stack([known.valve, known.flow])
    array[5] = np.nan
    known.check(read_log(array, sample_time=10), ["1", "2"])
    assert np.isnan(array[5]).all()
