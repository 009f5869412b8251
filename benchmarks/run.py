"""Run the benchmarks beside their peers, one after another and each in a process of its own.

The exit status is 1 if one of them misses a target or fails.
"""

import argparse
import importlib.metadata
import importlib.util
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

GROUPS = {
    "speed": (
        *("start_up", "read_logs", "fir_speed", "identify_speed", "monte_carlo"),
        *("reactor_loop", "dmc_step", "nmpc_step"),
    ),
    "accuracy": (
        *("proving_ground", "known_plants", "measured_records", "interval_coverage"),
        *("fir_accuracy", "tuning", "estimation"),
    ),
}
EVERY = [name for group in GROUPS.values() for name in group]
PEERS = {"dmc_step": ("do_mpc", "osqp"), "nmpc_step": ("do_mpc",), "read_logs": ("pandas",)}
ON_MEASURED_LOGS = ("known_plants", "measured_records")
LIBRARIES = ("ctrldesign", "numpy", "scipy", "control", "casadi", "do-mpc", "osqp", "pandas")


def describe_machine():
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in LIBRARIES:
        for found in importlib.metadata.distributions(name=name):
            print(f"  {name} {found.version}")


def outcome(name):
    if name in ON_MEASURED_LOGS and not os.environ.get("CTRLDESIGN_DATA"):
        return "skipped: CTRLDESIGN_DATA does not name the folder of measured logs"
    # One thread for both sides, or a ratio would depend on the number of cores.
    environment = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
    command, began = [sys.executable, Path(__file__).with_name(f"{name}.py")], time.perf_counter()
    status = subprocess.run(command, env=environment, check=False).returncode
    return f"{'FAILED' if status else 'met its targets'}, in {time.perf_counter() - began:.0f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"{', '.join([*GROUPS, *EVERY])}; all by default")
    chosen = [name for word in parser.parse_args().names for name in GROUPS.get(word, [word])]
    chosen = chosen or EVERY
    if unknown := set(chosen) - set(EVERY):
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}; see --help")
    peers = {peer for name in chosen for peer in PEERS.get(name, ())}
    if absent := sorted(peer for peer in peers if not importlib.util.find_spec(peer)):
        parser.error(f'{", ".join(absent)} not found: run pip install -e ".[benchmark]"')

    describe_machine()
    outcomes = {}
    for name in chosen:
        print(f"\n== {name}", flush=True)
        outcomes[name] = outcome(name)
    print("\n== summary", *(f"{name:18} {said}" for name, said in outcomes.items()), sep="\n")
    return any(said.startswith("FAILED") for said in outcomes.values())


if __name__ == "__main__":
    sys.exit(main())
