"""What was known at a valuation date, on a grid of periods. Nothing later gets in."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from bayes_ibnr.data import checks
from bayes_ibnr.data.calendar import (
    PERIOD_DAYS,
    PERIODS,
    Resolution,
    check_grain,
    iso,
    period_edges,
)
from bayes_ibnr.data.claims import Claims, resolutions, select
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.features import Features
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_PERIODS


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Claims grouped by their occurrence and report intervals. All times are days.

    Claims occur from `edges[0]` to `edges[-1]`, and the reports from `observed_from` up to
    `observed_until` are known. `anchor` is an edge of the regular grid that `edges` clips.
    """

    valuation: int
    period: str
    occurrence: Resolution
    report: Resolution
    observed_from: int
    observed_until: int
    anchor: int
    edges: Int[np.ndarray, " edges"]
    exposure: Float[np.ndarray, " periods"]  # per day, with mean 1
    occurred: Int[np.ndarray, " cells"]  # where each interval starts
    reported: Int[np.ndarray, " cells"]
    counts: Int[np.ndarray, " cells"]
    covariates: dict[str, Float[np.ndarray, " periods"]] = field(default_factory=dict)
    features: Features | None = None

    @property
    def periods(self) -> int:
        return len(self.edges) - 1

    @property
    def complete_periods(self) -> int:
        """How many of the latest periods began after the reports did."""
        return int((self.edges[:-1] >= self.observed_from).sum())

    @cached_property
    def origin_index(self) -> Int[np.ndarray, " cells"]:
        return np.searchsorted(self.edges, self.occurred, "right") - 1

    @property
    def period_counts(self) -> Float[np.ndarray, " periods"]:
        return np.bincount(self.origin_index, self.counts, self.periods)

    @property
    def corners(self) -> tuple[Any, Any, Any, Any]:
        """Each cell's occurrence start and end, and its report start and end."""
        ends = np.minimum(self.occurrence.end(self.occurred), self.edges[-1])
        return self.occurred, ends, self.reported, self.report.end(self.reported)

    @property
    def delays(self) -> Float[np.ndarray, " cells"]:
        """Days between the middles of each cell's two intervals."""
        start, end, first, last = self.corners
        return np.maximum(first + last - start - end, 0) / 2

    @property
    def longest_delay(self) -> int:
        """The longest delay that any known claim can have had."""
        return int((self.corners[3] - self.occurred).max())

    def grid(self, until: int) -> Int[np.ndarray, " grid"]:
        """Return the regular edges, with the first period whole, up to at least `until`."""
        weekly = self.occurrence.unit == "week"
        return period_edges(self.anchor, int(self.edges[0]), until, self.period, weekly)

    def position(self, window: int, days: np.ndarray | float) -> np.ndarray:
        """Return days as periods from the start of the latest `window` periods."""
        grid = self.grid(int(max(np.max(days), self.edges[-1])) + 1)
        return np.asarray(np.interp(days, grid, np.arange(len(grid)) - (self.periods - window)))

    @cached_property
    def on_report_clock(self) -> "Snapshot":
        """The same claims on periods that end with the reports, where the origins' own do not.

        Accident years that are valued on 30 June become years to 30 June, each named by the one
        that it starts in. The last then stands for a whole year, like the others.
        """
        overhang = self.anchor - self.observed_until
        if not overhang or self.edges[-1] != self.observed_until:
            return self
        weekly, until = self.occurrence.unit == "week", self.observed_until
        earliest = int(self.edges[0] - 3 * PERIOD_DAYS[self.period])
        edges = period_edges(until, earliest, until, self.period, weekly)[-len(self.edges) :]
        edges[0] = np.clip(self.edges[0] - overhang, edges[0], edges[1] - 1)
        rows = self.origin_index
        return replace(
            self,
            anchor=until,
            edges=edges,
            occurrence=Resolution(),
            occurred=np.clip(self.occurred - overhang, edges[rows], edges[rows + 1] - 1),
            observed_from=self.observed_from
            if self.observed_from > self.edges[0]
            else int(edges[0]),
        )

    @property
    def yet_to_occur(self) -> float:
        """The share of the last period on the report clock that lies after the valuation date."""
        if self.on_report_clock is self:
            return 0.0
        return float(
            1 - np.diff(self.edges)[-1] / np.diff(self.grid(self.anchor))[self.periods - 1]
        )

    def earlier(self, periods: int) -> "Snapshot":
        """Return what was known so many periods before, without the features."""
        edges = self.edges[:-periods]
        until = int(edges[-1])
        known = (self.occurred < until) & (self.corners[3] <= until)
        return replace(
            self,
            valuation=until - 1,
            observed_until=until,
            anchor=until,
            edges=edges,
            exposure=self.exposure[:-periods],
            occurred=self.occurred[known],
            reported=self.reported[known],
            counts=self.counts[known],
            covariates={name: values[:-periods] for name, values in self.covariates.items()},
            features=None,
        )

    def digest(self) -> str:
        """SHA-256 of the data that a fit sees; the order and spelling of rows do not matter."""
        window = np.array([self.observed_from, self.observed_until])
        parts = [window, self.edges, *self.corners, self.counts, self.exposure]
        if found := self.features:
            parts += [found.occurred, found.reported, found.counts, found.levels.ravel()]
        values = np.concatenate([*parts, *self.covariates.values()])
        return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()


