"""A normal approximation of the posterior, around the mode of the scales' marginal distribution.

Given the scales, the other parameters are taken as normal. The gradient of the scales' marginal
posterior is then the joint gradient, provided that each effect is centred by the share of its prior
variance that the data removes (MacKay, 1992). So the search alternates between that centring and
the joint mode. A few Newton steps on the mean gradient over the normal then correct for skewness.
"""

from copy import copy
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_ibnr.inference.arviz_adapter import array_statistics
from bayes_ibnr.inference.density import Centring, Evaluation, Program
from bayes_ibnr.inference.geometry import (
    BATCH,
    MIN_CURVATURE,
    STEP,
    Geometry,
    Matrix,
    Position,
    Positions,
    power,
)
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import in_threads, together

FIRST_DESCENT, LATER_DESCENT, MAX_ROUNDS = 60, 30, 15
CORRECTIONS, HALVINGS, DIVERGING = 3, 4, 10.0
PAIRS, CURVATURE_PAIRS = 96, 4  # of opposite draws, for the mean gradient and the mean curvature
NEAR_PAIRS = 16
NEAR = 0.3  # in standard deviations, within which the potential is quadratic
# Below it, borrowed widths gave the answers on real books their sd to within about a tenth.
LARGEST_MISFIT = 0.8
LONGEST_SCALE_STEP, MIN_SCALE_CURVATURE, SCALE_TOLERANCE = 1.5, 0.5, 0.25
# Given the scales, the priors alone curve about this much. A lower curvature is noise from
# evaluating at a single point.
MIN_CONDITIONAL_CURVATURE = 0.3
TOLERANCE = 0.5  # of the potential, for each hundred parameters
# Beyond so many robust standard deviations of the potential, the normal has hit a wall.
OUTLIER_SDS = 5.0


class Normal(NamedTuple):
    mean: Position
    root: Matrix
    centring: Centring
    converged: bool
    mean_curvatures: Position | None = None  # along each coordinate, where those set the widths


class Approximation(NamedTuple):
    """A normal approximation, and the coordinates that it is stated in."""

    geometry: Geometry
    normal: Normal


class Mode(NamedTuple):
    position: Position
    hessian: Matrix
    converged: bool


class Sample(NamedTuple):
    positions: Positions
    batches: list[Evaluation]
    log_ratios: Float[np.ndarray, " points"]  # of the posterior to the normal


def find_mode(geometry: Geometry) -> Mode:
    """Search from each start, and leave the geometry in the coordinates of the best mode."""
    if not geometry.rivals:
        return _search(geometry, geometry.start)

    def weighed(start: Position) -> tuple[float, Mode, Centring]:
        own = copy(geometry)
        mode = _search(own, start)
        return _log_evidence(own, mode.position), mode, own.centring

    found = in_threads(weighed, (geometry.start, *geometry.rivals))
    _, mode, geometry.centring = max(found, key=itemgetter(0))
    return mode


def _log_evidence(geometry: Geometry, mode: Position) -> float:
    """Return Laplace's estimate of the marginal density of a mode's scales, up to a constant."""
    root = geometry.inner_root(geometry.hessian(mode), MIN_CONDITIONAL_CURVATURE)
    volume = np.linalg.slogdet(root[np.ix_(*[~geometry.coordinates.scales] * 2)])[1]
    return float(volume - geometry.evaluate(mode[None])[0][0])


def _search(geometry: Geometry, start: Position) -> Mode:
    moving = geometry.coordinates.scales
    position, converged = _first_descent(geometry, start), False
    if not np.isfinite(geometry.evaluate(position[None])[0]).all():
        raise InputError("The model's density is not finite where the fit starts. Check its parts.")
    reach, step = LONGEST_SCALE_STEP * moving, 0 * position
    for _ in range(MAX_ROUNDS):
        last, hessian = _recentred(geometry, position, geometry.hessian(position))
        correction = _reml_correction(geometry, last, hessian)
        position = geometry.descend_whitened(last, hessian, reach, LATER_DESCENT, correction)
        # A scale that turns back has overshot, and one that goes on to its limit has far to go.
        turned, step = (position - last) * step < 0, position - last
        reach = np.where(turned, np.abs(step) / 2, np.maximum(reach, 1.5 * np.abs(step))) * moving
        reach = np.maximum(reach, SCALE_TOLERANCE / 2 * moving)
        before, after = geometry.evaluate(np.stack([last, position]))[0]
        still = np.abs(step) <= SCALE_TOLERANCE * np.maximum(np.abs(position), 1)
        converged = bool(before - after < _tolerance(step) and still[moving].all())
        if converged:
            break
    return Mode(position, hessian, converged)


