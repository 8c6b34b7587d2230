"""What a user's own NumPyro model needs before and after it: arrays in, and draws out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.data.reading import as_claims
from bayes_ibnr.kernels.paths import reverse_chain, sample_path
from bayes_ibnr.models.joint_data import JointData, joint_data
from bayes_ibnr.models.latent import Latent
from bayes_ibnr.models.priors import Priors, check_priors, priors_for
from bayes_ibnr.prediction import estimate
from bayes_ibnr.prediction.options import check_options
from bayes_ibnr.support.runtime import pad, require_float64


class Prepared(NamedTuple):
    """`dates` has the start of each period of `data`; its padding repeats the last."""

    data: JointData
    priors: Priors
    dates: pd.DatetimeIndex
    warnings: list[str]


def prepare(
    claims: Any,
    *,
    valuation_date: Any = None,
    exposure: Any = None,
    start: Any = None,
    reports_from: Any = None,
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
    _, snapshot, notes = estimate.prepare(claims, options)
    data = joint_data(snapshot)
    starts = pad(snapshot.edges[:-1], len(data.counts), snapshot.edges[-2])
    return Prepared(
        data, priors_for(snapshot, check_priors(priors or {}, "joint")), to_dates(starts), notes
    )


def draw_ibnr(key: Any, latent: Latent) -> Int[jax.Array, " periods"]:
    """One predictive draw for each period, from what `observe_claims` returned."""
    require_float64("draw_ibnr")
    path_key, gamma_key, count_key = jax.random.split(key, 3)
    periods = len(latent.shape)
    path = sample_path(reverse_chain(*latent[:3]), jax.random.uniform(path_key, (periods,)))
    own = jax.numpy.arange(periods), path
    intensity = jax.random.gamma(gamma_key, latent.shape[own]) * latent.scale[own]
    return jax.random.poisson(count_key, intensity * latent.pending[own])
