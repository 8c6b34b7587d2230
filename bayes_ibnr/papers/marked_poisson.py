"""Norberg's marked Poisson process of claims (sections 2, 3 and 5). Time is in years."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayes_ibnr.papers.quadrature import Curve, vectorised
from bayes_ibnr.support.errors import InputError, check_number, check_whole

OfClaims = Callable[[pd.DataFrame], Any]

_POINTS = 17  # as a power of two


class _Source(NamedTuple):
    """Uniforms turned into claims, of which a restricted process keeps some."""

    exposure: float
    dimension: int
    claims: Callable[[np.ndarray], pd.DataFrame]


class MarkedPoisson:
    """Claims occur at the rate `intensity(t)` up to `end`, each with marks that may depend on t.

    `marks(times, uniforms)` turns `dimension` columns of uniforms into a mapping of marks, such
    as report_delay, settlement_delay and size. Functions of claims take a DataFrame of `time` and
    the marks. Expectations are quasi-Monte Carlo integrals on 131,072 Sobol points.
    """

    def __init__(
        self,
        *,
        intensity: Curve,
        end: float,
        marks: Callable[[np.ndarray, np.ndarray], Mapping[str, Any]],
        dimension: int = 4,
    ) -> None:
        grid = np.linspace(0, check_number("end", end, 0, above=True), 20_001)
        rates = vectorised(intensity)(grid)
        if not (np.isfinite(rates) & (rates >= 0)).all():
            raise InputError("intensity must be finite and not negative up to the end.")
        expected = scipy.integrate.cumulative_trapezoid(rates, grid, initial=0)

        def claims(uniforms: np.ndarray) -> pd.DataFrame:
            times = np.interp(uniforms[:, 0] * expected[-1], expected, grid)
            return pd.DataFrame({"time": times, **marks(times, uniforms[:, 1:])})

        self._sources = [
            _Source(expected[-1], 1 + check_whole("dimension", dimension, 1, 100), claims)
        ]

    def _with(self, sources: list[_Source]) -> "MarkedPoisson":
        process = copy.copy(self)
        process.__dict__ = {"_sources": sources}
        return process

    def _mapped(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "MarkedPoisson":
        def changed(source: _Source) -> _Source:
            return source._replace(claims=lambda uniforms: change(source.claims(uniforms)))

        return self._with([changed(source) for source in self._sources])

    @cached_property
    def _measure(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Claims whose weights stand for w(t) dt P(dz | t)."""
        parts = [
            s.claims(scipy.stats.qmc.Sobol(s.dimension, seed=0).random_base2(_POINTS) + 2.0**-31)
            for s in self._sources
        ]
        weights = np.repeat(
            [s.exposure / 2**_POINTS for s in self._sources], [len(part) for part in parts]
        )
        return pd.concat(parts, ignore_index=True), weights

    def _values(self, function: OfClaims) -> np.ndarray:
        claims, weights = self._measure
        return np.broadcast_to(np.asarray(function(claims), float), weights.shape)

    @property
    def exposure(self) -> float:
        """The expected number of claims, W."""
        return float(self._measure[1].sum())

    def moments(self, function: OfClaims) -> tuple[float, float, float]:
        """Return the mean, variance and third central moment of the function's total, (2.6)."""
        mean, variance, third = (
            self._values(function) ** np.array([[1], [2], [3]])
        ) @ self._measure[1]
        return float(mean), float(variance), float(third)

    def covariance(self, first: OfClaims, second: OfClaims) -> float:
        """Return the covariance of the totals of two functions, (2.8)."""
        return float((self._values(first) * self._values(second)) @ self._measure[1])

    def compound_law(self, function: OfClaims, *, step: float) -> pd.Series:
        """Return the distribution of the total (2.5) on multiples of `step`; means are kept."""
        values, weights = (
            self._values(function) / check_number("step", step, 0, above=True),
            self._measure[1],
        )
        mean, sd = values @ weights, np.sqrt((values**2 + 0.25) @ weights)
        reach = 12 * sd + 8 * np.abs(values).max(initial=1)
        low = int(mean - reach) if values.min(initial=0) < 0 else max(int(mean - reach), 0)
        size = 1 << int(mean + reach - low).bit_length()
        if size > 2**25:
            raise InputError(f"A step of {step:g} needs {size:,} values. Choose a larger one.")
        below = np.floor(values).astype(np.int64)
        rates = np.bincount(below % size, weights * (below + 1 - values), size)
        rates += np.bincount((below + 1) % size, weights * (values - below), size)
        folded = np.fft.irfft(np.exp(np.fft.rfft(rates) - rates.sum()), size)
        return pd.Series(
            np.maximum(np.roll(folded, -low), 0), step * (low + np.arange(size)), name="probability"
        )

    def restrict(self, belongs: OfClaims) -> "MarkedPoisson":
        """Return the process of the claims that belong, (2.9) and (2.10)."""
        return self._mapped(lambda claims: claims[np.asarray(belongs(claims), bool)])

    def decompose(self, category: OfClaims) -> dict[Any, "MarkedPoisson"]:
        """Return the independent processes of each category of claims (Theorem 2)."""

        def part(name: Any) -> MarkedPoisson:
            return self.restrict(lambda claims: np.asarray(category(claims)) == name)

        return {name: part(name) for name in np.unique(category(self._measure[0])).tolist()}

    def __add__(self, other: "MarkedPoisson") -> "MarkedPoisson":
        """Return the amalgamation of two independent processes (Theorem 3)."""
        return self._with(self._sources + other._sources)

    def reports(self) -> "MarkedPoisson":
        """Return the same claims by time of report, with `occurrence` as a mark (Theorem 4)."""
        return self._mapped(
            lambda c: c.assign(occurrence=c["time"], time=c["time"] + c["report_delay"])
        )

    def intensity(self, edges: Any) -> np.ndarray:
        """Return the mean intensity between times: (2.9), (2.15), or (5.2) for `reports`."""
        claims, weights = self._measure
        return np.histogram(claims["time"], edges, weights=weights)[0] / np.diff(edges)

    def sample(self, *, seed: Any = 0) -> pd.DataFrame:
        """Simulated claims in order of time, by the two steps of Theorem 1."""
        rng = np.random.default_rng(seed)
        parts = [
            s.claims(rng.random((rng.poisson(s.exposure), s.dimension))) for s in self._sources
        ]
        return pd.concat(parts).sort_values("time", ignore_index=True)


def by_status(valuation: float) -> OfClaims:
    """Settled, reported but not settled, not reported, and covered but not incurred."""

    def category(claims: pd.DataFrame) -> Any:
        reported = claims["time"] + claims["report_delay"]
        passed = [reported + claims["settlement_delay"], reported, claims["time"]]
        return np.select(
            [time <= valuation for time in passed], ["settled", "rbns", "ibnr"], "cbni"
        )

    return category


def by_size(limits: Any) -> OfClaims:
    """Band g holds the sizes above `limits[g - 1]` and up to `limits[g]` (3B)."""
    return lambda claims: np.searchsorted(limits, claims["size"])


def by_occurrence_year(claims: pd.DataFrame) -> Any:
    """Year j is the time (j - 1, j] (3C)."""
    return np.ceil(claims["time"]).astype(int)


def by_report_year(claims: pd.DataFrame) -> Any:
    """Return the year of notification (3D)."""
    return np.ceil(claims["time"] + claims["report_delay"]).astype(int)
