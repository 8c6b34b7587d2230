"""Refitting at past dates with only what was known then, and scoring against what came."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.predict.scores import score, totals
from bayes_ibnr.support.checkpoints import checkpoint, resumed
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import PathLike
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.tasks import Executor, Failure
from bayes_ibnr.workflow.books.base import Book, Task

Key: TypeAlias = tuple[int, str]  # a valuation day, and a model's name


@dataclass(frozen=True, eq=False, repr=False)
class BacktestRecord:
    """`by_date` has a row for each date and model; `failures` names the fits that have none."""

    horizon_days: int
    by_date: pd.DataFrame
    failures: dict[str, str]
    rows: Rows
    provenance: dict[str, Any]
    checkpoints: tuple[Path, ...]
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]
    unit: str = "claims"  # or "paid", for amounts

    @property
    def totals(self) -> pd.DataFrame:
        """By model, over the dates at which every model has a score."""
        return totals(self.by_date[self.by_date["valuation_date"].isin(self.shared_dates)])

    @property
    def shared_dates(self) -> list[str]:
        models = self.by_date.groupby("valuation_date")["model"].size()
        return list(models.index[models == self.by_date["model"].nunique()])

    @property
    def converged(self) -> bool:
        return not self.failures and bool(self.by_date["converged"].all())

    @property
    def warnings(self) -> list[str]:
        lost = [f"{name} failed and is not scored: {why}" for name, why in self.failures.items()]
        unsettled = self.by_date[~self.by_date["converged"]]
        fits = [f"{row.model} at {row.valuation_date}" for row in unsettled.itertuples()]
        doubt = [f"These fits did not converge, and are scored all the same: {', '.join(fits)}."]
        if left_out := sorted(set(self.by_date["valuation_date"]) - set(self.shared_dates)):
            lost.append(
                f"So that they compare like with like, all totals leave out {', '.join(left_out)}."
            )
        return [*self.notes, *lost, *(doubt if fits else [])]


def checked_days(
    valuation_dates: Sequence[DateLike], horizon_days: int, data_until: DateLike | None, end: int
) -> list[int]:
    """The dates in order, if all their outcomes are known. The data ends on `end`."""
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
) -> BacktestRecord:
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
    return BacktestRecord(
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


def _tabulated(results: Mapping[Key, Any]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The scores by date, and why the others are missing."""
    rows, failures = [], {}
    for (day, name), result in sorted(results.items(), key=lambda item: item[0][0]):
        if isinstance(result, Failure):
            failures[f"{name} at {iso(day)}"] = result.message
        else:
            rows.append({"valuation_date": iso(day), "model": name, **result})
    if not rows:
        raise InputError(f"Every fit failed. The first: {next(iter(failures.values()))}")
    return pd.DataFrame(rows), failures
