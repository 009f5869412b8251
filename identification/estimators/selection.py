"""Choosing the simplest form that the data supports."""

import math
from dataclasses import dataclass

from identification.estimators.noise import Noise
from identification.estimators.output_error import Fit, descend
from identification.estimators.search import DECISIVE_POINTS, candidates, refine, search
from identification.estimators.segments import Experiment
from identification.estimators.thinning import VIEW_SAMPLES, thinned

# With more of its step response than this unseen, a model's gain is an extrapolation.
MOST_UNSEEN = 0.15


@dataclass(frozen=True)
class Selection:
    """The chosen fit, and the others that the data cannot tell from the best."""

    chosen: Fit
    rivals: tuple[Fit, ...]


def select(experiment: Experiment, kind: str) -> Selection:
    """Fit every form of the kind, and take the simplest that no other clearly beats."""
    fits = _guided_search(experiment, kind) or search(candidates(experiment, kind))
    fits = [result for result in fits if _is_credible(result)] or fits
    fits.sort(key=lambda result: (result.problem.size, result.cost))
    best = min(fits, key=lambda result: result.cost)
    noise = Noise(best)
    chosen = next(
        result for result in fits if not any(_clearly_beats(other, result, noise) for other in fits)
    )
    rivals = [result for result in fits if evidence(best, result, noise) < 4]
    polished = descend(chosen.problem, chosen.shape, 1e-10)
    return Selection(polished, tuple(result for result in rivals if result is not chosen))


def _guided_search(experiment: Experiment, kind: str) -> list[Fit]:
    """For a long log: fit to all of it only the forms that shortened views of it choose."""
    longest = max(len(segment.moves) for segment in experiment.segments)
    factor = math.ceil(longest / VIEW_SAMPLES)
    fits: list[Fit] = []
    while longest > 2 * VIEW_SAMPLES and (view := thinned(experiment, factor)):
        guide = select(view, kind).chosen
        form, shape = guide.problem.form, guide.shape.copy()
        span = factor * (shape[-1] + form.denominator(shape)[1])
        shape[: min(form.lags, 1)] += math.log(factor)
        shape[-1] *= factor
        problems = [problem for problem in candidates(experiment, kind) if problem.form == form]
        fits += [refine(problem, [shape]) for problem in problems]
        # Look again, more closely, if the view blurred the response.
        closer = max(int(span / 50), math.ceil(factor / 100))
        if closer > factor / 2:
            break
        factor = closer
    return fits


def evidence(better: Fit, worse: Fit, noise: Noise) -> float:
    """The fall in cost over the noise variance in its direction: chi-squared, if it is chance."""
    if worse.cost <= better.cost:
        return 0.0
    spread = noise.half_width(worse.residual - better.residual) / 1.96
    return (worse.cost - better.cost) / spread**2


def _clearly_beats(other: Fit, simple: Fit, noise: Noise) -> bool:
    points = other.percent - simple.percent
    if points < 0.05:
        return False
    if points > DECISIVE_POINTS and other.cost < simple.cost / 9:
        return True
    extra = other.problem.size - simple.problem.size
    # No real plant is of low order, so a gain that hardly matters must be beyond all doubt. So
    # must a trend or an overshooting lead, which is also what a passing disturbance looks like.
    doubt = 4 if points < 1 or other.lead > 0 or other.problem.drifts > simple.problem.drifts else 1
    return evidence(other, simple, noise) > doubt * (8 + 2 * max(extra, 0))


def _is_credible(result: Fit) -> bool:
    """Whether the log can tell the response from the trend that was fitted beside it."""
    problem = result.problem
    if _mimics_drift(result):
        return False
    return not problem.drifts or problem.experiment.may_start_in_motion or result.still_share > 0.3


def _mimics_drift(result: Fit) -> bool:
    """Whether a zero all but cancels a pole too slow for the log, which only draws a trend."""
    problem = result.problem
    if not problem.form.has_lead:
        return False
    watched = problem.experiment.watched
    if problem.form.integrates:
        return abs(result.lead) > 0.3 * watched
    slowest = problem.form.time_constants(result.shape)[0]
    return abs(result.lead) > watched or (result.lead > 0 and slowest > 0.5 * watched)