def known_claims(
    claims: Claims,
    valuation_date: DateLike | None = None,
    start: DateLike | None = None,
    reports_from: DateLike | None = None,
) -> tuple[Claims, dict[str, Any], list[str]]:
    """Return the claims known at the valuation date, the window that they define, and warnings."""
    notes = []
    if valuation_date is None:
        valuation = checks.default_valuation(claims)
        notes.append(
            f"No valuation date was given, so it is the last report date, {iso(valuation)}."
        )
    else:
        valuation = parse_day("The valuation date", valuation_date)
    if claims.stated_end is not None and valuation > claims.stated_end:
        notes.append(
            f"The table ends on {iso(claims.stated_end)}, so the fit takes it that nothing was "
            f"reported from then to {iso(valuation)}. If that is not so, value at the former."
        )
    first_report = claims.reported[claims.counts > 0].min(initial=2**30)
    if valuation < first_report:
        raise InputError(
            f"No claim had been reported by {iso(valuation)}. Choose a valuation date on or after "
            f"the first report{'' if first_report == 2**30 else ', ' + iso(first_report)}."
        )
    claims = select(claims, claims.reported <= valuation, "reported after the valuation date")
    occurred, reported, counts = claims.by_dates
    occurrence, report = resolutions(occurred, reported, claims.units)
    until = report.cutoff(valuation)
    _check_valuation(valuation, report)
    assumed_whole = valuation_date is None and claims.stated_end is None and report.unit != "day"
    if until > valuation + 1 or assumed_whole:
        notes.append(
            f"Reports are dated by {report.unit}, so the one that holds {iso(valuation)} is taken "
            f"as complete, to {iso(until - 1)}. If the extract stops short of that, value at "
            f"{iso(report.start(valuation) - 1)}."
        )
    if start is not None:
        first, reason = parse_day("start", start), "occurred before the start"
        first = occurrence.cutoff(first - 1)
    else:
        first, reason = checks.first_in_bulk(occurred, counts), "stray early occurrence date"
        notes += checks.stray_dates(occurred, counts)
        first = int(occurrence.start(first))
    claims = select(claims, claims.occurred >= first, reason)
    since = first
    if claims.complete_from is not None:
        given = parse_day("reports_from", reports_from) if reports_from is not None else first
        reports_from = iso(max(given, claims.complete_from))
    if reports_from is not None:
        since = max(first, report.cutoff(parse_day("reports_from", reports_from) - 1))
        claims = select(claims, claims.reported >= since, "reported before reports_from")
    if not claims.counts.any():
        raise InputError(
            f"No known claim occurred from {iso(first)} and was reported from {iso(since)} to "
            f"{iso(valuation)}. Choose an earlier --start or --reports-from."
        )
    if reports_from is None and (found := checks.truncation_day(*claims.by_dates)) is not None:
        since = int(report.start(found))
        notes.append(checks.truncation_note(since))
    window = {
        "valuation": valuation,
        "occurrence": occurrence,
        "report": report,
        "observed_from": since,
        "observed_until": until,
        "first": first,
    }
    return claims, window, notes


