"""The distribution of a sum of Pascal counts along a Markov chain, from its generating function."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp
from jaxtyping import ArrayLike, Float, Inexact


@jax.jit
def pgf(
    points: Inexact[ArrayLike, " points"],
    steps: Float[ArrayLike, "periods states states"],
    shapes: Float[ArrayLike, "periods states"],
    scales: Float[ArrayLike, " periods"],
) -> Inexact[Array, " points"]:
    """E z**total on the unit disc. The chain starts in state 0 and takes one matrix a period."""
    points = jnp.asarray(points)

    def step(weights: Array, period: tuple[Array, Array, Array]) -> tuple[Array, None]:
        matrix, shape, scale = period
        moved = (weights[:, :, None] * matrix).sum(1)
        return moved * jnp.exp(-jnp.log1p(scale * (1 - points))[:, None] * shape), None

    start = jnp.zeros((len(points), jnp.shape(shapes)[1]), points.dtype).at[:, 0].set(1)
    periods = (jnp.asarray(steps), jnp.asarray(shapes), jnp.asarray(scales))
    return lax.scan(step, start, periods)[0].sum(1)


@jax.jit
def cumulant(
    tilts: Float[ArrayLike, " tilts"],
    steps: Float[ArrayLike, "periods states states"],
    shapes: Float[ArrayLike, "periods states"],
    scales: Float[ArrayLike, " periods"],
) -> Float[Array, " tilts"]:
    """Log E exp(tilt * total), for Chernoff's bound."""
    growth = jnp.expm1(jnp.asarray(tilts))

    def step(weights: Array, period: tuple[Array, Array, Array]) -> tuple[Array, None]:
        matrix, shape, scale = period
        moved = logsumexp(weights[:, :, None] + jnp.log(matrix), axis=1)
        return moved - jnp.log1p(-scale * growth)[:, None] * shape, None

    start = jnp.full((len(growth), jnp.shape(shapes)[1]), -jnp.inf).at[:, 0].set(0)
    periods = (jnp.asarray(steps), jnp.asarray(shapes), jnp.asarray(scales))
    return logsumexp(lax.scan(step, start, periods)[0], axis=1)
