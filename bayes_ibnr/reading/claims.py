"""`read_claims`: from a table to checked claims."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import PERIODS, detect_resolution, iso
from bayes_ibnr.data.claims import Claims, Undated
from bayes_ibnr.data.shape import SHAPES, Shape
from bayes_ibnr.data.spelling import PLACEHOLDER, VALID
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading import columns
from bayes_ibnr.reading.cells import labels, numbers_in
from bayes_ibnr.reading.dates import DateColumn, dates_in, fiscal_note
from bayes_ibnr.reading.lags import reports_after
from bayes_ibnr.reading.repeats import merge_claims, new_counts, repeated_ids
from bayes_ibnr.reading.roles import id_columns
from bayes_ibnr.reading.shapes import Chosen, shape_of
from bayes_ibnr.reading.sieve import Sieve
from bayes_ibnr.reading.table import Source, read_table
from bayes_ibnr.reading.triangle_cells import ChainladderTriangle, frame_of
from bayes_ibnr.reading.triangles import read_triangle
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.limits import MAX_COUNT

ClaimsLike: TypeAlias = Claims | Source | ChainladderTriangle

RECENT_REPORTS = 50  # report dates, whose longest gap is an ordinary one
_CHOICES = {"shape": SHAPES, "triangle": ("cumulative", "incremental"), "lag_unit": PERIODS}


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
    shape: str | None = None,
    lag: str | None = None,
    lag_unit: str | None = None,
    year_end: int | None = None,
    date_system: int | None = None,
) -> Claims:
    """Read claims from a CSV, TSV, Excel or Parquet file, a DataFrame or a chainladder Triangle.

    Args:
        occurrence, report, count, id: Column names, where the usual names do not settle them.
        date_order: "dmy" or "mdy", where the dates do not settle it.
        decimal: "point" or "comma", where the numbers do not settle it.
        encoding: Of a text file that is neither Unicode nor Windows-1252.
        sheet: Of a workbook with several; "all" joins them.
        triangle: "cumulative" or "incremental", for a triangle of counts.
        max_set_aside: The largest share of rows or claims that may be unusable; 0 allows none.
        shape: "claims", "counts", "cumulative", "transactions", "snapshots" or "triangle".
        lag, lag_unit: A column of delays in place of report dates, and "day", "week" and so on.
        year_end: The last month of the fiscal years by which the table is dated.
        date_system: 1900 or 1904, for dates that are bare serial numbers.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    check_number("max_set_aside", max_set_aside, 0, 1)
    for name, choices in _CHOICES.items():
        if given[name] is not None:
            check_choice(name, given[name], choices)
    if year_end is not None:
        check_whole("year_end", year_end, 1, 12)
    if date_system not in (None, 1900, 1904):
        raise InputError(f"date_system must be 1900 or 1904; got {date_system!r}.")
    if isinstance(source, ChainladderTriangle):
        source, triangle = frame_of(source)
    table = read_table(
        source,
        ("occurrence", "report", "development", "lag"),
        named=(occurrence, report, lag),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    table = replace(table, year_end=year_end, date_system=date_system or table.date_system)
    dialect = Dialect(date_order, decimal, encoding, sheet, table.path)
    chosen = Chosen(occurrence, report, lag, count, id, shape or (triangle and "triangle"))
    found = shape_of(table, chosen)
    if found.kind == "triangle":
        claims = read_triangle(table, found, triangle, dialect, surely_counts=shape is not None)
    else:
        claims = _dated_claims(table, found, shape is not None, dialect, lag_unit, max_set_aside)
    return replace(claims, reading={k: value for k, value in given.items() if value is not None})


def _dated_claims(
    table: Table,
    shape: Shape,
    stated: bool,
    dialect: Dialect,
    lag_unit: str | None,
    max_set_aside: float,
) -> Claims:
    dates, order = _dates(table, shape, dialect.date_order)
    notes = [*table.notes, *shape.notes, *fiscal_note(table, *dates.values())]
    occurred = dates["occurrence"]
    if "lag" in shape.columns:
        dates["report"], said = reports_after(table, shape.columns["lag"], occurred, lag_unit)
        notes += said
    reported = dates["report"]

    sieve = Sieve(table)
    sieve.reject_layout((occurred.status != VALID) & (reported.status != VALID))
    sieve.reject_totals(shape.segments)
    undated = sieve.kept & occurred.blank & (reported.status == VALID)
    sieve.reject_dates(occurred, "occurrence")
    sieve.reject_dates(reported, "report")
    sieve.reject(_reported_early(occurred, reported, sieve.kept), "reported before it occurred")
    counts = _counts(table, shape.columns.get("count"), sieve)
    report_days, history = reported.days, None
    if shape.kind in ("transactions", "snapshots"):
        history, evaluated = table.select(sieve.kept), dates.get("evaluation")
        report_days, note = merge_claims(sieve, shape, report_days, evaluated and evaluated.days)
        ids = labels(table.frame[shape.columns["id"]])
        undated[undated] = ~pd.Index(ids[undated]).duplicated() & ~np.isin(
            ids[undated], ids[sieve.kept]
        )
        notes += [] if stated else [note]
    rows = sieve.account(max_set_aside)

    if "count" in shape.columns:
        # Undated claims are not lost: every result names them.
        sieve.check_claims(counts * ~undated, max_set_aside)
        counted = sieve.kept | undated
        days = occurred.days[counted], report_days[counted]
        counts[counted], kind, said = new_counts(
            table.select(counted), shape, stated, counts[counted], *days
        )
        shape, notes = replace(shape, kind=kind), notes + said
    keep = slice(None) if sieve.kept.all() else sieve.kept
    used = table.select(keep)
    if not counts[keep].any():
        raise InputError(f"{table.name} holds no claims: every count is zero. Check the extract.")
    if history is None:
        notes += repeated_ids(
            used, id_columns(used.names)[:1] if "id" not in shape.columns else [shape.columns["id"]]
        )
    if len(stand_ins := np.unique(occurred.days[occurred.status == PLACEHOLDER])):
        listed = " and ".join(map(iso, stand_ins))
        notes.append(f"The occurrence date {listed} was taken to stand for an unknown date.")
    return Claims(
        rows,
        tuple(notes),
        used,
        occurred.days[keep],
        report_days[keep],
        counts[keep],
        (occurred.unit, reported.unit),
        replace(dialect, date_order=order),
        shape,
        stated_end=_stated_end(dates.get("evaluation"), report_days[keep]),
        undated=Undated(report_days[undated], counts[undated]),
        history=history,
    )


def _dates(
    table: Table, shape: Shape, order: str | None
) -> tuple[dict[str, DateColumn], str | None]:
    roles = [role for role in ("occurrence", "report", "evaluation") if role in shape.columns]
    names = [shape.columns[role] for role in roles]
    # Settlement dates are evidence of the order of day and month too.
    names += columns.candidates([name for name in table.names if name not in names], "settlement")
    dates, order = dates_in(table, names, order)
    return dict(zip(roles, dates, strict=False)), order


def _stated_end(evaluated: DateColumn | None, reported: np.ndarray) -> int | None:
    """The date of the extract, unless the reports stop so early that it only dates the printing."""
    if evaluated is None or not (valid := evaluated.status == VALID).any():
        return None
    last = int(evaluated.days[valid].max())
    if evaluated.unit != "day":
        last = int(detect_resolution(evaluated.days[valid], evaluated.unit).end(last)) - 1
    latest = np.unique(reported)[-RECENT_REPORTS:]
    return last if 0 <= last - latest[-1] <= np.diff(latest).max(initial=1) else None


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
    counts = np.where(counts >= 0, np.minimum(counts, MAX_COUNT + 1), 0)
    if counts[sieve.kept].sum() > MAX_COUNT:
        raise InputError(
            f"Column {name!r} adds up to more than {MAX_COUNT:,} claims. Check --count."
        )
    return counts.astype(np.int64)
