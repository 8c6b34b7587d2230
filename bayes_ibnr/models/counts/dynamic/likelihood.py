"""The likelihood of the dynamic model, and the model itself as a sum of its parts."""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float

from bayes_ibnr.kernels.counts import noisy_gamma_posterior
from bayes_ibnr.kernels.fusion import with_stored_gradient
from bayes_ibnr.models.counts.dynamic.ages import hazard_by_age, time_on_clock
from bayes_ibnr.models.counts.dynamic.arrays import BINS, TINY, DynamicData, Grid, Parts
from bayes_ibnr.models.counts.dynamic.arrivals import sample_rate
from bayes_ibnr.models.counts.dynamic.cells import (
    PascalChain,
    ReportedCells,
    by_state,
    delay_scores,
)
from bayes_ibnr.models.counts.dynamic.disruptions import disrupted
from bayes_ibnr.models.counts.dynamic.feature_effects import observe_profiles, sample_profiles
from bayes_ibnr.models.counts.dynamic.reporting import (
    sample_activity,
    sample_concentration,
    sample_drift,
    sample_hazard,
    sample_movement,
)
from bayes_ibnr.models.counts.dynamic.states import (
    FALL_PERIODS,
    UNLIKELY,
    Surges,
    sample_events,
    sample_surges,
    with_falls,
)
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.clock import clock_speed, hazard_spline
from bayes_ibnr.predict.composition import CLASS_DELAYS, class_ages
from bayes_ibnr.predict.latent import Activity, Clock, Latent, latent_from
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import require_float64

# A value at the end of each cell. If reports are truncated, one at its start comes first.
AtEdges: TypeAlias = Float[Array, "_ *kinds bins+1 rows"]


def dynamic_model(inputs: tuple[DynamicData, Priors], parts: Parts) -> Latent:
    grid = Grid(*inputs, parts)
    movement = sample_movement(grid)
    return observe_triangle(
        grid,
        hazard=sample_hazard(grid),
        drift=sample_drift(grid, movement),
        activity=sample_activity(grid, movement),
        rate=sample_rate(grid),
        surges=sample_surges(grid),
        falls=parts.level and not parts.by_year,
    )


def observe_triangle(
    grid: Grid,
    *,
    rate: Float[Numbers, " window"] | float,
    hazard: Float[Numbers, " bins+1"],
    surges: Surges,
    drift: Float[Numbers, "2 window"] | float = 0.0,
    activity: Activity | Float[Numbers, " window"] | float = 1.0,
    falls: bool = False,
) -> Latent:
    """Add the likelihood of the known claims to a model, which should return the result.

    An `activity` that is given as plain speeds is taken to be 1 in the future. With `falls`, the
    hidden chain also has the stages of a fall in claims.
    """
    require_float64("observe_triangle")
    data, window = grid.data, len(grid.data.exposure)
    rate = _shaped("rate", rate, (window,))
    if not isinstance(activity, Activity):
        activity = Activity(_shaped("activity", activity, (window,)))
    events = sample_events(grid, surges)
    clock = Clock(
        _shaped("hazard", hazard, (BINS + 1,)),
        _shaped("drift", drift, (2, window)),
        activity,
        events,
        sample_concentration(grid, events),
    )
    cells, pending, clock = _window_cells(grid, clock)
    shares = with_stored_gradient(np.ones(BINS + 1) @ cells).T
    pending = jnp.maximum(pending - data.yet_to_occur, 0).T
    # Only the latest periods can lie in a fall. By an earlier one, the level has caught up.
    cut = max(window - FALL_PERIODS, 0) if falls else window
    spans = [(surges, slice(0, cut))] if cut else []
    spans += [(with_falls(grid, surges), slice(cut, window))] if falls else []
    chains, posteriors = zip(
        *(
            _pascal_totals(data, rows, states, rate, shares, clock.concentration)
            for states, rows in spans
        ),
        strict=True,
    )
    noise = clock.concentration[:, None, None] if grid.parts.overdispersion else None
    reported = ReportedCells(list(chains), cells, noise, observed=data.counts.T)
    numpyro.sample("reported", reported, obs=reported.observed)

    latent = _old_rows(grid, clock, rate[0])
    for (_, rows), chain, (shape, scale), own in zip(
        spans, chains, posteriors, reported.observed_emissions, strict=True
    ):
        latent = latent_from(
            chain.initial,
            chain.transition,
            data.counts.sum(0)[rows],
            log_emissions=own,
            count_shape=chain.shapes,
            count_scale=chain.scales,
            shape=shape,
            scale=scale,
            pending=by_state(pending[rows], len(chain.initial)),
        )._replace(earlier=latent)
    return latent._replace(reporting=clock._replace(levels=spans[-1][0].levels / surges.levels[0]))


