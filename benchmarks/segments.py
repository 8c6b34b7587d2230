"""Backtest the total of the segments on the TSA claims, by category and by site."""

import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.evaluation.scores import score, totals


def main():
    given = options(
        __doc__,
        data=True,
        dates="2012-06-30,2013-03-31,2013-12-31,2014-09-30",
        draws=1000,
        chains=2,
    )
    claims, rows = bi.read_claims(given.data / "tsa.csv.gz"), []
    frame = claims.to_frame()
    for by in ("category", "site"):
        for date in pd.to_datetime(given.dates.split(",")):
            fit = bi.fit(
                claims,
                valuation_date=date,
                by=by,
                draws=given.draws,
                chains=given.chains,
                executor=given.scheduler,
            )
            came = (frame["occurrence_date"] <= date) & (
                frame["report_date"] - date
            ).dt.days.between(1, 365)
            found = score(fit.ibnr(horizon_days=365).draws, came.sum())
            more = {
                "segments": len(fit.segments),
                "correlation": fit.correlation,
                "converged": fit.converged,
            }
            rows.append({"model": by, "date": date, **found, **more})
            print(rows[-1], fit.failures, flush=True)
    show("The total's IBNR within 365 days", totals(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
