import numpy as np
import pytest

from identification import ModelError, Process, Refusal


@pytest.mark.parametrize(
    ("text", "numerator", "denominator", "delay"),
    [
        ("0.9*exp(-90s)/(60s+1)", [0.9], [60, 1], 90),
        ("2(1-3s)e^(-4s)/((5s+1)(2s+1))", [-6, 2], [10, 7, 1], 4),
        ("exp(-s)/s", [1], [1, 0], 1),
        ("2 e^-s/(5s + 1)", [2], [5, 1], 1),
        ("e^-2.5s / (s+1)^2", [1], [1, 2, 1], 2.5),
        ("-s**2/(s**2 + 2*s + 1)", [-1, 0, 0], [1, 2, 1], 0),
        ("1e15/(10s^2 + 1.01e7 s + 1e11)", [1e4], [1e-10, 1.01e-4, 1], 0),
        ("G(s) = 3/(2S+1) EXP(-s/2)", [3], [2, 1], 0.5),
        ("\N{MINUS SIGN}2/[4s\N{SUPERSCRIPT TWO}+s+1]", [-2], [4, 1, 1], 0),
        ("1/s + 2/(s+1)", [3, 1], [1, 1, 0], 0),
        ("(s+1)^-1*exp(-s)*exp(-2*s)", [1], [1, 1], 3),
    ],
)
def test_text_is_read_as_an_engineer_means_it(text, numerator, denominator, delay):
    process = Process.parse(text)
    assert process.numerator == pytest.approx(numerator)
    assert process.denominator == pytest.approx(denominator)
    assert process.delay == delay


@pytest.mark.parametrize(
    ("text", "cause", "column"),
    [
        ("2/(5x+1)", "found 'x'", 4),
        ("2/(5s+1", "never closed", 2),
        ("0,9/(s+1)", "comma", 1),
        ("1/(5s+1)(2s+1)", "above or below", 8),
        ("2 3/(s+1)", "operator", 2),
        ("exp(-5)/(s+1)", "number times s", 0),
        ("1/(s+1)^1.5", "whole number", 8),
        ("1/(s-s)", "zero", 2),
        ("1+exp(-s)", "different dead times", 1),
        ("__import__('os')", "found '_'", 0),
        ("", "the end", 0),
    ],
)
def test_a_typo_is_pointed_at(text, cause, column):
    with pytest.raises(ModelError, match=cause) as refusal:
        Process.parse(text)
    assert refusal.value.cause.splitlines()[-1] == " " * (4 + column) + "^"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(s+1)^2/(s+2)", "improper"),
        ("exp(3s)/(s+1)", "negative delay"),
        ("0/(s+1)", "is zero"),
        ("1e999/(s+1)", "finite"),
        ("1/((s+1)^20)^20", "order"),
        ("(" * 500 + "1" + ")" * 500, "nested"),
    ],
)
def test_an_impossible_model_is_refused(text, cause):
    with pytest.raises(ModelError, match=cause):
        Process.parse(text)


@pytest.mark.parametrize(
    "text", ["-2(1-3s)e^(-4s)/((5s+1)^3)", "2/(s-1)", "s/(4s^2+s+1)", "1e-9(s+2)/s^2", "exp(-s)"]
)
def test_a_printed_model_reads_back(text):
    process, frequency = Process.parse(text), np.geomspace(0.01, 10, 9)
    again = Process.parse(str(process)).frequency_response(frequency)
    assert again == pytest.approx(process.frequency_response(frequency), rel=2e-3, abs=0)


def test_random_text_is_read_or_refused_but_never_crashes():
    rng = np.random.default_rng(0)
    pieces = [*"s()()+-*/^e.0 12", "exp", "1e308", "(s+1)"]
    read = 0
    for _ in range(3000):
        try:
            read += Process.parse("".join(rng.choice(pieces, rng.integers(1, 9)))).delay >= 0
        except Refusal:
            continue
    assert 50 < read < 2500
