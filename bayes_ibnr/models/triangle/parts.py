"""The parts of a triangle's mean: each origin's level, its pattern of payment, and the calendar.

Ages are in the book's own units, which are years in a yearly triangle.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.parts.fields import NEARLY_NORMAL, sample_effects, sample_scale
from bayes_ibnr.models.triangle.cells import TriangleInputs
from bayes_ibnr.support.arrays import Numbers, Scalar

SLOWEST_DECAY = 0.7  # by unit of age, of the payments beyond the last age
EARLY_AGES = 3.0  # over which the departures from a smooth pattern fade
DEGREES = 4.0  # Now and then an origin lies far from the rest, or a book grows very fast.


def sample_normal(book: TriangleInputs, name: str) -> Array:
    mean, sd = (getattr(book.priors, field) for field in (name, f"{name}_sd"))
    return numpyro.sample(name, dist.Normal(mean, sd))


def _sample_walk(name: str, scale: Scalar, years: Numbers) -> Array:
    steps = numpyro.sample(name, dist.Normal().expand([len(years)]).to_event(1))
    return jnp.cumsum(scale * steps * jnp.sqrt(years))


def sample_levels(book: TriangleInputs) -> Float[Array, " origins"]:
    """Each origin's expected ultimate: its volume times a level that grows, wanders and jumps."""
    cells, priors = book
    scale = jnp.where(cells.has_volume, priors.origin, priors.origin_alone)
    scales = sample_scale("origin_sd", scale) * jnp.ones(len(cells.volume))
    growth = jnp.where(cells.has_volume, priors.growth, priors.growth_alone)
    growth *= numpyro.sample("growth", dist.StudentT(DEGREES))
    moving = growth * jnp.cumsum(cells.years) + _sample_walk("level", priors.level, cells.years)
    middle = numpyro.sample("log_level", dist.Normal(0.0, 1.5))
    effects = sample_effects("origin", scales, DEGREES)
    return cells.volume * jnp.exp(middle + effects + moving - moving.mean())


def sample_unpaid(book: TriangleInputs) -> Float[Array, "origins ages+1"]:
    """The share of each origin that is unpaid at the start of each age, and after the last.

    It is exp(-speed x H(age)), for one cumulative hazard H and a speed that wanders by origin.
    """
    cells, priors = book
    trend = priors.speed_trend * numpyro.sample("speed_trend", dist.Normal())
    speed = trend * jnp.cumsum(cells.years) + _sample_walk("speed", priors.speed, cells.years)
    return jnp.exp(-jnp.exp(speed - speed.mean())[:, None] * _sample_hazard(book))


def _sample_hazard(book: TriangleInputs) -> Float[Array, " ages+1"]:
    cells, priors = book
    steps, ages, last = cells.steps, cells.ages, cells.last
    first_slope, usual_slope = (sample_normal(book, f"{n}_slope") for n in ("first", "usual"))
    # The log density's slope passes from its first value to the usual one, and bends on the way.
    slopes = usual_slope + (first_slope - usual_slope) * jnp.exp(-jnp.maximum(ages - 1, 0))
    slopes += _sample_walk("bends", priors.bends, steps)
    log_density = jnp.cumsum(slopes * steps) + _sample_departures(book)
    masses = jnp.exp(log_density - log_density.max()) * cells.widths + 1e-30
    decay = SLOWEST_DECAY * jnp.tanh(jnp.exp((slopes[last] + usual_slope) / 2) / SLOWEST_DECAY)
    tail = masses[last] / jnp.expm1(-jnp.log(decay) * steps[last])
    later = jnp.cumsum(jnp.append(masses, tail)[::-1])[::-1]
    return jnp.log(later[0] / later)


def _sample_departures(book: TriangleInputs) -> Float[Array, " ages"]:
    """While claims are still occurring, a quick book's payments follow no smooth curve.

    Nor does the first of many short cells. A fitted scale would give two modes.
    """
    cells, priors = book
    early = priors.departure * cells.abruptness**2 * jnp.exp(-cells.ages / EARLY_AGES)
    first = jnp.maximum(1 - cells.steps[1], 0) * (np.arange(len(early)) == 0)
    return sample_effects("age", early + first)


def sample_calendar(book: TriangleInputs) -> Float[Array, "origins ages"]:
    """A factor for each diagonal: inflation that lasts, and busy or slack periods that pass."""
    cells, priors = book
    # With a heavy tail, one large claim could pass for a busy period, which makes a second mode.
    scale = priors.passing / jnp.sqrt(cells.diagonal_years[0])
    scales = sample_scale("passing_sd", scale, NEARLY_NORMAL) * jnp.ones(len(cells.diagonal_years))
    lasting = _sample_walk("calendar", priors.calendar, cells.diagonal_years)
    effects = (lasting + sample_effects("passing", scales))[cells.diagonals]
    return jnp.exp(effects - (effects * cells.known).sum() / cells.known.sum())


def sample_recoveries(book: TriangleInputs) -> Float[Array, " ages"]:
    """What is recovered at each age, as a share of an origin's level.

    It starts with the first falls. Before that it could not be told from smaller payments.
    """
    cells, priors = book
    if cells.falls is None:
        return jnp.zeros(len(cells.steps))
    steps = cells.steps * (cells.falls > 0)
    first = numpyro.sample("log_recovered", dist.Normal(0.0, 1.0))
    slopes = numpyro.sample("recovery_slope", dist.Normal(-0.4, 0.3))
    slopes += _sample_walk("recovery_bends", priors.bends, steps + 1e-12)
    return cells.falls * jnp.exp(first + jnp.cumsum(slopes * steps)) * steps
