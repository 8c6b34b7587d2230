"""The one compiled loop over a density's gradient: along a trajectory, or at given positions.

The two share a program because compiling the gradient takes as long as a whole fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.runtime import row_of, with_row

ROWS = 32  # the most points of a trajectory, and the most positions or transitions of one call

Rows: TypeAlias = Float[Numbers, "rows dimension"]


class Frame(NamedTuple):
    """A density's inputs, and the map `mean + root @ position` from whitened coordinates."""

    inputs: Packed
    centring: Float[Numbers, "2 dimension"]
    mean: Float[Numbers, " dimension"]
    root: Float[Numbers, "dimension dimension"]  # in single precision
    moving: Scalar  # whether to follow trajectories, or to evaluate given positions


class Leg(NamedTuple):
    """So many more points, each `stride` steps from the last, beyond the one in row `start`."""

    start: Scalar
    direction: Scalar  # 1 or -1
    points: Scalar
    stride: Scalar
    step_size: Scalar


class Visits(NamedTuple):
    """By point: the potential, and the whitened position, momentum and force.

    At given positions the three are the position, its gradient and its log prior scales.
    """

    potential: Float[Numbers, " rows"]
    vectors: Float[Numbers, "rows 3 dimension"]


def walk(
    evaluate: Callable[..., Any], frame: Frame, given: Rows, leg: Leg, visits: Visits
) -> tuple[Visits, Array]:
    """The visits with those of the leg, and the highest energy of any of its steps.

    Under a standard normal the motion is a rotation, so only the rest of the force errs. That
    allows longer steps than the usual leapfrog (Casas, Sanz-Serna and Shaw, 2022).
    """
    size = leg.direction * leg.step_size
    cos, sin = jnp.cos(size), jnp.sin(size)

    def step(index: Array, carry: tuple[Array, Visits, Array]) -> tuple[Array, Visits, Array]:
        (position, momentum, force), visits, highest = carry
        momentum = momentum + size / 2 * force
        position, momentum = cos * position + sin * momentum, cos * momentum - sin * position

        def moved() -> Array:
            force = position - _product(gradient, frame.root)
            return jnp.stack([position, momentum + size / 2 * force, force])

        point = lax.cond(
            frame.moving,
            lambda: frame.mean + _product(frame.root, position),
            lambda: row_of(given, index),
        )
        (potential, log_scales), gradient = evaluate(point, frame.centring, frame.inputs)
        found = lax.cond(frame.moving, moved, lambda: jnp.stack([point, gradient, log_scales]))
        row = leg.start + leg.direction * (1 + lax.div(index, leg.stride))
        visited = Visits(potential, found)
        return found, with_row(visits, row, visited), jnp.maximum(highest, energy_of(visited))

    first = row_of(visits.vectors, leg.start), visits, -jnp.inf
    return lax.fori_loop(0, leg.points * leg.stride, step, first)[1:]


def energy_of(visits: Visits) -> Array:
    """Infinite where it is undefined."""
    energy = visits.potential + jnp.square(visits.vectors[..., 1, :]).sum(-1) / 2
    return jnp.where(jnp.isfinite(energy), energy, jnp.inf)


def _product(left: Numbers, right: Numbers) -> Array:
    """In single precision the root fits a core's cache, and a point errs by about 1e-7 sd."""
    single = (jnp.asarray(factor, jnp.float32) for factor in (left, right))
    return jnp.matmul(*single, precision="highest").astype(float)
