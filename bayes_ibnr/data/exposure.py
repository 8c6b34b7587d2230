"""Values that hold over stretches of days: exposure and covariates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class DailySeries:
    """A value for each day from `first`; NaN where the file gives none."""

    first: int
    values: Float[np.ndarray, " days"]
    outside: float = np.nan
    path: Path | None = None  # of the file that they were read from

    def on_days(self, first: int, end: int) -> Float[np.ndarray, " span"]:
        places = np.arange(first, end) - self.first
        inside = (places >= 0) & (places < len(self.values))
        return np.where(inside, self.values[places * inside], self.outside)

    def by_period(self, edges: Int[np.ndarray, " edges"]) -> Float[np.ndarray, " periods"]:
        """Return the mean over the days that have a value; NaN for a period that has none."""
        daily, starts = self.on_days(edges[0], edges[-1]), edges[:-1] - edges[0]
        known = np.add.reduceat(np.isfinite(daily), starts)
        return np.add.reduceat(np.nan_to_num(daily), starts) / np.where(known, known, np.nan)


def added_up(parts: list[DailySeries]) -> DailySeries:
    first = min(part.first for part in parts)
    end = max(part.first + len(part.values) for part in parts)
    values = np.array([part.on_days(first, end) for part in parts])
    total = np.where(np.isnan(values).all(0), np.nan, np.nansum(values, 0))
    return DailySeries(first, total, parts[0].outside)
