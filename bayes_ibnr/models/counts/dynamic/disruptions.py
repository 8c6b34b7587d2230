"""Heavy-tailed shocks that the reporting clock cannot make: stalls and batches.

A stall withholds a share of a period's reports, whatever their delay. A batch adds late claims.
An outage that has been caught up is a stall that ends in a batch.
"""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jaxtyping import Float

from bayes_ibnr.models.counts.dynamic.ages import time_on_clock
from bayes_ibnr.models.counts.dynamic.arrays import BINS, TINY, Grid
from bayes_ibnr.models.parts import fields
from bayes_ibnr.predict.latent import Disruptions
from bayes_ibnr.support.arrays import Numbers, Scalar

STALL_PERIODS, STALL_DAYS = 26, 200  # the most that can have passed since a stall began
STALL_FADING_DAYS = 90
STALL_DEGREES = 2.0  # of the t distribution of a step
STALL_DEPTH = 0.4  # The walk has little effect until it is this deep. The clock does the rest.
STATED_SCALE = 0.08  # A step at a change point is this wide, so a stall there is likelier.
CLOCK_SHARE = 0.6  # A clock that moves freely takes this share off the scale of a log batch.
BATCH_UNIT = 1e-4  # A batch is this share of a period's claims times a lognormal.
BATCH_DECAY = 0.3  # the expected fall in a batch's log density from one bin of lags to the next


def stall_steps(grid: Grid, xp: ModuleType = jnp) -> Float[Numbers, "window steps"]:
    """Return how much of each step has been taken by each period.

    Step k is taken k periods ago. A last one is taken at the latest change point, if there is any.
    """
    days, steps = grid.data.days, np.arange(STALL_PERIODS)
    taken = np.arange(len(days))[::-1, None] <= steps
    recent = (steps + 1) * (days[-1] - days[-2]) <= STALL_DAYS
    stated = grid.data.designs.changes[: len(days), -1:]
    return xp.hstack([1.0 * taken * recent, stated])


def sample_disruptions(grid: Grid, movement: Scalar) -> Disruptions:
    data, priors, _ = grid
    window = len(data.exposure)
    # The less the clock moves, the likelier it is that unusual reports are a disruption.
    steps = stall_steps(grid)
    # Stalls end. One that had lasted for long could not be told from a lower level of claims.
    days_ago = np.arange(steps.shape[1]) * (data.days[-1] - data.days[-2])
    scale = (1 - movement) ** 2 * priors.stall * jnp.exp(-days_ago / STALL_FADING_DAYS) + TINY
    scales = jnp.where(np.arange(steps.shape[1]) < STALL_PERIODS, scale, STATED_SCALE)
    walk = steps @ fields.sample_effects("stall_terms", scales, STALL_DEGREES)
    depth = jnp.maximum(-walk, 0)
    withheld = numpyro.deterministic(
        "withheld", -jnp.expm1(-(depth**5) / (depth**4 + STALL_DEPTH**4))
    )
    # A report is still waiting if no later period has withheld a smaller share.
    waiting = lax.cummin(withheld, reverse=True)

    batch_sds = (1 - CLOCK_SHARE * movement) * priors.batch * jnp.ones(window)
    sizes = BATCH_UNIT * jnp.exp(fields.sample_effects("batch_terms", batch_sds))
    bends = dist.Normal(-BATCH_DECAY).expand([BINS]).to_event(1)
    density = jnp.exp(np.tri(BINS) @ fields.sample_baseline("batch_delay_terms", bends))
    density *= data.lags.spans / (density @ data.lags.spans)
    by_lag = jnp.append(density / jnp.maximum(jnp.diff(data.lags.edges), 1), 0)
    return Disruptions(withheld, waiting, numpyro.deterministic("batches", sizes), by_lag)


def disrupted(
    grid: Grid, cells: Float[Array, "states bins+1 window"], disruptions: Disruptions
) -> tuple[Float[Array, "states bins+1 window"], Float[Array, " window"]]:
    """Return the cells after stalls and batches, and each row's share that waits in a backlog."""
    observed = grid.data.until - grid.data.before

    def by_cell(by_period: Numbers) -> Array:
        return time_on_clock(by_period * observed, grid.data.lags.edges)

    withheld, waiting, sizes, by_lag = disruptions
    time = grid.data.time_in_cells + TINY
    taken_in = jnp.maximum(1 - by_cell(withheld) / time, 0)
    held = (cells[0] * by_cell(waiting) / time).sum(0)
    return cells * taken_in + (by_lag[:, None] * by_cell(sizes) + TINY), held
