"""A whole portfolio's delay distribution, as a few pseudo-claims that its segments can borrow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.checks import share_reported
from bayes_ibnr.data.snapshot import Snapshot

BORROWED_CLAIMS = 50


class Borrowed(NamedTuple):
    """Claims by lag in periods. They weigh much in a small segment and little in a large one."""

    counts: Float[np.ndarray, " lags"]
    longest_delay: int


def period_lags(snapshot: Snapshot) -> np.ndarray:
    """Return the periods from each cell's occurrence to its report."""
    last_day = snapshot.corners[3] - 1
    return np.maximum(
        np.searchsorted(snapshot.edges, last_day, "right") - 1 - snapshot.origin_index, 0
    )


def borrow_from(whole: Snapshot) -> Borrowed:
    """Fit the distribution by reverse-time hazards, which allow for right truncation."""
    complete = whole.occurred >= whole.observed_from
    lags = period_lags(whole)[complete]
    ages, counts = whole.periods - 1 - whole.origin_index[complete], whole.counts[complete]
    reported_by = share_reported(np.minimum(lags, ages), ages, counts)
    distribution = np.diff(reported_by, prepend=0)[: lags.max(initial=0) + 1]
    return Borrowed(BORROWED_CLAIMS * distribution * complete.any(), whole.longest_delay)


def recent_triangle(snapshot: Snapshot, periods: int) -> Float[np.ndarray, "periods periods"]:
    """Return the latest periods' counts by lag, with zeros in the future."""
    origins, lags = snapshot.origin_index - (snapshot.periods - periods), period_lags(snapshot)
    cells = (origins * periods + np.minimum(lags, periods - 1))[origins >= 0]
    counts = np.bincount(cells, snapshot.counts[origins >= 0], periods**2)
    return counts.reshape(periods, periods)
