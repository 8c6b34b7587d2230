"""The share of claims whose delay is longer than any seen, L.

A mixture of a few Erlang laws dies away exponentially, whatever the true tail does. So that share
is taken as k L f(L), where f is the fitted density. The factor k is 1 / a for a Pareto tail of
index a, and the mean delay over L for an exponential one. Its prior is gamma.
"""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.forecast import Forecast, random_stream


def tail_masses(forecast: Forecast, priors: Priors, seed: int) -> Float[np.ndarray, "draws 1"]:
    starts, longest = forecast.tail_starts, forecast.longest_delay
    step = longest / 40
    before, after = (forecast.development.pending(starts + shift) for shift in (-step, step))
    unit = (before - after)[:, -1:] / (2 * step) * longest
    # The periods that have passed L brought no such claim, which updates the gamma's rate.
    waited = np.maximum(forecast.snapshot.observed_until - starts, 0)
    watched = forecast.mean_intensity @ -np.expm1(-2 * waited / longest)
    rate = priors.tail_shape / priors.tail_mean + unit * watched[:, None]
    size = len(forecast.intensity), 1
    return unit * random_stream(seed, "tail").gamma(priors.tail_shape, size=size) / rate
