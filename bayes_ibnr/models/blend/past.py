"""How each member would have forecast the known past, from what was known then."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.forecast import chain_ladder
from bayes_ibnr.forecast.scores import score
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.dynamic.arrays import window_for

TRIALS = 4
FEWEST_PERIODS, FEWEST_CLAIMS = 3, 10  # that an earlier date must know
MOST_REPORTED = 0.8  # the dates lie apart by the delay within which this share of claims comes
BASELINE_DRAWS = 2000


class Trial(NamedTuple):
    """An earlier date's problem, and how many of its unreported claims have come since."""

    problem: Problem
    horizon_days: int
    outcome: int


class Hindcast(NamedTuple):
    trial: Trial
    draws: dict[str, Int[np.ndarray, " draws"]]  # by member


def trials_of(problem: Problem) -> list[Trial]:
    """The earliest comes first. They reach back over at most half of the complete history."""
    snapshot = problem.snapshot.on_report_clock
    complete = int((snapshot.edges[:-1] >= snapshot.observed_from).sum())
    usual = weighted_quantile(period_lags(snapshot), snapshot.counts, MOST_REPORTED)
    spacing = max(min(int(usual) + 1, complete // (2 * TRIALS)), 1)
    window, trials = window_for(snapshot, problem.settings), []
    for periods in range(TRIALS * spacing, 0, -spacing):
        if complete - periods < FEWEST_PERIODS:
            continue
        then = snapshot.earlier(periods)
        if then.counts.sum() >= FEWEST_CLAIMS:
            settings = problem.settings.as_known_on(then.valuation)
            came = snapshot.counts[snapshot.occurred < then.edges[-1]].sum() - then.counts.sum()
            earlier = replace(problem, snapshot=then, settings=settings, window=window)
            trials.append(Trial(earlier, snapshot.observed_until - then.observed_until, int(came)))
    return trials


def track_record(hindcasts: list[Hindcast], seed: int) -> pd.DataFrame:
    """The members count equally here, as their weights were learned from these same outcomes."""
    rows = []
    for (problem, horizon, came), draws in hindcasts:
        forecasts = {"blend": np.concatenate(list(draws.values()))}
        forecasts |= _chain_ladder(problem.snapshot, horizon, seed)
        for name, own in forecasts.items():
            scores = score(own, came)
            rows.append(
                {"valuation_date": iso(problem.snapshot.valuation), "horizon_days": horizon}
                | {"model": name}
                | {
                    key: scores[key]
                    for key in ("outcome", "mean", "5%", "95%", "crps", "inside_90")
                }
            )
    return pd.DataFrame(rows)


def _chain_ladder(snapshot: Snapshot, horizon_days: int, seed: int) -> dict[str, np.ndarray]:
    if snapshot.observed_from > snapshot.edges[0]:
        return {}  # it cannot use left-truncated data
    grain = chain_ladder.DEFAULT_GRAINS[snapshot.period]
    triangle = chain_ladder.triangle_of(snapshot, grain, horizon_days)
    rng = np.random.default_rng(seed)
    return {"chain ladder": chain_ladder.mack_draws(*triangle, BASELINE_DRAWS, rng)}
