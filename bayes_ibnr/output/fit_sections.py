"""Passages about a fitted model, shared by the results that hold one."""

from bisect import bisect
from functools import partial
from typing import Any

import pandas as pd

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.evaluation.triangle_check import check_triangle
from bayes_ibnr.output.blocks import Block, Figure, Text
from bayes_ibnr.output.sections import heading, reproduction
from bayes_ibnr.prediction.distribution import tabulate
from bayes_ibnr.prediction.estimate import Estimate

_MODELS = {
    "paper": "Claims arrive by a Pascal hidden Markov model, and delays follow one Erlang mixture, "
    "fitted as published: right truncation is ignored, which understates the IBNR.",
    "joint": "Claims arrive by a Pascal hidden Markov model, and delays follow one Erlang mixture "
    "that never changes. Where reporting does change, the interval is too narrow.",
    "dynamic": "Claims arrive around a moving level, with rare surges as hidden states. The speed "
    "of reporting moves over time, and its future movements are in the interval.",
}


def subject(fit: Any, horizon_days: int | None) -> str:
    within = "" if horizon_days is None else f", reported within {horizon_days:,} days"
    return f"IBNR at {fit.valuation_date}{within}"


def summary_of(fit: Any, one: Estimate, ibnr: Any, horizon_days: int | None) -> dict[str, Any]:
    """`one` is the fit itself, or any of its segments."""
    return {
        "valuation_date": fit.valuation_date,
        "method": one.method,
        "model": one.model.name,
        "horizon_days": horizon_days,
        "rows": fit.rows.to_dict(),
        "reported": fit.reported,
        "ibnr": ibnr.to_dict(),
        "tail_share": ibnr.tail_share,
        "converged": fit.converged,
        "warnings": fit.warnings,
    }


def run_off(ibnr: Any, fit: Estimate) -> pd.DataFrame:
    """A dozen periods of report, short enough to show the run-off, and then the rest."""
    grain = PERIODS[1 + bisect([120, 500, 2000], fit._forecast.longest_delay)]
    draws = ibnr.by_report(max(grain, fit._snapshot.report.unit, key=PERIODS.index), draws=True)
    if draws.shape[1] > 13:
        draws = draws.iloc[:, :12].assign(later=draws.iloc[:, 12:].sum(axis=1))
    return tabulate(draws, draws=False)


def assumptions(fit: Estimate, tail_share: float) -> list[Block]:
    longest, factor = fit._forecast.longest_delay, fit.model.tail_factor
    basis = (
        "is extrapolated from the longest delays"
        if factor is None
        else f"has the stated factor {factor:g}"
    )
    blocks: list[Block] = [
        heading("Assumptions"),
        Text(
            f"The model is {fit.model.name}, by {fit._snapshot.period}, fitted by "
            f"{fit.method.upper()}. {_MODELS[fit.model.name]}"
        ),
        Text(
            f"The data says nothing of delays beyond {longest:,} days, the longest seen. That tail "
            f"{basis}, and makes up {tail_share:.1%} of the IBNR."
        ),
    ]
    if priors := fit.provenance["priors"]:
        listed = ", ".join(f"{name} {value:.3g}" for name, value in priors.items())
        blocks.append(Text(f"Priors, as docs/mathematics.md defines them: {listed}."))
    return blocks


def fit_checks(fit: Estimate) -> list[Block]:
    from bayes_ibnr.output import fit_plots as plots

    cells = check_triangle(fit)
    inside = cells["observed"].between(cells["5%"], cells["95%"]).mean()
    figures = {
        plots.states: "The claim rate, and the likeliest hidden state of each period.",
        plots.delays: "Delays of the known claims, observed and fitted.",
        plots.delay_drift: "How the speed of reporting has changed.",
        plots.triangle: f"{inside:.0%} of the triangle's cells lie within their 90% intervals; "
        "90% or more should. Red cells hold more claims than expected, and blue ones fewer.",
        plots.residuals: "Pseudo-residuals of the counts. A pattern is what the model misses.",
        plots.residual_acf: "Their autocorrelation. Each residual is judged against its "
        "neighbours, so where states persist, even a right model is negative at lag 1.",
    }
    if not fit.search.empty:
        figures[plots.search] = "The search for the number of states."
    blocks: list[Block] = [heading("How well it fits")]
    blocks += [Figure(partial(plot, fit), caption) for plot, caption in figures.items()]
    blocks += [heading("Convergence"), Text(fit.diagnostics.message)]
    if fit.method == "nuts":
        blocks += [
            fit.diagnostics.table.rename_axis("quantity"),
            Figure(partial(plots.trace, fit), "The chains should cover the same ground."),
            Figure(partial(plots.rank, fit), "Each chain's ranks should be about flat."),
            Figure(partial(plots.energy, fit), "The two densities should largely overlap."),
        ]
    return blocks


def distribution_figure(ibnr: Any) -> Figure:
    from bayes_ibnr.output.result_plots import predictive

    return Figure(partial(predictive, ibnr), "The predictive distribution.")


def provenance_of(fit: Any, one: Estimate, **more: Any) -> list[Block]:
    """`one` is the fit itself, or any of its segments."""
    settings = {"valuation_date": fit.valuation_date, "method": one.method, "seed": fit.seed}
    return reproduction(fit.provenance, **settings | more, model=one.model.settings())
