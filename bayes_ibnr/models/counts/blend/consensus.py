"""One answer from several. The members meet at their geometric mean, and their discord is spread.

Members that read an event differently differ by a factor, and the truth is often partly each.
A plain mixture would leave a gap between them, and its mean would follow the highest.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Consensus(NamedTuple):
    factors: Float[np.ndarray, " members"]  # that bring each member's mean to the common one
    discord: float  # the variance of the members' log means

    def errors(self, draws: int, rng: np.random.RandomState) -> Float[np.ndarray, " draws"]:
        """Factors with a mean of 1."""
        return rng.lognormal(-self.discord / 2, self.discord**0.5, draws)


def consensus_of(
    means: Float[np.ndarray, " members"], weights: Float[np.ndarray, " members"]
) -> Consensus:
    """One claim is added to each mean, so that an answer near zero has no veto."""
    logs = np.log1p(means)
    distances = weights @ logs - logs
    return Consensus(np.exp(distances), float(weights @ distances**2))


def members_by_draw(
    weights: Float[np.ndarray, " members"], draws: int, rng: np.random.RandomState
) -> Int[np.ndarray, " draws"]:
    """Each member gets its exact share of the draws, in a random order."""
    return np.searchsorted(weights.cumsum()[:-1], (rng.permutation(draws) + 0.5) / draws)
