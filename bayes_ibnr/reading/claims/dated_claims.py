"""From a table with dates of occurrence and of report to checked claims."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import detect_resolution, iso
from bayes_ibnr.data.claims import Claims, Undated
from bayes_ibnr.data.spelling import PLACEHOLDER, VALID
from bayes_ibnr.data.table import Dialect, Shape, Table
from bayes_ibnr.reading.cells.dates import DateColumn, dates_in, fiscal_note, in_one_zone
from bayes_ibnr.reading.cells.numbers import labels, numbers_in
from bayes_ibnr.reading.claims.lags import reports_after
from bayes_ibnr.reading.claims.repeats import first_vintage, merge_claims, new_counts, repeated_ids
from bayes_ibnr.reading.claims.roles import id_columns, shape_of
from bayes_ibnr.reading.claims.totals import total_rows
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.tables.row_filter import TOTAL, RowFilter
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_COUNT

RECENT_REPORTS = 50  # report dates, whose longest gap is an ordinary one


def dated_claims(table: Table, options: ReadOptions) -> Claims:
    shape, stated, max_set_aside = (
        shape_of(table, options),
        options.shape is not None,
        options.max_set_aside,
    )
    dialect = Dialect(
        options.date_order, options.decimal, options.encoding, options.sheet, table.path
    )
    zoned: list[str] = []
    if "report" in shape.columns:
        options.refuse(("lag_unit",), "A table with report dates")
        table, zoned = in_one_zone(table, shape.columns["occurrence"], shape.columns["report"])
    dates, order = _dates(table, shape, dialect.date_order)
    notes = [
        *table.notes,
        *shape.notes,
        *zoned,
        *_week_note(table, shape, dates),
        *fiscal_note(table, *dates.values()),
    ]
    occurred = dates["occurrence"]
    if "lag" in shape.columns:
        dates["report"], said = reports_after(
            table, shape.columns["lag"], occurred, options.lag_unit
        )
        notes += said
    reported = dates["report"]

    row_filter = RowFilter(table, _cure(table, shape, occurred))
    row_filter.reject_layout((occurred.status != VALID) & (reported.status != VALID))
    notes += _reject_totals(row_filter, shape, occurred, reported)
    undated = row_filter.kept & occurred.blank & (reported.status == VALID)
    row_filter.reject_dates(occurred, "occurrence")
    row_filter.reject_dates(reported, "report")
    row_filter.reject(
        _reported_early(occurred, reported, row_filter.kept), "reported before it occurred"
    )
    counts = _counts(table, shape.columns.get("count"), row_filter)
    report_days, history, complete_from = reported.days, None, None
    if shape.kind in ("transactions", "snapshots"):
        history, evaluated = table.select(row_filter.kept), dates.get("evaluation")
        report_days, note = merge_claims(
            row_filter, shape, report_days, evaluated and evaluated.days
        )
        ids = labels(table.frame[shape.columns["id"]])
        undated[undated] = ~pd.Index(ids[undated]).duplicated() & ~np.isin(
            ids[undated], ids[row_filter.kept]
        )
        notes += [] if stated else [note]
    rows = row_filter.account(max_set_aside)

    if "count" in shape.columns:
        # Undated claims are not lost: every result names them.
        row_filter.check_claims(counts * ~undated, max_set_aside)
        counted = row_filter.kept | undated
        days = occurred.days[counted], report_days[counted]
        counts[counted], kind, said = new_counts(
            table.select(counted), shape, stated, counts[counted], *days
        )
        shape, notes = replace(shape, kind=kind), notes + said
        if kind == "cumulative":
            complete_from, said = first_vintage(occurred, reported, row_filter.kept)
            notes += said
        # A table may be filled out with zeros for the report dates that are still to come.
        last = max(
            report_days[row_filter.kept & (counts > 0)].max(initial=0),
            occurred.days[row_filter.kept].max(),
        )
        if (future := row_filter.kept & (report_days > last)).any() and counts.any():
            rows = rows.without(table.frame.index[future], "a zero after the last report")
            row_filter.reject(future, "a zero after the last report")
            notes.append(
                f"The report dates after {iso(last)} hold only zeros, and were taken to lie in the "
                "future. If they are real, give a later --valuation-date."
            )
    keep = slice(None) if row_filter.kept.all() else row_filter.kept
    used = table.select(keep)
    if not counts[keep].any():
        raise InputError(f"{table.name} holds no claims: every count is zero. Check the extract.")
    if history is None and "count" not in shape.columns:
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
        complete_from=complete_from,
    )


def _cure(table: Table, shape: Shape, occurred: DateColumn) -> str:
    """Name the columns that were taken, and the options that choose others."""
    roles = [role for role in ("occurrence", "report", "lag", "count") if role in shape.columns]
    taken = ", ".join(f"{shape.columns[role]!r} (--{role})" for role in roles)
    first = labels(table.frame[shape.columns["occurrence"]].iloc[:1])[0]
    if len(first) in (9, 10) and first.isdigit() and not (occurred.status == VALID).any():
        return f"pass --date-unit seconds if {taken} hold seconds since 1970"
    return f"name other columns in place of {taken}"


def _week_note(table: Table, shape: Shape, dates: dict[str, DateColumn]) -> list[str]:
    name = shape.columns["occurrence"]
    if dates["occurrence"].unit != "week" or not labels(table.frame[name].iloc[:1])[0].isdigit():
        return []
    return [f"{name!r} was read as years and their ISO weeks."]


def _reject_totals(
    row_filter: RowFilter, shape: Shape, occurred: DateColumn, reported: DateColumn
) -> list[str]:
    if not shape.segments:
        return []
    table = row_filter.table
    totals, names = total_rows(
        pd.DataFrame({"occurred": occurred.days, "reported": reported.days}),
        pd.DataFrame({name: labels(table.frame[name]) for name in shape.segments}),
        np.nan_to_num(numbers_in(table, shape.columns["count"])[0]),
    )
    row_filter.reject(totals, TOTAL)
    return [f"{name!r} is the total of the other segments, and was left out." for name in names]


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
    """Return the date of the extract, unless the reports stop so early that it is a print date."""
    if evaluated is None or not (valid := evaluated.status == VALID).any():
        return None
    last = int(evaluated.days[valid].max())
    if evaluated.unit != "day":
        last = int(detect_resolution(evaluated.days[valid], evaluated.unit).end(last)) - 1
    latest = np.unique(reported)[-RECENT_REPORTS:]
    return last if 0 <= last - latest[-1] <= np.diff(latest).max(initial=1) else None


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


def _counts(table: Table, name: str | None, row_filter: RowFilter) -> np.ndarray:
    if name is None:
        return np.ones(len(table.frame), np.int64)
    counts, blank = numbers_in(table, name)
    negative = (counts < 0) & row_filter.kept
    if negative.any():
        raise InputError(
            f"{table.name} has the count {counts[negative][0]:g} on line "
            f"{table.frame.index[negative][0]}. The model counts reports, which cannot be "
            "negative: take withdrawn claims out of the row where they were first counted."
        )
    row_filter.reject(blank, "no count")
    row_filter.reject(counts != np.round(counts), "count is not a whole number")
    counts = np.where(counts >= 0, np.minimum(counts, MAX_COUNT + 1), 0)
    if counts[row_filter.kept].sum() > MAX_COUNT:
        raise InputError(
            f"Column {name!r} adds up to more than {MAX_COUNT:,} claims. Check --count."
        )
    return counts.astype(np.int64)
