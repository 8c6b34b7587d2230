"""A quarter's close: the exhibit, the update and the one-year view."""

import datetime as dt
import json
from concurrent.futures import ThreadPoolExecutor

import chainladder
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main
from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.models.counts.joint.model import JointModel
from bayes_ibnr.predict.one_year import one_year_change

SIMPLE = {"method": "em", "model": bi.Model("joint", max_states=1, max_components=2), "draws": 2000}
OLD, NEW = "2021-03-31", "2021-04-30"


def came(claims, old=OLD, new=NEW):
    return len(claims.query("occurrence_date <= @old < report_date <= @new"))


@pytest.fixture(scope="module")
def old(portfolio):
    return bi.fit(portfolio.claims, valuation_date=OLD, **SIMPLE)


def test_the_exhibit_adds_up_and_has_the_chain_ladder(portfolio, old):
    exhibit = old.exhibit("quarter")
    theirs = chainladder.Chainladder().fit(
        bi.to_chainladder(portfolio.claims, "quarter", valuation_date=OLD)
    )
    np.testing.assert_allclose(
        exhibit["chain_ladder"][:-1], np.nan_to_num(theirs.ibnr_.values.ravel()), atol=1e-6
    )
    total = exhibit.loc["Total"]
    assert (total["reported"], total["95%"]) == (
        old.reported,
        np.quantile(old.ibnr().draws, 0.95, method="inverted_cdf"),
    )
    assert total["ultimate"] == pytest.approx(old.reported + old.ibnr().mean)
    assert "bornhuetter_ferguson" not in exhibit


def test_the_movement_is_explained_and_names_restated_history(portfolio, old):
    found = bi.update(old, portfolio.claims, valuation_date=NEW)
    assert found.actual == came(portfolio.claims) == found.by_origin["actual"][:-1].sum()
    # The simulator's law does not change, so the other parts must explain nearly all of the move.
    assert abs(found.movement["re_estimation"]) < 0.1 * old.ibnr().mean
    assert found.movement["new_periods"] == pytest.approx(
        found.new.ibnr().by_origin("month").at["2021-04", "mean"], rel=0.03
    )
    assert found.movement["restated_history"] == 0

    found_late = portfolio.claims.query("report_date <= @OLD")[::2]
    restated = bi.update(old, pd.concat([portfolio.claims, found_late]), valuation_date=NEW)
    left = old.ibnr().mean - found.expected.mean
    assert restated.movement["restated_history"] == pytest.approx(left / 2, rel=0.4)
    assert f"differ by {len(found_late):,}" in restated.warnings[0]


def test_segments_are_updated(portfolio):
    lines = portfolio.claims.assign(line=np.where(portfolio.claims.index % 2, "a", "b"))
    with ThreadPoolExecutor(1) as pool:
        old = bi.fit(lines, valuation_date=OLD, by="line", executor=pool, **SIMPLE)
        found = bi.update(old, lines, valuation_date=NEW, executor=pool)
    assert (found.actual, list(found.new.segments)) == (came(lines), ["a", "b"])
    assert found.movement["restated_history"] == 0


def test_a_fit_of_format_1_is_updated(root):
    old = bi.load(root / "tests/released/format_1/joint.nc")
    cells = old.snapshot
    known = pd.DataFrame(
        {
            "occurred": to_dates(cells.occurred),
            "reported": to_dates(cells.reported),
            "count": cells.counts,
        }
    )
    later = to_dates([cells.valuation, cells.valuation + 7])
    claims = pd.concat(
        [known, pd.DataFrame({"occurred": later[:1], "reported": later[1:], "count": 9})]
    )
    found = bi.update(old, claims)
    assert (found.actual, found.movement["restated_history"]) == (9, 0)
    assert found.new.model == old.model


