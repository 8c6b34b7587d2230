"""What a fit and a total of segments both offer an actuary."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import classical_counts, exhibit_of, known_counts
from bayes_ibnr.predict.ibnr import IBNR, origin_grid
from bayes_ibnr.predict.one_year import YEAR_DAYS, one_year_change
from bayes_ibnr.workflow.result import SavedResult

if TYPE_CHECKING:
    from bayes_ibnr.workflow.segments import SegmentTotal


class CountResult(SavedResult):
    provenance: dict[str, Any]

    @property
    def snapshots(self) -> list[Snapshot]:
        """One for each segment."""
        raise NotImplementedError

    def ibnr(self, *, horizon_days: int | None = None) -> "IBNR | SegmentTotal":
        raise NotImplementedError

    def exhibit(
        self, grain: str = "year", *, year_end: int = 12, horizon_days: int | None = None
    ) -> pd.DataFrame:
        """By origin, with a total: reported, IBNR and ultimate, beside the classical methods."""
        draws = self.ibnr(horizon_days=horizon_days).by_origin(grain, draws=True, year_end=year_end)
        grid = origin_grid(self.snapshots[0], grain, year_end)
        known = (
            pd.concat(known_counts(snapshot, grid) for snapshot in self.snapshots)
            .groupby(level=0)
            .sum()
        )
        tables = [
            classical_counts(snapshot, grid, self.provenance["exposure"])
            for snapshot in self.snapshots
        ]
        comparable = horizon_days is None and not any(table.empty for table in tables)
        others = (
            pd.concat(tables).groupby(level=0).sum(min_count=1) if comparable else pd.DataFrame()
        )
        return exhibit_of(known, draws, others, "ibnr")

    def one_year(self) -> Distribution:
        """The change, over the next year, in the expected ultimate count of the periods so far."""
        first_year = self.ibnr(horizon_days=YEAR_DAYS).by_origin(self.finest_grain, draws=True)
        return one_year_change(self.ibnr().draws, first_year.to_numpy())

    @property
    def finest_grain(self) -> str:
        """Quarters, unless the claims are dated by year."""
        return max("quarter", self.snapshots[0].occurrence.unit, key=PERIODS.index)
