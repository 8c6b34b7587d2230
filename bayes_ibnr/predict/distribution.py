"""A predictive distribution, held as draws and, where it is known, as its exact distribution."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from scipy import special

from bayes_ibnr.support.errors import InputError

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
TAIL_LEVELS = LEVELS[-2:]
BATCHES, SPAN = 20, 0.3


class Distribution:
    """Quantiles and TVaR come from `pmf` where there is one; all else comes from `draws`."""

    def __init__(
        self, draws: Shaped[np.ndarray, " draws"], pmf: Float[np.ndarray, " values"] | None = None
    ) -> None:
        self.draws, self.pmf = draws, pmf

    @property
    def mean(self) -> float:
        return float(self.draws.mean())

    @property
    def std(self) -> float:
        return float(self.draws.std())

    @overload
    def quantile(self, level: float) -> float: ...
    @overload
    def quantile(self, level: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def quantile(self, level: float | Sequence[float] | np.ndarray) -> float | np.ndarray:
        """Return the smallest value at which the distribution function reaches each level."""
        levels = _levels(level)
        if self.pmf is None:
            found = np.quantile(self.draws, levels, method="inverted_cdf")
        else:
            below = self.pmf.cumsum()
            found = np.searchsorted(below, np.clip(levels * below[-1], 1e-12, below[-1] - 1e-12))
        return np.asarray(found, float) if levels.ndim else float(found)

    def quantile_error(self, level: float) -> float:
        """Return the Monte Carlo standard error of a quantile; 0 where the distribution is exact.

        The share of draws below the quantile has a standard error, found from batches of
        successive draws as they may be correlated. The quantiles' slope converts it.
        """
        if self.pmf is not None:
            return 0.0
        below = self.draws <= self.quantile(level)
        batches = [part.mean() for part in np.array_split(below, min(BATCHES, len(below)))]
        independent = level * (1 - level) / len(below)
        error = np.sqrt(max(np.var(batches, ddof=1) / len(batches), independent))
        # Against normal scores the quantiles lie nearly on a line, even in a tail.
        score = special.ndtri(np.clip(level, 1e-9, 1 - 1e-9))
        low, high = np.quantile(self.draws, special.ndtr([score - SPAN, score + SPAN]))
        density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        return float((high - low) / (2 * SPAN) * error / density)

    def tvar(self, level: float) -> float:
        """Return the mean of the worst 1 - level of outcomes, also called expected shortfall."""
        threshold = self.quantile(level)
        if level == 1:
            return threshold
        values = self.draws if self.pmf is None else np.arange(len(self.pmf))
        excess = np.average(np.maximum(values - threshold, 0), weights=self.pmf)
        return float(threshold + excess / (1 - level))

    def risk_adjustment(self, confidence: float) -> float:
        """Return the quantile less the mean, which is one way to set an IFRS 17 risk adjustment."""
        return self.quantile(confidence) - self.mean

    def to_dict(self) -> dict[str, Any]:
        quantiles = {str(level): self.quantile(level) for level in LEVELS}
        errors = {str(level): self.quantile_error(level) for level in TAIL_LEVELS}
        return {
            "mean": self.mean,
            "sd": self.std,
            "quantiles": quantiles,
            "monte_carlo_error": errors,
        }

    def summary(self) -> pd.Series:
        names = [f"{level:.1%}".replace(".0", "") for level in LEVELS]
        return pd.Series([self.mean, self.std, *self.quantile(LEVELS)], ["mean", "sd", *names])

    def __repr__(self) -> str:
        low, high = self.quantile([0.05, 0.95])
        return (
            f"<mean {self.mean:,.1f}, sd {self.std:,.1f}, 90% interval {low:,.0f} to {high:,.0f}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().to_frame("").T.to_html(float_format="{:,.1f}".format, border=0)


def tabulate(parts: pd.DataFrame, draws: bool) -> pd.DataFrame:
    """Return the draws themselves, a column for each part; or a row of statistics for each."""
    if draws:
        return parts.rename_axis("draw")
    rows = [Distribution(values).summary() for values in parts.to_numpy().T]
    return pd.DataFrame(rows, parts.columns)


def _levels(level: object) -> np.ndarray:
    levels = np.asarray(level)
    if levels.dtype.kind not in "fi" or not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"A level must be from 0 to 1, such as 0.995; got {level!r}.")
    return levels