def _reml_correction(geometry: Geometry, position: Position, hessian: Matrix) -> Position:
    """Return what the effects' uncertainty adds to the gradient of each residual scale.

    At the mode the effects have fitted some of the noise, which would otherwise shrink without end.
    """
    residuals = geometry.coordinates.residuals
    if not residuals.any():
        return 0 * position
    normals = _antithetic(np.random.default_rng(0), NEAR_PAIRS, len(position))
    offsets = NEAR * normals @ geometry.inner_root(hessian, MIN_CONDITIONAL_CURVATURE).T
    gradients = geometry.evaluate(position + np.vstack([0 * position, offsets]))[1]
    return residuals * (gradients[1:].mean(0) - gradients[0]) / NEAR**2


def _tolerance(position: Position) -> float:
    return TOLERANCE * (1 + len(position) / 100)


def _first_descent(geometry: Geometry, position: Position) -> Position:
    """The baselines go first, or in a large book the effects would stand in for a poor one."""
    scales, baselines = geometry.coordinates.scales, geometry.coordinates.baselines
    if baselines.any():
        position = geometry.descend(position, LATER_DESCENT, only=baselines)
    return geometry.descend(position, FIRST_DESCENT, only=baselines | ~scales)


def approximate_near(
    geometry: Geometry, near: Normal, rng: np.random.Generator, as_much_data: bool
) -> Normal:
    """Return the quickest approximation, for data like that of another: it keeps that one's scales.

    With about as much data it keeps that one's widths too, unless the density's slopes deny them.
    """
    geometry.centring, inner = near.centring, ~geometry.coordinates.scales
    starts = np.stack([near.mean, np.where(inner, geometry.start, near.mean)])
    mean = starts[geometry.evaluate(starts)[0].argmin()]
    root = near.root * inner
    mean = geometry.descend_along(mean, root, FIRST_DESCENT)
    if as_much_data and _misfit(geometry, mean, root, rng) < LARGEST_MISFIT:
        return _given_scales(geometry, mean, root, rng)
    if near.mean_curvatures is None:
        root = _root_given_scales(geometry, mean, geometry.hessian(mean))
    else:
        hessian = geometry.secant(mean, np.diag(near.mean_curvatures))
        root = geometry.inner_root(hessian, MIN_CONDITIONAL_CURVATURE)
    return _given_scales(geometry, geometry.descend_along(mean, root, LATER_DESCENT), root, rng)


def _misfit(geometry: Geometry, mode: Position, root: Matrix, rng: np.random.Generator) -> float:
    """Return the root mean square by which the curvatures in this root's basis differ from 1."""
    normals = _antithetic(rng, CURVATURE_PAIRS, len(mode)) * np.abs(root).any(0)
    potentials, gradients, _ = geometry.evaluate(mode + normals @ root.T)
    if not np.isfinite(potentials).all():
        return np.inf
    slopes = (gradients[::2] - gradients[1::2]) @ root / 2
    return float(np.linalg.norm(slopes - normals[::2]) / np.linalg.norm(normals[::2]))


def _root_given_scales(geometry: Geometry, mode: Position, hessian: Matrix) -> Matrix:
    """On the shoulder of a heavy-tailed effect the density is flat, or even curves the wrong way.

    Draws by that curvature would be wild, so there the mean curvature is taken.
    """
    root = geometry.curved_root(hessian, MIN_CONDITIONAL_CURVATURE)
    if root is None:
        return geometry.inner_root(geometry.secant(mode, hessian), MIN_CONDITIONAL_CURVATURE)
    return root


