"""Checked claims: a row for each claim or group of claims, and the account of the rest."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayes_ibnr.data.calendar import Days, Resolution, detect_resolution, to_dates
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.table import NO_DIALECT, Dialect, Shape, Table

LATEST, NEGLIGIBLE = 1 / 3, 0.01  # shares of the claims


class Undated(NamedTuple):
    """Claims that have a report date, but none of occurrence."""

    reported: Int[np.ndarray, " rows"]
    counts: Int[np.ndarray, " rows"]


NONE_UNDATED = Undated(np.zeros(0, np.int64), np.zeros(0, np.int64))


@dataclass(frozen=True, eq=False, repr=False)
class Claims:
    """What `read_claims` returns. `rows` accounts for every row, and `to_frame` has those used."""

    rows: Rows
    warnings: tuple[str, ...]
    table: Table  # the rows used, with all their raw columns
    occurred: Int[np.ndarray, " rows"]
    reported: Int[np.ndarray, " rows"]
    counts: Int[np.ndarray, " rows"]
    units: tuple[str, str] = ("day", "day")  # as the spelling of the dates declares them
    dialect: Dialect = NO_DIALECT
    shape: Shape = field(default_factory=Shape)
    reading: dict[str, object] = field(default_factory=dict)  # the options that were given
    stated_end: int | None = None  # the last day of reports, where the table itself says it
    undated: Undated = NONE_UNDATED
    history: Table | None = None  # all rows, where a claim has several
    complete_from: int | None = None  # the first day of reports, where earlier ones have no date

    @property
    def path(self) -> Path | None:
        """The file that the claims were read from."""
        return self.table.path

    @property
    def columns(self) -> dict[str, str]:
        """Each role's column."""
        return dict(self.shape.columns)

    @cached_property
    def by_dates(self) -> tuple[Days, Days, Int[np.ndarray, " dates"]]:
        """The distinct pairs of dates, with their counts."""
        return group_dates(self.occurred, self.reported, self.counts)

    def provenance(self, valuation: int) -> dict[str, object]:
        """Return where the claims came from, and how they were read."""
        undated, dated = self.latest_reports(valuation)
        return {
            "source": self.table.name,
            "shape": self.shape.kind,
            "columns": self.columns,
            "all_columns": [] if self.shape.kind == "triangle" else self.table.names,
            "reading": self.reading,
            "undated_claims": int(self.undated.counts[self.undated.reported <= valuation].sum()),
            "undated_factor": 1 + undated / dated if undated else 1.0,
            "latest_reports": [undated, dated],
        }

    def latest_reports(self, valuation: int) -> tuple[int, int]:
        """Return the undated and the dated claims among them; none if the former are negligible."""
        known = self.reported <= valuation
        if not len(self.undated.counts) or not known.any():
            return 0, 0
        since = np.quantile(
            self.reported[known], 1 - LATEST, weights=self.counts[known], method="inverted_cdf"
        )
        dated, undated = (
            int(rows.counts[(rows.reported >= since) & (rows.reported <= valuation)].sum())
            for rows in (self, self.undated)
        )
        return (undated, dated) if undated > NEGLIGIBLE * dated else (0, 0)

    def __len__(self) -> int:
        return int(self.counts.sum())

    def __repr__(self) -> str:
        return f"<Claims: {len(self):,} claims in {self.rows.used:,} of {self.rows.read:,} rows>"

    def to_frame(self) -> pd.DataFrame:
        """Occurrence date, report date and count, indexed by line."""
        columns = {
            "occurrence_date": to_dates(self.occurred),
            "report_date": to_dates(self.reported),
            "count": self.counts,
        }
        return pd.DataFrame(columns, self.table.frame.index.rename("line"))


def select(claims: Claims, keep: Bool[np.ndarray, " rows"], reason: str | None) -> Claims:
    """Keep some rows. The others are set aside for a reason, or with None leave the account."""
    if keep.all():
        return claims
    table = claims.table
    if reason is None:
        rows = Rows(int(keep.sum()), claims.rows.set_aside.iloc[:0])
    else:
        rows = claims.rows.without(table.frame.index[~keep], reason)
    return replace(
        claims,
        rows=rows,
        table=table.select(keep),
        occurred=claims.occurred[keep],
        reported=claims.reported[keep],
        counts=claims.counts[keep],
    )


def group_dates(
    occurred: Days, reported: Days, counts: np.ndarray
) -> tuple[Days, Days, Int[np.ndarray, " dates"]]:
    """Return the distinct pairs of occurrence and report date, sorted, with their counts."""
    first = min(occurred.min(), reported.min())
    codes, keys = pd.factorize((occurred - first) << 20 | (reported - first))
    order = np.argsort(keys)
    totals = np.bincount(codes, counts)[order].astype(np.int64)
    return (keys[order] >> 20) + first, (keys[order] & (2**20 - 1)) + first, totals


def resolutions(
    occurred: Days, reported: Days, units: tuple[str, str]
) -> tuple[Resolution, Resolution]:
    occurrence = detect_resolution(pd.unique(occurred), units[0])
    report = detect_resolution(pd.unique(reported), units[1])
    batches = occurrence.unit == units[1] == "day" and report.unit == "week"
    if batches and (reported >= occurred).all():
        # No report precedes its occurrence, so each date closes a week and does not open one.
        report = Resolution("week", (report.phase + 1) % 7, -1)
    return occurrence, report
