"""Backtest the triangle model on the books of triangles.csv.gz, beside Mack's.

The last two years are taken off, and for a book of twelve years or more also the last four. The
outcome is the next two years' payments, at the ages that were known. `--priors` names the file
that industry_priors.py wrote, so that each book gets the priors learned without its source.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import options, run, show
from industry_priors import books

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import to_dates, to_days


def trial(table, years, priors, method):
    whole = bi.read_triangle(table).whole
    date = to_dates([whole.valuation])[0] - pd.DateOffset(years=years)
    oldest = whole.as_of(int(to_days([date])[0])).ages[-1]
    # No forecast has a tail, so the outcome has none either.
    amounts = bi.read_triangle(table[table["development"] <= oldest])
    ours, mack, _ = bi.backtest(
        amounts,
        valuation_dates=[date],
        horizon_days=(date + pd.DateOffset(years=2) - date).days,
        tail_factor=1,
        model=bi.Model(priors=priors),
        method=method,
    ).by_date.itertuples()
    inside = {"inside 90%": ours.inside_90, "Mack's inside": mack.inside_90}
    return {"CRPS over Mack's": ours.crps / mack.crps, **inside, "converged": ours.converged}


def main():
    given = options(__doc__, data=True, priors="build/priors.json", method="nuts")
    priors, tasks = json.loads(Path(given.priors).read_text()), {}
    for (source, name), table in books(given.data):
        if "paid" not in table:
            continue
        length = bi.read_triangle(table).whole.origins
        kinds = {"paid": table[["origin", "development", "paid"]]}
        kinds |= {"all": table} if len(table.columns) > 3 else {}
        for kind, columns in kinds.items():
            for years in (2, 4) if length[-1] - length[0] > 10.9 * 365 else (2,):
                job = partial(trial, columns, years, priors[source], given.method)
                tasks[kind, name, years] = job
    scores = pd.DataFrame(run(tasks, given.scheduler)).T.astype(float)
    show("Each cut", scores, 2)
    paid, rows = scores.loc["paid"], {}
    for name, table in {"all columns": scores.loc["all"].combine_first(paid), "paid": paid}.items():
        ratio = {"CRPS over Mack's": np.exp(np.log(table["CRPS over Mack's"]).mean())}
        rows[name] = {"cuts": len(table), **table.mean(), **ratio}
    show("Over all cuts, with the geometric mean of the ratios", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
