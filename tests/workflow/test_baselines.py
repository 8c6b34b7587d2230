import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayes_ibnr as bi
from bayes_ibnr.predict.chain_ladder import mack, odp_draws, triangle_of
from bayes_ibnr.predict.scores import crps, score

_ = np.nan
# Table 5 of Badescu, Chen, Lin and Tang (2019).
TABLE_5 = np.array(
    [
        [16882, 1003, 73, 15, 17],
        [21747, 1241, 95, 23, _],
        [26577, 1845, 243, _, _],
        [24806, 1831, _, _, _],
        [25082, _, _, _, _],
    ]
)


@pytest.fixture(scope="module")
def theirs():
    import chainladder

    claims = bi.read_claims(
        pd.DataFrame(TABLE_5, pd.Index(range(2005, 2010), name="origin")), triangle="incremental"
    )
    with warnings.catch_warnings(action="ignore"):
        yield chainladder, bi.to_chainladder(claims)


def test_mack_matches_the_paper_and_chainladder_python(theirs):
    cl, triangle = theirs
    peer = cl.MackChainladder().fit(
        cl.Development(sigma_interpolation="mack").fit_transform(triangle)
    )
    mean, error = mack(TABLE_5)
    assert round(mean, 1) == 2142.2
    assert (mean, error) == pytest.approx(
        (peer.ibnr_.sum(), peer.total_mack_std_err_.to_numpy().item())
    )


def test_the_bootstrap_matches_chainladder_python(theirs):
    cl, triangle = theirs
    # Their leverage adjustment reads uninitialised memory at the corners, so it is left off.
    sampler = cl.BootstrapODPSample(n_sims=5000, random_state=0, hat_adj=False)
    samples = sampler.fit_transform(triangle)
    peer = cl.Chainladder().fit(samples).ibnr_.sum("origin").values.ravel()
    ours = odp_draws(TABLE_5, None, 20_000, np.random.default_rng(0))
    assert ours.mean() == pytest.approx(peer.mean(), rel=0.01)
    # Without it their 13 residuals are not scaled up for having only 6 degrees of freedom.
    process = sampler.scale_ * peer.mean()
    assert ours.std() == pytest.approx(np.sqrt(process + 13 / 6 * (peer.var() - process)), rel=0.1)


def test_the_bootstrap_matches_the_delta_method_of_the_poisson_glm():
    design = np.array([[*np.eye(5)[i], *np.eye(5)[j][1:]] for i in range(5) for j in range(5)])
    known, counts = np.isfinite(TABLE_5).ravel(), TABLE_5.ravel()
    past, terms = design[known], np.linalg.lstsq(design[known], np.log(counts[known]))[0]
    for _turn in range(20):
        means = np.exp(design @ terms)
        information = past.T @ (means[known, None] * past)
        terms += np.linalg.solve(information, past.T @ (counts - means)[known])
    dispersion, slope = (
        ((counts - means) ** 2 / means)[known].sum() / 6,
        means[~known] @ design[~known],
    )
    error = np.sqrt(
        dispersion * (means[~known].sum() + slope @ np.linalg.solve(information, slope))
    )
    assert odp_draws(TABLE_5, None, 20_000, np.random.default_rng(0)).std() == pytest.approx(
        error, rel=0.03
    )


def test_a_horizon_of_one_diagonal():
    cumulative = TABLE_5.cumsum(1)
    factors = [cumulative[: 4 - j, j + 1].sum() / cumulative[: 4 - j, j].sum() for j in range(4)]
    expected = sum(cumulative[4 - j, j] * (factors[j] - 1) for j in range(4))
    assert mack(TABLE_5, np.eye(5)[0])[0] == pytest.approx(expected)
    assert odp_draws(TABLE_5, np.eye(5)[0], 5000, np.random.default_rng(0)).mean() == pytest.approx(
        expected, rel=0.01
    )


def test_the_triangle_counts_back_from_the_valuation_date(portfolio, em_fit):
    triangle, share = triangle_of(em_fit.snapshot, 28, 35)
    latest = portfolio.claims.query(
        "occurrence_date >= '2021-04-05' and report_date <= '2021-05-02'"
    )
    assert (triangle.shape, triangle[-1, 0], np.nansum(triangle)) == (
        (13, 13),
        len(latest),
        em_fit.reported,
    )
    np.testing.assert_allclose(share[:3], [1, 0.25, 0])


def test_crps_is_the_integral_of_the_squared_error_of_the_distribution_function():
    draws = np.array([1, 2, 2, 5, 9])
    expected = integrate.quad(
        lambda x: ((draws <= x).mean() - (x >= 4)) ** 2, 0, 10, points=range(10)
    )[0]
    assert crps(draws, 4) == pytest.approx(expected)
    assert [score(draws, 2)[name] for name in ("pit", "inside_50")] == [0.4, True]
    assert not score(draws, 10)["inside_90"]
