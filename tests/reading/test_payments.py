"""One simulated book's money, in each form that users bring, must give the same ledger."""

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import to_days
from bayes_ibnr.data.claims import select
from bayes_ibnr.reading.money.ledger import ledger_at

END = pd.Timestamp("2016-12-31")
MARKS = bi.theory.LognormalMarks(
    mean=[-2, -0.5, 7], covariance=np.eye(3) / 2, pattern=lambda s: 3 * s
)
EVERY_CLAIM, EVERY_PAYMENT = bi.theory.simulate_ledger(MARKS, claims=200, years=2)


def known_at(end):
    claims = EVERY_CLAIM[EVERY_CLAIM["report_date"] <= end].drop(columns="amount")
    claims["settlement_date"] = claims["settlement_date"].where(claims["settlement_date"] <= end)
    payments = EVERY_PAYMENT[EVERY_PAYMENT["payment_date"] <= end]
    return claims, payments.sort_values("payment_date", kind="stable")


def loss_run(end):
    claims, payments = known_at(end)
    paid = claims["claim_id"].map(payments.groupby("claim_id")["amount"].sum()).fillna(0)
    closed = claims["settlement_date"].dt.strftime("%Y-%m-%d").fillna("9999-12-31")
    return claims.assign(settlement_date=closed, total_paid=paid, total_incurred=paid + 100)


CLAIMS, PAYMENTS = known_at(END)
RESERVES = PAYMENTS.drop_duplicates("claim_id").assign(amount=5000, kind="Case reserve change")
SUMS = PAYMENTS.groupby("claim_id", as_index=False).agg({"payment_date": "max", "amount": "sum"})
COVERS = np.where(pd.factorize(PAYMENTS["claim_id"])[0] % 2, "Trip cancelled", "Baggage")


def with_rows(kind, sign, again=False):
    some = PAYMENTS.head(60)
    added = some.assign(kind=kind, amount=sign * some["amount"])
    return pd.concat([pd.concat([PAYMENTS, *[some] * again]).assign(kind="Gross"), added])


FORMS = {
    "totals": (CLAIMS, PAYMENTS.assign(amount=PAYMENTS.groupby("claim_id")["amount"].cumsum())),
    "with reserves": (CLAIMS, pd.concat([PAYMENTS.assign(kind="Indemnity"), RESERVES])),
    "with subtotals": (
        CLAIMS,
        pd.concat([PAYMENTS.assign(kind="Paid"), SUMS.assign(kind="Total")]),
    ),
    "by disability": (
        CLAIMS,
        PAYMENTS.assign(kind=np.resize(["Total", "Partial", "Partial"], len(PAYMENTS))),
    ),
    "by cover": (CLAIMS, PAYMENTS.assign(cover=COVERS)),
    "numbered": (CLAIMS, PAYMENTS.assign(payment_id=range(len(PAYMENTS)))),
    "reversed": (CLAIMS, with_rows("Reversal", -1, again=True)),
    "loss run": (loss_run(END), None),
    "ends of time as serial numbers": (loss_run(END).replace({"9999-12-31": "2958465"}), None),
    "snapshots": (
        pd.concat(
            loss_run(end).assign(
                evaluation_date=end, stage="Recovery" if end == END else "Rejected"
            )
            for end in (END - pd.Timedelta(days=200), END, END + pd.Timedelta(days=200))
        ),
        None,
    ),
    "transactions": (
        CLAIMS.merge(PAYMENTS, how="left").fillna({"amount": 0, "payment_date": END}),
        None,
    ),
}


def ledger(claims, payments, end=END):
    read, day = bi.read_claims(claims), int(to_days(end))
    known = select(read, read.reported <= day, None)
    return ledger_at(known, day, payments, extracted=int(read.reported.max()))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_ledger(form):
    found, right = ledger(*FORMS[form]).claims, ledger(CLAIMS, PAYMENTS).claims
    is_open = right["settled"].isna()
    assert right.loc[is_open, "paid"].sum() > 0
    np.testing.assert_array_equal(found["settled"], right["settled"])
    assert found["amount"].sum() == pytest.approx(right["amount"].sum())
    assert found.loc[is_open, "paid"].sum() == pytest.approx(right.loc[is_open, "paid"].sum())


