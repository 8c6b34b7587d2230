"""Standard errors of the joint model's estimates, from the observed information."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.flatten_util import ravel_pytree

from bayes_ibnr.models.counts.joint import likelihood as joint
from bayes_ibnr.models.counts.joint.arrays import JointData
from bayes_ibnr.predict.latent import Delay
from bayes_ibnr.support.arrays import Numbers

ON_THE_EDGE = 1e-4  # a probability so small has no normal error, and is held where it is
STEP = 1e-4


def standard_errors(data: JointData, estimates: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The states' shapes count as real; the delays' shapes and the initial state are held."""
    names = ("state_means", "scale", "transition", "delay_weights", "delay_scales")
    point, unravel = ravel_pytree({name: jnp.log(estimates[name]) for name in names})

    def parameters(point: Numbers) -> tuple[joint.Arrivals, Delay]:
        free = unravel(jnp.asarray(point))
        scale = jnp.exp(free["scale"])
        transition, weights = (jax.nn.softmax(free[name]) for name in names[2:4])
        arrivals = joint.Arrivals(
            jnp.exp(free["state_means"]) / scale, scale, transition, estimates["initial"]
        )
        return arrivals, Delay(weights, estimates["delay_shapes"], jnp.exp(free["delay_scales"]))

    def log_likelihood(point: Numbers) -> Array:
        arrivals, delay = parameters(point)
        return joint.log_likelihood_of(arrivals, joint.reporting(delay, data), data)

    def shown(point: Numbers) -> dict[str, Array]:
        values = joint.named_estimates(*parameters(point))
        return {
            name + (str(list(index)) if index else ""): jnp.asarray(values[name])[index]
            for name in (*names, "mean_delay")
            for index in np.ndindex(values[name].shape)
        }

    # In each set of probabilities the largest is the reference for the others.
    free = {name: np.ones(estimates[name].shape) for name in names}
    for name in ("transition", "delay_weights"):
        probabilities = estimates[name]
        free[name] *= (probabilities > ON_THE_EDGE) & (
            probabilities < probabilities.max(-1, keepdims=True)
        )
    free["delay_scales"] *= (
        estimates["delay_shapes"] * estimates["delay_scales"] < 0.999 * data.longest_mean
    )
    directions = np.eye(len(point))[np.asarray(ravel_pytree(free)[0]) > 0]

    gradient = jax.jit(jax.grad(log_likelihood))
    changes = [gradient(point - STEP * way) - gradient(point + STEP * way) for way in directions]
    information = np.array(changes) @ directions.T / (2 * STEP)
    curvatures, axes = np.linalg.eigh((information + information.T) / 2)
    root = directions.T @ axes / np.sqrt(np.maximum(curvatures, 1e-12))
    values, slopes = jax.device_get(jax.jit(lambda x: (shown(x), jax.jacfwd(shown)(x)))(point))
    errors = {name: np.linalg.norm(slope @ root) for name, slope in slopes.items()}
    table = pd.DataFrame({"estimate": pd.Series(values, dtype=float), "standard_error": errors})
    # A parameter that was held has no error to speak of.
    table.loc[
        table["standard_error"] < ON_THE_EDGE * table["estimate"].clip(lower=ON_THE_EDGE),
        "standard_error",
    ] = np.nan
    return table.rename_axis("parameter")
