"""Model and PI, with no option, for logs whose plant is known; and repeated records of real loops.

The simulated logs have a truth, and the measured ones a reference fit. A PI is judged on either as
in proving_ground.py; a curved valve's plant is its steepest. The logs are not shipped:
CTRLDESIGN_DATA names the folder of measured logs, and faults/fits lies beside it.

Usage: python benchmarks/known_plants.py [simulated | measured | refinery | FILE | TAG]..
"""

import csv
import math
import os
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from proving_ground import slope_of
from scipy.io import loadmat
from targets import finish, hold
from true_loop import Loop, Plant

from ctrldesign import tune
from identification import Refusal, identify, read_log


@dataclass(frozen=True)
class Case:
    """`known` is a plant, or words with a test of the model. `signals` are OP, PV, SP and mode."""

    file: str
    known: Plant | tuple
    signals: tuple = ()
    reading: dict = field(default_factory=dict)
    before: float | None = None


def ramp(slope, lags, delay):
    return Plant(slope, lags, delay, integrates=True)


def rises(model):
    return model.channel.sign_is_known and model.process.gain > 0


def has_no_gain(model):
    return not model.process.integrators and abs(model.process.gain) < 1e-4


def holds_the_gain(gain):
    return lambda model: model.channel.interval95.gain[0] < gain < model.channel.interval95.gain[1]


def leaves_the_gain_open(model):
    low, high = model.channel.interval95.gain
    return not model.channel.gain_is_known and low < 0.18 and high > 0.53


# 20 * 30^(u/100 - 1) is steepest at the highest position tested, 90 %.
EQUAL_PERCENTAGE = Plant(0.2 * math.log(30) * 30**-0.1, (2,), 1)
SIMULATED = (
    Case("staircase.csv", Plant(12 / 32, (2,), 1)),
    Case("staircase-equal-percentage.csv", EQUAL_PERCENTAGE),
    Case("staircase-late-valve.csv", EQUAL_PERCENTAGE),
    Case("steep-valve.csv", Plant(0.205, (2,), 1)),
    Case("backlash-pressure.csv", Plant(0.732, (39.63, 7.792, 0.9673, 102.1), 3.31, 93.58)),
    Case("sticky-temperature.csv", Plant(-2.331, (389.2, 183.7, 83.55, 21.54), 89.6)),
    Case("drifting-pressure.csv", Plant(1.89, (35.48, 3.256, 1.563, 93.4), 4.23, 83.9)),
    Case("slow-tail.csv", Plant(1.683, (34.05, 3.184, 1.986, 82.76), 3.89, 74.09)),
    Case("sticky-level.csv", ramp(0.001259, (24.25, 10.86), 35.7)),
    Case("oscillating-upset.csv", Plant(0.9321, (24.49, 4.057, 1.328, 64.3), 2.25, 57.73)),
    Case("filtered-temperature.csv", Plant(0.6724, (291.4, 230.9, 132.1, 84.35, 23.62), 58.6)),
    Case("backlash-level.csv", ramp(-0.002652, (17.86, 9.48), 18.8)),
    Case("kiln.csv", Plant(1500, (4000, 60), 20)),
    Case("mash-tun.csv", ramp(0.021, (90,), 20)),
    Case("hot-end.csv", ramp(2.2, (14,), 8)),
    Case("cycling-tank.csv", ramp(-8.5e-6, (), 240)),
    # Its stated lags of 3 and 20 miss this log by 20 times its rounding, so they judge no PI.
    Case("ramp.csv", ("slope about +0.019", rises)),
    Case("ramp-sign.csv", ("slope about +0.03", rises)),
    Case("zero-gain.csv", ("no steady gain", has_no_gain)),
    Case("three-loads.csv", Plant(3, (120,), 40)),
    Case("week.csv", Plant(1.5, (600,), 120)),
)
DELTAV, DELTAV_FLOW = Plant(0.3, (0.75,), 0.64), "FIT-400B/AI1/OUT.CV gal/min"
MEASURED = (
    Case("tclab-step.csv", Plant(0.687, (146,), 19.3), ("Q1", "T1")),
    Case("tclab-step.csv", Plant(0.293, (59,), 27), ("T1", "T2")),
    Case("tclab-spikes.csv", Plant(0.7, (140,), 34), ("Q1", "T1"), before=0),
    # A reference with no dead time allows any controller gain, so it judges no PI.
    Case("daisy-heating.dat", ("gain 19.6", holds_the_gain(19.6)), ("2", "3"), before=6),
    Case("unsettled-step.csv", ("gain open: 0.18 or 0.53", leaves_the_gain_open), ("u", "y1")),
    Case("deltav-valve-staircase.csv", DELTAV, ("FIC-400B/BLOCK1/OUT.CV %", DELTAV_FLOW)),
    Case("deltav-valve-staircase.csv", DELTAV, ("FIC-400B/PID1/OUT.CV %", DELTAV_FLOW)),
    Case("kettle-on-off.log", Plant(0.43 * 3900, (3900, 8.7), 8.8), ("7", "3"), {"time": "1"}),
    Case("chilled-tank.txt", ramp(-8.4e-6, (), 400), ("CO", "PV")),
    Case("heated-box-loop.csv", Plant(0.18, (405, 97), 0), ("control output", "box temp", "SP")),
    Case("air-duct.mat", Plant(2.4, (0.8,), 0.2), ("Heizung", "Temperatur"), {"time": "Zeit"}),
)
# A flow loop with a dead band of about 2.1 %, and dead times of at most 30 s.
WORN_VALVE = "2411FIC20102"


