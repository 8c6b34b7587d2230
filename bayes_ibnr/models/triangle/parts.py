"""The parts of a triangle's mean: each origin's level, its pattern of payment, and the calendar.

Ages are in the book's own units, which are years in a yearly triangle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.parts.fields import ScalePrior, StudentT, sample_effects, sample_scale
from bayes_ibnr.models.triangle.cells import TriangleInputs
from bayes_ibnr.support.arrays import Numbers, Scalar

TYPICAL_CELL, TYPICAL_AGE, USUAL_NOISE = 0.1, 3.0, 0.3  # its mean, its age and its cv
LARGEST_VOLATILITY = 3.0
SLOWEST_DECAY = 0.1  # of the logarithm of the payments beyond the last age, by unit of age
EARLY_AGES = 3.0  # over which the departures from a smooth pattern fade
BEND_MEMORY, INFLATION_MEMORY = 3.0, 4.0  # in units of age, and in years
DEGREES = 4.0  # Now and then an origin lies far from the rest, or a book grows very fast.
RESIDUAL = {"role": "scale", "also": "residual"}
WRONG_VOLUME = 0.01  # the prior probability that an origin's premium says nothing


class Noise(NamedTuple):
    """A cell with the mean m has the variance size x m + (shock x m)^2."""

    size: Array  # at the typical age
    shock: Array
    volatility: Array  # the factor on the scales of the book's other movements


def sample_normal(book: TriangleInputs, name: str, **roles: str) -> Array:
    mean, sd = (getattr(book.priors, field) for field in (name, f"{name}_sd"))
    return numpyro.sample(name, dist.Normal(mean, sd), infer=dict(roles))


def sample_walk(name: str, scale: Scalar, spans: Numbers) -> Array:
    return jnp.cumsum(sample_effects(name, scale * jnp.ones(len(spans))) * jnp.sqrt(spans))


def _sample_ar1(name: str, scale: Scalar, spans: Numbers, memory: float) -> Array:
    """Sample a walk whose steps fade."""
    times = jnp.cumsum(spans)
    fading = jnp.tril(jnp.exp(-jnp.abs(times[:, None] - times) / memory))
    return fading @ (sample_effects(name, scale * jnp.ones(len(spans))) * jnp.sqrt(spans))


def sample_noise(book: TriangleInputs) -> Noise:
    """A book whose cells are regular thereby shows that its lasting shocks are small too."""
    size = jnp.exp(sample_normal(book, "log_size", **RESIDUAL))
    prior, roles = ScalePrior(DEGREES, book.priors.shock), RESIDUAL | {"scales": book.priors.shock}
    shock = numpyro.sample("shock_sd", prior, infer=roles)
    relative = jnp.sqrt(size / TYPICAL_CELL + shock**2) / USUAL_NOISE
    score = numpyro.sample("volatility_score", dist.Normal(), infer={"role": "scale"})
    relative *= jnp.exp(book.priors.volatility * score)
    volatility = relative / (1 + (relative - 1) / LARGEST_VOLATILITY)
    return Noise(size, shock, numpyro.deterministic("volatility", volatility))


def sample_levels(book: TriangleInputs, volatility: Scalar = 1.0) -> Float[Array, " origins"]:
    """Sample each origin's expected ultimate, which is its volume times a moving level."""
    cells, priors = book
    growth = jnp.where(cells.has_volume, priors.growth, priors.growth_alone)
    growth *= numpyro.sample("growth", StudentT(DEGREES))
    step = volatility * jnp.where(cells.has_volume, priors.level, priors.level_alone)
    moving = growth * jnp.cumsum(cells.years) + sample_walk("level", step, cells.years)
    middle = numpyro.sample("log_level", dist.Normal(0.0, 1.5))
    effects = _sample_origins(book, volatility)
    return cells.volume * jnp.exp(middle + effects + moving - moving.mean())


def _sample_origins(book: TriangleInputs, volatility: Scalar) -> Float[Array, " origins"]:
    """Where an origin's volume is wrong, its effect leads back to its neighbours' volume.

    In a book without volumes, such an origin has no business.
    """
    cells, priors = book
    scale = jnp.where(cells.has_volume, priors.origin, priors.origin_alone)
    scale = sample_scale("origin_sd", volatility * scale)
    centres = jnp.stack([0 * cells.other_effects, cells.other_effects], 1)
    prior = dist.MixtureSameFamily(
        dist.Categorical(np.array([1 - WRONG_VOLUME, WRONG_VOLUME])),
        StudentT(DEGREES, centres, jnp.stack([scale, jnp.hypot(scale, priors.origin_alone)])),
    )
    # These scales only set the sampler's coordinates. An outlier does not shrink with the others.
    weights = jnp.abs(jnp.sign(cells.crude_outliers))
    scales = (scale * np.sqrt(DEGREES / (DEGREES + 1))) ** (1 - weights)
    return numpyro.sample("origin", prior.to_event(1), infer={"role": "effect", "scales": scales})


