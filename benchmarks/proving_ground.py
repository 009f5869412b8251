"""From a simulated log to a PI, with no option, judged on the plant that made the log.

good      true Ms at most 2, and a load IAE within 1.5 times that of the best PI at Ms 1.6
harmful   it passes, and is unstable or above Ms 2.5
refused   `identify` or `tune` gave no settings
covered   the 95 % interval holds the true gain at the model's operating point

A curved valve is judged where it is steepest in the tested range. Where only one of model and
truth integrates, their slopes are compared: a long lag's is its gain over its longest lag.
"""

import argparse
import inspect
import math
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from simulated_logs import HABITS, LOOPS, TESTS, Truth, make
from targets import finish, hold
from true_loop import Loop

from ctrldesign import tune
from identification import Refusal, identify, read_log


@dataclass
class Outcome:
    """`failure` is the cause of a refusal, or an error that no log should raise."""

    seed: int
    truth: Truth
    model: str = "no model"
    grade: str = ""
    interval: tuple[float, float] = (math.nan, math.nan)
    true_gain: float = math.nan
    by_slope: bool = False
    passes: bool = False
    ms: float = math.nan
    iae_ratio: float = math.nan
    failure: str = ""
    crashed: bool = False
    seconds: float = 0.0

    @property
    def good(self):
        return self.ms <= 2 and self.iae_ratio <= 1.5

    @property
    def harmful(self):
        return self.passes and self.ms > 2.5

    @property
    def refused(self):
        return bool(self.failure)

    @property
    def covered(self):
        return self.interval[0] <= self.true_gain <= self.interval[1]

    def __str__(self):
        truth = self.truth
        faults = {"HARMFUL": self.harmful, "refused": self.refused, "uncovered": not self.covered}
        faults["poor"] = not (self.good or self.harmful or self.refused)
        habits = ", ".join(truth.habits) or "no habit"
        habits += f" ({truth.friction} {truth.dead_band:.2g})" * bool(truth.dead_band)
        verdict = f"{'passes' if self.passes else 'fails'}, Ms {self.ms:.2f}"
        cells = (
            f"{self.seed} {' '.join(name for name, found in faults.items() if found)}",
            f"{truth.loop}, {truth.test}, {habits}",
            f"truth {truth.steepest}",
            f"model {self.model}",
            f"{'slope' if self.by_slope else 'gain'} {self.true_gain:.4g} "
            f"in {self.interval[0]:.4g} to {self.interval[1]:.4g}",
            self.grade,
            self.failure or f"{verdict}, IAE x {self.iae_ratio:.2f}",
        )
        return " | ".join(cells)


def record_of(log):
    """The record that a user would make of a simulated log."""
    read = read_log(log)
    options = {"setpoints": "SP"} if "SP" in log else {}
    if "MODE" in log and "mode" in inspect.signature(read.record).parameters:
        options["mode"] = "MODE"
    return read.record("OP", "PV", **options)


def slope_of(process):
    """The rate at which a unit step moves the output, before its longest lag tells."""
    return process.gain / (1 if process.integrators else max(process.time_constants, default=1))


def coverage(channel, plant):
    """The model's interval, the true value that it should hold, and whether they are slopes."""
    process, interval = channel.process, channel.interval95.gain
    if bool(process.integrators) == plant.integrates or not channel.responds:
        return interval, plant.gain, False
    if process.integrators:
        return interval, plant.gain / max(plant.lags), True
    slopes = np.multiply(interval, slope_of(process) / process.gain)
    if channel.plants:
        factors = channel.valve.gain_factors() if channel.valve else 1
        slopes = np.outer([slope_of(each) for each in channel.plants], factors)
    return (slopes.min(), slopes.max()), plant.gain, True


def judge(seed):
    """The `Outcome` of one seed."""
    log, truth = make(seed)
    outcome, began = Outcome(seed, truth), time.perf_counter()
    try:
        model = identify(record_of(log))
        outcome.model, outcome.grade = str(model.process), model.grade.level
        found = coverage(model.channel, truth.at(model.operating_point["OP"]))
        outcome.interval, outcome.true_gain, outcome.by_slope = found
        design = tune(model, "pi", scan=truth.sample_time)
    except Refusal as refusal:
        outcome.failure = refusal.cause
    except Exception as error:
        outcome.failure, outcome.crashed = f"CRASH {error!r}", True
    else:
        loop, pi = Loop(truth.steepest, truth.sample_time), design.controller
        outcome.passes = design.passes
        outcome.ms, outcome.iae_ratio = loop.ms(pi.kc, pi.ti), loop.iae_ratio(pi.kc, pi.ti)
    outcome.seconds = time.perf_counter() - began
    return outcome


def percent(outcomes, measure):
    return 100 * np.mean([getattr(outcome, measure) for outcome in outcomes])


def summarise(outcomes):
    measures = ("good", "harmful", "refused", "covered")
    print(f"\n| logs | count | {' | '.join(f'{name} %' for name in measures)} |\n{'|---' * 6}|")
    for name in ("all", *LOOPS, *TESTS, "no habit", *HABITS):
        group = [
            each
            for each in outcomes
            if name in ("all", each.truth.loop, each.truth.test, *each.truth.habits)
            or (name == "no habit" and not each.truth.habits)
        ]
        if group:
            cells = " | ".join(f"{percent(group, measure):.1f}" for measure in measures)
            print(f"| {name} | {len(group)} | {cells} |")
    seconds = [outcome.seconds for outcome in outcomes]
    print(
        f"\n{sum(each.by_slope for each in outcomes)} were compared by slope, since only one of "
        f"model and truth integrates. {sum(np.isinf(each.interval).any() for each in outcomes)} "
        f"intervals have an open end. {sum(each.good and not each.passes for each in outcomes)} "
        f"good tunings did not pass. A log took {np.mean(seconds):.2f} s, at most "
        f"{max(seconds):.1f} s."
    )
    hold("good, %", percent(outcomes, "good"), least=97)
    hold("harmful, logs", sum(each.harmful for each in outcomes), most=0)
    hold("refused, %", percent(outcomes, "refused"), most=1)
    hold("covered, %", percent(outcomes, "covered"), least=90)
    hold("crashed, logs", sum(each.crashed for each in outcomes), most=0)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("count", nargs="?", type=int, default=1000)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
    given = parser.parse_args()
    if given.count < 1 or given.jobs < 1 or given.first_seed < 0:
        parser.error("give a count and jobs of 1 or more, and a first seed of 0 or more")
    outcomes = []
    with ProcessPoolExecutor(given.jobs) as pool:
        for outcome in pool.map(judge, range(given.first_seed, given.first_seed + given.count)):
            outcomes.append(outcome)
            if not (outcome.good and outcome.covered):
                print(outcome, flush=True)
    summarise(outcomes)
    finish()


if __name__ == "__main__":
    main()
