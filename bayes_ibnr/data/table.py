"""The raw cells behind some records, kept so that further columns can be read later."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Bool


@dataclass(frozen=True)
class Dialect:
    """How the claims at `path` were read. It settles what the files beside them leave open."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    path: Path | None = None


NO_DIALECT = Dialect()


@dataclass(frozen=True)
class Table:
    """Raw cells under their header. The index is each row's line in the file."""

    name: str
    frame: pd.DataFrame
    overlong: Bool[np.ndarray, " rows"]
    decimal: str | None = None
    likely_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    path: Path | None = None
    fallback_decimal: str | None = None
    title: str = ""  # the words above the header
    date_system: int = 1900  # the year from which serial numbers count
    year_end: int | None = None  # the last month of a fiscal year
    date_unit: str | None = None  # of the number after a year, or "seconds" since 1970

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def select(self, rows: np.ndarray | slice) -> "Table":
        """By a mask, or by places."""
        return replace(self, frame=self.frame.iloc[rows], overlong=self.overlong[rows])
