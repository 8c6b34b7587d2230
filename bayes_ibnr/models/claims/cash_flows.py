"""Paying simulated claims out over future periods, and adding them up."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from bayes_ibnr.models.claims.marks import Scales
from bayes_ibnr.models.claims.pattern import Pattern
from bayes_ibnr.models.claims.simulated import SimulatedClaims
from bayes_ibnr.predict.flows import GROSS, NET
from bayes_ibnr.predict.terms import Terms


@dataclass(frozen=True, eq=False)
class Payer:
    """`cuts` are the edges of the future periods in days; the last period is open."""

    cuts: Float[np.ndarray, " periods+1"]
    years: Int[np.ndarray, " years"]  # the first day of each period of occurrence
    draws: int
    pattern: Pattern | None
    scales: Scales
    terms: Terms
    prices: Float[np.ndarray, "draws periods"]  # future inflation's chances, and the model's error
    drift: Float[np.ndarray, " draws"]  # the log of the annual rate that is added to the sizes' own

    def empty(self) -> Float[np.ndarray, "bases draws years periods"]:
        """Payments on each basis of `Flows`."""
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
