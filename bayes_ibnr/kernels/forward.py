"""The forward-backward algorithm of a hidden Markov chain (2019, section 3.1)."""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp
from jaxtyping import ArrayLike, Float

from bayes_ibnr.support import runtime

# While every transition is above this, no state's scaled probability can underflow.
SAFE_PROBABILITY = 1e-100


class Smoothed(NamedTuple):
    """The log-likelihood and its gradient, which is the E-step."""

    log_likelihood: Float[Array, ""]
    by_initial: Float[Array, " states"]
    by_transition: Float[Array, "states states"]
    states: Float[Array, "periods states"]


class Passes(NamedTuple):
    """The two recursions, (3.6) and (3.7), scaled by `norms` so that neither underflows."""

    norms: Float[Array, " periods"]  # each emission's probability, given those before it
    filtered: Float[Array, "periods states"]
    ahead: Float[Array, "periods states"]  # the backward probability times the emission
    states: Float[Array, "periods states"]


def sequential_passes(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    emissions: Float[ArrayLike, "periods states"],
) -> Passes:
    """Run two scans. XLA makes one machine-code loop of each while its body stays this small."""
    backwards = jnp.transpose(transition)

    def forward(predicted: Array, emission: Array) -> tuple[Array, tuple[Array, Array]]:
        joint = predicted * emission
        norm = joint.sum()
        # A broadcast and a sum fuse into the loop; a matrix product would be a call per step.
        return (joint[:, None] * transition).sum(0) / norm, (norm, joint / norm)

    def backward(later: Array, period: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        emission, norm, filtered = period
        ahead = later * (emission / norm)
        return (ahead[:, None] * backwards).sum(0), (ahead, later * filtered)

    emissions = jnp.asarray(emissions)
    _, scaled = lax.scan(forward, jnp.asarray(initial), emissions)
    _, smoothed = lax.scan(backward, jnp.ones_like(initial), (emissions, *scaled), reverse=True)
    return Passes(*scaled, *smoothed)


def associative_passes(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    emissions: Float[ArrayLike, "periods states"],
) -> Passes:
    """Run the two passes in logarithmic depth, for accelerators."""
    initial, transition, emissions = map(jnp.asarray, (initial, transition, emissions))
    filtered = _associative_filter(initial, transition, emissions)
    predicted = jnp.concatenate([initial[None], filtered[:-1] @ transition])
    # The backward recursion is the forward one on the reversed chain.
    ahead = _associative_filter(jnp.ones_like(initial), transition.T, emissions[::-1])[::-1]
    ahead = ahead / (predicted * ahead).sum(1, keepdims=True)
    return Passes((predicted * emissions).sum(1), filtered, ahead, predicted * ahead)


def _associative_filter(initial: Array, transition: Array, emissions: Array) -> Array:
    def scaled(matrices: Array) -> Array:
        return matrices / matrices.max(axis=(-2, -1), keepdims=True)

    first = (jnp.arange(len(emissions)) == 0)[:, None, None]
    steps = emissions[:, None, :] * jnp.where(first, initial, transition)
    rows = lax.associative_scan(lambda left, right: scaled(left @ right), scaled(steps))[:, 0]
    return rows / rows.sum(1, keepdims=True)


def _passes(initial: Array, transition: Array, emissions: Array) -> Passes:
    passes = associative_passes if runtime.on_accelerator() else sequential_passes
    return passes(initial, transition, emissions)


def log_filter(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    log_emissions: Float[ArrayLike, "periods states"],
) -> Float[Array, "periods states"]:
    """Log P(state | the periods before it), exact whatever is zero."""
    log_transition = jnp.log(transition)

    def step(predicted: Array, log_emission: Array) -> tuple[Array, Array]:
        joint = predicted + log_emission
        filtered = joint - _finite(logsumexp(joint))
        return logsumexp(filtered[:, None] + log_transition, axis=0), predicted

    return lax.scan(step, jnp.log(initial), jnp.asarray(log_emissions))[1]


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0.0)


def _smooth_scaled(initial: Array, transition: Array, log_emissions: Array) -> Smoothed:
    # Column by column: XLA is slow to reduce along a short last axis.
    peak = reduce(jnp.maximum, log_emissions.T)
    emissions = jnp.exp(log_emissions - _finite(peak)[:, None])
    norms, filtered, ahead, states = _passes(initial, transition, emissions)
    total = jnp.where(jnp.isneginf(peak.sum()), -jnp.inf, (jnp.log(norms) + peak).sum())
    return Smoothed(total, ahead[0], filtered[:-1].T @ ahead[1:], states)


def _smooth_logs(initial: Array, transition: Array, log_emissions: Array) -> Smoothed:
    predicted = log_filter(initial, transition, log_emissions)
    steps = logsumexp(predicted + log_emissions, axis=1, keepdims=True)
    filtered = predicted + log_emissions - steps
    ahead = log_filter(jnp.ones_like(initial), transition.T, log_emissions[::-1])[::-1]
    ahead = ahead + log_emissions
    ahead = ahead - logsumexp(predicted + ahead, axis=1, keepdims=True)
    by_transition = logsumexp(filtered[:-1, :, None] + ahead[1:, None, :], axis=0)
    # The derivative by a zero probability can exceed the largest float.
    ceiling = 0.9 * jnp.log(jnp.finfo(ahead.dtype).max)
    return Smoothed(
        steps.sum(),
        jnp.exp(jnp.minimum(ahead[0], ceiling)),
        jnp.exp(jnp.minimum(by_transition, ceiling)),
        jnp.exp(predicted + ahead),
    )


def smooth(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    log_emissions: Float[ArrayLike, "periods states"],
    positive: bool = False,
) -> Smoothed:
    """Run both passes. With `positive`, the caller promises that no probability is zero.

    The scaled pass is used where it is exact, and a slower pass in logarithms elsewhere.
    """
    arrays = [jnp.asarray(values) for values in (initial, transition, log_emissions)]
    if positive:
        return _smooth_scaled(*arrays)
    smallest = jnp.minimum(arrays[0].min(), arrays[1].min())
    safe = SAFE_PROBABILITY if arrays[2].dtype == jnp.float64 else 1e-12
    return lax.cond(smallest > safe, _smooth_scaled, _smooth_logs, *arrays)


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def log_likelihood(
    initial: Float[ArrayLike, " states"],
    transition: Float[ArrayLike, "states states"],
    log_emissions: Float[ArrayLike, "periods states"],
    positive: bool = False,
) -> Float[Array, ""]:
    """Return the logarithm of (3.3), with the backward pass as its gradient."""
    return smooth(initial, transition, log_emissions, positive).log_likelihood


def _value(
    initial: ArrayLike, transition: ArrayLike, log_emissions: ArrayLike, positive: bool
) -> tuple[Array, Smoothed]:
    smoothed = smooth(initial, transition, log_emissions, positive)
    return smoothed.log_likelihood, smoothed


def _gradient(positive: bool, smoothed: Smoothed, weight: Array) -> tuple[Array, ...]:
    return tuple(weight * part for part in smoothed[1:])


log_likelihood.defvjp(_value, _gradient)
