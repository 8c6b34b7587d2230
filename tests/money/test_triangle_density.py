"""The triangle's density, against SciPy's distributions and against the process that is drawn."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro import handlers
from oracles import SQUARE, known
from scipy import optimize, stats

import bayes_ibnr as bi
from bayes_ibnr.models.triangle.arrays import cells_of
from bayes_ibnr.models.triangle.cells import TriangleInputs
from bayes_ibnr.models.triangle.compound import LEAST_SD, CompoundSum
from bayes_ibnr.models.triangle.likelihood import triangle_model
from bayes_ibnr.models.triangle.priors import TrianglePriors
from bayes_ibnr.models.triangle.process import simulate
from bayes_ibnr.support.runtime import computing


def by_scipy(number, mean, variance, shift=0.0):
    """The probability of a zero, and the two components, whose moments are matched by a search."""
    some = 0.999 * -np.expm1(-number - 1e-7)
    mean = mean / some
    sd = np.sqrt(max(variance / some - np.exp(-number) * mean**2, 0) + 3e-4**2)
    outlier = stats.t(3, mean + 2 * sd, 1.2 * sd)
    core_mean = (mean - 0.03 * outlier.mean()) / 0.97
    core_square = (sd**2 - 0.03 * (outlier.var() + (2 * sd) ** 2)) / 0.97

    def core(log_scale):
        scale = np.exp(log_scale)
        centre = np.arcsinh((core_mean + shift) / (sd / 2) / np.exp(scale**2 / 2))
        return stats.johnsonsu(-centre / scale, 1 / scale, -shift, sd / 2)

    def misfit(log_scale):
        return (core(log_scale).var() + (core(log_scale).mean() - mean) ** 2) / core_square - 1

    return 1 - some, core(optimize.brentq(misfit, -9, 0.5)), outlier


def log_density(amount, *moments):
    zero, core, outlier = by_scipy(*moments)
    density = (1 - zero) * (0.97 * core.pdf(amount) + 0.03 * outlier.pdf(amount))
    return np.log(density if amount else zero)


@settings(max_examples=20, deadline=None)
@given(st.floats(0.05, 200), st.floats(-1, 1), st.floats(0, 1), st.floats(-8, 8))
def test_a_cell_has_the_density_that_scipy_gives(number, mean, shift, distance):
    moments = number, mean, 0.01 + 3 * mean**2 / number
    with computing():
        for amount in (0.0, mean + distance * np.sqrt(moments[2]) + 1e-3):
            found = CompoundSum(*moments).log_prob(amount, shift)
            assert found == pytest.approx(log_density(amount, *moments, shift), abs=1e-6)


@pytest.mark.parametrize("moments", [(0.3, 0.1, 0.1), (40, 2, 0.2), (5, -0.1, 0.3)])
def test_a_cell_is_drawn_from_its_density_and_has_the_stated_moments(moments):
    draws = CompoundSum(*np.outer(moments, np.ones(400_000))).sample(np.random.default_rng(0), 0.2)
    zero, core, outlier = by_scipy(*moments, 0.2)
    assert np.mean(draws == 0) == pytest.approx(zero, abs=0.003)
    test = stats.kstest(draws[draws != 0], lambda x: 0.97 * core.cdf(x) + 0.03 * outlier.cdf(x))
    assert test.pvalue > 0.001
    assert draws.mean() == pytest.approx(moments[1], abs=4 * np.sqrt(moments[2] / len(draws)))
    assert draws.var() == pytest.approx(moments[2], rel=0.1)


@jax.jit
def compiled(cells, seed, values):
    with handlers.trace() as sites, handlers.seed(rng_seed=jax.random.key(seed)):
        model = handlers.condition(triangle_model, values)
        process = model(TriangleInputs(cells, TrianglePriors()), None)
    return process, {name: sites[name]["fn"].log_factor for name in ("paid", "incurred")}


def traced(cells, seed, **values):
    with computing():
        return jax.device_get(compiled(cells, seed, values))


def test_the_triangles_density_is_the_product_of_its_cells_given_their_past():
    frame = known(SQUARE, 2014)
    large = (frame["origin"] == 2011) & (frame["development"] >= 24)
    cells, _ = cells_of(
        bi.read_triangle(frame.assign(incurred=frame["incurred"] + 2e5 * large)).whole
    )
    process, scores = traced(cells, 1, log_level=0.0, log_size=-6.0)
    of_paid = of_incurred = 0
    for origin, age in np.argwhere(cells.known):
        p, r = (type(part)(*(t[origin, age] for t in part)) for part in process[:2])
        before, paid = cells.reserves[origin, age - 1] * (age > 0), cells.paid.values[origin, age]
        gap = before - r.opening
        large = max(gap, 0) ** 5 / (gap**4 + r.large_gap**4)
        mean = p.paid + r.gap_paid * (gap - large) + r.hazard * large
        variance = (p.size + 0.4 * large) * mean + (p.shock * mean) ** 2
        of_paid += log_density(paid, mean * p.unevenness / p.size, mean, variance)

        surprise = (age > 0) * (paid - mean) * p.size / (p.size + 0.4 * large)
        kept = r.closing + r.gap_kept * (gap - large) + (1 - r.hazard) * large
        shift, held = before - paid * (age > 0), (before + r.closing) / 2
        change = kept - before + mean * (age > 0) + r.pass_through * surprise
        turnover = np.hypot(held, change)
        variance = (
            (r.size + 0.15 * large) * turnover + (r.shock * held) ** 2 + (0.3 * surprise) ** 2
        )
        moments = turnover * p.unevenness / r.size, change, variance, shift
        of_incurred += log_density(cells.reserves[origin, age] - shift, *moments)
    assert scores["paid"] == pytest.approx(of_paid)
    assert scores["incurred"] == pytest.approx(of_incurred)


def test_a_drawn_triangle_has_standard_residuals_under_its_own_parameters():
    template, residuals = cells_of(bi.read_triangle(known(SQUARE)).whole)[0], []
    whole = template._replace(known=np.ones((10, 10)))
    process, _ = traced(whole, 2, log_level=0.0, log_size=-7.0)
    many = jax.tree.map(lambda table: np.repeat(np.asarray(table)[None], 15, 0), process)
    drawn = simulate(many, whole._replace(future=whole.known), np.random.default_rng(0))
    for paid, revised in zip(drawn.paid, drawn.revisions, strict=True):
        reserves = (revised - paid).cumsum(1)
        cells = whole._replace(
            paid=whole.paid._replace(values=paid, observed=whole.known),
            revisions=whole.revisions._replace(values=np.c_[reserves[:, 0], revised[:, 1:]]),
            reserves=reserves,
        )
        _, mean, variance = traced(cells, 2, log_level=0.0, log_size=-7.0)[0].increments
        found = (np.array([paid, cells.revisions.values]) - mean) / np.sqrt(variance + LEAST_SD**2)
        # A cell that was booked late lies beyond the stated variance.
        residuals.append(np.where([paid != 0, revised != 0], found, np.nan)[..., :7])
    assert np.nanmean(residuals, (0, 2, 3)) == pytest.approx([0, 0], abs=0.12)
    assert np.nanstd(residuals, (0, 2, 3)) == pytest.approx([1, 1], abs=0.2)
