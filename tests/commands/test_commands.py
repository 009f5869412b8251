import base64
import hashlib
import io
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import ctrldesign
from ctrldesign.simulation.demo_log import packaged_log, simulated_log_text
from identification import Process

TAG = "<b>$T_1$"
MARGINS = {"gain", "gain_lower", "phase_deg", "delay", "ms", "mt"}


@pytest.fixture
def log(tmp_path):
    time = np.arange(300.0)
    valve = 5.0 * (time >= 20)
    inner = Process([2], [10, 1], 3)
    noise = 0.02 * np.random.default_rng(0).standard_normal((2, 300))
    first = inner.simulate(valve, 1.0) + noise[0]
    second = (Process([0.5], [30, 1], 8) * inner).simulate(valve, 1.0) + noise[1]
    path = tmp_path / "test.csv"
    table = np.column_stack([time, 40 + valve, 20 + first, 60 + second, 0 * time + 1])
    header = f"Time (min),Valve (%),{TAG} (K),_outer (K),Idle"
    np.savetxt(path, table, fmt="%.4f", delimiter=",", header=header, comments="")
    return path


def figure_texts(page):
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return ["".join(ElementTree.fromstring(base64.b64decode(p)).itertext()) for p in pictures]


def test_from_a_log_to_a_signed_report(run, log):
    arguments = ["-u", "Valve", "--inner", TAG, "--outer", "_outer", "--report", "out.html"]
    outcome = run("cascade", log, *arguments, "--json")
    content, page = outcome.json, (log.parent / "out.html").read_text("utf-8")
    assert outcome.status == 0
    for role, gain in (("inner", 2), ("outer", 0.5)):
        assert content[role]["model"]["gain"] == pytest.approx(gain, rel=0.01)
        for loop in (content[role], content["pid"][role]):
            assert loop["stable"]
            assert loop["margins"].keys() >= MARGINS
            assert 0 < loop["small_gain"]["peak"] < 1
    pid = content["pid"]["inner"]["controller"]
    assert f"{pid['kc']:g} % per K" in page
    assert f"{pid['ti']:g} min" in page
    landmarks = ["Passes", "Settings to enter", "Data against model", "Margins", "Robustness"]
    landmarks += ["Responses", "ctrldesign cascade", ctrldesign.__version__]
    landmarks += [hashlib.sha256(log.read_bytes()).hexdigest()]
    assert sorted(landmarks, key=page.index) == landmarks
    assert "<b>" not in page
    assert "&lt;b&gt;$T_1$" in page
    assert not re.search(r"https?://|<script", page)
    texts = figure_texts(page)
    assert len(texts) == 8
    assert f"{TAG} to _outer" in texts[0]


def test_a_saved_model_is_tuned_and_its_settings_check_out(run, log):
    fitted = run("identify", log, "-u", "Valve", "-y", TAG, "--save", "m.json", "--json").json
    (channel,) = fitted["channels"]
    assert (fitted["kind"], channel["input"], channel["output"]) == ("fopdt", "Valve", TAG)
    assert fitted["fit"][TAG] > 98
    assert channel["interval95"]["dead_time"][0] < 3 < channel["interval95"]["dead_time"][1]
    tuned = run("tune", "m.json", "--json").json
    settings = [f"--{name}={tuned['controller'][name]}" for name in ("kc", "ti", "td", "tf")]
    checked = run("check", "m.json", *settings, "--json").json
    assert checked["margins"] == tuned["margins"]
    assert checked["small_gain"] == tuned["small_gain"]


def test_each_single_loop_command_has_a_summary_and_a_report(run, log):
    commands = [
        (["identify", log, "-u", "Valve", "-y", TAG], "first order plus dead time", 3),
        (["tune", "2exp(-3s)/(10s+1)", "--controller", "imc"], "Controller Q", 8),
        (["check", "exp(-s)/s", "--kc", 0.5, "--ti", 8, "--time-unit", "h"], "8 h", 7),
    ]
    for arguments, phrase, figures in commands:
        outcome = run(*arguments, "--report", "out.html")
        page = (log.parent / "out.html").read_text("utf-8")
        assert outcome.status == 0
        assert phrase in outcome.out
        assert phrase in page
        assert len(figure_texts(page)) == figures


