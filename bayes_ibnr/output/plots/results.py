"""Plots of predictions, backtests and reserves. Each returns the axes that it draws on."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_ibnr.output.plots.axes import BLUE, COLOURS, GREY, ORANGE, axes_or_new, finish, plain
from bayes_ibnr.output.views.update import movement_table
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.workflow.backtest import BacktestRecord
from bayes_ibnr.workflow.comparison import ComparisonRecord
from bayes_ibnr.workflow.prior_check import PriorCheck
from bayes_ibnr.workflow.reserve import ReserveRecord
from bayes_ibnr.workflow.study import StudyRecord
from bayes_ibnr.workflow.update import UpdateRecord

_RESIDUAL_AXES = {"origin": "Origin", "age": "Age, in months", "calendar": "Diagonal"}


def predictive(
    prediction: Distribution | Mapping[str, Distribution] | ComparisonRecord,
    *,
    outcome: float | None = None,
    unit: str = "IBNR claims",
    ax: Axes | None = None,
) -> Axes:
    """A distribution, a mapping of names to several, or a comparison: MLE over Bayes."""
    ax = axes_or_new(ax)
    if isinstance(prediction, ComparisonRecord):
        fits, horizon = prediction.fits, prediction.horizon_days
        names = {
            "bayes": "Bayes (NUTS)",
            "mle": "MLE (EM)",
            "bootstrap": "Bootstrap",
            "laplace": "Laplace",
        }
        prediction = {
            names[key]: fits[key].ibnr(horizon_days=horizon) for key in names if key in fits
        }
    named: Mapping[str, Distribution] = (
        prediction if isinstance(prediction, Mapping) else {"": prediction}
    )
    low = min(part.quantile(0.001) for part in named.values())
    high = max(part.quantile(0.997) for part in named.values())
    # Bins of a whole number of claims avoid a comb.
    step = max(np.ceil((high - low) / 45), 1)
    edges = np.arange(np.floor(low) - 0.5, high + step, step)
    for number, (name, part) in enumerate(named.items()):
        colour, chance = COLOURS[number % len(COLOURS)], np.histogram(part.draws, edges)[0]
        ax.stairs(
            100 * chance / len(part.draws),
            edges,
            fill=True,
            color=colour,
            alpha=0.4,
            label=plain(name),
        )
        for bound in part.quantile([0.05, 0.95]):
            ax.axvline(bound, color=colour, linestyle=":")
    ax.plot([], [], ":", color=GREY, label="5% and 95%")
    if outcome is not None:
        ax.axvline(outcome, color="black", label="Outcome")
    ax.locator_params(axis="x", nbins=6)
    return finish(ax, unit, "Probability (%)")


def backtest(result: BacktestRecord, *, ax: Axes | None = None) -> Axes:
    """Each model's mean and 90% interval at each date, against the outcome."""
    ax = axes_or_new(ax)
    came = result.by_date.groupby("valuation_date")["outcome"].first()
    when = pd.to_datetime(came.index)
    width = 0.6 * (np.diff(when).min() if len(when) > 1 else np.timedelta64(240, "h"))
    models = result.by_date.groupby("model", sort=False)
    for number, (name, scores) in enumerate(models):
        shifted = pd.to_datetime(scores["valuation_date"]) + width * (
            (number + 0.5) / len(models) - 0.5
        )
        colour = COLOURS[number % len(COLOURS)]
        ax.vlines(shifted, scores["5%"], scores["95%"], color=colour)
        ax.plot(shifted, scores["mean"], ".", color=colour, label=plain(name))
    ax.hlines(came, when - width / 2, when + width / 2, color="black", label="Outcome")
    finish(
        ax,
        "Valuation date",
        f"{'Paid' if result.unit == 'paid' else 'Claims reported'}\nwithin {result.horizon_days} "
        f"days",
    )
    ticks = slice(None, None, -(-len(when) // 7))
    ax.set_xticks(when[ticks], came.index[ticks], fontsize="small")
    return ax


def pit(result: BacktestRecord | StudyRecord, *, ax: Axes | None = None) -> Axes:
    """The distribution of the outcomes' ranks in their predictions: diagonal when calibrated."""
    ax = axes_or_new(ax)
    ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=0.8)
    is_study = isinstance(result, StudyRecord)
    table = (
        result.by_book.dropna(subset="pit") if isinstance(result, StudyRecord) else result.by_date
    )
    for number, (name, scores) in enumerate(
        table.groupby("method" if is_study else "model", sort=False)
    ):
        shares = np.append(np.linspace(0, 1, len(scores) + 1), 1)
        colour = COLOURS[number % len(COLOURS)]
        ax.step(
            [0, *sorted(scores["pit"]), 1], shares, where="post", color=colour, label=plain(name)
        )
    return finish(ax, "Predicted probability of a lower outcome (PIT)", "Share of outcomes")


def cash_flows(reserve: ReserveRecord, *, ax: Axes | None = None) -> Axes:
    """The payments expected in each future period, with their 90% intervals."""
    ax, table = axes_or_new(ax), reserve.cash_flows()
    ax.bar(table.index, table["mean"], color=BLUE, alpha=0.5, label="Mean")
    ax.vlines(table.index, table["5%"], table["95%"], color=GREY, label="90% interval")
    ax.tick_params("x", labelsize="small", rotation=90 if len(table) > 12 else 0)
    return finish(ax, "Period of payment", "Amount")


def triangle_residuals(
    reserve: ReserveRecord, *, by: str = "calendar", ax: Axes | None = None
) -> Axes:
    """The standardised residuals of a triangle of amounts, by "origin", "age" or "calendar"."""
    check_choice("by", by, _RESIDUAL_AXES)
    if reserve.residuals.empty:
        raise InputError("Only the reserve of one triangle has residuals. Ask one of `segments`.")
    ax, (places, labels) = axes_or_new(ax), pd.factorize(reserve.residuals[by], sort=True)
    for number, (measure, cells) in enumerate(reserve.residuals.groupby("measure", sort=False)):
        shifted, colour = places[cells.index] + 0.15 * number, COLOURS[number]
        ax.plot(shifted, cells["residual"], ".", color=colour, alpha=0.5, label=measure.title())
        ax.plot(cells["residual"].groupby(shifted).mean(), color=colour, linewidth=1)
    ax.axhline(0, color=GREY, linewidth=0.6)
    shown = slice(None, None, -(-len(labels) // (7 if by == "calendar" else 12)))
    ax.set_xticks(np.arange(len(labels))[shown], list(map(str, labels[shown])), fontsize="small")
    return finish(ax, _RESIDUAL_AXES[by], "Standardised residual")


def movement(update: UpdateRecord, *, ax: Axes | None = None) -> Axes:
    """A waterfall from the old mean to the new."""
    ax, table = axes_or_new(ax), movement_table(update)
    heights = table["mean"].to_numpy()
    tops = heights[:-1].cumsum()
    colours = [GREY, *(ORANGE if step > 0 else BLUE for step in heights[1:-1]), GREY]
    names = [
        textwrap.fill(
            name.replace("Re-e", "Re- e"), 11, break_on_hyphens=False, break_long_words=False
        )
        for name in table["part"]
    ]
    bottoms = np.concatenate([[0], tops[:-1], [0]])
    ax.bar(names, heights, 0.6, bottoms, color=colours)
    ax.hlines(
        tops, np.arange(len(tops)) + 0.3, np.arange(len(tops)) + 0.7, color=GREY, linewidth=0.6
    )
    for place, (bottom, height) in enumerate(zip(bottoms, heights, strict=True)):
        label = f"{height:{'+' * (0 < place < len(tops))},.0f}"
        ax.annotate(
            label,
            (place, max(bottom, bottom + height)),
            (0, 2),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
    ax.set_ylim(top=1.12 * max(tops.max(), 1e-9))
    ax.tick_params("x", labelsize="small" if len(names) < 9 else "x-small")
    return finish(
        ax, "", "Mean outstanding" if isinstance(update.new, ReserveRecord) else "Mean IBNR, claims"
    )


def prior(check: PriorCheck, *, ax: Axes | None = None) -> Axes:
    """The reported counts that the priors allow, beside those that came."""
    ax, when = axes_or_new(ax), check.observed.index
    for level, alpha in ((90, 0.2), (50, 0.35)):
        band = np.percentile(check.draws, [50 - level / 2, 50 + level / 2], axis=0)
        ax.fill_between(
            when, *band, color=BLUE, alpha=alpha, linewidth=0, label=f"{level}% of the prior"
        )
    for number in range(3):
        label = None if number else "Simulated"
        ax.plot(when, check.draws.iloc[number], color=BLUE, linewidth=0.6, label=label)
    ax.plot(
        when, check.observed, ".-", color="black", linewidth=0.8, label=check.observed.name.title()
    )
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    subject = "Paid to date" if check.observed.name == "paid" else "Claims reported"
    return finish(ax, "Occurrence date", f"{subject} per {check.period}", dated=True)
