"""A triangle's layout, wide or long, and its cells with their origins and development labels."""

import re
from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import first_day, iso, month_of, to_days
from bayes_ibnr.data.shape import Shape
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading import columns, roles
from bayes_ibnr.reading.cells import labels, parse_numbers
from bayes_ibnr.reading.dates import parse_dates
from bayes_ibnr.reading.profile import Profile
from bayes_ibnr.reading.sieve import TOTAL_WORD
from bayes_ibnr.support.errors import InputError

AGE = re.compile(
    r"(?:dev\w*?|dy|lag|d|year|month|age)?[ _.]?(\d{1,3})(?:\.0+)?(?: ?m\w*)?", re.IGNORECASE
)


@runtime_checkable
class ChainladderTriangle(Protocol):
    """A `Triangle` of chainladder-python, which is an optional dependency."""

    is_cumulative: bool | None


def development_headers(table: Table) -> list[str]:
    """The columns of a wide triangle: those that are named by an age, or else by a date."""
    names = table.names[1:]
    if len(ages := [name for name in names if AGE.fullmatch(name)]) > 1:
        return ages
    (dates,), _ = parse_dates([pd.Series(names, dtype=object)], "dmy", year_end=table.year_end)
    dated = [name for name, status in zip(names, dates.status, strict=True) if status == VALID]
    return dated if len(dated) > 1 else []


def unused_note(table: Table, used: Iterable[str | None]) -> list[str]:
    """Names the columns that are left out. One that looks like a misspelt age is refused."""
    ages = development_headers(table)
    taken = {*used, *ages}
    unused = [name for name in table.names if name not in taken and not TOTAL_WORD.match(name)]
    if ages:
        first, last = table.names.index(ages[0]), table.names.index(ages[-1])
        for name in unused:
            place = table.names.index(name)
            beside = place in (first - 1, last + 1) and re.search(r"\d", name)
            if (first < place < last or beside) and len(Profile(table)[name].numbers):
                raise InputError(
                    f"The column {name!r} of {table.name} stands with the ages, but its header "
                    f"cannot be read as one. Write it like {ages[0]!r}, or remove the column."
                )
    return [f"These columns of the triangle were not used: {unused}."] if unused else []


def development_column(profile: Profile, names: list[str]) -> str | None:
    found = columns.candidates(names, "development") or roles.dated(profile, names, "evaluation")
    # A table may give both an age and the calendar year that follows from it.
    ages = [name for name in found if not profile[name].is_date]
    return columns.only(ages or found, "development")


def origin_column(profile: Profile, names: list[str]) -> str:
    """For a triangle whose origins have no telling name."""
    return next((name for name in names if profile[name].is_date), names[0])


def triangle_layout(
    table: Table, profile: Profile, origin: str | None, value: str | None, stated: str | None
) -> Shape | None:
    """None for a table that is no triangle."""
    if stated not in (None, "triangle", "counts", "cumulative"):
        return None
    if headers := development_headers(table):
        others = profile.without(*headers)
        origin = origin or origin_column(profile, others)
        segments = roles.segment_columns(profile, [name for name in others if name != origin])
        span = f"{headers[0]} to {headers[-1]}"
        return Shape("triangle", {"occurrence": origin, "development": span}, tuple(segments))
    development = development_column(profile, profile.without(origin, value))
    if development is None and stated == "triangle":
        raise columns.no_column(table.names, "development", table.name)
    if development is None:
        return None
    origin = origin or origin_column(profile, profile.without(development))
    others = profile.without(origin, development, value)
    segments = roles.segment_columns(profile, others)
    cells = pd.DataFrame({name: profile[name].labels for name in (origin, development, *segments)})
    # Claims with a lag repeat their cells, or leave most of them empty.
    daily = profile[origin].dates > 60 and columns.matches(development, "lag")
    if (
        stated != "triangle"
        and (cells.duplicated().mean() > 0.2 or daily)
        and (columns.matches(development, "lag") or profile[development].is_date)
    ):
        return None
    value = value or _value_column(table, profile, others)
    found = {"occurrence": origin, "development": development, "count": value}
    return Shape("triangle", found, tuple(segments))


