"""`ErlangMixture`: a distribution of delays or of intensities, with fixed parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.simulation import draw_erlang
from bayes_ibnr.kernels.erlang import MAX_FAST_SHAPE
from bayes_ibnr.support.errors import InputError

_UNDERFLOW = 800.0  # exp(-x) is zero beyond this


def as_array(name: str, values: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Finite numbers, none negative, in a vector or in the given shape."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers; got {values!r}.") from None
    if (array.ndim != 1 or not array.size) if shape is None else array.shape != shape:
        expected = "a list of numbers" if shape is None else f"of shape {shape}"
        raise InputError(f"{name} must be {expected}; got shape {array.shape}.")
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be finite and not negative; got {array}.")
    return array


def as_probabilities(name: str, values: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    array = as_array(name, values, shape)
    totals = array.sum(-1, keepdims=True)
    # Published tables are rounded, so a little is forgiven.
    if np.abs(totals - 1).max() > 1e-3:
        raise InputError(f"{name} must sum to 1 along each row; got {totals.ravel()}.")
    return array / totals


def erlang_terms(points: Any, shapes: Any, scales: Any, integrated: bool) -> tuple[Any, Any]:
    """Return the survival function or its integral, and its slope in the log of the scale.

    Both are by point and component.
    """
    # In memory the components come first, as NumPy is slow along a short axis.
    scaled = np.divide(np.asarray(points, float)[..., None], scales, order="F")
    few_phases = set(np.ravel(shapes)) <= set(range(1, MAX_FAST_SHAPE + 1))
    cumulative, step = (_poisson_sums if few_phases else _incomplete_gamma)(scaled, shapes)
    next_ = cumulative + step
    if integrated:
        return scales * (shapes * next_ - scaled * cumulative), scales * shapes * next_
    return cumulative, shapes * step


def _incomplete_gamma(x: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q(m, x), and Q(m + 1, x) - Q(m, x), which is a Poisson probability."""
    finite = np.minimum(x, 1e300)
    step = np.exp(special.xlogy(shapes, finite) - finite - special.gammaln(shapes + 1))
    return special.gammaincc(shapes, x), step


def _poisson_sums(x: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for small whole shapes, several times as fast."""
    x = np.minimum(x, _UNDERFLOW)
    below, step = np.empty_like(x), np.empty_like(x)
    for component, shape in enumerate(shapes):
        scaled_point = x[..., component]
        total = probability = np.exp(-scaled_point)
        for phases in range(1, int(shape)):
            probability = probability * scaled_point * (1 / phases)
            total = total + probability
        below[..., component], step[..., component] = total, probability * scaled_point / shape
    return below, step


@dataclass(frozen=True, eq=False, kw_only=True)
class ErlangMixture:
    """Gamma components with these weights and shapes; `scales` is one number or one each."""

    weights: Float[np.ndarray, " components"]
    shapes: Float[np.ndarray, " components"]
    scales: Float[np.ndarray, " components"]

    def __post_init__(self) -> None:
        weights = as_probabilities("weights", self.weights)
        scales = np.full(len(weights), self.scales) if np.ndim(self.scales) == 0 else self.scales
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "shapes", as_array("shapes", self.shapes, weights.shape))
        object.__setattr__(self, "scales", as_array("scales", scales, weights.shape))
        if not (self.shapes.all() and self.scales.all()):
            raise InputError("shapes and scales must be above zero.")

    @property
    def mean(self) -> float:
        return float(self.weights @ (self.shapes * self.scales))

    def pdf(self, x: Any) -> Any:
        return (
            scipy.stats.gamma.pdf(np.asarray(x)[..., None], self.shapes, 0, self.scales)
            @ self.weights
        )

    def cdf(self, x: Any) -> Any:
        return (
            special.gammainc(self.shapes, np.maximum(x, 0)[..., None] / self.scales) @ self.weights
        )

    def survival(self, x: Any) -> Any:
        return erlang_terms(np.maximum(x, 0), self.shapes, self.scales, False)[0] @ self.weights

    def integrated_survival(self, x: Any) -> Any:
        """E max(U - x, 0)."""
        terms = erlang_terms(np.maximum(x, 0), self.shapes, self.scales, True)[0]
        return terms @ self.weights - np.minimum(x, 0)

    def sample(self, size: int, *, seed: Any = 0) -> Float[np.ndarray, " size"]:
        return draw_erlang(
            np.random.default_rng(seed), size, self.weights, self.shapes, self.scales
        )
