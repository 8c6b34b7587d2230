"""How each member would have forecast the known past, from what was known then."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.blend.consensus import consensus_of, members_by_draw
from bayes_ibnr.models.counts.dynamic.arrays import window_for
from bayes_ibnr.models.counts.dynamic.model import jump_in
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.scores import crps, score

TRIALS = 3
LONGEST_SPACING = 1 / 8  # of the history
FEWEST_PERIODS, FEWEST_CLAIMS = 3, 10  # that an earlier date must know
MOST_REPORTED = 0.8  # the dates lie apart by the delay within which this share of claims comes
BY_ORIGIN = 0.25  # the share of a member's loss that is scored origin by origin
SCORED_ORIGINS, RECORD_DRAWS = 26, 2000


class Trial(NamedTuple):
    """An earlier date's problem, and how many of its unreported claims have come since."""

    problem: Problem
    horizon_days: int
    came: Int[np.ndarray, " periods"]  # by period of occurrence
    maturity: float = 1.0  # its history, as a share of today's


class Hindcast(NamedTuple):
    trial: Trial
    by_row: dict[str, Int[np.ndarray, "draws rows"]]  # by member

    @property
    def totals(self) -> Int[np.ndarray, "members draws"]:
        return np.array([own.sum(1) for own in self.by_row.values()])

    def losses(self) -> Float[np.ndarray, " members"]:
        """Each member's CRPS over the members' mean, for the total and origin by origin.

        A total is one number and mostly luck, so the latest origins are scored as well.
        """
        came = self.trial.came
        latest = range(-min(len(came), SCORED_ORIGINS, self.trial.problem.window or 1), 0)
        scores = 1e-9 + np.array(
            [
                [crps(own.sum(1), came.sum()), sum(crps(own[:, i], came[i]) for i in latest)]
                for own in self.by_row.values()
            ]
        )
        return scores / scores.mean(0) @ [1 - BY_ORIGIN, BY_ORIGIN]


def trials_of(problem: Problem) -> list[Trial]:
    """The earliest comes first.

    They end where reporting jumped. Reports that a backlog holds back would make every earlier
    forecast look too high, just when the IBNR is higher than usual.
    """
    snapshot = problem.snapshot.on_report_clock
    window, trials = window_for(snapshot, problem.settings), []
    if jump := jump_in(problem):
        snapshot = snapshot.earlier(jump.periods)
    complete = snapshot.complete_periods
    usual = weighted_quantile(period_lags(snapshot), snapshot.counts, MOST_REPORTED)
    spacing = max(min(int(usual) + 1, int(LONGEST_SPACING * complete)), 1)
    for periods in range(TRIALS * spacing, 0, -spacing):
        if complete - periods < FEWEST_PERIODS:
            continue
        then = snapshot.earlier(periods)
        if then.counts.sum() >= FEWEST_CLAIMS:
            settings = problem.settings.as_known_on(then.valuation)
            came = (snapshot.period_counts[:-periods] - then.period_counts).astype(np.int64)
            earlier = replace(problem, snapshot=then, settings=settings, window=window)
            horizon = snapshot.observed_until - then.observed_until
            trials.append(Trial(earlier, horizon, came, then.periods / snapshot.periods))
    return trials


def track_record(
    hindcasts: list[Hindcast], trust: Float[np.ndarray, " members"], seed: int
) -> pd.DataFrame:
    """With the weights that the members start with, as the others were learned from this past."""
    rows = []
    for hindcast in hindcasts:
        problem, horizon, came, _ = hindcast.trial
        forecasts = {"blend": _blended(hindcast.totals, trust / trust.sum(), seed)}
        forecasts |= _chain_ladder(problem.snapshot, horizon, seed)
        for name, own in forecasts.items():
            scores = score(own, int(came.sum()))
            rows.append(
                {"valuation_date": iso(problem.snapshot.valuation), "horizon_days": horizon}
                | {"model": name}
                | {
                    key: scores[key]
                    for key in ("outcome", "mean", "5%", "95%", "crps", "inside_90")
                }
            )
    return pd.DataFrame(rows)


def _blended(
    totals: Int[np.ndarray, "members draws"], weights: Float[np.ndarray, " members"], seed: int
) -> Float[np.ndarray, " all"]:
    consensus, rng = consensus_of(totals.mean(1), weights), random_stream(seed, "blend")
    member = members_by_draw(weights, RECORD_DRAWS, rng)
    draws = totals[member, np.arange(RECORD_DRAWS) % totals.shape[1]]
    return np.round(draws * consensus.factors[member] * consensus.errors(RECORD_DRAWS, rng))


def _chain_ladder(snapshot: Snapshot, horizon_days: int, seed: int) -> dict[str, np.ndarray]:
    if snapshot.observed_from > snapshot.edges[0]:
        return {}  # it cannot use left-truncated data
    grain = chain_ladder.DEFAULT_GRAINS[snapshot.period]
    triangle = chain_ladder.triangle_of(snapshot, grain, horizon_days)
    rng = np.random.default_rng(seed)
    return {"chain ladder": chain_ladder.mack_draws(*triangle, RECORD_DRAWS, rng).round()}
