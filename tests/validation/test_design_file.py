import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctrldesign import PID, Design, check, tune, tune_cascade
from identification import Model, Process
from identification.errors import DesignError, ModelError

LAG = "2exp(-3s)/(10s+1)"


def moves(controller, measurements, outputs=1, inputs=1, sample_time=0.25):
    """Its answer to noise, through a valve that saturates."""
    controller.reset(sample_time)
    applied, asked = [0.0] * inputs, []
    for row in np.random.default_rng(1).normal(size=(120, measurements)).tolist():
        asked.append(list(controller.step([1.0] * outputs, row, applied)))
        applied = np.clip(asked[-1], -2, 2).tolist()
    assert np.ptp(asked) > 0
    return asked


def reloaded(made, folder):
    Design.of(made).save(folder / "design.json")
    return Design.load(folder / "design.json")


def effect(text, name):
    return Process.parse(text, input=name)


@pytest.fixture(scope="module")
def cascade():
    return tune_cascade(
        "exp(-s)/(3s+1)",
        "2exp(-4s)/(20s+1)",
        inner_controller="ppi",
        outer_controller="pi",
        scan=0.5,
        outer_scan=1,
        inner_disturbances=[effect("exp(-2s)/(4s+1)", "Steam")],
        outer_disturbances=[effect("exp(-9s)/(25s+1)", "Feed")],
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (LAG, {"rule": "imc", "scan": 0.5}),
        (LAG, {"controller": "imc", "filter_time": 3}),
        (LAG, {"controller": "ppi", "filter_time": 3, "scan": 1}),
        (LAG, {"controller": "smith", "filter_time": 3}),
        ("exp(-s)/s", {"controller": "smith", "filter_time": 3}),
    ],
)
def test_a_loaded_loop_makes_the_same_moves(model, options, tmp_path):
    made = tune(model, **options)
    design = reloaded(made, tmp_path)
    assert moves(design.controller, 1) == moves(made.controller, 1)
    assert design == Design.of(made)
    assert design.passes is made.passes


def test_every_controller_of_a_cascade_is_kept(cascade, tmp_path):
    design = reloaded(cascade, tmp_path)
    assert list(design.candidates) == ["pid", "imc", "single_loop"]
    assert design.models == cascade.models
    for name, candidate in design.candidates.items():
        assert moves(candidate.feedback, 2) == moves(getattr(cascade, name).controller, 2)
    assert design.pick("imc").controller == cascade.imc.controller
    with pytest.raises(DesignError, match="pid, imc or single_loop"):
        design.pick("dmc")


@pytest.mark.parametrize("index", [0, 1])
def test_each_feedforward_reads_its_own_measurement(cascade, index, tmp_path):
    whole, alone = reloaded(cascade, tmp_path).controller, cascade.feedforward[index].controller

    def answer(controller, measured):
        controller.reset(0.5)
        applied = [[0.0]]
        for _ in range(60):
            applied.append(list(controller.step([0.0], measured, applied[-1])))
        return np.ravel(applied)

    expected = answer(alone, [0.0, 0.0, 1.0])
    assert np.ptp(expected) > 0.1
    assert answer(whole, [0.0, 0.0, *np.eye(2)[index]]) == pytest.approx(expected, abs=1e-12)


def test_names_units_operating_point_and_a_failed_proof_are_kept(tmp_path):
    process = Process.parse(LAG, input="Ventil Ö", output="T", output_unit="°C", time_unit="min")
    model = replace(Model.of(process), operating_point={"Ventil Ö": 40.0, "T": 81.5})
    design = reloaded(check(model, PID(9.0)), tmp_path)
    assert design.models == (model,)
    assert design.passes is False
    assert design.controller.ti == np.inf


