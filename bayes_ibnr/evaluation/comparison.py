"""The plug-in prediction of maximum likelihood, beside the Bayesian one."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FitPair:
    """Two fits of the same claims: `mle` by EM and `bayes` by NUTS."""

    mle: Any
    bayes: Any
    horizon_days: int | None

    @property
    def converged(self) -> bool:
        return self.mle.converged and self.bayes.converged

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self.mle.warnings + self.bayes.warnings))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each prediction, with the share of its variance that is the parameters'."""
        rows = {}
        for name, fit in (("mle", self.mle), ("bayes", self.bayes)):
            ibnr = fit.ibnr(horizon_days=self.horizon_days)
            rows[name] = {
                **ibnr.summary(),
                "parameter_share": ibnr.parameter_variance / (ibnr.std**2 or 1),
            }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("prediction")
