"""A case estimate as evidence of a claim's size, with a bias and a noise that settled claims show.

The law is that of the estimate given the claim's size and how far it is on its way to settlement.
Stated that way round, it is not misled by the settled claims being the quicker and smaller ones.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from bayes_ibnr.amounts.marks import SIZE
from bayes_ibnr.amounts.marks_fit import Scales
from bayes_ibnr.amounts.regression import fit_linear_terms
from bayes_ibnr.data.ledger import Ledger

DEGREES, LEAST_NOISE, PRIOR_SD = 4.0, 0.12, 1.0
CUTS, MAX_CLAIMS, FEWEST_CLAIMS = 4, 3000, 20
ASSUMED_NOISE, ASSUMED_BIAS = 0.5, 0.15  # of the log, where no settled claim has a history


@dataclass(frozen=True, eq=False)
class EstimateLaw:
    """Of the log of the estimated whole cost over the true one: a mixture of two Student's t.

    An estimate is either about right, or still a standard opening figure that has little to do
    with the claim. One law for both would take a low estimate of a large claim for a freak.
    """

    terms: Float[np.ndarray, "5 6"]  # of the second law's odds, and each one's centre and scale
    shared_errors: Float[np.ndarray, " draws"]  # of the centre, in all open claims' estimates
    notes: tuple[str, ...] = ()
    learned: bool = True

    def outstanding(
        self,
        drawn: Float[np.ndarray, "claims draws"],
        reserves: Float[np.ndarray, "claims 1"],
        draws: np.ndarray,
        rng: np.random.Generator,
    ) -> Float[np.ndarray, "claims draws"]:
        """With the shared error. Where nothing was learned, the case reserves are the mean."""
        if not self.learned:
            drawn = np.where(
                np.isnan(reserves),
                drawn,
                reserves * rng.lognormal(-(ASSUMED_NOISE**2) / 2, ASSUMED_NOISE, drawn.shape),
            )
        return drawn * np.exp(self.shared_errors[draws] * np.isfinite(reserves))

    def scores(self, log_ratio: np.ndarray, fraction: np.ndarray, size: np.ndarray) -> np.ndarray:
        """`fraction` is of the time to settlement, and `size` a standardised logarithm."""
        return _scores(np.inner(self.terms, _features(fraction, size)), log_ratio)


def _features(fraction: np.ndarray, size: np.ndarray) -> Float[np.ndarray, "... 6"]:
    left, size = 1 - np.clip(fraction, 0, 1), np.clip(size, -3, 3)
    return np.stack(np.broadcast_arrays(1.0, left, left**2, size, size * left, size**2), -1)


def _scores(parameters: Float[np.ndarray, "5 ..."], log_ratio: np.ndarray) -> np.ndarray:
    def density(centre: np.ndarray, log_scale: np.ndarray) -> np.ndarray:
        scale = LEAST_NOISE + np.exp(np.minimum(log_scale, 30))
        return (1 + ((log_ratio - centre) / scale) ** 2 / DEGREES) ** (-(DEGREES + 1) / 2) / scale

    unassessed = special.expit(parameters[0])
    return np.log(
        (1 - unassessed) * density(*parameters[1:3]) + unassessed * density(*parameters[3:])
    )


def fit_estimates(ledger: Ledger, scales: Scales, draws: int, seed: int) -> EstimateLaw | None:
    if ledger.estimates is None:
        return None
    start, rng = np.zeros((5, 6)), np.random.default_rng(seed)
    start[[2, 4], 0] = np.log(ASSUMED_NOISE - LEAST_NOISE)
    seen = _histories(ledger.claims, ledger.estimates)
    if (claims := seen["claim"].nunique()) < FEWEST_CLAIMS:
        note = (
            "Too few settled claims have earlier case estimates to show their bias, so the "
            "case reserves were taken as right on average. If they tend to be low, so is the RBNS."
        )
        return EstimateLaw(start, rng.normal(0, ASSUMED_BIAS, draws), (note,), learned=False)
    log_ratio = np.log(seen["incurred"] / seen["amount"]).to_numpy()
    size = scales.standard(SIZE, seen["amount"].to_numpy())
    start[[1, 3], 0] = np.quantile(log_ratio, [0.6, 0.1])
    terms = fit_linear_terms(
        partial(_scores, log_ratio=log_ratio),
        _features(seen["fraction"].to_numpy(), size),
        start,
        PRIOR_SD,
    )
    return EstimateLaw(terms, rng.normal(0, log_ratio.std() / np.sqrt(claims), draws))


def _histories(claims: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """The estimate that stood on each settled claim, at a few random points of its life."""
    settled = claims[(claims["amount"] > 0) & (claims["settled"] > claims["reported"])]
    rng = np.random.RandomState(0)
    chosen = settled.iloc[np.sort(rng.permutation(len(settled))[:MAX_CLAIMS]).repeat(CUTS)]
    fraction = (np.arange(len(chosen)) % CUTS + rng.uniform(size=len(chosen))) / CUTS
    day = chosen["reported"] + fraction * (chosen["settled"] - chosen["reported"])
    points = chosen[["amount"]].assign(claim=chosen.index, fraction=fraction, day=day)
    both = (
        own.astype({"day": np.int64, "claim": np.int64}).sort_values("day", kind="stable")
        for own in (points, estimates)
    )
    return pd.merge_asof(*both, on="day", by="claim").query("incurred > 0")
