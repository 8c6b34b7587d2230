"""Plots. Each takes Matplotlib axes as `ax`, or makes new ones, and returns them."""

from bayes_ibnr.output.plots.features import effects
from bayes_ibnr.output.plots.fits import (
    counts,
    delay_drift,
    delays,
    energy,
    rank,
    residual_acf,
    residuals,
    search,
    states,
    trace,
    triangle,
)
from bayes_ibnr.output.plots.results import (
    backtest,
    cash_flows,
    movement,
    pit,
    predictive,
    prior,
    triangle_residuals,
)
from bayes_ibnr.output.plots.studies import coverage, variance

__all__ = [
    "backtest",
    "cash_flows",
    "counts",
    "coverage",
    "delay_drift",
    "delays",
    "effects",
    "energy",
    "movement",
    "pit",
    "predictive",
    "prior",
    "rank",
    "residual_acf",
    "residuals",
    "search",
    "states",
    "trace",
    "triangle",
    "triangle_residuals",
    "variance",
]