def _given_scales(
    geometry: Geometry, mode: Position, root: Matrix, rng: np.random.Generator
) -> Normal:
    offsets = _antithetic(rng, NEAR_PAIRS, len(mode)) @ root.T
    return Normal(_corrected(geometry, mode, offsets, root)[0], root, geometry.centring, True)


def approximation_of(
    program: Program, rng: np.random.Generator, corrections: int = CORRECTIONS
) -> Approximation:
    """Fit the normal. Meanwhile another core compiles and imports what its draws will need."""
    geometry = Geometry(program)
    normal, _ = together(
        lambda: approximate(geometry, rng, corrections),
        lambda: (geometry.describe(geometry.start[None]), array_statistics()),
    )
    return Approximation(geometry, normal)


def approximate(
    geometry: Geometry, rng: np.random.Generator, corrections: int = CORRECTIONS
) -> Normal:
    """Fit the normal, and leave the geometry in the coordinates that it is stated in."""
    inner = np.flatnonzero(~geometry.coordinates.scales)
    normals, mode = _antithetic(rng, min(PAIRS, 16 + len(inner)), len(inner)), find_mode(geometry)
    normal = _normal_around(geometry, mode, normals, corrections)
    if corrections and _too_wide(geometry, normal, rng.spawn(1)[0]):
        return _normal_around(geometry, mode, normals, 0)
    return normal


def _too_wide(geometry: Geometry, normal: Normal, rng: np.random.Generator) -> bool:
    """A correction can end where the curvature is wrong. A true normal's draws rise half as far."""
    offsets = rng.normal(size=(NEAR_PAIRS, len(normal.mean))) @ normal.root.T
    potentials = geometry.evaluate(normal.mean + np.vstack([0 * offsets[0], offsets]))[0]
    return bool(np.median(potentials[1:]) - potentials[0] > len(normal.mean) + DIVERGING)


def _normal_around(geometry: Geometry, mode: Mode, normals: Positions, corrections: int) -> Normal:
    inner = np.flatnonzero(~geometry.coordinates.scales)

    def offsets_around(mean: Position, hessian: Matrix) -> tuple[Positions, Matrix]:
        offsets = np.zeros((len(normals), len(mean)))
        # Unlike other roots it changes smoothly, so the same normals give nearly the same draws.
        offsets[:, inner] = normals @ power(hessian[np.ix_(inner, inner)], -0.5, MIN_CURVATURE)
        return offsets, _root(geometry, mean, offsets, hessian)

    mean, hessian, converged = mode
    # The first step needs only rough widths, which the search has left if its mode is well curved.
    if corrections and geometry.curved_root(hessian, MIN_CURVATURE) is not None:
        mean, _ = _corrected(geometry, mean, *offsets_around(mean, hessian))
    promised = np.inf
    for _ in range(max(corrections, 1)):
        curvature = geometry.secant(mean, hessian)
        offsets, root = offsets_around(mean, curvature)
        moved, fall = _corrected(geometry, mean, offsets, root) if corrections else (mean, 0.0)
        # Near a mode each step promises less. Far more means that this curvature is wrong.
        if fall > DIVERGING * promised:
            break
        mean, hessian, geometry.root, promised = moved, curvature, root, fall
        if promised < _tolerance(mean):
            break
    return Normal(mean, geometry.root, geometry.centring, converged, np.diag(hessian))


def _corrected(
    geometry: Geometry, mean: Position, offsets: Positions, root: Matrix
) -> tuple[Position, float]:
    """Take a Newton step on the mean potential over the offsets; return its promised fall too."""
    potentials, gradients, _ = geometry.evaluate(mean + offsets)
    usable = is_inlier(potentials.reshape(-1, 2).sum(1)).repeat(2)
    gradient = gradients[usable].mean(0)
    step = -root @ (root.T @ gradient)
    promised = -(gradient @ step) / 2
    step /= np.abs(step / LONGEST_SCALE_STEP)[geometry.coordinates.scales].max(initial=1)
    if promised < _tolerance(mean):  # so short a step stays among the draws
        return mean + step, promised
    for _ in range(HALVINGS):
        if geometry.evaluate(mean + step + offsets[usable])[0].mean() < potentials[usable].mean():
            return mean + step, promised
        step /= 2
    return mean, promised


