"""A case estimate as evidence of a claim's size, with a bias and a noise that settled claims show.

The law is that of the estimate given the claim's size and how far it is on its way to settlement.
Stated that way round, it is not misled by the settled claims being the quicker and smaller ones.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from bayes_ibnr.amounts.marks import SIZE
from bayes_ibnr.amounts.marks_fit import Scales
from bayes_ibnr.data.ledger import Ledger

DEGREES, LEAST_NOISE = 4.0, 0.12
CUTS, MAX_CLAIMS, FEWEST_CLAIMS = 4, 3000, 20
ASSUMED_NOISE, ASSUMED_BIAS = 0.5, 0.15  # of the log, where no settled claim has a history


@dataclass(frozen=True, eq=False)
class EstimateLaw:
    """Of the log of the estimated whole cost over the true one: a Student's t with two sides.

    Estimates are far too low more often than far too high, so each side has its own scale.
    """

    terms: Float[np.ndarray, "3 6"]  # of its centre, and of the log of each scale
    shared_errors: Float[
        np.ndarray, " draws"
    ]  # of the centre, as all open claims' estimates share it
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
        left, size = 1 - np.clip(fraction, 0, 1), np.clip(size, -3, 3)
        centre, *log_scales = (
            t[0] + left * (t[1] + t[2] * left) + size * (t[3] + t[4] * left + t[5] * size)
            for t in self.terms
        )
        below, above = LEAST_NOISE + np.exp(np.array(log_scales))
        distance = (log_ratio - centre) / np.where(log_ratio < centre, below, above)
        return -np.log((below + above) / 2) - (DEGREES + 1) / 2 * np.log1p(distance**2 / DEGREES)


def fit_estimates(ledger: Ledger, scales: Scales, draws: int, seed: int) -> EstimateLaw | None:
    if ledger.estimates is None:
        return None
    start, rng = np.zeros((3, 6)), np.random.default_rng(seed)
    start[1:, 0] = np.log(ASSUMED_NOISE - LEAST_NOISE)
    seen = _histories(ledger.claims, ledger.estimates)
    if (claims := seen["claim"].nunique()) < FEWEST_CLAIMS:
        note = (
            "Too few settled claims have earlier case estimates to show their bias, so the "
            "case reserves were taken as right on average. If they tend to be low, so is the RBNS."
        )
        return EstimateLaw(start, rng.normal(0, ASSUMED_BIAS, draws), (note,), learned=False)
    log_ratio = np.log(seen["incurred"] / seen["amount"]).to_numpy()
    points = (
        log_ratio,
        seen["fraction"].to_numpy(),
        scales.standard(SIZE, seen["amount"].to_numpy()),
    )

    def objective(terms: np.ndarray) -> float:
        scores = EstimateLaw(terms.reshape(start.shape), np.zeros(0)).scores(*points)
        return float((((terms - start.ravel()) ** 2).sum() / 2 - scores.sum()) / len(scores))

    terms = scipy.optimize.minimize(objective, start.ravel(), method="L-BFGS-B").x.reshape(
        start.shape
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
