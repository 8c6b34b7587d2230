"""A posterior predictive check: could the fitted model have made the known triangle?"""

import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.ibnr import split_counts

ORIGINS, LAGS, REPLICATES = 104, 8, 400


def check_triangle(forecast: Forecast, seed: int) -> pd.DataFrame:
    """Share out each recent period's reported claims over the lags again, as the model would.

    Lags count periods from 0, and the last holds all the later ones.
    """
    snapshot = forecast.snapshot
    rows = min(ORIGINS, forecast.single_periods)
    grid = snapshot.grid(int(snapshot.edges[-1]) + 400 * LAGS)
    ends = grid[np.searchsorted(snapshot.edges, forecast.edges[:-1])[:, None] + np.arange(LAGS + 1)]
    ends[:, 0], ends[:, -1] = forecast.edges[:-1], snapshot.observed_until
    ends = ends.clip(snapshot.observed_from, snapshot.observed_until)
    chosen = np.linspace(0, len(forecast.intensity) - 1, REPLICATES).astype(int)

    def sampled(values: np.ndarray) -> np.ndarray:
        return values[chosen % len(values)]

    pending = np.stack(
        [sampled(forecast.development.pending(day))[:, -rows:] for day in ends.T], -1
    )
    weights = np.maximum(-np.diff(pending) * sampled(forecast.concentration)[:, -rows:, None], 1e-9)
    rng = random_stream(seed, "replicate")
    observed = np.zeros((snapshot.periods, LAGS), np.int64)
    np.add.at(
        observed,
        (snapshot.origin_index, np.minimum(period_lags(snapshot), LAGS - 1)),
        snapshot.counts,
    )
    observed = observed[-rows:]
    totals = np.tile(observed.sum(1), REPLICATES)
    shares = rng.gamma(weights) + 1e-12 * weights
    again = split_counts(rng, totals, shares.reshape(-1, LAGS)).reshape(weights.shape)
    low, high = np.quantile(again, [0.05, 0.95], axis=0, method="inverted_cdf")
    cells = {
        "observed": observed,
        "mean": again.mean(0),
        "5%": low,
        "95%": high,
        "pit": (again < observed).mean(0) + (again == observed).mean(0) / 2,
    }
    index = pd.MultiIndex.from_product(
        [to_dates(snapshot.edges[-rows - 1 : -1]), range(LAGS)], names=["origin", "lag"]
    )
    frame = pd.DataFrame({name: values.ravel() for name, values in cells.items()}, index)
    return frame[(np.diff(ends[-rows:]) > 0).ravel()]
