"""How the size of claims departs from its trend, by when they occurred.

The claims are cut into bands of equal number, so a catastrophe fills bands of its own.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.models.parts.fields import sample_scale, sample_walk
from bayes_ibnr.support.arrays import Scalar

BANDS = 24
WALK = 0.06  # the scale of the prior on a year's step, in log size
DETAIL = 0.7  # about as many cosines as bands


class OriginEffects(NamedTuple):
    """On the standardised log size."""

    cuts: Float[np.ndarray, " bands-1"]  # the days that part the bands
    effects: Float[np.ndarray, "draws bands"]

    def band_of(self, times: np.ndarray) -> Int[np.ndarray, "*claims"]:
        return np.searchsorted(self.cuts, times)

    def at(self, times: np.ndarray, draws: np.ndarray | int) -> np.ndarray:
        """The two arguments broadcast."""
        return self.effects[draws % len(self.effects), self.band_of(times)]


NO_EFFECTS = OriginEffects(np.zeros(0), np.zeros((1, 1)))


def bands_of(times: Float[np.ndarray, " claims"]) -> OriginEffects:
    return OriginEffects(np.quantile(times, np.arange(1, BANDS) / BANDS), np.zeros((1, BANDS)))


def sample_origin_effects(years: Scalar) -> Float[Array, " bands"]:
    """On the log size, in a book of so many years. A random walk, with a mean of zero.

    Passing effects beside it would explain a step as well as it does, and give two modes.
    """
    step = sample_scale("size_walk_sd", WALK) * jnp.sqrt(years / BANDS)
    even = np.full(BANDS, 1 / BANDS)
    return sample_walk("size_walk", even, step, trend=0.0, damping=1.0, detail=DETAIL)
