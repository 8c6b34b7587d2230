from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import emissions_of, enumerated_likelihood, finite_differences, known_book
from scipy import integrate

import bayes_ibnr as bi
from bayes_ibnr.models.counts.joint import likelihood as joint

pytestmark = pytest.mark.usefixtures("x64")

LAW = bi.theory.ErlangMixture(weights=[0.6, 0.4], shapes=[1, 3], scales=[2, 4])
HMM = bi.PascalHMM(
    shapes=[3, 8], scale=0.6, transition=[[0.8, 0.2], [0.3, 0.7]], initial=[0.4, 0.6]
)
ARRIVALS = joint.Arrivals(HMM.shapes, np.float64(HMM.scale), HMM.transition, HMM.initial)
# Days of occurrence and report, and counts. The first period is partial and the third is empty.
CELLS = np.array([(0, 4, 2), (2, 9, 1), (3, 4, 1), (5, 5, 3), (6, 20, 1), (18, 23, 2), (23, 23, 1)])
EDGES, NOW = [0, 3, 10, 17, 24], 24


def prepared(since):
    dates = np.datetime64("2021-03-01") + CELLS[:, :2].astype("m8[D]")
    claims = pd.DataFrame({"occurrence": dates[:, 0], "report": dates[:, 1], "count": CELLS[:, 2]})
    return known_book(claims, period="week", reports_from=f"2021-03-0{1 + since}").data


@jax.jit
def likelihood(scales, data):
    shares = joint.reporting(joint.Delay(LAW.weights, LAW.shapes, scales), data)
    return shares.log_likelihood + joint.count_distribution(ARRIVALS, shares.observed).log_prob(
        data.counts
    )


@pytest.mark.parametrize("since", [0, 4])
def test_the_whole_likelihood_matches_quadrature_and_enumeration(since):
    def mass(start, end, first, last):
        return integrate.quad(
            lambda t: LAW.cdf(last - t) - LAW.cdf(first - t),
            start,
            end,
            points=[since],
            epsabs=1e-13,
        )[0]

    observed = np.array([mass(a, b, since, NOW) for a, b in pairwise(EDGES)])
    period = np.searchsorted(EDGES, CELLS[:, 0], "right") - 1
    counts = np.bincount(period, CELLS[:, 2])
    expected = enumerated_likelihood(
        HMM.initial, HMM.transition, emissions_of(HMM, counts, observed / 7)
    )
    expected += CELLS[:, 2] @ np.log(
        [mass(o, o + 1, r, r + 1) for o, r, _ in CELLS] / observed[period]
    )
    assert likelihood(LAW.scales, prepared(since)) == pytest.approx(expected, rel=1e-10)


def test_its_gradient_matches_finite_differences():
    data = prepared(0)
    expected = finite_differences(lambda scales: likelihood(scales, data), LAW.scales)
    np.testing.assert_allclose(jax.jit(jax.grad(likelihood))(LAW.scales, data), expected, rtol=1e-6)


def test_the_arrays_do_not_grow_with_the_number_of_claims(portfolio):
    few, many = (known_book(portfolio.claims.assign(count=count)).data for count in (1, 10**6))
    assert jax.tree.map(np.shape, few) == jax.tree.map(np.shape, many)
    value, slope = jax.jit(jax.value_and_grad(likelihood))(LAW.scales, many)
    assert np.isfinite([value, *slope]).all()


def test_the_intervals_allow_for_a_tail_that_is_longer_than_the_history():
    model, inside, widths = bi.Model("joint", max_states=1), 0, []
    for seed in range(20):
        book = bi.simulate(periods=104, claims_per_period=40, seed=seed)
        dated = {"valuation_date": book.valuation_date, "draws": 1000}
        fit = bi.fit(book.claims, model=model, method="em", **dated)
        low, high = fit.ibnr().quantile([0.05, 0.95])
        inside += low <= book.true_ibnr() <= high
        widths.append((high - low) / book.true_ibnr())
    assert np.median(widths) < 1
    assert inside >= 14  # A true 90% falls below this once in 400 times.
