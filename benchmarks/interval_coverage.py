"""How often the 95 % intervals of step-test fits hold the truth, on simulated experiments.

Usage: python benchmarks/interval_coverage.py [EXPERIMENTS_PER_ROW] [KIND]
"""

import sys

import numpy as np
from scipy.signal import lfilter

from identification import Process, Record, Signal, identify

SAMPLES = 600
NOISE_FILTERS = {
    "white": [1.0],
    "AR(1), pole 0.9": [1.0, -0.9],
    "AR(1), pole 0.98": [1.0, -0.98],
    "AR(2), poles 0.85": [1.0, -1.7, 0.7225],
}


def make_input(shape, rng):
    time = np.arange(SAMPLES)
    if shape == "one step":
        return 1.0 * (time >= 60)
    if shape == "doublet":
        return 0.5 * (time >= 60) - 1.0 * (time >= 240) + 0.5 * (time >= 420)
    return 0.5 * (-1.0) ** np.cumsum(rng.random(SAMPLES) < 0.03) * (time >= 10)


def experiment(shape, noise_filter, kind, rng):
    """Whether gain, lag and dead time were covered, and whether the form came out first order."""
    gain, lag, delay = 2.0, rng.uniform(20, 60), rng.uniform(5, 25)
    moves = make_input(shape, rng)
    noise = lfilter([1.0], noise_filter, rng.standard_normal(20 * SAMPLES))
    noise *= 0.05 * gain / noise.std()
    output = Process([gain], [lag, 1], delay).simulate(moves, 1.0) + noise[-SAMPLES:]
    model = identify(Record([Signal("u", moves)], [Signal("y", output)], 1.0), kind)
    found = model.channel.interval95
    pairs = [(gain, found.gain), (lag, found.lag or (0, 0)), (delay, found.dead_time)]
    return [low <= truth <= high for truth, (low, high) in pairs] + [model.kind == "fopdt"]


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    kind = sys.argv[2] if len(sys.argv) > 2 else "auto"
    rng = np.random.default_rng(0)
    print(
        "| input | noise | gain | lag | dead time | first order chosen |" + "\n" + "|---" * 6 + "|"
    )
    for shape in ("one step", "doublet", "random moves"):
        for name, noise_filter in NOISE_FILTERS.items():
            shares = np.mean([experiment(shape, noise_filter, kind, rng) for _ in range(count)], 0)
            cells = " | ".join(f"{100 * share:.1f}" for share in shares)
            print(f"| {shape} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
