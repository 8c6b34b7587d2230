"""One transition of NUTS (Hoffman and Gelman 2014; Betancourt 2017).

A trajectory's points lie in order in a table, and it starts in a random row. Doubling in random
directions is then the same as filling ever larger aligned blocks of rows around the start. The
tree costs work only at each doubling, where NumPyro's adds a third to the cost of each gradient.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from bayes_ibnr.inference.walk import ROWS, Leg, Visits, energy_of
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import row_of, with_row

DIVERGENCE = 1000.0  # an error in the energy

Walk: TypeAlias = Callable[[Leg, Visits], tuple[Visits, Array]]


class Point(NamedTuple):
    """In whitened coordinates, where the posterior is nearly a standard normal."""

    position: Float[Numbers, " dimension"]
    force: Float[Numbers, " dimension"]  # beyond that of the standard normal
    potential: Scalar


class Statistics(NamedTuple):
    """Under the names that ArviZ expects."""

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
    walk: Walk,
    point: Point,
    trajectory: TrajectorySettings,
    random_inputs: RandomInputs,
    visits: Visits,
) -> tuple[Point, Statistics, Visits]:
    """`visits` is a table to write in. What it holds is ignored."""
    start = jnp.asarray(random_inputs.row * ROWS, int)
    first = Visits(
        jnp.asarray(point.potential),
        jnp.stack([point.position, random_inputs.momentum, point.force]),
    )
    tree, visits = grown_tree(walk, trajectory, start, with_row(visits, start, first))

    energies = energy_of(visits)
    errors = energies - row_of(energies, start)
    row = opposite(
        jnp.where(_block(start, tree.kept), -errors, -jnp.inf), start, random_inputs.choice
    )
    potential, (position, _, force) = row_of(visits, row)
    acceptances = jnp.where(_block(start, tree.tried), jnp.exp(-jnp.maximum(errors, 0)), 0)
    statistics = Statistics(
        lp=-potential,
        energy=row_of(energies, row),
        diverging=tree.diverged,
        n_steps=(tree.tried - 1) * trajectory.stride,
        acceptance_rate=(acceptances.sum() - 1) / (tree.tried - 1),
        step_size=trajectory.step_size,
    )
    return Point(position, force, potential), statistics, visits


def grown_tree(
    walk: Walk, trajectory: TrajectorySettings, start: Array, visits: Visits
) -> tuple[Tree, Visits]:
    """Double from the start until a span turns back or a step diverges."""
    ceiling = energy_of(row_of(visits, start)) + DIVERGENCE

    def double(carry: tuple[Tree, Visits]) -> tuple[Tree, Visits]:
        size = carry[0].kept
        backward = (start & size) > 0
        end = jnp.where(backward, start & -size, start | (size - 1))
        leg = Leg(end, jnp.where(backward, -1, 1), size, trajectory.stride, trajectory.step_size)
        visits, highest = walk(leg, carry[1])
        diverged = highest > ceiling
        turn = _shortest_turn(visits.vectors, start & -(2 * size), 2 * size)
        kept = jnp.where(diverged | (turn <= size), size, 2 * size)
        return Tree(kept, 2 * size, diverged | (turn <= 2 * size), diverged), visits

    def growing(carry: tuple[Tree, Visits]) -> Array:
        return ~carry[0].stopped & (carry[0].kept < jnp.left_shift(1, trajectory.depth))

    one, no = jnp.ones((), int), jnp.zeros((), bool)
    return lax.while_loop(growing, double, (Tree(one, one, no, no), visits))


def _shortest_turn(vectors: Float[Numbers, "rows 3 dimension"], first: Array, size: Array) -> Array:
    """Of the aligned spans in a block, the fewest points whose ends are drawing together."""

    def with_span(middle: Array, shortest: Array) -> Array:
        half = middle & -middle  # every row but the first is the middle of one span
        left, right = row_of(vectors, middle - half), row_of(vectors, middle + half - 1)
        parting = (jnp.stack([left[1], right[1]]) * (right[0] - left[0])).sum(1).min()
        return jnp.where(parting > 0, shortest, jnp.minimum(shortest, 2 * half))

    return lax.fori_loop(first + 1, first + size, with_span, 2 * size)


def _block(row: Array, size: Array) -> Bool[Array, " rows"]:
    return (row ^ np.arange(ROWS)) < size


def opposite(log_weights: Float[Array, " points"], start: Array, uniform: Scalar) -> Array:
    """The point that lies across from the start, when the weights are laid round a circle.

    Like a draw by the weights, this leaves them unchanged, but it never picks a near point when
    a far one is as probable.
    """
    weights = jnp.exp(log_weights - log_weights.max())
    ends = np.tri(len(weights)) @ weights
    point = row_of(ends, start) - uniform * row_of(weights, start)
    return (ends <= lax.rem(point + ends[-1] / 2, ends[-1])).sum()
