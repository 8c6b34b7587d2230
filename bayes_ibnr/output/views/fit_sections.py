"""Passages about a fitted model, shared by the results that hold one."""

from bisect import bisect
from functools import partial
from typing import Any

import pandas as pd

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.parts.priors import PRIOR_MEANINGS
from bayes_ibnr.output.blocks import Block, Figure, Text, facts, titled
from bayes_ibnr.output.views.sections import heading, reading_summary, reproduction
from bayes_ibnr.predict.distribution import Distribution, tabulate
from bayes_ibnr.predict.ibnr import IBNR, SegmentTotal
from bayes_ibnr.workflow.comparison import ComparisonRecord
from bayes_ibnr.workflow.fit import FitRecord, SegmentedRecord

METHOD_NAMES = {
    "nuts": "NUTS",
    "laplace": "Laplace",
    "em": "EM",
    "bootstrap": "EM with a bootstrap",
}


def subject(fit: FitRecord | SegmentedRecord, horizon_days: int | None) -> str:
    within = "" if horizon_days is None else f", reported within {horizon_days:,} days"
    return f"IBNR at {fit.valuation_date}{within}"


def summary_of(
    fit: FitRecord | SegmentedRecord, ibnr: IBNR | SegmentTotal, horizon_days: int | None
) -> dict[str, Any]:
    return {
        "valuation_date": fit.valuation_date,
        "method": fit.method,
        "model": fit.model.name,
        "horizon_days": horizon_days,
        "rows": fit.rows.to_dict(),
        **reading_summary(fit.provenance),
        "reported": fit.reported,
        "ibnr": ibnr.to_dict(),
        "tail_share": ibnr.tail_share,
        "converged": fit.converged,
        "warnings": fit.warnings,
    }


def run_off(ibnr: IBNR | SegmentTotal, fit: FitRecord) -> pd.DataFrame:
    """A dozen periods of report, short enough to show the run-off, and then the rest."""
    grain = PERIODS[1 + bisect([120, 500, 2000], fit.forecast.longest_delay)]
    draws = ibnr.by_report(max(grain, fit.snapshot.report.unit, key=PERIODS.index), draws=True)
    if draws.shape[1] > 13:
        draws = draws.iloc[:, :12].assign(later=draws.iloc[:, 12:].sum(axis=1))
    return tabulate(draws, draws=False)


def assumptions(fit: FitRecord, tail_share: float) -> list[Block]:
    longest, factor = fit.forecast.longest_delay, fit.model.tail_factor
    basis = (
        "is extrapolated from the longest delays"
        if factor is None
        else f"has the stated factor {factor:g}"
    )
    blocks: list[Block] = [
        heading("Assumptions"),
        Text(
            f"The model is {fit.provenance.get('function') or fit.model.name}, "
            f"by {fit.snapshot.period}, fitted by "
            f"{METHOD_NAMES[fit.method]}. {model_for(fit.model).description}"
        ),
        Text(
            f"The data says nothing of delays beyond {longest:,} days, the longest seen. That tail "
            f"{basis}, and makes up {tail_share:.1%} of the IBNR."
        ),
    ]
    if priors := fit.provenance["priors"]:
        listed = {
            name: value if isinstance(value, str) else f"{value:.3g}"
            for name, value in priors.items()
        }
        table = facts(listed, ("prior", "setting"))
        table["about"] = [PRIOR_MEANINGS.get(name, "") for name in listed]
        blocks.append(titled("Priors, for one period; docs/mathematics.md defines them", table))
    return blocks


def fit_checks(fit: FitRecord) -> list[Block]:
    from bayes_ibnr.output.plots import fits as plots

    cells = fit.check_triangle()
    inside = cells["observed"].between(cells["5%"], cells["95%"]).mean()
    figures = {
        plots.states: "The claim rate, and the likeliest hidden state of each period.",
        plots.delays: "Delays of the known claims, observed and fitted. Each bar spans its bin.",
        plots.delay_drift: "How the speed of reporting has changed.",
        plots.triangle: f"{inside:.0%} of the triangle's cells lie within their 90% intervals; "
        "90% or more should. The plot pools neighbouring periods: red blocks hold more claims "
        "than expected, and blue ones fewer.",
        plots.residuals: "Pseudo-residuals of the counts. A pattern is what the model misses.",
        plots.residual_acf: "Their autocorrelation. Each residual is judged against its "
        "neighbours, so where states persist, even a right model is negative at lag 1.",
    }
    if not fit.search.empty:
        figures[plots.search] = "The search for the number of states."
    blocks: list[Block] = [heading("How well it fits")]
    blocks += [Figure(partial(plot, fit), caption) for plot, caption in figures.items()]
    blocks += [heading("Convergence"), Text(fit.diagnostics.message)]
    if fit.statistics:
        blocks += [
            fit.diagnostics.table.rename_axis("quantity"),
            Figure(partial(plots.trace, fit), "The chains should cover the same ground."),
            Figure(partial(plots.rank, fit), "Each chain's ranks should be about flat."),
            Figure(partial(plots.energy, fit), "The two densities should largely overlap."),
        ]
    return blocks


def distribution_figure(ibnr: Distribution | ComparisonRecord) -> Figure:
    from bayes_ibnr.output.plots.results import predictive

    return Figure(partial(predictive, ibnr), "The predictive distribution.")


def provenance_of(fit: FitRecord | SegmentedRecord, **more: object) -> list[Block]:
    return reproduction(fit.provenance, **run_settings(fit) | more)


def run_settings(fit: FitRecord | SegmentedRecord) -> dict[str, Any]:
    dated = {"valuation_date": fit.valuation_date, "method": fit.method, "seed": fit.seed}
    return dated | {"model": fit.model.settings()}
