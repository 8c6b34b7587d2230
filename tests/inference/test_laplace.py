"""The normal approximation, on densities whose spread is known by quadrature."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from bayes_ibnr.inference import approximate, laplace
from bayes_ibnr.inference.arviz_adapter import smoothed_weights
from bayes_ibnr.inference.density import Program, log_centring_factor
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.posterior import Answer, Inference
from bayes_ibnr.models.parts.fields import sample_effects
from bayes_ibnr.support.runtime import computing


def flat_top(_, __):
    x = numpyro.sample("x", dist.Normal(0, 10))
    numpyro.factor("walls", -jnp.sum(x**4) / 4)
    return x


def test_a_flat_mode_takes_its_width_from_its_surroundings():
    with computing():
        geometry = Geometry(Program(flat_top, None, (), {}))
        normal = laplace.approximate(geometry, np.random.default_rng(0))
    grid = np.linspace(-5, 5, 2001)
    weights = stats.norm.pdf(grid, 0, 10) * np.exp(-(grid**4) / 4)
    exact = np.sqrt(np.average(grid**2, weights=weights))
    assert abs(normal.root.item()) == pytest.approx(exact, rel=0.45)


def test_weights_that_a_few_draws_rule_have_no_light_tail():
    rng = np.random.default_rng(0)
    assert smoothed_weights(rng.normal(0, 0.3, 2000))[1] < 0.5
    assert smoothed_weights(-rng.exponential(1e6, 2000))[1] > 0.7


def test_draws_that_the_exact_sampler_cannot_move_fail_the_check(monkeypatch):
    def too_wide(geometry, rng, corrections):
        geometry.root = np.full((1, 1), 1e4)
        return laplace.Normal(np.zeros(1), geometry.root, geometry.centring, True)

    monkeypatch.setattr(laplace, "approximate", too_wide)
    answer, inference = Answer("x", lambda x: (x, None)), Inference("laplace", 2000, 1, 0)
    with computing():
        run = approximate.approximate_posterior(Program(flat_top, None, (), {}), answer, inference)
    assert not run.diagnostics.converged
    assert "Use NUTS" in run.diagnostics.message


def means_of(inputs, _):
    """Normal effects that are each observed once, so that their posterior is known."""
    seen, noise, prior_sd = inputs
    effects = sample_effects("effects", prior_sd * np.ones(len(seen)))
    numpyro.sample("seen", dist.Normal(effects, noise), obs=seen)
    return effects


def geometry_of(seen, noise, prior_sd=1.0):
    return Geometry(Program(means_of, None, (seen, np.array(noise), np.array(prior_sd)), {}))


@pytest.mark.parametrize(
    ("noise", "as_much_data", "noise_of_the_widths"),
    [(0.55, True, 0.5), (0.55, False, 0.55), (0.2, True, 0.2)],
)
def test_widths_are_borrowed_only_from_like_data(noise, as_much_data, noise_of_the_widths):
    rng = np.random.default_rng(0)
    today, then = rng.normal(size=(2, 30))
    with computing():
        near = laplace.approximate(geometry_of(today, 0.5), rng)
        normal = laplace.approximate_near(geometry_of(then, noise), near, rng, as_much_data)
    np.testing.assert_allclose(normal.mean, then / (1 + noise**2), atol=0.01)
    exact = 1 / (1 + noise_of_the_widths**-2)
    np.testing.assert_allclose(normal.root @ normal.root.T, exact * np.eye(30), atol=1e-4)


@pytest.mark.parametrize("weight", [0.2, 0.8])
def test_of_two_modes_the_one_with_more_mass_is_kept(weight):
    """The narrow mode is always the higher."""

    def model(weights, _):
        parts = dist.Normal(np.array([-5.0, 5]), np.array([0.05, 1]))
        numpyro.sample("x", dist.MixtureSameFamily(dist.Categorical(weights), parts))

    with computing():
        program = Program(model, None, np.array([weight, 1 - weight]), {"x": -5.1}, ({"x": 4.0},))
        mode = laplace.find_mode(Geometry(program)).position
    assert mode == pytest.approx([-5 if weight > 0.5 else 5], abs=0.01)


@pytest.mark.parametrize("precision", [0.0, 0.3, 50.0])
def test_under_a_normal_likelihood_an_effects_coordinate_has_one_width_at_every_scale(precision):
    scales, reference = np.geomspace(1e-4, 1e3, 15), 0.7
    removed = 1 - 1 / (1 + precision * reference**2)
    stretch = log_centring_factor(np.array([removed, np.log(reference)]), np.log(scales))
    widths = (1 / scales**2 + precision) ** -0.5 / np.exp(stretch)
    np.testing.assert_allclose(widths, widths[0])
