"""Effects that move over time, each shrunk to nothing where the data does not need it.

A Gaussian process is written in cosines, in which its prior and its likelihood are both nearly
diagonal. The sampler can then choose each coefficient's parametrisation on its own.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy import special

from bayes_ibnr.kernels.special import log_rising
from bayes_ibnr.support.arrays import Numbers, Scalar

DEGREES, LEAP_DEGREES, NEARLY_NORMAL = 4.0, 3.0, 100  # of freedom
DIMENSIONS, SCALE_MEDIAN = 4.0, 0.55  # the median of a scale is about this share of its scale
USUAL_REPEAT = 0.7


class Seasons(NamedTuple):
    """`pull` and `precision` are the normal likelihood that the years before the window give."""

    design: Float[np.ndarray, "window terms"]
    orders: Float[np.ndarray, " terms"]
    pull: Float[np.ndarray, " terms"]
    precision: Float[np.ndarray, "terms terms"]


class ScalePrior(dist.Distribution):
    """The length of a Student's t vector: a heavy tail above, and little mass near zero.

    Where several scales could explain one movement, mass near zero makes a funnel for each.
    """

    arg_constraints: ClassVar = {"scale": dist.constraints.positive}
    support = dist.constraints.positive
    reparametrized_params: ClassVar = ["scale"]
    pytree_aux_fields = ("degrees",)

    def __init__(self, degrees: float, scale: Scalar) -> None:
        self.degrees, self.scale = degrees, scale
        super().__init__(jnp.shape(scale), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # From normals: JAX's own F distribution takes a second to compile, for every scale.
        size = (int(DIMENSIONS + self.degrees), *self.shape(sample_shape))
        above, below = jnp.split(jax.random.normal(key, size) ** 2, [int(DIMENSIONS)])
        squares = above.mean(0) / below.mean(0)
        return jnp.sqrt(squares) * SCALE_MEDIAN * self.scale

    def log_prob(self, value: Numbers, intermediates: None = None) -> Array:
        """The square of `value / (SCALE_MEDIAN * scale)` is F(DIMENSIONS, degrees)."""
        odds = DIMENSIONS / self.degrees * (value / (SCALE_MEDIAN * self.scale)) ** 2
        constant = np.log(2) - special.betaln(DIMENSIONS / 2, self.degrees / 2)
        shape = DIMENSIONS / 2 * jnp.log(odds) - (DIMENSIONS + self.degrees) / 2 * jnp.log1p(odds)
        return jnp.asarray(constant + shape - jnp.log(value))


class StudentT(dist.StudentT):
    """NumPyro's calls a library for its constant, which would keep a gradient out of one kernel."""

    pytree_data_fields = ("log_constant",)

    def __init__(self, df: Scalar, loc: Scalar = 0.0, scale: Scalar = 1.0) -> None:
        super().__init__(df, loc, scale)
        # Fixed degrees of freedom leave nothing to compile.
        rising = (
            log_rising(df / 2, 0.5) if isinstance(df, Array) else np.log(special.poch(df / 2, 0.5))
        )
        self.log_constant = rising - jnp.log(np.pi * df) / 2

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # Bailey's (1994) polar method: JAX's gamma sampler takes a second to compile.
        radial, turns = jax.random.uniform(key, (2, *self.shape(sample_shape)))
        radius = jnp.sqrt(self.df * jnp.expm1(-2 / self.df * jnp.log1p(-radial)))
        return self.loc + self.scale * radius * jnp.cos(2 * np.pi * turns)

    def log_prob(self, value: Numbers, intermediates: None = None) -> Array:
        squares = ((value - self.loc) / self.scale) ** 2
        shape = (self.df + 1) / 2 * jnp.log1p(squares / self.df)
        return self.log_constant - jnp.log(self.scale) - shape


def sample_baseline(name: str, prior: dist.Distribution) -> Array:
    """Sample a baseline, which the effects move around. The search for the mode fits it first."""
    return numpyro.sample(name, prior, infer={"role": "baseline"})


def sample_scale(
    name: str, scale: Scalar, degrees: float = DEGREES, *, factor: Scalar = 1.0
) -> Array:
    """Small unless the data insists, and then as large as it must be.

    A sampled `factor` multiplies the prior's scale, and the sampler centres the scale on it as far
    as the data says. That helps where the factor saturates. Another can simply multiply `scale`.
    """
    hints = {"role": "scale", "scales": factor * scale}
    if isinstance(factor, Array):
        hints["factor"] = factor
    return numpyro.sample(name, ScalePrior(degrees, factor * scale), infer=hints)


def sample_noise_scale(name: str, scale: Scalar) -> Array:
    """Sample a scale of noise. It is fitted with the baselines, so no effect stands in for it."""
    prior = ScalePrior(DEGREES, scale)
    return numpyro.sample(name, prior, infer={"role": "scale", "also": "baseline", "scales": scale})


