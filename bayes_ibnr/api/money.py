"""`reserve`."""

from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

from bayes_ibnr.amounts.books import ClaimBook, MoneyBook, TriangleBook
from bayes_ibnr.amounts.flows import CASH_PERIODS
from bayes_ibnr.amounts.request import Request
from bayes_ibnr.amounts.reserve import Reserve
from bayes_ibnr.amounts.terms import Reinsurance, Terms, YieldCurve
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.ledger import Payments
from bayes_ibnr.data.spelling import parse_day
from bayes_ibnr.data.table import NO_DIALECT
from bayes_ibnr.fitting.options import ModelOptions, check_options
from bayes_ibnr.inference.methods import POSTERIORS
from bayes_ibnr.models.base import Inference
from bayes_ibnr.reading.amounts import read_amounts, with_counts
from bayes_ibnr.reading.claims import ClaimsLike, as_claims
from bayes_ibnr.reading.curves import read_curve
from bayes_ibnr.reading.table import Source
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.files import paths_of
from bayes_ibnr.support.limits import MAX_CHAINS, MAX_DRAWS, MAX_SEED
from bayes_ibnr.support.tasks import Executor

TRIANGLE_DRAWS = 2000


def reserve(
    claims: ClaimsLike | Amounts,
    *,
    payments: Source | Payments | None = None,
    settlement: str | None = None,
    amount: str | None = None,
    claim_type: str | None = None,
    reinsurance: Reinsurance | None = None,
    inflation: float = 0.0,
    discount: float | Source = 0.0,
    cash_flow_period: str = "year",
    estimates: Source | None = None,
    future_inflation: float | None = None,
    tail_factor: float | None = None,
    counts: ClaimsLike | None = None,
    triangle: str | None = None,
    by: str | None = None,
    executor: Executor = None,
    **options: Unpack[ModelOptions],
) -> Reserve:
    """The distribution of the amounts outstanding at a valuation date.

    Args:
        claims: Individual claims, which give RBNS, IBNR and their total. Or a triangle of paid
            amounts, with incurred and premium if there are any, which gives the total.
        payments: The result of `read_payments`, or anything that it reads.
        estimates: A table of claim id, date, and case reserve or incurred.
        settlement, amount: Column names, where the usual names do not settle them.
        claim_type: A column of types, blank where not yet known. By default types are inferred.
        inflation: An annual rate from the valuation date on, on top of what the data shows.
        future_inflation: An annual rate in place of the one that individual claims show.
        discount: An annual rate such as 0.03, or a table of terms and spot rates.
        tail_factor: The ultimate over what comes within the longest delay seen; 1 means no tail.
        counts: Claim counts beside a triangle of amounts, as `read_claims` reads them.
        triangle: "cumulative" or "incremental", where a triangle's values do not settle it.
        by, executor: As for `fit`.
        cash_flow_period: "month", "quarter" or "year".
        options: Those of `fit`. With method="em", the marks are fitted by maximum likelihood.
    """
    if not isinstance(reinsurance, Reinsurance | None):
        raise InputError(f"reinsurance must be a Reinsurance(...); got {reinsurance!r}.")
    check_choice("cash_flow_period", cash_flow_period, CASH_PERIODS)
    if executor is not None and by is None:
        raise InputError("One reserve runs in one process. An executor needs --by (by=).")
    terms = Terms(
        reinsurance=reinsurance or Reinsurance(),
        inflation=_rate("inflation", inflation),
        future_inflation=None if future_inflation is None else _rate("inflation", future_inflation),
        discount=_rate("discount", discount)
        if isinstance(discount, Real)
        else YieldCurve(*read_curve(discount, getattr(claims, "dialect", NO_DIALECT))),  # type: ignore[arg-type]
    )
    named = {"settlement": settlement, "amount": amount, "claim_type": claim_type}
    book = book_of(
        claims,
        dict(options),
        payments=payments,
        estimates=estimates,
        named=named,
        tail_factor=tail_factor,
        counts=counts,
        triangle=triangle,
        by=by,
    )
    date = options.get("valuation_date")
    day = (
        None
        if date is None or isinstance(book, ClaimBook)
        else parse_day("The valuation date", date)
    )
    found = book.reserve(day, Request(terms, cash_flow_period, tail_factor), by, executor)
    return replace(found, inputs=found.inputs + paths_of(discount))


def _rate(name: str, rate: object) -> float:
    return check_number(f"The annual {name} rate", rate, -0.5, 1)


def book_of(
    source: ClaimsLike | Amounts,
    options: dict[str, Any],
    *,
    payments: Source | Payments | None = None,
    estimates: Source | None = None,
    named: dict[str, str | None] | None = None,
    tail_factor: float | None = None,
    counts: ClaimsLike | None = None,
    triangle: str | None = None,
    by: str | None = None,
) -> MoneyBook:
    """Individual claims or a triangle, whichever the source holds, with their checked options."""
    named = named or dict.fromkeys(("settlement", "amount", "claim_type"))
    if tail_factor is not None:
        check_number("tail_factor", tail_factor, 1, 100)
    if triangle is not None:
        check_choice("triangle", triangle, ("cumulative", "incremental"))
    if not isinstance(source, Claims | Amounts) and payments is None:
        source = read_amounts(source, paid=named["amount"], by=by, triangle=triangle) or source
    if isinstance(source, Amounts):
        given = named | options | {"payments": payments, "estimates": estimates}
        return _triangle_book(source, counts, {k: v for k, v in given.items() if v is not None})
    if counts is not None:
        raise InputError("Individual claims are their own counts. Leave --counts out.")
    claims = as_claims(source)
    checked = check_options(claims, **options)
    model = (
        checked.model if tail_factor is None else replace(checked.model, tail_factor=tail_factor)
    )
    checked = replace(checked, model=model, inputs=checked.inputs + paths_of(payments, estimates))
    return ClaimBook(claims, checked, payments, estimates, named)


def _triangle_book(
    amounts: Amounts, counts: ClaimsLike | None, given: dict[str, Any]
) -> TriangleBook:
    usable = ("amount", "valuation_date", "method", "draws", "chains", "seed", "device", "progress")
    if unused := [name for name in given if name not in usable]:
        raise InputError(f"A triangle of amounts has no use for {unused[0]}. Leave it out.")
    method, chains = (
        given.get("method", "nuts"),
        check_whole("chains", given.get("chains", 4), 1, MAX_CHAINS),
    )
    check_choice("The method for a triangle of amounts", method, POSTERIORS)
    inference = Inference(
        method,
        check_whole("draws", given.get("draws", TRIANGLE_DRAWS), 10 * chains, MAX_DRAWS),
        chains,
        check_whole("seed", given.get("seed", 0), 0, MAX_SEED),
        given.get("progress"),
    )
    if counts is not None:
        amounts = with_counts(amounts, as_claims(counts))
    return TriangleBook(amounts, inference, given.get("device"), paths_of(amounts, counts))
