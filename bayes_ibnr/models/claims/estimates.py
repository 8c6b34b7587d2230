"""A case estimate as evidence of a claim's size, with a bias and a noise that settled claims show.

The estimate is modelled given the claim's size and how far it is on its way to settlement.
Stated that way round, it is not misled by the settled claims being the quicker and smaller ones.
It moves with the date of the estimate, as offices strengthen and weaken their reserves.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.data.money import Ledger
from bayes_ibnr.models.claims.marks import SETTLEMENT, SIZE, Scales
from bayes_ibnr.models.claims.regression import fit_linear_terms

DEGREES, LEAST_NOISE, PRIOR_SD = 4.0, 0.12, 1.0
FEATURES = 7
_CENTRES, _BY_SIZE = [1, 3], 3  # rows and a column of the terms
CUTS, MAX_CLAIMS, FEWEST_CLAIMS = 4, 3000, 20
ASSUMED_NOISE, ASSUMED_BIAS = 0.5, 0.15  # of the log, where no settled claim has a history
TURNS = np.array([91, 182, 365, 730])  # the ages of estimates, in days, at which the bias may step
TURN_SD = 0.1  # of the prior on each step
# The sd of a change in adequacy that no settled claim shows yet: a share of the estimates' scatter.
UNSEEN_SHARE, LARGEST_UNSEEN = 0.2, 0.07


class Course(NamedTuple):
    """Where a claim stands. Its settlement delay and its size are standardised logarithms."""

    fraction: np.ndarray  # of the time to settlement that has passed
    settlement: np.ndarray
    size: np.ndarray | float

    @property
    def left(self) -> np.ndarray:
        return 1 - np.clip(self.fraction, 0, 1)

    def features(self) -> Float[np.ndarray, "... 7"]:
        """The last feature keeps recent estimates from differing just because they settled soon."""
        left, size = self.left, np.clip(self.size, -3, 3)
        slowness = left * np.clip(self.settlement, -2, 2)
        columns = 1.0, left, left**2, size, size * left, size**2, slowness
        return np.stack(np.broadcast_arrays(*columns), -1)


@dataclass(frozen=True, eq=False)
class EstimateDistribution:
    """The log of the estimated cost over the true one is a mixture of two Student's t.

    An estimate is either about right, or still a standard opening figure that has little to do
    with the claim. One component for both would take a low estimate of a large claim for a freak.
    """

    terms: Float[np.ndarray, "5 7"]  # of the second's odds, and each component's centre and scale
    turns: Float[np.ndarray, "5 claims"]  # added to those, by the date of each claim's estimate
    presence: Float[np.ndarray, " 7"] | None  # the terms of the log odds of having an estimate
    error: float  # the standard deviation of a shortfall that all open claims' estimates share
    notes: tuple[str, ...] = ()
    # The fit says nothing of a larger estimate than this, which is taken as right on average.
    largest_seen: float = 0.0
    # How far each component follows the claim's size. An opening figure has no shortfall.
    following: tuple[float, float] = (1.0, 1.0)

    def beyond_reach(
        self,
        owed: Float[np.ndarray, "claims draws"],
        incurred: Float[np.ndarray, "claims 1"],
        paid: Float[np.ndarray, "claims 1"],
        shortfalls: Float[np.ndarray, " draws"],
        rng: np.random.Generator,
    ) -> Float[np.ndarray, "claims draws"]:
        """Where an estimate is larger than any that was learned from, its reserve is the mean."""
        if not (beyond := incurred > self.largest_seen).any():
            return owed
        noise = rng.lognormal(shortfalls - ASSUMED_NOISE**2 / 2, ASSUMED_NOISE, owed.shape)
        return np.where(beyond, np.maximum(incurred - paid, 0) * noise, owed)

    def scores(
        self,
        claims: Int[np.ndarray, "claims 1"],
        incurred: Float[np.ndarray, "claims 1"],
        amounts: np.ndarray,
        course: Course,
        shortfall: float,
    ) -> np.ndarray:
        """Score these claims' estimates, or their having none, given their final amounts."""
        features, estimated = course.features(), incurred > 0
        turns = self.turns[:, claims].reshape(-1, *[1] * (features.ndim - 3), *claims.shape)
        parameters = np.inner(self.terms, features) + turns * course.left
        for row, following in zip(_CENTRES, self.following, strict=True):
            parameters[row] -= following * shortfall
        log_ratio = np.log(np.where(estimated, incurred, 1) / amounts)
        scores = estimated * _scores(parameters, log_ratio)
        if self.presence is None:
            return scores
        # Beside a claim of the usual size, so that closing at nil gains nothing by it.
        odds = [design @ self.presence for design in (features, course._replace(size=0).features())]
        return scores + _presence_scores(odds[0], estimated) - _presence_scores(odds[1], estimated)


