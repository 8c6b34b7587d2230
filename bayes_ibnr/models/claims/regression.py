"""Fitting a distribution whose parameters are each linear in the same features."""

from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Float

STEP, REACH = 1e-6, 7


def fit_linear_terms(
    scores: Callable[[Float[np.ndarray, "parameters points"]], Float[np.ndarray, " points"]],
    features: Float[np.ndarray, "points features"],
    start: Float[np.ndarray, "parameters features"],
    prior_sd: float,
) -> Float[np.ndarray, "parameters features"]:
    """Return the terms with the highest total score, under a normal prior around `start`.

    The scores are differenced by parameter and not by term, which takes far fewer of them.
    """

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        terms = flat.reshape(start.shape)
        parameters, gaps = terms @ features.T, (terms - start) / prior_sd
        found = scores(parameters)
        bumps = STEP * np.eye(len(start))[..., None]
        slopes = np.array([scores(parameters + bump) - found for bump in bumps]) / STEP
        loss, gradient = (gaps**2).sum() / 2 - found.sum(), gaps / prior_sd - slopes @ features
        return loss / len(found), gradient.ravel() / len(found)

    bounds = [(value - REACH, value + REACH) for value in start.ravel()]
    best = scipy.optimize.minimize(
        objective, start.ravel(), method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-6
    )
    return best.x.reshape(start.shape)
