"""Backtest every model and chain ladder on the panel of real and synthetic data sets."""

import time

import numpy as np
import pandas as pd
from common import options, show

import bayes_ibnr as bi

# Each file's valuation dates, horizon in days, and two chain-ladder grains in days.
PANEL = {
    "tsa.csv.gz": (pd.date_range("2011-12-31", "2014-12-31", freq="QE"), 365, (28, 91)),
    "marine.csv": (pd.date_range("2003-12-31", "2005-03-31", freq="QE"), 365, (28, 91)),
    "dengue.csv": (pd.date_range("1994-01-02", periods=14, freq="66W-SUN"), 112, (7, 28)),
    "mpox.csv": (pd.date_range("2022-07-29", "2022-09-16", freq="W-FRI"), 28, (1, 7)),
    "splice_claims.csv": (pd.date_range("2003-12-31", "2009-12-31", freq="YE"), 365, (28, 91)),
}


def main():
    given = options(
        __doc__,
        data=True,
        models="dynamic,joint,paper",
        files=",".join(PANEL),
        checkpoints="",
        method="",
    )
    models, totals, scores = given.models.split(","), {}, {}
    for name in given.files.split(","):
        dates, horizon, grains = PANEL[name]
        started = time.perf_counter()
        result = bi.backtest(
            given.data / name,
            valuation_dates=dates,
            horizon_days=horizon,
            model=models,
            method=given.method or None,
            grains=grains,
            checkpoints=given.checkpoints or None,
            executor=given.scheduler,
        )
        table = result.totals
        totals[name] = table.assign(
            ratio=table["crps"] / table["crps"][[f"odp-{g}" for g in grains]].min()
        )
        # The baselines are pooled over the files by their finer and their coarser grain.
        renamed = {
            f"{b}-{g}": f"{b}-{size}"
            for b in ("mack", "odp")
            for g, size in zip(grains, ("fine", "coarse"), strict=True)
        }
        totals[name] = totals[name].rename(renamed)
        scores[name] = result.by_date.replace({"model": renamed})
        show(
            f"{name} ({time.perf_counter() - started:.0f} s) {result.failures or ''}", totals[name]
        )
        columns = ["valuation_date", "outcome", "mean", "5%", "95%", "crps", "converged"]
        show(
            f"{models[0]}, by date",
            result.by_date.loc[result.by_date["model"] == models[0], columns],
            1,
        )
    ratios = pd.DataFrame({name: table["ratio"] for name, table in totals.items()})
    pooled = pd.concat(scores).groupby("model")[["inside_50", "inside_90", "converged"]].mean()
    show(
        "CRPS over the better ODP bootstrap's",
        ratios.assign(geometric_mean=np.exp(np.log(ratios).mean(axis=1))).join(pooled),
    )


if __name__ == "__main__":
    main()
