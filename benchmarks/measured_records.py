"""`auto` on public records, beside a reference fit and the three plain fits of plain_fits.py.

An excited record is fitted on its first half, run from the inputs alone, and scored on its second
half. Its reference is the best of about 20 SIPPY settings, picked with hindsight. A step test is
fitted and scored whole, and its reference is a first-order fit by least squares. The fractionator
is probably simulated. The logs are not shipped: CTRLDESIGN_DATA names their folder.

Usage: python benchmarks/measured_records.py [FILE..]
"""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from plain_fits import PLAIN_FITS
from targets import finish, hold

from identification import Refusal, identify, predict, read_log

# A fit is lost if it is more than this many points behind.
MARGIN = 2


@dataclass(frozen=True)
class Case:
    """Columns are separated by commas. `reference` has the fit in percent for each output."""

    file: str
    inputs: str
    outputs: str
    reference: tuple = ()
    before: float | None = None

    def record(self, folder):
        log = read_log(folder / self.file)
        return log.record(self.inputs.split(","), self.outputs.split(","), before=self.before)


FRACTIONATOR = Case(
    "fractionator.csv",
    "FIC-2001,FIC-2002,TIC-2003,FIC-2004,FI-2005",
    "AI-2020,AI-2021,AI-2022",
    (27, -130, 38),
)
DRIFTING = Case("daisy-industrial-dryer.dat", "2,3,4", "5,6,7")
EXCITED = (
    Case("daisy-hair-dryer.dat", "1", "2", (85.9,)),
    Case("daisy-heating.dat", "2", "3", (75.7,)),
    Case("daisy-heat-exchanger.dat", "2", "3", (49.0,)),
    Case("daisy-glass-furnace.dat", "2,3,4", "5,6,7,8,9,10", (36.7, 40.2, 40.7, 70.2, 76.0, 40.5)),
    Case("gas-furnace.csv", "InputGasRate", "CO2", (55.0,)),
    DRIFTING,
    FRACTIONATOR,
)
STEP_TESTS = (
    Case("tclab-step.csv", "Q1", "T1", (97.2,)),
    Case("tclab-step.csv", "T1", "T2", (90.7,)),
    Case("tclab-spikes.csv", "Q1", "T1", before=0),
    Case("daisy-heating.dat", "2", "3", (85.9,), before=6),
    Case("unsettled-step.csv", "u", "y1", (95.5,)),
    Case("tclab-2x2.txt", "Heater 1,Heater 2", "Temperature 1,Temperature 2"),
)


def fits(outputs, runs):
    """100 (1 - |y - y_model| / |y - mean y|) for each column. A run that diverged gets -inf."""
    with np.errstate(all="ignore"):
        misses = np.where(np.isnan(outputs), 0, outputs - runs)
        spreads = np.nansum((outputs - np.nanmean(outputs, axis=0)) ** 2, axis=0)
        found = 100 * (1 - np.sqrt((misses**2).sum(axis=0) / spreads))
    return np.where(np.isfinite(found), found, -np.inf)


def listed(each):
    text = ", ".join(f"{fit:.1f}" if fit > -1000 else "diverges" for fit in each)
    return text if len(each) < 2 or min(each) <= -1000 else f"**{np.mean(each):.1f}** ({text})"


def compare(case, folder, *, held_out):
    """Print the record's row. Gives each rival's fits less ours, by output, and the grade."""
    record = case.record(folder)
    inputs = np.column_stack([source.values for source in record.inputs])
    outputs = np.column_stack([target.readings for target in record.outputs])
    rows = len(outputs) // (1 + held_out)
    scored = slice(rows if held_out else 0, None)
    began = time.perf_counter()
    try:
        model = identify(record.head(rows))
    except Refusal as refusal:
        ours, kinds, grade = np.full(outputs.shape[1], -np.inf), refusal.cause, "refused"
    else:
        runs = predict(model, record).outputs if held_out else model.free_run.outputs
        ours = fits(outputs[scored], np.column_stack(list(runs.values()))[scored])
        kinds = ", ".join(dict.fromkeys(channel.kind for channel in model.channels))
        grade = model.grade.level
    seconds = time.perf_counter() - began
    # The peers learn of a step at the very start from steady rows before it.
    rest = 60 * any(source.before is not None for source in record.inputs)
    padded = [np.pad(table, ((rest, 0), (0, 0)), "edge") for table in (inputs, outputs)]
    padded[0][:rest] = [u.values[0] if u.before is None else u.before for u in record.inputs]
    rivals = {"reference": np.array(case.reference)} | {
        name: fits(outputs[scored], fit(*padded, rest + rows)[rest:][scored])
        for name, fit in PLAIN_FITS.items()
    }
    behind = [each - ours for each in rivals.values() if len(each)]
    name = case.file if held_out else f"{case.file}, to {case.outputs}"
    cells = [name, *map(listed, [ours, *rivals.values()]), f"{-np.mean(behind, axis=1).max():+.1f}"]
    print(f"| {' | '.join(cells)} | {kinds} | {grade} | {seconds:.1f} |", flush=True)
    return np.array(behind), grade


def main():
    folder = Path(os.environ.get("CTRLDESIGN_DATA") or sys.exit("Set CTRLDESIGN_DATA to the logs."))
    for title, cases in (("excited records", EXCITED), ("step tests", STEP_TESTS)):
        if not (chosen := [case for case in cases if case.file in (sys.argv[1:] or [case.file])]):
            continue
        heads = [title, "ours", "reference", *PLAIN_FITS, "lead", "kinds", "grade", "seconds"]
        print(f"\n| {' | '.join(heads)} |\n" + "|---" * len(heads) + "|")
        found = {case: compare(case, folder, held_out=cases is EXCITED) for case in chosen}
        by_record = np.array([behind.mean(axis=1).max() for behind, _ in found.values()])
        by_output = np.concatenate([behind.max(axis=0) for behind, _ in found.values()])
        for name, behind in (("records", by_record), ("outputs", by_output)):
            counts = f"{np.sum(behind > 0)} of {len(behind)} {name}"
            print(f"  behind on {counts}; by over {MARGIN} points on {np.sum(behind > MARGIN)}")
        # On the rows that it was fitted to, a peer with more parameters also fits the noise.
        if cases is EXCITED:
            hold("most points behind on a record", by_record.max(), most=MARGIN)
        hold("refused", sum(grade == "refused" for _, grade in found.values()), most=0)
        if DRIFTING in found:
            hold(
                "the drifting dryer is fit to tune on",
                found[DRIFTING][1] == "fit to tune on",
                most=0,
            )
    finish()


if __name__ == "__main__":
    main()
