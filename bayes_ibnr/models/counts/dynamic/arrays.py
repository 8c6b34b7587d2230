"""The arrays of the dynamic model: a triangle of recent periods by bins of delay.

Time is counted in periods from the start of the window. Older periods are pooled into a few
rows that speak only for the long delays, so the arrays have one size whatever the history.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.borrowing import Borrowed, period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS, to_dates, to_days, weekday
from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.features import Features
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.models.counts.dynamic.feature_arrays import (
    FeatureData,
    TermShape,
    feature_data,
    shapes_of,
)
from bayes_ibnr.models.counts.dynamic.priors import shock_degrees
from bayes_ibnr.models.counts.dynamic.yearly import yearly_effects
from bayes_ibnr.models.parts.fields import Seasons
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.clock import lead_factor
from bayes_ibnr.support.errors import InputError, import_extra
from bayes_ibnr.support.runtime import pad

TINY = 1e-12
BINS = 14  # and an open one beyond the longest delay seen
OLD_ROWS = 12
FUTURE = 56  # periods whose reporting effects are simulated
SHORT_WINDOWS = (26, 52)
HARMONICS, SEASON_YEARS = 16, 1.9
# A fall that began longer ago, or before this last share of the history, is left to the level.
FALL_DAYS, FALL_SHARE = 400, 2 / 3
# So is a partial fall whose claims are in, since it would only be a second mode with one answer.
FALL_DELAYS, FEWEST_FALL_PERIODS = 3, 13
# The early drift acts on a lag by this power of the share of claims that reach it.
EARLY_LOADING_POWER = 2.5


class Lags(NamedTuple):
    edges: Int[np.ndarray, " edges"]
    spans: Float[np.ndarray, " bins"]  # of delay; half a period for lag 0, and 0 for a spare bin
    steps: Float[np.ndarray, " steps"]  # in log delay, between the middles of bins
    loadings: Float[np.ndarray, "2 bins+1"]  # of the early and the late drift
    borrowed: Float[np.ndarray, " bins+1"]
    late: Float[np.ndarray, " steps"]  # 1 where over half of the periods are too young for the bin


class Designs(NamedTuple):
    seasons: Seasons
    weekdays: Float[np.ndarray, "window+future _"]
    covariates: Float[np.ndarray, "window _"]
    holidays: Float[np.ndarray, "window+future _"]
    changes: Float[np.ndarray, "window+future _"]
    yearly_arrivals: Float[np.ndarray, "window _"]
    yearly_reports: Float[np.ndarray, "window+future _"]


class OldRows(NamedTuple):
    counts: Float[np.ndarray, "bins+1 old"]
    until: Float[np.ndarray, "bins+1 old"]  # time spent in each bin by the valuation date
    before: Float[np.ndarray, "bins+1 old"]  # and before the reports begin
    informs: Float[np.ndarray, "bins+1 1"]
    exposure: Float[np.ndarray, " old"]
    ages: Float[np.ndarray, " old"]  # in periods, from the start of the window


class DynamicData(NamedTuple):
    lags: Lags
    designs: Designs
    old: OldRows
    counts: Float[np.ndarray, "bins+1 window"]
    weights: Float[np.ndarray, " window"]  # add up to 1; moving effects are centred by them
    exposure: Float[np.ndarray, " window"]
    until: Float[np.ndarray, " window"]  # the share of each period before the valuation date
    before: Float[np.ndarray, " window"]  # and before the reports begin
    time_in_cells: Float[np.ndarray, "bins+1 window"]  # in periods, whose reports are known
    event_timing: Float[np.ndarray, "bins+1 window"]  # the factor on the age of an event's claims
    open_to_falls: Bool[np.ndarray, " window"]
    open_to_stops: Bool[np.ndarray, " window"]
    yet_to_occur: Float[np.ndarray, " window"]  # the share of claims, after the valuation date
    days: Float[np.ndarray, " window"]  # the middle of each period, from 1970-01-01
    shock_degrees: Float[np.ndarray, ""]
    features: FeatureData | None


class Parts(NamedTuple):
    """What a compiled program is specific to."""

    states: int
    truncated: bool
    long_periods: bool  # of a month or more
    by_year: bool
    features: tuple[TermShape, ...]
    level: bool
    trend: bool
    drift: bool
    shocks: bool
    backlog: bool
    overdispersion: bool
    state_delays: bool

    @classmethod
    def of(cls, model: Model, data: DynamicData, features: Features | None = None) -> "Parts":
        truncated = bool(data.before.any() or data.old.before.any())
        days = float(np.diff(data.days).max())
        long_periods, by_year = days > PERIOD_DAYS["week"], days > PERIOD_DAYS["year"] / 2
        switches = (getattr(model, name) for name in cls._fields[5:])
        # A few years cannot tell an event from a leap of the level, which they have instead.
        states = model.states or (1 if by_year else 2)
        return cls(states, truncated, long_periods, by_year, shapes_of(features), *switches)


class Grid(NamedTuple):
    """What the parts of the dynamic model take: its arrays, its priors, and which parts are on."""

    data: DynamicData
    priors: Priors
    parts: Parts

    @property
    def years(self) -> Float[np.ndarray, " window"]:
        """The middle of each period of the window, as a year such as 2013.5."""
        return 1970 + self.data.days / PERIOD_DAYS["year"]


def detail_of(grid: Grid, usual: float) -> float:
    """Return the share of a moving effect's cosines that is kept. `usual` suits days and weeks.

    A book changes from one year to the next, which a few slow waves would smooth away and then
    overshoot. So long periods keep all the cosines of the shortest window, and as many in others.
    """
    if not grid.parts.long_periods:
        return usual
    return max(usual, min(SHORT_WINDOWS[0] / len(grid.data.exposure), 1))


class Layout(NamedTuple):
    """How the model's rows, old ones first and padding included, lie in real time."""

    window: int
    used: Int[np.ndarray, " rows"]
    edges: Int[np.ndarray, " rows+1"]  # days
    origins: Float[np.ndarray, " rows"]  # periods from the start of the window


