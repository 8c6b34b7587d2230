"""Plots of one fit. Each draws on `ax`, or on new axes, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS, to_dates
from bayes_ibnr.inference.arviz_adapter import array_statistics
from bayes_ibnr.models.base import POSTERIORS
from bayes_ibnr.models.counts.joint.search import PascalHMMFit
from bayes_ibnr.output.datasets import state_names
from bayes_ibnr.output.plots.axes import BLUE, COLOURS, GREY, ORANGE, axes_or_new, finish
from bayes_ibnr.predict.triangle_check import LAGS
from bayes_ibnr.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes_ibnr.results.fit import Fit

BLOCKS, PSEUDO_CLAIMS = 13, 20  # of periods; and claims added to both sides of a ratio


def _shown(fit: Fit, periods: int | None) -> slice:
    available = fit.forecast.single_periods
    return slice(-min(periods or available, available), None)


def _starts(fit: Fit, shown: slice) -> pd.DatetimeIndex:
    return to_dates(fit.forecast.edges[:-1][shown])


def counts(fit: Fit, *, periods: int | None = 52, ax: Axes | None = None) -> Axes:
    """Reported claims by period of occurrence, and the predicted ultimate count with its bands."""
    ax, shown = axes_or_new(ax), _shown(fit, periods)
    reported, when = fit.forecast.reported[shown], _starts(fit, shown)
    ultimate = reported + fit.ibnr().by_row[:, shown]
    for level, alpha in ((90, 0.2), (50, 0.35)):
        band = np.percentile(ultimate, [50 - level / 2, 50 + level / 2], axis=0)
        ax.fill_between(
            when, *band, color=BLUE, alpha=alpha, linewidth=0, label=f"{level}% interval"
        )
    ax.plot(when, ultimate.mean(0), color=BLUE, label="Predicted ultimate")
    ax.plot(when, reported, ".-", color=GREY, linewidth=0.8, label="Reported")
    ax.set_ylim(bottom=0)
    return finish(ax, "Occurrence date", f"Claims per {fit.snapshot.period}", dated=True)


def states(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the claim rate, with each period marked by its likeliest hidden state."""
    ax, shown, snapshot = axes_or_new(ax), _shown(fit, None), fit.snapshot
    earned = (snapshot.exposure * np.diff(snapshot.edges))[shown] / PERIOD_DAYS[snapshot.period]
    rate = (fit.forecast.reported + fit.ibnr().by_row.mean(0))[shown] / np.where(
        earned > 0, earned, np.nan
    )
    when, likeliest = _starts(fit, shown), fit.forecast.states[shown].argmax(1)
    ax.plot(when, rate, color=GREY, linewidth=0.6)
    for state in np.unique(likeliest):
        in_state = likeliest == state
        ax.plot(
            when[in_state],
            rate[in_state],
            "o",
            markersize=3.5,
            color=COLOURS[state % len(COLOURS)],
            label=state_names(fit.forecast.states.shape[1])[state].capitalize(),
        )
    unit = "\nat mean exposure" if fit.provenance["exposure"] else ""
    return finish(ax, "Occurrence date", f"Ultimate claims per {snapshot.period}{unit}", dated=True)


def _within(fit: Fit, lags: np.ndarray) -> np.ndarray:
    """Return each row's fitted probability of a report by the end of the period `lags` later."""
    snapshot, forecast = fit.snapshot, fit.forecast
    grid = snapshot.grid(int(snapshot.edges[-1] + (lags.max() + 3) * PERIOD_DAYS[snapshot.period]))
    first_periods = np.searchsorted(snapshot.edges, forecast.edges[:-1])
    return np.array(
        [1 - forecast.development.pending(grid[first_periods + lag + 1]).mean(0) for lag in lags]
    )


