"""An actuary's judgements, a company's total, and the year's roll-forward."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from money.test_triangles import QUICK
from oracles import SQUARE, known, square

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main
from bayes_ibnr.models.triangle.judgements import without_large_losses
from bayes_ibnr.reading.money.judgements import read_judgements

TRIANGLE = known(SQUARE)
PREMIUM = TRIANGLE["premium"].iloc[-1]
EXACT = QUICK | {"model_error": 0, "draws": 1000}


def judged(*rows, triangle=TRIANGLE, **options):
    table = pd.DataFrame(rows).assign(reason="For the test.")
    return bi.reserve(triangle, judgements=table, **EXACT | options)


@pytest.fixture(scope="module")
def plain():
    return bi.reserve(TRIANGLE, **EXACT)


@pytest.mark.thorough
def test_a_firm_loss_ratio_gives_its_ultimate_and_a_loose_one_nothing(plain):
    ratio = 1.4 * plain.exhibit().at["2020", "loss_ratio"]
    firm, loose = (
        judged({"action": "loss_ratio", "origin": 2020, "value": ratio, "sd": sd})
        for sd in (1e-4, 9)
    )
    assert firm.exhibit().at["2020", "ultimate"] == pytest.approx(ratio * PREMIUM, rel=1e-3)
    assert loose.total.mean == pytest.approx(plain.total.mean, rel=0.01)
    assert (firm.judgements["conflict"].item(), loose.judgements["conflict"].item()) == (
        True,
        False,
    )
    assert firm.judgements["effect"].item() == pytest.approx(
        firm.total.mean - plain.total.mean, rel=0.1
    )


def test_a_spoiled_diagonal_is_left_out_and_still_counts_as_paid(plain):
    diagonal = TRIANGLE["origin"] + TRIANGLE["development"] // 12 - 1
    steps = TRIANGLE.groupby("origin")["paid"].diff().fillna(TRIANGLE["paid"])
    added = (2 * steps * (diagonal == 2018)).groupby(TRIANGLE["origin"]).cumsum()
    spoiled = TRIANGLE.assign(paid=TRIANGLE["paid"] + added, incurred=TRIANGLE["incurred"] + added)
    found = judged(
        {"action": "Exclude diagonal", "origin": 2018, "development": 12}, triangle=spoiled
    )
    assert found.total.mean == pytest.approx(plain.total.mean, rel=0.05)
    assert found.exhibit().at["Total", "paid"] == pytest.approx(
        spoiled.groupby("origin")["paid"].last().sum()
    )


def test_an_uncertain_tail_widens_the_interval(plain):
    found = judged({"action": "tail_factor", "value": 1.1, "sd": 0.05}, tail_factor=None)
    ultimate = plain.exhibit().at["Total", "ultimate"]
    assert found.total.mean - plain.total.mean == pytest.approx(0.1 * ultimate, rel=0.08)
    assert found.total.std == pytest.approx(
        np.hypot(1.1 * plain.total.std, 0.05 * ultimate), rel=0.12
    )


@pytest.mark.thorough
def test_a_firm_pattern_is_followed():
    found = judged({"action": "pattern", "development": 12, "value": "25%", "sd": 0.001})
    assert found.posterior["posterior"]["pattern"][..., 0].mean() == pytest.approx(0.25, abs=0.005)


def test_a_large_loss_is_kept_out_of_the_pattern_and_added_back(plain):
    held = 30_000 * ((TRIANGLE["origin"] == 2018) & (TRIANGLE["development"] >= 24))
    found = judged(
        {"action": "large_loss", "origin": 2018, "value": 30_000},
        triangle=TRIANGLE.assign(incurred=TRIANGLE["incurred"] + held),
    )
    assert found.total.mean == pytest.approx(plain.total.mean + 30_000, rel=0.002)


@pytest.mark.parametrize(("reserved", "paid"), [(12, None), (24, None), (24, 36), (36, 36)])
def test_a_large_loss_leaves_no_case_reserves_that_did_not_hold_it(reserved, paid):
    """The loss is smaller than the ordinary case reserves at the first age."""
    loss, ages = 25_000 * (TRIANGLE["origin"] == 2017), TRIANGLE["development"]
    with_loss = TRIANGLE.assign(
        incurred=TRIANGLE["incurred"] + loss * (ages >= reserved),
        paid=TRIANGLE["paid"] + loss * (ages >= (paid or np.inf)),
    )
    row = {"action": "large_loss", "origin": 2017, "value": 25_000, "development": paid}
    judgements = read_judgements(pd.DataFrame([row]).assign(reason="For the test."))
    found = without_large_losses(bi.read_triangle(with_loss).whole, judgements)
    np.testing.assert_allclose(found.incurred, bi.read_triangle(TRIANGLE).whole.incurred)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"action": "exclude", "origin": 1999}, "matches no origin"),
        ({"action": "exclude", "origin": 2020, "development": 24}, "in the future"),
        ({"action": "exclude", "development": 13}, "matches no age"),
        ({"action": "exclude", "origin": 2015, "line": "fire"}, "matches no line"),
        ({"action": "loss_ratio", "origin": 2020, "value": 65, "sd": 5}, "percent sign"),
        ({"action": "loss_ratio", "origin": 2020, "value": 0.6}, "needs a sd"),
        ({"action": "tail_factor", "value": 1.1, "sd": 0}, "stated twice"),
        ({"action": "drop"}, "one of"),
    ],
)
def test_a_wrong_judgement_is_refused(row, message):
    with pytest.raises(bi.InputError, match=message):
        judged(row)


@pytest.fixture(scope="module")
def fire():
    return bi.reserve(known(square(1, 100)), **QUICK | {"draws": 1000})


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.5, 1])
def test_a_company_has_the_standard_deviation_of_its_correlation(plain, fire, correlation):
    lines = {"motor": plain, "fire": fire}
    total = bi.combine(lines, correlation=correlation)
    first, second = (line.total.std for line in lines.values())
    expected = np.sqrt(first**2 + second**2 + 2 * correlation * first * second)
    assert total.total.std == pytest.approx(expected, rel=0.02)
    assert total.total.mean == pytest.approx(sum(line.total.mean for line in lines.values()))


def test_a_line_by_quarter_is_added_to_one_by_year_in_its_own_years(plain):
    quarters = pd.period_range(end=plain.valuation_date, periods=10, freq="Q").astype(str)
    names = dict(zip(TRIANGLE["origin"].unique(), quarters, strict=True))
    table = TRIANGLE.assign(origin=TRIANGLE["origin"].map(names))
    quarterly = bi.reserve(table.assign(development=table["development"] // 4), **EXACT)
    total = bi.combine({"motor": plain, "travel": quarterly}, correlation=0.3)
    by_year = quarterly.by_origin()["mean"].groupby(lambda label: label[:4]).sum()
    expected = plain.by_origin()["mean"].add(by_year, fill_value=0)
    pd.testing.assert_series_equal(total.by_origin()["mean"], expected, check_names=False)


def test_reserves_of_two_dates_or_bases_are_not_added(plain):
    for options, message in (
        ({"valuation_date": "2019-12-31"}, "date"),
        ({"discount": 0.02}, "discount"),
    ):
        with pytest.raises(bi.InputError, match=message):
            bi.combine({"a": plain, "b": bi.reserve(TRIANGLE, **QUICK, **options)}, correlation=0)


def test_the_command_combines_saved_reserves(plain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plain.save("a.nc")
    plain.save("b.nc")
    (tmp_path / "matrix.csv").write_text("line;b;a\nb;1;0,25\na;0,25;1\n")
    arguments = "combine a.nc b.nc --correlation matrix.csv --one-year --json --out company"
    assert main(arguments.split()) == 0
    printed = json.loads(capsys.readouterr().out)["total"]
    assert printed["sd"] == pytest.approx(plain.total.std * np.sqrt(2.5), rel=0.02)
    assert bi.load("company").total.mean == printed["mean"]


def test_the_roll_forward_agrees_with_the_data_and_carries_the_judgements():
    discount = 0.04
    lines = pd.concat([SQUARE.assign(line="motor"), square(1, 100).assign(line="fire")])
    row = {"action": "exclude", "origin": 2015, "development": 24, "line": "fire"}
    with ThreadPoolExecutor(1) as pool:
        terms = {"by": "line", "correlation": 0.3, "discount": discount, "executor": pool}
        old = judged(row, triangle=known(lines, 2019), **terms)
        found = bi.update(old, known(lines), executor=pool)
    table = found.to_dict()["roll_forward"]
    paid = [
        known(lines, year).groupby(["line", "origin"])["paid"].last().sum() for year in (2019, 2020)
    ]
    assert table["paid"] == pytest.approx(paid[1] - paid[0])
    assert table["current_year"] == pytest.approx(
        found.new.exhibit().loc["2020", ["paid", "outstanding"]].sum()
    )
    assert abs(table["prior_years"]) < 2 * old.total.std < 0.3 * old.total.mean
    assert table["unwinding_of_discount"] == pytest.approx(
        0.75 * discount * old.total.mean, rel=0.15
    )
    assert found.new.judgements[list(row)].values.tolist() == [["exclude", "2015", 24, "fire"]]
    assert found.new.to_dict()["correlation"] == pytest.approx(0.3)
