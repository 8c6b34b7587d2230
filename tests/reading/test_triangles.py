import io

import chainladder
import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi

WIDE = "Accident year,12,24,36\n2007,10,14,14\n2008,0,5,\n2009,7,,\n"
EXPECTED = np.array([[10, 4, 0], [0, 5, np.nan], [7, np.nan, np.nan]])


def read(text, **options):
    return bi.read_claims(pd.read_csv(io.StringIO(text)), **options)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (WIDE, None),
        (WIDE.replace("12,24,36", "12.0,24.0,36.0"), None),
        (
            "origin,0,1,2,Total\n2007,10,4,0,14\n2008,0,5,,5\n2009,7,,,7\nTotal,17,9,0,26",
            "incremental",
        ),
        (
            "origin,development,cumulative\n2007,1,10\n2007,2,14\n2007,3,14\n2008,1,0\n2008,2,5\n2009,1,7",
            None,
        ),
        ("origin,dev,count\n2009,1,7\n2007,1,10\n2007,2,4\n2007,3,0\n2008,2,5", "incremental"),
    ],
)
def test_wide_and_long_cumulative_and_incremental(text, kind):
    found = bi.triangle(read(text, triangle=kind))
    np.testing.assert_array_equal(found, EXPECTED)
    assert list(found.index) == ["2007", "2008", "2009"]


@pytest.mark.parametrize(
    ("old", "new", "kind", "message"),
    [
        ("14,14", "14,13", "cumulative", "negative increment"),
        ("14,14", "14,13", None, "negative increment"),
        ("14,14", "-4,1", "incremental", "negative increment"),
        ("2008,0", "2008,", None, "missing cell is not a zero"),
        ("14,14", "14.5,15", None, "whole number"),
        ("2008", "2007", None, "twice"),
        ("12,24", "12,2 4", None, "'2 4' .* stands with the ages"),
        ("12,24", "l2,24", None, "'l2' .* stands with the ages"),
    ],
)
def test_faulty_cells_are_refused(old, new, kind, message):
    with pytest.raises(bi.InputError, match=message):
        read(WIDE.replace(old, new), triangle=kind)


def test_to_and_from_chainladder(portfolio):
    dated = {"valuation_date": "2021-03-31"}
    theirs = bi.to_chainladder(portfolio.claims, "quarter", **dated)
    ours = bi.triangle(portfolio.claims, "quarter", cumulative=True, **dated)
    known = portfolio.claims.query("report_date <= '2021-03-31'").assign(claims=1)
    direct = chainladder.Triangle(
        known, "occurrence_date", "report_date", "claims", cumulative=False
    ).grain("OQDQ")
    np.testing.assert_array_equal(theirs.values, direct.incr_to_cum().values)
    pd.testing.assert_frame_equal(bi.triangle(theirs, "quarter", cumulative=True), ours)
    np.testing.assert_array_equal(bi.triangle(bi.to_chainladder(read(WIDE))), EXPECTED)


def test_chainladder_is_given_no_partial_diagonal_as_a_whole_one(portfolio):
    theirs = bi.to_chainladder(portfolio.claims, "quarter", valuation_date="2021-01-31")
    assert str(theirs.valuation_date.date()) == "2021-01-31"
    assert theirs.latest_diagonal.sum() == (portfolio.claims["report_date"] <= "2021-01-31").sum()


def test_a_triangle_matches_a_crosstab_with_a_november_year_end(portfolio):
    claims = portfolio.claims[portfolio.claims["report_date"] <= "2021-04-30"]
    origin, report = (claims[name].dt.to_period("Y-NOV").dt.year for name in claims)
    found = bi.triangle(claims, year_end=11)
    np.testing.assert_array_equal(found.fillna(0), pd.crosstab(origin, report - origin))
    assert list(found.index) == ["2019-12 to 2020-11", "2020-12 to 2021-11"]


@pytest.mark.parametrize(("separator", "thousand"), [(",", '"1,008"'), (";", "1.008")])
def test_thousands_may_be_grouped(tmp_path, separator, thousand):
    text = "AY|12|24\n2019|900|X\n2020|950|".replace("|", separator).replace("X", thousand)
    (tmp_path / "counts.csv").write_text(text)
    assert len(bi.read_claims(tmp_path / "counts.csv")) == 1008 + 950
