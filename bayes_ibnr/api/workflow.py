"""The Bayesian workflow around a model: its NumPyro function, and its prior."""

from collections.abc import Callable
from typing import Unpack

import pandas as pd

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.catalogue import ModelLike
from bayes_ibnr.models.plain_numpyro import plain_function, prior_counts
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.workflow.fit import known_snapshot
from bayes_ibnr.workflow.options import DatedOptions, check_options
from bayes_ibnr.workflow.prior_check import PriorCheck

PRIOR_DRAWS = 500


def numpyro_model(
    claims: ClaimsLike,
    *,
    model: ModelLike = "dynamic",
    observed: bool = True,
    **options: Unpack[DatedOptions],
) -> Callable[[], None]:
    """A model of the claims known at a date, as a NumPyro function of no arguments.

    It must be run in float64. Its site `expected_ibnr` is the mean IBNR given the parameters. With
    `observed=False` it is the prior alone, and its site `reported` simulates the known counts.
    The options are those of `fit`.
    """
    return plain_function(_problem(claims, model, options), observed)


def check_prior(
    claims: ClaimsLike, *, model: ModelLike = "dynamic", **options: Unpack[DatedOptions]
) -> PriorCheck:
    """Simulate the reported counts from the priors alone. The options are those of `fit`."""
    problem = _problem(claims, model, options)
    counts = prior_counts(problem, options.get("draws") or PRIOR_DRAWS, options.get("seed", 0))
    snapshot, latest = problem.snapshot, slice(-counts.shape[1], None)
    starts = to_dates(snapshot.edges[:-1][latest])
    observed = pd.Series(snapshot.period_counts[latest], starts, name="reported")
    return PriorCheck(pd.DataFrame(counts, columns=starts), observed, snapshot.period)


def _problem(claims: ClaimsLike, model: ModelLike, options: DatedOptions) -> Problem:
    claims = as_claims(claims)
    checked = check_options(claims, model=model, **options)
    return Problem(known_snapshot(claims, checked)[1], checked.model)
