"""Whether the reporting clock has lately jumped, and when.

A jump changes the reports of new and of earlier claims by about the same factor. The prior is
sparse: there is no jump unless its posterior odds pass 1.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.report_drops import falls_in_reports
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

TYPICAL_JUMP = 0.7
# A stall is plain if earlier claims brought under this share of at least so many usual reports.
DEEP_STALL, FEWEST_MISSING = 0.15, 20
CLAIMS_JUMP = 10  # times as often as the clock, which changes the reports of new claims alone
SIZES = np.linspace(-4, 4, 401) * TYPICAL_JUMP  # of a jump, in logarithms
PRIOR = special.softmax(-((SIZES / TYPICAL_JUMP) ** 2) / 2)


class Jump(NamedTuple):
    periods: int  # since it, up to the valuation date
    slower: bool
    stated: bool = False  # the user gave its date


def find_jump(snapshot: Snapshot) -> Jump | None:
    counts, chance = complete_triangle(snapshot), chance_a_period(snapshot)
    came, expected = reports_of_earlier_claims(counts)
    age = _age_of_step_down(snapshot)
    if age and age < len(came):
        # The first period may hold only part of a stall, so it proves nothing.
        actual, usual = came[-age, 1:].sum(), expected[-age, 1:].sum()
        if usual >= FEWEST_MISSING and actual < DEEP_STALL * usual:
            return Jump(age, slower=True)
    odds, jumps = [], []
    for age in range(1, min(RECENT, len(came) - 1) + 1):
        actual, usual = _over(age, came), _over(age, expected)
        of_earlier = likelihood_ratios(actual, usual, age, SIZES)
        new = reports_of_new_claims(counts, age, snapshot.exposure)
        of_new = likelihood_ratios(*new, age, SIZES)
        if of_earlier is not None and of_new is not None:
            otherwise = 1 + CLAIMS_JUMP * chance * PRIOR @ of_new
            odds.append(chance * PRIOR @ (of_earlier * of_new) / otherwise)
            jumps.append(Jump(age, bool(actual[-1] < usual[-1])))
    return jumps[int(np.argmax(odds))] if sum(odds) > 1 else None


def _age_of_step_down(snapshot: Snapshot) -> int | None:
    """The periods since the likeliest step down in the number of reports, if there is one."""
    reports = np.histogram(snapshot.reported, snapshot.edges, weights=snapshot.counts)[0]
    ages = [int((snapshot.edges > fall.first_day).sum()) for fall in falls_in_reports(snapshot)]

    def log_likelihood(age: int) -> float:
        parts = reports[-2 * max(ages) - FEWEST_COMPARED : -age], reports[-age:]
        return sum(special.xlogy(part.sum(), part.mean()) for part in parts)

    return max(ages, key=log_likelihood, default=None)


def stated_slowdown(snapshot: Snapshot, day: int) -> Jump | None:
    """The user says that reporting changed on this day, so reports missing since are late ones."""
    age = int((snapshot.edges > day).sum())
    fell = any(fall.first_day <= day <= fall.last_day for fall in falls_in_reports(snapshot))
    return Jump(age, slower=True, stated=True) if fell or _slower_since(snapshot, age) else None


def _slower_since(snapshot: Snapshot, age: int) -> bool:
    """Whether a slowdown is likelier than a speed-up or no change."""
    counts = complete_triangle(snapshot)
    if age > min(RECENT, len(counts) - FEWEST_COMPARED):
        return False
    ratios = likelihood_ratios(*reports_of_new_claims(counts, age, snapshot.exposure), age, SIZES)
    if ratios is None:
        return False
    came, expected = reports_of_earlier_claims(counts)
    of_earlier = likelihood_ratios(_over(age, came), _over(age, expected), age, SIZES)
    odds = PRIOR * ratios * (1 if of_earlier is None else of_earlier)
    return bool(odds[SIZES < 0].sum() > 1 + odds[SIZES > 0].sum())


def _over(age: int, table: Float[np.ndarray, "periods since"]) -> Float[np.ndarray, " starts"]:
    """The same count over as many periods, from each earlier start and at last from this one."""
    return table[: len(table) - age + 1, :age].sum(1)
