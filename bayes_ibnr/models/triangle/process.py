"""How a triangle's next cells follow from its case reserves, for the likelihood and the forecast.

The paid pattern implies what each origin's case reserves should be. What they hold beyond that is
the gap. A usual gap is partly paid and partly revised away. A gap that is far beyond the book's
scatter is a large claim, and is paid.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.models.triangle.cells import Cells
from bayes_ibnr.models.triangle.compound import CompoundSum
from bayes_ibnr.support.arrays import Numbers

# The sizes of a large claim's payments and revisions, as shares of its reserve.
LARGE_PAYMENT, LARGE_REVISION = 0.4, 0.15
SURPRISE_NOISE = 0.3  # the sd of the share of a surprise in payments that moves the incurred
CellTable = Float[Numbers, "*draws origins ages"]


class PaymentMoments(NamedTuple):
    """Each cell's mean by the pattern, and what makes its noise."""

    paid: CellTable
    recovered: CellTable
    size: CellTable  # of a payment, times `unevenness`
    unevenness: CellTable  # one plus the squared coefficient of variation of a payment
    shock: CellTable


class Reserving(NamedTuple):
    """How the case reserves at each cell's start lead to its payments and its revisions."""

    opening: CellTable  # the case reserves that the pattern implies at its start
    closing: CellTable
    large_gap: CellTable  # the gap of which half is taken for a large claim
    hazard: CellTable  # the share of what is unpaid, and so of a large claim, that the cell pays
    gap_paid: CellTable  # the share of a usual gap that it pays
    gap_kept: CellTable  # the share of a usual gap that is left after it
    pass_through: CellTable  # the share of a surprise in payments that moves the incurred
    size: CellTable  # of a revision
    shock: CellTable
    span: CellTable  # in units of age

    def split(self, reserves: Numbers, xp: ModuleType) -> tuple[Numbers, Numbers]:
        """Return the usual gap and the large claims, in these case reserves at the cell's start."""
        gap = reserves - self.opening
        odds = (xp.maximum(gap, 0) / self.large_gap) ** 4
        return gap / (1 + odds), gap * odds / (1 + odds)


class Process(NamedTuple):
    """What a model of a triangle returns. Its tables have one more age, which is the tail."""

    payments: PaymentMoments
    reserving: Reserving | None
    tail_factor: Float[Numbers, "*draws"]  # the error of the fitted tail
    tail_excess: Float[Numbers, "*draws"]  # a stated tail, as a share of what is paid before it
    gain: Float[Numbers, "*draws origins"]  # the Kalman gain of each judged ultimate
    expected: Float[Numbers, "*draws origins"]  # the mean of all that is to be paid
    # The distribution of each observed increment given the earlier ones, and its log density.
    increments: CompoundSum
    log_densities: Float[Numbers, "*draws measures origins ages"]


def paid_sum(
    payments: PaymentMoments, reserving: Reserving | None, reserves: Numbers, xp: ModuleType
) -> CompoundSum:
    """Variance = size x turnover + (shock x turnover)^2, where turnover ignores signs."""
    mean, turnover = payments.paid - payments.recovered, payments.paid + payments.recovered
    size = payments.size
    if reserving is not None:
        gap, large = reserving.split(reserves, xp)
        added = reserving.gap_paid * gap + reserving.hazard * large
        mean = mean + added
        turnover = turnover + added + reserving.gap_paid * (xp.abs(reserves) - reserves)
        size = size + LARGE_PAYMENT * large
    variance = size * turnover + (payments.shock * turnover) ** 2
    return CompoundSum(turnover * payments.unevenness / payments.size, mean, variance)


def revised_sum(
    payments: PaymentMoments,
    reserving: Reserving,
    reserves: Numbers,
    expected: Numbers,
    surprise: Numbers,
    xp: ModuleType,
) -> CompoundSum:
    """Return the change in the incurred, given the cell's expected payments and their surprise."""
    gap, large = reserving.split(reserves, xp)
    left = reserving.closing + reserving.gap_kept * gap + (1 - reserving.hazard) * large
    # What a large claim pays comes out of its reserve.
    surprise = surprise * payments.size / (payments.size + LARGE_PAYMENT * large)
    mean = left - reserves + expected + reserving.pass_through * surprise
    held = (xp.abs(reserves) + reserving.closing) / 2
    turnover = xp.sqrt((held * reserving.span) ** 2 + mean**2 + 1e-24)
    variance = (reserving.size + LARGE_REVISION * large) * turnover
    variance += (reserving.shock * held) ** 2 * reserving.span + (SURPRISE_NOISE * surprise) ** 2
    return CompoundSum(turnover * payments.unevenness / reserving.size, mean, variance)


class Simulated(NamedTuple):
    paid: Float[np.ndarray, "draws origins ages"]  # 0 in the past
    revisions: Float[np.ndarray, "draws origins ages"]
    tail: Float[np.ndarray, "draws origins"]


def simulate(process: Process, cells: Cells, rng: np.random.Generator) -> Simulated:
    """Draw the future cells age by age, since each moves the case reserves of the next."""

    def at(age: int) -> tuple[PaymentMoments, Reserving | None]:
        payments = PaymentMoments(*(table[..., age] for table in process.payments))
        return payments, process.reserving and Reserving(*(t[..., age] for t in process.reserving))

    paid, revised = np.zeros((2, len(process.expected), *cells.known.shape))
    reserves = np.zeros(paid.shape[:2])
    for age in range(int(cells.last) + 1):
        (payments, reserving), future = at(age), cells.future[:, age]
        of_paid = paid_sum(payments, reserving, reserves, np)
        paid[..., age] = future * of_paid.sample(rng)
        if reserving is None:
            continue
        # The first case reserves are drawn apart from the first payments.
        mean, surprise = (age > 0) * of_paid.mean, (age > 0) * (paid[..., age] - of_paid.mean)
        shift = reserves - paid[..., age] * (age > 0)
        change = revised_sum(payments, reserving, reserves, mean, surprise, np).sample(rng, shift)
        revised[..., age] = future * (change + paid[..., age] * (age == 0))
        reserves = np.where(future, shift + change, cells.reserves[:, age])
    tail = np.asarray(paid_sum(*at(-1), reserves, np).mean * process.tail_factor[:, None])
    if cells.stated_tail.given:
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
