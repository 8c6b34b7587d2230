"""Integrals against a measure that is given only by its increasing function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ibnr.support.errors import InputError

Curve = Callable[[Any], Any]


def vectorised(function: Curve) -> Curve:
    """Return a user's function, whether it takes arrays or single numbers."""

    def evaluate(x: Any) -> Any:
        x = np.asarray(x, float)
        try:
            return np.broadcast_to(np.asarray(function(x), float), x.shape)
        except (TypeError, ValueError):
            return np.vectorize(function, otypes=[float])(x)

    return evaluate


def check_increasing(name: str, function: Curve, end: float) -> None:
    points = np.linspace(0, end, 2001)
    values = function(points)
    falls = ~(np.diff(values) >= -1e-12 * np.abs(values[1:])) | ~np.isfinite(values[1:])
    if falls.any() or values[0] < 0:
        raise InputError(
            f"{name} must be finite, not negative and never falling up to {end:g}, but fails near "
            f"{points[falls.argmax()]:.3g}. Give the expected total so far, not a rate."
        )


def nodes(function: Curve, low: Any, high: Any, panels: int, floor: Any = None) -> tuple[Any, Any]:
    """Return points and weights, on a last axis, for integrals over (low, high] against d function.

    They are Gauss-Legendre nodes in the function's own scale, so it needs no derivative and may
    jump or lie flat. `floor` stands for the function's value just before `low`.
    """
    roots, weights = np.polynomial.legendre.leggauss(16)
    # Panels shrink towards both ends, where the inverse can be steep.
    cuts = (1 - np.cos(np.pi * (1 - np.cos(np.linspace(0, np.pi, panels + 1))) / 2)) / 2
    places = (cuts[:-1, None] + np.diff(cuts)[:, None] * (roots + 1) / 2).ravel()
    shares = (np.diff(cuts)[:, None] * weights / 2).ravel()
    low, high = (np.asarray(limit, float)[..., None] for limit in np.broadcast_arrays(low, high))
    start = function(low) if floor is None else floor
    mass = function(high) - start
    targets = start + mass * places
    for _ in range(52):
        middle = (low + high) / 2
        below = function(middle) < targets
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2, mass * shares
