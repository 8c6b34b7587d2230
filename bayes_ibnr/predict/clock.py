"""Reporting on a clock that runs fast and slow, for the likelihood (JAX) and prediction (NumPy).

Every claim has the same delays, but on its own clock. Scaling the hazard instead would push
the claims of a backlog into the far tail, where a slow clock only makes them late.
"""

from collections.abc import Sequence
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayes_ibnr.support.arrays import Numbers


def clock_speed(
    drift: Float[Numbers, "*draws 2 rows"], loadings: Float[Numbers, "2 bins"], xp: ModuleType = jnp
) -> Float[Numbers, "*draws bins rows"]:
    """Return how fast each row's clock runs in each bin of lags.

    A growing hold-up closes the lags one after another from the first, as a queue does.
    """
    early, late = xp.asarray(loadings)
    hold_up, slowness = xp.moveaxis(xp.expm1(-xp.asarray(drift)), -2, 0)
    # As matrix products, whose gradients are faster than those of broadcasts.
    return 1 / (
        (1 + early[:, None] @ hold_up[..., None, :]) * (1 + late[:, None] @ slowness[..., None, :])
    )


def lead_factor(ages: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Return the age of claims that lead the middle of their period, over that of the others.

    `ages` count from the start of the period. By its end, the others are half a period old.
    """
    return np.maximum(1 + leads / np.maximum(ages - 0.5, 0.5), 0.01)


def hazard_spline(hazard: Numbers, edges: Numbers, xp: ModuleType = jnp) -> Numbers:
    """Turn each bin's mean hazard, [..., bins], into cubics of its integral, [..., bins, 4].

    Harmonic means as slopes keep the curve smooth and rising (Fritsch and Butland, 1984). The
    last bin is open, and has a constant hazard.
    """
    widths = xp.append(xp.diff(edges), 0)
    previous = xp.concatenate([hazard[..., :1] ** 2 / hazard[..., 1:2], hazard[..., :-1]], -1)
    left = 2 / (1 / previous + 1 / hazard)
    right = xp.concatenate([left[..., 1:], left[..., -1:]], -1)
    inverse = (widths > 0) / xp.maximum(widths, 1)
    order = xp.arange(len(widths))
    return xp.stack(
        [
            (hazard * widths) @ (1.0 * (order[:, None] < order)),
            xp.where(widths > 0, left, hazard),
            (3 * hazard - 2 * left - right) * inverse,
            (left + right - 2 * hazard) * inverse**2,
        ],
        -1,
    )


def cumulative_hazard(spline: np.ndarray, edges: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Evaluate the spline at these clock ages. A spline by draw needs ages by [draws, rows]."""
    bins = np.searchsorted(edges[1:], ages, "right")
    terms = spline[bins] if spline.ndim == 2 else spline[np.arange(len(spline))[:, None], bins]
    return np.asarray(cubic(list(np.moveaxis(terms, -1, 0)), ages - edges[bins]))


def cubic(terms: Sequence[Numbers], age: Numbers) -> Numbers:
    return terms[0] + age * (terms[1] + age * (terms[2] + age * terms[3]))
