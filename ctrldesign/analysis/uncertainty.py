"""The set of plants that a design must survive, and its multiplicative bound."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctrldesign.analysis.grid import highest_crests, spanning
from ctrldesign.controllers.argument_types import check_fields, checks_types
from ctrldesign.controllers.arguments import Number, check_number
from identification.arrays import Complexes, Floats
from identification.errors import DesignError
from identification.models.channel import Channel, Interval, Intervals
from identification.models.free_run import step_curve
from identification.models.model import Model, ModelLike
from identification.models.process import Process
from identification.models.step_response import StepResponse
from identification.results import Result, number

DRIFT_PERCENT = 10.0


@dataclass(frozen=True)
class ModelSet(Result):
    """Every plant within these ranges, in any combination, of `nominal` or of one of `plants`.

    `ModelSet.around(model, 20)` makes one. Give it to `check` or `tune` as the `uncertainty`.

    Attributes
    ----------
    nominal
        The process that the ranges are about. Each range is (low, high).
    gain_factor
        Multiplies the gain.
    lag_factor
        Multiplies every time constant of the denominator together.
    dead_time, damping, lead
        Values, not factors. The last two vary only where a fit gave intervals for them.
    table
        The step response that `nominal` was reduced from. What the reduction left out, such as a
        resonance, is added to the bound.
    plants
        Other whole plants, of any form. Each has its own dead time scaled as that of `nominal` is.
    valve_factor
        The least gain of a curved valve over its greatest, which is the one that `nominal` and
        `plants` have. Any of them may be scaled by anything from this to 1.
    valve_range
        The positions over which that holds.
    """

    nominal: Process = field(repr=False)
    gain_factor: Interval
    lag_factor: Interval
    dead_time: Interval
    _: KW_ONLY
    damping: Interval | None = None
    lead: Interval | None = None
    table: StepResponse | None = field(default=None, repr=False)
    plants: tuple[Process, ...] = ()
    valve_factor: float = 1.0
    valve_range: Interval | None = None

    @staticmethod
    @checks_types()
    def around(
        model: ModelLike, uncertainty: float | None = None, *, valve_range: Interval | None = None
    ) -> "ModelSet":
        """`uncertainty` percent either way on the gain, the lags and the dead time.

        By default it is the plants that the fit could not tell apart, each with 10 % for drift, at
        every gain of the valve in `valve_range`: by default, the tested range less any flat end. A
        fit that has intervals alone gives those, each widened to at least 10 %.
        """
        channel = Model.of(model).channel
        process, fitted, valve = channel.process, channel.interval95, channel.valve
        if uncertainty is not None and not 0 <= uncertainty < 100:
            raise DesignError(
                f"The uncertainty is {uncertainty:g} %.",
                "Give a percentage from 0 to below 100; at 100 the gain could vanish.",
            )
        if not channel.sign_is_known:
            raise DesignError(
                f"The sign of the gain from {process.input} to {process.output} is not known, and "
                "a controller that acts the wrong way runs away.",
                "Repeat the test with larger moves. If you know which way the output goes when the "
                "input rises, fit the log again with `identify --sign +` or `--sign -`.",
            )
        plants = channel.plants or plants_on_slope(channel)
        if not (plants or channel.gain_is_known):
            raise _not_known("gain", process)
        positions = _positions(channel, valve_range)
        share = (DRIFT_PERCENT if uncertainty is None else uncertainty) / 100
        drift = (1 - share, 1 + share)
        dead_time = (process.delay * drift[0], process.delay * drift[1])
        box = ModelSet(process, drift, drift, dead_time, table=channel.step_response)
        if uncertainty is not None:
            plants, positions = (), valve_range and positions
        if valve and positions:
            least, most = valve.gain_factors(positions)
            steepest = replace(box, plants=plants).scaled(most)
            return replace(steepest, valve_factor=least / most, valve_range=positions)
        if plants or fitted is None or uncertainty is not None:
            return replace(box, plants=plants)
        for name, ends in (
            ("dead time", fitted.dead_time),
            ("lag", fitted.lag),
            ("zero", fitted.lead),
        ):
            if ends and not np.isfinite(ends).all():
                raise _not_known(name, process)
        return ModelSet(
            process,
            _hull(*drift, *np.divide(fitted.gain, process.gain)),
            _hull(*drift, *(np.divide(fitted.lag, channel.lag) if fitted.lag else ())),
            _hull(*dead_time, *fitted.dead_time),
            damping=fitted_damping(fitted),
            lead=fitted.lead,
            table=channel.step_response,
        )

    def scaled(self, factor: float) -> "ModelSet":
        """The same set with every gain multiplied by `factor`."""
        nominal, *plants = (
            replace(each, numerator=[factor * value for value in each.numerator])
            for each in (self.nominal, *self.plants)
        )
        table = self.table
        if table is not None:
            values = [factor * value for value in table.values]
            table = replace(table, values=values, slope=factor * table.slope)
        return replace(self, nominal=nominal, plants=tuple(plants), table=table)

    @property
    def is_box(self) -> bool:
        """Whether it is the ranges about `nominal` and no more."""
        return not self.plants and self.valve_factor == 1

    @cached_property
    def boxes(self) -> list["ModelSet"]:
        """The ranges about each plant, `nominal` first, at the valve's greatest gain."""
        first = replace(self, plants=(), valve_factor=1.0)
        delay = self.nominal.delay
        low, high = (end / delay for end in self.dead_time) if delay else self.lag_factor
        return [self if self.is_box else first] + [
            ModelSet(each, self.gain_factor, self.lag_factor, (low * each.delay, high * each.delay))
            for each in self.plants
        ]

    @property
    def dead_times(self) -> Interval:
        """The shortest and the longest of any plant."""
        return _hull(*(end for box in self.boxes for end in box.dead_time))

    @cached_property
    def _valve_factors(self) -> Floats:
        """From 1 down, in steps so short that the ranges of gain about them leave no gap."""
        step = max(self.gain_factor[1] / max(self.gain_factor[0], 1e-9), 1.02)
        count = math.ceil(-math.log(self.valve_factor) / math.log(step))
        return np.geomspace(1, self.valve_factor, count + 1)

    def case(self, row: int) -> "ModelSet":
        """One plant at one gain of the valve, with its ranges. The set is the union of these."""
        gain, plant = divmod(row, len(self.boxes))
        return self.boxes[plant].scaled(self._valve_factors[gain]) if gain else self.boxes[plant]

    def cases(self, frequency: Floats) -> tuple[Complexes, Floats]:
        """By (row of `case`, frequency): its plant over `nominal`, and its own `bound`."""
        with np.errstate(all="ignore"):
            responses = np.array([box.nominal.frequency_response(frequency) for box in self.boxes])
            ratios = np.multiply.outer(self._valve_factors, responses / responses[0])
        bounds = [self.boxes[0].bound(frequency)]
        bounds += [np.interp(frequency, self.frequencies, each) for each in self._drifts]
        return ratios.reshape(-1, len(frequency)), np.tile(bounds, (len(ratios), 1))

    @cached_property
    def _drifts(self) -> list[Floats]:
        return [box.bound(self.frequencies) for box in self.boxes[1:]]

    def _reaches(self, frequency: Floats) -> Floats:
        ratios, bounds = self.cases(frequency)
        return np.asarray(np.abs(ratios - 1) + np.abs(ratios) * bounds)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"plants": [str(plant) for plant in self.plants]}

    @checks_types()
    def member(
        self,
        gain_factor: float = 1.0,
        lag_factor: float = 1.0,
        dead_time: float | None = None,
        damping: float | None = None,
        lead: float | None = None,
    ) -> Process:
        """The nominal process with these parameters changed."""
        nominal = Channel(self.nominal)
        numerator = np.array(self.nominal.numerator)
        denominator = np.array(self.nominal.denominator)
        if lead is not None:
            numerator = self.nominal.gain * np.array([lead, 1.0])
        if damping is not None and nominal.damping is not None:
            # Whichever of the period and the summed lag is `Channel.lag` stays as it is.
            ratio = damping / nominal.damping
            denominator *= [1, ratio, 1] if nominal.damping < 1 else [ratio**-2, 1, 1]
        lags = len(denominator) - self.nominal.integrators
        denominator[:lags] *= max(lag_factor, 1e-6) ** np.arange(lags - 1.0, -1, -1)
        return replace(
            self.nominal,
            numerator=(gain_factor * numerator).tolist(),
            denominator=denominator.tolist(),
            delay=self.nominal.delay if dead_time is None else dead_time,
        )

    def bound(self, frequency: ArrayLike) -> Floats:
        """l(w) = the largest |G(jw)/G_nominal(jw) - 1| in the set; w > 0 in rad per time unit."""
        frequency = np.atleast_1d(np.asarray(frequency, float))
        if not self.is_box:
            return np.asarray(self._reaches(frequency).max(axis=0))
        parametric = self._errors(frequency)[0].max(axis=(0, 1))
        if self.table is None:
            return np.asarray(parametric)
        left_out = max(self.gain_factor) * np.interp(frequency, *self._left_out, right=0.0)
        with np.errstate(all="ignore"):
            size = np.abs(self.nominal.frequency_response(frequency))
        return np.asarray(parametric + left_out / np.maximum(size, 1e-30))

    @checks_types()
    def worst(self, frequency: float) -> Process:
        """The member that attains the bound at this frequency."""
        check_number("The frequency", frequency, Number.POSITIVE)
        if not self.is_box:
            return self.case(int(self._reaches(np.array([frequency])).argmax())).worst(frequency)
        errors, delay_errors = self._errors(np.array([frequency]))
        gain, shape, _ = np.unravel_index(errors.argmax(), errors.shape)
        lag, damping, lead = self._shapes[shape]
        dead_time = max(self.nominal.delay + float(delay_errors[shape, 0]), 0.0)
        return self.member(self.gain_factor[gain], lag, dead_time, damping, lead)

    @cached_property
    def frequencies(self) -> Floats:
        """A grid that resolves the bound."""
        poles = [self.member(lag_factor=max(lag, 0.01)).poles for lag in self.lag_factor]
        poles += [plant.poles for plant in self.plants]
        spreads = [box.dead_time[1] - box.dead_time[0] for box in self.boxes]
        grid = spanning(np.concatenate(poles), [1 / spread for spread in spreads if spread])
        if self.table is None:
            return grid
        frequency, sizes = self._left_out
        return np.union1d(grid, frequency[highest_crests(sizes, 20)])

    @cached_property
    def _left_out(self) -> tuple[Floats, Floats]:
        """|G_table - G_nominal| up to the table's Nyquist frequency, with both sampled alike."""
        table = self.table
        assert table is not None
        count = 2 * len(table.values)
        curves = [step_curve(each, count, table.sample_time) for each in (table, self.nominal)]
        # A direct term is a response within the first sample, which is how the process has it.
        impulse = np.diff((curves[0] - curves[1])[1:], prepend=0.0)
        length = 8 * count
        frequency = 2 * np.pi * np.fft.rfftfreq(length, table.sample_time)
        return frequency, np.abs(np.fft.rfft(impulse, length))

    @property
    def gain_error(self) -> float:
        """A case's bound at zero frequency, which no tuning with integral action can get under."""
        return max(abs(factor - 1) for factor in self.gain_factor)

    @cached_property
    def _shapes(self) -> list[tuple[float, float | None, float | None]]:
        """Samples of (lag, damping, lead). The error is convex in the lead, so its ends do."""
        poles = self.nominal.poles[self.nominal.poles != 0]
        least_damping = min(np.abs(poles.real) / np.abs(poles), default=1.0)
        least_damping = min(least_damping, self.damping[0] if self.damping else 1.0)
        low, high = self.lag_factor
        steps = min(math.ceil(6 * (high - low) / max(least_damping, 1e-9)), 200)
        lags = np.unique(np.linspace(low, high, max(steps, 6) + 1)).tolist()
        dampings = np.geomspace(*self.damping, 3).tolist() if self.damping else [None]
        return list(itertools.product(lags, dampings, self.lead or [None]))

    @cached_property
    def _shape_polynomials(self) -> tuple[Floats, Floats]:
        """The samples' numerators and denominators, a column each, lowest power first."""
        members = [self.member(1.0, lag, None, z, lead) for lag, z, lead in self._shapes]
        length = len(self.nominal.denominator)

        def columns(polynomials: list[tuple[float, ...]]) -> Floats:
            return np.array([p[::-1] + (0.0,) * (length - len(p)) for p in polynomials]).T

        return (
            columns([tuple(member.numerator) for member in members]),
            columns([tuple(member.denominator) for member in members]),
        )

    def _errors(self, frequency: Floats) -> tuple[Floats, Floats]:
        """The error by (end of the gain range, shape, frequency), and the worst delay error.

        The error is convex in the gain, and the worst delay turns the phase nearest to 180 deg.
        """
        s = 1j * frequency
        above, below = (np.polynomial.polynomial.polyval(s, p) for p in self._shape_polynomials)
        with np.errstate(all="ignore"):
            ratio: Complexes = (above / np.polyval(self.nominal.numerator, s)) * (
                np.polyval(self.nominal.denominator, s) / below
            )
        ratio = np.where(np.isfinite(ratio), ratio, 1e30)
        shortest, longest = (end - self.nominal.delay for end in self.dead_time)
        first, sweep = np.angle(ratio) - frequency * shortest, frequency * (longest - shortest)
        to_reversal = (first - np.pi) % (2 * np.pi)
        to_worse_end = np.where(np.cos(first - sweep) < np.cos(first), sweep, 0.0)
        turn = np.where(to_reversal <= sweep, to_reversal, to_worse_end)
        size = np.multiply.outer(self.gain_factor, np.abs(ratio))
        errors = np.sqrt((size - 1) ** 2 + 4 * size * np.sin((first - turn) / 2) ** 2)
        return errors, shortest + turn / frequency


