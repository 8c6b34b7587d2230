"""Whether the reporting clock has lately jumped, and when.

A fall in claims thins only the reports of new periods; a jump changes those of earlier periods
too, by about the same factor. So there are two signs of a jump at the start of a period: the
reports since then of claims that had occurred before, and the reports of claims that occurred
since. The prior is sparse: there is no jump unless its posterior odds pass 1.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.borrowing import recent_triangle
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot

RECENT = 13  # the latest periods in which a jump may lie
HISTORY, FEWEST_COMPARED = 104, 6  # the earlier periods that show how far such a count strays
JUMPS_A_YEAR, TYPICAL_JUMP = 0.5, 0.7
CLAIMS_JUMP = 10  # times as often as the clock, which changes the reports of new claims alone
FADING = 0.85  # of a diagonal's weight, each period, so that delays that drift are followed
STRAY_DEGREES = 20  # at most; strays have heavier tails than a normal
SIZES = np.linspace(-4, 4, 401) * TYPICAL_JUMP  # of a jump, in logarithms


class Jump(NamedTuple):
    periods: int  # since it, up to the valuation date
    slower: bool


def find_jump(snapshot: Snapshot) -> Jump | None:
    complete = int((snapshot.edges[:-1] >= snapshot.observed_from).sum())
    counts = recent_triangle(snapshot, min(HISTORY, complete))
    came, expected = _reports_of_earlier_claims(counts)
    chance = min(JUMPS_A_YEAR * PERIOD_DAYS[snapshot.period] / PERIOD_DAYS["year"], 0.1)
    prior = special.softmax(-((SIZES / TYPICAL_JUMP) ** 2) / 2)
    odds, jumps = [], []
    for age in range(1, min(RECENT, len(came) - 1) + 1):
        # The same counts over as many periods, from each earlier start and at last from this one.
        actual, usual = (table[: len(came) - age + 1, :age].sum(1) for table in (came, expected))
        of_earlier = _likelihood_ratios(actual, usual, age)
        of_new = _likelihood_ratios(*_reports_of_new_claims(counts, age), age)
        if of_earlier is not None and of_new is not None:
            otherwise = 1 + CLAIMS_JUMP * chance * prior @ of_new
            odds.append(chance * prior @ (of_earlier * of_new) / otherwise)
            jumps.append(Jump(age, bool(actual[-1] < usual[-1])))
    return jumps[int(np.argmax(odds))] if sum(odds) > 1 else None


def _likelihood_ratios(
    actual: Float[np.ndarray, " starts"], usual: Float[np.ndarray, " starts"], age: int
) -> Float[np.ndarray, " sizes"] | None:
    """Of the last count, under each size of jump against none. The others show its noise."""
    strays, variances = np.log((actual + 0.5) / (usual + 0.5)), 1 / (usual + 0.5)
    before = np.flatnonzero(usual[:-age] >= 1)
    if len(before) < FEWEST_COMPARED:
        return None
    excess = max(np.average(strays[before] ** 2 - variances[before], weights=usual[before]), 0)
    degrees = min(len(before) / np.sqrt(age), STRAY_DEGREES)
    width = degrees * (variances[-1] + excess)
    ratios = (width + strays[-1] ** 2) / (width + (strays[-1] - SIZES) ** 2)
    return ratios ** ((degrees + 1) / 2)


def _reports_of_new_claims(counts: np.ndarray, age: int) -> tuple[np.ndarray, np.ndarray]:
    """By start: the reports of the next `age` periods' claims by their end, and the usual count."""
    cumulative = counts[:, :age].cumsum(1)
    starts = np.arange(1, len(counts) - age + 1)
    actual = cumulative[starts[:, None] + np.arange(age), np.arange(age)[::-1]].sum(1)
    running, firsts = np.append(0, cumulative.sum(1).cumsum()), np.maximum(starts - 2 * age, 0)
    return actual, (running[starts] - running[firsts]) / (starts - firsts)


def _reports_of_earlier_claims(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By start and by period since: the reports that came, and those that chain ladder expected."""
    size = len(counts)
    came, expected = np.zeros((2, size, RECENT))
    cumulative, lags = counts.cumsum(1), np.arange(size)
    earlier, added = np.zeros((2, size - 1))
    for start in range(1, size):
        # Development factors from the diagonals before the start, to which the latest is added.
        diagonal = lags[: start - 1]
        earlier, added = FADING * earlier, FADING * added
        earlier[diagonal] += cumulative[start - 2 - diagonal, diagonal]
        added[diagonal] += counts[start - 2 - diagonal, diagonal + 1]
        if start < 3:
            continue
        growth = added / np.maximum(earlier, 1)
        pattern = np.append(1, np.cumprod(1 + growth))
        origins = lags[:start]
        ages = start - 1 - origins
        later = np.minimum(ages[:, None] + 1 + np.arange(min(RECENT, size - start)), size - 1)
        levels = cumulative[origins, ages] / pattern[ages]
        came[start, : later.shape[1]] = counts[origins[:, None], later].sum(0)
        expected[start, : later.shape[1]] = levels @ (pattern[later] - pattern[later - 1])
    return came, expected
