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

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def select(self, rows: Bool[np.ndarray, " rows"] | slice) -> "Table":
        return replace(self, frame=self.frame[rows], overlong=self.overlong[rows])
