"""The NumPyro models of a paid and of an incurred triangle.

Summed over claims, Norberg's process makes each cell compound Poisson. That gives its chance of
being zero, and otherwise a mean and a variance. Those go into a Student's t, as real cells are
often negative. Ages are in the book's own units, which are years in a yearly triangle.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.models.parts.fields import sample_effects, sample_scale
from bayes_ibnr.support.arrays import Numbers, Scalar

DEGREES = 10.0  # fewer would follow the median, which lies under the mean of lumpy cells
SLOWEST_DECAY = 0.7  # by unit of age, of the payments beyond the last age
EARLY_FADING = 0.9  # by unit of age, of the growth that late reports bring to the incurred
# The standard deviations of a year's steps. A triangle is too small to tell them.
LEVEL_WALK, SPEED_WALK, SPEED_TREND, CALENDAR_WALK, BENDS = 0.07, 0.045, 0.025, 0.02, 0.25
PASSING = 0.03  # the scale of a year's own effect on payments; a month's is larger
EARLY_DEPARTURE, EARLY_AGES = 0.4, 3.0  # of an age from the pattern, and how fast that fades
ORIGIN_DEGREES = 4.0  # now and then one origin lies far from the rest
GROWTH_DEGREES = 4.0  # most books grow slowly, but a few very fast
LIGHT_TAIL = 100  # degrees of freedom


class Gaps(NamedTuple):
    """Where totals are unknown, an increment is that of a span of ages, and stands in its last."""

    ends: Int[np.ndarray, "origins ages"]  # the last age of each cell's span
    observed: Float[np.ndarray, "origins ages"]  # 1 where a span ends and was recorded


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
    steps: Float[np.ndarray, " ages"]  # the same in the book's units of age
    abruptness: Scalar  # an origin's length over the mean age at payment
    falls: Float[np.ndarray, " ages"]  # a unit's usual fall, from the age where falls begin; else 0
    diagonals: Int[np.ndarray, "origins ages"]
    diagonal_years: Float[np.ndarray, " diagonals"]
    rounding: Scalar  # the least standard deviation of a cell
    gaps: Gaps | None = None

    @property
    def observed(self) -> Float[Numbers, "origins ages"]:
        return self.weights if self.gaps is None else self.weights * self.gaps.observed

    def by_span(self, *tables: Array) -> list[Array]:
        """Means and variances add up over a span. Its other cells keep theirs, and are unused."""
        if self.gaps is None:
            return list(tables)
        places = np.arange(len(self.weights))[:, None], self.gaps.ends
        sums = (jnp.zeros_like(table).at[places].add(table) for table in tables)
        return [jnp.where(self.observed > 0, *pair) for pair in zip(sums, tables, strict=True)]

    @property
    def ages(self) -> Float[Array, " ages"]:
        """At the start of each cell, in the book's units."""
        return jnp.cumsum(self.steps) - self.steps

    @property
    def last(self) -> Int[Array, ""]:
        """The place of the last age that is not padding."""
        return (self.steps > 0).sum() - 1


class Moments(NamedTuple):
    """A cell's `chance` of not being zero, and its t law then. `beyond` follows the last age."""

    chance: Float[Array, "origins ages"]
    mean: Float[Array, "origins ages"]
    spread: Float[Array, "origins ages"]
    beyond: Float[Array, " origins"]
    expected: Float[Array, ""]  # the sum of the future cells' means


def _walk(name: str, scale: float, years: Numbers) -> Array:
    steps = numpyro.sample(name, dist.Normal().expand([len(years)]).to_event(1))
    return jnp.cumsum(scale * steps * jnp.sqrt(years))


def _sample_levels(cells: Cells) -> Float[Array, " origins"]:
    """A level that grows and wanders, and each origin's own departure from it."""
    spread = sample_scale("origin_sd", cells.level_sd)
    effects = sample_effects("origin", spread * jnp.ones(len(cells.volume)), ORIGIN_DEGREES)
    growth = cells.growth * numpyro.sample("growth", dist.StudentT(GROWTH_DEGREES))
    moving = growth * jnp.cumsum(cells.years) + _walk("level", LEVEL_WALK, cells.years)
    middle = numpyro.sample("log_level", dist.Normal(0.0, 1.5))
    return cells.volume * jnp.exp(middle + effects + moving - moving.mean())


