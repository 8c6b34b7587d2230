"""The model of a triangle is as open as those of counts."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from money.test_triangles import QUICK
from oracles import SQUARE, known, to_come

import bayes_ibnr as bi

TRIANGLE = known(SQUARE)


@pytest.fixture(scope="module")
def exact():
    return bi.reserve(TRIANGLE, model_error=0, method="laplace", draws=2000)


def test_the_simulated_future_has_the_mean_that_the_closed_form_gives(exact):
    data = exact.to_arviz()
    expected = np.ravel(data["posterior"]["expected_amount"])
    surprises = np.ravel(data["predictions"]["outstanding"]) - expected
    assert abs(surprises.mean()) < 0.01 * expected.mean()
    assert np.corrcoef(expected, exact.total.draws)[0, 1] > 0.3
    assert exact.steps.index.tolist() == ["posterior predictive"]


def test_the_models_error_is_one_factor_with_a_mean_of_one(exact):
    usual = bi.reserve(TRIANGLE, method="laplace", draws=2000)
    factors = usual.total.draws / exact.total.draws
    np.testing.assert_allclose(factors, np.ravel(usual.to_arviz()["posterior"]["model_error"]))
    assert factors.mean() == pytest.approx(1, abs=4 * factors.std() / np.sqrt(2000))
    assert usual.steps["sd"].tolist() == pytest.approx([exact.total.std, usual.total.std])


def test_a_saved_reserve_holds_its_posterior(exact, tmp_path):
    exact.save(tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert loaded.sensitivity().equals(exact.sensitivity())
    assert 0.6 < loaded.residuals.query("measure == 'paid'")["residual"].std() < 1.3
    assert bi.plots.triangle_residuals(loaded, by="age").get_xlabel() == "Age, in months"


def test_a_prior_is_set_by_its_name_and_kept_by_an_update(exact):
    model = bi.Model(priors={"calendar": 0.4, "log_size": "Normal(-3, 0.01)"})
    wider = bi.reserve(TRIANGLE[["origin", "development", "paid"]], model=model, **QUICK)
    assert float(wider.to_arviz()["posterior"]["log_size"].mean()) == pytest.approx(-3, abs=0.03)
    assert wider.total.std > 2 * exact.total.std
    with pytest.raises(bi.InputError, match="drift"):
        bi.reserve(TRIANGLE, model=bi.Model(priors={"drift": 0.2}))
    with pytest.raises(bi.InputError, match="calendar"):
        bi.fit(bi.simulate(periods=9).claims, model=model)
    old = bi.reserve(known(SQUARE, 2019), model=bi.Model(priors={"calendar": 0.2}), **QUICK)
    assert bi.update(old, TRIANGLE).new.provenance["priors"]["calendar"] == 0.2


@pytest.mark.thorough
def test_a_users_function_is_fitted():
    def cape_cod(book):
        level = jnp.exp(numpyro.sample("log_level", dist.Normal(0, 1)))
        unpaid = bi.parts.sample_unpaid(book)
        return bi.parts.observe_amounts(book, levels=level * book.cells.volume, unpaid=unpaid)

    found = bi.reserve(TRIANGLE, model=cape_cod, **QUICK)
    assert found.total.mean == pytest.approx(to_come(SQUARE), rel=0.1)
    with pytest.raises(bi.InputError, match="observe_amounts"):
        bi.reserve(TRIANGLE, model=lambda book: None)


@pytest.mark.thorough
def test_the_priors_cover_the_book_and_numpyro_runs_the_model(x64):
    assert bi.check_prior(TRIANGLE).table["pit"].between(0.002, 0.998).all()
    prior = numpyro.infer.Predictive(bi.numpyro_model(TRIANGLE, observed=False), num_samples=50)
    assert np.median(jax.jit(prior)(jax.random.key(0))["expected_amount"]) > 0
