"""The likelihood of the dynamic model, and the model itself as a sum of its parts."""

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.counts.dynamic.ages import hazard_met, work_in_bins
from bayes_ibnr.models.counts.dynamic.arrays import BINS, DynamicData, Grid, Parts
from bayes_ibnr.models.counts.dynamic.arrivals import Surges, sample_rate, sample_surges
from bayes_ibnr.models.counts.dynamic.cells import ReportedCells, delay_scores
from bayes_ibnr.models.counts.dynamic.feature_effects import observe_profiles, sample_profiles
from bayes_ibnr.models.counts.dynamic.reporting import (
    TINY,
    sample_activity,
    sample_concentration,
    sample_drift,
    sample_hazard,
    sample_state_speeds,
)
from bayes_ibnr.models.counts.dynamic.run_off import sample_run_off
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.clock import clock_speed, hazard_spline
from bayes_ibnr.predict.composition import CLASS_DELAYS, class_ages
from bayes_ibnr.predict.forecast import NO_OVERDISPERSION
from bayes_ibnr.predict.latent import Activity, Clock, Latent, latent_from
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import require_float64


def dynamic_model(inputs: tuple[DynamicData, Priors], parts: Parts) -> Latent:
    grid = Grid(*inputs, parts)
    return observe_triangle(
        grid,
        hazard=sample_hazard(grid),
        drift=sample_drift(grid),
        activity=sample_activity(grid),
        rate=sample_rate(grid)
        * sample_run_off(len(grid.data.exposure), grid.data.run_off, grid.priors),
        surges=sample_surges(grid),
    )


def observe_triangle(
    grid: Grid,
    *,
    rate: Float[Numbers, " window"] | float,
    hazard: Float[Numbers, " bins+1"],
    surges: Surges,
    drift: Float[Numbers, "2 window"] | float = 0.0,
    activity: Activity | Float[Numbers, " window"] | float = 1.0,
) -> Latent:
    """Add the likelihood of the known claims to a model, which should return the result.

    An `activity` that is given as plain speeds is taken to be 1 in the future.
    """
    require_float64("observe_triangle")
    data, window = grid.data, len(grid.data.exposure)
    rate = _shaped("rate", rate, (window,))
    if not isinstance(activity, Activity):
        activity = Activity(_shaped("activity", activity, (window,)))
    clock = Clock(
        _shaped("hazard", hazard, (BINS + 1,)),
        _shaped("drift", drift, (2, window)),
        activity,
        sample_state_speeds(grid),
        sample_concentration(grid),
    )
    cells, pending = _window_cells(grid, clock)
    if data.features is not None:
        profiles, by_class = sample_profiles(grid, data.features), cells
        shares = profiles.mix.class_shares[:, data.features.row_blocks]
        cells, pending = (shares[:, None] * cells).sum(0)[None], (shares * pending).sum(0)[None]
        observe_profiles(profiles, by_class, cells[0], data.features)
        clock = clock._replace(mix=profiles.mix)
    withheld = cells * (activity.held * data.designs.jump.stalled)
    cells, pending = cells - withheld, pending + withheld.sum(1)
    clock = clock._replace(held=withheld.sum(1).mean(0))
    share, concentration = cells.sum(1).T, clock.concentration

    # The intensity is gamma with this shape and mean.
    shapes = surges.levels / (surges.noise**2 + 1 / NO_OVERDISPERSION)
    means = (rate * data.exposure)[:, None] * surges.levels + TINY
    # Times the noisy share that is reported, it is taken as gamma with the same two moments:
    # 1 / count shape = 1 / shape + (1 + 1 / shape) / (concentration * share).
    second_moment = 1 + 1 / shapes
    count_shape = 1 / (1 / shapes + second_moment / (concentration * share))
    count_scale = means * share / count_shape
    noise = concentration if grid.parts.overdispersion else None
    law = ReportedCells(surges.initial, surges.transition, count_shape, count_scale, cells, noise)
    numpyro.sample("reported", law, obs=data.counts.T)

    # The noisier the share, the less a count says of its intensity.
    credibility = 1 / (1 + means * second_moment / concentration)
    counts = data.counts.sum(0)
    recent = latent_from(
        surges.initial,
        surges.transition,
        counts,
        log_emissions=law.evidence(data.counts.T),
        count_shape=count_shape,
        count_scale=count_scale,
        shape=shapes + credibility * counts[:, None],
        scale=1 / (shapes / means + credibility * share),
        pending=jnp.maximum(pending - data.yet_to_occur, 0).T,
    )
    return recent._replace(reporting=clock, earlier=_old_rows(grid, clock, rate[0], noise))


def _shaped(name: str, values: Numbers | float, shape: tuple[int, ...]) -> Array:
    if jnp.shape(values) not in ((), shape):
        raise InputError(f"{name} must be one number or of shape {shape}; got {jnp.shape(values)}.")
    return jnp.broadcast_to(jnp.asarray(values, float), shape)


def _window_cells(grid: Grid, clock: Clock) -> tuple[Array, Array]:
    data, edges = grid.data, grid.data.lags.edges
    speed = clock_speed(clock.drift, data.lags.loadings) * clock.state_speed[:, None, None]
    until = speed * work_in_bins(clock.activity.speed * data.until, edges)
    before = (
        speed * work_in_bins(clock.activity.speed * data.before, edges)
        if grid.parts.truncated
        else None
    )
    return _cells(grid, clock.hazard, until, before)


def _cells(
    grid: Grid, hazard: Numbers, until: Numbers, before: Numbers | None
) -> tuple[Array, Array]:
    """From the clock time spent in each bin: the chance of each observed cell, and of none.

    With features, the first axis is that of the classes of speed.
    """
    edges, size = grid.data.lags.edges, BINS + 1
    spline, ends = hazard_spline(hazard, edges), np.tril(np.ones((size, size))) @ until

    def survival(ages: Numbers) -> Array:
        if grid.parts.features:
            ages = class_ages(ages, until[..., :1, :], CLASS_DELAYS[:, None, None])
        return jnp.exp(-hazard_met(spline, edges, ages))

    left = survival(ends)
    entered = jnp.concatenate([jnp.ones_like(left[..., :1, :]), left[..., :-1, :]], -2)
    if before is not None:
        entered = survival(ends - until + before)
    # The difference is good to 1e-16, which is far below TINY.
    return jnp.maximum(entered - left, 0) + TINY, left[..., -1, :]


def _old_rows(grid: Grid, clock: Clock, rate: Numbers, noise: Numbers | None) -> Latent:
    """Before the window each row has its own intensity, with a vague exponential prior."""
    old = grid.data.old
    before = old.before if grid.parts.truncated else None
    cells, pending = _cells(grid, clock.hazard, old.until, before)
    if clock.mix is not None:
        # The old rows have the mix of the window's first block.
        cells, pending = (
            jnp.tensordot(clock.mix.class_shares[:, 0], part, 1) for part in (cells, pending)
        )
    scores = delay_scores(old.counts * old.informs, cells * old.informs + TINY, noise)
    numpyro.factor("old_delays", scores.sum())

    counts, share = old.counts.sum(0), cells.sum(0)[:, None]
    shape = 1 + counts[:, None]
    scale = 1 / (1 / (rate * old.exposure[:, None] + TINY) + share)
    return latent_from(
        jnp.ones(1),
        jnp.ones((1, 1)),
        counts,
        log_emissions=jnp.zeros(1),
        count_shape=shape,
        count_scale=scale * share,
        shape=shape,
        scale=scale,
        pending=pending[:, None],
    )
