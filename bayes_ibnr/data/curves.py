"""Yield curves as they were read."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.support.errors import InputError

STALE_DAYS = 45  # A curve that is older than this is another period's.


@dataclass(frozen=True, eq=False)
class Curves:
    """`rates` has a column for each term in years. Days index its rows, if they are `dated`."""

    rates: pd.DataFrame
    notes: tuple[str, ...] = ()
    path: Path | None = None
    dated: bool = False

    def on(self, day: int) -> pd.Series:
        """The rates by term, from the last curve up to this day."""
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
