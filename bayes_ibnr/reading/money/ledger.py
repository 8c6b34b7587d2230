"""Settlements, amounts and payments, as they were known at a valuation date."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.features import Term
from bayes_ibnr.data.money import Ledger, Payments
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.claims import extract as status
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.derived import with_sums
from bayes_ibnr.reading.columns.unused import ask_about_currencies, ask_about_money
from bayes_ibnr.reading.features import levels_in
from bayes_ibnr.reading.money.loss_run import (
    amounts_of,
    as_evaluated,
    own_estimates,
    own_payments,
    paid_by,
    paid_to_date,
    read_estimates,
)
from bayes_ibnr.reading.money.payments import as_payments
from bayes_ibnr.reading.tables.table import Source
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
    estimates: Source | None = None,
    terms: tuple[Term, ...] = (),
) -> Ledger:
    """`extracted` is the last day on which the whole file shows a report."""
    history = known.history and with_sums(known.history, amount)
    known = replace(known, table=with_sums(known.table, amount), history=history)
    known, evaluated = as_evaluated(known, valuation)
    table = known.table
    current = (evaluated or extracted or valuation) <= valuation + STATUS_HOLDS_DAYS
    if (known.counts != 1).any():
        raise InputError(
            "Amounts need a row for each claim, but a count column groups them. Give the claims "
            "one by one."
        )
    ask_about_currencies(table.frame)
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
        claims["settled"] = _reopened(days, marked, current, notes)
    claims["kind"] = (
        "" if claim_type is None else labels(table.frame[columns.find_named(names, claim_type)])
    )
    claims["paid"], paid, rows = 0.0, None, None
    read = own_payments(known, amount) if payments is None else as_payments(payments, known.dialect)
    found = {"settlement": settlement, "claim type": claim_type}
    if payments is None and read is not None and not settlement and "shape" not in known.reading:
        raise InputError(
            f"{table.name} has dated payments but no settlement dates, so its claims give only the "
            "IBNR. For the whole reserve, pass --shape triangle. For the IBNR, pass --shape "
            f"{known.shape.kind}."
        )
    if read is not None:
        found, notes = found | read.columns, [*notes, *read.notes]
        paid, rows = _match(known, read, valuation)
        claims["paid"] = np.bincount(paid["claim"], paid["amount"], len(claims)).round(8)
        if (paid["amount"] < 0).any():
            notes.append(
                f"{(paid['amount'] < 0).sum():,} negative payments were netted off their claims, "
                "as recoveries."
            )
    closed = claims["settled"].notna().to_numpy() if settlement else marked != status.OPEN
    closed = closed & claims["fitted"].to_numpy()
    to_date = paid_to_date(names, amount) if paid is None and settlement else None
    own_rows = payments is None and read is not None
    if own_rows or (
        paid is not None and settlement and columns.find_optional(names, "amount", amount) is None
    ):
        final = np.where(claim_ids(known) == "", np.nan, claims["paid"])
    else:
        by_name = columns.find_optional(names, "amount", amount) or to_date
        by_name = by_name or columns.only(columns.candidates(names, "incurred"), "amount")
        name = found["amount"] = columns.find(names, "amount", table.name, by_name)
        if amount is None:
            ask_about_money(table, name, names, "--amount")
        final = np.full(len(claims), np.nan)
        final[closed], blank = amounts_of(known, closed, name)
        _refuse(
            known,
            np.flatnonzero(closed)[np.isnan(final[closed]) & ~blank],
            f"an unreadable {name!r}",
        )
        if blank.any():
            notes.append(
                f"{blank.sum():,} claims have no amount, and are taken to be like those that have."
            )
    if np.nansum(final[closed]) < 0 or claims["paid"].sum() < 0:
        raise InputError(
            "The amounts add up to less than zero. If payments are written as negative numbers, "
            "change their sign."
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
    # A small book's last report can come some days before its last settlement.
    overrun = _settled_after(known, settlement, valuation)
    at_valuation = (extracted or valuation) <= valuation and overrun <= STATUS_HOLDS_DAYS
    if to_date and (waiting := claims["settled"].isna().to_numpy()).any():
        so_far = np.nan_to_num(amounts_of(known, waiting, to_date)[0])
        if so_far.any() and at_valuation:
            claims.loc[waiting, "paid"], found["paid to date"] = so_far, to_date
            notes += [
                f"{to_date!r} includes the payments of at least {overrun} days after the valuation "
                "date, so they are not in the reserve. Value at the date of the extract."
            ] * (overrun > 0)
        elif so_far.any():
            notes.append(
                f"{to_date!r} was not used for the open claims: the extract is later than the "
                "valuation date, so it includes later payments."
            )
    if evaluated is not None and evaluated < valuation:
        notes.append(
            "The valuation date is not that of a snapshot. Payments and settlements since the "
            "last one before it are not known, and are in the reserve."
        )
    guessed = None
    if settlement:
        given = (
            read_estimates(estimates, known)
            if estimates is not None
            else own_estimates(known, valuation if at_valuation else None)
        )
        guessed = _estimated(known, given, claims, paid, valuation, notes)
    elif estimates is not None:
        raise InputError("Case estimates need settlement dates, which the claims lack. Add them.")
    for role in (
        "status",
        *["incurred", "case reserve"] * (guessed is not None and estimates is None),
    ):
        found[role] = next(iter(columns.candidates(names, role)), None)
    claims["incurred"] = _latest_estimates(guessed, claims)
    for place, levels in enumerate(levels_in(table, terms)):
        claims[f"level_{place}"] = levels
    order = claims.reset_index(drop=True).sort_values(list(claims.columns)).index.to_numpy()
    if paid is not None:
        paid = paid.assign(claim=order.argsort()[paid["claim"]]).sort_values(
            ["claim", "day", "amount"]
        )
    if guessed is not None:
        guessed = guessed.assign(claim=order.argsort()[guessed["claim"]]).sort_values(
            ["claim", "day"], kind="stable"
        )
    return Ledger(
        claims.iloc[order].reset_index(drop=True),
        settlement is not None,
        paid,
        rows,
        notes,
        {role: name for role, name in found.items() if name},
        guessed,
        _names(known)[order],
    )


def _names(known: Claims) -> np.ndarray:
    """Return each claim's id, or else its line in the file."""
    lines = np.array([f"line {line}" for line in known.table.frame.index], object)
    if not (name := known.columns.get("id") or columns.find_optional(known.table.names, "id")):
        return lines
    ids = known.table.frame[name]
    whole = pd.api.types.is_integer_dtype(ids)
    return ids.to_numpy(object) if whole else np.where(labels(ids) == "", lines, labels(ids))


