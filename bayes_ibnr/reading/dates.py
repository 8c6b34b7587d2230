"""Dates, however they are spelled. Each distinct value is parsed once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.spelling import (
    IMPLAUSIBLE,
    INEXACT,
    MISSING,
    TIME_OF_DAY,
    UNREADABLE,
    VALID,
    DateParts,
    split_date,
    to_day,
)
from bayes_ibnr.reading.cells import distinct
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.limits import FIRST_YEAR, LAST_YEAR

PROBLEMS = {
    MISSING: "no {} date",
    UNREADABLE: "unreadable {} date",
    IMPLAUSIBLE: f"{{}} year outside {FIRST_YEAR} to {LAST_YEAR}",
    INEXACT: "{} date less exact than the rest",
}


class DateColumn(NamedTuple):
    days: Int[np.ndarray, " rows"]
    status: Int[np.ndarray, " rows"]
    unit: str


def parse_dates(
    columns: Sequence[pd.Series], order: str | None = None
) -> tuple[list[DateColumn], str | None]:
    """Parse the columns of one file, indexed by line, with one order of day and month."""
    if order is not None:
        check_choice("date_order", order, ("dmy", "mdy"))
    split = [_distinct_dates(column) for column in columns]
    parts = [[split_date(value) for value in values] for _, values in split]
    if order is None:
        order = _settle_order(columns, split, parts)
    parsed = []
    for (codes, _), fields in zip(split, parts, strict=True):
        days, status, units = np.array([to_day(item, order) for item in fields]).T
        rows = 1 * (status == VALID)
        if units.any():
            rows *= np.bincount(codes, minlength=len(days))
        unit = int(np.bincount(units, rows).argmax())
        status[(status == VALID) & (units > unit)] = INEXACT
        unit = int(units[status == VALID].min(initial=unit))
        parsed.append(DateColumn(days[codes], status.astype(np.int8)[codes], PERIODS[unit]))
    return parsed, order


def _distinct_dates(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    if pd.api.types.is_datetime64_any_dtype(column):
        # The date as written: converting zones would move claims across midnight.
        column = column.dt.tz_localize(None).dt.floor("D")
    codes, values = distinct(column)
    if len(values) > 50_000:
        # Times of day make most values distinct; without them few are.
        bare = [value.lower() if isinstance(value, str) else value for value in values]
        inner, values = distinct(pd.Series(bare, dtype=object).replace(TIME_OF_DAY, "", regex=True))
        codes = inner[codes]
    return codes, values


def _settle_order(
    columns: Sequence[pd.Series],
    split: list[tuple[np.ndarray, list[Any]]],
    parts: list[list[DateParts | int]],
) -> str | None:
    evidence: dict[str, str] = {}
    for column, (codes, values), fields in zip(columns, split, parts, strict=True):
        for code, item in enumerate(fields):
            if not (isinstance(item, DateParts) and item.unordered) or item.month == item.day:
                continue
            if not 1 <= min(item.month, item.day) <= 12 or max(item.month, item.day) > 31:
                continue
            kind = "dmy" if item.month > 12 else "mdy" if item.day > 12 else "either"
            if kind not in evidence:
                line = column.index[np.argmax(codes == code)]
                evidence[kind] = f"{values[code]!r} on line {line}"
    if "dmy" in evidence and "mdy" in evidence:
        raise InputError(
            f"The dates disagree: {evidence['dmy']} has the day first and {evidence['mdy']} the "
            "month. Mend the file, or pass --date-order dmy or mdy to set the other rows aside."
        )
    if set(evidence) == {"either"}:
        raise InputError(
            f"The date {evidence['either']} could have the day or the month first, and no other "
            "date settles it. Pass --date-order dmy or --date-order mdy (date_order= in Python)."
        )
    return next((kind for kind in evidence if kind != "either"), None)
