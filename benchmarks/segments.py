"""Backtest the total of the segments on the TSA claims, by category and by site."""

import numpy as np
import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.predict.scores import score, totals

DATES = pd.date_range("2011-12-31", "2014-12-31", freq="2QE")  # every other date of the panel
HORIZON = 365


def main():
    given = options(__doc__, data=True, columns="category,site", method="nuts")
    claims, rng, rows = bi.read_claims(given.data / "tsa.csv.gz"), np.random.default_rng(0), []
    frame = claims.to_frame()
    for date in DATES:
        waits = (frame["report_date"] - date).dt.days[frame["occurrence_date"] <= date]
        came = waits.between(1, HORIZON).sum()
        for by in given.columns.split(","):
            fit = bi.fit(
                claims, valuation_date=date, by=by, method=given.method, executor=given.scheduler
            )
            total = fit.ibnr(horizon_days=HORIZON)
            shuffled = rng.permuted(total.by_segment(draws=True).to_numpy(), axis=0).sum(1)
            for name, draws in ((f"{by}, if independent", shuffled), (by, total.draws)):
                rows.append({"model": name, **score(draws, came), "converged": fit.converged})
            unsettled = [name for name, part in fit.segments.items() if not part.converged]
            print(
                f"{date:%Y-%m-%d} by {by}: {came} came; {total.mean:.0f} predicted, from "
                f"{rows[-1]['5%']} to {rows[-1]['95%']}; "
                f"correlation {fit.correlation:.2f}; of "
                f"{len(fit.segments)} segments, not converged: {[*unsettled, *fit.failures]}",
                flush=True,
            )
    show(f"The total's IBNR within {HORIZON} days", totals(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
