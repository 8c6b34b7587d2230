"""The run-off triangle of counts."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import (
    MONTHS,
    calendar_grain,
    check_grain,
    count_triangle,
    first_day,
    grain_labels,
    iso,
    month_of,
    to_dates,
)
from bayes_ibnr.data.snapshot import known_claims
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.support.errors import InputError, check_choice, check_whole, import_extra

MAX_TRIANGLE_SIZE = 5000


def triangle(
    claims: ClaimsLike,
    grain: str = "year",
    *,
    valuation_date: DateLike | None = None,
    start: DateLike | None = None,
    cumulative: bool = False,
    year_end: int = 12,
) -> pd.DataFrame:
    """Return the run-off triangle of counts, as in Table 5 of the 2019 paper.

    Development periods count from 1. A cell not yet known is NaN; a known empty one is 0.
    `year_end` is the month in which the fiscal year ends.
    """
    starts, cells = _cells(claims, grain, valuation_date, start, year_end)
    labels = pd.Index(grain_labels(starts, calendar_grain(grain, year_end)), name="origin")
    ages = pd.RangeIndex(1, len(starts) + 1, name="development")
    return pd.DataFrame(cells.cumsum(1) if cumulative else cells, labels, ages)


def to_chainladder(
    claims: ClaimsLike,
    grain: str = "year",
    *,
    valuation_date: DateLike | None = None,
    start: DateLike | None = None,
) -> Any:
    """Return the cumulative triangle of counts as a `chainladder.Triangle`."""
    check_choice("grain", grain, MONTHS)
    chainladder = import_extra("chainladder", "chainladder", "A chainladder Triangle")
    known, window, _ = known_claims(as_claims(claims), valuation_date, start)
    check_grain(grain, window["occurrence"], window["report"])
    now, grid = window["observed_until"], calendar_grain(grain)
    if now != first_day(month_of(now)):
        raise InputError(
            f"A chainladder Triangle is valued at a month's end, and {iso(now - 1)} is none. Give "
            f"a valuation_date such as {iso(first_day(month_of(now)) - 1)}."
        )
    # Every diagonal is whole periods before the last, so that none is partial.
    occurred, reported, counts = known.by_dates
    size = int(grid.number(now - 1) - grid.number(occurred.min())) + 1
    starts = grid.edge(grid.number(now - 1) - np.arange(size)[::-1])
    ends = first_day(month_of(now) - MONTHS[grain] * np.arange(size)[::-1])
    places = (
        np.searchsorted(starts, occurred, "right") - 1,
        np.searchsorted(ends, reported, "right"),
    )
    cells = count_triangle(*places, counts, size)
    origin, age = np.nonzero(np.isfinite(cells))
    long = {
        "origin": to_dates(starts[origin]),
        "valuation": to_dates(ends[origin + age] - 1),
        "count": cells.cumsum(1)[origin, age],
    }
    return chainladder.Triangle(
        pd.DataFrame(long), "origin", "valuation", columns="count", cumulative=True
    )


def _cells(
    claims: ClaimsLike,
    grain: str,
    valuation_date: DateLike | None,
    start: DateLike | None,
    year_end: int,
) -> tuple[np.ndarray, np.ndarray]:
    known, window, _ = known_claims(as_claims(claims), valuation_date, start)
    check_grain(grain, window["occurrence"], window["report"])
    grid = calendar_grain(grain, check_whole("year_end", year_end, 1, 12))
    first = grid.number(known.occurred.min())
    size = int(grid.number(window["valuation"]) - first) + 1
    if size > MAX_TRIANGLE_SIZE:
        raise InputError(f"A triangle by {grain} would have {size:,} rows. Choose a longer grain.")
    occurred, reported, counts = known.by_dates
    cells = count_triangle(
        grid.number(occurred) - first, grid.number(reported) - first, counts, size
    )
    return grid.edge(first + np.arange(size)), cells
