"""The money in the claims' own table: transactions, and totals paid to date."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.ledger import Payments
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import labels, numbers_in
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.unused import ask_about_money
from bayes_ibnr.reading.columns.vocabulary import says, words_of
from bayes_ibnr.reading.money.payments import amount_columns, payment_dates, payments_in


def own_payments(known: Claims, amount: str | None) -> Payments | None:
    """The claims' own rows as payments: dated transactions, or the totals of snapshots."""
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
    return payments_in(history, known.dialect.date_order, 1, roles["id"], date, amount, kind)


def as_evaluated(known: Claims, valuation: int) -> tuple[Claims, int | None]:
    """Each claim with its row of the last snapshot by the valuation date, and that snapshot's date.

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
    amounts, blank = numbers_in(known.table.select(rows), name)
    if known.history is None or known.shape.kind != "transactions":
        return amounts, blank
    id_name = known.columns["id"]
    by_claim = pd.Series(numbers_in(known.history, name)[0]).groupby(
        labels(known.history.frame[id_name])
    )
    if (by_claim.nunique()[by_claim.size() > 1] <= 1).mean() > 0.9:
        return amounts, blank  # the claim's total, repeated on each of its rows
    sums = by_claim.sum(min_count=1).reindex(labels(known.table.frame[id_name])[rows]).to_numpy()
    return sums, blank & np.isnan(sums)


def paid_to_date(names: list[str], amount: str | None) -> str | None:
    """The column of a loss run that says what has been paid on each claim, open ones included."""
    if amount and "+" in amount and says(amount, "paid"):
        return amount
    found = columns.candidates(names, "paid")
    totals = [name for name in found if {"total", "date"} & set(words_of(name))]
    return (totals or found)[0] if len(totals or found) == 1 else None
