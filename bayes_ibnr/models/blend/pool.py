"""Weighing the members, and pooling their draws into one forecast."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from bayes_ibnr.forecast.development import MovingDevelopment
from bayes_ibnr.forecast.forecast import Forecast
from bayes_ibnr.forecast.scores import crps
from bayes_ibnr.models.blend.past import Hindcast

SHARPNESS = 3.0  # a member whose errors are twice as large gets 2 ** -SHARPNESS of the weight
IMAGINED_TIES = 1.0  # earlier dates on which all members did alike
IMAGINED_HITS = 4.0  # and on which the error was as large as the interval said
LARGEST_MISS = 4.0  # in standard deviations: one freak does not rule the spread


def weights_from(hindcasts: list[Hindcast], members: int) -> Float[np.ndarray, " members"]:
    """By each member's CRPS over the members' mean, date by date."""
    losses = np.full(members, IMAGINED_TIES)
    for trial, draws in hindcasts:
        scores = np.array([crps(own, trial.outcome) for own in draws.values()]) + 1e-9
        losses += scores / scores.mean()
    return losses**-SHARPNESS / (losses**-SHARPNESS).sum()


def widening_from(hindcasts: list[Hindcast]) -> float:
    """How many times too narrow the pooled forecasts were; never under 1."""
    squares = IMAGINED_HITS
    for trial, draws in hindcasts:
        pooled = np.concatenate(list(draws.values()))
        squares += min(
            (trial.outcome - pooled.mean()) ** 2 / (pooled.var() + 0.25), LARGEST_MISS**2
        )
    return float(np.sqrt(max(squares / (IMAGINED_HITS + len(hindcasts)), 1)))


def pooled(forecasts: list[Forecast], weights: np.ndarray, rng: np.random.RandomState) -> Forecast:
    """The first forecast, with the others' draws in place of some of its own."""
    lead, size = forecasts[0], len(forecasts[0].intensity)
    member = np.searchsorted(weights.cumsum()[:-1], (rng.permutation(size) + 0.5) / size)

    def mixed(
        owners: list[Forecast] | list[MovingDevelopment], *names: str
    ) -> dict[str, np.ndarray]:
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


def widened(
    forecast: Forecast, draws: np.ndarray, factor: float, rng: np.random.RandomState
) -> Forecast:
    """With one error of mean 1 on all intensities, so that the `draws` spread by the factor
    more.
    """
    if factor == 1 or not draws.any():
        return forecast
    variance = (factor**2 - 1) * draws.var() / np.mean(draws.astype(float) ** 2)
    return forecast.scaled(rng.gamma(1 / variance, variance, (len(draws), 1)))
