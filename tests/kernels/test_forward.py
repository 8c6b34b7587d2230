import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_paths, enumerated_likelihood, finite_differences, random_chain
from scipy import special, stats

from bayes_ibnr.kernels import forward, paths

pytestmark = pytest.mark.usefixtures("x64")
smooth, gradient = jax.jit(forward.smooth), jax.jit(jax.grad(forward.log_likelihood, (0, 1, 2)))


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([1, 30, 1e4]))
def test_likelihood_and_smoothing_match_enumeration(seed, zeros, extremity):
    initial, transition, emissions = random_chain(seed, zeros=zeros)
    chain = initial, transition, emissions * extremity
    every, scores = all_paths(*chain)
    with jax.enable_x64(True):
        result = jax.device_get(smooth(*chain))
    assert result.log_likelihood == pytest.approx(special.logsumexp(scores), rel=1e-12)
    expected = np.einsum("p,pts->ts", special.softmax(scores), np.eye(3)[every])
    np.testing.assert_allclose(result.states, expected, atol=1e-9)
    assert all(np.isfinite(part).all() for part in result)


@pytest.mark.parametrize("periods", [1, 5])
def test_gradient_matches_finite_differences(periods):
    chain = random_chain(0, periods)
    for place, found in enumerate(gradient(*chain)):
        expected = finite_differences(
            lambda x, i=place: enumerated_likelihood(*chain[:i], x, *chain[i + 1 :]), chain[place]
        )
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_gradient_by_a_zero_transition_is_the_one_sided_slope():
    initial, transition, emissions = random_chain(1, zeros=True)
    moved = transition + 1e-8 * np.eye(3, k=-2)
    slope = (
        enumerated_likelihood(initial, moved, emissions)
        - enumerated_likelihood(initial, transition, emissions)
    ) / 1e-8
    assert gradient(initial, transition, emissions)[1][2, 0] == pytest.approx(slope, rel=1e-5)


def test_a_state_that_underflows_early_can_still_win():
    emissions = np.array([[0.0, -1000]] + [[-20, 0]] * 100)
    value = forward.log_likelihood(np.full(2, 0.5), np.eye(2), emissions)
    assert value == pytest.approx(np.log(0.5) - 1000)


def test_associative_pass_equals_the_sequential_one():
    initial, transition, emissions = random_chain(2, 3000, 4)
    chain = initial, transition, np.exp(5 * emissions)
    both = jax.jit(forward.associative_passes)(*chain), forward.sequential_passes(*chain)
    for associative, sequential in zip(*both, strict=True):
        np.testing.assert_allclose(associative, sequential, rtol=1e-10)


@pytest.mark.parametrize("zeros", [False, True])
def test_viterbi_and_sampled_paths_match_enumeration(zeros):
    chain = random_chain(3, 4, zeros=zeros)
    every, scores = all_paths(*chain)
    np.testing.assert_array_equal(paths.viterbi(*chain), every[scores.argmax()])
    uniforms = np.random.default_rng(0).random((100_000, 4))
    drawn = jax.vmap(paths.sample_path, (None, 0))(paths.reverse_chain(*chain), uniforms)
    seen, probabilities = (
        np.bincount(np.asarray(drawn) @ 3 ** np.arange(3, -1, -1), minlength=81),
        special.softmax(scores),
    )
    assert not seen[probabilities == 0].any()
    assert (
        stats.chisquare(seen[probabilities > 0], 100_000 * probabilities[probabilities > 0]).pvalue
        > 1e-3
    )
