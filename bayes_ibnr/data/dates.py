"""Dates, however they are spelled. Each distinct value is parsed once."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.cells import clean, distinct, is_missing
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.limits import FIRST_YEAR, LAST_YEAR

VALID, MISSING, UNREADABLE, IMPLAUSIBLE, INEXACT = range(5)
PROBLEMS = {
    MISSING: "no {} date",
    UNREADABLE: "unreadable {} date",
    IMPLAUSIBLE: f"{{}} year outside {FIRST_YEAR} to {LAST_YEAR}",
    INEXACT: "{} date less exact than the rest",
}

_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_TIME = (
    r"(?:t|,?\s+(?:at\s+)?)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[+-]\d{2}(?::?\d{2})?)?$"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
# English, German, French, Spanish, Italian, Dutch and Portuguese, by their first letters.
_MONTH_NAMES = (
    "jan ene gen",
    "feb fev",
    "mar maa mrz mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)


class DateColumn(NamedTuple):
    days: Int[np.ndarray, " rows"]
    status: Int[np.ndarray, " rows"]
    unit: str


class _Parts(NamedTuple):
    """A date's fields. With `unordered`, month and day are just the first and second number."""

    year: int
    month: int
    day: int
    unit: str = "day"
    unordered: bool = False


def parse_dates(
    columns: Sequence[pd.Series], order: str | None = None
) -> tuple[list[DateColumn], str | None]:
    """Parse the columns of one file, indexed by line, with one order of day and month."""
    if order is not None:
        check_choice("date_order", order, ("dmy", "mdy"))
    split = [_distinct_dates(column) for column in columns]
    parts = [[_split(value) for value in values] for _, values in split]
    if order is None:
        order = _settle_order(columns, split, parts)
    parsed = []
    for (codes, _), fields in zip(split, parts, strict=True):
        days, status, units = np.array([_to_day(item, order) for item in fields]).T
        rows = 1 * (status == VALID)
        if units.any():
            rows *= np.bincount(codes, minlength=len(days))
        unit = int(np.bincount(units, rows).argmax())
        status[(status == VALID) & (units > unit)] = INEXACT
        unit = int(units[status == VALID].min(initial=unit))
        parsed.append(DateColumn(days[codes], status.astype(np.int8)[codes], PERIODS[unit]))
    return parsed, order


def parse_day(name: str, value: Any) -> int:
    """The day that an option names."""
    parts = _split(value)
    day, status, unit = _to_day(parts, None)
    if status != VALID or unit or (isinstance(parts, _Parts) and parts.unordered):
        raise InputError(
            f"{name} must be a date such as 2013-12-31, from {FIRST_YEAR} to {LAST_YEAR}; "
            f"got {value!r}."
        )
    return day


def _distinct_dates(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    if pd.api.types.is_datetime64_any_dtype(column):
        # The date as written: converting zones would move claims across midnight.
        column = column.dt.tz_localize(None).dt.floor("D")
    codes, values = distinct(column)
    if len(values) > 50_000:
        # Times of day make most values distinct; without them few are.
        bare = [value.lower() if isinstance(value, str) else value for value in values]
        inner, values = distinct(pd.Series(bare, dtype=object).replace(_TIME, "", regex=True))
        codes = inner[codes]
    return codes, values


def _split(value: Any) -> _Parts | int:
    """A value's fields, or the reason why it has none."""
    if is_missing(value):
        return MISSING
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[D]"))
    if isinstance(value, pd.Period):
        unit = {"Y": "year", "Q": "quarter", "M": "month", "W": "week"}.get(value.freqstr[0], "day")
        return _Parts(value.start_time.year, value.start_time.month, value.start_time.day, unit)
    if isinstance(value, dt.date):
        return _Parts(value.year, value.month, value.day)
    text = unicodedata.normalize("NFKD", clean(value).lower())
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(_WEEKDAY, "", re.sub(_TIME, "", text.lstrip("'")))
    try:
        return _split_numeric(text) or _split_named(text) or UNREADABLE
    except (ValueError, OverflowError):
        return UNREADABLE


def _year(digits: str) -> int:
    # Two digits follow POSIX: 69 to 99 are in the 1900s.
    return int(digits) + (0 if len(digits) > 2 else 1900 if int(digits) >= 69 else 2000)


def _split_numeric(text: str) -> _Parts | None:
    if found := re.fullmatch(
        r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", text
    ) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+|t?\d{6}z?)?", text):
        return _Parts(int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)", text):
        return _Parts(_year(found[3]), int(found[1]), int(found[2]), unordered=True)
    if found := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text):
        return _Parts(*(_EXCEL_EPOCH + dt.timedelta(int(found[1]))).timetuple()[:3])
    if found := re.fullmatch(r"(\d{4})(?:\.0+)?", text):
        return _Parts(int(found[1]), 1, 1, "year")
    if found := re.fullmatch(r"(?P<y>\d{4})(?:[-/m]|(?=\d\d))(?P<m>\d\d?)(?:\.0+)?", text) or (
        re.fullmatch(r"(?P<m>\d\d?)[-/.](?P<y>\d{4})", text)
    ):
        return _Parts(int(found["y"]), int(found["m"]), 1, "month")
    if found := re.fullmatch(r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])", text) or re.fullmatch(
        r"q(?P<q>[1-4])[- /]?(?P<y>\d{4})", text
    ):
        return _Parts(int(found["y"]), 3 * int(found["q"]) - 2, 1, "quarter")
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?", text):
        date = dt.date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        return _Parts(date.year, date.month, date.day, "day" if found[3] else "week")
    return None


def _split_named(text: str) -> _Parts | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", " ", text)
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(words) == 1 and words[0].startswith(tuple(names.split()))
    ]
    if not months or not numbers or len(numbers) > 2:
        return None
    if len(numbers) == 1:
        # "5-Jan" is a day without its year, and "Jan-08" is how Excel shows a month.
        named = len(numbers[0]) == 4 or (len(numbers[0]) == 2 and text[0].isalpha())
        return _Parts(_year(numbers[0]), months[0], 1, "month") if named else None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _Parts(_year(year), months[0], int(day))


def _settle_order(
    columns: Sequence[pd.Series],
    split: list[tuple[np.ndarray, list[Any]]],
    parts: list[list[_Parts | int]],
) -> str | None:
    evidence: dict[str, str] = {}
    for column, (codes, values), fields in zip(columns, split, parts, strict=True):
        for code, item in enumerate(fields):
            if not (isinstance(item, _Parts) and item.unordered) or item.month == item.day:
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


def _to_day(parts: _Parts | int, order: str | None) -> tuple[int, int, int]:
    """The day, the status, and the unit's place in PERIODS."""
    if isinstance(parts, int):
        return 0, parts, 0
    swap = parts.unordered and order == "dmy"
    month, day = (parts.day, parts.month) if swap else (parts.month, parts.day)
    try:
        date = dt.date(parts.year, month, day)
    except (ValueError, OverflowError):
        return 0, UNREADABLE, 0
    # Spreadsheets show an empty date as the first days of 1900.
    if not dt.date(FIRST_YEAR, 1, 2) < date <= dt.date(LAST_YEAR, 12, 31):
        return 0, IMPLAUSIBLE, 0
    return date.toordinal() - _EPOCH, VALID, PERIODS.index(parts.unit)
