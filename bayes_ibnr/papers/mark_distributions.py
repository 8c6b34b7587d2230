"""Norberg's two distributions of marks, and the simulation of claims from the lognormal one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.papers.erlang_mixture import as_array, as_probabilities
from bayes_ibnr.papers.quadrature import Curve, check_increasing, vectorised
from bayes_ibnr.support.errors import InputError, check_number, check_whole
from bayes_ibnr.support.limits import MAX_ROWS

INSTALMENTS = 24


@dataclass(frozen=True, kw_only=True)
class GammaExponentialMarks:
    """Size is gamma, and the report delay exponential at the rate `promptness` * size (3F).

    These are the paper's alpha, beta and mu. Claims settle when they are reported.
    """

    shape: float
    rate: float
    promptness: float

    def __post_init__(self) -> None:
        for name in ("shape", "rate", "promptness"):
            check_number(name, getattr(self, name), 0, above=True)

    def __call__(self, times: np.ndarray, uniforms: np.ndarray) -> dict[str, Any]:
        size = special.gammaincinv(self.shape, uniforms[:, 0]) / self.rate
        delay = -np.log1p(-uniforms[:, 1]) / (self.promptness * size)
        return {"report_delay": delay, "settlement_delay": 0 * size, "size": size}

    def delay_density(self, delay: Any) -> Any:
        return scipy.stats.lomax.pdf(delay, self.shape, scale=self.rate / self.promptness)

    def year_probability(self, years: int) -> float:
        """Return the probability that a claim is reported so many calendar years later."""
        lags = np.maximum(check_whole("years", years, 0, 10**6) + np.array([-1, 0, 1]), 0)
        # Box-Cox is the paper's phi up to a constant, and has a limit at a shape of 1.
        phi = special.boxcox(1 + self.promptness * lags / self.rate, 1 - self.shape)
        return float((years == 0) - self.rate / self.promptness * np.diff(phi, 2)[0])

    def size_density(self, size: Any, years: int) -> Any:
        """Return the density of the size of those claims. The printed formula fails for 0 years."""
        speed = self.promptness * np.asarray(size, float)
        within = special.exprel(-speed)
        probability = 1 - within if years == 0 else speed * within**2 * np.exp(-speed * (years - 1))
        return (
            scipy.stats.gamma.pdf(size, self.shape, scale=1 / self.rate)
            * probability
            / self.year_probability(years)
        )


@dataclass(frozen=True, eq=False)
class OpenClaim:
    """`settlement` holds the probabilities of the remaining time to settlement, on a fine grid."""

    outstanding: float
    remaining_time: float
    settlement: pd.Series
    type_probabilities: Float[np.ndarray, " types"]


@dataclass(frozen=True, eq=False, kw_only=True)
class LognormalMarks:
    """Log report delay, log settlement delay and log size are normal (4A), for each type (4D).

    For one type give a mean of 3 and a 3 x 3 covariance; for several, stack them and give their
    `weights`. The share of the size paid by the fraction s of the settlement delay is a Dirichlet
    process with the parameter `pattern(s)`, the paper's alpha (4B).
    """

    mean: Float[np.ndarray, "types 3"]
    covariance: Float[np.ndarray, "types 3 3"]
    weights: Any = (1.0,)
    pattern: Curve | None = None

    def __post_init__(self) -> None:
        weights = as_probabilities("weights", self.weights)
        try:
            mean = np.array(self.mean, float).reshape(len(weights), 3)
            covariance = np.array(self.covariance, float).reshape(len(weights), 3, 3)
            np.linalg.cholesky(covariance)
        except ValueError:
            raise InputError(
                "Each type needs a weight, a mean of 3 and a positive definite 3 x 3 covariance."
            ) from None
        if self.pattern is not None:
            check_increasing("pattern", vectorised(self.pattern), 1)
        for name, value in {"weights": weights, "mean": mean, "covariance": covariance}.items():
            object.__setattr__(self, name, value)

    def __call__(self, times: np.ndarray, uniforms: np.ndarray) -> dict[str, Any]:
        kind = np.searchsorted(self.weights.cumsum()[:-1], uniforms[:, 3])
        noise = np.linalg.cholesky(self.covariance)[kind] @ special.ndtri(uniforms[:, :3, None])
        marks = np.exp(self.mean[kind] + noise[..., 0]).T
        return dict(zip(("report_delay", "settlement_delay", "size"), marks, strict=True)) | {
            "type": kind
        }

    def _alpha(self, fractions: Any) -> Any:
        if self.pattern is None:
            raise InputError("Partial payments need a pattern, such as lambda s: 5 * s.")
        return vectorised(self.pattern)(np.minimum(fractions, 1))

    def sample_payments(self, claims: pd.DataFrame, ages: Any, *, seed: Any = 0) -> np.ndarray:
        """Simulated cumulative payments (4.1) at increasing times since report: [claims, ages]."""
        fractions = np.append(ages, np.inf) / claims["settlement_delay"].to_numpy()[:, None]
        jumps = (
            np.random.default_rng(seed).gamma(np.diff(self._alpha(fractions), prepend=0)).cumsum(1)
        )
        return claims["size"].to_numpy()[:, None] * jumps[:, :-1] / jumps[:, -1:]

    def open_claim(
        self, *, report_delay: float, ages: Any, paid: Any, type_weights: Any = None
    ) -> OpenClaim:
        """Predict from the cumulative amounts `paid` at these times since report, by (4.5).

        The last age is the present. An interval without a payment is joined to the next one with
        a payment, since the ideal process always pays; if none follows, to the one before.
        `type_weights` is the likelihood of what else is known of the type: 1 and 0s if it is
        known, or each type's probability of being still undetermined.
        """
        ages = as_array("ages", ages)
        paid = as_array("paid", paid, ages.shape)
        if (np.diff(ages, prepend=0) <= 0).any() or (np.diff(paid) < 0).any():
            raise InputError("ages must be above zero and increase, and paid must be cumulative.")
        log_delay = np.log(check_number("report_delay", report_delay, 0, above=True))
        weights = self.weights * (
            1
            if type_weights is None
            else as_array("type_weights", type_weights, self.weights.shape)
        )
        waits = np.exp(
            np.linspace(
                np.log(ages[-1]) - 12, max(np.log(ages[-1]), self.mean[:, 1].max()) + 9, 420
            )
        )
        delays = (ages[-1] + waits)[:, None]
        margin = 9 * np.sqrt(self.covariance[:, 2, 2].max())
        left = np.exp(
            np.linspace(self.mean[:, 2].min() - margin - 20, self.mean[:, 2].max() + margin, 900)
        )
        sizes = paid[-1] + left
        scores = np.log(waits[:, None] / delays * left / sizes) + self._payment_scores(
            ages, paid, delays, left
        )
        points = np.stack(np.broadcast_arrays(log_delay, np.log(delays), np.log(sizes)), -1)
        distributions = zip(self.mean, self.covariance, strict=True)
        scores = scores + np.array(
            [
                scipy.stats.multivariate_normal.logpdf(points, *distribution)
                for distribution in distributions
            ]
        )
        probabilities = weights[:, None, None] * np.exp(scores - scores[weights > 0].max())
        probabilities /= probabilities.sum()
        settlement = pd.Series(probabilities.sum((0, 2)), waits, name="probability")
        return OpenClaim(
            float(probabilities.sum((0, 1)) @ left),
            float(settlement @ waits),
            settlement,
            probabilities.sum((1, 2)),
        )

    def _payment_scores(
        self, ages: np.ndarray, paid: np.ndarray, delays: np.ndarray, left: np.ndarray
    ) -> Any:
        """Return the log density of the payments, by settlement delay and outstanding amount."""
        made = np.diff(paid, prepend=0) > 0
        if not made.any():
            return 0.0
        amounts, ends = np.diff(paid[made], prepend=0), np.append(ages[made][:-1], ages[-1])
        alphas = np.maximum(
            np.diff(self._alpha(np.append(ends, np.inf) / delays), prepend=0), 1e-300
        )
        past, rest, whole = alphas[:, :-1], alphas[:, -1:], alphas.sum(1, keepdims=True)
        scores = (
            (past @ np.log(amounts))[:, None]
            + (rest - 1) * np.log(left)
            - (whole - 1) * np.log(paid[-1] + left)
        )
        # The first node also stands for all smaller amounts, where the density is a power law.
        scores[:, :1] -= np.log(-np.expm1(-rest * np.log(left[1] / left[0])))
        return scores + special.gammaln(whole) - special.gammaln(alphas).sum(1, keepdims=True)


def simulate_ledger(
    marks: LognormalMarks, *, claims: int, years: int, start: DateLike = "2015-01-01", seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return claims and payments, run off in full, as `reserve` reads them. Times are years.

    `claims` is the expected number, occurring evenly. The Dirichlet process is paid out in 24
    instalments, each at a random time within its part of the settlement delay.
    """
    rng, first = np.random.default_rng(seed), parse_day("start", start)
    size = rng.poisson(check_whole("claims", claims, 1, MAX_ROWS // INSTALMENTS))
    times = np.sort(rng.uniform(0, check_whole("years", years, 1, 100), size))
    drawn = pd.DataFrame(marks(times, rng.random((size, 4))))
    reported, waits = times + drawn["report_delay"].to_numpy(), drawn["settlement_delay"].to_numpy()
    fractions = np.arange(1, INSTALMENTS + 1) / INSTALMENTS
    amounts = np.diff(
        marks.sample_payments(drawn.assign(settlement_delay=1.0), fractions, seed=rng).round(2),
        prepend=0,
    )
    paid = reported[:, None] + waits[:, None] * (
        fractions - rng.random(amounts.shape) / INSTALMENTS
    )

    def dates(times: np.ndarray) -> pd.DatetimeIndex:
        return to_dates(first + np.floor(365.25 * times))

    ledger = {
        "claim_id": np.arange(size),
        "occurrence_date": dates(times),
        "report_date": dates(reported),
        "settlement_date": dates(reported + waits),
        "amount": amounts.sum(1).round(2),
    }
    made = amounts > 0
    payments = {
        "claim_id": np.nonzero(made)[0],
        "payment_date": dates(paid[made]),
        "amount": amounts[made].round(2),
    }
    return pd.DataFrame(ledger), pd.DataFrame(payments)
