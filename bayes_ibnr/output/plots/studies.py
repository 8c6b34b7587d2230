"""Plots of a study, and of where an IBNR's uncertainty comes from."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from bayes_ibnr.output.plots.axes import COLOURS, GREY, axes_or_new, finish, plain
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.workflow.study import StudyRecord

SOURCES = {
    "poisson": "Poisson noise",
    "intensity": "Hidden intensity",
    "parameters": "Parameters",
    "tail": "Tail",
    "model_error": "Model's error",
}


def coverage(study: StudyRecord, *, ax: Axes | None = None) -> Axes:
    """Coverage against its nominal level; if a setting varies, that of 90% against the setting."""
    ax = axes_or_new(ax)
    if study.varied is None:
        ax.plot([0, 100], [0, 100], "--", color=GREY, linewidth=0.8)
        for colour, (method, shares) in zip(COLOURS, study.coverage.iterrows(), strict=False):
            ax.plot(100 * shares.index, 100 * shares, ".-", color=colour, label=method)
        return finish(ax, "Nominal level (%)", "Outcomes inside (%)")
    ax.axhline(90, linestyle="--", color=GREY, linewidth=0.8)
    by_method = study.table.reset_index().groupby("method", sort=False)
    for colour, (method, rows) in zip(COLOURS, by_method, strict=False):
        values, shares = rows[study.varied].map(plain), 100 * rows[["inside_90", "inside_90_se"]]
        ax.errorbar(values, *shares.to_numpy().T, marker=".", capsize=3, color=colour, label=method)
    return finish(ax, plain(study.varied), "Inside the 90% interval (%)")


def variance(prediction: IBNR | Mapping[str, IBNR], *, ax: Axes | None = None) -> Axes:
    """The sources of the variance of an IBNR, or of a mapping of names to several."""
    ax = axes_or_new(ax)
    named = prediction if isinstance(prediction, Mapping) else {"IBNR": prediction}
    parts = pd.DataFrame({plain(name): ibnr.variance_parts() for name, ibnr in named.items()})
    starts = parts.cumsum() - parts
    for colour, (source, label) in zip(COLOURS, SOURCES.items(), strict=False):
        ax.barh(
            parts.columns, parts.loc[source], 0.5, starts.loc[source], color=colour, label=label
        )
    finish(ax, "Variance of the number of claims", "", legend=False)
    ax.legend(frameon=False, fontsize="small", ncols=5, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
