"""A chain of NUTS transitions, which tunes its step size while it warms up."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from bayes_ibnr.inference.transition import (
    Point,
    RandomInputs,
    Statistics,
    TrajectorySettings,
    transition,
)
from bayes_ibnr.inference.walk import ROWS, Frame, Leg, Rows, Visits, walk
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import row_of, with_row

# Of dual averaging: t0, gamma and kappa of Hoffman and Gelman (2014).
PATIENCE, SHRINKAGE, FORGETTING = 10, 0.1, 0.75
# The time between a trajectory's points. The draw is mostly two points away, which is a little
# more than the quarter turn after which a normal has forgotten where it was.
SPACING = (0.9, 1.25)
PATIENT_POINTS = 4  # times as many, over the same time
UNIFORMS = 3  # that a transition uses


class StepSize(NamedTuple):
    """Dual averaging, from a first size."""

    first: Scalar
    steps: Scalar = 0.0
    shortfall: Scalar = 0.0
    latest: Scalar = 0.0  # the logarithm of a size over the first
    average: Scalar = 0.0

    @property
    def trial(self) -> Array:
        return jnp.exp(self.latest) * self.first

    @property
    def settled(self) -> float:
        return float(self.first * np.exp(self.average))

    def learned(self, shortfall: Scalar) -> "StepSize":
        """From how far a transition's acceptance rate fell short of the target."""
        steps = self.steps + 1
        shortfall = self.shortfall + (shortfall - self.shortfall) / (steps + PATIENCE)
        latest = -jnp.sqrt(steps) / SHRINKAGE * shortfall
        average = self.average + (latest - self.average) * steps**-FORGETTING
        return StepSize(self.first, steps, shortfall, latest, average)


class Stretch(NamedTuple):
    """A run of transitions. Without a `target` acceptance rate, the step size is left alone."""

    transitions: int
    max_stride: int
    max_depth: int
    target: float = 0.0
    patient: bool = False  # whether to go on doubling once a normal would have been crossed


class Chain(NamedTuple):
    point: Point
    tuning: Float[Numbers, " 5"]  # a `StepSize` as one array, since each array slows a call


class Route(NamedTuple):
    """Each transition's random numbers. Unless the frame is moving, `rows` are positions."""

    chain: Chain
    stretch: Stretch
    rows: Rows
    uniforms: Float[Numbers, "rows uniforms"]


class ChainOutput(NamedTuple):
    """Where the chain ends, its draws with their `Statistics`, and the points last visited."""

    chain: Chain
    positions: Rows
    statistics: Float[Numbers, "rows statistics"]
    visits: Visits


def random_route(chain: Chain, stretch: Stretch, rng: np.random.Generator) -> Route:
    momenta = rng.normal(size=(ROWS, len(chain.point.position)))
    return jax.tree.map(np.asarray, Route(chain, stretch, momenta, rng.random((ROWS, UNIFORMS))))


def idle_route(dimension: int) -> Route:
    """For a frame that is not moving: put in the positions, and their number as `transitions`."""
    chain = Chain(Point(np.zeros(dimension), np.zeros(dimension), 0.0), np.array(StepSize(1.0)))
    rows, uniforms = np.zeros((ROWS, dimension)), np.zeros((ROWS, UNIFORMS))
    return jax.tree.map(np.asarray, Route(chain, Stretch(ROWS, 1, 1), rows, uniforms))


def travel(evaluate: Callable[..., Any], route: Route, frame: Frame) -> ChainOutput:
    """Unless the frame is moving there is one transition, whose one leg visits the given rows."""
    stretch, frame = route.stretch, frame._replace(inputs=frame.inputs.unpacked())

    def walk_on(leg: Leg, visits: Visits) -> tuple[Visits, Array]:
        along_rows = Leg(-1, 1, stretch.transitions, 1, 0.0)
        chosen = jax.tree.map(partial(lax.select, frame.moving), leg, along_rows)
        return walk(evaluate, frame, route.rows, chosen, visits)

    def move(index: Array, chain_output: ChainOutput) -> ChainOutput:
        (point, tuning), positions, table, visits = chain_output
        step_size, (spacing, *uniforms) = StepSize(*tuning), row_of(route.uniforms, index)
        trajectory = _gait(step_size.trial, stretch, spacing)
        random_inputs = RandomInputs(row_of(route.rows, index), *uniforms)
        point, statistics, visits = transition(walk_on, point, trajectory, random_inputs, visits)
        shortfall = jnp.where(stretch.target > 0, stretch.target - statistics.acceptance_rate, 0)
        drawn = point.position, jnp.array(statistics, float)
        chain = Chain(point, jnp.array(step_size.learned(shortfall)))
        return ChainOutput(chain, *with_row((positions, table), index, drawn), visits)

    blank = Visits(jnp.zeros(ROWS), jnp.zeros((ROWS, 3, route.rows.shape[-1])))
    first = ChainOutput(route.chain, route.rows, jnp.zeros((ROWS, len(Statistics._fields))), blank)
    return lax.fori_loop(0, jnp.where(frame.moving, stretch.transitions, 1), move, first)


def _gait(step_size: Array, stretch: Stretch, uniform: Array) -> TrajectorySettings:
    """Four points, or more if the steps are too short for so few to be well spaced."""
    spacing = SPACING[0] + uniform * (SPACING[1] - SPACING[0])
    steps = spacing / step_size / jnp.where(stretch.patient, PATIENT_POINTS, 1)
    stride = jnp.clip(jnp.round(steps), 1, stretch.max_stride)
    step_size = jnp.minimum(step_size, spacing / stride)
    enough = 2 + jnp.round(jnp.log2(spacing / (stride * step_size)))
    depth = jnp.where(stretch.patient, stretch.max_depth, jnp.minimum(enough, stretch.max_depth))
    return TrajectorySettings(step_size, stride.astype(int), depth.astype(int))
