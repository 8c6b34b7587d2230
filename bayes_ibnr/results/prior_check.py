"""A prior predictive check: could the priors alone have made the data?"""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PriorCheck:
    """`draws` has a row for each simulated book, and a column for each period of `observed`."""

    draws: pd.DataFrame
    observed: pd.Series
    period: str

    @property
    def table(self) -> pd.DataFrame:
        """A few features of the counts: as observed, and as the priors spread them."""
        seen, simulated = _features(self.observed.to_frame().T).iloc[0], _features(self.draws)
        bounds = simulated.quantile([0.05, 0.5, 0.95]).T.set_axis(["5%", "50%", "95%"], axis=1)
        rank = (simulated < seen).mean() + (simulated == seen).mean() / 2
        table = bounds.assign(observed=seen, pit=rank).rename_axis("feature")
        return table.rename({"mean count": "mean paid"} if self.observed.name == "paid" else {})

    def __repr__(self) -> str:
        return str(self.table.round(2))

    def _repr_html_(self) -> str:
        return str(self.table.round(2).to_html(border=0))


def _features(counts: pd.DataFrame) -> pd.DataFrame:
    mean = counts.mean(axis=1).clip(lower=1e-9)
    features = {
        "mean count": counts.mean(axis=1),
        "sd over mean": counts.std(axis=1) / mean,
        "largest over mean": counts.max(axis=1) / mean,
        "latest over mean": counts.iloc[:, -1] / mean,
    }
    return pd.DataFrame(features)
