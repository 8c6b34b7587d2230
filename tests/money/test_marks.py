"""The marks' likelihood is a density however wild the parameters, or a search would find out."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from bayes_ibnr.models.claims import likelihood, marks
from bayes_ibnr.models.claims.atoms import CONTINUOUS
from bayes_ibnr.models.claims.simulated import Sizes
from bayes_ibnr.support.runtime import computing

STRETCHES = [1e-6, 0.7, 5, 200]
STANDARD = marks.MarkDistribution(
    weights=np.ones(1),
    centres=np.zeros((3, 1)),
    sds=np.ones((3, 1)),
    slopes=np.zeros((3, 1)),
    odds=np.array([-40.0, 0, 0, 0])[:, None, None],
    type_odds=np.zeros((1, 1)),
    trend=np.zeros(1),
    reach=np.ones(1),
)
# The log density of a report delay or a size at its centre.
AT_THE_CENTRE = stats.norm.logpdf(0)


def claims_of(settlement, report=0.0, weight=1.0):
    zeros = np.zeros(len(settlement))
    outcomes = np.full(len(settlement), CONTINUOUS)
    return marks.Group(
        zeros + weight, zeros[None], zeros, zeros + report, settlement, zeros, outcomes
    )


@pytest.mark.parametrize("stretch", STRETCHES)
@pytest.mark.parametrize("sd", [1.0, 90.0])
def test_the_density_of_the_settlement_delay_adds_up_to_one(stretch, sd):
    mixture = STANDARD._replace(stretch=np.array([stretch]), sds=np.array([[1], [sd], [1]]))
    above = np.geomspace(1e-6, 10 * sd, 20_000)
    delays = np.concatenate([-above[::-1], above])
    with computing():
        scores = jax.jit(marks.closed_scores, static_argnums=3)(
            mixture, claims_of(delays), None, True
        )
    density = np.exp(np.asarray(scores) - 2 * AT_THE_CENTRE)
    assert integrate.trapezoid(density, delays) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("tail", [-0.3, 0.0, 0.6])
@pytest.mark.parametrize("year", [-4.0, 6.0])
def test_sizes_are_simulated_from_the_density_that_is_fitted(tail, year):
    mixture = STANDARD._replace(
        size_tail=np.array([tail]),
        inflation=np.array([0.05]),
        inflation_by_size=np.array([[0.05], [-0.08], [0.0], [-0.04]]),
        bends=np.array([[0.3], [0.2], [0.1]]),
        sd_bends=np.array([[-0.2], [0.1], [0.0]]),
    )
    sizes, zero, delay = np.linspace(-12, 25, 40_001), np.zeros(1), np.full(1, 0.8)
    claims = claims_of(0 * sizes + delay)._replace(size=sizes, year=0 * sizes + year)
    with computing():
        scores = jax.jit(marks.closed_scores, static_argnums=3)(mixture, claims, None, True)
    density = np.exp(np.asarray(scores) - AT_THE_CENTRE - stats.norm.logpdf(delay))
    below, levels = (
        integrate.cumulative_trapezoid(density, sizes, initial=0),
        np.linspace(0.01, 0.99, 15),
    )
    drawn = Sizes(mixture, zero + year, zero, delay, zero, zero - 50, zero + 50).quantile(levels)
    assert np.interp(drawn, sizes, below) == pytest.approx(levels, abs=1e-3)
    assert below[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("stretch", STRETCHES)
def test_a_stretch_is_undone_at_any_delay(stretch):
    mixture, delays = STANDARD._replace(stretch=np.array([stretch])), np.linspace(-5, 20, 101)
    assert marks.unstretched(mixture, marks.stretched(mixture, delays, np)) == pytest.approx(delays)


@pytest.mark.parametrize("low", [-31.0, -12, -0.5, 5, 12, 30])
def test_a_truncated_report_delay_has_its_density_far_in_either_tail(low):
    limits, report = np.array([[low], [low + 1]]), low + 0.5
    closed, no_open = claims_of(np.zeros(1), report), claims_of(np.zeros(1), weight=0)
    data = likelihood.MarkData(closed, no_open, limits, np.ones(1), *[None] * 5)
    with computing():
        found = jax.jit(likelihood.log_likelihood, static_argnums=2)(STANDARD, data, False)
    expected = stats.truncnorm.logpdf(report, low, low + 1)
    assert float(found) - AT_THE_CENTRE == pytest.approx(expected, abs=1e-6)
