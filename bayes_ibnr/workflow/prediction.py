"""What every prediction offers, whether it is of counts or of money."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import PERIODS, iso
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import classical_counts, exhibit_of, known_counts
from bayes_ibnr.predict.ibnr import IBNR, SegmentTotal, origin_grid
from bayes_ibnr.predict.one_year import YEAR_DAYS, one_year_change


class Prediction(ABC):
    """Segments, backtests and updates are written against this."""

    provenance: dict[str, Any]
    inputs: tuple[Path, ...]  # the files that were read, which no output may replace

    @property
    @abstractmethod
    def converged(self) -> bool: ...

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @property
    @abstractmethod
    def alarms(self) -> list[str]:
        """Why the answer is implausible, if it is. These also lead the warnings."""

    @abstractmethod
    def outstanding(self) -> Distribution:
        """The distribution of all that is still to come."""

    @abstractmethod
    def due_within(self, days: int) -> pd.DataFrame:
        """Undiscounted draws of what comes within so many days, with a column for each origin."""

    @abstractmethod
    def remaining_after(self, days: int) -> Float[np.ndarray, " draws"]:
        """Draws of what is left after so many days, valued at that later date."""

    @abstractmethod
    def reordered(self, order: Int[np.ndarray, " kept"]) -> Self:
        """Return the same prediction with its draws in another order."""

    def only(self, segments: list[str]) -> Self:
        """Return the total of these segments alone."""
        return self


class CountPrediction(Prediction):
    """What a fit and a total of segments share."""

    @property
    @abstractmethod
    def snapshots(self) -> list[Snapshot]:
        """One for each segment."""

    @abstractmethod
    def ibnr(self, *, horizon_days: int | None = None) -> IBNR | SegmentTotal: ...

    @property
    def valuation(self) -> int:
        return self.snapshots[0].valuation

    @property
    def valuation_date(self) -> str:
        return iso(self.valuation)

    def outstanding(self) -> Distribution:
        return self.ibnr()

    def due_within(self, days: int) -> pd.DataFrame:
        return self.ibnr(horizon_days=days).by_origin(finest_grain(self.snapshots[0]), draws=True)

    def remaining_after(self, days: int) -> Float[np.ndarray, " draws"]:
        return self.ibnr().draws - self.ibnr(horizon_days=days).draws

    def exhibit(
        self, grain: str = "year", *, year_end: int = 12, horizon_days: int | None = None
    ) -> pd.DataFrame:
        """By origin, with a total: reported, IBNR and ultimate, beside the classical methods."""
        draws = self.ibnr(horizon_days=horizon_days).by_origin(grain, draws=True, year_end=year_end)
        grid, exposed = origin_grid(self.snapshots[0], grain, year_end), self.provenance["exposure"]
        known = pd.concat(known_counts(part, grid) for part in self.snapshots)
        tables = [classical_counts(part, grid, exposed) for part in self.snapshots]
        others = pd.DataFrame()
        if horizon_days is None and not any(table.empty for table in tables):
            others = pd.concat(tables).groupby(level=0).sum(min_count=1)
        return exhibit_of(known.groupby(level=0).sum(), draws, others, "ibnr")

    def one_year(self) -> Distribution:
        """The change, over the next year, in the expected ultimate count of the periods so far."""
        return one_year_change(self.ibnr().draws, self.due_within(YEAR_DAYS).to_numpy())


def finest_grain(snapshot: Snapshot) -> str:
    """Quarters, unless the claims are dated more coarsely."""
    return max("quarter", snapshot.occurrence.unit, key=PERIODS.index)
