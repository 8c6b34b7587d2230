"""ArviZ's first calls work on every kind of fit, and its cross-validation is right."""

import multiprocessing

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from oracles import SQUARE, enumerated_likelihood, known, pascal
from scipy import special

import bayes_ibnr as bi
from bayes_ibnr.inference.arviz_adapter import arviz
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.joint import likelihood
from bayes_ibnr.models.counts.joint.model import JointModel
from bayes_ibnr.predict.hidden import sample_hidden
from bayes_ibnr.predict.latent import latent_from
from bayes_ibnr.support.runtime import computing

az = arviz()
LEGACY = az.__version__.startswith("0.")
QUICK_DELAY = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=[5])


def elpd(data):
    found = az.loo(data, pointwise=True)
    return (found.elpd_loo if LEGACY else found.elpd), found.se


def scoped(book):
    with numpyro.handlers.scope(prefix="extra"):
        flat = dist.ImproperUniform(dist.constraints.real, (), ())
        growth = numpyro.sample("growth", flat)
        numpyro.sample("unused", dist.Normal().expand([2]).to_event(1))
    arrivals = bi.parts.sample_arrivals(book.priors, states=1)
    delay = bi.parts.sample_delay(book.priors, [1], book.data.longest_mean)
    years = np.asarray((book.dates - book.dates[26]).days / 365)
    return bi.parts.observe_claims(arrivals, delay, book.data, effect=jnp.exp(growth * years))


@pytest.fixture(scope="module")
def custom_fit(portfolio):
    return bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, model=scoped)


@pytest.fixture(scope="module")
def joint_fit(comparison):
    return comparison.bayes


@pytest.fixture(scope="module")
def triangle_fit():
    return bi.reserve(known(SQUARE), draws=1000)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["default_fit", "joint_fit", "custom_fit", "triangle_fit"])
def test_the_first_calls_need_no_further_arguments(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    data, loaded = fit.to_arviz(), bi.load(tmp_path / "fit.nc").to_arviz()
    assert az.summary(data).index[0] in ("expected_ibnr", "expected_amount")
    for plot in (az.plot_trace, az.plot_rank, az.plot_energy):
        plot(data)
    az.plot_ppc(data, num_pp_samples=20) if LEGACY else az.plot_ppc_dist(data)
    plt.close("all")
    assert int(data["sample_stats"]["diverging"].sum()) == fit.diagnostics.divergences
    (variable,) = data["log_likelihood"].data_vars
    assert data["log_likelihood"][variable].shape[2:] == data["observed_data"][variable].shape
    assert np.isfinite(elpd(data)).all()
    assert elpd(loaded) == elpd(data)
    # ArviZ takes the draws' efficiency from the posterior, which the file holds in one group.
    assert elpd(az.from_netcdf(tmp_path / "fit.nc")) == pytest.approx(elpd(data), abs=0.2)
    assert len(az.compare({"one": data, "other": loaded})) == 2


@pytest.mark.parametrize("seed", range(4))
def test_a_count_given_the_others_has_the_density_that_all_paths_give(seed, x64):
    rng, counts = np.random.default_rng(seed), np.array([3.0, 0, 14, 9, 1])
    chain = rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), 3)
    shapes, scales = rng.uniform(1, 9, (2, 5, 3))
    of_counts, of_delays = pascal(shapes, scales).logpmf(counts[:, None]), rng.normal(size=(5, 3))
    barred = np.where(np.eye(5, 3), -np.inf, 0)
    emissions = of_counts + of_delays + barred
    tables = {"count_shape": shapes, "count_scale": scales, "shape": 1.0, "scale": 1.0}
    latent = latent_from(*chain, counts, log_emissions=emissions, pending=0.5, **tables)
    latent = jax.tree.map(lambda leaf: np.asarray(leaf)[None], latent)
    found = sample_hidden(latent, 1, np.random.RandomState(0)).log_densities[0]
    for period, own in enumerate(np.eye(5, dtype=bool)[..., None]):
        given, without = (np.where(own, row, emissions) for row in (of_counts + barred, barred))
        expected = enumerated_likelihood(*chain, given) - enumerated_likelihood(*chain, without)
        assert found[period] == pytest.approx(expected, abs=1e-5)


def test_the_default_and_the_joint_model_score_the_same_counts_alike(default_fit, joint_fit):
    ours, joint = (fit.to_arviz()["log_likelihood"]["reported"] for fit in (default_fit, joint_fit))
    assert ours["origin"].equals(joint["origin"])
    means = [own.mean(("chain", "draw")) for own in (ours, joint)]
    assert np.corrcoef(*means)[0, 1] > 0.7
    assert float(means[0].mean()) == pytest.approx(float(means[1].mean()), abs=0.15)


