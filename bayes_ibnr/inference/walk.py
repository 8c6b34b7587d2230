"""The one compiled loop over a density's gradient: at given positions, or along a trajectory.

The two share a program because compiling the gradient takes as long as a whole fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.runtime import with_row

ROWS = 32  # the most gradients of one call


class Frame(NamedTuple):
    """A density's inputs, and the map `mean + root @ position` from whitened coordinates."""

    inputs: Packed
    centring: Float[Numbers, " dimension"]
    mean: Float[Numbers, " dimension"]
    root: Float[Numbers, "dimension dimension"]  # in single precision
    moving: Scalar  # whether routes are trajectories


class Route(NamedTuple):
    """Unless the frame is moving, the first `steps[1]` rows are positions to evaluate.

    If it is, the first six are the whitened position, momentum and force at a trajectory's first
    point, and those at its last. It grows by `steps[0]` before the one, and `steps[1]` after.
    """

    rows: Float[Numbers, "rows dimension"]
    steps: Int[Numbers, " 2"]
    step_size: Scalar


class Visits(NamedTuple):
    """By step: the potential, and a position, its gradient and its log prior scales.

    Along a trajectory the three are the whitened position, momentum and force.
    """

    potential: Float[Numbers, " rows"]
    vectors: Float[Numbers, "rows 3 dimension"]


def walk(evaluate: Callable[..., Any], route: Route, frame: Frame) -> Visits:
    """Under a standard normal the motion is a rotation, so only the rest of the force errs.

    That allows longer steps than the usual leapfrog (Casas, Sanz-Serna and Shaw, 2022).
    """
    rows, (backward, forward) = jnp.asarray(route.rows), route.steps
    first, last, inputs = rows[:3], rows[3:6], frame.inputs.unpacked()

    def step(index: Array, carry: tuple[Array, Visits]) -> tuple[Array, Visits]:
        position, momentum, force = jnp.where(index == backward, last, carry[0])
        size = jnp.where(index < backward, -route.step_size, route.step_size)
        cos, sin, momentum = jnp.cos(size), jnp.sin(size), momentum + size / 2 * force
        position, momentum = cos * position + sin * momentum, cos * momentum - sin * position

        def moved() -> Array:
            force = position - _product(gradient, frame.root)
            return jnp.stack([position, momentum + size / 2 * force, force])

        point = lax.cond(
            frame.moving, lambda: frame.mean + _product(frame.root, position), lambda: rows[index]
        )
        (potential, log_scales), gradient = evaluate(point, frame.centring, inputs)
        found = lax.cond(frame.moving, moved, lambda: jnp.stack([point, gradient, log_scales]))
        return found, with_row(carry[1], index, Visits(potential, found))

    empty = Visits(jnp.zeros(ROWS), jnp.zeros((ROWS, *first.shape)))
    return lax.fori_loop(0, backward + forward, step, (first, empty))[1]


def _product(left: Numbers, right: Numbers) -> Array:
    """In single precision the root fits a core's cache, and a point errs by about 1e-7 sd."""
    single = (jnp.asarray(factor, jnp.float32) for factor in (left, right))
    return jnp.matmul(*single, precision="highest").astype(float)
