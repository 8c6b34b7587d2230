import re

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from oracles import finite_differences, for_cuda, host_calls
from scipy import interpolate, stats

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.inference.chain import evaluation_inputs
from bayes_ibnr.inference.density import Density, density_of
from bayes_ibnr.inference.transition import Whitening
from bayes_ibnr.models.counts.dynamic.ages import hazard_by_age, time_on_clock
from bayes_ibnr.models.counts.dynamic.arrays import Parts, dynamic_data
from bayes_ibnr.models.counts.dynamic.likelihood import dynamic_model
from bayes_ibnr.models.parts import fields
from bayes_ibnr.models.parts.priors import priors_for
from bayes_ibnr.predict import clock
from bayes_ibnr.predict.hidden import decode
from bayes_ibnr.reading.readers import as_claims
from bayes_ibnr.support import runtime
from bayes_ibnr.support.packing import Packed
from bayes_ibnr.support.runtime import batched, stack

pytestmark = pytest.mark.usefixtures("x64")

OFF = dict.fromkeys(
    ("level", "trend", "seasonality", "weekday", "drift", "shocks", "backlog", "overdispersion"),
    False,
)


def problem(claims, model, **options):
    claims = as_claims(claims)
    snapshot = known_snapshot(claims, check_options(claims, model=model, **options))[1]
    data = dynamic_data(snapshot, model)
    return density_of(dynamic_model, Parts.of(model, data)), (data, priors_for(snapshot))


def test_the_cumulative_hazard_is_scipys_hermite_spline_through_the_bins():
    hazard, edges = np.array([0.05, 0.8, 1.2, 0.1, 0.3, 0.3]), np.array([0, 1, 2, 4, 9, 9])
    spline = clock.hazard_spline(hazard, edges, np)
    knots = np.append(0, np.cumsum(hazard[:4] * np.diff(edges[:5])))
    ages = np.linspace(0, 9, 200, endpoint=False)
    found = clock.cumulative_hazard(spline, edges, ages)
    slopes = np.append(spline[:4, 1], 2 / (1 / 0.1 + 1 / 0.3))
    np.testing.assert_allclose(
        found, interpolate.CubicHermiteSpline(edges[:5], knots, slopes)(ages), atol=1e-12
    )
    assert (np.diff(found) > 0).all()
    assert clock.cumulative_hazard(spline, edges, np.array([19.0])) == pytest.approx(knots[-1] + 3)


@pytest.mark.parametrize("array", [np.asarray, jax.numpy.asarray])
def test_the_t_distribution_has_scipys_density_and_draws_from_it(array):
    values, degrees = np.array([-40, -1.5, 0, 0.2, 7]), np.array([[2], [4.3], [100]])
    ours, scipys = fields.StudentT(array(degrees), 0.1, 0.5), stats.t(degrees, 0.1, 0.5)
    np.testing.assert_allclose(ours.log_prob(values), scipys.logpdf(values), rtol=1e-11)
    levels = scipys.cdf(ours.sample(jax.random.key(0), (20_000,)))[..., 0]
    assert stats.kstest(levels, "uniform").pvalue.min() > 0.001


def test_cosines_give_an_ar1_process():
    def draw(key):
        return handlers.seed(fields.sample_ar1, key)("drift", np.full(200, 1 / 200), 1.0, 4.0, 1.0)

    values = np.asarray(jax.vmap(draw)(jax.random.split(jax.random.key(0), 20_000)))
    for lag in (1, 5):
        assert np.var(values[:, 100] - values[:, 100 + lag]) == pytest.approx(
            2 * (1 - 0.8**lag), rel=0.05
        )


@pytest.mark.parametrize("edges", [[0, 1, 2, 4, 7], [0, 1, 3, 9, 30], [0, 1, 3, 3, 3]])
@pytest.mark.parametrize("accelerator", [False, True])
def test_the_lookups_and_their_gradients_match_plain_sums(edges, accelerator, monkeypatch):
    monkeypatch.setattr(runtime, "on_accelerator", lambda: accelerator)
    rng, edges = np.random.default_rng(0), np.array(edges)
    activity, weights = rng.uniform(0.5, 2, 9), rng.normal(size=(5, 9))
    lags = np.arange(9) - np.arange(9)[:, None]
    inside = (lags >= edges[:, None, None]) & (lags < np.append(edges[1:], 99)[:, None, None])
    work, gradient = jax.vjp(lambda activity: time_on_clock(activity, edges), activity)
    np.testing.assert_allclose(work, inside @ activity, atol=1e-12)
    np.testing.assert_allclose(gradient(weights)[0], np.tensordot(weights, inside), atol=1e-12)

    spline, ages = rng.normal(size=(5, 4)), rng.uniform(0, 12, (5, 9))
    met, gradient = jax.vjp(lambda spline, ages: hazard_by_age(spline, edges, ages), spline, ages)
    bins = np.searchsorted(edges[1:], ages, "right")
    plain = jax.vjp(
        lambda s, a: (s[bins] * (a - edges[bins])[..., None] ** np.arange(4)).sum(-1), spline, ages
    )
    np.testing.assert_allclose(met, clock.cumulative_hazard(spline, edges, ages))
    for found, expected in zip(gradient(weights), plain[1](weights), strict=True):
        np.testing.assert_allclose(found, expected)


