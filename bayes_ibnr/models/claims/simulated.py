"""Simulated claims, and the ways of drawing that open and unreported claims share."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.models.claims.marks import MarkDistribution, SizeScale, size_centre, size_sd_given

LONGEST_WAIT, LEAST_AMOUNT = 40 * 365.25, 1e-9
_FARTHEST = 35.0  # standard deviations; a normal's tail underflows a little beyond


class SimulatedClaims(NamedTuple):
    """Simulated claims. Times are days from the valuation date, negative in the past."""

    draw: Int[np.ndarray, " claims"]
    occurred: Int[np.ndarray, " claims"]  # a day of the calendar
    reported: Float[np.ndarray, " claims"]
    settled: Float[np.ndarray, " claims"]
    paid: Float[np.ndarray, " claims"]
    outstanding: Float[np.ndarray, " claims"]
    place: Int[np.ndarray, " claims"] | int = -1  # among the open claims; -1 for any other


class TruncatedNormal:
    """A truncated normal. It works in logarithms, so both bounds may lie far in a tail."""

    def __init__(
        self,
        centre: np.ndarray,
        sd: np.ndarray,
        low: np.ndarray | float,
        high: np.ndarray | float,
    ) -> None:
        self.centre, self.sd, self.low, self.high = centre, sd, low, high
        self.log_above_low = special.log_ndtr((centre - low) / sd)
        log_above_high = special.log_ndtr(np.minimum((centre - high) / sd, _FARTHEST))
        # Of the mass above the lower bound, the share that is below the upper one.
        self.share = np.maximum(
            -np.expm1(np.minimum(log_above_high - self.log_above_low, 0)), 1e-300
        )

    @property
    def log_mass(self) -> np.ndarray:
        return self.log_above_low + np.log(self.share)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        log_above = self.log_above_low + np.log1p(-levels * self.share)
        return np.clip(self.centre - self.sd * special.ndtri_exp(log_above), self.low, self.high)


class Sizes:
    """The distribution of standardised log sizes between two bounds, given all else."""

    def __init__(
        self,
        mixture: MarkDistribution,
        year: np.ndarray,
        report: np.ndarray,
        settlement: np.ndarray,
        shift: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> None:
        self._scale = SizeScale(mixture, year, report, settlement, shift)
        (lowest, self._log_slope), (highest, _) = (
            self._scale.normal(bound, np) for bound in (low, high)
        )
        terms = (
            size_centre(mixture, report, settlement),
            size_sd_given(mixture, settlement),
            lowest,
            highest,
        )
        self._normal = TruncatedNormal(*map(np.asarray, terms))
        self.log_mass = self._normal.log_mass

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self._scale.size(self._normal.quantile(levels))

    @property
    def log_density_at_low(self) -> np.ndarray:
        """Before the truncation."""
        normal = self._normal
        distance = (normal.low - normal.centre) / normal.sd
        return np.asarray(
            self._log_slope - distance**2 / 2 - np.log(np.sqrt(2 * np.pi) * normal.sd)
        )


def choose(
    probabilities: Float[np.ndarray, "rows columns"], uniforms: Float[np.ndarray, "rows picks"]
) -> Int[np.ndarray, "rows picks"]:
    """Return the columns that each row of uniforms picks from its row of probabilities."""
    totals = probabilities.cumsum(1)
    rows = np.arange(len(totals))[:, None]
    picks = np.searchsorted((totals / totals[:, -1:] + rows).ravel(), uniforms + rows, "right")
    return np.minimum(picks - rows * probabilities.shape[1], probabilities.shape[1] - 1)
