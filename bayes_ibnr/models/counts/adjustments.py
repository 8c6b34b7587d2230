"""Two factors on every intensity, about which the triangle of dated claims says nothing.

Their posteriors are therefore independent of the other parameters', so a fit draws them
directly. `sample_factors` states the same two for NumPyro.
"""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.base import ANSWER, Fitted, Problem
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.model_error import error_factors

JEFFREYS = 0.5


def sample_factors(problem: Problem, sd: float) -> Array | float:
    """Return the product of the factors, as sites of a NumPyro model."""
    factor, (undated, dated) = 1.0, problem.undated
    if undated:
        share = numpyro.sample("undated_share", dist.Beta(undated + JEFFREYS, dated + 1 + JEFFREYS))
        factor = numpyro.deterministic("undated_factor", 1 / (1 - share))
    if sd:
        variance = np.log1p(sd**2)
        factor *= numpyro.sample("model_error", dist.LogNormal(-variance / 2, np.sqrt(variance)))
    return factor


def with_factors(fitted: Fitted, problem: Problem, inference: Inference) -> Fitted:
    """The share of claims that have a date is Beta, given the latest reports."""
    (undated, dated), shape = problem.undated, fitted.parameters[ANSWER].shape
    if undated:
        share = np.full(shape, undated / (undated + dated))
        if inference.method != "em":
            rng = random_stream(inference.seed, "undated")
            share = rng.beta(undated + JEFFREYS, dated + 1 + JEFFREYS, shape)
        fitted = _with_factor(fitted, "undated_factor", 1 / (1 - share))
    if sd := inference.model_error:
        factors = error_factors(sd, shape, inference.seed)
        fitted = _with_factor(fitted, "model_error", factors)
        forecast = replace(fitted.forecast, errors=factors.reshape(-1, 1))
        fitted = replace(fitted, forecast=forecast)
    return fitted


def _with_factor(fitted: Fitted, name: str, factors: Float[np.ndarray, "chains draws"]) -> Fitted:
    parameters = fitted.parameters | {name: factors, ANSWER: fitted.parameters[ANSWER] * factors}
    by_draw = factors.item() if factors.size == 1 else factors.reshape(-1, 1)
    return replace(fitted, forecast=fitted.forecast.scaled(by_draw), parameters=parameters)
