"""A normal approximation of the posterior, around the mode of the spreads' marginal law.

Given the spreads, the other parameters are taken as normal, with the Hessian as their precision.
By Fisher's identity, the gradient of the spreads' marginal law is then the mean of the joint
gradient over that normal. The same mean moves the other parameters from their mode to their mean,
which corrects for skewness. Newton's method makes it zero.
"""

from typing import NamedTuple

import numpy as np

from bayes_ibnr.inference.geometry import STEP, Geometry, Matrix, Position, Positions, inverse_root
from bayes_ibnr.support.errors import InputError

FIRST_DESCENT, MAX_ITERATIONS = 120, 25
PAIRS, CURVATURE_PAIRS = 160, 4  # of opposite draws, for the mean gradient and the mean curvature
LONGEST_SPREAD_STEP, FLATTEST_SPREAD = 1.5, 0.5
TOLERANCE = 0.05  # of the fall in potential that a step promises
HALVINGS = 8


class Normal(NamedTuple):
    mean: Position
    root: Matrix
    converged: bool


def approximate(
    geometry: Geometry, rng: np.random.Generator, hold_spreads: bool = False, pairs: int = PAIRS
) -> Normal:
    """Fit the normal, and leave the geometry in the coordinates that it is stated in."""
    spreads = geometry.coordinates.spreads
    inner, free = np.flatnonzero(~spreads), np.flatnonzero(~(spreads & hold_spreads))
    normals = _balanced(rng, min(pairs, 16 + len(inner)), len(inner))
    mean, promised = geometry.descend(geometry.start, FIRST_DESCENT), np.inf
    if not np.isfinite(geometry.evaluate(mean[None])[0]).all():
        raise InputError("The model's density is not finite where the fit starts. Check its parts.")
    for _ in range(MAX_ITERATIONS):
        hessian = geometry.hessian(mean)
        if geometry.coordinates.effects.any() and not hold_spreads:
            mean, hessian = _recentred(geometry, mean, hessian)
        offsets = np.zeros((len(normals), len(mean)))
        offsets[:, inner] = normals @ _symmetric_root(hessian[np.ix_(inner, inner)])
        potential, gradient = _averaged(geometry, mean, offsets)
        root = _root(geometry, mean, offsets, hessian, hold_spreads)

        step = -root @ (root.T @ gradient)
        promised = -(gradient[free] @ step[free]) / 2
        step /= max(np.abs(step[spreads]).max(initial=0) / LONGEST_SPREAD_STEP, 1)
        for _ in range(HALVINGS):
            if _averaged(geometry, mean + step, offsets)[0] < potential:
                mean = mean + step
                break
            step /= 2
        if promised < TOLERANCE * (1 + len(mean) / 100):
            break
    geometry.root = root
    return Normal(mean, root, bool(promised < 20 * TOLERANCE * (1 + len(mean) / 100)))


def _balanced(rng: np.random.Generator, pairs: int, size: int) -> Positions:
    """Opposite pairs of normal draws, as uncorrelated as so few can be."""
    left, _, right = np.linalg.svd(rng.normal(size=(pairs, size)), full_matrices=False)
    half = left @ right * np.sqrt(max(pairs, size))
    return np.stack([half, -half], 1).reshape(2 * pairs, size)


def _symmetric_root(hessian: Matrix) -> Matrix:
    """Unlike other roots it changes smoothly, so the same normals give nearly the same draws."""
    root = inverse_root(hessian)
    return root @ (root / np.linalg.norm(root, axis=0)).T


def _averaged(geometry: Geometry, mean: Position, offsets: Positions) -> tuple[float, Position]:
    potentials, gradients, _ = geometry.evaluate(mean + offsets)
    return float(potentials.mean()), gradients.mean(0)


def _recentred(geometry: Geometry, mean: Position, hessian: Matrix) -> tuple[Position, Matrix]:
    """The same point and curvature under the best centring; `_root` renews the spreads' part."""
    log_scales = geometry.evaluate(mean[None])[2]
    centring = geometry.best_centring(hessian, log_scales[0])
    (factors,) = geometry.recentre(centring, np.ones_like(log_scales), log_scales)
    return mean * factors, hessian / np.outer(factors, factors)


def _root(
    geometry: Geometry, mean: Position, offsets: Positions, hessian: Matrix, hold_spreads: bool
) -> Matrix:
    """A root of the covariance: the spreads from their marginal law, and the rest given them."""
    is_spread = geometry.coordinates.spreads
    inner, outer = np.flatnonzero(~is_spread), np.flatnonzero(is_spread)
    given = inverse_root(hessian[np.ix_(inner, inner)])
    root = np.zeros_like(hessian)
    root[np.ix_(inner, inner)] = given
    if hold_spreads or not len(outer):
        return root

    # At the mean the effects are too small to bend the spreads' law, so some draws are averaged.
    nudges = STEP * np.vstack([np.eye(len(mean))[outer], np.zeros(len(mean))])
    points = mean + offsets[: 2 * CURVATURE_PAIRS] + nudges[:, None]
    gradients = geometry.evaluate(points.reshape(-1, len(mean)))[1].reshape(points.shape).mean(1)
    rows = (gradients[:-1] - gradients[-1]) / STEP
    across = (geometry.evaluate(mean + nudges)[1] - geometry.evaluate(mean[None])[1])[
        :-1, inner
    ] / STEP
    slopes = -given @ (given.T @ across.T)
    marginal = rows[:, outer] + across @ slopes
    curvatures, directions = np.linalg.eigh((marginal + marginal.T) / 2)
    own = directions / np.sqrt(np.maximum(curvatures, FLATTEST_SPREAD))
    root[np.ix_(outer, outer)], root[np.ix_(inner, outer)] = own, slopes @ own
    return root
