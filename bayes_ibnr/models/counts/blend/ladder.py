"""The guard: a Bayesian chain ladder that forgets old diagonals, and the weight that it earns.

Periods are joined into blocks, counted back from the valuation date. Given the claims known
before, those of a cell are overdispersed Poisson, and each factor has a gamma posterior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special, stats

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.models.base import Problem
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.guard import Guard

BLOCK_PERIODS = {"day": 7, "week": 4, "month": 3}  # Longer periods are blocks themselves.
FEWEST_BLOCKS, FORECAST_BLOCKS, HISTORY_BLOCKS = 3, 26, 52
FACTOR_HALF_LIFE, RATE_HALF_LIFE = 6, 3  # in blocks
DISPERSION_DEGREES = 4  # with which a lag's dispersion is drawn to that of all lags
FULL_WEIGHT = 0.5
BREAK, BREAK_GOES_ON = 0.002, 0.7  # prior probabilities, for each period
SHIFT, SHIFT_SD = 0.001, 0.35  # for each block, and of the logarithm
ERROR_SIZES, SHIFTS = np.geomspace(0.03, 3, 25), np.linspace(-1, 1, 21)  # grids for their sums
TINY = 1e-9


class Triangle(NamedTuple):
    """The latest block of occurrence comes first."""

    cells: Float[np.ndarray, "blocks lags"]
    weights: Float[np.ndarray, "blocks lags"]
    exposure: Float[np.ndarray, " blocks"]
    new: Float[np.ndarray, "lags periods"]  # weighted claims, by the period within a diagonal
    earlier: Float[np.ndarray, " lags"]  # weighted claims that were known before each lag

    @property
    def timing(self) -> Float[np.ndarray, "lags periods"]:
        """The share of a lag's claims that has come by the end of each of its periods."""
        passed = (self.new + TINY).cumsum(1)
        return passed / passed[:, -1:]


