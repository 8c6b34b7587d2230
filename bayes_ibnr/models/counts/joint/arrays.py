"""The arrays of the joint likelihood. Their size does not grow with the number of claims."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.runtime import pad, padded_size

_LEAST_ROOM = 192
NEVER = 10**7  # days; no delay distribution has mass out here
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])

Edge: TypeAlias = np.ndarray | float


class Windows(NamedTuple):
    """Rectangles of occurrence and report time.

    At one claim a day, a rectangle expects H(points[corners]) @ SIGNS + overlap claims, where H
    is the delay's integrated survival function.
    """

    corners: Int[np.ndarray, "windows 4"]
    overlap: Float[np.ndarray, " windows"]

    def mass(self, integrated_survival: Numbers) -> Numbers:
        return (integrated_survival[self.corners] * SIGNS).sum(-1) + self.overlap


class JointData(NamedTuple):
    """Padded with empty periods and cells, which leave the likelihood unchanged."""

    points: Float[np.ndarray, " points"]
    cells: Windows  # the distinct pairs of intervals that claims are dated by
    cell_counts: Float[np.ndarray, " cells"]
    observed: Windows  # each period's claims, reported in the days that the data covers
    pending: Windows  # each period's claims, reported later
    counts: Float[np.ndarray, " periods"]
    lengths: Float[np.ndarray, " periods"]
    exposure: Float[Numbers, " periods"]  # per day; about 1 over a usual period
    longest_mean: Float[np.ndarray, ""]  # of a component; the data is silent beyond it


def offsets(start: Edge, end: Edge, first: Edge, last: Edge) -> Float[np.ndarray, "windows 4"]:
    """Return the delays at the corners of: occurred in [start, end), reported in [first, last)."""
    delays = np.broadcast_arrays(last - start, last - end, first - start, first - end)
    return np.stack(delays, -1).astype(float)


def windows(delays: Float[np.ndarray, "windows 4"], points: np.ndarray) -> Windows:
    # Below zero H is linear, and that part is known without the distribution.
    corners = np.searchsorted(points, np.maximum(delays, 0))
    return Windows(corners, np.maximum(-delays, 0) @ SIGNS)


def merged(delays: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the counts of equal rows."""
    order = np.lexsort(delays.T)
    delays = delays[order]
    starts = np.flatnonzero(np.append(True, (np.diff(delays, axis=0) != 0).any(1)))
    return delays[starts], np.add.reduceat(counts[order].astype(float), starts)


def delay_cells(snapshot: Snapshot, borrowed: Borrowed | None) -> tuple[np.ndarray, np.ndarray]:
    delays, counts = offsets(*snapshot.corners), snapshot.counts.astype(float)
    if borrowed is not None:
        length, lags = PERIOD_DAYS[snapshot.period], np.flatnonzero(borrowed.counts)
        delays = np.vstack([delays, offsets(0, length, lags * length, (lags + 1) * length)])
        counts = np.append(counts, borrowed.counts[lags])
    return merged(delays, counts)


def observed_offsets(snapshot: Snapshot) -> Float[np.ndarray, "periods 4"]:
    starts = snapshot.edges[:-1]
    first = np.minimum(np.maximum(starts, snapshot.observed_from), snapshot.observed_until)
    return offsets(starts, snapshot.edges[1:], first, snapshot.observed_until)


def joint_data(snapshot: Snapshot, borrowed: Borrowed | None = None) -> JointData:
    cells, cell_counts = delay_cells(snapshot, borrowed)
    size, edges = padded_size(snapshot.periods), snapshot.edges
    by_period = [
        pad(observed_offsets(snapshot), size),
        pad(offsets(edges[:-1], edges[1:], snapshot.observed_until, edges[1:] + NEVER), size),
    ]
    points = np.unique(np.append(0, np.concatenate([cells, *by_period])).clip(0, NEVER))
    # One size for both, so that fewer programs are compiled.
    room = padded_size(max(len(cells), len(points), _LEAST_ROOM))
    cell_windows, observed, pending = (
        windows(np.minimum(group, NEVER), points) for group in (pad(cells, room), *by_period)
    )
    return JointData(
        pad(points, room),
        cell_windows,
        pad(cell_counts, room),
        observed,
        pending,
        pad(snapshot.period_counts, size),
        pad(np.diff(edges).astype(float), size, 1),
        pad(snapshot.exposure / PERIOD_DAYS[snapshot.period], size),
        np.asarray(max(snapshot.longest_delay, borrowed.longest_delay if borrowed else 0), float),
    )
