"""From the models' `Latent` to sampled states and intensities."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.kernels.paths import reverse_chain, sample_path, state_weights
from bayes_ibnr.papers.pascal_hmm import pascal_tails
from bayes_ibnr.predict.latent import Latent
from bayes_ibnr.support import runtime
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import batched_jit

_TINY = 1e-300
_LARGE_MEAN = 1e5
_LARGEST_MEAN = 1e13  # A fit that runs away must still reach the checks that reject it.
_BLOCK = 500  # draws that one thread makes at a time
_RESIDUAL_STEP = 50  # sets of parameters


class Hidden(NamedTuple):
    """The hidden quantities by draw and row, unless the draws have been averaged."""

    path: Int[np.ndarray, "draws rows"]
    intensity: Float[np.ndarray, "draws rows"]
    replicated: Int[np.ndarray, "draws rows"]
    mean_intensity: Float[np.ndarray, "_ rows"]
    expected_ibnr: Float[np.ndarray, "_ rows"]
    log_densities: Float[np.ndarray, "_ rows"]  # of the reported count, given all other periods
    states: Float[np.ndarray, "1 rows states"]
    below: Float[np.ndarray, "1 rows"]  # P(count < that reported | all other periods)
    above: Float[np.ndarray, "1 rows"]

    def of_rows(self, used: np.ndarray | slice) -> "Hidden":
        return Hidden(*(values[:, used] for values in self))


@batched_jit
@jax.vmap
def decode(chain: tuple[Numbers, Numbers, Numbers], uniforms: Numbers) -> tuple[Array, ...]:
    """Sample paths, and return the states' probabilities, for each set of parameters."""
    steps = reverse_chain(*chain)
    paths = jax.vmap(sample_path, in_axes=(None, 0))(steps, uniforms)
    return paths.astype(jnp.int8), *state_weights(*chain)


class _Tables(NamedTuple):
    intensity: Float[Numbers, "draws rows"]
    replicated: Int[Numbers, "draws rows"]
    mean_intensity: Float[Numbers, "sets rows"]
    expected_ibnr: Float[Numbers, "sets rows"]


class _Generator(Protocol):
    def gamma(self, shape: Any, scale: Any, /) -> Any: ...
    def poisson(self, mean: Any, /) -> Any: ...


class _KeyedGenerator:
    """JAX's random numbers behind NumPy's names."""

    def __init__(self, key: Numbers) -> None:
        self._key = key

    def _next(self) -> Array:
        self._key, key = jax.random.split(self._key)
        return key

    def gamma(self, shape: Array, scale: Array) -> Array:
        return jax.random.gamma(self._next(), shape) * scale

    def poisson(self, mean: Array) -> Array:
        # JAX draws these in single precision, where large means need the normal distribution.
        normal = jnp.round(mean + jnp.sqrt(mean) * jax.random.normal(self._next(), mean.shape))
        small = jax.random.poisson(self._next(), jnp.minimum(mean, _LARGE_MEAN))
        return jnp.where(mean < _LARGE_MEAN, small, normal.astype(small.dtype))


def _tables(latent: Latent, paths: Numbers, smoothed: Numbers, rng: _Generator) -> _Tables:
    sets, rows, states = latent.log_emissions.shape
    places = np.arange(sets * rows).reshape(sets, 1, rows) * states
    cells = (places + paths).reshape(-1, rows)

    def gamma(shape: Numbers, scale: Numbers) -> Numbers:
        return rng.gamma(shape.ravel()[cells], scale.ravel()[cells]).clip(max=_LARGEST_MEAN)

    means = smoothed * latent.shape * latent.scale
    return _Tables(
        gamma(latent.shape, latent.scale).astype(np.float32),
        rng.poisson(gamma(latent.count_shape, latent.count_scale)),
        means.sum(-1).clip(max=_LARGEST_MEAN).astype(np.float32),
        (means * latent.pending).sum(-1),
    )


@batched_jit
def tables_on_device(latent: Latent, paths: Numbers, smoothed: Numbers, key: Numbers) -> _Tables:
    return _tables(latent, paths, smoothed, _KeyedGenerator(key))


