"""Triangles of amounts: simulated compound Poisson squares, and published figures."""

import json
from concurrent.futures import ThreadPoolExecutor

import chainladder
import numpy as np
import pandas as pd
import pytest
from oracles import PATTERN, SQUARE, assert_covers, known, square, to_come

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main
from bayes_ibnr.data.amount_triangle import increments
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.amount_baselines import baselines_of
from bayes_ibnr.reading.readers import read_triangle

QUICK = {"method": "laplace", "draws": 400, "tail_factor": 1}


@pytest.fixture(scope="module")
def plain():
    return bi.reserve(known(SQUARE), **QUICK)


@pytest.mark.thorough
def test_intervals_hold_and_incurred_sharpens_them():
    misses = {"paid": [], "both": []}
    for seed in range(24):
        frame = square(seed)
        for name, given in (("paid", frame.drop(columns="incurred")), ("both", frame)):
            # These books are simulated, so the allowance for real ones would only add width.
            total = bi.reserve(known(given), model_error=0, **QUICK).total
            misses[name].append((total.mean - to_come(frame), total.std))
    for errors, sds in (np.array(own).T for own in misses.values()):
        assert 0.5 < np.sqrt(np.mean((errors / sds) ** 2)) < 1.6
    assert np.abs(misses["both"])[:, 0].mean() < np.abs(misses["paid"])[:, 0].mean()


