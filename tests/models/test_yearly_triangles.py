"""Ten-row triangles of counts, where few cells must tell claims from their reporting."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.dynamic.arrays import BINS
from bayes_ibnr.models.counts.dynamic.arrivals import sample_rate
from bayes_ibnr.models.counts.dynamic.model import grid_of
from bayes_ibnr.models.counts.dynamic.reporting import FEWEST_LEFT, sample_drift, sample_hazard
from bayes_ibnr.models.counts.dynamic.states import sample_surges

YEARS = 10


def triangle_of(cells):
    origin, lag = np.nonzero(np.add.outer(range(YEARS), range(YEARS)) < YEARS)
    return pd.DataFrame(
        {"origin": 2000 + origin, "development": 12 * (lag + 1), "count": cells[origin, lag]}
    )


def fitted(cells, **options):
    claims = bi.read_claims(triangle_of(cells), triangle="incremental")
    return bi.fit(claims, method="laplace", draws=400, **options)


@pytest.mark.parametrize("change", [0.5, 2, 4])
def test_a_change_in_the_last_years_claims_is_not_read_as_a_shock_to_reporting(change):
    volumes = np.append(np.full(YEARS - 1, 10_000), 10_000 * change)
    means = np.outer(volumes, np.pad([0.72, 0.27, 0.01], (0, YEARS - 3)))
    fit = fitted(np.random.default_rng(0).poisson(means), model="dynamic")
    assert fit.ibnr().mean == pytest.approx(0.28 * volumes[-1] + 100, rel=0.25)


@pytest.mark.parametrize("change", [0.6, 1.65])
def test_a_leap_in_a_level_books_volume_is_followed_where_delays_are_long(change):
    volumes = np.append(np.full(YEARS - 1, 10_000), 10_000 * change)
    means = np.outer(volumes, np.pad([0.35, 0.4, 0.15, 0.07, 0.03], (0, YEARS - 5)))
    fit = fitted(np.random.default_rng(0).poisson(means), model="dynamic")
    to_come = means[np.add.outer(range(YEARS), range(YEARS)) >= YEARS].sum()
    assert fit.ibnr().mean == pytest.approx(to_come, rel=0.05)


def test_a_book_whose_claims_all_come_by_the_second_year_has_no_cliff_in_its_hazard(grid):
    plunging = handlers.substitute(sample_hazard, {"delay_bends": np.full(BINS - 2, -50.0)})
    hazard = handlers.seed(plunging, 0)(grid)
    assert hazard.max() == pytest.approx(-np.log(FEWEST_LEFT), rel=1e-3)


def test_a_few_late_claims_are_not_the_start_of_a_vast_wave():
    means = np.outer(np.linspace(90, 160, YEARS), 0.38 * 0.62 ** np.arange(YEARS))
    # With a free late slope, the answer to these draws is 50 times too high.
    rng = np.random.default_rng(6)
    cells = rng.poisson(means * rng.gamma(4, 1 / 4, means.shape))
    cells[0, -2:] = [4, 12]
    fit = fitted(cells)
    assert fit.members["mean"].max() < 3 * fit.exhibit()["chain_ladder"].iloc[-1]


def test_a_steady_decline_is_followed():
    pattern = np.pad([0.1, 0.4, 0.3, 0.15, 0.05], (0, YEARS - 5))
    means = np.outer(1000 * 0.85 ** np.arange(YEARS), pattern)
    fit = fitted(means.round().astype(int))
    to_come = means[np.add.outer(range(YEARS), range(YEARS)) >= YEARS].sum()
    assert fit.ibnr().mean == pytest.approx(to_come, rel=0.05)
    assert fit.members["95%"][0] - fit.members["5%"][0] < 0.3 * to_come


@pytest.fixture
def grid(x64):
    claims = bi.read_claims(triangle_of(np.full((YEARS, YEARS), 5)), triangle="incremental")
    return grid_of(Problem(known_snapshot(claims, check_options(claims))[1], bi.Model()))


def last_steps(part, grid, **spreads):
    """Draws from the prior of the change in the part's result over the last year."""

    def draw(key):
        return handlers.seed(handlers.substitute(part, spreads), key)(grid)

    values = jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 10_000))
    return np.diff(values)[..., -1]


def test_the_level_may_leap_from_year_to_year(grid):
    fixed = {"level_sd": 0.2, "trend_sd": 1e-9, "steady_growth": 0.0}
    steps = last_steps(lambda own: jax.numpy.log(sample_rate(own)), grid, **fixed)
    assert stats.kstest(steps, stats.t(3, scale=0.2).cdf).pvalue > 0.001


def test_a_year_keeps_the_whole_variance_of_its_swings(grid):
    spans = grid.priors.memory * np.array([0.5, 2])
    steps = last_steps(sample_drift, grid, early_drift_sd=0.1, late_drift_sd=0.1).var(0)
    assert steps == pytest.approx(2 * 0.1**2 * (1 - spans / (1 + spans)), rel=0.06)


def test_a_surge_that_no_data_bounds_stays_finite(grid):
    vast = handlers.substitute(sample_surges, {"state_gaps": np.array([1e4])})
    assert np.isfinite(handlers.seed(vast, 0)(grid).levels).all()
