import re
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import assert_near

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.models.claims import likelihood, marks, types
from bayes_ibnr.models.claims.marks_fit import fit_marks
from bayes_ibnr.models.claims.priors import MarkPriors
from bayes_ibnr.reading.money.ledger import ledger_at
from bayes_ibnr.support.runtime import computing

MEAN, COVARIANCE = (
    np.array([-1.5, -0.3, 7]),
    np.array([[0.6, 0.1, 0.25], [0.1, 0.4, 0.25], [0.25, 0.25, 0.8]]),
)
MARKS = bi.theory.LognormalMarks(mean=MEAN, covariance=COVARIANCE, pattern=lambda s: 3 * s)
CLAIMS, PAYMENTS = bi.theory.simulate_ledger(MARKS, claims=1500, years=3)
DATE = "2017-12-31"
DUE = PAYMENTS.merge(CLAIMS.drop(columns="amount")).query("payment_date > @DATE >= occurrence_date")


def reserve(claims=CLAIMS, payments=PAYMENTS, **options):
    model = bi.Model("joint", max_states=1, max_components=2)
    return bi.reserve(
        claims,
        payments=payments,
        **{"valuation_date": DATE, "method": "em", "model": model, "draws": 400} | options,
    )


@pytest.fixture(scope="module")
def plain():
    return reserve()


@pytest.mark.thorough
def test_parameters_are_recovered_despite_truncation_and_censoring():
    claims = bi.read_claims(CLAIMS)
    options = check_options(claims, valuation_date=DATE, draws=1200)
    known, snapshot, _ = known_snapshot(claims, options)
    with computing():
        fitted = fit_marks(
            ledger_at(known, snapshot.valuation), snapshot, options.inference, MarkPriors()
        )
    assert fitted.diagnostics.converged
    centres, slopes = fitted.mixtures.centres[..., 0].T, fitted.mixtures.slopes[..., 0].T
    settlement = centres[1] + slopes[0] * centres[0]
    means = np.array(
        [centres[0], settlement, centres[2] + slopes[1] * centres[0] + slopes[2] * settlement]
    ).T
    means = fitted.scales.centres + fitted.scales.sds * means - np.log([365.25, 365.25, 1])
    assert (np.abs(means.mean(0) - MEAN) < 3.5 * means.std(0)).all()
    assert (means.std(0) < 0.15).all()
    # The settled claims alone are far quicker and smaller.
    assert fitted.scales.centres[1] - np.log(365.25) < MEAN[1] - 5 * means.std(0)[1]


@pytest.mark.thorough
def test_the_likelihood_that_chooses_the_types_holds_no_prior(monkeypatch):
    tried, maximise = [], types._maximise

    def watched(data, structure):
        tried.append((data, maximise(data, structure)))
        return tried[-1][1]

    monkeypatch.setattr(types, "_maximise", watched)
    claims = bi.read_claims(CLAIMS)
    options = check_options(claims, valuation_date=DATE, method="em")
    known, snapshot, _ = known_snapshot(claims, options)
    with computing():
        fitted = fit_marks(
            ledger_at(known, snapshot.valuation), snapshot, options.inference, MarkPriors()
        )
        data, peak = tried[fitted.types - 1]
        (batch,) = peak.geometry.describe(peak.position[None])
        mixture = marks.MarkDistribution(*(part[0] for part in batch.result[0].mixture))
        direct = jax.jit(likelihood.log_likelihood, static_argnums=2)(mixture, data, True)
    assert fitted.diagnostics.log_likelihood == pytest.approx(float(direct), abs=1e-6)


def test_a_prior_of_the_claims_can_be_set():
    years = (PAYMENTS["payment_date"] - PAYMENTS["payment_date"].min()).dt.days / 365.25
    payments = PAYMENTS.assign(amount=PAYMENTS["amount"] * 1.3**years)
    rates = []
    for sd in (1e-4, 1.0):
        model = bi.Model("joint", max_states=1, max_components=2, priors={"claim_inflation": sd})
        text = reserve(CLAIMS.drop(columns="amount"), payments, model=model).method_text
        rates.append(float(re.search(r"moved by (\S+)%", text)[1]))
    assert rates == [0, pytest.approx(30, abs=12)]


