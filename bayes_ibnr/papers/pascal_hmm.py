"""`PascalHMM`: the model (3.1) of the 2019 paper, with fixed parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.data.simulation import draw_states
from bayes_ibnr.kernels import forward, paths
from bayes_ibnr.kernels.counts import pascal_emissions
from bayes_ibnr.kernels.paths import state_weights
from bayes_ibnr.papers.erlang_mixture import as_array, as_probabilities
from bayes_ibnr.papers.total_count import TotalDistribution, total_law
from bayes_ibnr.support.errors import InputError, check_number, check_whole
from bayes_ibnr.support.limits import MAX_STATES
from bayes_ibnr.support.runtime import float64

_emissions = jax.jit(pascal_emissions)
_log_likelihood = jax.jit(forward.log_likelihood)
_viterbi = jax.jit(paths.viterbi)
_reverse_chain = jax.jit(paths.reverse_chain)
_state_weights = jax.jit(state_weights)


class PascalMixture(NamedTuple):
    """`weights[m]` is the weight of shape m, all with one scale (2016, Theorem 6.6)."""

    weights: Float[np.ndarray, " shapes"]
    scale: float
    truncated_mass: float


def as_series(counts: Any, multipliers: Any) -> tuple[np.ndarray, np.ndarray]:
    counts = as_array("counts", counts)
    if (counts % 1).any():
        raise InputError(f"counts must be whole numbers; got {counts[counts % 1 > 0][0]}.")
    if multipliers is None:
        return counts, np.ones(len(counts))
    return counts, as_array("multipliers", multipliers, counts.shape)


def pascal(shapes: Any, scale: Any) -> Any:
    """Return SciPy's form of p(n; m, theta)."""
    return scipy.stats.nbinom(shapes, 1 / (1 + scale))


