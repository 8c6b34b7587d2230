"""Fits with features: on simulated books, on real ones, and their cost. `--parts` chooses."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from against_release import ROOT, timed
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.predict.scores import score

START, DAYS, OFFICES, SLOWER = np.datetime64("2022-01-01"), 730, 30, 7
DATE = str(START + DAYS - 1)
# Each set's formula, and the feature by which it is scored.
SETS = {
    "tsa": ("category + site", "site"),
    "us_auto": ("cover + vehicle + area + fault + agent + police_report + (1|make)", "cover"),
    "inail_piemonte_2024": ("province + scheme + commuting + vehicle + (1|sector)", "province"),
    "gabrielli_wuthrich": ("C(line) + age + (1|claim_code)", "line"),
}
YEARLY = {"horizon": 731, "dates": "1999-12-31 2001-12-31 2003-12-31"}


def simulated(seed, growing):
    """Slow claims grow from a tenth to a half in the last half year, or else there are none."""
    rng, size = np.random.default_rng(seed), 12_000
    occurred, offices = rng.uniform(0, DAYS, size), rng.lognormal(0, 1.5, OFFICES)
    office = rng.choice(OFFICES, size, p=offices / offices.sum())
    injury = rng.random(size) < np.interp(occurred, [DAYS - 182, DAYS], [0.1, 0.5])
    factor = np.where(injury, SLOWER, 1) * rng.lognormal(0, 0.2, OFFICES)[office]
    delay = rng.gamma(1.2, 10, size) * (factor if growing else 1.5)
    columns = {
        "occurrence_date": START + occurred.astype(int),
        "report_date": START + (occurred + delay).astype(int),
        "type": np.where(injury, "injury", "damage"),
        "office": [f"office {number}" for number in office],
    }
    return pd.DataFrame(columns)


def by_group(draws, came, column):
    outcomes = came[column].astype(str).value_counts().reindex(draws.columns, fill_value=0)
    return pd.DataFrame([score(draws[name].to_numpy(), outcomes[name]) for name in draws])


def simulated_trial(seed, growing, sampling):
    claims, row = simulated(seed, growing), {}
    came = claims[claims["report_date"] > DATE]
    for name, formula in (("with", "type + (1|office)"), ("without", None)):
        fit = bi.fit(claims, valuation_date=DATE, features=formula, **sampling)
        found = score(fit.ibnr().draws, len(came)) | {"converged": fit.converged}
        found |= {"bias": found["error"] / len(came), "error": abs(found["error"]) / len(came)}
        row |= {
            (name, key): found[key] for key in ("bias", "error", "crps", "inside_90", "converged")
        }
        if formula:
            offices = by_group(fit.ibnr().by_segment("office", draws=True), came, "office")
            mean, low, high = np.exp(fit.effects.loc["delay", "type[injury]"])
            row[name, "offices inside 90%"] = offices["inside_90"].mean()
            row[name, "effect"] = mean
            row[name, "effect inside 90%"] = low <= (SLOWER if growing else 1) <= high
    return row


def simulations(given, sampling):
    seeds = range(given.first, given.first + given.books)
    for growing, title in ((True, "Slow claims that grow"), (False, "Features that are noise")):
        tasks = {seed: partial(simulated_trial, seed, growing, sampling) for seed in seeds}
        table = pd.DataFrame(run(tasks, given.scheduler).values(), dtype=float)
        show(f"{title}: means over {given.books} simulated books", table.mean())


def real_trial(folder, name, date, horizon, sampling):
    (formula, column), claims = SETS[name], pd.read_csv(folder / f"{name}.csv.gz")
    came = claims.query("occurrence_date <= @date < report_date")
    came = came[came["report_date"] <= str(np.datetime64(date) + horizon)]
    fit = partial(bi.fit, claims, valuation_date=date, **sampling)
    featured = fit(features=formula).ibnr(horizon_days=horizon)
    with ThreadPoolExecutor(1) as pool:
        apart = fit(by=column, executor=pool).ibnr(horizon_days=horizon)
    splits = {"with": featured.by_segment(column, draws=True), "--by": apart.by_segment(draws=True)}
    levels, row = splits["with"].columns, {}
    # Without features, each group gets its share of the latest tenth of the reports.
    known = claims.query("report_date <= @date").sort_values("report_date")
    shares = (
        known[column][-len(known) // 10 :].astype(str).value_counts().reindex(levels, fill_value=0)
    )
    plain = fit().ibnr(horizon_days=horizon).draws
    shared = np.random.default_rng(0).multinomial(plain, shares / shares.sum())
    for label, parts in (splits | {"without": pd.DataFrame(shared, columns=levels)}).items():
        found = score(parts.sum(axis=1).to_numpy(), len(came))
        groups = by_group(parts.reindex(columns=levels, fill_value=0), came, column)
        row |= {(label, key): found[key] for key in ("crps", "inside_90")}
        row |= {(label, f"groups' {key}"): groups[key].mean() for key in ("crps", "inside_90")}
    return row


def backtests(given, sampling):
    panel, tasks = pd.read_csv(given.data / "panel.csv", index_col=0), {}
    for name in SETS:
        row = panel.loc[f"{name}.csv.gz"] if f"{name}.csv.gz" in panel.index else None
        horizon, dates = YEARLY.values() if row is None else row.iloc[[1, 3]]
        # TSA's 13 dates overlap, so only its year ends are used.
        for date in dates.split()[:: 4 if name == "tsa" else 1]:
            tasks[name, date] = partial(real_trial, given.data, name, date, int(horizon), sampling)
    table = pd.DataFrame.from_dict(run(tasks, given.scheduler), "index", dtype=float)
    show("By date", table.xs("crps", axis=1, level=1), 1)
    show("Means over the dates", table.groupby(level=0, sort=False).mean().T, 2)


def cost(given, _):
    claims = pd.read_csv(given.data / "tsa.csv.gz")
    sizes = np.random.default_rng(0).lognormal(0, 1, 200)
    claims["office"] = np.random.default_rng(1).choice(200, len(claims), p=sizes / sizes.sum())
    with tempfile.TemporaryDirectory() as scratch:
        claims.to_csv(path := Path(scratch, "claims.csv"), index=False)
        fit = ["fit", path, "--valuation-date", "2013-12-31"]
        rows = {
            (name, turn): timed(ROOT, Path(scratch, "cache"), [*fit, *more])
            for name, more in (("without", []), ("with", ["--features", "(1|office)"]))
            for turn in ("cold", "warm")
        }
    show("The TSA claims, dealt at random to 200 simulated offices", pd.DataFrame(rows).T, 2)


def main():
    parts = {"simulated": simulations, "real": backtests, "cost": cost}
    given = options(
        __doc__, data=True, parts=",".join(parts), books=20, first=100, method="laplace", draws=400
    )
    for part in given.parts.split(","):
        parts[part](given, {"method": given.method, "draws": given.draws, "progress": False})


if __name__ == "__main__":
    main()
