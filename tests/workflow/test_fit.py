import re

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import assert_covers, assert_mean, assert_near
from scipy import stats

import bayes_ibnr as bi


@pytest.fixture(params=["em", "joint", "dynamic", "paper"])
def fit(request, portfolio):
    if request.param == "paper":
        return bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, model="paper")
    if request.param == "joint":
        return request.getfixturevalue("comparison").bayes
    return request.getfixturevalue(f"{request.param}_fit")


def test_the_prediction_is_near_the_truth_and_its_parts_add_up(fit, portfolio):
    assert fit.converged
    for horizon in (None, 10):
        ibnr = fit.ibnr(horizon_days=horizon)
        assert_near(ibnr, portfolio.true_ibnr(horizon_days=horizon), 3, widest=0.25)
        for table in (ibnr.by_origin("month", draws=True), ibnr.by_report("week", draws=True)):
            np.testing.assert_array_equal(table.sum(axis=1), ibnr.draws)
        assert ibnr.by_origin()["mean"].sum() == pytest.approx(ibnr.mean)
        assert (ibnr.draws <= fit.ibnr().draws).all()
        assert ibnr.quantile(0.99) < ibnr.tvar(0.99)
    # The valuation date is a Sunday, so the first week of reports is the first seven days.
    first_week = fit.ibnr().by_report("week", draws=True)["2021-05-03"]
    assert first_week.mean() == pytest.approx(fit.ibnr(horizon_days=7).mean, rel=0.03)


def test_the_draws_scatter_around_the_expected_ibnr(fit):
    assert_mean(fit.ibnr().draws - fit.parameters["expected_ibnr"].ravel(), 0)


@pytest.mark.parametrize("model", ["joint", "paper"])
def test_em_draws_follow_the_exact_law(portfolio, model):
    fit = bi.fit(
        portfolio.claims,
        valuation_date=portfolio.valuation_date,
        model=bi.Model(model, states=2),
        method="em",
    )
    for ibnr in (fit.ibnr(), fit.ibnr(horizon_days=5)):
        points = ibnr.quantile([0.05, 0.5, 0.95]).astype(int)
        assert_mean(ibnr.draws[:, None] <= points, ibnr.pmf.cumsum()[points])
        assert ibnr.parameter_variance == 0


def test_the_paper_model_is_the_published_prediction(portfolio):
    fit = bi.fit(
        portfolio.claims, valuation_date=portfolio.valuation_date, model=bi.Model("paper", states=2)
    )
    found = {name: values[0, 0] for name, values in fit.parameters.items()}
    hmm = bi.PascalHMM(
        **{name: found[name] for name in ("shapes", "scale", "transition", "initial")}
    )
    delay = bi.theory.ErlangMixture(
        **{name: found[f"delay_{name}"] for name in ("weights", "shapes", "scales")}
    )
    cox = bi.theory.MarkedCox(arrivals=hmm, delay=delay, edges=fit.snapshot.edges, exposure=1 / 7)
    path = hmm.viterbi(fit.snapshot.period_counts, cox.multipliers("reported"))
    pmf = fit.ibnr().pmf
    assert pmf @ np.arange(len(pmf)) == pytest.approx(
        hmm.state_means[path] @ cox.multipliers("ibnr")
    )


def test_mature_claims_lessen_the_bias_of_the_two_steps():
    delay = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=50)
    book = bi.simulate(periods=52, claims_per_period=200, delay=delay)
    naive, mature = (
        bi.fit(
            book.claims,
            valuation_date=book.valuation_date,
            model=bi.Model("paper", states=1, mature_days=days),
        )
        .parameters["mean_delay"]
        .item()
        for days in (None, 250)
    )
    assert abs(mature - 50) < 3 < 50 - naive


def test_bayes_adds_parameter_uncertainty_to_the_same_mean(comparison):
    table = comparison.table
    assert table.at["bayes", "mean"] == pytest.approx(
        table.at["mle", "mean"], abs=table.at["mle", "sd"] / 2
    )
    assert table.at["bayes", "parameter_share"] > table.at["mle", "parameter_share"] == 0


