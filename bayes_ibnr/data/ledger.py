"""The records of money: payments, and the claims as they stood at a valuation date."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_ibnr.data.rows import Rows


@dataclass(frozen=True, eq=False, repr=False)
class Payments:
    """What `read_payments` returns. `rows` accounts for every row."""

    rows: Rows
    frame: pd.DataFrame  # id, day and amount, indexed by line
    path: Path | None = None
    columns: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Payments: {self.rows.used:,} of {self.rows.read:,} rows>"


@dataclass(frozen=True, eq=False)
class Ledger:
    """The known claims, in an order that depends on nothing but what was known.

    `claims` has occurred, reported, settled and amount (NaN while unknown), paid, incurred,
    kind, fitted, which is false for those that lie before the start, and each feature's level.
    `payments` has claim (its place in `claims`), day and amount.
    """

    claims: pd.DataFrame
    timed: bool  # whether there are settlement dates
    payments: pd.DataFrame | None
    payment_rows: Rows | None
    notes: list[str]
    columns: dict[str, str] = field(default_factory=dict)
    estimates: pd.DataFrame | None = None  # claim, day, incurred, and paid by then
    ids: np.ndarray = field(default_factory=lambda: np.zeros(0, object))  # or else "line N"

    def digest(self) -> str:
        """SHA-256 of what is known of the money."""
        tables = self.claims.filter(regex="^(?!kind|level_)"), self.payments, self.estimates
        values = np.concatenate(
            [table.to_numpy(float).ravel() for table in tables if table is not None]
        )
        return hashlib.sha256(np.nan_to_num(values, nan=-1e300).astype("<f8").tobytes()).hexdigest()
