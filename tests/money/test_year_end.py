"""Simulated companies at their year ends, against figures that are worked out by hand."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main

QUICK = {"method": "laplace", "draws": 400, "model_error": 0}
CURVES = pd.DataFrame(
    {
        "Date": [f"{year}-12-30" for year in range(2020, 2024)],
        "1 Yr": [2.0, 1.5, 0.4, 4.75],
        "10 Yr": [3.0, 2.5, 1.5, 3.9],
    }
)


def company(seed=0, decay=0.6, months=12, first=2014):
    """Every cell up to 2023 of a regular book. `end` is the year in which a cell ends."""
    rng, size = np.random.default_rng(seed), (2024 - first) * 12 // months
    kept = decay ** (months / 12)
    shares = (1 - kept) * kept ** np.arange(size) * rng.normal(1, 0.02, (size, size))
    paid = (7e6 * rng.normal(1, 0.02, (size, 1)) * shares).cumsum(1).round()
    origin, age = np.nonzero(np.add.outer(np.arange(size), np.arange(size)) < size)
    labels = pd.period_range(str(first), periods=size, freq="Y" if months == 12 else "Q")
    cells = {"origin": labels.astype(str)[origin], "development": months * (age + 1)}
    end = first + (origin + age) * months // 12
    return pd.DataFrame(cells | {"paid": paid[origin, age], "premium": 1e7, "end": end})


def at(book, year, since=0):
    known = book[(book["end"] <= year) & (book["origin"].str[:4].astype(int) >= since)]
    return known.drop(columns="end")


def paid_in(book, year, since=0):
    steps = book.groupby("origin")["paid"].diff().fillna(book["paid"])
    return steps[at(book, year, since).index][book["end"] == year].sum()


def accounts(update):
    return update.roll_forward.loc[("All", "Total")]


BOOK = company()


def test_a_new_curve_discounts_the_closing_reserve_and_has_its_own_row():
    old = bi.reserve(at(BOOK, 2022), discount=CURVES, tail_factor=1, **QUICK)
    with pytest.raises(bi.InputError, match="yield curve of 2022-12-31"):
        bi.update(old, at(BOOK, 2023))
    found = bi.update(old, at(BOOK, 2023), discount=CURVES)
    flows = found.new.cash_flows()["undiscounted"].to_numpy()
    years = np.arange(len(flows)) + 0.5

    def factors(row, years):
        return (1 + np.interp(years, [1, 10], CURVES.iloc[row, 1:].tolist()) / 100) ** -years

    assert found.new.total.mean == pytest.approx(flows @ factors(3, years), rel=2e-3)
    prior = found.new.flows.by_step(found.new.flows.table(None, 2)[:, :-1].sum(1)).mean()
    change = prior @ (factors(3, years) - factors(2, years + 1) / factors(2, 1))
    assert accounts(found)["change_of_rates"] == pytest.approx(change, rel=0.02)
    assert found.movement["change_of_rates"] == pytest.approx(change, rel=0.02)
    with pytest.raises(bi.InputError, match="long before the valuation date"):
        bi.reserve(at(BOOK, 2023), discount=CURVES[2:3], **QUICK)


@pytest.mark.thorough
def test_ultimates_and_loss_ratios_are_undiscounted():
    firm = pd.DataFrame([{"action": "loss_ratio", "origin": 2023, "value": 0.7, "sd": 1e-4}])
    exhibit = bi.reserve(at(BOOK, 2023), discount=0.06, judgements=firm, **QUICK).exhibit()
    assert exhibit.at["2023", "loss_ratio"] == pytest.approx(0.7, abs=1e-3)
    assert exhibit.at["2023", "undiscounted"] == pytest.approx(
        7e6 - BOOK["paid"].iloc[-1], rel=2e-3
    )
    assert exhibit.at["2023", "outstanding"] < 0.92 * exhibit.at["2023", "undiscounted"]


def test_a_stated_tail_keeps_its_age():
    book, tail = company(decay=0.85), 1 / (1 - 0.85**9)
    found = bi.update(bi.reserve(at(book, 2022), tail_factor=tail, **QUICK), at(book, 2023))
    assert found.new.total.mean == pytest.approx(7e6 * (0.85 ** np.arange(1, 11)).sum(), rel=0.04)
    assert abs(accounts(found)["prior_years"]) < 0.03 * found.old.total.mean
    assert abs(found.movement["experience"]) < 0.03 * found.old.total.mean


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_an_open_large_loss_leaves_the_reserve_once_it_is_paid(share):
    loss = pd.DataFrame([{"action": "large_loss", "origin": 2020, "value": 2e6}])
    old = bi.reserve(at(BOOK, 2022), judgements=loss, tail_factor=1, **QUICK)
    book = BOOK.assign(
        paid=BOOK["paid"] + 2e6 * share * BOOK.eval("origin == '2020' & end == 2023")
    )
    if share == 0.5:
        with pytest.raises(bi.InputError, match="cannot show whether"):
            bi.update(old, at(book, 2023))
        return
    owed = 7e6 * (0.6 ** np.arange(1, 11) - 0.6**10).sum() + 2e6 * (1 - share)
    assert bi.update(old, at(book, 2023)).new.total.mean == pytest.approx(owed, rel=0.05)


def test_a_rolling_triangle_pays_what_its_cells_show():
    book = company(first=2013)
    found = bi.update(bi.reserve(at(book, 2022), **QUICK), at(book, 2023, since=2014))
    assert accounts(found)["paid"] == pytest.approx(paid_in(book, 2023, since=2014))
    assert "origin 2013" in found.warnings[0]
    assert found.movement["restated_history"] == 0


@pytest.mark.thorough
def test_the_earlier_quarters_of_this_year_are_the_current_year():
    book = at(company(months=3, first=2021), 2023)
    old = bi.reserve(book, valuation_date="2023-09-30", **QUICK)
    table = bi.update(old, book).roll_forward.loc["All"]
    assert table.index[table["current_year"] != 0].str[:4].unique().tolist() == ["2023", "Tota"]
    assert not table.loc[table.index.str.startswith("2023"), "prior_years"].any()


def test_a_company_does_not_depend_on_the_order_of_its_lines():
    gross = bi.reserve(at(BOOK, 2023), **QUICK)
    ceded = bi.reserve(at(company(1), 2023), reinsurance=bi.Reinsurance(quota_share=0.4), **QUICK)
    first, second = (
        bi.combine(dict(lines), correlation=0.5).to_dict()
        for lines in ([("a", gross), ("b", ceded)], [("b", ceded), ("a", gross)])
    )
    assert first == second
    assert first["net"]["total"]["mean"] == pytest.approx(gross.total.mean + 0.6 * ceded.total.mean)


@pytest.mark.parametrize(
    ("title", "rates", "right"),
    [
        ("Rate", [0.05, 0.12, 0.25], "unit"),
        ("Rate", [-0.05, -0.02, 0.01], "unit"),
        ("Rate", [5, 12, 25], "unit"),
        ("Forward rate", [0.01, 0.02, 0.03], "forward"),
        ("Rate (%)", [0.05, 0.12, 0.25], [0.0005, 0.0012, 0.0025]),
        ("Rate (bp)", [5, 12, 25], [0.0005, 0.0012, 0.0025]),
        ("Rate", [0.01, 0.02, 0.03], [0.01, 0.02, 0.03]),
        ("Rate", [1, 2, 3], [0.01, 0.02, 0.03]),
    ],
)
def test_a_curve_is_read_in_its_unit_or_refused(title, rates, right):
    curve = pd.DataFrame({"Term": [1, 5, 10], title: rates})
    if isinstance(right, str):
        with pytest.raises(bi.InputError, match=right):
            bi.read_curve(curve)
    else:
        assert bi.read_curve(curve).rates.iloc[0].tolist() == pytest.approx(right)


def test_the_command_closes_a_year_and_shows_its_workings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    at(BOOK, 2023).to_csv("book.csv", index=False)
    CURVES.to_csv("curves.csv", index=False)
    (tmp_path / "j.csv").write_text("action,development,value,sd\ntail_factor,96,1.05,0.03\n")
    opening = "--valuation-date 2022-12-31 --judgements j.csv --method laplace --draws 400"
    main(f"reserve book.csv {opening} --yield-curve curves.csv --out old".split())
    closing = "update old book.csv --yield-curve curves.csv --quota-share 0.5 --out new"
    main(closing.split())
    new = bi.load("new")
    assert new.distribution(net=True).mean == pytest.approx(new.total.mean / 2)

    sheets = pd.read_excel("new/tables.xlsx", None, engine="openpyxl")
    wide = BOOK.pivot(index="origin", columns="development", values="paid")
    np.testing.assert_array_equal(sheets["triangle_as_read"].iloc[:, 3:], wide)
    assert sheets["factors"].iloc[-1, 3] == pytest.approx(wide[24].sum() / wide[12][:-1].sum())
    assert sheets["judgement_effects"].iloc[-1, -1] == pytest.approx(
        new.judgements["effect"].item()
    )
    assert {"exhibit_by_line", "risk_adjustment", "warnings"} < sheets.keys()
    book = openpyxl.load_workbook(io.BytesIO((tmp_path / "new/tables.xlsx").read_bytes()))
    assert {c.number_format for c in book["judgements"][2] if c.value in (1.05, 0.03)} == {
        "General"
    }
    first_screen, _, rest = (tmp_path / "new/report.html").read_text().partition("<h2>")
    for technical in ("Laplace", "looks cumulative", "--t"):
        assert technical not in first_screen
        assert technical in rest


def test_reading_a_saved_reserve_finishes_a_write_that_was_killed(tmp_path):
    bi.reserve(at(BOOK, 2023), **QUICK).write(tmp_path)
    (tmp_path / ".earlier-0123abcd").mkdir()
    (scratch := tmp_path / ".partial-0123abcd").mkdir()
    (tmp_path / "summary.json").rename(scratch / "summary.json")
    bi.load(tmp_path)
    assert (tmp_path / "summary.json").exists()
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_an_answer_that_did_not_converge_says_so_first():
    reserve = bi.reserve(at(BOOK, 2023), draws=80)
    assert str(reserve).startswith("The fit did not converge")


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(8))
def test_three_year_ends_under_any_mix_of_assumptions(seed):
    rng = np.random.default_rng(seed)
    months, decay = rng.choice([12, 12, 3]), rng.choice([0.5, 0.75])
    first = 2014 if months == 12 else 2018
    book, rolls = company(seed, decay, months, first), rng.random() < 0.5
    terms = {
        "discount": [0.0, 0.03, CURVES][rng.integers(3)],
        "reinsurance": bi.Reinsurance(quota_share=rng.choice([0, 0.3])),
    }
    age, origin = 12 * (2021 - first), book["origin"][book["end"] == 2020].iloc[-1]
    rows = [{"action": "tail_factor", "value": 1 / (1 - decay ** (age / 12)), "sd": 0.01}]
    rows += [{"action": "exclude", "origin": origin, "development": months}] * rng.integers(2)
    rows += [{"action": "large_loss", "origin": origin, "value": 5e6}] * rng.integers(2)
    reserve = bi.reserve(at(book, 2020), judgements=pd.DataFrame(rows), **terms, **QUICK)
    rows[0]["development"] = age
    for year in range(2021, 2024):
        since = first + rolls * (year - 2020)
        found = bi.update(reserve, at(book, year, since), discount=terms["discount"])
        rows = [row for row in rows if int(row.get("origin", "9999")[:4]) >= since]
        fresh = bi.reserve(at(book, year, since), judgements=pd.DataFrame(rows), **terms, **QUICK)
        table, reserve = accounts(found), found.new
        assert table["paid"] == pytest.approx(paid_in(book, year, since))
        for net in (False, True):
            np.testing.assert_allclose(*(r.distribution(net=net).draws for r in (reserve, fresh)))
        released = found.movement.get("origins_gone", 0)
        assert abs(table["prior_years"] - released) < 0.06 * table["opening"]
