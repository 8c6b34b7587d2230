"""The default model: one program, its own error, and its past."""

import pickle
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.models.counts.blend import model as blend
from bayes_ibnr.models.counts.dynamic.yearly import yearly_effects


def snapshot_of(claims, date, **options):
    claims = bi.read_claims(claims)
    return known_snapshot(claims, check_options(claims, valuation_date=date, **options))[1]


def test_the_track_record_is_shown(default_fit, portfolio):
    record = default_fit.track_record
    assert set(record["model"]) == {"blend", "chain ladder"}
    for row in record.itertuples():
        assert row.outcome == len(
            portfolio.claims.query(
                "occurrence_date <= @row.valuation_date < report_date <= @portfolio.valuation_date"
            )
        )
    assert "chain ladder missed by" in " ".join(repr(default_fit).split())
    assert len(default_fit.to_dict()["track_record"]) == len(record)


def test_the_track_record_waits_until_it_is_read_or_sent(portfolio, monkeypatch):
    calls = []
    monkeypatch.setattr(blend, "track_record", lambda *given: calls.append(given) or "scores")
    dated = {"valuation_date": portfolio.valuation_date, "method": "laplace", "draws": 200}
    fit = bi.fit(portfolio.claims, **dated)
    assert fit.ibnr().mean > 0 == len(calls)
    assert pickle.loads(pickle.dumps(fit)).track_record == fit.track_record == "scores"
    assert len(calls) == 1


def test_an_earlier_snapshot_is_what_was_known_then(portfolio):
    now = snapshot_of(portfolio.claims, portfolio.valuation_date)
    assert now.earlier(5).digest() == snapshot_of(portfolio.claims, "2021-03-28").digest()


def test_the_models_error_is_the_last_step_and_changes_no_other(default_fit, portfolio):
    dated = {"valuation_date": portfolio.valuation_date, "method": "laplace", "draws": 400}
    usual, fit = (bi.fit(portfolio.claims, model_error=sd, **dated) for sd in (None, 0))
    np.testing.assert_allclose(
        usual.member("dynamic").forecast.intensity, fit.forecast.intensity, rtol=1e-5
    )
    pd.testing.assert_frame_equal(usual.steps.iloc[:-1], fit.steps, rtol=0.03)
    assert default_fit.steps["mean"].iloc[-1] == default_fit.ibnr().mean


def test_each_predictive_draw_scatters_around_its_own_expected_ibnr(default_fit):
    data = default_fit.member("dynamic").to_arviz()
    expected, drawn = data["posterior"]["expected_ibnr"], data["predictions"]["ibnr"]
    line = stats.linregress(np.ravel(expected), np.ravel(drawn))
    assert line.slope == pytest.approx(1, abs=4 * line.stderr)
    assert line.stderr < 0.1


def test_a_stated_model_error_adds_its_variance(portfolio):
    dated = {"valuation_date": portfolio.valuation_date, "method": "laplace"}
    fit = bi.fit(portfolio.claims, model_error=0.3, **dated)
    before, after = fit.steps.iloc[-2], fit.ibnr()
    assert after.mean == pytest.approx(before["mean"], rel=0.03)
    parts = after.variance_parts()
    assert parts["model_error"] == pytest.approx((0.3 * before["mean"]) ** 2, rel=0.15)
    assert parts["poisson"] == pytest.approx(before["mean"], rel=0.15)


def test_the_models_error_has_one_prior_in_the_fit_and_in_numpyro(default_fit, portfolio, x64):
    model = bi.numpyro_model(portfolio.claims, valuation_date=portfolio.valuation_date)
    sites = {}

    def error_law(key):
        sites.update(handlers.trace(handlers.seed(model, key)).get_trace())
        return sites["model_error"]["fn"].mean, sites["model_error"]["fn"].variance

    assert jax.jit(error_law)(jax.random.key(0)) == pytest.approx((1, 0.13**2))
    assert default_fit.parameters["model_error"].std() == pytest.approx(0.13, rel=0.05)
    assert default_fit.parameters.keys() - sites.keys() == {"log_likelihood", "in_force"}


def test_reporting_is_found_to_move_only_where_it_does(default_fit):
    def delay(rng, times):
        return rng.exponential(10 * np.exp(0.6 * np.sin(times / 25)))

    book = bi.simulate(periods=52, claims_per_period=200, delay=delay)
    fit = bi.fit(book.claims, valuation_date=book.valuation_date, method="laplace", draws=200)
    assert np.median(fit.parameters["movement"]) > 0.6
    assert np.median(default_fit.parameters["movement"]) < 0.4


