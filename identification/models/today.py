"""The controller that was running while a log was taken."""

from dataclasses import dataclass

from identification.results import Result


@dataclass(frozen=True)
class Today(Result):
    """OP = kc (e + integral of e / ti + td de/dt), with e = SP - PV, in the units of the log.

    Attributes
    ----------
    kc
        It has the sign of the process's gain, as every controller's does here.
    ti
        Infinite without integral action.
    fit
        The percentage to which this law gives the logged moves of OP.
    tf
        The time constant of the filter on the derivative or, if `td` is 0, on PV. The latter
        includes any lateness of OP in the log.
    setpoint_weight
        The share of SP in the proportional term: 0 where it acts on PV alone.
    """

    kc: float
    ti: float
    td: float
    fit: float
    tf: float = 0.0
    setpoint_weight: float = 1.0
