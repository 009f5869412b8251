"""saved/ has files as a release wrote them, of simulated or typed plants. Never edit one."""

import json
import tomllib
from pathlib import Path

import pytest

from ctrldesign import Design, DmcSettings, tune
from ctrldesign.predictive.settings_file import FORMAT_VERSION
from ctrldesign.validation.design_file import CONTROLLER_TYPES, DESIGN_FILE, MODEL_COUNTS
from identification import Model
from identification.models.model_file import MODEL_FILE

SAVED = Path(__file__).with_name("saved")
MODELS, DESIGNS, SETTINGS = (sorted(SAVED.glob(f"{each}-*")) for each in ("model", "design", "dmc"))


def content(path):
    return (json if path.suffix == ".json" else tomllib).loads(path.read_text("utf-8"))


def leaves(value, place=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*place, key))
    else:
        yield place, value


@pytest.mark.parametrize(
    ("kind", "path"),
    [
        pytest.param(kind, path, id=path.name)
        for kind, paths in ((Model, MODELS), (Design, DESIGNS), (DmcSettings, SETTINGS))
        for path in paths
    ],
)
def test_a_saved_file_opens_and_nothing_in_it_is_lost(kind, path, tmp_path):
    kind.load(path).save(tmp_path / path.name)
    now = dict(leaves(content(tmp_path / path.name)))
    # A model that came from no log gains its file as its source.
    changing = [("source",), ("format_version",)]
    then = {place: value for place, value in leaves(content(path)) if place not in changing}
    assert [place for place, value in then.items() if now.get(place, ...) != value] == []


@pytest.mark.parametrize("path", DESIGNS, ids=lambda path: path.name)
def test_a_saved_proof_still_counts(path):
    proofs = {each["name"]: each["proof"]["passes"] for each in content(path)["controllers"]}
    assert None not in proofs.values()
    assert {name: Design.load(path).pick(name).passes for name in proofs} == proofs


def test_a_model_of_version_1_has_a_straight_free_valve_and_is_tuned_on_its_intervals():
    loop = Model.load(SAVED / "model-1-fitted.json").pick("Valve")
    channel = loop.channel
    assert (channel.valve, channel.today, channel.plants) == (None, None, ())
    assert loop.output_limits == {}
    assert tune(loop, controller="pi").passes


def test_a_model_of_version_1_whose_gain_is_open_is_tuned_on_its_slope():
    model = Model.load(SAVED / "model-1-unsettled.json")
    assert not model.channel.gain_is_known
    assert tune(model, controller="pi").passes


def test_every_current_version_structure_and_controller_has_a_saved_file():
    def found(paths, key):
        return {v for path in paths for place, v in leaves(content(path)) if place[-1] == key}

    assert MODEL_FILE.version in found(MODELS, "format_version")
    assert DESIGN_FILE.version in found(DESIGNS, "format_version")
    assert FORMAT_VERSION in found(SETTINGS, "format_version")
    assert found(DESIGNS, "structure") == MODEL_COUNTS.keys()
    assert found(DESIGNS, "type") == CONTROLLER_TYPES.keys()
