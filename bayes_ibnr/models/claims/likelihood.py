"""The NumPyro model of the marks: its priors, and the likelihood of all known claims."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import ndtr
from jaxtyping import Bool, Float, Int

from bayes_ibnr.models.claims.marks import (
    BEND_KNOTS,
    LEAST_STRETCH,
    REPORT,
    SETTLEMENT,
    SIZE,
    SIZE_KNOTS,
    Group,
    MarkDistribution,
    closed_scores,
    open_scores,
    settlement_centre,
    size_centre,
)
from bayes_ibnr.models.claims.priors import MarkPriors
from bayes_ibnr.models.claims.shifts import TermSizes, sample_shifts
from bayes_ibnr.models.parts.fields import sample_effects, sample_scale
from bayes_ibnr.support.arrays import Numbers, Scalar

# The priors of an outcome's log odds: intercept, and slopes on both delays and the year.
_ODDS_CENTRES = np.array([[-2.0], [0], [0], [0]])
_ODDS_SDS = np.array([[4.0], [0.5], [0.7], [0.2]])
# Open claims are slower and later than settled ones, which would magnify a slope that is noise.
_UNSUPPORTED_SLOPE = 0.04
_TYPE_ODDS_SD = 3.0
# Many claims can share one delay, as when files close after 30 days. A type would shrink onto it.
_LEAST_SDS = np.array([[0.15], [0.15], [0]])
# A curve that has steepened among the settled claims is likely to go on steepening.
_BENDS_ROOT = np.linalg.cholesky(0.7 + 0.3 * np.eye(len(BEND_KNOTS)))
OFFSETS = 5  # four of the payment pattern, and one of the case estimates


class Parameters(NamedTuple):
    """`offsets` say how far open claims depart from settled ones, in payments and estimates."""

    mixture: MarkDistribution
    shifts: Float[Numbers, " places"]
    offsets: Float[Numbers, " offsets"]


class Expansion(NamedTuple):
    """The log likelihood of the open claims' payments and estimates, to second order."""

    centre: Float[Numbers, " parameters"]
    gradient: Float[Numbers, " parameters"]
    information: Float[Numbers, "parameters parameters"]

    def score(self, parameters: Parameters) -> Float[Array, ""]:
        step = ravel_pytree(parameters)[0] - self.centre
        return step @ (self.gradient - self.information @ step / 2)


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
    priors: MarkPriors
    anchor: Anchor = Anchor.none(1)
    places: Int[np.ndarray, "_ claims"] = np.zeros((1, 1), int)  # of the closed claims' shifts
    design: Float[np.ndarray, "levels effects"] = np.zeros((0, 0))
    years: Scalar = 1.0  # over which the claims occurred
    offset_scales: Float[np.ndarray, " offsets"] = np.ones(OFFSETS)
    open_evidence: Expansion | None = None


class Structure(NamedTuple):
    """What a compiled program is specific to."""

    types: int
    named: bool
    atoms: int
    timed: bool
    terms: TermSizes = ()
    whole: bool = False  # The search for the types leaves out the origins' effects and the offsets.


def log_likelihood(mixture: MarkDistribution, data: MarkData, timed: bool) -> Float[Array, ""]:
    """Open claims are censored, and report delays are truncated."""
    closed = data.closed.weight @ closed_scores(mixture, data.closed, data.ceiling, timed)
    by_type = mixture.over(1)
    limits = (data.limits[:, None] - by_type.centres[REPORT]) / by_type.sds[REPORT]
    seen = data.limit_counts @ jnp.log(mixture.weights @ _probability_between(limits) + 1e-300)
    return closed + data.open.weight @ open_scores(mixture, data.open, timed) - seen


def _probability_between(limits: Float[Numbers, "2 *shape"]) -> Float[Array, "*shape"]:
    """Return a standard normal's mass. The upper tail is mirrored, so that nothing cancels."""
    side = jnp.where(limits[0] > 0, -1.0, 1.0)
    low, high = ndtr(side * limits)
    return side * (high - low)


def type_coordinates(mixture: MarkDistribution, xp: ModuleType = jnp) -> Float[Numbers, "10 types"]:
    return xp.vstack(
        [mixture.centres, mixture.slopes, xp.log(mixture.sds), xp.log(mixture.weights)]
    )


def anchor_at(mixture: MarkDistribution, claims: float) -> Anchor:
    """Return what so many claims would say of this distribution, if their types were known.

    Inferred types overlap, so many mixtures give nearly one density, and chains wander among
    them for ever. The anchor picks one, and leaves free all that the types have in common.
    """
    sds = np.asarray(mixture.sds)
    by_claim = np.vstack(
        [
            sds**-2,
            sds[[SETTLEMENT, SIZE, SIZE]] ** -2,
            np.full_like(sds, 2),
            np.ones_like(mixture.weights),
        ]
    )
    return Anchor(type_coordinates(mixture, np), claims * mixture.weights * by_claim)


