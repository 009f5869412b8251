"""A random log, written in a random dialect, reads back as the numbers that were written."""

import datetime as dt
import random

import numpy as np
import pytest

TIMES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f+02:00",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%y %H:%M:%S",
    "%d-%b-%Y %H:%M:%S",
    "%H:%M:%S",
    "epoch",
    "elapsed",
]


def write_in_some_dialect(pick, stamps, values):
    """The bytes of a file, and the names under which its columns should be found."""
    separator = pick.choice([",", ";", "\t", "|", "  "])
    spaced = separator == "  "
    quoted = not spaced and pick.random() < 0.3
    comma = (quoted or separator != ",") and pick.random() < 0.5
    thousands = (quoted or separator != ",") and pick.random() < 0.3
    time = pick.choice(TIMES)

    def number(value):
        text = "Bad Data" if np.isnan(value) else f"{value:{',' if thousands else ''}.2f}"
        return text.translate({44: ".", 46: ","}) if comma else text

    def stamp(moment):
        if time == "epoch":
            return f"{moment.replace(tzinfo=dt.UTC).timestamp():.0f}"
        return f"{(moment - stamps[0]).seconds}" if time == "elapsed" else f"{moment:{time}}"

    names = [f"{pick.choice(['FIC', 'TI', 'Débit_'])}{k}" for k in range(values.shape[1])]
    shape = pick.choice(["wide", "wide", "no header", "long"])
    if shape == "long":
        rows = [
            [name, stamp(moment), number(value)]
            for moment, row in zip(stamps, values, strict=True)
            for name, value in zip(names, row, strict=True)
        ]
        head = [["Tag", "Time", "Value"]]
    else:
        rows = [[stamp(at), *map(number, row)] for at, row in zip(stamps, values, strict=True)]
        head = [["Time", *(name + pick.choice(["", " (°C)", " [t/h]"]) for name in names)]]
        if "(" not in str(head) and " [" not in str(head):
            head += [["s", *["bar"] * len(names)]] * pick.randrange(2)
    if shape == "no header":
        head, names = [], [str(k + 2) for k in range(len(names))]
    rows = rows[:: pick.choice([1, -1])]
    rows.insert(pick.randrange(1, len(rows)), [])
    title = [["Historian export"], []] * pick.randrange(2)
    footer = [["End of data"]] * pick.randrange(2)
    ending = separator * (not spaced and pick.random() < 0.3)
    lines = [
        separator.join(f'"{cell}"' if quoted else cell for cell in row) + ending
        for row in title + head + rows + footer
    ]
    text = pick.choice(["\n", "\r\n", "\r"]).join([*lines, ""])
    return text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), names


@pytest.mark.parametrize("seed", range(150))
def test_any_dialect_gives_the_same_numbers(read, seed):
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    step, count = pick.choice([1, 5, 60, 900]), pick.randrange(20, 70)
    midnight = dt.datetime(2023, pick.choice([1, 2, 5, 6, 7, 8, 12]), pick.randrange(1, 29))
    first = -pick.randrange(count)
    stamps = [midnight + dt.timedelta(seconds=step * (first + k)) for k in range(count)]
    values = np.round(rng.uniform(-3000, 3000, (count, pick.randrange(1, 5))), 2)
    lost = pick.randrange(1, count - 1)
    values[lost, 0] = np.nan

    data, names = write_in_some_dialect(pick, stamps, values)
    record = read(data).record(names, [])

    values[lost, 0] = values[lost - 1, 0]
    assert record.sample_time == step
    np.testing.assert_array_equal(np.column_stack([each.values for each in record.inputs]), values)
