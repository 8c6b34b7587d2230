"""The Bayesian workflow around a model: its NumPyro function, and its prior."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Unpack

import pandas as pd

from bayes_ibnr.api.reserve import book_of
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import DatedOptions, check_options
from bayes_ibnr.books.triangle import TriangleBook
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.catalogue import ModelLike
from bayes_ibnr.models.plain_numpyro import plain_function, prior_amounts, prior_counts
from bayes_ibnr.models.triangle.model import TriangleProblem
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.reading.triangles.choice import HoldsMoneyError
from bayes_ibnr.results.prior_check import PriorCheck

PRIOR_DRAWS = 500


def numpyro_model(
    claims: ClaimsLike | Amounts,
    *,
    model: ModelLike | None = None,
    observed: bool = True,
    **options: Unpack[DatedOptions],
) -> Callable[[], None]:
    """Return the model of the claims or the triangle known at a date as a NumPyro function.

    It must be run in float64. Its site `expected_ibnr`, or `expected_amount`, is the mean of what
    is to come given the parameters. With `observed=False` it is the prior alone, and for counts
    its site `reported` simulates the known ones. The options are those of `fit`.
    """
    return plain_function(_problem(claims, model, options), observed, options.get("model_error"))


def check_prior(
    claims: ClaimsLike | Amounts, *, model: ModelLike | None = None, **options: Unpack[DatedOptions]
) -> PriorCheck:
    """Simulate the reported counts, or each origin's paid total, from the priors alone."""
    problem = _problem(claims, model, options)
    sampling = options.get("draws") or PRIOR_DRAWS, options.get("seed", 0)
    if isinstance(problem, TriangleProblem):
        triangle = problem.triangle
        observed = pd.Series(
            triangle.latest(triangle.paid), to_dates(triangle.origins), name="paid"
        )
        draws, period = prior_amounts(problem, *sampling), triangle.grain.unit
    else:
        draws, snapshot = prior_counts(problem, *sampling), problem.snapshot
        counts = pd.Series(snapshot.period_counts, to_dates(snapshot.edges[:-1]), name="reported")
        observed, period = counts.iloc[-draws.shape[1] :], snapshot.period
    return PriorCheck(pd.DataFrame(draws, columns=observed.index), observed, period)


def _problem(
    source: ClaimsLike | Amounts, model: ModelLike | None, options: DatedOptions
) -> Problem | TriangleProblem:
    with suppress(HoldsMoneyError):
        if not isinstance(source, Amounts):
            claims = as_claims(source)
            checked = check_options(claims, model=model, **options)
            snapshot = known_snapshot(claims, checked)[1]
            source_record: dict[str, Any] = claims.provenance(snapshot.valuation)
            undated = tuple(source_record["latest_reports"])
            return Problem(snapshot, checked.model, undated=undated)
    book = book_of(source, {**options, "model": model})
    assert isinstance(book, TriangleBook)
    return book.problem()
