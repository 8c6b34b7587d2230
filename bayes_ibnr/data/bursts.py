"""One-off disruptions of reporting that are over: an outage that was caught up, and a batch.

Their report dates say nothing of how later claims will be reported. So the dates of an outage are
treated as censored and imputed, and the excess claims of a batch are left out of the likelihood.
A disruption that recurs is part of the book's reporting, and stays.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import group_dates
from bayes_ibnr.data.snapshot import Snapshot

USUAL_SPAN = 28  # the earlier report dates that show what is usual
FEWEST_CLAIMS = 40  # that an outage held back, or that a batch added
STALLED, CAUGHT_UP = 0.15, 0.85  # shares of the usual reports
BATCH_RATIO, STANDS_OUT = 4.0, 2.0  # over the usual reports, and over the next such event
MOST_EVENTS = 2
LARGEST_ORIGINS = 0.5  # the share of a batch in three dates of occurrence; more is a catastrophe


class Resolved(NamedTuple):
    snapshot: Snapshot
    notes: list[str]


class _Cells(NamedTuple):
    """Report dates and lags are counted in the intervals by which reports are dated."""

    date: Int[np.ndarray, " cells"]
    lag: Int[np.ndarray, " cells"]
    totals: Float[np.ndarray, " dates"]
    first: int  # the number of the first interval


def without_disruptions(snapshot: Snapshot) -> Resolved:
    notes = []
    for find, resolve in ((_outages, _with_outage_imputed), (_batches, _without_batch)):
        for event in find(_cells_of(snapshot).totals):
            snapshot, note = resolve(snapshot, *event)
            notes += note
    return Resolved(snapshot, notes)


def _cells_of(snapshot: Snapshot) -> _Cells:
    number = snapshot.report.number
    first, last = number(snapshot.observed_from), number(snapshot.observed_until - 1)
    date = number(snapshot.reported) - first
    totals = np.bincount(date, snapshot.counts, last - first + 1)
    return _Cells(date, np.maximum(date + first - number(snapshot.occurred), 0), totals, int(first))


def _usual(totals: Float[np.ndarray, " dates"]) -> Float[np.ndarray, " dates"]:
    """The mean of the dates before each."""
    return pd.Series(totals).rolling(USUAL_SPAN, USUAL_SPAN // 2).mean().shift().to_numpy()


def _standing_out(sizes: np.ndarray) -> Int[np.ndarray, " events"]:
    """The places of the one or two largest, if they are far above all others."""
    order = np.argsort(-sizes)
    ranked = np.append(sizes[order], np.zeros(MOST_EVENTS + 1))
    gaps = np.flatnonzero(ranked[:MOST_EVENTS] > STANDS_OUT * ranked[1 : MOST_EVENTS + 1])
    return order[: gaps.max(initial=-1) + 1]


def _outages(totals: Float[np.ndarray, " dates"]) -> list[tuple[int, int]]:
    """The first date of each, and the one by which it had been caught up."""
    usual, runs, start = _usual(totals), [], 0
    while start < len(totals):
        working = np.append(~(totals[start:] <= STALLED * usual[start]), True)
        runs += [(start, int(working.argmax()))] * (not working[0])
        start += max(int(working.argmax()), 1)
    events = []
    for place in _standing_out(np.array([length for _, length in runs])):
        start, length = runs[place]
        came = totals[start : start + 3 * length].cumsum()
        caught_up = came >= CAUGHT_UP * usual[start] * np.arange(1, len(came) + 1)
        if length > 2 and length * usual[start] >= FEWEST_CLAIMS and caught_up.any():
            # The catching up goes on for as long as reports stay well above the usual.
            end = start + int(caught_up.argmax())
            busy = np.append(totals[end + 1 :] > 1.5 * usual[start], False)
            events.append((start, end + int(busy.argmin())))
    return events


def _batches(totals: Float[np.ndarray, " dates"]) -> list[tuple[int]]:
    usual = _usual(totals)
    ratios = np.nan_to_num(totals / (usual + 1))
    large = (ratios > BATCH_RATIO) & (totals - usual > FEWEST_CLAIMS) & (totals < totals.sum() / 2)
    return [(int(date),) for date in _standing_out(ratios) if large[date]]


def _usual_by_lag(cells: _Cells, date: int) -> Float[np.ndarray, " lags"]:
    before = (cells.date < date) & (cells.date >= date - USUAL_SPAN)
    return before / min(date, USUAL_SPAN)


def _with_outage_imputed(snapshot: Snapshot, start: int, end: int) -> tuple[Snapshot, list[str]]:
    """Spread each origin's reports over the outage's dates, by the usual delays."""
    cells = _cells_of(snapshot)
    weights = _usual_by_lag(cells, start) * snapshot.counts
    by_lag = np.bincount(cells.lag, weights, cells.lag.max() + end - start + 1) + 1e-3
    held, dates = (cells.date >= start) & (cells.date <= end), np.arange(start, end + 1)
    lags = cells.lag[held, None] + dates - cells.date[held, None]
    shares = np.where(lags >= 0, by_lag[np.maximum(lags, 0)], 0)
    counts = _rounded(snapshot.counts[held, None] * shares / shares.sum(1, keepdims=True))
    days = snapshot.report.edge(cells.first + dates)
    imputed = np.repeat(snapshot.occurred[held], len(dates)), np.tile(days, held.sum()), counts
    others = snapshot.occurred[~held], snapshot.reported[~held], snapshot.counts[~held]
    note = (
        f"Reporting paused from {iso(days[0])}, and had caught up by {iso(days[-1])}. The fit "
        "takes the pause as over, and uses only that those claims came between the two dates."
    )
    return _with_cells(snapshot, *map(np.append, others, imputed)), [note]


def _without_batch(snapshot: Snapshot, date: int) -> tuple[Snapshot, list[str]]:
    """Keep as many of that date's reports as are usual at each lag."""
    cells = _cells_of(snapshot)
    batch = cells.date == date
    usual = np.bincount(cells.lag, _usual_by_lag(cells, date) * snapshot.counts)
    came = np.bincount(cells.lag, batch * snapshot.counts)
    excess = np.sort(np.maximum(came - usual, 0))
    if excess[-3:].sum() > LARGEST_ORIGINS * excess.sum():
        return snapshot, []
    counts = snapshot.counts.copy()
    counts[batch] = _rounded(counts[batch] * np.minimum(usual / came.clip(1), 1)[cells.lag[batch]])
    note = (
        f"A batch of about {excess.sum():,.0f} older claims was reported on "
        f"{iso(snapshot.reported[batch][0])}. The fit takes it as a one-off. If more such batches "
        "will come, the IBNR is too low."
    )
    return _with_cells(snapshot, snapshot.occurred, snapshot.reported, counts), [note]


def _rounded(counts: np.ndarray) -> Int[np.ndarray, " cells"]:
    """Whole numbers with the same running total."""
    return np.diff(np.round(counts.ravel().cumsum()), prepend=0).astype(np.int64)


def _with_cells(snapshot: Snapshot, *cells: np.ndarray) -> Snapshot:
    occurred, reported, counts = group_dates(*(part[cells[2] > 0] for part in cells))
    return replace(snapshot, occurred=occurred, reported=reported, counts=counts)
