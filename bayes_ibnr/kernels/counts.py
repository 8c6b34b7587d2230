"""The Pascal and Dirichlet-multinomial distributions, and a Pascal count's intensity."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float

from bayes_ibnr.kernels.special import log_rising, vector_log


def pascal_log_pmf(
    counts: Float[ArrayLike, "..."], shapes: Float[ArrayLike, "..."], scale: Float[ArrayLike, "..."]
) -> Float[Array, "..."]:
    """Log p(n; m, theta) of (2.2), for real shapes. A zero scale puts all mass on zero."""
    counts, scale = jnp.asarray(counts), jnp.asarray(scale)
    inverse = 1 / jnp.where(scale > 0, scale, 1.0)
    log_odds = -vector_log(1 + inverse, inverse)
    by_count = jnp.where(
        counts > 0, jnp.where(scale > 0, counts * log_odds - log_rising(1.0, counts), -jnp.inf), 0.0
    )
    return log_rising(shapes, counts) - shapes * vector_log(1.0 + scale, 1.0 * scale) + by_count


def pascal_emissions(
    counts: Float[ArrayLike, " periods"],
    multipliers: Float[ArrayLike, " periods"],
    shapes: Float[ArrayLike, " states"],
    scale: Float[ArrayLike, ""],
) -> Float[Array, "periods states"]:
    """Return the logarithm of (3.1)."""
    scales = jnp.multiply(multipliers, scale)
    return pascal_log_pmf(jnp.asarray(counts)[:, None], shapes, scales[:, None])


def dirichlet_multinomial(
    counts: Float[ArrayLike, "cells rows"], weights: Float[ArrayLike, "*batch cells rows"]
) -> Float[Array, "*batch rows"]:
    """Log probability of one ordering of each column's counts, given their sum."""
    # As products, these sums and their gradients are several times as fast on a CPU.
    ones = jnp.ones(jnp.shape(counts)[0])
    # The sums join the cells as one more row, because each `log_rising` is slow to compile.
    joined = (jnp.concatenate([own, (ones @ own)[..., None, :]], -2) for own in (weights, counts))
    return jnp.append(ones, -1) @ log_rising(*joined)


def noisy_gamma_posterior(
    shape: Float[ArrayLike, "..."],
    mean: Float[ArrayLike, "..."],
    count: Float[ArrayLike, "..."],
    share: Float[ArrayLike, "..."],
    concentration: Float[ArrayLike, "..."],
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Return the shape and scale of a gamma intensity, given a count of a noisy share of it.

    The share is gamma with the rate `concentration`. The posterior is replaced by a gamma with its
    curvature at the mode of the logarithm, and its mean to first order. Without noise that is
    exact. A linear credibility estimate would leave a wild intensity high after a count of zero.
    """
    rate, total = jnp.divide(shape, mean), jnp.add(shape, count)
    slope = rate + share - jnp.divide(shape, concentration)
    mode = 2 * total / (slope + jnp.sqrt(slope**2 + 4 * total * rate / concentration))
    odds = mode / (concentration + mode)
    of_count = (count + jnp.multiply(concentration, share)) * odds * (1 - odds)
    curvature = rate * mode + of_count
    return curvature, mode * (1 + of_count * odds / curvature**2) / curvature