def as_set(
    model: Model, uncertainty: float | ModelSet | None, valve_range: Interval | None = None
) -> ModelSet:
    """The set round a model, from a percentage or from the ranges of a set that a user made."""
    if not isinstance(uncertainty, ModelSet):
        return ModelSet.around(model, uncertainty, valve_range=valve_range)
    if valve_range is not None:
        raise DesignError(
            "A model set and a range for the valve are both given.",
            "Give the range to the set: ModelSet.around(model, valve_range=(low, high)).",
        )
    check_fields(uncertainty)
    for name in ("gain_factor", "lag_factor", "dead_time", "damping", "lead"):
        ends = getattr(uncertainty, name)
        least = -math.inf if name == "lead" else 0.0
        if ends is not None and not (np.isfinite(ends).all() and least <= ends[0] <= ends[1]):
            raise DesignError(
                f"The model set's {name} is {ends}.",
                "Give two finite values, the lower first. Only a lead may be negative.",
            )
    if not 0 < uncertainty.valve_factor <= 1:
        raise DesignError(
            f"The model set's valve_factor is {uncertainty.valve_factor:g}.",
            "Give the valve's least gain over its greatest: above 0, and at most 1.",
        )
    own = replace(uncertainty, nominal=model.process)
    if uncertainty.valve_range is None or model.channel.valve is None:
        return own
    steepest = own.scaled(model.channel.valve.gain_factors(uncertainty.valve_range)[1])
    return replace(uncertainty, nominal=steepest.nominal)


