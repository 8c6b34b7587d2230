"""The NumPyro model of a claim's marks: a mixture of trivariate lognormals (Norberg, 4A and 4D).

Each type is written as a chain of regressions, on standardised logarithms: report delay, then
settlement delay, then size. That makes truncation, censoring and prediction one-dimensional.
Long settlement delays may be rarer than a lognormal's, by a stretch of their scale that is fitted.
Before the size, a multinomial logit decides whether the claim closes at nil or on an atom.
"""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Bool, Float, Int

from bayes_ibnr.kernels.special import log_normal_cdf, log_sum_exp
from bayes_ibnr.models.claims.atoms import CONTINUOUS
from bayes_ibnr.models.claims.origins import sample_origin_effects
from bayes_ibnr.support.arrays import Numbers, Scalar

REPORT, SETTLEMENT, SIZE = range(3)
_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
# The priors of an outcome's log odds: intercept, and slopes on both delays and the year.
_ODDS_CENTRES = np.array([[-2.0], [0], [0], [0]])
_ODDS_SPREADS = np.array([[4.0], [0.5], [0.7], [0.2]])
# Open claims are slower and later than settled ones, which would magnify a slope that is noise.
_UNSUPPORTED_SLOPE = 0.04
_TYPE_ODDS_SPREAD = 3.0
_LEAST_STRETCH, _USUAL_STRETCH, _STEEPEST_LOG_SLOPE = 1e-6, 0.7, 8.0
# Many claims can share one delay, as when files close after 30 days. A type would shrink onto it.
_LEAST_SPREADS = np.array([[0.15], [0.15], [0]])
PAID_BY = 0.75  # the share of the settlement delay at which a claim's money is paid, on average
_LONGEST_LOG_DAYS = float(np.log(20 * 365.25))


class MarkDistribution(NamedTuple):
    """The formulas below broadcast, so the axis of types may be replaced by any others."""

    weights: Float[Numbers, " types"]
    centres: Float[Numbers, "3 types"]
    spreads: Float[Numbers, "3 types"]
    slopes: Float[Numbers, "3 types"]  # settlement on report; size on report; size on settlement
    odds: Float[Numbers, "4 atoms+1 1"]  # of nil and each atom, against a continuous amount
    type_odds: Float[Numbers, "atoms+1 _"]  # by type, where the types are named
    trend: Float[Numbers, "1"]  # of size, by year of occurrence
    reach: Float[Numbers, "1"]  # the settlement delay beyond which size does not grow
    inflation: Float[Numbers, "1"] = np.zeros(1)  # of size, by calendar year of payment
    quickening: Float[Numbers, "1"] = np.zeros(1)  # of the settlement delay, by calendar year
    delay_scales: Float[Numbers, "2 2 1"] = np.zeros((2, 2, 1))  # mean and sd of each log delay
    stretch: Float[Numbers, "1"] = np.full(1, _LEAST_STRETCH)  # see `stretched`

    def over(self, axes: int) -> "MarkDistribution":
        """The law with so many more axes after that of the types."""
        return MarkDistribution(*(part[(..., *[None] * axes)] for part in self))


class Group(NamedTuple):
    """Claims of which the same things are known. Padding has no weight."""

    weight: Float[Numbers, " claims"]
    allowed: Float[Numbers, "types claims"]  # 0 for the types that a claim may have, else -inf
    year: Float[Numbers, " claims"]  # of occurrence, counted from the mean
    report: Float[Numbers, " claims"]
    settlement: Float[Numbers, " claims"]  # for an open claim, its age
    size: Float[Numbers, " claims"]
    outcome: Int[Numbers, " claims"]
    origin_effect: Float[Numbers, " claims"] = np.zeros(1)  # on the size


class Anchor(NamedTuple):
    """A normal prior on how inferred types differ, in the rows of `type_coordinates`."""

    places: Float[Numbers, "10 types"]
    precisions: Float[Numbers, "10 types"]

    @classmethod
    def none(cls, types: int) -> "Anchor":
        return cls(*np.zeros((2, 10, types)))


class MarkData(NamedTuple):
    closed: Group
    open: Group
    limits: Float[np.ndarray, "2 bands"]  # the report delays that could have been seen
    limit_counts: Float[np.ndarray, " bands"]
    size_scale: Float[np.ndarray, " 2"]  # the mean and sd of log size
    ceiling: float | None  # the standardised limit on a claim's size
    supported: Bool[np.ndarray, " 4"]  # which terms of the outcomes' odds the claims call for
    delay_scales: Float[np.ndarray, "2 2"]
    trend_spreads: Float[np.ndarray, " 3"]
    anchor: Anchor = Anchor.none(1)
    origin_bands: Int[np.ndarray, " claims"] = np.zeros(1, int)  # of the closed claims
    years: Scalar = 1.0  # over which the claims occurred


