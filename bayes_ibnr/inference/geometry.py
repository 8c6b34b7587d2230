"""Coordinates in which a posterior is nearly a standard normal."""

from typing import TypeAlias

import jax
import numpy as np
import scipy
from jaxtyping import Bool, Float

from bayes_ibnr.inference.chain import evaluation_inputs
from bayes_ibnr.inference.density import (
    Centring,
    Evaluation,
    Program,
    density_of,
    log_centring_factor,
)
from bayes_ibnr.inference.transition import ROWS, Whitening
from bayes_ibnr.support import runtime
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.runtime import in_threads, pad

Positions: TypeAlias = Float[np.ndarray, "points dimension"]
Position: TypeAlias = Float[np.ndarray, " dimension"]
Matrix: TypeAlias = Float[np.ndarray, "dimension dimension"]

BATCH = 100  # positions described by one call of a program
STEP = 1e-5
SECANT_REACH = 2**0.5  # in standard deviations
MIN_CURVATURE = 0.05
FARTHEST_EFFECT = 12.0  # in prior scales, of a first descent


class Geometry:
    """A program's density, the centring of each effect, and a root of the posterior covariance."""

    def __init__(self, program: Program) -> None:
        self.density = density_of(program.function, program.structure)
        self.inputs, self._packed = program.inputs, jax.device_put(Packed.of(program.inputs))
        flat = self.density.flatten(dict(program.start), self._packed)
        self.start, self.coordinates = jax.device_get(flat)
        self.rivals = [
            np.asarray(self.density.flatten({**program.start, **rival}, self._packed)[0])
            for rival in program.rivals
        ]
        self.centring: Centring = np.outer([1.0, 0.0], self.coordinates.effects)
        self.root = np.eye(len(self.start))
        self._unwhitened = self.whitening(self.start, moving=False)
        self._evaluation = jax.device_put(evaluation_inputs(len(self.start)))

    def whitening(self, mean: Position, moving: bool) -> Whitening:
        """Return the present coordinates around a mean, on the device."""
        root = self.root.astype(np.float32)
        return jax.device_put(Whitening(self._packed, self.centring, mean, root, np.array(moving)))

    def evaluate(self, positions: Positions) -> tuple[np.ndarray, Positions, Positions]:
        """Return the potentials (infinite where undefined), their gradients, and the log scales."""
        whitening = self._unwhitened._replace(centring=self.centring)

        def some(rows: Positions) -> list[np.ndarray]:
            if runtime.on_accelerator():
                points = self.density.slopes(pad(rows, ROWS), self.centring, self._packed)
            else:
                phase = self._evaluation.phase._replace(transitions=np.array(len(rows)))
                inputs = self._evaluation._replace(rows=pad(rows, ROWS), phase=phase)
                points = self.density.run_chain(inputs, whitening).points
            return [np.asarray(part)[: len(rows)] for part in points]

        chunks = [positions[first : first + ROWS] for first in range(0, len(positions), ROWS)]
        found = in_threads(some, chunks) if len(chunks) > 1 else [some(positions)]
        potential, vectors = map(np.concatenate, zip(*found, strict=True))
        _, gradient, log_scales = vectors.swapaxes(0, 1)
        usable = np.isfinite(potential + gradient.sum(1))
        return (
            np.where(usable, potential, np.inf),
            np.where(usable[:, None], gradient, 0),
            log_scales,
        )

    def describe(self, positions: Positions) -> list[Evaluation]:
        """Evaluate in batches of BATCH; the last is filled up by repeating its positions."""

        def some(first: int) -> Evaluation:
            batch = np.resize(positions[first : first + BATCH], (BATCH, positions.shape[1]))
            found = self.density.describe(batch, self.centring, self._packed)
            on_host = jax.tree.map(np.asarray, found).unpacked()
            # On an accelerator the result stays there, for the predictive draws.
            stays = runtime.on_accelerator()
            return on_host._replace(result=found.unpacked().result) if stays else on_host

        return in_threads(some, range(0, len(positions), BATCH))

    def descend(
        self, start: Position, iterations: int, only: Bool[np.ndarray, " dimension"] | None = None
    ) -> Position:
        """Seek the mode. Scales are held, as their joint mode with the effects collapses.

        Effects are kept in bounds, as one long step could strand them where the likelihood is flat.
        """
        moving = ~self.coordinates.scales if only is None else only
        scales = self._prior_scales(self.evaluate(start[None])[2][0])
        limits = np.where(self.coordinates.effects, FARTHEST_EFFECT * scales, np.inf)

        def objective(position: Position) -> tuple[float, Position]:
            (value,), (gradient,), _ = self.evaluate(position[None])
            return min(value, 1e300), np.where(moving, gradient, 0)

        bounds = scipy.optimize.Bounds(start - limits, start + limits)
        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-13}
        return scipy.optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x

    def descend_whitened(
        self,
        start: Position,
        hessian: Matrix,
        reach: Position,
        iterations: int,
        correction: Position,
    ) -> Position:
        """Descend in a nearby Hessian's coordinates. Each scale may move by its `reach`."""
        scales = self.coordinates.scales
        widths = 1 / np.sqrt(np.maximum(np.diag(hessian), 1))
        root = self.inner_root(hessian) + np.diag(scales * widths)
        limits = np.where(scales, reach / widths, np.inf)
        return self.descend_along(
            start, root, iterations, scipy.optimize.Bounds(-limits, limits), correction
        )

    def descend_along(
        self,
        start: Position,
        root: Matrix,
        iterations: int,
        bounds: "scipy.optimize.Bounds | None" = None,
        correction: Position | float = 0.0,
    ) -> Position:
        """Descend along the columns of a root. The `correction` is added to the gradient."""

        def objective(moved: Position) -> tuple[float, Position]:
            (value,), (gradient,), _ = self.evaluate((start + root @ moved)[None])
            return min(value, 1e300) + np.sum(correction * (root @ moved)), (
                gradient + correction
            ) @ root

        options = {"maxiter": iterations, "ftol": 1e-12, "gtol": 0.02}
        found = scipy.optimize.minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return start + root @ found.x

    def inner_root(self, hessian: Matrix, min_curvature: float = MIN_CURVATURE) -> Matrix:
        """Return a root of the covariance given the scales."""
        root = self.curved_root(hessian, min_curvature)
        if root is None:
            root, inner = np.zeros_like(hessian), np.ix_(*[~self.coordinates.scales] * 2)
            root[inner] = inverse_root(hessian[inner], min_curvature)
        return root

    def curved_root(self, hessian: Matrix, least: float) -> Matrix | None:
        """Return `inner_root` several times as fast, or None if some direction is too flat."""
        inner = np.flatnonzero(~self.coordinates.scales)
        given, lapack = hessian[inner][:, inner], scipy.linalg.lapack
        if lapack.dpotrf(given - least * np.eye(len(inner)), overwrite_a=True)[1]:
            return None
        root = np.zeros_like(hessian)
        root[np.ix_(inner, inner)] = lapack.dtrtri(lapack.dpotrf(given)[0], overwrite_c=True)[0]
        return root

    def _prior_scales(self, log_scales: Position) -> Position:
        """Return the effects' prior scales, in the present coordinates."""
        return np.exp(log_scales - log_centring_factor(self.centring, log_scales))

    def hessian(self, position: Position) -> Matrix:
        """Differences reuse the compiled gradient, which costs less than compiling a Hessian."""
        nudged = position + STEP * np.eye(len(position))
        gradients = self.evaluate(np.vstack([nudged, position]))[1]
        hessian = (gradients[:-1] - gradients[-1]) / STEP
        return (hessian + hessian.T) / 2

    def secant(self, position: Position, hessian: Matrix) -> Matrix:
        """Return the mean curvature over the bulk of a normal that has about this Hessian.

        At its peak a heavy-tailed density curves far more than on average, which would shrink it.
        """
        steps = SECANT_REACH / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1 / SECANT_REACH**2))
        potentials, gradients, _ = self.evaluate(position + np.kron([[1], [-1]], np.diag(steps)))
        above, below = np.split(gradients, 2)
        defined = np.isfinite(potentials).reshape(2, -1).all(0)
        change = np.where(defined[:, None], (above - below) / (2 * steps[:, None]), hessian)
        return (change + change.T) / 2

    def best_centring(self, hessian: Matrix, log_scales: Position) -> Centring:
        """Centre each effect by the share of its prior variance that the data removes.

        Its posterior scale then does not change with its prior scale, so there is no funnel.
        """
        variance = (self.inner_root(hessian) ** 2).sum(1)
        removed = np.clip(1 - variance / self._prior_scales(log_scales) ** 2, 0, 1)
        return np.stack([np.where(self.coordinates.effects, removed, 0.0), log_scales])

    def recentre(
        self, centring: Centring, positions: Positions, log_scales: Positions
    ) -> Positions:
        """Take on a new centring, and return the same points in its coordinates."""
        change = log_centring_factor(self.centring, log_scales) - log_centring_factor(
            centring, log_scales
        )
        moved = positions * np.exp(change)

        # A scale is a multiple of the softplus of its coordinate.
        scales = self.coordinates.scales & change.any(0)
        multiples = np.logaddexp(0, positions[:, scales]) * np.exp(change[:, scales])
        moved[:, scales] = multiples + np.log(-np.expm1(-multiples))

        logits = self.coordinates.logits
        was_centred, is_centred = self.centring[0, logits] > 0, centring[0, logits] > 0
        scores = np.where(was_centred, np.sinh(positions[:, logits]), positions[:, logits])
        moved[:, logits] = np.where(is_centred, np.arcsinh(scores), scores)
        self.centring = centring
        return moved


def inverse_root(hessian: Matrix, min_curvature: float = MIN_CURVATURE) -> Matrix:
    """Return a root of the inverse, in which no direction is flat or curves the wrong way."""
    curvatures, directions = np.linalg.eigh(hessian)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), min_curvature))


def power(matrix: Matrix, exponent: float, least: float = 0.0) -> Matrix:
    """Raise a symmetric matrix to a power, with its eigenvalues made at least `least` in size."""
    values, vectors = np.linalg.eigh(matrix)
    least = max(least, np.finfo(float).eps * values.max(initial=0))
    return vectors * np.maximum(np.abs(values), least) ** exponent @ vectors.T
