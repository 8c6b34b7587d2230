"""Dates as intervals of whole days from 1970-01-01, and the periods that they are counted in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.support.errors import InputError, check_choice

MONTHS = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
PERIOD_DAYS = {"day": 1.0, "week": 7.0} | {unit: 30.4375 * size for unit, size in MONTHS.items()}
PERIODS = tuple(PERIOD_DAYS)

Days = Int[np.ndarray, " dates"]


def to_days(dates: Any) -> Any:
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def to_dates(days: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(days, np.int64).astype("datetime64[D]").astype("M8[s]"))


def iso(day: Any) -> str:
    return str(np.datetime64(int(day), "D"))


def month_of(days: Any) -> Any:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day(months: Any) -> Any:
    return to_days(np.asarray(months).astype("datetime64[M]"))


def weekday(days: Any) -> Any:
    """Monday is 0."""
    return (np.asarray(days) + 3) % 7


@dataclass(frozen=True)
class Resolution:
    """The intervals that a column's dates stand for.

    `phase` places them: a day on which a week starts, or a month in which a quarter or year
    does. `label` is the day of its interval by which each is named; -1 is the last.
    """

    unit: str = "day"
    phase: int = 0
    label: int = 0

    def number(self, days: Any) -> Any:
        if self.unit in MONTHS:
            return (month_of(days) - self.phase) // MONTHS[self.unit]
        return (np.asarray(days) - self.phase) // int(PERIOD_DAYS[self.unit])

    def edge(self, number: Any) -> Any:
        if self.unit in MONTHS:
            return first_day(number * MONTHS[self.unit] + self.phase)
        return number * int(PERIOD_DAYS[self.unit]) + self.phase

    def start(self, days: Any) -> Any:
        return self.edge(self.number(days))

    def end(self, days: Any) -> Any:
        """Return the first day after the interval."""
        return self.edge(self.number(days) + 1)

    def cutoff(self, day: int) -> int:
        """Return the end of the last interval that is dated on or before this day."""
        start, end = int(self.start(day)), int(self.end(day))
        return end if day >= (end - 1 if self.label < 0 else start + self.label) else start


def detect_resolution(days: Days, declared: str = "day") -> Resolution:
    """Find the coarsest grid that the dates keep to, on more evidence than chance would give."""
    days = np.unique(days)
    months = month_of(days)
    into_month = days - first_day(months)
    at_end = bool((month_of(days + 1) > months).all())
    monthly = at_end or bool((into_month == into_month[0]).all())
    if declared in MONTHS or (monthly and len(days) >= (2 if at_end or not into_month[0] else 3)):
        label = -1 if at_end else int(into_month[0])
        spacing = int(np.gcd.reduce(months - months[0]))
        for unit in ("year", "half-year", "quarter"):
            if unit == declared or (len(days) >= 3 and spacing % MONTHS[unit] == 0):
                return Resolution(unit, int(months[0] + at_end) % MONTHS[unit], label)
        return Resolution("month", 0, label)
    if declared == "week" or (len(days) >= 5 and not ((days - days[0]) % 7).any()):
        return Resolution("week", int(days[0] % 7))
    return Resolution()


def period_edges(anchor: int, first: int, last: int, period: str, in_weeks: bool = False) -> Days:
    """Return edges one period apart through `anchor`, from at most `first` to at least `last`.

    Data by week cannot be cut at month ends, so `in_weeks` makes a month 4 weeks, and so on.
    """
    length = PERIOD_DAYS[period]
    steps = np.arange(
        int((first - anchor) / length * 1.1) - 2, int((last - anchor) / 0.9 / length) + 3
    )
    if period in MONTHS and not in_weeks:
        months = month_of(anchor) + steps * MONTHS[period]
        offset = anchor - first_day(month_of(anchor))
        edges = np.minimum(first_day(months) + offset, first_day(months + 1) - 1)
    else:
        edges = anchor + steps * (1 if period == "day" else int(length // 7) * 7)
    return edges[np.searchsorted(edges, first, "right") - 1 : np.searchsorted(edges, last) + 1]


def calendar_grain(grain: str, year_end: int = 12) -> Resolution:
    """Calendar periods: weeks from Monday, and quarters and years to the month `year_end`."""
    return Resolution(grain, 4 if grain == "week" else year_end % MONTHS.get(grain, 1))


def grain_labels(starts: Days, grain: Resolution) -> list[str]:
    """Return names such as 2013, 2013Q4, 2013-12 and 2013-12-30; a fiscal year goes by its end."""
    if grain.unit not in MONTHS:
        return [iso(day) for day in starts]
    if grain.unit == "month":
        return [iso(day)[:7] for day in starts]
    if grain.phase:
        return [f"{iso(day)[:7]} to {iso(grain.end(day) - 1)[:7]}" for day in starts]
    if grain.unit == "year":
        return [iso(day)[:4] for day in starts]
    letter, months = grain.unit[0].upper(), MONTHS[grain.unit]
    return [f"{iso(day)[:4]}{letter}{month_of(day) % 12 // months + 1}" for day in starts]


def sums_by_period(grain: Resolution, days: Days, values: np.ndarray) -> pd.Series:
    """Sum the values by the label of each period that holds any of the days."""
    starts, places = np.unique(grain.start(days), return_inverse=True)
    return pd.Series(np.bincount(places, values), grain_labels(starts, grain), float)


def count_triangle(
    origin_index: np.ndarray, report_index: np.ndarray, counts: np.ndarray, size: int
) -> np.ndarray:
    """Incremental counts by origin and development; NaN below the last diagonal."""
    cells = origin_index * size + np.maximum(report_index - origin_index, 0)
    triangle = np.bincount(cells, counts, size * size).reshape(size, size)
    return np.where(np.add.outer(np.arange(size), np.arange(size)) < size, triangle, np.nan)


def check_grain(grain: str, *resolutions: Resolution) -> None:
    check_choice("The period", grain, PERIOD_DAYS)
    unit = max((resolution.unit for resolution in resolutions), key=PERIOD_DAYS.__getitem__)
    if PERIOD_DAYS[grain] < PERIOD_DAYS[unit]:
        raise InputError(
            f"The claims are dated by {unit}, so they cannot be split by {grain}. "
            f"Choose {unit} or longer."
        )
