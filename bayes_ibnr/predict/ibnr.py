"""The predictive distribution of the IBNR count, and its parts."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import Resolution, calendar_grain, check_grain, grain_labels
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.papers.total_count import total_law
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.distribution import Distribution, tabulate
from bayes_ibnr.predict.forecast import NOISELESS, Forecast, random_stream
from bayes_ibnr.support.errors import InputError, check_choice, check_whole
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS, MAX_STORED_VALUES
from bayes_ibnr.support.runtime import pad, padded_size

VARIANCE_SOURCES = ["poisson", "intensity", "parameters", "tail", "model_error"]
MAX_REPORT_PERIODS = 60
MAX_EXACT_SD = 20_000  # beyond this sd the FFT is slower than it is worth


def split_counts(
    rng: np.random.RandomState,
    totals: Int[np.ndarray, " draws"],
    weights: Float[np.ndarray, "_ parts"],
) -> Int[np.ndarray, "draws parts"]:
    """Multinomial draws, each with its own total and weights."""
    weights = np.maximum(weights, 0)
    later = np.maximum(weights[:, ::-1].cumsum(1)[:, ::-1], 1e-300)
    parts, left = np.zeros((len(totals), weights.shape[1]), np.int64), totals.copy()
    for part in range(weights.shape[1] - 1):
        parts[:, part] = rng.binomial(left, np.minimum(weights[:, part] / later[:, part], 1))
        left -= parts[:, part]
    parts[:, -1] = left
    return parts


class IBNR(Distribution):
    """Claims that had occurred by the valuation date and are reported after it."""

    def __init__(self, forecast: Forecast, seed: int, horizon_days: int | None = None) -> None:
        self.forecast, self._seed, self.horizon_days = forecast, seed, horizon_days
        self.snapshot = snapshot = forecast.snapshot
        self._end: float = np.inf
        self._share = forecast.pending(snapshot.observed_until)
        rng = random_stream(seed, "total")
        self._intensity, concentration = forecast.stacked
        if concentration.min() < NOISELESS:
            weight = np.maximum(concentration * self._share, 1e-12)
            noise = rng.gamma(np.broadcast_to(weight, forecast.intensity.shape)) / weight
            self._intensity = self._intensity * noise
        self.by_row = rng.poisson(self._intensity * self._share)
        if horizon_days is not None:
            check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
            self._end = max(
                snapshot.report.cutoff(snapshot.valuation + horizon_days), snapshot.observed_until
            )
            later = np.minimum(forecast.pending(self._end), self._share)
            self._share = self._share - later
            # Thinning the same claims keeps each draw within its draw of the whole.
            rng, some = random_stream(seed, "horizon"), self.by_row > 0
            weights = (
                np.broadcast_to(np.maximum(concentration * share, 1e-12), some.shape)[some]
                for share in (self._share, later)
            )
            self.by_row[some] = rng.binomial(self.by_row[some], rng.beta(*weights))
        self._order = slice(None) if forecast.order is None else forecast.order
        self.draws = self.by_row.sum(1)[self._order]

    @cached_property
    def pmf(self) -> Float[np.ndarray, " values"] | None:  # type: ignore[override]
        """After EM, the exact P(IBNR = n); otherwise None."""
        chain, shapes, scales = self.forecast.chain, self.forecast.shapes, self.forecast.scales
        if chain is None or shapes is None or scales is None:
            return None
        if self.std > MAX_EXACT_SD or self.mean > 1e7:
            return None
        size = padded_size(len(scales))
        steps = pad(chain[::-1], size, 1 / shapes.shape[1])
        within = self._share_given(0.0)[0]
        pmf = total_law(steps, pad(shapes[::-1], size), pad((scales * within)[::-1], size)).pmf
        masses = self.forecast.tail_masses
        mean = (self.forecast.mean_intensity * (self._share.mean(0) - within)).sum()
        if masses is None or mean < 1e-9:
            return pmf
        # A gamma tail adds a Pascal count, which is taken as independent of the intensities.
        shape = masses.mean() ** 2 / masses.var()
        tail = scipy.stats.nbinom(shape, shape / (shape + mean))
        return scipy.signal.fftconvolve(pmf, tail.pmf(np.arange(tail.isf(1e-14) + 1))).clip(0)

    def _share_given(self, tail: float) -> Float[np.ndarray, "_ rows"]:
        """Return each row's share in the IBNR, had every draw this multiple of the mean tail."""
        masses = self.forecast.tail_masses
        if masses is None:
            return self._share
        fixed = replace(self.forecast, tail_masses=tail * masses.mean(keepdims=True))
        later = 0 if np.isinf(self._end) else fixed.pending(self._end)
        return np.maximum(fixed.pending(self.snapshot.observed_until) - later, 0)

    def variance_parts(self) -> pd.Series:
        """Split the variance by its sources. The parts add up to it.

        Each is the growth in the variance of the conditional mean when its source is known too.
        """
        forecast, tail = self.forecast, self._tail
        known = forecast.mean_intensity / (1 if forecast.errors is None else forecast.errors)
        means = {
            "parameters": known * (self._share - tail + tail.mean(0)),
            "tail": known * self._share,
            "model_error": forecast.mean_intensity * self._share,
            "intensity": self._intensity * self._share,
        }
        variances = np.array([rows.sum(1).var() for rows in means.values()])
        # After EM, all that varies with the parameters is rounding.
        variances[0] *= len(forecast.mean_intensity) > 1
        variances = np.maximum.accumulate(variances)
        parts = pd.Series([*np.diff(variances, prepend=0), self.mean], [*means, "poisson"])
        return (parts * self.std**2 / (parts.sum() or 1))[VARIANCE_SOURCES].rename("variance")

    @cached_property
    def _tail(self) -> Float[np.ndarray, "_ rows"]:
        later = 0 if np.isinf(self._end) else self.forecast.tail(self._end)
        return self.forecast.tail(self.snapshot.observed_until) - later

    @property
    def parameter_variance(self) -> float:
        """The parameters' part of `variance_parts`, which is 0 after EM."""
        return float(self.variance_parts()["parameters"])

    @property
    def process_variance(self) -> float:
        """The sum of the other parts of `variance_parts`."""
        return self.std**2 - self.parameter_variance

    @cached_property
    def tail_share(self) -> float:
        """The share of the mean that comes from delays longer than any seen."""
        forecast = self.forecast
        whole = (forecast.mean_intensity * self._share).sum()
        return float(
            np.clip((forecast.mean_intensity * self._tail).sum() / max(whole, 1e-300), 0, 1)
        )

    def by_origin(
        self, grain: str = "year", *, draws: bool = False, year_end: int = 12
    ) -> pd.DataFrame:
        """Return statistics by period of occurrence; with `draws`, draws that sum to the total.

        `year_end` is the month in which the fiscal year ends.
        """
        snapshot, edges = self.snapshot, self.forecast.edges
        grid = origin_grid(snapshot, grain, year_end)
        starts = grid.start(snapshot.occurrence.start(np.arange(edges[0], edges[-1])))
        periods, columns = np.unique(starts, return_inverse=True)
        if len(periods) * len(self.draws) > MAX_STORED_VALUES:
            raise InputError(f"A table by {grain} would be too large. Choose a longer period.")
        labels = pd.Index(grain_labels(periods, grid), name="origin")
        return tabulate(pd.DataFrame(self._split(columns), columns=labels), draws)

    def by_segment(self, feature: str | None = None, *, draws: bool = False) -> pd.DataFrame:
        """Return statistics by the values of a feature; with `draws`, the draws themselves."""
        if (features := self.snapshot.features) is None:
            raise InputError("This fit has no features to split by. Fit it with features= or by=.")
        names = [term.name.lower() for term in features.terms]
        chosen = names[0] if feature is None and len(names) == 1 else str(feature).lower()
        check_choice("The feature", chosen, names)
        place, (profiles, counts) = names.index(chosen), self.by_profile
        levels = profiles[place] - features.first_levels[place]
        term = features.terms[place]
        parts = [counts[:, levels == level].sum(1) for level in range(len(term.levels))]
        columns = pd.Index(term.levels, name=term.name)
        return tabulate(pd.DataFrame(np.transpose(parts)[self._order], columns=columns), draws)

    @cached_property
    def by_profile(
        self,
    ) -> tuple[Int[np.ndarray, "terms profiles"], Int[np.ndarray, "draws profiles"]]:
        """Each combination of the features' levels, and its part of each draw."""
        development, start = self.forecast.development, self.snapshot.observed_until
        assert isinstance(development, MovingDevelopment) and development.composition
        later = 0 if np.isinf(self._end) else development.pending_by_class(self._end)
        pending = np.maximum(development.pending_by_class(start) - later, 1e-30)
        weights = development.composition.expected_profiles(self.by_row, pending)
        counts = split_counts(random_stream(self._seed, "profile"), self.by_row.sum(1), weights)
        return development.composition.profiles, counts

    def occurred_from(self, day: int) -> Int[np.ndarray, " draws"]:
        """Return the part of each draw that occurred on or after a day."""
        later = np.arange(self.forecast.edges[0], self.forecast.edges[-1]) >= day
        return self._split(1 * later)[:, 1:].sum(1)

    def _split(self, columns: Int[np.ndarray, " days"]) -> Int[np.ndarray, "draws columns"]:
        """Split the draws by each day's column of occurrence; the columns rise with the days."""
        edges = self.forecast.edges
        # Within a row, the later days hold more of what is still unreported.
        waited = np.maximum(self.snapshot.observed_until - np.arange(edges[0], edges[-1]) - 0.5, 0)
        unreported = self.forecast.development.survival(waited) + 1e-300
        parts = np.zeros((len(self.by_row), columns[-1] + 1), np.int64)
        rng = random_stream(self._seed, "origin")
        for row, (first, last) in enumerate(pairwise(edges - edges[0])):
            weights = np.bincount(columns[first:last] - columns[first], unreported[first:last])
            place = slice(columns[first], columns[first] + len(weights))
            parts[:, place] += split_counts(rng, self.by_row[:, row], weights[None])
        return parts[self._order]

    def by_report(
        self, grain: str = "month", *, draws: bool = False, year_end: int = 12
    ) -> pd.DataFrame:
        """Return statistics by future period of report.

        A last row, "later", takes over after 60 periods, or once 99.9% is expected to be in.
        """
        snapshot = self.snapshot
        grid = _grain(grain, year_end, snapshot.report)
        first = grid.number(snapshot.observed_until)
        starts, left = [], [self._expected_from(snapshot.observed_until)]
        for number in range(first, first + MAX_REPORT_PERIODS):
            starts.append(grid.edge(number))
            end = np.clip(
                snapshot.report.cutoff(grid.edge(number + 1) - 1),
                snapshot.observed_until,
                self._end,
            )
            left.append(self._expected_from(end))
            if end == self._end or (np.isinf(self._end) and left[-1].sum() <= 1e-3 * left[0].sum()):
                break
        labels = grain_labels(np.array(starts), grid)
        if end < self._end:
            labels.append("later")
            left.append(0 * left[0] if np.isinf(self._end) else self._expected_from(self._end))
        parts = split_counts(
            random_stream(self._seed, "report"), self.draws, -np.diff(left, axis=0).T
        )
        return tabulate(pd.DataFrame(parts, columns=pd.Index(labels, name="report")), draws)

    def _expected_from(self, day: float) -> Float[np.ndarray, " draws"]:
        return (self._intensity * self.forecast.pending(day)).sum(1)[self._order]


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

    def variance_parts(self) -> pd.Series:
        """Add up the segments' parts. What their correlation adds is a part of its own."""
        parts = pd.concat([part.variance_parts() for part in self.parts.values()], axis=1)
        added = parts.sum(axis=1).rename("variance")
        added["correlation"] = self.std**2 - added.sum()
        return added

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


def origin_grid(snapshot: Snapshot, grain: str, year_end: int) -> Resolution:
    """Origins that are dated by fiscal years keep those years."""
    grid = _grain(grain, year_end, snapshot.occurrence)
    return (
        replace(snapshot.occurrence, label=0)
        if grain == snapshot.occurrence.unit == "year"
        else grid
    )


def _grain(grain: str, year_end: int, resolution: Resolution) -> Resolution:
    check_grain(grain, resolution)
    return calendar_grain(grain, check_whole("year_end", year_end, 1, 12))
