"""Settlements, amounts and payments, as they were known at a valuation date."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data import columns, status
from bayes_ibnr.data.cells import labels
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.dates import MISSING, VALID, parse_dates
from bayes_ibnr.data.rows import Rows, Sieve
from bayes_ibnr.data.table import Source, Table, read_table
from bayes_ibnr.support.errors import InputError, check_number

# A status describes the day of the extract, which is usually taken soon after the valuation date.
STATUS_HOLDS_DAYS = 45
_ROLES, _SHEET = ("id", "payment", "amount"), "--payments-sheet"


@dataclass(frozen=True, eq=False, repr=False)
class Payments:
    """What `read_payments` returns. `rows` accounts for every row."""

    rows: Rows
    _frame: pd.DataFrame  # id, day and amount, indexed by line
    path: Path | None = None

    def __repr__(self) -> str:
        return f"<Payments: {self.rows.used:,} of {self.rows.read:,} rows>"


@dataclass(frozen=True, eq=False)
class Ledger:
    """The known claims, in an order that depends on nothing but what was known.

    `claims` has occurred, reported, settled and amount (NaN while unknown), paid, kind, and
    fitted, which is false for those that lie before the start.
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
    date: str | None = None,
    amount: str | None = None,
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
        _ROLES,
        named=(id, date, amount),
        sheet_option=_SHEET,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    return _payments_in(table, date_order, max_set_aside, id, date, amount)


def _payments_in(
    table: Table,
    date_order: str | None,
    max_set_aside: float = 0.1,
    id: str | None = None,
    date: str | None = None,
    amount: str | None = None,
) -> Payments:
    def find(names: list[str], role: str, chosen: str | None, word: str) -> str:
        option = f"--payments-{word} COLUMN ({word}= of read_payments)"
        return columns.find(names, role, table.name, chosen, option)

    ids = labels(table.frame[find(table.names, "id", id, "id")])
    date = find([name for name in table.names if name != amount], "payment", date, "date")
    others = [name for name in table.names if name != date]
    if amount is None and "payment" in map(str.lower, others):
        amount = "payment"
    amount = find(others, "amount", amount, "amount")
    (dates,), _ = parse_dates([table.frame[date]], date_order)
    amounts = table.numbers(amount)[0]
    sieve = Sieve(table)
    sieve.reject_layout(dates.status != VALID)
    sieve.reject_dates(dates, "payment")
    sieve.reject(ids == "", "no claim id")
    sieve.reject(np.isnan(amounts), "no amount")
    frame = pd.DataFrame({"id": ids, "day": dates.days, "amount": amounts}, table.frame.index)
    return Payments(sieve.account(max_set_aside), frame[sieve.kept], table.path)


def ledger_at(
    known: Claims,
    valuation: int,
    payments: Any = None,
    *,
    settlement: str | None = None,
    amount: str | None = None,
    claim_type: str | None = None,
    fitted: np.ndarray | bool = True,
    extracted: int | None = None,
) -> Ledger:
    """`extracted` is the last day on which the whole file shows a report."""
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
    claims["fitted"] = fitted
    notes: list[str] = []
    marked = _statuses(known, notes, dated=settlement is not None)
    claims["settled"] = np.nan
    if settlement is not None:
        days = _settled(known, settlement, valuation, claims["fitted"].to_numpy(), marked)
        current = (extracted or valuation) <= valuation + STATUS_HOLDS_DAYS
        claims["settled"] = _reopened(days, marked, current, notes)
    claims["kind"] = (
        "" if claim_type is None else labels(table.frame[columns.find_named(names, claim_type)])
    )
    claims["paid"], paid, rows = 0.0, None, None
    if payments is not None:
        if not isinstance(payments, Payments):
            listed = read_table(payments, _ROLES, beside=known._dialect, sheet_option=_SHEET)
            payments = _payments_in(listed, known._dialect.date_order)
        paid, rows = _match(known, payments, valuation)
        claims["paid"] = np.bincount(paid["claim"], paid["amount"], len(claims)).round(8)
        if (paid["amount"] < 0).any():
            notes.append(
                f"{(paid['amount'] < 0).sum():,} negative payments were netted off their claims, "
                "as recoveries."
            )
    closed = claims["settled"].notna().to_numpy() if settlement else marked != status.OPEN
    closed = closed & claims["fitted"].to_numpy()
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


def _refuse(known: Claims, rows: np.ndarray, fault: str, cure: str = "Mend them.") -> None:
    if len(rows):
        raise InputError(
            f"{len(rows):,} claims have {fault}, first on line {known._table.frame.index[rows[0]]} "
            f"of {known._table.name}. {cure}"
        )


def _settled(
    known: Claims, name: str, valuation: int, fitted: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """The day of each settlement up to the valuation date, and NaN for the other claims."""
    column = known._table.frame[name]
    (dates,), _ = parse_dates([column], known._dialect.date_order)
    if len(unreadable := np.flatnonzero(~np.isin(dates.status, (VALID, MISSING)))):
        example = str(column.iloc[unreadable[0]])
        _refuse(known, unreadable, f"an unreadable settlement date, such as {example!r}")
    undated = (dates.status == MISSING) & (marked == status.CLOSED) & fitted
    _refuse(known, np.flatnonzero(undated), "a closed status but no settlement date")
    closed = (dates.status == VALID) & (dates.days <= valuation)
    early = closed & (dates.days < known._reported) & fitted
    _refuse(known, np.flatnonzero(early), "a settlement before their report")
    long_closed = (dates.status == MISSING) & (marked == status.CLOSED)
    return np.select([closed, long_closed], [dates.days, known._reported], np.nan)


def _reopened(days: np.ndarray, marked: np.ndarray, current: bool, notes: list[str]) -> np.ndarray:
    reopened = np.isfinite(days) & (marked == status.OPEN)
    if reopened.any():
        verdict = (
            "they were taken as reopened, and are in the RBNS."
            if current
            else "the extract is later than the valuation date, so they were taken as closed then."
        )
        notes.append(
            f"{reopened.sum():,} claims have a settlement date but an open status; {verdict}"
        )
    return np.where(reopened & current, np.nan, days)


def _statuses(known: Claims, notes: list[str], dated: bool) -> np.ndarray:
    """Each claim's status. An unknown one is refused, unless settlement dates can decide."""
    marked = np.full(len(known._counts), status.BLANK)
    names = columns.candidates(known._table.names, "status")
    # A disposition says how a claim ended, and serves only where no column says whether it has.
    for name in [name for name in names if "status" in name.lower()] or names:
        column = known._table.frame[name]
        found = status.statuses(column)
        if len(unknown := np.flatnonzero(found == status.UNKNOWN)):
            listed = ", ".join(map(repr, np.unique(labels(column.iloc[unknown]))[:5]))
            fault = f"a {name!r} that is not known to mean open or closed ({listed})"
            if not dated:
                _refuse(known, unknown, fault, "Write Open or Closed instead.")
            notes.append(f"{len(unknown):,} claims have {fault}. Their settlement dates decide.")
        marked = np.where(marked == status.OPEN, marked, found)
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