def sample_unpaid(book: TriangleInputs, volatility: Scalar = 1.0) -> Float[Array, "origins ages+1"]:
    """Sample the share of each origin that is unpaid at the start of each age, and after the last.

    All origins share one hazard by age. Each has a speed that multiplies it, and another for the
    later ages, since the claims that are left by then are of another kind.
    """
    cells, priors = book
    trend = sample_effects("speed_trend", volatility * priors.speed_trend * jnp.ones(1))
    speed = trend * jnp.cumsum(cells.years)
    speed += sample_walk("speed", volatility * priors.speed, cells.years)
    late = sample_walk("late_speed", volatility * priors.late_speed, cells.years)
    late += sample_effects("own_speed", volatility * priors.own_speed * jnp.ones(len(late)))
    log_speeds = speed[:, None] - late[:, None] * jnp.expm1(-cells.ages / EARLY_AGES)
    hazards = _sample_hazard(book) * jnp.exp(log_speeds - log_speeds.mean(0))
    return jnp.exp(-hazards @ np.triu(np.ones((len(cells.ages), len(cells.ages) + 1)), 1))


def _sample_hazard(book: TriangleInputs) -> Float[Array, " ages"]:
    cells, priors = book
    steps, ages, last = cells.steps, cells.ages, cells.last
    first_slope, usual_slope = (sample_normal(book, f"{n}_slope") for n in ("first", "usual"))
    # The log density's slope passes from its first value to the usual one, and bends on the way.
    slopes = usual_slope + (first_slope - usual_slope) * jnp.exp(-jnp.maximum(ages - 1, 0))
    slopes += _sample_ar1("bends", priors.bends, steps, BEND_MEMORY)
    log_density = jnp.cumsum(slopes * steps) + _sample_departures(book)
    masses = jnp.exp(log_density - log_density.max()) * cells.widths + 1e-20
    excess = -(slopes[last] + usual_slope) / 2 / SLOWEST_DECAY - 1
    decay = SLOWEST_DECAY * (1 + jax.nn.softplus(excess))
    tail = masses[last] / jnp.expm1(decay * steps[last])
    later = jnp.cumsum(jnp.append(masses, tail)[::-1])[::-1]
    return jnp.log1p(masses / later[1:])


def _sample_departures(book: TriangleInputs) -> Float[Array, " ages"]:
    """While claims are still occurring, a quick book's payments follow no smooth curve.

    Nor does the first of many short cells. A fitted scale would give two modes.
    """
    cells, priors = book
    early = priors.departure * cells.length_over_age**2 * jnp.exp(-cells.ages / EARLY_AGES)
    first = jnp.maximum(1 - cells.steps[1], 0) * (np.arange(len(early)) == 0)
    return sample_effects("age", early + first)


def sample_calendar(book: TriangleInputs, volatility: Scalar = 1.0) -> Float[Array, "origins ages"]:
    """Sample a factor for each diagonal. Prices wander, and so does their rate of inflation."""
    cells, priors = book
    years = cells.diagonal_years
    rates = _sample_ar1("inflation", volatility * priors.inflation, years, INFLATION_MEMORY)
    prices = jnp.cumsum(rates * years) + sample_walk(
        "calendar", volatility * priors.calendar, years
    )
    return jnp.exp(cells.centred(prices[cells.diagonals]))


def sample_recoveries(book: TriangleInputs) -> Float[Array, " ages"]:
    """Sample what is recovered at each age, as a share of an origin's level.

    It starts with the first falls. Before that it could not be told from smaller payments.
    """
    cells = book.cells
    if cells.falls is None:
        return jnp.zeros(len(cells.steps))
    steps = cells.steps * (cells.falls > 0)
    first = numpyro.sample("log_recovered", dist.Normal(0.0, 1.0))
    slopes = numpyro.sample("recovery_slope", dist.Normal(-0.4, 0.3))
    slopes += sample_walk("recovery_bends", 0.3, steps)
    return cells.falls * jnp.exp(first + jnp.cumsum(slopes * steps)) * steps
