"""A backlog of reports, with what the user can say of it: its date, an exposure and a tail."""

import numpy as np
import pytest

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.report_drops import falls_in_reports
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.dynamic.change_statistics import reports_of_new_claims
from bayes_ibnr.models.counts.dynamic.jumps import Jump
from bayes_ibnr.models.counts.dynamic.model import jump_in
from bayes_ibnr.workflow.fit import known_snapshot
from bayes_ibnr.workflow.options import check_options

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


def fit_of(book, **settings):
    model = bi.Model("dynamic", **settings)
    return bi.fit(
        book.claims, valuation_date=book.valuation_date, model=model, method="laplace", draws=400
    )


@pytest.mark.parametrize("weeks", [2, 6, 14, 40])
def test_a_fall_in_reports_is_dated_and_its_date_then_begins_a_backlog(weeks):
    book = book_with(weeks, held=0.7)
    date = start_of_last(book, weeks)
    deepest = min(falls_in_reports(problem_of(book).snapshot), key=lambda fall: fall.left)
    assert iso(deepest.first_day) == date
    reported = book.claims["report_date"]
    since = reported.between(date, book.valuation_date).sum()
    before = reported.between(start_of_last(book, weeks + 6), date, inclusive="left").sum()
    assert deepest.left == pytest.approx((since / weeks) / (before / 6))
    assert jump_in(problem_of(book, change_points=[date])) == Jump(weeks, slower=True, stated=True)


@pytest.mark.parametrize("weeks", [2, 6, 14, 40])
def test_a_change_point_begins_no_backlog_if_no_reports_are_missing(weeks):
    book = book_with(weeks)
    assert jump_in(problem_of(book, change_points=[start_of_last(book, weeks)])) is None


@pytest.mark.parametrize("weeks", [2, 6, 14])
def test_a_fall_that_the_exposure_explains_is_no_backlog(weeks):
    book = book_with(weeks, business=0.4)
    assert falls_in_reports(problem_of(book).snapshot)
    told = problem_of(book, book.exposure, change_points=[start_of_last(book, weeks)])
    assert not falls_in_reports(told.snapshot)
    assert jump_in(told) is None
    assert jump_in(problem_of(book, book.exposure)) is None


def test_a_backlog_that_growth_hides_is_found_with_the_exposure():
    book = book_with(4, held=0.5, business=2)
    assert jump_in(problem_of(book, book.exposure)) == Jump(4, slower=True)


@pytest.mark.parametrize("age", [1, 3])
def test_reports_in_proportion_to_the_exposure_are_the_usual_ones(age):
    exposure = np.random.default_rng(age).uniform(0.2, 5, 20)
    counts = np.outer(exposure, 100 * 0.5 ** np.arange(20))
    actual, usual = reports_of_new_claims(counts, age, exposure)
    np.testing.assert_allclose(usual, actual)


@pytest.mark.thorough
def test_a_long_backlog_is_warned_of_and_is_covered_once_its_date_is_given():
    book = book_with(14, held=0.9)
    date = start_of_last(book, 14)
    assert f"% from {date}. If that is a backlog" in " ".join(fit_of(book).warnings)
    ibnr = fit_of(book, change_points=[date]).ibnr()
    assert ibnr.quantile(0.01) < book.true_ibnr() < ibnr.quantile(0.99)


@pytest.mark.thorough
def test_a_backlog_is_no_part_of_the_tail():
    book = book_with(8, held=1)
    fit = fit_of(book)
    assert not fit.to_dict()["implausible"]
    assert fit.ibnr().tail_share < 0.2
    assert fit_of(book, tail_factor=1).ibnr().mean == pytest.approx(fit.ibnr().mean, rel=0.2)
