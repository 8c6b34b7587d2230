"""When each cell of a triangle ends, whatever its labels; and which cells lie in the future."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import (
    MONTHS,
    Days,
    Resolution,
    detect_resolution,
    first_day,
    iso,
    month_of,
)
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.dates import dates_in, fiscal_note, parse_dates
from bayes_ibnr.reading.sieve import TOTAL, TOTAL_WORD, Sieve
from bayes_ibnr.reading.triangle_cells import AGE, cells_of, refuse
from bayes_ibnr.support.errors import InputError

_UNITS = {months: unit for unit, months in MONTHS.items()}


class Placed(NamedTuple):
    """The known `cells`, each with the first day of its `origin` and the day after its `end`."""

    cells: pd.DataFrame
    origins: Resolution
    date_order: str | None
    notes: list[str]


def place_cells(
    sieve: Sieve, origin: str, development: str, value: str | None, date_order: str | None
) -> Placed:
    table = sieve.table
    (origins,), order = dates_in(table, [origin], date_order)
    sieve.reject_layout(origins.status != VALID)
    if value is not None:
        sieve.reject(
            table.frame[development].astype(str).str.match(TOTAL_WORD).to_numpy(bool), TOTAL
        )
    sieve.reject_dates(origins, "origin")
    sieve.account(0)
    cells = cells_of(table, development, value)
    cells = cells[sieve.kept[cells["row"]]]
    grain = detect_resolution(origins.days[sieve.kept], origins.unit)
    cells["origin"] = grain.start(origins.days[cells["row"]])
    refuse(cells, ~cells["blank"] & cells["value"].isna(), "is not a number. Mend it.")
    if cells["blank"].all():
        raise InputError(f"The triangle in {table.name} is empty. Check the extract.")
    cells["end"] = _ends(cells, grain, table, order)
    before = cells["end"] <= cells["origin"]
    refuse(cells, before & (cells["value"].fillna(0) != 0), "lies before its origin. Mend it.")
    cells = cells[~before & (cells["end"] <= cells.loc[~cells["blank"], "end"].max())]
    return Placed(cells, grain, order, fiscal_note(table, origins))


def _ends(cells: pd.DataFrame, grain: Resolution, table: Table, order: str | None) -> Days:
    starts, ages = cells["origin"].to_numpy(), cells["label"].str.extract(f"(?i)^{AGE.pattern}$")[0]
    if ages.notna().all():
        return _ends_by_age(ages.to_numpy(np.int64), starts, grain)
    (dates,), _ = parse_dates([cells["label"]], order, table.date_system, table.year_end)
    refuse(
        cells,
        ages.isna() & (dates.status != VALID),
        "is at no whole number of periods and no date.",
    )
    refuse(cells, dates.status != VALID, "has an age, where others have dates. Use one kind.")
    grid = detect_resolution(dates.days, dates.unit)
    in_step = (
        grid.unit not in MONTHS
        or not ((month_of(dates.days) - grain.phase) % MONTHS[grid.unit]).any()
    )
    if grid.label < 0 or in_step or dates.unit in ("year", "quarter"):
        return grid.end(dates.days)
    # A month that does not open a period, such as 2024-06 beside calendar years, is a valuation.
    return first_day(month_of(dates.days) + 1)


def _ends_by_age(ages: np.ndarray, starts: Days, grain: Resolution) -> Days:
    """Ages count periods from 0 or 1, or months from the start of the origin."""
    distinct = np.unique(ages)
    first, step = distinct[0], int(np.gcd.reduce(np.diff(distinct))) if len(distinct) > 1 else 0
    if first <= 1 and step <= 1:
        return grain.edge(grain.number(starts) + ages - first + 1)
    if grain.unit not in MONTHS or (step == 1 and grain.unit == "year" and len(distinct) < 12):
        raise InputError(
            f"The development ages start at {first} and rise by {step}. Number them 0, 1, 2 or "
            "1, 2, 3 in the origins' period, or in months, such as 12, 24, 36."
        )
    return first_day(month_of(starts) + ages + (step if first == 0 else 0))


def without_future(
    cells: pd.DataFrame, grain: Resolution, groups: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Drop the cells after the last origin's first period, if they only fill out the square.

    They then hold zeros, or repeat the latest total.
    """
    cells = cells.sort_values([*groups, "origin", "end"])
    values = cells["value"].fillna(0)
    moved = (values != 0) & (
        values.groupby([cells[key] for key in (*groups, "origin")]).diff() != 0
    )
    newest = cells[cells["origin"] == cells["origin"].max()]
    now = max(cells.loc[moved, "end"].max() if moved.any() else 0, newest["end"].min())
    if now > grain.end(newest["origin"].iloc[0]) or not (cells["end"] > now).any():
        return cells, []
    note = (
        f"The cells after {iso(now - 1)} hold nothing new, and were taken to lie in the future. If "
        "they are real, give a later --valuation-date."
    )
    return cells[cells["end"] <= now], [note]


def _ages(cells: pd.DataFrame, grain: Resolution) -> np.ndarray:
    """In months, or in days where the origins are shorter."""
    origins, ends = cells["origin"].to_numpy(), cells["end"].to_numpy()
    return month_of(ends) - month_of(origins) if grain.unit in MONTHS else ends - origins


def missing_before(cells: pd.DataFrame, grain: Resolution, groups: list[str]) -> np.ndarray:
    """Which of the sorted cells lack an earlier age that other origins have."""
    places = np.unique(_ages(cells, grain), return_inverse=True)[1]
    return places != cells.groupby([*groups, "origin"]).cumcount().to_numpy()


def regular_grid(cells: pd.DataFrame, grain: Resolution) -> Resolution:
    """The periods of report: the longest step between two ages, counted back from the last day."""
    if grain.unit not in MONTHS:
        return grain
    ages, last = np.unique(_ages(cells, grain)), int(cells["end"].max())
    step = min(max(np.diff(ages, prepend=0)), MONTHS[grain.unit])
    months = min(months for months in _UNITS if months >= step)
    grid = Resolution(_UNITS[months], int(month_of(last)) % months)
    # An age at which a period of report ends must not fall between two of the triangle's ages.
    needed = np.arange((grid.phase - grain.phase) % months or months, ages[-1], months)
    missing = np.setdiff1d(needed, ages)
    if len(missing) and (ages % months != ages[-1] % months).any():
        raise InputError(
            f"The triangle ends on {iso(last - 1)}, but has no age {missing[0]}, so its reports "
            f"cannot be put in {grid.unit}s that end then. Add that age, or leave out the cells "
            "after the last year end."
        )
    return grid
