"""Time the same fits and studies of simulated books on the CPU and on an accelerator.

Each case runs twice in one process. The second run compiles nothing, and has the same seed.
"""

import time
from functools import partial

import jax
import numpy as np
import pandas as pd
from common import options, show

import bayes_ibnr as bi

SMALL = {"periods": 104, "claims_per_period": 40}


def counts(simulated, device, **settings):
    book = bi.simulate(**simulated)
    fit = bi.fit(book.claims, valuation_date=book.valuation_date, device=device, **settings)
    return fit.ibnr().draws


def offices(device):
    book = bi.simulate()
    claims = book.claims.assign(
        office=np.random.default_rng(0).integers(200, size=len(book.claims))
    )
    settings = {"valuation_date": book.valuation_date, "features": "(1|office)", "device": device}
    return bi.fit(claims, method="laplace", **settings).ibnr().draws


def triangle(device):
    rng, years = np.random.default_rng(0), np.arange(10)
    paid = np.cumsum(1e6 * 0.6**years * rng.gamma(50, 1 / 50, (10, 10)), 1)
    known = pd.DataFrame(paid, 2001 + years, 12 * (years + 1)).where(years + years[:, None] < 10)
    return bi.reserve(known, device=device).total.draws


def claims_reserve(device):
    covariance = [[0.6, 0.1, 0.25], [0.1, 0.4, 0.25], [0.25, 0.25, 0.8]]
    marks = bi.theory.LognormalMarks(
        mean=[-2, -0.6, 7], covariance=covariance, pattern=lambda s: 3 * s
    )
    claims, payments = bi.theory.simulate_ledger(marks, claims=3000, years=4)
    settings = {"valuation_date": "2018-12-31", "method": "laplace", "device": device}
    return bi.reserve(claims, payments=payments, **settings).total.draws


def study(device, **settings):
    return bi.study(SMALL, replications=32, device=device, **settings).by_book["mean"].to_numpy()


CASES = {
    "nuts": partial(counts, {}),
    "chains": partial(counts, {}, chains=32, draws=8000),
    "laplace": partial(counts, {}, method="laplace"),
    "features": offices,
    "em": partial(counts, {}, method="em", draws=100_000),
    "days": partial(counts, {"periods": 1826, "period": "day"}, method="em", period="day"),
    "triangle": triangle,
    "claims": claims_reserve,
    "study": study,
    "study-nuts": partial(study, model="joint", methods=["nuts"]),
    "study-default": partial(study, methods=["laplace"]),
}


def timed(case, device):
    started = time.perf_counter()
    draws = CASES[case](device)
    return time.perf_counter() - started, draws


def main():
    devices = ",".join(dict.fromkeys(["cpu", jax.default_backend()]))
    given = options(__doc__, devices=devices, cases=",".join(CASES))
    for case in given.cases.split(","):
        rows = {}
        for device in given.devices.split(","):
            (first, draws), (again, repeated) = timed(case, device), timed(case, device)
            rows[device] = {
                "first s": first,
                "again s": again,
                "mean": draws.mean(),
                "sd": draws.std(),
                "same draws": np.array_equal(draws, repeated),
            }
        table = pd.DataFrame.from_dict(rows, "index")
        show(case, table.assign(ratio=table["again s"] / table["again s"].iloc[0]), 2)


if __name__ == "__main__":
    main()