def test_amounts_are_near_the_truth_and_add_up(plain):
    late = DUE["report_date"] > DATE
    for part, true in (
        (plain.ibnr, DUE["amount"][late].sum()),
        (plain.rbns, DUE["amount"][~late].sum()),
    ):
        assert_near(part, true, 3.5, widest=0.17)
    np.testing.assert_allclose(plain.rbns.draws + plain.ibnr.draws, plain.total.draws)
    for table in (plain.by_origin(draws=True), plain.cash_flows(draws=True)):
        np.testing.assert_allclose(table.sum(axis=1), plain.total.draws)
    first = plain.cash_flows().loc["2018"]
    assert (
        abs(first["mean"] - DUE.query("payment_date < '2019'")["amount"].sum()) < 3.5 * first["sd"]
    )


def test_the_number_of_payments_is_predicted():
    found = bi.theory.fit_poisson_cluster(CLAIMS, PAYMENTS, valuation_date=DATE).predict(
        horizon_days=365
    )
    assert found.mean == pytest.approx(
        len(DUE.query("report_date <= @DATE and payment_date < '2019'")), rel=0.1
    )


def test_hiding_the_future_changes_no_draw(plain):
    known = CLAIMS.query("report_date <= @DATE").copy()
    known.loc[known["settlement_date"] > DATE, ["settlement_date", "amount"]] = None
    hidden = reserve(known, PAYMENTS.query("payment_date <= @DATE")[::-1])
    np.testing.assert_array_equal(hidden.total.draws, plain.total.draws)


@pytest.mark.thorough
def test_reinsurance_inflation_and_discounting(plain, tmp_path):
    shared = reserve(reinsurance=bi.Reinsurance(quota_share=0.25), inflation=0.05, discount=0.05)
    np.testing.assert_allclose(shared.total.draws, plain.total.draws)
    np.testing.assert_allclose(shared.distribution(net=True).draws, 0.75 * plain.total.draws)
    capped = reserve(reinsurance=bi.Reinsurance(retention=1e-3), discount=0.1)
    ratios = (capped.cash_flows()["mean"] / plain.cash_flows()["mean"])[:3]
    assert ((1.1 ** -np.arange(1, 4) < ratios) & (ratios < 1.1 ** -np.arange(3))).all()
    assert capped.distribution("ibnr", net=True).mean == pytest.approx(
        1e-3 * capped.counts.ibnr().mean, rel=0.1
    )
    shared.write(tmp_path)
    assert list(pd.read_csv(tmp_path / "draws.csv")) == [
        "rbns",
        "ibnr",
        "total",
        "rbns_net",
        "ibnr_net",
        "total_net",
    ]


@pytest.mark.thorough
def test_claims_closed_at_nil_and_no_payment_file():
    nil = CLAIMS.assign(amount=CLAIMS["amount"].mask(CLAIMS.index % 2 == 0, 0))
    result = reserve(nil, None)
    true = nil.query("report_date <= @DATE < settlement_date")["amount"].sum()
    assert_near(result.rbns, true, 3.5, widest=0.16)
    assert "whole cost of the open claims" in " ".join(result.warnings)


@pytest.mark.thorough
def test_known_types_separate_small_claims_from_large():
    large = CLAIMS.index % 5 == 0
    typed = CLAIMS.assign(
        amount=CLAIMS["amount"] * np.where(large, 100, 1), kind=np.where(large, "injury", "glass")
    )
    typed.loc[typed.index % 7 == 0, "kind"] = ""
    result = reserve(typed, None, claim_type="kind")
    assert result.claim_types == 2
    assert (
        abs(
            result.rbns.mean - typed.query("report_date <= @DATE < settlement_date")["amount"].sum()
        )
        < 3.5 * result.rbns.std
    )


