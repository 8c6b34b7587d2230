"""The book's own unit of age, in which the priors of a triangle's pattern are stated.

Medical bills run through their pattern in months, and liability claims in years. In years, the
priors of the one would rule out the other.
"""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments
from bayes_ibnr.data.calendar import PERIOD_DAYS

STRAGGLING = 3.0  # the unit is at least the age over this, so that a tail falls like a power


def age_widths(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """In years."""
    return np.diff(triangle.ages, prepend=0) / 12


def _middles(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    return triangle.ages / 12 - age_widths(triangle) / 2


def _mean_age(triangle: AmountTriangle) -> float:
    """At payment, in years."""
    moved = np.nansum(np.abs(increments(triangle.paid)), 0) / triangle.known.sum(0).clip(1)
    return float(np.average(_middles(triangle), weights=moved)) if moved.any() else 1.0


def age_units(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """In years: the mean age at payment, but no more than a year, and no less than a cell."""
    least = np.maximum(_middles(triangle) / STRAGGLING, age_widths(triangle))
    return np.minimum(np.maximum(least, _mean_age(triangle)), 1)


def abruptness(triangle: AmountTriangle) -> float:
    """An origin's length over the mean age at payment. It is 2 if claims are paid at once."""
    return min(PERIOD_DAYS[triangle.grain.unit] / PERIOD_DAYS["year"] / _mean_age(triangle), 2)
