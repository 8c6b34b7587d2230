"""How much of a claim is paid part of the way to its settlement (Norberg, 4B and 4C).

The share paid by the fraction s of the settlement delay is that of a Dirichlet process, and so
beta. Real claims pay in isolated sums, so two atoms are added: nothing paid yet, and all paid.
The process's parameter varies with the claim's size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import optimize, special

CUTS = 5
MAX_CLAIMS = 3000
_EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Pattern:
    """Sizes here are standardised logarithms."""

    terms: Float[np.ndarray, " 13"]

    def mean_share(self, fraction: Any, size: Any) -> Any:
        """Alpha(s) / alpha(1). It stops short of 1, which is the payment made at settlement."""
        level, by_size, bend, bend_by_size, height = self.terms[:5]
        size = np.clip(size, -3, 3)
        rise = np.exp(bend + bend_by_size * size) * special.logit(
            np.clip(fraction, _EDGE, 1 - _EDGE)
        )
        return special.expit(height) * special.expit(level + by_size * size + rise)

    def precision(self, size: Any) -> Any:
        """Alpha(1)."""
        return np.exp(self.terms[5] + self.terms[6] * np.clip(size, -3, 3))

    def payments_due(self, fraction: Any, size: Any) -> Any:
        """Minus the log of the chance that nothing has been paid."""
        rate, by_size, power = self.terms[7:10]
        return np.exp(rate + by_size * np.clip(size, -3, 3)) * np.clip(
            fraction, _EDGE, 1
        ) ** np.exp(power)

    def scores(self, share: Any, fraction: Any, size: Any) -> Any:
        """The log probability of a share of 0 or 1, and the log density of any other."""
        due, mean, precision = (
            self.payments_due(fraction, size),
            self.mean_share(fraction, size),
            self.precision(size),
        )
        done = (
            self.terms[10]
            + self.terms[11] * np.log(np.maximum(fraction, _EDGE))
            + self.terms[12] * np.clip(size, -3, 3)
        )
        paid, unpaid = np.maximum(precision * mean, 1e-9), np.maximum(precision * (1 - mean), 1e-9)
        inner = np.clip(share, 1e-12, 1 - 1e-12)
        between = (
            (paid - 1) * np.log(inner)
            + (unpaid - 1) * np.log1p(-inner)
            - special.betaln(paid, unpaid)
        )
        some = np.where(share >= 1, special.log_expit(done), special.log_expit(-done) + between)
        return np.where(share <= 0, -due, np.log(-np.expm1(-due)) + some)


def fit_pattern(claims: pd.DataFrame, payments: pd.DataFrame, sizes: np.ndarray) -> Pattern | None:
    """Fit to the shares that settled claims had paid at a few points each; None if too few."""
    lengths = (claims["settled"] - claims["reported"]).to_numpy()
    usable = np.flatnonzero((claims["amount"] > 0) & (claims["paid"] > 0) & (lengths > 0))
    if len(usable) < 10:
        return None
    rng = np.random.RandomState(0)
    usable = np.sort(rng.permutation(usable)[:MAX_CLAIMS])
    fractions = (np.arange(CUTS) + rng.uniform(size=(len(claims), CUTS))) / CUTS
    owner, amounts = payments["claim"].to_numpy(), payments["amount"].to_numpy()
    ages = payments["day"].to_numpy() - claims["reported"].to_numpy()[owner]
    made = ages[:, None] <= fractions[owner] * lengths[owner, None]
    paid = np.stack([np.bincount(owner, amounts * column, len(claims)) for column in made.T], 1)
    shares = np.round(paid[usable] / claims["paid"].to_numpy()[usable, None], 4)
    start = np.array([0, 0, 0, 0, 1, 1, 0, 1, 0, 0, -3, 1, 0], float)

    def objective(terms: np.ndarray) -> float:
        # A weak ridge keeps the terms finite when, say, no claim is ever paid in full early.
        scores = Pattern(terms).scores(shares, fractions[usable], sizes[usable, None])
        return float((((terms - start) ** 2).sum() / 8 - scores.sum()) / shares.size)

    bounds = [(value - 7, value + 7) for value in start]
    return Pattern(optimize.minimize(objective, start, method="L-BFGS-B", bounds=bounds).x)