@pytest.mark.thorough
def test_without_settlement_dates_only_the_ibnr_amount_is_given():
    result = reserve(CLAIMS.drop(columns="settlement_date"), None)
    assert (result.rbns, result.total, result.to_dict()["rbns"]) == (None, None, None)
    assert "RBNS needs settlement dates" in " ".join(result.warnings)
    assert (
        abs(result.ibnr.mean - DUE.query("report_date > @DATE")["amount"].sum())
        < 3.5 * result.ibnr.std
    )


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        (CLAIMS.assign(claim_id=1), "repeated or missing id"),
        (CLAIMS.assign(claim_id=-1 - CLAIMS.index), "No payment"),
        (CLAIMS.assign(settlement_date="2001-01-01"), "settlement before their report"),
        (CLAIMS.assign(amount="lots"), "unreadable 'amount'"),
        (CLAIMS.assign(count=2), "row for each claim"),
    ],
)
def test_faulty_ledgers_are_refused(claims, message):
    with pytest.raises(bi.InputError, match=message):
        reserve(claims)


@pytest.mark.thorough
def test_inflation_is_learned_from_the_dates_of_payment_and_can_be_replaced():
    paid = PAYMENTS.assign(
        amount=PAYMENTS["amount"]
        * 1.15 ** ((PAYMENTS["payment_date"] - pd.Timestamp(DATE)).dt.days / 365)
    )
    learned, replaced = (
        reserve(CLAIMS.drop(columns="amount"), paid, future_inflation=rate) for rate in (None, 0.0)
    )
    rate = float(re.search(r"moved by ([+-][\d.]+)%", learned.method_text)[1])
    assert 5 < rate < 20
    assert (
        abs(
            learned.total.mean
            - paid.merge(CLAIMS.drop(columns="amount"))
            .query("payment_date > @DATE >= occurrence_date")["amount"]
            .sum()
        )
        < 3 * learned.total.std
    )
    assert replaced.total.mean < 0.97 * learned.total.mean


@pytest.mark.thorough
def test_biased_case_estimates_sharpen_the_rbns_and_later_ones_do_not_count(plain):
    noise = np.random.default_rng(0).lognormal(np.log(0.6), 0.15, len(CLAIMS))
    estimates = pd.DataFrame(
        {
            "claim_id": CLAIMS["claim_id"],
            "date": CLAIMS["report_date"],
            "incurred": CLAIMS["amount"] * noise,
        }
    )
    found = reserve(estimates=estimates)
    true = DUE.query("report_date <= @DATE")["amount"].sum()
    assert found.rbns.std < 0.7 * plain.rbns.std
    assert_near(found.rbns, true, 3, widest=0.07)
    assert found.to_dict()["case_reserves"] < 0.7 * true
    later = pd.concat([estimates, estimates.assign(date="2018-01-01", incurred=1e6)])
    np.testing.assert_array_equal(reserve(estimates=later).total.draws, found.total.draws)


@pytest.mark.thorough
def test_a_standard_opening_figure_is_not_taken_for_a_small_claim():
    rng, life = np.random.default_rng(0), CLAIMS["settlement_date"] - CLAIMS["report_date"]
    opening = CLAIMS[["claim_id"]].assign(date=CLAIMS["report_date"], incurred=300.0)
    assessed = opening.assign(
        date=(opening["date"] + life * rng.random(len(life))).dt.ceil("D"),
        incurred=CLAIMS["amount"] * rng.lognormal(0, 0.1, len(life)),
    )
    later = assessed[assessed["date"] > opening["date"]]
    found = reserve(estimates=pd.concat([opening, later]))
    true = DUE.query("report_date <= @DATE")["amount"].sum()
    assert found.to_dict()["case_reserves"] < 0.6 * true
    assert abs(found.rbns.mean - true) < 3 * found.rbns.std < 0.3 * true


