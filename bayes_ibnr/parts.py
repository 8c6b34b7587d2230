"""Parts for a NumPyro model of your own; docs/own-model.md puts them together."""

from bayes_ibnr.api.workflow import draw_ibnr, prepare
from bayes_ibnr.forecast.latent import Delay, expected_ibnr
from bayes_ibnr.models.dynamic.arrivals import sample_rate, sample_surges
from bayes_ibnr.models.dynamic.likelihood import observe_triangle
from bayes_ibnr.models.dynamic.reporting import sample_activity, sample_drift, sample_hazard
from bayes_ibnr.models.joint.likelihood import (
    Arrivals,
    observe_claims,
    sample_arrivals,
    sample_delay,
)
from bayes_ibnr.models.parts.distribution import PascalHMMDistribution

__all__ = [
    "Arrivals",
    "Delay",
    "PascalHMMDistribution",
    "draw_ibnr",
    "expected_ibnr",
    "observe_claims",
    "observe_triangle",
    "prepare",
    "sample_activity",
    "sample_arrivals",
    "sample_delay",
    "sample_drift",
    "sample_hazard",
    "sample_rate",
    "sample_surges",
]
