"""The forest plot of the features' effects."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bayes_ibnr.output.plots.axes import BLUE, GREY, axes_or_new, finish, plain
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.workflow.effects import in_common_units
from bayes_ibnr.workflow.fit import FitRecord
from bayes_ibnr.workflow.reserve import ReserveRecord

MOST_ROWS, LONGEST_LABEL = 16, 40


def effects(
    result: FitRecord | ReserveRecord, *, part: str | None = None, ax: Axes | None = None
) -> Axes:
    """The largest effects on a part: "delay", "rate" or "size". By default, on all but the rate."""
    fit = result.count_fit if isinstance(result, ReserveRecord) else result
    if fit is None or fit.snapshot.features is None:
        raise InputError("This result has no features. Fit it with features=.")
    table = in_common_units(fit.snapshot.features, result.effects)
    parts = table.index.get_level_values("part")
    table = table[parts == part if part else (parts != "rate") | (parts == "rate").all()]
    if table.empty:
        raise InputError(f"No feature acts on the {part}. Choose from {sorted(set(parts))}.")
    table = np.exp(table.loc[table["mean"].abs().nlargest(MOST_ROWS).index].sort_values("mean"))
    ax, rows = axes_or_new(ax), np.arange(len(table))
    ax.axvline(1, linestyle="--", color=GREY, linewidth=0.8)
    ax.hlines(rows, table["5%"], table["95%"], color=BLUE)
    ax.plot(table["mean"], rows, "o", color=BLUE, markersize=4)
    ax.set_xscale("log")
    ax.xaxis.set(minor_locator=ticker.NullLocator(), major_formatter="{x:g}")
    wide = np.ptp(np.log(ax.get_xlim())) > np.log(4)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if wide else ticker.MaxNLocator(6))
    finish(ax, "Factor", "")
    labels = [plain(f"{own}: {name}"[:LONGEST_LABEL]) for own, name in table.index]
    ax.set_yticks(rows, labels, fontsize="small")
    return ax
