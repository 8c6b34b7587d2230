"""From a triangle to the arrays of its model.

The priors of the pattern are stated in the book's own unit of age. Medical bills run through their
pattern in months and liability claims in years, so in years one prior would rule out the other.
"""

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, Cumulative, increments
from bayes_ibnr.data.calendar import MONTHS, PERIOD_DAYS
from bayes_ibnr.data.completion import observed_steps, span_ends
from bayes_ibnr.models.triangle.cells import Cells, Increments
from bayes_ibnr.predict.chain_ladder import expected_cells

CLEAR_LEAD = 1.7  # standard errors of a sign test; three falls and no rise are enough
EMPTY = -16.0  # the log level of an origin without any business
FAR_OUT = 8.0  # median absolute deviations
NEIGHBOURS = 5  # origins, whose median volume stands in for a wrong one
SIZE_STEP = 5  # origins and ages are padded to a multiple, so that triangles share programs
AGE_OVER_UNIT = 3.0  # the unit is at least the age over this, so that a tail falls like a power


def volume_of(triangle: AmountTriangle) -> Float[np.ndarray, " origins"] | None:
    """Return the ultimate claim counts by chain ladder, or else the premium, if all are above zero.

    An origin without any amounts may have no premium, as no business was written then.
    """
    if triangle.counts is not None:
        counts = expected_cells(np.nan_to_num(increments(triangle.counts)), triangle.known).sum(1)
        if (counts > 0).all():
            return counts / counts.mean()
    if (premium := triangle.whole_premium) is None:
        return None
    tables = [table for table in (triangle.paid, triangle.incurred) if table is not None]
    unwritten = (premium == 0) & ~np.nan_to_num(tables).any((0, 2))
    return premium / premium.mean() if ((premium > 0) | unwritten).all() and premium.any() else None


def _falls(steps: Cumulative, widths: Float[np.ndarray, " ages"]) -> np.ndarray | None:
    """Return the usual rate of falls, from the first age of the run that falls most clearly."""
    signs = np.sign(steps)

    def over_runs(table: np.ndarray) -> Float[np.ndarray, "first end"]:
        running = np.append(0, table.sum(0).cumsum())
        return np.triu(running - running[:, None])

    # This is a sign test, among the runs that also fall in sum.
    scores = -over_runs(signs) / np.sqrt(np.maximum(over_runs(signs**2), 1))
    scores *= over_runs(steps) < 0
    if scores.max() < CLEAR_LEAD:
        return None
    first, end = np.unravel_index(scores.argmax(), scores.shape)
    rates = (steps / widths)[:, first:end]
    return -rates[rates < 0].mean() * (np.arange(len(widths)) >= first)


def _to_neighbours(volume: Float[np.ndarray, " origins"]) -> Float[np.ndarray, " origins"]:
    logs = pd.Series(np.log(np.where(volume > 0, volume, np.nan)))
    return (logs.rolling(NEIGHBOURS, 1, center=True).median() - logs).fillna(0).to_numpy()


def _crude_outliers(triangle: AmountTriangle, volume: np.ndarray) -> Float[np.ndarray, " origins"]:
    """Return how far each origin's log level lies from a robust line, by its median payment."""
    steps = pd.DataFrame(increments(triangle.paid) / np.where(volume > 0, volume, np.nan)[:, None])
    usual = steps.median()
    material = usual >= usual.max() / 4
    ratios = (steps / usual.where(material & (usual > 0))).median(axis=1)
    logs = np.log(ratios[ratios > 0])
    if len(logs) < 3:
        return np.zeros(len(volume))
    residuals = logs - scipy.stats.theilslopes(logs, logs.index)[0] * logs.index.to_numpy()
    residuals -= residuals.median()
    far = residuals.abs() > FAR_OUT * residuals.abs().median()
    return (residuals * far).reindex(steps.index, fill_value=0).to_numpy()


def _empty(triangle: AmountTriangle) -> Bool[np.ndarray, " origins"]:
    """Return which origins have no amount, at an age by which all the others had one."""
    totals = triangle.paid if triangle.incurred is None else triangle.incurred
    begun = np.nan_to_num(totals).cumsum(1) != 0
    others = begun[begun.any(1)].all(0)[triangle.known.sum(1) - 1]
    return ~begun.any(1) & others & begun.any()


