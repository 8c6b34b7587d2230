"""Backtest the reserve on the synthetic SPLICE portfolio, beside the annual paid chain ladder."""

import time

import numpy as np
import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.data.triangles import count_triangle
from bayes_ibnr.forecast.chain_ladder import mack


def main():
    given = options(__doc__, data=True, method="nuts", years="2005,2006,2007,2008,2009")
    files = given.data / "splice_claims.csv", given.data / "splice_payments.csv"
    paid = pd.read_csv(files[1]).merge(pd.read_csv(files[0]).drop(columns="amount"), on="claim_id")
    occurred, reported, made = (
        paid[f"{name}_date"].str[:4].astype(int).to_numpy()
        for name in ("occurrence", "report", "payment")
    )
    rows, first = {}, occurred.min()
    for year in map(int, given.years.split(",")):
        started = time.perf_counter()
        reserve = bi.reserve(
            files[0], payments=files[1], valuation_date=f"{year}-12-31", method=given.method
        )
        known, due = made <= year, (made > year) & (occurred <= year)
        triangle = count_triangle(
            occurred[known] - first, made[known] - first, paid["amount"][known], year - first + 1
        )
        rows[year] = {
            "outcome": paid["amount"][due].sum() / 1e6,
            **(reserve.total.summary()[["mean", "5%", "95%"]] / 1e6),
            "chain_ladder": mack(triangle)[0] / 1e6,
            "ibnr_outcome": paid["amount"][due & (reported > year)].sum() / 1e6,
            "ibnr": reserve.ibnr.mean / 1e6,
            "payments_outcome": np.sum((made == year + 1) & (reported <= year)),
            "payments": reserve.payments_next_year.mean,
            "types": reserve.claim_types,
            "converged": reserve.converged,
            "seconds": time.perf_counter() - started,
        }
    table = pd.DataFrame.from_dict(rows, "index")
    show("Outstanding, in millions; and the number of payments in the next year", table, 1)
    for name in ("mean", "chain_ladder"):
        print(
            f"Mean absolute error of {name}: "
            f"{(table[name] / table['outcome'] - 1).abs().mean():.1%}"
        )
    print(
        f"Inside the 90% interval: {table['outcome'].between(table['5%'], table['95%']).sum()} of "
        f"{len(table)}"
    )


if __name__ == "__main__":
    main()
