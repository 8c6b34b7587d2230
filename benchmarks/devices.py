"""Time the same fits and study on the CPU and on each accelerator that JAX finds."""

import time

import jax
import pandas as pd
from common import options, show

import bayes_ibnr as bi

# The options of `simulate`, and those of `fit`.
FITS = {
    "default": ({}, {}),
    "default, 32 chains": ({}, {"chains": 32, "draws": 8000}),
    "EM, 100,000 draws": ({}, {"method": "em", "draws": 100_000}),
    "EM, 1,826 days": ({"periods": 1826, "period": "day"}, {"method": "em", "period": "day"}),
}


def timed(book, device, settings):
    started = time.perf_counter()
    fit = bi.fit(book.claims, valuation_date=book.valuation_date, device=device, **settings)
    mean = fit.ibnr().mean
    return time.perf_counter() - started, mean


def timed_study(device):
    started = time.perf_counter()
    bi.study({"periods": 104, "claims_per_period": 40}, replications=20, device=device)
    return time.perf_counter() - started


def main():
    given = options(__doc__, devices=",".join(dict.fromkeys(["cpu", jax.default_backend()])))
    rows = {}
    for name, (simulated, settings) in FITS.items():
        book = bi.simulate(**simulated)
        for device in given.devices.split(","):
            (first, _), (again, mean) = (timed(book, device, settings) for _ in range(2))
            rows[name, device] = {"first s": first, "again s": again, "mean IBNR": mean}
    for device in given.devices.split(","):
        rows["a study of 20 books", device] = {
            name: timed_study(device) for name in ("first s", "again s")
        }
    table = pd.DataFrame.from_dict(rows, "index")
    quickest = table["again s"].groupby(level=0).transform("first")
    show("By device", table.assign(**{"over the first device": table["again s"] / quickest}), 2)


if __name__ == "__main__":
    main()
