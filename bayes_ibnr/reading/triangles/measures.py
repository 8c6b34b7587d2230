"""Step 3: what each set of numbers measures, by its titles and its values together."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayes_ibnr.reading.cells.numbers import labels, parse_numbers
from bayes_ibnr.reading.columns.vocabulary import (
    UNITS,
    all_words,
    holds,
    names_money,
    phrases,
    says,
)
from bayes_ibnr.reading.triangles.block import UNNAMED, TriangleBlock

PAID, INCURRED, CASE, BULK, PREMIUM = "paid", "incurred", "case reserve", "bulk reserve", "premium"
COUNT, CLOSED, OPEN = "count", "closed count", "open count"
# "Reported" alone is the incurred amount in North America, and a count elsewhere.
REPORTED, FACTORS, OTHER = "reported", "development factors", "something else"
MANY_CLAIMS = 5_000_000  # in a cell; a larger number is more likely to be money
FEWEST_REPEATS = 3  # origins that never move, where one or two could be chance
_PERIOD = "|".join(phrases(*UNITS) | {"date", "period"})
_AXIS = re.compile(
    rf"\b(incurred|report|reporting) ({_PERIOD})\b|\b({_PERIOD})( in which \w+ were)? incurred$"
    rf"|\bby ({_PERIOD}) (of )?(incurred|reported|report)\b|\breported at\b"
)


@dataclass(frozen=True, eq=False)
class Series:
    """Some rows of one column of a block, which hold one measure."""

    block: TriangleBlock
    column: str
    rows: Bool[np.ndarray, " rows"]
    label: str = ""  # of those rows, where a column names each row's measure

    @property
    def is_margin(self) -> bool:
        """Whether it is a column beside a wide block, with one number for all of a row's cells."""
        return self.block.wide and self.column != UNNAMED

    @property
    def titles(self) -> list[str]:
        """The titles, nearest first. A margin has only its name."""
        labels = [self.label, "" if self.column == UNNAMED else self.column]
        return list(filter(None, [*labels, *self.block.titles * (not self.is_margin)]))

    @property
    def file_title(self) -> str:
        path = self.block.table.path
        return Path(path.name.split(".")[0]).name if path else ""

    @property
    def name(self) -> str:
        telling = [title for title in self.titles if measure_in(title)]
        return (
            self.label
            or (self.column if self.column != UNNAMED else "")
            or next(iter(telling or self.titles), self.block.span)
        )

    @cached_property
    def _parsed(self) -> tuple[np.ndarray, np.ndarray]:
        table = self.block.table
        # Where semicolons separate, the point of 1.008 groups thousands.
        fallback = table.fallback_decimal or table.likely_decimal or ","
        cells = table.frame[self.column][self.rows]
        return parse_numbers(cells, table.decimal, table.likely_decimal, fallback)

    @property
    def numbers(self) -> Float[np.ndarray, " cells"]:
        return self._parsed[0]

    @property
    def blank(self) -> Bool[np.ndarray, " cells"]:
        return self._parsed[1]

    @property
    def known(self) -> Float[np.ndarray, " known"]:
        """The numbers that are not zero."""
        return self.numbers[np.nan_to_num(self.numbers) != 0]

    @cached_property
    def measure(self) -> str | None:
        """The measure that a title names, or None. Of them all, only a premium needs no ages."""
        titled = self._titled_measure
        # Some real books pay all at once, so a total that never moves must also be called so.
        may_repeat = titled in (CASE, BULK) or {"latest", "current"} & set(all_words(self.name))
        repeated = may_repeat and self._repeats_one_number
        return OTHER if titled != PREMIUM and (self.is_margin or repeated) else titled

    @property
    def _repeats_one_number(self) -> bool:
        """Whether each origin has one number at all its ages, as when a total was joined on."""
        frame = self.block.table.frame[self.rows]
        keys = [labels(frame[name]) for name in (self.block.origin, *self.block.labels)]
        by_origin = pd.Series(self.numbers).groupby(keys)
        telling = (by_origin.count() > 1) & (by_origin.first() != 0)
        constant = (by_origin.nunique() <= 1).all() and telling.sum() >= FEWEST_REPEATS
        return len(self.block.values) > 1 and bool(constant)

    @property
    def _titled_measure(self) -> str | None:
        for place, title in enumerate(self.titles):
            is_name = place == 0 and title in (self.column, self.label)
            if (found := measure_in(title, is_name)) and (place == 0 or not self._like_factors):
                return found
            if is_name and not says(title, "value", "money", "count", "ratio"):
                return None
        return FACTORS if self._like_factors else None

    @property
    def _like_factors(self) -> bool:
        """Link ratios lie a little above 1, and most of them close to it."""
        known = self.known
        if not len(known) or (known % 1 == 0).all():
            return False
        return bool(0.97 < np.quantile(known, 0.2) < 1.1 and np.quantile(known, 0.8) < 3)

    @property
    def sign_of_money(self) -> str | None:
        """What shows that the numbers are no counts, if anything does."""
        if titled := next(filter(names_money, self.titles), None):
            return f"its title {titled[:60]!r}"
        known, cells = self.known, self.block.table.frame[self.column][self.rows].iloc[:200]
        if len(known) and (known % 1 != 0).mean() > 0.5:
            return "its values, which are not whole numbers"
        if known.max(initial=0) > MANY_CLAIMS or (len(known) > 5 and not (known % 100).any()):
            return "its values, which are very large or all round"
        signed = [cell for cell in cells if isinstance(cell, str) and names_money(cell)]
        return "its currency signs" if signed else None


