"""Against multi-start least-squares references for logs that others recorded."""

import pytest

from identification import identify, identify_cascade, read_log


def summary(model):
    return model.process.gain, *model.process.time_constants, model.process.delay


def test_tclab_cascade(measured_logs):
    record = read_log(measured_logs / "tclab-step.csv").record(["Q1"], ["T1", "T2"])
    inner, outer = identify_cascade(record, "fopdt", "fopdt", objective="free-run")
    assert summary(inner) == pytest.approx((0.687, 146, 19.3), rel=0.01)
    assert inner.fit["T1"] == pytest.approx(97.2, abs=0.1)
    # The reference holds T1 between samples, which takes half a sample off the dead time.
    assert summary(outer) == pytest.approx((0.293, 59, 27 + 0.5), rel=0.01)
    assert outer.fit["T2"] == pytest.approx(90.7, abs=0.1)


def test_tclab_second_order(measured_logs):
    record = read_log(measured_logs / "tclab-step.csv").record(["Q1"], ["T1"])
    assert identify(record, "sopdt").fit["T1"] == pytest.approx(97.8, abs=0.1)


def test_heating_system(measured_logs):
    record = read_log(measured_logs / "daisy-heating.dat").record(["2"], ["3"], before={"2": 6})
    model = identify(record, "fopdt", objective="free-run")
    assert summary(model) == pytest.approx((19.6, 68, 0), rel=0.01)
    assert model.fit["3"] == pytest.approx(85.9, abs=0.1)


@pytest.mark.parametrize("kind", ["auto", "fopdt", "sopdt"])
def test_the_unsettled_step_has_no_known_gain(measured_logs, kind):
    model = identify(read_log(measured_logs / "unsettled-step.csv").record(["u"], ["y1"]), kind)
    low, high = model.channel.interval95.gain
    assert low < 0.18
    assert high > 0.53
    assert any("is not known" in warning for warning in model.warnings)
