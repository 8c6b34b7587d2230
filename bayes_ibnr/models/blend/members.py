"""The members of the blend. Each is the dynamic model under other priors, so they share code."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ibnr.models.parts.priors import Priors

OFF = 1e-3  # a factor that stills a part
STEADY_REPORTING = dict.fromkeys(("drift", "stretch", "backlog", "pace", "pace_trend"), OFF)
CALM_ARRIVALS = {"trend": 0.025, "level": 0.25, "seasonality": 0.3}
FREE_LEVEL = 0.4  # a noise so large that only an origin with few reports leans on its neighbours


class Member(NamedTuple):
    """`factors` multiply the scales of the priors."""

    assumes: str
    factors: Mapping[str, float]
    least_noise: float = 0.0

    def priors(self, usual: Priors) -> Priors:
        scaled = {name: getattr(usual, name) * factor for name, factor in self.factors.items()}
        scaled["least_noise"] = max(usual.least_noise, self.least_noise)
        return usual._replace(**{name: np.asarray(value, float) for name, value in scaled.items()})


# The first leads: its posterior is the one that the fit keeps.
MEMBERS = {
    "dynamic": Member("Arrivals and reporting both move.", {}),
    "steady": Member(
        "Arrivals move little, and reporting only has passing shocks.",
        STEADY_REPORTING | CALM_ARRIVALS,
    ),
    "fixed delays": Member(
        "Arrivals move, and reporting never changes.", STEADY_REPORTING | {"shock": OFF}
    ),
    "free level": Member(
        "Each period has a level of its own and reporting never changes, as in chain ladder.",
        STEADY_REPORTING | {"shock": OFF},
        FREE_LEVEL,
    ),
}
