"""Weighing the members, and pooling their draws into one forecast."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.models.counts.blend.consensus import consensus_of, members_by_draw
from bayes_ibnr.models.counts.blend.past import Hindcast
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.ibnr import IBNR

SHARPNESS = 2.0  # a member whose errors are twice as large gets 2 ** -SHARPNESS of the weight
FADING = 0.3  # in the weights, an earlier date counts this much beside the next
IMAGINED_TIES = 1.0  # earlier dates on which all members did alike
IMAGINED_MISSES = 12.0  # and on which the error was of the size that is usual on real books
UNFORESEEN = 0.1  # the sd of the error that no member allows for, as a share of the answer
ERRING = 0.25  # the share of forecasts on which that error falls; the others are about right
CHANCE_MISS = 1.0  # the squared miss, in standard deviations, that chance alone gives
LARGEST_MISS, LARGEST_BIAS = 3.0, 0.7  # so that one freak does not rule the correction
# By these periods the past misses rest on a few diagonals, whose luck would pass for a bias.
FEW_DIAGONALS = ("quarter", "half-year", "year")


def weights_from(
    hindcasts: list[Hindcast], trust: Float[np.ndarray, " members"]
) -> Float[np.ndarray, " members"]:
    """The weights that the members start with, changed by their past losses."""
    if not hindcasts:
        return trust / trust.sum()
    recency = FADING ** np.arange(len(hindcasts))[::-1]
    past = np.average([own.losses() for own in hindcasts], 0, recency)
    weights = trust * (IMAGINED_TIES + len(hindcasts) * past) ** -SHARPNESS
    return weights / weights.sum()


class Correction(NamedTuple):
    """`widening` multiplies the standard deviation. `log_bias` is the mean log of a factor."""

    widening: float = 1.0
    log_bias: float = 0.0


def correction_from(hindcasts: list[Hindcast], weights: np.ndarray, spread: float) -> Correction:
    """By how much the weighted forecasts were too narrow, and clearly off to one side.

    `spread` is that of today's forecast. On real books the sharpest forecasts miss by the most
    standard deviations. The unforeseen error is held to the forecast's own, so that a large and
    regular book keeps a narrow interval.
    """
    usual_square = 1 + UNFORESEEN**2 / max(spread, UNFORESEEN**2)
    if not hindcasts:
        return Correction(usual_square**0.5)
    misses, log_ratios = np.array([_miss(hindcast, weights) for hindcast in hindcasts]).T
    variance = (IMAGINED_MISSES * usual_square + misses @ misses) / (IMAGINED_MISSES + len(misses))
    maturities = [hindcast.trial.maturity for hindcast in hindcasts]
    miss, square, log_ratio, maturity = np.mean([misses, misses**2, log_ratios, maturities], 1)
    # A bias is trusted as far as it is beyond chance, the misses agree, and the book was then as
    # well known as now. The dates share most of their outcomes, so together they count as one.
    trusted = max(miss**2 - CHANCE_MISS, 0) / max(square, 1e-9) * maturity
    return Correction(max(float(variance), 1) ** 0.5, float(trusted * log_ratio))


def _miss(hindcast: Hindcast, weights: np.ndarray) -> tuple[float, float]:
    """The outcome against the weighted forecast: in standard deviations, and as a log ratio."""
    totals = hindcast.totals
    mean, outcome = weights @ totals.mean(1), hindcast.trial.came.sum()
    spread = np.sqrt(weights @ ((totals - mean) ** 2).mean(1) + 0.25)
    log_ratio = np.clip(np.log((outcome + 1) / (mean + 1)), -LARGEST_BIAS, LARGEST_BIAS)
    return np.clip((outcome - mean) / spread, -LARGEST_MISS, LARGEST_MISS), log_ratio


def pooled(answers: list[IBNR], weights: np.ndarray, rng: np.random.RandomState) -> Forecast:
    """The first forecast, with the others' draws in place of some of its own, around one mean."""
    forecasts = [own.forecast for own in answers]
    lead, size = forecasts[0], len(forecasts[0].intensity)
    member = members_by_draw(weights, size, rng)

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
    by_member = mixed(forecasts, "intensity", "mean_intensity", "concentration")
    consensus = consensus_of(np.array([own.mean for own in answers]), weights)
    factors = consensus.factors[member] * consensus.errors(size, rng)
    return replace(lead, development=development, **by_member).scaled(factors[:, None])


def spread_of(answers: list[IBNR], weights: np.ndarray) -> float:
    """The variance of a plain mixture of the members' IBNR, over its mean square."""
    mean, square = (
        weights @ [np.mean(own.draws**power) for own in answers] for power in (1.0, 2.0)
    )
    return float(1 - mean**2 / square) if square else 0.0


def corrected(
    forecast: Forecast, spread: float, correction: Correction, rng: np.random.RandomState
) -> Forecast:
    """With one error for all of a draw's intensities.

    Real misses have heavy tails, so the added variance goes to some draws and spares the rest.
    """
    # A past bias may have ended, or may still be growing.
    factors = np.exp(correction.log_bias * rng.uniform(0, 2, (len(forecast.intensity), 1)))
    if (variance := (correction.widening**2 - 1) * spread / ERRING) > 0:
        erring = rng.random_sample(len(factors)) < ERRING
        factors[erring] *= rng.gamma(1 / variance, variance, (erring.sum(), 1))
    return forecast.scaled(factors)


def member_disagreement_warning(members: pd.DataFrame) -> list[str]:
    """A warning, where two members' 90% intervals do not even meet."""
    low, high = members.loc[members["95%"].idxmin()], members.loc[members["5%"].idxmax()]
    if low["95%"] >= high["5%"]:
        return []
    return [
        f"The members disagree: the {low['member']} one expects {low['mean']:,.0f} claims, and the "
        f"{high['member']} one {high['mean']:,.0f}. The data cannot tell whether claims or their "
        "reporting have changed. If you know that reporting did, give the date with "
        "--change-points; if the amount of business did, give --exposure."
    ]
