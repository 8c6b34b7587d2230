"""From the models' `Latent` to sampled states and intensities."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.forecast.latent import Latent
from bayes_ibnr.kernels.paths import reverse_chain, sample_path, state_weights
from bayes_ibnr.laws.pascal_hmm import pascal_tails
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import kept


class Hidden(NamedTuple):
    """By draw and row, unless the draws have been averaged."""

    path: Int[np.ndarray, "draws rows"]
    intensity: Float[np.ndarray, "draws rows"]
    replicated: Int[np.ndarray, "draws rows"]
    mean_intensity: Float[np.ndarray, "_ rows"]
    expected_ibnr: Float[np.ndarray, "_ rows"]
    states: Float[np.ndarray, "1 rows states"]
    below: Float[np.ndarray, "1 rows"]  # P(count < that reported | all other periods)
    above: Float[np.ndarray, "1 rows"]

    def of_rows(self, used: np.ndarray | slice) -> "Hidden":
        return Hidden(*(values[:, used] for values in self))


@kept
@jax.vmap
def decode(chain: tuple[Numbers, Numbers, Numbers], uniforms: Numbers) -> tuple[Array, ...]:
    """For each set of parameters: sampled paths, the states' laws, and the reversed chain."""
    steps = reverse_chain(*chain)
    paths = jax.vmap(sample_path, in_axes=(None, 0))(steps, uniforms)
    return paths.astype(jnp.int8), *state_weights(*chain), steps


def sample_hidden(
    latent: Latent, repeats: int, rng: np.random.RandomState, path: np.ndarray | None = None
) -> Hidden:
    """`repeats` draws for each set of parameters along the first axis; `path` fixes the states."""
    sets, rows, states = latent.log_emissions.shape
    paths, smoothed, others, _ = jax.device_get(
        decode(latent.chain, rng.random_sample((sets, repeats, rows)))
    )
    latent = jax.device_get(latent)
    if path is not None:
        paths, smoothed = np.broadcast_to(path, paths.shape), np.eye(states)[path][None]
    paths = paths.reshape(-1, rows)
    cells = np.arange(sets * rows).reshape(sets, rows).repeat(repeats, 0) * states + paths

    def on_path(table: Numbers) -> Float[np.ndarray, "draws rows"]:
        return np.ravel(table)[cells]

    means = smoothed * latent.shape * latent.scale
    # The residuals vary little with the parameters, and the Pascal's distribution function is slow.
    few = slice(None, None, 50)
    law = (np.asarray(latent.count_shape[few]), np.asarray(latent.count_scale[few]))
    below, above = pascal_tails(np.asarray(latent.counts[0, :, None]), *law)
    # These draws are stored with the fit, so they can use NumPy's newer and faster generator.
    fast = np.random.default_rng(rng.randint(2**32, size=4, dtype=np.uint32))
    return Hidden(
        paths,
        fast.gamma(on_path(latent.shape), on_path(latent.scale)).astype(np.float32),
        fast.poisson(fast.gamma(on_path(latent.count_shape), on_path(latent.count_scale))),
        means.sum(-1).astype(np.float32),
        (means * latent.pending).sum(-1),
        smoothed.mean(0, keepdims=True),
        (others[few] * below).sum(-1).mean(0, keepdims=True),
        (others[few] * above).sum(-1).mean(0, keepdims=True),
    )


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
    averaged = [values.mean(0, keepdims=True) for values in joined[5:]]
    return Hidden(*(values[:draws] for values in joined[:5]), *averaged)
