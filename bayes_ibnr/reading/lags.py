"""Report dates from a column of delays."""

import numpy as np

from bayes_ibnr.data.calendar import (
    MONTHS,
    PERIOD_DAYS,
    PERIODS,
    calendar_grain,
    detect_resolution,
    first_day,
    month_of,
)
from bayes_ibnr.data.spelling import IMPLAUSIBLE, MISSING, UNREADABLE, VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells import numbers_in
from bayes_ibnr.reading.dates import DateColumn

LONGEST_LAG = 100 * 365  # days


def reports_after(
    table: Table, name: str, occurred: DateColumn, unit: str | None
) -> tuple[DateColumn, list[str]]:
    """The unit is that given, or that in the column's name, or that of the occurrence dates."""
    grid = detect_resolution(occurred.days[occurred.status == VALID], occurred.unit)
    named = unit or next((unit for unit in PERIODS if unit in name.lower()), None)
    unit, (lags, blank) = named or grid.unit, numbers_in(table, name)
    too_long = np.abs(lags) * PERIOD_DAYS[unit] > LONGEST_LAG
    status = np.select([blank, np.isnan(lags), too_long], [MISSING, UNREADABLE, IMPLAUSIBLE], VALID)
    lags = np.where(status == VALID, lags, 0)
    if unit in MONTHS and not (lags % 1).any():
        # Whole months place a report only within its month, quarter or year.
        coarse = grid if grid.unit == unit else calendar_grain(unit)
        days, exact = (
            first_day(month_of(coarse.start(occurred.days)) + MONTHS[unit] * lags.astype(int)),
            unit,
        )
    else:
        days, exact = (
            occurred.days + np.floor(lags * PERIOD_DAYS[unit]).astype(np.int64),
            occurred.unit,
        )
    guess = f"{name!r} was read as the {unit}s to the report. --lag-unit names another unit."
    status = np.where(occurred.status == VALID, status, MISSING)
    return DateColumn(days, status, exact), [] if named else [guess]
