"""Reproduce the simulation studies of the 2019 paper (section 4), and Matsui's Figure 1."""

import time
from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show

import bayes_ibnr as bi

FIRST = {
    "shapes": [12, 21, 37],
    "scale": 5,
    "transition": [[0.90, 0.06, 0.04], [0.03, 0.95, 0.02], [0.06, 0.06, 0.88]],
    "initial": [1, 0, 0],
}
SHAPES = [83, 182, 271, 358, 448, 544, 633, 726]
# Table 3, by true states and transition type: fitted states; errors of shapes, scale, transitions.
TABLE_3 = {
    (4, 0): (4, 0.0230, 0.0272, 0.1063),
    (4, 1): (4, 0.0053, 0.0041, 0.1138),
    (4, 2): (4, 0.1478, 0.1719, 0.1297),
    (8, 0): (9, np.nan, 0.0011, np.nan),
    (8, 1): (8, 0.1150, 0.1037, 0.2240),
    (8, 2): (8, 0.3027, 0.4252, 0.2623),
}


def table_2(states, kind):
    apart = np.abs(np.subtract.outer(np.arange(states), np.arange(states)))
    weights = [np.ones_like(apart), 1 + states - apart, 1 + apart][kind]
    transition = weights / weights.sum(1, keepdims=True)
    return {
        "shapes": SHAPES[:states],
        "scale": 1,
        "transition": transition,
        "initial": np.eye(states)[0],
    }


def trial(parameters, periods, most, seed):
    true = bi.PascalHMM(**parameters)
    counts, states = true.sample(np.ones(periods), seed=seed)
    started = time.perf_counter()
    found = bi.fit_pascal_hmm(counts, max_states=most)
    row = {
        "seconds": time.perf_counter() - started,
        "right": len(found.model.shapes) == len(true.shapes),
    }
    row["states"] = len(found.model.shapes)
    row["by_bic"] = found.trace.at[found.trace["bic"].idxmin(), "states"]
    if row["right"]:
        for name in ("shapes", "state_means", "scale", "transition"):
            row[name] = np.mean(np.abs(getattr(found.model, name) / getattr(true, name) - 1))
        row["viterbi"] = np.mean(found.model.viterbi(counts) == states)
        row["gain"] = found.log_likelihood - true.log_likelihood(counts)
        row["fitted"] = f"{found.model.shapes.astype(int)} {found.model.scale:.3f}"
    return row


def figure_1(path):
    from matplotlib.figure import Figure

    # The paper's second function falls after 1, which no mean value function can; it is held there.
    curves = {
        "5x": lambda x: 5 * x,
        "5x / (1 + x^2)": lambda x: 5 * np.minimum(x, 1) / (1 + np.minimum(x, 1) ** 2),
        "5x^2": lambda x: 5 * x**2,
    }
    figure, paid = Figure(figsize=(8, 7), layout="constrained"), np.arange(10, 171, 10)
    for row, (name, curve) in zip(figure.subplots(3, 2), curves.items(), strict=True):
        for ax, rate in zip(row, (30, 60), strict=True):
            cluster = bi.PoissonCluster(arrivals=partial(np.multiply, rate), payments=curve)
            means = np.array([cluster.predict(t=1, s=1, paid=count).mean for count in paid])
            ax.plot(paid, means)
            ax.plot(paid[[0, -1]], means[[0, -1]], ":", color="grey")
            ax.set(xlabel="Payments by time 1", ylabel="Expected in (1, 2]")
            ax.set_title(f"arrivals {rate}x, payments {name}", fontsize="medium")
    figure.savefig(path, dpi=90)


def main():
    given = options(__doc__, first=10, second=3, figure="matsui-figure-1.png")
    tasks = {("first", seed): partial(trial, FIRST, 5000, 5, seed) for seed in range(given.first)}
    tasks |= {
        (row, seed): partial(trial, table_2(*row), 1000, 10, seed)
        for row in TABLE_3
        for seed in range(given.second)
    }
    results = pd.DataFrame(
        [{"study": str(study), **row} for (study, _), row in run(tasks, given.scheduler).items()]
    )
    show(
        "First study; the paper found (12, 21, 37), 5.005 and 96.4%",
        results[results["study"] == "first"],
    )
    studies = results.groupby("study", sort=False)
    ours = studies[
        [
            "right",
            "states",
            "by_bic",
            "shapes",
            "state_means",
            "scale",
            "transition",
            "viterbi",
            "seconds",
        ]
    ].mean()
    names = ["paper_states", "paper_shapes", "paper_scale", "paper_transition"]
    theirs = pd.DataFrame(TABLE_3.values(), map(str, TABLE_3), names)
    show(
        "Mean relative errors, where the number of states is right",
        ours.assign(least_gain=studies["gain"].min()).join(theirs),
        4,
    )
    figure_1(given.figure)


if __name__ == "__main__":
    main()
