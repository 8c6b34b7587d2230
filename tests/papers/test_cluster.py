import math

import numpy as np
import pytest
from oracles import assert_mean
from scipy import integrate, stats

import bayes_ibnr as bi


@pytest.mark.parametrize(
    ("payments", "p", "paid", "mean", "variance"),
    [
        (lambda x: 5 * x, None, 75, 150.63541396, 468.51489425),
        (lambda x: 5 * x**2, None, 50, 301.55421687, 1600.20412656),
        (lambda x: 5 * x, 0.4, 110, 223.80192582, 1397.72454905),
    ],
)
def test_reference_values(payments, p, paid, mean, variance):
    found = bi.PoissonCluster(arrivals=lambda x: 30 * x, payments=payments, p=p).predict(
        t=1, s=1, paid=paid
    )
    assert (found.mean, found.variance) == pytest.approx((mean, variance), abs=1e-6)


@pytest.mark.parametrize("p", [None, 0.6])
def test_moments_and_predictions_match_simulation(p):
    cluster = bi.PoissonCluster(
        arrivals=lambda x: 4 * x**2, payments=lambda x: 3 * math.sqrt(x), p=p
    )
    past, total = cluster.sample([1.2, 2], size=100_000).T
    assert_mean(total, cluster.mean(2))
    assert_mean((past - cluster.mean(1.2)) * (total - cluster.mean(2)), cluster.covariance(2, 1.2))
    for paid in (0, 6):
        found, future = cluster.predict(t=1.2, s=0.8, paid=paid), (total - past)[past == paid]
        assert_mean(future, found.mean)
        assert_mean((future - found.mean) ** 2, found.variance)


def test_thousands_of_payments_are_stable():
    cluster = bi.PoissonCluster(arrivals=lambda x: 3000 * x, payments=lambda x: 5 * x)
    found = cluster.predict(t=1, s=1, paid=7600)
    # So many claims make the pair nearly normal, and the prediction nearly its regression.
    now, both, later = (cluster.covariance(*times) for times in [(1, 1), (1, 2), (2, 2)])
    assert found.mean == pytest.approx(15_000 + (both / now - 1) * 100, rel=1e-4)
    assert found.variance == pytest.approx(later - both**2 / now, rel=0.01)


@pytest.mark.parametrize("p", [None, 0.4])
def test_prediction_from_reports_matches_simulation(p):
    rng, size = np.random.default_rng(0), 200_000
    cluster = bi.PoissonCluster(arrivals=lambda x: 6 * x**2, payments=lambda x: 2 * x**2, p=p)
    owner = np.repeat(np.arange(size), rng.poisson(6, size))
    reports = np.sqrt(rng.random(len(owner))) + rng.exponential(0.5, len(owner))
    shapes = 2 * np.maximum(2 - reports, 0) ** 2 - 2 * np.maximum(1.2 - reports, 0) ** 2
    future = np.bincount(
        owner, rng.poisson(shapes) if p is None else rng.negative_binomial(shapes + 1e-12, p), size
    )
    reported = np.bincount(owner, reports <= 1.2, size)
    none, four = (
        cluster.predict_from_reports(t=1.2, s=0.8, reported=n, delay=stats.expon(scale=0.5).cdf)
        for n in (0, 4)
    )
    assert_mean(future[reported == 4], four.mean)
    assert_mean((future[reported == 4] - four.mean) ** 2, four.variance)
    assert_mean(
        (future - none.mean - reported * (four.mean - none.mean) / 4) ** 2, four.mean_squared_error
    )
    late = integrate.dblquad(
        lambda r, v: 12 * v * 2 * np.exp(-2 * r) * 2 * (2 - v - r) ** 2,
        0,
        1,
        lambda v: 1.2 - v,
        lambda v: 2 - v,
    )
    assert none.mean == pytest.approx(late[0] * (1 if p is None else (1 - p) / p), rel=1e-7)


def test_a_falling_mean_value_function_is_refused():
    cluster = bi.PoissonCluster(arrivals=lambda x: 30 * x, payments=lambda x: 5 * x / (1 + x**2))
    with pytest.raises(bi.InputError, match="never falling"):
        cluster.predict(t=1, s=1, paid=50)
