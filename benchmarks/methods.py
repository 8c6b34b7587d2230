"""Laplace beside NUTS on each set of panel.csv, and NUTS on short histories of the TSA claims."""

import time
from functools import partial

import pandas as pd
from common import options, run, show
from panel import panel

import bayes_ibnr as bi

TSA_DATE = "2013-12-31"


def both_ways(claims, date, model):
    """At the second fit each way, which compiles nothing."""
    fit, found = partial(bi.fit, claims, valuation_date=date, model=model), {}
    fit(method="laplace", draws=400)
    for method in ("nuts", "laplace"):
        started = time.perf_counter()
        own = fit(method=method)
        found[method] = own.ibnr(), time.perf_counter() - started, own.converged
    (exact, slow, _), (quick, seconds, passed) = found.values()
    return {
        "shift in sd": (quick.mean - exact.mean) / exact.std,
        "sd ratio": quick.std / exact.std,
        "time ratio": seconds / slow,
        "passed its check": passed,
    }


def sets(given):
    tasks = {}
    for name, claims, row in panel(given.data, given.files):
        dates = row.valuation_dates.split()
        date = TSA_DATE if name == "tsa" else dates[len(dates) // 2]
        tasks[name, date] = partial(both_ways, claims, date, given.model)
    table = pd.DataFrame.from_dict(run(tasks, given.scheduler), "index")
    show(f"The IBNR of {given.model} by Laplace, against that by NUTS", table, 2)


def short_history(claims, date):
    diagnostics = bi.fit(claims, valuation_date=date, model="dynamic").diagnostics
    return {
        "converged": diagnostics.converged,
        "ESS": diagnostics.ess_bulk,
        "runs": len(diagnostics.attempts),
        "draws": diagnostics.attempts[-1]["draws"],
        "divergences": diagnostics.divergences,
    }


def short(given):
    claims = bi.read_claims(given.data / "tsa.csv.gz")
    dates = pd.date_range("2010-06-30", "2011-12-31", freq="2ME").strftime("%F")
    tasks = {6 + 2 * step: partial(short_history, claims, date) for step, date in enumerate(dates)}
    table = pd.DataFrame.from_dict(run(tasks, given.scheduler), "index")
    show("NUTS on the first months of the TSA claims", table, 0)


def main():
    given = options(__doc__, data=True, parts="sets,short", model="blend", files="")
    for part in given.parts.split(","):
        {"sets": sets, "short": short}[part](given)


if __name__ == "__main__":
    main()
