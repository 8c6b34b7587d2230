"""What every model hands to prediction: its hidden chain and intensities, given the data."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayes_ibnr.kernels.forward import log_filter


class Latent(NamedTuple):
    """By period and state, the reported count is Pascal with `count_shape` and `count_scale`.

    Given that count, the period's expected ultimate count is gamma with `shape` and `scale`,
    and the share `pending` of it is still to be reported.
    """

    initial: Float[Array, " states"]
    transition: Float[Array, "states states"]
    log_emissions: Float[Array, "periods states"]
    count_shape: Float[Array, "periods states"]
    count_scale: Float[Array, "periods states"]
    shape: Float[Array, "periods states"]
    scale: Float[Array, "periods states"]
    pending: Float[Array, "periods states"]

    @classmethod
    def broadcast(cls, initial: Array, transition: Array, *tables: Any) -> "Latent":
        return cls(initial, transition, *jnp.broadcast_arrays(*tables))


def state_weights(
    initial: Float[Array, " states"],
    transition: Float[Array, "states states"],
    log_emissions: Float[Array, "periods states"],
) -> tuple[Float[Array, "periods states"], Float[Array, "periods states"]]:
    """Each period's state given all the data, and given all but that period's own."""
    behind = log_filter(initial, transition, log_emissions)
    ahead = log_filter(jnp.ones_like(initial), transition.T, log_emissions[::-1])[::-1]
    return jax.nn.softmax(behind + ahead + log_emissions), jax.nn.softmax(behind + ahead)
