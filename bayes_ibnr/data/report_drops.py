"""Steps down in the number of reports. Each may be a backlog, or a fall in claims."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot

USUAL, LATEST = 6, 8  # blocks of time: before a fall, and since a new one
LONGEST_STALL_DAYS = 365
CLEAR_ERRORS = 4
# Shares of the usual reports. An older fall must be deeper, as claims drift in the meantime.
NEW_FALL, NEW_FALL_AT_ONCE, OLD_FALL = 0.7, 0.75, 0.6


class Fall(NamedTuple):
    first_day: int
    last_day: int  # of the block in which it began
    left: float  # the share of the usual reports that have come since


def falls_in_reports(snapshot: Snapshot) -> list[Fall]:
    """Those that the exposure does not explain."""
    edges = snapshot.edges
    whole = (edges[:-1] >= snapshot.observed_from) & (edges[1:] <= snapshot.observed_until)
    whole &= np.diff(edges) > 0.9 * PERIOD_DAYS[snapshot.period]
    # By day, whole weeks are compared, or every weekend would be a fall.
    block = 7 if snapshot.period == "day" else 1

    def in_blocks(values: np.ndarray) -> np.ndarray:
        return values[whole][whole.sum() % block :].reshape(-1, block)

    reports = in_blocks(np.histogram(snapshot.reported, edges, weights=snapshot.counts)[0]).sum(1)
    exposed = in_blocks(_exposure_behind_reports(snapshot)).sum(1)
    starts, ends = in_blocks(edges[:-1])[:, 0], in_blocks(edges[1:])[:, -1]
    oldest = max(LATEST, int(LONGEST_STALL_DAYS / (block * PERIOD_DAYS[snapshot.period])))
    falls = []
    for since in range(max(len(reports) - oldest, USUAL), len(reports)):
        earlier = slice(since - USUAL, since)
        if reports[earlier].any() and exposed[earlier].all():
            before = reports[earlier] / exposed[earlier]
            if _is_fall(before, reports[since:], exposed[since:]):
                left = reports[since:].sum() / (before.mean() * exposed[since:].sum())
                falls.append(Fall(int(starts[since]), int(ends[since]) - 1, float(left)))
    return falls


def _exposure_behind_reports(snapshot: Snapshot) -> Float[np.ndarray, " periods"]:
    """For each period's reports, the mean exposure of the periods from which they usually come."""
    lags = np.bincount(period_lags(snapshot), snapshot.counts, 1) + np.finfo(float).eps
    exposed, whole = (
        np.convolve(exposure, lags)[: snapshot.periods]
        for exposure in (snapshot.exposure, np.ones(snapshot.periods))
    )
    return exposed / whole


def _is_fall(
    before: Float[np.ndarray, " usual"],
    reports: Float[np.ndarray, " age"],
    exposed: Float[np.ndarray, " age"],
) -> bool:
    """`before` are reports for each unit of exposure."""

    def clearly_under(share: float, blocks: int) -> bool:
        exposure = exposed[:blocks].mean()
        usual = before.mean() * exposure
        noise = max(before.std() * exposure, np.sqrt(usual)) / np.sqrt(blocks)
        return bool(reports[:blocks].mean() < min(share * usual, usual - CLEAR_ERRORS * noise))

    def sudden(share: float, blocks: int) -> bool:
        return bool(reports[:blocks].sum() < share * before[-1] * exposed[:blocks].sum())

    age = len(reports)
    if age <= LATEST:
        return sudden(NEW_FALL_AT_ONCE, 1) and clearly_under(NEW_FALL, age)
    return sudden(OLD_FALL, 2) and clearly_under(OLD_FALL, 2) and clearly_under(OLD_FALL, age)