def delays(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the known claims by delay, beside what the fit expects to be known by now."""
    ax, shown, snapshot = axes_or_new(ax), _shown(fit, None), fit.snapshot
    first = snapshot.periods + shown.start
    while first < snapshot.periods - 1 and snapshot.edges[first] < snapshot.observed_from:
        first += 1
    rows, used = first - snapshot.periods, snapshot.origin_index >= first
    lags = period_lags(snapshot)[used]
    ends = np.unique(np.round(np.geomspace(1, lags.max(initial=1) + 1, 14)).astype(int))
    ends = np.sort(np.diff(ends, prepend=0)).cumsum()  # rounding must not narrow a later bin
    observed = np.histogram(lags, np.append(0, ends) - 0.5, weights=snapshot.counts[used])[0]
    now = 1 - fit.forecast.development.pending(snapshot.observed_until).mean(0)
    by_then = np.minimum(_within(fit, ends - 1), now) / np.maximum(now, 1e-300)
    fitted = np.diff(by_then[:, rows:] @ fit.forecast.reported[rows:], prepend=0)
    edges, widths = np.append(0, ends), np.diff(ends, prepend=0)
    ax.stairs(observed / widths, edges, fill=True, color=BLUE, alpha=0.35, label="Observed")
    ax.stairs(fitted / widths, edges, baseline=None, color=ORANGE, linewidth=1.5, label="Fitted")
    # Both axes span several powers of ten.
    ax.set_xscale("symlog", linthresh=2, linscale=0.5)
    ax.set_yscale("symlog", linthresh=1)
    ax.set_xticks(edges, [str(edge) for edge in edges], fontsize="small")
    ax.set(xlim=(0, edges[-1]), ylim=(0, 2 * max(observed.max(), fitted.max(), 1)))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.minorticks_off()
    period = snapshot.period
    return finish(
        ax, f"{period.capitalize()}s from occurrence to report", f"Claims per {period} of delay"
    )


def delay_drift(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the share of each period's claims that is reported promptly, observed and fitted."""
    ax, shown, snapshot = axes_or_new(ax), _shown(fit, 104), fit.snapshot
    lags = period_lags(snapshot)
    prompt = int(np.searchsorted(np.bincount(lags, snapshot.counts).cumsum(), 0.4 * fit.reported))
    quick = np.bincount(
        snapshot.origin_index, snapshot.counts * (lags <= prompt), snapshot.periods
    )[shown]
    ultimate = (fit.forecast.reported + fit.ibnr().by_row.mean(0))[shown]
    complete = np.arange(len(quick)) < len(quick) - prompt
    seen = complete & (ultimate >= 1) & (snapshot.edges[:-1][shown] >= snapshot.observed_from)
    when = _starts(fit, shown)
    ax.plot(when[seen], 100 * quick[seen] / ultimate[seen], ".", color=GREY, label="Observed")
    ax.plot(when, 100 * _within(fit, np.array([prompt]))[0, shown], color=BLUE, label="Fitted")
    span = f"\nor the next {prompt}" if prompt else ""
    return finish(
        ax, "Occurrence date", f"% reported in the same {snapshot.period}{span}", dated=True
    )


def triangle(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Known claims over those expected, in blocks of periods. Streaks of one colour are misfit."""
    ax, cells = axes_or_new(ax), fit.check_triangle()
    starts = cells.index.unique("origin")
    # Single cells of a short period are mostly noise.
    firsts = starts[:: -(-len(starts) // BLOCKS)]
    block = firsts.searchsorted(cells.index.get_level_values("origin"), "right") - 1
    sums = cells[["observed", "mean"]].groupby([block, cells.index.get_level_values("lag")]).sum()
    excess = 100 * ((sums["observed"] + PSEUDO_CLAIMS) / (sums["mean"] + PSEUDO_CLAIMS) - 1)
    table = excess.unstack("lag").reindex(columns=range(LAGS))
    edges = firsts.append(to_dates(fit.snapshot.edges[-1:]))
    mesh = ax.pcolormesh(
        edges, np.arange(LAGS + 1) - 0.5, table.T, cmap="RdBu_r", vmin=-40, vmax=40
    )
    ax.set_yticks(range(LAGS), [*map(str, range(LAGS - 1)), f"{LAGS - 1}+"])
    ax.figure.colorbar(mesh, ax=ax, label="Claims over expected (%)")
    return finish(ax, "Occurrence date", f"Lag, in {fit.snapshot.period}s", dated=True)


def residuals(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Ordinary pseudo-residuals of the reported counts: standard normal if the model holds."""
    ax, shown = axes_or_new(ax), _shown(fit, None)
    ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.1, label="95% expected here")
    ax.plot(_starts(fit, shown), fit.forecast.residuals[shown], ".", color=GREY)
    return finish(ax, "Occurrence date", "Pseudo-residual", dated=True)


def residual_acf(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the autocorrelation of the pseudo-residuals."""
    ax, values = axes_or_new(ax), fit.forecast.residuals[_shown(fit, None)]
    centred = values - values.mean()
    products = np.correlate(centred, centred, "full")[len(values) - 1 :][:27]
    bound = 1.96 / np.sqrt(len(values))
    ax.axhspan(-bound, bound, color=BLUE, alpha=0.1, label="95% here, if independent")
    ax.bar(np.arange(1, len(products)), products[1:] / (products[0] or 1), 0.4, color=GREY)
    return finish(ax, f"Lag, in {fit.snapshot.period}s", "Autocorrelation")


def search(fit: Fit | PascalHMMFit, *, ax: Axes | None = None) -> Axes:
    """Plot the criteria of the models that the search tried, in a `Fit` or `fit_pascal_hmm`."""
    tried = fit.trace if isinstance(fit, PascalHMMFit) else fit.search
    if tried.empty:
        raise InputError("This model makes no search. Plot a joint or a paper fit.")
    ax = axes_or_new(ax)
    for name, colour in (("aic", BLUE), ("bic", ORANGE)):
        ax.plot(tried["states"], tried[name], ".", color=colour, alpha=0.4)
        ax.plot(tried.groupby("states")[name].min(), "o-", color=colour, label=name.upper())
        best = tried.loc[tried[name].idxmin()]
        ax.plot(best["states"], best[name], "o", color=colour, markersize=13, fillstyle="none")
    ax.set_xticks(sorted(set(tried["states"])))
    return finish(ax, "Number of states", "Criterion (the best is ringed)")


def _chains(fit: Fit, name: str) -> np.ndarray:
    fit = fit.with_real_chains
    names = [key for key, values in fit.parameters.items() if values.ndim == 2]
    if fit.method not in POSTERIORS:
        raise InputError("A fit by EM has no chains to plot. Fit by NUTS.")
    if name not in names:
        raise InputError(f"There is no single quantity {name!r}. Choose from {', '.join(names)}.")
    return fit.parameters[name]


def trace(fit: Fit, name: str = "expected_ibnr", *, ax: Axes | None = None) -> Axes:
    """Plot the draws of one quantity, chain by chain."""
    draws, ax = _chains(fit, name), axes_or_new(ax)
    ax.plot(draws.T, linewidth=0.4, alpha=0.7)
    return finish(ax, "Draw", name.replace("_", " ").capitalize().replace("ibnr", "IBNR (claims)"))


def rank(fit: Fit, name: str = "expected_ibnr", *, ax: Axes | None = None) -> Axes:
    """Plot the ranks of each chain's draws among all: flat when the chains agree."""
    draws, ax = _chains(fit, name), axes_or_new(ax)
    ranks = array_statistics().compute_ranks(draws.ravel()).reshape(draws.shape)
    for chain, own in enumerate(ranks):
        counts, edges = np.histogram(own, 20, (0, draws.size))
        ax.stairs(chain + 0.6 * counts / counts.mean(), edges, baseline=chain, fill=True)
        ax.axhline(chain + 0.6, color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(np.arange(len(draws)) + 0.3, map(str, range(len(draws))))
    return finish(ax, "Rank among all draws", "Chain")


def energy(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The two densities overlap when the sampler explores freely."""
    if not fit.statistics:
        raise InputError("Only NUTS has chains with an energy to plot. Fit by NUTS.")
    ax, energies = axes_or_new(ax), fit.with_real_chains.statistics["energy"]
    parts = {"Marginal energy": energies - energies.mean(), "Energy transition": np.diff(energies)}
    for label, values in parts.items():
        grid, density, _ = array_statistics().kde(values.ravel())
        ax.fill_between(grid, density, alpha=0.6, label=label)
    return finish(ax, "Energy, centred", "Density")
