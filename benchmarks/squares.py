"""Reserves on the CAS squares, beside Mack's. The outcome is what was paid up to ten years.

`--squares meyers` scores the 200 of Meyers (2019); `design` the others with premium and payments.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.predict.scores import score

LAST_YEAR = 1997
LEVELS = (np.arange(2000) + 0.5) / 2000


def lognormal(mean, error):
    variance = np.log1p((error / mean) ** 2)
    return stats.lognorm.ppf(LEVELS, np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def trial(square, columns, allow_outliers):
    known = square[square["origin"] + square["development"] // 12 - 1 <= LAST_YEAR]
    paid, ultimate = (own.groupby("origin")["paid"].last().sum() for own in (known, square))
    started = time.perf_counter()
    cells = known[["origin", "development", *columns]]
    triangle = bi.read_triangle(
        cells, allow_outliers=allow_outliers, allow_mixed_units=allow_outliers
    )
    reserve = bi.reserve(triangle, tail_factor=1)
    errors = np.ravel(reserve.posterior["posterior"]["model_error"])
    own = {"seconds": time.perf_counter() - started, "converged": reserve.converged}
    mean, error = reserve.baselines.loc["mack", ["mean", "sd"]]
    return [
        {"model": "ours", **score(reserve.total.draws + paid, ultimate), **own},
        {"model": "no error", **score(reserve.total.draws / errors + paid, ultimate), **own},
        {"model": "mack", **score(lognormal(paid + mean, max(error, 1e-6)), ultimate)},
    ]


def summary(scores, mack):
    return {
        "squares": len(scores),
        "CRPS over Mack's": np.exp(np.log(scores["crps"] / mack[scores.index]).mean()),
        "inside 90%": scores["inside_90"].mean(),
        "mean percentile": scores["pit"].mean(),
        "KS": 100 * stats.kstest(scores["pit"], "uniform").statistic,
        "not converged": (scores["converged"] == 0).sum(),
        "median s": scores["seconds"].median(),
    }


def main():
    given = options(__doc__, data=True, squares="meyers", columns="paid,incurred,premium", every=1)
    table = pd.read_csv(given.data / "cas_squares.csv.gz")
    squares = [
        (key, own)
        for key, own in table[table["meyers"] == (given.squares == "meyers")].groupby(
            ["line", "group"]
        )
        if given.squares == "meyers"
        or (own[["premium", "incurred"]].min().min() > 0 and (own["paid"] > 0).mean() > 0.9)
    ]
    tasks = {
        key: partial(trial, own, given.columns.split(","), given.squares != "meyers")
        for key, own in squares[:: -given.every]
    }
    results = run(tasks, given.scheduler)
    ours, plain, mack = (
        pd.DataFrame([rows[i] for rows in results.values()], pd.MultiIndex.from_tuples(results))
        for i in range(3)
    )
    rows = {
        "ours": summary(ours, mack["crps"]),
        "ours, with model_error=0": summary(plain, mack["crps"]),
        "Mack": summary(mack.assign(converged=1, seconds=0), mack["crps"]),
    }
    rows |= {f"ours, {line}": summary(own, mack["crps"]) for line, own in ours.groupby(level=0)}
    show(f"From {given.columns}", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
