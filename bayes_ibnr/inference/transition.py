"""One transition of NUTS (Hoffman and Gelman 2014; Betancourt 2017).

A trajectory's points lie in order in a table, and it starts in a random row. Doubling in random
directions is then the same as filling ever larger aligned blocks of rows around the start. The
tree costs work only at each doubling, where NumPyro's adds a third to the cost of each gradient.

One compiled loop evaluates the gradient, along a trajectory or at given positions. The two share a
program because compiling the gradient takes as long as a whole fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.runtime import row_of, with_row

ROWS = 32  # the most points of a trajectory, and the most positions or transitions of one call

Vectors: TypeAlias = Float[Numbers, "rows dimension"]


class Whitening(NamedTuple):
    """A density's inputs, and the map `mean + root @ position` from whitened coordinates."""

    inputs: Packed
    centring: Float[Numbers, "2 dimension"]
    mean: Float[Numbers, " dimension"]
    root: Float[Numbers, "dimension dimension"]  # in single precision
    moving: Scalar  # whether to follow trajectories, or to evaluate given positions


class Segment(NamedTuple):
    """A stretch of a trajectory beyond row `start`, with a point every `stride` steps."""

    start: Scalar
    direction: Scalar  # 1 or -1
    points: Scalar
    stride: Scalar
    step_size: Scalar


class TrajectoryPoints(NamedTuple):
    """Each point's potential, and its whitened position, momentum and force.

    At given positions the three are the position, its gradient and its log prior scales.
    """

    potential: Float[Numbers, " rows"]
    vectors: Float[Numbers, "rows 3 dimension"]


def integrate(
    evaluate: Callable[..., Any],
    whitening: Whitening,
    given: Vectors,
    segment: Segment,
    points: TrajectoryPoints,
) -> tuple[TrajectoryPoints, Array]:
    """Return the points with those of the segment, and the highest energy of any of its steps.

    Under a standard normal the motion is a rotation, so only the rest of the force errs. That
    allows longer steps than the usual leapfrog (Casas, Sanz-Serna and Shaw, 2022).
    """
    size = segment.direction * segment.step_size
    cos, sin = jnp.cos(size), jnp.sin(size)

    def step(
        index: Array, carry: tuple[Array, TrajectoryPoints, Array]
    ) -> tuple[Array, TrajectoryPoints, Array]:
        (position, momentum, force), points, highest = carry
        momentum = momentum + size / 2 * force
        position, momentum = cos * position + sin * momentum, cos * momentum - sin * position

        def moved() -> Array:
            force = position - _product(gradient, whitening.root)
            return jnp.stack([position, momentum + size / 2 * force, force])

        point = lax.cond(
            whitening.moving,
            lambda: whitening.mean + _product(whitening.root, position),
            lambda: row_of(given, index),
        )
        (potential, log_scales), gradient = evaluate(point, whitening.centring, whitening.inputs)
        found = lax.cond(whitening.moving, moved, lambda: jnp.stack([point, gradient, log_scales]))
        row = segment.start + segment.direction * (1 + lax.div(index, segment.stride))
        point_found = TrajectoryPoints(potential, found)
        return (
            found,
            with_row(points, row, point_found),
            jnp.maximum(highest, energy_of(point_found)),
        )

    first = row_of(points.vectors, segment.start), points, -jnp.inf
    return lax.fori_loop(0, segment.points * segment.stride, step, first)[1:]


def energy_of(points: TrajectoryPoints) -> Array:
    """Infinite where it is undefined."""
    energy = points.potential + jnp.square(points.vectors[..., 1, :]).sum(-1) / 2
    return jnp.where(jnp.isfinite(energy), energy, jnp.inf)


def _product(left: Numbers, right: Numbers) -> Array:
    """In single precision the root fits a core's cache, and a point errs by about 1e-7 sd."""
    single = (jnp.asarray(factor, jnp.float32) for factor in (left, right))
    return jnp.matmul(*single, precision="highest").astype(float)


DIVERGENCE = 1000.0  # an error in the energy

Integrator: TypeAlias = Callable[[Segment, TrajectoryPoints], tuple[TrajectoryPoints, Array]]


class Point(NamedTuple):
    """A point in whitened coordinates, where the posterior is nearly a standard normal."""

    position: Float[Numbers, " dimension"]
    force: Float[Numbers, " dimension"]  # beyond that of the standard normal
    potential: Scalar


class Statistics(NamedTuple):
    """A transition's statistics, under the names that ArviZ expects."""

    lp: Scalar
    energy: Scalar
    diverging: Scalar
    n_steps: Scalar
    acceptance_rate: Scalar
    step_size: Scalar


