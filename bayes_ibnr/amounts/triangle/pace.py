"""The book's own unit of age, in which the priors of a triangle's pattern are stated.

Medical bills run through their pattern in months, and liability claims in years. In years, the
priors of the one would rule out the other.
"""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments

STRAGGLING = 3.0  # the unit is at least the age over this, so that a tail falls like a power


def age_widths(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """In years."""
    return np.diff(triangle.ages, prepend=0) / 12


def age_units(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """In years: the mean age at payment, but no more than a year, and no less than a cell."""
    widths = age_widths(triangle)
    middles = triangle.ages / 12 - widths / 2
    moved = np.nanmean(np.abs(increments(triangle.paid)), 0)
    usual = np.average(middles, weights=moved) if moved.any() else 1.0
    return np.minimum(np.maximum(np.maximum(middles / STRAGGLING, widths), usual), 1)