@pytest.mark.parametrize("name", ["em", "default"])
def test_the_future_and_the_order_of_rows_change_no_draw(request, portfolio, name):
    whole = request.getfixturevalue(f"{name}_fit")
    known = portfolio.claims[portfolio.claims["report_date"] <= portfolio.valuation_date][::-1]
    again = bi.fit(known, valuation_date=portfolio.valuation_date, method=whole.method)
    np.testing.assert_array_equal(again.ibnr().draws, whole.ibnr().draws)
    assert again.provenance["data_sha256"] == whole.provenance["data_sha256"]


def test_another_seed_gives_other_draws_without_compiling(portfolio, em_fit):
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    other = bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, method="em", seed=1)
    assert (other.ibnr().draws != em_fit.ibnr().draws).any()
    assert not [event for event in events if "backend_compile" in event]
    jax.jit(lambda x: x + 1)(1)
    assert [event for event in events if "backend_compile" in event]


def test_priors_can_be_overridden(portfolio, comparison):
    model = bi.Model("joint", priors={"rate": 20, "rate_sd": 0.001})
    fit = bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, model=model, draws=400)
    assert np.exp(fit.parameters["log_rate"].mean()) == pytest.approx(20, rel=0.01)
    assert np.exp(comparison.bayes.parameters["log_rate"].mean()) > 30


def test_a_stated_tail_replaces_the_fitted_one(portfolio):
    closed, long = (
        bi.fit(
            portfolio.claims,
            valuation_date=portfolio.valuation_date,
            method="em",
            model=bi.Model("joint", tail_factor=factor),
        ).ibnr()
        for factor in (1, 1.1)
    )
    assert closed.tail_share == pytest.approx(0, abs=1e-9)
    assert long.mean * (1 - long.tail_share) == pytest.approx(closed.mean, rel=0.02)
    assert long.tail_share > 0.5


def test_arviz_gets_labelled_groups(dynamic_fit):
    data = dynamic_fit.to_arviz()
    arrays = data["posterior_arrays" if "posterior_arrays" in data else "posterior"]
    assert arrays["level"].dims == ("chain", "draw", "period")
    assert data["observed_data"]["reported"].sum() == dynamic_fit.reported
    assert data["observed_data"]["origin"][-1] == pd.Timestamp("2021-04-26")
    assert list(data["posterior"]["state_name"].values) == ["lower rate", "higher rate"]
    assert data["posterior"]["delay"].values[0] == "0 weeks"
    assert data["sample_stats"]["diverging"].dtype == bool
    assert float(data["posterior_predictive"]["reported"].sum("origin").mean()) == pytest.approx(
        dynamic_fit.reported, rel=0.01
    )


def test_the_triangle_check_passes_a_true_model_and_fails_a_wrong_one(
    portfolio, em_fit, dynamic_fit
):
    def inside(fit):
        cells = fit.check_triangle()
        assert cells["observed"].sum() == fit.reported
        return cells["observed"].between(cells["5%"], cells["95%"]).mean()

    late = portfolio.claims["report_date"] + pd.to_timedelta(
        14 * (portfolio.claims["occurrence_date"] > "2020-11-01"), "D"
    )
    wrong = bi.fit(
        portfolio.claims.assign(report_date=late),
        valuation_date=portfolio.valuation_date,
        method="em",
    )
    assert min(inside(em_fit), inside(dynamic_fit)) > 0.9 > 0.8 > inside(wrong)


@pytest.mark.parametrize("method", ["em", "laplace"])
@pytest.mark.thorough
def test_left_truncated_data_is_fitted_correctly(portfolio, method):
    late = portfolio.claims[portfolio.claims["report_date"] >= "2021-01-01"]
    fit = bi.fit(
        late,
        valuation_date=portfolio.valuation_date,
        method=method,
        start="2020-05-04",
        chains=1,
        draws=400,
    )
    assert "left-truncated" in " ".join(fit.warnings)
    assert_near(fit.ibnr(), portfolio.true_ibnr(), 3, widest=0.35)
    # Occurrences of the month before the reports begin are seen only in part, and are made whole.
    assert fit.forecast.mean_intensity.mean(0)[30:34].mean() == pytest.approx(40, rel=0.25)


