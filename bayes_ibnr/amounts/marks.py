"""The NumPyro model of a claim's marks: a mixture of trivariate lognormals (Norberg, 4A and 4D).

Each type is written as a chain of regressions, on standardised logarithms: report delay, then
settlement delay, then size. That makes truncation, censoring and prediction one-dimensional.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.nn import log_sigmoid, logsumexp
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Float


class MarkLaw(NamedTuple):
    weights: Float[Array, " types"]
    centres: Float[Array, "3 types"]
    spreads: Float[Array, "3 types"]
    slopes: Float[Array, "3 types"]  # settlement on report; size on report; size on settlement
    trend: Float[Array, ""]  # of size, by year of occurrence
    nil: Float[Array, " 2"]  # log odds of closing at nil: intercept, and slope on settlement
    reach: Float[Array, ""]  # the longest settlement delay seen; size does not grow beyond it


class Group(NamedTuple):
    """Claims of which the same things are known. Padding has no weight."""

    weight: Float[np.ndarray, " claims"]
    allowed: Float[np.ndarray, "types claims"]  # 0 for the types that a claim may have, else -inf
    year: Float[np.ndarray, " claims"]  # of occurrence, counted from the mean
    report: Float[np.ndarray, " claims"]
    settlement: Float[np.ndarray, " claims"]  # for an open claim, its age
    size: Float[np.ndarray, " claims"]
    positive: Float[np.ndarray, " claims"]
    nil: Float[np.ndarray, " claims"]


class MarkData(NamedTuple):
    closed: Group
    open: Group
    limits: Float[np.ndarray, "2 bands"]  # the report delays that could have been seen
    limit_counts: Float[np.ndarray, " bands"]
    size_scale: Float[np.ndarray, " 2"]  # the mean and sd of log size


def _normal(value: Any, centre: Any, spread: Any) -> Array:
    return -0.5 * ((value - centre) / spread) ** 2 - jnp.log(spread) - 0.9189385332046728


def report_scores(law: MarkLaw, allowed: Any, report: Any) -> Float[Array, "types claims"]:
    return (
        allowed
        + jnp.log(law.weights)[:, None]
        + _normal(report, law.centres[0, :, None], law.spreads[0, :, None])
    )


def settlement_centre(law: MarkLaw, report: Any) -> Any:
    """By type on a first axis, then by the axes of `report`."""
    grown = (slice(None), *[None] * np.ndim(report))
    return law.centres[1][grown] + law.slopes[0][grown] * report


def size_centre(law: MarkLaw, year: Any, report: Any, settlement: Any) -> Any:
    grown = (slice(None), *[None] * np.ndim(report))
    return (
        law.centres[2][grown]
        + law.slopes[1][grown] * report
        + law.slopes[2][grown] * settlement.clip(max=law.reach)
        + law.trend * year
    )


def nil_odds(law: MarkLaw, settlement: Any) -> Any:
    return law.nil[0] + law.nil[1] * settlement


def log_likelihood(law: MarkLaw, data: MarkData, timed: bool) -> Array:
    closed, spreads = data.closed, law.spreads[..., None]
    scores = report_scores(law, closed.allowed, closed.report)
    scores += closed.positive * _normal(
        closed.size, size_centre(law, closed.year, closed.report, closed.settlement), spreads[2]
    )
    waiting = report_scores(law, data.open.allowed, data.open.report)
    if timed:
        scores += _normal(closed.settlement, settlement_centre(law, closed.report), spreads[1])
        waiting += log_ndtr(
            (settlement_centre(law, data.open.report) - data.open.settlement) / spreads[1]
        )
    odds = nil_odds(law, closed.settlement)
    outcomes = closed.nil * odds + (closed.nil + closed.positive) * log_sigmoid(-odds)
    low, high = ndtr((data.limits[:, None] - law.centres[0, :, None]) / spreads[0])
    seen = data.limit_counts @ jnp.log(law.weights @ (high - low) + 1e-300)
    return (
        closed.weight @ (logsumexp(scores, 0) + outcomes)
        + data.open.weight @ logsumexp(waiting, 0)
        - seen
    )


def marks_model(data: MarkData, structure: tuple[int, bool]) -> tuple[MarkLaw, Array]:
    """Returns the law, and the log of a typical claim size, which does not depend on the labels."""
    types, timed = structure

    def by_type(name: str, law: Any) -> Array:
        return numpyro.sample(name, law.expand([3, types]).to_event(2))

    law = MarkLaw(
        numpyro.sample("weights", dist.Dirichlet(jnp.full(types, 4.0)))
        if types > 1
        else jnp.ones(1),
        by_type("centres", dist.Normal(0.0, 1.5)),
        by_type("spreads", dist.LogNormal(-0.3, 0.5)),
        by_type("slopes", dist.Normal(0.0, 0.5)),
        numpyro.sample("size_trend", dist.Normal(0.0, 0.05 / data.size_scale[1])),
        numpyro.sample(
            "nil", dist.Normal(jnp.array([-2.0, 0.0]), jnp.array([4.0, 0.7])).to_event(1)
        ),
        jnp.max(data.closed.settlement),
    )
    numpyro.factor("marks", log_likelihood(law, data, timed))
    report = law.centres[0]
    settlement = timed * (law.centres[1] + law.slopes[0] * report)
    typical = law.weights @ (law.centres[2] + law.slopes[1] * report + law.slopes[2] * settlement)
    return law, data.size_scale[0] + data.size_scale[1] * typical


@jax.jit
def grid_chances(
    law: MarkLaw, claims: Group, settlement: Array, size: Array, evidence: Array, unpaid: Array
) -> Array:
    """Open claims' unnormalised chances by [claims, settlement delays, sizes].

    `evidence` holds the payments' likelihood and the cells' widths. Size 0 of an `unpaid` claim
    stands for closing at nil.
    """
    spreads, report = law.spreads[..., None, None, None], claims.report[:, None, None]
    settlement, size = settlement[:, :, None], size[:, None, :]
    scores = report_scores(law, claims.allowed, claims.report)[..., None, None]
    scores = scores + _normal(settlement, settlement_centre(law, report), spreads[1])
    odds = nil_odds(law, settlement)
    sized = _normal(
        size, size_centre(law, claims.year[:, None, None], report, settlement), spreads[2]
    )
    is_nil = unpaid[:, None, None] & (jnp.arange(size.shape[-1]) == 0)
    scores = scores + log_sigmoid(-odds) + jnp.where(is_nil, odds, sized) + evidence
    return sum(jnp.exp(scores - scores.max((0, 2, 3), keepdims=True)))  # type: ignore[return-value]
