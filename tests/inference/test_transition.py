"""A transition leaves the posterior unchanged, and the adaptation recovers a known normal."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.infer import hmc_util
from scipy import stats

from bayes_ibnr.inference.adaptation import mended
from bayes_ibnr.inference.chain import FORGETTING, PATIENCE, SHRINKAGE, StepSize
from bayes_ibnr.inference.transition import Gait, Point, Trajectory, grown_tree, opposite
from bayes_ibnr.inference.walk import ROWS, Frame, Visits, walk
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.programs import Kept

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([1, 2, 4, 16]))
def test_the_opposite_point_is_in_detailed_balance(seed, points):
    log_weights = np.random.default_rng(seed).normal(0, 1.5, points)
    uniforms = (np.arange(200) + 0.5) / 200
    moves = [[opposite(log_weights, start, u) for u in uniforms] for start in range(points)]
    chances = np.array([np.bincount(own, minlength=points) for own in moves]) / len(uniforms)
    flows = chances * np.exp(log_weights - log_weights.max())[:, None]
    np.testing.assert_allclose(flows, flows.T, atol=2 / len(uniforms))


def fails(momenta, diverged):
    """By recursion, and by NumPyro's rule for a U-turn."""
    if len(momenta) == 1:
        return diverged[0]
    halves = zip(np.split(momenta, 2), np.split(diverged, 2), strict=True)
    angles = hmc_util._momentum_angle(np.ones(3), momenta[0], momenta[-1], momenta.sum(0))
    return any(fails(*half) for half in halves) or min(angles) <= 0


@given(seeds)
def test_a_tree_stops_as_the_recursive_one_and_is_the_same_from_all_its_points(seed):
    rng = np.random.default_rng(seed)
    momenta, diverged = rng.normal(0, 0.6, (16, 3)).cumsum(0) + 0.5, rng.random(16) < 0.04
    start = rng.choice(np.flatnonzero(~diverged))
    tree = grown_tree(momenta @ momenta.T, diverged, start)
    expected = slice(start, start + 1)
    for size in (1, 2, 4, 8):
        first = start - start % (2 * size)
        halves = slice(first, first + size), slice(first + size, first + 2 * size)
        if any(fails(momenta[half], diverged[half]) for half in halves):
            break
        expected = slice(first, first + 2 * size)
    assert tree.kept == expected
    for other in range(16)[tree.kept]:
        assert grown_tree(momenta @ momenta.T, diverged, other).kept == tree.kept


@pytest.mark.parametrize("gait", [Gait(0.6, 2, 2), Gait(0.03, 3, 7), Gait(0.9, 1, 5)])
def test_transitions_keep_a_skewed_law(x64, gait):
    """The logarithm of a gamma variable, in coordinates that suit it badly."""

    def evaluate(x, centring, shape):
        return (jnp.sum(jnp.exp(x) - shape * x), 0 * x), jnp.exp(x) - shape

    rng, scale = np.random.default_rng(0), 0.6
    frame = Frame(Packed.of(2.0), np.ones(1), np.zeros(1), np.full((1, 1), scale), True)
    program = Kept(lambda route: walk(evaluate, route, frame), None)
    starts, ends = np.log(rng.gamma(2, size=(1500, 1))), []
    for x in starts:
        force = x / scale - scale * (np.exp(x) - 2)
        trajectory = Trajectory(Point(x / scale, force, (np.exp(x) - 2 * x).item()), gait, rng)
        while not trajectory.complete:
            route = trajectory.route()
            trajectory.extend(route, Visits(*map(np.asarray, program(route))))
        ends.append(scale * trajectory.draw(rng)[0].position.item())
    assert stats.kstest(ends, stats.loggamma(2).cdf).pvalue > 0.001
    assert np.isclose(starts[:, 0], ends).mean() < 0.2


def test_a_divergence_between_two_points_is_reported():
    rng = np.random.default_rng(0)
    trajectory = Trajectory(Point(np.zeros(1), np.zeros(1), 0.0), Gait(0.5, 2, 1), rng)
    visits = Visits(np.append(1e4, np.zeros(ROWS - 1)), np.ones((ROWS, 3, 1)))
    trajectory.extend(trajectory.route(), visits)
    point, statistics = trajectory.draw(rng)
    assert statistics.diverging
    assert point.position == 0


def test_dual_averaging_is_numpyros(x64):
    start, update = hmc_util.dual_averaging(PATIENCE, FORGETTING, SHRINKAGE)
    ours, theirs = StepSize(0.3), start(np.log(0.3))
    for shortfall in np.random.default_rng(0).normal(0, 0.2, 10):
        ours.learn(shortfall)
        theirs = update(shortfall, theirs)
    np.testing.assert_allclose(np.log([ours.trial, ours.settled]), theirs[:2])


def test_a_root_is_mended_from_fewer_draws_than_dimensions():
    rng = np.random.default_rng(0)
    widths = np.append([4, 0.2], np.ones(198))
    normals = rng.normal(size=(160, 200))
    root = mended(np.eye(200), normals * widths, normals / widths)
    np.testing.assert_allclose(np.linalg.norm(root, axis=1), widths, rtol=0.2)
