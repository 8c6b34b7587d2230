"""Whether the reporting clock has lately jumped, and when.

A jump changes the reports of new and of earlier claims by about the same factor. The prior is
sparse: there is no jump unless its posterior odds pass 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.dynamic.signs import (
    RECENT,
    chance_a_period,
    complete_triangle,
    likelihood_ratios,
    reports_of_earlier_claims,
    reports_of_new_claims,
)

TYPICAL_JUMP = 0.7
CLAIMS_JUMP = 10  # times as often as the clock, which changes the reports of new claims alone
SIZES = np.linspace(-4, 4, 401) * TYPICAL_JUMP  # of a jump, in logarithms


class Jump(NamedTuple):
    periods: int  # since it, up to the valuation date
    slower: bool


def find_jump(snapshot: Snapshot) -> Jump | None:
    counts, chance = complete_triangle(snapshot), chance_a_period(snapshot)
    came, expected = reports_of_earlier_claims(counts)
    prior = special.softmax(-((SIZES / TYPICAL_JUMP) ** 2) / 2)
    odds, jumps = [], []
    for age in range(1, min(RECENT, len(came) - 1) + 1):
        # The same counts over as many periods, from each earlier start and at last from this one.
        actual, usual = (table[: len(came) - age + 1, :age].sum(1) for table in (came, expected))
        of_earlier = likelihood_ratios(actual, usual, age, SIZES)
        of_new = likelihood_ratios(*reports_of_new_claims(counts, age), age, SIZES)
        if of_earlier is not None and of_new is not None:
            otherwise = 1 + CLAIMS_JUMP * chance * prior @ of_new
            odds.append(chance * prior @ (of_earlier * of_new) / otherwise)
            jumps.append(Jump(age, bool(actual[-1] < usual[-1])))
    return jumps[int(np.argmax(odds))] if sum(odds) > 1 else None
