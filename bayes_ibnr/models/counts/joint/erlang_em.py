"""EM for Erlang mixtures on censored and truncated delays, with its search over shapes.

The E-step is read off the gradient (Fisher's identity), so one algorithm serves delays known to
lie in an interval and delays between two dates that are both intervals.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.inference.acceleration import squarem_on_host
from bayes_ibnr.kernels.erlang import MAX_FAST_SHAPE
from bayes_ibnr.models.counts.joint.arrays import NEVER, SIGNS, merged
from bayes_ibnr.papers.erlang_mixture import ErlangMixture, as_array, erlang_terms
from bayes_ibnr.support.errors import InputError, check_choice, check_whole
from bayes_ibnr.support.limits import MAX_COMPONENTS


class Observed(NamedTuple):
    """Rows of (lower, upper) limits of the delay, or of the four corners of a window.

    Each row of `limits` is what a group of claims had to fall in to be seen at all.
    """

    cells: Float[np.ndarray, "cells corners"]
    counts: Float[np.ndarray, " cells"]
    limits: Float[np.ndarray, "limits corners"]
    limit_counts: Float[np.ndarray, " limits"]


@dataclass(frozen=True, eq=False)
class ErlangMixtureFit:
    """The chosen distribution. `trace` has a row for each number of components that was tried."""

    model: ErlangMixture
    log_likelihood: float
    aic: float
    converged: bool
    trace: pd.DataFrame


class _Mixture(NamedTuple):
    weights: np.ndarray
    shapes: np.ndarray
    scales: np.ndarray
    log_likelihood: float = -np.inf
    converged: bool = False


def fit_erlang_mixture(
    lower: Any,
    upper: Any,
    *,
    counts: Any = None,
    truncation: Any = None,
    max_components: int = 15,
    common_scale: bool = True,
    criterion: str = "aic",
) -> ErlangMixtureFit:
    """Fit delays known to lie between `lower` and `upper`.

    Args:
        counts: How many delays each row stands for.
        truncation: For each row, the longest delay that would have been seen.
        common_scale: One scale for all components, as in the paper, or one each.
    """
    lower = as_array("lower", lower)
    upper = as_array("upper", upper, lower.shape)
    counts = np.ones(len(lower)) if counts is None else as_array("counts", counts, lower.shape)
    check_choice("criterion", criterion, ("aic", "bic"))
    check_whole("max_components", max_components, 1, MAX_COMPONENTS)
    limits = np.zeros((0, 2)), np.zeros(0)
    if truncation is not None:
        longest = as_array("truncation", truncation, lower.shape)
        upper = np.minimum(upper, longest)
        limits = merged(np.column_stack([0 * longest, longest]), counts)
    if (upper <= lower).any() or not counts.any():
        raise InputError(
            "Each lower limit must be below its upper limit and its truncation, and at least one "
            "count above zero."
        )
    observed = Observed(*merged(np.column_stack([lower, upper]), counts), *limits)
    return search_delays(observed, max_components, common_scale, criterion, float(upper.max()))


def search_delays(
    observed: Observed, most: int, common_scale: bool, criterion: str, longest_mean: float
) -> ErlangMixtureFit:
    """Start with many components; adjust the shapes, and drop components while that pays."""
    rough = _TruncatedEM(_coarsened(observed), common_scale, longest_mean)
    cost = 2 if criterion == "aic" else np.log(max(observed.counts.sum(), 8))

    def score(mixture: _Mixture, cost: float) -> float:
        size = len(mixture.weights)
        return cost * (2 * size if common_scale else 3 * size - 1) - 2 * mixture.log_likelihood

    mixture = rough.adjust(rough.best(rough.starts(most), 60))
    found = [mixture]
    # One worse step can be a local maximum, so it takes two in a row to stop.
    while (size := len(mixture.weights)) > 1 and np.argmin([score(f, cost) for f in found]) > len(
        found
    ) - 3:
        smaller = [_dropped(mixture, component) for component in np.argsort(mixture.weights)[:6]]
        mixture = rough.adjust(rough.best(smaller + rough.starts(size - 1), 12))
        found.append(mixture)
    mixture = min(found, key=lambda mixture: score(mixture, cost))
    mixture = _TruncatedEM(observed, common_scale, longest_mean).run(mixture, 1e-6, 3000)
    order = np.argsort(mixture.shapes * mixture.scales)
    trace = [(len(mixture.weights), mixture.log_likelihood, score(mixture, 2)) for mixture in found]
    return ErlangMixtureFit(
        ErlangMixture(
            weights=mixture.weights[order],
            shapes=mixture.shapes[order],
            scales=mixture.scales[order],
        ),
        mixture.log_likelihood,
        score(mixture, 2),
        mixture.converged,
        pd.DataFrame(trace, columns=["components", "log_likelihood", "aic"]),
    )


def _coarsened(observed: Observed) -> Observed:
    """Long delays moved by up to 2% onto a grid, for the search alone."""
    low, high = observed.cells.min(1), observed.cells.max(1)
    on_grid = np.exp(np.round(np.log(np.maximum(low, 1e-9)) * 25) / 25)
    shift = np.where(low > 12 * (high - low), on_grid - low, 0)
    cells, counts = merged(np.round(observed.cells + shift[:, None], 9), observed.counts)
    return observed._replace(cells=cells, counts=counts)


def _dropped(mixture: _Mixture, component: int) -> _Mixture:
    weights, shapes, scales = (np.delete(values, component) for values in mixture[:3])
    return _Mixture((weights + 1e-6) / (weights + 1e-6).sum(), shapes, scales)


class _TruncatedEM:
    def __init__(self, observed: Observed, common_scale: bool, longest_mean: float) -> None:
        self.observed, self.common_scale, self.longest_mean = observed, common_scale, longest_mean
        rows = np.minimum(np.vstack([observed.cells, observed.limits]), NEVER)
        self.integrated = rows.shape[1] == 4
        self.signs = SIGNS if self.integrated else np.array([1.0, -1.0])
        self.points, corners = np.unique(np.maximum(rows, 0), return_inverse=True)
        self.corners = corners.reshape(rows.shape)
        self.overlap = np.maximum(-rows, 0) @ self.signs
        self.counts = np.append(observed.counts, -observed.limit_counts)
        lengths = observed.limits[:, 0] - observed.limits[:, 1] if self.integrated else 1
        self.exposed = np.append(0 * observed.counts, observed.limit_counts * lengths)

    def step(self, point: np.ndarray, shapes: np.ndarray) -> tuple[float, np.ndarray]:
        weights, scales = self.unpack(point, shapes)
        values, slopes = erlang_terms(self.points, shapes, scales, self.integrated)
        masses = (values @ weights)[self.corners] @ self.signs + self.overlap
        totals = np.maximum(masses, 0) + 1e-200
        pull = (masses > 0) * self.counts / totals
        on_points = np.bincount(self.corners.ravel(), np.outer(pull, self.signs).ravel())
        # Each component's expected claims, those that truncation hid included.
        shared = pull @ self.overlap + (self.exposed / totals).sum()
        claims = np.maximum(weights * (on_points @ values + shared), 1e-200)
        by_scale, phases = weights * (on_points @ slopes), shapes * claims
        growth = 1 + (by_scale.sum() / phases.sum() if self.common_scale else by_scale / phases)
        following = np.log(self.bounded(scales * np.maximum(growth, 1e-3), shapes))
        return self.counts @ np.log(totals), np.append(np.sqrt(claims / claims.sum()), following)

    def bounded(self, scales: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        ceiling = self.longest_mean / (shapes.max() if self.common_scale else shapes)
        return np.clip(scales, 1e-6 * ceiling, ceiling)

    def unpack(self, point: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        roots, log_scales = point.reshape(2, -1)
        return roots**2 / (roots @ roots), self.bounded(np.exp(log_scales), shapes)

    def run(self, mixture: _Mixture, tolerance: float, limit: int) -> _Mixture:
        start = np.append(np.sqrt(mixture.weights), np.log(mixture.scales))
        state = squarem_on_host(
            lambda point: self.step(point, mixture.shapes), start, tolerance, limit
        )
        weights, scales = self.unpack(state.best, mixture.shapes)
        return _Mixture(
            weights, mixture.shapes, scales, float(state.log_likelihood), bool(state.converged)
        )

    def best(self, starts: list[_Mixture], limit: int) -> _Mixture:
        leader = max(
            (self.run(mixture, 1e-2, limit) for mixture in starts),
            key=lambda mixture: mixture.log_likelihood,
        )
        return self.run(leader, 1e-2, 100)

    def starts(self, size: int) -> list[_Mixture]:
        """Means spread geometrically from the short delays to the longest."""
        middles = np.maximum(self.observed.cells, 0).mean(1)
        low, median = (weighted_quantile(middles, self.observed.counts, q) for q in (0.1, 0.5))
        means = np.geomspace(min(low, self.longest_mean / 4), 0.7 * self.longest_mean, size)
        pairs: list[tuple[np.ndarray, Any]]
        if self.common_scale:
            pairs = [
                (np.unique(np.ceil(means / (median * f))), median * f) for f in (0.1, 0.25, 0.5, 1)
            ]
        else:
            pairs = [(np.full(size, shape), means / shape) for shape in (1.0, 2.0, 4.0)]
        return [
            _Mixture(np.ones(len(m)) / len(m), m, scale * np.ones(len(m))) for m, scale in pairs
        ]

    def adjust(self, mixture: _Mixture) -> _Mixture:
        """Move each shape up or down while that helps, in growing strides."""
        ceiling = np.inf if self.common_scale else MAX_FAST_SHAPE
        for _ in range(3):
            before = mixture.log_likelihood
            for component in reversed(range(len(mixture.shapes))):
                for direction in (1, -1):
                    stride = direction * np.ceil(mixture.shapes[component] / 20)
                    while 1 <= mixture.shapes[component] + stride <= ceiling:
                        shapes = mixture.shapes + stride * (
                            np.arange(len(mixture.shapes)) == component
                        )
                        scales = mixture.scales * (
                            1 if self.common_scale else mixture.shapes / shapes
                        )
                        moved = self.run(_Mixture(mixture.weights, shapes, scales), 1e-2, 8)
                        if not moved.log_likelihood > mixture.log_likelihood + 0.05:
                            break
                        mixture, stride = moved, 2 * stride if self.common_scale else stride
            mixture = self.run(mixture, 1e-2, 100)
            if mixture.log_likelihood < before + 0.5:
                break
        return mixture
