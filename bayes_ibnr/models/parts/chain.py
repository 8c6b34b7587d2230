"""The Pascal hidden Markov model as a NumPyro distribution, and the priors of its chain."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import ArrayLike, Float
from numpyro.distributions import Distribution, constraints

from bayes_ibnr.kernels.counts import pascal_emissions
from bayes_ibnr.kernels.forward import log_likelihood
from bayes_ibnr.kernels.paths import walk
from bayes_ibnr.models.parts.fields import sample_baseline
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import require_float64


class PascalHMMDistribution(Distribution):
    """A series of counts, Pascal given a hidden chain that is summed out (2019, 3.1 and 3.3).

    Shapes may be real. With `positive`, you promise that no probability in `initial` or
    `transition` is zero, which saves compiling the slower pass that zeros need.
    """

    arg_constraints: ClassVar = {
        "shapes": constraints.independent(constraints.positive, 1),
        "scale": constraints.positive,
        "transition": constraints.independent(constraints.simplex, 1),
        "initial": constraints.simplex,
        "multipliers": constraints.independent(constraints.nonnegative, 1),
    }
    support = constraints.independent(constraints.nonnegative_integer, 1)
    pytree_aux_fields = ("positive",)

    def __init__(
        self,
        *,
        shapes: Float[ArrayLike, "*batch states"],
        scale: Float[ArrayLike, "*batch"],
        transition: Float[ArrayLike, "*batch states states"],
        initial: Float[ArrayLike, "*batch states"],
        multipliers: Float[ArrayLike, "*batch periods"],
        positive: bool = False,
        validate_args: bool | None = None,
    ) -> None:
        require_float64("PascalHMMDistribution")
        self.shapes, self.scale = jnp.asarray(shapes, float), jnp.asarray(scale, float)
        self.transition, self.initial = jnp.asarray(transition, float), jnp.asarray(initial, float)
        self.multipliers, self.positive = jnp.asarray(multipliers, float), positive
        batch = jnp.broadcast_shapes(
            self.shapes.shape[:-1],
            self.scale.shape,
            self.transition.shape[:-2],
            self.initial.shape[:-1],
            self.multipliers.shape[:-1],
        )
        super().__init__(batch, self.multipliers.shape[-1:], validate_args=validate_args)

    def log_prob(self, value: Any, intermediates: Any = None) -> Float[Array, "*batch"]:
        def score(
            counts: Array, multipliers: Array, shapes: Array, scale: Array, *chain: Array
        ) -> Array:
            emissions = pascal_emissions(counts, multipliers, shapes, scale)
            return log_likelihood(chain[0], chain[1], emissions, self.positive)

        return jnp.vectorize(score, signature="(t),(t),(g),(),(g),(g,g)->()")(
            jnp.asarray(value, float),
            self.multipliers,
            self.shapes,
            self.scale,
            self.initial,
            self.transition,
        )

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def shapes_on_path(
            uniforms: Array, shapes: Array, initial: Array, transition: Array
        ) -> Array:
            steps = jnp.broadcast_to(transition, (len(uniforms), *transition.shape))
            return shapes[walk(steps.at[0].set(initial), uniforms)]

        path_key, gamma_key, count_key = jax.random.split(key, 3)
        shapes = jnp.vectorize(shapes_on_path, signature="(t),(g),(g),(g,g)->(t)")(
            jax.random.uniform(path_key, self.shape(sample_shape)),
            self.shapes,
            self.initial,
            self.transition,
        )
        intensity = jax.random.gamma(gamma_key, shapes) * self.scale[..., None]
        return jax.random.poisson(count_key, intensity * self.multipliers)


def sample_chain(concentration: Numbers, initial: Numbers | None = None) -> tuple[Numbers, Numbers]:
    """Sample a transition matrix, and an initial distribution unless one is given."""
    if len(concentration) == 1:
        return jnp.ones((1, 1)), jnp.ones(1)
    transition = numpyro.sample("transition", dist.Dirichlet(concentration).to_event(1))
    if initial is None:
        initial = numpyro.sample("initial", dist.Dirichlet(jnp.ones(len(concentration))))
    return transition, initial


def sample_state_levels(states: int, gap: Scalar, sd: float) -> Float[Array, " states"]:
    """Log state means that rise from 0. The order stops the labels from switching."""
    if states == 1:
        return jnp.zeros(1)
    prior = dist.LogNormal(jnp.log(gap), sd).expand([states - 1]).to_event(1)
    return jnp.tril(jnp.ones((states, states - 1)), -1) @ sample_baseline("state_gaps", prior)