def test_every_form_is_the_same_triangle():
    long = known(SQUARE)[["origin", "development", "paid"]]
    wide = long.pivot(index="origin", columns="development", values="paid")
    steps = wide - wide.shift(axis=1, fill_value=0)
    dated = long.assign(
        origin=long["origin"].astype(str),
        development=(long["origin"] + long["development"] // 12 - 1).astype(str) + "-12-31",
    )
    theirs = chainladder.Triangle(dated, "origin", "development", "paid", cumulative=True)
    for form in (long[::-1], wide, steps, steps.fillna(0), dated, theirs):
        np.testing.assert_allclose(read_triangle(form).whole.paid, wide)


def test_no_column_of_amounts_is_left_out_in_silence():
    wide = known(SQUARE).pivot(index="origin", columns="development", values="paid")
    for age, header in ((36, "third"), (120, "12O")):
        with pytest.raises(bi.InputError, match="stands with the ages"):
            read_triangle(wide.rename(columns={age: header}))
    assert "not used: ['Ultimate']" in str(read_triangle(wide.assign(Ultimate=1.0)).warnings)


def test_it_adds_up_and_does_not_pretend_to_part_rbns_from_ibnr(plain):
    for table in (plain.by_origin(draws=True), plain.cash_flows(draws=True)):
        np.testing.assert_allclose(table.sum(axis=1), plain.total.draws)
    assert not plain.by_origin(draws=True)["2011"].any()
    assert (plain.rbns, plain.to_dict()["ibnr"]) == (None, None)
    with pytest.raises(bi.InputError, match="cannot separate RBNS from IBNR"):
        plain.distribution("ibnr")


def test_a_stated_tail_and_a_yield_curve(plain):
    longer, shorter = (
        bi.reserve(known(SQUARE), model_error=0, **QUICK | {"tail_factor": f}) for f in (1.1, 1)
    )
    assert longer.exhibit().at["Total", "ultimate"] == pytest.approx(
        1.1 * shorter.exhibit().at["Total", "ultimate"]
    )
    curve = pd.DataFrame({"Term (years)": [1, 2, 30], "Spot rate": ["0%", "4%", "4%"]})
    discounted = bi.reserve(known(SQUARE), discount=curve, **QUICK)
    ratios = discounted.cash_flows()["mean"] / plain.cash_flows()["mean"]
    np.testing.assert_allclose(
        ratios[["2021", "2023", "2025"]], [1, 1.04**-2.5, 1.04**-4.5], rtol=1e-3
    )
    assert discounted.to_dict()["basis"] == "gross, discounted by the yield curve"
    assert plain.total.risk_adjustment(0.75) == pytest.approx(
        np.quantile(plain.total.draws, 0.75) - plain.total.mean, rel=0.02
    )


@pytest.mark.parametrize("cells", [{}, {(2018, 24): 50, (2015, 36): 80, (2015, 48): -30}])
def test_a_sparse_triangle_gets_a_sane_answer(cells):
    steps = known(SQUARE).set_index(["origin", "development"])[["paid"]] * 0
    for place, amount in cells.items():
        steps.loc[place] = amount
    result = bi.reserve(steps, triangle="incremental", **QUICK)
    assert "rests on the assumptions" in " ".join(result.warnings)
    assert abs(result.total.mean) <= 300 * bool(cells)
    assert result.total.std >= 20 * bool(cells)


def test_the_baselines_give_the_published_figures():
    theirs = chainladder.load_sample("mw2008")
    cells = increments(read_triangle(theirs).whole.paid)
    assert chain_ladder.merz_wuthrich(cells) == pytest.approx(81_080, abs=1)
    assert chain_ladder.mack(cells)[1] == pytest.approx(108_401, abs=1)
    assert chain_ladder.mack(cells)[0] == pytest.approx(
        chainladder.Chainladder().fit(theirs).ibnr_.sum()
    )


def test_mack_and_the_bootstrap_agree_with_meyers(real_data):
    squares = pd.read_csv(real_data / "cas_squares.csv.gz").query(
        "line == 'comauto' and group == 353"
    )
    published = (
        pd.read_csv(real_data / "cas_published.csv")
        .query("line == 'comauto' and group == 353 and basis == 'paid'")
        .set_index("model")
    )
    triangle = read_triangle(known(squares, 1997)).whole
    ours = baselines_of(triangle, 0)
    for name, theirs, tolerance in (("mack", "Mack", 0.001), ("odp", "ODP", 0.08)):
        ultimate = ours.at[name, "mean"] + triangle.latest(triangle.paid).sum()
        assert ultimate == pytest.approx(published.at[theirs, "estimate"], rel=tolerance / 10)
        assert ours.at[name, "sd"] == pytest.approx(published.at[theirs, "se"], rel=tolerance)


def test_the_exhibit_sets_the_classical_methods_beside_ours(plain):
    frame = known(SQUARE)
    dated = frame.assign(
        origin=frame["origin"].astype(str),
        development=(frame["origin"] + frame["development"] // 12 - 1).astype(str) + "-12-31",
    )
    theirs = chainladder.Triangle(
        dated, "origin", "development", ["paid", "premium"], cumulative=True
    )
    cape_cod = chainladder.CapeCod().fit(
        theirs["paid"], sample_weight=theirs["premium"].latest_diagonal
    )
    total = plain.exhibit().loc["Total"]
    assert total["bornhuetter_ferguson"] == pytest.approx(cape_cod.ibnr_.sum())
    assert total["chain_ladder"] == pytest.approx(
        chainladder.Chainladder().fit(theirs["paid"]).ibnr_.sum()
    )
    assert total["ultimate"] == pytest.approx(
        frame.groupby("origin")["paid"].last().sum() + plain.total.mean
    )


@pytest.mark.thorough
def test_segments_are_saved_updated_and_backtested(tmp_path, capsys):
    lines = pd.concat([SQUARE.assign(line="motor"), square(1, 100).assign(line="fire")])
    known(lines).to_csv(tmp_path / "lines.csv", index=False)
    path, quick = (
        str(tmp_path / "lines.csv"),
        ["--method", "laplace", "--draws", "400", "--tail-factor", "1"],
    )
    with ThreadPoolExecutor(1) as pool:
        old = bi.reserve(
            path, valuation_date="2019-12-31", by="line", discount=0.03, executor=pool, **QUICK
        )
        old.save(tmp_path / "fit.nc")
        found = bi.update(tmp_path, path, executor=pool)
    assert bi.load(tmp_path).to_dict() == old.to_dict()
    paid = [
        known(lines, year).query("origin <= 2019").groupby(["line", "origin"])["paid"].last().sum()
        for year in (2019, 2020)
    ]
    assert found.actual == pytest.approx(paid[1] - paid[0])
    assert abs(found.movement["re_estimation"]) < 0.1 * old.total.mean
    assert found.movement["new_periods"] == pytest.approx(found.new.by_origin().at["2020", "mean"])
    assert found.movement["restated_history"] == 0
    assert 0.015 < found.movement["unwinding_of_discount"] / old.total.mean < 0.03

    main(
        ["backtest", path, "--valuation-dates", "2019-12-31", "--horizon", "366", "--json", *quick]
    )
    scores = json.loads(capsys.readouterr().out)["by_date"]
    assert [row["model"] for row in scores] == ["reserve", "mack", "odp"]
    assert all(row["outcome"] == pytest.approx(found.actual) for row in scores)
    assert all(row["mean"] == pytest.approx(found.expected.mean, rel=0.1) for row in scores)


def test_a_triangle_whose_recoveries_outweigh_its_late_payments_has_a_negative_reserve():
    rng = np.random.default_rng(0)
    payments = rng.poisson(5000 * 0.1 ** np.arange(10), (10, 10))
    recoveries = rng.poisson(1500 * np.append(0, PATTERN[:-1]), (10, 10))
    frame = SQUARE[["origin", "development"]].assign(paid=(payments - recoveries).cumsum(1).ravel())
    total = bi.reserve(known(frame), **QUICK).total
    assert to_come(frame) < 0
    assert total.mean == pytest.approx(to_come(frame), rel=0.2)
    assert_covers(total, to_come(frame), 0.9, widest=0.5)


def test_origins_in_which_no_business_was_written_leave_the_premium_in_use():
    frame = SQUARE.copy()
    frame.loc[frame["origin"] > 2017, ["paid", "incurred", "premium"]] = 0
    reserve = bi.reserve(known(frame), **QUICK)
    assert "premium was not used" not in " ".join(reserve.warnings)
    assert reserve.total.mean == pytest.approx(to_come(frame), rel=0.2)
    frame.loc[frame["origin"] == 2012, "premium"] = 0
    assert "premium was not used" in " ".join(bi.reserve(known(frame), **QUICK).warnings)


@pytest.mark.thorough
def test_the_laplace_approximation_does_not_depend_on_its_seed():
    fits = [bi.reserve(known(SQUARE, 2019), seed=s, model_error=0, **QUICK) for s in range(12)]
    sds = [fit.total.std for fit in fits]
    assert max(sds) < 1.3 * min(sds)