def test_the_lookups_can_be_differentiated_twice():
    rng, edges = np.random.default_rng(0), np.array([0, 1, 3])
    activity, spline = rng.uniform(0.5, 2, 5), rng.normal(size=(3, 4))

    def total(activity):
        return hazard_by_age(spline * activity[0], edges, time_on_clock(activity, edges)).sum()

    gradient = jax.jit(jax.grad(total))
    expected = [finite_differences(lambda x, i=i: gradient(x)[i], activity) for i in range(5)]
    np.testing.assert_allclose(jax.jit(jax.hessian(total))(activity), expected, atol=1e-5)


@pytest.mark.thorough
def test_every_part_has_the_right_gradient(portfolio):
    dates = pd.date_range("2020-05-01", "2021-05-02")
    covariates = pd.DataFrame({"date": dates, "rain": np.sin(np.arange(len(dates)))})
    model = bi.Model(
        states=3, state_delays=True, holidays="US", change_points=["2021-04-20"], window=26
    )
    options = {
        "period": "day",
        "covariates": covariates,
        "reports_from": "2021-04-10",
        "valuation_date": "2021-05-02",
    }
    density, inputs = problem(portfolio.claims, model, **options)
    rng = np.random.default_rng(0)
    position = 0.1 * rng.normal(
        size=len(jax.eval_shape(density.flatten.jitted, {}, Packed.of(inputs))[0])
    )
    centring = rng.uniform(size=(2, len(position)))
    expected = finite_differences(lambda x: density.evaluate(x, centring, inputs)[0][0], position)
    np.testing.assert_allclose(
        density.evaluate(position, centring, inputs)[1], expected, rtol=1e-4, atol=1e-4
    )


def test_parts_that_are_off_leave_the_model(portfolio):
    density, inputs = problem(
        portfolio.claims, bi.Model(states=1, **OFF), valuation_date=portfolio.valuation_date
    )
    position = jax.eval_shape(density.flatten.jitted, {}, Packed.of(inputs))[0]
    # The delay law's slope, 12 bends and tail; the rate and its noise.
    assert position.shape == (16,)


def test_holidays_and_weekdays_fall_on_their_days(portfolio):
    _, (data, _) = problem(
        portfolio.claims,
        bi.Model(holidays="US", window=26),
        period="day",
        valuation_date="2020-12-31",
    )
    days = pd.date_range(end="2020-12-31", periods=26)
    assert list(days[data.designs.holidays[:26, 0] > 0]) == [pd.Timestamp("2020-12-25")]
    assert data.designs.holidays[26, 0] == 1
    np.testing.assert_array_equal(data.designs.weekdays[:26].argmax(1), days.day_of_week)


def test_the_programs_of_a_gpu_do_not_wait_for_the_host(portfolio, monkeypatch):
    monkeypatch.setattr(runtime, "on_accelerator", lambda: True)
    shared, inputs = problem(portfolio.claims, bi.Model(), valuation_date=portfolio.valuation_date)
    density = Density(shared.model, shared.structure)
    size = len(jax.eval_shape(density.flatten.jitted, {}, Packed.of(inputs))[0])
    chains = stack([evaluation_inputs(size)] * 4)
    frame = Whitening(Packed.of(inputs), np.ones((2, size)), np.zeros(size), np.eye(size), True)
    paths = (np.ones((4, 2)), np.ones((4, 2, 2)), np.ones((4, 2000, 2))), np.ones((4, 9, 2000))
    for program, arguments in (
        (batched(density.run_chain), (chains, frame)),
        (decode, paths),
    ):
        assert not host_calls(program, *arguments)
    gradients = for_cuda(density.slopes, np.zeros((4, size)), frame.centring, frame.inputs)
    # JAX 0.12 exports a cumulative sum as an associative scan, with a loop only as its fallback.
    own = "".join(part for part in gradients.split("func.func") if "private @chlo.scan" not in part)
    assert "stablehlo.dot_general" in own
    assert not re.findall(r"stablehlo\.(?:while|case|if|scatter)\b", own)


def test_a_rival_spread_keeps_its_own_law_and_grows_with_the_first(x64):
    first = np.sqrt(stats.f(4, 4).ppf((np.arange(4000) + 0.5) / 4000)) * fields.SCALE_MEDIAN
    with handlers.trace() as sites, handlers.seed(rng_seed=0):
        fields.sample_linked_scale("rival", 0.2, first)
    values, unit = np.array([0.03, 0.1, 0.4]), 0.2 * fields.SCALE_MEDIAN
    given_first = np.exp(sites["rival"]["fn"].log_prob(values[:, None]))
    alone = stats.f(4, 4).pdf((values / unit) ** 2) * 2 * values / unit**2
    np.testing.assert_allclose(given_first.mean(1), alone, rtol=0.01)
    assert given_first[-1, -100] > 10 * given_first[-1, 100]
