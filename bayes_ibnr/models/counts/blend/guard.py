"""Stacking a forecast with a chain ladder, by how that forecast the book's recent past."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool
from scipy import special, stats

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.models.base import Problem
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.discounted_ladder import FACTOR_HALF_LIFE, TINY, DiscountedLadder
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.guard import Guard

BLOCK_PERIODS = {"day": 7, "week": 4, "month": 3}  # Longer periods are blocks themselves.
FEWEST_BLOCKS, FORECAST_BLOCKS, HISTORY_BLOCKS = 3, 26, 52
FULL_WEIGHT = 0.5
BREAK, BREAK_GOES_ON = 0.002, 0.7  # prior probabilities, for each period
SHIFT, SHIFT_SD = 0.001, 0.35  # for each block, and of the logarithm
ERROR_SIZES, SHIFTS = np.geomspace(0.03, 3, 25), np.linspace(-1, 1, 21)  # grids for their sums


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
    ages = np.arange(min(FORECAST_BLOCKS * grain, periods - 2 * grain)) + 1
    earlier = [DiscountedLadder.of(counts[age:, age:], exposure[age:], lent, grain) for age in ages]
    came = np.array([counts[age:, age - 1].sum() for age in ages])
    weight = FULL_WEIGHT * has_held(came, np.array([own.next_period() for own in earlier]), grain)

    # A young event has had no time to show in that record, so its block is left to the Cox model.
    assert isinstance(forecast.development, MovingDevelopment)
    events = np.asarray(forecast.development.event_shares)[:, ::-1][:, : blocks * grain]
    calm = ~events.reshape(len(events), blocks, grain).any(2)
    trust = np.pad(calm.mean(0), (0, periods // grain - blocks), constant_values=1)
    today = DiscountedLadder.of(counts, exposure, lent, grain, trust[:, None])
    return replace(forecast, guard=_drawn(today, forecast, calm, weight, seed))


def _drawn(
    ladder: DiscountedLadder,
    forecast: Forecast,
    calm: Bool[np.ndarray, "draws blocks"],
    weight: float,
    seed: int,
) -> Guard:
    snapshot, rng = forecast.snapshot, random_stream(seed, "blend")
    (draws, rows), blocks, grain = forecast.intensity.shape, calm.shape[1], ladder.new.shape[1]
    intensities, left, dispersion = ladder.draw(draws, rng)[..., :blocks]
    # The ladder knows only blocks, so within one its claims lie where the Cox model's do.
    ages = np.minimum(np.arange(rows)[::-1] // grain, blocks - 1)
    expected = (forecast.mean_intensity * forecast.pending(snapshot.observed_until)).mean(0) + TINY
    ultimates = intensities[:, ages] * expected / np.bincount(ages, expected)[ages]
    ultimates *= calm[:, ages] & (ages < blocks - 1)
    days = snapshot.grid(int(snapshot.anchor + blocks * grain * PERIOD_DAYS[snapshot.period]))
    return Guard(
        np.array(weight),
        (rng.permutation(draws) + 0.5) / draws < weight,
        ages,
        np.minimum(days[snapshot.periods + (blocks - 1 - ages) * grain], forecast.tail_starts),
        (ultimates / (forecast.mean_intensity + TINY**2)).astype(np.float32),
        left.astype(np.float32),
        dispersion.astype(np.float32),
        ladder.timing[:blocks],
    )


def has_held(came: np.ndarray, expected: np.ndarray, grain: int) -> float:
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
