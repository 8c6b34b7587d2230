"""The hidden Markov chain: its transitions, and the levels of its states."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.support.arrays import Numbers, Scalar


def sample_chain(concentration: Numbers, initial: Numbers | None = None) -> tuple[Numbers, Numbers]:
    """Sample a transition matrix, and an initial law unless one is given."""
    if len(concentration) == 1:
        return jnp.ones((1, 1)), jnp.ones(1)
    transition = numpyro.sample("transition", dist.Dirichlet(concentration).to_event(1))
    if initial is None:
        initial = numpyro.sample("initial", dist.Dirichlet(jnp.ones(len(concentration))))
    return transition, initial


def sample_state_levels(
    states: int, gap: Scalar, spread: float, surges: bool = False
) -> Float[Array, " states"]:
    """Log state means that rise from 0. The order stops the labels from switching.

    If the higher states are rare `surges`, the search for the mode fits them last.
    """
    if states == 1:
        return jnp.zeros(1)
    law = dist.LogNormal(jnp.log(gap), spread).expand([states - 1]).to_event(1)
    role = {"role": "surge", "scales": gap} if surges else {}
    gaps = numpyro.sample("state_gaps", law, infer=role)
    return jnp.tril(jnp.ones((states, states - 1)), -1) @ gaps
