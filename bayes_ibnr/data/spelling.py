"""One value as people write it: a date in any common spelling, or a blank."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import MONTHS, PERIODS
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import FIRST_YEAR, LAST_YEAR

_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "nan", "nat", "null", "none"}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
DateLike: TypeAlias = str | dt.date | np.datetime64

# A PLACEHOLDER stands for "no date" though it is a possible one; an ENDLESS date is not possible.
VALID, MISSING, UNREADABLE, IMPLAUSIBLE, INEXACT, PLACEHOLDER, ENDLESS = range(7)
_ENDLESS_YEARS = (0, 1, 1753, 1800, 1899, 1900, 2999, 3000, 4000, 4712, 8888, 9999)
_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = dt.date(1899, 12, 30)
CURRENCY_SIGNS = "$\u20ac\u00a3\u00a5"
TIME_OF_DAY = (
    r"(?:t|(?<=[a-z]{3}\d{4}):|(?<=[a-z]{3}\d\d):|,?\s+(?:(?:at|[-@\u2013])\s*)?)\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[+-]\d{2}(?::?\d{2})?)?$"
)
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)  # the usual spelling, tried first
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


class DateParts(NamedTuple):
    """A date's fields. With `unordered`, month and day are just the first and second number."""

    year: int
    month: int
    day: int
    unit: str = "day"
    unordered: bool = False
    serial: bool = False  # read from a spreadsheet's count of days


def clean(value: object) -> str:
    return " ".join(_INVISIBLE.sub("", str(value)).split())


def is_missing(value: object) -> bool:
    return clean(value).lower() in _MISSING if isinstance(value, str) else pd.isna(value) is True


def parse_day(name: str, value: object) -> int:
    """Return the day that an option names."""
    parts = split_date(value)
    day, status, unit = to_day(parts, None)
    if status != VALID or unit or (isinstance(parts, DateParts) and parts.unordered):
        raise InputError(
            f"{name} must be a date such as 2013-12-31, from {FIRST_YEAR} to {LAST_YEAR}; "
            f"got {value!r}."
        )
    return day


def split_date(value: object) -> DateParts | int:
    """Return a value's fields, or the reason why it has none."""
    if isinstance(value, str) and (found := _ISO_DATE.fullmatch(value)):
        return DateParts(int(found[1]), int(found[2]), int(found[3]))
    if is_missing(value):
        return MISSING
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[D]"))
    if isinstance(value, pd.Period):
        unit = {"Y": "year", "Q": "quarter", "M": "month", "W": "week"}.get(value.freqstr[0], "day")
        return DateParts(value.start_time.year, value.start_time.month, value.start_time.day, unit)
    if isinstance(value, dt.date):
        return DateParts(value.year, value.month, value.day)
    text = unicodedata.normalize("NFKD", clean(value).lower())
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(_WEEKDAY, "", re.sub(TIME_OF_DAY, "", text.lstrip("'")))
    try:
        return _split_numeric(text) or _split_named(text) or UNREADABLE
    except (ValueError, OverflowError):
        return UNREADABLE


def full_year(digits: str) -> int:
    # Two digits follow POSIX: 69 to 99 are in the 1900s.
    return int(digits) + (0 if len(digits) > 2 else 1900 if int(digits) >= 69 else 2000)


def _split_numeric(text: str) -> DateParts | None:
    if re.fullmatch(r"0+([-/.]0+)*", text):
        return DateParts(0, 0, 0)
    if found := re.fullmatch(
        r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", text
    ) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+|t?\d{6}z?)?", text):
        return DateParts(int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)", text):
        return DateParts(full_year(found[3]), int(found[1]), int(found[2]), unordered=True)
    if found := re.fullmatch(r"(\d{5}|2958465)(?:[.,]\d+)?", text):  # That one is 9999-12-31.
        return DateParts(*(_EXCEL_EPOCH + dt.timedelta(int(found[1]))).timetuple()[:3], serial=True)
    if found := re.fullmatch(r"(\d{13}|[3-9]\d{8}000)(?:\.0+)?", text):  # milliseconds since 1970
        return DateParts(*dt.date.fromordinal(_EPOCH + int(found[1]) // 86_400_000).timetuple()[:3])
    if found := re.fullmatch(r"(?:[acpu]y ?)?(\d{4})(?:\.0+)?", text):
        return DateParts(int(found[1]), 1, 1, "year")
    if found := re.fullmatch(r"(?P<y>\d{4})(?:[-/m]|(?=\d\d))(?P<m>\d\d?)(?:\.0+)?", text) or (
        re.fullmatch(r"(?P<m>\d\d?)[-/.](?P<y>\d{4})", text)
    ):
        return DateParts(int(found["y"]), int(found["m"]), 1, "month")
    for unit, part in (("quarter", "q[1-4]|[1-4]q"), ("half-year", "[hs][12]|[12][hs]")):
        if found := re.fullmatch(rf"(?P<y>\d{{4}})[-_ /]?(?P<p>{part})", text) or re.fullmatch(
            rf"(?P<p>{part})[-_ /']?(?P<y>\d{{4}}|\d\d)", text
        ):
            earlier = int(found["p"].strip("qhs")) - 1
            return DateParts(full_year(found["y"]), MONTHS[unit] * earlier + 1, 1, unit)
    if found := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-?([1-7]))?", text):
        date = dt.date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        return DateParts(date.year, date.month, date.day, "day" if found[3] else "week")
    return None


def _split_named(text: str) -> DateParts | None:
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
        return DateParts(full_year(numbers[0]), months[0], 1, "month") if named else None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return DateParts(full_year(year), months[0], int(day))


def to_day(parts: DateParts | int, order: str | None) -> tuple[int, int, int]:
    """Return the day, the status, and the unit's place in PERIODS."""
    if isinstance(parts, int):
        return 0, parts, 0
    if (
        parts.year in _ENDLESS_YEARS
        and parts.unit == "day"
        and {parts.month, parts.day} <= {0, 1, 2, 12, 30, 31}
    ):
        return 0, ENDLESS, 0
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
