"""The dynamic model's default priors, stated in calendar time and derived for the period.

The defaults of `Priors` describe a week. Fits of one book by week, month and year therefore
assume the same processes.
"""

import numpy as np

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.parts.fields import DEGREES
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.support.arrays import Scalar

WEEK, YOUNG_BOOK = 7.0, 182.0  # days
MOMENTUM = 4.35  # weeks; trends are passing swings, which longer periods do not add up
# The parts of the white noises that last, and so do not average out over a long period.
PERSISTENT_NOISE = {"noise": 0.08, "overdispersion": 0.02, "shock": 0.02}
SPEEDS = ("pace", "pace_trend", "drift", "stretch", "backlog", "shock")
# Over long periods, real books' reporting moves about this share of what their weeks add up to.
LONG_PERIOD_SPEED_FACTOR = 0.5


def weeks_per_period(snapshot: Snapshot) -> float:
    """A book of under half a year, such as an outbreak, runs on a faster calendar than a week's."""
    history = snapshot.edges[-1] - snapshot.edges[0]
    return float(PERIOD_DAYS[snapshot.period] / np.clip(WEEK * history / YOUNG_BOOK, 1, WEEK))


def shock_degrees(snapshot: Snapshot) -> float:
    """Return the shocks' degrees of freedom. An office may shut for a week, but not for a year."""
    return DEGREES * max(weeks_per_period(snapshot), 1) ** 0.5


def in_calendar_time(problem: Problem) -> Priors:
    """A number that the user gives is for the period already, and is kept."""
    weekly, weeks = problem.priors, weeks_per_period(problem.snapshot)
    derived = {
        # A random walk's variance grows with time, and that of its integral with the cube of time.
        "level": weekly.level * weeks**0.5,
        "pace": weekly.pace * weeks**0.5,
        "trend": weekly.trend * min(weeks, MOMENTUM) ** 1.5,
        "pace_trend": weekly.pace_trend * min(weeks, MOMENTUM) ** 1.5,
        "mix": weekly.mix * weeks**0.5,
        "mix_trend": weekly.mix_trend * min(weeks, MOMENTUM) ** 1.5,
        "steady_growth": weekly.steady_growth * weeks,
        "damping": weekly.damping * weeks,
        "memory": weekly.memory / weeks,
        "fading": weekly.fading * weeks**0.5,
        "fall": weekly.fall * weeks,
        "fall_speed": weekly.fall_speed * weeks,
        "surge": weekly.surge / max(weeks, 1) ** 0.5,
        "drift": weekly.drift * _averaged(weekly.memory / 2, weeks),
        "stretch": weekly.stretch * _averaged(weekly.memory * 2, weeks),
        "backlog": weekly.backlog * _averaged(weekly.memory, weeks),
    }
    for name, lasting in PERSISTENT_NOISE.items():
        derived[name] = (
            max(getattr(weekly, name) ** 2 - lasting**2, 0) / weeks + lasting**2
        ) ** 0.5
    for name in SPEEDS:
        derived[name] *= LONG_PERIOD_SPEED_FACTOR + (1 - LONG_PERIOD_SPEED_FACTOR) / max(weeks, 1)
    given = {name for name, value in problem.settings.priors.items() if not isinstance(value, str)}
    scales = {n: getattr(weekly, n) if n in given else value for n, value in derived.items()}
    return weekly._replace(**{name: np.asarray(value) for name, value in scales.items()})


def _averaged(memory: Scalar, weeks: float) -> float:
    """Return the sd of a mean-reverting process's average over so many weeks, over one week's."""

    def variance(span: float) -> float:
        ratio = span / float(memory)
        return 2 * (ratio + np.expm1(-ratio)) / ratio**2

    return float(np.sqrt(variance(weeks) / variance(1)))
