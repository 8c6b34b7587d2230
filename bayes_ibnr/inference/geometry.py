"""Coordinates in which a posterior is nearly a standard normal, so that trajectories are short."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import optimize

from bayes_ibnr.inference.density import Coordinates, Density
from bayes_ibnr.support.runtime import in_threads

Positions = Float[np.ndarray, "points dimension"]

_STEP = 1e-5
_FLATTEST = 0.05


@dataclass
class Geometry:
    """The centring of each effect, and a square root of the posterior covariance."""

    density: Density
    inputs: Any
    coordinates: Coordinates
    centring: Float[np.ndarray, " dimension"]
    root: Float[np.ndarray, "dimension dimension"]

    def evaluate(self, position: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The potential, its gradient, and the log prior scales."""
        (value, log_scales), gradient = self.density.evaluate(position, self.centring, self.inputs)
        return float(value), np.asarray(gradient), np.asarray(log_scales)

    def mode(self, start: np.ndarray, iterations: int = 300) -> Float[np.ndarray, " dimension"]:
        """Descend with the spreads held, since their joint mode with the effects is degenerate."""

        def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient, _ = self.evaluate(position)
            if not np.isfinite(value + gradient.sum()):
                return 1e300, np.zeros_like(position)
            return value, np.where(self.coordinates.spreads, 0, gradient)

        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-13}
        return optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x

    def hessian(self, position: np.ndarray) -> Float[np.ndarray, "dimension dimension"]:
        # Differences reuse the compiled gradient, and cost less than compiling a Hessian.
        moved = position + _STEP * np.eye(len(position))
        rows = [self.density.evaluate(row, self.centring, self.inputs)[1] for row in moved]
        change = np.nan_to_num(np.array(rows) - self.evaluate(position)[1], posinf=0, neginf=0)
        return (change + change.T) / (2 * _STEP)

    def adapt(self, positions: Positions, probes: int) -> Positions:
        """Learn from some draws, and return them in the new coordinates."""
        chosen = np.unique(np.linspace(0, len(positions) - 1, probes).astype(int))
        if self.coordinates.effects.any():
            log_scales = np.array([self.evaluate(position)[2] for position in positions])
            centring = self._best_centring(positions[chosen[::2]], log_scales[chosen[::2]])
            positions = positions * np.exp((centring - self.centring) * log_scales)
            self.centring = centring
        self.root = _inverse_root(np.mean(in_threads(self.hessian, positions[chosen]), axis=0))
        if len(positions) > 20:
            self._widen(positions)
        return positions

    def _best_centring(self, positions: Positions, log_scales: Positions) -> np.ndarray:
        """Centre each effect by the share of its prior variance that the data removes.

        Its posterior spread then does not change with its prior scale, so there is no funnel.
        """
        inner, shares = ~self.coordinates.spreads, []
        for hessian, scales in zip(in_threads(self.hessian, positions), log_scales, strict=True):
            root = _inverse_root(hessian[np.ix_(inner, inner)])
            variance = np.zeros(len(inner))
            variance[inner] = (root**2).sum(1)
            shares.append(np.clip(1 - variance * np.exp(-2 * self.centring * scales), 0, 1))
        return np.where(self.coordinates.effects, np.mean(shares, axis=0), 1.0)

    def _widen(self, positions: Positions) -> None:
        """Curvature understates a skewed posterior: add the directions that draws show wider."""
        whitened = np.linalg.solve(self.root, (positions - positions.mean(0)).T)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(whitened)))
        # Pure noise reaches the Marchenko-Pastur edge; successive draws count as half.
        noise = (1 + np.sqrt(2 * len(variances) / len(positions))) ** 2
        widths = np.sqrt(np.maximum(variances - noise, 0) + 1)
        self.root = self.root @ (directions * widths)


def _inverse_root(hessian: np.ndarray) -> np.ndarray:
    curvatures, directions = np.linalg.eigh(hessian)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), _FLATTEST))
