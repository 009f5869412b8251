"""A refusal names the cause, the line and the option that helps."""

import gzip

import numpy as np
import pytest

from identification import LogError, inspect_log, read_log
from identification.logs import delimited


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n \r\n", "empty"),
        (b"Time,Valve,Flow\n", "no rows of numbers"),
        (b"Dear all,\nthe log is attached.\n", "no rows of numbers"),
        (b"Time,Flow\n0,1\n", "fewer than two instants"),
        (b"Time,Flow\n0,Bad Data\n1,Bad Data\n2,Bad Data\n", "no column of numbers"),
        (b"Time,Flow\n0,1,5\n1,2,5\n2,3,5\n", "Line 1 has 2 names"),
        (b"Time,Flow\nnoon,1\nteatime,2\ndusk,3\n", '"noon" on line 2'),
        (b"Time,Flow\n00:10,1\n20:10,2\n40:10,3\n", "--time-unit"),
        (gzip.compress(b"Time,Flow\n0,1\n", mtime=0), "not text"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1\x15 and no more", "damaged"),
    ],
)
def test_files_that_are_no_logs(read, content, message):
    with pytest.raises(LogError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("separator", "row", "message"),
    [
        (",", ["2024-02-01 23:59:20", "52", "5", "1243.8"], "more cells on line 22"),
        (" ", ["2024-02-01 23:59:20", "1243.8"], "fewer cells on line 22"),
        (",", ["2024-02-01 23:59:20", '"52.5', "1243.8"], "(?i)line 22.*quot|quot.*line 22"),
        (";", ["2024-02-01 23:59:20", "52,5", "1243.8"], '"52,5" on line 22'),
        (",", ["2042-02-01 23:59:20", "52.5", "1243.8"], "(?s)limit.*line 22.*--from"),
        (",", ["2025-02-01 23:59:20", "52.5", "1243.8"], "(?s)limit.*line 22.*--from"),
    ],
)
def test_one_bad_line_is_named(known, read, separator, row, message):
    rows = known.rows()
    rows[20] = row
    with pytest.raises(LogError, match=message):
        read(known.text(rows, separator.join(["Time", "Valve", "Flow"]), separator))


def test_a_window_gets_round_a_wrong_year(known, read):
    known.check(read(known.text() + "2042-02-01 23:59:20,1,1\n", end="2024-02-02 00:03:50"))


def test_a_few_unreadable_times_are_counted_and_many_are_refused(known, read):
    rows = known.rows()
    rows[5][0] = "2024-02-31 23:56:50"
    assert "on line 7" in known.check(read(known.text(rows))).warnings[0]
    for row in rows[30:]:
        row[0] = "########"
    with pytest.raises(LogError, match=r"19 rows.*line 7"):
        read(known.text(rows))


def test_two_runs_in_one_file_are_not_shuffled_together(read):
    runs = "".join(f"{k + run / 100},{k * run}\n" for run in (1, 2) for k in range(50))
    with pytest.raises(LogError, match=r"goes back.*line 52"):
        read("Time,y\n" + runs)


def test_the_limit_on_rows(known, read, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_ROWS", 40)
    with pytest.raises(LogError, match="49 lines, and the limit is 40"):
        read(known.text())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_time": 0}, "positive"),
        ({"sample_time": float("nan")}, "positive"),
        ({"sample_time": 1e-9}, "limit"),
        ({"sample_time": 1e9}, "longer than the log"),
        ({"start": "yesterday"}, "runs from 2024-02-01 23:56:00"),
        ({"start": 300, "end": 100}, "window holds no rows"),
        ({"time": "Clock"}, "no column Clock"),
        ({"date_order": "day"}, "dmy"),
        ({"timezone": "Mars/Olympus"}, "no time zone"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"separator": "::"}, "one character"),
        ({"header_line": 900}, "--header-line"),
        ({"sheet": "Data"}, "not a workbook"),
    ],
)
def test_options_that_cannot_be_met(known, read, options, message):
    with pytest.raises(LogError, match=message):
        read(known.text(), **options)


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        (["Valve"], ["Flwo"], "Did you mean Flow"),
        (["Flow"], ["flow"], "input and output"),
        (["Valve", "valve"], ["Flow"], "twice"),
        (["Time"], ["Flow"], "--time none"),
        (["Valve"], ["Dead"], "0 usable samples"),
    ],
)
def test_columns_that_cannot_be_used(known, read, inputs, outputs, message):
    log = read(known.text([[*row, "Bad Data"] for row in known.rows()], "Time,Valve,Flow,Dead"))
    with pytest.raises(LogError, match=message):
        log.record(inputs, outputs)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("no such file.csv", "cannot be opened"),
        (".", "folder"),
        ({"u": [1, 2, 3], "y": [1, 2]}, "one length"),
        (np.zeros((2, 500)), "Transpose"),
        (None, "Give a path"),
    ],
)
def test_sources_that_are_no_logs(source, message):
    with pytest.raises(LogError, match=message):
        read_log(source)


def test_damaged_files_are_read_or_refused_and_never_crash(known, read):
    rng = np.random.default_rng(6)
    refused = 0
    for _ in range(120):
        data = bytearray(known.text().encode())
        for _ in range(rng.integers(1, 6)):
            at = rng.integers(len(data))
            data[at : at + rng.choice([0, 1, 40])] = bytes(
                rng.choice(list(b',;"\n\r :.-e9\xff\0'), 2).tolist()
            )
        try:
            assert inspect_log(read(bytes(data))).log.rows <= known.count + 5
        except LogError:
            refused += 1
    assert 0 < refused < 120


def test_a_second_header_in_another_order(known, read):
    rows = known.rows()
    swapped = [[time, flow, valve] for time, valve, flow in rows[20:]]
    with pytest.raises(LogError, match="second header on line 22"):
        read(known.text([*rows[:20], ["Time", "Flow", "Valve"], *swapped]))


def test_a_twelve_hour_clock_without_am_and_pm(read):
    rows = "".join(f"2024-03-15 {(9 + k // 6) % 12 + 1}:{k % 6}0,{k}\n" for k in range(30))
    with pytest.raises(LogError, match="twelve hours on line 20"):
        read("Time,y\n" + rows)
