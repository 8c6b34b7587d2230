"""Reading a triangle of amounts: long or wide, cumulative or incremental."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import MONTHS, Resolution
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.shape import AMOUNTS
from bayes_ibnr.reading.amount_cells import known_cells, triangle_from
from bayes_ibnr.reading.amount_columns import Layout, layout_of, measure_of
from bayes_ibnr.reading.cells import labels, numbers_in
from bayes_ibnr.reading.sieve import Sieve
from bayes_ibnr.reading.table import read_table
from bayes_ibnr.reading.triangle_axes import place_cells
from bayes_ibnr.reading.triangle_cells import ChainladderTriangle, frame_of, unused_note
from bayes_ibnr.support.errors import InputError


class _Measure(NamedTuple):
    """The cells of the paid amounts, or of another kind."""

    cells: pd.DataFrame
    grain: Resolution
    rows: Rows
    notes: list[str]


def read_amounts(
    source: Any,
    *,
    paid: str | None = None,
    by: str | None = None,
    triangle: str | None = None,
    occurrence: str | None = None,
    date_order: str | None = None,
    year_end: int | None = None,
    **dialect: Any,
) -> Amounts | None:
    """None where the source is no triangle. `dialect` is the sheet, encoding and decimal mark."""
    if isinstance(source, ChainladderTriangle):
        source, triangle = _long_frame(source)
    table = read_table(
        source, ("occurrence", "report", "development"), named=(occurrence,), **dialect
    )
    table = replace(table, year_end=year_end)
    if (layout := layout_of(table, occurrence, paid, by)) is None:
        return None
    sieve, unused = Sieve(table), unused_note(table, layout.used)
    sieve.reject_totals(layout.segments)
    measures = _measures(sieve, layout, triangle, date_order)
    if "paid" not in measures:
        raise InputError(f"{table.name} has no paid amounts. Name their column with --amount.")
    payments, cells = measures["paid"], {role: own.cells for role, own in measures.items()}
    if payments.grain.unit not in MONTHS:
        raise InputError(
            "A triangle of amounts needs origins by month, quarter or year. Group them."
        )
    notes = [*table.notes, *unused, *(note for own in measures.values() for note in own.notes)]
    if payments.cells["segment"].nunique() > 1 and by is None:
        notes.append(
            f"The triangle's segments, by {' and '.join(map(repr, layout.segments))}, were added "
            "up. --by reserves each."
        )
    parts = {
        name: triangle_from(
            {role: own[own["by"] == name] for role, own in cells.items()}, payments.grain
        )
        for name in (sorted(set(payments.cells["by"])) if by else [])
    }
    set_aside = pd.concat([sieve.account(0).set_aside, payments.rows.set_aside])
    return Amounts(
        triangle_from(cells, payments.grain),
        parts,
        Rows(len(table.frame) - len(set_aside), set_aside),
        tuple(dict.fromkeys(notes)),
        {"source": table.name, "shape": AMOUNTS, "columns": layout.named()},
        table.path,
    )


def _measures(
    sieve: Sieve, layout: Layout, kind: str | None, date_order: str | None
) -> dict[str, _Measure]:
    """Each kind of amount that the table holds, whether in a column or in rows of its own."""
    table, values = sieve.table, layout.values
    found: dict[str, _Measure] = {}
    row_roles, like_paid = None, None
    if layout.measure is not None:
        row_roles = np.array([measure_of(text) for text in labels(table.frame[layout.measure])])
    for role in ("paid", "incurred", "case reserve", "count"):
        if row_roles is not None and role in row_roles:
            rows, value = sieve.kept & (row_roles == role), values.get("paid")
        elif row_roles is None and (role in values or role == "paid"):
            rows, value = sieve.kept, values.get(role)
        else:
            continue
        own, title = Sieve(table.select(rows)), f"{value or ''} {table.title}"
        placed = place_cells(own, layout.origin, layout.development, value, date_order)
        cells, notes = known_cells(
            placed, own.table, layout.segments, layout.by, role, kind, title, like_paid
        )
        if role == "paid":
            like_paid = "cumulative" if cells["total"].iloc[0] else "incremental"
            if "premium" in values:
                cells["premium"] = numbers_in(own.table, values["premium"])[0][cells["row"]]
        found[role] = _Measure(cells, placed.origins, own.account(0), [*placed.notes, *notes])
    return found


def _long_frame(triangle: Any) -> tuple[pd.DataFrame, str]:
    """A chainladder Triangle's columns side by side. A single one is taken as paid."""
    names = [name for name in triangle.columns if measure_of(str(name))] or list(
        triangle.columns[:1]
    )
    frames = [frame_of(triangle, name) for name in names]
    long = {
        str(name) if len(names) > 1 else "paid": frame.set_index("origin").stack().dropna()
        for name, (frame, _) in zip(names, frames, strict=True)
    }
    return pd.DataFrame(long).rename_axis(["origin", "development"]).reset_index(), frames[0][1]


def with_counts(amounts: Amounts, claims: Claims) -> Amounts:
    """The whole's triangle with the cumulative counts of the same cells."""
    whole = amounts.whole
    if amounts.segments:
        raise InputError("With --by, give the counts as a column of the triangle of amounts.")
    rows = np.searchsorted(whole.origins, claims.occurred, "right") - 1
    inside = (rows >= 0) & (claims.occurred < whole.grain.end(whole.origins[-1]))
    counts = np.zeros(whole.paid.shape)
    np.add.at(
        counts,
        rows[inside],
        claims.counts[inside, None] * (claims.reported[inside, None] < whole.ends[rows[inside]]),
    )
    if not counts[:, -1].all():
        raise InputError(
            f"The counts have no claims of the origin {whole.labels[counts[:, -1].argmin()]}. They "
            "must cover the origins of the amounts."
        )
    whole = replace(whole, counts=np.where(whole.known, counts, np.nan))
    return replace(amounts, whole=whole, source=amounts.source | {"counts": claims.table.name})