def record_of(path, case):
    source, signals = path, case.signals
    if path.suffix == ".mat":
        stored = loadmat(path, squeeze_me=True)
        source = {name: stored[name] for name in (case.reading["time"], *signals)}
    if not signals:
        with path.open() as file:
            signals = [name.split(" (")[0] for name in file.readline().strip().split(",")[1:]]
    log = read_log(source, **case.reading)
    mode = signals[3] if len(signals) > 3 else None
    return log.record(*signals[:2], setpoints=signals[2:3], before=case.before, mode=mode)


def described(model):
    valve, words = model.channel.valve, str(model.process)
    if valve and valve.curve:
        words += "; gain {:.3g} to {:.3g}".format(*valve.gain_range)
    return words + (f"; dead band {valve.dead_band:.2g}" if valve and valve.dead_band else "")


def tried(path, case):
    """The cells of a row, whether the result is good, and whether it is harmful."""
    cells = []
    try:
        record = record_of(path, case)
        model = identify(record)
        cells += [described(model), model.grade.level]
        if not isinstance(case.known, Plant):
            return cells, case.known[1](model), False
        design = tune(model, "pi", scan=record.sample_time)
    except Refusal as refusal:
        return [*cells, f"refused: {refusal.cause}"], False, False
    loop, pi = Loop(case.known, record.sample_time), design.controller
    ms, ratio = loop.ms(pi.kc, pi.ti), loop.iae_ratio(pi.kc, pi.ti)
    cells.append(f"{pi.kc:.3g}, {pi.ti:.3g}; {'passes' if design.passes else 'fails'}")
    cells += ["{:.3g}, {:.3g}".format(*loop.best), f"{ms:.2f}", f"{ratio:.2f}"]
    return cells, design.passes and ms <= 2 and ratio <= 1.5, design.passes and ms > 2.5


def compare(title, folder, cases):
    print(f"\n| {title} | good | known | model | grade | PI | best PI | Ms | IAE ratio |")
    print("|---" * 9 + "|")
    poor = harmful = 0
    for case in cases:
        cells, is_good, is_harmful = tried(folder / case.file, case)
        known = case.known if isinstance(case.known, Plant) else case.known[0]
        name = f"{case.file} {' to '.join(case.signals[:2])}".strip()
        cells = [name, "yes" if is_good else "NO", str(known), *cells, *[""] * (6 - len(cells))]
        print(f"| {' | '.join(cells)} |", flush=True)
        poor, harmful = poor + (not is_good), harmful + is_harmful
    hold(f"{title} logs that are not good", poor, most=0)
    hold(f"{title} logs that are harmful", harmful, most=0)


