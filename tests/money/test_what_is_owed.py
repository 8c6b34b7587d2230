"""No claim's money is lost: not to clustered amounts, a late start, or a misread status."""

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi

DATE = "2017-12-31"
MARKS = bi.theory.LognormalMarks(
    mean=[-2.5, -0.7, 7], covariance=np.diag([0.5, 0.6, 0.5]), pattern=lambda s: 3 * s
)
CLAIMS, PAYMENTS = bi.theory.simulate_ledger(MARKS, claims=1500, years=3)
CLAIMS = CLAIMS[CLAIMS["report_date"] <= DATE]
OPEN = (CLAIMS["settlement_date"] > DATE).to_numpy()


def reserve(claims, **options):
    model = bi.Model("joint", max_states=1, max_components=2)
    usual = {"valuation_date": DATE, "method": "em", "model": model, "draws": 400}
    return bi.reserve(claims, **usual | options)


SIZES = {
    "a fixed benefit": lambda rng, n: np.full(n, 750.0),
    "three tariffs": lambda rng, n: rng.choice([80.0, 1200, 9000], n, p=[0.5, 0.3, 0.2]),
    "a limit": lambda rng, n: np.minimum(rng.lognormal(7, 1, n), 1200).round(2),
    "a deductible": lambda rng, n: np.clip(rng.lognormal(7, 0.6, n) - 800, 0, 2000).round(),
    "a narrow law": lambda rng, n: rng.lognormal(7, 0.002, n),
    "narrow beside wide": lambda rng, n: rng.lognormal(7, rng.choice([0.01, 0.6], n)),
}


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.thorough
def test_clustered_amounts_are_reserved_at_their_mean(name):
    rng = np.random.default_rng(0)
    result = reserve(CLAIMS.assign(amount=SIZES[name](rng, len(CLAIMS))))
    mean = SIZES[name](rng, 10**6).mean()
    assert result.rbns.mean == pytest.approx(OPEN.sum() * mean, rel=0.1)
    assert result.ibnr.mean == pytest.approx(result.counts.ibnr().mean * mean, rel=0.15)


@pytest.mark.thorough
def test_a_fixed_benefit_that_is_partly_paid_leaves_the_rest():
    scale = (1000 / CLAIMS.set_index("claim_id")["amount"]).reindex(PAYMENTS["claim_id"])
    payments = PAYMENTS.assign(amount=PAYMENTS["amount"] * scale.to_numpy()).dropna()
    result = reserve(CLAIMS.assign(amount=1000.0), payments=payments)
    due = payments.loc[payments["payment_date"] > DATE, "amount"].sum()
    assert result.rbns.mean == pytest.approx(due, rel=0.02)


@pytest.mark.parametrize("option", ["start", "reports_from"])
@pytest.mark.thorough
def test_the_start_limits_what_is_fitted_and_not_what_is_owed(option):
    result = reserve(CLAIMS.assign(amount=750.0), **{option: "2017-01-01"})
    assert result.open_claims == OPEN.sum()
    assert result.rbns.mean == pytest.approx(750 * OPEN.sum(), rel=0.03)
    early = (OPEN & (CLAIMS["occurrence_date"].dt.year == 2016)).sum()
    assert result.by_origin("rbns").at["2016", "mean"] == pytest.approx(750 * early, rel=0.05)


def undated(open_, closed):
    """Open claims show only the little that has been paid on them."""
    return CLAIMS.drop(columns="settlement_date").assign(
        status=np.where(OPEN, open_, closed), amount=np.where(OPEN, 1.0, 750)
    )


@pytest.mark.parametrize("codes", [("O", "C"), ("Re-Open", "Closed - no payment")])
@pytest.mark.thorough
def test_status_codes_are_understood(codes):
    result = reserve(undated(*codes))
    assert result.ibnr.mean == pytest.approx(750 * result.counts.ibnr().mean, rel=0.05)


def test_a_status_is_never_guessed():
    with pytest.raises(bi.InputError, match=r"'K7'.*Open or Closed"):
        reserve(undated("K7", "Closed"))
    blanked = CLAIMS.assign(settlement_date=CLAIMS["settlement_date"].mask(CLAIMS.index == 3))
    with pytest.raises(
        bi.InputError, match="closed status but no settlement date, first on line 4"
    ):
        reserve(blanked.assign(status=np.where(OPEN, "O", "C")))


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "=C2+30"])
@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_a_faulty_cell_does_not_reopen_a_claim(tmp_path, cell, suffix):
    claims, path = CLAIMS[:300].astype({"settlement_date": object}), tmp_path / f"claims.{suffix}"
    claims.loc[0, "settlement_date"] = cell
    (pd.DataFrame.to_csv if suffix == "csv" else pd.DataFrame.to_excel)(claims, path, index=False)
    with pytest.raises(bi.InputError, match=r"unreadable settlement date, such as .* line 2 "):
        reserve(path)
