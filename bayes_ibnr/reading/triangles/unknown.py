"""Step 4, for one segment: which empty cells are zeros, and which are unknown."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

Mask = Bool[np.ndarray, "origins ages"]

ZERO_WEIGHT = 1 / 3  # A zero that was written is weaker evidence of a lost cell than a blank is.
MOSTLY_LATE = 1 / 3  # the share of origins without a first cell, from which those cells are zeros


class Totals(NamedTuple):
    """Totals to date, with NaN where they are unknown. They leave out the `lost` increments."""

    values: Float[np.ndarray, "origins ages"]
    lost: Mask


def lost_diagonals(
    cells: Float[np.ndarray, "origins ages"],
    ends: Int[np.ndarray, "origins ages"],
    due: Mask,
    level: float,
    zeros_count: bool,
) -> Mask:
    """The cells of the diagonals that are empty, where chance would do that less than `level`.

    A cell's chance of being empty is the share of empty ones at its age on the other diagonals.
    """
    absent = np.isnan(cells)
    empty = absent | (cells == 0)
    due = due & ~empty.all(1, keepdims=True)
    dates, diagonal = np.unique(ends, return_inverse=True)
    diagonal = diagonal.reshape(ends.shape)
    used = np.bincount(diagonal[due], minlength=len(dates)) > 0
    shown = ~empty if zeros_count else ~absent
    blank = used & (np.bincount(diagonal[due & shown], minlength=len(dates)) == 0)
    # Zeros on the last diagonal are for the checks of amounts to judge.
    last = diagonal[due].max(initial=0)
    blank[last] &= absent[due & (diagonal == last)].all()
    others = due & ~blank[diagonal]
    log_chances = np.log(((others & empty).sum(0) + 0.5) / (others.sum(0) + 1))
    evidence = np.where(absent, 1, ZERO_WEIGHT) * log_chances
    # Neighbouring diagonals are judged together.
    run = np.cumsum(used & ~blank)[diagonal]
    suspect = due & blank[diagonal]
    by_run = np.bincount(run[suspect], evidence[suspect], run.max() + 1)
    return suspect & (by_run[run] < np.log(level))


def from_increments(
    cells: Float[np.ndarray, "origins ages"], past: Mask, skipped: Mask, lost: Mask
) -> Totals:
    """An empty cell is a zero, unless `lost`. What came by a `skipped` date is in the next cell."""
    return Totals(np.where(past & ~skipped, np.nancumsum(cells, 1), np.nan), lost)


def from_totals(
    cells: Float[np.ndarray, "origins ages"],
    past: Mask,
    skipped: Mask,
    lost: Mask,
    starts_at_zero: bool,
) -> Totals:
    """An empty cell is unknown, unless its origin has had nothing yet and that is common."""
    values = np.where(lost, np.nan, cells)
    before_any = past & ~skipped & ~lost & (np.cumsum(np.isfinite(values), 1) == 0)
    with_rows = np.isfinite(values).sum(1) > 0
    first = (past & ~skipped).argmax(1)
    late = before_any[np.arange(len(cells)), first][with_rows]
    if not (starts_at_zero or (len(late) and late.mean() > MOSTLY_LATE)):
        before_any &= ~with_rows[:, None]
    return Totals(np.where(before_any, 0.0, values), np.zeros_like(past))
