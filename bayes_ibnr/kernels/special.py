"""Special functions, where JAX's own are slow or lose precision."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float

# Stirling's series is good to 1e-13 from here on; the recurrence covers what lies below.
_SHIFT = 7
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_FAR_TAIL = -35.0  # standard deviations, beyond which a normal chance soon underflows


@jax.custom_jvp
def log_rising(x: Float[ArrayLike, "..."], count: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Log Gamma(x + count) - log Gamma(x), for x > 0. `count` is data and has no derivative.

    As plain arithmetic it is faster than two `gammaln`, and it does not cancel.
    """
    x, count = jnp.asarray(x), jnp.asarray(count)
    return _assemble(x, count, _differences(x, count))[0]


@log_rising.defjvp
def _log_rising_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    x, count = map(jnp.asarray, primals)
    # Fused with a logarithm or a sum, the series would run one element at a time. XLA does not
    # fuse across a conditional, so inside one it is vectorised.
    undefined = (jnp.full(jnp.broadcast_shapes(x.shape, count.shape), jnp.nan, x.dtype),) * 3
    terms = jax.lax.cond(jnp.isnan(x.ravel()[0]), lambda *_: undefined, _differences, x, count)
    value, slope = _assemble(x, count, terms)
    return value, slope * tangents[0]


def _assemble(x: Array, count: Array, terms: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The value, and its derivative by x."""
    series, slope, ratio = terms
    growth = jnp.log1p(count / (x + _SHIFT))
    value = (x - 0.5) * growth + count * (jnp.log(x + count + _SHIFT) - 1) + jnp.log(ratio) + series
    return value, growth + slope


def _differences(x: Array, count: Array) -> tuple[Array, Array, Array]:
    low, high = _terms(x), _terms(x + count)
    return high[0] - low[0], high[1] - low[1], low[2] / high[2]


@partial(jax.jit, inline=True)  # traced once for each shape, and not at every use
def _terms(x: Array) -> tuple[Array, Array, Array]:
    """With y = x + 7: Stirling's correction at y; digamma(x) - log y; x ... (x + 6) / y**7."""
    inverse = 1 / (x + _SHIFT)
    product, slope = x * inverse, inverse
    for step in range(1, _SHIFT):
        factor = (x + step) * inverse
        product, slope = product * factor, slope * factor + product * inverse
    series = derivative = jnp.zeros_like(x)
    for order, bernoulli in reversed(list(enumerate(_BERNOULLI, 1))):
        series = series * inverse**2 + bernoulli / (2 * order * (2 * order - 1))
        derivative = derivative * inverse**2 + bernoulli / (2 * order)
    return series * inverse, -(0.5 + derivative * inverse) * inverse - slope / product, product


@jax.custom_jvp
def log_normal_cdf(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """JAX's `log_ndtr` works out all of its three formulas, and is several times as slow."""
    near = jnp.maximum(x, _FAR_TAIL)
    # Further out, the density over the distance is within 0.1% of the chance.
    beyond = (near**2 - x**2) / 2 - jnp.log(jnp.minimum(x, _FAR_TAIL) / _FAR_TAIL)
    return jnp.log(jax.lax.erfc(-near / math.sqrt(2)) / 2) + beyond


@log_normal_cdf.defjvp
def _log_normal_cdf_slope(point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    value = jax.lax.optimization_barrier(log_normal_cdf(*point))
    return value, change[0] * jnp.exp(-(point[0] ** 2) / 2 - value) / math.sqrt(2 * math.pi)
