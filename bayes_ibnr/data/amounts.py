"""Settlements, amounts and payments, as they were known at a valuation date."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data import columns
from bayes_ibnr.data.cells import labels
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.dates import MISSING, VALID, parse_dates
from bayes_ibnr.data.rows import Rows, Sieve
from bayes_ibnr.data.table import Source, read_table
from bayes_ibnr.support.errors import InputError, check_number

_OPEN = {"open", "reopened", "pending", "in review", "in progress", "ongoing", "on going"}


@dataclass(frozen=True, eq=False, repr=False)
class Payments:
    """What `read_payments` returns. `rows` accounts for every row."""

    rows: Rows
    _frame: pd.DataFrame  # id, day and amount, indexed by line

    def __repr__(self) -> str:
        return f"<Payments: {self.rows.used:,} of {self.rows.read:,} rows>"


@dataclass(frozen=True, eq=False)
class Ledger:
    """The known claims, in an order that depends on nothing but what was known.

    `claims` has occurred, reported, settled and amount (NaN while unknown), paid and kind.
    `payments` has claim (its place in `claims`), day and amount.
    """

    claims: pd.DataFrame
    timed: bool  # whether there are settlement dates
    payments: pd.DataFrame | None
    payment_rows: Rows | None
    notes: list[str]


def read_payments(
    source: Source,
    *,
    id: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_set_aside: float = 0.1,
) -> Payments:
    """Read a row for each payment: claim id, date and amount. Options are as for `read_claims`."""
    check_number("max_set_aside", max_set_aside, 0, 1)
    table = read_table(
        source,
        ("id", "payment", "amount"),
        named=(id,),
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    ids = labels(table.frame[columns.find(table.names, "id", table.name, id)])
    date = columns.find(table.names, "payment", table.name)
    others = [name for name in table.names if name != date]
    amount = columns.find(
        others, "amount", table.name, "payment" if "payment" in map(str.lower, others) else None
    )
    (dates,), _ = parse_dates([table.frame[date]], date_order)
    amounts = table.numbers(amount)[0]
    sieve = Sieve(table)
    sieve.reject_layout(dates.status != VALID)
    sieve.reject_dates(dates, "payment")
    sieve.reject(ids == "", "no claim id")
    sieve.reject(np.isnan(amounts), "no amount")
    frame = pd.DataFrame({"id": ids, "day": dates.days, "amount": amounts}, table.frame.index)
    return Payments(sieve.account(max_set_aside), frame[sieve.kept])


def ledger_at(
    known: Claims,
    valuation: int,
    payments: Any = None,
    *,
    settlement: str | None = None,
    amount: str | None = None,
    claim_type: str | None = None,
) -> Ledger:
    table = known._table
    if (known._counts != 1).any():
        raise InputError(
            "Amounts need a row for each claim, but a count column groups them. Give the claims "
            "one by one."
        )
    settlement = columns.find_optional(table.names, "settlement", settlement)
    names = [name for name in table.names if name != settlement]
    claims = pd.DataFrame(
        {"occurred": known._occurred, "reported": known._reported}, table.frame.index
    )
    claims["settled"] = np.nan if settlement is None else _settled(known, settlement, valuation)
    claims["kind"] = (
        "" if claim_type is None else labels(table.frame[columns.find_named(names, claim_type)])
    )
    claims["paid"], paid, rows, notes = 0.0, None, None, []
    if payments is not None:
        if not isinstance(payments, Payments):
            payments = read_payments(payments, date_order=known._date_order)
        paid, rows = _match(known, payments, valuation)
        claims["paid"] = np.bincount(paid["claim"], paid["amount"], len(claims)).round(8)
        if (paid["amount"] < 0).any():
            notes.append(
                f"{(paid['amount'] < 0).sum():,} negative payments were netted off their claims, "
                "as recoveries."
            )
    closed = claims["settled"].notna().to_numpy() if settlement else ~_marked_open(known)
    if paid is not None and settlement and columns.find_optional(names, "amount", amount) is None:
        final = claims["paid"].to_numpy()
    else:
        name = columns.find(names, "amount", table.name, amount)
        final = np.full(len(claims), np.nan)
        final[closed], blank = table.select(closed).numbers(name)
        _refuse(
            known,
            np.flatnonzero(closed)[np.isnan(final[closed]) & ~blank],
            f"an unreadable {name!r}",
        )
        if blank.any():
            notes.append(
                f"{blank.sum():,} claims have no amount, and are taken to be like those that have."
            )
    if (final[closed] < 0).any():
        notes.append(
            f"{(final[closed] < 0).sum():,} claims with a negative amount count as closed at nil."
        )
    claims["amount"] = np.where(closed, np.maximum(final, 0), np.nan)
    if paid is not None and settlement:
        apart = np.abs(claims["paid"] - claims["amount"]) > 0.01 * claims["amount"] + 1
        if apart.any():
            notes.append(
                f"The payments of {apart.sum():,} settled claims do not add up to their amounts; "
                "the amounts were used."
            )
    order = claims.reset_index(drop=True).sort_values(list(claims.columns)).index.to_numpy()
    if paid is not None:
        paid = paid.assign(claim=order.argsort()[paid["claim"]]).sort_values(
            ["claim", "day", "amount"]
        )
    return Ledger(
        claims.iloc[order].reset_index(drop=True), settlement is not None, paid, rows, notes
    )


def _refuse(known: Claims, rows: np.ndarray, fault: str) -> None:
    if len(rows):
        raise InputError(
            f"{len(rows):,} claims have {fault}, first on line {known._table.frame.index[rows[0]]} "
            f"of {known._table.name}. Mend them."
        )


def _settled(known: Claims, name: str, valuation: int) -> np.ndarray:
    (dates,), _ = parse_dates([known._table.frame[name]], known._date_order)
    _refuse(
        known,
        np.flatnonzero(~np.isin(dates.status, (VALID, MISSING))),
        "an unreadable settlement date",
    )
    closed = (dates.status == VALID) & (dates.days <= valuation)
    _refuse(
        known,
        np.flatnonzero(closed & (dates.days < known._reported)),
        "a settlement before their report",
    )
    return np.where(closed, dates.days, np.nan)


def _marked_open(known: Claims) -> np.ndarray:
    marked = np.zeros(len(known._counts), bool)
    for name in columns.candidates(known._table.names, "status"):
        marked |= pd.Series(labels(known._table.frame[name])).str.lower().isin(_OPEN).to_numpy()
    return marked


def _match(known: Claims, payments: Payments, valuation: int) -> tuple[pd.DataFrame, Rows]:
    table = known._table
    ids = pd.Index(
        labels(table.frame[known._id_column or columns.find(table.names, "id", table.name)])
    )
    _refuse(
        known,
        np.flatnonzero(ids.duplicated() | (ids == "")),
        "a repeated or missing id, so payments cannot be matched",
    )
    later = payments._frame["day"] > valuation
    rows = payments.rows.without(later.index[later], "paid after the valuation date")
    paid = payments._frame[~later].assign(claim=lambda frame: ids.get_indexer(frame["id"]))
    matched = paid["claim"] >= 0
    if not matched.any():
        raise InputError(
            "No payment up to the valuation date has the id of a known claim. Check the id columns."
        )
    rows = rows.without(paid.index[~matched], "not for a known claim")
    # Sorted, so that sums round alike whatever the order of the rows.
    return paid.loc[matched, ["claim", "day", "amount"]].sort_values(["day", "amount"]), rows
