"""A fit for each line of business or region, and their total."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import borrow_from
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.checks import undated_note
from bayes_ibnr.data.claims import Claims, select
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot, take_snapshot
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.distribution import Distribution, tabulate
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.exposure import MISSING_SEGMENT
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_SEGMENTS
from bayes_ibnr.support.tasks import Executor, Failure, run_tasks
from bayes_ibnr.workflow.count_result import CountResult
from bayes_ibnr.workflow.fit import Fit, estimate, known_snapshot, provenance_for
from bayes_ibnr.workflow.options import Options


class SegmentTotal(Distribution):
    """The IBNR of all segments. Each draw is the sum of the segments' draws."""

    def __init__(self, parts: dict[str, IBNR]) -> None:
        self.parts = parts
        super().__init__(np.sum([part.draws for part in parts.values()], axis=0))

    @property
    def tail_share(self) -> float:
        return sum(part.tail_share * part.mean for part in self.parts.values()) / (self.mean or 1)

    def occurred_from(self, day: int) -> np.ndarray:
        return np.sum([part.occurred_from(day) for part in self.parts.values()], axis=0)

    def by_segment(self, *, draws: bool = False) -> pd.DataFrame:
        parts = pd.DataFrame({name: part.draws for name, part in self.parts.items()})
        return tabulate(parts.rename_axis(columns="segment"), draws)

    def by_origin(
        self, grain: str = "year", *, draws: bool = False, year_end: int = 12
    ) -> pd.DataFrame:
        tables = [
            part.by_origin(grain, draws=True, year_end=year_end) for part in self.parts.values()
        ]
        return tabulate(_added(tables), draws)

    def by_report(
        self, grain: str = "month", *, draws: bool = False, year_end: int = 12
    ) -> pd.DataFrame:
        tables = [
            part.by_report(grain, draws=True, year_end=year_end) for part in self.parts.values()
        ]
        # Each segment's "later" starts at its own period, so the first of those serves for all.
        shared = min(len(table.columns.drop("later", errors="ignore")) for table in tables)
        named = [*tables[0].columns[:shared], *["later"] * max(len(t.columns) for t in tables)]
        return tabulate(
            _added(
                [t.set_axis(pd.Index(named[: t.shape[1]], name="report"), axis=1) for t in tables]
            ),
            draws,
        )


def _added(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, axis=1).T.groupby(level=0).sum().T


@dataclass(frozen=True, eq=False, repr=False)
class SegmentedFit(CountResult):
    """`failures` says why any segment has no fit; the total leaves those out."""

    by: str
    segments: dict[str, Fit]
    failures: dict[str, str]
    correlation: float
    valuation_date: str
    reported: int
    seed: int  # each segment's own is derived from this and its name
    provenance: dict[str, Any]  # of the whole
    rows: Rows
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    scaling: float = 1.0  # what a fit of format 2 multiplied its segments by

    @property
    def largest(self) -> Fit:
        return max(self.segments.values(), key=lambda segment: segment.reported)

    @property
    def snapshots(self) -> list[Snapshot]:
        return [fit.snapshot for fit in self.segments.values()]

    @property
    def model(self) -> Model:
        return self.largest.model

    @property
    def method(self) -> str:
        return self.largest.method

    @property
    def converged(self) -> bool:
        whole = self.provenance.get("whole_converged", True) and not self.failures
        return whole and all(fit.converged for fit in self.segments.values())

    @property
    def alarms(self) -> list[str]:
        return [f"{name}: {text}" for name, fit in self.segments.items() for text in fit.alarms]

    @property
    def warnings(self) -> list[str]:
        lost = [
            f"The segment {name!r} could not be fitted, and is not in the total: {reason}"
            for name, reason in self.failures.items()
        ]
        of_segments = [
            f"{name}: {text}" for name, fit in self.segments.items() for text in fit.warnings
        ]
        return [*lost, *self.notes, *undated_note(self.provenance), *of_segments]

    def ibnr(self, *, horizon_days: int | None = None) -> SegmentTotal:
        return SegmentTotal(
            {name: fit.ibnr(horizon_days=horizon_days) for name, fit in self.segments.items()}
        )


