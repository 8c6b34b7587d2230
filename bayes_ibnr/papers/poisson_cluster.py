"""Matsui's Poisson cluster model of the number of payments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

from bayes_ibnr.papers.quadrature import Curve, check_increasing, nodes, vectorised
from bayes_ibnr.support.errors import InputError, check_number, check_whole

MAX_PAID = 1_000_000


@dataclass(frozen=True)
class Moments:
    """`mean_squared_error` averages the variance over the data, where that is known."""

    mean: float
    variance: float
    mean_squared_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class PoissonCluster:
    """Claims arrive in [0, 1], and each starts a process of payments. M(t) counts all payments.

    `arrivals(x)` is the mean number of claims by time x, the paper's Lambda. `payments(x)`, its
    mu, is a claim's mean number of Poisson payments by age x. With `p`, payments are negative
    binomial with shape `payments(x)`, and so with mean `payments(x) * (1 - p) / p`.
    """

    arrivals: Curve
    payments: Curve
    p: float | None = None

    def __post_init__(self) -> None:
        if not (callable(self.arrivals) and callable(self.payments)):
            raise InputError("arrivals and payments must be functions, such as lambda x: 30 * x.")
        if self.p is not None:
            check_number("p", self.p, 0, 1 - 1e-12, above=True)
        check_increasing("arrivals", vectorised(self.arrivals), 1)

    def _mu(self, ages: Any) -> Any:
        return np.where(ages > 0, vectorised(self.payments)(np.maximum(ages, 0)), 0)

    def _check(self, t: float, s: float) -> None:
        end = check_number("t", t, 1) + check_number("s", s, 0)
        check_increasing("payments", vectorised(self.payments), end)

    def _powers(self, start: Any, end: Any) -> tuple[Any, Any]:
        """Return the first two moments of one claim's payments between two ages."""
        p, growth = self.p, np.maximum(self._mu(end) - self._mu(start), 0)
        mean = growth if p is None else growth * (1 - p) / p
        return mean, mean / (p or 1) + mean**2

    def _law(self, shapes: Any) -> Any:
        shapes = np.maximum(shapes, 1e-300)
        return scipy.stats.poisson(shapes) if self.p is None else scipy.stats.nbinom(shapes, self.p)

    def mean(self, t: float) -> float:
        """E M(t), Lemma 2.1."""
        self._check(t, 0)
        times, weights = nodes(vectorised(self.arrivals), 0, 1, 48)
        return float(weights @ self._powers(0 * times, t - times)[0])

    def covariance(self, t: float, u: float) -> float:
        """Cov(M(t), M(u)), Lemma 2.1."""
        first, last = sorted((t, u))
        self._check(first, last - first)
        times, weights = nodes(vectorised(self.arrivals), 0, 1, 48)
        mean, square = self._powers(0 * times, first - times)
        return float(weights @ (square + mean * self._powers(first - times, last - times)[0]))

    def predict(self, *, t: float, s: float, paid: int) -> Moments:
        """Return the payments in (t, t + s], given `paid` by time t (Theorems 2.4 and 2.7).

        The paper's recursions alternate in sign. Panjer's has positive terms only, and runs here
        in logarithms, so that nothing cancels or underflows.
        """
        self._check(t, s)
        paid = check_whole("paid", paid, 0, MAX_PAID)
        times, weights = nodes(vectorised(self.arrivals), 0, 1, 48)
        shapes = self._mu(t - times)
        # No single claim makes so many payments that its probability is below exp(-2000).
        likely = self._law(shapes.max()).logpmf(np.arange(paid + 1)) > -2000
        sizes = np.arange(
            np.flatnonzero(likely).max(initial=0) + 1 if paid > shapes.max() * 10 else paid + 1
        )
        factors = weights * np.array([np.ones_like(times), *self._powers(t - times, t + s - times)])
        with np.errstate(divide="ignore"):
            blocks = (
                self._law(shapes).logpmf(block[:, None])
                for block in np.array_split(sizes, len(sizes) // 500 + 1)
            )
            claims, first, second = np.vstack(
                [special.logsumexp(b[:, None] + np.log(factors), -1) for b in blocks]
            ).T
            weighted = claims + np.log(sizes)
        # The factor P(M(t) = 0) cancels, so the recursion starts from 1.
        total = np.zeros(paid + 1)
        for count in range(1, paid + 1):
            total[count] = _convolved(weighted[1:], total, count - 1) - np.log(count)
        if not np.isfinite(total[paid]) or (paid and not shapes.any()):
            raise InputError(
                f"This model cannot make {paid} payments by time {t:g}. Check its functions."
            )
        total -= total[paid]
        once = np.array([_convolved(first, total, paid - size) for size in range(len(sizes))])
        mean = np.exp(once[0])
        square = np.exp(_convolved(second, total, paid)) + np.exp(first + once).sum()
        return Moments(float(mean), float(max(square - mean**2, 0)))

    def predict_from_reports(self, *, t: float, s: float, reported: int, delay: Curve) -> Moments:
        """The same given the claims reported by t (Theorem 3.2, Lemmas 3.4 and 3.5).

        Payments start at the report, and `delay` is the distribution function of its delay.
        """
        self._check(t, s)
        reported, cdf = check_whole("reported", reported, 0, 10**12), vectorised(delay)
        check_increasing("delay", cdf, t + s)
        times, claims = nodes(vectorised(self.arrivals), 0, 1, 16)
        integrals = []
        for window in ((0, t - times, 16, 0.0), (t - times, t + s - times, 16)):
            delays, probabilities = nodes(cdf, *window)  # type: ignore[arg-type]
            ages = t - times[:, None] - delays
            integrals.append(
                [
                    claims @ (probabilities * power).sum(1)
                    for power in (1, *self._powers(ages, ages + s))
                ]
            )
        (expected, *known), (_, late_mean, late_square) = integrals
        mean, square = np.array(known) / (expected or 1)
        return Moments(
            float(reported * mean + late_mean),
            float(reported * (square - mean**2) + late_square),
            float(expected * (square - mean**2) + late_square),
        )

    def sample(self, times: Any, *, size: int = 1, seed: Any = 0) -> np.ndarray:
        """Simulated M at increasing times, by [size, times]."""
        times, rng = np.atleast_1d(np.asarray(times, float)), np.random.default_rng(seed)
        if (np.diff(times) < 0).any():
            raise InputError(f"times must increase; got {times}.")
        self._check(times[0], times[-1] - times[0])
        grid = np.linspace(0, 1, 100_001)
        expected = vectorised(self.arrivals)(grid)
        claims = rng.poisson(expected[-1] - expected[0], check_whole("size", size, 1, 10**7))
        arrived = np.interp(rng.uniform(expected[0], expected[-1], claims.sum()), expected, grid)
        owner = np.repeat(np.arange(size), claims)
        shapes = np.stack([np.bincount(owner, self._mu(time - arrived), size) for time in times], 1)
        return (
            self._law(np.diff(shapes, prepend=0))
            .rvs(random_state=rng)
            .reshape(shapes.shape)
            .cumsum(1)
        )


def _convolved(kernel: np.ndarray, series: np.ndarray, place: int) -> float:
    """Return one value of the convolution of two sequences, all in logarithms."""
    size = min(len(kernel), place + 1)
    terms = kernel[:size] + series[place - size + 1 : place + 1][::-1]
    peak = terms.max(initial=-np.inf)
    return peak + np.log(np.exp(terms - peak).sum()) if peak > -np.inf else -np.inf
