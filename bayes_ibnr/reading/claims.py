"""`read_claims`: from a table to checked claims."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import detect_resolution
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.spelling import VALID, is_missing
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading import columns
from bayes_ibnr.reading.cells import numbers_in
from bayes_ibnr.reading.dates import DateColumn, parse_dates
from bayes_ibnr.reading.sieve import Sieve
from bayes_ibnr.reading.table import Source, read_table
from bayes_ibnr.reading.triangles import (
    ChainladderTriangle,
    from_chainladder,
    is_triangle,
    read_triangle,
)
from bayes_ibnr.support.errors import InputError, check_number
from bayes_ibnr.support.limits import MAX_COUNT

ClaimsLike: TypeAlias = Claims | Source | ChainladderTriangle


def read_claims(
    source: Source | ChainladderTriangle,
    *,
    occurrence: str | None = None,
    report: str | None = None,
    count: str | None = None,
    id: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    triangle: str | None = None,
    max_set_aside: float = 0.1,
) -> Claims:
    """Read claims from a CSV, TSV, Excel or Parquet file, a DataFrame or a chainladder Triangle.

    Args:
        occurrence, report, count, id: Column names, where the usual names do not settle them.
        date_order: "dmy" or "mdy", where the dates do not settle it.
        decimal: "point" or "comma", where the numbers do not settle it.
        encoding: Of a text file that is neither Unicode nor Windows-1252.
        sheet: Of a workbook with several.
        triangle: "cumulative" or "incremental", for a triangle of counts.
        max_set_aside: The largest share of rows that may be unusable; 0 allows none.
    """
    check_number("max_set_aside", max_set_aside, 0, 1)
    if isinstance(source, ChainladderTriangle):
        return from_chainladder(source)
    table = read_table(
        source,
        ("occurrence", "report", "development"),
        named=(occurrence, report),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    dialect = Dialect(date_order, decimal, encoding, sheet, table.path)
    if triangle is not None or (report is None and is_triangle(table)):
        return read_triangle(table, triangle, occurrence, count, dialect)
    names = [
        columns.find(table.names, "occurrence", table.name, occurrence),
        columns.find(table.names, "report", table.name, report),
    ]
    if names[0] == names[1]:
        raise InputError(f"{names[0]!r} cannot be both dates. Check --occurrence and --report.")
    others = [name for name in table.names if name not in names]
    # Settlement dates are evidence of the order of day and month too.
    dated = names + columns.candidates(others, "settlement")
    (occurred, reported, *_), order = parse_dates([table.frame[n] for n in dated], date_order)

    sieve = Sieve(table)
    sieve.reject_layout((occurred.status != VALID) & (reported.status != VALID))
    sieve.reject_dates(occurred, "occurrence")
    sieve.reject_dates(reported, "report")
    sieve.reject(_reported_early(occurred, reported, sieve.kept), "reported before it occurred")
    counts = _counts(table, columns.find_optional(others, "count", count), sieve)
    rows = sieve.account(max_set_aside)

    keep = slice(None) if sieve.kept.all() else sieve.kept
    used = table.select(keep)
    if not counts[keep].any():
        raise InputError(f"{table.name} holds no claims: every count is zero. Check the extract.")
    ids = [columns.find_named(others, id)] if id else columns.candidates(others, "id")
    id_column = ids[0] if len(ids) == 1 else None
    return Claims(
        rows,
        (*table.notes, *_repeated_ids(used, ids[:1])),
        used,
        occurred.days[keep],
        reported.days[keep],
        counts[keep],
        (occurred.unit, reported.unit),
        replace(dialect, date_order=order),
        id_column,
    )


def as_claims(claims: ClaimsLike) -> Claims:
    if isinstance(claims, Claims):
        return claims
    return read_claims(claims)


def _reported_early(occurred: DateColumn, reported: DateColumn, valid: np.ndarray) -> np.ndarray:
    """A report dated by its month, say, may be dated before a day of occurrence in that month."""
    early = reported.days < occurred.days
    if (early & valid).any():
        occurrence = detect_resolution(pd.unique(occurred.days[valid]), occurred.unit)
        report = detect_resolution(pd.unique(reported.days[valid]), reported.unit)
        # A few early dates among weekly batches are mistakes, not a sign of weekly labels.
        if report.unit != "week" or early[valid].mean() > 0.01:
            early[early] = report.end(reported.days[early]) <= occurrence.start(
                occurred.days[early]
            )
    return early


def _counts(table: Table, name: str | None, sieve: Sieve) -> np.ndarray:
    if name is None:
        return np.ones(len(table.frame), np.int64)
    counts, blank = numbers_in(table, name)
    negative = (counts < 0) & sieve.kept
    if negative.any():
        raise InputError(
            f"{table.name} has the count {counts[negative][0]:g} on line "
            f"{table.frame.index[negative][0]}. The model counts reports, which cannot be "
            "negative: take withdrawn claims out of the row where they were first counted."
        )
    sieve.reject(blank, "no count")
    sieve.reject(counts != np.round(counts), "count is not a whole number")
    counts = np.where(sieve.kept, counts, 0)
    if counts.sum() > MAX_COUNT:
        raise InputError(
            f"Column {name!r} adds up to more than {MAX_COUNT:,} claims. Check --count."
        )
    return counts.astype(np.int64)


def _repeated_ids(table: Table, names: list[str]) -> list[str]:
    if not names or pd.Index(table.frame[names[0]]).is_unique:
        return []
    ids = table.frame[names[0]]
    repeats = ids[ids.duplicated()]
    repeats = repeats[~repeats.isin([value for value in repeats.unique() if is_missing(value)])]
    if repeats.empty:
        return []
    return [
        f"{len(repeats):,} rows repeat an earlier claim id in {names[0]!r}, first on line "
        f"{repeats.index[0]}. None was merged: each counts as a claim. If they are transactions "
        "or duplicates, reduce the file to one row a claim."
    ]
