import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    all_paths,
    assert_mean,
    emissions_of,
    enumerated_likelihood,
    pascal,
    random_chain,
)
from scipy import signal, special, stats

import bayes_ibnr as bi

# Model (4.1) of Badescu, Chen, Lin and Tang (2019).
STUDY = {
    "shapes": [12, 21, 37],
    "scale": 5,
    "transition": [[0.90, 0.06, 0.04], [0.03, 0.95, 0.02], [0.06, 0.06, 0.88]],
    "initial": [1, 0, 0],
}
HMM = bi.PascalHMM(**STUDY)
MULTIPLIERS = np.array([0.01, 0.05, 0.2, 0.6])


def test_reference_autocorrelations_and_total():
    np.testing.assert_allclose(
        HMM.acf([0, 1, 5, 20]), [1, 0.610493892165, 0.304250974371, 0.022403119517], rtol=1e-9
    )
    expected = [0.00563002278548, 0.0231845762528, 0.00294622612233, 0.000175753674100]
    np.testing.assert_allclose(HMM.total_pmf(MULTIPLIERS)[[30, 50, 100, 200]], expected, rtol=1e-9)


def test_reference_likelihood(real_data):
    series = pd.read_csv(real_data / "pascal_hmm_counts.csv")
    transition = [[0.477441731428174, 0.522558268571826], [0.508230417523005, 0.491769582476995]]
    hmm = bi.PascalHMM(
        shapes=[54, 111], scale=0.900229419323174, transition=transition, initial=[1, 0]
    )
    assert hmm.log_likelihood(series["count"], series["multiplier"]) == pytest.approx(
        -2210.645592877, abs=1e-8
    )


def test_stationary_law_and_return_times():
    np.testing.assert_allclose(HMM.stationary, [3 / 11, 6 / 11, 2 / 11])
    np.testing.assert_allclose(HMM.mean_return_times, [11 / 3, 11 / 6, 11 / 2])


def test_acf_of_a_periodic_chain_with_complex_eigenvalues():
    hmm = bi.PascalHMM(**STUDY | {"transition": np.roll(np.eye(3), 1, 1)})
    counts = hmm.sample(np.ones(60_000))[0]
    np.testing.assert_allclose(
        hmm.acf([1, 3]), [np.corrcoef(counts[k:], counts[:-k])[0, 1] for k in (1, 3)], atol=0.01
    )


def test_counts_in_the_millions_beside_zeros_and_empty_periods():
    hmm = bi.PascalHMM(shapes=[2, 4e6], scale=1, transition=[[0.5, 0.5], [0, 1]], initial=[1, 0])
    counts, multipliers = [5e6, 0, 0, 4e6], [1, 0, 1, 1]
    expected = enumerated_likelihood(
        hmm.initial, hmm.transition, emissions_of(hmm, counts, multipliers)
    )
    assert hmm.log_likelihood(counts, multipliers) == pytest.approx(expected, rel=1e-10)
    assert hmm.log_likelihood([1, 0, 0, 0], [0, 1, 1, 1]) == -np.inf


def test_decoding_matches_enumeration():
    counts = [1, 5, 30, 70]
    every, scores = all_paths(HMM.initial, HMM.transition, emissions_of(HMM, counts, MULTIPLIERS))
    np.testing.assert_array_equal(HMM.viterbi(counts, MULTIPLIERS), every[scores.argmax()])
    expected = np.einsum("p,pts->ts", special.softmax(scores), np.eye(3)[every])
    np.testing.assert_allclose(HMM.smoothed(counts, MULTIPLIERS), expected, atol=1e-12)


def test_marginal_and_joint_laws_match_matrix_powers():
    power = np.linalg.matrix_power
    first = HMM.initial @ power(HMM.transition, 2) * pascal(HMM.shapes, 2.5).pmf(40)
    assert HMM.marginal_pmf(40, period=2, multiplier=0.5) == pytest.approx(first.sum())
    both = first @ power(HMM.transition, 4) @ pascal(HMM.shapes, 5).pmf(90)
    assert HMM.joint_pmf([40, 90], [0.5, 1], periods=[2, 6]) == pytest.approx(both)


