"""Simulated books of the kinds on which a count model is easily wrong in silence."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import options, run, show
from scipy import stats

import bayes_ibnr as bi

START, END = pd.Timestamp("2020-01-01"), pd.Timestamp("2023-12-31")


class Case(NamedTuple):
    """Claims with their later reports, and the question to ask of them."""

    claims: pd.DataFrame
    horizon_days: int
    grains: list
    end: pd.Timestamp = END


def dated(rng, rates, delays):
    """Claims at these daily rates up to the end; `delays` draws so many, in days."""
    days = np.repeat(np.arange(len(rates)) - len(rates) + 1, rng.poisson(rates))
    reports = np.floor(days + rng.random(len(days)) + delays(len(days)))
    dates = {"occurrence_date": days, "report_date": reports}
    return pd.DataFrame({name: END + pd.to_timedelta(day, "D") for name, day in dates.items()})


def run_off(rng, in_force, mean_delays):
    ages, mean = np.arange(1461)[::-1], rng.uniform(*mean_delays)
    claims = dated(rng, rng.uniform(2, 8) * in_force(ages), partial(rng.gamma, 1.5, mean / 1.5))
    return Case(claims, 731, [28, 91])


def storm(rng, size, days_ago, mean_delay):
    """Usual claims take 30 days. The storm lasts up to three days, and has its own delay."""
    usual = dated(rng, np.full(728, rng.uniform(4, 12)), partial(rng.exponential, 30))
    blowing = np.arange(rng.integers(*days_ago) + 1) < rng.integers(1, 4)
    shape = rng.choice([1, 1.5])
    delays = partial(rng.gamma, shape, mean_delay / shape)
    return Case(
        pd.concat([usual, dated(rng, size * blowing / blowing.sum(), delays)]), 731, [28, 91]
    )


def yearly(rng, log_volumes, sizes=(100, 1000, 10_000)):
    """Ten years whose reporting never changes, with 5% of noise in each cell."""
    size, delay = rng.choice(sizes), rng.choice([0.3, 1, 2.5])
    waits = np.arange(1, 11)[:, None] - np.linspace(0.01, 0.99, 50)
    shares = np.diff(stats.gamma.cdf(waits, 1.2, scale=delay / 1.2).mean(1), prepend=0)
    means = np.outer(size * np.exp(log_volumes(rng, np.arange(10)[::-1])), shares)
    counts = rng.poisson(means * rng.gamma(400, 1 / 400, means.shape))
    origin, lag = np.nonzero(counts)
    years = {"occurrence_date": 2014 + origin, "report_date": 2014 + origin + lag}
    return Case(pd.DataFrame(years).astype(str).assign(count=counts[origin, lag]), 1096, ["Y"])


def regular_daily(rng):
    """A quarter of work accidents: many a day, reported in days, and few at weekends."""
    weekday = (END - pd.to_timedelta(np.arange(60)[::-1], "D")).day_of_week
    rates = 150 * np.where(weekday < 5, 1, 0.3) * rng.lognormal(0, 0.05, 60)
    claims = dated(rng, rates, partial(rng.lognormal, 0.8, 1.1))
    weekend = claims["report_date"].dt.day_of_week.map({5: 2, 6: 1}).fillna(0)
    claims["report_date"] += pd.to_timedelta(weekend * (rng.random(len(claims)) < 0.8), "D")
    return Case(claims, 21, [1, 7])


def liability(rng):
    rates = 7.5 * np.exp(rng.normal(0, 0.005, 1461).cumsum())
    return Case(dated(rng, rates, partial(rng.lognormal, 3.3, 1.4)), 365, [28, 91])


KINDS = {
    "storm of 1,500, about 20 days ago": partial(storm, size=1500, days_ago=(17, 24), mean_delay=5),
    "storm of 600, about 40 days ago": partial(storm, size=600, days_ago=(35, 46), mean_delay=8),
    "storm of 5,000, about 130 days ago": partial(
        storm, size=5000, days_ago=(120, 141), mean_delay=5
    ),
    "storm of 300, about 10 days ago": partial(storm, size=300, days_ago=(7, 14), mean_delay=5),
    "storm of 1,500 with the usual delay": partial(
        storm, size=1500, days_ago=(28, 60), mean_delay=30
    ),
    "claims stopped a month ago": partial(
        run_off, in_force=lambda ages: ages >= 31, mean_delays=(20, 70)
    ),
    "policies expiring for nine months": partial(
        run_off, in_force=lambda ages: np.minimum(0.25 + ages / 365, 1), mean_delays=(60, 180)
    ),
    "yearly, level": partial(yearly, log_volumes=lambda rng, ages: rng.normal(0, 0.04, 10)),
    "yearly, shrinking": partial(yearly, log_volumes=lambda rng, ages: 0.15 * ages),
    "yearly, jumping": partial(
        yearly, log_volumes=lambda rng, ages: rng.choice([-0.5, 0.5]) * (ages == 0)
    ),
    "yearly, a few hundred claims": partial(
        yearly, log_volumes=lambda rng, ages: rng.normal(0, 0.2, 10).cumsum(), sizes=(40,)
    ),
    "daily, large and regular": regular_daily,
    "daily liability": liability,
}


def trial(kind, seed, method, draws):
    case = KINDS[kind](np.random.default_rng(seed))
    return bi.backtest(
        case.claims,
        valuation_dates=[case.end],
        horizon_days=case.horizon_days,
        grains=case.grains,
        data_until="2040-12-31",
        method=method,
        draws=draws,
    ).by_date.set_index("model")


def main():
    given = options(__doc__, books=20, first=2000, method="laplace", draws=400, kinds="")
    seeds, rows = range(given.first, given.first + given.books), {}
    kinds = [kind for kind in KINDS if re.search(given.kinds, kind)]
    tasks = {(k, s): partial(trial, k, s, given.method, given.draws) for k in kinds for s in seeds}
    scores = pd.concat(run(tasks, given.scheduler), names=["kind", "seed"])
    # As a share of the outcome, or the largest books alone would count.
    scores[["crps", "error"]] = scores[["crps", "error"]].div(scores["outcome"].clip(1), axis=0)
    for kind, books in scores.groupby("kind", sort=False):
        means = books.groupby("model", sort=False)[["crps", "error", "inside_90"]].mean()
        best = means.filter(like="odp", axis=0).sort_values("crps").iloc[0]
        rows[kind] = {
            "bias": means["error"].iloc[0],
            "over the bootstrap": means["crps"].iloc[0] / best["crps"],
            "inside 90%": means["inside_90"].iloc[0] * given.books,
            "the bootstrap's inside": best["inside_90"] * given.books,
        }
    show(f"Over {given.books} books of each kind", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    main()
