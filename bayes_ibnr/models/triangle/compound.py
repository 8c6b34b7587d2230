"""The distribution of one cell of a triangle, from the moments of a compound Poisson sum.

A cell is zero if nothing happens in it. Otherwise it follows Johnson's SU distribution, which is
nearly normal for many payments, nearly lognormal for few, and can be negative. A rare Student's t
component stands for a large claim or a slip, so that one such cell hardly moves the fit.
"""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayes_ibnr.support.arrays import Numbers

LEAST_SD = 3e-4  # of a typical ultimate, since recorded amounts are rounded
BOOKED_LATE = 1e-3  # the probability of a zero in a cell that expects many payments
# The outliers' probability, and their centre and scale in sds. Most of them are large claims.
OUTLIER, OUTLIER_CENTRE, OUTLIER_SCALE = 0.03, 2.0, 1.2
# The core makes up the stated mean and variance. Student's t with 3 degrees has the variance 3.
CORE_CENTRE = -OUTLIER * OUTLIER_CENTRE / (1 - OUTLIER)
OUTLIER_SQUARE = OUTLIER_CENTRE**2 + 3 * OUTLIER_SCALE**2
CORE_VARIANCE = (1 - OUTLIER * OUTLIER_SQUARE) / (1 - OUTLIER) - CORE_CENTRE**2
LINEAR_WITHIN = 0.5  # standard deviations of zero, beyond which the SU scale is logarithmic


class CompoundSum(NamedTuple):
    """The expected number of events in a cell, and the mean and variance of their sum.

    The methods take a `shift`, such that the amount plus the shift is seldom negative.
    """

    number: Numbers
    mean: Numbers
    variance: Numbers

    def log_prob(self, amounts: Numbers, shift: Numbers | float = 0.0) -> Array:
        """The densities are written out, because each logarithm slows a gradient."""
        probability, mean, sd = self._given_any(jnp)
        unit, wide = LINEAR_WITHIN * sd, OUTLIER_SCALE * sd
        (centre, scale), shifted = _johnson(mean + shift, sd, jnp), (amounts + shift) / unit
        distance = jnp.log(_exp_arcsinh(shifted) / _exp_arcsinh(centre)) / scale
        core = jnp.exp(-(distance**2) / 2) / (jnp.sqrt(2 * np.pi * (1 + shifted**2)) * scale * unit)
        beyond = (amounts - mean - OUTLIER_CENTRE * sd) / wide
        outlier = 6 * np.sqrt(3) / (np.pi * wide * (3 + beyond**2) ** 2)
        density = (1 - OUTLIER) * core + OUTLIER * outlier
        return jnp.log(jnp.where(amounts == 0, 1 - probability, probability * density))

    def sample(self, rng: np.random.Generator, shift: Numbers | float = 0.0) -> np.ndarray:
        probability, mean, sd = self._given_any(np)
        centre, scale = _johnson(mean + shift, sd, np)
        core = LINEAR_WITHIN * sd * np.sinh(rng.normal(np.arcsinh(centre), scale)) - shift
        outlier = mean + sd * (OUTLIER_CENTRE + OUTLIER_SCALE * rng.standard_t(3, core.shape))
        amounts = np.where(rng.random(core.shape) < OUTLIER, outlier, core)
        return np.where(rng.random(core.shape) < probability, amounts, 0)

    def _given_any(self, xp: ModuleType) -> tuple[Numbers, Numbers, Numbers]:
        """Return the probability of any event, and the sum's mean and sd if there is one."""
        probability = (1 - xp.exp(-self.number - 1e-7)) * (1 - BOOKED_LATE)
        mean = self.mean / probability
        # A late booking is left out here, as it would use up all of a regular cell's variance.
        variance = self.variance / probability - xp.exp(-self.number) * mean**2
        return probability, mean, xp.sqrt(xp.maximum(variance, 0) + LEAST_SD**2)


def _johnson(mean: Numbers, sd: Numbers, xp: ModuleType) -> tuple[Numbers, Numbers]:
    """Return sinh(E Z) and the sd of a normal Z, such that u sinh(Z) has the core's moments.

    With w = exp(Var Z), the mean is u sqrt(w) sinh(E Z), and the variance is
    (w - 1) (u^2 (w + 1) / 2 + mean^2). That is a quadratic in w - 1.
    """
    ratio, variance = (mean / sd + CORE_CENTRE) / LINEAR_WITHIN, CORE_VARIANCE / LINEAR_WITHIN**2
    linear = 1 + ratio**2
    excess = 2 * variance / (linear + xp.sqrt(linear**2 + 2 * variance))
    return ratio / xp.sqrt(1 + excess), xp.sqrt(xp.log(1 + excess))


def _exp_arcsinh(values: Numbers) -> Array:
    """This is x + sqrt(1 + x^2), in a form that does not cancel for negative x."""
    root = jnp.sqrt(1 + values**2)
    return jnp.where(values < 0, 1 / (root - jnp.minimum(values, 0)), root + values)
