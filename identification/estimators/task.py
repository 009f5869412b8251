"""The kinds of model, what is asked of the fit to one output, and what is known beforehand."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from identification.estimators.prediction_error import Fit
from identification.estimators.responses import Fitted
from identification.estimators.terms import PENALTIES
from identification.models.model import Model
from identification.models.today import Today
from identification.today import is_stable_under

PROCESS_KINDS = ("fopdt", "sopdt", "integrating")
HIGH_ORDER_KINDS = ("fir", "arx", "armax", "oe", "bj", "subspace")
OBJECTIVES = ("prediction", "free-run")
RULED_OUT = 1e9
_TAG = re.compile(r"(?<![A-Za-z])([FL])(?:I|IC|IT|C|T|RC)[-_]?\d")


def loop_named(name: str) -> str | None:
    """The type of loop that an ISA tag, such as FIC101, says a measurement belongs to."""
    found = _TAG.search(name)
    return {"F": "flow", "L": "level"}[found[1]] if found else None


@dataclass(frozen=True)
class Task:
    """What to fit.

    Attributes
    ----------
    kind
        As for `identify`; or "process", which is "auto" among the process models alone.
    horizon
        Of an FIR model, in samples.
    upstream
        The fitted model, if there is one, whose output is the first input.
    loop, sign
        The type of loop that the first input closes, and the sign of its gain: 1, -1 or 0.
    split
        The first held-out row, if the record can spare some.
    today
        The controller that moved an input, by the input's place.
    """

    kind: str
    horizon: int | None = None
    upstream: Model | None = None
    loop: str | None = None
    sign: int = 0
    objective: str = "prediction"
    split: int | None = None
    today: Mapping[int, Today] = field(default_factory=dict)
    tell: Callable[[str], None] = lambda stage: None

    def foreknown(self, fit: Fit) -> float:
        """The penalty on a fit for going against what is known apart from its likelihood."""
        plants = (Fitted.of(fit, index) for index in {0, *self.today})
        return sum(self.against(plant) for plant in plants if plant)

    def against(self, plant: Fitted) -> float:
        """Under a curved valve, today's controller has to be stable at the mean gain."""
        term, test, penalty = plant.term, plant.test, 0.0
        if term.index == 0:
            penalty += term.against(self.loop, test)
            penalty += RULED_OUT * (self.sign * plant.mean_slope * plant.dynamics.steady < 0)
        if today := self.today.get(term.index):
            holds = is_stable_under(plant.process(plant.mean_slope), today, test.record.sample_time)
            penalty += PENALTIES["against today's controller"] * (not holds)
        return penalty
