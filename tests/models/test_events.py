"""An event, whose claims have their own delay, and the hidden chain that holds it."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.models.base import Draws, Problem
from bayes_ibnr.models.counts.dynamic.cells import PascalChain, ReportedCells
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.predict.hidden import sample_hidden, side_by_side

END = pd.Timestamp("2021-05-02")


def book_with_storm(size, days_ago, mean_delay, usual=3640):
    """Return the claims, and their expected IBNR. The usual ones take 30 days to be reported."""
    rng = np.random.default_rng(days_ago)
    ages = np.append(rng.uniform(0, 364, usual), days_ago + rng.random(size))
    means = np.repeat([30, mean_delay], [usual, size])
    days = {"occurrence_date": ages, "report_date": ages - rng.exponential(means)}
    claims = pd.DataFrame(
        {name: END - pd.to_timedelta(np.floor(d), "D") for name, d in days.items()}
    )
    return claims, np.exp(-ages / means).sum()


@pytest.mark.parametrize("storm", [(1500, 20, 5), (1500, 15, 5), (400, 45, 8), (5000, 130, 5)])
def test_a_storm_that_was_reported_quickly_leaves_the_usual_claims_to_come(storm):
    claims, expected = book_with_storm(*storm)
    fit = bi.fit(claims, valuation_date=END, method="laplace", draws=400)
    assert fit.ibnr().mean == pytest.approx(expected, rel=0.2)
    assert fit.ibnr().std < 0.3 * expected
    assert fit.forecast.states[:, 1].argmax() == 51 - storm[1] // 7


def test_the_chain_ladder_does_not_spoil_a_storm_in_a_small_book():
    claims, expected = book_with_storm(200, 20, 5, usual=364)
    fit = bi.fit(claims, valuation_date=END, method="laplace", draws=400)
    assert fit.exhibit()["chain_ladder"].iloc[-1] > 4 * expected
    assert fit.members["mean"].max() < 2 * expected


def test_a_storm_that_is_reported_as_usual_is_still_to_come():
    claims, expected = book_with_storm(1500, 40, 30)
    ibnr = bi.fit(claims, valuation_date=END, method="laplace", draws=400).ibnr()
    assert ibnr.quantile(0.5) == pytest.approx(expected, rel=0.25)


def test_the_prediction_has_the_likelihoods_pending_claims(x64):
    """One is worked out in JAX by bin of lags, and the other in NumPy by day."""
    claims = bi.read_claims(book_with_storm(1500, 15, 5)[0])
    options = check_options(claims, valuation_date=END)
    problem, model = Problem(known_snapshot(claims, options)[1], options.model), DynamicModel()
    program = model.program(problem)
    stalled = {"stall_terms": np.where(np.arange(26) == 3, -0.8, 0)}
    geometry = Geometry(program._replace(start=program.start | stalled, rivals=()))
    latent = geometry.describe(geometry.start[None])[0].result
    rows = [sample_hidden(own, 1, np.random.RandomState(0)) for own in latent.in_order]
    forecast = model.forecast(problem, Draws(side_by_side(rows), latent.reporting, 0))
    expected = np.take_along_axis(latent.pending, rows[-1].path[..., None], 2)[..., 0]
    assert (rows[-1].path == 1).any() and forecast.development.held.max() > 0.1
    np.testing.assert_allclose(
        forecast.pending(problem.snapshot.observed_until), expected, atol=1e-6
    )


def test_the_density_of_the_cells_is_a_sum_over_all_allowed_paths(x64):
    rng, concentration = np.random.default_rng(0), np.array([30.0, 8.0])
    counts, cells = rng.poisson(4, (5, 3)), rng.uniform(0.05, 0.3, (2, 3, 5))

    def chain(rows, states):
        allowed = np.ones((rows, states), bool)
        allowed[0, 2:] = False
        laws = rng.dirichlet(np.ones(states), states + 1)
        return PascalChain(laws[0], laws[1:], *rng.uniform(1, 5, (2, rows, states)), allowed)

    def on_path(chain, first, path):
        score = np.log(chain.initial[path[0]] * chain.transition[path[:-1], path[1:]].prod())
        for step, state in enumerate(path):
            row, own = counts[first + step], state if state < 2 else 0
            weights = concentration[own] * cells[own, :, first + step]
            shape, scale = chain.shapes[step, state], chain.scales[step, state]
            score += stats.nbinom.logpmf(row.sum(), shape, 1 / (1 + scale))
            score += stats.dirichlet_multinomial.logpmf(row, weights, row.sum())
            score -= special.gammaln(row.sum() + 1) - special.gammaln(row + 1).sum()
        return score

    chains, expected = {0: chain(2, 2), 2: chain(3, 4)}, 0
    for first, own in chains.items():
        paths = itertools.product(*(np.flatnonzero(row) for row in own.allowed))
        expected += special.logsumexp([on_path(own, first, np.array(path)) for path in paths])
    law = ReportedCells(
        list(chains.values()), jax.numpy.asarray(cells), concentration[:, None, None]
    )
    assert law.log_prob(counts) == pytest.approx(expected, rel=1e-10)