def window_for(snapshot: Snapshot, model: Model) -> int:
    """A short history takes one of a few smaller windows."""
    return min([size for size in SHORT_WINDOWS if snapshot.periods <= size] + [model.window])


def layout_of(snapshot: Snapshot, window: int) -> Layout:
    periods = snapshot.periods
    old = max(periods - window, 0)
    # Rows widen with age, as less and less of them is still to come.
    cuts = np.unique(np.round(old * (1 - np.linspace(0, 1, OLD_ROWS + 1) ** 1.5)).astype(int))
    cuts = np.append(cuts, np.arange(old + 1, periods + 1))
    recent = periods - old
    used = np.append(
        np.arange(len(cuts) - 1 - recent), OLD_ROWS + np.arange(window - recent, window)
    )
    origins = (cuts[:-1] + cuts[1:] - 1) / 2 - (periods - window)
    return Layout(window, used, snapshot.edges[cuts], origins)


def time_in_bins(ages: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.clip(np.asarray(ages)[..., None] - edges, 0, np.append(np.diff(edges), np.inf))


def dynamic_data(
    snapshot: Snapshot,
    model: Model,
    borrowed: Borrowed | None = None,
    window: int | None = None,
) -> DynamicData:
    recorded, snapshot = snapshot, snapshot.on_report_clock
    layout = layout_of(snapshot, window or window_for(snapshot, model))
    size, lags = OLD_ROWS + layout.window, period_lags(snapshot)
    bins = lags_of(snapshot, borrowed, layout.window)
    rows = layout.used[np.searchsorted(layout.edges, snapshot.occurred, "right") - 1]
    cells = rows * (BINS + 1) + np.searchsorted(bins.edges, lags, "right") - 1
    counts = np.bincount(cells, snapshot.counts, size * (BINS + 1)).reshape(size, -1)
    period_rows = layout.used[np.searchsorted(layout.edges, snapshot.edges[:-1], "right") - 1]
    earned = snapshot.exposure * np.diff(snapshot.edges) / PERIOD_DAYS[snapshot.period]
    exposure = np.bincount(period_rows, earned, size)

    now, since = snapshot.position(
        layout.window, np.array([snapshot.observed_until, snapshot.observed_from])
    )
    since = since if snapshot.observed_from > snapshot.edges[0] else -np.inf
    origins = pad(layout.origins[layout.used < OLD_ROWS], OLD_ROWS, np.inf)
    old = OldRows(
        counts[:OLD_ROWS].T,
        time_in_bins(now - origins, bins.edges).T,
        time_in_bins(since - origins, bins.edges).T,
        1.0 * (bins.edges >= layout.window / 8)[:, None],
        exposure[:OLD_ROWS],
        np.maximum(-origins, 0),
    )
    starts, claims = np.arange(layout.window), counts[OLD_ROWS:].sum(1) + 1e-12
    stops = min(FALL_DAYS / PERIOD_DAYS[snapshot.period], FALL_SHARE * snapshot.periods)
    falls = max(FALL_DELAYS * weighted_quantile(lags, snapshot.counts, 0.9), FEWEST_FALL_PERIODS)
    return DynamicData(
        bins,
        _designs(snapshot, model, layout.window),
        old,
        counts[OLD_ROWS:].T,
        claims / claims.sum(),
        exposure[OLD_ROWS:],
        np.clip(now - starts, 0, 1),
        np.clip(since - starts, 0, 1),
        (time_in_bins(now - starts, bins.edges) - time_in_bins(since - starts, bins.edges)).T,
        lead_factor(
            time_in_bins(now - starts, bins.edges).cumsum(1).T, event_leads(recorded, layout.window)
        ),
        layout.window - starts <= min(stops, falls),
        layout.window - starts <= stops,
        recorded.yet_to_occur * (starts == layout.window - 1),
        np.mean(_period_bounds(snapshot, layout.window), 0)[: layout.window],
        np.asarray(shock_degrees(snapshot)),
        _features(recorded, counts[OLD_ROWS:].T, bins.edges),
    )


def event_leads(snapshot: Snapshot, window: int) -> Float[np.ndarray, " window"]:
    """Return how long before the middle of each period its known claims occurred, in periods.

    Usual claims occur throughout a period, but those of an event come from a day or two.
    """
    start, end, _, _ = snapshot.corners
    rows, edges = snapshot.origin_index, snapshot.edges
    leads = (edges[rows] + edges[rows + 1] - start - end) / (2 * PERIOD_DAYS[snapshot.period])
    means = np.bincount(rows, leads * snapshot.counts, snapshot.periods) / (
        snapshot.period_counts + 1
    )
    return np.pad(means, (window, 0))[-window:]


def _features(snapshot: Snapshot, triangle: np.ndarray, edges: np.ndarray) -> FeatureData | None:
    if (found := snapshot.features) is None:
        return None
    cells = replace(
        snapshot, occurred=found.occurred, reported=found.reported, counts=found.counts
    ).on_report_clock
    bins = np.searchsorted(edges, period_lags(cells), "right") - 1
    rows = cells.origin_index - (cells.periods - triangle.shape[1])
    return feature_data(found, rows, bins, triangle)


def lags_of(snapshot: Snapshot, borrowed: Borrowed | None, window: int) -> Lags:
    """Return bins that widen geometrically over the window, or up to any longer lag seen.

    If they ended at the longest lag seen, the tail would add mass where the data shows none.
    """
    lags = period_lags(snapshot)
    extra = np.zeros(1) if borrowed is None else borrowed.counts
    longest = max(lags.max() + 1, len(extra), min(window, snapshot.periods))
    cuts = [0, 1]
    for remaining in range(BINS - 1, 0, -1):
        geometric = round(cuts[-1] * (longest / cuts[-1]) ** (1 / remaining))
        cuts.append(min(max(geometric, cuts[-1] + 1), longest))
    edges = np.array(cuts)
    spans = np.diff(edges) - 0.5 * (edges[:-1] == 0)
    middles = np.log(np.maximum((edges[:-1] + edges[1:] - 1) / 2, 1 / 3))

    def binned(lags: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(edges, lags, "right") - 1, counts, BINS + 1)

    lent = binned(np.arange(len(extra)), extra)
    seen = binned(lags, snapshot.counts) + lent
    survival = seen[::-1].cumsum()[::-1] / seen.sum()
    loadings = np.stack([survival**EARLY_LOADING_POWER, 1 - survival**EARLY_LOADING_POWER])
    late = 1.0 * (edges[1:-1] > max(snapshot.periods, len(extra)) / 2)
    return Lags(edges, spans, np.diff(middles) * (spans[1:] > 0), loadings, lent, late)


def _places(snapshot: Snapshot, window: int) -> Int[np.ndarray, " window+future"]:
    """Return the period of each row; padding repeats the first."""
    return np.maximum(np.arange(window + FUTURE) + snapshot.periods - window, 0)


def _period_bounds(snapshot: Snapshot, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first day of each period of the window and the future, and its end."""
    grid = snapshot.grid(int(snapshot.edges[-1] + (FUTURE + 2) * PERIOD_DAYS[snapshot.period]))
    return grid[_places(snapshot, window)], grid[_places(snapshot, window) + 1]


def _designs(snapshot: Snapshot, model: Model, window: int) -> Designs:
    places, (starts, ends) = _places(snapshot, window), _period_bounds(snapshot, window)
    weekdays = np.eye(7)[weekday(starts)] - 1 / 7
    covariates = np.zeros((window, len(snapshot.covariates)))
    for column, (name, values) in enumerate(snapshot.covariates.items()):
        recent = values[places[:window]]
        if not np.ptp(recent):
            raise InputError(f"The covariate {name!r} is constant in the window. Leave it out.")
        covariates[:, column] = (recent - recent.mean()) / recent.std()
    holidays = _holidays(model.holidays, starts[0], ends[-1])
    closed = (np.searchsorted(holidays, ends) - np.searchsorted(holidays, starts)) / (ends - starts)
    changes = np.clip(
        (ends[:, None] - to_days(list(model.change_points))) / (ends - starts)[:, None], 0, 1
    )
    # By day, the same date falls on other weekdays; in longer periods nothing is sharp.
    yearly = int(model.seasonality and snapshot.period in ("week", "month"))
    arrivals, reports = (
        yearly_effects(snapshot, starts, ends) if yearly else np.zeros((2, len(ends)))
    )
    return Designs(
        _seasons(snapshot, model, (starts + ends)[:window] / 2),
        weekdays[:, : 7 * (model.weekday and snapshot.period == "day")],
        covariates,
        closed[:, None][:, : int(bool(model.holidays))],
        changes,
        arrivals[:window, None][:, :yearly],
        reports[:, None][:, :yearly],
    )


def _seasons(snapshot: Snapshot, model: Model, middles: np.ndarray) -> Seasons:
    year = 365.25 / PERIOD_DAYS[snapshot.period]
    orders = np.tile(np.arange(1.0, min(HARMONICS, year // 2) * model.seasonality + 1), 2)
    # A wave that has not yet come twice cannot be told from a trend.
    repeated = snapshot.periods >= SEASON_YEARS * year

    def design(days: np.ndarray) -> np.ndarray:
        phases = np.pi / 2 * (np.arange(len(orders)) >= len(orders) / 2)
        return repeated * np.cos(np.outer(days, orders) * 2 * np.pi / 365.25 - phases)

    earned = snapshot.exposure * np.diff(snapshot.edges)
    usable = (earned > 0) & (snapshot.edges[:-1] >= snapshot.observed_from)
    rates = pd.Series(np.log((snapshot.period_counts + 0.5) / np.where(usable, earned, np.nan)))
    waves = (rates - rates.rolling(round(year), round(year / 2), center=True).mean()).to_numpy()
    old = np.isfinite(waves) & (np.arange(snapshot.periods) < snapshot.periods - len(middles))
    earlier = design((snapshot.edges[:-1] + snapshot.edges[1:])[old] / 2)
    # The season itself is counted as noise here, which allows for the noise's autocorrelation.
    variance = max(np.nanvar(waves[: -round(year / 4) or None]), 1e-4) if old.any() else 1.0
    return Seasons(
        design(middles), orders, waves[old] @ earlier / variance, earlier.T @ earlier / variance
    )


def _holidays(holidays: str | Sequence[DateLike], first: int, last: int) -> np.ndarray:
    if not isinstance(holidays, str) or not holidays:
        return np.unique(to_days(list(holidays)))
    library = import_extra("holidays", "holidays", "A country's holidays")
    country, _, region = holidays.upper().partition("-")
    years = to_dates([first, last]).year
    try:
        days = library.country_holidays(country, region or None, range(years[0], years[1] + 1))
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for {holidays!r}. Give an ISO code such as US or GB-ENG, or a "
            "list of dates."
        ) from None
    if years[0] < days.start_year or years[1] > days.end_year:
        raise InputError(
            f"The holidays of {holidays!r} are known from {days.start_year} to {days.end_year}, "
            f"but the fit needs those of {years[0]} to {years[1]}. Give a list of dates."
        )
    return np.unique(to_days(list(days)))