def test_undated_claims_are_an_unknown_of_the_model(portfolio):
    claims = portfolio.claims.assign(
        occurrence_date=portfolio.claims["occurrence_date"].where(portfolio.claims.index % 12 > 0)
    )
    fit = bi.fit(claims, valuation_date=portfolio.valuation_date, method="laplace", draws=400)
    factors = fit.parameters["undated_factor"]
    assert factors.mean() == pytest.approx(12 / 11, abs=0.015)
    assert factors.std() == pytest.approx(np.sqrt(1 / 12 / (fit.reported / 3)), rel=0.4)


@pytest.mark.parametrize("event", ["batch", "outage"])
def test_a_disruption_that_is_over_is_not_carried_forward(portfolio, default_fit, event):
    claims, day = portfolio.claims.copy(), pd.Timestamp("2021-04-30")
    if event == "batch":
        old = day - pd.to_timedelta(np.arange(300) % 100 + 5, "D")
        claims = pd.concat([claims, pd.DataFrame({"occurrence_date": old, "report_date": day})])
    else:
        claims.loc[claims["report_date"].between("2021-04-18", day), "report_date"] = day
    fit = bi.fit(claims, valuation_date=portfolio.valuation_date, method="laplace", draws=400)
    assert fit.ibnr().quantile(0.5) == pytest.approx(default_fit.ibnr().mean, rel=0.15)
    assert fit.reported == (claims["report_date"] <= portfolio.valuation_date).sum()
    assert event == "outage" or "batch" in " ".join(fit.warnings)


def test_a_backlog_is_found_and_covered_without_being_stated(portfolio):
    claims, date = portfolio.claims, portfolio.valuation_date
    stalled = claims["report_date"].between("2021-04-05", date) & (claims.index % 3 > 0)
    held = claims.assign(
        report_date=claims["report_date"].mask(stalled, pd.Timestamp("2021-05-10"))
    )
    fit = bi.fit(held, valuation_date=date, method="laplace", draws=400)
    assert "slowed suddenly from 2021-04-05" in " ".join(fit.warnings)
    assert (
        fit.ibnr().quantile(0.01)
        < portfolio.true_ibnr() + stalled.sum()
        < fit.ibnr().quantile(0.99)
    )


def test_a_holiday_peak_is_measured_on_earlier_years():
    days = pd.date_range("2016-01-01", "2020-12-31")
    occurred = days.repeat(np.where((days.month == 12) & (days.day > 24), 30, 10))
    snapshot = snapshot_of(pd.DataFrame({"occurred": occurred, "reported": occurred}), "2020-12-31")
    arrivals, _ = yearly_effects(snapshot, snapshot.edges[-30:-1], snapshot.edges[-29:])
    assert arrivals[-1] > 0.7 > 0.15 > np.abs(arrivals[:-2]).max()


@pytest.mark.thorough
def test_fits_by_week_and_by_month_agree(portfolio, default_fit):
    monthly = bi.fit(
        portfolio.claims, valuation_date=portfolio.valuation_date, period="month", method="laplace"
    )
    assert abs(monthly.ibnr().mean - default_fit.ibnr().mean) < default_fit.ibnr().std


@pytest.mark.parametrize("year", [2002, 2005])
@pytest.mark.thorough
def test_the_fit_finds_its_mode_in_a_large_yearly_triangle(real_data, year):
    fitted = partial(bi.fit, real_data / "dcl_motor_10.csv", valuation_date=f"{year}-12-31")
    fit = fitted(method="laplace", draws=200)
    means, chain_ladder = fit.members.set_index("member")["mean"], fit.exhibit()["chain_ladder"]
    np.testing.assert_allclose(means, chain_ladder.iloc[-1], rtol=0.3)


@pytest.mark.parametrize("seed", range(2))
def test_a_steep_lasting_rise_is_put_down_to_the_level_and_not_to_one_long_surge(seed):
    log_rates = np.interp(np.arange(52), [10, 12, 24, 30, 52], [3, 5.6, 5.6, 6.6, 6])
    delay = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[8, 20])
    book = bi.simulate(
        periods=52, claims_per_period=1, exposure=np.exp(log_rates), delay=delay, seed=seed
    )
    fit = bi.fit(
        book.claims,
        valuation_date=book.valuation_date,
        model="dynamic",
        method="laplace",
        draws=200,
    )
    usual_rate = float(fit.to_arviz().posterior["log_rate"].mean())
    assert usual_rate == pytest.approx(log_rates.mean(), abs=0.25)
