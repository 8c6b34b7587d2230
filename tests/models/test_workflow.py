"""The models under NumPyro's own inference, and the checks of their priors."""

from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from matplotlib.figure import Figure
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from oracles import assert_mean
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.inference.sensitivity import power_scaling
from bayes_ibnr.models.counts.dynamic.cells import PascalChain, ReportedCells
from bayes_ibnr.support.programs import CachedJit

pytestmark = pytest.mark.usefixtures("x64")


def function_of(portfolio, **options):
    return bi.numpyro_model(portfolio.claims, valuation_date=portfolio.valuation_date, **options)


@pytest.mark.parametrize("name", ["joint", pytest.param("dynamic", marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_numpyros_own_nuts_agrees_with_ours(request, portfolio, name):
    get = request.getfixturevalue
    ours = (get("comparison").bayes if name == "joint" else get("dynamic_fit")).parameters
    kernel = NUTS(function_of(portfolio, model=name), max_tree_depth=7)
    mcmc = MCMC(kernel, num_warmup=300, num_samples=500, progress_bar=False)

    @jax.jit  # or NumPyro would start by compiling each operation on its own
    def run(key):
        mcmc.run(key)
        return mcmc.get_samples()["expected_ibnr"]

    theirs, ours = run(jax.random.key(0)), ours["expected_ibnr"]
    assert theirs.mean() == pytest.approx(ours.mean(), abs=0.25 * ours.std())
    # A rare event or stall makes the tail heavy, so a standard deviation would be mostly noise.
    widths = [np.diff(np.quantile(draws, [0.1, 0.9])).item() for draws in (theirs, ours)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)


@pytest.mark.slow
def test_svi_climbs_and_its_draws_reproduce_the_counts(portfolio, dynamic_fit):
    model = function_of(portfolio)
    guide = autoguide.AutoNormal(model, init_loc_fn=numpyro.infer.init_to_median)
    found = SVI(model, guide, numpyro.optim.Adam(0.03), Trace_ELBO()).run(
        jax.random.key(0), 1500, progress_bar=False
    )
    posterior = guide.sample_posterior(jax.random.key(1), found.params, sample_shape=(50,))
    again = Predictive(function_of(portfolio, observed=False), posterior)(jax.random.key(2))
    assert again["reported"].sum((1, 2)).mean() == pytest.approx(dynamic_fit.reported, rel=0.1)


def test_simulated_cells_follow_their_log_probability():
    shapes, scales = np.array([[2.0, 5], [3, 1]]), np.array([[0.3, 0.4], [0.2, 0.9]])
    cells = np.array([[[0.5, 0.2], [0.3, 0.1]]])
    laws = np.array([0.3, 0.7]), np.array([[0.9, 0.1], [0.4, 0.6]])
    chain = PascalChain(*laws, shapes, scales, np.ones((2, 2), bool))
    law = ReportedCells([chain], jax.numpy.asarray(cells), 4.0)
    values = np.array([[[0, 0], [0, 0]], [[1, 1], [0, 1]], [[2, 0], [1, 0]]])
    orderings = np.array([1, 2, 1])
    draws = np.asarray(
        CachedJit(partial(law.sample, sample_shape=(20_000,)), None)(jax.random.key(0))
    )
    probabilities = np.exp(CachedJit(law.log_prob, None)(values))
    assert_mean((draws[:, None] == values).all((2, 3)), orderings * probabilities)


@pytest.mark.parametrize("name", ["joint", "dynamic"])
@pytest.mark.thorough
def test_the_prior_check_passes_a_vague_prior_and_fails_a_wrong_one(portfolio, name):
    def check(**priors):
        model = bi.Model(name, priors=priors)
        return bi.check_prior(
            portfolio.claims, valuation_date=portfolio.valuation_date, model=model, draws=100
        )

    vague, wrong = check(), check(rate=4000, rate_sd=0.1)
    assert 0.2 < vague.table.at["mean count", "pit"] < 0.8
    assert wrong.table.at["mean count", "pit"] < 0.05
    assert vague.draws.shape == (100, 52)
    assert bi.plots.prior(vague, ax=Figure().subplots()).has_data()


def test_a_prior_can_be_a_distribution(portfolio, tmp_path):
    priors = {"noise": dist.Uniform(0.5, 0.6), "rate": dist.LogNormal(3, 0.001)}
    model = bi.Model("joint", states=1, priors=priors)
    (tmp_path / "model.toml").write_text(
        'name = "joint"\nstates = 1\n[priors]\n'
        'noise = "Uniform(0.5, 0.6)"\nrate = "LogNormal(3, 0.001)"'
    )
    dated = {"valuation_date": portfolio.valuation_date, "method": "laplace", "draws": 200}
    fit = bi.fit(portfolio.claims, model=tmp_path / "model.toml", **dated)
    assert fit.model == model
    assert 0.5 < fit.parameters["noise"].min() < fit.parameters["noise"].max() < 0.6
    assert fit.parameters["log_rate"].mean() == pytest.approx(3, abs=0.01)
    fit.save(tmp_path / "fit.nc")
    assert bi.load(tmp_path / "fit.nc").model == model


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"noise": dist.Normal(0, 1)}, "is positive"),
        ({"noise": dist.Poisson(1)}, "continuous"),
        ({"noise": "__import__('os')"}, "no such distribution"),
        ({"memory": dist.HalfNormal(1)}, "must be one of"),
        ({"rate": dist.Uniform(1, 2)}, "every positive value"),
    ],
)
def test_an_unusable_distribution_is_refused(priors, message):
    with pytest.raises(bi.InputError, match=message):
        bi.Model(priors=priors)


def test_a_distribution_may_be_built_on_another():
    priors = {"noise": dist.TruncatedNormal(0.1, 0.2, low=0.0)}
    text = bi.Model(priors=priors).priors["noise"]
    assert text == "LeftTruncatedDistribution(base_dist=Normal(loc=0.1, scale=0.2), low=0.0)"


def test_power_scaling_matches_the_conjugate_normal():
    # A prior Normal(0, 1) and one observation of 2 with the same variance.
    draws = np.random.default_rng(0).normal(1, 0.5**0.5, (4, 5000))
    row = power_scaling(draws, {"prior": stats.norm.logpdf(draws)}).loc["prior"]
    assert row["mean_if_weaker"] == pytest.approx(2 / 1.8, abs=0.02)
    assert row["mean_if_stronger"] == pytest.approx(2 / 2.25, abs=0.02)
    assert row["sensitivity"] > 0.05


def test_a_fit_gives_its_sensitivity_to_each_prior(dynamic_fit, em_fit):
    table = dynamic_fit.sensitivity()
    assert {"likelihood", "all priors", "log_tail"} <= set(table.index)
    assert "shocks" not in table.index
    np.testing.assert_allclose(table["mean_if_weaker"], dynamic_fit.ibnr().mean, rtol=0.1)
    with pytest.raises(bi.InputError, match="no log priors"):
        em_fit.sensitivity()
