"""The default model on varied simulated books whose new claims have all but ceased."""

from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.predict.scores import score

PERIODS = {"week": 156, "month": 60, "quarter": 32, "year": 12}
SPARE = 5  # claims added to both sides of a ratio, as many outcomes are zero
FAR = 2


def book_in_run_off(seed):
    """Its grain, size, delays, and the age and depth of the fall are all drawn at random."""
    rng = np.random.default_rng(seed)
    period = list(PERIODS)[seed % len(PERIODS)]
    periods = PERIODS[period]
    age = rng.integers(1, periods // 2 + 1)
    left = rng.choice([0, 0.02, 0.1])
    size = rng.choice([20, 100, 500])
    scale = rng.choice([0.3, 1, 3]) * PERIOD_DAYS[period]
    book = bi.simulate(
        periods=periods,
        period=period,
        start="2001-01-01",
        claims_per_period=size,
        delay=bi.theory.ErlangMixture(
            weights=[0.75, 0.25], shapes=[1, 2], scales=[scale / 2, scale]
        ),
        exposure=np.where(np.arange(periods) < periods - age, 1, left),
        seed=seed,
    )
    return book, {"period": period, "age": age, "left": left, "size": size, "scale": scale}


def trial(seed, method, draws):
    book, traits = book_in_run_off(seed)
    fit = bi.fit(
        book.claims,
        valuation_date=book.valuation_date,
        period=traits["period"],
        method=method,
        draws=draws,
        chains=2,
        seed=seed,
    )
    scores = score(fit.ibnr().draws, book.true_ibnr())
    ratio = (scores["mean"] + SPARE) / (scores["outcome"] + SPARE)
    about_data = [text for text in fit.warnings if text != fit.diagnostics.message]
    return {
        **traits,
        **scores,
        "too_high": ratio > FAR,
        "too_low": ratio < 1 / FAR,
        "found": any(text.startswith("Claims seem to have fallen") for text in about_data),
        "warned": bool(about_data),
    }


def main():
    given = options(__doc__, books=100, first=0, draws=400, method="laplace")
    seeds = range(given.first, given.first + given.books)
    tasks = {seed: partial(trial, seed, given.method, given.draws) for seed in seeds}
    scores = pd.DataFrame.from_dict(run(tasks, given.scheduler), orient="index")
    traits = ["period", "age", "left", "size", "scale"]
    far = scores[scores["too_high"] | scores["too_low"]]
    show("The books that are far out", far[[*traits, "outcome", "mean", "found", "warned"]], 2)
    counted = scores.assign(books=1).groupby("period", sort=False)[
        ["books", "found", "inside_90", "too_high", "too_low"]
    ]
    show("Books", pd.concat([counted.sum(), counted.sum().sum().to_frame("all").T]))
    print(f"Geometric mean of 1 + CRPS: {np.exp(np.log1p(scores['crps']).mean()):.2f}")


if __name__ == "__main__":
    main()
