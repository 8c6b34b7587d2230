"""From a triangle to the arrays of its model."""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, Cumulative, increments
from bayes_ibnr.data.completion import observed_steps, span_ends
from bayes_ibnr.models.triangle.cells import Cells, Increments, Incurred
from bayes_ibnr.models.triangle.development_scale import abruptness, age_units, age_widths
from bayes_ibnr.predict.chain_ladder import expected_cells

LEAST_ROUNDING = 3e-4  # of a typical ultimate
SPARSE = 1 / 3  # of the known cells have moved, at most
LEAST_SIZE = 0.02
CLEAR_LEAD = 1.7  # standard errors of a sign test; three falls and no rise are enough
NEIGHBOURS = 0.7  # the weight of an origin one year away, in the level that is expected
SIZE_STEP = 5  # origins and ages are padded to a multiple, so that triangles share programs


def volume_of(triangle: AmountTriangle) -> Float[np.ndarray, " origins"] | None:
    """The ultimate claim counts by chain ladder, or else the premium, if all are above zero.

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
    """The usual rate of falls, from the first age of the run whose cells fall most clearly."""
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


def _sizes(triangle: AmountTriangle, values: Cumulative, volume: np.ndarray) -> Cumulative:
    """Bornhuetter-Ferguson before each cell: the total so far + (1 - developed) x expected."""
    totals, pairs = np.abs(np.nan_to_num(values)), triangle.known[:, 1:]
    factors = ((totals[:, 1:] * pairs).sum(0) + 1e-12) / ((totals[:, :-1] * pairs).sum(0) + 1e-12)
    developed = np.clip(np.append(1 / np.cumprod(factors[::-1])[::-1], 1), 0.02, 1)
    reached = triangle.known.sum(1) - 1
    # The expected ultimate is the Cape Cod estimate from the neighbouring origins.
    weights = NEIGHBOURS ** np.abs(np.subtract.outer(triangle.origins, triangle.origins) / 365.25)
    used_up = weights @ (volume * developed[reached])
    expected = volume * (weights @ triangle.latest(totals)) / used_up
    before = np.minimum(np.maximum(np.arange(len(developed)) - 1, 0), reached[:, None])
    return np.take_along_axis(totals, before, 1) + (1 - developed[before]) * expected[:, None]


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
    # Among few revisions, a zero says only that none came. Taken as exact, zeros would rule.
    sparse = (steps != 0).sum() < SPARSE * recorded.known.sum()
    smallest = np.abs(steps[steps != 0]).min(initial=1)
    rounding = np.clip(smallest / 3, LEAST_ROUNDING, None if sparse else 10 * LEAST_ROUNDING)
    return Increments(_padded(steps), _padded(1.0 * observed), ends, np.asarray(rounding))


def has_case_reserves(triangle: AmountTriangle) -> bool:
    return triangle.incurred is not None and bool(
        np.nan_to_num(triangle.incurred - triangle.paid).any()
    )


def cells_of(recorded: AmountTriangle) -> tuple[Cells, float]:
    """The model's arrays, and their unit. Estimates of unknown cells are never observed."""
    triangle = recorded.completed()
    peaks = np.nanmax(np.abs(triangle.paid), 1)
    if has_case_reserves(triangle):
        peaks = np.maximum(peaks, np.abs(triangle.latest(np.asarray(triangle.incurred))))
    unit = float(peaks[: max(len(peaks) // 2, 1)].mean() + peaks.mean()) / 2 or 1.0
    stated = volume_of(triangle)
    volume, incurred = np.ones(len(peaks)) if stated is None else stated, None
    if has_case_reserves(triangle):
        totals = np.asarray(triangle.incurred) / unit
        incurred = Incurred(
            _increments(recorded, np.asarray(recorded.incurred) / unit),
            _padded(np.nan_to_num(totals)),
            _padded(np.nan_to_num(totals - triangle.paid / unit)),
            _padded(_sizes(triangle, totals, volume)) + LEAST_SIZE,
        )
    steps, known = age_widths(triangle) / age_units(triangle), _padded(1.0 * triangle.known)
    falls = _falls(np.nan_to_num(increments(triangle.paid)) / unit, steps)
    dates, diagonals = np.unique(triangle.ends, return_inverse=True)
    cells = Cells(
        paid=_increments(recorded, recorded.paid / unit),
        incurred=incurred,
        known=known,
        future=_padded(1.0 * ~triangle.known),
        volume=_padded(volume) + 1e-9,
        has_volume=np.asarray(float(stated is not None)),
        years=_padded(_years_between(triangle.origins)),
        widths=_padded(age_widths(triangle)),
        steps=_padded(steps),
        abruptness=np.asarray(float(abruptness(triangle))),
        falls=None if falls is None else _padded(falls),
        diagonals=_padded(diagonals.reshape(triangle.ends.shape)),
        diagonal_years=_padded(_years_between(dates), sum(known.shape)),
        to_date=_padded(triangle.latest(triangle.paid)) / unit,
    )
    return cells, unit
