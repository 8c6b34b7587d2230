"""The parts of reporting: one delay distribution, and the speed of the clock that it runs on."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.counts.dynamic.arrays import BINS, TINY, Grid, detail_of
from bayes_ibnr.models.counts.dynamic.disruptions import sample_disruptions
from bayes_ibnr.models.parts import fields
from bayes_ibnr.predict.forecast import NO_OVERDISPERSION
from bayes_ibnr.predict.latent import Activity, Events
from bayes_ibnr.support.arrays import Scalar
from bayes_ibnr.support.runtime import require_float64

SLOPE_DRIFT = 0.5  # per unit of log delay: the density is expected to fall ever faster
STEEPEST_LATE_RISE = 3.0  # of the density, on log-log axes
# The share of a bin's claims that outlasts it. Where all claims come by some lag, a hazard without
# bound would be a cliff, at which the least change of speed could explain anything.
FEWEST_LEFT = 1e-4
MAX_LOG_SPEED = 10
DEEPEST_SLOWING = np.log(10)  # of a gradual change; a stall or a backlog may go deeper
PACE_DETAIL, SWING_DETAIL = 0.15, 0.25  # the shares of the cosines that are kept


def sample_hazard(grid: Grid) -> Float[Array, " bins+1"]:
    """Sample the hazard in each bin of lags, from a density that is smooth on log-log axes.

    log density[k] = log density[k - 1] + step[k] slope[k], and the slope is a random walk.
    """
    require_float64("sample_hazard")
    lags, priors = grid.data.lags, grid.priors
    first_slope = fields.sample_baseline("delay_slope", dist.Normal(0.0, 2 * priors.curvature))
    heavy_tailed = fields.StudentT(4.0).expand([BINS - 2]).to_event(1)
    bends = fields.sample_baseline("delay_bends", heavy_tailed)
    log_tail = numpyro.sample("log_tail", dist.Normal(jnp.log(priors.tail), priors.tail_sd))

    running_sum = np.tril(np.ones((BINS, BINS - 1)), -1)  # as a product it is faster than cumsum
    later_steps = lags.steps[1:]
    turns = priors.curvature * jnp.sqrt(later_steps) * bends - SLOPE_DRIFT * later_steps
    slopes = running_sum[1:] @ jnp.append(first_slope, turns)
    # A few late claims in the oldest periods would otherwise pass for the start of a vast wave.
    slopes -= lags.late * jax.nn.softplus(slopes - STEEPEST_LATE_RISE)
    log_density = running_sum @ (lags.steps * slopes)
    density = jnp.exp(log_density - log_density.max()) + 1e-30

    # The data cannot see past its longest delay; the mass there is tied to the last density.
    longest = lags.edges[-1]
    masses = jnp.append(density * lags.spans, density[-1] * longest * jnp.exp(log_tail))
    distribution = numpyro.deterministic("delay_law", masses / masses.sum())
    numpyro.factor("borrowed", lags.borrowed @ jnp.log(distribution + TINY))

    later = np.triu(np.ones((BINS, BINS + 1)), 1) @ distribution
    later += FEWEST_LEFT * distribution[:-1]
    hazards = jnp.log1p(distribution[:-1] / later) / jnp.maximum(jnp.diff(lags.edges), 1)
    in_tail = 2 / longest
    return numpyro.deterministic(
        "hazard", jnp.where(masses > 0, jnp.append(hazards, in_tail), in_tail)
    )


def sample_movement(grid: Grid) -> Scalar:
    """Sample one factor between 0 and 1 on the scales of all the clock's movements.

    Reporting tends to be steady in every way or in none, so the parts share their evidence.
    """
    if not (grid.parts.drift or grid.parts.shocks or grid.parts.backlog):
        return 1.0
    score = numpyro.sample(
        "movement_score", dist.Normal(), infer={"role": "scale", "also": "logit"}
    )
    return numpyro.deterministic("movement", jax.nn.sigmoid(grid.priors.movement * score))


def sample_drift(grid: Grid, movement: Scalar = 1.0) -> Float[Array, "2 window"]:
    """Log speeds by period of occurrence: of the first lags, and of the later ones."""
    require_float64("sample_drift")
    data, priors, parts = grid
    window = len(data.exposure)
    early = fields.sample_regression("early_change", data.designs.changes[:window], priors.change)
    late = jnp.zeros(window)
    if parts.drift:
        sd = fields.sample_scale("early_drift_sd", priors.drift, factor=movement)
        early += _with_slowing_bounded(_sample_ar1("early_drift", grid, sd, priors.memory / 2))
        sd = fields.sample_scale("late_drift_sd", priors.stretch, factor=movement)
        late += _with_slowing_bounded(_sample_ar1("late_drift", grid, sd, priors.memory * 2))
    return jnp.stack([early, late])


def sample_activity(grid: Grid, movement: Scalar = 1.0) -> Activity:
    """Sample how fast reports are taken in during each period. The others stay pending."""
    require_float64("sample_activity")
    data, priors, parts = grid
    window, designs = len(data.exposure), data.designs
    planned = (
        fields.sample_pattern("report_weekday", designs.weekdays, priors.weekday)
        + fields.sample_regression("holiday", designs.holidays, priors.holiday)
        + fields.sample_regression("change", designs.changes, priors.change)
        + fields.sample_yearly("yearly_reports", designs.yearly_reports, priors.yearly)
    )
    log_speed, future = planned[:window], planned[window:]
    activity = Activity(jnp.ones(window))
    if parts.drift:
        step = fields.sample_scale("pace_sd", priors.pace, factor=movement)
        # A scale of its own would give two modes. A trend can pass for one in the claims, so it
        # is kept for books whose reporting moves in other ways too.
        trend = step * movement**2 * priors.pace_trend / priors.pace
        detail = detail_of(grid, PACE_DETAIL)
        pace = fields.sample_walk("pace", data.weights, step, trend, priors.damping, detail)
        pace = _with_slowing_bounded(pace)
        log_speed, future = log_speed + pace, future + pace[-1]
    if parts.backlog:
        activity = activity._replace(disruptions=sample_disruptions(grid, movement))
        # A light tail, so that the backlog and the early drift do not compete for one event.
        sd = fields.sample_scale(
            "backlog_sd", priors.backlog, fields.NEARLY_NORMAL, factor=movement
        )
        backlog = _sample_ar1("backlog", grid, sd, priors.memory)
        log_speed += backlog
        activity = activity._replace(backlog=backlog[-1], backlog_sd=sd, memory=priors.memory)
    if parts.shocks:
        sd = fields.sample_scale("shock_sd", priors.shock, factor=movement)
        shocks = fields.sample_effects("shocks", sd * jnp.ones(window), data.shock_degrees)
        log_speed += shocks - data.weights @ shocks
        activity = activity._replace(shock_sd=sd)
    speed = numpyro.deterministic("activity", jnp.exp(jnp.minimum(log_speed, MAX_LOG_SPEED)))
    return activity._replace(speed=speed, planned=future)


def _sample_ar1(name: str, grid: Grid, sd: Array, span: Scalar) -> Float[Array, " window"]:
    detail = detail_of(grid, SWING_DETAIL)
    return fields.sample_ar1(name, grid.data.weights, sd, span, detail)


def _with_slowing_bounded(log_speed: Float[Array, " window"]) -> Float[Array, " window"]:
    """A clock that could drift to a stop would explain any lack of claims, however long."""
    slowed = DEEPEST_SLOWING * jnp.tanh(log_speed / DEEPEST_SLOWING)
    return jnp.where(log_speed < 0, slowed, log_speed)


def sample_concentration(grid: Grid, events: Events) -> Float[Array, " delays"]:
    """Sample the concentration of the Dirichlet noise in a period's cells. Events add noise."""
    priors, variance = grid.priors, jnp.full(events.shares.shape, 1 / NO_OVERDISPERSION)
    if grid.parts.overdispersion:
        variance += fields.sample_noise_scale("overdispersion", priors.overdispersion) ** 2
        variance += (events.shares * priors.event_noise) ** 2
    numpyro.deterministic("concentration", 1 / variance[0])
    return 1 / variance
