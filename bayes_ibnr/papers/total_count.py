"""The exact distribution of a total count, by inverting its generating function with the FFT."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from bayes_ibnr.kernels import pgf
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_PMF_LENGTH
from bayes_ibnr.support.programs import cached_jit
from bayes_ibnr.support.runtime import float64

_BLOCK = 1024
_cumulant, _pgf = cached_jit(pgf.cumulant), cached_jit(pgf.pgf)


@dataclass(frozen=True, eq=False)
class TotalDistribution:
    """`pmf[n]` is P(total = n). The errors from aliasing add up to at most `aliasing_error`."""

    pmf: Float[np.ndarray, " values"]
    aliasing_error: float


@float64
def total_law(
    steps: Float[np.ndarray, "periods states states"],
    shapes: Float[np.ndarray, "periods states"],
    scales: Float[np.ndarray, " periods"],
    tolerance: float = 1e-14,
) -> TotalDistribution:
    """Return the sum of Pascal counts along a chain that starts in state 0 and takes these steps.

    An FFT of length N folds the pmf modulo N. Chernoff's bound on both sides gives a window
    that holds all but `tolerance` of it, so the work grows with the sd and not the mean.
    """
    model = (steps, shapes, scales)
    if not scales.any():
        return TotalDistribution(np.ones(1), 0.0)
    upward = min(np.log1p(1 / scales.max()), 50.0) * np.geomspace(1e-7, 0.99, 48)
    tilts = np.append(upward, -np.geomspace(1e-7, 20, 48))
    cumulants = np.asarray(_cumulant(tilts, *model))
    reach = (cumulants - np.log(tolerance / 4)) / tilts
    low, high = max(int(reach[tilts < 0].max()), 0), int(reach[tilts > 0].min()) + 1
    if high > MAX_PMF_LENGTH:
        raise InputError(
            f"The total can reach {high:,}, too many values to list. Use simulation instead."
        )
    size = 1 << max(high - low, 1).bit_length()
    roots = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    blocks = np.resize(roots, (-(-len(roots) // _BLOCK), _BLOCK))
    values = np.concatenate([np.asarray(_pgf(block, *model)) for block in blocks])
    folded = np.fft.irfft(values[: len(roots)], size)
    pmf = np.append(np.zeros(low), np.maximum(np.roll(folded, -low), 0))
    above = np.exp((cumulants - tilts * (low + size))[tilts > 0].min())
    below = np.exp((cumulants - tilts * (low - 1))[tilts < 0].min()) if low else 0.0
    # Mass outside the window is missed once and misplaced once.
    return TotalDistribution(pmf, float(2 * (above + below)))