def _pascal_totals(
    data: DynamicData,
    rows: slice,
    states: Surges,
    rate: Float[Array, " window"],
    shares: Float[Numbers, "window delays"],
    concentrations: Float[Numbers, " delays"],
) -> tuple[PascalChain, tuple[Array, Array]]:
    """Return the distribution of the reported totals, and the intensity's posterior.

    The intensity is gamma. Times the noisy share that is reported, it is taken as gamma with the
    same two moments: 1 / count shape = 1 / shape + (1 + 1 / shape) / (concentration * share).
    """
    share, concentration = (
        by_state(own, len(states.levels)) for own in (shares[rows], concentrations)
    )
    shapes, means = states.shapes, (rate * data.exposure)[rows, None] * states.levels + TINY
    count_shape = 1 / (1 / shapes + (1 + 1 / shapes) / (concentration * share))
    stopped = states.levels == states.levels.min()
    allowed = jnp.where(stopped, data.open_to_stops[rows, None], data.open_to_falls[rows, None])
    allowed |= states.initial > UNLIKELY
    chain = PascalChain(
        states.initial, states.transition, count_shape, means * share / count_shape, allowed
    )
    known = data.counts.sum(0)[rows, None]
    return chain, noisy_gamma_posterior(shapes, means, known, share, concentration)


def _shaped(name: str, values: Numbers | float, shape: tuple[int, ...]) -> Array:
    if jnp.shape(values) not in ((), shape):
        raise InputError(f"{name} must be one number or of shape {shape}; got {jnp.shape(values)}.")
    return jnp.broadcast_to(jnp.asarray(values, float), shape)


def _window_cells(grid: Grid, clock: Clock) -> tuple[Array, Array, Clock]:
    """Return each state's shares of a row's claims in the known cells, and still to come."""
    data, edges = grid.data, grid.data.lags.edges
    speed = clock_speed(clock.drift, data.lags.loadings)[None]
    until, before = (
        speed * time_on_clock(clock.activity.speed * time, edges)
        for time in (data.until, data.before)
    )
    hazards = _hazards(grid, clock.hazard, until, before)
    if data.features is not None:
        profiles, by_class = sample_profiles(grid, data.features), _cells(jnp.exp(-hazards))[0]
        shares = profiles.mix.class_shares[:, None, data.features.row_blocks]
        observe_profiles(profiles, by_class, (shares * by_class).sum(0), data.features)
        hazards = -jnp.log((shares * jnp.exp(-hazards)).sum(1, keepdims=True) + TINY)
        clock = clock._replace(mix=profiles.mix)
    cells, pending = _cells(jnp.exp(-hazards))
    if len(shares := clock.events.shares) > 1:
        ratio = clock.events.hazard_ratio * data.event_timing
        of_event, of_event_pending = _cells(jnp.exp(-ratio * hazards))
        cells = with_stored_gradient(cells + shares[:, None, None] * (of_event - cells))
        pending += shares[:, None] * (of_event_pending - pending)
    if clock.activity.disruptions is not None:
        cells, held = disrupted(grid, cells, clock.activity.disruptions)
        pending, clock = pending + held, clock._replace(held=held)
    return with_stored_gradient(cells), pending, clock


def _hazards(grid: Grid, hazard: Numbers, until: Numbers, before: Numbers) -> AtEdges:
    """Return the cumulative hazards, from the clock time that was spent in each bin.

    With features, the second axis is that of the classes of speed.
    """
    edges = grid.data.lags.edges
    spline, ends = hazard_spline(hazard, edges), np.tri(BINS + 1) @ until

    def at(ages: Numbers) -> Array:
        if grid.parts.features:
            ages = class_ages(ages, until[..., :1, :], CLASS_DELAYS[:, None, None])
        return hazard_by_age(spline, edges, ages)

    edge_ages = (ends - until + before, ends) if grid.parts.truncated else (ends,)
    return jnp.stack([at(ages) for ages in edge_ages])


def _cells(survival: AtEdges) -> tuple[Array, Array]:
    """Return the probability of each known cell, and that of a later report."""
    entered, left = survival[0], survival[-1]
    if len(survival) == 1:
        entered = jnp.concatenate([jnp.ones_like(left[..., :1, :]), left[..., :-1, :]], -2)
    # The difference is good to 1e-16, which is far below TINY.
    return jnp.maximum(entered - left, 0) + TINY, left[..., -1, :]


def _old_rows(grid: Grid, clock: Clock, rate: Numbers) -> Latent:
    """Before the window each row has its own intensity, with a vague exponential prior."""
    old = grid.data.old
    cells, pending = _cells(jnp.exp(-_hazards(grid, clock.hazard, old.until, old.before)))
    if clock.mix is not None:
        # The old rows have the mix of the window's first block.
        cells, pending = (
            jnp.tensordot(clock.mix.class_shares[:, 0], part, 1) for part in (cells, pending)
        )
    # Delays wander, so the older a row is, the further its own may lie from today's. The row says
    # how its long delays are shared out, and nothing of how many claims have one.
    long = cells * old.informs + TINY
    concentration = 1 / (1 / clock.concentration[0] + grid.priors.fading**2 * old.ages)
    scores = delay_scores(
        old.counts * old.informs, long / long.sum(-2, keepdims=True), concentration
    )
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
