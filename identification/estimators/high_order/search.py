"""The search over treatments, delays and orders."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from identification.errors import LogError
from identification.estimators.estimate import Estimate
from identification.estimators.held_out import Trial
from identification.estimators.high_order.recipes import FirRecipe, Recipe, SippyRecipe, Treatment
from identification.estimators.low_order.process_fit import ProcessFit
from identification.estimators.low_order.whitening import Whitener
from identification.estimators.tables.sippy_adapter import Settings
from identification.models.free_run import settling_time
from identification.models.process import Process

_ORDERS = {
    "arx": (1, 2, 3, 4, 6, 9, 14, 20, 30),
    "subspace": (1, 2, 3, 4, 5, 6, 8, 11),
    "armax": (1, 2, 3, 4, 6),
    "oe": (1, 2, 3, 4),
    "bj": (1, 2, 3),
}
_ORDERS_IN_AUTO = _ORDERS | {"armax": (2, 3, 5), "oe": (2, 3), "bj": (2,)}
# These model their own noise, so feedback does not bias them.
_PREDICTING = ("arx", "armax", "bj")
_MOST_TAPS = 150


class Search:
    """Tries recipes on a guide's rows, and keeps each one's trial.

    Parameters
    ----------
    whitener
        The model of the disturbance, if it is large enough to have one.
    closed
        Whether a controller was moving the inputs.
    horizon
        The settling time in samples. Unless it `is_given` by the user, FIR tries a longer one too.
    """

    def __init__(
        self,
        guide: ProcessFit,
        judge: Callable[[Estimate], Trial],
        tick: Callable[[], None],
        *,
        whitener: Whitener | None,
        closed: bool,
        horizon: int,
        is_given: bool,
    ) -> None:
        self._guide, self.judge, self._tick = guide, judge, tick
        self._whitener, self._closed, self._given = whitener, closed, is_given
        self._rows = len(guide.record.time)
        self._horizon = horizon
        self.trials: dict[Recipe, Trial] = {}
        self.unsettled: set[Recipe] = set()
        self.refusal: LogError | None = None

    def run(self, kind: str) -> None:
        """Search one kind, or all of them for "auto"."""
        if kind in ("auto", "fir"):
            self._best(self._fir_recipes())
        if kind == "fir":
            return
        (target,) = self._guide.record.outputs
        if np.mean(np.isnan(target.readings)) > 0.3:
            self.refusal = LogError(
                f"{target.name} is read at too few of the samples for a model of kind {kind}.",
                "Use --model auto or fir, or give its own period with --sample-time.",
            )
            return
        # ARX is quick, so it finds the treatment and delays for the other methods.
        scout = self._best(self._scouts())
        if not isinstance(scout, SippyRecipe):
            return
        plan = _ORDERS_IN_AUTO if kind == "auto" else {kind: _ORDERS[kind]}
        if kind == "auto" and len(self._guide.record.inputs) > 3:
            # A few poles shared by many inputs cannot compete, and are slow to find.
            plan = {name: plan[name] for name in ("arx", "subspace")}
        for name, orders in plan.items():
            start = self._with(scout, kind=name)
            weightings = ("N4SID", "CVA") if name == "subspace" else ("N4SID",)
            best = self._best(
                self._with(start, order=order, weighting=weighting)
                for order in orders
                for weighting in weightings
            )
            if isinstance(best, SippyRecipe) and (kind != "auto" or name in ("arx", "subspace")):
                self._best(self._neighbours(best))

    def settles(self, estimate: Estimate) -> bool:
        """Whether the tables end level. Under drift, a tail far slower than the guide is a copy
        of the drift, which a denominator shared with the noise takes up."""
        samples = estimate.settling_time / self._guide.record.sample_time
        return estimate.is_settled and (self._whitener is None or samples < 3 * self._horizon)

    def _best(self, recipes: Iterable[Recipe]) -> Recipe | None:
        tried = []
        for recipe in recipes:
            if recipe not in self.trials:
                self._tick()
                try:
                    estimate = recipe.fit(self._guide, final=False)
                except LogError as refusal:
                    self.refusal = refusal
                    continue
                self.trials[recipe] = self.judge(estimate)
                if not self.settles(estimate):
                    self.unsettled.add(recipe)
            tried.append(recipe)
        return min(tried, key=lambda recipe: self.trials[recipe].cost, default=None)

    def _fir_recipes(self) -> list[FirRecipe]:
        longer = [min(3 * self._horizon, self._rows // 4)] * (not self._given)
        recipes = []
        for horizon in [self._horizon, *(h for h in longer if h > 1.5 * self._horizon)]:
            if self._closed:
                recipes.append(FirRecipe(Treatment(1, self._whitener), min(horizon, 600)))
                continue
            factor = math.ceil(horizon / (4 * _MOST_TAPS if self._given else _MOST_TAPS))
            plain = FirRecipe(Treatment(factor), math.ceil(horizon / factor))
            recipes += [plain, replace(plain, direct=factor == 1)]
            if self._whitener or self._guide.joint.setting[1]:
                recipes.append(replace(plain, drift="difference" if self._whitener else "detrend"))
        return recipes

    def _scouts(self) -> list[SippyRecipe]:
        treatments = [Treatment()]
        if self._whitener and not self._closed:
            treatments.append(Treatment(1, self._whitener))
        if self._horizon > 80 and not self._closed:
            treatments.append(Treatment(self._horizon // 40))
        processes = [r for r in self._guide.estimate.responses if isinstance(r, Process)]
        delays = np.array([p.delay for p in processes]) / self._guide.record.sample_time
        recipes = []
        for treatment in treatments:
            earliest = int(treatment.factor == 1)
            whole = delays // treatment.factor + earliest
            choices = [
                whole,
                np.maximum(np.minimum(whole - 2, 0.7 * whole), earliest),
                0 * whole + 1,
            ]
            if not self._closed:
                choices += [np.where(whole > 2, whole - 1, 0), 0 * whole]
            recipes += [
                SippyRecipe(treatment, Settings("arx", order, tuple(lags.astype(int).tolist())))
                for lags in choices
                for order in (3, 9)
            ]
        return recipes

    def _with(self, recipe: SippyRecipe, **changes: object) -> SippyRecipe:
        settings = replace(recipe.settings, **changes)  # type: ignore[arg-type]
        if self._closed and settings.kind not in _PREDICTING:
            return SippyRecipe(Treatment(1, self._whitener), settings)
        return SippyRecipe(recipe.treatment, settings)

    def _neighbours(self, recipe: SippyRecipe) -> list[SippyRecipe]:
        """The same with every delay a sample shorter, and a sample longer."""
        lags = np.array(recipe.settings.first_lags)
        shifted = [np.maximum(lags + step, int(self._closed)) for step in (-1, 1)]
        return [self._with(recipe, first_lags=tuple(each.tolist())) for each in shifted]


def horizon_of(guide: ProcessFit) -> int:
    """The samples that the responses take to settle, as far as the record can show them."""
    rows = len(guide.record.time)
    settling = [settling_time(each) / guide.record.sample_time for each in guide.estimate.responses]
    # A weak channel's lag is poorly known, and must not stretch the horizon of the others.
    credible = [samples for samples in settling if 0 < samples < rows / 2] or settling
    longest = rows * (0.4 if guide.joint.experiments[0].is_busy else 0.85)
    return max(math.ceil(min(1.3 * max(credible) or 50, longest)), 12)
