"""What is said of a fit, and the passages that other results share with it."""

from __future__ import annotations

import json
from bisect import bisect
from dataclasses import asdict
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.parts.priors import PRIOR_MEANINGS
from bayes_ibnr.output.blocks import Block, Figure, Text, View, facts, titled
from bayes_ibnr.output.plots import fits as plots
from bayes_ibnr.output.plots.results import predictive, variance
from bayes_ibnr.output.views.features import feature_passages
from bayes_ibnr.output.views.sections import (
    answer,
    data_verdict,
    exhibit_table,
    heading,
    monte_carlo_error,
    reading_summary,
    reconciliation,
    reproduction,
    settings_of,
)
from bayes_ibnr.predict.distribution import Distribution, tabulate
from bayes_ibnr.predict.ibnr import IBNR, SegmentTotal

if TYPE_CHECKING:
    from bayes_ibnr.results.comparison import Comparison
    from bayes_ibnr.results.fit import Fit
    from bayes_ibnr.results.segments import SegmentedFit

METHOD_NAMES = {
    "nuts": "NUTS",
    "laplace": "Laplace",
    "em": "EM",
    "bootstrap": "EM with a bootstrap",
}


def fit_summary(fit: Fit, ibnr: IBNR) -> dict[str, Any]:
    variance = {"process": ibnr.process_variance, "parameter": ibnr.parameter_variance}
    diagnostics = {
        name: value for name, value in asdict(fit.diagnostics).items() if name != "quantities"
    }
    shared = summary_of(fit, ibnr, ibnr.horizon_days)
    return (
        shared
        | blend_summary(fit)
        | {
            "variance": variance,
            "variance_parts": ibnr.variance_parts().to_dict(),
            "diagnostics": diagnostics,
        }
    )


def fit_view(fit: Fit, horizon_days: int | None) -> View:
    ibnr = fit.ibnr(horizon_days=horizon_days)
    by_origin, by_report = ibnr.by_origin("year"), cache(partial(run_off, ibnr, fit))
    summary, exhibit = fit_summary(fit, ibnr), fit.exhibit(horizon_days=horizon_days)
    features = feature_passages(fit, ibnr)

    def details() -> list[Block]:
        share = summary["variance"]["parameter"] / (ibnr.std**2 or 1)
        return [
            distribution_figure(ibnr),
            Text(
                f"The worst 1% of outcomes average {ibnr.tvar(0.99):,.0f} claims (TVaR). The "
                f"uncertainty of the parameters makes up {share:.0%} of the variance."
            ),
            monte_carlo_error(ibnr),
            Figure(partial(variance, ibnr), "Where the uncertainty comes from."),
            Figure(
                partial(plots.counts, fit),
                "The latest periods: claims reported, and predicted in the end.",
            ),
            heading("By period of report"),
            by_report(),
            *features.details,
            *blend_details(fit),
            heading("The data"),
            reconciliation(fit.rows),
            *assumptions(fit, ibnr.tail_share),
            *fit_checks(fit),
            *provenance_of(fit, horizon_days=horizon_days),
        ]

    return View(
        f"IBNR claims at {fit.valuation_date}",
        summary | features.summary,
        [
            answer(subject(fit, horizon_days), ibnr, " claims"),
            exhibit_table(exhibit),
            Text(
                f"{fit.reported:,} claims were known. Model: {fit.model.label}, by "
                f"{fit.snapshot.period}. Delays longer than any seen make up "
                f"{ibnr.tail_share:.1%} of the IBNR."
            ),
            *features.headline,
            *blend_headline(fit),
            data_verdict(fit.rows, fit.provenance),
            Text(fit.diagnostics.message),
        ],
        details,
        lambda: {
            "exhibit": exhibit,
            "total": ibnr.summary().to_frame("ibnr").T.rename_axis("quantity"),
            "by_origin": by_origin,
            "by_report": by_report(),
            **{
                name: table
                for name in ("members", "track_record")
                if not (table := getattr(fit, name)).empty
            },
            **features.tables,
            "settings": settings_of(fit.provenance, **run_settings(fit), horizon_days=horizon_days),
            "draws": pd.DataFrame({"ibnr": ibnr.draws}),
            "set_aside": fit.rows.set_aside,
        },
    )


def blend_summary(fit: Fit) -> dict[str, Any]:
    tables = {
        "members": fit.members,
        "track_record": fit.track_record,
        "steps": fit.steps.reset_index(),
    }
    return {name: json.loads(table.to_json(orient="records")) for name, table in tables.items()}


def blend_headline(fit: Fit) -> list[Block]:
    if fit.members.empty:
        return []
    members = fit.members.drop(columns="assumes").set_index("member")
    tables = {
        "The members, and the whole IBNR by each": members,
        "From the posterior to the answer": fit.steps,
    }
    blocks: list[Block] = [
        titled(title, table) for title, table in tables.items() if len(table) > 1
    ]
    return blocks if fit.track_record.empty else [*blocks, Text(_past(fit))]


def _past(fit: Fit) -> str:
    by_model = [
        f"{'this method' if place == 0 else name} missed by "
        f"{(scores['mean'] - scores['outcome']).abs().mean():,.1f} claims on average, with "
        f"{scores['inside_90'].sum()} of {len(scores)} outcomes inside its 90% interval"
        for place, (name, scores) in enumerate(fit.track_record.groupby("model", sort=False))
    ]
    return f"On this book's own past, {'; '.join(by_model)}."


def blend_details(fit: Fit) -> list[Block]:
    blocks: list[Block] = []
    if len(fit.members) > 1:
        blocks += [heading("The members"), fit.members[["member", "assumes"]]]
    if not fit.track_record.empty:
        method = Text(
            "At each earlier date the model was fitted again to the claims known then, and "
            "forecast how many of the rest would come by the valuation date. It kept the sizes of "
            "its movements from the whole history, which flatters it a little; a backtest does "
            "not. Chain ladder has Mack's interval."
        )
        blocks += [heading("Past forecasts"), method, fit.track_record]
    return blocks


def subject(fit: Fit | SegmentedFit, horizon_days: int | None) -> str:
    within = "" if horizon_days is None else f", reported within {horizon_days:,} days"
    return f"IBNR at {fit.valuation_date}{within}"


def summary_of(
    fit: Fit | SegmentedFit, ibnr: IBNR | SegmentTotal, horizon_days: int | None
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


def run_off(ibnr: IBNR | SegmentTotal, fit: Fit) -> pd.DataFrame:
    """Return a dozen periods of report, short enough to show the run-off, and then the rest."""
    grain = PERIODS[1 + bisect([120, 500, 2000], fit.forecast.longest_delay)]
    draws = ibnr.by_report(max(grain, fit.snapshot.report.unit, key=PERIODS.index), draws=True)
    if draws.shape[1] > 13:
        draws = draws.iloc[:, :12].assign(later=draws.iloc[:, 12:].sum(axis=1))
    return tabulate(draws, draws=False)


def assumptions(fit: Fit, tail_share: float) -> list[Block]:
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


def fit_checks(fit: Fit) -> list[Block]:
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


def distribution_figure(ibnr: Distribution | Comparison) -> Figure:
    return Figure(partial(predictive, ibnr), "The predictive distribution.")


def provenance_of(fit: Fit | SegmentedFit, **more: object) -> list[Block]:
    return reproduction(fit.provenance, **run_settings(fit) | more)


def run_settings(fit: Fit | SegmentedFit) -> dict[str, Any]:
    dated = {"valuation_date": fit.valuation_date, "method": fit.method, "seed": fit.seed}
    return dated | {"model": fit.model.settings()}
