"""A stall in closing files: claims go on being paid and finished, but stay open.

Read as slow claims, they would be taken for large ones. The book's own past shows how likely a
claim is to be finished, given its age and its payments. Each open claim is closed with that
probability, so that the book looks as it would have without the stall.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.data.calendar import detect_resolution, iso
from bayes_ibnr.data.ledger import Ledger
from bayes_ibnr.models.claims.regression import fit_linear_terms

MOST_CLOSED = 0.35  # of the usual closings, in a stall
CLEAR_EVIDENCE = 10.0  # the log likelihood ratio of a stall against none
FEWEST_CLOSINGS = 20  # before it
REPLAYS, PRIOR_SD = 12, 3.0


class Stall(NamedTuple):
    last_day: int  # of the usual closings
    closed: float  # the share of the usual closings that have still been made since


def find_stall(
    closings: Int[np.ndarray, " closed"], events: Int[np.ndarray, " events"]
) -> Stall | None:
    """The likeliest day since which closings have been far rarer, beside other `events`.

    Those are payments where there are any, so that a slower office is not taken for a stall.
    """
    if len(closings) <= FEWEST_CLOSINGS:
        return None
    closings = np.sort(detect_resolution(closings).end(closings) - 1)
    days = np.unique(closings[FEWEST_CLOSINGS:])
    closed, happened = (
        np.searchsorted(dates, days, "right") for dates in (closings, np.sort(events))
    )
    since, expected = len(closings) - closed, (len(events) - happened) * closed / happened.clip(1)
    evidence = special.kl_div(since, expected.clip(1e-9)) * (since < MOST_CLOSED * expected)
    best = evidence.argmax()
    if evidence[best] < CLEAR_EVIDENCE:
        return None
    return Stall(int(days[best]), float(since[best] / expected[best]))


def without_stall(ledger: Ledger, valuation: int) -> Ledger:
    claims, payments = ledger.claims, ledger.payments
    events = claims["reported"] if payments is None else payments["day"]
    stall = find_stall(claims["settled"].dropna().to_numpy(np.int64), events.to_numpy(np.int64))
    if stall is None:
        return ledger
    opening = f"Few or no files have been closed since {iso(stall.last_day)}"
    if payments is None:
        note = f"{opening}, so an open claim is only known to have been unsettled until then."
        return replace(ledger, closed_until=stall.last_day, notes=[*ledger.notes, note])
    waiting = claims[claims["settled"].isna()]
    features, last_paid = _features(waiting, payments, valuation, stall.last_day)
    chance = special.expit(features @ _fit_closing(claims, payments, stall, valuation))
    # A claim that is still open has escaped the closings that were made.
    chance *= (1 - stall.closed) / (1 - chance * stall.closed)
    chance *= ~(waiting["incurred"] > 2 * waiting["paid"]).to_numpy()
    finished = _systematic_sample(chance, waiting["paid"].to_numpy())
    days = _closing_days(claims, payments, last_paid[finished]).clip(stall.last_day + 1, valuation)
    claims, rows = claims.copy(), waiting.index[finished]
    claims.loc[rows, "settled"], claims.loc[rows, "incurred"] = days, np.nan
    claims.loc[rows, "amount"] = claims["paid"].clip(lower=0).where(claims["fitted"])
    note = (
        f"{opening}, though payments went on. By their payments, about {finished.sum():,} of the "
        f"{len(waiting):,} open claims are finished, and were taken as settled."
    )
    return replace(ledger, claims=claims, notes=[*ledger.notes, note])


def _features(
    claims: pd.DataFrame, payments: pd.DataFrame, day: int, since: int
) -> tuple[Float[np.ndarray, "claims features"], Int[np.ndarray, " claims"]]:
    """What is known on a day of claims that were open at `since`; and when each last moved."""
    made = payments[payments["day"] <= day].groupby("claim")
    made = made.agg(last=("day", "max"), count=("day", "size"), paid=("amount", "sum"))
    made = made.reindex(claims.index)
    last = made["last"].fillna(claims["reported"]).to_numpy()
    age = day - claims["reported"].to_numpy() + 1
    some, quiet = made["last"].notna().to_numpy(), np.log((day - last).clip(0) + 1) - 4
    size = np.log(made["paid"].clip(lower=1) / np.abs(payments["amount"]).mean()).fillna(0)
    if_paid = (
        *(1.0, quiet, quiet**2 / 4, np.log(age) - 5, (day - last) / age),
        *(last <= since, np.log(made["count"].fillna(1)), size),
    )
    columns = [*(some * column for column in if_paid), ~some, ~some * quiet]
    return np.column_stack(columns), last.astype(np.int64)


def _fit_closing(
    claims: pd.DataFrame, payments: pd.DataFrame, stall: Stall, valuation: int
) -> Float[np.ndarray, " features"]:
    """A logistic regression, on stalls of the same length that are replayed at earlier dates."""
    features, outcomes = [], []
    middle = (claims["reported"].quantile(0.05) + stall.last_day) / 2
    for day in np.linspace(middle, stall.last_day, REPLAYS).astype(int):
        since = day - (valuation - stall.last_day)
        waiting = claims[(claims["reported"] <= day) & ~(claims["settled"] <= since)]
        features.append(_features(waiting, payments, day, since)[0])
        outcomes.append(np.where(waiting["settled"] <= day, 1, -1))
    signs, design = np.concatenate(outcomes), np.vstack(features)
    start = np.zeros((1, design.shape[1]))
    return fit_linear_terms(
        lambda odds: special.log_expit(signs * odds[0]), design, start, PRIOR_SD
    )[0]


def _systematic_sample(chances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each claim is chosen with its chance, and large and small ones each get their due share."""
    order = np.argsort(sizes, kind="stable")
    chosen = np.diff(np.floor(chances[order].cumsum() + 0.5), prepend=0) > 0
    return chosen[order.argsort()]


def _closing_days(
    claims: pd.DataFrame, payments: pd.DataFrame, last_paid: np.ndarray
) -> np.ndarray:
    """A file is closed as long after its last payment as is usual in the book."""
    gaps = (claims["settled"] - payments.groupby("claim")["day"].max()).dropna()
    return last_paid + (max(gaps.median(), 0) if len(gaps) else 0)
