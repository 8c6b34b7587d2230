"""What an outcome would teach about the rest, by regression among the predictive draws.

This is least-squares Monte Carlo (Longstaff and Schwartz, 2001). It stands in for a refit on each
simulated future.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.predict.distribution import Distribution

YEAR_DAYS = 365
LATEST_ORIGINS = 8  # each has a slope of its own, and all earlier ones share one
DRAWS_PER_SLOPE = 25


class Regression(NamedTuple):
    """A linear map from a surprise in the signals to the change in the expected rest."""

    centres: Float[np.ndarray, " signals"]
    slopes: Float[np.ndarray, " signals"]

    def of(self, signals: Float[np.ndarray, "*draws signals"]) -> np.ndarray:
        return (signals - self.centres) @ self.slopes


def fit_regression(
    signals: Float[np.ndarray, "draws signals"], rest: Float[np.ndarray, " draws"]
) -> Regression:
    """The slopes are shrunk by the share of the fit that so many signals would reach by chance."""
    centres, sds = signals.mean(0), signals.std(0)
    standard = (signals - centres) / np.where(sds > 0, sds, np.inf)
    # A signal that is nearly always zero has no slope that the draws can tell.
    standard *= (signals != np.median(signals, 0)).sum(0) >= DRAWS_PER_SLOPE
    slopes, _, rank, _ = np.linalg.lstsq(standard, rest - rest.mean(), rcond=1e-6)
    explained = (standard @ slopes).var()
    by_chance = (rest.var() - explained) * rank / max(len(rest) - rank - 1, 1)
    trusted = np.sqrt(max(1 - by_chance / explained, 0)) if explained > 0 else 0.0
    return Regression(centres, trusted * slopes / np.where(sds > 0, sds, np.inf))


def by_latest_origins(
    table: Float[np.ndarray, "*draws origins"],
) -> Float[np.ndarray, "*draws signals"]:
    earlier = table[..., :-LATEST_ORIGINS].sum(-1, keepdims=True)
    return np.concatenate([earlier, table[..., -LATEST_ORIGINS:]], -1).astype(float)


def one_year_change(
    total: Float[np.ndarray, " draws"],
    first_year: Float[np.ndarray, "draws origins"],
    other_signals: Float[np.ndarray, "draws _"] | None = None,
) -> Distribution:
    """Return the surprise in what comes within the year, and what that teaches about the rest."""
    signals, came = by_latest_origins(first_year), first_year.sum(1)
    if other_signals is not None:
        signals = np.hstack([signals, other_signals])
    return Distribution(came - came.mean() + fit_regression(signals, total - came).of(signals))
