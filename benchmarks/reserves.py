"""Backtest the reserve on two synthetic SPLICE books and a real Australian one."""

import time
from functools import partial

import pandas as pd
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.reading.readers import read_triangle
from bayes_ibnr.reading.triangles.amounts import with_counts

BOOKS = {
    "1": ("splice_claims.csv", "splice_payments.csv", None),
    "3": ("splice3_claims.csv.gz", "splice3_payments.csv.gz", None),
    "3e": ("splice3_claims.csv.gz", "splice3_payments.csv.gz", "splice3_estimates.csv.gz"),
}


def trial(folder, book, year, method, draws):
    claims, payments, estimates = (name and folder / name for name in BOOKS[book])
    date, started = f"{year}-12-31", time.perf_counter()
    reserve = bi.reserve(
        claims,
        payments=payments,
        estimates=estimates,
        valuation_date=date,
        method=method,
        draws=draws,
    )
    paid = pd.read_csv(payments).merge(pd.read_csv(claims).drop(columns="amount"), on="claim_id")
    due = paid.query("occurrence_date <= @date < payment_date")
    amounts = {
        "outcome": due["amount"].sum(),
        **reserve.total.summary()[["mean", "5%", "95%"]],
        "chain_ladder": reserve.baselines.at["mack", "mean"],
        "ibnr_outcome": due.query("report_date > @date")["amount"].sum(),
        "ibnr": reserve.ibnr.mean,
    }
    return {name: value / 1e6 for name, value in amounts.items()} | {
        "types": reserve.claim_types,
        "converged": reserve.converged,
        "warnings": len(reserve.notes),
        "seconds": time.perf_counter() - started,
    }


def splice(given):
    tasks = {
        (book, year): partial(trial, given.data, book, year, given.method, given.draws)
        for book in given.books.split(",")
        if book in BOOKS
        for year in given.years.split(",")
    }
    table = pd.DataFrame.from_dict(run(tasks, given.scheduler), "index")
    show("Outstanding in millions, by scenario; 3e has case estimates", table, 1)
    errors = (table[["mean", "chain_ladder"]].div(table["outcome"], axis=0) - 1).abs()
    inside = table["outcome"].between(table["5%"], table["95%"])
    show("Mean absolute error", errors.assign(inside_90=inside).groupby(level=0).mean())


def australia(given):
    amounts = with_counts(
        read_triangle(given.data / "aus_bi_money.csv"), bi.read_claims(given.data / "aus_bi.csv")
    )
    dates = [f"{year}-12-31" for year in range(1985, 1994, 2)]
    result = bi.backtest(amounts, valuation_dates=dates, horizon_days=731, data_until="1996-01-01")
    show("The Australian book: paid in the next two years", result.totals)


def main():
    given = options(
        __doc__,
        data=True,
        method="nuts",
        draws=2000,
        books="1,3,3e,australia",
        years="2005,2006,2007,2008,2009",
    )
    if set(given.books.split(",")) & set(BOOKS):
        splice(given)
    if "australia" in given.books:
        australia(given)


if __name__ == "__main__":
    main()
