"""Reading a triangle of counts as claims."""

import re
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import (
    MONTHS,
    Resolution,
    detect_resolution,
    first_day,
    iso,
    month_of,
    to_days,
)
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading import columns
from bayes_ibnr.reading.cells import numbers_in
from bayes_ibnr.reading.dates import parse_dates
from bayes_ibnr.reading.sieve import TOTAL_WORD, Sieve
from bayes_ibnr.reading.table import read_table
from bayes_ibnr.support.errors import InputError, check_choice

_AGE = re.compile(
    r"(?:dev\w*?|dy|lag|d|year|month|age)?[ _]?(\d{1,4})(?:\.0+)?(?: ?m\w*)?", re.IGNORECASE
)


@runtime_checkable
class ChainladderTriangle(Protocol):
    """A `Triangle` of chainladder-python, which is an optional dependency."""

    is_cumulative: bool | None


def is_triangle(table: Table) -> bool:
    """Whether the table has development periods, and no report dates."""
    values = columns.candidates(table.names, "value")
    reports = [name for name in columns.candidates(table.names, "report") if name not in values]
    long = columns.candidates(table.names, "development") and values
    return not reports and bool(long or len(_ages(table)) > 1)


def _ages(table: Table) -> dict[str, int]:
    return {name: int(found[1]) for name in table.names[1:] if (found := _AGE.fullmatch(name))}


def read_triangle(
    table: Table, kind: str | None, origin: str | None, value: str | None, dialect: Dialect
) -> Claims:
    """Each filled cell becomes a row of claims, dated by its origin and development period."""
    if kind is not None:
        check_choice("triangle", kind, ("cumulative", "incremental"))
    ages = _ages(table)
    wide = len(ages) > 1
    origin = columns.find_optional(table.names, "occurrence", origin) or table.names[0]
    (origins,), order = parse_dates([table.frame[origin]], dialect.date_order)
    sieve = Sieve(table)
    sieve.reject_layout(origins.status != VALID)
    sieve.reject_dates(origins, "origin")
    rows = sieve.account(0)
    if wide:
        extra = [n for n in table.names if n not in (origin, *ages) and not TOTAL_WORD.match(n)]
        notes = [f"These columns of the triangle were not used: {extra}."] if extra else []
        parts: list[tuple[Any, str]] = [(age, name) for name, age in ages.items()]
    else:
        development = columns.find(table.names, "development", table.name)
        value = columns.find([n for n in table.names if n != origin], "value", table.name, value)
        kind = kind or next((k for k in ("cumulative", "incremental") if k in value.lower()), None)
        notes, parts = [], [(numbers_in(table, development)[0], value)]
    cells = pd.concat(
        pd.DataFrame(
            {"origin": origins.days, "age": age, "value": numbers, "blank": blank},
            table.frame.index,
        )[sieve.kept]
        for age, name in parts
        for numbers, blank in [numbers_in(table, name)]
    )
    bad = (~cells["blank"] & (cells["value"] % 1 != 0)) | (cells["age"] % 1 != 0)
    _refuse(cells, bad, "is not a whole number of claims at a whole age. Mend it.")
    _refuse(cells, cells.duplicated(["origin", "age"]), "is given twice. Keep one.")
    grain = detect_resolution(cells["origin"].to_numpy(), origins.unit)
    cells["report"], unit = _report_days(cells, grain)
    if cells["blank"].all():
        raise InputError(f"The triangle in {table.name} has no counts. Check the extract.")
    cells = cells[cells["report"] <= cells.loc[~cells["blank"], "report"].max()]
    _refuse(
        cells,
        cells["blank"],
        "is empty, though later reports are known. Write 0 if no claim was reported: a missing "
        "cell is not a zero.",
    )
    counts, said = _increments(cells.sort_values(["origin", "age"]), kind, wide)
    cells = cells.sort_values(["origin", "age"])
    used = replace(table, frame=cells[[]], overlong=np.zeros(len(cells), bool))
    return Claims(
        Rows(len(cells), rows.set_aside),
        (*table.notes, *notes, *said),
        used,
        grain.start(cells["origin"].to_numpy()),
        cells["report"].to_numpy(),
        counts,
        (grain.unit, unit),
        replace(dialect, date_order=order),
    )


