"""Weighing the members, and pooling their draws into one forecast."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.forecast.development import MovingDevelopment
from bayes_ibnr.forecast.forecast import Forecast
from bayes_ibnr.models.blend.past import Hindcast

SHARPNESS = 4.0  # a member whose errors are twice as large gets 2 ** -SHARPNESS of the weight
IMAGINED_TIES = 1.0  # earlier dates on which all members did alike
IMAGINED_HITS = 6.0  # and on which the error was as large as the interval said
CHANCE_MISS = 0.75  # the mean squared miss, in standard deviations, that shows no bias
LARGEST_MISS, LARGEST_BIAS = 3.0, 0.5  # so that one freak does not rule the correction


def weights_from(hindcasts: list[Hindcast], members: int) -> Float[np.ndarray, " members"]:
    losses = sum((hindcast.losses() for hindcast in hindcasts), np.full(members, IMAGINED_TIES))
    return losses**-SHARPNESS / (losses**-SHARPNESS).sum()


class Correction(NamedTuple):
    """`widening` multiplies the standard deviation. `log_bias` may last, in part or even more."""

    widening: float = 1.0
    log_bias: float = 0.0


def correction_from(hindcasts: list[Hindcast], weights: np.ndarray) -> Correction:
    """By how much the weighted forecasts were too narrow, and clearly off to one side."""
    if not hindcasts:
        return Correction()
    misses, log_ratios = np.array([_miss(hindcast, weights) for hindcast in hindcasts]).T
    variance = (IMAGINED_HITS + misses @ misses) / (IMAGINED_HITS + len(misses))
    recency = np.arange(1, len(misses) + 1)
    # The dates share most of their outcomes, so together they count as one in this shrinkage.
    evidence = np.average(misses, weights=recency) ** 2
    trusted = max(1 - CHANCE_MISS / max(evidence, 1e-9), 0)
    return Correction(
        float(np.sqrt(max(variance, 1))), float(trusted * np.average(log_ratios, weights=recency))
    )


def _miss(hindcast: Hindcast, weights: np.ndarray) -> tuple[float, float]:
    """The outcome against the weighted forecast: in standard deviations, and as a log ratio."""
    totals = np.array([own.sum(1) for own in hindcast.by_row.values()])
    mean, outcome = weights @ totals.mean(1), hindcast.trial.came.sum()
    spread = np.sqrt(weights @ ((totals - mean) ** 2).mean(1) + 0.25)
    log_ratio = np.clip(np.log((outcome + 1) / (mean + 1)), -LARGEST_BIAS, LARGEST_BIAS)
    return np.clip((outcome - mean) / spread, -LARGEST_MISS, LARGEST_MISS), log_ratio


def pooled(forecasts: list[Forecast], weights: np.ndarray, rng: np.random.RandomState) -> Forecast:
    """The first forecast, with the others' draws in place of some of its own."""
    lead, size = forecasts[0], len(forecasts[0].intensity)
    member = np.searchsorted(weights.cumsum()[:-1], (rng.permutation(size) + 0.5) / size)

    def mixed(owners: list[Forecast] | list[MovingDevelopment], *names: str) -> dict[str, Any]:
        tables = {name: np.array(getattr(owners[0], name)) for name in names}
        for name, table in tables.items():
            for place, owner in enumerate(owners[1:], 1):
                own = getattr(owner, name)
                table[member == place] = own[np.arange((member == place).sum()) % len(own)]
        return tables

    parts = [own.development for own in forecasts if isinstance(own.development, MovingDevelopment)]
    by_draw = ["hazard", "drift", "speed", "activity", *["held"] * (parts[0].held is not None)]
    development = replace(parts[0], **mixed(parts, *by_draw))
    return replace(
        lead,
        development=development,
        **mixed(forecasts, "intensity", "mean_intensity", "concentration"),
    )


def corrected(
    forecast: Forecast, draws: np.ndarray, correction: Correction, rng: np.random.RandomState
) -> Forecast:
    """With one error for all of a draw's intensities. `draws` are those of the IBNR."""
    # From none of the past bias to twice as much may lie ahead.
    factors = np.exp(correction.log_bias * rng.uniform(0, 2, (len(draws), 1)))
    if correction.widening > 1 and draws.std():
        variance = (correction.widening**2 - 1) * draws.var() / np.mean(draws.astype(float) ** 2)
        factors *= rng.gamma(1 / variance, variance, factors.shape)
    return forecast.scaled(factors)
