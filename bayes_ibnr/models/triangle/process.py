"""How a triangle's next cells follow from its case reserves, for the likelihood and the forecast.

Each origin has one amount outstanding, of which there are two estimates. The paid pattern gives
one, and the case reserves plus their expected revisions give the other. Their difference, the gap,
closes as the claims are paid: partly by larger payments, and partly by revisions.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.models.triangle.cells import Cells
from bayes_ibnr.support.arrays import Numbers

DEGREES = 10.0  # Fewer would follow the median, which lies under the mean of lumpy cells.
REVISION_DEGREES = 30.0  # Revisions are more skewed still.
Table = Float[Numbers, "*draws origins ages"]


class Payments(NamedTuple):
    """By cell: the means by the pattern, and what makes their noise."""

    paid: Table
    recovered: Table
    size: Table  # of a payment, times one plus its squared coefficient of variation
    mean_payment: Table
    shock: Table


class Revisions(NamedTuple):
    """By cell, or after it for `implied` and `unpaid`."""

    mean: Table
    sd: Table
    implied: Table  # the case reserves at which there is no gap
    unpaid: Table  # by the pattern, before recoveries
    by_paying: Table  # the share of the gap that this cell closes by payments
    by_revising: Table
    pass_through: Table  # the share of a surprise in payments that moves the incurred


class Process(NamedTuple):
    """What a model of a triangle returns."""

    payments: Payments
    revisions: Revisions | None
    beyond: Float[Numbers, "*draws origins"]  # what the pattern leaves after the last age
    tail_factor: Float[Numbers, "*draws"]  # the error of that tail
    tail_excess: Float[Numbers, "*draws"]  # a stated tail, as a share of what is paid before it
    gain: Float[Numbers, "*draws origins"]  # how far a judgement of an ultimate pulls its cells
    credibility: Float[Numbers, "*draws"]  # the share of a gap that is paid in the end
    expected: Float[Numbers, "*draws origins"]  # the mean of all that is to be paid
    residuals: Float[Numbers, "*draws measures origins ages"]


class Moments(NamedTuple):
    """Of a compound Poisson cell: the expected number of payments, and their sum's moments."""

    number: Numbers
    mean: Numbers
    variance: Numbers

    def given_any(self, rounding: Numbers, xp: ModuleType) -> tuple[Numbers, Numbers, Numbers]:
        """The probability of any payment, and then the location and scale of a Student's t."""
        probability = -xp.expm1(-self.number - 1e-9)
        mean = self.mean / probability
        variance = xp.maximum(self.variance / probability - (1 - probability) * mean**2, 0)
        return probability, mean, xp.sqrt(variance + rounding**2)


def gap_of(reserves: Numbers, revisions: Revisions, xp: ModuleType) -> Numbers:
    """It has a smooth floor, as low case reserves can at most cancel what is unpaid."""
    unpaid, softness = revisions.unpaid, 0.05 * revisions.unpaid + 1e-6
    return softness * xp.logaddexp(0, (reserves - revisions.implied + unpaid) / softness) - unpaid


def paid_moments(payments: Payments, added: Numbers | float) -> Moments:
    """Variance = size x turnover + (shock x turnover)^2."""
    paid = payments.paid + added
    turnover = paid + payments.recovered
    variance = payments.size * turnover + (payments.shock * turnover) ** 2
    return Moments(turnover / payments.mean_payment, paid - payments.recovered, variance)


class Simulated(NamedTuple):
    paid: Float[np.ndarray, "draws origins ages"]  # 0 in the past
    revisions: Float[np.ndarray, "draws origins ages"]
    tail: Float[np.ndarray, "draws origins"]


def simulate(process: Process, cells: Cells, rng: np.random.Generator) -> Simulated:
    """Draw the future cells age by age, since each moves the case reserves of the next."""
    paid, revised = np.zeros((2, *process.payments.paid.shape))
    gap = reserves = np.zeros(paid.shape[:2])
    for age in range(int((cells.steps > 0).sum())):
        payments = Payments(*(table[..., age] for table in process.payments))
        revisions = process.revisions and Revisions(*(t[..., age] for t in process.revisions))
        moments = paid_moments(payments, revisions.by_paying * gap if revisions else 0)
        probability, mean, scale = moments.given_any(np.asarray(cells.paid.rounding), np)
        amounts = mean + scale * rng.standard_t(DEGREES, gap.shape)
        future = cells.future[:, age]
        paid[..., age] = future * amounts * (rng.random(gap.shape) < probability)
        if revisions is None or cells.incurred is None:
            continue
        surprise = revisions.pass_through * (paid[..., age] - moments.mean)
        noise = revisions.sd * rng.standard_t(REVISION_DEGREES, gap.shape)
        revised[..., age] = future * (
            revisions.mean - revisions.by_revising * gap + surprise + noise
        )
        moved = reserves + revised[..., age] - paid[..., age]
        reserves = np.where(future * age > 0, moved, cells.incurred.reserves[:, age])
        gap = np.asarray(gap_of(reserves, revisions, np))
    tail = np.asarray(
        (process.beyond + process.credibility[:, None] * gap) * process.tail_factor[:, None]
    )
    if cells.stated_tail[0]:
        tail = np.asarray(process.tail_excess)[:, None] * (cells.to_date + paid.sum(2))
    if cells.beliefs is not None:
        # Matheron's rule conditions the simulated ultimates on the judgements of them.
        _, value, sd = cells.beliefs.ultimate
        ultimate = cells.to_date + paid.sum(2) + tail
        change = np.asarray(process.gain) * (rng.normal(value, sd, tail.shape) - ultimate)
        shares = np.abs(np.column_stack([paid.mean(0), tail.mean(0)]))
        shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
        paid, tail = paid + change[..., None] * shares[:, :-1], tail + change * shares[:, -1]
    return Simulated(paid, revised, tail)