class TrajectorySettings(NamedTuple):
    """A trajectory's points lie `stride` steps apart, and it is doubled at most `depth` times."""

    step_size: Scalar
    stride: Scalar
    depth: Scalar


class RandomInputs(NamedTuple):
    """A standard normal momentum, and two uniform numbers."""

    momentum: Float[Numbers, " dimension"]
    row: Scalar
    choice: Scalar


class Tree(NamedTuple):
    """How many points may be drawn, and how many there are with any doubling that failed."""

    kept: Array
    tried: Array
    stopped: Array
    diverged: Array


def transition(
    integrate: Integrator,
    point: Point,
    trajectory: TrajectorySettings,
    random_inputs: RandomInputs,
    points: TrajectoryPoints,
) -> tuple[Point, Statistics, TrajectoryPoints]:
    """`points` is a table to write in. What it holds is ignored."""
    start = jnp.asarray(random_inputs.row * ROWS, int)
    first = TrajectoryPoints(
        jnp.asarray(point.potential),
        jnp.stack([point.position, random_inputs.momentum, point.force]),
    )
    tree, points = grown_tree(integrate, trajectory, start, with_row(points, start, first))

    energies = energy_of(points)
    errors = energies - row_of(energies, start)
    row = opposite(
        jnp.where(_block(start, tree.kept), -errors, -jnp.inf), start, random_inputs.choice
    )
    potential, (position, _, force) = row_of(points, row)
    acceptances = jnp.where(_block(start, tree.tried), jnp.exp(-jnp.maximum(errors, 0)), 0)
    statistics = Statistics(
        lp=-potential,
        energy=row_of(energies, row),
        diverging=tree.diverged,
        n_steps=(tree.tried - 1) * trajectory.stride,
        acceptance_rate=(acceptances.sum() - 1) / (tree.tried - 1),
        step_size=trajectory.step_size,
    )
    return Point(position, force, potential), statistics, points


def grown_tree(
    integrate: Integrator, trajectory: TrajectorySettings, start: Array, points: TrajectoryPoints
) -> tuple[Tree, TrajectoryPoints]:
    """Double from the start until a span turns back or a step diverges."""
    ceiling = energy_of(row_of(points, start)) + DIVERGENCE

    def double(carry: tuple[Tree, TrajectoryPoints]) -> tuple[Tree, TrajectoryPoints]:
        size = carry[0].kept
        backward = (start & size) > 0
        end = jnp.where(backward, start & -size, start | (size - 1))
        segment = Segment(
            end, jnp.where(backward, -1, 1), size, trajectory.stride, trajectory.step_size
        )
        points, highest = integrate(segment, carry[1])
        diverged = highest > ceiling
        turn = _shortest_turn(points.vectors, start & -(2 * size), 2 * size)
        kept = jnp.where(diverged | (turn <= size), size, 2 * size)
        return Tree(kept, 2 * size, diverged | (turn <= 2 * size), diverged), points

    def growing(carry: tuple[Tree, TrajectoryPoints]) -> Array:
        return ~carry[0].stopped & (carry[0].kept < jnp.left_shift(1, trajectory.depth))

    one, no = jnp.ones((), int), jnp.zeros((), bool)
    return lax.while_loop(growing, double, (Tree(one, one, no, no), points))


def _shortest_turn(vectors: Float[Numbers, "rows 3 dimension"], first: Array, size: Array) -> Array:
    """Return the length of the shortest aligned span in a block whose ends draw together."""

    def with_span(middle: Array, shortest: Array) -> Array:
        half = middle & -middle  # every row but the first is the middle of one span
        left, right = row_of(vectors, middle - half), row_of(vectors, middle + half - 1)
        parting = (jnp.stack([left[1], right[1]]) * (right[0] - left[0])).sum(1).min()
        return jnp.where(parting > 0, shortest, jnp.minimum(shortest, 2 * half))

    return lax.fori_loop(first + 1, first + size, with_span, 2 * size)


def _block(row: Array, size: Array) -> Bool[Array, " rows"]:
    return (row ^ np.arange(ROWS)) < size


def opposite(log_weights: Float[Array, " points"], start: Array, uniform: Scalar) -> Array:
    """Return the point that lies across from the start, when the weights are laid round a circle.

    Like a draw by the weights, this leaves them unchanged, but it never picks a near point when
    a far one is as probable.
    """
    weights = jnp.exp(log_weights - log_weights.max())
    ends = np.tri(len(weights)) @ weights
    point = row_of(ends, start) - uniform * row_of(weights, start)
    return (ends <= lax.rem(point + ends[-1] / 2, ends[-1])).sum()