def _tables_on_host(
    latent: Latent, paths: Numbers, smoothed: Numbers, rng: np.random.Generator
) -> _Tables:
    """Many draws for one set of parameters are made in blocks, on all cores."""
    sets, repeats, _ = paths.shape
    if sets > 1 or repeats <= _BLOCK:
        return _tables(latent, paths, smoothed, rng)
    blocks = np.array_split(paths, repeats // _BLOCK, axis=1)
    parts = runtime.in_threads(
        lambda pair: _tables(latent, pair[0], smoothed, pair[1]),
        zip(blocks, rng.spawn(len(blocks)), strict=True),
    )
    return parts[0]._replace(
        intensity=np.concatenate([part.intensity for part in parts]),
        replicated=np.concatenate([part.replicated for part in parts]),
    )


def sample_hidden(
    latent: Latent, repeats: int, rng: np.random.RandomState, path: np.ndarray | None = None
) -> Hidden:
    """`repeats` draws for each set of parameters along the first axis; `path` fixes the states.

    They are stored with the fit, so each device can use the generator that is fastest on it.
    """
    sets, rows, states = latent.log_emissions.shape
    paths: Numbers
    smoothed: Numbers
    others: Numbers
    if states == 1:
        paths = np.zeros((sets, repeats, rows), np.int8)
        smoothed = others = np.ones((sets, rows, 1))
    else:
        paths, smoothed, others = decode(latent.chain, rng.random_sample((sets, repeats, rows)))
    if path is not None:
        paths, smoothed = np.broadcast_to(path, paths.shape), np.eye(states)[path][None]
    seeds = rng.randint(2**32, size=4, dtype=np.uint32)
    if runtime.on_accelerator():
        tables = tables_on_device(latent, paths, smoothed, seeds[:2])
    else:
        latent, paths, smoothed = jax.device_get((latent, paths, smoothed))
        tables = _tables_on_host(latent, paths, smoothed, np.random.default_rng(seeds))

    def few(table: Numbers) -> np.ndarray:
        """The residuals vary little with the parameters, and the Pascal's tails are slow."""
        return np.asarray(table)[::_RESIDUAL_STEP]

    below, above = pascal_tails(
        few(latent.counts)[..., None], few(latent.count_shape), few(latent.count_scale)
    )
    return Hidden(
        path=np.asarray(paths).reshape(-1, rows),
        **jax.device_get(tables._asdict()),
        log_densities=_log_densities(*jax.device_get((latent, others))),
        states=np.asarray(smoothed).mean(0, keepdims=True),
        below=(few(others) * below).sum(-1).mean(0, keepdims=True),
        above=(few(others) * above).sum(-1).mean(0, keepdims=True),
    )


def _log_densities(
    latent: Latent, others: Float[np.ndarray, "sets rows states"]
) -> Float[np.ndarray, "sets rows"]:
    """Mix each state's Pascal probability of a count by P(state | all other periods).

    A state whose emission is impossible is one that the period cannot have, whatever its count.
    """
    counts, shape, scale = latent.counts[..., None], latent.count_shape, latent.count_scale
    by_state = special.gammaln(counts + shape) - special.gammaln(shape)
    by_state += special.xlogy(counts, scale) - (counts + shape) * np.log1p(scale)
    weights = others * np.isfinite(latent.log_emissions) + _TINY
    mixed = special.logsumexp(by_state, -1, weights / weights.sum(-1, keepdims=True))
    return np.asarray(mixed - special.gammaln(latent.counts + 1), np.float32)


def side_by_side(parts: list[Hidden]) -> Hidden:
    """Join groups of rows."""
    width = max(part.states.shape[-1] for part in parts)
    parts = [
        part._replace(
            states=np.pad(part.states, [(0, 0), (0, 0), (0, width - part.states.shape[-1])])
        )
        for part in parts
    ]
    return Hidden(*(np.concatenate(values, 1) for values in zip(*parts, strict=True)))


def end_to_end(batches: list[Hidden], draws: int) -> Hidden:
    joined = [np.concatenate(values) for values in zip(*batches, strict=True)]
    averaged = [values.mean(0, keepdims=True) for values in joined[6:]]
    return Hidden(*(values[:draws] for values in joined[:6]), *averaged)