class Structure(NamedTuple):
    """What a compiled program is specific to."""

    types: int
    named: bool
    atoms: int
    timed: bool
    by_origin: bool = False  # whether sizes may depart from their trend


def _normal(value: Numbers, centre: Numbers, spread: Numbers, xp: ModuleType = jnp) -> Numbers:
    return -0.5 * ((value - centre) / spread) ** 2 - xp.log(spread) - _LOG_ROOT_TWO_PI


def report_scores(law: MarkDistribution, report: Numbers, xp: ModuleType = jnp) -> Numbers:
    """The log density of having the type and this report delay."""
    return xp.log(law.weights) + _normal(report, law.centres[REPORT], law.spreads[REPORT], xp)


def _years(law: MarkDistribution, mark: int, delay: Numbers) -> Numbers:
    """A standardised delay in years."""
    mean, spread = law.delay_scales[mark]
    return np.e ** (mean + spread * delay).clip(max=_LONGEST_LOG_DAYS) / 365.25


def stretched(law: MarkDistribution, settlement: Numbers, xp: ModuleType = jnp) -> Numbers:
    """The scale on which a settlement delay is normal: above the usual delay, a power of it.

    A lognormal's hazard falls with age. If a book's does not, its old claims would be taken to
    stay open too long, and so to be too large. Far out, where a power would overflow, the scale
    goes on in a straight line. Were it flat there, the likelihood would have no upper bound.
    """
    log_slope = _log_slope(law, settlement, xp)
    beyond = xp.maximum(settlement - _STEEPEST_LOG_SLOPE / law.stretch, 0)
    curved = xp.expm1(log_slope) / law.stretch
    return xp.minimum(settlement, 0) + curved + np.exp(_STEEPEST_LOG_SLOPE) * beyond


def _log_slope(law: MarkDistribution, settlement: Numbers, xp: ModuleType = jnp) -> Numbers:
    return xp.minimum(law.stretch * xp.maximum(settlement, 0), _STEEPEST_LOG_SLOPE)


def unstretched(law: MarkDistribution, normal: np.ndarray) -> np.ndarray:
    straight_from = np.expm1(_STEEPEST_LOG_SLOPE) / law.stretch
    beyond = np.maximum(normal - straight_from, 0)
    curved = np.log1p(law.stretch * np.clip(normal, 0, straight_from)) / law.stretch
    return np.minimum(normal, 0) + curved + beyond / np.exp(_STEEPEST_LOG_SLOPE)


def settlement_centre(law: MarkDistribution, year: Numbers, report: Numbers) -> Numbers:
    """The speed of settlement is that of the calendar time at which a claim is reported."""
    reported = year + _years(law, REPORT, report)
    return law.centres[SETTLEMENT] + law.slopes[0] * report + law.quickening * reported


def size_centre(
    law: MarkDistribution, year: Numbers, report: Numbers, settlement: Numbers
) -> Numbers:
    by_delays = law.slopes[1] * report + law.slopes[2] * settlement.clip(max=law.reach)
    paid = year + _years(law, REPORT, report) + PAID_BY * _years(law, SETTLEMENT, settlement)
    return law.centres[SIZE] + by_delays + law.trend * year + law.inflation * paid


def outcome_odds(
    law: MarkDistribution, year: Numbers, report: Numbers, settlement: Numbers, xp: ModuleType = jnp
) -> Numbers:
    """The log odds of each outcome, on a first axis. Those of a continuous amount are 0."""
    level, by_report, by_settlement, by_year = law.odds
    by_delays = by_report * report + by_settlement * settlement.clip(max=law.reach)
    odds = level + law.type_odds + by_delays + by_year * year
    return xp.concatenate([xp.zeros_like(odds[:1]), odds])


def closed_scores(
    law: MarkDistribution, claims: Group, ceiling: float | None, timed: bool
) -> Float[Array, " claims"]:
    """The log density of each claim's two delays, outcome and size."""
    law = law.over(1)
    scores = claims.allowed + report_scores(law, claims.report)
    if timed:
        centre = settlement_centre(law, claims.year, claims.report)
        scores += _normal(stretched(law, claims.settlement), centre, law.spreads[SETTLEMENT])
        scores += _log_slope(law, claims.settlement)

    given = claims.year, claims.report, claims.settlement
    odds = jnp.asarray(outcome_odds(law, *given))
    came = np.arange(len(odds))[:, None, None] == claims.outcome
    scores += (came * odds).sum(0) - log_sum_exp(odds)

    centre = size_centre(law, *given) + claims.origin_effect
    sized = _normal(claims.size, centre, law.spreads[SIZE])
    if ceiling is not None:
        sized -= log_normal_cdf((ceiling - centre) / law.spreads[SIZE])
    return log_sum_exp(jnp.asarray(scores + (claims.outcome == CONTINUOUS) * sized))


