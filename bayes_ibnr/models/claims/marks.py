"""The distribution of a claim's marks: a mixture of trivariate lognormals (Norberg, 4A and 4D).

Each type is written as a chain of regressions, on standardised logarithms: report delay, then
settlement delay, then size. That makes truncation, censoring and prediction one-dimensional.
The upper tails of the settlement delay and of the size may depart from a lognormal's.
Before the size, a multinomial logit decides whether the claim closes at nil or on an atom.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.kernels.fusion import with_stored_gradient
from bayes_ibnr.kernels.special import log_normal_cdf, log_sum_exp
from bayes_ibnr.models.claims.atoms import CONTINUOUS
from bayes_ibnr.support.arrays import Numbers, Scalar

REPORT, SETTLEMENT, SIZE = range(3)
_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
LEAST_STRETCH, _STEEPEST_LOG_SLOPE = 1e-6, 8.0
BEND_KNOTS = (-0.5, 0.5, 1.25)  # the standardised settlement delays at which size's slope may turn
SIZE_KNOTS = (-0.5, 0.3, 1.0)  # the standardised sizes between bands that may inflate apart
LARGE = 1.0  # about the size at which half of the money lies on each side
_BAND_EDGES = (-np.inf, *SIZE_KNOTS, np.inf)
PAID_BY = 0.75  # the share of the settlement delay at which a claim's money is paid, on average
_LONGEST_LOG_DAYS = float(np.log(20 * 365.25))


class MarkDistribution(NamedTuple):
    """The formulas below broadcast, so the axis of types may be replaced by any others."""

    weights: Float[Numbers, " types"]
    centres: Float[Numbers, "3 types"]
    sds: Float[Numbers, "3 types"]
    slopes: Float[Numbers, "3 types"]  # settlement on report; size on report; size on settlement
    odds: Float[Numbers, "4 atoms+1 1"]  # of nil and each atom, against a continuous amount
    type_odds: Float[Numbers, "atoms+1 _"]  # by type, where the types are named
    trend: Float[Numbers, "1"]  # of size, by year of occurrence
    reach: Float[Numbers, "1"]  # the settlement delay beyond which size does not grow
    inflation: Float[Numbers, "1"] = np.zeros(1)  # of a large claim, by calendar year of payment
    quickening: Float[Numbers, "1"] = np.zeros(1)  # of the settlement delay, by calendar year
    delay_scales: Float[Numbers, "2 2 1"] = np.zeros((2, 2, 1))  # mean and sd of each log delay
    stretch: Float[Numbers, "1"] = np.full(1, LEAST_STRETCH)  # see `stretched`
    bends: Float[Numbers, "knots 1"] = np.zeros((len(BEND_KNOTS), 1))  # of size on settlement
    sd_bends: Float[Numbers, "knots 1"] = np.zeros((len(BEND_KNOTS), 1))  # of its log sd
    size_tail: Float[Numbers, "1"] = np.zeros(1)  # see `SizeScale` for this and the next
    inflation_by_size: Float[Numbers, "bands 1"] = np.zeros((len(SIZE_KNOTS) + 1, 1))

    def over(self, axes: int) -> "MarkDistribution":
        """Return the distribution with so many more axes after that of the types."""
        return MarkDistribution(*(part[(..., *[None] * axes)] for part in self))


@dataclass(frozen=True, eq=False)
class Scales:
    """The mean and sd of log report delay, log settlement delay and log size; and the mean day."""

    centres: np.ndarray
    sds: np.ndarray
    day: float

    def standard(self, mark: int, values: Any) -> Any:
        return (np.log(values) - self.centres[mark]) / self.sds[mark]

    def natural(self, mark: int, values: Any) -> Any:
        return np.exp(self.centres[mark] + self.sds[mark] * values)

    def year(self, days: Any) -> Any:
        return (days - self.day) / 365.25


class Group(NamedTuple):
    """Claims of which the same things are known. Padding has no weight."""

    weight: Float[Numbers, " claims"]
    allowed: Float[Numbers, "types claims"]  # 0 for the types that a claim may have, else -inf
    year: Float[Numbers, " claims"]  # of occurrence, counted from the mean
    report: Float[Numbers, " claims"]
    settlement: Float[Numbers, " claims"]  # for an open claim, its age
    size: Float[Numbers, " claims"]
    outcome: Int[Numbers, " claims"]
    shift: Float[Numbers, " claims"] = np.zeros(1)  # on the size


def _normal(value: Numbers, centre: Scalar, sd: Numbers, xp: ModuleType = jnp) -> Numbers:
    return -0.5 * ((value - centre) / sd) ** 2 - xp.log(sd) - _LOG_ROOT_TWO_PI


def report_scores(mixture: MarkDistribution, report: Numbers, xp: ModuleType = jnp) -> Numbers:
    """Return the log density of having the type and this report delay."""
    centre, sd = mixture.centres[REPORT], mixture.sds[REPORT]
    return xp.log(mixture.weights) + _normal(report, centre, sd, xp)


def _exp(values: Numbers) -> Numbers:
    return jnp.exp(values) if isinstance(values, Array) else np.exp(values)


def _stored(values: Numbers) -> Numbers:
    """Many parameters act through these values, and each would work their gradient out again."""
    return with_stored_gradient(values) if isinstance(values, Array) else values


def _years(mixture: MarkDistribution, mark: int, delay: Numbers) -> Numbers:
    """Return a standardised delay in years."""
    mean, sd = mixture.delay_scales[mark]
    return _exp((mean + sd * delay).clip(max=_LONGEST_LOG_DAYS)) / 365.25


def stretched(mixture: MarkDistribution, settlement: Numbers, xp: ModuleType = jnp) -> Numbers:
    """Return the scale on which a settlement delay is normal: above the usual delay, a power of it.

    A lognormal's hazard falls with age. If a book's does not, its old claims would be taken to
    stay open too long, and so to be too large. Far out, where a power would overflow, the scale
    goes on in a straight line. Were it flat there, the likelihood would have no upper bound.
    """
    log_slope = _log_slope(mixture, settlement, xp)
    beyond = xp.maximum(settlement - _STEEPEST_LOG_SLOPE / mixture.stretch, 0)
    curved = xp.expm1(log_slope) / mixture.stretch
    return xp.minimum(settlement, 0) + curved + np.exp(_STEEPEST_LOG_SLOPE) * beyond


def _log_slope(mixture: MarkDistribution, settlement: Numbers, xp: ModuleType = jnp) -> Numbers:
    return xp.minimum(mixture.stretch * xp.maximum(settlement, 0), _STEEPEST_LOG_SLOPE)


def unstretched(mixture: MarkDistribution, normal: np.ndarray) -> np.ndarray:
    straight_from = np.expm1(_STEEPEST_LOG_SLOPE) / mixture.stretch
    beyond = np.maximum(normal - straight_from, 0)
    curved = np.log1p(mixture.stretch * np.clip(normal, 0, straight_from)) / mixture.stretch
    return np.minimum(normal, 0) + curved + beyond / np.exp(_STEEPEST_LOG_SLOPE)


def settlement_centre(mixture: MarkDistribution, year: Numbers, report: Numbers) -> Numbers:
    """The speed of settlement is that of the calendar time at which a claim is reported."""
    reported = year + _years(mixture, REPORT, report)
    return mixture.centres[SETTLEMENT] + mixture.slopes[0] * report + mixture.quickening * reported


def _bent(mixture: MarkDistribution, bends: Numbers, settlement: Numbers) -> Numbers:
    """Return a line in the settlement delay that starts flat, and turns at each knot."""
    delay = settlement.clip(max=mixture.reach)
    first, *others = (
        bend * (delay - knot).clip(min=0) for bend, knot in zip(bends, BEND_KNOTS, strict=True)
    )
    return sum(others, first)


def size_centre(mixture: MarkDistribution, report: Numbers, settlement: Numbers) -> Numbers:
    by_delays = mixture.slopes[1] * report + mixture.slopes[2] * settlement.clip(max=mixture.reach)
    return mixture.centres[SIZE] + by_delays + _bent(mixture, mixture.bends, settlement)


def size_sd_given(mixture: MarkDistribution, settlement: Numbers) -> Numbers:
    return mixture.sds[SIZE] * _exp(_bent(mixture, mixture.sd_bends, settlement))


class SizeScale:
    """The map from a standardised log size to the scale on which it is normal, and back.

    The size is first deflated to the book's mean date. Small and large claims may inflate at
    different rates, so each band of sizes widens or narrows at a rate of its own. Above zero the
    scale then curves: upward for a tail lighter than a lognormal's, and downward for Pareto's.
    """

    def __init__(
        self,
        mixture: MarkDistribution,
        year: Numbers,
        report: Numbers,
        settlement: Numbers,
        shift: Numbers,
    ) -> None:
        paid = (
            year
            + _years(mixture, REPORT, report)
            + PAID_BY * _years(mixture, SETTLEMENT, settlement)
        )
        self.shift = mixture.trend * year + mixture.inflation * paid + shift
        self.light, self.heavy = mixture.size_tail.clip(min=0), (-mixture.size_tail).clip(min=0)
        # By the date of payment, these rates would stand in for the effects of the delay.
        self.log_slopes = [-rate * year for rate in mixture.inflation_by_size]
        self.slopes = [_exp(log_slope) for log_slope in self.log_slopes]

    def normal(self, size: Numbers, xp: ModuleType = jnp) -> tuple[Numbers, Numbers]:
        """Return the normal value, and the log of its derivative in the size."""
        deflated = _by_band(size, _BAND_EDGES, self.slopes, xp) - self.shift
        bands = zip(self.log_slopes, pairwise(_BAND_EDGES), strict=True)
        of_band = sum(
            log_slope * ((low <= size) & (size < high)) for log_slope, (low, high) in bands
        )
        between = _stored(_uncurved(self.heavy, _stored(deflated), xp))
        above = xp.maximum(between, 0)
        of_tail = xp.log((1 + self.light * above) / (1 + self.heavy * above))
        return _curved(self.light, between, xp), of_band + of_tail

    def size(self, normal: np.ndarray) -> np.ndarray:
        inner = [_by_band(edge, _BAND_EDGES, self.slopes, np) for edge in SIZE_KNOTS]
        deflated = _curved(self.heavy, _uncurved(self.light, normal, np), np) + self.shift
        inverse = [1 / slope for slope in self.slopes]
        return np.asarray(_by_band(deflated, (-np.inf, *inner, np.inf), inverse, np))


def _curved(curvature: Numbers, values: Numbers, xp: ModuleType) -> Numbers:
    return values + curvature * xp.maximum(values, 0) ** 2 / 2


def _uncurved(curvature: Numbers, values: Numbers, xp: ModuleType) -> Numbers:
    return 2 * values / (1 + xp.sqrt(1 + 2 * curvature * xp.maximum(values, 0)))


def _by_band(
    values: Scalar, edges: Sequence[Scalar], slopes: list[Numbers], xp: ModuleType
) -> Numbers:
    """Return the piecewise linear map with these slopes that leaves `LARGE` where it is."""
    bands = zip(slopes, pairwise(edges), strict=True)
    moves = (slope * (xp.clip(values, *band) - xp.clip(LARGE, *band)) for slope, band in bands)
    return sum(moves, xp.asarray(LARGE))


def outcome_odds(
    mixture: MarkDistribution,
    year: Numbers,
    report: Numbers,
    settlement: Numbers,
    xp: ModuleType = jnp,
) -> Numbers:
    """Return the log odds of each outcome, on a first axis. Those of a continuous amount are 0."""
    level, by_report, by_settlement, by_year = mixture.odds
    by_delays = by_report * report + by_settlement * settlement.clip(max=mixture.reach)
    odds = level + mixture.type_odds + by_delays + by_year * year
    return xp.concatenate([xp.zeros_like(odds[:1]), odds])


def closed_scores(
    mixture: MarkDistribution, claims: Group, ceiling: float | None, timed: bool
) -> Float[Array, " claims"]:
    """Return the log density of each claim's two delays, outcome and size."""
    mixture = mixture.over(1)
    scores = claims.allowed + report_scores(mixture, claims.report)
    if timed:
        centre = settlement_centre(mixture, claims.year, claims.report)
        scores += _normal(stretched(mixture, claims.settlement), centre, mixture.sds[SETTLEMENT])
        scores += _log_slope(mixture, claims.settlement)

    given = claims.year, claims.report, claims.settlement
    odds = jnp.asarray(outcome_odds(mixture, *given))
    came = np.arange(len(odds))[:, None, None] == claims.outcome
    scores += (came * odds).sum(0) - log_sum_exp(odds)

    scale, centre = SizeScale(mixture, *given, claims.shift), size_centre(mixture, *given[1:])
    normal, log_slope = scale.normal(claims.size)
    # The widening is taken off the size, and not put on the scale, which saves the logarithms.
    widening = _bent(mixture, mixture.sd_bends, claims.settlement)
    sized = (
        _normal((normal - centre) * jnp.exp(-widening), 0.0, mixture.sds[SIZE])
        - widening
        + log_slope
    )
    if ceiling is not None:
        margin = scale.normal(jnp.asarray(ceiling))[0] - centre
        sized -= log_normal_cdf(margin / size_sd_given(mixture, claims.settlement))
    return log_sum_exp(jnp.asarray(scores + (claims.outcome == CONTINUOUS) * sized))


def open_scores(mixture: MarkDistribution, claims: Group, timed: bool) -> Float[Array, " claims"]:
    """Return the log density of each claim's report delay, and of its being open at its age."""
    mixture = mixture.over(1)
    scores = claims.allowed + report_scores(mixture, claims.report)
    if timed:
        centre = settlement_centre(mixture, claims.year, claims.report)
        margin = centre - stretched(mixture, claims.settlement)
        scores += log_normal_cdf(margin / mixture.sds[SETTLEMENT])
    return log_sum_exp(jnp.asarray(scores))