def estimate_segments(
    claims: Claims,
    options: Options,
    by: str,
    exposures: dict[str, DailySeries] | None,
    executor: Executor,
) -> SegmentedFit:
    by = columns.find_named(claims.table.names, by)
    known, whole, notes = known_snapshot(claims, options)
    names = segment_names(known, by)
    distinct = sorted(set(names[known.counts > 0]))
    source, quiet, borrowed = (
        claims.provenance(whole.valuation),
        replace(options, progress=False),
        borrow_from(whole),
    )
    # The whole is fitted too, under the key None: its spread tells how segments move together.
    tasks: dict[str | None, Callable[[], Fit | _Whole]] = (
        {None: partial(_mean_and_spread, whole, quiet, source)} if len(distinct) > 1 else {}
    )
    failures = {}
    for name in distinct:
        part = select(known, names == name, None)
        try:
            if exposures is not None and name not in exposures:
                raise InputError("The exposure has no rows for it. Add them.")
            exposure = options.exposure if exposures is None else exposures[name]
            snapshot = take_snapshot(
                part, _window(whole, part), whole.period, exposure, options.covariates
            )
        except InputError as error:
            failures[name] = str(error)
            continue
        seeded = replace(quiet, seed=zlib.crc32(name.encode(), options.seed))
        tasks[name] = partial(
            estimate,
            snapshot,
            seeded,
            part.rows,
            [],
            source | {"undated_claims": 0},
            borrowed if None in tasks else None,
        )
    results = dict(run_tasks(tasks, executor=executor, label="Segments", progress=options.progress))
    failures |= {n: results[n].message for n in distinct if isinstance(results.get(n), Failure)}
    fits = {name: results[name] for name in distinct if name not in failures}
    if not fits:
        raise InputError(
            f"No segment could be fitted. For {distinct[0]!r}: {failures[distinct[0]]}"
        )
    overall = results.get(None)
    if isinstance(overall, Failure):
        notes.append(
            "The whole could not be fitted, so the segments are taken as independent: "
            f"{overall.message}"
        )
    _, spread, failure = overall if isinstance(overall, _Whole) else (0.0, 0.0, None)
    notes += [f"For the whole: {failure}"] if failure else []
    share = sum(fit.reported for fit in fits.values()) / whole.counts.sum()
    fits, correlation = _couple(fits, spread * share, options.seed)
    return SegmentedFit(
        by,
        fits,
        failures,
        correlation,
        iso(whole.valuation),
        len(known),
        options.seed,
        provenance_for(whole, options, source) | {"whole_converged": not failure},
        known.rows,
        tuple(notes),
        options.inputs,
    )


class _Whole(NamedTuple):
    mean: float
    std: float
    failure: str | None  # why its fit did not converge


def _mean_and_spread(whole: Snapshot, options: Options, source: dict[str, Any]) -> _Whole:
    fit = estimate(whole, options, Rows(0, pd.DataFrame()), [], source)
    return _Whole(
        fit.ibnr().mean, fit.ibnr().std, None if fit.converged else fit.diagnostics.message
    )


def _window(whole: Snapshot, part: Claims) -> dict[str, Any]:
    """The whole's window, but a line that plainly began later starts at its own first claim."""
    first, first_claim = int(whole.edges[0]), int(part.occurred.min())
    if (first_claim - first) * len(part) > 10 * (whole.edges[-1] - first_claim) and len(part) >= 20:
        first = int(whole.edges[np.searchsorted(whole.edges, first_claim, "right") - 1])
    shared = ("valuation", "occurrence", "report", "observed_until")
    since = max(whole.observed_from, first)
    return {name: getattr(whole, name) for name in shared} | {
        "first": first,
        "observed_from": since,
    }


def _couple(fits: dict[str, Fit], spread: float, seed: int) -> tuple[dict[str, Fit], float]:
    orders, correlation = coupled_orders([fit.ibnr().draws for fit in fits.values()], spread, seed)
    coupled = {
        name: replace(fit, forecast=replace(fit.forecast, order=order))
        for (name, fit), order in zip(fits.items(), orders, strict=True)
    }
    return coupled, correlation


def coupled_orders(
    draws: list[np.ndarray], spread: float, seed: int
) -> tuple[list[np.ndarray], float]:
    """Orders of the draws, by the Gaussian copula that gives the total this spread."""
    size = min(map(len, draws))
    spreads = np.std([sample[:size] for sample in draws], axis=1)
    independent, together = spreads @ spreads, spreads.sum() ** 2
    correlation = float(
        np.clip((spread**2 - independent) / max(together - independent, 1e-12), 0, 1)
    )
    rng = np.random.RandomState(seed)
    common, orders = rng.normal(size=size), []
    for sample in draws:
        scores = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=size)
        orders.append(np.argsort(sample[:size], kind="stable")[scores.argsort().argsort()])
    return orders, correlation


def segment_names(claims: Claims, by: str) -> np.ndarray:
    """Each row's segment."""
    names = labels(claims.table.frame[by], MISSING_SEGMENT)
    if (found := len(set(names[claims.counts > 0]))) > MAX_SEGMENTS:
        raise InputError(
            f"Column {by!r} has {found:,} values, and the limit is {MAX_SEGMENTS} segments. Group "
            "them, or choose another column."
        )
    return names
