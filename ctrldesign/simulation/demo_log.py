"""The simulated step test that the demo runs on."""

from importlib import resources
from importlib.resources.abc import Traversable

import numpy as np

from identification.models.process import Process

JACKET = Process([0.8], [25.0, 1.0], 5.0)
PRODUCT = Process([0.9], [120.0, 1.0], 30.0)
COLUMNS = ("Steam valve", "Jacket", "Product")
_SAMPLE_TIME = 2.0


def packaged_log() -> Traversable:
    """The file that holds `simulated_log_text()`."""
    return resources.files("ctrldesign.simulation") / "simulated-step-test.csv"


def simulated_log_text() -> str:
    """A steam-heated vessel stepped up, down and back, with supply upsets and sensor noise."""
    time = np.arange(0.0, 2001.0, _SAMPLE_TIME)
    moves = 10.0 * (time >= 100) - 20.0 * (time >= 700) + 10.0 * (time >= 1300)
    supply, on_jacket, on_product = np.random.default_rng(2).standard_normal((3, len(time)))
    steam = moves + Process([2.0], [40.0, 1.0]).simulate(supply, _SAMPLE_TIME)
    jacket = 95.0 + JACKET.simulate(steam, _SAMPLE_TIME) + 0.08 * on_jacket
    product = 70.0 + (PRODUCT * JACKET).simulate(steam, _SAMPLE_TIME) + 0.05 * on_product
    rows = zip(time, 45.0 + moves, jacket, product, strict=True)
    return "\n".join(
        [
            "# Simulated by ctrldesign: not measured on a real plant",
            "Time (s),{} (%),{} (degC),{} (degC)".format(*COLUMNS),
            *("{:.0f},{:.1f},{:.2f},{:.2f}".format(*row) for row in rows),
            "",
        ]
    )
