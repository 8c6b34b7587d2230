"""The NumPyro models of a paid and of an incurred triangle.

Summed over claims, Norberg's process makes each cell compound Poisson, so its variance grows with
its mean. Only those two moments are used, in a Student's t, as real cells are often negative.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.models.parts.fields import sample_effects, sample_spread
from bayes_ibnr.support.arrays import Numbers, Scalar

DEGREES = 10.0  # fewer would follow the median, which lies under the mean of lumpy cells
SLOWEST_DECAY = 0.7  # a year, of the payments beyond the last age
EARLY_FADING = 0.9  # a year, of the growth that late reports bring to the incurred
# The standard deviations of a year's steps. A triangle is too small to tell them.
LEVEL_WALK, SPEED_WALK, SPEED_TREND, CALENDAR_WALK, BENDS = 0.07, 0.045, 0.025, 0.02, 0.25
GROWTH_DEGREES = 4.0  # most books grow slowly, but a few very fast
LIGHT_TAIL = 100  # degrees of freedom


class Cells(NamedTuple):
    """Amounts are in units of a typical origin's ultimate. Padding has no weight."""

    increments: Float[np.ndarray, "origins ages"]
    weights: Float[np.ndarray, "origins ages"]  # 1 where a cell is known
    sizes: Float[np.ndarray, "origins ages"]  # the ultimate, as it looked before each cell
    volume: Float[np.ndarray, " origins"]  # premium or claims, with a mean of 1
    level_sd: Scalar  # how far an origin's level strays from its volume
    growth: Scalar  # the scale of the levels' trend a year, beyond that of the volume
    years: Float[np.ndarray, " origins"]  # between each origin and the one before
    widths: Float[np.ndarray, " ages"]  # in years; 0 for padding
    falls: Float[np.ndarray, " ages"]  # a year's usual fall, from the age where falls begin; else 0
    diagonals: Int[np.ndarray, "origins ages"]
    diagonal_years: Float[np.ndarray, " diagonals"]
    rounding: Scalar  # the least standard deviation of a cell


class Moments(NamedTuple):
    """`spread` is the scale of a cell's t law, and `beyond` is paid after the last age."""

    mean: Float[Array, "origins ages"]
    spread: Float[Array, "origins ages"]
    beyond: Float[Array, " origins"]
    expected: Float[Array, ""]  # the sum of the future cells' means


def _walk(name: str, scale: float, years: Numbers) -> Array:
    steps = numpyro.sample(name, dist.Normal().expand([len(years)]).to_event(1))
    return jnp.cumsum(scale * steps * jnp.sqrt(years))


def _sample_levels(cells: Cells) -> Float[Array, " origins"]:
    """A level that grows and wanders, and each origin's own departure from it."""
    spread = sample_spread("origin_sd", cells.level_sd)
    own = sample_effects("origin", spread * jnp.ones(len(cells.volume)), heavy=True)
    growth = cells.growth * numpyro.sample("growth", dist.StudentT(GROWTH_DEGREES))
    moving = growth * jnp.cumsum(cells.years) + _walk("level", LEVEL_WALK, cells.years)
    middle = numpyro.sample("log_level", dist.Normal(0.0, 1.5))
    return cells.volume * jnp.exp(middle + own + moving - moving.mean())


def _observe(cells: Cells, mean: Array, variance: Array, beyond: Array) -> Moments:
    spread = jnp.sqrt(variance + cells.rounding**2)
    law = dist.StudentT(DEGREES, mean, spread).mask(cells.weights > 0).to_event(2)
    numpyro.sample("cells", law, obs=cells.increments)
    future = (1 - cells.weights) * (cells.widths > 0) * (cells.years > 0)[:, None]
    return Moments(mean, spread, beyond, (mean * future).sum())


def _sample_recoveries(cells: Cells) -> Float[Array, " ages"]:
    """What is recovered at each age, as a share of an origin's level.

    It starts with the first falls. Before that it could not be told from smaller payments.
    """
    widths = cells.widths * (cells.falls > 0)
    first = numpyro.sample("log_recovered", dist.Normal(0.0, 1.0))
    slopes = numpyro.sample("recovery_slope", dist.Normal(-0.4, 0.3))
    slopes += _walk("recovery_bends", BENDS, widths + 1e-12)
    return cells.falls * jnp.exp(first + jnp.cumsum(slopes * widths)) * widths


