"""What a reserve from individual claims says of its data and its assumptions."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.calendar import calendar_grain, sums_by_period
from bayes_ibnr.data.money import Ledger
from bayes_ibnr.models.claims.fitted import SIZE_CAP
from bayes_ibnr.models.claims.model import AmountModels
from bayes_ibnr.predict import amount_baselines
from bayes_ibnr.predict.terms import Terms


def open_claims(ledger: Ledger) -> int:
    return int(ledger.claims["settled"].isna().sum()) * ledger.timed


def notes_on(ledger: Ledger, amounts: AmountModels) -> list[str]:
    caveats = _caveats(ledger, amounts.marks.pattern is not None, open_claims(ledger))
    of_estimates = amounts.marks.estimates.notes if amounts.marks.estimates else ()
    return [*ledger.notes, *amounts.marks.notes, *caveats, *of_estimates]


def history_of(ledger: Ledger, triangle: AmountTriangle | None) -> pd.DataFrame:
    claims, year = ledger.claims, calendar_grain("year")
    occurred = claims["occurred"].to_numpy()
    columns = {"paid": claims["amount"].fillna(claims["paid"])}
    if claims["incurred"].notna().any():
        columns["case_reserves"] = (claims["incurred"] - claims["paid"]).clip(lower=0).fillna(0)
    table = pd.DataFrame(
        {
            name: sums_by_period(year, occurred, column.to_numpy())
            for name, column in columns.items()
        }
    )
    return (
        table
        if triangle is None
        else table.join(amount_baselines.history_of(triangle)["chain_ladder"], how="outer").fillna(
            {"paid": 0}
        )
    )


def in_words(amounts: AmountModels, terms: Terms) -> str:
    marks, reopenings = amounts.marks, amounts.reopenings
    atoms = marks.atoms
    listed = "; ".join(f"{amount:,.2f}" for amount in atoms.amounts)
    clusters = f"These amounts have probabilities of their own: {listed}. " if listed else ""
    largest = f"{atoms.limit:,.2f}" if atoms.limit else f"{SIZE_CAP} times the largest seen"
    ahead = (
        "is carried on"
        if terms.future_inflation is None
        else f"gives way to {terms.future_inflation:.1%}"
    )
    within = f" within {marks.types} types of claim" if marks.types > 1 else ""
    reopening = (
        f"Settled claims may be paid again, as {len(reopenings.lags):,} have been"
        if reopenings
        else "Settled claims do not reopen"
    )
    return (
        f"Report delay, settlement delay and size are about jointly lognormal{within}, "
        f"with fitted tails. Large claims have moved by {np.expm1(marks.inflation.mean()):+.1%} a "
        f"year with the date of payment, which {ahead}. Each period of occurrence may depart from "
        f"that trend. {clusters}No claim exceeds {largest}. {reopening}, and no further recoveries "
        "are projected."
    )


def _caveats(ledger: Ledger, has_pattern: bool, open_claims: int) -> list[str]:
    notes = []
    if not ledger.timed:
        notes.append(
            "RBNS needs settlement dates, which the claims lack, so only the IBNR amount is given. "
            "Amounts have no dates here: any that became known after the valuation date were used."
        )
    elif "paid to date" in ledger.columns:
        notes.append(
            "A loss run does not say when payments were made, so what remains on each claim is "
            "taken to fall at its settlement."
        )
    elif open_claims and ledger.payments is None:
        notes.append(
            "Without --payments, nothing counts as paid on an open claim, so RBNS is the whole "
            "cost of the open claims. Subtract what has been paid on them."
        )
    elif open_claims and not has_pattern:
        notes.append(
            "Too few settled claims have payments to learn their timing, so all falls at "
            "settlement."
        )
    if not ledger.claims["fitted"].all():
        earlier = (~ledger.claims["fitted"] & ledger.claims["settled"].isna()).sum() * ledger.timed
        owed = f"The RBNS includes those still open, {earlier:,} in all. " if earlier else ""
        notes.append(
            f"{(~ledger.claims['fitted']).sum():,} claims lie before the start and are not fitted. "
            f"{owed}Claims that occurred before the start and are still unreported are not in the "
            "IBNR."
        )
    if open_claims > 0.5 * len(ledger.claims):
        notes.append(
            "Most claims are still open, so the sizes of slow claims are extrapolated from those "
            "of quick ones. The reserve of such a book can lie far outside its interval."
        )
    rows = ledger.payment_rows
    if rows is not None and (unmatched := rows.to_dict()["set_aside"].get("not for a known claim")):
        notes.append(f"{unmatched:,} payments are not for a known claim, and were set aside.")
    return notes
