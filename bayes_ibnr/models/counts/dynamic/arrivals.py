"""The parts of the arrivals: a rate that moves, and rare surges as hidden states."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.counts.dynamic.arrays import Grid, detail_of
from bayes_ibnr.models.parts import fields
from bayes_ibnr.models.parts.chain import sample_chain, sample_state_levels
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import require_float64

LEVEL_DETAIL = 0.4  # the share of the cosines that is kept
SURGE_SPREAD = 0.5  # of the log gap between two states
MAX_LOG_SURGE = 30  # a state that is never visited has no other bound, and could overflow
# The Dirichlet prior of the transitions, as imagined moves. It is firm that surges are short: one
# that could last would rival the level, and make a second mode.
USUAL_STAYS, SURGE_ENDS, SURGE_STARTS, SURGE_STAYS = 200, 60, 2, 20


class Surges(NamedTuple):
    """Each state's factor on the rate, and its gamma noise. The first state is the usual one."""

    levels: Float[Numbers, " states"]
    noise: Float[Numbers, ""]  # the coefficient of variation in the usual state
    transition: Float[Numbers, "states states"]
    initial: Float[Numbers, " states"]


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
        # Padding has no exposure. A mean that took it in would be known only through the spreads.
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


def sample_surges(grid: Grid) -> Surges:
    """The hidden chain, and the noise of the intensity."""
    require_float64("sample_surges")
    states = grid.parts.states
    noise = jnp.hypot(fields.sample_scale("noise", grid.priors.noise), grid.priors.least_noise)
    log_levels = sample_state_levels(states, grid.priors.surge, SURGE_SPREAD, surges=True)
    levels = jnp.exp(jnp.minimum(log_levels, MAX_LOG_SURGE))
    moves = np.where(np.eye(states), SURGE_STAYS, SURGE_STARTS).astype(float)
    moves[:, 0] = np.append(USUAL_STAYS, np.full(states - 1, SURGE_ENDS))
    return Surges(levels, noise, *sample_chain(moves, moves[0] / moves[0].sum()))
