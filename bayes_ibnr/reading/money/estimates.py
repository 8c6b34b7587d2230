"""Reading case estimates: from a file of their own, or from a loss run's incurred column."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import labels, numbers_in
from bayes_ibnr.reading.claims import roles
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.vocabulary import words_of
from bayes_ibnr.reading.tables.row_filter import RowFilter
from bayes_ibnr.reading.tables.table import Source, read_table
from bayes_ibnr.support.errors import InputError

_ROLES = ("incurred", "case reserve")


def read_estimates(source: Source, known: Claims) -> pd.DataFrame:
    """A row for each estimate: id, day, and one of incurred and case reserve."""
    table = read_table(source, ("id", "payment", *_ROLES), beside=known.dialect)
    id = columns.only(roles.id_columns(table.names), "id")
    named = [
        name
        for name in table.names
        if {"date", "dt"} & set(words_of(name)) and not columns.matches(name, "incurred")
    ]
    date = columns.only(columns.candidates(table.names, "evaluation") or named, "date")
    if id is None or date is None or (found := _estimates_in(table, id, date, known)) is None:
        raise InputError(
            f"{table.name} needs the columns claim_id, date, and case_reserve or incurred; it has "
            f"{', '.join(map(repr, table.names))}. Rename them."
        )
    return found


def own_estimates(known: Claims, today: int | None) -> pd.DataFrame | None:
    """Those of a loss run. `today` dates a single one, and is None if after the valuation."""
    roles = known.columns
    if known.history is not None and known.shape.kind == "snapshots" and "evaluation" in roles:
        return _estimates_in(known.history, roles["id"], roles["evaluation"], known)
    if today is None or known.history is not None:
        return None
    return _estimates_in(known.table, None, today, known)


def _estimates_in(
    table: Table, id: str | None, date: str | int, known: Claims
) -> pd.DataFrame | None:
    """Without an `id` column, a row's id is its place in the table."""
    names = [name for name in table.names if name not in known.columns.values()]
    found = [(role, name) for role in _ROLES for name in columns.candidates(names, role)[:1]]
    found = [(role, name) for role, name in found if not numbers_in(table, name)[1].all()]
    if not found:
        return None
    role, name = found[0]
    values, blank = numbers_in(table, name)
    row_filter, days = RowFilter(table), np.full(len(values), 0 if isinstance(date, str) else date)
    if isinstance(date, str):
        (dates,), _ = dates_in(table, [date], known.dialect.date_order)
        row_filter.reject_layout(dates.status != VALID)
        row_filter.reject_dates(dates, "estimate")
        days = dates.days
    row_filter.reject(np.isnan(values) & ~blank, f"unreadable {name!r}")
    row_filter.account(0)
    ids = np.arange(len(values)) if id is None else labels(table.frame[id])
    return pd.DataFrame({"id": ids, "day": days, role: values})[row_filter.kept & ~blank]


def paid_by(
    payments: pd.DataFrame | None, estimates: pd.DataFrame, claims: pd.DataFrame
) -> np.ndarray:
    """What had been paid on its claim by the day of each estimate, which are sorted by day."""
    if payments is None:
        return claims["paid"].to_numpy()[estimates["claim"]]
    running = payments.sort_values("day", kind="stable").astype(
        {"day": np.int64, "claim": np.int64}
    )
    running["paid"] = running.groupby("claim")["amount"].cumsum()
    wanted = estimates[["claim", "day"]].astype(np.int64)
    return pd.merge_asof(wanted, running, on="day", by="claim")["paid"].fillna(0).to_numpy()
