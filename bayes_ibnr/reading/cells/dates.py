"""Dates, however they are spelled. Each distinct value is parsed once."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayes_ibnr.data.calendar import PERIODS, Days, first_day, month_of, to_days
from bayes_ibnr.data.spelling import (
    ENDLESS,
    IMPLAUSIBLE,
    INEXACT,
    MISSING,
    PLACEHOLDER,
    TIME_OF_DAY,
    UNREADABLE,
    VALID,
    DateParts,
    clean,
    full_year,
    split_date,
    to_day,
)
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.numbers import distinct
from bayes_ibnr.reading.columns.vocabulary import says, unit_in
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.limits import FIRST_YEAR, LAST_YEAR

PROBLEMS = {
    MISSING: "no {} date",
    UNREADABLE: "unreadable {} date",
    IMPLAUSIBLE: f"{{}} year outside {FIRST_YEAR} to {LAST_YEAR}",
    ENDLESS: f"{{}} year outside {FIRST_YEAR} to {LAST_YEAR}",
    INEXACT: "{} date less exact than the rest",
    PLACEHOLDER: "placeholder for the {} date",
}
USUAL_YEAR_END = 6
_SERIAL_SHIFTS = {1900: 0, 1904: 1462}
# The zeros and the ends of time of databases and spreadsheets, where no real date lies near them.
_PLACEHOLDERS = to_days(
    [
        *("1901-01-01", "1904-01-01", "1950-01-01", "1960-01-01", "1969-12-31", "1970-01-01"),
        *("1980-01-01", "2000-01-01", "2049-12-31", "2050-12-31", "2079-06-06", "2099-01-01"),
        *("2099-12-31", "2100-01-01", "2100-12-31", "2199-12-31"),
    ]
)
_ISOLATION = 731  # days
_TWO_YEARS = re.compile(r"(?:[a-z]y ?)?(\d{4}) ?[-/\u2013] ?(?:\d\d)?(\d\d)", re.IGNORECASE)
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)[-/]?(\d\d?)(?:\.0)?")
_NUMBERED: dict[Any, tuple[str, int]] = {
    "week": ("W", 53),
    "quarter": ("Q", 4),
    "half-year": ("H", 2),
}
_FISCAL_YEAR = re.compile(r"fy ?(\d{4}|\d\d)", re.IGNORECASE)
_OFFSET = r"\d:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_SAMPLE = 200  # rows


class DateColumn(NamedTuple):
    days: Int[np.ndarray, " rows"]
    status: Int[np.ndarray, " rows"]
    unit: str
    fiscal: bool = False

    @property
    def blank(self) -> Bool[np.ndarray, " rows"]:
        """Where the cell says that there is no date."""
        return np.isin(self.status, (MISSING, PLACEHOLDER, ENDLESS))


def dates_in(
    table: Table, names: Sequence[str], order: str | None
) -> tuple[list[DateColumn], str | None]:
    columns = [table.frame[name] for name in names]
    return parse_dates(columns, order, table.date_system, table.year_end, table.date_unit)


def parse_dates(
    columns: Sequence[pd.Series],
    order: str | None = None,
    system: int = 1900,
    year_end: int | None = None,
    stated_unit: str | None = None,
) -> tuple[list[DateColumn], str | None]:
    """Parse the columns of one file, indexed by line, with one order of day and month."""
    if order is not None:
        check_choice("date_order", order, ("dmy", "mdy"))
    split = [_distinct_dates(column) for column in columns]
    parts = [
        _numbered_periods(column, values, stated_unit) or [split_date(value) for value in values]
        for column, (_, values) in zip(columns, split, strict=True)
    ]
    if order is None:
        order = _settle_order(columns, split, parts)
    parsed = []
    for column, (codes, values), fields in zip(columns, split, parts, strict=True):
        fiscal = _fiscal_years(values, fields, year_end)
        days, status, units = np.array([to_day(item, order) for item in fiscal or fields]).T
        days += _SERIAL_SHIFTS[system] * np.array([getattr(f, "serial", False) for f in fields])
        status[_placeholders(days, status == VALID) & (units == 0)] = PLACEHOLDER
        rows = 1 * (status == VALID)
        if units.any():
            rows *= np.bincount(codes, minlength=len(days))
        unit = int(np.bincount(units, rows).argmax())
        status[(status == VALID) & (units > unit)] = INEXACT
        unit = int(units[status == VALID].min(initial=unit))
        if PERIODS[unit] == "month" and _name_their_ends(days[status == VALID]):
            days = first_day(month_of(days) + 1) - 1
        if PERIODS[unit] == "day" and _end_their_weeks(column, days[status == VALID]):
            days, unit = days - 6, PERIODS.index("week")
        status = status.astype(np.int8)
        parsed.append(DateColumn(days[codes], status[codes], PERIODS[unit], bool(fiscal)))
    return parsed, order


def _numbered_periods(
    column: pd.Series, values: list[Any], unit: str | None
) -> list[DateParts | int] | None:
    """The 01 of 2024-01 is a month, unless the user, the name or a number over 12 denies it."""
    if unit == "seconds":
        return [split_date(re.sub(r"^(\d{9,10})(\.\d*)?$", r"\g<1>000", clean(v))) for v in values]
    found = [_YEAR_AND_NUMBER.fullmatch(clean(value)) for value in values[:-1][:500]]
    numbers = [int(match[2]) for match in found if match]
    if 2 * len(numbers) <= len(found):
        return None
    fiscal = all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in found)
    beyond_months = sum(number > 12 for number in numbers) > 0.2 * len(numbers) and not fiscal
    letter, most = _NUMBERED.get(
        unit or ("week" if beyond_months else unit_in(str(column.name))), ("", 0)
    )
    if max(numbers) > most:
        return None
    return [
        split_date(f"{match[1]}-{letter}{int(match[2])}")
        if (match := _YEAR_AND_NUMBER.fullmatch(clean(value)))
        else split_date(value)
        for value in values
    ]


def _end_their_weeks(column: pd.Series, days: Days) -> bool:
    return says(column.name, "week ending") and len(days) > 0 and not ((days - days[0]) % 7).any()


def _placeholders(days: Days, valid: np.ndarray) -> Bool[np.ndarray, " dates"]:
    suspect = valid & np.isin(days, _PLACEHOLDERS)
    real = days[valid & ~suspect]
    for place in np.flatnonzero(suspect):
        suspect[place] = len(real) and np.abs(real - days[place]).min() > _ISOLATION
    return suspect


def _name_their_ends(days: Days) -> bool:
    """Months that are all the last of a quarter stand for the quarters or years that they end."""
    return len(np.unique(days)) > 1 and bool((month_of(days) % 3 == 2).all())


def _fiscal_years(
    values: list[Any], fields: list[DateParts | int], year_end: int | None
) -> list[DateParts | int] | None:
    """Return a column of years such as 2006/07 or FY2007, as the days on which they start."""
    last_month, years = year_end or USUAL_YEAR_END, []
    for value, item in zip(values, fields, strict=True):
        year = _closing_year(clean(value))
        if year is None and isinstance(item, DateParts):
            if not (year_end and item.unit == "year"):
                return None
            year = item.year
        years.append(year)
    if len(set(years) - {None}) < 2:  # 2006-07 alone is a month
        return None
    return [
        item
        if year is None
        else DateParts(year - (last_month < 12), last_month % 12 + 1, 1, "year")
        for year, item in zip(years, fields, strict=True)
    ]


def _closing_year(text: str) -> int | None:
    if (found := _TWO_YEARS.fullmatch(text)) and (int(found[1]) + 1) % 100 == int(found[2]):
        return int(found[1]) + 1
    if found := _FISCAL_YEAR.fullmatch(text):
        return full_year(found[1])
    return None


def fiscal_note(table: Table, *columns: DateColumn) -> list[str]:
    if table.year_end or not any(column.fiscal for column in columns):
        return []
    return [
        "The periods are fiscal years, which were taken to end on 30 June. Give the month of "
        "their year end with --year-end (year_end= in Python)."
    ]


def _distinct_dates(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        column = pd.to_datetime(column.astype(object))
    if pd.api.types.is_datetime64_any_dtype(column):
        # The date is the one written. `in_one_zone` sees to columns whose zones differ.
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


def in_one_zone(table: Table, first: str, second: str) -> tuple[Table, list[str]]:
    """Where one column is in UTC and the other is local, move the first to each row's local time.

    Otherwise a claim that is reported within hours can seem to be reported the day before.
    """
    columns = {name: table.frame[name] for name in (first, second)}
    samples = {name: _offsets(column.iloc[:_SAMPLE]).dropna() for name, column in columns.items()}
    in_utc = [name for name, found in samples.items() if len(found) and not found.any()]
    local = [name for name, found in samples.items() if found.any()]
    if not (in_utc and local):
        return table, []
    texts = columns[in_utc[0]].astype(str)
    instants = pd.to_datetime(texts, utc=True, errors="coerce", format="ISO8601")
    shifted = instants + pd.to_timedelta(_offsets(columns[local[0]]), "min")
    dates = shifted.dt.strftime("%Y-%m-%d").where(shifted.notna(), texts)
    note = f"{in_utc[0]!r} is in UTC, and was moved to the time zone of {local[0]!r}."
    return replace(table, frame=table.frame.assign(**{in_utc[0]: dates})), [note]


def _offsets(column: pd.Series) -> pd.Series:
    """Return minutes ahead of UTC; NaN where a cell names no zone."""
    zones = column.astype(str).str.strip().str.extract(_OFFSET, flags=re.IGNORECASE)[0]
    return zones.map({zone: _minutes(zone) for zone in zones.dropna().unique()}).astype(float)


def _minutes(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if zone.startswith("-") else 1) * (60 * int(digits[:2]) + int(digits[2:]))
