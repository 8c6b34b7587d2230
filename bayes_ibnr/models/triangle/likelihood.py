"""The likelihood of a triangle's paid and incurred amounts, and the model as a sum of its parts.

Summed over claims, Norberg's process makes each cell compound Poisson. That gives its probability
of being zero, and otherwise a mean and a variance. Those go into a Student's t, as real cells are
often negative.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.parts.fields import NEARLY_NORMAL, sample_effects, sample_scale
from bayes_ibnr.models.triangle.cells import Belief, Increments, Incurred, TriangleInputs
from bayes_ibnr.models.triangle.parts import (
    sample_calendar,
    sample_levels,
    sample_normal,
    sample_recoveries,
    sample_unpaid,
)
from bayes_ibnr.models.triangle.process import (
    DEGREES,
    REVISION_DEGREES,
    Moments,
    Payments,
    Process,
    Revisions,
    gap_of,
    paid_moments,
)
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import require_float64

EARLY_FADING = 0.9  # by unit of age, of the growth that late reports bring to the incurred
OPENING_DEGREES = 4.0
LEAST_SD = 1e-3  # of a judged pattern


def triangle_model(book: TriangleInputs, _: None) -> Process:
    return observe_amounts(
        book, levels=sample_levels(book), unpaid=sample_unpaid(book), calendar=sample_calendar(book)
    )


def observe_amounts(
    book: TriangleInputs,
    *,
    levels: Float[Numbers, " origins"],
    unpaid: Float[Numbers, "origins ages+1"],
    calendar: Float[Numbers, "origins ages"] | float = 1.0,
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
    inflated = jnp.broadcast_to(levels[:, None] * calendar, (origins, ages))
    payments = _sample_payments(book, -inflated * jnp.diff(unpaid), inflated)
    beyond = inflated[:, cells.last] * unpaid[..., -1]
    expected = (cells.future * (payments.paid - payments.recovered)).sum(1)
    variances = paid_moments(payments, 0).variance
    revisions, credibility, left_over = None, jnp.zeros(()), jnp.zeros(origins)
    if cells.incurred is None:
        residuals = _observe_payments(cells.paid, paid_moments(payments, 0))[None]
    else:
        revisions, credibility = _sample_revisions(book, cells.incurred, payments, beyond)
        gaps = gap_of(cells.incurred.reserves, revisions, jnp)
        residuals = _observe_both(book, cells.incurred, payments, revisions, jnp.asarray(gaps))
        latest = (gaps * -jnp.diff(cells.known, append=0)).sum(1)
        closed = cells.future * (revisions.by_paying + revisions.by_revising)
        left_over = latest * jnp.prod(1 - closed, 1)
        expected += credibility * (latest - left_over)
        passed_on = 1 - credibility + credibility * revisions.pass_through
        variances = passed_on**2 * variances + (credibility * revisions.sd) ** 2
    factor, excess = _sample_tail(book)
    within = cells.to_date + expected
    tail = jnp.where(
        cells.stated_tail[0], excess * within, (beyond + credibility * left_over) * factor
    )
    expected, gain = expected + tail, jnp.zeros(origins)
    real = cells.years > 0
    whole = numpyro.deterministic("tail_factor", 1 + tail @ real / (within @ real + 1e-12))
    running = (real @ (payments.paid - payments.recovered)).cumsum()
    pattern = numpyro.deterministic("pattern", running / (running[-1] * whole))
    if cells.beliefs is not None:
        variance = (cells.future * variances).sum(1)
        gain = _observe_beliefs(cells.beliefs, cells.to_date + expected, variance, pattern)
        expected += gain * (cells.beliefs.ultimate[1] - cells.to_date - expected)
    return Process(
        payments, revisions, beyond, factor, excess, gain, credibility, expected, residuals
    )


def _sample_tail(book: TriangleInputs) -> tuple[Array, Array]:
    """A factor with a mean of 1 on the fitted tail, and a stated tail's excess over 1."""
    error, (_, stated, sd) = numpyro.sample("tail_error", dist.Normal()), book.cells.stated_tail
    excess = jnp.maximum(stated - 1, 0)
    log_sds = book.priors.tail_sd, jnp.sqrt(jnp.log1p((sd / (excess + 1e-3)) ** 2))
    fitted, judged = (jnp.exp(log_sd * error - log_sd**2 / 2) for log_sd in log_sds)
    return fitted, excess * judged


def _observe_beliefs(
    beliefs: Belief, ultimates: Numbers, variances: Numbers, pattern: Numbers
) -> Float[Array, " origins"]:
    """Each judgement is a noisy observation. Return the share of a miss that noise explains."""
    given, value, sd = beliefs.pattern
    numpyro.factor("judged_pattern", given @ dist.Normal(pattern, sd + LEAST_SD).log_prob(value))
    given, value, sd = beliefs.ultimate
    total = variances + sd**2 + LEAST_SD**4
    numpyro.factor(
        "judged_ultimates", given @ dist.Normal(ultimates, jnp.sqrt(total)).log_prob(value)
    )
    return jnp.asarray(given * variances / total)


