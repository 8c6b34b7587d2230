"""Simulated ten-year triangles of counts whose reporting never changes, as chain ladder assumes."""

from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.predict.chain_ladder import BASELINES
from bayes_ibnr.predict.scores import score

YEARS, HORIZON_YEARS, HORIZON_DAYS = 10, 3, 1096
SIZES, MEAN_DELAYS = (100, 1000, 10_000), (0.3, 1, 2.5)  # claims a year, and years
DELAY_SHAPE, CELL_NOISE = 1.2, 0.05
AGES = np.arange(YEARS)[::-1]
LOG_VOLUMES = {
    "level": lambda rng: rng.normal(0, 0.04, YEARS),
    "growing": lambda rng: -0.25 * AGES,
    "shrinking": lambda rng: 0.15 * AGES,
    "wandering": lambda rng: rng.normal(0, 0.2, YEARS).cumsum(),
    "a last year that jumps": lambda rng: rng.choice([-0.5, 0.5]) * (AGES == 0),
}


def square_of(volume, seed):
    """The counts by origin and lag, and each origin's true volume."""
    rng, size, delay = np.random.default_rng(seed), SIZES[seed % 3], MEAN_DELAYS[seed // 3 % 3]
    waits = np.arange(1, YEARS + 1)[:, None] - np.linspace(0.01, 0.99, 50)
    reported = stats.gamma.cdf(waits, DELAY_SHAPE, scale=delay / DELAY_SHAPE).mean(1)
    volumes = size * np.exp(LOG_VOLUMES[volume](rng))
    means = np.outer(volumes, np.diff(reported, prepend=0))
    return rng.poisson(means * rng.gamma(CELL_NOISE**-2, CELL_NOISE**2, means.shape)), volumes


def trial(volume, seed, method, draws):
    square, volumes = square_of(volume, seed)
    ahead = np.arange(YEARS) - AGES[:, None]  # years after the valuation date
    known = np.where(ahead <= 0, square, np.nan)
    outcome = square[(ahead > 0) & (ahead <= HORIZON_YEARS)].sum()
    origin, lag = np.nonzero(ahead <= 0)
    cells = {"origin": 2000 + origin, "development": 12 * (lag + 1), "count": square[origin, lag]}
    claims = bi.read_claims(pd.DataFrame(cells), triangle="incremental")
    starts = pd.date_range("2000", periods=YEARS, freq="YS")
    exposures = {"ours": None, "with exposure": pd.DataFrame({"date": starts, "exposure": volumes})}
    fit = partial(bi.fit, claims, valuation_date="2009-12-31", method=method, draws=draws)
    share, rng = 1.0 * (np.arange(YEARS) < HORIZON_YEARS), np.random.default_rng(seed)
    forecasts = {
        name: fit(exposure=exposure).ibnr(horizon_days=HORIZON_DAYS).draws
        for name, exposure in exposures.items()
    } | {name: predict(known, share, draws, rng) for name, predict in BASELINES.items()}
    return pd.DataFrame({name: score(own, outcome) for name, own in forecasts.items()}).T


def main():
    given = options(__doc__, books=18, first=900, method="laplace", draws=800)
    tasks = {
        (volume, seed): partial(trial, volume, seed, given.method, given.draws)
        for volume in LOG_VOLUMES
        for seed in range(given.first, given.first + given.books)
    }
    scores = pd.concat(run(tasks, given.scheduler), names=["volume", "seed", "model"]).astype(float)
    # As a share of the outcome, or the largest books alone would count.
    scores["crps"] /= scores["outcome"]
    table = scores.pivot_table(["crps", "inside_90"], "volume", "model", sort=False)
    show("CRPS over the ODP bootstrap's", table["crps"].div(table["crps", "odp"], axis=0), 2)
    show("Inside 90%", table["inside_90"], 2)


if __name__ == "__main__":
    main()