@pytest.mark.thorough
def test_a_stall_in_reports_is_warned_of_and_a_change_point_allows_for_it(portfolio, em_fit):
    claims, dated = portfolio.claims, {"valuation_date": portfolio.valuation_date}
    stalled = claims["report_date"].between("2021-04-05", "2021-05-02") & (claims.index % 3 > 0)
    claims = claims.assign(
        report_date=claims["report_date"].mask(stalled, pd.Timestamp("2021-05-10"))
    )
    assert em_fit.warnings == []
    assert "% from 2021-04-05" in " ".join(bi.fit(claims, method="em", **dated).warnings)
    model = bi.Model(change_points=["2021-04-05"], holidays=["2020-12-25"])
    ibnr = bi.fit(claims, model=model, method="laplace", draws=300, **dated).ibnr()
    assert_covers(ibnr, portfolio.true_ibnr() + stalled.sum(), 0.98, widest=1.35)


def test_intervals_cover_on_simulated_portfolios():
    delay = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=6)
    growth, ranks = np.linspace(1, 2, 52), []
    for seed in range(40):
        book = bi.simulate(
            periods=52, claims_per_period=40, delay=delay, exposure=growth, seed=seed
        )
        model = bi.Model("joint", max_components=2, max_states=2)
        pmf = (
            bi.fit(
                book.claims,
                valuation_date=book.valuation_date,
                exposure=book.exposure,
                method="em",
                model=model,
                draws=1000,
            )
            .ibnr()
            .pmf
        )
        ranks.append(pmf[: book.true_ibnr()].sum() + pmf[book.true_ibnr()] / 2)
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) >= stats.binom.ppf(0.005, 40, 0.9) / 40
    assert stats.kstest(ranks, "uniform").pvalue > 0.005


def test_tvar_is_the_mean_of_the_worst_outcomes(dynamic_fit):
    ibnr = dynamic_fit.ibnr()
    assert ibnr.tvar(0.99) == pytest.approx(np.sort(ibnr.draws)[-len(ibnr.draws) // 100 :].mean())
    with pytest.raises(bi.InputError, match="from 0 to 1"):
        ibnr.quantile(99.5)


def test_real_claims_by_em(real_data):
    fit = bi.fit(real_data / "tsa.csv.gz", valuation_date="2013-12-31", method="em")
    assert fit.reported == 41_428
    assert fit.ibnr(horizon_days=365).mean == pytest.approx(1043, rel=0.15)


@pytest.mark.parametrize(("factor", "word"), [(0.5, "shorter"), (2, "longer"), (1, None)])
def test_a_change_in_the_delays_is_warned_of(factor, word):
    def delay(rng, times):
        return rng.exponential(10 * np.interp(times, [200, 300], [1, factor]))

    book = bi.simulate(periods=52, claims_per_period=300, delay=delay)
    model = bi.Model("joint", max_components=1, max_states=1)
    fit = bi.fit(book.claims, valuation_date=book.valuation_date, method="em", model=model)
    assert re.findall(r"become clearly (\w+)", " ".join(fit.warnings)) == ([word] if word else [])


@pytest.mark.thorough
def test_pooled_rows_are_not_mixed_with_single_periods(portfolio):
    dated = {"valuation_date": portfolio.valuation_date, "method": "laplace", "draws": 200}
    fit = bi.fit(portfolio.claims, model=bi.Model(window=26, seasonality=False), **dated)
    observed = fit.to_arviz()["observed_data"]
    assert (np.diff(observed["origin"]) == np.timedelta64(7, "D")).all()
    assert observed["reported"].sum() + observed["reported_pooled"].sum() == fit.reported
