"""The parts of a triangle's noise: how its payments scatter, and how its case reserves are set."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_ibnr.models.parts.fields import NEARLY_NORMAL, sample_effects, sample_scale
from bayes_ibnr.models.triangle.cells import TriangleInputs
from bayes_ibnr.models.triangle.compound import LEAST_SD
from bayes_ibnr.models.triangle.parts import (
    RESIDUAL,
    TYPICAL_AGE,
    Noise,
    sample_normal,
    sample_recoveries,
    sample_walk,
)
from bayes_ibnr.models.triangle.process import PaymentMoments, Reserving
from bayes_ibnr.support.arrays import Numbers, Scalar

TRENDS_END = 10.0  # the age beyond which sizes and adequacy stop their trends
LARGE_GAP = 5.0  # standard deviations of a revision
TINY = 1e-12

WithTail = Float[Numbers, "origins ages+1"]


def sample_payments(
    book: TriangleInputs, inflated: WithTail, unpaid: WithTail, noise: Noise
) -> PaymentMoments:
    """Payments may grow with age, and all origins share the busy and slack periods."""
    cells, priors = book
    growth = sample_normal(book, "size_growth") * (
        jnp.minimum(cells.ages, TRENDS_END) - TYPICAL_AGE
    )
    size = noise.size * jnp.exp(cells.with_tail(growth))
    unevenness = 1 + jnp.exp(sample_normal(book, "log_unevenness"))
    # With a heavy tail, one large claim could pass for a busy period, which makes a second mode.
    scale = priors.passing / jnp.sqrt(cells.diagonal_years[0])
    scale = sample_scale("passing_sd", noise.volatility * scale, NEARLY_NORMAL)
    passing = sample_effects("passing", scale * jnp.ones(len(cells.diagonal_years)))
    busy = jnp.exp(jnp.pad(passing[cells.diagonals], [(0, 0), (0, 1)]))
    paid = inflated * busy * -jnp.diff(unpaid, append=0)
    recovered = inflated * jnp.append(sample_recoveries(book), 0)
    return PaymentMoments(*jnp.broadcast_arrays(paid, recovered, size, unevenness, noise.shock))


def sample_reserving(
    book: TriangleInputs,
    payments: PaymentMoments,
    inflated: WithTail,
    unpaid: WithTail,
    volatility: Scalar,
) -> Reserving:
    """The pattern implies case reserves that are a share, the adequacy, of what is unpaid.

    No cell shows a release after the last age, so the tail pays all that is reserved then.
    """
    cells, priors = book
    owed = inflated[:, :-1] * unpaid[:, 1:]
    implied = owed * _sample_adequacy(book, volatility)
    credibility = jax.nn.sigmoid(sample_normal(book, "logit_credibility"))
    weighed = (1 - credibility) * owed + credibility * implied + TINY
    gap_paid = credibility * payments.paid[:, 1:-1] / weighed[:, :-1]
    at_last_age = jnp.minimum(implied, owed)[:, cells.last, None]
    opening = jnp.hstack([0 * at_last_age, implied[:, :-1], at_last_age])
    span = jnp.append(cells.steps, 0)
    hazard = -jnp.diff(unpaid, append=0) / (unpaid + TINY**2)
    reversion = jnp.exp(sample_normal(book, "log_reversion"))
    size = payments.size * jnp.exp(sample_normal(book, "log_revision_size", **RESIDUAL))
    first = np.arange(len(span)) == 0
    shock = volatility * jnp.exp(sample_normal(book, "log_noise", **RESIDUAL))
    shock *= jnp.where(first, priors.opening, 1)
    scatter = jnp.sqrt(size * opening + (shock * opening) ** 2 + size**2 + LEAST_SD**2)
    tables = jnp.broadcast_arrays(
        opening,
        jnp.pad(implied, [(0, 0), (0, 1)]),
        LARGE_GAP * scatter,
        hazard,
        jnp.pad(gap_paid, [(0, 0), (1, 1)], constant_values=1),
        (1 - hazard) * jnp.exp(-reversion * span),
        sample_normal(book, "pass_through"),
        size,
        shock,
        jnp.where(first, 1, span),
    )
    return Reserving(*tables)


def _sample_adequacy(book: TriangleInputs, volatility: Scalar) -> Float[jax.Array, "origins ages"]:
    """Adequacy is low while claims are unreported, and the office moves it over time."""
    cells, priors = book
    fading = jnp.exp(-jnp.exp(sample_normal(book, "log_fading")) * cells.ages)
    by_age = (
        sample_normal(book, "log_adequacy")
        - sample_normal(book, "early_revision") * fading
        + sample_normal(book, "lasting_revision") * jnp.minimum(cells.ages / TRENDS_END, 1)
        + sample_effects(
            "revisions", sample_scale("revision_sd", priors.revision) * jnp.ones(len(cells.ages))
        )
    )
    scale = sample_scale("turn_sd", volatility * priors.turn)
    turns = sample_walk("turns", scale, cells.diagonal_years)[cells.diagonals]
    return cells.occurred * jnp.exp(by_age + cells.centred(turns))
