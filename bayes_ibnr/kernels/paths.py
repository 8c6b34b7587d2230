"""State paths of a hidden Markov chain: the likeliest, a sampled one, and their distribution."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float, Int

from bayes_ibnr.kernels.forward import log_filter


def viterbi(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    log_emissions: Float[ArrayLike, "periods states"],
) -> Int[Array, " periods"]:
    log_emissions, log_transition = jnp.asarray(log_emissions), jnp.log(transition)

    def forward(best: Array, log_emission: Array) -> tuple[Array, Array]:
        moves = best[:, None] + log_transition
        return moves.max(0) + log_emission, moves.argmax(0)

    best, sources = lax.scan(forward, jnp.log(initial) + log_emissions[0], log_emissions[1:])
    first, rest = lax.scan(
        lambda state, source: (source[state], state), best.argmax(), sources, reverse=True
    )
    return jnp.concatenate([first[None], rest])


def reverse_chain(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    log_emissions: Float[ArrayLike, "periods states"],
) -> Float[Array, "periods states states"]:
    """Given the data: entry [t, j, i] is P(state i at t | state j at t + 1).

    Every row of the last matrix is the distribution of the last state.
    """
    filtered = log_filter(initial, transition, log_emissions) + log_emissions
    moves = (filtered[:, None, :] + jnp.log(transition).T).at[-1].set(filtered[-1])
    # A state that cannot be reached has no distribution of its past; any row serves.
    return jax.nn.softmax(jnp.maximum(moves, jnp.finfo(moves.dtype).min), axis=-1)


def walk(
    steps: Float[ArrayLike, "periods states states"], uniforms: Float[ArrayLike, " periods"]
) -> Int[Array, " periods"]:
    """Run a chain with one matrix a step, from state 0, by inverting the uniforms."""
    steps = jnp.asarray(steps)
    below = steps @ jnp.triu(jnp.ones(steps.shape[1:]))

    def move(state: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        bounds, uniform = period
        state = sum((bound[state] <= uniform for bound in bounds.T[:-1]), jnp.zeros_like(state))
        return state, state

    return lax.scan(move, jnp.zeros((), jnp.int32), (below, jnp.asarray(uniforms)))[1]


def sample_path(
    chain: Float[ArrayLike, "periods states states"], uniforms: Float[ArrayLike, " periods"]
) -> Int[Array, " periods"]:
    """Backward sampling from a `reverse_chain`."""
    return walk(jnp.asarray(chain)[::-1], uniforms)[::-1]


def state_weights(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    log_emissions: Float[ArrayLike, "periods states"],
) -> tuple[Float[Array, "periods states"], Float[Array, "periods states"]]:
    """Return each period's state given all the data, and given all but that period's own."""
    transition, log_emissions = jnp.asarray(transition), jnp.asarray(log_emissions)
    behind = log_filter(initial, transition, log_emissions)
    ahead = log_filter(jnp.ones_like(initial), transition.T, log_emissions[::-1])[::-1]
    return jax.nn.softmax(behind + ahead + log_emissions), jax.nn.softmax(behind + ahead)
