"""Plots of predictions, backtests, reserves and studies. Each returns the axes that it draws on."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_ibnr.output.plots.axes import BLUE, COLOURS, GREY, ORANGE, axes_or_new, finish, plain
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.effects import in_common_units
from bayes_ibnr.predict.ibnr import IBNR, SegmentTotal
from bayes_ibnr.support.errors import InputError, check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes_ibnr.results.backtest import Backtest
    from bayes_ibnr.results.base import CountPrediction, Prediction
    from bayes_ibnr.results.comparison import Comparison
    from bayes_ibnr.results.fit import Fit
    from bayes_ibnr.results.prior_check import PriorCheck
    from bayes_ibnr.results.reserve import Reserve
    from bayes_ibnr.results.study import Study
    from bayes_ibnr.results.update import Update

_FITS = {"bayes": "Bayes (NUTS)", "mle": "MLE (EM)", "bootstrap": "Bootstrap", "laplace": "Laplace"}
_RESIDUAL_AXES = {"origin": "Origin", "age": "Age, in months", "calendar": "Diagonal"}
SOURCES = {
    "poisson": "Poisson noise",
    "intensity": "Hidden intensity",
    "parameters": "Parameters",
    "tail": "Tail",
    "model_error": "Model's error",
    "correlation": "Correlation",
}
MOST_ROWS, LONGEST_LABEL = 16, 40
BINS = 45


def predictive(
    prediction: Distribution | Mapping[str, Distribution] | Prediction | Comparison,
    *,
    outcome: float | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a fit, a reserve, a comparison, a distribution, or a mapping of names to several."""
    ax, named = axes_or_new(ax), _distributions(prediction)
    low = min(part.quantile(0.001) for part in named.values())
    high = max(part.quantile(0.997) for part in named.values())
    if all((part.draws % 1 == 0).all() for part in named.values()):
        # Bins of a whole number of claims avoid a comb.
        step = max(np.ceil((high - low) / BINS), 1)
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    else:
        edges = np.linspace(low, high, BINS + 1)
    for number, (name, part) in enumerate(named.items()):
        colour, probability = COLOURS[number % len(COLOURS)], np.histogram(part.draws, edges)[0]
        percent = 100 * probability / len(part.draws)
        ax.stairs(percent, edges, fill=True, color=colour, alpha=0.4, label=plain(name))
        for bound in part.quantile([0.05, 0.95]):
            ax.axvline(bound, color=colour, linestyle=":")
    ax.plot([], [], ":", color=GREY, label="5% and 95%")
    if outcome is not None:
        ax.axvline(outcome, color="black", label="Outcome")
    ax.locator_params(axis="x", nbins=6)
    if unit is None:
        of_claims = all(isinstance(part, IBNR | SegmentTotal) for part in named.values())
        unit = "IBNR claims" if of_claims else "Predicted value"
    return finish(ax, unit, "Probability (%)")


def _distributions(prediction: Any) -> Mapping[str, Distribution]:
    if isinstance(prediction, Mapping):
        return prediction
    if isinstance(prediction, Distribution):
        return {"": prediction}
    if hasattr(prediction, "outstanding"):
        return {"": prediction.outstanding()}
    fits, horizon = prediction.fits, prediction.horizon_days
    return {
        name: fits[key].ibnr(horizon_days=horizon) for key, name in _FITS.items() if key in fits
    }


def backtest(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Plot each model's mean and 90% interval at each date, against the outcome."""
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


def pit(result: Backtest | Study, *, ax: Axes | None = None) -> Axes:
    """Plot the distribution of the outcomes' PITs: diagonal when calibrated."""
    ax = axes_or_new(ax)
    ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=0.8)
    table = result.by_book if hasattr(result, "by_book") else result.by_date
    groups = table.dropna(subset="pit").groupby(
        "model" if "model" in table else "method", sort=False
    )
    for number, (name, scores) in enumerate(groups):
        shares = np.append(np.linspace(0, 1, len(scores) + 1), 1)
        colour = COLOURS[number % len(COLOURS)]
        ax.step(
            [0, *sorted(scores["pit"]), 1], shares, where="post", color=colour, label=plain(name)
        )
    return finish(ax, "Predicted probability of a lower outcome (PIT)", "Share of outcomes")


def cash_flows(reserve: Reserve, *, ax: Axes | None = None) -> Axes:
    """Plot the payments expected in each future period, with their 90% intervals."""
    ax, table = axes_or_new(ax), reserve.cash_flows()
    ax.bar(table.index, table["mean"], color=BLUE, alpha=0.5, label="Mean")
    ax.vlines(table.index, table["5%"], table["95%"], color=GREY, label="90% interval")
    ax.tick_params("x", labelsize="small", rotation=90 if len(table) > 12 else 0)
    return finish(ax, "Period of payment", "Amount")


def triangle_residuals(reserve: Reserve, *, by: str = "calendar", ax: Axes | None = None) -> Axes:
    """Plot the standardised residuals of a triangle, by "origin", "age" or "calendar"."""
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


def movement(update: Update, *, ax: Axes | None = None) -> Axes:
    """Plot a waterfall from the old mean to the new."""
    ax, table = axes_or_new(ax), update.movement_table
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
    return finish(ax, "", "Mean IBNR, claims" if update.accounts is None else "Mean outstanding")


def prior(check: PriorCheck, *, ax: Axes | None = None) -> Axes:
    """Plot the reported counts that the priors allow, beside those that came."""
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


def coverage(study: Study, *, ax: Axes | None = None) -> Axes:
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


def variance(
    prediction: Distribution | Mapping[str, Distribution] | CountPrediction | Comparison,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the sources of the variance of a fit, a comparison, an IBNR, or several by name."""
    ax, columns = axes_or_new(ax), {}
    for name, ibnr in _distributions(prediction).items():
        if not isinstance(ibnr, IBNR | SegmentTotal):
            raise InputError("Only the variance of an IBNR count is divided into its sources.")
        columns[plain(name or "IBNR")] = ibnr.variance_parts()
    parts = pd.DataFrame(columns)
    parts = parts.loc[[source for source in SOURCES if source in parts.index]].fillna(0)
    starts = parts.cumsum() - parts
    for colour, (source, widths) in zip(COLOURS, parts.iterrows(), strict=False):
        ax.barh(parts.columns, widths, 0.5, starts.loc[source], color=colour, label=SOURCES[source])
    finish(ax, "Variance of the number of claims", "", legend=False)
    ax.legend(frameon=False, fontsize="small", ncols=6, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def effects(result: Fit | Reserve, *, part: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the largest effects: "delay", "rate" or "size". By default, all but rates."""
    from matplotlib import ticker

    fit: Any = getattr(result, "count_fit", result)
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
