"""The priors of the triangle model. docs/mathematics.md gives the distribution that each is in.

The defaults were estimated across real books by benchmarks/industry_priors.py.
"""

from typing import NamedTuple

from bayes_ibnr.support.arrays import Scalar


class TrianglePriors(NamedTuple):
    """Steps of walks are per year. Amounts are in units of a typical origin's ultimate."""

    # The scales of priors for a book's own standard deviations.
    origin: Scalar = 0.129
    origin_alone: Scalar = 0.121
    passing: Scalar = 0.102
    shock: Scalar = 0.08
    bends: Scalar = 0.279
    revision: Scalar = 0.08
    turn: Scalar = 0.153
    # Standard deviations that one triangle is too small to tell.
    volatility: Scalar = 0.7
    level: Scalar = 0.0926
    level_alone: Scalar = 0.116
    growth: Scalar = 0.01
    growth_alone: Scalar = 0.05
    speed: Scalar = 0.0606
    speed_trend: Scalar = 0.0202
    calendar: Scalar = 0.025
    late_speed: Scalar = 0.108
    own_speed: Scalar = 0.147
    inflation: Scalar = 0.02
    departure: Scalar = 0.4
    opening: Scalar = 1.0
    # The means and standard deviations of normal priors.
    first_slope: Scalar = 0.135
    first_slope_sd: Scalar = 1.01
    usual_slope: Scalar = -0.636
    usual_slope_sd: Scalar = 0.3
    log_size: Scalar = -4.5
    log_size_sd: Scalar = 2.0
    size_growth: Scalar = -0.0496
    size_growth_sd: Scalar = 0.154
    log_unevenness: Scalar = 1.0
    log_unevenness_sd: Scalar = 1.0
    log_fading: Scalar = 0.027
    log_fading_sd: Scalar = 0.311
    log_noise: Scalar = -2.63
    log_noise_sd: Scalar = 0.767
    log_revision_size: Scalar = -0.883
    log_revision_size_sd: Scalar = 0.68
    log_reversion: Scalar = -1.9
    log_reversion_sd: Scalar = 1.02
    early_revision: Scalar = 0.845
    early_revision_sd: Scalar = 0.411
    lasting_revision: Scalar = 0.153
    lasting_revision_sd: Scalar = 0.942
    logit_credibility: Scalar = 0.782
    logit_credibility_sd: Scalar = 0.953
    log_adequacy: Scalar = -0.111
    log_adequacy_sd: Scalar = 0.444
    pass_through: Scalar = 0.849
    pass_through_sd: Scalar = 0.158
    # No triangle shows its own tail or the model's own error.
    tail_sd: Scalar = 0.5
    model_error: Scalar = 0.08
    model_error_alone: Scalar = 0.03


NORMALS = tuple(name for name in TrianglePriors._fields if f"{name}_sd" in TrianglePriors._fields)
# The sample site at which a distribution for a prior stands, for those that take one.
SITES = {name: f"{name}_sd" for name in ("origin", "passing", "shock", "revision", "turn")}
SITES |= {name: name for name in NORMALS}
_RESERVING = (
    *("log_adequacy", "early_revision", "log_fading", "lasting_revision", "log_noise"),
    *("log_revision_size", "logit_credibility", "log_reversion", "pass_through"),
)
OF_CASE_RESERVES = (
    *("revision", "turn", "opening", "model_error"),
    *(name + end for name in _RESERVING for end in ("", "_sd")),
)
