"""A user's script, which CI checks with mypy: each result has a real type."""

from typing import assert_type

import numpy as np
import pandas as pd

import bayes_ibnr as bi


def study(path: str) -> None:
    claims = bi.read_claims(path)
    fit = bi.fit(claims, valuation_date="2020-12-31", method="em", seed=1)
    assert_type(fit, bi.Fit)
    assert_type(fit.ibnr().quantile(0.995), float)
    assert_type(fit.ibnr().quantile([0.05, 0.95]), np.ndarray)
    assert_type(bi.fit(claims, by="line").segments["motor"], bi.Fit)
    assert_type(bi.compare(claims).bayes, bi.Fit)
    assert_type(bi.reserve(claims).counts, bi.Fit)
    assert_type(bi.reserve(claims).ibnr.mean, float)
    assert_type(bi.load(path).exhibit(), pd.DataFrame)
    assert_type(bi.update(path, claims).movement, dict[str, float])
    assert_type(bi.backtest(claims, valuation_dates=[], horizon_days=9).totals, pd.DataFrame)
    # Each of these is an error, and mypy is told to complain if it is not.
    bi.fit(claims, valuaton_date="2020-12-31")  # type: ignore[call-overload]
    print(fit.ibnr().meen)  # type: ignore[attr-defined]
    bi.fitt(claims)  # type: ignore[attr-defined]