def test_the_command_remembers_how_to_read_and_writes_a_workbook(portfolio, tmp_path, capsys):
    path, first, second = (str(tmp_path / name) for name in ("claims.csv", "first", "second"))
    portfolio.claims.set_axis(["x", "y"], axis=1).to_csv(path, index=False)
    options = ["--occurrence", "x", "--report", "y", "--method", "em", "--one-year", "--json"]
    assert main(["fit", path, "--valuation-date", OLD, "--out", first, *options]) == 0
    assert json.loads(capsys.readouterr().out)["one_year"]["sd"] > 0
    assert main(["update", first, path, "--valuation-date", NEW, "--out", first]) == 2
    assert main(["update", first, path, "--valuation-date", NEW, "--out", second, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["actual"] == came(portfolio.claims)
    assert bi.load(second).valuation_date == NEW

    book = openpyxl.load_workbook(tmp_path / "second" / "tables.xlsx")
    assert (book.sheetnames[0], book["exhibit"]["G2"].number_format) == ("exhibit", "0.0%")
    settings = dict(book["settings"].values)
    assert (settings["valuation_date"], settings["reading: report"]) == (
        dt.datetime(2021, 4, 30),
        "y",
    )


def test_the_percentiles_of_actual_against_expected_are_uniform():
    delay, percentiles = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=10), []
    model = bi.Model("joint", max_states=2, max_components=1)
    for seed in range(20):
        claims = bi.simulate(
            periods=56, claims_per_period=40, delay=delay, start="2020-04-06", seed=seed
        ).claims
        old = bi.fit(claims, valuation_date=OLD, **SIMPLE | {"model": model})
        percentiles.append(bi.update(old, claims, valuation_date=NEW).to_dict()["percentile"])
    assert stats.kstest(percentiles, "uniform").pvalue > 0.005


def test_the_one_year_view_is_that_of_exact_updating():
    """Poisson counts with a gamma level: the refit on each future is known in closed form."""
    rng = np.random.default_rng(0)
    level = rng.gamma(20, 1 / 20, (4000, 3))
    first, rest = rng.poisson(60 * level), rng.poisson(150 * level)
    exact = (first + 150 * (20 + first) / (20 + 60)).sum(1)
    change = one_year_change((first + rest).sum(1), first)
    assert change.std == pytest.approx(exact.std(), rel=0.03)
    assert np.corrcoef(change.draws, exact)[0, 1] > 0.995


def a_year_on(fit, draw, next_year, rng):
    """The reports of the next year under one draw: of the old periods, and of new ones."""
    shape, scale, wait = (
        fit.parameters[name][0, draw].item() for name in ("shapes", "scale", "delay_scales")
    )
    edges, now = fit.snapshot.edges, fit.snapshot.observed_until
    rows = np.repeat(np.arange(len(next_year)), next_year)
    waits = stats.truncexpon.rvs(365 / wait, scale=wait, size=len(rows), random_state=rng)
    old = {
        "occurrence_date": to_dates(rng.integers(edges[rows], edges[rows + 1])),
        "report_date": to_dates(now + np.floor(waits)),
    }
    new = bi.simulate(
        periods=12,
        period="month",
        start=to_dates([now])[0],
        arrivals=bi.PascalHMM(shapes=[shape], scale=scale, transition=[[1]], initial=[1]),
        delay=lambda rng, times: rng.exponential(wait, len(times)),
        seed=draw,
    )
    return [pd.DataFrame(old), new.claims]


@pytest.mark.thorough
def test_the_one_year_view_is_that_of_nested_refits(monkeypatch):
    # Each refit would assume a new tail beyond its longest delay, and so be another model.
    monkeypatch.setattr(JointModel, "draws_tail", False)
    arrivals = bi.PascalHMM(shapes=[30], scale=1, transition=[[1]], initial=[1])
    delay = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=300)
    book = bi.simulate(
        periods=36, period="month", start="2018-01-01", arrivals=arrivals, delay=delay
    )
    known, rng = book.claims.query("report_date <= '2020-12-31'"), np.random.default_rng(0)
    settings = {"model": bi.Model("joint", states=1, max_components=1), "period": "month"}
    fit = bi.fit(known, valuation_date="2020-12-31", method="laplace", chains=1, **settings)
    by_row, nested = fit.ibnr(horizon_days=365).by_row, []
    for draw in range(40):
        claims = pd.concat([known, *a_year_on(fit, draw, by_row[draw], rng)])
        refit = bi.fit(claims, valuation_date="2021-12-31", method="em", draws=1000, **settings)
        left = refit.ibnr().by_origin("year").loc[:"2020", "mean"].sum()
        nested.append(by_row[draw].sum() + left - fit.ibnr().mean)
    ours = fit.one_year().draws[: len(nested)]
    assert np.corrcoef(ours, nested)[0, 1] > 0.95
    assert ours.std() == pytest.approx(np.std(nested), rel=0.15)
