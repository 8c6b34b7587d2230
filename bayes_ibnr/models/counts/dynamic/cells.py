"""The known triangle's likelihood: Pascal totals along a hidden chain, split by lag."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int
from numpyro.distributions import constraints

from bayes_ibnr.kernels.counts import dirichlet_multinomial, pascal_log_pmf
from bayes_ibnr.kernels.forward import log_likelihood
from bayes_ibnr.kernels.paths import walk
from bayes_ibnr.support.arrays import Numbers


class PascalChain(NamedTuple):
    """A hidden chain over consecutive rows, and the Pascal totals in each state."""

    initial: Float[Numbers, " states"]
    transition: Float[Numbers, "states states"]
    shapes: Float[Numbers, "rows states"]
    scales: Float[Numbers, "rows states"]
    allowed: Bool[Numbers, "rows states"]  # where each state can occur


def by_state(values: Float[Numbers, "*rows delays"], states: int) -> Float[Array, "*rows states"]:
    """Spread values over all states. Those with no delay of their own have the usual state's."""
    others = jnp.broadcast_to(values[..., :1], (*values.shape[:-1], states - values.shape[-1]))
    return jnp.concatenate([values, others], -1)


def delay_scores(
    counts: Float[Numbers, "bins rows"],
    cells: Float[Numbers, "*delays bins rows"],
    concentration: Numbers | None,
) -> Float[Array, "*delays rows"]:
    """Return the log probability of each row's claims falling in their bins, in one order."""
    if concentration is not None:
        return dirichlet_multinomial(counts, concentration * cells)
    return (counts * jnp.log(cells / cells.sum(-2, keepdims=True))).sum(-2)


class ReportedCells(dist.Distribution):
    """Counts by period and bin of lags. `log_prob` omits the multinomial coefficient.

    The hidden states need the emissions of the `observed` counts too. They are worked out once,
    as `observed_emissions`, since a second copy would slow the compiler.
    """

    arg_constraints: ClassVar[dict[str, object]] = {}
    support = constraints.independent(constraints.nonnegative_integer, 2)
    pytree_data_fields = ("chains", "cells", "concentration")
    observed: Numbers | None = None  # A copy that JAX rebuilds has only the fields above.

    def __init__(
        self,
        chains: list[PascalChain],
        cells: Float[Array, "delays bins window"],
        concentration: Float[Numbers, "delays 1 1"] | None,
        observed: Float[Numbers, "window bins"] | None = None,
    ) -> None:
        self.chains, self.cells, self.concentration = chains, cells, concentration
        if observed is not None:
            self.observed, self.observed_emissions = observed, self.emissions(observed)
        super().__init__((), cells.shape[:0:-1], validate_args=False)

    def emissions(self, counts: Float[Numbers, "window bins"]) -> list[Float[Array, "rows states"]]:
        """Return the log probability of each chain's rows in each of its states."""
        cuts = np.cumsum([len(chain.shapes) for chain in self.chains[:-1]], dtype=int)
        of_delays = jnp.split(delay_scores(counts.T, self.cells, self.concentration).T, cuts)
        totals = jnp.split(counts.sum(1)[:, None], cuts)
        return [
            pascal_log_pmf(total, chain.shapes, chain.scales)
            + by_state(own, len(chain.initial))
            + jnp.where(chain.allowed, 0, -jnp.inf)
            for chain, total, own in zip(self.chains, totals, of_delays, strict=True)
        ]

    def log_prob(self, value: Numbers, intermediates: None = None) -> Float[Array, "*batch"]:
        def score(counts: Numbers) -> Array:
            is_observed = value is self.observed
            emissions = self.observed_emissions if is_observed else self.emissions(counts)
            pairs = zip(self.chains, emissions, strict=True)
            return jnp.asarray(sum(log_likelihood(*chain[:2], own, True) for chain, own in pairs))

        return jnp.vectorize(score, signature="(t,d)->()")(jnp.asarray(value, float))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, int(np.prod(sample_shape)))
        return jax.vmap(self._one)(keys).reshape(self.shape(sample_shape))

    def _one(self, key: Array) -> Int[Array, "window bins"]:
        gamma_key, count_key, noise_key, share_key, *keys = jax.random.split(
            key, 4 + len(self.chains)
        )
        on_paths = map(_on_a_path, self.chains, keys)
        path, shapes, scales = map(jnp.concatenate, zip(*on_paths, strict=True))
        totals = jax.random.poisson(count_key, jax.random.gamma(gamma_key, shapes) * scales)
        own = jnp.where(path < len(self.cells), path, 0), slice(None), np.arange(len(path))
        log_shares = jnp.log(self.cells[own])
        if self.concentration is not None:
            log_shares = jax.random.loggamma(noise_key, (self.concentration * self.cells)[own])
        shares = jax.nn.softmax(log_shares)
        return jax.random.multinomial(share_key, totals.astype(float), shares).astype(int)


def _on_a_path(chain: PascalChain, key: Array) -> tuple[Array, Array, Array]:
    """Draw a path of states, and return it with its shapes and scales."""
    rows = np.arange(len(chain.shapes))
    steps = jnp.broadcast_to(chain.transition, (len(rows), *chain.transition.shape))
    steps = steps.at[0].set(chain.initial) * chain.allowed[:, None]
    path = walk(steps / steps.sum(2, keepdims=True), jax.random.uniform(key, rows.shape))
    return path, jnp.asarray(chain.shapes)[rows, path], jnp.asarray(chain.scales)[rows, path]
