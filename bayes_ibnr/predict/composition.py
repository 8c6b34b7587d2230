"""Which kinds of claim make up each period, and how fast each kind is reported.

A profile is a combination of the features' levels. Its claims fall into a few classes, whose
clocks run at fixed speeds, so the costly part of the likelihood is worked out once for each class.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.support.arrays import Numbers

CLASS_DELAYS = 0.9 * np.arange(-3, 4)  # the log of the factor on each class's delays
# With less, a profile's mean log delay would jump from class to class as its effect changes.
CLASS_SD = 0.5
_VALUES_AT_ONCE = 4_000_000


class Mix(NamedTuple):
    """One draw. The mix is constant within blocks of periods, which widen with age."""

    level_delays: Float[Numbers, " levels"]  # of all terms, end to end
    level_rates: Float[Numbers, "levels blocks"]
    class_shares: Float[Numbers, "classes blocks"]


def class_weights(
    delays: Float[Numbers, "*profiles"], xp: ModuleType = jnp
) -> Float[Numbers, "*profiles classes"]:
    """Return each class's share of a profile's claims. Their mean log delay is about its own."""
    bounded = xp.clip(delays, 2 * CLASS_DELAYS[0], 2 * CLASS_DELAYS[-1])
    weights = xp.exp(-(((bounded[..., None] - CLASS_DELAYS) / CLASS_SD) ** 2) / 2)
    return weights / weights.sum(-1, keepdims=True)


def class_ages(
    ages: Numbers, first_lag: Numbers | float, log_delay: Numbers | float, xp: ModuleType = jnp
) -> Numbers:
    """Return the ages on a class's clock. `first_lag` is the usual clock's time in lag 0.

    A claim lives through only half of the period in which it occurs. So that half is taken off
    before the age is scaled, and is then put back, smoothly.
    """
    lived = (ages - xp.minimum(ages, first_lag) / 2) * np.exp(-log_delay)
    return lived + xp.tanh(2 * lived) / 2


@dataclass(frozen=True, eq=False)
class Composition:
    """The draws of `Mix`, with the tables that turn them into profiles."""

    profiles: Int[np.ndarray, "terms profiles"]  # places among the levels
    offsets: Float[np.ndarray, "profiles blocks"]
    row_blocks: Int[np.ndarray, " rows"]
    level_delays: Float[np.ndarray, "draws levels"]
    level_rates: Float[np.ndarray, "draws levels blocks"]
    class_shares: Float[np.ndarray, "draws classes blocks"]

    def expected_profiles(
        self,
        by_row: Int[np.ndarray, "draws rows"],
        pending: Float[np.ndarray, "classes draws rows"],
    ) -> Float[np.ndarray, "draws profiles"]:
        """Share out each row's unreported claims, by Bayes's rule."""
        shares = np.moveaxis(self.class_shares[..., self.row_blocks], 1, 0)
        odds = by_row * pending / np.maximum((shares * pending).sum(0), 1e-300)
        in_block = self.row_blocks[:, None] == np.arange(self.offsets.shape[1])
        by_block = np.moveaxis(odds @ in_block, 0, 1)

        def some(draws: np.ndarray) -> np.ndarray:
            logits = (
                sum(self.level_rates[draws][:, levels] for levels in self.profiles) + self.offsets
            )
            weights = class_weights(self.level_delays[draws][:, self.profiles].sum(1), np)
            return (special.softmax(logits, 1) * (weights @ by_block[draws])).sum(2)

        parts = len(by_row) * self.offsets.size // _VALUES_AT_ONCE + 1
        return np.vstack([some(draws) for draws in np.array_split(np.arange(len(by_row)), parts)])
