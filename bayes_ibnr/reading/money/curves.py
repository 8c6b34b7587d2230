"""Reading a yield curve, with its terms down a column or across a header."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.money import Curves
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import NO_DIALECT, Dialect, Table
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import is_percentage, labels, numbers_in, parse_numbers
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.vocabulary import says, unit_in
from bayes_ibnr.reading.tables.row_filter import RowFilter
from bayes_ibnr.reading.tables.table import Source, read_document
from bayes_ibnr.support.errors import InputError

HIGHEST_RATE = 0.3  # a year
# Bare numbers are taken as shares only within these bounds, and this far apart at most.
USUAL_SHARES, WIDEST_SHARES = (-0.015, 0.12), 0.06
_TERM = re.compile(r"(\d+(?:[.,]\d+)?)[ -]?([a-z]+)\.?", re.IGNORECASE)
_LETTERS = {"d": "day", "w": "week", "m": "month", "y": "year"}
_YEARS = {unit: days / PERIOD_DAYS["year"] for unit, days in PERIOD_DAYS.items()} | {"day": 1 / 365}


def read_curve(
    source: Source,
    *,
    column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    beside: Dialect = NO_DIALECT,
) -> Curves:
    """Read annual spot rates by term, for the `discount` of `reserve`.

    Args:
        column: The column of rates, where there is one for each currency.
        sheet, decimal, encoding: As for `read_claims`.
    """
    document = read_document(
        source,
        ("term", "rate"),
        named=(column,),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        beside=beside,
        sheet_option="--yield-curve-sheet",
    )
    tables = [page.table for page in document.pages if len(page.table.frame)]
    curves = [table for table in tables if _terms_across(table) or _term_column(table)]
    table = curves[0] if len(curves) == 1 else document.table()
    if terms := _terms_across(table):
        return _by_date(table, terms, beside)
    term = _term_column(table) or columns.find(table.names, "term", table.name)
    years = _years(table, term)
    others = [
        n for n in table.names if n != term and np.isfinite(_numbers(table, n)[years >= 0]).any()
    ]
    others = [n for n in others if not says(n, "forward") or n == column] or others
    rate = columns.find_optional(others, "rate", column, "--yield-curve-column") or columns.only(
        others, "rate", "--yield-curve-column"
    )
    if rate is None:
        raise columns.no_column(table.names, "rate", table.name, "--yield-curve-column")
    # A published curve has its parameters above its first term.
    used = np.cumsum(years >= 0) > 0
    table, years = table.select(used), years[used]
    row_filter, rates = (
        RowFilter(table),
        _rates(table, table.frame[rate], f"{table.title} {rate}" if len(others) == 1 else rate),
    )
    row_filter.reject_layout(np.isnan(years))
    row_filter.reject(~(years >= 0), "no term")
    row_filter.reject(np.isnan(rates), "no rate")
    row_filter.account(0)
    if len(set(years[row_filter.kept])) < row_filter.kept.sum():
        raise InputError(f"{table.name} gives a term twice. Keep one rate for each.")
    frame = pd.DataFrame([rates[row_filter.kept]], columns=years[row_filter.kept])
    return Curves(frame, tuple(table.notes), table.path)


def _term_in(label: str) -> float:
    """Return the term in years, from a label such as "6 Mo" or "10Y"."""
    found = _TERM.fullmatch(label)
    unit = found and (unit_in(found[2]) or _LETTERS.get(found[2].lower()))
    return float(found[1].replace(",", ".")) * _YEARS[unit] if found and unit else np.nan


def _terms_across(table: Table) -> dict[str, float]:
    terms = {name: years for name in table.names if (years := _term_in(name)) >= 0}
    return terms if len(terms) > 1 else {}


def _numbers(table: Table, name: str) -> np.ndarray:
    return parse_numbers(table.frame[name], table.decimal, table.likely_decimal, ".")[0]


def _term_column(table: Table) -> str | None:
    """Return the one that is named so, or else the first whose terms rise as a curve's do."""
    if named := columns.find_optional(table.names, "term"):
        return named
    for name in table.names:
        years = _years(table, name)
        years = years[np.isfinite(years)]
        if len(years) > 2 and (np.diff(years) > 0).all() and years[-1] >= 1:
            return name
    return None


def _years(table: Table, name: str) -> np.ndarray:
    worded = np.array([_term_in(label) for label in labels(table.frame[name])])
    numbers = numbers_in(table, name)[0] if says(name, "term") else _numbers(table, name)
    return np.where(np.isnan(worded), numbers * _YEARS[unit_in(name) or "year"], worded)


def _by_date(table: Table, terms: dict[str, float], beside: Dialect) -> Curves:
    cells = pd.concat([table.frame[name].astype(object) for name in terms])
    rates = _rates(table, cells, table.title).reshape(len(terms), -1).T
    frame = pd.DataFrame(rates, columns=list(terms.values())).dropna(how="all")
    others, dated = [name for name in table.names if name not in terms], False
    if len(frame) > 1 or others:
        date = others[0] if len(others) == 1 or len(frame) == 1 else None
        date = columns.find(others, "start", table.name, date)
        (dates,), _ = dates_in(table.select(frame.index.to_numpy()), [date], beside.date_order)
        dated = bool((dates.status == VALID).all())
        if len(frame) > 1 and not dated:
            raise InputError(f"{table.name} has several curves, but not a date for each. Keep one.")
        frame = frame.set_axis(dates.days).sort_index()
    note = (
        "The yield curve's terms run across its columns. Its rates were used as annual spot rates; "
        "a treasury publishes par yields, which differ a little from those."
    )
    return Curves(frame, (*table.notes, note), table.path, dated)


def _rates(table: Table, cells: "pd.Series[Any]", title: str) -> np.ndarray:
    """A cell with a percent sign stands for itself. The others are all in one unit."""
    if says(title, "forward") and not says(title, "spot"):
        raise InputError(f"By its title {table.name} holds forward rates. Give the spot rates.")
    rates = parse_numbers(cells, table.decimal, table.likely_decimal, table.fallback_decimal)[0]
    bare = np.isfinite(rates) & ~np.array([is_percentage(cell) for cell in cells], bool)
    largest, titled = np.abs(rates[bare]).max(initial=0), "%" in title or says(title, "percent")
    if titled and 0 < largest < USUAL_SHARES[1] and rates[bare].min() > 0:
        raise InputError(
            f"By its title {table.name} holds percentages, but the largest is {largest:g}. Write "
            "each rate with its percent sign, or take the percent out of the title."
        )
    unit = 1e-4 if says(title, "basis points") else 0.01 if titled else _unit_of(table, rates[bare])
    rates = np.where(bare, unit * rates, rates)
    if (highest := np.abs(np.nan_to_num(rates)).max(initial=0)) > HIGHEST_RATE:
        raise InputError(
            f"{table.name} has a rate of {highest:.0%} a year. Write 3% as 0.03, or with its "
            "percent sign."
        )
    return rates


def _unit_of(table: Table, rates: np.ndarray) -> float:
    """Where no title names the unit, only a curve that is usual as shares or as percent is read."""
    largest = np.abs(rates).max(initial=0)
    low, high = USUAL_SHARES
    if not largest or (low <= rates.min() <= largest <= high and np.ptp(rates) <= WIDEST_SHARES):
        return 1.0
    if largest > 1 and (largest <= 100 * high or (rates % 1).any()):
        return 0.01
    raise InputError(
        f"The rates of {table.name} reach {largest:g}, which does not show their unit. Write each "
        "with its percent sign, or put 'percent' or 'basis points' in their title."
    )