@pytest.mark.thorough
def test_overlapping_types_that_are_inferred_converge(monkeypatch):
    monkeypatch.setattr(types, "LEAST_GAIN", 0)
    # Sizes that are even in the logarithm need several types, and none stands out.
    sizes = np.exp(np.random.default_rng(0).uniform(4, 10, len(CLAIMS)))
    claims = bi.read_claims(CLAIMS.assign(amount=sizes))
    options = check_options(claims, valuation_date=DATE)
    known, snapshot, _ = known_snapshot(claims, options)
    with computing():
        fitted = fit_marks(
            ledger_at(known, snapshot.valuation), snapshot, options.inference, MarkPriors()
        )
    assert fitted.types > 1
    assert fitted.diagnostics.converged


def test_each_open_claim_has_an_interval_that_holds(plain):
    table = plain.by_claim()
    due = DUE.groupby("claim_id")["amount"].sum().reindex(table.index, fill_value=0)
    assert (
        sorted(table.index)
        == CLAIMS.query("report_date <= @DATE < settlement_date")["claim_id"].tolist()
    )
    assert table["mean"].sum() == pytest.approx(plain.rbns.mean)
    assert 0.83 < due.between(table["5%"], table["95%"]).mean() < 0.97


def test_a_saved_reserve_is_reported_on_and_updated(plain, tmp_path):
    plain.write(tmp_path / "old")
    assert bi.load(tmp_path / "old").to_dict() == plain.to_dict()
    with pytest.raises(bi.InputError, match="old fit had payments"):
        bi.update(tmp_path / "old", CLAIMS)
    found = bi.update(tmp_path / "old", CLAIMS, payments=PAYMENTS, valuation_date="2018-03-31")
    assert found.actual == pytest.approx(DUE.query("payment_date <= '2018-03-31'")["amount"].sum())
    assert_near(found.expected, found.actual, 3.5, widest=0.15)
    change = plain.one_year()
    assert abs(change.mean) < 0.01 * change.std
    assert 0.3 * plain.total.std < change.std < plain.total.std


@pytest.mark.thorough
def test_a_single_loss_run_takes_its_case_reserves_as_right_on_average():
    run = CLAIMS.query("report_date <= @DATE").rename(columns={"amount": "total_incurred"})
    paid = PAYMENTS.query("payment_date <= @DATE").groupby("claim_id")["amount"].sum()
    run = run.assign(
        total_paid=run["claim_id"].map(paid).fillna(0),
        settlement_date=run["settlement_date"].where(run["settlement_date"] <= DATE),
    )
    true = DUE.query("report_date <= @DATE")["amount"].sum()
    assert reserve(run, None).rbns.mean == pytest.approx(true, rel=0.05)


@pytest.mark.thorough
def test_lines_of_business_add_up_and_each_is_near_its_truth():
    lines = CLAIMS.assign(line=np.where(CLAIMS.index % 2, "home", "motor"))
    with ThreadPoolExecutor(1) as executor:
        found = reserve(lines, by="line", executor=executor)
    true = DUE.merge(lines[["claim_id", "line"]]).groupby("line")["amount"].sum()
    for name, part in found.segments.items():
        assert_near(part.total, true[name], 3.5, widest=0.18)
    np.testing.assert_allclose(
        sum(part.total.draws for part in found.segments.values()), found.total.draws
    )


@pytest.mark.thorough
def test_a_backtest_of_claims_scores_what_was_paid_beside_chain_ladder():
    found = bi.backtest(
        CLAIMS,
        payments=PAYMENTS,
        valuation_dates=[DATE],
        horizon_days=365,
        data_until="2018-12-31",
        method="em",
        model=bi.Model("joint", max_states=1, max_components=2),
        draws=400,
    ).by_date.set_index("model")
    paid = DUE.query("payment_date < '2019'")["amount"].sum()
    assert list(found.index) == ["reserve", "mack", "odp"]
    np.testing.assert_allclose(found["outcome"], paid)
    assert found.at["reserve", "mean"] == pytest.approx(paid, rel=0.15)