def with_guard(forecast: Forecast, problem: Problem, seed: int) -> Forecast:
    """There is none where a change is stated, or the latest origin has not ended."""
    snapshot = problem.snapshot
    grain = BLOCK_PERIODS.get(snapshot.period, 1)
    periods = min(snapshot.complete_periods, HISTORY_BLOCKS * grain)
    blocks = min(periods // grain, forecast.single_periods // grain, FORECAST_BLOCKS)
    if blocks < FEWEST_BLOCKS or snapshot.yet_to_occur or problem.settings.change_points:
        return forecast
    ages = snapshot.periods - 1 - snapshot.origin_index
    counts = np.histogram2d(
        ages, ages - period_lags(snapshot), np.arange(periods + 1) - 0.5, weights=snapshot.counts
    )[0]
    exposure = snapshot.exposure[::-1][:periods]
    lent = np.zeros(1) if problem.borrowed is None else problem.borrowed.counts
    earlier = [
        _triangle(counts[back:, back:], exposure[back:], lent, grain)
        for back in range(1, min(FORECAST_BLOCKS * grain, periods - 2 * grain) + 1)
    ]
    came = np.array([counts[back + 1 :, back].sum() for back in range(len(earlier))])
    weight = FULL_WEIGHT * _has_held(came, np.array(list(map(_next_period, earlier))), grain)

    # A young event has had no time to show in that record, so its block is left to the Cox model.
    assert isinstance(forecast.development, MovingDevelopment)
    events = np.asarray(forecast.development.event_shares)[:, ::-1][:, : blocks * grain]
    calm = ~events.reshape(len(events), blocks, grain).any(2)
    trust = np.pad(calm.mean(0), (0, periods // grain - blocks), constant_values=1)
    today = _triangle(counts, exposure, lent, grain, trust[:, None])
    return replace(forecast, guard=_drawn(today, forecast, calm, weight, seed))


def _drawn(
    triangle: Triangle,
    forecast: Forecast,
    calm: Bool[np.ndarray, "draws blocks"],
    weight: float,
    seed: int,
) -> Guard:
    snapshot, rng = forecast.snapshot, random_stream(seed, "blend")
    (draws, rows), grain = forecast.intensity.shape, triangle.new.shape[1]
    blocks, dispersion = calm.shape[1], _dispersions(triangle, draws, rng)
    reported = _reported(triangle, dispersion * rng.gamma(triangle.new.sum(1) / dispersion))
    dispersion = np.hstack([dispersion[:, 1:], dispersion[:, -1:]])
    shape, rate = _ultimates(triangle, reported, dispersion)

    # The ladder knows only blocks, so within one its claims lie where the Cox model's do.
    ages = np.minimum(np.arange(rows)[::-1] // grain, blocks - 1)
    expected = (forecast.mean_intensity * forecast.pending(snapshot.observed_until)).mean(0) + TINY
    ultimates = (rng.gamma(shape) / rate)[:, ages] * expected / np.bincount(ages, expected)[ages]
    ultimates *= calm[:, ages] & (ages < blocks - 1)
    days = snapshot.grid(int(snapshot.anchor + blocks * grain * PERIOD_DAYS[snapshot.period]))
    return Guard(
        np.array(weight),
        (rng.permutation(draws) + 0.5) / draws < weight,
        ages,
        np.minimum(days[snapshot.periods + (blocks - 1 - ages) * grain], forecast.tail_starts),
        (ultimates / (forecast.mean_intensity + TINY**2)).astype(np.float32),
        (1 - reported[:, :blocks]).astype(np.float32),
        dispersion[:, :blocks].astype(np.float32),
        triangle.timing[:blocks],
    )


def _triangle(
    counts: np.ndarray,
    exposure: np.ndarray,
    lent: np.ndarray,
    grain: int,
    trust: np.ndarray | float = 1.0,
) -> Triangle:
    """`counts` is by the age of the occurrence and of the report, in periods."""
    size = len(counts) // grain
    end, origins = size * grain, np.arange(size)[:, None]
    by_report = counts[:end, :end].reshape(size, grain, size, grain).sum(1)[..., ::-1]
    diagonals = origins - np.arange(size)
    cells = by_report[origins, diagonals] * (diagonals >= 0)[..., None]
    weights = trust * (diagonals >= 0) * 0.5 ** (np.abs(diagonals) / FACTOR_HALF_LIFE)
    # Borrowed claims make one more block, whose reports are all known.
    borrowed = np.pad(np.convolve(lent, np.ones(grain) / grain), (0, end))[:end].reshape(size, -1)
    totals = np.vstack([cells.sum(2), borrowed.sum(1)])
    earlier = np.vstack([weights, np.ones(size)]) * (totals.cumsum(1) - totals)
    new = np.einsum("bl,blp->lp", weights, cells) + borrowed
    return Triangle(
        totals[:-1], weights, exposure[:end].reshape(size, -1).sum(1), new, earlier.sum(0)
    )


def _reported(triangle: Triangle, new: np.ndarray) -> Float[np.ndarray, "*draws lags"]:
    """The share of a block's claims that is reported by each lag."""
    inverse_factors = (triangle.earlier + TINY) / (triangle.earlier + TINY + new)
    onward = np.concatenate([inverse_factors[..., 1:], np.ones_like(new[..., :1])], -1)
    return onward[..., ::-1].cumprod(-1)[..., ::-1]


def _ultimates(
    triangle: Triangle, reported: np.ndarray, dispersion: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of each block's gamma intensity.

    Its prior is exponential around the recent Cape Cod rate, for a block that has few claims yet.
    """
    known, ages = triangle.cells.sum(1), np.arange(len(triangle.cells))
    fading = np.tril(0.5 ** (np.abs(ages[:, None] - ages) / RATE_HALF_LIFE))
    usual = (known @ fading + 0.5) / (reported * triangle.exposure @ fading + TINY)
    return 1 + known / dispersion, 1 / (usual * triangle.exposure + TINY) + reported / dispersion


def _dispersions(
    triangle: Triangle, draws: int, rng: np.random.RandomState
) -> Float[np.ndarray, "draws lags"]:
    """Draws from an inverse chi-squared posterior, given each lag's weighted Pearson residuals."""
    so_far, volume = triangle.cells.cumsum(1), triangle.new.sum(1) + triangle.earlier + TINY
    share = triangle.new.sum(1) / volume
    variances = so_far * share * (1 - share)
    weights = triangle.weights * (variances > 1e-6)
    squares = (weights * (triangle.cells - so_far * share) ** 2 / (variances + TINY)).sum(0)
    degrees = (weights * (1 - weights * so_far / volume)).sum(0)
    squares += DISPERSION_DEGREES * max((squares.sum() + 1) / (degrees.sum() + 1), 1)
    chi_squared = rng.chisquare(degrees + DISPERSION_DEGREES, (draws, len(degrees)))
    return np.maximum(squares / chi_squared, 1)


def _next_period(triangle: Triangle) -> float:
    """The expected reports of the next period, of claims that have occurred."""
    reported = _reported(triangle, triangle.new.sum(1))
    shape, rate = _ultimates(triangle, reported, 1.0)
    return float((shape / rate)[:-1] @ (np.diff(reported) * triangle.timing[1:, 0]))


def _has_held(came: np.ndarray, expected: np.ndarray, grain: int) -> float:
    """Return the probability that the pattern holds, given its forecast of each past period.

    An outcome is negative binomial around its forecast, with a spread that is summed out. A hidden
    chain can enter a run of breaks, each of which spoils the pattern as far as its diagonal still
    counts. It can also shift all outcomes for good, which spoils it wholly.
    """
    sizes, means = ERROR_SIZES[:, None] ** -2, (expected[:, None, None] + 0.5) * np.exp(SHIFTS)
    usual = stats.nbinom.pmf(came[:, None, None], sizes, sizes / (sizes + means))
    broken = stats.t.pdf(np.log((came + 0.5) / (expected + 0.5)), 2) / (came + 0.5)
    shifts = SHIFT / grain * special.softmax(-((SHIFTS / SHIFT_SD) ** 2) / 2)
    # The first row sums over all paths, and the second over those that leave the pattern intact.
    steady, in_break = np.ones((2, len(sizes))), np.zeros((2, len(sizes)))
    shifted = np.zeros(usual.shape[1:])
    for age in reversed(range(len(came))):
        kept = np.array([[1], [1 - 0.5 ** (age / grain / FACTOR_HALF_LIFE)]])
        shifted = (shifted + steady[0, :, None] * shifts) * (usual[age] + BREAK * broken[age])
        breaking = BREAK * steady + BREAK_GOES_ON * in_break
        steady = (steady + in_break - breaking) * usual[age, :, len(SHIFTS) // 2]
        in_break = breaking * broken[age] * kept
        total = (steady + in_break)[0].sum() + shifted.sum()
        steady, in_break, shifted = steady / total, in_break / total, shifted / total
    return float((steady + in_break)[1].sum())
