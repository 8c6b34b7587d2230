"""Learning better coordinates from the draws of warm-up."""

import numpy as np
import scipy

from bayes_ibnr.inference.geometry import Geometry, Matrix, Positions, inverse_root, power

MOST_DIRECTIONS, DRAWS_A_DIRECTION = 16, 8  # whose widths are learned from the draws
IMAGINED_DRAWS = 5  # that agree with the widths as they are


def recentred(geometry: Geometry, positions: Positions) -> Positions:
    """Centre the effects anew, and return the draws in those coordinates."""
    if not geometry.coordinates.effects.any():
        return positions
    _, gradients, log_scales = geometry.evaluate(positions)
    curvature = _mean_curvature(geometry, positions, gradients)
    centring = geometry.best_centring(curvature, log_scales.mean(0))
    return geometry.recentre(centring, positions, log_scales)


def root_around(geometry: Geometry, positions: Positions) -> Matrix:
    """A root of the posterior's covariance. A few draws' own Hessians would be far noisier."""
    gradients = geometry.evaluate(positions)[1]
    root = inverse_root(_mean_curvature(geometry, positions, gradients))
    return mended(root, positions, gradients)


def _mean_curvature(geometry: Geometry, positions: Positions, gradients: Positions) -> Matrix:
    """The variance of a gradient is its mean curvature, and so tells how far to probe."""
    return geometry.secant(positions.mean(0), np.diag(gradients.var(0)))


def mended(root: Matrix, positions: Positions, gradients: Positions) -> Matrix:
    """Correct a root in the few directions where the force is least like a standard normal's.

    There the covariance becomes the geometric mean of that of the draws and the inverse of that
    of their gradients, as in nutpie. For a normal, few draws make that nearly exact.
    """
    whitened = np.linalg.solve(root, (positions - positions.mean(0)).T).T
    slopes = (gradients - gradients.mean(0)) @ root
    count = min(MOST_DIRECTIONS, len(positions) // DRAWS_A_DIRECTION)
    # Rejected moves repeat draws, and NumPy's SVD can fail on a matrix of such low rank.
    misfit = scipy.linalg.svd(slopes - whitened, full_matrices=False, lapack_driver="gesvd")
    directions = misfit[2][:count].T
    unchanged = np.eye(directions.shape[1])
    of_draws, of_slopes = (
        along.T @ along + IMAGINED_DRAWS * unchanged
        for along in (whitened @ directions, slopes @ directions)
    )
    half, inverse_half = power(of_slopes, 0.5), power(of_slopes, -0.5)
    covariance = inverse_half @ power(half @ of_draws @ half, 0.5) @ inverse_half
    return root + root @ directions @ (power(covariance, 0.5) - unchanged) @ directions.T
