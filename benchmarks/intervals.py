"""Coverage of the true IBNR on simulated portfolios: by EM, by NUTS, and `paper` beside `joint`."""

from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.predict.scores import score, totals

# The fitted model (5.3) of the 2019 paper. Its exposure is not published; this scale gives the
# portfolio's size.
FITTED = {
    "shapes": [181, 255, 305, 331, 362, 427],
    "scale": 1.45,
    "initial": np.eye(6)[1],
    "transition": [
        [0, 0, 1, 0, 0, 0],
        [0.0561, 0.8586, 0.0374, 0, 0.0477, 0],
        [0.0293, 0.0226, 0.9264, 0.0215, 0, 0],
        [0, 0, 0, 0.9366, 0.0633, 0],
        [0, 0, 0.0231, 0, 0.8237, 0.1531],
        [0, 0.1557, 0, 0.0614, 0.1619, 0.6208],
    ],
}


def trial(study, model, method, seed):
    if study == "plain":
        delay = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[6, 25])
        book = bi.simulate(periods=156, claims_per_period=100, delay=delay, seed=seed)
    else:
        book = bi.simulate(arrivals=bi.PascalHMM(**FITTED), seed=seed)
    fit = bi.fit(
        book.claims, valuation_date=book.valuation_date, model=model, method=method, seed=seed
    )
    return score(fit.ibnr().draws, book.true_ibnr()) | {"converged": fit.converged}


def main():
    given = options(__doc__, em=200, nuts=50, paper=20)
    studies = {
        "joint by EM": (given.em, "plain", "joint", "em"),
        "section 5.3: paper": (given.paper, "paper", "paper", "em"),
        "section 5.3: joint": (given.paper, "paper", "joint", "em"),
        "joint by NUTS": (given.nuts, "plain", "joint", "nuts"),
    }
    tasks = {
        (name, seed): partial(trial, *rest, seed)
        for name, (size, *rest) in studies.items()
        for seed in range(size)
    }
    scores = pd.DataFrame(
        [{"model": name, **row} for (name, _), row in run(tasks, given.scheduler).items()]
    )
    show("Against the true IBNR", totals(scores).rename(columns={"dates": "portfolios"}))


if __name__ == "__main__":
    main()
