"""Sharp yearly effects, such as a holiday's, measured on the same days of earlier years."""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot

YEARS = 5  # earlier years that are looked at
SURROUNDINGS = 56  # days on each side, against which a period stands out
PRIOR_CLAIMS = 20  # as usual, which shrink the effects of a small book away
YEAR = PERIOD_DAYS["year"]


def yearly_effects(
    snapshot: Snapshot, starts: np.ndarray, ends: np.ndarray
) -> tuple[Float[np.ndarray, " periods"], Float[np.ndarray, " periods"]]:
    """Return the log excess of arrivals, and of reports given those, on these days before."""
    first, days = snapshot.edges[0], int(snapshot.edges[-1] - snapshot.edges[0])
    start, end, opens, closes = snapshot.corners

    def daily(begin: np.ndarray, until: np.ndarray) -> np.ndarray:
        rates = snapshot.counts / (until - begin)
        steps = (
            np.bincount(np.clip(edge - first, 0, days), rates, days + 1) for edge in (begin, until)
        )
        return np.maximum(np.subtract(*steps).cumsum()[:days], 0)

    arrivals, reports = daily(start, end), daily(opens, closes)
    distribution = np.bincount(snapshot.delays.astype(int), snapshot.counts) / snapshot.counts.sum()
    complete = np.arange(days) >= snapshot.observed_from - first
    exposure = np.repeat(snapshot.exposure, np.diff(snapshot.edges))
    bounds = starts - first, ends - first
    return (
        _log_excess(arrivals * complete, exposure * complete, *bounds),
        _log_excess(
            reports * complete, np.convolve(arrivals, distribution)[:days] * complete, *bounds
        ),
    )


def _log_excess(
    came: np.ndarray, usual: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    shifts = np.round(YEAR * np.arange(1, YEARS + 1)).astype(int)[:, None]
    # The future's earlier years can reach into the days that are still poorly reported.
    last = len(came) - 2 * SURROUNDINGS

    def total(values: np.ndarray, margin: int) -> np.ndarray:
        running = np.append(0, values.cumsum())
        low, high = (
            np.clip(edge - shifts, 0, max(last, 0)) for edge in (starts - margin, ends + margin)
        )
        return running[high] - running[low]

    around = total(came, SURROUNDINGS) / np.maximum(total(usual, SURROUNDINGS), 1e-9)
    seen, expected = total(came, 0).sum(0), (total(usual, 0) * around).sum(0)
    return np.log((seen + PRIOR_CLAIMS) / (expected + PRIOR_CLAIMS))
