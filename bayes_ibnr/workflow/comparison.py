"""The plug-in prediction of maximum likelihood, beside the Bayesian one."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayes_ibnr.workflow.fit import FitRecord


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonRecord:
    """Two fits of the same claims: `mle` by EM and `bayes` by NUTS.

    `bootstrap` and `laplace` are there if they were asked for.
    """

    mle: FitRecord
    bayes: FitRecord
    horizon_days: int | None
    inputs: tuple[Path, ...] = ()
    bootstrap: FitRecord | None = None
    laplace: FitRecord | None = None

    @property
    def fits(self) -> dict[str, FitRecord]:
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
