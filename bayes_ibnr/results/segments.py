"""A fit for each segment, and their total."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data import checks
from bayes_ibnr.data.borrowing import BORROWED_CLAIMS
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.settings import Model
from bayes_ibnr.output.blocks import Text, View, facts, titled
from bayes_ibnr.output.views.fit import (
    assumptions,
    distribution_figure,
    provenance_of,
    run_off,
    run_settings,
    subject,
    summary_of,
)
from bayes_ibnr.output.views.sections import (
    answer,
    data_verdict,
    exhibit_table,
    heading,
    reconciliation,
    settings_of,
)
from bayes_ibnr.predict.ibnr import SegmentTotal
from bayes_ibnr.results.base import CountPrediction
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.storage.netcdf import to_netcdf
from bayes_ibnr.storage.writing import groups_of_total


@dataclass(frozen=True, eq=False, repr=False)
class SegmentedFit(CountPrediction):
    """`failures` says why any segment has no fit; the total leaves those out."""

    by: str
    segments: Mapping[str, Fit]
    failures: dict[str, str]
    correlation: float
    reported: int
    seed: int  # each segment's own is derived from this and its name
    provenance: dict[str, Any]  # of the whole
    rows: Rows
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()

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
        return [*lost, *self.notes, *checks.undated_note(self.provenance), *of_segments]

    def ibnr(self, *, horizon_days: int | None = None) -> SegmentTotal:
        return SegmentTotal(
            {name: fit.ibnr(horizon_days=horizon_days) for name, fit in self.segments.items()}
        )

    def reordered(self, order: Int[np.ndarray, " kept"]) -> Self:
        parts = {name: fit.reordered(order) for name, fit in self.segments.items()}
        return replace(self, segments=parts)

    def only(self, segments: list[str]) -> Self:
        return replace(self, segments={name: self.segments[name] for name in segments})

    def to_bytes(self, horizon_days: int | None = None) -> bytes:
        return to_netcdf(groups_of_total(self), horizon_days)

    def describe(self, horizon_days: int | None) -> View:
        total = self.ibnr(horizon_days=horizon_days)
        one, exhibit = self.largest, self.exhibit(horizon_days=horizon_days)
        by_segment, by_origin = total.by_segment(), total.by_origin("year")
        by_report = cache(partial(run_off, total, one))
        by_segment.insert(0, "reported", [segment.reported for segment in self.segments.values()])
        segments = {
            name: {
                "reported": part.reported,
                "ibnr": total.parts[name].to_dict(),
                "converged": part.converged,
            }
            for name, part in self.segments.items()
        }
        verdicts = {name: part.diagnostics.message for name, part in self.segments.items()}
        good = sum(segment.converged for segment in self.segments.values())
        return View(
            f"IBNR claims at {self.valuation_date}, by {self.by}",
            summary_of(self, total, horizon_days)
            | {"segments": segments, "failures": self.failures, "correlation": self.correlation},
            [
                answer(subject(self, horizon_days), total, " claims"),
                exhibit_table(exhibit),
                titled("By segment", by_segment),
                data_verdict(self.rows, self.provenance),
                Text(f"{good} of the {len(segments) + len(self.failures)} segments converged."),
            ],
            lambda: [
                distribution_figure(total),
                heading("By period of report"),
                by_report(),
                heading("The data"),
                reconciliation(self.rows),
                *assumptions(one, total.tail_share),
                Text(
                    f"Each segment has its own fit, and borrows {BORROWED_CLAIMS} claims' worth of "
                    "the whole's delay distribution. The segments' errors are joined with one "
                    f"correlation, {self.correlation:.2f}, which gives their total the standard "
                    "deviation of a fit to the whole. Any priors above are the largest segment's."
                ),
                heading("Convergence"),
                facts(verdicts, ("segment", "verdict")),
                *provenance_of(self, by=self.by, horizon_days=horizon_days),
            ],
            lambda: {
                "exhibit": exhibit,
                "by_segment": by_segment,
                "by_origin": by_origin,
                "by_report": by_report(),
                "settings": settings_of(
                    self.provenance, **run_settings(self), by=self.by, horizon_days=horizon_days
                ),
                "draws": pd.DataFrame({"ibnr": total.draws}),
                "segment_draws": total.by_segment(draws=True),
                "set_aside": self.rows.set_aside,
            },
        )
