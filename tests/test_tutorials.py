"""Each tutorial runs, and what its text says of the results is so."""

import runpy
from pathlib import Path

import numpy as np
import pytest

TUTORIALS = Path(__file__).parent.parent / "tutorials"


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Run a tutorial in an empty folder, and give its variables and what it printed."""
    monkeypatch.chdir(tmp_path)
    return lambda name: (runpy.run_path(str(TUTORIALS / f"{name}.py")), capsys.readouterr().out)


def assert_near(fitted, truth, within):
    """A short second lag and a dead time are one thing to a controller, so they are added."""
    found, true = (
        (each.gain, each.time_constants[0], each.delay + sum(each.time_constants[1:]))
        for each in (fitted, truth)
    )
    assert found == pytest.approx(true, rel=within)


@pytest.mark.parametrize("path", sorted(TUTORIALS.glob("*.py")), ids=lambda path: path.stem)
def test_a_tutorial_has_cells_and_a_test_of_its_own(path):
    assert path.read_text("utf-8").startswith("# %% [markdown]\n# # ")
    assert f'follow("{path.stem}")' in Path(__file__).read_text("utf-8")


def test_step_test_to_pid(follow):
    made, printed = follow("step_test_to_pid")
    design = made["design"]
    assert_near(made["model"].process, made["truth"], 0.03)
    assert design.passes
    assert design.verdict.margins.ms <= 1.601 < 4 < design.today.verdict.margins.ms
    assert "(reverse)" in printed
    assert Path("heater-tuning.html").exists()


def test_messy_export(follow):
    made, printed = follow("messy_export")
    assert_near(made["model"].process, made["truth"], 0.03)
    for said in ("newest first", "21 values missing", "1 sample in spikes", "no column"):
        assert said in printed


def test_a_fit_goes_wrong(follow):
    made, printed = follow("fit_goes_wrong")
    assert not made["short"].channel.gain_is_known
    curved = made["curved"].channel
    levels = curved.process.gain * curved.valve.curved(np.array([-5.0, 0, 5]))
    assert np.diff(levels) == pytest.approx([5, 10], rel=0.02)
    assert made["sound"].grade.level == "fit to tune on"
    assert made["short"].fit["Output"] > 95
    assert "is not known" in printed
    assert "inverse of that controller" in printed
    assert_near(made["sound"].process, made["truth"], 0.05)


def test_long_dead_time_cascade(follow):
    made, _ = follow("long_dead_time_cascade")
    upset, step = made["errors"].values()
    assert max(upset["two PIDs"], upset["IMC/H2"]) < upset["one PID"] / 5
    # No controller can shorten the error of a unit step below the dead time.
    assert 184 < min(step.values()) <= max(step.values()) < 1.3 * min(step.values())
    assert [verdict.passes for verdict in made["verdicts"].values()] == [True, True, False]


def test_gbn_test_to_dmc(follow):
    made, _ = follow("gbn_test_to_dmc")
    assert made["model"].gains == pytest.approx(made["truth"].gains, rel=0.02)
    assert made["pairing"].rga[0, 0] == pytest.approx(2.01, abs=0.05)
    run, steam = made["run"], (1 - 12.8 * 0.1) / -18.9
    assert run.outputs[-1] == pytest.approx([1, 6.6 * 0.1 - 19.4 * steam], abs=0.005)
    assert run.inputs[:, 0].max() <= 0.1
    assert run.statuses[-1].status == "relaxed"


def test_own_plant(follow):
    made, _ = follow("own_plant")
    assert made["linear"].process.gain == pytest.approx(1 / (2.0 * 4.2))
    assert [made[name].passes for name in ("near", "far", "again")] == [True, False, True]


def test_nonlinear_mpc(follow):
    made, _ = follow("nonlinear_mpc")
    assert np.abs(made["true"][-30:] - 0.86).max() < 0.002
    assert made["run"].statuses[-1].status == "ok"
    assert Path("reactor-mpc.png").exists()


def test_from_a_test_of_the_reactor_to_a_validated_cascade(follow):
    made, printed = follow("reactor_cascade")
    tuned, result = made["tuned"], made["result"]

    jacket, reactor = (model.process.gain for model in made["models"])
    exact = made["exact"].gains[:, 0]
    assert [jacket, reactor, reactor / jacket] == pytest.approx(
        [*exact, exact[1] / exact[0]], rel=0.1
    )
    assert tuned.pid.passes
    assert tuned.single_loop.passes
    assert result.passes
    assert all(trial.passes for trial in result.compared["single_loop"])

    # Whichever wins, the plant must bear out what the linear design said of the two.
    winner = "the cascade" if tuned.cascade_benefit > 1 else "the single loop"
    assert printed.count(f"so {winner} wins") == 4
    assert "Beside the other controllers" in Path("reactor-validation.html").read_text("utf-8")
