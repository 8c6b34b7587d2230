"""The members of the blend. Each is the dynamic model under other priors, so they share code."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ibnr.models.parts.priors import Priors

OFF = 1e-3  # a factor that stills a part
STILLED = 1e-3  # a prior scale, in logarithms of claims or of speed, that no book can resolve
FIXED_DELAYS = dict.fromkeys(("drift", "stretch", "backlog", "pace", "pace_trend", "shock"), OFF)
CALM_ARRIVALS = {"trend": 0.15, "level": 0.4, "seasonality": 0.3}
FREE_LEVEL = 0.4  # a noise so large that only an origin with few reports leans on its neighbours


class Member(NamedTuple):
    """`trust` is its weight before the book's own past is seen; `factors` multiply its priors."""

    assumes: str
    trust: float
    factors: Mapping[str, float]
    least_noise: float = 0.0

    def priors(self, usual: Priors) -> Priors:
        scaled = {name: getattr(usual, name) * factor for name, factor in self.factors.items()}
        scaled["least_noise"] = max(usual.least_noise, self.least_noise)
        return usual._replace(**{name: np.asarray(value, float) for name, value in scaled.items()})


# The first leads: its posterior is the one that the fit keeps, and alone it is the best on most
# real books. But it can take a change in claims for one in reporting, which the others cannot.
MEMBERS = {
    "dynamic": Member("Arrivals and reporting both move.", 2, {}),
    "steady": Member(
        "Arrivals move little and reporting never changes, much as in Cape Cod.",
        2,
        CALM_ARRIVALS | FIXED_DELAYS,
    ),
    "free level": Member(
        "Each period has a level of its own and reporting never changes, as in chain ladder.",
        1,
        FIXED_DELAYS,
        FREE_LEVEL,
    ),
}
