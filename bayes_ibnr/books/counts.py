"""Dated claims, of which the number is predicted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.books.base import Book, SegmentResults, Task
from bayes_ibnr.books.estimation import estimate, fingerprint_of, known_snapshot, provenance_for
from bayes_ibnr.data.borrowing import borrow_from
from bayes_ibnr.data.calendar import sums_by_period
from bayes_ibnr.data.checks import default_valuation
from bayes_ibnr.data.claims import Claims, group_dates, select
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot, take_snapshot
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.ibnr import origin_grid
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.claims.extract import closed_only, outcomes_known_until
from bayes_ibnr.reading.columns.finding import find_named
from bayes_ibnr.reading.exposure import MISSING_SEGMENT
from bayes_ibnr.results.base import CountPrediction, finest_grain
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.results.segments import SegmentedFit
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_SEGMENTS
from bayes_ibnr.support.tasks import Failure

BASELINE_DRAWS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class CountBook(Book):
    unit = "claims"

    claims: Claims
    exposures: dict[str, DailySeries] | None = None  # by segment
    grains: Sequence[int | str] | None = None  # of the chain ladder

    @cached_property
    def known(self) -> tuple[Claims, Snapshot, list[str]]:
        return known_snapshot(self.claims, self.options)

    @property
    def rows(self) -> Rows:
        return self.claims.rows

    @property
    def complete_until(self) -> int:
        return outcomes_known_until(self.claims)

    @property
    def latest_day(self) -> int:
        return default_valuation(self.claims)

    @property
    def notes(self) -> list[str]:
        return [*self.claims.warnings, *closed_only(self.claims)]

    def task(self) -> Task:
        known, snapshot, notes = self.known
        source = self.claims.provenance(snapshot.valuation)
        return partial(estimate, snapshot, self.options, known.rows, notes, source)

    def segment_tasks(self, by: str) -> dict[str, Task | Failure]:
        known, whole, _ = self.known
        names = segment_names(known, by)
        distinct = sorted(set(names[known.counts > 0]))
        source = self.claims.provenance(whole.valuation) | {"undated_claims": 0}
        borrowed = borrow_from(whole) if len(distinct) > 1 else None
        tasks: dict[str, Task | Failure] = {}
        for name in distinct:
            part, options = select(known, names == name, None), self.for_segment(name).options
            try:
                if self.exposures is not None and name not in self.exposures:
                    raise InputError("The exposure has no rows for it. Add them.")
                exposure = options.exposure if self.exposures is None else self.exposures[name]
                window = _window(whole, part)
                snapshot = take_snapshot(part, window, whole.period, exposure, options.covariates)
                tasks[name] = partial(estimate, snapshot, options, part.rows, [], source, borrowed)
            except InputError as error:
                tasks[name] = Failure(str(error))
        return tasks

    def total(self, results: SegmentResults) -> SegmentedFit:
        (known, snapshot, notes), whole = self.known, results.whole
        converged = not isinstance(whole, Fit) or whole.converged
        if isinstance(whole, Failure):
            failure = "The whole could not be fitted, so the segments are taken as independent"
            notes = [*notes, f"{failure}: {whole.message}"]
        elif not converged:
            notes = [*notes, f"For the whole: {whole.diagnostics.message}"]
        source = self.claims.provenance(snapshot.valuation) | {"whole_converged": converged}
        return SegmentedFit(
            by=find_named(known.table.names, results.by),
            segments=results.segments,
            failures=results.failures,
            correlation=results.correlation,
            reported=len(known),
            seed=self.options.seed,
            provenance=provenance_for(snapshot, self.options, source),
            rows=known.rows,
            notes=tuple(notes),
            inputs=self.options.inputs,
        )

    def outcome(self, first: int, last: int) -> pd.Series:
        claims, snapshot = self.claims, self.at(first).known[1]
        came = (claims.occurred >= snapshot.edges[0]) & (claims.occurred < snapshot.edges[-1])
        came &= (claims.reported > snapshot.valuation) & (claims.reported <= last)
        grid = origin_grid(snapshot, finest_grain(snapshot), 12)
        return sums_by_period(grid, claims.occurred[came], claims.counts[came]).astype(np.int64)

    def baselines(self, day: int, horizon_days: int) -> dict[str, np.ndarray | Failure]:
        snapshot = self.at(day).known[1]
        if snapshot.observed_from > snapshot.edges[0]:
            failure = Failure("It cannot use left-truncated data. Give a later --start.")
            return {"chain ladder": failure}
        draws: dict[str, np.ndarray | Failure] = {}
        for grain in self.grains or ():
            triangle = chain_ladder.triangle_of(snapshot, grain, horizon_days)
            for name, predict in chain_ladder.BASELINES.items():
                rng = np.random.default_rng(self.options.seed)
                draws[f"{name}-{grain}"] = predict(*triangle, BASELINE_DRAWS, rng).round()
        return draws

    def with_grains(self, grains: Sequence[int | str] | None, day: int) -> "CountBook":
        """By default the chain ladder has one grain, which suits the fit's period on this day."""
        if grains is None:
            grains = [chain_ladder.DEFAULT_GRAINS[self.at(day).known[1].period]]
        return replace(self, grains=[chain_ladder.checked_grain(grain) for grain in grains])

    def fingerprint(self) -> object:
        snapshot = self.known[1]
        undated = self.claims.provenance(snapshot.valuation)["latest_reports"]
        return fingerprint_of(snapshot, self.options), undated

    def provenance(self) -> dict[str, Any]:
        snapshot = self.known[1]
        record = provenance_for(snapshot, self.options, self.claims.provenance(snapshot.valuation))
        del record["priors"], record["draws"]  # These differ between the fits.
        return {"grains": self.grains, "seed": self.options.seed} | record

    def restatement(self, old: Fit | SegmentedFit) -> str | None:
        claims, like = self.claims, old.snapshots[0]
        known = (claims.occurred >= min(part.edges[0] for part in old.snapshots)) & (
            claims.reported >= min(part.observed_from for part in old.snapshots)
        )
        known &= (claims.occurred < like.edges[-1]) & (claims.reported <= old.valuation)
        dates = like.occurrence.start(claims.occurred), like.report.start(claims.reported)
        now = dates[0][known], dates[1][known], -claims.counts[known]
        before = ((part.occurred, part.reported, part.counts) for part in old.snapshots)
        differences = group_dates(*map(np.concatenate, zip(now, *before, strict=True)))[2]
        if not differences.any():
            return None
        return (
            f"the extract now has {int(claims.counts[known].sum()):,} claims known by "
            f"{old.valuation_date}, where the old fit had {old.reported:,}. Counts differ by "
            f"{int(np.abs(differences).sum()):,} in all, over the pairs of dates."
        )

    def occurred_since(self, day: int, new: CountPrediction) -> float:
        return float(new.ibnr().occurred_from(int(self.at(day).known[1].edges[-1])).mean())


def _window(whole: Snapshot, part: Claims) -> dict[str, Any]:
    """Return the whole's window, or a later one for a line that plainly began later."""
    first, first_claim = int(whole.edges[0]), int(part.occurred.min())
    if (first_claim - first) * len(part) > 10 * (whole.edges[-1] - first_claim) and len(part) >= 20:
        first = int(whole.edges[np.searchsorted(whole.edges, first_claim, "right") - 1])
    shared = ("valuation", "occurrence", "report", "observed_until")
    window = {"first": first, "observed_from": max(whole.observed_from, first)}
    return window | {name: getattr(whole, name) for name in shared}


def segment_names(claims: Claims, by: str) -> np.ndarray:
    """Return each row's segment."""
    names = labels(claims.table.frame[find_named(claims.table.names, by)], MISSING_SEGMENT)
    if (found := len(set(names[claims.counts > 0]))) > MAX_SEGMENTS:
        raise InputError(
            f"Column {by!r} has {found:,} values, and the limit is {MAX_SEGMENTS} segments. Group "
            "them, or choose another column."
        )
    return names
