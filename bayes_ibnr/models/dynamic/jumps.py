"""Whether the reporting clock has lately jumped, and when.

A fall in claims thins only the reports of new periods; a jump changes those of earlier periods
too. So the evidence for a jump at the start of a period is the number of reports since then, from
claims that had occurred before, against what the delays until then predict. The prior is sparse:
there is no jump unless its posterior odds pass 1.
"""

from typing import NamedTuple

import numpy as np

from bayes_ibnr.data.borrowing import recent_triangle
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot

RECENT = 13  # the latest periods in which a jump may lie
HISTORY, FEWEST_COMPARED = 104, 6  # the earlier periods that show how far such a count strays
JUMPS_A_YEAR, TYPICAL_JUMP = 0.5, 0.7
SHARED = 1 / 3  # of a jump must show in new claims too, or the delays have only been drifting
STRAY_DEGREES = 20  # at most; strays have heavier tails than a normal


class Jump(NamedTuple):
    periods: int  # since it, up to the valuation date
    slower: bool


def find_jump(snapshot: Snapshot) -> Jump | None:
    complete = int((snapshot.edges[:-1] >= snapshot.observed_from).sum())
    counts = recent_triangle(snapshot, min(HISTORY, complete))
    came, expected = _reports_of_earlier_claims(counts)
    chance = min(JUMPS_A_YEAR * PERIOD_DAYS[snapshot.period] / PERIOD_DAYS["year"], 0.1)
    odds, jumps = [], []
    for age in range(1, min(RECENT, len(came) - 1) + 1):
        # The same count over as many periods, from each earlier start and at last from this one.
        actual, usual = (table[: len(came) - age + 1, :age].sum(1) for table in (came, expected))
        strays, variances = np.log((actual + 0.5) / (usual + 0.5)), 1 / (usual + 0.5)
        before = np.flatnonzero(usual[:-age] >= 1)
        if len(before) < FEWEST_COMPARED:
            continue
        if _new_claims_change(counts, age) * np.sign(strays[-1]) < SHARED * abs(strays[-1]):
            continue
        excess = max(np.average(strays[before] ** 2 - variances[before], weights=usual[before]), 0)
        degrees, spread = (
            min(len(before) / np.sqrt(age), STRAY_DEGREES),
            np.sqrt(variances[-1] + excess),
        )
        steady, jumped = (
            _log_t(strays[-1], degrees, scale) for scale in (spread, np.hypot(spread, TYPICAL_JUMP))
        )
        odds.append(chance * np.exp(jumped - steady))
        jumps.append(Jump(age, bool(strays[-1] < 0)))
    return jumps[int(np.argmax(odds))] if sum(odds) > 1 else None


def _new_claims_change(counts: np.ndarray, age: int) -> float:
    """The log ratio of the latest periods' reports to those of the periods before, at equal
    ages.
    """
    latest = counts[-age:, :age]
    earlier = counts[-3 * age : -age, :age].mean(0) @ np.arange(age, 0, -1)
    return float(np.log((latest.sum() + 0.5) / (earlier + 0.5)))


def _log_t(value: float, degrees: float, scale: float) -> float:
    """Up to a constant that depends on the degrees alone."""
    return float(-np.log(scale) - (degrees + 1) / 2 * np.log1p((value / scale) ** 2 / degrees))


def _reports_of_earlier_claims(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By start and by period since: the reports that came, and those that chain ladder expected."""
    size = len(counts)
    came, expected = np.zeros((2, size, RECENT))
    cumulative, lags = counts.cumsum(1), np.arange(size)
    for start in range(3, size):
        # Development factors from the diagonals before the start.
        seen = np.add.outer(lags[:start], lags) < start
        earlier = (cumulative[:start, :-1] * seen[:, 1:]).sum(0)
        growth = (counts[:start, 1:] * seen[:, 1:]).sum(0) / np.maximum(earlier, 1)
        pattern = np.append(1, np.cumprod(1 + growth))
        origins = lags[:start]
        ages = start - 1 - origins
        later = np.minimum(ages[:, None] + 1 + np.arange(min(RECENT, size - start)), size - 1)
        levels = cumulative[origins, ages] / pattern[ages]
        came[start, : later.shape[1]] = counts[origins[:, None], later].sum(0)
        expected[start, : later.shape[1]] = levels @ (pattern[later] - pattern[later - 1])
    return came, expected
