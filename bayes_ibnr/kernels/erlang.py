"""The integrated survival function of an Erlang mixture, from which all cells follow."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc
from jaxtyping import ArrayLike, Float

MAX_FAST_SHAPE = 8


def integrated_survival(
    points: Float[ArrayLike, " points"],
    weights: Float[ArrayLike, " components"],
    shapes: Float[ArrayLike, " components"],
    scales: Float[ArrayLike, " components"],
    any_shape: bool = False,
) -> Float[Array, " points"]:
    """H(x) = E max(U - x, 0), at x >= 0.

    Whole shapes up to MAX_FAST_SHAPE take a polynomial; `any_shape` takes the incomplete gamma
    function, which is far slower.
    """
    scaled = jnp.asarray(points) / jnp.asarray(scales)[:, None]
    orders = jnp.asarray(shapes)[:, None]
    if any_shape:
        scaled = jnp.maximum(scaled, 1e-30)  # the gradient at zero is NaN
        excess = orders * gammaincc(orders + 1, scaled) - scaled * gammaincc(orders, scaled)
    else:
        excess = _excess(scaled, orders)
    return (jnp.multiply(weights, scales)[:, None] * excess).sum(0)


@partial(jax.jit, inline=True, static_argnums=2)
def _poisson_sum(x: Array, shapes: Array, ceiling: float) -> Array:
    """Return the sum over j of Poisson(j; x) * clip(shape - j, 0, ceiling), by Horner's rule."""
    total = jnp.zeros_like(x)
    for j in reversed(range(MAX_FAST_SHAPE)):
        total = total * x * (1 / (j + 1)) + jnp.clip(shapes - j, 0, ceiling)
    return total * jnp.exp(-x)


@jax.custom_jvp
def _excess(x: Array, shapes: Array) -> Array:
    return _poisson_sum(x, shapes, float(MAX_FAST_SHAPE))


@_excess.defjvp
def _excess_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # The slope is minus the survival function. Shapes are whole, so they have no derivative.
    return _excess(*primals), -_poisson_sum(*primals, 1.0) * tangents[0]
