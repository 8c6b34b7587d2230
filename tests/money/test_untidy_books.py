"""Books whose files stay open, whose closed claims are paid again, or whose sizes shift."""

import numpy as np
import pandas as pd
import pytest
from oracles import assert_covers

import bayes_ibnr as bi
from bayes_ibnr.data.money import Ledger
from bayes_ibnr.models.claims.finished import fit_finished
from bayes_ibnr.models.claims.reopening import reopenings_in
from bayes_ibnr.support.runtime import computing

DATE, DAYS = "2017-12-31", 1826
MARKS = bi.theory.LognormalMarks(
    mean=[-3, -1.3, 7], covariance=np.diag([0.5, 0.3, 0.5]), pattern=lambda s: 3 * s
)
CLAIMS, PAYMENTS = bi.theory.simulate_ledger(MARKS, claims=1500, years=3)
CLAIMS = CLAIMS.drop(columns="amount")


def reserve_and_outcome(claims=CLAIMS, payments=PAYMENTS, method="em", **more):
    model = bi.Model("joint", max_states=1, max_components=2)
    found = bi.reserve(
        claims,
        payments=payments,
        valuation_date=DATE,
        method=method,
        model=model,
        draws=400,
        **more,
    )
    due = payments.merge(claims).query("payment_date > @DATE >= occurrence_date")
    return found, due["amount"].sum()


def renewals(seed, left_open=0.0, stall=0, sd=0.6):
    """Each claim has a geometric number of payments, and is finished on the day of its last."""
    rng = np.random.default_rng(seed)
    reported, owner = rng.integers(0, DAYS, 2000), np.repeat(range(2000), rng.geometric(0.4, 2000))
    waits = pd.Series(np.ceil(rng.lognormal(4, sd, len(owner))))
    days = reported[owner] + waits.groupby(owner).cumsum().astype(int)
    payments, last = (
        pd.DataFrame({"claim": owner, "day": days, "amount": 1.0}),
        days.groupby(owner).max(),
    )
    closed = (last <= DAYS - stall) & (rng.random(2000) >= left_open)
    known = payments[payments["day"] <= DAYS]
    columns = {"reported": reported, "settled": last.where(closed), "incurred": np.nan}
    claims = pd.DataFrame(columns | {"paid": np.bincount(known["claim"], minlength=2000)})
    return Ledger(claims, True, known, None, []), ((last <= DAYS) & ~closed).to_numpy()


def finished(ledger):
    with computing():
        return fit_finished(ledger)


@pytest.mark.parametrize("neglect", [{"left_open": 0.1}, {"stall": 60}, {"stall": 400}])
def test_the_probability_of_being_finished_is_calibrated(neglect):
    ledger, truly = renewals(0, **neglect)
    found = finished(ledger)
    assert found.probability.sum() == pytest.approx(truly.sum(), rel=0.15)
    assert found.stalled_days == pytest.approx(neglect.get("stall", 0), abs=10)
    for band in (found.probability > 0.5, np.abs(found.probability - 0.3) < 0.2):
        assert truly[band].mean() == pytest.approx(found.probability[band].mean(), abs=0.15)
    assert truly[found.probability < 0.1].mean() < 0.01


@pytest.mark.parametrize(("seed", "sd"), list(enumerate([0.3, 1, 1.5, 2])))
def test_slow_claims_are_not_finished(seed, sd):
    ledger, _ = renewals(seed, sd=sd)
    found = finished(ledger)
    assert found.probability.sum() < 0.05 * ledger.claims["settled"].isna().sum()
    assert not found.notes


def test_payments_that_are_all_dated_at_the_valuation_are_no_stall():
    ledger, _ = renewals(0)
    ledger.payments["day"] = DAYS
    found = finished(ledger)
    assert found.probability.sum() < 0.02 * ledger.claims["settled"].isna().sum()


def test_a_case_reserve_speaks_for_a_quiet_claim_being_open():
    ledger, truly = renewals(0, stall=100)
    before, claim = finished(ledger).probability, np.flatnonzero(truly)[:5]
    ledger.claims.loc[claim, "incurred"] = 10 * ledger.claims["paid"]
    odds = [own[claim] / (1 - own[claim]) for own in (before, finished(ledger).probability)]
    assert (odds[1] < odds[0] / 20).all()


def ledger_of(paid_on, settled, payments, incurred=np.nan):
    known = {"occurred": 0, "reported": paid_on - 5, "settled": settled, "paid": 100.0}
    claims = pd.DataFrame(known | {"amount": np.nan, "incurred": incurred, "fitted": True})
    first = pd.DataFrame({"claim": claims.index, "day": paid_on, "amount": 100.0})
    every = pd.concat([first, payments]).sort_values(["claim", "day"], ignore_index=True)
    return Ledger(claims, True, every[every["day"] <= DAYS], None, [])


