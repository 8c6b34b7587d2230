"""The rate of arrivals: a level that moves, with seasons, weekdays and covariates."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.counts.dynamic.arrays import Grid, detail_of
from bayes_ibnr.models.parts import fields
from bayes_ibnr.support.arrays import Scalar
from bayes_ibnr.support.runtime import require_float64

LEVEL_DETAIL = 0.4  # the share of the cosines that is kept
LARGEST_STEP = 14  # of the level, over the scale of its prior


def sample_rate(grid: Grid) -> Float[Array, " window"]:
    """Expected claims in each period, per unit of exposure and in the usual state."""
    require_float64("sample_rate")
    data, priors, parts = grid
    window, designs = len(data.exposure), data.designs
    log_rate = (
        numpyro.sample("log_rate", dist.Normal(jnp.log(priors.rate), priors.rate_sd))
        + fields.sample_season(designs.seasons, priors.seasonality)
        + fields.sample_yearly("yearly_arrivals", designs.yearly_arrivals, priors.yearly)
        + fields.sample_pattern("weekday", designs.weekdays[:window], priors.weekday / 2)
        + fields.sample_regression("covariates", designs.covariates, priors.covariate)
    )
    if parts.level or parts.trend:
        # Padding has no exposure. A mean that took it in would be known only through the scales.
        evenly = (data.exposure > 0) / (data.exposure > 0).sum()
        log_rate += _sample_level(grid, evenly)
        # Over a window of days or weeks the level covers any steady growth.
        if parts.trend and parts.long_periods:
            growth = numpyro.sample("steady_growth", dist.Normal(0.0, priors.steady_growth))
            log_rate += growth * (np.arange(window) - evenly @ np.arange(window))
    return jnp.exp(log_rate)


def _sample_level(grid: Grid, weights: Float[np.ndarray, " window"]) -> Float[Array, " window"]:
    """A book can be bought, sold or repriced between one year and the next, so years may leap."""
    _, priors, parts = grid
    step, trend = _sample_walk_scales(grid)
    if not (parts.by_year and parts.level):
        detail = detail_of(grid, LEVEL_DETAIL)
        if parts.level:
            # Wilder steps are the noise of single periods, which would be carried forward.
            slowed = 1 / jnp.hypot(1, step / (LARGEST_STEP * priors.level))
            step, trend = slowed * step, slowed * trend
        return fields.sample_walk("level", weights, step, trend, priors.damping, detail)
    level = fields.sample_heavy_tailed_walk("level", weights, step)
    if parts.trend:
        level += fields.sample_walk(
            "level_trend", weights, 0.0, trend, priors.damping, LEVEL_DETAIL
        )
    return numpyro.deterministic("level", level)


def _sample_walk_scales(grid: Grid) -> tuple[Scalar, Scalar]:
    _, priors, parts = grid
    if not parts.level:
        return 0.0, fields.sample_scale("trend_sd", priors.trend)
    step = fields.sample_scale("level_sd", priors.level)
    if not parts.trend:
        return step, 0.0
    return step, fields.sample_linked_scale("trend_sd", priors.trend, step / priors.level)
