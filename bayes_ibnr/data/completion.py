"""Estimating a triangle's unknown past cells by the chain-ladder pattern of the known ones."""

import numpy as np
from jaxtyping import Bool, Float, Int

ROUNDS = 300

ByCell = Float[np.ndarray, "origins ages"]
Mask = Bool[np.ndarray, "origins ages"]


def span_ends(totals: ByCell) -> Int[np.ndarray, "origins ages"]:
    """Return the age of the first known total that includes each cell, or else the cell's own."""
    ages = np.arange(totals.shape[1])
    later = np.where(np.isfinite(totals), ages, len(ages))
    ends = np.minimum.accumulate(later[:, ::-1], 1)[:, ::-1]
    return np.where(ends < len(ages), ends, ages)


def span_sums(cells: ByCell, ends: Int[np.ndarray, "origins ages"]) -> ByCell:
    """Return the sum over each span, in its last cell."""
    sums = np.zeros(cells.shape)
    np.add.at(sums, (np.arange(len(cells))[:, None], ends), cells)
    return sums


def observed_steps(totals: ByCell) -> ByCell:
    """Return the change from the last known total to each known one, and 0 elsewhere."""
    known = np.isfinite(totals)
    last = np.maximum.accumulate(np.where(known, np.arange(totals.shape[1]), 0), 1)
    return np.diff(np.nan_to_num(np.take_along_axis(totals, last, 1)), prepend=0)


def completed(totals: ByCell, past: Mask, lost: Mask, guess: Float[np.ndarray, " ages"]) -> ByCell:
    """This is EM for the model of rows times columns, whose estimates are the chain ladder's.

    A change over several ages is shared out among them, and a lost increment takes its mean.
    `guess` is a pattern to start from, which stays where the data cannot tell another.
    """
    if not (past & (np.isnan(totals) | lost)).any():
        return totals
    ends, steps = span_ends(totals), observed_steps(totals)
    recorded, rows = past & ~lost, np.arange(len(totals))[:, None]
    pattern = guess / guess.sum()
    for _ in range(ROUNDS):
        # Shares must be positive, even where the amounts fall.
        weights = np.broadcast_to(np.maximum(pattern, 1e-9 * guess), totals.shape)
        cells = steps[rows, ends] * weights / span_sums(weights, ends)[rows, ends]
        levels = (cells * recorded).sum(1) / np.maximum(recorded @ pattern, 1e-12)
        cells = np.where(lost, levels[:, None] * pattern, cells)
        exposed = levels @ recorded
        pattern = np.where(
            exposed > 0, (cells * recorded).sum(0) / np.maximum(exposed, 1e-12), pattern
        )
    return np.where(past, cells.cumsum(1), np.nan)