def draw(geometry: Geometry, normal: Normal, size: int, rng: np.random.Generator) -> Sample:
    """Whole batches of draws. Any that the posterior rules out gives its place to another."""
    shape = -(-size // BATCH) * BATCH, len(normal.mean)
    normals = rng.normal(size=shape) * np.abs(normal.root).any(0)
    positions = normal.mean + normals @ normal.root.T
    batches = geometry.describe(positions)
    potentials = np.concatenate([batch.potential for batch in batches])
    log_ratios = (normals**2).sum(1) / 2 - np.where(np.isfinite(potentials), potentials, np.inf)
    rows = [_inlier_rows(usable) for usable in is_inlier(-log_ratios).reshape(-1, BATCH)]
    for number, chosen in enumerate(rows):
        batches[number] = jax.tree.map(itemgetter(chosen), batches[number])
    kept = np.concatenate([number * BATCH + chosen for number, chosen in enumerate(rows)])
    return Sample(positions[kept], batches, log_ratios[kept])


def _inlier_rows(usable: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    rows = np.arange(len(usable))
    return np.where(usable, rows, np.resize(rows[usable], len(rows)))


def is_inlier(potentials: np.ndarray) -> Bool[np.ndarray, " points"]:
    """Return which points are not far less probable than the better half of them."""
    best, middle = np.quantile(np.minimum(potentials, 1e300), [0.16, 0.5])
    return potentials <= middle + OUTLIER_SDS * max(middle - best, 1)


def _antithetic(rng: np.random.Generator, pairs: int, size: int) -> Positions:
    """Opposite pairs of normal draws, as uncorrelated as so few can be."""
    left, _, right = np.linalg.svd(rng.normal(size=(pairs, size)), full_matrices=False)
    half = left @ right * np.sqrt(max(pairs, size))
    return np.stack([half, -half], 1).reshape(2 * pairs, size)


def _recentred(geometry: Geometry, mean: Position, hessian: Matrix) -> tuple[Position, Matrix]:
    """Return the same point and curvature under the best centring, but for the scales' part."""
    log_scales = geometry.evaluate(mean[None])[2]
    centring = geometry.best_centring(hessian, log_scales[0])
    (factors,) = geometry.recentre(centring, np.ones_like(log_scales), log_scales)
    return mean * factors, hessian / np.outer(factors, factors)


def _root(geometry: Geometry, mean: Position, offsets: Positions, hessian: Matrix) -> Matrix:
    """Return a covariance's root: the scales from their marginal, and the rest given them."""
    is_scale = geometry.coordinates.scales
    inner, outer = np.flatnonzero(~is_scale), np.flatnonzero(is_scale)
    root = geometry.inner_root(hessian)
    given = root[np.ix_(inner, inner)]
    if not len(outer):
        return root

    # At the mean the effects are too small to bend the scales' density, so some draws are averaged.
    nudges = STEP * np.vstack([np.eye(len(mean))[outer], np.zeros(len(mean))])
    some = offsets[: 4 * CURVATURE_PAIRS]
    likeliest = geometry.evaluate(mean + some)[0].reshape(-1, 2).sum(1).argsort()[:CURVATURE_PAIRS]
    points = mean + some[np.append(2 * likeliest, 2 * likeliest + 1)] + nudges[:, None]
    gradients = geometry.evaluate(points.reshape(-1, len(mean)))[1].reshape(points.shape).mean(1)
    rows = (gradients[:-1] - gradients[-1]) / STEP
    # From the mean curvature. A mode can sit on a kink, where a short difference is far too large.
    across = hessian[np.ix_(outer, inner)]
    slopes = -given @ (given.T @ across.T)
    marginal = rows[:, outer] + across @ slopes
    curvatures, directions = np.linalg.eigh((marginal + marginal.T) / 2)
    outer_root = directions / np.sqrt(np.maximum(curvatures, MIN_SCALE_CURVATURE))
    root[np.ix_(outer, outer)], root[np.ix_(inner, outer)] = outer_root, slopes @ outer_root
    return root
