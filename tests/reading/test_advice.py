"""Each refusal that names an option is cured by that option."""

import numpy as np
import pandas as pd
import pytest
from reading.test_questions import STEPS, TOTALS, book

import bayes_ibnr as bi

CLAIMS = book().astype(str).set_axis(["Loss date", "Report date"], axis=1)
YEARS, AGES = pd.Index(range(2018, 2024), name="Year"), range(12, 73, 12)
LONG = pd.DataFrame(TOTALS, YEARS, pd.Index(AGES, name="development")).stack().dropna()
LATEST = np.nansum(STEPS)
NO_DAY_ABOVE_12 = pd.DataFrame({"loss": ["01/02/2020"] * 9, "report": ["03/04/2020"] * 9})
RUNNING = pd.DataFrame({"onset": "2020-01-01", "report": CLAIMS["Report date"].unique()[:12]})
ESTIMATES = np.where(np.isnan(TOTALS), np.nan, 9000 + 800 * np.cos(np.arange(36).reshape(6, 6)))


def wide(values, origins=YEARS, ages=AGES):
    return pd.DataFrame(values, origins, ages)


def long(**columns):
    return pd.DataFrame({name: LONG * factor for name, factor in columns.items()}).reset_index()


def spoiled(frame, column, value, rows=slice(0, 99)):
    frame = frame.astype({column: object})
    frame.loc[rows, column] = value
    return frame


COUNTS = {
    "unknown titles": (CLAIMS.set_axis(["Loss date", "Seen"], axis=1), {"report": "Seen"}, 400),
    "no occurrence": (CLAIMS.set_axis(["Day", "Reported"], axis=1), {"occurrence": "Day"}, 400),
    "two occurrences": (
        CLAIMS.assign(**{"Accident date": CLAIMS["Loss date"]}),
        {"occurrence": "Loss date"},
        400,
    ),
    "a fixed report date": (
        CLAIMS.assign(Seen=CLAIMS["Report date"], **{"Report date": "2024-01-01"}),
        {"report": "Seen"},
        400,
    ),
    "day or month": (NO_DAY_ABOVE_12, {"date_order": "dmy"}, 9),
    "dates that disagree": (
        pd.DataFrame({"loss": ["13/01/2020"] * 19 + ["01/13/2020"], "report": "14/02/2020"}),
        {"date_order": "dmy"},
        19,
    ),
    "many bad rows": (spoiled(CLAIMS, "Loss date", "soon"), {"max_set_aside": 0.3}, 300),
    "one bad row of many claims": (
        spoiled(CLAIMS.assign(count=[200] + [1] * 399), "Loss date", "soon", 0),
        {"max_set_aside": 0.4},
        399,
    ),
    "totals that fall": (
        RUNNING.sort_values("report").assign(count=[*range(1, 12), 9]),
        {"shape": "counts"},
        75,
    ),
    "a month beside a year": (
        pd.DataFrame({"loss year": 2020, "report year": 2021, "month": [1, 2, 3] * 9}),
        {"occurrence": "loss year"},
        27,
    ),
    "counts in round hundreds": (wide(100 * TOTALS), {"shape": "triangle"}, 100 * LATEST),
    "counts called paid": (long(paid=1), {"count": "paid"}, LATEST),
    "counts under no known title": (long(one=1, other=2), {"count": "one"}, LATEST),
}
AMOUNTS = {
    "no known title": (long(one=1, other=2), {"amount": "one"}, LATEST),
    "two paid columns": (long(paid_gross=1, paid_net=0.8), {"amount": "paid_gross"}, LATEST),
    "two premiums": (
        long(paid=1).assign(premium_a=4e4, premium_b=5e4),
        {"premium": "premium_a"},
        LATEST,
    ),
    "a title that the numbers deny": (
        wide(STEPS).rename_axis("Cumulative paid"),
        {"triangle": "incremental"},
        LATEST,
    ),
    "numbers like incurred": (
        wide(ESTIMATES.round()).rename_axis("Cumulative"),
        {"measure": "incurred"},
        np.trace(ESTIMATES.round()[::-1]),
    ),
    "ages against their title": (
        long(paid=1)
        .assign(development=lambda cells: cells["development"] // 12)
        .rename(columns={"development": "development month"}),
        {"lag_unit": "year"},
        LATEST,
    ),
    "quarters by day or month": (
        wide(TOTALS, pd.date_range("2020", periods=6, freq="QS").strftime("%d/%m/%Y"), range(1, 7)),
        {"date_order": "dmy"},
        LATEST,
    ),
    "incurred in thousands": (
        long(paid=1, incurred=0.0012),
        {"allow_mixed_units": True, "allow_outliers": True},
        LATEST,
    ),
    "a last diagonal that stands still": (
        wide(np.where(np.eye(6)[::-1], 0, STEPS).cumsum(1)).rename_axis("Cumulative paid"),
        {"allow_outliers": True},
        LATEST - np.trace(STEPS[::-1]),
    ),
}


def refused_and_cured(read, source, options):
    with pytest.raises(
        bi.InputError, match=" ".join(f"--{name}" for name in options).replace("_", "-")
    ):
        read(source)
    return read(source, **options)


@pytest.mark.parametrize("case", COUNTS)
def test_of_claims(case):
    frame, options, claims = COUNTS[case]
    assert refused_and_cured(bi.read_claims, frame, options).counts.sum() == claims


@pytest.mark.parametrize("case", AMOUNTS)
def test_of_a_triangle_of_amounts(case):
    frame, options, latest = AMOUNTS[case]
    whole = refused_and_cured(bi.read_triangle, frame, options).whole
    assert whole.latest(whole.paid).sum() == pytest.approx(latest)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id;date;amount\nA;2020-01-01;1.234\n", {"decimal": "comma"}),
        ("key,date,amount\nA,2020-01-01,1234\n", {"id": "key"}),
        ("id,when,amount\nA,2020-01-01,1234\n", {"date": "when"}),
        ("id,date,sum\nA,2020-01-01,1234\n", {"amount": "sum"}),
    ],
)
def test_of_payments(text, options, tmp_path):
    (tmp_path / "paid.csv").write_text(text)
    with pytest.raises(bi.InputError, match=f"{next(iter(options))}="):
        bi.read_payments(tmp_path / "paid.csv")
    assert bi.read_payments(tmp_path / "paid.csv", **options).frame["amount"].sum() == 1234


def test_a_total_row_does_not_part_a_year_from_its_month():
    dates = book()
    parts = pd.DataFrame(
        {
            f"{name} {unit}": getattr(dates[name].dt, unit)
            for name in dates
            for unit in ("year", "month")
        }
    )
    with_total = pd.concat([parts, parts.sum().to_frame().T.assign(**{"occurred year": "Total"})])
    np.testing.assert_array_equal(*(bi.read_claims(f).reported for f in (parts, with_total)))
