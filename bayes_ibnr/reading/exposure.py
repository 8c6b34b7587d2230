"""Reading exposure, policies and covariates."""

from dataclasses import replace

import numpy as np

from bayes_ibnr.data.calendar import detect_resolution, iso
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading.cells.dates import DateColumn, dates_in
from bayes_ibnr.reading.cells.numbers import labels, numbers_in
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.tables.row_filter import RowFilter
from bayes_ibnr.reading.tables.table import Source, read_table
from bayes_ibnr.support.errors import InputError

MISSING_SEGMENT = "(missing)"

_ROLES = ("start", "end", "exposure")


def read_exposure(
    source: Source,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> DailySeries:
    """Read exposure by period, or earn it from policies' start and end dates (2019, 5.1).

    A date and an `exposure` column give each period's total. With an end date too, each row's
    total is spread over its days, both ends included. Policies without an `exposure` column
    earn one unit for each day in force. The options are those of `read_claims`.
    """
    table = read_table(source, _ROLES, decimal=decimal, encoding=encoding, sheet=sheet)
    return replace(_exposure_in(table, date_order), path=table.path)


def exposure_by_segment(
    source: Source | DailySeries | None, by: str, beside: Dialect
) -> dict[str, DailySeries] | None:
    """Return each segment's exposure, if the table has the segments' column."""
    if source is None or isinstance(source, DailySeries):
        return None
    table = read_table(source, _ROLES, named=(by,), beside=beside, sheet_option="--exposure-sheet")
    found = [name for name in table.names if name.lower() == by.lower()]
    if not found:
        return None
    names = labels(table.frame[found[0]], MISSING_SEGMENT)
    dated = [name for role in _ROLES[:2] for name in columns.candidates(table.names, role)]
    dates, date_order = dates_in(table, dated, beside.date_order)
    row_filter = _dated_rows(table, dates)
    row_filter.account(0)
    used = row_filter.kept
    parts = {name: table.select(used & (names == name)) for name in set(names[used])}
    return {name: _exposure_in(part, date_order) for name, part in parts.items()}


def _exposure_in(table: Table, date_order: str | None) -> DailySeries:
    end = columns.find_optional(table.names, "end")
    names = [name for name in table.names if name != end]
    if end and not columns.candidates(names, "start"):
        start, end = end, None
    else:
        start = columns.find(names, "start", table.name)
    dates, _ = dates_in(table, [name for name in (start, end) if name], date_order)
    row_filter = _dated_rows(table, dates)
    name = (
        columns.find_optional(names, "exposure")
        if end
        else columns.find(names, "exposure", table.name)
    )
    totals = numbers_in(table, name)[0] if name else np.ones(len(table.frame))
    row_filter.reject(~(totals >= 0), "exposure is missing or negative")
    row_filter.reject(dates[-1].days < dates[0].days, "ends before it starts")
    row_filter.account(0)
    totals, starts = totals[row_filter.kept], dates[0].days[row_filter.kept]
    if not end:
        starts, ends = _periods(starts, dates[0].unit, table.name)
        return _spread(starts, ends, totals / (ends - starts))
    ends = dates[1].days[row_filter.kept] + 1
    if dates[1].unit != "day":
        ends = detect_resolution(ends - 1, dates[1].unit).end(ends - 1)
    earned = _spread(starts, ends, totals / (ends - starts) if name else totals)
    return DailySeries(earned.first, np.nan_to_num(earned.values), outside=0.0)


def read_covariates(source: Source, beside: Dialect) -> dict[str, DailySeries]:
    """Return a date column, and a column of numbers for each covariate."""
    table = read_table(source, ("start",), beside=beside, sheet_option="--covariates-sheet")
    date = columns.find(table.names, "start", table.name)
    (dates,), _ = dates_in(table, [date], beside.date_order)
    row_filter = _dated_rows(table, [dates])
    values = {name: numbers_in(table, name)[0] for name in table.names if name != date}
    if not values:
        raise InputError(f"{table.name} has only dates. Add a column for each covariate.")
    for name, numbers in values.items():
        row_filter.reject(np.isnan(numbers), f"no number for {name!r}")
    row_filter.account(0)
    starts, ends = _periods(dates.days[row_filter.kept], dates.unit, table.name)
    return {
        name: _spread(starts, ends, numbers[row_filter.kept]) for name, numbers in values.items()
    }


def as_exposure(exposure: Source | DailySeries | None, beside: Dialect) -> DailySeries | None:
    if exposure is None or isinstance(exposure, DailySeries):
        return exposure
    table = read_table(exposure, _ROLES, beside=beside, sheet_option="--exposure-sheet")
    return _exposure_in(table, beside.date_order)


def _dated_rows(table: Table, dates: list[DateColumn]) -> RowFilter:
    row_filter = RowFilter(table)
    row_filter.reject_layout(np.all([column.status != VALID for column in dates], axis=0))
    for column, role in zip(dates, ("start", "end"), strict=False):
        row_filter.reject_dates(column, role)
    return row_filter


def _periods(days: np.ndarray, unit: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Dates on a calendar grid name its periods; others start periods that run to the next."""
    ordered, repeats = np.unique(days, return_counts=True)
    if repeats.max() > 1:
        raise InputError(f"{name} gives {iso(ordered[repeats.argmax()])} twice. Keep one row.")
    grid, gaps = detect_resolution(ordered, unit), np.diff(ordered)
    if grid.unit != "day" or not len(gaps) or gaps.min() == 1:
        spacing = np.diff(grid.number(ordered))
        if not len(gaps) or spacing.min() == 1:
            return grid.start(days), grid.end(days)
    ends = np.append(ordered[1:], ordered[-1] + gaps[-1])
    return days, ends[np.searchsorted(ordered, days)]


def _spread(starts: np.ndarray, ends: np.ndarray, rates: np.ndarray) -> DailySeries:
    first, size = int(starts.min()), int(ends.max() - starts.min()) + 1

    def running(weights: np.ndarray) -> np.ndarray:
        steps = np.bincount(starts - first, weights, size) - np.bincount(
            ends - first, weights, size
        )
        return steps.cumsum()[:-1]

    # Counting the rows in force keeps rounding from turning a true zero into a trace.
    values = np.where(running(1.0 * (rates != 0)) > 0, running(rates), 0.0)
    return DailySeries(first, np.where(running(np.ones(len(rates))) > 0, values, np.nan))
