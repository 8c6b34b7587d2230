"""Reserving at past dates, and scoring against what was paid, beside paid chain ladder."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.predict.amount_baselines import baseline_draws
from bayes_ibnr.predict.request import Request
from bayes_ibnr.predict.scores import score
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.support.files import PathLike
from bayes_ibnr.support.tasks import Executor
from bayes_ibnr.support.version import versions
from bayes_ibnr.workflow.backtest import (
    Backtest,
    Key,
    checked_days,
    checkpoint,
    resumed,
    tabulated,
)
from bayes_ibnr.workflow.books import MoneyBook

NAME = "reserve"


def backtest_amounts(
    book: MoneyBook,
    tail_factor: float | None,
    valuation_dates: Sequence[DateLike],
    horizon_days: int,
    data_until: DateLike | None,
    checkpoints: PathLike | None,
    executor: Executor,
) -> Backtest:
    days = checked_days(valuation_dates, horizon_days, data_until, book.complete_until)
    request = Request(Terms(), tail_factor=tail_factor, horizon_days=horizon_days)
    came = {day: float(book.paid_between(day, day + horizon_days).sum()) for day in days}
    tasks = {(day, NAME): partial(_score, book, day, request, came[day]) for day in days}
    stores: dict[Key, Path] = {}
    if checkpoints is not None:
        for day in days:
            inputs = book.fingerprint(day), tail_factor, horizon_days, came[day]
            stores[day, NAME] = checkpoint(checkpoints, day, *inputs)
    results, notes = resumed(tasks, stores, executor, None)
    for day in days:
        if (triangle := book.paid_triangle(day)) is not None:
            until = book.last_day_by(day + horizon_days) + 1
            for name, draws in baseline_draws(triangle, book.settings["seed"], until).items():
                results[day, name] = score(draws, came[day]) | {"converged": True}
    by_date, failures = tabulated(results)
    provenance = (
        book.source(days[-1]) | book.settings | {"tail_factor": tail_factor, "versions": versions()}
    )
    return Backtest(
        horizon_days,
        by_date,
        failures,
        book.rows,
        provenance,
        tuple(stores.values()),
        tuple(notes),
        book.inputs,
        "paid",
    )


def _score(book: MoneyBook, day: int, request: Request, came: float) -> dict[str, Any]:
    days = book.last_day_by(day + (request.horizon_days or 0)) - day
    reserve = book.reserve(day, request._replace(horizon_days=days))
    return score(reserve.flows.within(days).sum(1), came) | {"converged": reserve.converged}
