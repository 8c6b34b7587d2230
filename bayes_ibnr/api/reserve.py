"""`reserve`."""

from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

from bayes_ibnr.books.claims import ClaimBook
from bayes_ibnr.books.money import MoneyBook
from bayes_ibnr.books.options import ModelOptions, check_options
from bayes_ibnr.books.segments import check_unsegmented, predict_segments
from bayes_ibnr.books.triangle import TriangleBook
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.money import Curves, Judgement, Payments
from bayes_ibnr.data.table import NO_DIALECT
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.predict.copula import Correlation
from bayes_ibnr.predict.flows import CASH_PERIODS
from bayes_ibnr.predict.terms import Reinsurance, Request, Terms, YieldCurve
from bayes_ibnr.reading.money.curves import read_curve
from bayes_ibnr.reading.money.judgements import read_judgements
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.readers import ClaimsLike, as_claims, open_source
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.reading.triangles.amounts import with_counts
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_unused
from bayes_ibnr.support.files import paths_of
from bayes_ibnr.support.tasks import Executor


def reserve(
    claims: ClaimsLike | Amounts,
    *,
    payments: Source | Payments | None = None,
    settlement: str | None = None,
    amount: str | None = None,
    claim_type: str | None = None,
    reinsurance: Reinsurance | None = None,
    inflation: float = 0.0,
    discount: float | Source | Curves = 0.0,
    cash_flow_period: str = "year",
    estimates: Source | None = None,
    future_inflation: float | None = None,
    tail_factor: float | None = None,
    counts: ClaimsLike | None = None,
    triangle: str | None = None,
    by: str | None = None,
    correlation: Correlation | None = None,
    judgements: Source | None = None,
    executor: Executor = None,
    **options: Unpack[ModelOptions],
) -> Reserve:
    """Return the distribution of the amounts outstanding at a valuation date.

    Args:
        claims: Individual claims, which give RBNS, IBNR and their total. Or a triangle of
            amounts, or the result of `read_triangle`, which gives the total.
        payments: The result of `read_payments`, or anything that it reads.
        estimates: A table of claim id, date, and case reserve or incurred.
        settlement, amount: Column names, where the usual names do not settle them.
        claim_type: A column of types, blank where not yet known. By default types are inferred.
        inflation: An annual rate from the valuation date on, on top of what the data shows.
        future_inflation: An annual rate in place of the one that individual claims show.
        discount: An annual rate such as 0.03, the result of `read_curve`, or what that reads.
        tail_factor: The ultimate over what comes within the longest delay seen; 1 means no tail.
        counts: Claim counts beside a triangle of amounts, as `read_claims` reads them.
        triangle: "cumulative" or "incremental", where a triangle's values do not settle it.
        by, executor: As for `fit`.
        correlation: Between the segments, as for `combine`. By default it gives their total the
            standard deviation of a reserve of the whole.
        judgements: For a triangle, a table of action, origin, development, line, value, sd and
            reason. docs/amounts.md lists the actions.
        cash_flow_period: "month", "quarter" or "year".
        options: Those of `fit`. With method="em", the marks are fitted by maximum likelihood.
    """
    check_reinsurance(reinsurance)
    check_choice("cash_flow_period", cash_flow_period, CASH_PERIODS)
    by = by or getattr(claims, "by", None)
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
    if judgements is not None:
        book = with_judgements(book, read_judgements(judgements))
    rates, of_curve = discount_on(book.valuation, discount, claims)
    terms = Terms(
        reinsurance=reinsurance or Reinsurance(),
        inflation=_rate("inflation", inflation),
        future_inflation=None if future_inflation is None else _rate("inflation", future_inflation),
        discount=rates,
    )
    request = book.request._replace(terms=terms, cash_flow_period=cash_flow_period)
    book = replace(book, request=request)
    if by is None:
        check_unsegmented(executor, correlation)
    found = book.task()() if by is None else predict_segments(book, by, executor, correlation)
    notes = (*found.notes, *of_curve)
    return replace(found, notes=notes, inputs=found.inputs + paths_of(discount, judgements))


def with_judgements(book: MoneyBook, judgements: tuple[Judgement, ...]) -> MoneyBook:
    if not isinstance(book, TriangleBook):
        raise InputError("Judgements are on a triangle of amounts. Leave --judgements out.")
    return replace(book, judgements=judgements)


def check_reinsurance(reinsurance: object) -> None:
    if not isinstance(reinsurance, Reinsurance | None):
        raise InputError(f"reinsurance must be a Reinsurance(...); got {reinsurance!r}.")


def discount_on(
    day: int, discount: Any, claims: object
) -> tuple[float | YieldCurve, tuple[str, ...]]:
    """Return the rate or the curve of this day, and the notes on how that was read."""
    if isinstance(discount, Real):
        return _rate("discount", discount), ()
    beside = getattr(claims, "dialect", NO_DIALECT)
    curves = discount if isinstance(discount, Curves) else read_curve(discount, beside=beside)
    rates = curves.on(day)
    return YieldCurve(tuple(rates.index), tuple(rates)), curves.notes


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
    request = Request(tail_factor=tail_factor)
    if not isinstance(source, Claims | Amounts):
        reading = ReadOptions(amount=named["amount"], triangle=triangle)
        source = open_source(source, reading, by, options.get("valuation_date")).for_reserve()
    elif triangle is not None:
        raise InputError("The source has been read already. Give triangle= where it is read.")
    if isinstance(source, Amounts):
        if (by or "").lower() != (source.by or "").lower():
            raise InputError(f"Give the same by= to read_triangle and here; it had {source.by!r}.")
        given = named | options | {"payments": payments, "estimates": estimates}
        book = _triangle_book(source, counts, {k: v for k, v in given.items() if v is not None})
        stated = book.options.model.tail_factor if tail_factor is None else tail_factor
        return replace(book, request=Request(tail_factor=stated))
    if counts is not None:
        raise InputError("Individual claims are their own counts. Leave --counts out.")
    claims = source
    checked = check_options(claims, **options)
    model = (
        checked.model if tail_factor is None else replace(checked.model, tail_factor=tail_factor)
    )
    checked = replace(checked, model=model, inputs=checked.inputs + paths_of(payments, estimates))
    return ClaimBook(
        claims=claims,
        options=checked,
        request=request,
        payments=payments,
        estimates=estimates,
        named=named,
    )


def _triangle_book(
    amounts: Amounts, counts: ClaimsLike | None, given: dict[str, Any]
) -> TriangleBook:
    usable = "amount", "valuation_date", "model", "device", *Inference._fields
    check_unused("A triangle of amounts", (name for name in given if name not in usable))
    options = check_options(amounts, **{name: given[name] for name in given.keys() - {"amount"}})
    if counts is not None:
        amounts = with_counts(amounts, as_claims(counts))
    return TriangleBook(
        amounts=amounts, options=replace(options, inputs=options.inputs + paths_of(counts))
    )
