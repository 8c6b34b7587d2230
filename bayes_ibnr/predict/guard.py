"""A chain ladder's draws of the latest rows, which take the place of some of a forecast's own."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

MEMBER = "chain ladder"
ASSUMPTION = "Outside events, claims go on being reported as they were on the latest diagonals."


@dataclass(frozen=True, eq=False)
class Guard:
    """Rows come in blocks of periods. A block of age k is known up to its lag k."""

    weight: Float[np.ndarray, ""]
    taken: Bool[np.ndarray, " draws"]  # which draws are the ladder's
    ages: Int[np.ndarray, " rows"]  # of each row's block, or the last lag if it is older
    reach: Float[np.ndarray, " rows"]  # the day from which reports are left to the Cox model
    # Over the forecast's mean intensities, so that a factor on those reaches the ladder too.
    # Rows at zero are left to the Cox model.
    ultimates: Float[np.ndarray, "draws rows"]
    left: Float[np.ndarray, "draws lags"]  # the share that is unreported after each lag
    dispersion: Float[np.ndarray, "draws lags"]  # of what follows each lag
    timing: Float[np.ndarray, "lags periods"]  # the share of a lag that each period completes

    @property
    def covered(self) -> Bool[np.ndarray, "draws rows"]:
        return self.taken[:, None] & (self.ultimates > 0)

    def pending(self, ahead: np.ndarray) -> Float[np.ndarray, "draws rows"]:
        """What comes within the ladder's reach, from so many periods after the valuation date."""
        lags, grain = self.timing.shape
        passed = np.append(0, np.arange(lags - 1)[:, None] + self.timing[1:])
        places = np.interp(self.ages * grain + np.maximum(ahead, 0), np.arange(len(passed)), passed)
        before = np.minimum(places.astype(int), lags - 2)
        left = self.left - self.left[:, -1:].astype(float)
        steps = (places - before) * np.diff(left)[:, before]
        return self.ultimates * np.maximum(left[:, before] + steps, 0)
