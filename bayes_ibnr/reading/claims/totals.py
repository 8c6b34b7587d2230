"""Segments that only add up the others, and would count every claim twice."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

_ALL_SEGMENTS = re.compile(
    r"((grand|sub)[ -]?)?totals?|(all|total)( \w+)?|overall|combined|gesamt", re.IGNORECASE
)
AGREEMENT = 0.9  # the share of cells in which a total equals the sum of the others
FEWEST_CELLS = 6


def total_rows(
    dates: pd.DataFrame, segments: pd.DataFrame, values: Float[np.ndarray, " rows"]
) -> tuple[Bool[np.ndarray, " rows"], list[str]]:
    """Return the rows of such segments, known by their name or by their values; and their names."""
    rows, names = np.zeros(len(values), bool), []
    for _, column in segments.items():
        kept = ~rows
        distinct = list(column[kept].unique())
        totals = [label for label in distinct if _ALL_SEGMENTS.fullmatch(label)]
        if len(distinct) > 2 and not totals:
            totals = _sums_of_others(dates[kept], column[kept], values[kept])
        if len(totals) < len(distinct):
            rows |= column.isin(totals).to_numpy()
            names += totals
    return rows, names


def _sums_of_others(dates: pd.DataFrame, labels: pd.Series, values: np.ndarray) -> list[str]:
    """Only the largest segment can be one. It may also hold a few claims of no known segment."""
    by_label = pd.Series(values).groupby(labels.to_numpy()).sum()
    largest = by_label.idxmax()
    if not 0.49 < by_label[largest] / (by_label.sum() or np.inf) < 0.53:
        return []
    keys = [dates[name].to_numpy() for name in dates]
    total, others = (
        pd.Series(np.where((labels == largest) == side, values, 0)).groupby(keys).sum()
        for side in (True, False)
    )
    used = (total != 0) | (others != 0)
    equal = np.isclose(total, others, rtol=0.01)[used]
    return [largest] if len(equal) >= FEWEST_CELLS and equal.mean() > AGREEMENT else []
