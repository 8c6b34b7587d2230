"""Paid triangles by month and quarter, and those whose late cells are few and lumpy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ibnr as bi

SIZE = 10
QUICK = {"method": "laplace", "draws": 400, "triangle": "cumulative"}
FUTURE = np.add.outer(np.arange(SIZE), np.arange(SIZE)) >= SIZE


def shares_of(delay, months):
    """By age, for claims that occur evenly over a period of so many months."""
    occurred = (np.arange(50) + 0.5) / 50
    return np.diff(delay.cdf(months * (np.arange(SIZE + 1)[:, None] - occurred)).mean(1))


def triangle_of(cells, months):
    origins = pd.date_range("2011-01-01", periods=SIZE, freq=f"{months}MS")
    rows, ages = np.nonzero(~FUTURE)
    paid = cells.cumsum(1)[rows, ages]
    return pd.DataFrame({"origin": origins[rows], "development": months * (ages + 1), "paid": paid})


def cells_with(claims, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(rng.poisson(np.broadcast_to(claims, FUTURE.shape)), 100)


@pytest.mark.parametrize("months", [1, 3])
@pytest.mark.parametrize("delay", [stats.gamma(3, scale=0.8), stats.lognorm(0.9, scale=1.2)])
@pytest.mark.thorough
def test_a_book_that_is_paid_within_months_is_reserved_at_its_mean(delay, months):
    shares = shares_of(delay, months)
    reserve = bi.reserve(triangle_of(cells_with(5000 * shares), months), **QUICK)
    expected = 5000 * 100 * ((shares * FUTURE).sum() + SIZE * (1 - shares.sum()))
    assert reserve.total.mean == pytest.approx(expected, rel=0.12)
    assert reserve.flows.within(2 * 365).sum(1).mean() > 0.99 * reserve.total.mean


@pytest.mark.thorough
def test_a_busy_last_month_is_not_carried_forward():
    claims = np.tile(5000 * shares_of(stats.expon(scale=2), 1), (SIZE, 1))
    busy = np.add.outer(np.arange(SIZE), np.arange(SIZE)) % 3 == 0
    cells = cells_with(claims * np.where(busy, 1.4, 1))
    reserve = bi.reserve(triangle_of(cells, 1), tail_factor=1, **QUICK)
    assert reserve.total.mean == pytest.approx(cells[FUTURE].sum(), rel=0.12)


@pytest.mark.thorough
def test_rare_late_payments_are_not_taken_for_freaks():
    claims = np.append([40, 3], np.full(SIZE - 2, 0.25))
    means = [
        bi.reserve(triangle_of(cells_with(claims, seed), 12), tail_factor=1, **QUICK).total.mean
        for seed in range(8)
    ]
    assert np.mean(means) == pytest.approx(100 * (claims * FUTURE).sum(), rel=0.35)


def test_origins_that_have_paid_nothing_in_a_large_quick_book_are_taken_as_empty():
    claims = np.outer(np.arange(SIZE) < 7, 5000 * shares_of(stats.gamma(2, scale=0.35), 1))
    reserve = bi.reserve(triangle_of(cells_with(claims), 12), tail_factor=1, chains=2, draws=400)
    assert reserve.total.mean < 0.01 * 5000 * 100


@pytest.mark.parametrize(("last_premium", "read"), [(250, "earned so far"), (1000, "whole period")])
@pytest.mark.thorough
def test_a_quick_book_that_is_valued_after_a_quarter_of_its_last_year(last_premium, read):
    delay, occurred = stats.gamma(2, scale=1.25), (np.arange(120) + 0.5) / 10
    ages = 3 + 12 * np.arange(SIZE)
    shares = np.diff(delay.cdf(ages[:, None] - occurred).mean(1), prepend=0)
    frame = triangle_of(cells_with(5000 * shares), 12)
    frame["development"] -= 9
    frame["premium"] = np.where(frame["origin"] == frame["origin"].max(), last_premium, 1000)
    reserve = bi.reserve(frame, **QUICK)
    # In a steady book, what is outstanding is the rate of claims times their mean delay.
    assert reserve.total.mean == pytest.approx(5000 * 100 * delay.mean() / 12, rel=0.2)
    assert read in " ".join(reserve.warnings)
