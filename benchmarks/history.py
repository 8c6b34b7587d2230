"""When Bayes is worth it: four methods on the same simulated books, as their history grows."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.output.plots.axes import COLOURS, GREY

METHODS = {"em": "plug-in MLE", "bootstrap": "bootstrap", "laplace": "Laplace", "nuts": "NUTS"}
# The delays are short beside any of the histories, so no method needs to assume a tail.
BOOKS = {
    "arrivals": bi.PascalHMM(
        shapes=[32, 48], scale=1, transition=[[0.9, 0.1], [0.1, 0.9]], initial=[0.5, 0.5]
    ),
    "delay": bi.theory.ErlangMixture(weights=[1], shapes=[2], scales=[15]),
}
MODEL = bi.Model("joint", states=2, max_components=1, tail_factor=1)


def over_the_plug_in(by_book, score):
    """The ratio of the means, and its standard error from the paired books."""
    rows = {}
    for weeks, books in by_book.groupby("periods"):
        table = books.pivot(index="seed", columns="method", values=score)
        ratios = table.mean() / table["em"].mean()
        errors = (table - np.outer(table["em"], ratios)).sem() / table["em"].mean()
        rows[weeks] = pd.DataFrame({f"{score}_ratio": ratios, f"{score}_ratio_se": errors})
    return pd.concat(rows, names=["periods"])


def plot(table, path):
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    panels = {
        "inside_90": ("Inside the 90% interval", 0.9),
        "width_ratio": ("Width, over the plug-in's", 1),
        "crps_ratio": ("CRPS, over the plug-in's", 1),
    }
    weeks = table.index.unique("periods")
    for ax, (score, (label, level)) in zip(axes, panels.items(), strict=True):
        ax.axhline(level, linestyle="--", color=GREY, linewidth=0.8)
        for place, (method, name) in enumerate(METHODS.items()):
            values = table.xs(method, level="method")[[score, f"{score}_se"]].to_numpy().T
            shifted = weeks * 1.04 ** (place - 1.5)
            ax.errorbar(shifted, *values, marker=".", capsize=2, color=COLOURS[place], label=name)
        ax.set(xscale="log", xlabel="Weeks of simulated history", ylabel=label)
        ax.set_xticks(weeks, map(str, weeks))
        ax.minorticks_off()
        ax.spines[["top", "right"]].set_visible(False)
    axes[1].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    given = options(__doc__, books=200, weeks="26,52,104,260,520", out="build/history")
    study = bi.study(
        BOOKS,
        vary={"periods": [int(weeks) for weeks in given.weeks.split(",")]},
        methods=list(METHODS),
        model=MODEL,
        period="week",
        replications=given.books,
        checkpoints=given.out,
        executor=given.scheduler,
    )
    table = study.table.join([over_the_plug_in(study.by_book, s) for s in ("width", "crps")])
    show("By history and method", table.drop(columns=["inside_50", "inside_50_se"]))
    show("Less the plug-in, book by book", study.differences[["inside_90", "inside_90_se"]])
    plot(table, Path(given.out) / "history.png")


if __name__ == "__main__":
    main()
