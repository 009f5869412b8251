"""The time and memory that `auto` takes, beside release 0.1.0 on the same records.

Each fit runs in a process of its own. The release is unpacked from this repository's history, and
takes several minutes and up to 4 GB. The fractionator needs CTRLDESIGN_DATA; the rest is simulated.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from targets import finish, hold

from identification import Process, Record, Signal, identify, read_log

RELEASE = "03b846b"
ROOT = Path(__file__).resolve().parents[1]


def fractionator():
    log = read_log(Path(os.environ["CTRLDESIGN_DATA"]) / "fractionator.csv")
    inputs = ["FIC-2001", "FIC-2002", "TIC-2003", "FIC-2004", "FI-2005"]
    return log.record(inputs, ["AI-2020", "AI-2021", "AI-2022"])


def binary(rng, rows, switch):
    return (-1.0) ** np.cumsum(rng.random(rows) < switch)


def four_by_four(rows=2000):
    """Two lags and a dead time in every channel, and lagged noise."""
    rng = np.random.default_rng(0)
    inputs, outputs = [Signal(f"u{k}", binary(rng, rows, 0.03)) for k in range(4)], []
    for k in range(4):
        output = lfilter([0.05], [1, -0.8], rng.standard_normal(rows))
        for source in inputs:
            gain, lags = rng.choice([-1, 1]) * rng.uniform(0.5, 2), rng.uniform([10, 1], [40, 8])
            process = Process([gain], [lags.prod(), lags.sum(), 1], rng.uniform(0, 10))
            output += process.simulate(source.values, 1.0)
        outputs.append(Signal(f"y{k}", output))
    return Record(inputs, outputs, 1.0)


def third_order(rows):
    """The noise is white, plus a random walk."""
    rng = np.random.default_rng(0)
    moves = binary(rng, rows, 0.01)
    output = Process.parse("2exp(-7s)/((40s+1)(15s+1)(6s+1))").simulate(moves, 1.0)
    output += 0.05 * rng.standard_normal(rows) + 0.005 * np.cumsum(rng.standard_normal(rows))
    return Record([Signal("u", moves)], [Signal("y", output)], 1.0)


RECORDS = {
    "fractionator": fractionator,
    "4x4": four_by_four,
    "100000": lambda: third_order(100_000),
    "10000": lambda: third_order(10_000),
}


def fit(name):
    record = RECORDS[name]()
    began = time.perf_counter()
    model = identify(record)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    found = {"seconds": seconds, "MB": peak / 1e6, "fit": np.mean(list(model.fit.values()))}
    print(json.dumps(found | {"source": sys.modules["identification"].__file__}))


def measured(name, source):
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--fit", name]
    found = json.loads(subprocess.check_output(command, env=environment))
    if not Path(found["source"]).is_relative_to(source):
        sys.exit(f"{found['source']} was imported in place of the package in {source}.")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"{', '.join(RECORDS)}; all by default")
    parser.add_argument("--no-peer", action="store_true", help="leave out release 0.1.0")
    parser.add_argument("--fit", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        return fit(options.fit)
    if unknown := set(options.names) - set(RECORDS):
        parser.error(f"there is no record named {', '.join(sorted(unknown))}; see --help")
    ours = {}
    with tempfile.TemporaryDirectory() as release:
        if not options.no_peer:
            archive = subprocess.check_output(
                ["git", "archive", RELEASE, "identification"], cwd=ROOT
            )
            subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for name in options.names or RECORDS:
            if name == "fractionator" and not os.environ.get("CTRLDESIGN_DATA"):
                print("fractionator: skipped, as CTRLDESIGN_DATA does not name its folder")
                continue
            said = "{seconds:.1f} s, {MB:.0f} MB, held-out fit {fit:.1f} %"
            ours[name] = measured(name, ROOT)
            print(f"{name}: {said.format_map(ours[name])}", flush=True)
            if not options.no_peer and name != "10000":
                peer = measured(name, release)
                print(f"  0.1.0: {said.format_map(peer)}")
                hold(f"times as fast on {name}", peer["seconds"] / ours[name]["seconds"], least=5)
    if long := ours.get("100000"):
        hold("peak memory on 100,000 rows, MB", long["MB"], most=500)
        if short := ours.get("10000"):
            hold("time for ten times the rows", long["seconds"] / short["seconds"], most=12)
    return finish()


if __name__ == "__main__":
    main()
