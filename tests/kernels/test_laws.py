import jax
import numpy as np
import pytest
from oracles import pascal
from scipy import integrate, special, stats

from bayes_ibnr.kernels.counts import dirichlet_multinomial, noisy_gamma_posterior, pascal_log_pmf
from bayes_ibnr.kernels.erlang import integrated_survival
from bayes_ibnr.kernels.special import log_normal_cdf, log_rising, log_sum_exp, vector_log

pytestmark = pytest.mark.usefixtures("x64")


def test_log_rising_and_its_slope_match_scipy():
    x, count = (
        a.ravel() for a in np.meshgrid(np.geomspace(1e-12, 1e4, 40), [0.0, 1, 2, 7, 100, 5e6])
    )
    np.testing.assert_allclose(
        log_rising(x, count),
        special.gammaln(x + count) - special.gammaln(x),
        rtol=1e-12,
        atol=1e-10,
    )
    slope = jax.grad(lambda x: log_rising(x, count).sum())(x)
    np.testing.assert_allclose(
        slope, special.digamma(x + count) - special.digamma(x), rtol=1e-10, atol=1e-12
    )


def test_the_curvature_of_log_rising_matches_scipy():
    x, count = np.geomspace(1e-3, 1e3, 20), np.arange(20.0) ** 2
    curvature = jax.hessian(lambda x: log_rising(x, count).sum())(x).diagonal()
    expected = special.polygamma(1, x + count) - special.polygamma(1, x)
    np.testing.assert_allclose(curvature, expected, rtol=1e-8)


def test_the_vectorised_logarithm_is_numpys_to_the_last_bits():
    x = np.append(np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5001))
    np.testing.assert_allclose(vector_log(x, x - 1), np.log(x), rtol=1e-15)
    small = np.geomspace(1e-30, 0.1, 30)
    np.testing.assert_allclose(vector_log(1 + small, small), np.log1p(small), rtol=1e-15)
    odd = np.array([0, np.inf, -1, np.nan])
    np.testing.assert_array_equal(vector_log(odd, odd - 1), [-np.inf, np.inf, np.nan, np.nan])


def test_the_log_normal_chance_and_its_slope_match_scipy(x64):
    x = np.linspace(-300, 8, 2000)
    value, slope = jax.vmap(jax.value_and_grad(log_normal_cdf))(x)
    np.testing.assert_allclose(value, special.log_ndtr(x), rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(slope, np.exp(stats.norm.logpdf(x) - special.log_ndtr(x)), rtol=1e-3)


def test_the_log_of_a_sum_and_its_slopes_match_scipy():
    terms = np.random.default_rng(0).normal(0, [1, 30, 1000, 1, 1], (3, 5))
    terms[0, 0] = terms[:2, 3] = -np.inf
    value, gradient = jax.vjp(log_sum_exp, jax.numpy.asarray(terms))
    np.testing.assert_allclose(value, special.logsumexp(terms, 0), rtol=1e-13)
    np.testing.assert_allclose(gradient(np.ones(5))[0], special.softmax(terms, 0), atol=1e-12)
    assert log_sum_exp(jax.numpy.full((2, 1), -np.inf)) == -np.inf


def test_log_rising_does_not_cancel_for_huge_shapes():
    assert log_rising(1e15, 3.0) == pytest.approx(3 * np.log(1e15), abs=1e-10)


@pytest.mark.parametrize(
    ("count", "shape", "scale"), [(0, 1, 2), (7, 2.5, 0.3), (5e6, 300, 1.6e4), (5e6, 2, 1)]
)
def test_pascal_matches_scipy(count, shape, scale):
    found = pascal_log_pmf(float(count), float(shape), float(scale))
    assert found == pytest.approx(pascal(shape, scale).logpmf(count), rel=1e-8)


def test_no_exposure_means_no_claims_and_a_finite_gradient():
    assert pascal_log_pmf(0.0, 3.0, 0.0) == 0
    assert pascal_log_pmf(1.0, 3.0, 0.0) == -np.inf
    assert jax.grad(pascal_log_pmf, (1, 2))(0.0, 3.0, 0.0) == pytest.approx((0, -3))


def test_dirichlet_multinomial_matches_scipy():
    counts, weights = np.array([3.0, 0, 9]), np.array([0.2, 1.5, 4])
    orderings = special.gammaln(13) - special.gammaln(counts + 1).sum()
    found = dirichlet_multinomial(counts[:, None], weights[:, None])[0] + orderings
    assert found == pytest.approx(stats.dirichlet_multinomial.logpmf(counts, weights, 12))


@pytest.mark.parametrize("any_shape", [False, True])
def test_integrated_survival_matches_quadrature(any_shape):
    weights, shapes, scales = (
        np.array([0.5, 0.3, 0.2]),
        np.array([1.0, 3, 8]),
        np.array([2.0, 5, 4]),
    )
    points = np.array([0.0, 1, 20, 300])

    def expected(scales):
        survival = lambda u: stats.gamma.sf(u, shapes, scale=scales) @ weights  # noqa: E731
        return np.array([integrate.quad(survival, x, x + 500, epsabs=0)[0] for x in points])

    found, slope = jax.jvp(
        lambda s: integrated_survival(points, weights, shapes, s, any_shape), (scales,), (scales,)
    )
    np.testing.assert_allclose(found, expected(scales), rtol=1e-8)
    np.testing.assert_allclose(
        slope, (expected(scales * 1.00001) - expected(scales * 0.99999)) / 2e-5, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("shape", "mean", "count", "share", "concentration"),
    [
        (0.3, 40.0, 0.0, 0.8, 6.0),
        (0.3, 40.0, 500.0, 0.8, 6.0),
        (3.0, 1500.0, 400.0, 0.3, 150.0),
        (100.0, 70.0, 2.0, 0.05, 100.0),
        (1e6, 5000.0, 4000.0, 0.9, 50.0),
        (2.0, 10.0, 7.0, 0.5, 1e9),
    ],
)
def test_an_intensitys_posterior_is_near_its_quadrature(shape, mean, count, share, concentration):
    grid, size = np.geomspace(1e-20, 1e5, 400_000), concentration * share
    log_weights = stats.gamma.logpdf(grid, shape + 1, scale=mean / shape)
    log_weights += count * np.log(grid) - (count + size) * np.log1p(grid / concentration)
    weights = special.softmax(log_weights)
    own_shape, scale = noisy_gamma_posterior(shape, mean, count, share, concentration)
    found = stats.gamma(float(own_shape), scale=float(scale))
    sd = np.sqrt(weights @ (grid - weights @ grid) ** 2)
    assert found.mean() == pytest.approx(weights @ grid, abs=0.05 * sd)
    assert found.std() == pytest.approx(sd, rel=0.3)
