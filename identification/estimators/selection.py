"""Choosing the simplest form that the data supports."""

from dataclasses import dataclass

from identification.estimators.forms import FORMS
from identification.estimators.noise import Noise
from identification.estimators.output_error import Fit, Problem, descend
from identification.estimators.segments import Experiment
from identification.estimators.starts import promising_starts

# With more of its step response than this unseen, a model's gain is an extrapolation.
MOST_UNSEEN = 0.15
_HOPELESS = 4.0


@dataclass(frozen=True)
class Selection:
    """The chosen fit, and the others that the data cannot tell from the best."""

    chosen: Fit
    rivals: tuple[Fit, ...]


def select(experiment: Experiment, kind: str) -> Selection:
    """Fit every form of the kind, and take the simplest that no other clearly beats."""
    starts = (True, False) if experiment.may_start_in_motion else (True,)
    problems = [
        Problem(experiment, form, at_rest)
        for form in FORMS
        for at_rest in starts
        if kind in ("auto", form.kind)
    ]
    fits = _search([p for p in problems if 3 * p.size <= len(experiment.output)])
    fits = [result for result in fits if not _mimics_drift(result)]
    fits.sort(key=lambda result: (result.problem.size, result.cost))
    best = min(fits, key=lambda result: result.cost)
    noise = Noise(best)
    chosen = next(
        result for result in fits if not any(_clearly_beats(other, result, noise) for other in fits)
    )
    rivals = [result for result in fits if _evidence(best, result, noise) < 4]
    polished = descend(chosen.problem, chosen.shape, 1e-10)
    return Selection(polished, tuple(result for result in rivals if result is not chosen))


def _search(problems: list[Problem]) -> list[Fit]:
    """The best fit of each problem, as exactly as comparing them needs."""
    # The cost is about one noise variance a sample, so this is a twentieth of one.
    tolerance = 0.05 / len(problems[0].experiment.output)
    starts = [promising_starts(problem) for problem in problems]
    fits = [descend(p, shapes[0], tolerance) for p, shapes in zip(problems, starts, strict=True)]
    hopeless = _HOPELESS * min(result.cost for result in fits)
    for index, (_, *others) in enumerate(starts):
        # A form that misses by far is the wrong form, not a local minimum of the right one.
        for start in others if fits[index].cost < hopeless else ():
            again = descend(problems[index], start, tolerance)
            fits[index] = min(fits[index], again, key=lambda result: result.cost)
    return fits


def _evidence(better: Fit, worse: Fit, noise: Noise) -> float:
    """The fall in cost over the noise variance in its direction: chi-squared, if it is chance."""
    if worse.cost <= better.cost:
        return 0.0
    spread = noise.half_width(worse.residual - better.residual) / 1.96
    return (worse.cost - better.cost) / spread**2


def _clearly_beats(other: Fit, simple: Fit, noise: Noise) -> bool:
    points = other.percent - simple.percent
    if points < 0.05:
        return False
    extra = other.problem.size - simple.problem.size
    # No real plant is of low order, so a gain that hardly matters must be beyond all doubt. So
    # must an overshooting lead, which is also what a passing disturbance looks like.
    doubt = 4 if points < 1 or other.lead > 0 else 1
    return _evidence(other, simple, noise) > doubt * (8 + 2 * max(extra, 0))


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
