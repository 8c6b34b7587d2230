"""Special functions, where JAX's own are slow or lose precision."""

import math
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float

from bayes_ibnr.kernels.fusion import unfused

# Stirling's series is good to 1e-13 from here on; the recurrence covers what lies below.
_SHIFT = 7
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023  # of a float64
_BITS_OF_ONE, _BITS_OF_ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_LAST_POWER = 19  # of the series for artanh, which is then good to the last bit
_FAR_TAIL = -35.0  # standard deviations, beyond which a normal probability soon underflows


@jax.custom_jvp
def log_rising(x: Float[ArrayLike, "..."], count: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Log Gamma(x + count) - log Gamma(x), for x > 0. `count` is data and has no derivative.

    As plain arithmetic it is faster than two `gammaln`, and it does not cancel.
    """
    x, count = jnp.asarray(x), jnp.asarray(count)
    return unfused(lambda x, count: _value_and_slope(x, count)[0], x, count, data=count)


@log_rising.defjvp
def _log_rising_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    x, count = map(jnp.asarray, primals)
    value, slope = unfused(_value_and_slope, x, count, data=count)
    return value, slope * tangents[0]


def _value_and_slope(x: Array, count: Array) -> tuple[Array, Array]:
    low, high = _terms(x), _terms(x + count)
    share = count / (x + _SHIFT)
    growth = vector_log(1 + share, share)
    total, ratio = x + count + _SHIFT, low[2] / high[2]
    value = (x - 0.5) * growth + count * (vector_log(total, total - 1) - 1)
    return value + vector_log(ratio, ratio - 1) + high[0] - low[0], growth + high[1] - low[1]


@jax.custom_jvp
@partial(jax.jit, inline=True)
def vector_log(
    x: Float[Array, "*shape"], less_one: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Return the logarithm, as arithmetic. On a CPU, XLA's own calls a library for each element.

    `less_one` is x - 1, which the caller may know more precisely than x.
    """
    if x.dtype != jnp.float64:
        return jnp.where(x < 0.5, jnp.log(x), jnp.log1p(less_one))
    # x = (1 + fraction) * 2 ** exponent, with 1 + fraction within a factor of sqrt(2) of 1.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    biased = lax.shift_right_logical(bits + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF), _FRACTION_BITS)
    mantissa = lax.bitcast_convert_type(bits - (biased << _FRACTION_BITS) + _BITS_OF_ONE, x.dtype)
    exponent = biased.astype(jnp.int32).astype(x.dtype) - _EXPONENT_BIAS
    fraction = jnp.where(exponent == 0, less_one, mantissa - 1)
    # log(1 + fraction) = 2 artanh(small)
    small, series = fraction / (2 + fraction), jnp.zeros_like(x)
    for power in range(_LAST_POWER, 0, -2):
        series = series * small**2 + 2 / power
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), exponent * math.log(2) + small * series, special)


vector_log.defjvps(lambda change, _, x, less_one: change / x, None)


@partial(jax.jit, inline=True)  # traced once for each shape, and not at every use
def _terms(x: Array) -> tuple[Array, Array, Array]:
    """Return Stirling's correction at y = x + 7, digamma(x) - log y, and x ... (x + 6) / y**7."""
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
    # Further out, the density over the distance is within 0.1% of the probability.
    probability = lax.erfc(-near / math.sqrt(2)) / 2 * (_FAR_TAIL / jnp.minimum(x, _FAR_TAIL))
    return vector_log(probability, probability - 1) + (near**2 - x**2) / 2


@log_normal_cdf.defjvp
def _log_normal_cdf_slope(point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    (x,) = point
    value = unfused(log_normal_cdf, x, data=x)
    return value, change[0] * jnp.exp(-(x**2) / 2 - value) / math.sqrt(2 * math.pi)


@jax.custom_jvp
def log_sum_exp(terms: Float[Array, "few *shape"]) -> Float[Array, "*shape"]:
    """Over a short first axis, row by row, which XLA vectorises as it does not a reduction."""
    return _log_sum_and_shares(terms)[0]


@log_sum_exp.defjvp
def _log_sum_exp_slope(point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    value, shares = unfused(_log_sum_and_shares, *point, data=point[0])
    return value, (shares * change[0]).sum(0)


def _log_sum_and_shares(terms: Array) -> tuple[Array, Array]:
    peak = reduce(jnp.maximum, terms)
    peak = jnp.where(jnp.isfinite(peak), peak, 0)
    scaled = [jnp.exp(row - peak) for row in terms]
    total = reduce(jnp.add, scaled)
    return peak + vector_log(total, total - 1), jnp.stack(scaled) / total
