"""The priors of the triangle model. docs/mathematics.md gives the distribution that each is in.

The defaults were estimated across real books by benchmarks/industry_priors.py.
"""

from typing import NamedTuple

from bayes_ibnr.support.arrays import Scalar


class TrianglePriors(NamedTuple):
    """Steps of walks are per year. Amounts are in units of a typical origin's ultimate."""

    # The scales of priors for a book's own standard deviations.
    origin: Scalar = 0.106
    origin_alone: Scalar = 0.17
    passing: Scalar = 0.0609
    shock: Scalar = 0.161
    revision: Scalar = 0.445
    turn: Scalar = 0.5
    # Standard deviations that one triangle is too small to tell.
    level: Scalar = 0.0778
    growth: Scalar = 0.01
    growth_alone: Scalar = 0.05
    speed: Scalar = 0.0553
    speed_trend: Scalar = 0.0323
    calendar: Scalar = 0.02
    bends: Scalar = 0.438
    departure: Scalar = 0.4
    opening: Scalar = 1.0
    # The means and standard deviations of normal priors.
    first_slope: Scalar = 0.151
    first_slope_sd: Scalar = 0.901
    usual_slope: Scalar = -0.757
    usual_slope_sd: Scalar = 0.103
    log_size: Scalar = -4.78
    log_size_sd: Scalar = 1.69
    size_growth: Scalar = -0.0417
    size_growth_sd: Scalar = 0.186
    log_unevenness: Scalar = 1.0
    log_unevenness_sd: Scalar = 1.0
    log_fading: Scalar = -1.02
    log_fading_sd: Scalar = 0.62
    log_noise: Scalar = -2.41
    log_noise_sd: Scalar = 1.23
    early_revision: Scalar = 0.126
    early_revision_sd: Scalar = 0.161
    lasting_revision: Scalar = -0.154
    lasting_revision_sd: Scalar = 0.428
    logit_credibility: Scalar = 1.64
    logit_credibility_sd: Scalar = 2.24
    log_adequacy: Scalar = -0.25
    log_adequacy_sd: Scalar = 0.256
    pass_through: Scalar = 0.756
    pass_through_sd: Scalar = 0.373
    # These are judgements, as no triangle shows its own tail or the model's own error.
    tail_sd: Scalar = 0.5
    model_error: Scalar = 0.04
    relative_error: Scalar = 1.2
    relative_error_alone: Scalar = 0.7


NORMALS = tuple(name for name in TrianglePriors._fields if f"{name}_sd" in TrianglePriors._fields)
# The sample site at which a distribution for a prior stands, for those that take one.
SITES = {name: f"{name}_sd" for name in ("origin", "passing", "shock", "revision", "turn")}
SITES |= {name: name for name in NORMALS}
