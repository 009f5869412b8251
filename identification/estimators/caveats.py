"""What a user must know before relying on a fit."""

import math

from identification.estimators.output_error import Fit
from identification.models.model import Channel
from identification.results import number


def caveats(fit: Fit, channel: Channel, unsettled: bool, sample_time: float) -> list[str]:
    """The warnings that go with a fitted channel."""
    process, experiment = channel.process, fit.problem.experiment
    source, target = process.input, process.output
    watched = number(experiment.watched * sample_time, process.time_unit)
    found = []
    if unsettled:
        found.append(
            f"The gain from {source} to {target} is not known: the log ends {watched} after the "
            f"first move, before {target} is seen to settle. The gain and lag shown are "
            "extrapolations. Repeat the test, and log until the output is steady."
        )
    elif not channel.gain_is_known:
        found.append(
            f"The gain from {source} to {target} is not known: the noise leaves its size or sign "
            "open. Test again with larger moves, or more of them."
        )
    elif process.integrators:
        found.append(
            f"{target} is modelled as integrating, so the gain shown is a slope. If it would "
            f"settle some time after the {watched} logged, its steady-state gain is not known."
        )
    elif fit.unseen > 0.05:
        found.append(
            f"{target} had not quite settled when the log ended: the last "
            f"{100 * fit.unseen:.0f} % of its response is extrapolated."
        )
    if fit.percent < 70:
        found.append(
            f"The model fits {target} to only {fit.percent:.0f} %. Noise, drift, another input or "
            "nonlinearity accounts for the rest; compare the model with the data before using it."
        )
    elif (
        fit.percent < 95
        and math.sqrt(fit.cost / len(fit.residual)) > 3 * fit.jitter
        and not experiment.turns_back
    ):
        found.append(
            f"What the model misses of {target} is mostly slow, and with one move that cannot be "
            "told from a disturbance during the test. A step there and back would be safer."
        )
    if process.time_scale < 2 * sample_time and not process.integrators:
        found.append(
            f"{target} follows {source} within two samples, so its dynamics are not resolved. "
            f"Sample faster; and if a controller was moving {source}, this is the inverse of that "
            "controller and not the process."
        )
    if not fit.problem.starts_at_rest:
        found.append(f"{target} was not at rest when the log began, so its motion was fitted too.")
    if fit.problem.drifts:
        found.append(
            f"{target} drifts, so a straight trend was fitted beside the model. If that is really "
            f"a very slow part of its response to {source}, the steady-state gain differs."
        )
    if experiment.unused_samples:
        found.append(
            f"{experiment.unused_samples} samples of {target} were left out: they lie between "
            f"gaps in {source}, in stretches that are short or hold no move."
        )
    return found