def model_sets(
    models: Sequence[Model], uncertainty: float | ModelSet | None, valve_range: Interval | None
) -> list[ModelSet]:
    """The set of each model. The range is for those that run from the valve, as the first does."""
    valve = models[0].process.input
    return [
        as_set(m, uncertainty, valve_range if m.process.input == valve else None) for m in models
    ]


def plants_on_slope(channel: Channel) -> tuple[Process, ...]:
    """For a fit with intervals alone, whose longest lag is open: plants of the same slope.

    That lag runs from the least that fits to infinity, where the process integrates.
    """
    process, fitted = channel.process, channel.interval95
    if fitted is None or channel.gain_is_known or not (fitted.time_constants and process.is_stable):
        return ()
    (lag, *lags), ((least, most), *others) = process.time_constants, fitted.time_constants
    # The quicker lags, at their longest, count as dead time.
    later = fitted.dead_time[1] + max(sum(high for _, high in others) - sum(lags), 0.0)
    if most < math.inf or later == math.inf or not least > 0 or np.any(process.poles.imag):
        return ()
    rest = np.polydiv(process.denominator, [lag, 1.0])[0]
    return tuple(
        replace(process, denominator=np.convolve(rest, [lag, lag / each]).tolist(), delay=delay)
        for each in (least, math.inf)
        for delay in (fitted.dead_time[0], later)
    )


