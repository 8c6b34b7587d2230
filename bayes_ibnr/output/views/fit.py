"""What is said of a fit."""

from dataclasses import asdict
from functools import cache, partial
from typing import Any

import pandas as pd

from bayes_ibnr.output.blocks import Block, Figure, Text, View
from bayes_ibnr.output.views.features import feature_passages
from bayes_ibnr.output.views.fit_sections import (
    assumptions,
    distribution_figure,
    fit_checks,
    provenance_of,
    run_off,
    run_settings,
    subject,
    summary_of,
)
from bayes_ibnr.output.views.members import blend_details, blend_headline, blend_summary
from bayes_ibnr.output.views.sections import (
    answer,
    data_verdict,
    exhibit_table,
    heading,
    monte_carlo_error,
    reconciliation,
    settings_of,
)
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.workflow.fit import FitRecord


def fit_summary(fit: FitRecord, ibnr: IBNR) -> dict[str, Any]:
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


def fit_view(fit: FitRecord, horizon_days: int | None) -> View:
    ibnr = fit.ibnr(horizon_days=horizon_days)
    by_origin, by_report = ibnr.by_origin("year"), cache(partial(run_off, ibnr, fit))
    summary, exhibit = fit_summary(fit, ibnr), fit.exhibit(horizon_days=horizon_days)
    features = feature_passages(fit, ibnr)

    def details() -> list[Block]:
        from bayes_ibnr.output.plots.fits import counts
        from bayes_ibnr.output.plots.studies import variance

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
                partial(counts, fit),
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
