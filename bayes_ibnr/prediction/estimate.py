"""From claims and options to a fitted model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data import checks
from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.calendar import PERIOD_DAYS, iso
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot, known_claims, take_snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.priors import prior_names, priors_for
from bayes_ibnr.models.spec import Model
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
        return [*self._notes, *_doubts(self), *failure]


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
        *checks.misleading_patterns(known),
    ]
    return known, snapshot, notes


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
    priors = priors_for(snapshot, options.model.priors)
    used = prior_names(options.model.name) if options.method == "nuts" else ()
    provenance = {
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
    return Estimate(
        options.model,
        options.method,
        options.seed,
        rows,
        fitted.diagnostics,
        fitted.parameters,
        fitted.search,
        provenance,
        (*notes, *fitted.notes),
        fitted.statistics,
        fitted.forecast,
    )


def _doubts(fit: Estimate) -> list[str]:
    """What the fit itself shows that should make a reader careful."""
    snapshot, forecast, ibnr = fit._snapshot, fit._forecast, fit.ibnr()
    doubts = []
    if fit.reported < 100:
        doubts.append(
            f"Only {fit.reported} claim(s) are known, so the answer rests on the assumptions."
        )
    if ibnr.tail_share > 0.2 and ibnr.mean > 1 and forecast.tail_factor is None:
        doubts.append(
            f"{ibnr.tail_share:.0%} of the IBNR has a delay longer than any seen "
            f"({forecast.longest_delay:,} days), so it rests on an assumed tail. State your own "
            "with --tail-factor, or limit the question with --horizon."
        )
    dates, silence = (
        np.unique(snapshot.reported),
        snapshot.observed_until - snapshot.corners[3].max(),
    )
    if silence > 3 * np.diff(dates).max(initial=10):
        doubts.append(
            f"Nothing was reported in the last {silence:,} days, which the fit takes as real. If "
            "the extract ends there, use its last day as the valuation date."
        )
    else:
        doubts += _sudden_fall(snapshot)
    if np.abs(forecast.residuals[-4:]).max() > 3.5:
        doubts.append(
            "The latest periods' counts are far from what the model expects, so arrivals or "
            "reporting may have changed. Treat the interval as too narrow, and look at the report."
        )
    return doubts


def _sudden_fall(snapshot: Snapshot) -> list[str]:
    """A step down in the number of reports, which a fit may take for a fall in claims."""
    edges = snapshot.edges
    whole = (edges[:-1] >= snapshot.observed_from) & (edges[1:] <= snapshot.observed_until)
    whole &= np.diff(edges) > 0.9 * PERIOD_DAYS[snapshot.period]
    rates = np.histogram(snapshot.reported, edges, weights=snapshot.counts)[0][whole]
    # By day, whole weeks are compared, or every weekend would be a fall.
    step = 7 if snapshot.period == "day" else 1
    rates, starts = rates[len(rates) % step :].reshape(-1, step).sum(1), edges[:-1][whole]
    for since in range(max(len(rates) - 8, 6), len(rates)):
        before, after = rates[since - 6 : since], rates[since:]
        usual, noise = before.mean(), max(before.std(), np.sqrt(before.mean()))
        if (
            after.mean() < min(0.7 * usual, usual - 4 * noise / np.sqrt(len(after)))
            and after[0] < 0.75 * before[-1]
        ):
            return [
                f"Reports fell by {1 - after.mean() / usual:.0%} from "
                f"{iso(starts[-step * len(after)])}. If that is a backlog and not a fall in "
                "claims, the IBNR may be far too low: give that date as a change point of the "
                "dynamic model."
            ]
    return []
