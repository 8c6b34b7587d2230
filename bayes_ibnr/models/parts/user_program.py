"""Checking a user's NumPyro function, and marking its hierarchy for the sampler."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from bayes_ibnr.inference.density import TRACING, Site, shape_of, site_score
from bayes_ibnr.models.parts.user_function import error_in_words
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import computing

_RESERVED = {"expected_ibnr", "expected_amount", "log_likelihood", "log_priors"}


def _base_distribution(site: Site) -> dist.Distribution:
    found = site["fn"]
    while isinstance(found, dist.Independent | dist.ExpandedDistribution):
        found = found.base_dist
    return found


def is_improper(site: Site) -> bool:
    return site["type"] == "sample" and isinstance(_base_distribution(site), dist.ImproperUniform)


def _feasible_value(site: Site) -> jax.Array | None:
    """An improper prior cannot be drawn from, so any value in its support serves for a trace."""
    if is_improper(site) and not site["is_observed"]:
        return site["fn"].support.feasible_like(np.zeros(shape_of(site)))
    return None


class Hierarchy(numpyro.primitives.Messenger):
    """Marks a user's scales, and the effects that they scale, as our parts mark theirs."""

    def process_message(self, site: Site) -> None:
        if site["type"] != "sample" or site["is_observed"] or "role" in site["infer"]:
            return
        prior = _base_distribution(site)
        if not shape_of(site) and prior.support is dist.constraints.positive:
            site["infer"] = site["infer"] | {"role": "scale"}
        elif isinstance(prior, dist.Normal | dist.StudentT) and shape_of(site):
            around_zero = not isinstance(prior.loc, jax.core.Tracer) and not np.any(prior.loc)
            if around_zero and isinstance(prior.scale, jax.core.Tracer):
                site["infer"] = site["infer"] | {"role": "effect", "scales": prior.scale}


class Traced(NamedTuple):
    """A function that has been run once, without computing anything."""

    result: object
    sites: dict[str, Site]
    free: list[str]
    log_density: Callable[[], object]  # at one draw of the prior

    def fingerprint(self) -> str:
        """Hash the code of the log density, so that a change in any helper or global shows too."""
        with computing(), TRACING, numpyro.validation_enabled(False):
            code = jax.jit(self.log_density).lower().as_text()
        return hashlib.sha256(code.encode()).hexdigest()


def traced(function: Callable[[Any], object], book: object, label: str, expected: str) -> Traced:
    sites: dict[str, Site] = {}
    results: list[object] = []

    def run() -> tuple[object, list[jax.Array]]:
        with handlers.trace() as trace, handlers.seed(rng_seed=0):
            results.append(handlers.substitute(function, substitute_fn=_feasible_value)(book))
        sites.update(trace)
        return results[-1], [site_score(s) for s in trace.values() if s["type"] == "sample"]

    try:
        with TRACING, numpyro.validation_enabled(False):
            jax.make_jaxpr(lambda: run()[1])()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The model {label} failed: {error_in_words(error)} {expected}") from error
    free = [n for n, site in sites.items() if site["type"] == "sample" and not site["is_observed"]]
    if discrete := [name for name in free if sites[name]["fn"].support.is_discrete]:
        raise InputError(
            f"The model {label} samples the discrete {discrete[0]!r}. Every parameter must be "
            "continuous, so sum it out."
        )
    if fixed := [name for name, site in sites.items() if site["type"] == "param"]:
        raise InputError(
            f"The model {label} declares {fixed[0]!r} with numpyro.param, which no posterior "
            "moves. Give it a prior with numpyro.sample, or write it as a constant."
        )
    if taken := sites.keys() & _RESERVED:
        raise InputError(f"The library makes the site {min(taken)!r} itself. Rename yours.")
    return Traced(results[0], sites, free, run)