@pytest.mark.thorough
def test_files_that_were_never_closed_add_little_to_the_reserve():
    left_open = CLAIMS["settlement_date"].where(CLAIMS.index % 8 > 0)
    found, outcome = reserve_and_outcome(CLAIMS.assign(settlement_date=left_open))
    assert found.total.mean == pytest.approx(outcome, rel=0.2)
    assert any("are finished" in text for text in found.warnings)
    still_open = (CLAIMS["report_date"] <= DATE) & ~(left_open <= DATE)
    assert set(found.by_claim().index) == set(CLAIMS.loc[still_open, "claim_id"])


@pytest.mark.parametrize("start", ["2017-11-01", "2017-07-01", "2016-10-01"])
@pytest.mark.thorough
def test_a_stall_in_closing_hardly_moves_the_reserve(start):
    stalled = CLAIMS["settlement_date"].where(CLAIMS["settlement_date"] < start)
    found, _ = reserve_and_outcome(CLAIMS.assign(settlement_date=stalled))
    assert found.total.mean == pytest.approx(reserve_and_outcome()[0].total.mean, rel=0.2)


@pytest.mark.thorough
def test_one_large_open_claim_keeps_its_size():
    estimates = estimates_at_report(lambda cost: 1.0)
    large = CLAIMS.query("report_date <= @DATE < settlement_date")["claim_id"].iloc[0]
    estimates.loc[estimates["claim_id"] == large, "incurred"] = 5e6
    found, _ = reserve_and_outcome(estimates=estimates)
    assert found.rbns.mean == pytest.approx(5e6, rel=0.35)


def test_later_payments_on_settled_claims_are_those_of_their_true_law():
    rng, settled = np.random.default_rng(0), np.repeat(np.arange(DAYS), 20)
    again = np.flatnonzero(rng.random(len(settled)) < 0.2)
    lags = rng.geometric(1 / 150, len(again))
    later = pd.DataFrame({"claim": again, "day": settled[again] + lags, "amount": 40.0})
    reopenings = reopenings_in(ledger_of(settled, settled, later), DAYS)
    batches = list(reopenings.futures(np.arange(200), rng))
    totals = sum(np.bincount(batch.draw, batch.outstanding, 200) for batch in batches)
    assert totals.mean() == pytest.approx(20 * 0.2 * 150 * 40, rel=0.06)
    assert np.hstack([batch.settled for batch in batches]).mean() == pytest.approx(150, rel=0.1)


def test_payments_dated_in_batches_are_no_reopenings():
    settled = np.arange(1, DAYS - 365)
    assert reopenings_in(ledger_of(-(-settled // 365) * 365, settled, None), DAYS) is None


@pytest.mark.thorough
def test_the_reserve_holds_the_later_payments():
    again = CLAIMS[::3]
    lags = pd.to_timedelta(np.random.default_rng(0).integers(1, 300, len(again)), "D")
    later = again[["claim_id"]].assign(payment_date=again["settlement_date"] + lags, amount=1500.0)
    found, outcome = reserve_and_outcome(payments=pd.concat([PAYMENTS, later]))
    assert found.total.mean == pytest.approx(outcome, rel=0.15)


@pytest.mark.thorough
def test_a_shift_in_the_size_of_recent_claims_is_followed():
    recent = PAYMENTS.merge(CLAIMS, how="left")["occurrence_date"] >= "2017-06-01"
    larger = PAYMENTS.assign(amount=PAYMENTS["amount"] * np.where(recent, 3, 1))
    found, outcome = reserve_and_outcome(payments=larger, method="laplace")
    assert_covers(found.total, outcome, 0.9, widest=0.65)


def estimates_at_report(factors):
    """They are `factors` times each claim's cost, with some noise."""
    cost = PAYMENTS.groupby("claim_id")["amount"].sum()[CLAIMS["claim_id"]].to_numpy()
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(cost))
    known = {"date": CLAIMS["report_date"], "incurred": cost * noise * factors(cost)}
    return CLAIMS[["claim_id"]].assign(**known).dropna()


@pytest.mark.parametrize(
    "factors",
    [
        lambda cost: np.where(CLAIMS["report_date"] >= "2017-01-01", 1, 0.5),
        lambda cost: np.where(CLAIMS["report_date"] >= "2017-01-01", 0.5, 1),
        lambda cost: np.where(cost > np.median(cost), 1, np.nan),
    ],
    ids=["strengthened", "weakened", "only for large claims"],
)
@pytest.mark.thorough
def test_the_habits_of_those_who_set_case_estimates_are_learned(factors):
    found, outcome = reserve_and_outcome(estimates=estimates_at_report(factors))
    # The outcome is one draw, so it is judged by the predictive sd, which must itself be small.
    # Estimates that are taken at face value would be out by a factor of up to two.
    assert abs(found.total.mean - outcome) < 2.5 * found.total.std < 0.3 * outcome