def _sample_payments(book: TriangleInputs, paid: Array, inflated: Array) -> Payments:
    """Late payments are larger."""
    growth = sample_normal(book, "size_growth") * jnp.minimum(book.cells.ages, 10)
    size = jnp.exp(sample_normal(book, "log_size") + growth)
    mean_payment = size / (1 + jnp.exp(sample_normal(book, "log_unevenness")))
    shock = sample_scale("shock_sd", book.priors.shock, NEARLY_NORMAL)
    recovered = inflated * sample_recoveries(book)
    return Payments(*jnp.broadcast_arrays(paid, recovered, size, mean_payment, shock))


def _sample_revisions(
    book: TriangleInputs, incurred: Incurred, payments: Payments, beyond: Array
) -> tuple[Revisions, Array]:
    """Revisions of either sign, as shares of each origin's size, that die away with age."""
    cells, priors = book
    steps, sizes = cells.steps, incurred.sizes
    since_first = jnp.maximum(cells.ages - steps[0], 0)
    fading = jnp.exp(sample_normal(book, "log_fading"))
    scale = jnp.exp(sample_normal(book, "log_noise") - fading * since_first) * jnp.sqrt(
        steps + 1e-12
    )
    scales = sample_scale("revision_sd", priors.revision) * jnp.ones(len(steps))
    by_age = sample_normal(book, "lasting_revision") + sample_effects("revisions", scales)
    early = sample_normal(book, "early_revision") * jnp.exp(-EARLY_FADING * since_first) * steps
    # Case reserves are strengthened or released in all origins at once.
    scales = sample_scale("turn_sd", priors.turn) * jnp.ones(len(cells.diagonal_years))
    turns = scale * sample_effects("turns", scales)[cells.diagonals]
    usual = early + scale * by_age

    def after(table: Numbers) -> Array:
        return jnp.asarray(table) @ np.tril(np.ones((len(steps), len(steps))), -1)

    next_sizes = jnp.concatenate([sizes[:, 1:], sizes[:, -1:]], 1)
    unpaid = after(payments.paid) + beyond[:, None] + 1e-12
    # Case reserves that are a share of what is unpaid must be made up as that is paid.
    adequacy = jnp.exp(sample_normal(book, "log_adequacy"))
    made_up = (1 - adequacy) * (payments.paid - payments.recovered)
    implied = adequacy * (unpaid - after(payments.recovered)) - after(usual) * next_sizes
    # Each cell closes as large a share of the gap as it pays of what is unpaid.
    closing = payments.paid / (payments.paid + unpaid)
    credibility = jax.nn.sigmoid(sample_normal(book, "logit_credibility"))
    tables = jnp.broadcast_arrays(
        (usual + turns) * sizes + made_up,
        scale * jnp.sqrt(sizes * (sizes + 1) / 2),
        implied,
        unpaid,
        closing * credibility,
        closing * (1 - credibility),
        sample_normal(book, "pass_through"),
    )
    return Revisions(*tables), credibility


def _observe_payments(paid: Increments, moments: Moments) -> Float[Array, "origins ages"]:
    """Without the hurdle, zeros would shrink the variance and make outliers of large cells."""
    moments = Moments(*paid.by_span(*moments))
    probability, mean, scale = moments.given_any(jnp.asarray(paid.rounding), jnp)
    some = jnp.log(probability) + dist.StudentT(DEGREES, mean, scale).log_prob(paid.values)
    # A cell is also zero if its payments round to nothing, or were booked late.
    nothing = jnp.logaddexp(-moments.number, some + jnp.log(paid.rounding))
    numpyro.factor("paid", (paid.observed * jnp.where(paid.values == 0, nothing, some)).sum())
    sd = jnp.sqrt(moments.variance + paid.rounding**2)
    return jnp.asarray((paid.values - moments.mean) / sd)


def _observe_both(
    book: TriangleInputs, incurred: Incurred, payments: Payments, revisions: Revisions, gaps: Array
) -> Float[Array, "2 origins ages"]:
    paid, revised = book.cells.paid, incurred.revisions
    before = jnp.pad(gaps[:, :-1], [(0, 0), (1, 0)])
    moments = paid_moments(payments, revisions.by_paying * before)
    of_paid = _observe_payments(paid, moments)

    # The first case reserves scatter around those that the pattern implies.
    scale = book.priors.opening * revisions.sd[:, 0] + revised.rounding
    opening = dist.StudentT(OPENING_DEGREES, revisions.implied[:, 0], scale)
    first = revised.observed[:, 0] * opening.log_prob(incurred.reserves[:, 0])
    numpyro.factor("opening", first.sum())

    surprise = paid.observed * (paid.values - paid.by_span(moments.mean)[0])
    mean = revisions.mean - revisions.by_revising * before + revisions.pass_through * surprise
    mean, variance = revised.by_span(mean, revisions.sd**2)
    scale = jnp.sqrt(variance + revised.rounding**2)
    # A span from the first age is an origin's level, and no revision.
    later = np.arange(mean.shape[1]) > (0 if revised.ends is None else revised.ends[:, :1])
    scores = dist.StudentT(REVISION_DEGREES, mean, scale).log_prob(revised.values)
    numpyro.factor("incurred", (revised.observed * later * scores).sum())
    return jnp.stack([of_paid, jnp.where(later, (revised.values - mean) / scale, jnp.nan)])
