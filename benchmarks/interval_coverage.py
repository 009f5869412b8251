"""How often the 95 % intervals of `auto` hold the truth, on seeded, simulated experiments.

Usage: python benchmarks/interval_coverage.py [EXPERIMENTS_PER_ROW] [ROW..]
"""

import sys
from functools import partial

import numpy as np
from scipy.signal import lfilter
from targets import finish, hold

from identification import LogError, Process, Record, Signal, identify
from identification.models.sampled import SampledProcess

SAMPLES = 600
GAIN = 2.0
TIME = np.arange(SAMPLES)
COLOURS = [[1.0, -0.9], [1.0, -0.98], [1.0, -1.7, 0.7225]]


def random_moves(rng):
    return 0.5 * (-1.0) ** np.cumsum(rng.random(SAMPLES) < 0.03) * (TIME >= 10)


def some_input(rng):
    doublet = 0.5 * (TIME >= 60) - 1.0 * (TIME >= 240) + 0.5 * (TIME >= 420)
    return [1.0 * (TIME >= 60), doublet, random_moves(rng)][rng.integers(3)]


def noise(rng, coloured):
    """Its standard deviation is 5 % of the response to a unit step."""
    poles = COLOURS[rng.integers(len(COLOURS))] if coloured else [1.0]
    values = lfilter([1.0], poles, rng.standard_normal(20 * SAMPLES))
    return 0.05 * GAIN * values[-SAMPLES:] / values.std()


def open_loop(process, rng, coloured):
    moves = some_input(rng)
    output = process.simulate(moves, 1.0) + noise(rng, coloured)
    return Record([Signal("u", moves)], [Signal("y", output)], 1.0)


def two_inputs(process, rng):
    """The second input shares half of its movement with the first."""
    first = random_moves(rng)
    second = (first + random_moves(rng)) / np.sqrt(2)
    other = Process([-1.0], [rng.uniform(10, 40), 1], rng.uniform(0, 15))
    output = process.simulate(first, 1.0) + other.simulate(second, 1.0) + noise(rng, True)
    return Record([Signal("u", first), Signal("d", second)], [Signal("y", output)], 1.0)


def closed_loop(process, rng):
    """Two setpoint steps under a PI controller, tuned by the SIMC rule."""
    (lag,), plant = process.time_constants, SampledProcess(process, 1.0)
    kc, ti = lag / (GAIN * 2.5 * process.delay), min(lag, 10 * process.delay)
    setpoint, output = GAIN * ((TIME >= 60) & (TIME < 330)), noise(rng, True)
    moves, integral = np.zeros(SAMPLES), 0.0
    for k in TIME:
        output[k] += plant.hold(moves[k - 1])
        integral += (setpoint[k] - output[k]) / ti
        moves[k] = kc * (setpoint[k] - output[k] + integral)
    signals = [Signal("u", moves)], [Signal("y", output)]
    return Record(*signals, 1.0, setpoints=[Signal("r", setpoint)])


ROWS = {
    "white": partial(open_loop, coloured=False),
    "coloured": partial(open_loop, coloured=True),
    "two-inputs": two_inputs,
    "closed-loop": closed_loop,
}
# The other rows are slower, and get two fifths of the experiments.
TARGETED = ("white", "coloured")


def experiment(make_record, seed):
    """Whether gain, lag and dead time were covered, the form was right, and the gain's error."""
    rng = np.random.default_rng(seed)
    lag, delay = rng.uniform(20, 60), rng.uniform(5, 25)
    try:
        channel = identify(make_record(Process([GAIN], [lag, 1], delay), rng)).channels[0]
    except LogError:
        return [False] * 4 + [np.nan]
    found = channel.interval95
    pairs = [(GAIN, found.gain), (lag, found.lag or (0, 0)), (delay, found.dead_time)]
    covered = [low <= truth <= high for truth, (low, high) in pairs]
    return [*covered, channel.kind == "fopdt", channel.process.gain / GAIN - 1]


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("| test | gain | lag | dead time | first order chosen | median error of gain, % |")
    print("|---" * 6 + "|")
    shares = {}
    for row in sys.argv[2:] or ROWS:
        seeds = range(count if row in TARGETED else 2 * count // 5)
        results = np.array([experiment(ROWS[row], seed) for seed in seeds])
        shares[row] = 100 * results[:, :4].mean(axis=0)
        cells = " | ".join(f"{share:.1f}" for share in shares[row])
        print(f"| {row} | {cells} | {100 * np.nanmedian(results[:, 4]):+.1f} |", flush=True)
    for row in (row for row in TARGETED if row in shares):
        for name, share in zip(("gain", "lag", "dead time"), shares[row][:3], strict=True):
            # The gain's interval also allows for faults of the valve, which these plants lack.
            hold(f"{name} under {row} noise", share, least=92, most=100 if name == "gain" else 98)
    finish()


if __name__ == "__main__":
    main()
