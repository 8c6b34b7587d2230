"""Telling running totals from increments, and turning the first into the second."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

SURE_RISES = 8  # increments rise this often in a row less than once in 250 times
RARE_FALLS = 0.15


class Steps(NamedTuple):
    """The change from each value to the next of its group; NaN for the first."""

    changes: Float[np.ndarray, " rows"]
    values: Float[np.ndarray, " rows"]

    @property
    def rises(self) -> int:
        return int((self.changes > 0).sum())

    @property
    def falls(self) -> int:
        return int((self.changes < 0).sum())

    @property
    def mostly_rise(self) -> bool:
        """As running totals do, apart from corrections. Increments fall about as often as not."""
        return self.rises >= SURE_RISES and self.falls < RARE_FALLS * (self.rises + self.falls)

    @property
    def increments(self) -> Float[np.ndarray, " rows"]:
        return np.where(np.isnan(self.changes), self.values, self.changes)


def steps_of(values: np.ndarray, times: np.ndarray, groups: list[np.ndarray]) -> Steps:
    """Rows may come in any order. Of those at one time, the earlier row comes first."""
    order = np.argsort(times, kind="stable")
    by_group = pd.Series(values[order], order, float).groupby([key[order] for key in groups])
    return Steps(by_group.diff().sort_index().to_numpy(), values.astype(float))
