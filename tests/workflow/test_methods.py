"""Laplace, the bootstrap and the standard errors, each against another answer."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.support.process import use_compilation_cache
from bayes_ibnr.support.programs import CachedJit


def test_laplace_is_near_nuts(portfolio, dynamic_fit):
    fit = bi.fit(
        portfolio.claims, valuation_date=portfolio.valuation_date, model="dynamic", method="laplace"
    )
    ours, exact = fit.ibnr(), dynamic_fit.ibnr()
    assert fit.converged
    assert abs(ours.mean - exact.mean) < 0.25 * exact.std
    # A rare event or stall makes the exact tail heavy, so the widths are those of the intervals.
    widths = [np.diff(answer.quantile([0.05, 0.95])).item() for answer in (ours, exact)]
    assert 0.8 < widths[0] / widths[1] < 1.25
    assert fit.parameters.keys() == dynamic_fit.parameters.keys()


@pytest.mark.thorough
def test_laplace_is_near_nuts_where_the_mode_sits_on_a_kink(real_data):
    """The oldest month's age is then the longest delay, at which the hazard jumps."""
    claims = pd.read_csv(real_data / "tsa.csv.gz", usecols=[0, 1]).map(lambda date: date[:7])
    fit = partial(bi.fit, claims, valuation_date="2011-03-31", model="dynamic", draws=600)
    ours, exact = fit(method="laplace").ibnr(), fit().ibnr()
    assert abs(ours.mean - exact.mean) < 0.5 * exact.std


def test_the_bootstrap_and_the_information_agree_with_the_posterior(portfolio, comparison, em_fit):
    fit = bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, method="bootstrap")
    assert fit.ibnr().mean == pytest.approx(em_fit.ibnr().mean, abs=em_fit.ibnr().std / 3)
    assert 0.5 < fit.ibnr().parameter_variance / comparison.bayes.ibnr().parameter_variance < 2
    errors = em_fit.standard_errors()
    assert errors.at["mean_delay", "standard_error"] == pytest.approx(
        comparison.bayes.parameters["mean_delay"].std(), rel=0.25
    )


def test_a_traced_program_is_loaded_again_and_a_damaged_one_is_replaced(tmp_path, x64):
    traced, before = [], jax.config.values["jax_compilation_cache_dir"]

    def double(x):
        traced.append(1)
        return 2 * x

    use_compilation_cache(str(tmp_path))
    try:
        results = [CachedJit(double, "double")(np.arange(3.0)) for _ in range(2)]
        assert len(traced) == 1
        next(tmp_path.glob("bayes_ibnr-*")).write_bytes(b"damaged")
        results.append(CachedJit(double, "double")(np.arange(3.0)))
    finally:
        use_compilation_cache(before)
    assert len(traced) == 2
    np.testing.assert_array_equal(results, [[0, 2, 4]] * 3)
