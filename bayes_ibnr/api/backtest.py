"""`backtest`: refitting at past dates with only what was known then, and scoring the result."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import pandas as pd

from bayes_ibnr.api.reserve import book_of
from bayes_ibnr.books.base import Book, Task
from bayes_ibnr.books.counts import CountBook
from bayes_ibnr.books.options import FitOptions, check_options, check_priors_unused
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.money import Payments
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.models.catalogue import ModelLike
from bayes_ibnr.models.claims.priors import CLAIM_PRIORS
from bayes_ibnr.predict.scores import score
from bayes_ibnr.reading.claims.extract import outcomes_known_until
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.reading.triangles.choice import HoldsMoneyError
from bayes_ibnr.results.backtest import Backtest
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import PathLike
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.tasks import Executor, Failure, checkpoint, resumed

DateAndModel: TypeAlias = tuple[int, str]  # a valuation day, and a model's name


class _BacktestOptions(FitOptions, total=False):
    method: str | None


def backtest(
    claims: ClaimsLike | Amounts,
    *,
    valuation_dates: Sequence[DateLike],
    horizon_days: int,
    model: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike] | None = None,
    grains: Sequence[int | str] | None = None,
    data_until: DateLike | None = None,
    checkpoints: PathLike | None = None,
    executor: Executor = None,
    amounts: bool = False,
    payments: Source | Payments | None = None,
    estimates: Source | None = None,
    tail_factor: float | None = None,
    **options: Unpack[_BacktestOptions],
) -> Backtest:
    """Refit at past dates, and score each model and chain ladder against what was reported later.

    Args:
        model: As for `fit`; or a list of models, or a mapping of names to models.
        grains: The chain ladder's periods, in days or as "M", "Q" or "Y"; by default one that
            suits.
        data_until: The day to which the data is complete; by default its last date.
        checkpoints: A folder that keeps each finished fit's score, so that a rerun resumes.
        amounts: Backtest `reserve` against what was paid. Payments, estimates or a triangle of
            amounts imply it.
        payments, estimates, tail_factor: As for `reserve`.
        executor, options: As for `fit`.
    """
    if options.keys() & {"valuation_date", "by"}:
        raise InputError(
            "backtest takes valuation_dates, and fits the whole portfolio. Leave out "
            "valuation_date and by."
        )
    dates = [valuation_dates] if isinstance(valuation_dates, str) else list(valuation_dates)
    amounts = amounts or payments is not None or estimates is not None
    try:
        claims = claims if amounts or isinstance(claims, Amounts) else as_claims(claims)
    except HoldsMoneyError:
        amounts = True
    if amounts or isinstance(claims, Amounts):
        if grains is not None or isinstance(model, list | tuple | Mapping):
            raise InputError("A backtest of amounts takes one model, and no grain. Leave them out.")
        given = dict(options) | ({} if model is None else {"model": model})
        book = book_of(
            claims, given, payments=payments, estimates=estimates, tail_factor=tail_factor
        )
        days = checked_days(dates, horizon_days, data_until, book.complete_until)
        return run_backtest({"reserve": book}, days, horizon_days, checkpoints, executor)
    if tail_factor is not None:
        raise InputError("For counts, give the tail with the model: Model(..., tail_factor=...).")
    claims = as_claims(claims)
    listed: Sequence[Any] = model if isinstance(model, list | tuple) else [model]
    pairs = list(model.items()) if isinstance(model, Mapping) else [(None, item) for item in listed]
    models = {}
    for name, item in pairs:
        checked = check_options(claims, model=item, **options)
        check_priors_unused("a reserve from claims", CLAIM_PRIORS, checked.model)
        name = name or (Path(item).stem if isinstance(item, str | Path) else checked.model.label)
        if name in models:
            raise InputError(f"Two models are called {name!r}. Give a mapping of names to models.")
        models[str(name)] = CountBook(claims=claims, options=checked)
    if not models:
        raise InputError("A backtest needs at least one model.")
    days = checked_days(dates, horizon_days, data_until, outcomes_known_until(claims))
    books = {name: book.with_grains(grains, days[0]) for name, book in models.items()}
    return run_backtest(books, days, horizon_days, checkpoints, executor)


def checked_days(
    valuation_dates: Sequence[DateLike], horizon_days: int, data_until: DateLike | None, end: int
) -> list[int]:
    """Return the dates in order, if all their outcomes are known. The data ends on `end`."""
    check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
    days = sorted({parse_day("Each valuation date", date) for date in valuation_dates})
    end = end if data_until is None else parse_day("data_until", data_until)
    if not days:
        raise InputError("A backtest needs at least one valuation date.")
    if days[-1] + horizon_days > end:
        raise InputError(
            f"{horizon_days} days after {iso(days[-1])} runs past the data, which ends on "
            f"{iso(end)}, so the outcome is unknown. Use dates up to {iso(end - horizon_days)} or "
            "a shorter horizon; or, if the data is complete for longer, say so with --data-until."
        )
    return days


def run_backtest(
    books: Mapping[str, Book],
    days: list[int],
    horizon_days: int,
    checkpoints: PathLike | None,
    executor: Executor,
) -> Backtest:
    """`books` holds the same data once for each model."""
    shared, tasks, stores = next(iter(books.values())), {}, {}
    outcomes = {day: shared.outcome(day, day + horizon_days).sum().item() for day in days}
    for (name, book), day in itertools.product(books.items(), days):
        horizon, model = book.last_day_by(day + horizon_days) - day, book.options.model
        then = book.at(day, horizon_days=horizon)
        then = then.with_options(model=model.as_known_on(day), progress=False)
        tasks[day, name] = partial(_score, then.task(), horizon, outcomes[day])
        if checkpoints is not None:
            inputs = then.fingerprint(), horizon, outcomes[day]
            stores[day, name] = checkpoint(checkpoints, iso(day), *inputs)
    results, notes = resumed(tasks, stores, executor, shared.options.progress, "Backtest")
    for day in days:
        for name, draws in shared.baselines(day, horizon_days).items():
            results[day, name] = (
                draws
                if isinstance(draws, Failure)
                else score(draws, outcomes[day]) | {"converged": True}
            )
    options = {name: book.options for name, book in books.items()}
    models = {
        name: {"method": given.method, "draws": given.draws, **given.model.settings()}
        for name, given in options.items()
    }
    if any(given.model.as_known_on(days[0]) != given.model for given in options.values()):
        notes.append("Each date's fit was told only of the change points up to that date.")
    return Backtest(
        horizon_days,
        *_tabulated(results),
        shared.rows,
        {"models": models} | shared.at(days[-1]).provenance(),
        tuple(stores.values()),
        (*notes, *shared.notes),
        tuple(path for given in options.values() for path in given.inputs),
        shared.unit,
    )


def _score(task: Task, horizon_days: int, outcome: float) -> dict[str, Any]:
    prediction = task()
    draws = prediction.due_within(horizon_days).sum(axis=1).to_numpy()
    return score(draws, outcome) | {"converged": prediction.converged}


def _tabulated(results: Mapping[DateAndModel, Any]) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the scores by date, and why the others are missing."""
    rows, failures = [], {}
    for (day, name), result in sorted(results.items(), key=lambda item: item[0][0]):
        if isinstance(result, Failure):
            failures[f"{name} at {iso(day)}"] = result.message
        else:
            rows.append({"valuation_date": iso(day), "model": name, **result})
    if not rows:
        raise InputError(f"Every fit failed. The first: {next(iter(failures.values()))}")
    return pd.DataFrame(rows), failures
