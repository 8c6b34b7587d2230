"""The plug-in prediction of maximum likelihood, beside the Bayesian one."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from bayes_ibnr.output.blocks import Figure, Text, View
from bayes_ibnr.output.plots.results import variance
from bayes_ibnr.output.views.fit import (
    assumptions,
    distribution_figure,
    fit_checks,
    fit_summary,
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
from bayes_ibnr.results.base import Result
from bayes_ibnr.results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Two fits of the same claims: `mle` by EM and `bayes` by NUTS.

    `bootstrap` and `laplace` are there if they were asked for.
    """

    mle: Fit
    bayes: Fit
    horizon_days: int | None
    inputs: tuple[Path, ...] = ()
    bootstrap: Fit | None = None
    laplace: Fit | None = None

    @property
    def fits(self) -> dict[str, Fit]:
        named = {
            "mle": self.mle,
            "bootstrap": self.bootstrap,
            "laplace": self.laplace,
            "bayes": self.bayes,
        }
        return {name: fit for name, fit in named.items() if fit is not None}

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    @property
    def alarms(self) -> list[str]:
        return [text for fit in self.fits.values() for text in fit.alarms][:1]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for fit in self.fits.values() for text in fit.warnings))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each prediction, with the parameters' and the tail's shares of its variance."""
        rows = {}
        for name, fit in self.fits.items():
            ibnr = fit.ibnr(horizon_days=self.horizon_days)
            shares = ibnr.variance_parts() / (ibnr.std**2 or 1)
            rows[name] = {
                **ibnr.summary(),
                "parameter_share": shares["parameters"],
                "tail_variance_share": shares["tail"],
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("prediction")

    def describe(self, horizon_days: int | None) -> View:
        fits, table = self.fits, self.table
        widths = table["95%"] - table["5%"]
        ibnrs = {name: fit.ibnr(horizon_days=self.horizon_days) for name, fit in fits.items()}
        origins = pd.concat(
            {name: ibnr.by_origin("year") for name, ibnr in ibnrs.items()}, names=["prediction"]
        )
        ibnr = ibnrs["bayes"]
        return View(
            f"MLE and Bayesian IBNR at {self.bayes.valuation_date}",
            {
                "valuation_date": self.bayes.valuation_date,
                "rows": self.bayes.rows.to_dict(),
                **reading_summary(self.bayes.provenance),
                "reported": self.bayes.reported,
                **{name: fit_summary(fit, ibnrs[name]) for name, fit in fits.items()},
                "converged": self.converged,
                "warnings": self.warnings,
            },
            [
                answer(f"Bayesian {subject(self.bayes, self.horizon_days)}", ibnr, " claims"),
                table,
                Text(
                    f"The plug-in prediction ({self.mle.model.name}) takes its parameters as "
                    f"known. The Bayesian interval ({self.bayes.model.name}) is "
                    f"{widths['bayes'] / (widths['mle'] or 1):.2f} times as wide. {_why(ibnrs)}"
                ),
                data_verdict(self.bayes.rows, self.bayes.provenance),
                Text(
                    f"{self.mle.diagnostics.message.split('.')[0]}. "
                    f"{self.bayes.diagnostics.message}"
                ),
            ],
            lambda: [
                distribution_figure(self),
                Figure(partial(variance, ibnrs), "Where each prediction's uncertainty comes from."),
                heading("By year of occurrence"),
                origins,
                heading("The data"),
                reconciliation(self.bayes.rows),
                *assumptions(self.bayes, ibnr.tail_share),
                *fit_checks(self.bayes),
                *provenance_of(
                    self.bayes,
                    method=[fit.method for fit in fits.values()],
                    horizon_days=self.horizon_days,
                ),
            ],
            lambda: {
                "comparison": table,
                "by_origin": origins,
                "settings": settings_of(
                    self.bayes.provenance,
                    **run_settings(self.bayes),
                    horizon_days=self.horizon_days,
                ),
                "set_aside": self.bayes.rows.set_aside,
            },
        )


def _why(ibnrs: dict[str, IBNR]) -> str:
    shares = ibnrs["bayes"].variance_parts() / (ibnrs["bayes"].std ** 2 or 1)
    return (
        f"The parameters make up {shares['parameters']:.1%} of the Bayesian variance, and none of "
        f"the plug-in's. The assumed tail, which both have, makes up {shares['tail']:.1%}, and "
        f"Poisson noise {shares['poisson']:.1%}."
    )
