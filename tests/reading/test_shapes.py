"""One simulated book, written in each shape that users bring, must read back as the same claims."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import bayes_ibnr as bi
from bayes_ibnr.api.description import describe
from bayes_ibnr.cli.main import main

END = pd.Timestamp("2020-12-31")
NAMES = {
    "id": ["Claim Number", "claim_ref", "ClaimNo", "Claims No."],
    "occurred": ["Loss Date", "accident_dt", "Date of Injury/Illness", "DOL"],
    "reported": ["Notified", "Loss Reported Date", "Dt Reported to TPA", "Date First Advised"],
    "count": ["case_count", "n", "value", "Number of Claims"],
    "lag": ["Report Lag", "delay_days", "Days to report"],
    "evaluated": ["Evaluation Date", "As Of", "valuation_dt", "Reporting Period"],
    "origin": ["Accident Year", "AY", "origin"],
    "development": ["Development", "dev", "DevelopmentYear"],
    "number": ["Reported", "Claim Count", "reportedCount"],
}


def book(seed=0, claims=600, days=1826, delay=200):
    rng = np.random.default_rng(seed)
    occurred = END - pd.to_timedelta(rng.integers(days, size=claims), "D")
    reported = occurred + pd.to_timedelta(rng.exponential(delay, claims).astype(int), "D")
    frame = pd.DataFrame({"id": np.arange(claims) + 1, "occurred": occurred, "reported": reported})
    return frame[frame["reported"] <= END]


def renamed(frame, random, fixed_order=False):
    order = list(frame.columns) if fixed_order else random.sample(list(frame), frame.shape[1])
    frame = frame[order].sample(frac=1, random_state=random.randrange(99))
    return frame.rename(
        columns={name: random.choice(NAMES[name]) for name in order if name in NAMES}
    )


def pairs(claims):
    found = claims.to_frame().groupby(["occurrence_date", "report_date"])["count"].sum()
    return found[found > 0].to_dict()


def grouped(frame):
    return frame.groupby(["occurred", "reported"]).size().rename("count").reset_index()


def cumulative(frame):
    counts = grouped(frame)
    return counts.assign(count=counts.groupby("occurred")["count"].cumsum())


def snapshots(frame):
    ends = [END - pd.Timedelta(days=days) for days in (40, 20, 0)]
    return pd.concat(frame[frame["reported"] <= end].assign(evaluated=end) for end in ends)


def transactions(frame):
    rows = frame.loc[frame.index.repeat(frame["id"] % 3 + 1)]
    return rows.assign(ID=np.arange(len(rows)), Amount=np.arange(len(rows)) % 97 * 13 + 50)


DATED = {
    "claims": lambda f: f,
    "money": lambda f: f.assign(**{"Claims ($)": f["id"] * 37 % 9000 + 100}),
    "bordereau": lambda f: f.assign(evaluated=END),
    "lag": lambda f: f.assign(lag=(f["reported"] - f["occurred"]).dt.days).drop(columns="reported"),
    "counts": grouped,
    "cumulative": cumulative,
    "lines": lambda f: pd.concat(
        cumulative(f[f["id"] % 2 == i]).assign(line="ab"[i]) for i in (0, 1)
    ),
    "snapshots": snapshots,
    "transactions": transactions,
}


@pytest.mark.parametrize("shape", DATED)
@settings(max_examples=5)
@given(st.randoms(use_true_random=False), st.integers(0, 99))
def test_dated_shapes_read_back(shape, random, seed):
    frame = book(seed, days=70, delay=4)
    claims = bi.read_claims(renamed(DATED[shape](frame), random))
    assert pairs(claims) == frame.groupby(["occurred", "reported"]).size().to_dict()


def by_age(frame, ages, end=END):
    """Cumulative counts by year of occurrence and age in months."""
    origin = frame["occurred"].dt.year
    age = (frame["reported"].dt.year - origin) * 12 + frame["reported"].dt.month
    table = pd.DataFrame({a: (age <= a).groupby(origin).sum() for a in ages}).rename_axis("origin")
    known = np.add.outer(table.index * 12, ages) <= end.year * 12 + end.month
    return table.where(known)


YEARS = [12, 24, 36, 48, 60]


def long(frame):
    cells = by_age(frame, YEARS).stack().dropna().astype(int)
    return cells.rename_axis(["origin", "development"]).rename("number").reset_index()


def calendar(frame):
    cells = long(frame)
    return cells.assign(development=cells["origin"] + cells["development"] // 12 - 1)


def labelled(frame):
    cells = calendar(frame).astype({"origin": str, "development": str})
    return cells.assign(origin=cells["origin"] + "-01", development=cells["development"] + "-12")


def increments(frame):
    table = by_age(frame, YEARS)
    return table - table.shift(axis=1, fill_value=0)


TRIANGLES = {
    "uneven ages": lambda f: by_age(f, [3, 6, 9, *YEARS]).reset_index(),
    "zeros ahead": lambda f: increments(f).fillna(0).reset_index(),
    "totals carried on": lambda f: by_age(f, YEARS).ffill(axis=1).reset_index(),
    "calendar headers": lambda f: (
        calendar(f).pivot(index="origin", columns="development", values="number").reset_index()
    ),
    "calendar years": lambda f: calendar(f).assign(Incurred=lambda c: c["number"] * 1234),
    "year-end labels": labelled,
    "two lines": lambda f: pd.concat(
        [
            *(long(f[f["id"] % 2 == i]).assign(LOB="ab"[i]) for i in (0, 1)),
            long(f).assign(LOB="Total"),
        ]
    ),
}


@pytest.mark.parametrize("shape", TRIANGLES)
@settings(max_examples=4)
@given(st.randoms(use_true_random=False), st.integers(0, 99))
def test_triangles_read_back(shape, random, seed):
    frame = book(seed)
    table = TRIANGLES[shape](frame)
    claims = bi.read_claims(renamed(table, random, fixed_order="number" not in table))
    np.testing.assert_array_equal(bi.triangle(claims, cumulative=True), by_age(frame, YEARS))
    assert describe(claims)["complete_until"] == "2020-12-31"


def test_fiscal_years_say_when_they_are_taken_to_end():
    table = by_age(book(), YEARS).reset_index()
    table["origin"] = [f"{year - 10}/{year - 2009:02}" for year in table["origin"]]
    assumed, stated = (describe(bi.read_claims(table, year_end=end)) for end in (None, 3))
    assert (assumed["complete_until"], stated["complete_until"]) == ("2011-06-30", "2011-03-31")
    assert "--year-end" in assumed["warnings"][0]
    assert stated["first_occurrence"] == "2006-04-01"


@pytest.mark.parametrize("method", ["em", "laplace"])
@pytest.mark.thorough
def test_a_triangle_valued_in_mid_year_counts_only_claims_that_have_occurred(method):
    rng, end = np.random.default_rng(0), pd.Timestamp("2020-06-30")
    occurred = END - pd.to_timedelta(rng.integers(1826, size=10_000), "D")
    reported = occurred + pd.to_timedelta(rng.exponential(180, 10_000).astype(int), "D")
    frame = pd.DataFrame({"occurred": occurred, "reported": reported})
    fit = bi.fit(by_age(frame, [6, 18, 30, 42, 54], end).reset_index(), method=method)
    assert fit.valuation_date == "2020-06-30"
    assert fit.ibnr().mean == pytest.approx(((occurred <= end) & (reported > end)).sum(), rel=0.15)


@pytest.mark.parametrize(
    "content",
    [
        "Paid losses (000s)\n\nAY,12,24\n2019,51,72\n2020,63,",
        "AY,12,24\n2019,$51,$72\n2020,$63,",
        "AY,12,24\n2019,51.5,72.25\n2020,63.1,",
        "AY,dev,Incurred\n2019,1,51\n2019,2,72\n2020,1,63",
    ],
)
def test_a_triangle_of_money_is_never_read_as_counts(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(bi.InputError, match="amounts of money"):
        bi.read_claims(tmp_path / "t.csv")


def test_two_readings_are_both_named_and_every_guess_can_be_overruled():
    frame = book().rename(columns={"reported": "Date Reported to Employer"})
    frame["Date Reported to Carrier"] = frame["Date Reported to Employer"] + pd.Timedelta(days=3)
    with pytest.raises(bi.InputError, match=r"Employer' and 'Date Reported to Carrier.*--report"):
        bi.read_claims(frame)
    assert bi.read_claims(frame, report=frame.columns[-1]).columns["report"] == frame.columns[-1]
    with pytest.raises(bi.InputError, match="date of the extract"):
        bi.read_claims(book().assign(reported=END))
    rows, totals = transactions(book()), cumulative(book(days=70, delay=4))
    assert len(bi.read_claims(rows.rename(columns={"id": "claim"}), shape="claims")) == len(rows)
    assert len(bi.read_claims(totals, shape="counts")) == totals["count"].sum()
    weeks = bi.read_claims(DATED["lag"](book()), lag_unit="week")
    assert describe(weeks)["mean_delay_days"] == pytest.approx(
        7 * describe(bi.read_claims(book()))["mean_delay_days"]
    )


def test_what_is_set_aside_is_weighed_by_its_claims():
    counts = grouped(book(days=70, delay=4)).astype({"reported": str})
    counts.loc[0, ["reported", "count"]] = "soon", 500
    with pytest.raises(bi.InputError, match=r"hold 500 of .* claims"):
        bi.read_claims(counts)


@pytest.mark.parametrize("unknown", [None, "1970-01-01", "1900-01-01", "9999-12-31"])
def test_undated_claims_show_in_the_result(portfolio, em_fit, unknown):
    counts = grouped(portfolio.claims.set_axis(["occurred", "reported"], axis=1))
    weeks = counts.groupby(counts["reported"].dt.to_period("W").dt.start_time)["count"].sum()
    undated = (weeks // 2).reset_index().assign(occurred=unknown)
    table = pd.concat([counts.astype({"occurred": str}), undated])
    fit = bi.fit(table, valuation_date=portfolio.valuation_date, method="em")
    known = undated.loc[undated["reported"] <= portfolio.valuation_date, "count"].sum()
    assert fit.to_dict()["undated_claims"] == known
    assert f"{known:,} reported claims have no occurrence date" in " ".join(fit.warnings)
    assert fit.ibnr().mean == pytest.approx(1.5 * em_fit.ibnr().mean, rel=0.05)
    assert fit.ibnr().quantile(0.5) == pytest.approx(fit.ibnr().mean, rel=0.05)


def test_a_sheet_for_each_year_and_the_1904_system(tmp_path):
    frame, workbook = book(), openpyxl.Workbook()
    workbook.epoch = CALENDAR_MAC_1904
    for year, rows in frame.groupby(frame["occurred"].dt.year):
        sheet = workbook.create_sheet(f"Year {year}")
        sheet.append(["Loss Date", "Report Date"])
        for dates in rows[["occurred", "reported"]].itertuples(index=False):
            sheet.append([(date - pd.Timestamp("1904-01-01")).days for date in dates])
    workbook.save(tmp_path / "book.xlsx")
    assert pairs(bi.read_claims(tmp_path / "book.xlsx")) == pairs(bi.read_claims(frame))


def test_an_answer_out_of_all_proportion_is_no_ordinary_result(tmp_path, capsys):
    book().assign(reported=END).to_csv(tmp_path / "claims.csv")
    arguments = ["fit", str(tmp_path / "claims.csv"), "--report", "reported", "--method", "em"]
    assert main(arguments) == 3
    shown = capsys.readouterr().out
    assert shown.startswith("Do not use this answer")
    assert "date of an extract" in " ".join(shown.split())
