"""From the placed cells of each kind of amount to one cumulative triangle."""

import re

import numpy as np
import pandas as pd

from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.calendar import Resolution, first_day, iso, month_of
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells import labels
from bayes_ibnr.reading.running_totals import steps_of
from bayes_ibnr.reading.triangle_axes import Placed, without_future
from bayes_ibnr.reading.triangle_cells import number_segments, refuse
from bayes_ibnr.support.errors import InputError

MAX_CELLS = 100_000


def known_cells(
    placed: Placed,
    table: Table,
    segments: list[str],
    by: str | None,
    role: str,
    kind: str | None,
    title: str,
    like_paid: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The known cells, with none missing. `total` says whether they are totals to date."""
    cells = placed.cells.copy()
    keys = [labels(table.frame[name])[cells["row"]] for name in segments]
    cells["segment"] = number_segments(cells, keys)
    cells["by"] = keys[segments.index(by)] if by else ""
    cells, notes = without_future(cells, placed.origins, ["segment"])
    refuse(
        cells, cells["blank"], "is empty, though later amounts are known. Write its value, or 0."
    )
    named = (
        "incremental"
        if re.search("increment|non-?cum|movement", title.lower())
        else "cumulative" * ("cum" in title.lower())
    )
    if not (kind := kind or named or like_paid):
        kind = _kind_of(cells)
        notes.append(f"The amounts look {kind} and were read so; --triangle overrules that.")
    cells["total"] = kind == "cumulative" or role == "case reserve"
    return cells, notes


def _kind_of(cells: pd.DataFrame) -> str:
    """Totals stay near their peak, where increments die away."""
    keys = [cells[name].to_numpy() for name in ("segment", "origin")]
    steps = steps_of(cells["value"].to_numpy(), cells["end"].to_numpy(), keys)
    rows = cells["value"].abs().groupby(keys)
    older = rows.size() > rows.size().max() / 2
    kept = rows.last()[older].sum() / max(rows.max()[older].sum(), 1e-300)
    if kept > 0.6 or not steps.falls or steps.falls < steps.rises / 2:
        return "cumulative"
    if steps.falls < 0.7 * steps.rises:
        raise InputError(
            "The paid amounts could be cumulative or incremental. Pass --triangle cumulative or "
            "--triangle incremental (triangle= in Python)."
        )
    return "incremental"


def triangle_from(cells: dict[str, pd.DataFrame], grain: Resolution) -> AmountTriangle:
    paid = cells["paid"]
    origins = np.unique(paid["origin"])
    ages = np.unique(month_of(paid["end"].to_numpy()) - month_of(paid["origin"].to_numpy()))
    if len(origins) * len(ages) > MAX_CELLS:
        raise InputError(f"The triangle has over {MAX_CELLS:,} cells. Use longer periods.")
    known = first_day(month_of(origins)[:, None] + ages) <= paid["end"].max()

    def added(own: pd.DataFrame) -> np.ndarray:
        whole = np.where(known, 0.0, np.nan)
        for _, part in own.groupby("segment"):
            age = month_of(part["end"].to_numpy()) - month_of(part["origin"].to_numpy())
            table = part.assign(age=age).pivot(index="origin", columns="age", values="value")
            table = table.reindex(index=origins, columns=ages)
            if part["total"].iloc[0]:
                absent = (
                    known & table.isna().to_numpy() & table.notna().any(axis=1).to_numpy()[:, None]
                )
                _refuse_gaps(absent, origins, ages)
                whole += table.fillna(0).to_numpy()
            else:
                whole += table.fillna(0).to_numpy().cumsum(1)
        return whole

    found = {role: added(own) for role, own in cells.items()}
    if "case reserve" in found:
        found.setdefault("incurred", found["paid"] + found["case reserve"])
    premium = None
    if "premium" in paid:
        by_segment = paid.groupby(["origin", "segment"])["premium"].last()
        premium = by_segment.groupby("origin").sum(min_count=1).to_numpy()
    return AmountTriangle(
        grain, origins, ages, found["paid"], found.get("incurred"), found.get("count"), premium
    )


def _refuse_gaps(absent: np.ndarray, origins: np.ndarray, ages: np.ndarray) -> None:
    if absent.any():
        row, column = np.argwhere(absent)[0]
        raise InputError(
            f"The cumulative triangle has no cell of origin {iso(origins[row])} at {ages[column]} "
            "months, though it lies in the past. Add it."
        )
