import json
import math
from dataclasses import replace

import pytest

from identification import Channel, Model, ModelError, Process
from identification.models.channel import Intervals
from identification.models.model import relabelled
from identification.models.today import Today
from identification.models.valve import Valve
from identification.record import Source

PROCESS = Process([0.5], [40, 1], 3, input="弁", output="<b>$T_1$", input_unit="%", time_unit="min")
MODEL = Model(
    channels=(
        Channel(
            PROCESS,
            Intervals((0.4, math.inf), (2, 4), ((30, 50),), lag=(30, 50)),
            valve=Valve(2.1, 0.5, ((20, 22), (30, 30), (40, 42)), (0.4, 0.6), (1.8, 2.4), -0.25),
            plants=(replace(PROCESS, numerator=[0.012], denominator=[1, 0], delay=2.5),),
            today=Today(1.5, math.inf, 0.0, 97.0, 0.75, 0.0),
        ),
    ),
    kind="fopdt",
    fit={"<b>$T_1$": 91.0},
    fit_on="estimation",
    operating_point={"弁": 30.0, "<b>$T_1$": 50.0},
    noise={"<b>$T_1$": 0.1},
    test_move={"弁": 5.0},
    sample_time=0.5,
    source=Source("log.csv", "ab" * 32),
    warnings=("A warning.",),
    output_limits={"<b>$T_1$": (-math.inf, 100.0)},
)


def test_everything_survives_saving(tmp_path):
    MODEL.save(tmp_path / "model.json")
    assert Model.load(tmp_path / "model.json") == MODEL
    assert json.loads((tmp_path / "model.json").read_bytes())["format_version"] == 2


def test_a_file_saved_again_by_notepad_opens(tmp_path):
    path = tmp_path / "model.json"
    MODEL.save(path)
    for encoding in ("utf-8-sig", "utf-16"):
        other = tmp_path / f"{encoding}.json"
        other.write_bytes(path.read_text("utf-8").encode(encoding))
        assert Model.load(other) == MODEL


def test_a_model_from_no_log_names_its_file_as_the_source(tmp_path):
    replace(MODEL, source=None).save(tmp_path / "typed.json")
    assert Model.load(tmp_path / "typed.json").source.name == "typed.json"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 2', '"format_version": 3', "Upgrade"),
        ('"format_version": 2', '"format_version": "2"', "without quotes"),
        ("ctrldesign-model", "other", "not a model file"),
        ('"delay": 3.0', '"delay": -3.0', "negative delay"),
        ('"delay": 3.0', '"delay": 30.0', "outside its own interval"),
        ('"delay": 3.0', '"delay": "3"', "where a number belongs"),
        ('"delay": 3.0', '"delay": NaN', "where a number belongs"),
        ('"kind"', '"sort"', "lacks 'kind'"),
        ('"kind"', "kind", "not a JSON"),
        ('"valve"', '"Valve"', "lacks 'valve'"),
        ('"slip"', '"jump"', "in valve, 'slip' is missing"),
        ('"slip": 0.5', '"slip": 3', "in valve, slip is more than dead_band"),
        ('"dead_band": 2.1', '"dead_band": -2.1', "in dead_band, -2.1 is negative"),
        ('"dead_band": 2.1', '"dead_band": "2.1 %"', "in dead_band, '2.1 %' stands"),
        ("42", "29", "in curve, the point at 40 goes back or down"),
        ("42", "42, 1", "in curve, .* where two numbers belong"),
        ("1.8", "2.8", "in dead_band_interval, the higher end comes first"),
        ('"delay": 2.5', '"delay": -2.5', "in plants, the dead time is -2.5"),
        ("0.012", "null", "in plants, in numerator, None stands"),
        ('"ti": null', '"ti": 0', "in today, ti is 0"),
        ('"tf": 0.75', '"tf": true', "in today, in tf, True stands"),
        ('"<b>$T_1$": [', '"T2": [', "in output_limits, 'T2' is not an output"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    path = tmp_path / "model.json"
    MODEL.save(path)
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(ModelError, match=cause):
        Model.load(path)


def test_one_loop_keeps_its_own_valve_controller_and_limits():
    other = Channel(replace(PROCESS, output="Flow"))
    limits = {**MODEL.output_limits, "Flow": (0.0, math.inf)}
    both = replace(MODEL, channels=(other, *MODEL.channels), output_limits=limits)
    assert both.pick(output=PROCESS.output).channel == MODEL.channel
    assert both.pick(output="Flow").output_limits == {"Flow": (0.0, math.inf)}
    printed = both.to_dict()
    assert [each["valve"] and each["valve"]["slip"] for each in printed["channels"]] == [None, 0.5]
    assert (printed["today"]["kc"], printed["today"]["ti"]) == (1.5, None)
    assert both.pick(output="Flow").to_dict()["today"] is None


def test_the_plants_take_new_names_and_units_with_their_process():
    (plant,) = relabelled(MODEL, time_unit="h", input="FV1").channel.plants
    assert (plant.time_unit, plant.input, plant.delay) == ("h", "FV1", 2.5)


def test_a_printed_model_shows_its_intervals_and_warnings():
    channel = Channel(Process.parse("2exp(-3s)/(10s+1)"), Intervals((1.9, 2.1), (2.5, 3.5)))
    assert str(Model((channel,), warnings=("Mind the gap.",))).splitlines() == [
        "u to y: 2*exp(-3s)/(10s+1); 95 %: gain 1.9 to 2.1, dead time 2.5 to 3.5",
        "warning: Mind the gap.",
    ]


@pytest.mark.parametrize("name", ["plant.json", "gains.CSV"])
def test_the_name_of_a_file_is_not_read_as_a_formula(name):
    with pytest.raises(ModelError, match=r"Model\.load"):
        Model.of(name)
