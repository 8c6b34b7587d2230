"""How much of a claim is paid part of the way to its settlement (Norberg, 4B and 4C).

The share paid by the fraction s of the settlement delay is that of a Dirichlet process, and so
beta. Real claims pay in isolated sums, so two atoms are added: nothing paid yet, and all paid.
The process's parameter varies with the claim's size. A book in which one payment is most of each
claim has shares that no beta fits, and would have its open claims read as too small; so the beta
is mixed with two logit-normal distributions, as far as the settled claims call for them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float
from scipy import special

from bayes_ibnr.models.claims.regression import REACH, fit_linear_terms

CUTS = 5
MAX_CLAIMS = 3000
_EDGE, _LEAST_SHARE = 1e-4, 1e-12
_BETA, _START, _END = slice(7), slice(7, 10), slice(10, 13)  # the terms of each part of the model
_USUAL_TERMS = np.array([0, 0, 0, 0, 1, 1, 0, 1, 0, 0, -3, 1, 0], float)
# A weak prior keeps the terms finite when, say, no claim is ever paid in full early.
PRIOR_SD = 2.0


@dataclass(frozen=True, eq=False)
class Pattern:
    """Sizes here are standardised logarithms."""

    terms: Float[np.ndarray, " 13"]
    lumps: Float[np.ndarray, "6 5"] | None = None  # of each lump's weight, centre and scale
    error: float = 0.0  # the standard error of the mean log odds of the share paid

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
        """Return minus the log of the probability that nothing has been paid."""
        rate, by_size, power = self.terms[_START]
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

    def start_scores(self, share: Any, fraction: Any, size: Any, offset: float = 0.0) -> Any:
        """Return the log probability that nothing has been paid, or that something has."""
        due = self.payments_due(fraction, size) * np.exp(offset)
        return np.where(share <= 0, -due, np.log(-np.expm1(-np.maximum(due, 1e-300))))

    def end_scores(self, share: Any, fraction: Any, size: Any) -> Any:
        """Given that something has: the log probability that it is all, or that it is not."""
        level, by_time, by_size = self.terms[_END]
        done = (
            level + by_time * np.log(np.maximum(fraction, _EDGE)) + by_size * np.clip(size, -3, 3)
        )
        return special.log_expit(np.where(share >= 1, done, -done))

    def scores(self, share: Any, fraction: Any, size: Any, offsets: Any = (0, 0, 0, 0)) -> Any:
        """Return the log probability of a share of 0 or 1, and the log density of any other.

        The first three `offsets` shift the log odds of the shares between: for all claims, with
        size, and with time. The last shifts the log of the rate at which payments begin.
        """
        pace = offsets[0] + offsets[1] * np.clip(size, -3, 3) + offsets[2] * (2 * fraction - 1)
        inner = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
        stretch = np.exp(pace) - np.expm1(pace) * inner
        inner = inner / stretch
        between = self.beta_scores(inner, fraction, size)
        if self.lumps is not None:
            lumps = np.inner(self.lumps, _features(fraction, size))
            between = _mixed(lumps, np.exp(between), inner, special.logit(inner))
        between = between + pace - 2 * np.log(stretch)
        some = self.end_scores(share, fraction, size) + np.where(share >= 1, 0, between)
        return self.start_scores(share, fraction, size, offsets[3]) + np.where(share <= 0, 0, some)


def _features(fraction: Any, size: Any) -> np.ndarray:
    time, size = special.logit(np.clip(fraction, 0.02, 0.98)), np.tanh(size / 2) * 2
    return np.stack(np.broadcast_arrays(1.0, time, size, time * size, size**2), -1)


def _mixed(lumps: Float[np.ndarray, "6 ..."], density: Any, share: Any, odds: Any) -> Any:
    """Return the log density of the mixture. `density` is the beta's, and `odds` the log odds."""
    jacobian, total = np.sqrt(2 * np.pi) * share * (1 - share), 1.0
    for weight, centre, sd in (lumps[:3], lumps[3:]):
        weight, sd = np.exp(np.minimum(weight, 30)), 0.1 + np.exp(np.minimum(sd, 30))
        density = density + weight * np.exp(-(((odds - centre) / sd) ** 2) / 2) / (sd * jacobian)
        total = total + weight
    return np.log(density / total + 1e-300)


def _maximise(scores: Callable[..., np.ndarray], part: slice, points: np.ndarray) -> np.ndarray:
    """Fit one part's terms. The three parts of the model share none."""
    terms, start = _USUAL_TERMS.copy(), _USUAL_TERMS[part]

    def objective(candidate: np.ndarray) -> float:
        terms[part] = candidate
        values = scores(Pattern(terms), *points)
        return float(
            ((((candidate - start) / PRIOR_SD) ** 2).sum() / 2 - values.sum()) / max(values.size, 1)
        )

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
    points = np.reshape(
        np.broadcast_arrays(shares, fractions[usable], sizes[usable, None]), (3, -1)
    )
    begun = points[:, points[0] > 0]
    share, fraction, size = between = begun[:, begun[0] < 1]
    terms = [
        _maximise(Pattern.beta_scores, _BETA, between),
        _maximise(Pattern.start_scores, _START, points),
        _maximise(Pattern.end_scores, _END, begun),
    ]
    error = special.logit(share).std() / np.sqrt(len(usable)) if len(share) else 0.0
    process = Pattern(np.concatenate(terms), error=float(error))
    if len(share) < 200:
        return process
    beta, features = process.beta_scores(share, fraction, size), _features(fraction, size)
    lumps = np.zeros((6, 5))
    lumps[[1, 4], 0] = -2, 2  # one component starts on small shares, and one on large
    mixed = partial(_mixed, density=np.exp(beta), share=share, odds=special.logit(share))
    return replace(process, lumps=fit_linear_terms(mixed, features, lumps, PRIOR_SD))
