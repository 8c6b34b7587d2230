"""The guard: a Bayesian chain ladder that forgets old diagonals, and the weight that it earns.

Periods are joined into blocks, counted back from the valuation date. Given the claims known
before, those of a cell are overdispersed Poisson, and each factor has a gamma posterior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special, stats

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.models.base import Problem
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.guard import Guard

BLOCK_PERIODS = {"day": 7, "week": 4, "month": 3}  # Longer periods are blocks themselves.
FEWEST_BLOCKS, FORECAST_BLOCKS, HISTORY_BLOCKS = 3, 26, 52
FACTOR_HALF_LIFE, RATE_HALF_LIFE = 6, 3  # in blocks
DISPERSION_DEGREES = 4  # with which a lag's dispersion is drawn to that of all lags
FULL_WEIGHT = 0.5
BREAK, SHIFT = 0.005, 0.01  # prior probabilities: of each period, and of the whole record
SHIFT_SD, SHIFT_BLOCKS = 0.35, (2, 13)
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
    triangles = [
        _triangle(counts[back:, back:], exposure[back:], lent, grain)
        for back in range(min(FORECAST_BLOCKS * grain, periods - 2 * grain) + 1)
    ]
    came = [counts[back + 1 :, back].sum() for back in range(len(triangles) - 1)]
    expected = [_next_period(triangle) for triangle in triangles[1:]]
    weight = FULL_WEIGHT * _has_held(np.array(came), np.array(expected), grain)
    return replace(forecast, guard=_drawn(triangles[0], forecast, blocks, weight, seed))


def _drawn(triangle: Triangle, forecast: Forecast, blocks: int, weight: float, seed: int) -> Guard:
    snapshot, rng = forecast.snapshot, random_stream(seed, "blend")
    (draws, rows), grain = forecast.intensity.shape, triangle.new.shape[1]
    dispersion = _dispersions(triangle, draws, rng)
    reported = _reported(triangle, dispersion * rng.gamma(triangle.new.sum(1) / dispersion))
    dispersion = np.hstack([dispersion[:, 1:], dispersion[:, -1:]])
    shape, rate = _ultimates(triangle, reported, dispersion)

    # The ladder knows only blocks, so within one its claims lie where the Cox model's do.
    ages = np.minimum(np.arange(rows)[::-1] // grain, blocks - 1)
    expected = (forecast.mean_intensity * forecast.pending(snapshot.observed_until)).mean(0) + TINY
    ultimates = (rng.gamma(shape) / rate)[:, ages] * expected / np.bincount(ages, expected)[ages]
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


def _triangle(counts: np.ndarray, exposure: np.ndarray, lent: np.ndarray, grain: int) -> Triangle:
    """`counts` is by the age of the occurrence and of the report, in periods."""
    size = len(counts) // grain
    end, origins = size * grain, np.arange(size)[:, None]
    by_report = counts[:end, :end].reshape(size, grain, size, grain).sum(1)[..., ::-1]
    diagonals = origins - np.arange(size)
    cells = by_report[origins, diagonals] * (diagonals >= 0)[..., None]
    weights = (diagonals >= 0) * 0.5 ** (np.abs(diagonals) / FACTOR_HALF_LIFE)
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
    """The probability, given the ladder's forecasts of each past period, that its pattern holds.

    An outcome is negative binomial around its forecast, with a spread that is summed out, unless
    it is a break. That spoils the pattern as far as its diagonal still counts. So does a shift of
    all the latest outcomes.
    """
    sizes, means = ERROR_SIZES[:, None] ** -2, (expected + 0.5) * np.exp(SHIFTS)[:, None, None]
    usual = np.log1p(-BREAK) + stats.nbinom.logpmf(came, sizes, sizes / (sizes + means))
    misses = np.log((came + 0.5) / (expected + 0.5))
    broken = np.log(BREAK) + stats.t.logpdf(misses, 2) - np.log(came + 0.5)
    by_shift = np.logaddexp(usual, broken)
    steady, ages = by_shift[len(SHIFTS) // 2], np.arange(len(came)) / grain
    intact = np.prod(1 - np.exp(broken - steady) * 0.5 ** (ages / FACTOR_HALF_LIFE), 1)

    first, last = np.multiply(SHIFT_BLOCKS, grain)
    gains = (by_shift - steady).cumsum(-1)[..., first - 1 : last]
    prior = special.softmax(-((SHIFTS / SHIFT_SD) ** 2) / 2)[:, None, None] / (last - first + 1)
    shifted = special.logsumexp(gains, (0, 2), SHIFT * prior) if gains.size else -np.inf
    log_evidence = steady.sum(1) + np.logaddexp(0, shifted)
    return float(np.exp(steady.sum(1) - special.logsumexp(log_evidence)) @ intact)
