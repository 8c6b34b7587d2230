"""A transition leaves the posterior unchanged, and the adaptation recovers a known normal."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.infer import hmc_util
from scipy import stats

from bayes_ibnr.inference.chain import AVERAGING_EXPONENT, ITERATION_OFFSET, SHRINKAGE, StepSize
from bayes_ibnr.inference.nuts import low_rank_update
from bayes_ibnr.inference.transition import (
    ROWS,
    Point,
    RandomInputs,
    TrajectoryPoints,
    TrajectorySettings,
    Whitening,
    grown_tree,
    integrate,
    opposite,
    transition,
)
from bayes_ibnr.support.runtime import float64

seeds = st.integers(0, 10**6)
BLANK = TrajectoryPoints(np.full(ROWS, np.nan), np.full((ROWS, 3, 1), np.nan))
all_moves = jax.jit(jax.vmap(jax.vmap(opposite, (None, None, 0)), (None, 0, None)))


@given(seeds, st.sampled_from([1, 2, 4, 16]))
def test_the_opposite_point_is_in_detailed_balance(seed, points):
    log_weights = np.random.default_rng(seed).normal(0, 1.5, points)
    uniforms = (np.arange(200) + 0.5) / 200
    moves = np.asarray(all_moves(log_weights, np.arange(points), uniforms))
    probabilities = np.array([np.bincount(own, minlength=points) for own in moves]) / len(uniforms)
    flows = probabilities * np.exp(log_weights - log_weights.max())[:, None]
    np.testing.assert_allclose(flows, flows.T, atol=2 / len(uniforms))


def fails(vectors, diverged):
    """By recursion, with the rule for a U-turn of Hoffman and Gelman (2014)."""
    if len(vectors) == 1:
        return diverged[0]
    halves = zip(np.split(vectors, 2), np.split(diverged, 2), strict=True)
    span = vectors[-1, 0] - vectors[0, 0]
    return any(fails(*half) for half in halves) or min(vectors[[0, -1], 1] @ span) <= 0


@float64
@jax.jit
def trees_from_each_start(vectors, diverged):
    """Along a trajectory that is given, of which a tree sees only what it has walked."""
    rows = np.arange(ROWS)

    def revealed(seen):
        return TrajectoryPoints(jnp.zeros(ROWS), jnp.where(seen[:, None, None], vectors, jnp.nan))

    def integrate_segment(segment, points):
        ahead = (rows - segment.start) * segment.direction
        new = (ahead > 0) & (ahead <= segment.points)
        seen = new | jnp.isfinite(points.vectors[:, 0, 0])
        return revealed(seen), jnp.where((new & diverged).any(), jnp.inf, 0)

    def tree_from(start):
        return grown_tree(
            integrate_segment, TrajectorySettings(1.0, 1, 4), start, revealed(rows == start)
        )[0]

    return jax.lax.map(tree_from, rows)


@given(seeds)
def test_a_tree_stops_as_the_recursive_one_and_is_the_same_from_all_its_points(seed):
    rng = np.random.default_rng(seed)
    momenta, diverged = rng.normal(0, 0.6, (ROWS, 3)).cumsum(0) + 0.5, rng.random(ROWS) < 0.04
    vectors = np.stack([momenta.cumsum(0), momenta, momenta], 1)
    kept = np.asarray(trees_from_each_start(vectors, diverged).kept)
    for start in np.flatnonzero(~diverged):
        expected = slice(start, start + 1)
        for size in (1, 2, 4, 8):
            first = start - start % (2 * size)
            halves = slice(first, first + size), slice(first + size, first + 2 * size)
            if any(fails(vectors[half], diverged[half]) for half in halves):
                break
            expected = slice(first, first + 2 * size)
        assert (kept[expected] == expected.stop - expected.start).all()


def integrate_segment(potential, scale):
    """Over one dimension, in which a whitened position is `scale` times too small."""
    evaluate = jax.value_and_grad(lambda x, *_: (potential(x).sum(), 0 * x), has_aux=True)
    whitening = Whitening((), np.ones(1), np.zeros(1), np.full((1, 1), scale), True)
    return partial(integrate, evaluate, whitening, np.zeros((ROWS, 1)))


@float64
@jax.jit
@partial(jax.vmap, in_axes=(0, 0, None))
def moved_under_a_skewed_law(x, random_inputs, trajectory):
    """The logarithm of a gamma variable, in coordinates that suit it badly."""
    scale = 0.6
    point = Point(x / scale, x / scale - scale * (jnp.exp(x) - 2), (jnp.exp(x) - 2 * x).sum())
    along = integrate_segment(lambda x: jnp.exp(x) - 2 * x, scale)
    return scale * transition(along, point, trajectory, random_inputs, BLANK)[0].position[0]


@pytest.mark.parametrize(
    "trajectory",
    [TrajectorySettings(0.6, 2, 2), TrajectorySettings(0.03, 8, 5), TrajectorySettings(0.9, 1, 5)],
)
def test_transitions_keep_a_skewed_law(trajectory):
    rng, size = np.random.default_rng(0), 10_000
    starts = np.log(rng.gamma(2, size=(size, 1)))
    random_inputs = RandomInputs(rng.normal(size=(size, 1)), *rng.random((2, size)))
    ends = np.asarray(moved_under_a_skewed_law(starts, random_inputs, trajectory))
    assert stats.kstest(ends, stats.loggamma(2).cdf).pvalue > 0.001
    assert np.isclose(starts[:, 0], ends).mean() < 0.2


def test_a_divergence_between_two_points_is_reported(x64):
    """The two steps reach sin(0.5) and sin(1), and only the first lands on the ridge."""
    along = integrate_segment(lambda x: x**2 / 2 + 1e4 * (abs(x - 0.5) < 0.1), 1.0)
    start, random_inputs = Point(np.zeros(1), np.zeros(1), 0.0), RandomInputs(np.ones(1), 0.0, 0.5)
    point, statistics, points = jax.jit(partial(transition, along))(
        start, TrajectorySettings(0.5, 2, 1), random_inputs, BLANK
    )
    assert points.potential[1] == pytest.approx(np.sin(1) ** 2 / 2)
    assert statistics.diverging
    assert point.position == 0


def test_dual_averaging_is_numpyros(x64):
    start, update = hmc_util.dual_averaging(ITERATION_OFFSET, AVERAGING_EXPONENT, SHRINKAGE)
    ours, theirs = StepSize(0.3), start(np.log(0.3))
    for shortfall in np.random.default_rng(0).normal(0, 0.2, 10):
        ours = ours.learned(shortfall)
        theirs = update(shortfall, theirs)
    np.testing.assert_allclose(np.log([ours.trial, ours.settled]), theirs[:2])


def test_a_root_is_mended_from_fewer_draws_than_dimensions():
    rng = np.random.default_rng(0)
    widths = np.append([4, 0.2], np.ones(198))
    normals = rng.normal(size=(160, 200))
    root = low_rank_update(np.eye(200), normals * widths, normals / widths)
    np.testing.assert_allclose(np.linalg.norm(root, axis=1), widths, rtol=0.2)
