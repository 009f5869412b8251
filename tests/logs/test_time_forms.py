"""Each way of writing time gives the same grid."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from identification import LogError


def serial(stamp):
    return (stamp - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


def epoch(stamp):
    return int(stamp.replace(tzinfo=dt.UTC).timestamp())


DATED = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S+05:30",
    "%Y-%m-%d %H:%M:%S CET",
    "%Y/%m/%d %H:%M:%S",
    "%Y%m%d %H%M%S",
    "%Y%m%d%H%M%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %H:%M:%S",
    "%d.%m.%y %H:%M:%S,000",
    "%d.%m.%Y %H.%M.%S",
    "%y-%m-%d %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%d %B %Y %H:%M:%S",
    "%a, %b %d, %Y %I:%M:%S %p",
    "%d févr. %Y %H:%M:%S",
    "%Y年%m月%d日 %H:%M:%S",
    lambda stamp, _: f"{stamp.month}/{stamp.day}/{stamp.year} {stamp.hour}:{stamp:%M:%S}",
    lambda stamp, _: f"{stamp}".removesuffix(" 00:00:00"),
    lambda stamp, _: serial(stamp),
    lambda stamp, _: epoch(stamp),
    lambda stamp, _: epoch(stamp) * 10**3,
    lambda stamp, _: epoch(stamp) * 10**9,
]


@pytest.mark.parametrize("form", DATED)
def test_dates(known, read, form):
    log = read(known.text(known.rows(form), "Time;Valve;Flow", ";"))
    assert known.check(log).time_unit == "s"
    assert log.clock.label(log.time[0]) == "2024-02-01 23:56:00"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time", "%d/%m/%Y,%H:%M:%S"),
        ("Time,Date", "%I:%M:%S %p,%m/%d/%Y"),
        ("Date,Time,Millitm", "%Y-%m-%d,%H:%M:%S,250"),
        ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S"),
        ("Date,Time", lambda stamp, _: f"{int(serial(stamp))},{stamp:%H:%M:%S}"),
        ("Row,Time", lambda stamp, seconds: f"{seconds // 10},{stamp}"),
        ("Date,Elapsed (s)", lambda stamp, seconds: f"{stamp:%Y-%m-%d},{seconds}"),
        ("Time", "%H:%M:%S"),
        ("Time", "%H%M%S"),
        ("Batch start,Time", "2024-01-15 06:00:00,%Y-%m-%d %H:%M:%S"),
        ("Time", "%I:%M:%S %p"),
        ("Time", "%M:%S.0"),
        ("Time (mm:ss)", lambda _, seconds: f"{seconds // 60}:{seconds % 60:02}"),
        ("Time", lambda _, seconds: f"0 days {dt.timedelta(seconds=seconds)}"),
        ("Time", lambda _, seconds: f"{seconds} s"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_times_in_parts_and_across_midnight(known, read, header, form, order):
    log = read(known.text(known.rows(form)[::order], f"{header},Valve,Flow"))
    assert known.check(log).time_unit == "s"


@pytest.mark.parametrize(
    ("name", "scale", "unit"),
    [
        ("Time (min)", 1 / 60, "min"),
        ("time_s", 1, "s"),
        ("t [ms]", 1000, "ms"),
        ("Hours", 1 / 3600, "h"),
        ("Zeit / s", 1, "s"),
        ("t", 1, ""),
    ],
)
def test_elapsed_time_keeps_its_unit(known, read, name, scale, unit):
    text = known.text(known.rows(lambda _, seconds: seconds * scale), f"{name},Valve,Flow")
    assert known.check(read(text), step=10 * scale).time_unit == unit


@pytest.mark.parametrize("start", [0, 0.002, -300, 45000.5, 1.7e9])
def test_where_time_starts_makes_no_difference(known, read, start):
    known.check(read(known.text(known.rows(lambda _, seconds: start + seconds))))


def test_no_time_at_all(known, read):
    text = known.text([row[1:] for row in known.rows()], "Valve,Flow")
    assert "--sample-time" in known.check(read(text), step=1).warnings[0]
    assert known.check(read(text, sample_time=10)).warnings == ()


def test_a_temperature_called_t_is_not_the_time(known, read):
    text = known.text([row[:0:-1] for row in known.rows()], "T,Valve")
    known.check(read(text), ["Valve", "T"], step=1)


def test_a_counter_in_a_file_without_names_takes_the_sample_time(known, read):
    text = known.text(known.rows(lambda _, seconds: 1 + seconds // 10), header="", separator=" ")
    known.check(read(text, sample_time=10), ["2", "3"])
    assert list(read(text, time="none").columns) == ["1", "2", "3"]


def test_one_midnight_settles_day_against_month(read):
    assert read("Time,y\n01/02/2024 23:59,1\n02/02/2024 00:00,2\n").sample_time == 60


def test_a_late_day_settles_day_against_month(read):
    days = [dt.date(2024, 3, 1) + dt.timedelta(days=k) for k in range(20)]
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        log = read("Date,y\n" + "".join(f"{day:{form}},{day.day}\n" for day in days))
        assert (log.samples, log.sample_time) == (20, 86400)


def test_dates_that_stay_open_are_asked_about(read):
    text = "Time,y\n" + "".join(f"0{d}/02/2024 10:0{m},{m}\n" for d in (1, 2) for m in range(5))
    with pytest.raises(LogError, match=r"(?s)line 7.*--date-order dmy"):
        read(text)
    assert read(text, date_order="dmy").samples == 24 * 60 + 5
    assert read(text, date_order="mdy").samples == 31 * 24 * 60 + 5


def local_log(zone, day, form="%Y-%m-%d %H:%M:%S", minutes=5):
    """A day of rows whose value is the true number of steps since the first."""
    start = dt.datetime(*day, tzinfo=dt.UTC) - dt.timedelta(hours=12)
    instants = [start + dt.timedelta(minutes=minutes * k) for k in range(24 * 60 // minutes)]
    return [f"{each.astimezone(ZoneInfo(zone)):{form}},{k}\n" for k, each in enumerate(instants)]


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", (2024, 3, 31)),
        ("Europe/Berlin", (2024, 10, 27)),
        ("Europe/London", (2023, 10, 29)),
        ("America/Chicago", (2024, 3, 10)),
        ("America/Chicago", (2024, 11, 3)),
        ("Australia/Sydney", (2024, 4, 7)),
    ],
)
@pytest.mark.parametrize("way", ["seen", "newest first", "hourly", "offsets", "named"])
def test_daylight_saving(read, zone, day, way):
    form = "%Y-%m-%d %H:%M:%S" + ("%z" if way == "offsets" else "")
    rows = local_log(zone, day, form, minutes=60 if way == "hourly" else 5)
    text = "Time,y\n" + "".join(rows[::-1] if way == "newest first" else rows)
    record = read(text, timezone=zone if way == "named" else None).record([], ["y"])
    np.testing.assert_array_equal(record.outputs[0].values, np.arange(len(rows)))
    assert any("daylight saving" in warning for warning in record.warnings) == (way != "offsets")


def test_a_repeated_hour_that_was_sorted_is_left_out(read):
    rows = sorted(local_log("Europe/Berlin", (2024, 10, 27)))
    values = read("Time,y\n" + "".join(rows)).record([], ["y"]).outputs[0].values
    known = ~np.isnan(values)
    np.testing.assert_array_equal(values[known], np.arange(len(rows))[known])
    assert (~known).sum() == 24


def test_an_hour_lost_on_another_night_is_a_gap(read):
    rows = [row for row in local_log("UTC", (2024, 3, 24)) if " 02:" not in row]
    assert (
        np.isnan(read("Time,y\n" + "".join(rows)).record([], ["y"]).outputs[0].values).sum() == 12
    )


def test_windows_after_a_change_of_the_clocks(read):
    text = "Time,y\n" + "".join(local_log("Europe/Berlin", (2024, 3, 31)))
    # 04:00 in summer time is 02:00 UTC, 14 hours after the first row.
    assert read(text, start="2024-03-31 04:00").columns["y"].min == 14 * 12


def test_shuffled_rows_are_sorted(known, read):
    rows = [known.rows()[k] for k in np.random.default_rng(0).permutation(known.count)]
    assert "sorted" in known.check(read(known.text(rows))).warnings[-1]


def test_exports_that_overlap_are_joined(known, read):
    known.check(read(known.text(known.rows()[:30] + known.rows()[20:])))


def test_stamps_that_lost_their_seconds_are_spread(known, read):
    record = known.check(read(known.text(known.rows("%d/%m/%Y %H:%M"))))
    assert "too coarse" in record.warnings[0]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (120, 300),
        ("2 min", "5min"),
        ("23:58", "00:01"),
        ("2024-02-01 23:58", "2024-02-02T00:01:00"),
        ("01/02/2024 23:58", "02/02/2024 00:01"),
        (dt.datetime(2024, 2, 1, 23, 58), dt.datetime(2024, 2, 2, 0, 1)),
    ],
)
def test_windows(known, read, start, end):
    log = read(known.text(known.rows("%d/%m/%Y %H:%M:%S")), start=start, end=end)
    record = log.record(["Valve"], ["Flow"])
    np.testing.assert_array_equal(record.outputs[0].values, known.flow[12:31])
    assert (log.rows, record.start) == (19, 120)
    assert (record.inputs[0].before, record.inputs[0].values[0]) == (40, 52.5)


def test_a_long_log_is_settled_by_a_midnight_far_into_it(read):
    start = dt.datetime(2024, 3, 4, 22)
    rows = (f"{start + dt.timedelta(seconds=k):%m/%d/%Y %H:%M:%S},{k}\n" for k in range(9000))
    log = read("Time,y\n" + "".join(rows))
    assert (log.samples, log.clock.label(8999)) == (9000, "2024-03-05 00:29:59")