def test_an_unstable_loop_fails_and_its_report_shows_no_margins(run, tmp_path):
    outcome = run("check", "30exp(-s)/(5s+1)", "--kc", 1, "--report", "out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    assert outcome.status == 1
    assert "do not enter" in outcome.out
    assert "Settings to enter" not in page
    assert "Approved by" not in page
    assert not any("Gain margin" in text for text in figure_texts(page))


def test_a_stable_but_fragile_loop_fails(run):
    outcome = run("check", "exp(-s)/(s+1)", "--kc", 2.1, "--json")
    assert (outcome.status, outcome.json["stable"]) == (1, True)
    assert run("check", "exp(-s)/(s+1)", "--kc", 2.1, "--uncertainty", 1).status == 0


def test_a_cascade_with_one_failing_design_says_which(run, tmp_path):
    models = ["--inner", "exp(-6s)/(6s+1)", "--outer", "exp(-9s)/(20s+1)"]
    outcome = run("cascade", *models, "--alpha", 0.05, "--report", "out.html")
    assert outcome.status == 1
    assert "IMC/H2 cascade, inner loop" in (tmp_path / "out.html").read_text("utf-8")


def test_a_negative_gain_may_be_typed_first(run):
    assert run("tune", "-2exp(-s)/(5s+1)", "--json").json["controller"]["kc"] < 0
    assert run("check", "-2/(5s+1)", "--kc", -1, "--ti", 5).status == 0


def test_the_demo_finds_the_plant_that_made_its_log_and_says_it_is_simulated(run):
    content = run("demo", "--json").json
    for role, (gain, lag, delay) in (("inner", (0.8, 25, 5)), ("outer", (0.9, 120, 30))):
        model = content[role]["model"]
        found = model["gain"], *model["time_constants"], model["dead_time"]
        assert found == pytest.approx((gain, lag, delay), rel=0.05)
    assert content["passes"]
    assert "simulated" in content["warnings"][0]


def test_the_packaged_log_is_what_the_simulator_makes():
    packaged, made = packaged_log().read_text("utf-8"), simulated_log_text()
    assert packaged.startswith("# Simulated")
    tables = [np.loadtxt(io.StringIO(text), delimiter=",", skiprows=2) for text in (packaged, made)]
    assert tables[0] == pytest.approx(tables[1], abs=0.011)


def test_the_measured_cascade(run, measured_logs):
    log = measured_logs / "tclab-step.csv"
    outcome = run(
        "cascade", log, "-u", "Q1", "--inner", "T1", "--outer", "T2", "--report", "r.html"
    )
    assert outcome.status == 0
    assert outcome.out.startswith("Passes")


def test_an_unsettled_model_is_tuned_on_its_slope_but_gets_no_dmc(run, measured_logs):
    log = measured_logs / "unsettled-step.csv"
    assert "not known" in run("identify", log, "-u", "u", "-y", "y1", "--save", "m.json").out
    assert "but the model is doubtful" in run("tune", "m.json").out
    outcome = run("dmc", "m.json")
    assert outcome.status == 2
    assert "not known" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["identify", "test.csv", "-u", "Valv", "-y", TAG], "Valve"),
        (["identify", "test.csv", "-u", "Idle", "-y", TAG], "flat"),
        (["identify", "test.csv", "-u", "Valve", "-y", TAG, "--to", "7"], "rows"),
        (["identify", "test.csv", "-u", "Valve", "-y", TAG, "--save", "test.csv"], "overwritten"),
        (["identify", "test.csv", "-u", "Valve", "-y", TAG, "--model", "cubic"], "fopdt"),
        (["identify", "absent.csv", "-u", "a", "-y", "b"], "absent.csv"),
        (["cascade", "test.csv", "--inner", TAG, "--outer", "_outer"], "-u"),
        (["cascade", "-u", "Valve", "--inner", TAG, "--outer", "_outer"], "no log"),
        (["cascade", "--inner", "1/(s+1)", "--outer", "1/(s+1)", "--alpha", "0"], "positive"),
        (["tune", "(s+1)^2/(s+3)"], "improper"),
        (["tune", "exp(2s)/(s+1)"], "negative delay"),
        (["tune", "2/(5z+1)"], "\n        ^"),
        (["tune", "absent.json"], "cannot be read"),
        (["tune", "test.csv"], "not a JSON model file"),
        (["tune", "1/(s+1)", "--uncertainty", "nan"], "percentage"),
        (["tune", "1/(s+1)", "--report", "nowhere/out.html"], "does not exist"),
        (["check", "1/(s+1)"], "kc is not given"),
        (["check", "1/(s+1)", "--kc", "1", "--ti", "0"], "integral time"),
        (["check", "1/(s+1)", "--kc", "1e300", "--td", "1e300"], "floating point"),
    ],
)
def test_bad_input_is_refused_with_a_cause_and_a_remedy(run, log, arguments, phrase):
    before = log.read_bytes()
    outcome = run(*arguments, "--json")
    assert outcome.status == 2
    assert phrase in outcome.err
    assert outcome.json["error"]
    assert outcome.json["remedy"]
    assert log.read_bytes() == before
    assert list(log.parent.iterdir()) == [log]


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from ctrldesign.cli import main; main(['--help']);"
        "print(sorted({'numpy', 'scipy', 'polars', 'matplotlib'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "cascade" in out.stdout
    assert out.stdout.endswith("[]\n")


def test_a_control_character_in_a_tag_leaves_the_figure_readable(run, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,a\x1bb\n" + "".join(f"{k},{k % 7}\n" for k in range(40))
    )
    run("inspect", "log.csv", "--report", "out.html")
    assert "a b" in figure_texts((tmp_path / "out.html").read_text("utf-8"))[0]


def test_a_loop_too_stiff_to_simulate_says_so(run):
    arguments = ["exp(-1000s)/(s+1)", "--controller", "imc", "--lambda", 0.002]
    assert "No responses were simulated" in run("tune", *arguments).out
