from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from oracles import host_calls, known_book
from scipy import optimize, special, stats

import bayes_ibnr as bi
from bayes_ibnr.models.counts.joint import em as mle
from bayes_ibnr.models.counts.joint import hmm_em
from bayes_ibnr.models.counts.joint import likelihood as joint
from bayes_ibnr.predict import hidden
from bayes_ibnr.support import runtime

pytestmark = pytest.mark.usefixtures("x64")

START = joint.Arrivals(np.array([20.0, 40]), np.float64(3), np.full((2, 2), 0.5), np.full(2, 0.5))


def test_the_scale_solves_equation_3_16():
    rng = np.random.default_rng(0)
    shapes, multipliers, counts = (
        rng.uniform(1, 50, 30),
        rng.uniform(0, 3, 30),
        1.0 * rng.poisson(40, 30),
    )
    root = optimize.brentq(
        lambda s: ((shapes * multipliers * s - counts) / (1 + multipliers * s)).sum(), 1e-6, 1e6
    )
    assert hmm_em.scale_root(shapes, counts, multipliers, np.float64(500)) == pytest.approx(
        root, rel=1e-10
    )


@pytest.mark.parametrize("reports_from", [None, "2020-11-01"])
def test_the_joint_em_never_lowers_the_likelihood(portfolio, reports_from):
    data = known_book(
        portfolio.claims, valuation_date=portfolio.valuation_date, reports_from=reports_from
    ).data
    state, values = (
        (START, joint.Delay(np.full(2, 0.5), np.array([1.0, 2]), np.array([30.0, 1]))),
        [],
    )
    for _ in range(150):
        value, *state = jax.jit(mle.joint_step)(*state, data, 52, np.ones(2, bool))
        values.append(float(value))
    assert np.diff(values).min() > -1e-8
    assert values[-1] > values[0] + 100


def test_em_ends_where_a_direct_optimiser_of_the_numpyro_likelihood_does(portfolio):
    dated = {"valuation_date": portfolio.valuation_date}
    fit = bi.fit(
        portfolio.claims, method="em", model=bi.Model("joint", states=2, max_components=2), **dated
    )
    found, data = (
        {k: v[0, 0] for k, v in fit.parameters.items()},
        known_book(portfolio.claims, **dated).data,
    )

    def model(x):
        simplexes = jax.nn.softmax(x[3:].reshape(4, 2)) + 1e-300
        arrivals = joint.Arrivals(found["shapes"], jax.numpy.exp(x[0]), simplexes[:2], simplexes[2])
        joint.observe_claims(
            arrivals, joint.Delay(simplexes[3], found["delay_shapes"], jax.numpy.exp(x[1:3])), data
        )

    objective = jax.jit(jax.value_and_grad(lambda x: -log_density(model, (x,), {}, {})[0]))
    start = np.concatenate(
        [
            np.log([1.1 * found["scale"], *1.3 * found["delay_scales"]]),
            [1, 0, 0, 1],
            found["initial"],
            [0, 0],
        ]
    )
    best = optimize.minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-7})
    assert fit.diagnostics.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(found["delay_scales"], np.exp(best.x[1:3]), rtol=2e-3)
    np.testing.assert_allclose(
        found["transition"], special.softmax(best.x[3:7].reshape(2, 2), 1), atol=2e-3
    )


def test_batched_starts_give_the_same_fits_and_lower_for_cuda(monkeypatch, portfolio):
    series = hmm_em.series_of(
        1.0 * np.random.default_rng(0).negative_binomial(9, 0.2, 60), np.ones(60)
    )
    starts, control = [START, START._replace(shapes=np.array([5.0, 9]))], hmm_em.Control(limit=40)
    threaded = hmm_em.run_em(starts, series, control)
    monkeypatch.setattr(runtime, "on_accelerator", lambda: True)
    for one, other in zip(threaded, hmm_em.run_em(starts, series, control), strict=True):
        assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-6)
    long = hmm_em.series_of(np.ones(5000), np.ones(5000))
    stacked = runtime.stack([hmm_em.widened(start, 4) for start in starts])
    assert not host_calls(runtime.batched(hmm_em._run_em), stacked, (long, control))


def test_a_program_that_calls_the_host_does_not_export_for_cuda():
    program = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    with pytest.raises((ValueError, NotImplementedError), match=r"callback|lowering platform"):
        host_calls(program, np.ones(2))


def test_draws_on_a_device_have_the_law_of_those_on_the_host(monkeypatch, portfolio, em_fit):
    calls, on_device = [], hidden.tables_on_device
    monkeypatch.setattr(
        hidden, "tables_on_device", lambda *given: calls.append(given) or on_device(*given)
    )
    monkeypatch.setattr(hidden, "runtime", SimpleNamespace(on_accelerator=lambda: True))
    fit = bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, method="em")
    for name in ("intensity", "replicated"):
        ours, host = (getattr(own.forecast, name)[:, -1] for own in (fit, em_fit))
        assert (ours != host).any()
        assert stats.ks_2samp(ours, host).pvalue > 0.001
    with runtime.computing():
        assert not host_calls(on_device.jitted, *calls[0])
