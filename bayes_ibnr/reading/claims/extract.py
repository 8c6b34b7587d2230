"""What the statuses and settlement dates of claims tell about each claim and the whole extract."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data import checks
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.spelling import VALID, is_missing
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import distinct
from bayes_ibnr.reading.columns import finding as columns

BLANK, OPEN, CLOSED, UNKNOWN = range(4)

_LETTERS = {"o": OPEN, "op": OPEN, "r": OPEN, "ro": OPEN, "c": CLOSED, "cl": CLOSED, "rc": CLOSED}
_OPEN = re.compile(
    r"(re ?)?open(ed)?\b|pending|outstanding|active|unsettled|on ?going|in (review|progress|suit)"
    r"|(in )?litigation|under (review|investigation)|(non|not) (settled|closed|finali[sz]ed)"
)
_CLOSED = re.compile(
    r"(re ?)?closed?\b|settled?\b|final(i[sz]ed)?$|paid( in full)?$|approved? in full|den(y|ied)"
    r"|declined|rejected|repudiated|withdrawn|cancell?ed|void|nil$|no further action"
    r"|(cwp|cnp|cwop)$"
)
RUN_OFF = 3.0  # expected reports, of which none comes one time in twenty


def statuses(column: pd.Series) -> Int[np.ndarray, " rows"]:
    codes, values = distinct(column)
    return np.array([_status(value) for value in values])[codes]


def _status(value: object) -> int:
    if is_missing(value):
        return BLANK
    words = " ".join(re.findall(r"[a-z0-9]+", str(value).lower()))
    if _OPEN.match(words):
        return OPEN
    if _CLOSED.match(words):
        return UNKNOWN if "open" in words else CLOSED
    return _LETTERS.get(words, UNKNOWN)


def closed_only(claims: Claims) -> list[str]:
    """No claim is open, though reports were still coming when the last one was settled."""
    frame = claims.table.frame
    settlement = columns.candidates(claims.table.names, "settlement")
    status = columns.candidates(claims.table.names, "status")
    closed = False
    if settlement:
        (settled,), _ = dates_in(claims.table, settlement[:1], claims.dialect.date_order)
        waits = settled.days - claims.reported
        run_off = settled.days.max() - claims.reported.max()
        closed = not settled.status.any() and run_off <= np.quantile(waits, 0.9)
    elif status:
        closed = bool((statuses(frame[status[0]]) == CLOSED).all())
    if not closed or len(frame) < 20:
        return []
    return [
        "The file seems to hold settled (closed) claims only. Recent periods then lack their "
        "open claims, so counts and amounts will be understated. Extract the open claims too."
    ]


def outcomes_known_until(claims: Claims) -> int:
    """Return the last day to which the reports are complete, stray dates apart.

    Later settlements show only that the file was kept up. They count where the reports had
    dwindled away before, and not where they were cut off.
    """
    last = checks.end_of_reports(claims)
    if claims.stated_end is not None or checks.still_to_come(*claims.by_dates, last) > RUN_OFF:
        return last
    for name in columns.candidates(claims.table.names, "settlement"):
        (settled,), _ = dates_in(claims.table, [name], claims.dialect.date_order)
        if (valid := settled.status == VALID).any():
            last = max(last, -checks.first_in_bulk(-settled.days[valid], claims.counts[valid]))
    return last
