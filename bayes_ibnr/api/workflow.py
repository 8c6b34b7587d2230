"""The Bayesian workflow around a model: its NumPyro function, its prior, and its arrays."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Unpack

import jax
import pandas as pd
from jax import Array
from jaxtyping import Int

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.kernels.paths import reverse_chain, sample_path
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.catalogue import ModelLike
from bayes_ibnr.models.counts.custom.model import Book
from bayes_ibnr.models.counts.joint.arrays import JointData
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.models.plain_numpyro import plain_function, prior_counts
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.latent import Latent
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.support.errors import check_number
from bayes_ibnr.support.runtime import require_float64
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


class Prepared(NamedTuple):
    """`dates` has the start of each period of `data`; its padding repeats the last."""

    data: JointData
    priors: Priors
    dates: pd.DatetimeIndex
    warnings: list[str]


def prepare(
    claims: ClaimsLike,
    *,
    valuation_date: DateLike | None = None,
    exposure: Source | DailySeries | None = None,
    start: DateLike | None = None,
    reports_from: DateLike | None = None,
    period: str | None = None,
    priors: Mapping[str, float] | None = None,
) -> Prepared:
    """The claims known at a date, as the arrays that `observe_claims` takes. See `fit`."""
    claims = as_claims(claims)
    options = check_options(
        claims,
        valuation_date=valuation_date,
        exposure=exposure,
        start=start,
        reports_from=reports_from,
        period=period,
    )
    _, snapshot, notes = known_snapshot(claims, options)
    scales = {
        name: check_number(f"The prior {name}", value, 0, above=True)
        for name, value in (priors or {}).items()
    }
    book = Book(Problem(snapshot, Model("joint", priors=scales)))
    return Prepared(book.data, book.priors, book.dates, notes)


def draw_ibnr(key: Array, latent: Latent) -> Int[jax.Array, " periods"]:
    """One predictive draw for each period, from what `observe_claims` returned."""
    require_float64("draw_ibnr")
    path_key, gamma_key, count_key = jax.random.split(key, 3)
    periods = len(latent.shape)
    path = sample_path(reverse_chain(*latent.chain), jax.random.uniform(path_key, (periods,)))
    own = jax.numpy.arange(periods), path
    intensity = jax.random.gamma(gamma_key, latent.shape[own]) * latent.scale[own]
    return jax.random.poisson(count_key, intensity * latent.pending[own])