def _observe_revisions(cells: Cells, mean: Array, variance: Array) -> Moments:
    spread = jnp.sqrt(variance + cells.rounding**2)
    span_mean, span_variance = cells.by_span(mean, variance)
    law = dist.StudentT(DEGREES, span_mean, jnp.sqrt(span_variance + cells.rounding**2))
    law = law.mask(cells.observed > 0).to_event(2)
    numpyro.sample("cells", law, obs=cells.increments)
    return Moments(jnp.ones_like(mean), mean, spread, 0 * cells.volume, _future_sum(cells, mean))


def _observe_payments(
    cells: Cells, payments: Array, mean: Array, variance: Array, beyond: Array
) -> Moments:
    """`payments` is their expected number in each cell.

    In the t law alone, zeros would shrink the variance until the few large cells passed for freaks.
    """

    def hurdle(payments: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        chance = -jnp.expm1(-payments - 1e-9)
        given = mean / chance
        variance = jnp.maximum(variance / chance - (1 - chance) * given**2, 0)
        return chance, given, jnp.sqrt(variance + cells.rounding**2)

    spans = cells.by_span(payments, mean, variance)
    chance, given, spread = hurdle(*spans)
    some = jnp.log(chance) + dist.StudentT(DEGREES, given, spread).log_prob(cells.increments)
    # A cell is also zero if its payments round to nothing, or were booked late.
    nothing = jnp.logaddexp(-spans[0], some + jnp.log(cells.rounding))
    numpyro.factor(
        "cells", (cells.observed * jnp.where(cells.increments == 0, nothing, some)).sum()
    )
    return Moments(*hurdle(payments, mean, variance), beyond, _future_sum(cells, mean))


def _future_sum(cells: Cells, mean: Array) -> Float[Array, ""]:
    return (mean * (1 - cells.weights) * (cells.widths > 0) * (cells.years > 0)[:, None]).sum()


def _sample_recoveries(cells: Cells) -> Float[Array, " ages"]:
    """What is recovered at each age, as a share of an origin's level.

    It starts with the first falls. Before that it could not be told from smaller payments.
    """
    steps = cells.steps * (cells.falls > 0)
    first = numpyro.sample("log_recovered", dist.Normal(0.0, 1.0))
    slopes = numpyro.sample("recovery_slope", dist.Normal(-0.4, 0.3))
    slopes += _walk("recovery_bends", BENDS, steps + 1e-12)
    return cells.falls * jnp.exp(first + jnp.cumsum(slopes * steps)) * steps


def _sample_departures(cells: Cells) -> Float[Array, " ages"]:
    """While claims are still occurring, a quick book's payments follow no smooth curve.

    Nor does the first of many short cells. A fitted scale would give two modes.
    """
    early = EARLY_DEPARTURE * cells.abruptness**2 * jnp.exp(-cells.ages / EARLY_AGES)
    first = jnp.maximum(1 - cells.steps[1], 0) * (np.arange(len(early)) == 0)
    return sample_effects("age", early + first)


def _sample_pattern(cells: Cells) -> Float[Array, " ages+1"]:
    """The cumulative hazard of payment, at the start and at the end of each age."""
    steps, ages, last = cells.steps, cells.ages, cells.last
    first_slope = numpyro.sample("first_slope", dist.Normal(0.0, 1.5))
    usual_slope = numpyro.sample("usual_slope", dist.Normal(-0.6, 0.3))
    # The log density's slope passes from its first value to the usual one, and bends on the way.
    slopes = usual_slope + (first_slope - usual_slope) * jnp.exp(-jnp.maximum(ages - 1, 0))
    slopes += _walk("bends", BENDS, steps)
    log_density = jnp.cumsum(slopes * steps) + _sample_departures(cells)
    masses = jnp.exp(log_density - log_density.max()) * cells.widths + 1e-30
    decay = SLOWEST_DECAY * jnp.tanh(jnp.exp((slopes[last] + usual_slope) / 2) / SLOWEST_DECAY)
    tail = masses[last] / jnp.expm1(-jnp.log(decay) * steps[last])
    later = jnp.cumsum(jnp.append(masses, tail)[::-1])[::-1]
    return jnp.log(later[0] / later)


def _sample_calendar(cells: Cells) -> Float[Array, " diagonals"]:
    """Inflation that lasts, and the busy and slack periods of an office, which pass."""
    # With a heavy tail, one large claim could pass for a busy period, which makes a second mode.
    spread = sample_scale("passing_sd", PASSING / jnp.sqrt(cells.diagonal_years[0]), LIGHT_TAIL)
    passing = sample_effects("passing", spread * jnp.ones(len(cells.diagonal_years)))
    return _walk("calendar", CALENDAR_WALK, cells.diagonal_years) + passing


def paid_model(cells: Cells, recovers: bool) -> Moments:
    """One pattern of payment, run on each origin's own clock, with inflation by calendar time."""
    levels, hazards = _sample_levels(cells), _sample_pattern(cells)
    trend = numpyro.sample("speed_trend", dist.Normal(0.0, SPEED_TREND))
    speed = trend * jnp.cumsum(cells.years) + _walk("speed", SPEED_WALK, cells.years)
    unpaid = jnp.exp(-jnp.exp(speed - speed.mean())[:, None] * hazards)
    calendar = _sample_calendar(cells)[cells.diagonals]
    inflated = levels[:, None] * jnp.exp(calendar - calendar.mean())
    paid = -inflated * jnp.diff(unpaid)
    recovered = inflated * _sample_recoveries(cells) if recovers else 0
    turnover = paid + recovered

    # Variance = claim size x mean + (shock x mean)^2, and late payments are larger.
    size = jnp.exp(numpyro.sample("log_size", dist.Normal(-6.0, 2.0)))
    growth = numpyro.sample("size_growth", dist.Normal(0.1, 0.15))
    shock = sample_scale("shock_sd", 0.1, LIGHT_TAIL)
    size *= jnp.exp(growth * jnp.minimum(cells.ages, 10))
    variance = size * turnover + (shock * turnover) ** 2
    # That size is the mean payment, times one plus the square of its coefficient of variation.
    mean_payment = size / (1 + jnp.exp(numpyro.sample("log_unevenness", dist.Normal(1.0, 1.0))))
    beyond = inflated[:, cells.last] * unpaid[:, -1]
    return _observe_payments(cells, turnover / mean_payment, paid - recovered, variance, beyond)


def incurred_model(cells: Cells, _: None) -> Moments:
    """Revisions of either sign, as shares of each origin's size, that die away with age."""
    steps, sizes = cells.steps, cells.sizes
    since_first = jnp.maximum(cells.ages - steps[0], 0)
    fading = jnp.exp(numpyro.sample("log_fading", dist.Normal(-1.2, 0.35)))
    noise = jnp.exp(numpyro.sample("log_noise", dist.Normal(-2.7, 1.2)))
    scale = noise * jnp.exp(-fading * since_first) * jnp.sqrt(steps + 1e-12)

    early = numpyro.sample("early_revision", dist.Normal(0.0, 0.4))
    lasting = numpyro.sample("lasting_revision", dist.Normal(0.0, 0.4))
    effects = sample_effects("revisions", sample_scale("revision_sd", 0.7) * jnp.ones(len(steps)))
    # Case reserves are strengthened or released in all origins at once.
    turns = sample_effects(
        "turns", sample_scale("turn_sd", 0.6) * jnp.ones(len(cells.diagonal_years))
    )
    shares = early * jnp.exp(-EARLY_FADING * since_first) * steps + scale * (
        lasting + effects + turns[cells.diagonals]
    )
    variance = scale**2 * sizes * (sizes + 1) / 2
    first = np.arange(len(steps)) == 0
    later = cells._replace(weights=cells.weights * ~first)
    if cells.gaps is not None:
        # A span from the first age is an origin's level, and no revision.
        revised = np.arange(len(steps)) > cells.gaps.ends[:, :1]
        later = later._replace(gaps=cells.gaps._replace(observed=cells.gaps.observed * revised))
    return _observe_revisions(later, shares * sizes * ~first, variance)