def test_a_triangles_cells_add_up_to_its_likelihood_and_are_replicated():
    data = bi.reserve(known(SQUARE), method="laplace", draws=400).to_arviz()
    by_cell, observed = data["log_likelihood"]["increment"], data["observed_data"]["increment"]
    first = known(SQUARE).iloc[0]
    assert float(observed.sel(cell=f"paid {first.origin:.0f} at 12 months")) == pytest.approx(
        first.paid
    )
    # The two differ by the Jacobian of the unit alone.
    assert float((by_cell.sum("cell") - data["posterior"]["log_likelihood"]).std()) < 1e-3
    below = (data["posterior_predictive"]["increment"] < observed).mean(("chain", "draw"))
    assert 0.8 < float((abs(below - 0.5) < 0.45).mean()) < 1
    assert 0.2 < float(below.std()) < 0.35


def test_a_saved_mixture_gives_one_members_own_chains(root):
    fit = bi.load(root / "tests/released/format_3/blend.nc")
    heaviest = fit.member(fit.members.set_index("member")["weight"].idxmax())
    chains = fit.to_arviz()["posterior"]["expected_ibnr"]
    assert len(fit.member_fits) > 1
    np.testing.assert_array_equal(chains, heaviest.parameters["expected_ibnr"])
    np.testing.assert_array_equal([line.get_ydata() for line in bi.plots.trace(fit).lines], chains)


def without_a_count(inputs, states):
    data, priors, delay_shapes, kept = inputs
    arrivals = likelihood.sample_arrivals(priors, states)
    delay = likelihood.sample_delay(priors, delay_shapes, data.longest_mean)
    shares = likelihood.reporting(delay, data)
    counts = likelihood.count_distribution(arrivals, shares.observed * kept)
    numpyro.sample("reported", counts, obs=data.counts * kept)
    numpyro.factor("delays", shares.log_likelihood)
    return likelihood.latent_of(arrivals, shares, data)._replace(reporting=delay)


def two_state_book(periods):
    transition = [[0.85, 0.15], [0.15, 0.85]]
    hmm = bi.PascalHMM(shapes=[40, 140], scale=0.5, transition=transition, initial=[0.5, 0.5])
    return bi.simulate(periods=periods, arrivals=hmm, delay=QUICK_DELAY)


def joint(book, states):
    model = bi.Model("joint", states=states, max_components=1)
    return bi.fit(book.claims, valuation_date=book.valuation_date, model=model, period="week")


@pytest.mark.thorough
def test_loo_agrees_with_exact_refits():
    fit, exact = joint(two_state_book(24), 2), []
    problem = Problem(fit.snapshot, fit.model)
    with computing():
        program = JointModel().program(problem)
        for period in range(24):
            kept = 1.0 * (np.arange(len(program.inputs[0].counts)) != period)
            less = program._replace(function=without_a_count, inputs=(*program.inputs, kept))
            refit = JointModel().fit(problem, Inference("nuts", 1000, 2, period), less)
            densities = refit.log_densities[..., period]
            exact.append(special.logsumexp(densities) - np.log(densities.size))
    estimate, error = elpd(fit.to_arviz())
    in_sample = (
        special.logsumexp(fit.log_densities, (0, 1)) - np.log(fit.log_densities[..., 0].size)
    ).sum()
    assert abs(estimate - sum(exact)) < min(error, (in_sample - sum(exact)) / 3)


@pytest.mark.thorough
def test_compare_prefers_the_true_number_of_states():
    book = two_state_book(80)
    fits = {states: joint(book, states).to_arviz() for states in (1, 2, 3)}
    assert az.compare({str(states): fits[states] for states in (1, 2)}).index[0] == "2"
    scores = {states: elpd(data)[0] for states, data in fits.items()}
    assert scores[2] > scores[1] + 20
    assert scores[2] > scores[3] - 2


@pytest.mark.thorough
def test_scoped_names_are_saved_and_a_flat_prior_is_fitted(custom_fit, portfolio, tmp_path):
    custom_fit.save(tmp_path / "fit.nc")
    growth = bi.load(tmp_path / "fit.nc").parameters["extra/growth"]
    np.testing.assert_array_equal(growth, custom_fit.to_arviz()["posterior"]["extra.growth"])
    assert custom_fit.converged
    assert 0.03 < growth.std() < 0.3
    with pytest.raises(bi.InputError, match="'extra/growth' is improper"):
        bi.check_prior(portfolio.claims, valuation_date=portfolio.valuation_date, model=scoped)


def test_a_parameter_without_a_prior_is_refused(portfolio):
    def fixed(book):
        numpyro.param("slope", 0.0)
        return scoped(book)

    with pytest.raises(bi.InputError, match=r"'slope' with numpyro\.param"):
        bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, model=fixed)


@pytest.mark.thorough
def test_segments_are_fitted_inside_a_users_own_pool(portfolio):
    claims = portfolio.claims.assign(line=portfolio.claims.index % 2)
    options = {"valuation_date": portfolio.valuation_date, "by": "line", "method": "em"}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        inside = pool.apply(bi.fit, (claims,), options)
    assert not inside.failures
    assert inside.ibnr().mean == pytest.approx(bi.fit(claims, **options).ibnr().mean, rel=0.01)
