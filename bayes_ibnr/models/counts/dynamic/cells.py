"""The law of the known triangle: Pascal totals along a hidden chain, shared out over the lags."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int
from numpyro.distributions import constraints

from bayes_ibnr.kernels.counts import dirichlet_multinomial, pascal_log_pmf
from bayes_ibnr.kernels.forward import log_likelihood
from bayes_ibnr.kernels.paths import walk
from bayes_ibnr.support.arrays import Numbers


def delay_scores(
    counts: Float[Numbers, "bins rows"],
    cells: Float[Numbers, "*states bins rows"],
    concentration: Numbers | None,
) -> Float[Array, "*states rows"]:
    """The log probability of each row's claims falling in their bins, in one order."""
    if concentration is not None:
        return dirichlet_multinomial(counts, concentration * cells)
    return (counts * jnp.log(cells / cells.sum(-2, keepdims=True))).sum(-2)


class ReportedCells(dist.Distribution):
    """Counts by period and bin of lags. `log_prob` omits the multinomial coefficient."""

    arg_constraints: ClassVar[dict[str, object]] = {}
    support = constraints.independent(constraints.nonnegative_integer, 2)
    pytree_data_fields = ("initial", "transition", "shapes", "scales", "cells", "concentration")

    def __init__(
        self,
        initial: Float[Numbers, " states"],
        transition: Float[Numbers, "states states"],
        shapes: Float[Numbers, "window states"],
        scales: Float[Numbers, "window states"],
        cells: Float[Array, "_ bins window"],
        concentration: Numbers | None,
    ) -> None:
        self.initial, self.transition, self.shapes, self.scales = (
            initial,
            transition,
            shapes,
            scales,
        )
        self.cells, self.concentration = cells, concentration
        super().__init__((), cells.shape[:0:-1], validate_args=False)

    def emissions(self, counts: Float[Numbers, "window bins"]) -> Float[Array, "window states"]:
        return self._of_totals(counts) + delay_scores(counts.T, self.cells, self.concentration).T

    def evidence(self, counts: Float[Numbers, "window bins"]) -> Float[Array, "window states"]:
        """The emissions, less the delays' part if that is the same in all states. It is costly."""
        return self._of_totals(counts) if len(self.cells) == 1 else self.emissions(counts)

    def _of_totals(self, counts: Float[Numbers, "window bins"]) -> Float[Array, "window states"]:
        return pascal_log_pmf(counts.sum(1)[:, None], self.shapes, self.scales)

    def log_prob(self, value: Numbers, intermediates: None = None) -> Float[Array, "*batch"]:
        def score(counts: Numbers) -> Array:
            return log_likelihood(self.initial, self.transition, self.emissions(counts), True)

        return jnp.vectorize(score, signature="(t,d)->()")(jnp.asarray(value, float))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, int(np.prod(sample_shape)))
        return jax.vmap(self._one)(keys).reshape(self.shape(sample_shape))

    def _one(self, key: Array) -> Int[Array, "window bins"]:
        shapes, scales, by_state = map(jnp.asarray, (self.shapes, self.scales, self.cells))
        path_key, gamma_key, count_key, noise_key, share_key = jax.random.split(key, 5)
        rows = jnp.arange(len(self.shapes))
        steps = jnp.broadcast_to(self.transition, (len(rows), *self.transition.shape))
        path = walk(steps.at[0].set(self.initial), jax.random.uniform(path_key, rows.shape))
        means = jax.random.gamma(gamma_key, shapes[rows, path]) * scales[rows, path]
        totals = jax.random.poisson(count_key, means)
        cells = by_state[path % len(by_state), :, rows]
        log_shares = jnp.log(cells)
        if self.concentration is not None:
            log_shares = jax.random.loggamma(noise_key, self.concentration * cells)
        shares = jax.nn.softmax(log_shares)
        return jax.random.multinomial(share_key, totals.astype(float), shares).astype(int)
