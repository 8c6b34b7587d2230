"""Report dates from a column of delays."""

import numpy as np

from bayes_ibnr.data.calendar import (
    MONTHS,
    PERIOD_DAYS,
    Days,
    Resolution,
    calendar_grain,
    detect_resolution,
    first_day,
    month_of,
)
from bayes_ibnr.data.spelling import IMPLAUSIBLE, MISSING, UNREADABLE, VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.dates import DateColumn
from bayes_ibnr.reading.cells.numbers import numbers_in
from bayes_ibnr.reading.columns.vocabulary import unit_in

LONGEST_LAG = 100 * 365  # days


def reports_after(
    table: Table, name: str, occurred: DateColumn, unit: str | None
) -> tuple[DateColumn, list[str]]:
    """The unit is that given, or that in the column's name, or that of the occurrence dates."""
    grid = detect_resolution(occurred.days[occurred.status == VALID], occurred.unit)
    named = unit or unit_in(name)
    unit, (lags, blank) = named or grid.unit, numbers_in(table, name)
    too_long = np.abs(lags) * PERIOD_DAYS[unit] > LONGEST_LAG
    status = np.select([blank, np.isnan(lags), too_long], [MISSING, UNREADABLE, IMPLAUSIBLE], VALID)
    lags = np.where(status == VALID, lags, 0)
    notes = []
    if unit in MONTHS and not (lags % 1).any():
        # Whole months place a report only within its month, quarter or year.
        coarse = grid if grid.unit == unit else calendar_grain(unit)
        days, exact = (
            first_day(month_of(coarse.start(occurred.days)) + MONTHS[unit] * lags.astype(int)),
            unit,
        )
    elif grid.unit in MONTHS:
        days, exact = _within_months(grid, occurred, lags * PERIOD_DAYS[unit]), grid.unit
        notes.append(
            f"The delays are in {unit}s, but claims are dated only by {grid.unit}. Each was taken "
            f"to occur in the middle of its {grid.unit}."
        )
    else:
        days, exact = (
            occurred.days + np.floor(lags * PERIOD_DAYS[unit]).astype(np.int64),
            occurred.unit,
        )
    guess = f"{name!r} was read as the {unit}s to the report. --lag-unit names another unit."
    status = np.where(occurred.status == VALID, status, MISSING)
    return DateColumn(days, status, exact), notes + [guess] * (not named)


def _within_months(grid: Resolution, occurred: DateColumn, delays: np.ndarray) -> Days:
    """No report is put after the last period in which one surely came."""
    starts, ends = grid.start(occurred.days), grid.end(occurred.days)
    last = (starts + delays)[occurred.status == VALID].max()
    return grid.start(np.minimum((starts + ends) / 2 + delays, last).astype(np.int64))
