"""Columns that are made of several: a date from its parts, and a sum that the user names."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.numbers import amounts_in, labels
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.vocabulary import UNITS, phrases, unit_in, words_of

# Each part that can follow a year: its largest number, and what joins it on.
PARTS = {"month": (12, "-"), "quarter": (4, "Q"), "half-year": (2, "H"), "week": (53, "-W")}
_UNIT_WORDS = {word for phrase in phrases(*UNITS) for word in phrase.split("_")}


def with_sums(table: Table, *chosen: str | None) -> Table:
    """Add a column for each name such as "Loss + Expense". A blank part counts as nothing."""
    for name in chosen:
        if name and "+" in name and name not in table.names:
            parts = [columns.find_named(table.names, part.strip()) for part in name.split("+")]
            numbers, blank = np.array([amounts_in(table, part) for part in parts]).swapaxes(0, 1)
            total = pd.Series(np.where(blank, 0, numbers).sum(0), table.frame.index, object)
            total = total.fillna("unreadable").mask(blank.all(0) > 0, "")
            table = replace(table, frame=table.frame.assign(**{name: total}))
    return table


def date_part(profile: Profile, name: str) -> str | None:
    """Return the unit of a column that numbers a part of a year, or the day of a month."""
    unit = unit_in(name)
    largest = 31 if unit == "day" else PARTS.get(unit or "", (0,))[0]
    numbers = profile[name].numbers
    if not (largest and len(numbers)):
        return None
    # A total row may have added the column up, and a cell may be mistyped.
    return unit if np.isin(numbers, range(1, largest + 1)).mean() > 0.9 else None


def with_joined_dates(table: Table, chosen: Collection[str | None]) -> Table:
    """Join the columns of a year and its parts, if their names differ only in the unit."""
    stems: dict[tuple[str, ...], list[str]] = {}
    for name in filter(unit_in, table.names):
        stems.setdefault(tuple(w for w in words_of(name) if w not in _UNIT_WORDS), []).append(name)
    for stem, names in stems.items():
        if len(names) < 2 or set(names) & set(chosen) or "fiscal" in stem or table.frame.empty:
            continue
        profile = Profile(table)
        parts = {date_part(profile, name): name for name in names}
        years = [
            n for n in names if unit_in(n) == "year" and profile[n].is_whole and profile[n].is_date
        ]
        if len(years) != 1 or not (unit := next((u for u in PARTS if u in parts), None)):
            continue
        joined = [years[0], parts[unit]] + (
            [parts["day"]] if unit == "month" and "day" in parts else []
        )
        year, *rest = (pd.Series(labels(table.frame[name]), table.frame.index) for name in joined)
        width = 1 if unit in ("quarter", "half-year") else 2
        dates = year + PARTS[unit][1] + rest[0].str.zfill(width)
        dates = dates + "-" + rest[1].str.zfill(2) if rest[1:] else dates
        frame = table.frame.drop(columns=joined).assign(
            **{" + ".join(joined): dates.mask(year == "", "")}
        )
        table = replace(table, frame=frame)
    return table
