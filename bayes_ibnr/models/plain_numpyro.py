"""Any model as a plain NumPyro function, for NumPyro's own inference and for simulation."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from numpyro import handlers
from numpyro.infer.reparam import LocScaleReparam
from numpyro.primitives import Messenger

from bayes_ibnr.inference.density import Site
from bayes_ibnr.models.base import Problem, with_chosen_priors
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.counts.adjustments import sample_factors
from bayes_ibnr.models.parts.user_program import is_improper
from bayes_ibnr.models.triangle.model import TriangleModel, TriangleProblem
from bayes_ibnr.models.triangle.process import simulate
from bayes_ibnr.predict.latent import expected_ibnr
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import computing, require_float64


def plain_function(
    problem: Problem | TriangleProblem, observed: bool, model_error: float | None
) -> Callable[[], None]:
    function, inputs = _function_of_inputs(problem, observed, model_error)

    def model() -> None:
        function(inputs)

    return model


def _function_of_inputs(
    problem: Problem | TriangleProblem, observed: bool, model_error: float | None = None
) -> tuple[Callable[[object], Any], object]:
    with computing():
        if isinstance(problem, TriangleProblem):
            program = TriangleModel().program(problem)
        else:
            program = with_chosen_priors(model_for(problem.settings).program(problem), problem)

    def model(inputs: object) -> Any:
        require_float64("The model")
        # Scaled effects are a funnel for a sampler that does not choose its own coordinates.
        with handlers.reparam(config=_standardised), _Unobserved(observed):
            result = program.function(inputs, program.structure)
        if isinstance(problem, TriangleProblem):
            numpyro.deterministic("expected_amount", problem.expected_amount(result))
        elif observed:
            sd = model_for(problem.settings).error_sd(problem, model_error)
            numpyro.deterministic(
                "expected_ibnr", expected_ibnr(result) * sample_factors(problem, sd)
            )
        return result

    return model, program.inputs


def _standardised(site: Site) -> LocScaleReparam | None:
    if site["infer"].pop("role", None) != "effect":
        return None
    base = getattr(site["fn"], "base_dist", site["fn"])
    if isinstance(base, dist.MixtureSameFamily):
        return None
    return LocScaleReparam(0.0, ("df",) if isinstance(base, dist.StudentT) else ())


class _Unobserved(Messenger):
    """Unless `observed`, the site `reported` is drawn, and the data's other factors are dropped."""

    def __init__(self, observed: bool) -> None:
        super().__init__()
        self.observed = observed

    def process_message(self, site: Site) -> None:
        if self.observed or site["type"] != "sample":
            return
        if is_improper(site):
            raise InputError(
                f"The prior of {site['name']!r} is improper, so nothing can be simulated from it. "
                "Give it a proper distribution."
            )
        if not site["is_observed"]:
            return
        if site["name"] == "reported":
            site["value"], site["is_observed"] = None, False
        else:
            site["fn"] = site["fn"].mask(False)


def prior_counts(problem: Problem, draws: int, seed: int) -> Float[np.ndarray, "draws periods"]:
    """Return the reported counts of the latest periods, simulated from the priors alone."""
    function, inputs = _function_of_inputs(problem, observed=False)
    predictive = numpyro.infer.Predictive(function, num_samples=draws, return_sites=["reported"])
    with computing(), numpyro.validation_enabled(False):
        # As one program: run step by step, each operation would be compiled on its own.
        reported = np.asarray(CachedJit(predictive, None)(jax.random.key(seed), inputs)["reported"])
        by_row = reported.reshape(*reported.shape[:2], -1).sum(2)
        return model_for(problem.settings).by_period(problem, by_row)


def prior_amounts(
    problem: TriangleProblem, draws: int, seed: int
) -> Float[np.ndarray, "draws origins"]:
    """Return each origin's paid total to date, simulated from the priors alone."""
    function, inputs = _function_of_inputs(problem, observed=False)
    cells, unit = problem.arrays
    with computing(), numpyro.validation_enabled(False):
        draw = jax.vmap(lambda key: handlers.seed(function, key)(inputs))
        process = jax.device_get(
            CachedJit(draw, None)(jax.random.split(jax.random.key(seed), draws))
        )
    paid = simulate(process, cells._replace(future=cells.known), np.random.default_rng(seed)).paid
    return unit * paid.sum(2)[:, : len(problem.triangle.origins)]
