"""Calendars that are known to break reserving tools. Each is fitted, and held to the truth."""

import numpy as np
import pandas as pd
import pytest
from oracles import assert_near

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import iso

DELAY = bi.theory.ErlangMixture(weights=[1], shapes=[2], scales=8)
SIMPLE = bi.Model("joint", max_states=1, max_components=2)
# From May 2019, through 29 February 2020 and ISO week 53 of 2020.
BOOK = bi.simulate(periods=100, claims_per_period=60, delay=DELAY, start="2019-05-08").claims


def week_of(dates, last="SUN"):
    return dates.dt.to_period(f"W-{last}").dt.start_time


def fitted(claims, date, **options):
    return bi.fit(
        claims, valuation_date=date, **{"method": "em", "model": SIMPLE, "draws": 2000} | options
    )


def assert_true(fit, claims, date):
    true = ((claims["occurrence_date"] <= date) & (claims["report_date"] > date)).sum()
    assert fit.reported == (claims["report_date"] <= date).sum()
    assert_near(fit.ibnr(), true, 3.5, widest=0.19)
    assert fit.ibnr().by_origin()["mean"].sum() == pytest.approx(fit.ibnr().mean)


@pytest.mark.parametrize("date", ["2020-02-29", "2020-08-12", "2021-01-03"])
@pytest.mark.parametrize("period", ["week", "month", "quarter"])
def test_any_valuation_day_with_any_period(date, period):
    assert_true(fitted(BOOK, date, period=period), BOOK, date)


def test_a_year_end_inside_a_week_splits_that_week():
    table = fitted(BOOK, "2021-01-03").ibnr()
    # Three days of 2021 at 60 claims a week, hardly any of them reported yet.
    assert table.by_origin().at["2021", "mean"] == pytest.approx(60 * 3 / 7, rel=0.15)
    assert table.by_origin("week").index[-1] == "2020-12-28"
    assert list(table.by_origin(year_end=11).index)[-1] == "2020-12 to 2021-11"


CHANGES = {
    "weeks from Sunday": (lambda c: c.apply(week_of, last="SAT"), "2020-10-03"),
    "weekly occurrence, daily reports": (
        lambda c: c.assign(occurrence_date=week_of(c["occurrence_date"])),
        "2020-10-04",
    ),
    "no same-day reports": (
        lambda c: c.assign(report_date=c["report_date"] + pd.Timedelta(days=1)),
        "2020-10-01",
    ),
    "no weekend reports": (
        lambda c: c.assign(report_date=c["report_date"] + 0 * pd.offsets.BDay()),
        "2020-10-02",
    ),
    "Friday batches": (
        lambda c: c.assign(report_date=week_of(c["report_date"], "FRI") + pd.Timedelta(days=6)),
        "2020-10-01",
    ),
    "monthly dates": (lambda c: c.apply(lambda d: d.dt.to_period("M").dt.start_time), "2020-10-31"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_coarse_and_batched_dates(name):
    change, date = CHANGES[name]
    assert_true(fitted(change(BOOK), date), change(BOOK), date)


@pytest.mark.thorough
def test_the_dynamic_model_takes_batches_too():
    change, date = CHANGES["Friday batches"]
    claims = change(BOOK[BOOK["occurrence_date"] >= "2019-11-01"])
    assert_true(fitted(claims, date, method="laplace", model="dynamic", draws=300), claims, date)


def test_a_week_of_occurrence_cut_by_the_valuation_date():
    claims = CHANGES["weekly occurrence, daily reports"][0](BOOK)
    assert_true(fitted(claims, "2020-09-30"), BOOK, "2020-09-30")


@pytest.mark.parametrize(("unit", "label"), [("Y", "year"), ("Q", "quarter")])
def test_periods_given_by_name(unit, label):
    slow = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=200)
    book = bi.simulate(
        periods=8, period="year", start="2001-01-01", claims_per_period=900, delay=slow
    ).claims
    fit = fitted(book.apply(lambda dates: dates.dt.to_period(unit).astype(str)), "2008-12-31")
    assert fit.provenance["period"] == label
    assert_true(fit, book, "2008-12-31")
    with pytest.raises(bi.InputError, match=f"dated by {label}"):
        fit.ibnr().by_origin("month")


def test_without_a_date_the_last_weekly_report_is_a_whole_week():
    fit = fitted(BOOK[BOOK["report_date"] <= "2020-10-04"].apply(week_of), None)
    assert (fit.valuation_date, iso(fit.snapshot.observed_until)) == ("2020-10-04", "2020-10-05")
    assert "No valuation date" in fit.warnings[0]


def test_long_after_the_last_claim_nothing_is_left():
    fit = fitted(BOOK, "2022-06-30", model="joint")
    assert fit.ibnr().mean < 5
    assert "Nothing was reported" in " ".join(fit.warnings)


def test_the_quiet_of_a_tiny_book_is_not_taken_for_a_cut_extract():
    fit = fitted(BOOK[-1:], "2021-12-31", model="joint", start="2019-06-01")
    assert "Nothing was reported" not in " ".join(fit.warnings)


def test_a_long_run_of_empty_periods():
    claims = BOOK[~BOOK["occurrence_date"].between("2019-09-01", "2020-06-01")]
    assert_true(fitted(claims, "2020-10-01", model="joint"), claims, "2020-10-01")


@pytest.mark.parametrize("model", ["joint", "paper"])
def test_all_delays_zero_and_one_claim(model):
    prompt = fitted(BOOK.assign(report_date=BOOK["occurrence_date"]), "2020-10-01", model=model)
    assert prompt.ibnr().mean < 3
    lone = fitted(BOOK[:1], "2019-08-01", model=model)
    assert lone.ibnr().mean < 3
    assert "Only 1 claim" in " ".join(lone.warnings)


def test_a_mistyped_year_builds_no_huge_grid():
    claims = BOOK.astype(str)
    claims.iloc[:3, 0] = "0206-05-01", "1919-05-09", "9999-01-01"
    fit = fitted(claims, "2020-10-01")
    assert fit.provenance["start"] > "2019"
    assert fit.rows.to_dict()["set_aside"]["stray early occurrence date"] == 1
    assert fit.rows.read == len(BOOK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1920-01-01", "period": "day"}, "more than 20,000 days"),
        ({"draws": 10**9}, "draws must be"),
        ({"start": "2030-01-01"}, "No known claim"),
        ({"device": "tpu"}, "no device 'tpu'"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_limits_are_refused_at_once(options, message):
    with pytest.raises(bi.InputError, match=message):
        fitted(BOOK, "2020-10-01", **options)


def test_zero_exposure_and_its_unit_do_not_matter():
    exposure = np.where(np.arange(52) % 10 == 3, 0, np.linspace(1, 3, 52))
    book = bi.simulate(periods=52, claims_per_period=30, delay=DELAY, exposure=exposure)
    one, other = (
        fitted(
            book.claims,
            book.valuation_date,
            exposure=book.exposure.assign(exposure=exposure * unit),
        )
        for unit in (1, 1e9)
    )
    assert_true(one, book.claims, book.valuation_date)
    assert one.parameters["expected_ibnr"] == pytest.approx(
        other.parameters["expected_ibnr"], rel=1e-4
    )
