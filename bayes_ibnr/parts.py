"""The parts of the joint model, for a NumPyro model of your own. Run them in float64.

models/custom.py in the repository puts them together.
"""

from bayes_ibnr.api.custom import draw_ibnr, prepare
from bayes_ibnr.models.distribution import PascalHMMDistribution
from bayes_ibnr.models.joint import (
    Arrivals,
    Delay,
    expected_ibnr,
    observe_claims,
    sample_arrivals,
    sample_delay,
)

__all__ = [
    "Arrivals",
    "Delay",
    "PascalHMMDistribution",
    "draw_ibnr",
    "expected_ibnr",
    "observe_claims",
    "prepare",
    "sample_arrivals",
    "sample_delay",
]