@pytest.fixture
def edited(tmp_path):
    def load(change):
        path = tmp_path / "design.json"
        Design.of(check(LAG, PID(1.0, 10.0))).save(path)
        content = json.loads(path.read_text())
        change(content, content["controllers"][0])
        path.write_text(json.dumps(content, sort_keys=True), "utf-16")
        return Design.load(path)

    return load


def test_a_proof_outlives_reformatting_but_not_an_edit(edited):
    assert edited(lambda _, entry: entry["feedback"].update(ti=10)).passes is True
    changed = edited(lambda _, entry: entry["feedback"].update(kc=50))
    assert (changed.controller.kc, changed.passes) == (50, None)
    assert edited(lambda all, _: all["models"][0]["channels"][0].update(delay=30)).passes is None


@pytest.mark.parametrize(
    "change",
    [
        lambda channel: channel.update(plants=[]),
        lambda channel: channel.update(valve=None),
        lambda channel: channel["plants"][0].update(delay=9),
        lambda channel: channel["valve"]["curve"].pop(),
    ],
)
def test_a_proof_rests_on_the_plants_and_the_valve_too(change, tmp_path):
    saved = Path(__file__).parents[1] / "release" / "saved" / "design-2-pid.json"
    content = json.loads(saved.read_text("utf-8"))
    change(content["models"][0]["channels"][0])
    (tmp_path / "design.json").write_text(json.dumps(content))
    assert (Design.load(saved).passes, Design.load(tmp_path / "design.json").passes) == (True, None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda all, _: all.update(format_version=3), "format version 3"),
        (lambda all, _: all.update(controllers=[]), "no controller"),
        (lambda all, _: all.update(structure="series"), "1 models do not make"),
        (lambda all, _: all.pop("models"), "lacks 'models'"),
        (lambda _, entry: entry["feedback"].pop("ti"), "lacks 'ti'"),
        (lambda _, entry: entry["feedback"].update(Kc=3), "no setting 'Kc'"),
        (lambda _, entry: entry["feedback"].update(kc="2"), "where a number belongs"),
        (lambda _, entry: entry["feedback"].update(kc=float("nan")), "where a number belongs"),
        (lambda _, entry: entry["feedback"].update(ti=-1), "integral time"),
        (lambda _, entry: entry["feedback"].update(type="fuzzy"), "not a type of controller"),
    ],
)
def test_a_damaged_file_is_refused_by_name(edited, change, message):
    with pytest.raises(DesignError, match=rf"design\.json.*{message}"):
        edited(change)


def test_model_and_design_files_are_told_apart(tmp_path):
    Model.of(LAG).save(tmp_path / "model.json")
    with pytest.raises(DesignError, match="is a model file, but not a design file"):
        Design.load(tmp_path / "model.json")
    reloaded(check(LAG, PID(1.0)), tmp_path)
    with pytest.raises(ModelError, match="is a design file, but not a model file"):
        Model.load(tmp_path / "design.json")


@pytest.mark.parametrize(
    ("command", "names"),
    [
        (["tune", LAG, "--rule", "simc", "--current", "kc=0.3 ti=20"], ["proposed", "today"]),
        (["check", LAG, "--kc", "40"], ["proposed"]),
    ],
)
def test_commands_save_what_they_print(run, command, names):
    printed = run(*command, "--save", "design.json", "--json").json
    design = Design.load("design.json")
    assert list(design.candidates) == names
    assert (design.controller.to_dict(), design.passes) == (
        printed["controller"],
        printed["passes"],
    )


@pytest.mark.parametrize(
    "command",
    [
        ["tune", "model.json"],
        ["check", "model.json", "--kc", "1"],
        ["cascade", "--inner", "model.json", "--outer", LAG],
    ],
)
def test_saving_never_overwrites_the_model(run, command):
    Model.of(LAG).save("model.json")
    before = Path("model.json").read_bytes()
    outcome = run(*command, "--save", "model.json")
    assert (outcome.status, Path("model.json").read_bytes()) == (2, before)
    assert "would be overwritten" in outcome.err
