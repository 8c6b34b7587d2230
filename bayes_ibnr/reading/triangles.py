"""Reading a triangle of counts as claims."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.shape import Shape
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading import columns
from bayes_ibnr.reading.cells import labels
from bayes_ibnr.reading.repeats import segment_keys
from bayes_ibnr.reading.running_totals import steps_of
from bayes_ibnr.reading.sieve import MONEY, Sieve
from bayes_ibnr.reading.triangle_axes import (
    missing_before,
    place_cells,
    regular_grid,
    without_future,
)
from bayes_ibnr.reading.triangle_cells import (
    development_headers,
    holds_money,
    number_segments,
    refuse,
    unused_note,
)
from bayes_ibnr.support.errors import InputError

FEW_CLAIMS = 5_000_000  # in a cell; a larger number is more likely to be money


def read_triangle(
    table: Table, shape: Shape, kind: str | None, dialect: Dialect, surely_counts: bool
) -> Claims:
    """Each filled cell becomes a row of claims, dated by its origin and its period of report."""
    origin, development = shape.columns["occurrence"], shape.columns["development"]
    # Counts are whole, so where semicolons separate, the point of 1.008 groups thousands.
    table = replace(table, fallback_decimal=table.likely_decimal or ",")
    value, sieve = shape.columns.get("count"), Sieve(table)
    unused = unused_note(table, [*shape.columns.values(), *shape.segments])
    sieve.reject_totals(shape.segments)
    if not surely_counts:
        _set_money_aside(sieve, shape)
    cells, grain, order, notes = place_cells(sieve, origin, development, value, dialect.date_order)
    if not surely_counts:
        _check_values(table, cells["value"].dropna())
    refuse(cells, cells["value"] % 1 > 0, "is not a whole number of claims. Mend it.")
    by_cell = table.select(cells["row"].to_numpy())
    keys = segment_keys(by_cell, shape, cells["origin"].to_numpy(), cells["end"].to_numpy())
    cells["segment"] = number_segments(cells, keys)
    cells, said = without_future(cells, grain, ["segment"])
    refuse(
        cells,
        cells["blank"],
        "is empty, though later reports are known. Write 0 if no claim was reported: a missing "
        "cell is not a zero.",
    )
    named = f"{value or ''} {table.title}".lower()
    kind = kind or next(
        (
            k
            for k in ("incremental", "cumulative")
            if k in named.replace("non-cumulative", "incremental")
        ),
        None,
    )
    counts, guessed = _increments(cells, grain, kind, wide=value is None)
    notes += [*said, *guessed, *unused]
    if keys:
        notes.append(
            f"The triangle holds {cells['segment'].nunique()} segments, by "
            f"{' and '.join(map(repr, shape.segments))}, which were added up. --by fits each."
        )
    reports, ends = regular_grid(cells, grain), cells["end"].to_numpy()
    kept = table.select(cells["row"].to_numpy())
    return Claims(
        Rows(len(cells), sieve.account(0).set_aside),
        (*table.notes, *notes),
        replace(kept, frame=kept.frame[list(shape.segments)]),
        cells["origin"].to_numpy(),
        reports.start(ends - 1),
        counts,
        (grain.unit, reports.unit),
        replace(dialect, date_order=order),
        shape,
        stated_end=int(ends.max()) - 1,
    )


def _set_money_aside(sieve: Sieve, shape: Shape) -> None:
    """Money shows in a title, in the name of the values, or in a column that names the measure."""
    table, value = sieve.table, shape.columns.get("count")
    if value is None or columns.words_of(value) in (
        ["value"],
        ["values"],
        ["cumulative"],
        ["incremental"],
    ):
        for text in (table.title, table.names[0]):
            if columns.names_money(text):
                raise holds_money(table, f"its title {text[:60]!r}")
    elif columns.names_money(value):
        raise holds_money(table, f"its column {value!r}")
    for name in [
        name
        for name in table.names
        if name not in (*shape.columns.values(), *development_headers(table))
    ]:
        measures = labels(table.frame[name])
        money = np.isin(measures, [text for text in set(measures) if columns.names_money(text)])
        if money[sieve.kept].all():
            raise holds_money(table, f"its column {name!r}")
        sieve.reject(money, MONEY)


def _check_values(table: Table, values: pd.Series) -> None:
    if (values % 1 != 0).mean() > 0.5:
        raise holds_money(table, "its values, which are not whole numbers")
    large = values[values != 0]
    if values.max() > FEW_CLAIMS or (len(large) > 5 and not (large % 100).any()):
        raise holds_money(table, "its values, which are very large or all round")
    if (
        table.frame.iloc[:50]
        .astype(str)
        .stack()
        .str.contains("[$\u20ac\u00a3\u00a5] ?\\d|\\d ?\u20ac")
        .mean()
        > 0.2
    ):
        raise holds_money(table, "its currency signs")


def _increments(
    cells: pd.DataFrame, grain: Resolution, kind: str | None, wide: bool
) -> tuple[np.ndarray, list[str]]:
    keys = [cells[name].to_numpy() for name in ("segment", "origin")]
    steps, notes = steps_of(cells["value"].to_numpy(), cells["end"].to_numpy(), keys), []
    if kind is None:
        falling = steps.falls / max(steps.falls + steps.rises, 1)
        if 0 < falling < 0.5 or np.isnan(steps.changes).all():
            raise InputError(
                "The triangle could be incremental, or cumulative with a negative increment. Pass "
                "--triangle incremental or --triangle cumulative (triangle= in Python)."
            )
        kind = "incremental" if falling else "cumulative"
        notes.append(f"The triangle looks {kind} and was read so; --triangle overrules that.")
    skipped = missing_before(cells, grain, ["segment"])
    if kind == "cumulative":
        refuse(cells, skipped, "follows a missing cell. Add the missing row.")
    elif skipped.any() and not wide:
        notes.append("Cells that have no row in the incremental triangle were read as zeros.")
    counts = steps.increments if kind == "cumulative" else steps.values
    refuse(
        cells,
        counts < 0,
        "is a negative increment. The model counts reports, which cannot be negative: take "
        "withdrawn claims out of the cell where they were first counted.",
    )
    return counts.astype(np.int64), notes