@pytest.mark.parametrize("repeated", [False, True])
def test_undated_transactions_give_each_settled_claim_its_total_once(repeated):
    rows = CLAIMS.merge(PAYMENTS.drop(columns="payment_date"), how="left").fillna({"amount": 0})
    totals = rows.groupby("claim_id")["amount"].transform("sum")
    found = ledger(rows.assign(amount=totals) if repeated else rows, None).claims
    settled = rows.loc[rows["settlement_date"].notna(), "amount"].sum()
    assert found["amount"].sum() == pytest.approx(settled)


@pytest.mark.parametrize("form", ["totals", "loss run", "transactions"])
def test_amounts_in_two_currencies_are_not_added(form):
    def in_currencies(*names):
        claims, payments = FORMS[form]
        if payments is None:
            return ledger(claims.assign(Ccy=np.resize(names, len(claims))), None)
        return ledger(claims, payments.assign(Ccy=np.resize(names, len(payments))))

    pd.testing.assert_frame_equal(in_currencies("EUR", "eur").claims, ledger(*FORMS[form]).claims)
    with pytest.raises(bi.InputError, match="'Ccy' holds both EUR and USD"):
        in_currencies("EUR", "USD")


@pytest.mark.parametrize("kind", ["Voided", "Rejected", "Credit", "CR", "Net", "RI recovery"])
def test_rows_that_may_be_no_further_payments_are_asked_about(kind):
    with pytest.raises(bi.InputError, match=f"(?i)'kind'.*{kind}"):
        bi.read_payments(with_rows(kind, 1))
    assert len(bi.read_payments(with_rows(kind, 1), type="none").frame) == len(PAYMENTS) + 60


def test_credits_that_are_marked_by_a_letter_are_not_added():
    def marked(usual, sign):
        return with_rows("C", sign).replace({"Gross": usual})

    with pytest.raises(bi.InputError, match="'kind' is 'C'"):
        bi.read_payments(marked("D", 1))
    for rows in (marked("D", -1), marked("A", 1)):
        assert bi.read_payments(rows).frame["amount"].sum() == pytest.approx(rows["amount"].sum())


@pytest.mark.parametrize("form", ["totals", "loss run", "transactions"])
def test_amounts_with_the_signs_of_two_currencies_are_not_added(form):
    def signed(*signs):
        claims, payments = FORMS[form]
        table = claims if payments is None else payments
        name = "amount" if "amount" in table else "total_paid"
        table = table.assign(**{name: np.resize(signs, len(table)) + table[name].astype(str)})
        return ledger(table, None) if payments is None else ledger(claims, table)

    pd.testing.assert_frame_equal(signed("$").claims, ledger(*FORMS[form]).claims)
    with pytest.raises(bi.InputError, match=r"both \$ and GBP"):
        signed("$", "GBP ")


def test_payments_that_are_written_as_negative_numbers_are_refused():
    run = loss_run(END)
    for claims, payments in (
        (CLAIMS, PAYMENTS.assign(amount=-PAYMENTS["amount"])),
        (run.assign(total_paid=-run["total_paid"]), None),
    ):
        with pytest.raises(bi.InputError, match="less than zero"):
            ledger(claims, payments)


def test_payments_that_stand_twice_are_counted_and_named():
    once = PAYMENTS.drop_duplicates()
    assert not bi.read_payments(once).notes
    assert "60 payments repeat" in bi.read_payments(pd.concat([once, once.head(60)])).notes[0]


def test_a_later_loss_run_does_not_tell_what_had_been_paid():
    found = ledger(loss_run(END), None, END - pd.Timedelta(days=100))
    assert not found.claims["paid"].any()
    assert "includes later payments" in " ".join(found.notes)


def test_an_indexed_benefit_is_not_taken_for_a_running_total():
    dates = pd.date_range("2015-01-31", periods=24, freq="ME")
    rising = pd.DataFrame({"claim": "a", "date": dates, "amount": 100 * 1.01 ** np.arange(24)})
    assert bi.read_payments(rising).frame["amount"].sum() == pytest.approx(rising["amount"].sum())
    stated = bi.read_payments(rising, kind="cumulative")
    assert stated.frame["amount"].sum() == pytest.approx(rising["amount"].iloc[-1])


def test_a_loss_run_counts_though_its_last_settlement_follows_its_last_report():
    run = loss_run(END)
    run = run[run["report_date"] <= END - pd.Timedelta(days=20)]
    found = ledger(run, None, run["report_date"].max())
    assert found.claims.loc[found.claims["settled"].isna(), "paid"].any()
    assert "days after the valuation" in " ".join(found.notes)