def _check_valuation(valuation: int, report: Resolution) -> None:
    """The reports of a week or month cannot be split into those before and after a day in it."""
    start, end = int(report.start(valuation)), int(report.end(valuation))
    # The date that names an interval stands for all of it, and a weekly batch comes on its date.
    batches = report.unit == "week" and report.label < 0
    label = end - 1 if report.label < 0 else start + report.label
    if valuation not in (label, end - 1) and not batches:
        raise InputError(
            f"Reports are dated by {report.unit}, so those up to {iso(valuation)} cannot be told "
            f"from the rest of that {report.unit}. Value at {iso(start - 1)}, or at {iso(end - 1)} "
            f"if the data holds the whole {report.unit}."
        )


def take_snapshot(
    claims: Claims,
    window: dict[str, Any],
    period: str | None = None,
    exposure: DailySeries | None = None,
    covariates: dict[str, DailySeries] | None = None,
) -> Snapshot:
    """Put the output of `known_claims` on a grid."""
    window = dict(window)
    first, until = window.pop("first"), window["observed_until"]
    occurrence, report = window["occurrence"], window["report"]
    occurred, reported, counts = claims.by_dates
    occurred, reported = occurrence.start(occurred[counts > 0]), report.start(reported[counts > 0])
    counts = counts[counts > 0]
    last = max(window["valuation"] + 1, until)
    if period is None:
        period = default_period(last - first, reported - occurred, counts, occurrence, report)
    check_grain(period, occurrence, report)
    if (last - first) / PERIOD_DAYS[period] > MAX_PERIODS:
        raise InputError(
            f"From {iso(first)} to {iso(last - 1)} there are more than {MAX_PERIODS:,} {period}s. "
            "Choose a longer --period or a later --start, and check the valuation date."
        )
    # Counting back from the last report keeps the period that matters most whole.
    anchor = int(occurrence.end(until - 1))
    edges = period_edges(anchor, first, last, period, occurrence.unit == "week").clip(first, last)
    by_period = np.bincount(np.searchsorted(edges, occurred, "right") - 1, counts, len(edges) - 1)
    return Snapshot(
        **window,
        period=period,
        anchor=anchor,
        edges=edges,
        exposure=_exposure(exposure, edges, by_period),
        occurred=occurred,
        reported=reported,
        counts=counts,
        covariates={
            name: _covering(series, edges, f"The covariate {name!r}")
            for name, series in (covariates or {}).items()
        },
    )


def default_period(history: int, lags: np.ndarray, counts: np.ndarray, *grids: Resolution) -> str:
    """Return the shortest period that suits the history, the delays and the dates' resolution."""
    slow = checks.weighted_quantile(lags, counts, 0.9)
    sparse = counts.sum() < history / 7 and history > 730
    if history <= 182:
        period = "day"
    elif slow <= 270 and not sparse and history <= 30 * 365:
        period = "week"
    else:
        period = "month" if slow <= 4 * 365 else "quarter"
    return max(period, *(grid.unit for grid in grids), key=PERIODS.index)


def _covering(series: DailySeries, edges: np.ndarray, name: str) -> np.ndarray:
    values = series.by_period(edges)
    if np.isnan(values).any():
        raise InputError(
            f"{name} has no value for {np.isnan(values).sum()} periods, first for that from "
            f"{iso(edges[np.isnan(values).argmax()])}. Cover every period up to the valuation "
            "date, or choose a later --start."
        )
    return values


def _exposure(series: DailySeries | None, edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if series is None:
        return np.ones(len(counts))
    exposure = _covering(series, edges, "The exposure")
    idle = (exposure <= 0) & (counts > 0)
    if idle.any():
        raise InputError(
            f"The exposure is zero in {idle.sum()} periods that have claims, first in that from "
            f"{iso(edges[idle.argmax()])}. Mend the exposure, or choose a later --start."
        )
    return exposure / exposure.mean()