def estimates(channels):
    """By quantity, (estimate, low, high) from each record that states it.

    Slopes stand for gains if any record integrates.
    """
    by_slope = any(channel.process.integrators for channel in channels)
    found = defaultdict(list)
    for channel in channels:
        process, intervals, valve = channel.process, channel.interval95, channel.valve
        gain = (process.gain, *intervals.gain)
        if by_slope and not process.integrators:
            slopes = [slope_of(each) for each in channel.plants]
            slopes = slopes or np.multiply(intervals.gain, slope_of(process) / process.gain)
            gain = (slope_of(process), min(slopes), max(slopes))
        found["slope" if by_slope else "gain"].append(gain)
        found["dead time"].append((process.delay, *intervals.dead_time))
        if valve and valve.dead_band:
            found["dead band"].append((valve.dead_band, *valve.dead_band_interval))
    return found


def agreement(folder, loops):
    """Records agree if their 95 % intervals share a value. An unusable record states none."""
    print("\n| loop | usable records | quantity | agree | estimates |\n" + "|---" * 5 + "|")
    agreeing, stated, shares, worn = 0, 0, {}, []
    for tag, files in loops.items():
        channels = []
        for file in files:
            try:
                log = read_log(folder / file)
                model = identify(log.record(f"{tag}.MV", f"{tag}.PV", setpoints=f"{tag}.SV"))
            except Refusal:
                continue
            if model.grade.level != "unusable" and model.channel.responds:
                channels.append(model.channel)
        usable = f"| {tag} | {len(channels)} of {len(files)} |"
        if not channels:
            print(usable, "| | |")
        for quantity, found in estimates(channels).items():
            most = max(sum(low <= end <= high for _, low, high in found) for _, end, _ in found)
            listed = ", ".join("{:.3g} ({:.3g} to {:.3g})".format(*each) for each in found)
            print(usable, f"{quantity} | {most} of {len(found)} | {listed} |", flush=True)
            # One record always agrees with itself.
            agreeing, stated = agreeing + most - 1, stated + len(found) - 1
            if tag == WORN_VALVE:
                shares[quantity] = 100 * most / len(files)
        if tag == WORN_VALVE:
            worn = channels
    hold("further records that agree, %", 100 * agreeing / stated if stated else math.nan, least=90)
    if WORN_VALVE in loops:
        for quantity in ("gain", "dead time", "dead band"):
            name = f"records of {WORN_VALVE} that agree on the {quantity}, %"
            hold(name, shares.get(quantity, 0), least=80)
        bands = [channel.valve.dead_band if channel.valve else 0 for channel in worn]
        hold("its median dead band, %", np.median(bands or [0]), least=1.85, most=2.55)
        delays = [channel.process.delay for channel in worn]
        hold("its longest dead time, s", max(delays, default=math.nan), most=30)


def refinery_loops(folder):
    """The files of each refinery loop that was recorded more than once."""
    loops = defaultdict(list)
    with (folder / "labels.tsv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            if row["loop"].startswith("refinery-"):
                loops[row["loop"].removeprefix("refinery-")].append(row["file"])
    return {tag: files for tag, files in loops.items() if len(files) > 1}


def main():
    data = Path(os.environ.get("CTRLDESIGN_DATA") or sys.exit("Set CTRLDESIGN_DATA to the logs."))

    def is_chosen(*names):
        return any(name.startswith(tuple(sys.argv[1:]) or "") for name in names)

    folders = {"simulated": data.resolve().parent / "faults" / "fits", "measured": data}
    for (title, folder), cases in zip(folders.items(), (SIMULATED, MEASURED), strict=True):
        if chosen := [case for case in cases if is_chosen(title, case.file)]:
            compare(title, folder, chosen)
    loops = refinery_loops(data / "loops")
    if chosen := {tag: files for tag, files in loops.items() if is_chosen("refinery", tag)}:
        agreement(data / "loops", chosen)
    finish()


if __name__ == "__main__":
    main()
