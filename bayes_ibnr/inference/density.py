"""A NumPyro model as a potential energy over one flat, unconstrained vector."""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Bool, Float
from numpyro import handlers
from numpyro.contrib.control_flow.scan import scan_wrapper
from numpyro.distributions import biject_to, transforms

from bayes_ibnr.inference.chain import run_chain
from bayes_ibnr.inference.transition import TrajectoryPoints
from bayes_ibnr.support import runtime
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.programs import CachedJit, key_of

# NumPyro keeps its handlers on one global stack.
TRACING = threading.RLock()
# Scales start wide, so that no other part is made to explain what their effects should.
WIDE_START = 1.5
# These are the roles of sample sites, in the order of `Coordinates`.
ROLES = ("scale", "effect", "baseline", "residual", "logit")

Site: TypeAlias = dict[str, Any]  # NumPyro's record of one statement in a model
Centring: TypeAlias = Float[Numbers, "2 dimension"]  # the shares removed, and the log references


class Program(NamedTuple):
    """A NumPyro function, called as `function(inputs, structure)`, and some values to start from.

    `inputs` is a tree of arrays. It is compiled once for each `structure` and each set of shapes.
    Each of the `rivals` changes some of the start, and begins a search for another mode.
    """

    function: Callable[[Any, Any], Any]
    structure: Hashable
    inputs: Any
    start: Mapping[str, Scalar]
    rivals: tuple[Mapping[str, Scalar], ...] = ()


class Coordinates(NamedTuple):
    """The entries of a position that are scales, the effects that they scale, and so on.

    A baseline, such as the delay or the scale of the data's own noise, is what the effects
    move around. A residual is a scale of noise in data so scarce that the effects could fit it. A
    logit is a standard normal score that acts through a sigmoid, so the likelihood is flat in its
    tails.
    """

    scales: Bool[np.ndarray, " dimension"]
    effects: Bool[np.ndarray, " dimension"]
    baselines: Bool[np.ndarray, " dimension"]
    residuals: Bool[np.ndarray, " dimension"]
    logits: Bool[np.ndarray, " dimension"]


class Evaluation(NamedTuple):
    """What the model gives at a position, or at a batch of them."""

    values: dict[str, Any]  # of the sites
    result: Any  # that the model returns
    potential: Numbers


class _Substitute(numpyro.primitives.Messenger):
    """Give each free site its value. The sites of a `scan` get theirs before its loop starts."""

    def __init__(self, value_of: Callable[[Site], Array]) -> None:
        super().__init__()
        self.value_of = value_of

    def process_message(self, site: Site) -> None:
        if site["type"] == "control_flow":
            values = {inner["name"]: self.value_of(inner) for inner in _scanned_sites(site)}
            site["kwargs"]["substitute_stack"].append(("substitute", values))
        elif site["type"] == "sample" and site["value"] is None:
            site["value"] = self.value_of(site)


def _scanned_sites(loop: Site) -> list[Site]:
    """Return the free sites of a loop, stacked over its steps, from a trial run."""
    if loop["fn"] is not scan_wrapper:
        raise InputError("A model cannot sample inside NumPyro's `cond`. Sample before it.")
    trial = loop["kwargs"] | {"rng_key": jax.random.key(0)}
    _, (trace, _) = scan_wrapper(*loop["args"], **trial)
    sites = [s for s in trace.trace.values() if s["type"] == "sample" and not s["is_observed"]]
    for site in sites:
        if jax.tree.leaves(site["fn"].support):
            raise InputError(
                f"Inside `scan`, {site['name']!r} must be unbounded or positive. Sample it before "
                "the loop, and pass it in."
            )
    return sites


def log_centring_factor(centring: Centring, log_scales: Numbers, xp: ModuleType = np) -> Any:
    """Return the log of what an effect is divided by, which follows its posterior scale.

    At a reference scale the data removes a share of the prior's variance: 0 for an effect that its
    prior determines, and 1 for one that the data does. That share grows with the scale, as it
    would under a normal likelihood, so neither end of a scale's range has a funnel.
    """
    removed, reference = centring
    ratios = xp.exp(2 * (reference - log_scales))
    return (1 - removed) * reference - xp.log(removed + (1 - removed) * ratios) / 2


