"""The priors' settings. Each is on a relative scale, so none depends on the portfolio's size."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.support.arrays import Scalar


class Priors(NamedTuple):
    """docs/mathematics.md gives the distribution in which each number stands."""

    rate: Scalar = np.nan  # claims in a period; by default the mean of those known
    delay: Scalar = np.nan  # days; by default the median of those known
    rate_sd: Scalar = 1.5
    noise: Scalar = 0.15
    state_gap: Scalar = 0.3
    stickiness: Scalar = 4.0
    delay_sd: Scalar = 2.0
    level: Scalar = 0.025
    trend: Scalar = 0.002
    seasonality: Scalar = 0.15
    weekday: Scalar = 0.5
    covariate: Scalar = 0.3
    surge: Scalar = 0.9
    curvature: Scalar = 1.5
    tail: Scalar = 0.3
    tail_sd: Scalar = 0.7
    drift: Scalar = 0.12
    stretch: Scalar = 0.15
    memory: Scalar = 12.0
    shock: Scalar = 0.2
    backlog: Scalar = 0.05
    overdispersion: Scalar = 0.1
    holiday: Scalar = 2.0
    change: Scalar = 0.7
    state_delay: Scalar = 1.0
    event_noise: Scalar = 0.07
    damping: Scalar = 0.03
    pace: Scalar = 0.012
    pace_trend: Scalar = 0.004
    yearly: Scalar = 0.4
    stall: Scalar = 0.028
    batch: Scalar = 1.8
    least_noise: Scalar = 0.0
    steady_growth: Scalar = 0.002
    fall: Scalar = 0.004
    fall_speed: Scalar = 0.15
    movement: Scalar = 2.5
    fading: Scalar = 0.01
    model_error: Scalar = 0.13
    tail_mean: Scalar = 1.0
    tail_shape: Scalar = 1.5
    feature_delay: Scalar = 1.0
    feature_rate: Scalar = 3.0
    group_delay: Scalar = 0.3
    group_rate: Scalar = 2.0
    mix: Scalar = 0.025
    mix_trend: Scalar = 0.004


PRIOR_MEANINGS = {
    "rate": "the typical number of claims",
    "rate_sd": "how far the log of that number may be off",
    "delay": "the typical delay, in days",
    "delay_sd": "how far the log of that delay may be off",
    "noise": "passing changes in the claim rate",
    "least_noise": "a floor under that noise",
    "state_gap": "the gap between two hidden states",
    "stickiness": "how long a hidden state lasts",
    "level": "lasting steps in the claim rate",
    "trend": "changes in its trend",
    "steady_growth": "steady growth or decline over years",
    "fall": "how often claims begin to fall",
    "fall_speed": "how fast such a fall goes on",
    "movement": "how near to fixed the speed of reporting may be",
    "fading": "how fast the delays of long ago lose their weight",
    "model_error": "the model's own error",
    "tail_mean": "delays longer than any seen",
    "tail_shape": "how sure that tail is",
    "damping": "how fast a trend fades",
    "seasonality": "the annual wave",
    "yearly": "how surely a holiday's effect repeats",
    "weekday": "the days of the week",
    "covariate": "the effect of each covariate",
    "surge": "the size of an event",
    "curvature": "bends in the distribution of delays",
    "tail": "delays longer than any seen",
    "tail_sd": "how far the log of that tail may be off",
    "drift": "swings in the speed of early reports",
    "stretch": "swings in the speed of late reports",
    "pace": "lasting steps in the speed of reporting",
    "pace_trend": "changes in its trend",
    "memory": "the periods for which a swing lasts",
    "shock": "passing changes in the reports taken in",
    "backlog": "slow build-ups of unregistered reports",
    "stall": "sudden changes in the share of reports that is withheld",
    "batch": "batches of late reports",
    "overdispersion": "noise in how a period's claims fall over the delays",
    "holiday": "the effect of a holiday on reports",
    "change": "the effect of a stated change point",
    "feature_delay": "the effect of a feature on the delay",
    "feature_rate": "the effect of a feature on the rate",
    "group_delay": "differences between groups in their delays",
    "group_rate": "differences between groups in their rates",
    "mix": "lasting steps in the mix of claims",
    "mix_trend": "changes in its trend",
    "state_delay": "the speed at which an event is reported",
    "event_noise": "how far one event's delays differ from another's",
}

# The joint model uses these, and the dynamic model all the others and the first three.
JOINT_PRIORS = (
    "rate",
    "rate_sd",
    "noise",
    "delay",
    "delay_sd",
    "state_gap",
    "stickiness",
    "tail_mean",
    "tail_shape",
)


FEATURE_PRIORS = ("feature_delay", "feature_rate", "group_delay", "group_rate", "mix", "mix_trend")
DYNAMIC_PRIORS = tuple(name for name in Priors._fields if name not in JOINT_PRIORS[3:])


def priors_for(snapshot: Snapshot, overrides: Mapping[str, object] | None = None) -> Priors:
    """Return the defaults, centred on what was known at the valuation date, then the overrides."""
    observed = snapshot.edges[1:] > snapshot.observed_from
    rate = max(snapshot.period_counts[observed].sum(), 1) / max(
        snapshot.exposure[observed].sum(), 1
    )
    delay = weighted_quantile(snapshot.delays, snapshot.counts, 0.5) + 0.5
    scales = {
        name: value
        for name, value in (overrides or {}).items()
        if name in Priors._fields and isinstance(value, int | float)
    }
    priors = Priors(rate=rate, delay=delay)._replace(**scales)
    return Priors(*(np.asarray(value, float) for value in priors))
