"""Coverage of the true outstanding amounts, on books simulated from Norberg's model."""

from functools import partial

import pandas as pd
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.predict.scores import score, totals

DATE = "2018-12-31"
COVARIANCE = [[0.6, 0.1, 0.25], [0.1, 0.4, 0.25], [0.25, 0.25, 0.8]]


def trial(seed):
    marks = bi.theory.LognormalMarks(
        mean=[-2, -0.6, 7], covariance=COVARIANCE, pattern=lambda s: 3 * s
    )
    claims, payments = bi.theory.simulate_ledger(marks, claims=1000, years=4, seed=seed)
    model = bi.Model("joint", states=1, max_components=2)
    reserve = bi.reserve(
        claims,
        payments=payments,
        valuation_date=DATE,
        model=model,
        period="month",
        chains=1,
        draws=700,
        seed=seed,
    )
    due = payments.merge(claims.drop(columns="amount")).query(
        f"occurrence_date <= {DATE!r} < payment_date"
    )
    late = due["report_date"] > DATE
    true = {
        "rbns": due["amount"][~late].sum(),
        "ibnr": due["amount"][late].sum(),
        "total": due["amount"].sum(),
    }
    return [
        {
            "model": part,
            "converged": reserve.converged,
            **score(reserve.distribution(part).draws, amount),
        }
        for part, amount in true.items()
    ]


def main():
    given = options(__doc__, books=100)
    results = run({seed: partial(trial, seed) for seed in range(given.books)}, given.scheduler)
    scores = pd.DataFrame([row for rows in results.values() for row in rows])
    show("Against the true amounts", totals(scores).rename(columns={"dates": "books"}))


if __name__ == "__main__":
    main()
