"""A book whose new claims cease, beside the things that only look like it."""

import numpy as np
import pytest
from oracles import assert_covers

import bayes_ibnr as bi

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


def fit_of(book, **options):
    dated = {"valuation_date": book.valuation_date, "period": "week"}
    return bi.fit(book.claims, method="laplace", draws=400, **dated, **options)


def run_off_weight(fit):
    """The simulated books have quiet spells, so only a deep fall counts."""
    return (fit.parameters["in_force"][..., -1] < 0.5).mean()


@pytest.mark.parametrize(
    "latest", [[0] * 4, [0.1] * 12, [0] * 25, np.linspace(1, 0.1, 20)], ids=lambda x: str(len(x))
)
def test_the_ibnr_of_a_book_in_run_off_is_that_of_the_claims_that_occurred(latest):
    fit, ages = fit_of(book_with(latest), model=bi.Model(tail_factor=1)), np.arange(END) + 0.5
    in_force = np.append(np.ones(WEEKS - len(latest)), latest).repeat(7)[::-1]
    expected = 100 / 7 * in_force @ np.mean(DELAY.sample(20_000, seed=0)[:, None] > ages, 0)
    assert fit.ibnr().mean == pytest.approx(expected, rel=0.35, abs=2)
    assert "Claims seem to have fallen" in " ".join(fit.warnings)


def stalled(days, share):
    def delay(rng, times):
        reported = times + DELAY.sample(len(times), seed=rng)
        held = (reported > END - days) & (rng.random(len(times)) < share)
        return np.where(held, reported + days, reported) - times

    return book_with([], delay, seed=days)


@pytest.mark.parametrize(("days", "share"), [(21, 1), (45, 0.8), (60, 1), (140, 1)])
def test_a_stall_of_all_reports_is_not_taken_for_a_run_off(days, share):
    book = stalled(days, share)
    fit = fit_of(book)
    assert run_off_weight(fit) < 0.5
    assert fit.ibnr().quantile(0.995) > book.true_ibnr() > fit.ibnr().quantile(0.95) / 3


def test_claims_that_have_come_back_are_counted():
    book = book_with([0.05] * 10 + [1] * 4)
    assert_covers(fit_of(book).ibnr(), book.true_ibnr(), 0.98, widest=1.1)


@pytest.mark.thorough
def test_a_run_off_with_quick_reports_is_not_read_as_a_clock_that_has_stopped():
    fit = fit_of(book_with([0] * 14, QUICK, weeks=156))
    assert fit.ibnr().quantile(0.5) < 10  # of the 1,400 claims that did not occur
