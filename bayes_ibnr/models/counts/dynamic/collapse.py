"""Whether new claims have all but ceased, as when a book goes into run-off.

A level that moves in small steps cannot follow that, so reporting would seem to have stalled. A
stall that is taken for a collapse leaves the IBNR far too low, so the evidence must be clear.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.counts.dynamic.change_statistics import (
    FEWEST_COMPARED,
    RECENT,
    chance_a_period,
    complete_triangle,
    likelihood_ratios,
    reports_of_earlier_claims,
    reports_of_new_claims,
)

MOST_LEFT = 1 / 3  # of the usual claims; the level can follow a smaller fall
SIZES = np.linspace(-8, np.log(MOST_LEFT), 401)  # in logarithms, and equally likely
CLEAR_ODDS = 100
SHORTEST_DAYS = 42  # for a few weeks, real offices do hold up new claims alone
MEAN_STALL_DAYS = 60  # a longer stall of nearly all reports is ever less likely
REVIVAL, REVIVAL_CHANCE = 1.5, 1e-3  # the latest claims are clearly over so many times the rest


class Collapse(NamedTuple):
    periods: int  # since it, up to the valuation date
    left: Float[np.ndarray, " periods+1"]  # shares of the usual claims, from the period before it


def find_collapse(snapshot: Snapshot) -> Collapse | None:
    counts = complete_triangle(snapshot)
    deviances = _falls(counts)
    if not deviances:
        return None
    age = max(deviances, key=deviances.__getitem__)
    if age * PERIOD_DAYS[snapshot.period] < SHORTEST_DAYS:
        return None
    came, expected = reports_of_earlier_claims(counts)
    ratios = np.array([_collapse_and_stall(counts, came, expected, other) for other in deviances])
    # A collapse is for good, but stalls end. The first period may be a partial one of a stall.
    lasted = (np.array(list(deviances)) - 1) * PERIOD_DAYS[snapshot.period]
    of_collapse = chance_a_period(snapshot) * ratios[:, 0].sum()
    of_stall = chance_a_period(snapshot) * ratios[:, 1] @ np.exp(-lasted / MEAN_STALL_DAYS)
    return _if_lasting(counts, age) if of_collapse > CLEAR_ODDS * (1 + of_stall) else None


def _falls(counts: Float[np.ndarray, "periods periods"]) -> dict[int, float]:
    """The Poisson deviance of each deep fall in new claims, by the periods since it."""
    deviances = {}
    for age in range(1, len(counts) - FEWEST_COMPARED):
        actual, usual = reports_of_new_claims(counts, age)
        # The lower of the last two levels, since the end of a surge is no collapse.
        level = min(usual[-1], usual[max(len(usual) - 1 - 2 * age, 0)])
        if actual[-1] + 1 < MOST_LEFT * (level + 1):
            deviances[age] = float(special.kl_div(actual[-1], usual[-1]))
    return deviances


def _collapse_and_stall(
    counts: Float[np.ndarray, "periods periods"],
    came: Float[np.ndarray, "periods since"],
    expected: Float[np.ndarray, "periods since"],
    age: int,
) -> tuple[float, float]:
    """The likelihood ratio of each against no change, from the first periods after it."""
    span = min(age, RECENT)
    end = len(counts) - age + span
    of_new = _ratios_of_falls(*reports_of_new_claims(counts[:end], span), span)
    if of_new is None:
        return 0.0, 0.0
    # A stall may begin within the first period, whose reports then prove nothing.
    actual, usual = (table[: end - span + 1, 1:span].sum(1) for table in (came, expected))
    of_earlier = _ratios_of_falls(actual, usual, span)
    return of_new.mean(), (of_new if of_earlier is None else of_new * of_earlier).mean()


def _ratios_of_falls(
    actual: Float[np.ndarray, " starts"], usual: Float[np.ndarray, " starts"], span: int
) -> Float[np.ndarray, " sizes"] | None:
    """A count cannot fall below zero, so a small one shows only part of a deep fall."""
    shown = np.log((usual[-1] * np.exp(SIZES) + 0.5) / (usual[-1] + 0.5))
    return likelihood_ratios(actual, usual, span, shown)


def _if_lasting(counts: Float[np.ndarray, "periods periods"], age: int) -> Collapse | None:
    """None if claims have come back since."""
    first, lags = len(counts) - age - 1, np.arange(age + 1)[::-1]
    actual = counts[first:].sum(1)
    usual = counts[max(first - 2 * age, 0) : first].cumsum(1).mean(0)[lags]
    # It may begin within a period, so the two at its edge have shares of their own.
    groups = np.minimum(np.arange(age + 1), 2)
    shares = (np.bincount(groups, actual) + 1) / (np.bincount(groups, usual) + 1)
    left = np.minimum(shares, 1)[groups]
    latest, expected = actual[::-1].cumsum(), (left * usual)[::-1].cumsum()
    as_many_by_chance = special.pdtrc(latest - 1, REVIVAL * expected)[latest > 0]
    return None if (as_many_by_chance < REVIVAL_CHANCE).any() else Collapse(age, left)
