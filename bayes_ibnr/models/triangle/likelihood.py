"""The likelihood of a triangle's paid and incurred amounts, and the model as a sum of its parts.

Each cell depends only on the parameters and on its origin's earlier cells, so the density is that
of the process which `simulate` draws.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.triangle.cells import Belief, Cells, Increments, TriangleInputs
from bayes_ibnr.models.triangle.compound import CompoundSum
from bayes_ibnr.models.triangle.parts import (
    Noise,
    sample_calendar,
    sample_levels,
    sample_noise,
    sample_unpaid,
)
from bayes_ibnr.models.triangle.process import (
    PaymentMoments,
    Process,
    Reserving,
    paid_sum,
    revised_sum,
)
from bayes_ibnr.models.triangle.reserving import sample_payments, sample_reserving
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import require_float64

LEAST_JUDGED_SD = 1e-3


def triangle_model(book: TriangleInputs, _: None) -> Process:
    noise = sample_noise(book)
    return observe_amounts(
        book,
        levels=sample_levels(book, noise.volatility),
        unpaid=sample_unpaid(book, noise.volatility),
        calendar=sample_calendar(book, noise.volatility),
        noise=noise,
    )


def observe_amounts(
    book: TriangleInputs,
    *,
    levels: Float[Numbers, " origins"],
    unpaid: Float[Numbers, "origins ages+1"],
    calendar: Float[Numbers, "origins ages"] | float = 1.0,
    noise: Noise | None = None,
) -> Process:
    """Add the likelihood of a triangle of amounts to a model, which should return the result."""
    require_float64("observe_amounts")
    cells = book.cells
    origins, ages = cells.known.shape
    if jnp.shape(levels) != (origins,) or jnp.shape(unpaid)[-1:] != (ages + 1,):
        raise InputError(
            f"levels must have {origins} values and unpaid {ages + 1} columns, padding included; "
            f"got the shapes {jnp.shape(levels)} and {jnp.shape(unpaid)}."
        )
    inflated = cells.with_tail(jnp.broadcast_to(levels[:, None] * calendar, (origins, ages)))
    unpaid = jnp.broadcast_to(unpaid, inflated.shape)
    noise = noise or sample_noise(book)
    payments, reserving = sample_payments(book, inflated, unpaid, noise), None
    if cells.revisions is not None:
        reserving = sample_reserving(book, payments, inflated, unpaid, noise.volatility)
    before_tail = jax.tree.map(lambda table: table[:, :-1], (payments, reserving))
    scored = _observe_cells(cells, *before_tail)

    means, variances = _future_moments(cells, payments, reserving)
    real = cells.years > 0
    running = (real @ (payments.paid - payments.recovered)[:, :-1]).cumsum()
    factor, excess = _sample_tail(book, running)
    within = cells.to_date + means[:, :-1].sum(1)
    tail = jnp.where(cells.stated_tail.given, excess * within, means[:, -1] * factor)
    ultimates, gain = within + tail, jnp.zeros(origins)
    whole = numpyro.deterministic("tail_factor", 1 + tail @ real / (within @ real + 1e-12))
    pattern = numpyro.deterministic("pattern", running / (running[-1] * whole))
    if cells.beliefs is not None:
        gain = _observe_beliefs(cells.beliefs, ultimates, variances[:, :-1].sum(1), pattern)
        ultimates += gain * (cells.beliefs.ultimate[1] - ultimates)
    return Process(payments, reserving, factor, excess, gain, ultimates - cells.to_date, *scored)


def _observe_cells(
    cells: Cells, payments: PaymentMoments, reserving: Reserving | None
) -> tuple[CompoundSum, Float[Array, "measures origins ages"]]:
    """Return the increments' distributions and their log densities."""
    reserves = jnp.pad(cells.reserves[:, :-1], [(0, 0), (1, 0)])
    of_paid = paid_sum(payments, reserving, reserves, jnp)
    scored = [_observe("paid", cells.paid, of_paid)]
    if reserving is not None and cells.revisions is not None:
        # The first case reserves are drawn apart from the first payments.
        later = np.arange(reserves.shape[1]) > 0
        surprise = cells.paid.observed * (cells.paid.values - cells.paid.by_span(of_paid.mean)[0])
        given = later * of_paid.mean, later * surprise
        of_revised = revised_sum(payments, reserving, reserves, *given, jnp)
        scored.append(_observe("incurred", cells.revisions, of_revised, cells.revision_shifts))
    return jax.tree.map(lambda *tables: jnp.stack(tables), *scored)


