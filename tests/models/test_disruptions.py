"""Stalls and batches of reports, with what the user can say of them."""

import numpy as np
import pandas as pd
import pytest
from oracles import assert_covers

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.models.base import Problem
from bayes_ibnr.predict.fit_warnings import falls_in_reports

WEEKS = 104
QUICK = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[1, 2])


def book_with(weeks, held=0.0, business=1.0):
    """In the last weeks a share of the reports is held back, and the business is multiplied."""

    def delay(rng, times):
        reported = times + QUICK.sample(len(times), seed=rng)
        waits = (reported > 7 * (WEEKS - weeks)) & (rng.random(len(times)) < held)
        return reported + 7 * weeks * waits - times

    exposure = np.where(np.arange(WEEKS) < WEEKS - weeks, 1, business)
    return bi.simulate(periods=WEEKS, claims_per_period=400, delay=delay, exposure=exposure)


def start_of_last(book, weeks):
    return str(book.exposure["date"].iloc[-weeks].date())


def problem_of(book, exposure=None, **settings):
    claims = bi.read_claims(book.claims)
    options = check_options(
        claims,
        valuation_date=book.valuation_date,
        period="week",
        exposure=exposure,
        model=bi.Model("blend", **settings),
    )
    return Problem(known_snapshot(claims, options)[1], options.model)


def fit_of(book, exposure=None, **settings):
    model = bi.Model("dynamic", **settings)
    return bi.fit(
        book.claims,
        valuation_date=book.valuation_date,
        exposure=exposure,
        model=model,
        method="laplace",
        draws=400,
    )


@pytest.mark.parametrize("weeks", [2, 6, 14, 40])
def test_a_fall_in_reports_is_dated(weeks):
    book = book_with(weeks, held=0.7)
    date = start_of_last(book, weeks)
    deepest = min(falls_in_reports(problem_of(book).snapshot), key=lambda fall: fall.left)
    assert iso(deepest.first_day) == date
    reported = book.claims["report_date"]
    since = reported.between(date, book.valuation_date).sum()
    before = reported.between(start_of_last(book, weeks + 6), date, inclusive="left").sum()
    assert deepest.left == pytest.approx((since / weeks) / (before / 6))


@pytest.mark.parametrize("weeks", [2, 6, 14, 40])
@pytest.mark.thorough
def test_a_change_point_begins_no_backlog_if_no_reports_are_missing(weeks):
    book = book_with(weeks)
    fit = fit_of(book, change_points=[start_of_last(book, weeks)])
    assert np.median(fit.forecast.development.held.sum(1)) < 0.02
    assert fit.ibnr().quantile(0.5) == pytest.approx(book.true_ibnr(), rel=0.3)


@pytest.mark.parametrize("weeks", [2, 6, 14])
def test_a_fall_that_the_exposure_explains_is_no_backlog(weeks):
    book = book_with(weeks, business=0.4)
    assert falls_in_reports(problem_of(book).snapshot)
    assert not falls_in_reports(problem_of(book, book.exposure).snapshot)
    fit = fit_of(book, book.exposure, change_points=[start_of_last(book, weeks)], window=52)
    assert np.median(fit.forecast.development.held.sum(1)) < 0.02


@pytest.mark.parametrize("batches", [1, 2, 3, 4])
def test_no_number_of_batches_is_a_cliff(portfolio, default_fit, batches):
    days = pd.to_datetime(["2021-04-30", "2021-02-10", "2020-12-02", "2020-10-07"])[:batches]
    waits = pd.to_timedelta(np.arange(300) % 100 + 5, "D")
    extra = [pd.DataFrame({"occurrence_date": day - waits, "report_date": day}) for day in days]
    claims = pd.concat([portfolio.claims, *extra])
    fit = bi.fit(claims, valuation_date=portfolio.valuation_date, method="laplace", draws=400)
    assert fit.ibnr().mean == pytest.approx(default_fit.ibnr().mean, rel=0.15)
    assert (np.median(fit.parameters["batches"], (0, 1)) > 1).sum() == batches


@pytest.mark.thorough
def test_a_long_backlog_is_warned_of_and_is_covered_once_its_date_is_given():
    book = book_with(14, held=0.9)
    date = start_of_last(book, 14)
    assert f"% from {date}. If that is a backlog" in " ".join(fit_of(book).warnings)
    ibnr = fit_of(book, change_points=[date]).ibnr()
    assert_covers(ibnr, book.true_ibnr(), 0.98, widest=0.6)


@pytest.mark.thorough
def test_a_backlog_is_no_part_of_the_tail():
    book = book_with(8, held=1)
    fit = fit_of(book)
    assert not fit.to_dict()["implausible"]
    assert fit.ibnr().tail_share < 0.2
    assert fit_of(book, tail_factor=1).ibnr().mean == pytest.approx(fit.ibnr().mean, rel=0.2)
