"""Coverage of the true IBNR on simulated portfolios: by method, and `paper` beside `joint`."""

import numpy as np
from common import options, show

import bayes_ibnr as bi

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
DELAY = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[6, 25])
PLAIN = {"periods": 156, "claims_per_period": 100, "delay": DELAY}
LONG_TAIL = {"periods": 104, "claims_per_period": 40}


def main():
    given = options(__doc__, books=200, paper=12, methods="em,laplace", first=1000)
    methods, fitted = given.methods.split(","), {"arrivals": bi.PascalHMM(**FITTED)}
    studies = {
        "Short delays": (PLAIN, "joint", methods, given.books),
        "A long tail": (LONG_TAIL, "joint", methods, given.books),
        "Section 5.3, by `paper`": (fitted, "paper", ["em"], given.paper),
        "Section 5.3, by `joint`": (fitted, "joint", ["em"], given.paper),
    }
    for title, (simulator, model, methods, books) in studies.items():
        study = bi.study(
            simulator,
            model=model,
            methods=methods,
            replications=books,
            seed=given.first,
            executor=given.scheduler,
        )
        show(title, study.table)


if __name__ == "__main__":
    main()
