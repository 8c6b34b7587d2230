"""The records that a reserve reads: payments, known claims, judgements and yield curves."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.support.errors import InputError

# For each action: the columns that it needs, and those that it may have.
ACTIONS = {
    "exclude": ((), ("origin", "development")),
    "exclude_diagonal": (("origin", "development"), ()),
    "loss_ratio": (("origin", "value", "sd"), ()),
    "tail_factor": (("value", "sd"), ("development",)),
    "pattern": (("development", "value", "sd"), ()),
    "large_loss": (("origin", "value"), ("development", "sd")),
}
STALE_DAYS = 45  # A curve that is older than this is another period's.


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


class Judgement(NamedTuple):
    """`development` is an age in months. With no `line`, it holds for every line."""

    action: str
    origin: str | None = None
    development: float | None = None
    line: str | None = None
    value: float | None = None
    sd: float | None = None
    reason: str = ""

    def __str__(self) -> str:
        places = [
            self.line and f"of {self.line}",
            self.origin and f"for {self.origin}",
            f"at {self.development:g} months" if self.development else None,
        ]
        return " ".join([self.action, *filter(None, places)])


@dataclass(frozen=True, eq=False)
class Curves:
    """`rates` has a column for each term in years. Days index its rows, if they are `dated`."""

    rates: pd.DataFrame
    notes: tuple[str, ...] = ()
    path: Path | None = None
    dated: bool = False

    def on(self, day: int) -> pd.Series:
        """Return the rates by term, from the last curve up to this day."""
        rates = self.rates if len(self.rates) == 1 else self.rates[self.rates.index <= day]
        if rates.empty:
            raise InputError(
                f"The yield curves start on {iso(self.rates.index[0])}, after the valuation date "
                f"{iso(day)}. Give that date's curve, or keep only the one row that you want."
            )
        if self.dated and day - rates.index[-1] > STALE_DAYS:
            raise InputError(
                f"The latest yield curve is of {iso(rates.index[-1])}, long before the valuation "
                f"date {iso(day)}. Give that date's curve, or keep one row and take its date off."
            )
        return rates.iloc[-1].dropna().sort_index()