def _positions(channel: Channel, valve_range: Interval | None) -> Interval | None:
    """The range of a curved valve that a design must cover; None if the valve is straight."""
    valve, process = channel.valve, channel.process
    if valve_range is not None and not valve_range[0] <= valve_range[1]:
        raise DesignError(
            f"The valve's range is {valve_range[0]:g} to {valve_range[1]:g}.",
            f"Give two values of {process.input}, the lower first.",
        )
    if valve is None or valve.curve is None:
        return None
    (low, high), (first, last) = valve_range or valve.working_range, valve.working_range
    if high < valve.curve[0][0] or low > valve.curve[-1][0]:
        fault = "was not tested"
    elif not valve.gain_factors((low, high))[1] > 0:
        fault = "has no effect"
    else:
        return float(max(low, valve.curve[0][0])), float(min(high, valve.curve[-1][0]))
    raise DesignError(
        f"From {low:g} to {high:g}, {process.input} {fault}.",
        f"Give a range within {number(first)} to {number(last, process.input_unit)}.",
    )


def fitted_damping(fitted: Intervals) -> Interval | None:
    """Past these limits a further change of damping makes no difference that matters."""
    return fitted.damping and (max(fitted.damping[0], 1e-3), min(fitted.damping[1], 1e3))


def _hull(*values: float) -> Interval:
    return float(min(values)), float(max(values))


def _not_known(name: str, process: Process) -> DesignError:
    return DesignError(
        f"The {name} from {process.input} to {process.output} is not known: the test does not "
        "bound it, so no setting could be proven safe.",
        "Fit the log again with `identify`, or repeat the test with larger moves. If you know the "
        "process from elsewhere, type its model instead.",
    )
