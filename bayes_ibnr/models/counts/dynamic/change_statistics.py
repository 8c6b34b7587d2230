"""The two signs of a sudden change at the start of a period, and how far each usually strays.

One is the reports since then of claims that had occurred before, and the other is the reports of
claims that occurred since. A change in claims moves only the second; one in reporting moves both.
"""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.borrowing import recent_triangle
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot

RECENT = 13  # the periods after a change for which its signs are followed
HISTORY, FEWEST_COMPARED = 104, 6  # the earlier periods that show how far such a count strays
JUMPS_A_YEAR = 0.5
FADING = 0.85  # of a diagonal's weight, each period, so that delays that drift are followed
STRAY_DEGREES = 20  # at most; strays have heavier tails than a normal


def complete_triangle(snapshot: Snapshot) -> Float[np.ndarray, "periods periods"]:
    return recent_triangle(snapshot, min(HISTORY, snapshot.complete_periods))


def chance_a_period(snapshot: Snapshot) -> float:
    return min(JUMPS_A_YEAR * PERIOD_DAYS[snapshot.period] / PERIOD_DAYS["year"], 0.1)


def likelihood_ratios(
    actual: Float[np.ndarray, " starts"],
    usual: Float[np.ndarray, " starts"],
    age: int,
    sizes: Float[np.ndarray, " sizes"],
) -> Float[np.ndarray, " sizes"] | None:
    """Of the last count, under each size of jump against none. The others show its noise."""
    strays, variances = np.log((actual + 0.5) / (usual + 0.5)), 1 / (usual + 0.5)
    before = np.flatnonzero(usual[:-age] >= 1)
    if len(before) < FEWEST_COMPARED:
        return None
    excess = max(np.average(strays[before] ** 2 - variances[before], weights=usual[before]), 0)
    degrees = min(len(before) / np.sqrt(age), STRAY_DEGREES)
    width = degrees * (variances[-1] + excess)
    ratios = (width + strays[-1] ** 2) / (width + (strays[-1] - sizes) ** 2)
    return ratios ** ((degrees + 1) / 2)


def reports_of_new_claims(
    counts: np.ndarray, age: int, exposure: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """By start: the reports of the next `age` periods' claims by their end, and the usual count."""
    exposure = np.ones(len(counts)) if exposure is None else exposure[-len(counts) :]
    cumulative = counts[:, :age].cumsum(1)[:, ::-1]
    starts = np.arange(1, len(counts) - age + 1)
    origins = starts[:, None] + np.arange(age)
    actual = cumulative[origins, np.arange(age)].sum(1)
    periods = np.arange(len(counts))
    before = (periods < starts[:, None]) & (periods >= starts[:, None] - 2 * age)
    earned = (before @ exposure)[:, None]
    rates = np.divide(before @ cumulative, earned, np.zeros(origins.shape), where=earned > 0)
    return actual, (rates * exposure[origins]).sum(1)


def reports_of_earlier_claims(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
