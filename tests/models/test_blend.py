"""The default model: its members, its past, and the parts that let reporting jump."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.blend import pool
from bayes_ibnr.models.counts.blend.members import MEMBERS
from bayes_ibnr.models.counts.blend.past import Hindcast, Trial
from bayes_ibnr.models.counts.dynamic.jumps import find_jump
from bayes_ibnr.models.counts.dynamic.yearly import yearly_effects
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.workflow.fit import known_snapshot
from bayes_ibnr.workflow.options import check_options


def snapshot_of(claims, date, **options):
    claims = bi.read_claims(claims)
    return known_snapshot(claims, check_options(claims, valuation_date=date, **options))[1]


def test_the_members_and_the_track_record_are_shown(default_fit, portfolio):
    members, record = default_fit.members, default_fit.track_record
    assert list(members["member"]) == ["dynamic", "steady", "free level"]
    assert members["weight"].sum() == pytest.approx(1)
    assert set(record["model"]) == {"blend", "chain ladder"}
    for row in record.itertuples():
        assert row.outcome == len(
            portfolio.claims.query(
                "occurrence_date <= @row.valuation_date < report_date <= @portfolio.valuation_date"
            )
        )
    assert "chain ladder missed by" in " ".join(repr(default_fit).split())
    assert len(default_fit.to_dict()["track_record"]) == len(record)


def test_an_earlier_snapshot_is_what_was_known_then(portfolio):
    now = snapshot_of(portfolio.claims, portfolio.valuation_date)
    assert now.earlier(5).digest() == snapshot_of(portfolio.claims, "2021-03-28").digest()


def hindcasts(problem, outcomes, **means):
    rng = np.random.default_rng(0)
    draws = {name: rng.poisson(mean, (400, 1)) for name, mean in means.items()}
    return [Hindcast(Trial(problem, 7, np.array([outcome])), draws) for outcome in outcomes]


def test_the_past_sets_the_weights_and_the_correction():
    problem = Problem(None, bi.Model(), window=26)
    past = hindcasts(problem, [100, 104, 97], good=100, bad=150)
    assert 0.9 < pool.weights_from(past, np.ones(2))[0] < 1
    lately_higher = hindcasts(problem, [100, 100, 150], earlier=100, latest=150)
    assert pool.weights_from(lately_higher, np.ones(2))[1] > 0.6
    tied = hindcasts(problem, [100], one=100)[0]
    tied = tied._replace(by_row=dict.fromkeys("ab", tied.by_row["one"]))
    for no_evidence in ([], [tied]):
        np.testing.assert_allclose(pool.weights_from(no_evidence, np.array([3, 1])), [0.75, 0.25])
    right, wide, low = (
        pool.correction_from(hindcasts(problem, outcomes, only=100), np.ones(1), spread=np.inf)
        for outcomes in ([95, 108, 100], [125, 130, 80], [125, 130, 128])
    )
    assert right == (1, 0)
    # A Poisson of 100 has an sd of 10, so those misses are 2.5, 3 and -2.
    squares = pool.IMAGINED_MISSES + 2.5**2 + 3**2 + 2**2
    assert wide.widening == pytest.approx(np.sqrt(squares / (pool.IMAGINED_MISSES + 3)), rel=0.05)
    assert abs(wide.log_bias) < low.log_bias / 20
    draws, outcomes = hindcasts(problem, [0], only=100)[0].totals, np.array([125, 130, 128])
    misses = (outcomes - draws.mean()) / draws.std()
    beyond_chance = (misses.mean() ** 2 - 1) / (misses**2).mean()
    log_ratio = np.log(outcomes / draws.mean()).mean()
    assert low.log_bias == pytest.approx(beyond_chance * log_ratio, rel=0.02)


def test_the_added_error_has_the_stated_variance_and_spares_most_draws(dynamic_fit):
    forecast, correction = dynamic_fit.forecast, pool.Correction(widening=2)
    rng = np.random.RandomState(0)
    corrected = [pool.corrected(forecast, 0.01, correction, rng) for _ in range(50)]
    factors = np.ravel([own.intensity[:, -1] / forecast.intensity[:, -1] for own in corrected])
    assert factors.mean() == pytest.approx(1, abs=0.01)
    assert factors.var() == pytest.approx((2**2 - 1) * 0.01, rel=0.1)
    assert np.isclose(factors, 1).mean() == pytest.approx(1 - pool.ERRING, abs=0.02)


def test_members_meet_at_their_geometric_mean_and_their_discord_becomes_spread(dynamic_fit):
    lead, until = dynamic_fit.forecast, dynamic_fit.snapshot.observed_until
    means, weights = np.array([1, 9]) * dynamic_fit.ibnr().mean, np.array([0.5, 0.5])
    answers = [IBNR(dynamic_fit.forecast.scaled(factor), 0) for factor in (1, 9)]
    blend = IBNR(pool.pooled(answers, weights, np.random.RandomState(0)), 0)
    assert blend.mean == pytest.approx(stats.gmean(means), rel=0.1)
    # A count can be zero, so the spread is that of the expected counts.
    expected = (blend.forecast.mean_intensity * blend.forecast.pending(until)).sum(1)
    member = np.log((lead.mean_intensity * lead.pending(until)).sum(1)).var()
    assert np.log(expected).var() == pytest.approx(np.log(3) ** 2 + member, rel=0.15)
    # A mixture would have no draws between the two.
    assert ((blend.draws > 2 * means[0]) & (blend.draws < means[1] / 2)).mean() > 0.2

    agreed = IBNR(pool.pooled([answers[0]] * 2, weights, np.random.RandomState(0)), 0)
    assert agreed.mean == pytest.approx(means[0], rel=0.02)
    assert agreed.std == pytest.approx(answers[0].std, rel=0.1)


def test_the_unforeseen_error_widens_sharp_forecasts_most_but_never_swamps_them():
    def widening(relative_sd, past=()):
        return pool.correction_from(past, np.ones(1), relative_sd**2).widening

    assert widening(0.2) * 0.2 == pytest.approx(np.hypot(0.2, pool.UNFORESEEN))
    assert widening(0.001) == widening(0) == pytest.approx(np.sqrt(2))
    good = hindcasts(Problem(None, bi.Model(), window=26), [98, 103, 100, 101], only=100)
    assert 1 < widening(0.05, good) < 1.25


def test_a_jump_that_was_not_found_is_not_diagnosed(default_fit):
    assert "level_sd" in default_fit.diagnostics.table.index
    assert not {"jump", "held_share"} & set(default_fit.diagnostics.table.index)


def test_a_backlog_is_found_and_covered_without_being_stated(portfolio):
    claims, date = portfolio.claims, portfolio.valuation_date
    stalled = claims["report_date"].between("2021-04-05", date) & (claims.index % 3 > 0)
    held = claims.assign(
        report_date=claims["report_date"].mask(stalled, pd.Timestamp("2021-05-10"))
    )
    assert find_jump(snapshot_of(claims, date)) is None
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
def test_every_member_finds_its_mode_in_a_large_yearly_triangle(real_data, year):
    fitted = partial(bi.fit, real_data / "dcl_motor_10.csv", valuation_date=f"{year}-12-31")
    fit = fitted(method="laplace", draws=200)
    means, chain_ladder = fit.members.set_index("member")["mean"], fit.exhibit()["chain_ladder"]
    assert list(means.index) == list(MEMBERS)
    np.testing.assert_allclose(means, chain_ladder.iloc[-1], rtol=0.3)
    factors, usual = MEMBERS["steady"].factors, fit.provenance["priors"]
    priors = {name: usual[name] * factor for name, factor in factors.items()}
    exact = fitted(model=bi.Model("dynamic", priors=priors), draws=800).ibnr()
    assert abs(means["steady"] - exact.mean) < 0.5 * exact.std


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
