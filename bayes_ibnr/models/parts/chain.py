"""The hidden Markov chain: its transitions, and the levels of its states."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.parts.fields import sample_baseline
from bayes_ibnr.support.arrays import Numbers, Scalar


def sample_chain(concentration: Numbers, initial: Numbers | None = None) -> tuple[Numbers, Numbers]:
    """Sample a transition matrix, and an initial law unless one is given."""
    if len(concentration) == 1:
        return jnp.ones((1, 1)), jnp.ones(1)
    transition = numpyro.sample("transition", dist.Dirichlet(concentration).to_event(1))
    if initial is None:
        initial = numpyro.sample("initial", dist.Dirichlet(jnp.ones(len(concentration))))
    return transition, initial


def sample_state_levels(states: int, gap: Scalar, spread: float) -> Float[Array, " states"]:
    """Log state means that rise from 0. The order stops the labels from switching."""
    if states == 1:
        return jnp.zeros(1)
    law = dist.LogNormal(jnp.log(gap), spread).expand([states - 1]).to_event(1)
    return jnp.tril(jnp.ones((states, states - 1)), -1) @ sample_baseline("state_gaps", law)
