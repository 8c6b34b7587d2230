"""The money on single claims: transactions, totals paid to date, and case estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.money import Payments
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import amounts_in, labels, numbers_in
from bayes_ibnr.reading.claims import roles
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.unused import ask_about_money
from bayes_ibnr.reading.columns.vocabulary import says, words_of
from bayes_ibnr.reading.money.payments import amount_columns, payment_dates, payments_in
from bayes_ibnr.reading.tables.row_filter import RowFilter
from bayes_ibnr.reading.tables.table import Source, read_table
from bayes_ibnr.support.errors import InputError

_ROLES = ("incurred", "case reserve")


def own_payments(known: Claims, amount: str | None) -> Payments | None:
    """Return the claims' own rows as payments: dated transactions, or the totals of snapshots."""
    history, roles = known.history, known.columns
    if history is None:
        return None
    profile = Profile(history)
    names = profile.without(*roles.values(), *columns.candidates(history.names, "settlement"))
    if known.shape.kind == "snapshots":
        dates, kind = [roles["evaluation"]] if "evaluation" in roles else [], "cumulative"
        amounts = [amount] if amount else columns.candidates(names, "paid")
    else:
        dates, kind = payment_dates(profile, names), None
        amounts = (
            [amount] if amount else amount_columns(profile, [n for n in names if n not in dates])
        )
    if not dates or not amounts:
        return None
    date, stated, amount = columns.only(dates, "payment"), amount, columns.only(amounts, "amount")
    if amount and not stated:
        ask_about_money(history, amount, names, "--amount")
    history = history.select(labels(history.frame[roles["id"]]) != "")
    # A snapshot's labels describe the claim on that day, and are no types of payment.
    type = "none" if known.shape.kind == "snapshots" else None
    return payments_in(history, known.dialect.date_order, 1, roles["id"], date, amount, kind, type)


def as_evaluated(known: Claims, valuation: int) -> tuple[Claims, int | None]:
    """Return each claim with its row of the last known snapshot, and that snapshot's date.

    A claim that is in no such snapshot takes its first row.
    """
    history, roles = known.history, known.columns
    if history is None or "evaluation" not in roles:
        return known, None
    (dates,), _ = dates_in(history, [roles["evaluation"]], known.dialect.date_order)
    past = (dates.status == VALID) & (dates.days <= valuation)
    order = np.lexsort([np.where(past, dates.days, -dates.days), past])
    rows = pd.Series(order, labels(history.frame[roles["id"]])[order])
    ids = labels(known.table.frame[roles["id"]])
    same_rows = history.frame.index.get_indexer(known.table.frame.index)
    chosen = np.where(ids == "", same_rows, rows[~rows.index.duplicated("last")].reindex(ids))
    return replace(known, table=history.select(chosen)), int(dates.days[past].max(initial=0))


def amounts_of(
    known: Claims, rows: np.ndarray, name: str
) -> tuple[Float[np.ndarray, " rows"], np.ndarray]:
    """Some claims' amounts, and which are blank. Transactions that differ are added up."""
    amounts, blank = amounts_in(known.table.select(rows), name)
    if known.history is None or known.shape.kind != "transactions":
        return amounts, blank
    id_name = known.columns["id"]
    by_claim = pd.Series(amounts_in(known.history, name)[0]).groupby(
        labels(known.history.frame[id_name])
    )
    if (by_claim.nunique()[by_claim.size() > 1] <= 1).mean() > 0.9:
        return amounts, blank  # the claim's total, repeated on each of its rows
    sums = by_claim.sum(min_count=1).reindex(labels(known.table.frame[id_name])[rows]).to_numpy()
    return sums, blank & np.isnan(sums)


def paid_to_date(names: list[str], amount: str | None) -> str | None:
    """Return the column of a loss run with the amount paid on each claim, open ones included."""
    if amount and "+" in amount and says(amount, "paid"):
        return amount
    found = columns.candidates(names, "paid")
    totals = [name for name in found if {"total", "date"} & set(words_of(name))]
    return (totals or found)[0] if len(totals or found) == 1 else None


def read_estimates(source: Source, known: Claims) -> pd.DataFrame:
    """Return a row for each estimate: id, day, and one of incurred and case reserve."""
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
    """Return the estimates of a loss run. `today` dates a single one, unless it is too late."""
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
    values, blank = amounts_in(table, name)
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
    """Return what its claim had been paid by each estimate's day. They are sorted by day."""
    if payments is None:
        return claims["paid"].to_numpy()[estimates["claim"]]
    running = payments.sort_values("day", kind="stable").astype(
        {"day": np.int64, "claim": np.int64}
    )
    running["paid"] = running.groupby("claim")["amount"].cumsum()
    wanted = estimates[["claim", "day"]].astype(np.int64)
    return pd.merge_asof(wanted, running, on="day", by="claim")["paid"].fillna(0).to_numpy()
