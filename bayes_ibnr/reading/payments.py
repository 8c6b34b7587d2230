"""Reading a file of payments."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.ledger import Payments
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Dialect, Table
from bayes_ibnr.reading import columns
from bayes_ibnr.reading.cells import labels, numbers_in
from bayes_ibnr.reading.dates import parse_dates
from bayes_ibnr.reading.sieve import Sieve
from bayes_ibnr.reading.table import Source, read_table
from bayes_ibnr.support.errors import check_number

_ROLES, _SHEET = ("id", "payment", "amount"), "--payments-sheet"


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
    amounts = numbers_in(table, amount)[0]
    sieve = Sieve(table)
    sieve.reject_layout(dates.status != VALID)
    sieve.reject_dates(dates, "payment")
    sieve.reject(ids == "", "no claim id")
    sieve.reject(np.isnan(amounts), "no amount")
    frame = pd.DataFrame({"id": ids, "day": dates.days, "amount": amounts}, table.frame.index)
    return Payments(sieve.account(max_set_aside), frame[sieve.kept], table.path)


def as_payments(payments: Source | Payments, beside: Dialect) -> Payments:
    if isinstance(payments, Payments):
        return payments
    table = read_table(payments, _ROLES, beside=beside, sheet_option=_SHEET)
    return _payments_in(table, beside.date_order)
