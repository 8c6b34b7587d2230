"""A book whose new claims cease, beside the things that only look like it."""

import numpy as np
import pytest

import bayes_ibnr as bi
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.dynamic.model import collapse_in
from bayes_ibnr.workflow.fit import known_snapshot
from bayes_ibnr.workflow.options import check_options

WEEKS = 52
END = 7 * WEEKS
DELAY = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[8, 20])
QUICK = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[1, 2])


def book_with(latest, delay=DELAY, seed=0, weeks=WEEKS):
    """`latest` are factors on the claims of the last weeks."""
    factors = np.append(np.ones(weeks - len(latest)), latest)
    return bi.simulate(
        periods=weeks, claims_per_period=100, exposure=factors, delay=delay, seed=seed
    )


def collapse_of(book, **settings):
    claims = bi.read_claims(book.claims)
    options = check_options(claims, valuation_date=book.valuation_date, period="week", **settings)
    return collapse_in(Problem(known_snapshot(claims, options)[1], options.model))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("weeks", "left"), [(7, 0), (12, 0.1), (25, 0)])
def test_its_date_and_size_are_found(weeks, left, seed):
    collapse = collapse_of(book_with([left] * weeks, seed=seed))
    assert abs(collapse.periods - weeks) <= 1
    assert collapse.left[-1] == pytest.approx(left, abs=0.05)


def test_it_is_found_where_hardly_a_claim_is_reported_in_its_first_week():
    slow = bi.theory.ErlangMixture(weights=[1], shapes=[6], scales=6)
    assert collapse_of(book_with([0] * 16, slow)).periods == 16


def test_one_that_outlasts_any_stall_is_found_though_no_earlier_claim_is_left_to_report():
    assert collapse_of(book_with([0] * 60, QUICK, weeks=156)).periods == 60


@pytest.mark.parametrize("share", [0.8, 1])
@pytest.mark.parametrize("days", [45, 60, 140])
@pytest.mark.parametrize("scale", [0.1, 1, 4])
def test_a_stall_of_all_reports_is_never_taken_for_one(share, days, scale):
    def delay(rng, times):
        reported = times + scale * DELAY.sample(len(times), seed=rng)
        held = (reported > END - days) & (rng.random(len(times)) < share)
        return np.where(held, reported + days, reported) - times

    assert collapse_of(book_with([], delay, seed=days)) is None


@pytest.mark.parametrize(
    "latest",
    [[], [8] * 8 + [1] * 7, [0] * 3, [0.05] * 10 + [1] * 2],
    ids=["steady", "after a surge", "too short to tell", "revived"],
)
def test_other_books_have_none(latest):
    assert collapse_of(book_with(latest)) is None


def test_a_stated_change_in_reporting_overrules_it():
    book = book_with([0] * 8)
    assert collapse_of(book, model=bi.Model("blend", change_points=["2005-03-07"]))
    assert collapse_of(book, model=bi.Model("blend", change_points=["2005-11-07"])) is None


def test_none_is_sought_for_a_model_of_the_users_own():
    assert collapse_of(book_with([0] * 8), model=lambda book: None) is None


@pytest.mark.thorough
def test_the_ibnr_of_a_book_in_run_off_is_that_of_its_earlier_claims():
    book = book_with([0] * 8)
    fit = bi.fit(book.claims, valuation_date=book.valuation_date, method="laplace", draws=400)
    ages = np.arange(56, END) + 0.5
    expected = 100 / 7 * np.mean(DELAY.sample(20_000, seed=0)[:, None] > ages, 0).sum()
    assert "Claims seem to have fallen by about 100% from 2005-11-07" in " ".join(fit.warnings)
    assert expected / 2 < fit.ibnr().mean < 2 * expected
    assert fit.ibnr().quantile(0.01) <= book.true_ibnr() <= fit.ibnr().quantile(0.99)


@pytest.mark.thorough
def test_a_run_off_that_is_not_found_is_not_read_as_a_clock_that_has_stopped():
    book = book_with([0] * 14, QUICK, weeks=156)
    fit = bi.fit(book.claims, valuation_date=book.valuation_date, method="laplace", draws=400)
    assert collapse_of(book) is None
    assert fit.ibnr().mean < 10  # of the 1,400 claims that did not occur
