"""A backtest scores only outcomes that are known, from fits that knew nothing later."""

from concurrent.futures import Future, ThreadPoolExecutor

import pandas as pd
import pytest

import bayes_ibnr as bi

SIMPLE = {"method": "em", "model": bi.Model("joint", max_states=1, max_components=2), "draws": 200}


def test_a_late_settlement_does_not_show_that_reports_are_complete(portfolio):
    claims = portfolio.claims.assign(closed=lambda c: c["report_date"] + pd.Timedelta(days=700))
    dated = {"valuation_dates": ["2021-03-28"], "horizon_days": 365, **SIMPLE}
    with pytest.raises(bi.InputError, match="ends on 2021-04-04"):
        bi.backtest(claims.query("report_date <= '2021-04-04'"), **dated)
    # Run off in full, the reports dwindle away by themselves.
    came = claims.query("occurrence_date <= '2021-03-28' < report_date")
    assert set(bi.backtest(claims, **dated).by_date["outcome"]) == {len(came)}


def test_the_splice_claims_cut_short_are_refused(real_data):
    claims = pd.read_csv(real_data / "splice_claims.csv").query("report_date <= '2005-12-31'")
    with pytest.raises(bi.InputError, match="runs past the data"):
        bi.backtest(claims, valuation_dates=["2005-11-30"], horizon_days=365, **SIMPLE)


def test_a_later_change_point_changes_no_score(portfolio):
    models = {"told": bi.Model(change_points=["2021-05-05"]), "not told": bi.Model()}
    with ThreadPoolExecutor(1) as pool:
        dated = {"valuation_dates": [portfolio.valuation_date], "horizon_days": 14}
        found = bi.backtest(
            portfolio.claims, model=models, executor=pool, chains=1, draws=40, **dated
        )
    assert found.totals.at["told", "crps"] == found.totals.at["not told", "crps"]


class LosesTheFirstTask:
    lost = False

    def submit(self, function, *arguments):
        future = Future()
        if self.lost:
            future.set_result(function(*arguments))
        else:
            future.set_exception(MemoryError("simulated"))
        self.lost = True
        return future


def test_totals_are_over_the_same_dates(portfolio):
    dated = {"valuation_dates": ["2021-02-28", "2021-03-28"], "horizon_days": 28}
    found = bi.backtest(portfolio.claims, executor=LosesTheFirstTask(), **dated, **SIMPLE)
    shared = found.by_date.query("valuation_date == '2021-03-28'")
    assert list(found.totals["crps"]) == list(shared["crps"])
    assert "leave out 2021-02-28" in " ".join(found.warnings)


@pytest.mark.parametrize("label", ["start_time", "end_time"])
@pytest.mark.parametrize("run", [bi.fit, bi.triangle])
def test_a_date_inside_a_month_of_reports_is_refused(portfolio, label, run):
    monthly = portfolio.claims.apply(lambda dates: getattr(dates.dt.to_period("M").dt, label))
    with pytest.raises(bi.InputError, match="Value at 2021-03-31"):
        run(monthly, valuation_date="2021-04-15", **SIMPLE if run is bi.fit else {})
