"""Checked claims: a row for each claim or group of claims, and the account of the rest."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayes_ibnr.data.calendar import Resolution, detect_resolution, to_dates
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.table import NO_DIALECT, Dialect, Table


@dataclass(frozen=True, eq=False, repr=False)
class Claims:
    """What `read_claims` returns. `rows` accounts for every row, and `to_frame` has those used."""

    rows: Rows
    warnings: tuple[str, ...]
    _table: Table  # the rows used, with all their raw columns
    _occurred: Int[np.ndarray, " rows"]
    _reported: Int[np.ndarray, " rows"]
    _counts: Int[np.ndarray, " rows"]
    _units: tuple[str, str] = ("day", "day")  # as the spelling of the dates declares them
    _dialect: Dialect = NO_DIALECT
    _id_column: str | None = None

    @property
    def path(self) -> Path | None:
        """The file that the claims were read from."""
        return self._table.path

    def __len__(self) -> int:
        return int(self._counts.sum())

    def __repr__(self) -> str:
        return f"<Claims: {len(self):,} claims in {self.rows.used:,} of {self.rows.read:,} rows>"

    def to_frame(self) -> pd.DataFrame:
        """Occurrence date, report date and count, indexed by line."""
        columns = {
            "occurrence_date": to_dates(self._occurred),
            "report_date": to_dates(self._reported),
            "count": self._counts,
        }
        return pd.DataFrame(columns, self._table.frame.index.rename("line"))


def select(claims: Claims, keep: Bool[np.ndarray, " rows"], reason: str | None) -> Claims:
    """Keep some rows. The others are set aside for a reason, or with None leave the account."""
    if keep.all():
        return claims
    table = claims._table
    if reason is None:
        rows = Rows(int(keep.sum()), claims.rows.set_aside.iloc[:0])
    else:
        rows = claims.rows.without(table.frame.index[~keep], reason)
    return replace(
        claims,
        rows=rows,
        _table=table.select(keep),
        _occurred=claims._occurred[keep],
        _reported=claims._reported[keep],
        _counts=claims._counts[keep],
    )


def grouped(claims: Claims) -> tuple[Any, Any, Any]:
    """The distinct pairs of occurrence and report date, sorted, with their counts."""
    first = min(claims._occurred.min(), claims._reported.min())
    codes, keys = pd.factorize((claims._occurred - first) << 20 | (claims._reported - first))
    order = np.argsort(keys)
    counts = np.bincount(codes, claims._counts)[order].astype(np.int64)
    return (keys[order] >> 20) + first, (keys[order] & (2**20 - 1)) + first, counts


def resolutions(
    occurred: Any, reported: Any, units: tuple[str, str]
) -> tuple[Resolution, Resolution]:
    occurrence = detect_resolution(pd.unique(occurred), units[0])
    report = detect_resolution(pd.unique(reported), units[1])
    batches = occurrence.unit == units[1] == "day" and report.unit == "week"
    if batches and (reported >= occurred).all():
        # No report precedes its occurrence, so each date closes a week and does not open one.
        report = Resolution("week", (report.phase + 1) % 7, -1)
    return occurrence, report
