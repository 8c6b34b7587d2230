"""The likelihood (5.2) of the 2019 paper, and its parts in NumPyro."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.kernels.counts import pascal_emissions
from bayes_ibnr.kernels.erlang import integrated_survival
from bayes_ibnr.models.counts.joint.arrays import JointData
from bayes_ibnr.models.parts.chain import PascalHMMDistribution, sample_chain, sample_state_levels
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.latent import Delay, Latent, latent_from
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import require_float64

_TINY = 1e-200


class Arrivals(NamedTuple):
    """The Erlang-HMM of the intensity: the paper's m, theta, Gamma and pi_1."""

    shapes: Float[Numbers, " states"]
    scale: Float[Numbers, ""]
    transition: Float[Numbers, "states states"]
    initial: Float[Numbers, " states"]


class Reporting(NamedTuple):
    """What a delay distribution says of the data: a_l, b_l, and the delays given the counts."""

    observed: Float[Array, " periods"]
    pending: Float[Array, " periods"]
    log_likelihood: Float[Array, ""]


def reporting(delay: Delay, data: JointData, any_shape: bool = False) -> Reporting:
    """Return the second and third factors of (5.2), with dates as intervals."""
    excess = integrated_survival(data.points, *delay, any_shape)
    cells = jnp.maximum(data.cells.mass(excess), _TINY)
    observed = jnp.maximum(data.observed.mass(excess), _TINY)
    pending = jnp.maximum(data.pending.mass(excess), 0)
    log_likelihood = data.cell_counts @ jnp.log(cells) - data.counts @ jnp.log(observed)
    return Reporting(observed * data.exposure, pending * data.exposure, log_likelihood)


def count_distribution(arrivals: Arrivals, multipliers: Array) -> PascalHMMDistribution:
    """Return the first factor of (5.2)."""
    return PascalHMMDistribution(**arrivals._asdict(), multipliers=multipliers, positive=True)


def log_likelihood_of(arrivals: Arrivals, shares: Reporting, data: JointData) -> Array:
    return (
        count_distribution(arrivals, shares.observed).log_prob(data.counts) + shares.log_likelihood
    )


def latent_of(arrivals: Arrivals, shares: Reporting, data: JointData) -> Latent:
    """The reported count n updates each period's intensity, by gamma-Poisson conjugacy.

    Its shape m becomes m + n, and its scale theta becomes theta / (1 + a theta).
    """
    shapes, scale = arrivals.shapes, arrivals.scale
    earned = (data.exposure * data.lengths)[:, None]
    count_scale = shares.observed[:, None] * scale
    return latent_from(
        arrivals.initial,
        arrivals.transition,
        data.counts,
        log_emissions=pascal_emissions(data.counts, shares.observed, shapes, scale),
        count_shape=shapes,
        count_scale=count_scale,
        shape=shapes + data.counts[:, None],
        scale=earned * scale / (1 + count_scale),
        pending=shares.pending[:, None] / jnp.maximum(earned, _TINY),
    )


def named_estimates(arrivals: Arrivals, delay: Delay) -> dict[str, Numbers]:
    return {
        **arrivals._asdict(),
        "state_means": arrivals.shapes * arrivals.scale,
        **{f"delay_{name}": value for name, value in delay._asdict().items()},
        "mean_delay": delay.weights @ (delay.shapes * delay.scales),
    }


def sample_arrivals(priors: Priors, states: int) -> Arrivals:
    """Sample the arrivals through their state means, which data pins down and shapes do not."""
    require_float64("sample_arrivals")
    log_rate = numpyro.sample("log_rate", dist.Normal(jnp.log(priors.rate), priors.rate_sd))
    noise = numpyro.sample("noise", dist.LogNormal(jnp.log(priors.noise), 1.0))
    levels = sample_state_levels(states, priors.state_gap, 1.0)
    means = numpyro.deterministic("state_means", jnp.exp(log_rate + levels - levels.mean()))
    scale = numpyro.deterministic("scale", noise**2 * jnp.exp(log_rate))
    shapes = numpyro.deterministic("shapes", means / scale)
    return Arrivals(shapes, scale, *sample_chain(1 + priors.stickiness * jnp.eye(states)))


def sample_delay(priors: Priors, shapes: Sequence[int] | Numbers, longest_mean: Scalar) -> Delay:
    """Sample an Erlang mixture with the given whole shapes, of at most 8."""
    require_float64("sample_delay")
    orders = jnp.asarray(shapes, float)
    size, ceiling = len(orders), jnp.log(longest_mean)
    weights = jnp.ones(1)
    if size > 1:
        weights = numpyro.sample("delay_weights", dist.Dirichlet(jnp.ones(size)))
    prior = dist.TruncatedNormal(jnp.log(priors.delay), priors.delay_sd, high=ceiling)
    means = jnp.exp(numpyro.sample("delay_log_means", prior.expand([size]).to_event(1)))
    numpyro.deterministic("mean_delay", weights @ means)
    return Delay(weights, orders, numpyro.deterministic("delay_scales", means / orders))


def observe_claims(
    arrivals: Arrivals, delay: Delay, data: JointData, *, effect: Scalar = 1.0
) -> Latent:
    """Add (5.2) to a model. `effect` multiplies each period's exposure, padding included."""
    require_float64("observe_claims")
    data = data._replace(exposure=data.exposure * effect)
    shares = reporting(delay, data)
    numpyro.sample("reported", count_distribution(arrivals, shares.observed), obs=data.counts)
    numpyro.factor("delays", shares.log_likelihood)
    return latent_of(arrivals, shares, data)._replace(reporting=delay)


def joint_model(inputs: tuple[JointData, Priors, np.ndarray], states: int) -> Latent:
    data, priors, delay_shapes = inputs
    arrivals = sample_arrivals(priors, states)
    return observe_claims(arrivals, sample_delay(priors, delay_shapes, data.longest_mean), data)
