"""What is said of the MLE beside the Bayesian fit."""

from functools import partial

import pandas as pd

from bayes_ibnr.output.blocks import Figure, Text, View
from bayes_ibnr.output.views.fit import fit_summary
from bayes_ibnr.output.views.fit_sections import (
    assumptions,
    distribution_figure,
    fit_checks,
    provenance_of,
    run_settings,
    subject,
)
from bayes_ibnr.output.views.sections import (
    answer,
    data_verdict,
    heading,
    reading_summary,
    reconciliation,
    settings_of,
)
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.workflow.comparison import ComparisonRecord


def _why(ibnrs: dict[str, IBNR]) -> str:
    shares = ibnrs["bayes"].variance_parts() / (ibnrs["bayes"].std ** 2 or 1)
    return (
        f"The parameters make up {shares['parameters']:.1%} of the Bayesian variance, and none of "
        f"the plug-in's. The assumed tail, which both have, makes up {shares['tail']:.1%}, and "
        f"Poisson noise {shares['poisson']:.1%}."
    )


def _variance_figure(ibnrs: dict[str, IBNR]) -> Figure:
    from bayes_ibnr.output.plots.studies import variance

    return Figure(partial(variance, ibnrs), "Where each prediction's uncertainty comes from.")


def comparison_view(pair: ComparisonRecord) -> View:
    fits, table = pair.fits, pair.table
    widths = table["95%"] - table["5%"]
    ibnrs = {name: fit.ibnr(horizon_days=pair.horizon_days) for name, fit in fits.items()}
    origins = pd.concat(
        {name: ibnr.by_origin("year") for name, ibnr in ibnrs.items()}, names=["prediction"]
    )
    ibnr = ibnrs["bayes"]
    return View(
        f"MLE and Bayesian IBNR at {pair.bayes.valuation_date}",
        {
            "valuation_date": pair.bayes.valuation_date,
            "rows": pair.bayes.rows.to_dict(),
            **reading_summary(pair.bayes.provenance),
            "reported": pair.bayes.reported,
            **{name: fit_summary(fit, ibnrs[name]) for name, fit in fits.items()},
            "converged": pair.converged,
            "warnings": pair.warnings,
        },
        [
            answer(f"Bayesian {subject(pair.bayes, pair.horizon_days)}", ibnr, " claims"),
            table,
            Text(
                f"The plug-in prediction ({pair.mle.model.name}) takes its parameters as known. "
                f"The Bayesian interval ({pair.bayes.model.name}) is "
                f"{widths['bayes'] / (widths['mle'] or 1):.2f} times as wide. {_why(ibnrs)}"
            ),
            data_verdict(pair.bayes.rows, pair.bayes.provenance),
            Text(f"{pair.mle.diagnostics.message.split('.')[0]}. {pair.bayes.diagnostics.message}"),
        ],
        lambda: [
            distribution_figure(pair),
            _variance_figure(ibnrs),
            heading("By year of occurrence"),
            origins,
            heading("The data"),
            reconciliation(pair.bayes.rows),
            *assumptions(pair.bayes, ibnr.tail_share),
            *fit_checks(pair.bayes),
            *provenance_of(
                pair.bayes,
                method=[fit.method for fit in fits.values()],
                horizon_days=pair.horizon_days,
            ),
        ],
        lambda: {
            "comparison": table,
            "by_origin": origins,
            "settings": settings_of(
                pair.bayes.provenance, **run_settings(pair.bayes), horizon_days=pair.horizon_days
            ),
            "set_aside": pair.bayes.rows.set_aside,
        },
    )
