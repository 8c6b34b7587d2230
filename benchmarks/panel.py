"""Backtest models and chain ladder on every set of panel.csv. A run that is cut short resumes."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import local_pool, options, show

import bayes_ibnr as bi
from bayes_ibnr.books.counts import CountBook
from bayes_ibnr.books.options import check_options
from bayes_ibnr.data.calendar import to_days
from bayes_ibnr.predict.scores import score
from bayes_ibnr.reading.claims.extract import outcomes_known_until


def panel(folder, files=""):
    """Each set's name, its claims, and its row of panel.csv."""
    table = pd.read_csv(folder / "panel.csv", dtype={"grains": str})
    for row in table[table["file"].isin(files.split(",")) | (not files)].itertuples():
        yield row.file.partition(".")[0], bi.read_claims(folder / row.file), row


def scores_of(claims, row, given, pool, **more):
    """A horizon that passes the end of a set is cut there, for predictions and outcomes alike."""
    dates = pd.Series(row.valuation_dates.split())
    horizons = np.minimum(
        row.horizon_days, outcomes_known_until(claims) - to_days(dates.to_numpy(str))
    )
    results = [
        bi.backtest(
            claims,
            valuation_dates=list(own),
            horizon_days=int(horizon),
            model=given.models.split(",") if given.models else None,
            method=given.method or None,
            grains=[],
            checkpoints=Path(given.checkpoints) / row.file,
            executor=pool,
            **more,
        )
        for horizon, own in dates.groupby(horizons)
    ]
    failures = {name: why for result in results for name, why in result.failures.items()}
    if failures := {name: why for name, why in failures.items() if "chain ladder" not in name}:
        raise RuntimeError(f"Leaving these out would bias the study: {failures}")
    ours = pd.concat(result.by_date for result in results)
    outcomes = ours.groupby("valuation_date")["outcome"].first()
    return pd.concat([ours, *map(partial(chain_ladder, claims, row, outcomes), dates, horizons)])


def chain_ladder(claims, row, outcomes, date, horizon):
    """Every set is complete, though the first reports of two come so late as to look truncated."""
    grains = [int(grain) if grain.isdigit() else grain for grain in row.grains.split()]
    complete = check_options(claims, valuation_date=date, reports_from="1950-01-01")
    book = CountBook(claims=claims, options=complete, grains=grains)
    draws = book.baselines(int(to_days([date])[0]), int(horizon))
    return pd.DataFrame(
        {"model": name, **score(own, outcomes[date])} for name, own in draws.items()
    )


def main():
    given = options(__doc__, data=True, models="", method="", files="", checkpoints="build/panel")
    ratios, scores, insurance = {}, {}, []
    with local_pool(given.scheduler) as pool:
        for name, claims, row in panel(given.data, given.files):
            started, own = time.perf_counter(), scores_of(claims, row, given, pool)
            # The baselines are pooled over the sets by their finer and their coarser grain.
            grains = row.grains.split()
            baselines = [
                own[own["model"] == f"{kind}-{grain}"].assign(model=f"{kind}-{size}")
                for kind in ("mack", "odp")
                for size, grain in (("coarse", grains[-1]), ("fine", grains[0]))
            ]
            scores[name] = pd.concat([own[~own["model"].str.match("mack-|odp-")], *baselines])
            crps = scores[name].groupby("model", sort=False)["crps"].mean()
            ratios[name] = crps / crps[["odp-fine", "odp-coarse"]].min()
            insurance += [name] * row.insurance
            columns = ["valuation_date", "outcome", "mean", "5%", "95%", "crps", "converged"]
            title = f"{name}, {crps.index[0]} ({time.perf_counter() - started:.0f} s)"
            show(title, own.loc[own["model"] == crps.index[0], columns], 1)
    table, pooled = pd.DataFrame(ratios), pd.concat(scores, names=["set"])
    means = {"all": np.log(table).mean(axis=1), "insurance": np.log(table[insurance]).mean(axis=1)}
    show("CRPS over the better ODP bootstrap's", table.join(np.exp(pd.DataFrame(means))), 2)
    show("Inside 90%", pooled.pivot_table("inside_90", "model", "set", sort=False), 2)
    show("Over all dates", pooled.groupby("model")[["inside_50", "inside_90", "converged"]].mean())


if __name__ == "__main__":
    main()
