"""The raw cells behind some records, and what their table was taken to be."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Bool

SHAPES = {
    "claims": "one row for each claim",
    "counts": "counts of new claims",
    "cumulative": "counts that are cumulative over the report dates",
    "transactions": "several transactions for each claim",
    "snapshots": "each claim once for each evaluation date",
    "triangle": "a triangle of counts",
}
AMOUNTS = "amounts"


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
        """Select rows by a mask or by their places."""
        return replace(self, frame=self.frame.iloc[rows], overlong=self.overlong[rows])


@dataclass(frozen=True)
class Shape:
    """`kind` is one of SHAPES. `columns` has each role's column, and `notes` what was guessed.

    `segments` are the columns, such as a line of business, that tell rows of equal dates apart.
    """

    kind: str = "claims"
    columns: dict[str, str] = field(default_factory=dict)
    segments: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def in_words(kind: str, columns: dict[str, str]) -> str:
    roles = ", ".join(f"{name!r} as the {role}" for role, name in columns.items())
    return f"The table was read as {SHAPES.get(kind, 'a triangle of amounts')}, with {roles}."
