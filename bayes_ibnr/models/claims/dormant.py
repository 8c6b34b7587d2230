"""Claims that are finished, but whose files were never closed.

Read as slow claims they would be taken for large ones. A quiet spell runs from a report or a
payment to the next payment or the settlement. If some spells never end, their Kaplan-Meier curve
levels off above zero.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.ledger import Ledger

FEWEST_MISSING = 8  # endings; none would come by chance once in 3,000 books
LATELY = 4  # the rate of endings is measured over lengths that differ by this factor
LIKELY = 0.5


def with_dormant_settled(ledger: Ledger) -> Ledger:
    """Each is settled at its last payment. A claim with a case reserve stays open."""
    if not ledger.timed or ledger.payments is None:
        return ledger
    claims, spells = ledger.claims, _quiet_spells(ledger.claims, ledger.payments)
    unreserved = ~(claims["incurred"] > claims["paid"]).to_numpy()
    last_days = pd.Series(np.nan, claims.index)
    # The wait for a first payment has a law of its own.
    for _, group in spells.groupby("first"):
        ended, going = group[group["ended"]], group[~group["ended"]]
        limit = dormant_after(ended["days"].to_numpy(), going["days"].to_numpy())
        quiet = going[(going["days"] >= limit) & unreserved[going["claim"]]]
        last_days[quiet["claim"].to_numpy()] = quiet["start"].to_numpy()
    dormant = last_days.notna()
    if not dormant.any():
        return ledger
    note = (
        f"{dormant.sum():,} open claims have had no payment since "
        f"{iso(int(last_days.max()))} or earlier. In this book most claims that are quiet for so "
        "long never move again, so they were taken as finished. To keep any in the RBNS, give "
        "their case reserves with --estimates."
    )
    settled = claims.assign(
        settled=claims["settled"].fillna(last_days),
        amount=claims["amount"].mask(dormant & claims["fitted"], claims["paid"].clip(lower=0)),
        incurred=claims["incurred"].mask(dormant),
    )
    return replace(ledger, claims=settled, notes=[*ledger.notes, note])


def _quiet_spells(claims: pd.DataFrame, payments: pd.DataFrame) -> pd.DataFrame:
    """Open spells are measured to the last payment or settlement, in case the records end early."""
    reports = pd.DataFrame({"claim": claims.index, "day": claims["reported"]})
    starts = pd.concat([reports, payments[["claim", "day"]].drop_duplicates()], ignore_index=True)
    first, starts = starts.index < len(claims), starts.rename(columns={"day": "start"})
    settled = claims["settled"].to_numpy()[starts["claim"]]
    end = np.fmin(starts.groupby("claim")["start"].shift(-1), settled)
    now = np.fmax(payments["day"].max(), claims["settled"].max())
    spells = starts.assign(first=first, ended=end.notna(), days=end.fillna(now) - starts["start"])
    return spells[spells["days"] > 0]


def dormant_after(ended: Float[np.ndarray, " spells"], going: Float[np.ndarray, " open"]) -> float:
    """The length from which a spell is likely never to end; infinite if the book shows none."""
    if not len(ended) or _missing_endings(ended, going) < FEWEST_MISSING:
        return np.inf
    lengths, endings = np.unique(ended, return_counts=True)
    at_risk = len(ended) + len(going) - np.searchsorted(np.sort([*ended, *going]), lengths)
    survival = np.cumprod(1 - endings / at_risk)
    return float(lengths[np.argmax(survival[-1] > LIKELY * survival)])


def _missing_endings(ended: np.ndarray, going: np.ndarray) -> float:
    """How many spells should have ended beyond the longest that did, at the rate just before it.

    Time is counted in logarithms, which allows for a tail as heavy as a Pareto's.
    """
    longest = ended.max()
    lately = np.clip(np.log(np.append(ended, going) / (longest / LATELY)), 0, np.log(LATELY)).sum()
    beyond = np.log(going[going > longest] / longest).sum()
    return float((ended > longest / LATELY).sum() / lately * beyond)