def log_likelihood(law: MarkDistribution, data: MarkData, timed: bool) -> Float[Array, ""]:
    """Open claims are censored, and report delays are truncated."""
    closed = data.closed.weight @ closed_scores(law, data.closed, data.ceiling, timed)

    by_type = law.over(1)
    waiting = data.open.allowed + report_scores(by_type, data.open.report)
    if timed:
        centre = settlement_centre(by_type, data.open.year, data.open.report)
        margin = centre - stretched(by_type, data.open.settlement)
        waiting += log_normal_cdf(margin / by_type.spreads[SETTLEMENT])

    limits = (data.limits[:, None] - by_type.centres[REPORT]) / by_type.spreads[REPORT]
    seen = data.limit_counts @ jnp.log(law.weights @ _chance_between(limits) + 1e-300)
    return closed + data.open.weight @ log_sum_exp(jnp.asarray(waiting)) - seen


def _chance_between(limits: Float[Numbers, "2 *shape"]) -> Float[Array, "*shape"]:
    """Of a standard normal. The upper tail is mirrored, where two chances near 1 would cancel."""
    side = jnp.where(limits[0] > 0, -1.0, 1.0)
    low, high = ndtr(side * limits)
    return side * (high - low)


def type_coordinates(law: MarkDistribution, xp: ModuleType = jnp) -> Float[Numbers, "10 types"]:
    return xp.vstack([law.centres, law.slopes, xp.log(law.spreads), xp.log(law.weights)])


def anchor_at(law: MarkDistribution, claims: float) -> Anchor:
    """What so many claims would say of this law, if their types were known.

    Inferred types overlap, so many mixtures give nearly one density, and chains wander among
    them for ever. The anchor picks one, and leaves free all that the types have in common.
    """
    spreads = np.asarray(law.spreads)
    by_claim = np.vstack(
        [
            spreads**-2,
            spreads[[SETTLEMENT, SIZE, SIZE]] ** -2,
            np.full_like(spreads, 2),
            np.ones_like(law.weights),
        ]
    )
    return Anchor(type_coordinates(law, np), claims * law.weights * by_claim)


def _anchor_score(law: MarkDistribution, anchor: Anchor) -> Float[Array, ""]:
    gaps, precisions = type_coordinates(law) - anchor.places, jnp.asarray(anchor.precisions)
    shared = (precisions * gaps).sum(1) / jnp.maximum(precisions.sum(1), 1e-9)
    return -(precisions * (gaps - shared[:, None]) ** 2).sum() / 2


def marks_model(data: MarkData, structure: Structure) -> tuple[MarkDistribution, Array, Array]:
    """Returns the law, the origins' effects, and the log of a typical claim size.

    That last does not depend on the types' labels.
    """
    types, outcomes = structure.types, structure.atoms + 1

    def sample(name: str, prior: dist.Distribution, *shape: int) -> Array:
        return numpyro.sample(name, prior.expand(shape).to_event(len(shape)))

    weights, type_odds = jnp.ones(1), jnp.zeros((outcomes, 1))
    if types > 1:
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(types, 4.0)))
        if structure.named:
            type_odds = sample("type_odds", dist.Normal(0.0, _TYPE_ODDS_SPREAD), outcomes, types)
    odds_spreads = jnp.where(data.supported[:, None], _ODDS_SPREADS, _UNSUPPORTED_SLOPE)
    law = MarkDistribution(
        weights,
        sample("centres", dist.Normal(0.0, 1.5), 3, types),
        _LEAST_SPREADS + sample("spreads", dist.LogNormal(-0.3, 0.5), 3, types),
        sample("slopes", dist.Normal(0.0, 0.5), 3, types),
        sample("odds", dist.Normal(_ODDS_CENTRES, odds_spreads), 4, outcomes)[..., None],
        type_odds,
        sample("size_trend", dist.Normal(0.0, data.trend_spreads[0] / data.size_scale[1]))[None],
        jnp.max(data.closed.settlement)[None],
        sample("inflation", dist.Normal(0.0, data.trend_spreads[1] / data.size_scale[1]))[None],
        sample("quickening", dist.Normal(0.0, data.trend_spreads[2] / data.delay_scales[1, 1]))[
            None
        ],
        jnp.asarray(data.delay_scales)[..., None],
        _LEAST_STRETCH + sample("stretch", dist.HalfNormal(_USUAL_STRETCH), 1),
    )
    effects = jnp.zeros(1)
    if structure.by_origin:
        effects = sample_origin_effects(data.years) / data.size_scale[1]
        data = data._replace(closed=data.closed._replace(origin_effect=effects[data.origin_bands]))
    numpyro.factor("marks", log_likelihood(law, data, structure.timed))
    numpyro.factor("anchor", _anchor_score(law, data.anchor))

    report = law.centres[REPORT]
    settlement = structure.timed * settlement_centre(law, jnp.zeros(()), report)
    typical = weights @ size_centre(law, jnp.zeros(()), report, settlement)
    return law, effects, data.size_scale[0] + data.size_scale[1] * typical