def _value_column(table: Table, profile: Profile, names: list[str]) -> str:
    numeric = [name for name in names if len(profile[name].numbers) or not profile[name].filled]
    plain = [name for name in numeric if not columns.names_money(name)]
    named = columns.candidates(plain, "count") or columns.candidates(plain, "value")
    named = named or columns.candidates(plain, "count", loosely=True)
    if found := columns.only(named, "count"):
        return found
    if money := [name for name in numeric if name not in plain]:
        raise holds_money(table, f"its column {money[0]!r}")
    raise columns.no_column(table.names, "count", table.name)


class HoldsMoneyError(InputError):
    """A triangle of amounts, where counts were asked for."""


def holds_money(table: Table, evidence: str) -> InputError:
    return HoldsMoneyError(
        f"By {evidence}, {table.name} is a triangle of amounts of money, and not of claim counts. "
        "Give it to `reserve`. If it does hold counts, pass --shape triangle, and name their "
        "column with --count."
    )


def cells_of(table: Table, development: str, value: str | None) -> pd.DataFrame:
    """A row for each cell: its `row` of the table, `label` of development, `value` and `blank`."""
    names = development_headers(table) if value is None else [value]
    size = len(table.frame)
    # All columns settle the decimal mark together.
    texts = pd.concat([table.frame[name].astype(object) for name in names]).rename(
        " to ".join(dict.fromkeys([names[0], names[-1]]))
    )
    fallback = table.fallback_decimal or table.likely_decimal
    numbers, blank = parse_numbers(texts, table.decimal, table.likely_decimal, fallback)
    label = np.repeat(names, size) if value is None else labels(table.frame[development])
    cells = {"row": np.tile(np.arange(size), len(names)), "label": label}
    return pd.DataFrame(cells | {"value": numbers, "blank": blank}, texts.index)


def refuse(cells: pd.DataFrame, bad: pd.Series | np.ndarray, complaint: str) -> None:
    if np.any(bad):
        first = cells[np.asarray(bad)].iloc[0]
        raise InputError(
            f"The cell of origin {iso(first['origin'])} and development {first['label']}, on line "
            f"{first.name}, {complaint}"
        )


def frame_of(triangle: Any, column: str | None = None) -> tuple[pd.DataFrame, str]:
    """A chainladder Triangle as a wide frame, and whether it is cumulative or incremental."""
    if column is not None:
        triangle = triangle[column]
    if triangle.shape[:2] != (1, 1) or triangle.is_cumulative is None:
        raise InputError(
            "Give a Triangle with one index and one column, made with cumulative=True or False."
        )
    if triangle.development_grain == "M" and triangle.origin_grain != "M":
        raise InputError("Monthly development needs monthly origins. Use Triangle.grain first.")
    triangle = triangle.val_to_dev()
    values = triangle.set_backend("numpy").values[0, 0]
    origins, ages = to_days(triangle.odims), np.asarray(triangle.ddims, np.int64)
    ends = first_day(month_of(origins)[:, None] + ages)
    known = ends <= to_days(triangle.valuation_date.to_datetime64()) + 1
    # chainladder stores a zero as NaN, so inside the known part NaN is a zero.
    frame = pd.DataFrame(np.where(known, np.nan_to_num(values), np.nan), columns=ages)
    frame.insert(0, "origin", [iso(day) for day in origins])
    return frame, "cumulative" if triangle.is_cumulative else "incremental"


def number_segments(cells: pd.DataFrame, keys: list[np.ndarray]) -> np.ndarray:
    """Each cell's segment. A cell may stand only once in it."""
    segments = pd.MultiIndex.from_arrays([0 * cells["row"], *keys]).factorize()[0]
    repeated = cells[["origin", "end"]].assign(segment=segments).duplicated()
    refuse(cells, repeated, "is given twice. Keep one.")
    return segments