def _anchor_score(mixture: MarkDistribution, anchor: Anchor) -> Float[Array, ""]:
    gaps, precisions = type_coordinates(mixture) - anchor.places, jnp.asarray(anchor.precisions)
    shared = (precisions * gaps).sum(1) / jnp.maximum(precisions.sum(1), 1e-9)
    return -(precisions * (gaps - shared[:, None]) ** 2).sum() / 2


def marks_model(data: MarkData, structure: Structure) -> tuple[Parameters, Array]:
    """Return the parameters, and the log of a typical size, which is free of the types' labels."""
    mixture, offsets = _sample_distribution(data, structure), jnp.zeros(OFFSETS)
    shifts = (
        sample_shifts(data.years, data.design, structure.terms, structure.whole)
        / data.size_scale[1]
    )
    data = data._replace(closed=data.closed._replace(shift=shifts[data.places].sum(0)))
    if structure.whole:
        pattern = numpyro.sample(
            "pattern_offsets", dist.Normal(0.0, data.offset_scales[:-1]).to_event(1)
        )
        shortfall = numpyro.sample("estimate_shortfall", dist.Normal(0.0, data.offset_scales[-1]))
        offsets = jnp.append(pattern, shortfall)
    parameters = Parameters(mixture, shifts, offsets)
    numpyro.factor("marks", log_likelihood(mixture, data, structure.timed))
    numpyro.factor("anchor", _anchor_score(mixture, data.anchor))
    if data.open_evidence is not None:
        numpyro.factor("open_claims", data.open_evidence.score(parameters))

    report = mixture.centres[REPORT]
    settlement = structure.timed * settlement_centre(mixture, jnp.zeros(()), report)
    typical = mixture.weights @ size_centre(mixture, report, settlement)
    return parameters, data.size_scale[0] + data.size_scale[1] * typical


def _sample_distribution(data: MarkData, structure: Structure) -> MarkDistribution:
    types, outcomes, priors = structure.types, structure.atoms + 1, data.priors
    size_sd, delay_sd = data.size_scale[1], data.delay_scales[SETTLEMENT, 1]

    def sample(name: str, prior: dist.Distribution, *shape: int) -> Array:
        return numpyro.sample(name, prior.expand(shape).to_event(len(shape)))

    weights, type_odds = jnp.ones(1), jnp.zeros((outcomes, 1))
    if types > 1:
        weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(types, 4.0)))
        if structure.named:
            type_odds = sample("type_odds", dist.Normal(0.0, _TYPE_ODDS_SD), outcomes, types)
    odds_sds = jnp.where(data.supported[:, None], _ODDS_SDS, _UNSUPPORTED_SLOPE)
    further = sample("further", dist.HalfNormal(priors.further / delay_sd))
    bends = sample("bends", dist.MultivariateNormal(0.0, scale_tril=priors.bends * _BENDS_ROOT))
    sd_bends = sample("spread_bends", dist.Normal(0.0, priors.sd_bends), len(BEND_KNOTS))
    return MarkDistribution(
        weights=weights,
        centres=sample("centres", dist.Normal(0.0, 1.5), 3, types),
        sds=_LEAST_SDS + sample("spreads", dist.LogNormal(-0.3, 0.5), 3, types),
        slopes=sample("slopes", dist.Normal(0.0, 0.5), 3, types),
        odds=sample("odds", dist.Normal(_ODDS_CENTRES, odds_sds), 4, outcomes)[..., None],
        type_odds=type_odds,
        trend=sample("size_trend", dist.Normal(0.0, priors.size_trend / size_sd))[None],
        reach=(jnp.max(data.closed.settlement) + further)[None],
        inflation=sample("inflation", dist.Normal(0.0, priors.inflation / size_sd))[None],
        quickening=sample("quickening", dist.Normal(0.0, priors.quickening / delay_sd))[None],
        delay_scales=jnp.asarray(data.delay_scales)[..., None],
        stretch=LEAST_STRETCH + sample("stretch", dist.HalfNormal(priors.stretch), 1),
        bends=bends[:, None],
        sd_bends=sd_bends[:, None],
        size_tail=sample("size_tail", dist.Normal(0.0, priors.size_tail))[None],
        inflation_by_size=_sample_inflation_by_size(priors.inflation_by_size, structure.whole),
    )


def _sample_inflation_by_size(scale: Scalar, whole: bool) -> Float[Array, "bands 1"]:
    """Sample one rate for all bands and one for each. Most books need neither, and some both."""
    # At a joint mode the scale would collapse, so the search for the types holds it wide.
    sd = sample_scale("inflation_by_size_sd", scale) if whole else 2 * scale
    terms = sample_effects("inflation_by_size_terms", sd * jnp.ones(len(SIZE_KNOTS) + 2))
    return numpyro.deterministic("inflation_by_size", terms[0] + terms[1:])[:, None]
