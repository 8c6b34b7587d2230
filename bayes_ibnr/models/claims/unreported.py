"""Simulating the claims that are not yet reported: their delays, and their marks given those."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int
from scipy import special

from bayes_ibnr.models.claims import marks
from bayes_ibnr.models.claims.atoms import CONTINUOUS
from bayes_ibnr.models.claims.fitted import FittedMarks
from bayes_ibnr.models.claims.marks import REPORT, SETTLEMENT, SIZE, MarkDistribution
from bayes_ibnr.models.claims.simulated import (
    LEAST_AMOUNT,
    LONGEST_WAIT,
    SimulatedClaims,
    Sizes,
    choose,
)
from bayes_ibnr.predict.ibnr import IBNR

BATCH = 200_000  # claims simulated at once
WAITS, LONGEST_DELAYS = 24, 6  # report times are drawn in so many steps, up to so many delays


def simulate_unreported(
    counts: IBNR, fitted: FittedMarks, timed: bool, draws: int, rng: np.random.Generator
) -> Iterator[SimulatedClaims]:
    """Each draw of the count model is joined to its own draw of the marks' parameters."""
    forecast, by_row = counts.forecast, counts.by_row[:draws]
    now, edges = counts.snapshot.observed_until, forecast.edges
    waits = np.append(0, np.geomspace(1, LONGEST_DELAYS * forecast.longest_delay + 30, WAITS))
    pending = np.stack([forecast.pending(now + wait).astype(np.float32) for wait in waits], -1)
    for share in np.array_split(np.arange(draws), min(by_row.sum() // BATCH + 1, draws)):
        cells = np.nonzero(by_row[share])
        draw, row = (np.repeat(index, by_row[share][cells]) for index in cells)
        if not len(draw):
            continue
        draw = share[draw]
        probabilities = (
            np.maximum(-np.diff(pending[draw % len(pending), row].astype(float)), 0) + 1e-30
        )
        step = _pick(probabilities.T, rng)
        reported = rng.uniform(waits[step], waits[step + 1])
        occurred = rng.uniform(edges[row], edges[row + 1])
        shift = fitted.shifts.at(fitted.shifts.places(occurred, _levels(counts, share, rng)), draw)
        wait, amount = _marks(fitted, draw, occurred, now + reported - occurred, shift, timed, rng)
        days = np.floor(occurred).astype(np.int64)
        yield SimulatedClaims(draw, days, reported, reported + wait, np.zeros(len(draw)), amount)


def _levels(
    counts: IBNR, draws: np.ndarray, rng: np.random.Generator
) -> Int[np.ndarray, "terms claims"]:
    """Return the features of these draws' claims, dealt out at random within each draw."""
    if counts.snapshot.features is None:
        return np.zeros((0, counts.by_row[draws].sum()), int)
    profiles, by_profile = counts.by_profile
    dealt = [rng.permutation(np.repeat(np.arange(len(own)), own)) for own in by_profile[draws]]
    return profiles[:, np.concatenate(dealt)]


def _marks(
    fitted: FittedMarks,
    draw: np.ndarray,
    occurred: np.ndarray,
    delay: np.ndarray,
    shift: np.ndarray,
    timed: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each claim's days from report to settlement, and its amount."""
    scales, claims = fitted.scales, np.arange(len(draw))
    year, report = scales.year(occurred), scales.standard(REPORT, np.maximum(delay, 0.1))
    by_type = MarkDistribution(
        *(np.moveaxis(np.asarray(part), 0, -1) for part in fitted.mixtures_of(draw))
    )
    kind = _pick(special.softmax(marks.report_scores(by_type, report, np), 0), rng)
    mixture = MarkDistribution(*(part[..., kind % part.shape[-2], claims] for part in by_type))

    normal = rng.normal(marks.settlement_centre(mixture, year, report), mixture.sds[SETTLEMENT])
    settlement = timed * marks.unstretched(mixture, normal)
    outcome = _pick(
        special.softmax(marks.outcome_odds(mixture, year, report, settlement, np), 0), rng
    )
    bounds = (scales.standard(SIZE, bound) for bound in (LEAST_AMOUNT, fitted.largest))
    sizes = Sizes(mixture, year, report, settlement, shift, *bounds)
    continuous = scales.natural(SIZE, sizes.quantile(rng.random(len(draw))))
    return (
        timed * np.minimum(scales.natural(SETTLEMENT, settlement), LONGEST_WAIT),
        np.where(outcome == CONTINUOUS, continuous, fitted.atoms.by_outcome[outcome]),
    )


def _pick(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Pick one row for each column of probabilities."""
    return choose(probabilities.T, rng.random((probabilities.shape[1], 1)))[:, 0]
