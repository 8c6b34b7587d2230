"""What all plots share: their colours, and how their axes are made and finished.

Matplotlib takes a second to import, so it is imported only where something is drawn.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#2563a8", "#d9730d", "#4a5565"
COLOURS = (BLUE, ORANGE, "#2e8b57", "#9b59b6", "#c0392b", "#17a2b8", "#8d6e63", GREY)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 3.5), layout="constrained")[1]


def finish(ax: Axes, x: str, y: str, *, dated: bool = False, legend: bool = True) -> Axes:
    from matplotlib import dates, ticker

    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if dated:
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ticker.ScalarFormatter:
            axis.set_major_formatter(lambda value, _: f"{round(value, 12):,.12g}")
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def plain(text: Any) -> str:
    """Return a user's text, which Matplotlib would read as mathematics between dollar signs."""
    return str(text).replace("$", r"\$")
