"""From claims and options to a fitted model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data import checks
from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import Claims, grouped
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot, known_claims, take_snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.priors import prior_names, priors_for
from bayes_ibnr.models.spec import Model
from bayes_ibnr.prediction.doubts import doubts_about
from bayes_ibnr.prediction.fit_dynamic import fit_dynamic
from bayes_ibnr.prediction.fit_fixed import fit_fixed
from bayes_ibnr.prediction.forecast import Forecast
from bayes_ibnr.prediction.ibnr import IBNR
from bayes_ibnr.prediction.options import Options
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_STORED_VALUES
from bayes_ibnr.support.runtime import computing
from bayes_ibnr.support.version import versions


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A fitted model. `parameters` are by chain and draw; EM has one of each."""

    model: Model
    method: str
    seed: int
    rows: Rows
    diagnostics: Diagnostics
    parameters: dict[str, np.ndarray]
    search: pd.DataFrame
    provenance: dict[str, Any]  # the source, options, priors, versions and hash of the data
    _notes: tuple[str, ...]
    _statistics: dict[str, np.ndarray]
    _forecast: Forecast

    @property
    def _snapshot(self) -> Snapshot:
        return self._forecast.development.snapshot

    @property
    def valuation_date(self) -> str:
        return iso(self._snapshot.valuation)

    @property
    def reported(self) -> int:
        """The claims known at the valuation date."""
        return int(self._snapshot.counts.sum())

    @property
    def converged(self) -> bool:
        return self.diagnostics.converged

    def ibnr(self, *, horizon_days: int | None = None) -> IBNR:
        """The IBNR count; with `horizon_days`, only that reported within so many days."""
        return (
            self._whole if horizon_days is None else IBNR(self._forecast, self.seed, horizon_days)
        )

    @cached_property
    def _whole(self) -> IBNR:
        return IBNR(self._forecast, self.seed)

    @cached_property
    def warnings(self) -> list[str]:
        failure = [] if self.converged else [self.diagnostics.message]
        return [*self._notes, *doubts_about(self._forecast, self.ibnr()), *failure]


def prepare(claims: Claims, options: Options) -> tuple[Claims, Snapshot, list[str]]:
    """The claims known at the valuation date, their snapshot, and what to warn of."""
    known, window, notes = known_claims(
        claims, options.valuation_date, options.start, options.reports_from
    )
    snapshot = take_snapshot(known, window, options.period, options.exposure, options.covariates)
    if options.model.name != "dynamic" and snapshot.periods * options.draws > MAX_STORED_VALUES:
        raise InputError(
            f"{options.draws:,} draws of {snapshot.periods:,} periods are too many to hold. Choose "
            "fewer draws or a longer period."
        )
    notes = [
        *claims.warnings,
        *notes,
        *checks.closed_only(claims),
        *checks.misleading_patterns(*grouped(known), known._units),
    ]
    return known, snapshot, notes


def provenance_for(snapshot: Snapshot, options: Options, source: str) -> dict[str, Any]:
    """What a rerun needs besides the model, the method and the seed."""
    priors = priors_for(snapshot, options.model.priors)
    used = prior_names(options.model.name) if options.method == "nuts" else ()
    return {
        "source": source,
        "data_sha256": snapshot.digest(),
        "start": iso(snapshot.edges[0]),
        "reports_from": iso(snapshot.observed_from),
        "period": snapshot.period,
        "exposure": options.exposure is not None,
        "covariates": list(snapshot.covariates),
        "draws": options.draws,
        "chains": options.chains,
        "priors": {name: float(getattr(priors, name)) for name in used},
        "versions": versions(),
    }


def estimate(
    snapshot: Snapshot,
    options: Options,
    rows: Rows,
    notes: list[str],
    source: str,
    borrowed: Borrowed | None = None,
) -> Estimate:
    with computing(options.device):
        fitted = (fit_dynamic if options.model.name == "dynamic" else fit_fixed)(
            snapshot, options, borrowed
        )
    return Estimate(
        options.model,
        options.method,
        options.seed,
        rows,
        fitted.diagnostics,
        fitted.parameters,
        fitted.search,
        provenance_for(snapshot, options, source),
        (*notes, *fitted.notes),
        fitted.statistics,
        fitted.forecast,
    )
