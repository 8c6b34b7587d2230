"""Settlements, amounts and payments, as they were known at a valuation date."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.ledger import Ledger, Payments
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import MISSING, VALID
from bayes_ibnr.reading import columns, status
from bayes_ibnr.reading.cells import labels, numbers_in
from bayes_ibnr.reading.dates import parse_dates
from bayes_ibnr.reading.payments import as_payments
from bayes_ibnr.reading.table import Source
from bayes_ibnr.support.errors import InputError

# A status describes the day of the extract, which is usually taken soon after the valuation date.
STATUS_HOLDS_DAYS = 45


def ledger_at(
    known: Claims,
    valuation: int,
    payments: Source | Payments | None = None,
    *,
    settlement: str | None = None,
    amount: str | None = None,
    claim_type: str | None = None,
    fitted: np.ndarray | bool = True,
    extracted: int | None = None,
) -> Ledger:
    """`extracted` is the last day on which the whole file shows a report."""
    table = known.table
    if (known.counts != 1).any():
        raise InputError(
            "Amounts need a row for each claim, but a count column groups them. Give the claims "
            "one by one."
        )
    settlement = columns.find_optional(table.names, "settlement", settlement)
    names = [name for name in table.names if name != settlement]
    claims = pd.DataFrame(
        {"occurred": known.occurred, "reported": known.reported}, table.frame.index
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
        paid, rows = _match(known, as_payments(payments, known.dialect), valuation)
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
        final[closed], blank = numbers_in(table.select(closed), name)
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
            f"{len(rows):,} claims have {fault}, first on line {known.table.frame.index[rows[0]]} "
            f"of {known.table.name}. {cure}"
        )


def _settled(
    known: Claims, name: str, valuation: int, fitted: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """The day of each settlement up to the valuation date, and NaN for the other claims."""
    column = known.table.frame[name]
    (dates,), _ = parse_dates([column], known.dialect.date_order)
    if len(unreadable := np.flatnonzero(~np.isin(dates.status, (VALID, MISSING)))):
        example = str(column.iloc[unreadable[0]])
        _refuse(known, unreadable, f"an unreadable settlement date, such as {example!r}")
    undated = (dates.status == MISSING) & (marked == status.CLOSED) & fitted
    _refuse(known, np.flatnonzero(undated), "a closed status but no settlement date")
    closed = (dates.status == VALID) & (dates.days <= valuation)
    early = closed & (dates.days < known.reported) & fitted
    _refuse(known, np.flatnonzero(early), "a settlement before their report")
    long_closed = (dates.status == MISSING) & (marked == status.CLOSED)
    return np.select([closed, long_closed], [dates.days, known.reported], np.nan)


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
    marked = np.full(len(known.counts), status.BLANK)
    names = columns.candidates(known.table.names, "status")
    # A disposition says how a claim ended, and serves only where no column says whether it has.
    for name in [name for name in names if "status" in name.lower()] or names:
        column = known.table.frame[name]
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
    table = known.table
    ids = pd.Index(
        labels(table.frame[known.id_column or columns.find(table.names, "id", table.name)])
    )
    _refuse(
        known,
        np.flatnonzero(ids.duplicated() | (ids == "")),
        "a repeated or missing id, so payments cannot be matched",
    )
    later = payments.frame["day"] > valuation
    rows = payments.rows.without(later.index[later], "paid after the valuation date")
    paid = payments.frame[~later].assign(claim=lambda frame: ids.get_indexer(frame["id"]))
    matched = paid["claim"] >= 0
    if not matched.any():
        raise InputError(
            "No payment up to the valuation date has the id of a known claim. Check the id columns."
        )
    rows = rows.without(paid.index[~matched], "not for a known claim")
    # Sorted, so that sums round alike whatever the order of the rows.
    return paid.loc[matched, ["claim", "day", "amount"]].sort_values(["day", "amount"]), rows