@given(st.integers(0, 1000), st.booleans())
def test_total_given_the_data_matches_enumeration(seed, zeros):
    initial, transition, _ = random_chain(seed, zeros=zeros)
    hmm = bi.PascalHMM(shapes=[1, 2.5, 6], scale=2, transition=transition, initial=initial)
    seen = 1 - MULTIPLIERS
    counts = hmm.sample(seen, seed=seed)[0]
    every, scores = all_paths(initial, transition, emissions_of(hmm, counts, seen))
    pmf = hmm.total_pmf(MULTIPLIERS, given=(counts, seen))
    laws = pascal(hmm.shapes[every] + counts, 2 * MULTIPLIERS / (1 + 2 * seen)).pmf(
        np.arange(len(pmf))[:, None, None]
    )
    total = laws[..., 0]
    for period in (1, 2, 3):
        total = signal.fftconvolve(total, laws[..., period], axes=0)[: len(pmf)]
    np.testing.assert_allclose(pmf, total @ special.softmax(scores), atol=1e-13)


@pytest.mark.parametrize(("shape", "scale"), [(0.5, 40), (1e5, 3)])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_aliasing_bound_holds(shape, scale, tolerance):
    hmm = bi.PascalHMM(shapes=[shape], scale=scale, transition=[[1]], initial=[1])
    law, exact = hmm.total_law([1, 1], tolerance=tolerance), pascal(2 * shape, scale)
    error = np.abs(law.pmf - exact.pmf(np.arange(len(law.pmf)))).sum() + exact.sf(len(law.pmf) - 1)
    assert error - 1e-9 <= law.aliasing_error <= tolerance


def test_mixture_weights_give_the_total_and_report_what_they_leave_out():
    mixture = HMM.mixture_weights(MULTIPLIERS, max_shape=8000)
    values = np.array([30, 100, 200])
    mixed = pascal(np.arange(1, 8001), mixture.scale).pmf(values[:, None]) @ mixture.weights[1:]
    np.testing.assert_allclose(mixed, HMM.total_pmf(MULTIPLIERS)[values], rtol=1e-8)
    cut = HMM.mixture_weights(MULTIPLIERS, max_shape=1000)
    assert cut.truncated_mass == pytest.approx(mixture.weights[1001:].sum(), abs=1e-9)
    assert cut.truncated_mass > 0.1


def test_pseudo_residuals_match_their_definition():
    counts = np.array([1, 5, 14, 70])
    chain = HMM.initial, HMM.transition
    tried = [emissions_of(HMM, [1, 5, n, 70], MULTIPLIERS) for n in range(200)]
    below = special.softmax([enumerated_likelihood(*chain, emissions) for emissions in tried])[
        :15
    ].sum()
    assert HMM.pseudo_residuals(counts, MULTIPLIERS, randomise=False)[2] == pytest.approx(
        stats.norm.ppf(below)
    )


def test_randomised_residuals_are_normal_for_small_counts():
    multipliers = np.full(3000, 0.005)
    counts = HMM.sample(multipliers, seed=1)[0]
    assert stats.kstest(HMM.pseudo_residuals(counts, multipliers), "norm").pvalue > 1e-3
    assert (
        stats.kstest(HMM.pseudo_residuals(counts, multipliers, randomise=False), "norm").pvalue
        < 1e-6
    )


@pytest.mark.usefixtures("x64")
def test_the_numpyro_distribution_scores_and_samples_in_batches():
    import jax

    law = bi.parts.PascalHMMDistribution(
        **STUDY | {"scale": np.array([5.0, 1.0])}, multipliers=MULTIPLIERS
    )
    drawn = np.asarray(jax.jit(lambda key: law.sample(key, (20_000,)))(jax.random.key(0)))
    means = np.array([HMM.state_distribution(t) @ HMM.shapes for t in range(4)]) * MULTIPLIERS
    assert_mean(drawn, np.outer([5, 1], means))
    expected = enumerated_likelihood(
        HMM.initial, HMM.transition, emissions_of(HMM, drawn[1, 0], MULTIPLIERS)
    )
    assert jax.jit(law.log_prob)(drawn[:3])[1, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": 0}, "scale"),
        ({"initial": [1, 1, 0]}, "sum to 1"),
        ({"transition": [[1]]}, "shape"),
        ({"shapes": [1, -2, 3]}, "negative"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(bi.InputError, match=message):
        bi.PascalHMM(**STUDY | change)
