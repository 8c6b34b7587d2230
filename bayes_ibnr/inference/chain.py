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
    ROWS,
    Point,
    RandomInputs,
    Segment,
    Statistics,
    TrajectoryPoints,
    TrajectorySettings,
    Vectors,
    Whitening,
    integrate,
    transition,
)
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import row_of, with_row

# Of dual averaging: t0, gamma and kappa of Hoffman and Gelman (2014).
ITERATION_OFFSET, SHRINKAGE, AVERAGING_EXPONENT = 10, 0.1, 0.75
# The time between a trajectory's points. The draw is mostly two points away, which is a little
# more than the quarter turn after which a normal has forgotten where it was.
SPACING = (0.9, 1.25)
LONG_TIME = 12.0  # the mean length of a long trajectory, which is about two turns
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
        """Update by how far a transition's acceptance rate fell short of the target."""
        steps = self.steps + 1
        shortfall = self.shortfall + (shortfall - self.shortfall) / (steps + ITERATION_OFFSET)
        latest = -jnp.sqrt(steps) / SHRINKAGE * shortfall
        average = self.average + (latest - self.average) * steps**-AVERAGING_EXPONENT
        return StepSize(self.first, steps, shortfall, latest, average)


class Phase(NamedTuple):
    """A run of transitions. Without a `target` acceptance rate, the step size is left alone."""

    transitions: int
    max_stride: int
    max_depth: int
    target: float = 0.0
    long_share: float = 0.0  # of the trajectories, that go on though they have turned


class Chain(NamedTuple):
    point: Point
    tuning: Float[Numbers, " 5"]  # a `StepSize` as one array, since each array slows a call


class ChainInputs(NamedTuple):
    """Each transition's random numbers. Unless `Whitening.moving`, `rows` are positions."""

    chain: Chain
    phase: Phase
    rows: Vectors
    uniforms: Float[Numbers, "rows uniforms"]


class ChainOutput(NamedTuple):
    """Where the chain ends, its draws with their `Statistics`, and the points last visited."""

    chain: Chain
    positions: Vectors
    statistics: Float[Numbers, "rows statistics"]
    points: TrajectoryPoints


def random_inputs_for(chain: Chain, phase: Phase, rng: np.random.Generator) -> ChainInputs:
    momenta = rng.normal(size=(ROWS, len(chain.point.position)))
    return jax.tree.map(
        np.asarray, ChainInputs(chain, phase, momenta, rng.random((ROWS, UNIFORMS)))
    )


def evaluation_inputs(dimension: int) -> ChainInputs:
    """Return inputs whose `rows` will be positions to evaluate, and `transitions` their number."""
    chain = Chain(Point(np.zeros(dimension), np.zeros(dimension), 0.0), np.array(StepSize(1.0)))
    rows, uniforms = np.zeros((ROWS, dimension)), np.zeros((ROWS, UNIFORMS))
    return jax.tree.map(np.asarray, ChainInputs(chain, Phase(ROWS, 1, 1), rows, uniforms))


def run_chain(
    evaluate: Callable[..., Any], inputs: ChainInputs, whitening: Whitening
) -> ChainOutput:
    """Unless `whitening.moving`, there is one transition, whose segment visits the given rows."""
    phase, whitening = inputs.phase, whitening._replace(inputs=whitening.inputs.unpacked())

    def integrate_segment(
        segment: Segment, points: TrajectoryPoints
    ) -> tuple[TrajectoryPoints, Array]:
        given_rows = Segment(-1, 1, phase.transitions, 1, 0.0)
        chosen = jax.tree.map(partial(lax.select, whitening.moving), segment, given_rows)
        return integrate(evaluate, whitening, inputs.rows, chosen, points)

    def move(index: Array, chain_output: ChainOutput) -> ChainOutput:
        (point, tuning), positions, table, points = chain_output
        step_size, (spacing, *uniforms) = StepSize(*tuning), row_of(inputs.uniforms, index)
        trajectory = _trajectory_settings(step_size.trial, phase, spacing)
        random_inputs = RandomInputs(row_of(inputs.rows, index), *uniforms)
        point, statistics, points = transition(
            integrate_segment, point, trajectory, random_inputs, points
        )
        shortfall = jnp.where(phase.target > 0, phase.target - statistics.acceptance_rate, 0)
        drawn = point.position, jnp.array(statistics, float)
        chain = Chain(point, jnp.array(step_size.learned(shortfall)))
        return ChainOutput(chain, *with_row((positions, table), index, drawn), points)

    blank = TrajectoryPoints(jnp.zeros(ROWS), jnp.zeros((ROWS, 3, inputs.rows.shape[-1])))
    first = ChainOutput(
        inputs.chain, inputs.rows, jnp.zeros((ROWS, len(Statistics._fields))), blank
    )
    return lax.fori_loop(0, jnp.where(whitening.moving, phase.transitions, 1), move, first)


def _trajectory_settings(step_size: Array, phase: Phase, uniform: Array) -> TrajectorySettings:
    """Choose a long or a usual trajectory. What is left of the random number varies its length."""
    long = _long_trajectory(step_size, phase, uniform / phase.long_share)
    usual = _usual_trajectory(
        step_size, phase, (uniform - phase.long_share) / (1 - phase.long_share)
    )
    return jax.tree.map(partial(lax.select, uniform < phase.long_share), long, usual)


def _usual_trajectory(step_size: Array, phase: Phase, uniform: Array) -> TrajectorySettings:
    """Four points, or more if the steps are too short for so few to be well spaced."""
    spacing = SPACING[0] + uniform * (SPACING[1] - SPACING[0])
    stride = jnp.clip(jnp.round(spacing / step_size), 1, phase.max_stride)
    step_size = jnp.minimum(step_size, spacing / stride)
    enough = 2 + jnp.round(jnp.log2(spacing / (stride * step_size)))
    depth = jnp.minimum(enough, phase.max_depth)
    return TrajectorySettings(step_size, stride.astype(int), depth.astype(int))


def _long_trajectory(step_size: Array, phase: Phase, uniform: Array) -> TrajectorySettings:
    """Two points far apart, which makes the transition one of plain Hamiltonian Monte Carlo.

    The many normal coordinates make a U-turn long before one has crossed a heavy tail or a ridge.
    That one then takes a random walk, whose progress grows with the square of a trajectory's time.
    """
    step_size = jnp.minimum(step_size, SPACING[0])
    steps = jnp.minimum(LONG_TIME / step_size, phase.max_stride * ROWS) * (0.5 + uniform)
    return TrajectorySettings(step_size, jnp.ceil(steps).astype(int), jnp.ones((), int))