def _padded(array: np.ndarray, size: int = 0) -> np.ndarray:
    sizes = (max(size, -(-length // SIZE_STEP) * SIZE_STEP) - length for length in array.shape)
    return np.pad(array, [(0, more) for more in sizes])


def _years_between(days: np.ndarray) -> np.ndarray:
    gaps = np.diff(days) / 365.25
    return np.append(gaps[:1] if len(gaps) else 1.0, gaps)


def _increments(recorded: AmountTriangle, totals: Cumulative) -> Increments:
    steps, observed = (
        observed_steps(totals),
        np.isfinite(totals) & ~(recorded.known & recorded.lost),
    )
    ends, ages = None, np.arange(totals.shape[1])
    if (np.isfinite(totals) != recorded.known).any():
        lengths = _padded(span_ends(totals) - ages)
        ends = lengths + np.arange(lengths.shape[1])
    return Increments(_padded(steps), _padded(1.0 * observed), ends)


def has_case_reserves(triangle: AmountTriangle) -> bool:
    return triangle.incurred is not None and bool(
        np.nan_to_num(triangle.incurred - triangle.paid).any()
    )


def cells_of(recorded: AmountTriangle) -> tuple[Cells, float]:
    """Return the model's arrays, and their unit. Estimates of unknown cells are never observed."""
    triangle = recorded.completed()
    peaks = np.nanmax(np.abs(triangle.paid), 1)
    if has_case_reserves(triangle):
        peaks = np.maximum(peaks, np.abs(triangle.latest(np.asarray(triangle.incurred))))
    # The median is not moved by a large loss, but most origins of a sparse book are empty.
    unit = float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
    stated = volume_of(triangle)
    volume = np.ones(len(peaks)) if stated is None else stated
    revisions, reserves = None, np.zeros(triangle.paid.shape)
    if has_case_reserves(triangle):
        revisions = _increments(recorded, (recorded.incurred - triangle.paid[:, :1]) / unit)
        reserves = np.nan_to_num(triangle.incurred - triangle.paid) / unit
    steps, known = age_widths(triangle) / age_units(triangle), _padded(1.0 * triangle.known)
    falls = _falls(np.nan_to_num(increments(triangle.paid)) / unit, steps)
    dates, diagonals = np.unique(triangle.ends, return_inverse=True)
    cells = Cells(
        paid=_increments(recorded, recorded.paid / unit),
        revisions=revisions,
        reserves=_padded(reserves),
        known=known,
        future=_padded(1.0 * ~triangle.known),
        volume=_padded(volume) + 1e-9,
        has_volume=np.asarray(float(stated is not None)),
        other_effects=_padded(EMPTY * volume if stated is None else _to_neighbours(volume)),
        crude_outliers=_padded(
            _crude_outliers(triangle, volume) + EMPTY * _empty(triangle) * (stated is None)
        ),
        years=_padded(_years_between(triangle.origins)),
        widths=_padded(age_widths(triangle)),
        steps=_padded(steps),
        occurred=_padded(np.minimum(triangle.ages / MONTHS[triangle.grain.unit], 1)),
        length_over_age=np.asarray(float(length_over_age(triangle))),
        falls=None if falls is None else _padded(falls),
        diagonals=_padded(diagonals.reshape(triangle.ends.shape)),
        diagonal_years=_padded(_years_between(dates), sum(known.shape)),
        to_date=_padded(triangle.latest(triangle.paid)) / unit,
    )
    return cells, unit


def age_widths(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """Return the width of each age, in years."""
    return np.diff(triangle.ages, prepend=0) / 12


def _middles(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    return triangle.ages / 12 - age_widths(triangle) / 2


def _mean_age(triangle: AmountTriangle) -> float:
    """Return the mean age at payment, in years."""
    moved = np.nansum(np.abs(increments(triangle.paid)), 0) / triangle.known.sum(0).clip(1)
    return float(np.average(_middles(triangle), weights=moved)) if moved.any() else 1.0


def age_units(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """Return the mean age at payment in years, but at most a year and at least a cell."""
    least = np.maximum(_middles(triangle) / AGE_OVER_UNIT, age_widths(triangle))
    return np.minimum(np.maximum(least, _mean_age(triangle)), 1)


def length_over_age(triangle: AmountTriangle) -> float:
    """Return an origin's length over the mean age at payment. It is 2 for payment at once."""
    return min(PERIOD_DAYS[triangle.grain.unit] / PERIOD_DAYS["year"] / _mean_age(triangle), 2)
