"""`update`."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ibnr.api.assumptions import as_first_stated, carried_forward
from bayes_ibnr.api.fit import count_book
from bayes_ibnr.api.movement import explain
from bayes_ibnr.api.reserve import book_of, check_reinsurance, discount_on, with_judgements
from bayes_ibnr.books.base import Book
from bayes_ibnr.books.segments import check_unsegmented, predict_segments
from bayes_ibnr.books.triangle import TriangleBook
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.money import STALE_DAYS, Curves, Payments
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.data.table import AMOUNTS
from bayes_ibnr.models.catalogue import ModelLike
from bayes_ibnr.predict.copula import Correlation
from bayes_ibnr.predict.terms import Reinsurance, Request, Terms
from bayes_ibnr.reading.money.judgements import read_judgements
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.readers import ClaimsLike, open_source
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.results.loading import file_at, load
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.results.update import Saved, Update
from bayes_ibnr.storage.migration import model_of
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import PathLike, paths_of
from bayes_ibnr.support.tasks import Executor

# A frame has no use for these.
_FILE_OPTIONS = ("encoding", "sheet")


def update(
    old_fit: Saved | Update | PathLike,
    claims: ClaimsLike | Amounts,
    *,
    valuation_date: DateLike | None = None,
    exposure: Source | DailySeries | None = None,
    covariates: Source | None = None,
    payments: Source | Payments | None = None,
    estimates: Source | None = None,
    counts: ClaimsLike | None = None,
    judgements: Source | None = None,
    discount: float | Source | Curves | None = None,
    correlation: Correlation | None = None,
    reinsurance: Reinsurance | None = None,
    model: ModelLike | None = None,
    device: str | None = None,
    executor: Executor = None,
    progress: bool | None = None,
) -> Update:
    """Fit a newer extract with an older fit's settings, and explain how the answer moved.

    Args:
        old_fit: A fit, segments or a reserve; or the file or folder in which one is saved.
        exposure, covariates, payments, estimates, counts: Newer ones, where the old fit had them.
        judgements, discount, correlation, reinsurance: As for `reserve`, in place of the old
            reserve's. Those are otherwise carried on, but a yield curve must be given anew.
        model: A model of your own, whose code no saved fit holds; or another to change to.
    """
    old = old_fit.new if isinstance(old_fit, Update) else old_fit
    paths: tuple[Path, ...] = ()
    if not isinstance(old, Saved):
        paths = (file_at(old).absolute(),)
        old = load(old)
    if "correlations" in old.provenance:
        raise InputError(
            "A combined reserve has no data of its own. Update each line, and combine them."
        )
    given: dict[str, Any] = {
        "exposure": exposure,
        "covariates": covariates,
        "payments": payments,
        "estimates": estimates,
        "counts": counts,
    }
    for name, value in given.items():
        if old.provenance.get(name) and value is None:
            raise InputError(f"The old fit had {name}. Give the newer {name} too, with --{name}.")
    options = _old_options(old, model) | {"device": device, "progress": progress}
    options |= {"exposure": exposure, "covariates": covariates}
    if not isinstance(claims, Claims | Amounts):
        claims = read_as_before(old, claims, valuation_date)
    book: Book
    record = old.provenance
    by = getattr(old, "by", record.get("by"))
    if isinstance(old, Reserve):
        beside = {name: given[name] for name in ("payments", "estimates", "counts")}
        stated = {name: record.get(name) for name in ("named", "tail_factor")}
        book = book_of(claims, options, by=by, **beside | stated)
    elif isinstance(claims, Claims) and all(
        x is None
        for x in (payments, estimates, counts, judgements, discount, reinsurance, correlation)
    ):
        book = count_book(claims, by, **options)
    else:
        raise InputError("The old fit is of counts. Give claims, and no amounts.")
    day = _later(valuation_date, old.valuation, book)
    book = book.at(day)
    notes: list[str] = []
    if isinstance(old, Reserve):
        book, notes = _with_assumptions(old, book, day, judgements, discount, reinsurance, claims)
    if correlation is None and "stated_correlation" in record:
        correlation = pd.DataFrame(record["stated_correlation"])
    if by is None:
        check_unsegmented(executor, correlation)

    def predict(book: Book, correlation: Correlation | None = None) -> Any:
        return book.task()() if by is None else predict_segments(book, by, executor, correlation)

    new = predict(book.at(day, split_day=old.valuation + 1), correlation)
    if isinstance(old, Reserve):
        since = old.provenance.get("curve_day", old.valuation)
        new.provenance["curve_day"] = since if discount is None else day
    found = explain(old, new, book, partial(predict, _as_before(old, book)))
    inputs = found.inputs + paths + paths_of(discount, judgements)
    return replace(found, notes=(*found.notes, *notes), inputs=inputs)


def _with_assumptions(
    old: Reserve,
    book: Any,
    day: int,
    judgements: Source | None,
    discount: float | Source | Curves | None,
    reinsurance: Reinsurance | None,
    claims: object,
) -> tuple[Book, list[str]]:
    """Return the book with the terms and the judgements of the new date, and the notes on them."""
    check_reinsurance(reinsurance)
    record, opening, notes = old.provenance, Terms.of(old.terms), []
    terms = replace(opening, reinsurance=reinsurance or opening.reinsurance)
    curve_day = record.get("curve_day", old.valuation)
    if discount is not None:
        rates, of_curve = discount_on(day, discount, claims)
        terms, notes = replace(terms, discount=rates), list(of_curve)
    elif old.terms["yield_curve"] and day - curve_day > STALE_DAYS:
        raise InputError(
            f"The old reserve was discounted by the yield curve of {iso(curve_day)}. Give that of "
            f"{iso(day)} with --yield-curve, or a rate with --discount (discount= in Python)."
        )
    if opening.discount or terms.discount:
        terms = replace(terms, opening=(opening, (day - old.valuation) / 365.25))
    book = replace(book, request=Request(terms, record["cash_flow_period"], record["tail_factor"]))
    given = None if judgements is None else read_judgements(judgements)
    if not isinstance(book, TriangleBook):
        return book if given is None else with_judgements(book, given), notes
    book, of_judgements = carried_forward(old, book, given)
    return book, notes + of_judgements


def _as_before(old: Saved, book: Book) -> Book:
    """Return the new data at the old date and on the old terms, to measure a restatement."""
    if not isinstance(old, Reserve):
        return book.at(old.valuation)
    earlier = book.at(old.valuation, terms=Terms.of(old.terms))
    return as_first_stated(old, earlier) if isinstance(earlier, TriangleBook) else earlier


def read_as_before(
    old: Saved, source: Any, date: DateLike | None, **given: Any
) -> Claims | Amounts:
    """Read a newer file with the old one's options, and any that are `given` now."""
    record = old.provenance
    reading = dict(record.get("reading", {}))
    if record.get("shape") == AMOUNTS and "reading" not in record:
        # A reserve that was saved without its options still names its column of paid amounts.
        reading["amount"] = record["columns"].get("paid")
    if not isinstance(source, str | os.PathLike):
        reading = {name: value for name, value in reading.items() if name not in _FILE_OPTIONS}
    by = record.get("by") if isinstance(old, Reserve) else None
    opened = open_source(source, ReadOptions(**reading | given), by, date)
    return opened.amounts() if record.get("shape") == AMOUNTS else opened.claims()


def _later(date: DateLike | None, then: int, book: Book) -> int:
    day = book.latest_day if date is None else parse_day("The valuation date", date)
    if day <= then:
        raise InputError(
            f"An update needs a date after the old one, {iso(then)}; got {iso(day)}. Give a "
            f"later --valuation-date."
        )
    return day


def _old_options(old: Saved, model: ModelLike | None) -> dict[str, Any]:
    record = old.provenance
    sampling = {name: record.get(name) for name in ("draws", "chains", "model_error")}
    counts = old.count_fit if isinstance(old, Reserve) else old
    if model is None and record.get("function") and not (counts and counts.model.function):
        raise InputError(
            f"The old fit used your function {record['function']!r}, whose code is not saved. Give "
            "it again with --model (model= in Python)."
        )
    sampling["model"] = model or (counts.model if counts else model_of(record.get("model", {})))
    if counts is None:
        return sampling | {"method": record["method"], "seed": record["seed"]}
    truncated = record["reports_from"] > record["start"]
    return sampling | {
        "method": counts.method,
        "seed": counts.seed,
        "features": record.get("features"),
        "period": record["period"],
        "start": record["start"],
        "reports_from": record["reports_from"] if truncated else None,
    }
