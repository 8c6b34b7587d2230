"""The questions about a column that has no role, but whose values could change the answer."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ibnr.data.table import Shape, Table
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.columns.derived import date_part
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.vocabulary import all_words, says, unit_in
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.support.errors import InputError

SOME, NEARLY_ALL = 0.05, 0.95  # shares of the rows
FEWEST_ROWS = 20
# Rows under the two labels of such a pair hold the same losses twice.
RIVALS = (("gross", "net"), ("actual", "expected"), ("actual", "projected"), ("actual", "budget"))


def ask_about_columns(table: Table, profile: Profile, shape: Shape, chosen: ReadOptions) -> None:
    """Each question is settled by stating what the reader would otherwise assume."""
    dates = [shape.columns[role] for role in ("occurrence", "report") if role in shape.columns]
    unused = profile.without(*shape.columns.values())
    if chosen.occurrence is None:
        for name in unused:
            _ask_if_part_of_date(profile, name, dates)
            _ask_if_flag(profile, name, dates)
    if shape.kind == "claims" and chosen.shape is None and chosen.id is None:
        for name in unused:
            _ask_if_id(table, profile, name, dates)


def _ask_if_part_of_date(profile: Profile, name: str, dates: list[str]) -> None:
    yearly = [date for date in dates if unit_in(date) == "year" and " + " not in date]
    if yearly and date_part(profile, name) and profile[name].cells.nunique() > 1:
        raise InputError(
            f"{yearly[0]!r} gives only the year, and {name!r} could be a part of that date. If it "
            f"is, name the two alike, as in 'loss year' and 'loss month'. If not, pass "
            f'--occurrence "{dates[0]}".'
        )


def _ask_if_flag(profile: Profile, name: str, dates: list[str]) -> None:
    if len(dates) < 2 or profile[name].cells.nunique() > 3:
        return
    at_once = pd.Series(profile[dates[0]].days == profile[dates[1]].days)
    for value, own in at_once.groupby(profile[name].labels):
        many = len(own) >= max(SOME * len(at_once), FEWEST_ROWS)
        if many and own.mean() > NEARLY_ALL and at_once.drop(own.index).mean() < 0.5:
            raise InputError(
                f"Where {name!r} is {value!r}, {dates[0]!r} is the same as the report date. If "
                "that was filled in for an unknown date, empty those cells. If the dates are real, "
                f'pass --occurrence "{dates[0]}".'
            )


def _ask_if_id(table: Table, profile: Profile, name: str, dates: list[str]) -> None:
    """An id's rows share their dates. A category's do not, and dates do not determine an id."""
    if len(set(profile[name].labels)) < FEWEST_ROWS:
        return
    rows = table.frame[dates].assign(**{name: labels(table.frame[name])})
    rows = rows[rows[name] != ""]
    again = rows[name].duplicated()
    alike = again.sum() > SOME * len(table.frame) and rows.duplicated()[again].mean() > NEARLY_ALL
    if alike and not profile[name].is_date:
        raise InputError(
            f"{name!r} repeats with the same dates on {again.sum():,} rows, so it could be the id "
            f'of a claim. If it is, pass --id "{name}". If each row is one claim, pass '
            "--shape claims."
        )


def ask_about_money(table: Table, taken: str, names: Sequence[str], option: str) -> None:
    """Refuse to leave out a part of what is paid, unless the column that was taken holds it."""
    named = [name for name in names if name != taken and says(name, "paid", "component")]
    named = [
        name for name in named if not says(name, "reserve", "case reserve", "incurred", "basis")
    ]
    if not named or says(taken, "whole"):
        return
    profile = Profile(table)
    parts = [name for name in named if profile[name].numbers.any() and not _is_other(name)]
    whole = np.isclose(
        sum(profile[name].numbers.sum() for name in parts), profile[taken].numbers.sum()
    )
    if parts and not whole:
        raise InputError(
            f"{taken!r} would be taken as the amount, and {parts[0]!r} left out. To add them, pass "
            f'{option} "{" + ".join([taken, *parts])}". To leave it out, pass {option} "{taken}".'
        )


def ask_about_currencies(frame: pd.DataFrame) -> None:
    """Refuse to add up the amounts of rows that are in different currencies."""
    for name in (name for name in frame if says(name, "currency")):
        found = sorted({label.upper() for label in set(labels(frame[name]))} - {""})
        if len(found) > 1 and not any(map(str.isdigit, "".join(found))):
            raise InputError(
                f"{name!r} holds both {found[0]} and {found[1]}, whose amounts cannot be added. "
                "Keep the rows of one. If the amounts have been converted, remove that column."
            )


def ask_about_segments(segments: pd.DataFrame) -> None:
    """Refuse to add up segments that are no parts of one whole."""
    for name in segments:
        found = sorted(set(segments[name].str.lower()))
        pairs = [pair for pair in RIVALS if set(pair) <= set(found)]
        if pairs or (says(name, "version") and len(found) > 1):
            first, second, *_ = pairs[0] if pairs else found
            raise InputError(
                f"{name!r} has both {first!r} and {second!r} rows, which cannot be added. Keep "
                "those of one. If they are parts of one whole, give them other names."
            )


def _is_other(name: str) -> bool:
    """Return whether it dates, counts, numbers or accumulates the payments."""
    return (
        bool(unit_in(name))
        or says(name, "counted", "cumulative", "incremental")
        or "date" in name.lower()
        or bool({"id", "no", "nr", "ref", "reference", "code"} & set(all_words(name)))
    )
