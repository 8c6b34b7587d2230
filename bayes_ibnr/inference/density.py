"""A NumPyro model as a potential energy over one flat, unconstrained vector."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Bool, Float
from numpyro import handlers
from numpyro.distributions import biject_to, transforms

# NumPyro keeps its handlers on one global stack.
_TRACING = threading.RLock()


class Coordinates(NamedTuple):
    """Which entries of a position are spreads, and which are the effects that they scale."""

    spreads: Bool[np.ndarray, " dimension"]
    effects: Bool[np.ndarray, " dimension"]


class Density:
    """The compiled programs of `model(inputs, structure)`; new inputs of one shape reuse them.

    An effect x with prior scale s is held as x * s ** (centring - 1). A centring of 0 suits an
    effect that its prior determines, and 1 suits one that the data does.
    """

    def __init__(self, model: Callable[..., Any], structure: Hashable) -> None:
        self.model, self.structure = model, structure
        self.flatten = jax.jit(self._flatten)
        self.evaluate = jax.jit(jax.value_and_grad(self._potential, has_aux=True))
        self.describe = jax.jit(jax.vmap(self._describe, in_axes=(0, None, None)))

    def _trace(self, value_of: Callable[[Any], Array], inputs: Any) -> tuple[dict[str, Any], Any]:
        def substitute(site: dict[str, Any]) -> Array | None:
            return value_of(site) if site["type"] == "sample" and not site["is_observed"] else None

        with handlers.trace() as sites, handlers.substitute(substitute_fn=substitute):
            result = self.model(inputs, self.structure)
        return sites, result

    def _flatten(self, values: dict[str, Any], inputs: Any) -> tuple[Array, Coordinates]:
        """The position of these values, fully centred; sites left out start at zero."""
        pieces, roles = [], []

        def value_of(site: dict[str, Any]) -> Array:
            transform = _transform(site)
            free = jnp.zeros(transform.inverse_shape(site["fn"].shape()))
            if site["name"] in values:
                free = transform.inv(values[site["name"]])
            pieces.append(free.ravel())
            roles.extend([site["infer"].get("role")] * free.size)
            return transform(free)

        with _TRACING, numpyro.validation_enabled(False):
            self._trace(value_of, inputs)
        kinds = (np.array([role == kind for role in roles]) for kind in ("spread", "effect"))
        return jnp.concatenate(pieces), Coordinates(*kinds)

    def _run(self, position: Array, centring: Array, inputs: Any) -> tuple[Any, Array, Any, Any]:
        log_scales: list[Array] = []
        jacobians = []

        def value_of(site: dict[str, Any]) -> Array:
            transform = _transform(site)
            shape = transform.inverse_shape(site["fn"].shape())
            start = sum(map(len, log_scales))
            place = slice(start, start + int(np.prod(shape)))
            free = position[place].reshape(shape)
            if site["infer"].get("role") == "effect":
                log_scales.append(jnp.log(site["infer"]["scales"]))
                stretch = (1 - centring[place]) * log_scales[-1]
                jacobians.append(stretch.sum())
                return free * jnp.exp(stretch)
            log_scales.append(jnp.zeros(free.size))
            value = transform(free)
            jacobians.append(jnp.sum(transform.log_abs_det_jacobian(free, value)))
            return value

        with _TRACING, numpyro.validation_enabled(False):
            sites, result = self._trace(value_of, inputs)
            samples = [site for site in sites.values() if site["type"] == "sample"]
            scores = [site["fn"].log_prob(site["value"]).sum() for site in samples]
        values = {
            name: site["value"]
            for name, site in sites.items()
            if site["type"] == "deterministic" or site.get("is_observed") is False
        }
        values["log_likelihood"] = sum(
            score for score, site in zip(scores, samples, strict=True) if site["is_observed"]
        )
        return sum(scores) + sum(jacobians), jnp.concatenate(log_scales), values, result

    def _potential(
        self,
        position: Float[Array, " dimension"],
        centring: Float[Array, " dimension"],
        inputs: Any,
    ) -> tuple[Array, Array]:
        """Minus the log density, and each entry's log prior scale."""
        log_density, log_scales, _, _ = self._run(position, centring, inputs)
        return -log_density, log_scales

    def _describe(self, position: Array, centring: Array, inputs: Any) -> tuple[Any, Any]:
        """The values of the sites, and what the model returns."""
        return self._run(position, centring, inputs)[2:]


def _transform(site: dict[str, Any]) -> Any:
    if site["infer"].get("role") == "spread" and "scales" in site["infer"]:
        # Under exp, large spreads become a wall on which trajectories diverge.
        scaled = transforms.AffineTransform(0.0, site["infer"]["scales"] / 2)
        return transforms.ComposeTransform([transforms.SoftplusTransform(), scaled])
    return biject_to(site["fn"].support)


@functools.lru_cache(maxsize=16)
def density_of(model: Callable[..., Any], structure: Hashable) -> Density:
    return Density(model, structure)
