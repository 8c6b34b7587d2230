"""Refitting at past dates with only what was known then, and scoring against what came."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.scores import score, totals
from bayes_ibnr.reading.claims.extract import closed_only, outcomes_known_until
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import PathLike, write_whole
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.tasks import Executor, Failure, run_tasks
from bayes_ibnr.support.version import source_digest, versions
from bayes_ibnr.workflow.fit import estimate, fingerprint_of, known_snapshot, provenance_for
from bayes_ibnr.workflow.options import Options
from bayes_ibnr.workflow.result import Result

Key: TypeAlias = tuple[int, str]  # a valuation day, and a model's name


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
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

    def files_kept(self) -> tuple[Path, ...]:
        return self.checkpoints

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


def outcome(claims: Claims, snapshot: Snapshot, horizon_days: int) -> int:
    """The claims that had occurred by the valuation date and came within the horizon."""
    wait = claims.reported - snapshot.valuation
    occurred = (claims.occurred >= snapshot.edges[0]) & (claims.occurred < snapshot.edges[-1])
    return int(claims.counts[occurred & (wait > 0) & (wait <= horizon_days)].sum())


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
    claims: Claims,
    models: dict[str, Options],
    valuation_dates: Sequence[DateLike],
    horizon_days: int,
    grains: Sequence[int | str] | None,
    data_until: DateLike | None,
    checkpoints: PathLike | None,
    executor: Executor,
) -> Backtest:
    days = checked_days(valuation_dates, horizon_days, data_until, outcomes_known_until(claims))
    shared = next(iter(models.values()))
    snapshots = {
        day: known_snapshot(claims, replace(shared, valuation_date=iso(day)))[1] for day in days
    }
    grains = [chain_ladder.DEFAULT_GRAINS[snapshots[days[0]].period]] if grains is None else grains
    grains = [chain_ladder.checked_grain(grain) for grain in grains]
    tasks, stores = {}, {}
    for name, options in models.items():
        for day, snapshot in snapshots.items():
            came = outcome(claims, snapshot, horizon_days)
            then = replace(options, model=options.model.as_known_on(day), progress=False)
            tasks[day, name] = partial(_score_model, snapshot, then, horizon_days, came)
            if checkpoints is not None:
                inputs = fingerprint_of(snapshot, then), horizon_days, came
                stores[day, name] = checkpoint(checkpoints, day, *inputs)
    results, notes = resumed(tasks, stores, executor, shared.progress)
    for day, snapshot in snapshots.items():
        came = outcome(claims, snapshot, horizon_days)
        baselines = _score_baselines(snapshot, grains, horizon_days, came, shared.seed)
        results |= {(day, name): result for name, result in baselines.items()}
    by_date, failures = tabulated(results)
    fitted = {
        name: {"method": options.method, "draws": options.draws, **options.model.settings()}
        for name, options in models.items()
    }
    provenance = {"models": fitted, "grains": grains, "seed": shared.seed}
    provenance |= provenance_for(snapshots[days[-1]], shared, claims.provenance(days[-1]))
    del provenance["priors"], provenance["draws"]  # these differ between the fits
    if any(options.model.as_known_on(days[0]) != options.model for options in models.values()):
        notes.append("Each date's fit was told only of the change points up to that date.")
    notes += [*claims.warnings, *closed_only(claims)]
    return Backtest(
        horizon_days,
        by_date,
        failures,
        claims.rows,
        provenance,
        tuple(stores.values()),
        tuple(notes),
        tuple(path for options in models.values() for path in options.inputs),
    )


def resumed(
    tasks: Mapping[Key, Callable[[], Any]],
    stores: Mapping[Key, Path],
    executor: Executor,
    progress: bool | None,
) -> tuple[dict[Key, Any], list[str]]:
    """Run the tasks whose scores are not in their stores yet, and keep each as it comes."""
    results = {key: found for key, path in stores.items() if (found := _recall(path))}
    folder = next(iter(stores.values())).parent if results else None
    notes = [f"{len(results)} finished fits were taken from {folder}."] if results else []
    pending = {key: task for key, task in tasks.items() if key not in results}
    for key, result in run_tasks(pending, executor=executor, label="Backtest", progress=progress):
        results[key] = result
        if key in stores and not isinstance(result, Failure) and source_digest():
            write_whole(stores[key], json.dumps(result).encode())
    return {key: results[key] for key in tasks}, notes


def tabulated(results: Mapping[Key, Any]) -> tuple[pd.DataFrame, dict[str, str]]:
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


def _score_model(
    snapshot: Snapshot, options: Options, horizon_days: int, came: int
) -> dict[str, Any]:
    fit = estimate(snapshot, options, Rows(0, pd.DataFrame()), [], {})
    return score(fit.ibnr(horizon_days=horizon_days).draws, came) | {"converged": fit.converged}


def _score_baselines(
    snapshot: Snapshot, grains: Sequence[int | str], horizon_days: int, came: int, seed: int
) -> dict[str, Any]:
    scores: dict[str, Any] = {}
    for grain in grains:
        if snapshot.observed_from > snapshot.edges[0]:
            return {
                "chain ladder": Failure("It cannot use left-truncated data. Give a later --start.")
            }
        triangle = chain_ladder.triangle_of(snapshot, grain, horizon_days)
        for name, predict in chain_ladder.BASELINES.items():
            draws = predict(*triangle, 2000, np.random.default_rng(seed)).round()
            scores[f"{name}-{grain}"] = score(draws, came) | {"converged": True}
    return scores


def checkpoint(folder: PathLike, day: int, *inputs: object) -> Path:
    """Anything that could change a score changes the name under which it is kept."""
    text = json.dumps([inputs, versions(), source_digest()])
    return Path(folder) / f"{iso(day)}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"


def _recall(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
