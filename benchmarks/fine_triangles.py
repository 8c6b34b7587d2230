"""Reserves from paid triangles by month and by quarter, beside Mack's and the ODP bootstrap's.

The triangles are cut from dated claims. The outcome is what was paid up to the last age.
"""

from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.predict.amount_baselines import baseline_draws
from bayes_ibnr.predict.scores import crps, score
from bayes_ibnr.reading.readers import read_triangle

# The book, the months in an origin and in an age, the months of history, and the first origin.
CASES = [
    ("splice", 3, 3, 48, "2000-01"),
    ("splice", 12, 3, 60, "2000-01"),
    ("splice3", 3, 3, 60, "2000-01"),
    ("splice3", 12, 3, 60, "2000-01"),
    ("motor_injury", 3, 3, 24, "1994-01"),
    ("tsa", 1, 1, 12, "2010-01"),
    ("tsa", 3, 3, 18, "2010-01"),
    ("marine", 1, 1, 12, "2003-01"),
    ("marine", 3, 3, 15, "2003-01"),
    ("tsa counts", 1, 1, 18, "2010-01"),
    ("chicago counts", 1, 1, 12, "2002-01"),
    ("breach counts", 1, 1, 18, "2014-01"),
    ("breach counts", 3, 3, 24, "2014-01"),
    ("simulated", 1, 1, 24, "1970-01"),
    ("simulated", 3, 3, 30, "1970-01"),
]
FILES = {
    "splice": "splice_claims.csv",
    "splice3": "splice3_claims.csv.gz",
    "motor_injury": "motor_injury.csv",
    "tsa": "tsa.csv.gz",
    "marine": "marine.csv",
    "tsa counts": "tsa.csv.gz",
    "chicago counts": "chicago_complaints.csv.gz",
    "breach counts": "breaches_in.csv",
}
DATES = 8


def quick_bills():
    """Twenty years of 1,000 bills a month, each paid about ten weeks after it arises."""
    rng = np.random.default_rng(0)
    occurred = rng.uniform(0, 240, 240_000)
    paid = occurred + rng.gamma(3, 0.8, len(occurred))
    amount = rng.lognormal(5, 1, len(occurred))
    return pd.DataFrame(
        {"occurred": occurred.astype(int), "paid": paid.astype(int), "amount": amount}
    )


def payments_of(data, book):
    """A claim without dated payments is paid when it is settled, or else when it is reported."""
    if book == "simulated":
        return quick_bills()
    table = pd.read_csv(data / FILES[book])
    if "splice" in book:
        payments = pd.read_csv(data / FILES[book].replace("claims", "payments"))
        table = table.drop(columns="amount").merge(payments)
    paid = next(
        name for name in ("payment_date", "settlement_date", "report_date") if name in table
    )
    months = {
        role: pd.to_datetime(table[name]).to_numpy().astype("datetime64[M]").astype(int)
        for role, name in (("occurred", "occurrence_date"), ("paid", paid))
    }
    amount = table.get("count", 1) if "counts" in book else table["amount"].fillna(0)
    return pd.DataFrame(months | {"amount": amount})


def square_of(payments, first, origin_months, age_months, history):
    """In the long form, with the month after each cell."""
    rows = []
    for start in range(first, first + history, origin_months):
        own = payments[payments["occurred"].between(start, start + origin_months - 1)]
        for age in range(age_months, history + 1, age_months):
            paid = own.loc[own["paid"] < start + age, "amount"].sum()
            rows.append((f"{np.datetime64(start, 'M')}-01", age, paid, start + age))
    return pd.DataFrame(rows, columns=["origin", "development", "paid", "end"])


def trial(square, now, method):
    known = square[square["end"] <= now].drop(columns="end")
    paid, ultimate = (own.groupby("origin")["paid"].last().sum() for own in (known, square))
    # One large claim in a small cell looks like a typing error.
    triangle = read_triangle(known, triangle="cumulative", allow_outliers=True)
    reserve = bi.reserve(triangle, tail_factor=1, method=method)
    others = baseline_draws(triangle.whole, 0)
    scores = score(reserve.total.draws, ultimate - paid)
    return (
        {name: scores[name] for name in ("outcome", "mean", "crps", "inside_90")}
        | {name: crps(draws, ultimate - paid) for name, draws in others.items()}
        | {"Mack inside": score(others["mack"], ultimate - paid)["inside_90"]}
        | {"converged": reserve.converged}
    )


def tasks_of(data, method):
    tasks = {}
    for book, origin_months, age_months, history, first in CASES:
        payments, first = payments_of(data, book), np.datetime64(first).astype(int)
        last_paid, last_occurred = payments["paid"].max(), payments["occurred"].max()
        last = min(last_paid - 2 * history + origin_months, last_occurred - history) + 1
        steps = np.linspace(0, (last - first) // origin_months, DATES).round().astype(int)
        for start in first + origin_months * np.unique(steps):
            square = square_of(payments, start, origin_months, age_months, history)
            key = book, f"{origin_months} by {age_months}", start
            tasks[key] = partial(trial, square, start + history, method)
    return tasks


def main():
    given = options(__doc__, data=True, method="nuts")
    results = run(tasks_of(given.data, given.method), given.scheduler)
    by_case = pd.DataFrame.from_dict(results, "index").groupby(level=[0, 1], sort=False)
    sums = by_case.sum()
    table = sums[["inside_90", "Mack inside", "converged"]].assign(
        dates=by_case.size(),
        bias=sums["mean"] / sums["outcome"] - 1,
        over_mack=sums["crps"] / sums["mack"],
        over_odp=sums["crps"] / sums["odp"],
    )
    show("By book, and by the months in an origin and in an age", table, 2)
    show("Geometric means", np.exp(np.log(table[["over_mack", "over_odp"]]).mean()), 2)
    show("Totals", table[["dates", "inside_90", "Mack inside", "converged"]].sum())


if __name__ == "__main__":
    main()