class Density:
    """The compiled programs of `model(inputs, structure)`; new inputs of one shape reuse them.

    A position holds each effect divided by the exponential of its `log_centring_factor`. A scale
    whose prior has a sampled factor is centred on that factor in the same way. A logit that is
    centred is held as its inverse hyperbolic sine.
    """

    def __init__(self, model: Callable[..., Any], structure: Hashable) -> None:
        self.model, self.structure = model, structure
        name = key_of(model)
        self.key = name and f"{name} {structure!r}"
        self.flatten = CachedJit(self._flatten, self.key and f"flatten {self.key}")
        self._traced = jax.jit(self._run)  # so that the programs share one trace of the model
        self.evaluate = jax.jit(jax.value_and_grad(self._potential, has_aux=True))
        running = functools.partial(run_chain, self.evaluate)
        self.run_chain = CachedJit(running, self.key and f"chain {self.key}", batches=True)
        self.slopes = CachedJit(self._slopes, self.key and f"slopes {self.key}", batches=True)
        self.describe = CachedJit(self._describe, self.key and f"describe {self.key}", batches=True)

    def _trace(self, value_of: Callable[[Site], Array], inputs: Any) -> tuple[dict[str, Any], Any]:
        with handlers.trace() as sites, _Substitute(value_of):
            result = self.model(inputs, self.structure)
        return sites, result

    def _flatten(self, values: Mapping[str, Scalar], inputs: Packed) -> tuple[Array, Coordinates]:
        """Return the position of these values, with effects centred. Others start at zero."""
        pieces, roles = [], []

        def value_of(site: Site) -> Array:
            transform = _transform(site)
            free = jnp.zeros(transform.inverse_shape(shape_of(site)))
            if site["infer"].get("role") == "scale":
                free += WIDE_START
            if site["name"] in values:
                free = transform.inv(values[site["name"]])
            pieces.append(free.ravel())
            roles.extend([(site["infer"].get("role"), site["infer"].get("also"))] * free.size)
            return transform(free)

        with TRACING, numpyro.validation_enabled(False):
            self._trace(value_of, inputs.unpacked())
        kinds = (np.array([kind in site_roles for site_roles in roles]) for kind in ROLES)
        return jnp.concatenate(pieces), Coordinates(*kinds)

    def _run(
        self, position: Numbers, centring: Numbers, inputs: Any
    ) -> tuple[Any, Array, Any, Any]:
        log_scales: list[Array] = []
        jacobians = []

        def value_of(site: Site) -> Array:
            nonlocal position, centring
            transform = _transform(site)
            shape = transform.inverse_shape(shape_of(site))
            # The gradient of a split is one copy, where that of each slice fills a whole vector.
            free, position = jnp.split(position, [math.prod(shape)])
            centred, centring = jnp.split(centring, [math.prod(shape)], 1)
            free = free.reshape(shape)
            if site["infer"].get("role") == "effect":
                log_scales.append(jnp.log(jnp.broadcast_to(site["infer"]["scales"], shape)).ravel())
                log_factor = log_centring_factor(centred, log_scales[-1], jnp)
                jacobians.append(log_factor.sum())
                return free * jnp.exp(log_factor).reshape(shape)
            if site["infer"].get("also") == "logit":
                is_centred = centred[0].reshape(shape) > 0
                jacobians.append(jnp.sum(is_centred * jnp.log(jnp.cosh(free))))
                free = jnp.where(is_centred, jnp.sinh(free), free)
            value = transform(free)
            jacobians.append(jnp.sum(transform.log_abs_det_jacobian(free, value)))
            if "factor" not in site["infer"]:
                log_scales.append(jnp.zeros(free.size))
                return value
            log_scales.append(jnp.log(jnp.broadcast_to(site["infer"]["factor"], shape)).ravel())
            # The transform has the whole factor, which the centring replaces.
            log_factor = log_centring_factor(centred, log_scales[-1], jnp) - log_scales[-1]
            jacobians.append(log_factor.sum())
            return value * jnp.exp(log_factor).reshape(shape)

        with TRACING, numpyro.validation_enabled(False):
            sites, result = self._trace(value_of, inputs)
            samples = [site for site in sites.values() if site["type"] == "sample"]
            scores = [site_score(site) for site in samples]
        values = {
            name: site["value"]
            for name, site in sites.items()
            if site["type"] == "deterministic" or site.get("is_observed") is False
        }
        values["log_likelihood"] = sum(
            score for score, site in zip(scores, samples, strict=True) if site["is_observed"]
        )
        # An effect's distribution is part of the hierarchy, and not a prior that a user chose.
        values["log_priors"] = {
            site["name"]: score
            for score, site in zip(scores, samples, strict=True)
            if not site["is_observed"] and site["infer"].get("role") != "effect"
        }
        return sum(scores) + sum(jacobians), jnp.concatenate(log_scales), values, result

    def _potential(
        self,
        position: Float[Array, " dimension"],
        centring: Centring,
        inputs: Any,
    ) -> tuple[Array, Array]:
        """Return minus the log density, and each entry's log prior scale."""
        log_density, log_scales, _, _ = self._traced(position, centring, inputs)
        return -log_density, log_scales

    def _slopes(self, positions: Numbers, centring: Numbers, packed: Packed) -> TrajectoryPoints:
        """Evaluate all positions at once, where `run_chain` takes one after another."""
        at_each = jax.vmap(self.evaluate, (0, None, None))
        (potentials, log_scales), gradients = at_each(positions, centring, packed.unpacked())
        return TrajectoryPoints(potentials, jnp.stack([positions, gradients, log_scales], 1))

    def _describe(self, positions: Numbers, centring: Numbers, packed: Packed) -> Packed:
        inputs = packed.unpacked()

        def one(position: Numbers) -> Packed:
            log_density, _, values, result = self._traced(position, centring, inputs)
            return Packed.of(Evaluation(values, result, -log_density), jnp)

        return jax.vmap(one)(positions) if runtime.on_accelerator() else jax.lax.map(one, positions)


def shape_of(site: Site) -> tuple[int, ...]:
    return tuple(site["fn"].shape(site["kwargs"].get("sample_shape", ())))


def site_score(site: Site) -> Array:
    scores = site["fn"].log_prob(site["value"])
    return jnp.sum(scores if site["scale"] is None else site["scale"] * scores)


def _transform(site: Site) -> transforms.Transform:
    if site["infer"].get("role") == "scale" and "scales" in site["infer"]:
        # Under exp, large scales become a wall on which trajectories diverge.
        scaled = transforms.AffineTransform(0.0, site["infer"]["scales"] / 2)
        return transforms.ComposeTransform([transforms.SoftplusTransform(), scaled])
    return biject_to(site["fn"].support)


@functools.lru_cache(maxsize=16)
def density_of(model: Callable[..., Any], structure: Hashable) -> Density:
    return Density(model, structure)
