"""The members of the blend. Each is the dynamic model under other priors, so they share code."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ibnr.models.parts.priors import Priors

OFF = 1e-3  # a factor that stills a part
FIXED_DELAYS = dict.fromkeys(("drift", "stretch", "backlog", "pace", "pace_trend", "shock"), OFF)
# Without passing shocks, a change in the latest reports is taken to last.
MOVING_DELAYS = {
    "drift": 2.5,
    "stretch": 2.5,
    "backlog": 2,
    "pace": 3,
    "pace_trend": 3,
    "shock": OFF,
}
CALM_ARRIVALS = {"trend": 0.025, "level": 0.25, "seasonality": 0.3}
# With calmer ones, a real fall in claims would have to be read as slower reporting.
SLOW_ARRIVALS = {"trend": 0.3, "level": 0.6}
FREE_LEVEL = 0.4  # a noise so large that only an origin with few reports leans on its neighbours


class Member(NamedTuple):
    """`factors` multiply the scales of the priors."""

    assumes: str
    factors: Mapping[str, float]
    least_noise: float = 0.0

    def priors(self, usual: Priors, long_periods: bool) -> Priors:
        """Long periods keep their quickest movements, so they need less of a factor above 1."""
        scaled = {
            name: getattr(usual, name) * (factor**0.5 if long_periods and factor > 1 else factor)
            for name, factor in self.factors.items()
        }
        scaled["least_noise"] = max(usual.least_noise, self.least_noise)
        return usual._replace(**{name: np.asarray(value, float) for name, value in scaled.items()})


# The first leads: its posterior is the one that the fit keeps. Many early reports can mean more
# claims, faster reporting or mere chance, and each of the others takes one of those readings.
MEMBERS = {
    "dynamic": Member("Arrivals and reporting both move.", {}),
    "moving delays": Member(
        "Arrivals move slowly, and reporting changes freely and for long.",
        SLOW_ARRIVALS | MOVING_DELAYS,
    ),
    "steady": Member(
        "Arrivals move little and reporting never changes, much as in Cape Cod.",
        CALM_ARRIVALS | FIXED_DELAYS,
    ),
    "free level": Member(
        "Each period has a level of its own and reporting never changes, as in chain ladder.",
        FIXED_DELAYS,
        FREE_LEVEL,
    ),
}
