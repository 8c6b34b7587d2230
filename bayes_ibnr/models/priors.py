"""The priors' settings. Each is on a relative scale, so none depends on the portfolio's size."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.support.errors import check_choice, check_number


class Priors(NamedTuple):
    """docs/mathematics.md gives the law in which each number stands."""

    rate: Any = None  # claims in a period; by default the mean of those known
    delay: Any = None  # days; by default the median of those known
    rate_sd: Any = 1.5
    noise: Any = 0.15
    state_gap: Any = 0.3
    stickiness: Any = 4.0
    delay_sd: Any = 2.0
    level: Any = 0.05
    trend: Any = 0.008
    seasonality: Any = 0.15
    weekday: Any = 0.5
    covariate: Any = 0.3
    surge: Any = 0.7
    curvature: Any = 1.5
    tail: Any = 0.3
    tail_sd: Any = 0.7
    drift: Any = 0.2
    stretch: Any = 0.15
    memory: Any = 12.0
    shock: Any = 0.2
    backlog: Any = 0.05
    overdispersion: Any = 0.1
    holiday: Any = 2.0
    change: Any = 0.7
    state_delay: Any = 0.5


# The joint model uses these, and the dynamic model all the others and the first three.
JOINT_PRIORS = ("rate", "rate_sd", "noise", "delay", "delay_sd", "state_gap", "stickiness")


def prior_names(model: str) -> tuple[str, ...]:
    if model == "dynamic":
        return tuple(name for name in Priors._fields if name not in JOINT_PRIORS[3:])
    return JOINT_PRIORS


def check_priors(overrides: Mapping[str, Any], model: str) -> dict[str, float]:
    for name in overrides:
        check_choice(f"A prior of the {model} model", name, prior_names(model))
    return {
        name: check_number(f"The prior {name}", value, 0, above=True)
        for name, value in overrides.items()
    }


def priors_for(snapshot: Snapshot, overrides: Mapping[str, float] | None = None) -> Priors:
    """The defaults, centred on what was known at the valuation date, then the overrides."""
    observed = snapshot.edges[1:] > snapshot.observed_from
    rate = max(snapshot.period_counts[observed].sum(), 1) / max(
        snapshot.exposure[observed].sum(), 1
    )
    delay = weighted_quantile(snapshot.delays, snapshot.counts, 0.5) + 0.5
    priors = Priors(rate=rate, delay=delay)._replace(**(overrides or {}))
    return Priors(*(np.float64(value) for value in priors))