def measure_in(title: str, is_name: bool = False) -> str | None:
    """A column's name may be as short as "IBNR". Over a sheet, that word says nothing."""
    text = _AXIS.sub(" ", " ".join(all_words(title)))
    found = {topic for topic in ("paid", "incurred", "case reserve", "bulk") if says(text, topic)}
    if says(text, "factor"):
        return FACTORS
    if says(text, "derived") and not says(text, "counted"):
        return OTHER
    if says(text, "counted") or text.strip() == "n":
        return _count_in(text)
    if says(text, "premium") and not found and not says(text, "ratio"):
        return PREMIUM
    if "bulk" in found and "paid" not in found:
        if "incurred" in found or says(text, "report"):
            return INCURRED if says(text, "excluding") else OTHER
        return BULK if is_name or says(text, "reserve") else None
    if {"paid", "case reserve"} <= found:
        return INCURRED if holds(tuple(text.split()), {"plus"}) or "+" in title else None
    if "paid" in found:
        return None if "incurred" in found else PAID
    if found:
        return INCURRED if "incurred" in found else CASE
    if holds(tuple(text.split()), {"reported", "notified"}):
        return INCURRED if names_money(title) or says(text, "ratio") else REPORTED
    if is_name and says(text, "reserve"):
        return CASE
    return _count_in(text) if is_name and says(text, "settlement", "open") else None


def _count_in(text: str) -> str:
    if says(text, "exposure"):
        return OTHER
    if says(text, "settlement", "paid"):
        return CLOSED
    return OPEN if says(text, "open") else COUNT


def series_of(block: TriangleBlock) -> list[Series]:
    """Return a series for each column of numbers, or for each measure that a column names."""
    frame, everything = block.table.frame, np.ones(len(block.table.frame), bool)
    for name in block.labels:
        texts = labels(frame[name])
        measures = {text: measure_in(text, is_name=True) for text in dict.fromkeys(texts) if text}
        named = [text for text, found in measures.items() if found]
        if {PAID, INCURRED, COUNT, REPORTED} & set(measures.values()) and (
            2 * len(named) >= len(measures)
        ):
            rest = replace(block, labels=tuple(other for other in block.labels if other != name))
            plain = [column for column in block.values if not measure_in(column, is_name=True)]
            cells = plain[:1] or block.values[:1]
            return [Series(rest, cells[0], texts == text, text) for text in measures] + [
                Series(rest, column, texts == named[0])
                for column in block.values
                if column not in cells
            ]
    return [Series(block, column, everything) for column in block.values]
