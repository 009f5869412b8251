import csv
import json
from pathlib import Path

import numpy as np
import pytest

from identification import Process

TIME = np.arange(600)


def write(name, columns):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def read(name):
    with open(name, newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


def plant(steam, feed, step=2.0):
    """Exact, from rest at steam 40 and feed 7."""

    def respond(text, moves):
        return Process.parse(text).simulate(moves, step)

    top = 80 + respond("2exp(-6s)/(30s+1)", steam - 40) + respond("-1/(20s+1)", feed - 7)
    return {"Top <b>$T$": top, "=Level": 50 + respond("3exp(-10s)/(24s+1)", feed - 7)}


def inputs(seed):
    rng = np.random.default_rng(seed)
    moves = (-1.0) ** np.cumsum(rng.random((2, 600)) < 0.04, axis=1) * (TIME > 150)
    return {"Steam": 40 + moves[0], "Feed": 7 + moves[1]}


@pytest.fixture
def fitted(run):
    moves, rng = inputs(0), np.random.default_rng(9)
    outputs = {k: y + 0.02 * rng.standard_normal(600) for k, y in plant(*moves.values()).items()}
    write("test.csv", {"Time (s)": 2.0 * TIME} | moves | outputs)
    columns = ["-u", "Steam", "-u", "Feed", "-y", "Top <b>$T$", "-y", "=Level"]
    return lambda *more: run("identify", "test.csv", *columns, "--save", "m.json", *more)


def test_a_matrix_is_fitted_reported_and_tuned_loop_by_loop(fitted, run):
    found = fitted("--json", "--report", "m.html").json
    gains = {(c["input"], c["output"]): c["gain"] for c in found["channels"]}
    assert list(gains.values()) == pytest.approx([2, -1, 0, 3], rel=0.02)
    assert (found["fit_on"], found["grade"]["level"]) == ("held-out", "fit to tune on")
    page = Path("m.html").read_text("utf-8")
    assert "Step responses" in page
    assert "<b>" not in page

    assert "Choose an input" in run("tune", "m.json").err
    tuned = run("tune", "m.json", "-u", "Feed", "-y", "=Level", "--json")
    assert (tuned.status, tuned.json["grade"]["level"]) == (0, "fit to tune on")
    assert "no effect" in run("tune", "m.json", "-u", "Steam", "-y", "=Level").err


def test_predict_needs_only_the_inputs_and_scores_what_else_is_there(fitted, run):
    assert "Fit to tune on" in fitted().out
    moves = inputs(1)
    truth = plant(*moves.values())
    write("bare.csv", {"Time (s)": 2.0 * TIME} | moves)
    assert run("predict", "m.json", "bare.csv", "-o", "bare-out.csv", "--json").json["fit"] == {}
    found = read("bare-out.csv")
    assert found["Top <b>$T$"] == pytest.approx(truth["Top <b>$T$"], abs=0.04)
    assert found["'=Level"] == pytest.approx(truth["=Level"], abs=0.04)  # no formula

    write("full.csv", {"Time (s)": 2.0 * TIME} | moves | {"=Level": truth["=Level"] + 0.5})
    scored = run(
        "predict", "m.json", "full.csv", "-o", "out.csv", "--json", "--report", "p.html"
    ).json
    assert Path("out.csv").read_bytes() == Path("bare-out.csv").read_bytes()
    assert scored["bias"] == pytest.approx({"=Level": 0.5}, abs=0.02)
    assert scored["fit"]["=Level"] == pytest.approx(100 - 50 / truth["=Level"].std(), abs=1)
    assert scored["fit_without_bias"]["=Level"] > 99

    # Another unit of time, another sample time, and other names.
    slower = {name: values[::3] for name, values in moves.items()}
    write(
        "min.csv", {"Time (min)": 0.1 * TIME[:200], "FC1": slower["Steam"], "Feed": slower["Feed"]}
    )
    assert "-u Steam=COL" in run("predict", "m.json", "min.csv").err
    assert run("predict", "m.json", "min.csv", "-u", "Steam=FC1", "-o", "out.csv").status == 0
    expected = plant(*slower.values(), step=6.0)["Top <b>$T$"]
    assert read("out.csv")["Top <b>$T$"] == pytest.approx(expected, abs=0.04)

    write("timeless.csv", moves)
    assert "2 apart" in run("predict", "m.json", "timeless.csv", "-o", "out.csv").out
    assert read("out.csv")["'=Level"] == pytest.approx(truth["=Level"], abs=0.04)

    for taken in ("m.json", "bare.csv"):
        assert "would be overwritten" in run("predict", "m.json", "bare.csv", "-o", taken).err


def sticky_loop(name, seed):
    """A PI of gain 0.4 and Ti 10, with a spell in manual, on a valve with a backlash of 2."""
    rng, rows = np.random.default_rng(seed), []
    pv, summed, stems = 50.0, 40.0, [40.0] * 4
    for time, sp in enumerate(np.repeat([50, *rng.permutation([40, 45, 48, 53, 56, 60])], 100)):
        reading, is_auto = pv + 0.1 * rng.standard_normal(), not 300 <= time < 400
        error = (sp - reading) * is_auto
        op = summed + 0.42 * error + 4 * (330 <= time < 370)
        summed += 0.04 * error
        stems.append(np.clip(stems[-1], op - 1, op + 1))
        pv += 0.1 * (50 + 1.5 * (stems.pop(0) - 40) - pv)
        rows.append((time, op, reading, sp, "AUTO" if is_auto else "MAN"))
    write(
        name,
        dict(zip(["Time (s)", "OP", "PV", "SP", "Mode"], zip(*rows, strict=True), strict=True)),
    )


def test_two_logs_of_a_sticky_loop_give_its_valve_and_its_controller(run):
    for seed, name in enumerate(["a.csv", "b.csv", "c.csv"]):
        sticky_loop(name, seed)
    columns = ["-u", "OP", "-y", "PV", "--setpoint", "SP", "--mode", "Mode"]
    saving = ["--save", "m.json", "--report", "m.html", "--json"]
    found = run("identify", "a.csv", "b.csv", *columns, *saving).json
    (channel,), today = found["channels"], found["today"]
    valve = channel["valve"]
    assert (channel["gain"], valve["dead_band"]) == pytest.approx((1.5, 2), rel=0.05)
    assert (today["kc"], today["ti"]) == pytest.approx((0.4, 10), rel=0.05)
    assert (valve["curve"], channel["today"], found["fit_on"]) == (None, today, "closed-loop")
    page = Path("m.html").read_text("utf-8")
    assert [words for words in ("Dead band", "Integral time Ti") if words not in page] == []
    assert run("predict", "m.json", "c.csv", "--json").json["fit"]["PV"] > 95


def test_a_typed_model_predicts_changes_and_an_unstable_one_is_refused(run):
    write("log.csv", {"t": 1.0 * TIME, "Valve": 30.0 + (TIME >= 10)})
    outcome = run("predict", "0.5exp(-2.5s)/s", "log.csv", "-u", "Valve", "-o", "out.csv")
    assert "change from the start" in outcome.out
    assert read("out.csv")["y"] == pytest.approx(0.5 * (TIME - 12.5).clip(0), abs=1e-6)
    assert "unstable" in run("predict", "1/(5s-1)", "log.csv", "-u", "Valve").err


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content["grade"]["checks"][0].update(level="splendid"),
        lambda content: content["channels"].append(content["channels"][0]),
        lambda content: content["channels"][0].update(step_response={"values": [0, 1]}),
    ],
)
def test_a_damaged_grade_or_table_is_refused(run, damage):
    step = 1.0 * (TIME[:120] > 20)
    write(
        "step.csv", {"t": TIME[:120], "u": step, "y": Process.parse("1/(9s+1)").simulate(step, 1)}
    )
    run("identify", "step.csv", "-u", "u", "-y", "y", "--save", "m.json")
    content = json.loads(Path("m.json").read_text("utf-8"))
    damage(content)
    Path("m.json").write_text(json.dumps(content), "utf-8")
    assert "is damaged" in run("predict", "m.json", "step.csv").err
