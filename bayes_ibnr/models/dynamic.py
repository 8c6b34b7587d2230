"""The dynamic model: the marked Cox model with arrivals and reporting that move over time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.kernels.counts import dirichlet_multinomial, pascal_log_pmf
from bayes_ibnr.kernels.forward import log_likelihood
from bayes_ibnr.models import fields
from bayes_ibnr.models.clock import clock_speed, cumulative_hazard, hazard_spline
from bayes_ibnr.models.dynamic_data import BINS, DynamicData, Lags
from bayes_ibnr.models.joint import sample_chain, sample_state_levels
from bayes_ibnr.models.latent import Latent
from bayes_ibnr.models.priors import Priors
from bayes_ibnr.models.spec import Model

_TINY = 1e-12
NO_OVERDISPERSION = 1e9
# The sites that have a value for each period of the window.
SERIES = ("level", "season", "early_drift", "late_drift", "backlog", "shocks", "activity")


class Parts(NamedTuple):
    """What a compiled program is specific to."""

    states: int
    truncated: bool
    level: bool
    trend: bool
    drift: bool
    shocks: bool
    backlog: bool
    overdispersion: bool
    state_delays: bool

    @classmethod
    def of(cls, model: Model, data: DynamicData) -> "Parts":
        switches = (getattr(model, name) for name in cls._fields[2:])
        return cls(model.states or 2, bool(data.before.any() or data.old.before.any()), *switches)


def sample_baseline(lags: Lags, priors: Priors) -> Float[Array, " bins+1"]:
    """The hazard per period in each bin, from a density that is smooth on log-log axes."""
    slope = numpyro.sample("delay_slope", dist.Normal(0.0, 2 * priors.curvature))
    bends = numpyro.sample("delay_bends", dist.StudentT(4.0).expand([BINS - 2]).to_event(1))
    tail = numpyro.sample("log_tail", dist.Normal(jnp.log(priors.tail), priors.tail_sd))
    steps = lags.steps[1:]
    changes = jnp.append(slope, priors.curvature * jnp.sqrt(steps) * bends - 0.5 * steps)
    running = np.tril(np.ones((BINS, BINS - 1)), -1)
    log_density = running @ (lags.steps * (running[1:] @ changes))
    density = jnp.exp(log_density - log_density.max()) + 1e-30
    longest = lags.edges[-1]
    # The data cannot see past its longest delay; the mass there is tied to the last density.
    masses = jnp.append(density * lags.spans, density[-1] * longest * jnp.exp(tail))
    law = numpyro.deterministic("delay_law", masses / masses.sum())
    numpyro.factor("borrowed", lags.borrowed @ jnp.log(law + _TINY))
    later = np.triu(np.ones((BINS, BINS + 1)), 1) @ law
    hazards = jnp.log1p(law[:-1] / later) / jnp.maximum(jnp.diff(lags.edges), 1)
    return numpyro.deterministic(
        "hazard", jnp.where(masses > 0, jnp.append(hazards, 2 / longest), 2 / longest)
    )


def sample_drift(data: DynamicData, priors: Priors, parts: Parts) -> Float[Array, "2 window"]:
    """By occurrence time: a hold-up of the first lags, and a stretch of the later ones."""
    window = len(data.exposure)
    early = fields.sample_regression("early_change", data.designs.changes[:window], priors.change)
    late = jnp.zeros(window)
    if parts.drift:
        spread = fields.sample_spread("early_drift_sd", priors.drift)
        early += fields.sample_reverting("early_drift", data.weights, spread, priors.memory / 2)
        spread = fields.sample_spread("late_drift_sd", priors.stretch)
        late += fields.sample_reverting("late_drift", data.weights, spread, priors.memory * 2)
    return numpyro.deterministic("drift", jnp.stack([early, late]))


def sample_activity(data: DynamicData, priors: Priors, parts: Parts) -> Float[Array, " window"]:
    """How fast reports are taken in during each period. What is not taken in stays pending."""
    window, designs = len(data.exposure), data.designs
    planned = (
        fields.sample_pattern("report_weekday", designs.weekdays, priors.weekday)
        + fields.sample_regression("holiday", designs.holidays, priors.holiday)
        + fields.sample_regression("change", designs.changes, priors.change)
    )
    log_activity = numpyro.deterministic("planned_activity", planned)[:window]
    if parts.backlog:
        # A light tail, so that the backlog and the early drift do not compete for one event.
        spread = fields.sample_spread("backlog_sd", priors.backlog, degrees=100)
        log_activity += fields.sample_reverting("backlog", data.weights, spread, priors.memory)
    if parts.shocks:
        spread = fields.sample_spread("shock_sd", priors.shock)
        shocks = fields.sample_effects("shocks", spread * jnp.ones(window), heavy=True)
        log_activity += shocks - data.weights @ shocks
    return numpyro.deterministic("activity", jnp.exp(jnp.minimum(log_activity, 10)))


def sample_rate(data: DynamicData, priors: Priors, parts: Parts) -> Float[Array, " window"]:
    """Expected claims per unit of exposure in the usual state."""
    window, designs = len(data.exposure), data.designs
    log_rate = (
        numpyro.sample("log_rate", dist.Normal(jnp.log(priors.rate), priors.rate_sd))
        + fields.sample_season(designs.seasons, priors.seasonality)
        + fields.sample_pattern("weekday", designs.weekdays[:window], priors.weekday / 2)
        + fields.sample_regression("covariates", designs.covariates, priors.covariate)
    )
    if parts.level or parts.trend:
        step, trend = priors.level if parts.level else None, priors.trend if parts.trend else None
        log_rate += fields.sample_level(window, step, trend)
    return jnp.exp(log_rate)


def _work(activity: Array, edges: np.ndarray) -> Float[Array, "bins+1 window"]:
    """The activity that each origin has met in each bin of lags."""
    window = len(activity)
    clock = np.tril(np.ones((2 * window, window)), -1) @ activity
    starts = jnp.minimum(jnp.append(edges, window), window)
    reached = jax.vmap(lambda start: jax.lax.dynamic_slice(clock, (start,), (window,)))(starts)
    return jnp.matmul(np.diff(np.eye(BINS + 2), axis=0), reached)


def _cells(hazard: Array, edges: np.ndarray, until: Any, before: Any) -> tuple[Array, Array]:
    """From the clock time spent in each bin: the chance of each observed cell, and of none."""
    spline, size = hazard_spline(hazard, edges), BINS + 1
    ends = np.tril(np.ones((size, size))) @ until
    left = cumulative_hazard(spline, edges, ends)
    entered = np.eye(size, k=-1) @ left
    if before is not None:
        entered = cumulative_hazard(spline, edges, ends - until + before)
    cells = jnp.exp(-entered) * -jnp.expm1(entered - left)
    return jnp.maximum(cells, 0) + _TINY, jnp.exp(-left[..., -1, :])


def _delay_scores(counts: Any, cells: Array, concentration: Any, parts: Parts) -> Array:
    if parts.overdispersion:
        return dirichlet_multinomial(counts, concentration * cells)
    return (counts * jnp.log(cells / cells.sum(-2, keepdims=True))).sum(-2)


def dynamic_model(inputs: tuple[DynamicData, Priors], parts: Parts) -> tuple[Latent, Latent]:
    """Returns the hidden quantities of the old rows and of the window."""
    data, priors = inputs
    baseline = sample_baseline(data.lags, priors)
    speed = jnp.asarray(clock_speed(sample_drift(data, priors, parts), data.lags.loadings))[None]
    if parts.state_delays and parts.states > 1:
        speeds = fields.sample_regression(
            "state_delay", np.eye(parts.states)[:, 1:], priors.state_delay
        )
        speed = speed * numpyro.deterministic("state_speed", jnp.exp(speeds))[:, None, None]
    activity = sample_activity(data, priors, parts)
    until = speed * _work(activity * data.until, data.lags.edges)
    before = speed * _work(activity * data.before, data.lags.edges) if parts.truncated else None
    cells, pending = _cells(baseline, data.lags.edges, until, before)
    concentration: Any = NO_OVERDISPERSION
    if parts.overdispersion:
        spread = fields.sample_spread("overdispersion", priors.overdispersion)
        concentration = 1 / (spread**2 + 1 / NO_OVERDISPERSION)
    numpyro.deterministic("concentration", jnp.asarray(concentration))

    rate = sample_rate(data, priors, parts)
    noise = fields.sample_spread("noise", priors.noise)
    levels = jnp.exp(sample_state_levels(parts.states, priors.surge, 0.5))
    # The first state is the usual one, and the others are rare surges.
    visits = (2 + 2 * np.eye(parts.states)) * np.append(0, np.ones(parts.states - 1))
    visits[:, 0] = np.append(200, np.full(parts.states - 1, 12))
    transition, initial = sample_chain(visits, visits[0] / visits[0].sum())
    shapes = levels / (noise**2 + 1 / NO_OVERDISPERSION)
    means = (rate * data.exposure)[:, None] * levels + _TINY

    counts, share = data.counts.sum(0)[:, None], cells.sum(1).T
    # The noisy share times the gamma intensity is taken as gamma, with the same two moments.
    count_shape = 1 / (1 / shapes + (1 + 1 / shapes) / (concentration * share))
    count_scale = means * share / count_shape
    emissions = pascal_log_pmf(counts, count_shape, count_scale)
    emissions += _delay_scores(data.counts, cells, concentration, parts).T
    numpyro.factor("reported", log_likelihood(initial, transition, emissions, True))
    credibility = 1 / (1 + means * (1 + 1 / shapes) / concentration)
    recent = Latent.broadcast(
        initial,
        transition,
        emissions,
        count_shape,
        count_scale,
        shapes + credibility * counts,
        1 / (shapes / means + credibility * share),
        pending.T,
    )
    return _old_rows(data, baseline, rate[0], concentration, parts), recent


def _old_rows(
    data: DynamicData, baseline: Array, rate: Array, concentration: Any, parts: Parts
) -> Latent:
    """Before the window each row has its own intensity, with a vague exponential prior."""
    old = data.old
    cells, pending = _cells(
        baseline, data.lags.edges, old.until, old.before if parts.truncated else None
    )
    informing = cells * old.informs + _TINY
    numpyro.factor(
        "old_delays", _delay_scores(old.counts * old.informs, informing, concentration, parts).sum()
    )
    shape = 1 + old.counts.sum(0)[:, None]
    share = cells.sum(0)[:, None]
    scale = 1 / (1 / (rate * old.exposure[:, None] + _TINY) + share)
    one = jnp.ones(1)
    return Latent.broadcast(
        one, one[None], 0 * one, shape, scale * share, shape, scale, pending[:, None]
    )
