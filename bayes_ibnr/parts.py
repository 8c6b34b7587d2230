"""Parts for a NumPyro model of your own; docs/own-model.md puts them together."""

from bayes_ibnr.models.counts.dynamic.arrivals import sample_rate
from bayes_ibnr.models.counts.dynamic.likelihood import observe_triangle
from bayes_ibnr.models.counts.dynamic.reporting import sample_activity, sample_drift, sample_hazard
from bayes_ibnr.models.counts.dynamic.states import sample_surges
from bayes_ibnr.models.counts.joint.likelihood import (
    Arrivals,
    observe_claims,
    sample_arrivals,
    sample_delay,
)
from bayes_ibnr.models.parts.chain import PascalHMMDistribution
from bayes_ibnr.models.triangle.likelihood import observe_amounts
from bayes_ibnr.models.triangle.parts import (
    sample_calendar,
    sample_levels,
    sample_noise,
    sample_unpaid,
)
from bayes_ibnr.predict.latent import Delay

__all__ = [
    "Arrivals",
    "Delay",
    "PascalHMMDistribution",
    "observe_amounts",
    "observe_claims",
    "observe_triangle",
    "sample_activity",
    "sample_arrivals",
    "sample_calendar",
    "sample_delay",
    "sample_drift",
    "sample_hazard",
    "sample_levels",
    "sample_noise",
    "sample_rate",
    "sample_surges",
    "sample_unpaid",
]
