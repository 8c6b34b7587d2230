"""Paying simulated claims out, and adding them up by period and by claim."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.models.claims.marks import Scales
from bayes_ibnr.models.claims.pattern import Pattern
from bayes_ibnr.models.claims.simulated import SimulatedClaims
from bayes_ibnr.predict.flows import GROSS, NET
from bayes_ibnr.predict.terms import Terms

KEPT_DRAWS = 500  # of each claim, for its quantiles; its mean is over all draws
SETTLED = "(settled claims)"


@dataclass(frozen=True, eq=False)
class Payer:
    """`cuts` are the edges of the future periods in days; the last period is open."""

    cuts: Float[np.ndarray, " periods+1"]
    years: Int[np.ndarray, " years"]  # the first day of each period of occurrence
    draws: int
    pattern: Pattern | None
    scales: Scales
    terms: Terms
    prices: Float[np.ndarray, "draws periods"]  # random future inflation, and the model's error
    drift: Float[np.ndarray, " draws"]  # the log of the annual rate that is added to the sizes' own

    def empty(self) -> Float[np.ndarray, "bases draws years periods"]:
        """Return payments on each basis of `Flows`."""
        bases = len(self.terms.on_each_basis(self.cuts[:1]))
        return np.zeros((bases, self.draws, len(self.years), len(self.cuts) - 1))

    def pay(
        self, claims: SimulatedClaims, totals: np.ndarray, rng: np.random.Generator
    ) -> Float[np.ndarray, " claims"]:
        """Break each outstanding amount over the periods, as the Dirichlet process does.

        Only the claims' own draws of `totals` are touched, so other draws can be paid meanwhile.
        Return what each claim adds to the gross reserve.
        """
        sizes = self.scales.standard(2, np.maximum(claims.paid + claims.outstanding, 1e-9))
        left, paid = claims.outstanding.copy(), claims.paid.copy()
        by_claim = np.zeros(len(left))
        origin = np.searchsorted(self.years, claims.occurred, "right") - 1
        for period, (start, end) in enumerate(zip(self.cuts[:-1], self.cuts[1:], strict=True)):
            active = np.flatnonzero((left > 0) & (claims.reported < end))
            reported, settled = claims.reported[active], claims.settled[active]
            share, when = 1.0 * (settled <= end), settled
            if self.pattern is not None:
                first, last = np.maximum(reported, start), np.minimum(settled, end)
                length, size = np.maximum(settled - reported, 1e-9), sizes[active]
                before, after = (
                    self.pattern.mean_share((t - reported) / length, size) for t in (first, last)
                )
                precision = self.pattern.precision(size)
                drawn = rng.beta(
                    *(np.maximum(precision * part, 1e-9) for part in (after - before, 1 - after))
                )
                # What the process leaves over is paid on the day of settlement.
                when = (first + last) / 2 + share * (1 - drawn) * (last - first) / 2
                share = np.maximum(share, drawn)
            draw, reinsurance = claims.draw[active], self.terms.reinsurance
            inflated = self.prices[draw, period] * np.exp(self.drift[draw] * when / 365.25)
            gross = net = share * left[active] * inflated
            if self.terms.reinsured:
                net = reinsurance.net(paid[active] + gross) - reinsurance.net(paid[active])
            left[active] *= 1 - share
            paid[active] += gross
            factors = self.terms.on_each_basis(when / 365.25)
            cells = np.ravel_multi_index((draw, origin[active], period), totals.shape[1:])
            for basis, (table, factor) in enumerate(zip(totals, factors, strict=True)):
                np.add.at(table.reshape(-1), cells, (net if basis == NET else gross) * factor)
            by_claim[active] += gross * factors[GROSS]
        return by_claim


class ClaimTotals:
    """Each stream of simulated claims writes only to its own draws, so streams can share this."""

    def __init__(self, claims: pd.DataFrame, draws: int, streams: int) -> None:
        self.open, self.draws = claims[claims["settled"].isna()], draws
        self.step = -(-draws // KEPT_DRAWS)
        # The last row is for later payments on settled claims.
        self.sums = np.zeros((streams, len(self.open) + 1))
        self.kept = np.zeros((len(self.open) + 1, -(-draws // self.step)), np.float32)

    def add(
        self, stream: int, batch: SimulatedClaims, amounts: Float[np.ndarray, " claims"]
    ) -> None:
        places = np.broadcast_to(batch.place, batch.draw.shape)
        np.add.at(self.sums[stream], places, amounts)
        kept = batch.draw % self.step == 0
        np.add.at(self.kept, (places[kept], batch.draw[kept] // self.step), amounts[kept])

    def table(self, ids: np.ndarray) -> pd.DataFrame:
        """`ids` has one for each claim of the ledger."""
        low, high = np.quantile(self.kept, [0.05, 0.95], axis=1, method="inverted_cdf")
        held = self.open["incurred"] - self.open["paid"]
        columns = {"mean": self.sums.sum(0) / self.draws, "5%": low, "95%": high}
        columns |= {"paid": [*self.open["paid"], np.nan], "case_reserve": [*held, np.nan]}
        columns["finished"] = [*self.open["finished"], np.nan]
        index = pd.Index([*ids[self.open.index], SETTLED], name="claim_id")
        table = pd.DataFrame(columns, index, dtype=float)
        return table if table["mean"].iloc[-1] else table[:-1]
