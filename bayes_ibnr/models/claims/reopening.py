"""Payments that are still to come on settled claims, in a book that has had such payments.

Each reopening in the past stands for others like it, among the claims that have not yet been
settled for as long. That is the Nelson-Aalen estimate, with a Bayesian bootstrap for its error.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.money import Ledger
from bayes_ibnr.models.claims.simulated import SimulatedClaims

LEAST_EXPOSED = 0.1  # of the settled claims, so that one very late payment is not multiplied wildly
DRAWS_AT_ONCE = 50


class Reopenings(NamedTuple):
    settled: pd.DataFrame  # occurred, paid and age in days, from the latest settlement back
    lags: Float[np.ndarray, " reopenings"]  # in days from the settlement
    amounts: Float[np.ndarray, " reopenings"]

    def futures(
        self, draws: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Iterator[SimulatedClaims]:
        occurred, paid, age = (column.to_numpy() for _, column in self.settled.items())
        for some in np.array_split(draws, len(draws) // DRAWS_AT_ONCE + 1):
            weights = rng.standard_exponential((len(some), len(self.lags)))
            draw, claim, like = self._copies(weights, rng)
            day = self.lags[like] - age[claim]
            yield SimulatedClaims(
                some[draw], occurred[claim], day, day, paid[claim], self.amounts[like]
            )

    def completed(self, ledger: Ledger) -> Ledger:
        """Add one draw of later payments to the amounts. Or recent claims would look too small."""
        _, claim, like = self._copies(np.ones((1, len(self.lags))), np.random.default_rng(0))
        more = np.bincount(self.settled.index[claim], self.amounts[like], len(ledger.claims))
        return replace(ledger, claims=ledger.claims.assign(amount=ledger.claims["amount"] + more))

    def _copies(
        self, weights: Float[np.ndarray, "draws reopenings"], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each future reopening's draw, its claim, and the past one that it is like."""
        claims, younger = len(self.settled), np.searchsorted(self.settled["age"], self.lags)
        exposed = np.maximum(claims - younger, LEAST_EXPOSED * claims)
        copies = rng.poisson(weights * younger / exposed)
        draw, like = (np.repeat(index, copies[copies > 0]) for index in np.nonzero(copies))
        return draw, rng.integers(younger[like]), like


def reopenings_in(ledger: Ledger, valuation: int) -> Reopenings | None:
    """A claim's later payments count as one, net of recoveries, on their mean date."""
    claims, payments = ledger.claims, ledger.payments
    if not ledger.timed or payments is None:
        return None
    # Where payments are dated in batches, a claim's last one waits for the next batch.
    batches = np.append(np.unique(payments["day"]), valuation)
    settled = claims[claims["settled"].notna() & claims["fitted"]]
    closing = pd.Series(batches[np.searchsorted(batches, settled["settled"])], settled.index)
    later = payments.assign(lag=payments["day"] - payments["claim"].map(closing)).query("lag > 0")
    by_claim = later.groupby("claim").agg(lag=("lag", "mean"), amount=("amount", "sum"))
    reopened = by_claim[by_claim["amount"].round(2) > 0]
    if reopened.empty:
        return None
    aged = settled[["occurred", "paid"]].assign(age=valuation - closing)
    return Reopenings(
        aged.sort_values("age", kind="stable"),
        reopened["lag"].to_numpy(),
        reopened["amount"].to_numpy(),
    )