def sample_linked_scale(name: str, scale: Scalar, first: Scalar) -> Array:
    """Sample a scale that could explain the same movement as another, `first` times its prior's.

    Each keeps its own marginal, but they share one heavy tail. With a tail each, a lively book
    would have two modes, in which one scale is far too large and the other stays small.
    """
    squares = DEGREES + DIMENSIONS * (first / SCALE_MEDIAN) ** 2
    prior = ScalePrior(DEGREES + DIMENSIONS, scale * jnp.sqrt(squares / (DEGREES + DIMENSIONS)))
    return numpyro.sample(name, prior, infer={"role": "scale", "scales": scale})


def sample_effects(name: str, scales: Numbers, degrees: Scalar | None = None) -> Array:
    """Normal, or Student's t if its degrees of freedom are given."""
    prior = dist.Normal(0.0, scales) if degrees is None else StudentT(degrees, 0.0, scales)
    # The scale of the normal that curves as much at its peak.
    width = scales if degrees is None else scales * (degrees / (degrees + 1)) ** 0.5
    return numpyro.sample(name, prior.to_event(1), infer={"role": "effect", "scales": width})


def cosines(periods: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the slowest `share` of a cosine basis, and a random walk's precision along each.

    The basis runs on past the last period, where every cosine would otherwise lie flat.
    """
    size = periods + max(periods // 4, 8)
    angles = np.pi * np.arange(1, max(int(share * size), 3)) / size
    basis = np.cos(np.outer(np.arange(periods) + 0.5, angles)) * np.sqrt(2 / size)
    return basis, 2 - 2 * np.cos(angles)


def walk_variances(precision: np.ndarray, step: Scalar, trend: Scalar, damping: Scalar) -> Numbers:
    """Return the variance of each cosine's coefficient, in a random walk plus a damped trend."""
    return (step**2 + trend**2 / (precision + damping**2)) / precision


def sample_walk(
    name: str,
    weights: Float[np.ndarray, " periods"],
    step: Scalar,
    trend: Scalar,
    damping: Scalar,
    detail: float,
) -> Float[Array, " periods"]:
    """Sample a random walk plus a damped local trend, less its weighted mean."""
    basis, precision = cosines(len(weights), detail)
    variance = walk_variances(precision, step, trend, damping)
    values = basis @ sample_effects(f"{name}_terms", jnp.sqrt(variance))
    return numpyro.deterministic(name, values - weights @ values)


def sample_heavy_tailed_walk(
    name: str, weights: Float[np.ndarray, " periods"], step: Scalar
) -> Float[Array, " periods"]:
    """Sample a random walk of heavy-tailed steps, less its weighted mean. Cosines blur a leap.

    It stands still where the weight is zero, as idle heavy tails would only slow the sampler.
    """
    moves = weights > 0
    degrees = jnp.where(moves, LEAP_DEGREES, NEARLY_NORMAL)
    steps = sample_effects(f"{name}_terms", step * jnp.ones(len(weights)), degrees)
    values = jnp.cumsum(steps * moves)
    return values - weights @ values


def sample_yearly(name: str, earlier: np.ndarray, scale: Scalar) -> Float[Array, " periods"]:
    """Sample what these days were like in earlier years, times how far that repeats."""
    if not earlier.shape[1]:
        return jnp.zeros(len(earlier))
    return earlier[:, 0] * numpyro.sample(name, dist.Normal(USUAL_REPEAT, scale))


def sample_ar1(
    name: str,
    weights: Float[np.ndarray, " periods"],
    sd: Array,
    span: Scalar,
    detail: float,
) -> Float[Array, " periods"]:
    """Sample an AR(1) process that forgets in about `span` periods, less its weighted mean.

    The mean would only trade off against the delays, along a ridge that NUTS cannot follow.
    """
    basis, precision = cosines(len(weights), detail)
    memory = span / (1 + span)
    variance = (1 - memory**2) / ((1 - memory) ** 2 + memory * precision)
    values = basis @ sample_effects(f"{name}_terms", sd * jnp.sqrt(variance))
    return numpyro.deterministic(name, values - weights @ values)


def sample_pattern(name: str, design: np.ndarray, scale: Scalar) -> Float[Array, " periods"]:
    """Sample a regression whose coefficients share one scale, unless its design is empty."""
    if not design.shape[1]:
        return jnp.zeros(len(design))
    sd = sample_scale(f"{name}_sd", scale)
    return design @ sample_effects(name, sd * jnp.ones(design.shape[1]))


def sample_season(seasons: Seasons, scale: Scalar) -> Float[Array, " periods"]:
    """Annual harmonics: a smooth wave, and sharp features such as a holiday peak."""
    if not len(seasons.orders):
        return jnp.zeros(len(seasons.design))
    smooth, sharp = sample_scale("season_sd", scale), sample_scale("peak_sd", scale / 4)
    terms = sample_effects(
        "season_terms", jnp.sqrt((smooth / seasons.orders**2) ** 2 + sharp**2 / seasons.orders)
    )
    numpyro.factor("earlier_seasons", terms @ (seasons.pull - seasons.precision @ terms / 2))
    return numpyro.deterministic("season", seasons.design @ terms)


def sample_regression(name: str, design: np.ndarray, scale: Scalar) -> Float[Array, " periods"]:
    if not design.shape[1]:
        return jnp.zeros(len(design))
    return design @ numpyro.sample(
        name, dist.Normal(0.0, scale).expand([design.shape[1]]).to_event(1)
    )
