"""How the published forecast would have done on the book's own past.

At each earlier date the model keeps today's priors and scales of movement, and learns all else
again by a Laplace approximation.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Approximation, approximate_near
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.base import CountModel, Problem, draws_from, with_chosen_priors
from bayes_ibnr.models.counts.blend.guard import with_guard
from bayes_ibnr.models.counts.dynamic.arrays import window_for
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.predict.model_error import error_factors
from bayes_ibnr.predict.scores import score
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import in_threads

TRIALS, PAST_DRAWS, RECORD_DRAWS = 3, 100, 2000
LONGEST_SPACING = 1 / 8  # of the history
FEWEST_PERIODS, FEWEST_CLAIMS = 3, 10  # that an earlier date must know
MOST_REPORTED = 0.8  # The dates lie apart by the delay within which this share of claims comes.
AS_MUCH_DATA = 0.85  # the share of today's history from which an earlier date counts as alike
_COLUMNS = ("outcome", "mean", "5%", "95%", "crps", "inside_90")


class Trial(NamedTuple):
    """An earlier date's problem, and how many of its unreported claims have come since."""

    problem: Problem
    horizon_days: int
    came: int
    maturity: float  # its history, as a share of today's


def trials_of(problem: Problem) -> list[Trial]:
    """The earliest comes first. With features there are none, as each would need a whole fit."""
    if problem.snapshot.features:
        return []
    snapshot = problem.snapshot.on_report_clock
    window, trials = window_for(snapshot, problem.settings), []
    complete = snapshot.complete_periods
    usual = weighted_quantile(period_lags(snapshot), snapshot.counts, MOST_REPORTED)
    spacing = max(min(int(usual) + 1, int(LONGEST_SPACING * complete)), 1)
    for periods in range(TRIALS * spacing, 0, -spacing):
        if complete - periods < FEWEST_PERIODS:
            continue
        then = snapshot.earlier(periods)
        if then.counts.sum() >= FEWEST_CLAIMS:
            settings = problem.settings.as_known_on(then.valuation)
            came = int(snapshot.period_counts[:-periods].sum() - then.period_counts.sum())
            earlier = replace(problem, snapshot=then, settings=settings, window=window)
            horizon = snapshot.observed_until - then.observed_until
            trials.append(Trial(earlier, horizon, came, then.periods / snapshot.periods))
    return trials


def track_record(
    model: CountModel, problem: Problem, today: Approximation, inference: Inference
) -> pd.DataFrame:
    trials, seed, rows = trials_of(problem), inference.seed, []
    errors = error_factors(inference.model_error or 0, (RECORD_DRAWS,), seed)
    hindcasts = in_threads(lambda trial: _hindcast(model, trial, today, seed), trials)
    for (earlier, horizon, came, _), totals in zip(trials, hindcasts, strict=True):
        if totals is None:
            continue
        forecasts = {"blend": np.round(np.resize(totals, RECORD_DRAWS) * errors)}
        for name, draws in (forecasts | _chain_ladder(earlier.snapshot, horizon, seed)).items():
            dated = {"valuation_date": iso(earlier.snapshot.valuation), "horizon_days": horizon}
            scores = score(draws, came)
            rows.append(dated | {"model": name} | {key: scores[key] for key in _COLUMNS})
    return pd.DataFrame(rows)


def _hindcast(
    model: CountModel, trial: Trial, today: Approximation, seed: int
) -> np.ndarray | None:
    """Return None where the model had other parts then, such as no season or change point yet."""
    problem = trial.problem
    try:
        program = with_chosen_priors(model.program(problem), problem)
    except InputError:
        return None
    inputs = program.inputs[0], today.geometry.inputs[1]
    then, now = (jax.tree.map(np.shape, tree) for tree in (inputs, today.geometry.inputs))
    if then != now or program.structure != today.geometry.density.structure:
        return None
    geometry, rng = (
        Geometry(program._replace(inputs=inputs, rivals=())),
        np.random.default_rng(seed),
    )
    normal = approximate_near(geometry, today.normal, rng, trial.maturity >= AS_MUCH_DATA)
    draws = draws_from(geometry, normal, PAST_DRAWS, seed)
    forecast = with_guard(model.forecast(problem, draws), problem, draws)
    return IBNR(forecast, seed, trial.horizon_days).draws


def _chain_ladder(snapshot: Snapshot, horizon_days: int, seed: int) -> dict[str, np.ndarray]:
    if snapshot.observed_from > snapshot.edges[0]:
        return {}  # it cannot use left-truncated data
    grain = chain_ladder.DEFAULT_GRAINS[snapshot.period]
    triangle = chain_ladder.triangle_of(snapshot, grain, horizon_days)
    rng = np.random.default_rng(seed)
    return {"chain ladder": chain_ladder.mack_draws(*triangle, RECORD_DRAWS, rng).round()}
