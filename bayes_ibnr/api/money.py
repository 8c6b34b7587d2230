"""`reserve`."""

from dataclasses import replace
from typing import Unpack

from bayes_ibnr.amounts.reserve import CASH_PERIODS, Reserve, estimate_reserve
from bayes_ibnr.amounts.terms import Reinsurance
from bayes_ibnr.api.counts import ModelOptions
from bayes_ibnr.data.claims import select
from bayes_ibnr.data.ledger import Payments
from bayes_ibnr.fitting.fit import estimate, known_snapshot
from bayes_ibnr.fitting.options import check_options
from bayes_ibnr.reading.claims import ClaimsLike, as_claims
from bayes_ibnr.reading.ledger import ledger_at
from bayes_ibnr.reading.table import Source
from bayes_ibnr.support.errors import InputError, check_choice, check_number
from bayes_ibnr.support.files import paths_of


def reserve(
    claims: ClaimsLike,
    *,
    payments: Source | Payments | None = None,
    settlement: str | None = None,
    amount: str | None = None,
    claim_type: str | None = None,
    reinsurance: Reinsurance | None = None,
    inflation: float = 0.0,
    discount: float = 0.0,
    cash_flow_period: str = "year",
    **options: Unpack[ModelOptions],
) -> Reserve:
    """The distribution of the amounts outstanding at a valuation date: RBNS, IBNR and their total.

    Args:
        payments: The result of `read_payments`, or anything that it reads.
        settlement, amount: Column names, where the usual names do not settle them.
        claim_type: A column of types, blank where not yet known. By default types are inferred.
        inflation, discount: Annual rates from the valuation date on, such as 0.03.
        cash_flow_period: "month", "quarter" or "year".
        options: Those of `fit`. With method="em", the marks are fitted by maximum likelihood.
    """
    if options.keys() & {"by", "executor"}:
        raise InputError("reserve works on the whole portfolio. Leave out by and executor.")
    if not isinstance(reinsurance, Reinsurance | None):
        raise InputError(f"reinsurance must be a Reinsurance(...); got {reinsurance!r}.")
    rates = [
        check_number(f"The annual {name} rate", rate, -0.5, 1)
        for name, rate in (("inflation", inflation), ("discount", discount))
    ]
    check_choice("cash_flow_period", cash_flow_period, CASH_PERIODS)
    claims = as_claims(claims)
    checked = check_options(claims, **options)
    known, snapshot, notes = known_snapshot(claims, checked)
    # The start limits what is fitted, and not what is owed.
    owed = select(claims, claims.reported <= snapshot.valuation, None)
    ledger = ledger_at(
        owed,
        snapshot.valuation,
        payments,
        settlement=settlement,
        amount=amount,
        claim_type=claim_type,
        fitted=owed.table.frame.index.isin(known.table.frame.index),
        extracted=int(claims.reported.max()),
    )
    counts = estimate(snapshot, checked, known.rows, notes, claims.provenance(snapshot.valuation))
    terms = reinsurance or Reinsurance()
    checked = replace(checked, inputs=checked.inputs + paths_of(payments))
    return estimate_reserve(counts, ledger, checked, terms, rates[0], rates[1], cash_flow_period)
