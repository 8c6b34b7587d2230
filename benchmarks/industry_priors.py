"""Estimate the triangle model's priors across real books, by empirical Bayes.

Each round fits every book by NUTS, and moves each prior to the fixed point of MacKay (1992).
The first rounds use the CAS squares that are not among the 200 of Meyers (2019). The other books
join only in the last round, so each source can be left out of it exactly.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import local_pool, options, run, show

import bayes_ibnr as bi
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.parts.fields import DIMENSIONS, NEARLY_NORMAL, SCALE_MEDIAN
from bayes_ibnr.models.triangle.model import TriangleModel, TriangleProblem
from bayes_ibnr.models.triangle.priors import NORMALS, TrianglePriors
from bayes_ibnr.predict.terms import Request
from bayes_ibnr.support.runtime import computing

WALKS = ("level", "speed", "speed_trend", "late_speed", "own_speed", "bends")
# Few books have the zeros that show unevenness, and the squares are mostly small and noisy.
LEARNED = set(NORMALS) - {"log_unevenness", "log_size"}
# Priors that must also admit books unlike these keep at least these standard deviations.
LEAST = {"usual_slope_sd": 0.3, "first_slope_sd": 0.8}
SCALES = {"origin": 4, "turn": 4, "passing": NEARLY_NORMAL}
DRAWS, IMAGINED_BOOKS = 600, 5
BOOK_WEIGHT = 4  # The 41 books then count as much as the 164 squares.


def design_squares(folder):
    """Those with premium and payments, run off in full. A quarter give their payments alone."""
    table = pd.read_csv(folder / "cas_squares.csv.gz").query("not meyers")
    for key, square in table.groupby(["line", "group"]):
        if square[["premium", "incurred"]].min().min() > 0 and (square["paid"] > 0).mean() > 0.9:
            columns = ["paid", "incurred", "premium"] if key[1] % 4 else ["paid"]
            yield key, square[["origin", "development", *columns]]


def books(folder):
    """Each book with its source. Books of one source share the first word of their names."""
    for name, book in pd.read_csv(folder / "triangles.csv.gz").groupby("book", sort=False):
        yield (name.partition("_")[0], name), book.drop(columns="book").dropna(axis=1, how="all")


def log_scale_moments(degrees):
    """The mean and sd of the logarithm of a book's own sd over its prior's scale."""
    ratios = np.random.default_rng(0).f(DIMENSIONS, degrees, 100_000)
    logs = np.log(SCALE_MEDIAN * np.sqrt(ratios))
    return logs.mean(), logs.std()


def statistics(table, priors):
    """For each prior: sums of the standardised posterior means, their squares and 1 - variance."""
    triangle = bi.read_triangle(
        table, triangle="cumulative", allow_outliers=True, allow_mixed_units=True
    ).whole
    problem = TriangleProblem(triangle, bi.Model(priors=priors), Request(), triangle)
    with computing():
        groups = TriangleModel().fit(problem, Inference("nuts", DRAWS, 1, 0)).groups
    draws = {site: values[0] for site, values in groups["posterior"].items()}
    sites = draws.keys()
    cells = problem.arrays[0]

    def prior_of(site):
        """Return the name of the site's prior, and its scale in each draw."""
        alone = not cells.has_volume and f"{site}_alone" in priors
        name = f"{site}_alone" if alone else site
        scale = priors[name] * draws["volatility"] ** (site != "bends")
        return name, scale / np.sqrt(cells.diagonal_years[0]) ** (site == "passing")

    standard = {
        name: (draws[name] - priors[name]) / priors[f"{name}_sd"] for name in LEARNED & sites
    }
    for site in WALKS:
        name, scale = prior_of(site)
        standard[name] = draws[site] / scale[:, None]
    for site, degrees in SCALES.items():
        if f"{site}_sd" in sites:
            (name, scale), (mean, sd) = prior_of(site), log_scale_moments(degrees)
            standard[name] = (np.log(draws[f"{site}_sd"] / scale) - mean) / sd
    rows = {}
    for name, values in standard.items():
        means, variances = values.mean(0).clip(-4, 4), values.var(0)
        rows[name] = np.sum(means), np.sum(means**2 - variances / DRAWS), np.sum(1 - variances)
    return pd.DataFrame(rows, ["mean", "square", "information"]).T


def updated(priors, sums):
    new = dict(priors)
    for name, (mean, square, information) in sums.iterrows():
        information = max(information, 0) + IMAGINED_BOOKS
        shift = np.clip(mean / information, -1, 1)  # Longer steps overshoot.
        if name.removesuffix("_alone") in WALKS:
            new[name] *= np.sqrt(np.clip((square + IMAGINED_BOOKS) / information, 0.6, 1.6))
        elif name in NORMALS:
            new[name] += shift * priors[f"{name}_sd"]
            scatter = (square - mean**2 / information + IMAGINED_BOOKS) / information
            new[f"{name}_sd"] *= np.sqrt(np.clip(scatter, 0.6, 1.6))
        else:
            new[name] *= np.exp(shift * log_scale_moments(SCALES.get(name, 4))[1])
    return {name: float(f"{max(value, LEAST.get(name, value)):.3g}") for name, value in new.items()}


def added(tables):
    return pd.concat(tables).groupby(level=0).sum()


def main():
    given = options(__doc__, data=True, rounds=3, others=1, start="", out="build/priors.json")
    priors = (
        json.loads(Path(given.start).read_text())["all"]
        if given.start
        else TrianglePriors()._asdict()
    )
    history, found = {"start": priors}, {}
    with local_pool(given.scheduler) as pool:

        def fitted(tables):
            return run({key: partial(statistics, table, priors) for key, table in tables}, pool)

        for number in range(1, given.rounds + 1):
            sums = added(fitted(design_squares(given.data)).values())
            if number == given.rounds and given.others:
                others = {
                    key: BOOK_WEIGHT * rows for key, rows in fitted(books(given.data)).items()
                }
                for source, _ in others:
                    rest = [rows for key, rows in others.items() if key[0] != source]
                    found[source] = updated(priors, added([sums, *rest]))
                sums = added([sums, *others.values()])
            history[number] = priors = updated(priors, sums)
    show("The priors after each round", pd.DataFrame(history))
    Path(given.out).parent.mkdir(exist_ok=True)
    Path(given.out).write_text(json.dumps(found | {"all": priors}))


if __name__ == "__main__":
    main()
