"""Amounts on which claims cluster: fixed benefits, tariffs and limits."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

MAX_ATOMS = 16
FEWEST_CLAIMS, SMALLEST_SHARE = 3, 0.005
NEIGHBOURS = 3  # distinct amounts on each side, which show how often rounding alone repeats one
SIGNIFICANCE = 1e-4  # of so many repeats by rounding alone

# A claim's outcome: an amount from the continuous distribution, nil, or from 2 on one of the atoms.
UNKNOWN, CONTINUOUS, NIL = -1, 0, 1


class Atoms(NamedTuple):
    """`limit` is the largest amount, if it is an atom that no claim's payments have passed."""

    amounts: Float[np.ndarray, " atoms"]
    limit: float | None

    @property
    def by_outcome(self) -> Float[np.ndarray, " outcomes"]:
        """The amount of each outcome; NaN for the continuous one."""
        return np.concatenate([[np.nan, 0.0], self.amounts])

    def outcome_of(self, amounts: Float[np.ndarray, " claims"]) -> Int[np.ndarray, " claims"]:
        matches = np.round(amounts, 2)[:, None] == self.by_outcome
        return np.where(np.isnan(amounts), UNKNOWN, matches.argmax(1))


def find_atoms(amounts: Float[np.ndarray, " claims"], most_paid: float) -> Atoms:
    """Return the commonest amounts above zero that repeat far more often than their neighbours."""
    values, counts = np.unique(np.round(amounts[amounts > 0], 2), return_counts=True)
    frequent = counts >= max(FEWEST_CLAIMS, SMALLEST_SHARE * counts.sum())
    if len(values) > MAX_ATOMS:
        for place in np.flatnonzero(frequent):
            sides = counts[max(place - NEIGHBOURS, 0) : place], counts[place + 1 :][:NEIGHBOURS]
            usual = max(np.median(side) for side in sides if len(side))
            frequent[place] = scipy.stats.poisson.sf(counts[place] - 1, usual) < SIGNIFICANCE
    commonest = np.argsort(-counts * frequent, kind="stable")[: min(frequent.sum(), MAX_ATOMS)]
    atoms = np.sort(values[commonest])
    limited = len(atoms) and atoms[-1] == values[-1] >= round(most_paid, 2)
    return Atoms(atoms, float(atoms[-1]) if limited else None)


def outcome_depends_on(values: Float[np.ndarray, " claims"], outcomes: np.ndarray) -> bool:
    """Return the score test of a multinomial logit's slopes on these values, at the 1% level."""
    _, groups, sizes = np.unique(outcomes, return_inverse=True, return_counts=True)
    between = (np.bincount(groups, values - values.mean()) ** 2 / sizes).sum()
    return (
        len(sizes) > 1 and between > scipy.stats.chi2.isf(0.01, len(sizes) - 1) * values.var() > 0
    )
