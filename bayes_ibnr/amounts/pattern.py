"""How much of a claim is paid part of the way to its settlement (Norberg, 4B and 4C).

The share paid by the fraction s of the settlement delay is that of a Dirichlet process, and so
beta. Real claims pay in isolated sums, so two atoms are added: nothing paid yet, and all paid.
The process's parameter varies with the claim's size. A book in which one payment is most of each
claim has shares that no beta fits, and would have its open claims read as too small; so the beta
is mixed with two logit-normal laws, as far as the settled claims call for them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float
from scipy import special

from bayes_ibnr.amounts.regression import REACH, fit_linear_terms

CUTS = 5
MAX_CLAIMS = 3000
_EDGE = 1e-4
# A weak prior keeps the terms finite when, say, no claim is ever paid in full early.
PRIOR_SD = 2.0


@dataclass(frozen=True, eq=False)
class Pattern:
    """Sizes here are standardised logarithms."""

    terms: Float[np.ndarray, " 13"]
    lumps: Float[np.ndarray, "6 5"] | None = None  # of each law's weight, centre and spread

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

    def beta_scores(self, share: Any, fraction: Any, size: Any) -> Any:
        mean, precision = self.mean_share(fraction, size), self.precision(size)
        paid, unpaid = (np.maximum(precision * part, 1e-9) for part in (mean, 1 - mean))
        return (
            (paid - 1) * np.log(share)
            + (unpaid - 1) * np.log1p(-share)
            - special.betaln(paid, unpaid)
        )

    def scores(self, share: Any, fraction: Any, size: Any) -> Any:
        """The log probability of a share of 0 or 1, and the log density of any other."""
        due = self.payments_due(fraction, size)
        level, by_time, by_size = self.terms[10:]
        done = (
            level + by_time * np.log(np.maximum(fraction, _EDGE)) + by_size * np.clip(size, -3, 3)
        )
        inner = np.clip(share, 1e-12, 1 - 1e-12)
        between = self.beta_scores(inner, fraction, size)
        if self.lumps is not None:
            between = _mixed(np.inner(self.lumps, _features(fraction, size)), between, inner)
        some = np.where(share >= 1, special.log_expit(done), special.log_expit(-done) + between)
        return np.where(share <= 0, -due, np.log(-np.expm1(-due)) + some)


def _features(fraction: Any, size: Any) -> np.ndarray:
    time, size = special.logit(np.clip(fraction, 0.02, 0.98)), np.tanh(size / 2) * 2
    return np.stack(np.broadcast_arrays(1.0, time, size, time * size, size**2), -1)


def _mixed(lumps: Float[np.ndarray, "6 ..."], beta: Any, share: Any) -> Any:
    odds, jacobian = special.logit(share), np.sqrt(2 * np.pi) * share * (1 - share)
    density, total = np.exp(beta), 1.0
    for weight, centre, spread in (lumps[:3], lumps[3:]):
        weight, spread = np.exp(np.minimum(weight, 30)), 0.1 + np.exp(np.minimum(spread, 30))
        density = density + weight * np.exp(-(((odds - centre) / spread) ** 2) / 2) / (
            spread * jacobian
        )
        total = total + weight
    return np.log(density / total + 1e-300)


def _maximise(scores: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    def objective(terms: np.ndarray) -> float:
        values = scores(terms)
        return float(((((terms - start) / PRIOR_SD) ** 2).sum() / 2 - values.sum()) / values.size)

    bounds = [(value - REACH, value + REACH) for value in start]
    return scipy.optimize.minimize(objective, start, method="L-BFGS-B", bounds=bounds, tol=1e-6).x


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
    points = np.broadcast_arrays(shares, fractions[usable], sizes[usable, None])
    start = np.array([0, 0, 0, 0, 1, 1, 0, 1, 0, 0, -3, 1, 0], float)
    process = Pattern(_maximise(lambda terms: Pattern(terms).scores(*points), start))
    share, fraction, size = (values[(shares > 0) & (shares < 1)] for values in points)
    if len(share) < 200:
        return process
    beta, features = process.beta_scores(share, fraction, size), _features(fraction, size)
    lumps = np.zeros((6, 5))
    lumps[[1, 4], 0] = -2, 2  # one law starts on small shares, and one on large
    mixed = partial(_mixed, beta=beta, share=share)
    return Pattern(process.terms, fit_linear_terms(mixed, features, lumps, PRIOR_SD))