def paid_model(cells: Cells, recovers: bool) -> Moments:
    """One pattern of payment, run on each origin's own clock, with inflation by calendar time."""
    levels, widths = _sample_levels(cells), cells.widths
    first_slope = numpyro.sample("first_slope", dist.Normal(0.0, 1.5))
    usual_slope = numpyro.sample("usual_slope", dist.Normal(-0.6, 0.3))
    ages = jnp.cumsum(widths) - widths
    # The log density's slope passes from its first value to the usual one, and bends on the way.
    slopes = usual_slope + (first_slope - usual_slope) * jnp.exp(-jnp.maximum(ages - 1, 0))
    slopes += _walk("bends", BENDS, widths)
    log_density = jnp.cumsum(slopes * widths)
    masses = jnp.exp(log_density - log_density.max()) * widths + 1e-30
    last = (widths > 0).sum() - 1
    decay = SLOWEST_DECAY * jnp.tanh(jnp.exp((slopes[last] + usual_slope) / 2) / SLOWEST_DECAY)
    tail = masses[last] / jnp.expm1(-jnp.log(decay) * widths[last])
    later = jnp.cumsum(jnp.append(masses, tail)[::-1])[::-1]
    hazards = jnp.log(later[0] / later)

    trend = numpyro.sample("speed_trend", dist.Normal(0.0, SPEED_TREND))
    speed = trend * jnp.cumsum(cells.years) + _walk("speed", SPEED_WALK, cells.years)
    unpaid = jnp.exp(-jnp.exp(speed - speed.mean())[:, None] * hazards)
    calendar = _walk("calendar", CALENDAR_WALK, cells.diagonal_years)[cells.diagonals]
    inflated = levels[:, None] * jnp.exp(calendar - calendar.mean())
    paid = -inflated * jnp.diff(unpaid)
    recovered = inflated * _sample_recoveries(cells) if recovers else 0
    turnover = paid + recovered

    # Variance = claim size x mean + (shock x mean)^2, and late payments are larger.
    size = jnp.exp(numpyro.sample("log_size", dist.Normal(-6.0, 2.0)))
    growth = numpyro.sample("size_growth", dist.Normal(0.1, 0.15))
    shock = sample_spread("shock_sd", 0.1, LIGHT_TAIL)
    variance = size * jnp.exp(growth * jnp.minimum(ages, 10)) * turnover + (shock * turnover) ** 2
    return _observe(cells, paid - recovered, variance, inflated[:, last] * unpaid[:, -1])


def incurred_model(cells: Cells, _: None) -> Moments:
    """Revisions of either sign, as shares of each origin's size, that die away with age."""
    widths, sizes = cells.widths, cells.sizes
    since_first = jnp.maximum(jnp.cumsum(widths) - widths - widths[0], 0)
    fading = jnp.exp(numpyro.sample("log_fading", dist.Normal(-1.2, 0.35)))
    noise = jnp.exp(numpyro.sample("log_noise", dist.Normal(-2.7, 1.2)))
    scale = noise * jnp.exp(-fading * since_first) * jnp.sqrt(widths + 1e-12)

    early = numpyro.sample("early_revision", dist.Normal(0.0, 0.4))
    lasting = numpyro.sample("lasting_revision", dist.Normal(0.0, 0.4))
    own = sample_effects("revisions", sample_spread("revision_sd", 0.7) * jnp.ones(len(widths)))
    # Case reserves are strengthened or released in all origins at once.
    turns = sample_effects(
        "turns", sample_spread("turn_sd", 0.6) * jnp.ones(len(cells.diagonal_years))
    )
    shares = early * jnp.exp(-EARLY_FADING * since_first) * widths + scale * (
        lasting + own + turns[cells.diagonals]
    )
    variance = scale**2 * sizes * (sizes + 1) / 2
    first = np.arange(len(widths)) == 0
    return _observe(
        cells._replace(weights=cells.weights * ~first),
        shares * sizes * ~first,
        variance,
        0 * cells.volume,
    )