def _observe(
    name: str, increments: Increments, by_cell: CompoundSum, shift: Numbers | float = 0.0
) -> tuple[CompoundSum, Float[Array, "origins ages"]]:
    by_span = CompoundSum(*increments.by_span(*by_cell))
    log_densities = by_span.log_prob(increments.values, shift)
    numpyro.factor(name, (increments.observed * log_densities).sum())
    return by_span, log_densities


def _future_moments(
    cells: Cells, payments: PaymentMoments, reserving: Reserving | None
) -> Float[Array, "2 origins ages+1"]:
    """Return each future cell's mean payments, and about what it adds to the ultimate's variance.

    Today's gaps run off, and no new large claim is expected.
    """
    future = jnp.pad(cells.future, [(0, 0), (0, 1)], constant_values=1)
    if reserving is None:
        return future * jnp.stack(paid_sum(payments, None, 0 * future, jnp)[1:])

    def carried(amounts: Numbers, kept: Numbers) -> Array:
        left = jnp.cumprod(jnp.where(future, kept, 1), 1)[:, :-1]
        return (amounts * first).sum(1, keepdims=True) * jnp.insert(left, 0, 1, 1)

    first = future * (future.cumsum(1) == 1)
    latest = (cells.reserves * -jnp.diff(cells.known, append=0)).sum(1, keepdims=True)
    gap, large = reserving.split(latest, jnp)
    gap, large = carried(gap, reserving.gap_kept), carried(large, 1 - reserving.hazard)
    mean = payments.paid - payments.recovered + reserving.gap_paid * gap + reserving.hazard * large
    reserves = reserving.opening + gap + large
    of_paid = reserving.pass_through**2 * paid_sum(payments, reserving, reserves, jnp).variance
    of_revised = revised_sum(payments, reserving, reserves, mean, 0 * mean, jnp).variance
    closed = reserving.gap_paid / (1 - reserving.gap_kept + 1e-9)
    return future * jnp.stack([mean, of_paid + jnp.minimum(closed, 1) ** 2 * of_revised])


def _sample_tail(book: TriangleInputs, running: Float[Numbers, " ages"]) -> tuple[Array, Array]:
    """Sample a factor with a mean of 1 on the fitted tail, and a stated tail's excess over 1.

    What the `running` pattern pays after the stated age is a part of the stated tail already.
    """
    error, stated = numpyro.sample("tail_error", dist.Normal()), book.cells.stated_tail
    left = running[stated.age] / running[book.cells.last]
    excess = jnp.maximum(stated.factor * left - 1, 0)
    variance = jnp.log1p((stated.sd * left / (excess + 1e-3)) ** 2)
    log_sds = book.priors.tail_sd, jnp.sqrt(variance + 1e-18)
    fitted, judged = (jnp.exp(log_sd * error - log_sd**2 / 2) for log_sd in log_sds)
    return fitted, excess * judged


def _observe_beliefs(
    beliefs: Belief, ultimates: Numbers, variances: Numbers, pattern: Numbers
) -> Float[Array, " origins"]:
    """Each judgement is a noisy observation. Return the Kalman gain of each judged ultimate."""
    given, value, sd = beliefs.pattern
    of_pattern = dist.Normal(pattern, sd + LEAST_JUDGED_SD)
    numpyro.factor("judged_pattern", given @ of_pattern.log_prob(value))
    given, value, sd = beliefs.ultimate
    total = variances + sd**2 + LEAST_JUDGED_SD**4
    numpyro.factor(
        "judged_ultimates", given @ dist.Normal(ultimates, jnp.sqrt(total)).log_prob(value)
    )
    return jnp.asarray(given * variances / total)