def _presence_scores(odds: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    return special.log_expit(np.where(estimated, odds, -odds))


def _scores(parameters: Float[np.ndarray, "5 ..."], log_ratio: np.ndarray) -> np.ndarray:
    def density(centre: np.ndarray, log_scale: np.ndarray) -> np.ndarray:
        scale = LEAST_NOISE + np.exp(np.minimum(log_scale, 30))
        return (1 + ((log_ratio - centre) / scale) ** 2 / DEGREES) ** (-(DEGREES + 1) / 2) / scale

    unassessed = special.expit(parameters[0])
    return np.log(
        (1 - unassessed) * density(*parameters[1:3]) + unassessed * density(*parameters[3:])
    )


def _recency(days: pd.Series, valuation: int) -> Float[np.ndarray, "estimates turns"]:
    return TURN_SD / PRIOR_SD * (valuation - days.to_numpy()[:, None] < TURNS)


def fit_estimates(ledger: Ledger, scales: Scales, valuation: int) -> EstimateDistribution | None:
    if ledger.estimates is None:
        return None
    start = np.zeros((5, FEATURES + len(TURNS)))
    start[[2, 4], 0] = np.log(ASSUMED_NOISE - LEAST_NOISE)
    points = _histories(ledger.claims, ledger.estimates)
    seen = points[points["incurred"] > 0]
    if (claims := seen["claim"].nunique()) < FEWEST_CLAIMS:
        note = (
            "Too few settled claims have earlier case estimates to show their bias, so the "
            "case reserves were taken as right on average. If they tend to be low, so is the RBNS."
        )
        turns = np.zeros((5, len(ledger.claims)))
        return EstimateDistribution(start[:, :FEATURES], turns, None, ASSUMED_BIAS, (note,))
    log_ratio = np.log(seen["incurred"] / seen["amount"]).to_numpy()
    start[_CENTRES, 0] = np.quantile(log_ratio, [0.6, 0.1])
    course = _course_of(seen, scales)
    features = np.hstack(
        [course.features(), course.left[:, None] * _recency(seen["made"], valuation)]
    )
    terms = fit_linear_terms(partial(_scores, log_ratio=log_ratio), features, start, PRIOR_SD)
    latest = ledger.estimates.groupby("claim")["day"].max().reindex(ledger.claims.index)
    unseen = min(UNSEEN_SHARE * log_ratio.std(), LARGEST_UNSEEN)
    return EstimateDistribution(
        terms[:, :FEATURES],
        terms[:, FEATURES:] @ _recency(latest, valuation).T,
        _fit_presence(points[points["day"] >= ledger.estimates["day"].min()], scales),
        float(np.hypot(log_ratio.std() / np.sqrt(claims), unseen)),
        largest_seen=float(seen[["incurred", "amount"]].max().max()),
        following=tuple(np.clip(1 + terms[_CENTRES, _BY_SIZE] / scales.sds[SIZE], 0, 1)),
    )


def _fit_presence(points: pd.DataFrame, scales: Scales) -> Float[np.ndarray, " 7"] | None:
    """Many offices estimate only their larger claims, so a claim without one is likely small."""
    estimated = (points["incurred"] > 0).to_numpy()
    if points.loc[~estimated, "claim"].nunique() < FEWEST_CLAIMS:
        return None
    features, start = _course_of(points, scales).features(), np.zeros((1, FEATURES))
    return fit_linear_terms(
        lambda odds: _presence_scores(odds[0], estimated), features, start, PRIOR_SD
    )[0]


def _course_of(points: pd.DataFrame, scales: Scales) -> Course:
    fraction, wait, amount = points[["fraction", "wait", "amount"]].to_numpy().T
    return Course(fraction, scales.standard(SETTLEMENT, wait), scales.standard(SIZE, amount))


def _histories(claims: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return any estimate that stood on each settled claim, at a few random points of its life."""
    settled = claims[(claims["amount"] > 0) & (claims["settled"] > claims["reported"])]
    rng = np.random.RandomState(0)
    chosen = settled.iloc[np.sort(rng.permutation(len(settled))[:MAX_CLAIMS]).repeat(CUTS)]
    fraction = (np.arange(len(chosen)) % CUTS + rng.uniform(size=len(chosen))) / CUTS
    wait = chosen["settled"] - chosen["reported"]
    day = chosen["reported"] + fraction * wait
    points = chosen[["amount"]].assign(claim=chosen.index, fraction=fraction, wait=wait, day=day)
    both = (
        frame.astype({"day": np.int64, "claim": np.int64}).sort_values("day", kind="stable")
        for frame in (points, estimates.assign(made=estimates["day"]))
    )
    return pd.merge_asof(*both, on="day", by="claim")
