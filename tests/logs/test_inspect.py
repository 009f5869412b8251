"""The inspect command, its report and its CSV, and the flags that all commands share."""

import base64
import csv
import hashlib
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from ctrldesign.cli.log_options import LogOptions
from identification import LogError, read_log


@pytest.fixture
def saved(known, tmp_path):
    def save(header="Time,Valve (%),Flow (m3/h)", bad=()):
        rows = known.rows()
        for row in bad:
            rows[row][2] = "I/O Timeout"
        path = tmp_path / "log.csv"
        path.write_text(known.text(rows, header), encoding="utf-8")
        return path

    return save


def test_json(run, saved, known):
    data = run("inspect", saved(bad=[5, *range(20, 30)]), "--json").json
    assert (data["rows"], data["sample_time"], data["start"]) == (48, 10, "2024-02-01 23:56:00")
    expected = {"unit": "m3/h", "min": 1200, "max": known.flow[-1], "missing": 11}
    assert data["columns"]["Flow"].items() >= (expected | {"filled": 1, "left_out": 10}).items()
    assert len(data["warnings"]) == 3


def test_summary_and_flags(run, saved):
    outcome = run("inspect", saved(), "--from", "23:58", "--to", "5min", "--sample-time", 20)
    assert "19 rows of 2 signals, on a grid of 10 samples, one every 20 s." in outcome.out
    assert re.search(r"Valve +% +52.5 +52.5", outcome.out)


def test_a_refusal_has_status_2_and_writes_nothing(run, saved, tmp_path):
    path = saved()
    before = path.read_bytes()
    outcome = run("inspect", path, "-o", path, "--report", "report.html")
    assert (outcome.status, path.read_bytes()) == (2, before)
    assert not (tmp_path / "report.html").exists()


def test_the_cleaned_grid_reads_back_the_same(run, saved, known, tmp_path):
    run("inspect", saved(bad=[5]), "-o", "clean.csv")
    log = read_log(tmp_path / "clean.csv")
    assert known.check(log).outputs[0].unit == "m3/h"
    assert (log.columns["Flow"].missing, log.clock.label(0)) == (0, "2024-02-01 23:56:00")


def test_names_stay_text_in_a_spreadsheet(run, saved, tmp_path):
    run("inspect", saved('Time,=1+1,"@cmd,""é"""'), "-o", "clean.csv")
    with (tmp_path / "clean.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file)) == ["Time", "'=1+1", '\'@cmd,"é"']


def test_the_report_marks_faults_and_keeps_names_as_text(run, saved, tmp_path):
    path = saved("Time,_x,<b>$T_1$", bad=[5, *range(20, 30)])
    assert run("inspect", path, "--report", "report.html").status == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert "&lt;b&gt;$T_1$: 10 samples in 1 gap" in page
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page
    figure = ElementTree.fromstring(base64.b64decode(re.search('svg.xml;base64,([^"]+)', page)[1]))
    labels = {"_x", "<b>$T_1$", "gap or bad stretch", "filled", "move of an input"}
    assert labels <= set(figure.itertext())


def test_the_input_before_the_log(saved):
    for entry in ("38.5", "valve=38.5"):
        record = LogOptions(input_before=[entry]).record(saved(), ["Valve"], ["Flow"])
        assert record.inputs[0].before == 38.5
    for entry, inputs, message in (
        ("low", ["Valve"], "does not give a number"),
        ("3", ["Valve", "Flow"], "which input"),
        ("Flow=3", ["Valve"], "not an input"),
    ):
        with pytest.raises(LogError, match=message):
            LogOptions(input_before=[entry]).record(saved(), inputs, [])


def test_warnings_concern_only_the_chosen_columns():
    time = np.arange(50.0)
    log = read_log(
        {"t": time, "u": time > 9, "y": time, "other": np.where(time == 5, np.nan, time)}
    )
    assert log.record(["u"], ["y"]).warnings == ()
    assert all(each.startswith("other: ") for each in log.record(["u"], ["other"]).warnings)


def test_reading_a_csv_loads_no_heavy_library(saved):
    script = (
        "import sys; from ctrldesign.cli import main; print('polars' in sys.modules);"
        "main(['inspect', sys.argv[1]]);"
        "print(sorted({'pandas', 'scipy', 'matplotlib', 'fastexcel'} & set(sys.modules)))"
    )
    lines = subprocess.check_output([sys.executable, "-c", script, saved()], text=True).splitlines()
    assert (lines[0], lines[-1]) == ("False", "[]")