def _refuse(cells: pd.DataFrame, bad: pd.Series | np.ndarray, complaint: str) -> None:
    if np.any(bad):
        first = cells[np.asarray(bad)].iloc[0]
        raise InputError(
            f"The cell of origin {iso(first['origin'])} and development {first['age']:g}, on line "
            f"{first.name}, {complaint}"
        )


def _report_days(cells: pd.DataFrame, grain: Resolution) -> tuple[np.ndarray, str]:
    """Ages count periods from 0 or 1, or months in steps of 3 or 12."""
    ages = cells["age"].to_numpy(np.int64)
    first, starts = ages.min(), grain.start(cells["origin"].to_numpy())
    step = int(np.gcd.reduce(ages - first)) or max(first, 1)
    if step == 1 and first in (0, 1):
        return grain.edge(grain.number(starts) + ages - first), grain.unit
    unit = {3: "quarter", 12: "year"}.get(step)
    if unit and first in (0, step) and step <= MONTHS.get(grain.unit, 0):
        return first_day(month_of(starts) + ages - first), unit
    raise InputError(
        f"The development ages start at {first} and rise by {step}. Number them 0, 1, 2 or "
        "1, 2, 3 in the origins' period, or in months as 12, 24, 36 or 3, 6, 9."
    )


def _increments(cells: pd.DataFrame, kind: str | None, wide: bool) -> tuple[np.ndarray, list[str]]:
    changes = cells.groupby("origin")["value"].diff()
    notes = []
    if kind is None:
        falling = (changes < 0).sum() / max((changes.dropna() != 0).sum(), 1)
        if 0 < falling < 0.5 or changes.isna().all():
            raise InputError(
                "The triangle could be incremental, or cumulative with a negative increment. Pass "
                "--triangle incremental or --triangle cumulative (triangle= in Python)."
            )
        kind = "incremental" if falling else "cumulative"
        notes.append(f"The triangle looks {kind} and was read so; --triangle overrules that.")
    places = np.searchsorted(np.unique(cells["age"]), cells["age"])
    skipped = places != cells.groupby("origin").cumcount().to_numpy()
    if kind == "cumulative":
        _refuse(cells, skipped, "follows a missing cell. Add the missing row.")
    elif skipped.any() and not wide:
        notes.append("Cells that have no row in the incremental triangle were read as zeros.")
    counts = np.where(changes.notna() & (kind == "cumulative"), changes, cells["value"])
    _refuse(
        cells,
        counts < 0,
        "is a negative increment. The model counts reports, which cannot be negative: take "
        "withdrawn claims out of the cell where they were first counted.",
    )
    return counts.astype(np.int64), notes


def from_chainladder(triangle: Any) -> Claims:
    if triangle.shape[:2] != (1, 1) or triangle.is_cumulative is None:
        raise InputError(
            "Give a Triangle with one index and one column, made with cumulative=True or False."
        )
    triangle = triangle.val_to_dev()
    values = triangle.set_backend("numpy").values[0, 0]
    origins, ages = to_days(triangle.odims), np.asarray(triangle.ddims, np.int64)
    ends = first_day(month_of(origins)[:, None] + ages)
    known = ends <= to_days(triangle.valuation_date.to_datetime64()) + 1
    # chainladder stores a zero as NaN, so inside the known part NaN is a zero.
    frame = pd.DataFrame(np.where(known, np.nan_to_num(values), np.nan), columns=ages)
    frame.insert(0, "origin", [iso(day) for day in origins])
    kind = "cumulative" if triangle.is_cumulative else "incremental"
    if triangle.development_grain == "M" and triangle.origin_grain != "M":
        raise InputError("Monthly development needs monthly origins. Use Triangle.grain first.")
    return read_triangle(read_table(frame, ()), kind, "origin", None, Dialect())
