import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.api.description import describe
from bayes_ibnr.data.calendar import to_days
from bayes_ibnr.data.checks import exposure_cut_short


def test_policies_earn_a_seventh_of_a_week_a_day():
    policies = pd.DataFrame(
        {"Inception": ["2020-01-06", "2020-01-11"], "Expiry": ["2020-01-19", "2020-01-14"]}
    )
    edges = to_days(pd.date_range("2020-01-06", periods=4, freq="7D"))
    np.testing.assert_allclose(
        bi.read_exposure(policies).by_period(edges), [1 + 2 / 7, 1 + 2 / 7, 0]
    )


@pytest.mark.parametrize("dates", [["2020-01", "2020-02"], ["2020-01-31", "2020-02-29"]])
def test_monthly_exposure_is_spread_over_its_days(dates):
    exposure = bi.read_exposure(pd.DataFrame({"month": dates, "exposure": [62, 116]}))
    edges = to_days(["2020-01-29", "2020-02-05", "2020-03-01", "2020-03-08"])
    np.testing.assert_allclose(exposure.by_period(edges), [(3 * 2 + 4 * 4) / 7, 4, np.nan])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.drop(index=[9, 10]), "no value for 2 periods"),
        (lambda e: e.assign(exposure=e["exposure"].mask(e.index == 3, 0)), "zero in 1 periods"),
        (lambda e: e.assign(exposure=-1), "negative"),
        (lambda e: pd.concat([e, e]), "twice"),
    ],
)
def test_faulty_exposure_is_refused(portfolio, change, message):
    with pytest.raises(bi.InputError, match=message):
        bi.fit(
            portfolio.claims,
            valuation_date=portfolio.valuation_date,
            exposure=change(portfolio.exposure),
        )


@pytest.mark.parametrize(
    ("last", "day", "warned"),
    [
        (52, "2022-07-01", True),
        (104, "2022-07-01", False),
        (52, "2021-07-01", False),
        (52, "2023-01-01", False),
    ],
)
def test_exposure_that_looks_earned_so_far_is_warned_of(last, day, warned):
    exposure = bi.read_exposure(
        pd.DataFrame({"year": [2020, 2021, 2022], "exposure": [95, 100, last]})
    )
    assert bool(exposure_cut_short(exposure, to_days([day])[0])) == warned
    days = pd.date_range("2020-01-01", day, inclusive="left")
    claims = bi.read_claims(pd.DataFrame({"occurred": days, "reported": days}))
    assert ("only what was earned" in " ".join(describe(claims, exposure)["warnings"])) == warned


def moved(claims, column, rows, date):
    return claims.assign(**{column: claims[column].mask(rows, date)})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: c[c["report_date"] >= "2020-09-01"], "left-truncated"),
        (lambda c: moved(c, "occurrence_date", c.index == 5, pd.Timestamp("1920-05-01")), "stray"),
        (lambda c: moved(c, "report_date", c.index == 5, pd.Timestamp("2120-05-01")), "far beyond"),
        (lambda c: c.assign(status="Closed"), "settled (closed) claims only"),
        (
            lambda c: c.assign(closed=c["report_date"] + pd.Timedelta(days=30)).query(
                "closed < '2021-03-01'"
            ),
            "claims only",
        ),
        (
            lambda c: moved(
                c, "report_date", c["report_date"] < "2020-09-01", pd.Timestamp("2020-09-02")
            ),
            "bulk load",
        ),
        (
            lambda c: moved(
                c,
                "occurrence_date",
                c.index % 4 == 0,
                c["occurrence_date"].dt.to_period("M").dt.start_time,
            ),
            "first of a month",
        ),
    ],
)
def test_check_warns_of_what_would_mislead(portfolio, change, words):
    assert any(
        words in warning
        for warning in describe(bi.read_claims(change(portfolio.claims)))["warnings"]
    )


def test_clean_claims_get_no_warning_but_short_exposure_does(portfolio):
    claims = bi.read_claims(portfolio.claims)
    assert describe(claims, bi.read_exposure(portfolio.exposure))["warnings"] == []
    assert (
        "exposure misses"
        in describe(claims, bi.read_exposure(portfolio.exposure[5:]))["warnings"][0]
    )
