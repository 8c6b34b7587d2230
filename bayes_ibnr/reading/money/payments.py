"""Reading a file of payments."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_ibnr.data.money import Payments
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import amounts_in, labels
from bayes_ibnr.reading.claims import roles
from bayes_ibnr.reading.claims.repeats import Steps, steps_of
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.derived import with_sums
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.unused import (
    ask_about_currencies,
    ask_about_money,
    ask_about_segments,
)
from bayes_ibnr.reading.columns.vocabulary import kind_in, words_of
from bayes_ibnr.reading.tables.row_filter import NOT_A_PAYMENT, TOTAL, TOTAL_WORD, RowFilter
from bayes_ibnr.reading.tables.table import Source, read_table
from bayes_ibnr.support.errors import InputError, check_choice, check_number

_ROLES, _SHEET = ("id", "payment", "evaluation", "amount"), "--payments-sheet"
INDEXATION = 0.25  # the most by which nine in ten instalments exceed the one before
_RESERVE = re.compile(
    r"reserv|estimat|outstanding|provision|incurred|^(res|rsv|case|o/?s)\b", re.IGNORECASE
)
_PAYMENT = re.compile(r"pay|paid", re.IGNORECASE)
_RECOVERY = re.compile(r"recover|salvage|subrogat|refund", re.IGNORECASE)
# Such a row may be a payment that was never made, or the reversal of another row.
_UNDONE = re.compile(
    r"\b(void(ed)?|cancell?ed|rejected|revers(al|ed)|stopped|^cr(edit)?$)\b", re.IGNORECASE
)
_CEDED = re.compile(r"reinsur|\b(ceded|r/i|ri recov)", re.IGNORECASE)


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
    kind: str | None = None,
    type: str | None = None,
) -> Payments:
    """Read a row for each payment: claim id, date and amount.

    Args:
        kind: "incremental", or "cumulative" for totals paid to date; by default as they look.
        type: The column that tells payments from changes of case reserve, or "none".

    The other options are those of `read_claims`.
    """
    if kind is not None:
        check_choice("kind", kind, ("cumulative", "incremental"))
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
    return payments_in(table, date_order, max_set_aside, id, date, amount, kind, type)


def payments_in(
    table: Table,
    date_order: str | None,
    max_set_aside: float = 0.1,
    id: str | None = None,
    date: str | None = None,
    amount: str | None = None,
    kind: str | None = None,
    type: str | None = None,
) -> Payments:
    table, stated = with_sums(table, amount), amount is not None
    profile = Profile(table)

    def find(found: list[str], role: str, chosen: str | None, word: str) -> str:
        option = f"--payments-{word} COLUMN ({word}= of read_payments)"
        name = (
            columns.find_named(table.names, chosen) if chosen else columns.only(found, role, option)
        )
        if name is None:
            raise columns.no_column(table.names, role, table.name, option)
        return name

    id = find(roles.id_columns(table.names), "id", id, "id")
    names = profile.without(id, amount)
    date = find(
        payment_dates(profile, names)
        or roles.dated(profile, names, "evaluation")
        or columns.candidates([name for name in names if not _is_running(name)], "payment"),
        "payment",
        date,
        "date",
    )
    amount = find(amount_columns(profile, profile.without(id, date)), "amount", amount, "amount")
    if not stated:
        ask_about_money(table, amount, profile.without(id, date), "--payments-amount")
    (dates,), _ = dates_in(table, [date], date_order)
    ids, amounts = labels(table.frame[id]), amounts_in(table, amount)[0]
    taken = f"{id!r} (--payments-id), {date!r} (--payments-date) or {amount!r} (--payments-amount)"
    row_filter = RowFilter(table, f"name other columns in place of {taken}")
    row_filter.reject_layout(dates.status != VALID)
    others = profile.without(id, date, amount)
    amounts, notes = _by_type(row_filter, profile, others, type, ids, amounts)
    row_filter.reject_dates(dates, "payment")
    row_filter.reject(ids == "", "no claim id")
    row_filter.reject(np.isnan(amounts), "no amount")
    rows = row_filter.account(max_set_aside)
    ask_about_currencies(table.frame[row_filter.kept])
    frame = pd.DataFrame({"id": ids, "day": dates.days, "amount": amounts}, table.frame.index)[
        row_filter.kept
    ]
    steps = steps_of(frame["amount"].to_numpy(), frame["day"].to_numpy(), [ids[row_filter.kept]])
    if kind is None and _are_totals(amount, steps):
        kind = "cumulative"
        notes.append(
            f"{amount!r} holds each claim's total paid to date, and its increments were used. If "
            "each row is one payment, pass --payments-kind incremental."
        )
    if kind == "cumulative":
        frame["amount"] = steps.increments.round(8)
    else:
        alike = (frame.duplicated(keep=False) & (frame["amount"] != 0)).to_numpy()
        if twins := table.frame[row_filter.kept][alike].astype(str).duplicated().sum():
            notes.append(
                f"{twins:,} payments repeat another row exactly, and were counted. If two "
                "extracts overlap, remove them."
            )
    named = {"payment id": id, "payment date": date, "payment amount": amount}
    return Payments(rows, frame, table.path, named, tuple(notes))


def payment_dates(profile: Profile, names: list[str]) -> list[str]:
    """Five-digit amounts can pass for serial days, so numbers need "date" in their name."""
    dates = [
        name
        for name in names
        if not _is_running(name) and (not len(profile[name].numbers) or "date" in words_of(name))
    ]
    return roles.dated(profile, dates, "payment")


def _is_running(name: str) -> bool:
    return kind_in(name) == "cumulative"


def amount_columns(profile: Profile, names: list[str]) -> list[str]:
    """A single payment is preferred to a running total beside it."""
    numeric = [name for name in names if len(profile[name].numbers)]
    single = [name for name in numeric if not _is_running(name)]
    for some in (single, numeric):
        plain = [name for name in some if name.lower() in ("payment", "payments", "value")]
        if (
            found := columns.candidates(some, "amount")
            or plain
            or columns.candidates(some, "amount", loosely=True)
        ):
            return found
    return columns.candidates(names, "amount")


def _are_totals(name: str, steps: Steps) -> bool:
    """An indexed benefit also rises at every step, but by far less than a running total."""
    if _is_running(name):
        return True
    before = steps.values - steps.changes
    growth = steps.changes[before > 0] / before[before > 0]
    return steps.mostly_rise and len(growth) > 0 and bool(np.quantile(growth, 0.9) > INDEXATION)


def _by_type(
    row_filter: RowFilter,
    profile: Profile,
    names: list[str],
    chosen: str | None,
    ids: np.ndarray,
    amounts: np.ndarray,
) -> tuple[np.ndarray, list[str]]:
    """Set subtotals and changes of case reserve aside, and make recoveries negative."""
    if chosen is not None:
        names = [] if chosen.lower() == "none" else [columns.find_named(names, chosen)]
    notes = []
    for name in names if chosen else roles.segment_columns(profile, names):
        types = labels(row_filter.table.frame[name])
        reserves = sorted(t for t in set(types) if _RESERVE.search(t) and not _PAYMENT.search(t))
        if reserves and len(reserves) < len(set(types)):
            row_filter.reject(np.isin(types, reserves), NOT_A_PAYMENT)
            notes.append(
                f"Rows whose {name!r} is {' or '.join(map(repr, reserves))} change a case reserve, "
                "and were not taken for payments. --payments-type none takes every row."
            )
        recovered = np.isin(types, [t for t in set(types) if _RECOVERY.search(t)]) & row_filter.kept
        if recovered.any() and (amounts[recovered] >= 0).all():
            amounts = np.where(recovered, -amounts, amounts)
            notes.append(f"Rows whose {name!r} names a recovery were taken as negative payments.")
        # "Total" is also a kind of disability, so the numbers must bear the word out.
        totals = np.isin(types, list(filter(TOTAL_WORD.search, set(types)))) & row_filter.kept
        if np.isclose(np.nansum(amounts[totals]), np.nansum(amounts[row_filter.kept & ~totals])):
            row_filter.reject(totals, TOTAL)
        _ask_if_paid(name, *(column[row_filter.kept] for column in (types, ids, amounts)))
    return amounts, notes


def _ask_if_paid(name: str, types: np.ndarray, ids: np.ndarray, amounts: np.ndarray) -> None:
    """Refuse rows that may be no further payments."""
    ask_about_segments(pd.DataFrame({name: pd.unique(types)}, dtype=str))
    found = set(types)

    def rows_of(wanted: Iterable[str]) -> np.ndarray:
        marked = np.isin(types, list(wanted))
        rows = marked & (amounts != 0)
        # A label that all of a claim's rows share describes the claim, and not its payments.
        return rows & bool(rows.any() and set(ids[rows]) & set(ids[~marked]))

    if (ceded := rows_of(filter(_CEDED.search, found))).any():
        raise InputError(
            f"Rows whose {name!r} is {types[ceded][0]!r} are a reinsurer's share, but claims are "
            "modelled gross. Remove them, and apply the treaty to the reserve. To model amounts "
            "that are net, make those rows negative and remove that column."
        )
    debit_or_credit = {label.upper() for label in found} == {"D", "C"}
    undone = rows_of(["C", "c"] if debit_or_credit else filter(_UNDONE.search, found))
    if undone.any() and (amounts[undone] > 0).all():
        raise InputError(
            f"Rows whose {name!r} is {types[undone][0]!r} have positive amounts. Remove them if "
            "they were never paid, or make them negative if they reverse other rows. If they "
            "were paid, remove that column."
        )


def as_payments(payments: Source | Payments, beside: Dialect) -> Payments:
    if isinstance(payments, Payments):
        return payments
    table = read_table(payments, _ROLES, beside=beside, sheet_option=_SHEET)
    return payments_in(table, beside.date_order)
