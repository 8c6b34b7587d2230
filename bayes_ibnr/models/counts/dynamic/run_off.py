"""A lasting fall in new claims, as when a book stops or its policies expire.

The rate is multiplied by left + (1 - left) / (1 + exp(-(age - middle) / width)), where a period's
age is its distance from the valuation date.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.checks import share_reported
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.parts.fields import sample_baseline
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.support.arrays import Numbers

SITES = ("run_off_log_age", "run_off_log_width", "run_off_logit_left")
AGE_SD, WIDTH, LEFT = 1.5, (-1.5, 1.2), (-3.5, 2.0)  # The width is a share of the age.
# Below this log likelihood ratio, the member with a run-off would get no weight, so it is skipped.
LEAST_EVIDENCE = 2.0


def sample_run_off(periods: int, on: Numbers, priors: Priors) -> Float[Array, " periods"]:
    """The factor on each period's rate. Its sites are always drawn, so members share a program."""
    middle = jnp.exp(sample_baseline(SITES[0], dist.Normal(jnp.log(priors.run_off), AGE_SD)))
    width = middle * jnp.exp(sample_baseline(SITES[1], dist.Normal(*WIDTH)))
    left = jax.nn.sigmoid(sample_baseline(SITES[2], dist.Normal(*LEFT)))
    fallen = (1 - left) * jax.nn.sigmoid((middle - _ages(periods)) / width)
    return numpyro.deterministic("in_force", 1 - on * fallen)


def _ages(periods: int) -> Float[np.ndarray, " periods"]:
    return np.arange(periods)[::-1] + 0.5


def run_off_start(snapshot: Snapshot, window: int) -> dict[str, float] | None:
    """Where to start the search, by a grid on the chain ladder's shares; None if claims held up."""
    size = min(window, snapshot.complete_periods)
    ages = snapshot.periods - 1 - snapshot.origin_index
    if size < 4:
        return None
    shares = share_reported(np.minimum(period_lags(snapshot), ages), ages, snapshot.counts)
    shares = np.pad(shares, (0, size), "edge")[:size][::-1]
    earned = snapshot.exposure * np.diff(snapshot.edges)
    counts, expected = snapshot.period_counts[-size:], earned[-size:] * shares + 1e-9
    grid = np.array(
        list(
            itertools.product(
                np.geomspace(0.7, 0.95 * size, 40), (0.05, 0.2, 0.6), (0.02, 0.2, 0.4)
            )
        )
    )
    middle, width, left = grid.T[..., None]
    factors = 1 - (1 - left) * special.expit((middle - _ages(size)) / (middle * width))
    means = expected * np.vstack([np.ones(size), factors])
    means *= counts.sum() / means.sum(1, keepdims=True)
    deviances = special.kl_div(counts, means + 1e-12).sum(1)
    best = int(deviances[1:].argmin())
    dispersion = max(2 * deviances[best + 1] / size, 1)
    if (deviances[0] - deviances[best + 1]) / dispersion < LEAST_EVIDENCE:
        return None
    values = *np.log(grid[best, :2]), special.logit(grid[best, 2])
    return dict(zip(SITES, map(float, values), strict=True))
