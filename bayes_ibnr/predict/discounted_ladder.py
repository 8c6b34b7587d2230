"""A Bayesian chain ladder that forgets old diagonals.

Periods are joined into blocks, counted back from the valuation date. Given the claims known
before, those of a cell are overdispersed Poisson, so each factor has a gamma posterior.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

FACTOR_HALF_LIFE, RATE_HALF_LIFE = 6, 3  # in blocks
DISPERSION_DEGREES = 4  # with which a lag's dispersion is drawn to that of all lags
TINY = 1e-9


class DiscountedLadder(NamedTuple):
    """The latest block of occurrence comes first."""

    cells: Float[np.ndarray, "blocks lags"]
    weights: Float[np.ndarray, "blocks lags"]
    exposure: Float[np.ndarray, " blocks"]
    new: Float[np.ndarray, "lags periods"]  # weighted claims, by the period within a diagonal
    earlier: Float[np.ndarray, " lags"]  # weighted claims that were known before each lag

    @classmethod
    def of(
        cls,
        counts: Float[np.ndarray, "occurrence_age report_age"],
        exposure: Float[np.ndarray, " occurrence_age"],
        borrowed: Float[np.ndarray, " period_lags"],
        grain: int,
        trust: Float[np.ndarray, "blocks 1"] | float = 1.0,
    ) -> "DiscountedLadder":
        """A block has `grain` periods, and its weights are multiplied by its `trust`."""
        size = len(counts) // grain
        end, origins = size * grain, np.arange(size)[:, None]
        by_report = counts[:end, :end].reshape(size, grain, size, grain).sum(1)[..., ::-1]
        diagonals = origins - np.arange(size)
        cells = by_report[origins, diagonals] * (diagonals >= 0)[..., None]
        weights = trust * (diagonals >= 0) * 0.5 ** (np.abs(diagonals) / FACTOR_HALF_LIFE)
        # Borrowed claims make one more block, whose reports are all known.
        lent = np.pad(np.convolve(borrowed, np.ones(grain) / grain), (0, end))[:end]
        totals = np.vstack([cells.sum(2), lent.reshape(size, grain).sum(1)])
        earlier = np.vstack([weights, np.ones(size)]) * (totals.cumsum(1) - totals)
        new = np.einsum("bl,blp->lp", weights, cells) + lent.reshape(size, grain)
        return cls(
            totals[:-1], weights, exposure[:end].reshape(size, -1).sum(1), new, earlier.sum(0)
        )

    @property
    def timing(self) -> Float[np.ndarray, "lags periods"]:
        """The share of a lag's claims that has come by the end of each of its periods."""
        passed = (self.new + TINY).cumsum(1)
        return passed / passed[:, -1:]

    def reported(self, new: Float[np.ndarray, "*draws lags"]) -> Float[np.ndarray, "*draws lags"]:
        """Return the share of a block's claims reported by each lag, given the new claims."""
        inverse_factors = (self.earlier + TINY) / (self.earlier + TINY + new)
        onward = np.concatenate([inverse_factors[..., 1:], np.ones_like(new[..., :1])], -1)
        return onward[..., ::-1].cumprod(-1)[..., ::-1]

    def next_period(self) -> float:
        """Return the expected reports of the next period, of claims that have occurred."""
        reported = self.reported(self.new.sum(1))
        shape, rate = self._ultimates(reported, 1.0)
        return float((shape / rate)[:-1] @ (np.diff(reported) * self.timing[1:, 0]))

    def draw(self, draws: int, rng: np.random.RandomState) -> Float[np.ndarray, "3 draws blocks"]:
        """Draw each block's intensity, its unreported share, and its next cell's dispersion."""
        dispersion = self._dispersions(draws, rng)
        reported = self.reported(dispersion * rng.gamma(self.new.sum(1) / dispersion))
        dispersion = np.hstack([dispersion[:, 1:], dispersion[:, -1:]])
        shape, rate = self._ultimates(reported, dispersion)
        return np.array([rng.gamma(shape) / rate, 1 - reported, dispersion])

    def _ultimates(
        self, reported: np.ndarray, dispersion: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the shape and rate of each block's gamma intensity.

        Its prior is exponential around the recent Cape Cod rate, for a block with few claims yet.
        """
        known, ages = self.cells.sum(1), np.arange(len(self.cells))
        fading = np.tril(0.5 ** (np.abs(ages[:, None] - ages) / RATE_HALF_LIFE))
        usual = (known @ fading + 0.5) / (reported * self.exposure @ fading + TINY)
        return 1 + known / dispersion, 1 / (usual * self.exposure + TINY) + reported / dispersion

    def _dispersions(self, draws: int, rng: np.random.RandomState) -> np.ndarray:
        """Draw from an inverse chi-squared posterior, given each lag's Pearson residuals."""
        so_far, volume = self.cells.cumsum(1), self.new.sum(1) + self.earlier + TINY
        share = self.new.sum(1) / volume
        variances = so_far * share * (1 - share)
        weights = self.weights * (variances > 1e-6)
        squares = (weights * (self.cells - so_far * share) ** 2 / (variances + TINY)).sum(0)
        degrees = (weights * (1 - weights * so_far / volume)).sum(0)
        squares += DISPERSION_DEGREES * max((squares.sum() + 1) / (degrees.sum() + 1), 1)
        chi_squared = rng.chisquare(degrees + DISPERSION_DEGREES, (draws, len(degrees)))
        return np.maximum(squares / chi_squared, 1)