def _estimated(
    known: Claims,
    given: pd.DataFrame | None,
    claims: pd.DataFrame,
    paid: pd.DataFrame | None,
    valuation: int,
    notes: list[str],
) -> pd.DataFrame | None:
    """Return the estimates made by the valuation date: claim, day, incurred, and paid by then."""
    if given is None:
        return None
    later = given[given["day"] > valuation]
    given = given[given["day"] <= valuation].sort_values("day", kind="stable")
    by_place = pd.api.types.is_integer_dtype(given["id"])
    ids = pd.Series(np.arange(len(claims)), None if by_place else claim_ids(known))
    ids = ids[~ids.index.duplicated(False)]
    place, waiting = given["id"].map(ids), set(np.flatnonzero(claims["settled"].isna()))
    too_late = waiting & set(later["id"].map(ids)) - set(place)
    if len(too_late) > len(waiting) / 2:
        notes.append(
            f"{len(too_late):,} of the {len(waiting):,} open claims have case estimates only from "
            f"after the valuation date, from {iso(later['day'].min())}. Those were not used. If "
            "they stood at the valuation date, date them so."
        )
    if unmatched := int(place.isna().sum()):
        notes.append(f"{unmatched:,} case estimates are not for a known claim, and were set aside.")
    given = given.assign(claim=place).dropna(subset="claim").astype({"claim": np.int64})
    given["paid"] = paid_by(paid, given, claims)
    if "incurred" not in given:
        given["incurred"] = given["paid"] + given["case reserve"]
    return given[["claim", "day", "incurred", "paid"]] if len(given) else None


def _latest_estimates(estimates: pd.DataFrame | None, claims: pd.DataFrame) -> np.ndarray:
    """Return the latest estimate of each open claim's whole cost."""
    if estimates is None:
        return np.full(len(claims), np.nan)
    incurred = estimates.groupby("claim")["incurred"].last().reindex(range(len(claims))).to_numpy()
    return np.where(claims["settled"].isna(), incurred, np.nan)


def claim_ids(known: Claims) -> np.ndarray:
    table = known.table
    return labels(
        table.frame[known.columns.get("id") or columns.find(table.names, "id", table.name)]
    )


def _settled_after(known: Claims, name: str | None, valuation: int) -> int:
    """Return the days by which the last settlement follows the valuation date."""
    dates, _ = dates_in(known.table, [name] if name else [], known.dialect.date_order)
    last = [column.days[column.status == VALID].max(initial=valuation) for column in dates]
    return int(max(last, default=valuation) - valuation)


def _refuse(known: Claims, rows: np.ndarray, fault: str, cure: str = "Mend them.") -> None:
    if len(rows):
        raise InputError(
            f"{len(rows):,} claims have {fault}, first on line {known.table.frame.index[rows[0]]} "
            f"of {known.table.name}. {cure}"
        )


def _settled(
    known: Claims, name: str, valuation: int, fitted: np.ndarray, marked: np.ndarray
) -> np.ndarray:
    """Return the day of each settlement up to the valuation date, and NaN for the other claims."""
    column = known.table.frame[name]
    (dates,), _ = dates_in(known.table, [name], known.dialect.date_order)
    if len(unreadable := np.flatnonzero((dates.status != VALID) & ~dates.blank)):
        example = str(column.iloc[unreadable[0]])
        _refuse(known, unreadable, f"an unreadable settlement date, such as {example!r}")
    undated = dates.blank & (marked == status.CLOSED) & fitted
    _refuse(known, np.flatnonzero(undated), "a closed status but no settlement date")
    closed = (dates.status == VALID) & (dates.days <= valuation)
    early = closed & (dates.days < known.reported) & fitted
    _refuse(known, np.flatnonzero(early), "a settlement before their report")
    long_closed = dates.blank & (marked == status.CLOSED)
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
    """Return each claim's status. An unknown one is refused, unless settlement dates can decide."""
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
    ids = pd.Index(claim_ids(known))
    if known.history is not None:  # a row without an id is a claim of its own, with no payments
        ids = ids.where(ids != "", [f"\n{place}" for place in range(len(ids))])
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
