"""The ranks of true reserves, on triangles that are drawn from the triangle model's own prior.

Each is read and reserved as a user's would be, so its unit and its scale of age are its own.
"""

from functools import partial

import jax
import numpy as np
import pandas as pd
from common import options, run, show
from numpyro import handlers
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.models.triangle.arrays import cells_of
from bayes_ibnr.models.triangle.cells import TriangleInputs
from bayes_ibnr.models.triangle.likelihood import triangle_model
from bayes_ibnr.models.triangle.priors import TrianglePriors
from bayes_ibnr.models.triangle.process import simulate
from bayes_ibnr.support.runtime import computing

YEARS, UNIT = 10, 1e6
PAST = np.add.outer(np.arange(YEARS), np.arange(YEARS)) < YEARS


def triangle_of(paid, incurred):
    origin, age = np.nonzero(PAST)
    amounts = {"paid": UNIT * paid[PAST], "incurred": UNIT * incurred[PAST], "premium": UNIT}
    frame = pd.DataFrame({"origin": 2001 + origin, "development": 12 * (age + 1), **amounts})
    return bi.read_triangle(
        frame.rename(columns={"incurred": "cumulative incurred"}),
        triangle="cumulative",
        allow_outliers=True,
        allow_mixed_units=True,
    )


def from_prior(books):
    """The level is held at the unit, since a fit measures amounts by the book's own size."""
    pattern = np.tile(1 - 0.65 ** np.arange(1, YEARS + 1), (YEARS, 1))
    cells, _ = cells_of(triangle_of(pattern, 1 + 0 * pattern).whole)
    model = handlers.condition(triangle_model, {"log_level": 0.0})
    with computing():
        inputs = TriangleInputs(cells, TrianglePriors())
        draw = jax.vmap(lambda key: handlers.seed(model, key)(inputs, None))
        process = jax.device_get(jax.jit(draw)(jax.random.split(jax.random.key(0), books)))
    return simulate(process, cells._replace(future=np.ones(PAST.shape)), np.random.default_rng(0))


def trial(paid, revisions, tail, seed):
    triangle = triangle_of(paid.cumsum(1), revisions.cumsum(1))
    reserve = bi.reserve(triangle, model_error=0, draws=1000, chains=2, seed=seed)
    draws, truth = reserve.total.draws, UNIT * (paid[~PAST].sum() + tail.sum())
    return {"rank": np.mean(draws < truth), "converged": reserve.converged}


def main():
    given = options(__doc__, books=200)
    books = zip(*from_prior(given.books), strict=True)
    tasks = {seed: partial(trial, *book, seed) for seed, book in enumerate(books)}
    table = pd.DataFrame(run(tasks, given.scheduler)).T.astype(float)
    summary = {
        "mean rank": table["rank"].mean(),
        "inside 90%": table["rank"].between(0.05, 0.95).mean(),
        "p-value": stats.kstest(table["rank"], "uniform").pvalue,
        "converged": table["converged"].mean(),
    }
    show(f"The reserves of {given.books} triangles", pd.Series(summary))


if __name__ == "__main__":
    main()
