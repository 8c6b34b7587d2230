"""The labels of a triangle's axes: ages such as "dev_12", and periods such as "PY 2019"."""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import detect_resolution
from bayes_ibnr.data.spelling import VALID, clean, is_missing
from bayes_ibnr.reading.cells.dates import parse_dates
from bayes_ibnr.reading.columns.vocabulary import UNITS, all_words, phrases, says, unit_in

_LETTERS = {"w": "week", "m": "month", "q": "quarter", "h": "half-year", "y": "year"}
MEASURE_TOPICS = ("paid", "incurred", "report", "counted", "money", "cumulative", "incremental")
# The words that may stand beside the number or the date in a label.
_AXIS_WORDS = (
    {
        word
        for phrase in phrases(
            "development", "evaluation", "occurrence", "date", *UNITS, *MEASURE_TOPICS
        )
        for word in phrase.split("_")
    }
    | phrases("count", "value")
    | {*_LETTERS, "x", "t", "v", "end", "ended", "after", "late", "later"}
)
_AGE = re.compile(
    r"(?P<before>[a-z][a-z _.:(-]*)?(?P<over>>=?|\u2265)? ?"
    r"(?:(?P<low>\d{1,3}) ?(?:-|\u2013|to) ?)?(?P<age>\d{1,3})(?:\.0+)?(?:st|nd|rd|th)?"
    r"[ _]?(?P<after>[a-z][a-z _]*?)?[.)]? ?"
    r"(?P<plus>(?:& ?)?\+|(?:and|&|or) ?(?:over|more|later))?",
    re.IGNORECASE,
)
_YEARS_BEFORE = re.compile(r"n(?: ?[-\u2013] ?(\d\d?))?", re.IGNORECASE)
_NUMBER_WORDS = (
    *("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven"),
    *("twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
_IN_WORDS = re.compile(
    rf"\W*(?:({'|'.join(_NUMBER_WORDS)}) years? later|at (?:the )?end of [a-z ]*year)\W*"
)
_LINE_NUMBER, _FOOTNOTE = r"^\d\d?\. +(?=\d{4}$)", r" ?(?:\*+|\(\w\))$"
_UNUSED = re.compile(r"x+|\.+|\*+|[cr]\d{4}", re.IGNORECASE)


class Age(NamedTuple):
    number: int
    words: str  # the rest of the label
    unit: str | None
    lumped: bool  # whether it stands for all later ages too


def text_of(cell: Any) -> str:
    """Return a cell as text. Filler such as XXX and codes such as C0010 are empty."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if is_missing(cell) else clean(cell)
    return "" if _UNUSED.fullmatch(text) else text


@functools.lru_cache(maxsize=4096)
def age_of(label: str) -> Age | None:
    """Origins that are numbered are read by this too. "N-3" is the number -3."""
    if found := _YEARS_BEFORE.fullmatch(label):
        return Age(-int(found[1] or 0), "n", None, False)
    if found := _IN_WORDS.fullmatch(label.lower()):
        return Age(_NUMBER_WORDS.index(found[1]) + 1 if found[1] else 0, "later", "year", False)
    if not (found := _AGE.fullmatch(label)):
        return None
    words = all_words(f"{found['before'] or ''} {found['after'] or ''}")
    if not set(words) <= _AXIS_WORDS:
        return None
    number = int(found["age"]) + (found["over"] == ">")
    if found["low"] and int(found["low"]) % 3 == 0 == (number + 1) % 3:
        number += 1  # The range 12-23 ends where 24 months have passed.
    unit = unit_in(" ".join(words)) or next((_LETTERS[w] for w in words if w in _LETTERS), None)
    return Age(number, " ".join(words), unit, bool(found["over"] or found["plus"]))


@functools.lru_cache(maxsize=4096)
def split_period(label: str) -> tuple[str, str]:
    """Return a label's date, and the words around it: "Paid as at 2019" has the date "2019"."""
    label = re.sub(f"{_LINE_NUMBER}|{_FOOTNOTE}", "", label)
    tokens = re.split(r"[ _]+|(?<=[A-Za-z]{2})(?=\d{4}$)", label)
    wordy = [token.isalpha() and set(all_words(token)) <= _AXIS_WORDS for token in tokens]
    if not any(wordy):
        return label, ""
    date, words = (
        " ".join(token for token, is_word in zip(tokens, wordy, strict=True) if is_word == wanted)
        for wanted in (False, True)
    )
    return date, words.lower()


def dates_among(labels: Iterable[str]) -> tuple[np.ndarray, bool]:
    """Return which labels are dates, and whether those keep to a calendar, as amounts would not."""
    texts = pd.Series([split_period(label)[0] for label in labels], dtype=object)
    readings = [parse_dates([texts], order)[0][0] for order in ("dmy", "mdy")]
    best = max(readings, key=lambda dates: (dates.status == VALID).sum())
    valid = best.status == VALID
    for dates in readings:
        days = np.unique(dates.days[dates.status == VALID])
        if len(days) > 1 and (dates.status == VALID).sum() == valid.sum():
            grid = detect_resolution(days, dates.unit)
            longest_step = 1 if grid.unit == "day" else 12
            if np.median(np.diff(grid.number(days))) <= longest_step:
                return valid, True
    return valid, False


def are_regular(numbers: Sequence[int]) -> bool:
    """Ages rise by one step, or by a few, such as quarters and then years."""
    steps = np.diff(np.unique(numbers))
    return len(steps) > 0 and len(set(steps)) <= 1 + (len(steps) + 1) // 3


def axis_kind(labels: Iterable[str]) -> str | None:
    """ "date" or "number", if most of these labels make an axis."""
    distinct = [
        label for label in dict.fromkeys(labels) if age_of(label) or re.search(r"\d", label)
    ]
    numbers = [age.number for label in distinct if (age := age_of(label))]
    if 2 * len(numbers) > len(distinct):
        return "number" if are_regular(numbers) else None
    valid, regular = dates_among(distinct) if distinct else (np.zeros(0), False)
    return "date" if regular and 2 * valid.sum() > len(distinct) else None


def is_prior(label: str) -> bool:
    """Return whether a row holds all earlier origins together."""
    return says(label, "prior") or label.startswith(("<", "\u2264"))