def pascal_tails(
    counts: np.ndarray, shapes: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """P(N < n) and P(N > n), without the half second that `scipy.stats` takes to load."""
    below = special.betaincc(np.maximum(counts, 1), shapes, scale / (1 + scale))
    return (counts > 0) * below, special.betainc(counts + 1, shapes, scale / (1 + scale))


def normal_residuals(below: np.ndarray, above: np.ndarray, seed: int | None) -> np.ndarray:
    """Normal scores from P(N < n) and P(N > n); with a seed, randomised over the jump between."""
    share = 1.0 if seed is None else np.random.RandomState(seed).uniform(size=len(below))
    jump = np.maximum(1 - below - above, 0)
    lower, upper = below + share * jump, above + (1 - share) * jump
    scores = special.ndtri(np.maximum(np.minimum(lower, upper), 1e-300))
    return np.where(lower < upper, scores, -scores)


@dataclass(frozen=True, eq=False, kw_only=True)
class PascalHMM:
    """In state i, a period's count is Pascal with shape `shapes[i]` and scale `multiplier * scale`.

    These are the paper's m, theta, Gamma and pi_1. States and periods count from 0, and
    multipliers left out are 1.
    """

    shapes: Float[np.ndarray, " states"]
    scale: float
    transition: Float[np.ndarray, "states states"]
    initial: Float[np.ndarray, " states"]

    def __post_init__(self) -> None:
        shapes = as_array("shapes", self.shapes)
        size = check_whole("The number of states", len(shapes), 1, MAX_STATES)
        if not shapes.all():
            raise InputError(f"shapes must be above zero; got {shapes}.")
        checked = {
            "shapes": shapes,
            "scale": check_number("scale", self.scale, 0, above=True),
            "transition": as_probabilities("transition", self.transition, (size, size)),
            "initial": as_probabilities("initial", self.initial, (size,)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def state_means(self) -> Float[np.ndarray, " states"]:
        return self.shapes * self.scale

    @property
    def stationary(self) -> Float[np.ndarray, " states"]:
        """The long-run share of time in each state."""
        # Staying put half the time keeps the distribution and removes any periodicity.
        power = (self.transition + np.eye(len(self.shapes))) / 2
        for _ in range(60):
            power = power @ power
            power /= power.sum(1, keepdims=True)
        return self.initial @ power

    @property
    def mean_return_times(self) -> Float[np.ndarray, " states"]:
        with np.errstate(divide="ignore"):
            return 1 / self.stationary

    def state_distribution(self, period: int) -> Float[np.ndarray, " states"]:
        steps = check_whole("period", period, 0, 10**9)
        return self.initial @ np.linalg.matrix_power(self.transition, steps)

    def _given(self, counts: Any, multipliers: Any) -> tuple[Any, Any, Any]:
        emissions = _emissions(*as_series(counts, multipliers), self.shapes, self.scale)
        return self.initial, self.transition, emissions

    @float64
    def log_likelihood(self, counts: Any, multipliers: Any = None) -> float:
        """Return the logarithm of (3.3), and of Proposition 6.1 of 2016."""
        value = float(_log_likelihood(*self._given(counts, multipliers)))
        return -np.inf if np.isnan(value) else value

    @float64
    def viterbi(self, counts: Any, multipliers: Any = None) -> Int[np.ndarray, " periods"]:
        """Return the likeliest path of states."""
        return np.array(_viterbi(*self._given(counts, multipliers)))

    @float64
    def smoothed(self, counts: Any, multipliers: Any = None) -> Float[np.ndarray, "periods states"]:
        """P(state | all counts), Proposition 3.2."""
        return np.array(_state_weights(*self._given(counts, multipliers))[0])

    @float64
    def pseudo_residuals(
        self, counts: Any, multipliers: Any = None, *, randomise: bool = True, seed: int = 0
    ) -> Float[np.ndarray, " periods"]:
        """Ordinary pseudo-residuals (5.3). Unrandomised ones are not normal for small counts."""
        counts, multipliers = as_series(counts, multipliers)
        weights = np.asarray(_state_weights(*self._given(counts, multipliers))[1])
        distribution = pascal(self.shapes, multipliers[:, None] * self.scale)
        below, above = distribution.cdf(counts[:, None] - 1), distribution.sf(counts[:, None])
        return normal_residuals(
            (weights * below).sum(1), (weights * above).sum(1), seed if randomise else None
        )

    def marginal_pmf(self, counts: Any, *, period: int = 0, multiplier: float = 1.0) -> Any:
        """P(count of one period), (4.3) of 2016."""
        distribution = pascal(self.shapes, multiplier * self.scale)
        return distribution.pmf(np.asarray(counts)[..., None]) @ self.state_distribution(period)

    def joint_pmf(self, counts: Any, multipliers: Any = None, *, periods: Any) -> float:
        """Return P(counts of the given periods), (4.4) of 2016."""
        counts, multipliers = as_series(counts, multipliers)
        places = as_array("periods", periods, counts.shape).astype(int)
        if (np.diff(places) <= 0).any():
            raise InputError(f"periods must increase; got {places}.")
        # A period with no exposure and no count is one that was not looked at.
        series = np.zeros((2, places[-1] + 1))
        series[:, places] = counts, multipliers
        return float(np.exp(self.log_likelihood(*series)))

    def acf(self, lags: Any) -> Any:
        """Return the stationary autocorrelation at multipliers of 1 (2016, Theorem 4.5)."""
        steps = as_array("lags", np.ravel(lags))
        if (steps % 1).any():
            raise InputError(f"lags must be whole numbers; got {lags}.")
        distribution, mean = self.stationary, self.stationary @ self.state_means
        centred = self.state_means - mean
        variance = distribution @ centred**2 + mean * (1 + self.scale)
        covariances = [
            (distribution * centred) @ np.linalg.matrix_power(self.transition, int(lag)) @ centred
            for lag in steps
        ]
        return np.where(steps == 0, 1.0, covariances / variance).reshape(np.shape(lags))[()]

    def _steps(self, periods: int) -> Float[np.ndarray, "periods states states"]:
        steps = np.tile(self.transition, (periods, 1, 1))
        steps[0] = self.initial
        return steps

    @float64
    def total_law(
        self, multipliers: Any, *, given: tuple[Any, Any] | None = None, tolerance: float = 1e-14
    ) -> TotalDistribution:
        """Return the exact distribution of the total count, with a bound on its aliasing error.

        `given=(counts, multipliers)` conditions on other counts from the same periods, such as
        the reported claims when the total is of the unreported ones.
        """
        multipliers = as_array("multipliers", multipliers)
        check_number("tolerance", tolerance, 0, 0.1, above=True)
        shapes, scales = np.tile(self.shapes, (len(multipliers), 1)), multipliers * self.scale
        if given is None:
            return total_law(self._steps(len(scales)), shapes, scales, tolerance)
        counts, seen = as_series(as_array("given counts", given[0], scales.shape), given[1])
        chain = np.asarray(_reverse_chain(*self._given(counts, seen)))
        shapes, scales = shapes + counts[:, None], scales / (1 + seen * self.scale)
        return total_law(chain[::-1], shapes[::-1], scales[::-1], tolerance)

    def total_pmf(self, multipliers: Any, *, given: tuple[Any, Any] | None = None) -> np.ndarray:
        """`pmf[n]` is P(total = n); see `total_law`."""
        return self.total_law(multipliers, given=given).pmf

    def mixture_weights(
        self, multipliers: Any, *, scale: float | None = None, max_shape: int = 10_000
    ) -> PascalMixture:
        """Return the total as a Pascal mixture with one scale, by default the least (Theorem 6.6).

        The weights are exact up to `max_shape`; the mass beyond is reported, not spread.
        """
        from scipy.signal import fftconvolve

        scales = as_array("multipliers", multipliers) * self.scale
        smallest = scales[scales > 0].min(initial=np.inf if scales.any() else 1.0)
        scale = smallest if scale is None else check_number("scale", scale, 0, smallest, above=True)
        if (self.shapes % 1).any():
            raise InputError(f"Theorem 6.6 needs whole shapes; got {self.shapes}.")
        orders = np.arange(check_whole("max_shape", max_shape, 1, 10**7) + 1)
        weights = np.zeros((len(self.shapes), len(orders)))
        weights[0, 0] = 1
        for step, period_scale in zip(self._steps(len(scales)), scales, strict=True):
            weights = step.T @ weights
            if period_scale > 0:
                shapes = self.shapes[:, None]
                added = scipy.stats.nbinom.pmf(orders - shapes, shapes, scale / period_scale)
                weights = np.maximum(fftconvolve(weights, added, axes=1)[:, : len(orders)], 0)
        return PascalMixture(weights.sum(0), float(scale), max(1 - float(weights.sum()), 0.0))

    def sample(self, multipliers: Any, *, seed: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        """Simulated counts, and the states behind them."""
        rng, multipliers = np.random.default_rng(seed), as_array("multipliers", multipliers)
        states = draw_states(rng, self.initial, self.transition, len(multipliers))
        return rng.poisson(rng.gamma(self.shapes[states], self.scale) * multipliers), states
