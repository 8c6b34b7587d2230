"""`update`."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from bayes_ibnr.api.counts import fit, load
from bayes_ibnr.api.money import book_of
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.checks import default_valuation
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.ledger import Payments
from bayes_ibnr.data.shape import AMOUNTS
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.models.catalogue import ModelLike
from bayes_ibnr.predict.request import Request
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.readers import ClaimsLike
from bayes_ibnr.reading.source import open_source
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.storage import saved
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import PathLike
from bayes_ibnr.support.tasks import Executor
from bayes_ibnr.workflow.fit import Fit
from bayes_ibnr.workflow.reserve import Reserve
from bayes_ibnr.workflow.result import SavedResult
from bayes_ibnr.workflow.segments import SegmentedFit
from bayes_ibnr.workflow.update import Counts, Update, explained, update_amounts, update_counts

# A frame has no use for these.
_FILE_OPTIONS = ("encoding", "sheet")


def update(
    old_fit: Counts | Reserve | Update | PathLike,
    claims: ClaimsLike | Amounts,
    *,
    valuation_date: DateLike | None = None,
    exposure: Source | DailySeries | None = None,
    covariates: Source | None = None,
    payments: Source | Payments | None = None,
    estimates: Source | None = None,
    counts: ClaimsLike | None = None,
    model: ModelLike | None = None,
    device: str | None = None,
    executor: Executor = None,
    progress: bool | None = None,
) -> Update:
    """Fit a newer extract with an older fit's settings, and explain how the answer moved.

    Args:
        old_fit: A fit, segments or a reserve; or the file or folder in which one is saved.
        exposure, covariates, payments, estimates, counts: Newer ones, where the old fit had them.
        model: A model of your own, whose code no saved fit holds; or another to change to.
    """
    old = old_fit.new if isinstance(old_fit, Update) else old_fit
    paths = () if isinstance(old, SavedResult) else (saved.file_at(old).absolute(),)
    old = old if isinstance(old, Fit | SegmentedFit | Reserve) else load(old)
    given = {
        "exposure": exposure,
        "covariates": covariates,
        "payments": payments,
        "estimates": estimates,
        "counts": counts,
    }
    for name, value in given.items():
        if old.provenance.get(name) and value is None:
            raise InputError(f"The old fit had {name}. Give the newer {name} too, with --{name}.")
    options = {
        "device": device,
        "progress": progress,
        "exposure": exposure,
        "covariates": covariates,
    }
    options |= _old_options(old, model)
    if not isinstance(claims, Claims | Amounts):
        claims = read_as_before(old, claims, valuation_date)
    if executor is not None and not getattr(old, "segments", None):
        raise InputError("The old fit has no segments, so it has no use for a scheduler.")
    then = parse_day("The old date", old.valuation_date)
    if isinstance(old, Reserve):
        by, tail_factor = old.provenance.get("by"), old.provenance["tail_factor"]
        named = old.provenance.get("named")
        book = book_of(
            claims,
            options,
            payments=payments,
            estimates=estimates,
            named=named,
            tail_factor=tail_factor,
            counts=counts,
            by=by,
        )
        request = Request(Terms.of(old.terms), old.provenance["cash_flow_period"], tail_factor)
        day = _later(valuation_date, then, book.complete_until)
        reserve = book.reserve(day, request._replace(split_day=then + 1), by, executor)
        again = partial(book.reserve, then, request, by, executor)
        found = explained(
            old, reserve, partial(update_amounts, new=reserve, book=book, refit=again)
        )
    else:
        if not isinstance(claims, Claims) or any(
            x is not None for x in (payments, estimates, counts)
        ):
            raise InputError("The old fit is of counts. Give claims, and no amounts.")
        day = _later(
            valuation_date, then, default_valuation(claims) if valuation_date is None else 0
        )
        if isinstance(old, SegmentedFit):
            options |= {"by": old.by, "executor": executor}
        refit = partial(fit, claims, **options)
        new, earlier = refit(valuation_date=iso(day)), partial(refit, valuation_date=iso(then))
        found = explained(old, new, partial(update_counts, new=new, claims=claims, refit=earlier))
    return replace(found, inputs=found.inputs + paths)


def read_as_before(
    old: Counts | Reserve, source: Any, date: DateLike | None, **given: Any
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


def _later(date: DateLike | None, then: int, end: int) -> int:
    day = end if date is None else parse_day("The valuation date", date)
    if day <= then:
        raise InputError(
            f"An update needs a date after the old one, {iso(then)}; got {iso(day)}. Give a "
            f"later --valuation-date."
        )
    return day


def _old_options(old: Counts | Reserve, model: ModelLike | None) -> dict[str, Any]:
    record = old.provenance
    sampling = {name: record[name] for name in ("draws", "chains")}
    counts = old.count_fit if isinstance(old, Reserve) else old
    if counts is None:
        return sampling | {"method": record["method"], "seed": record["seed"], "model": model}
    if model is None and record.get("function") and counts.model.function is None:
        raise InputError(
            f"The old fit used your function {record['function']!r}, whose code is not saved. Give "
            "it again with --model (model= in Python)."
        )
    truncated = record["reports_from"] > record["start"]
    return sampling | {
        "model": counts.model if model is None else model,
        "method": counts.method,
        "seed": counts.seed,
        "period": record["period"],
        "start": record["start"],
        "reports_from": record["reports_from"] if truncated else None,
    }
