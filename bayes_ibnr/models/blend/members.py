"""The members of the blend. Each is the dynamic model under other priors, so all share a
program.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ibnr.models.parts.priors import Priors

OFF = 1e-3  # a factor that stills a part
STEADY_REPORTING = dict.fromkeys(("drift", "stretch", "backlog", "pace", "pace_trend"), OFF)
CALM_ARRIVALS = {"trend": 0.02, "level": 0.2, "seasonality": 0.3}
FREE_LEVEL = 0.7  # a noise so large that an origin learns next to nothing from its neighbours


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
    "steady": Member("Both change little.", STEADY_REPORTING | CALM_ARRIVALS),
    "free level": Member(
        "Each period has a level of its own, as in chain ladder.",
        {"drift": OFF, "stretch": OFF, "backlog": OFF},
        FREE_LEVEL,
    ),
}
