import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import diagnose_chains
from bayes_ibnr.inference.laplace import approximation_of
from bayes_ibnr.inference.nuts import Sampler, sample_posterior
from bayes_ibnr.inference.posterior import Answer, Inference
from bayes_ibnr.models.parts.fields import sample_effects, sample_scale
from bayes_ibnr.support import runtime

NOISE = np.geomspace(0.02, 3, 12)
SEEN = np.random.default_rng(0).normal(0, np.hypot(0.4, NOISE))


def funnel(seen, _):
    spread = sample_scale("spread", 0.5)
    numpyro.sample(
        "seen", dist.Normal(sample_effects("effects", spread * jnp.ones(12)), NOISE), obs=seen
    )
    numpyro.sample("shares", dist.Dirichlet(jnp.array([1.0, 2, 5])))
    return spread


@pytest.mark.parametrize("batch", [False, True])
def test_a_hierarchical_posterior_matches_quadrature(monkeypatch, batch):
    monkeypatch.setattr(runtime, "on_accelerator", lambda: batch)
    with runtime.computing():
        answer, inference = Answer("spread", lambda r: (r, None)), Inference("nuts", 8000, 4, 0)
        run = sample_posterior(Program(funnel, None, SEEN, {}), answer, inference)
    grid = np.linspace(1e-3, 4, 4000)
    weights = (
        grid
        * stats.f.pdf((grid / (0.55 * 0.5)) ** 2, 4, 4)
        * stats.norm.pdf(SEEN, 0, np.hypot(grid[:, None], NOISE)).prod(1)
    )
    weights /= weights.sum()
    assert run.diagnostics.converged
    levels = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(
        np.quantile(run.parameters["spread"], levels),
        np.interp(levels, weights.cumsum(), grid),
        rtol=0.04,
    )
    shrunk = weights @ (SEEN * grid[:, None] ** 2 / (grid[:, None] ** 2 + NOISE**2))
    np.testing.assert_allclose(run.parameters["effects"].mean((0, 1)), shrunk, atol=0.02)
    np.testing.assert_allclose(
        run.parameters["shares"].mean((0, 1)), [1 / 8, 2 / 8, 5 / 8], atol=0.01
    )


def shared_factor(seen, _):
    """The data determines the first scale, and says nothing of the second."""
    score = numpyro.sample("score", dist.Normal(), infer={"role": "scale", "also": "logit"})
    factor = jax.nn.sigmoid(2.5 * score)
    known = sample_scale("known", 1.0, factor=factor)
    sample_scale("unknown", 1.0, factor=factor)
    numpyro.sample("seen", dist.Normal(jnp.log(known), 0.05), obs=seen)
    return score


def test_scales_that_share_a_factor_are_centred_as_the_data_says_and_keep_their_posterior():
    rng, program = np.random.default_rng(0), Program(shared_factor, None, np.log(0.2), {})
    with runtime.computing():
        sampler = Sampler(approximation_of(program, rng, corrections=0), rng, rng.spawn(4))
        sampler.warm_up(0.9)
        geometry, positions = sampler.geometry, np.vstack(sampler.draw(2000)[0])
        before = geometry.describe(positions[:100])[0].values
        shares, log_factors = geometry.centring[0], geometry.evaluate(positions[:100])[2]
        uncentred = geometry.recentre(np.zeros((2, 3)), positions[:100], log_factors)
        after = geometry.describe(uncentred)[0].values
    np.testing.assert_allclose(shares, [1, 1, 0], atol=0.15)
    for name in ("score", "known", "unknown"):
        np.testing.assert_allclose(after[name], before[name], atol=1e-9)

    scores, logs = np.linspace(-3, 5, 800), np.linspace(-2, -1.2, 200)
    squares = (np.exp(logs) / (0.55 * special.expit(2.5 * scores[:, None]))) ** 2
    given_score = (squares * stats.f.pdf(squares, 4, 4)) @ stats.norm.pdf(np.log(0.2), logs, 0.05)
    below = np.cumsum(stats.norm.pdf(scores) * given_score)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    drawn = np.quantile(np.sinh(positions[:, 0]), levels)
    np.testing.assert_allclose(np.interp(drawn, scores, below / below[-1]), levels, atol=0.025)


def test_each_kind_of_failure_says_what_to_try():
    good = np.random.default_rng(0).normal(size=(4, 1000))
    apart = good + np.arange(4)[:, None]
    assert diagnose_chains({"answer": good}, "answer", 0).converged
    for quantities, divergences, words in [
        ({"answer": apart}, 0, "disagree on answer"),
        ({"answer": good, "other": apart}, 0, "disagree on other"),
        ({"answer": good[:1, :300]}, 0, "more draws"),
        ({"answer": good}, 1, "diverged"),
    ]:
        found = diagnose_chains(quantities, "answer", divergences)
        assert not found.converged
        assert words in found.message


@pytest.mark.filterwarnings("error")
def test_chains_that_never_move_fail_the_verdict_without_a_warning_from_numpy():
    stuck = np.arange(2.0)[:, None].repeat(200, 1)
    assert "disagree on answer" in diagnose_chains({"answer": stuck}, "answer", 0).message


def wall(_, __):
    """A normal law with a cliff, over which trajectories diverge at any step size."""
    x = numpyro.sample("x", dist.Normal())
    numpyro.factor("cliff", jnp.where(x > 1, -1e4, 0))
    return x


def one_wide(_, __):
    """The normal coordinates end each usual trajectory long before the last has been crossed."""
    numpyro.sample("normal", dist.Normal().expand([50]).to_event(1))
    return numpyro.sample("wide", dist.Logistic(0, 5))


def test_long_trajectories_keep_the_posterior_and_cross_a_wide_direction_sooner():
    rng = np.random.default_rng(0)
    with runtime.computing():
        start = approximation_of(Program(one_wide, None, SEEN, {}), rng, corrections=0)
        sampler = Sampler(start, rng, rng.spawn(4))
        sampler.geometry.root = np.eye(51)
        sampler._restart(rng.normal(size=(4, 51)))
        usual, long = (sampler.draw(5000, long=long)[0] for long in (False, True))
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    found = stats.logistic.cdf(np.quantile(long[..., -1], levels), scale=5)
    np.testing.assert_allclose(found, levels, atol=0.03)
    assert long[..., :-1].std() == pytest.approx(1, abs=0.01)
    assert np.diff(long[..., -1]).var() > 8 * np.diff(usual[..., -1]).var()


def test_a_run_that_falls_short_is_made_again_and_extended_once():
    with runtime.computing():
        answer, inference = Answer("spread", lambda r: (r, None)), Inference("nuts", 120, 4, 0)
        found = sample_posterior(Program(funnel, None, SEEN, {}), answer, inference).diagnostics
    assert [run["draws"] for run in found.attempts if not run["divergences"]] == [120, 240]
    assert not found.converged
    assert "slow mixing" in found.message


def test_every_attempt_is_reported():
    with runtime.computing():
        answer, inference = Answer("x", lambda r: (r, None)), Inference("nuts", 100, 1, 0)
        found = sample_posterior(Program(wall, None, SEEN, {}), answer, inference).diagnostics
    assert [attempt["target_acceptance"] for attempt in found.attempts] == [0.88, 0.96, 0.99]
    assert found.attempts[-1]["divergences"] == found.divergences
    assert f"given up for divergences: {found.attempts[0]['divergences']} in" in found.message
