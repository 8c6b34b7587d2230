"""Stacking a forecast with a chain ladder, by how that forecast the book's recent past."""

from dataclasses import replace

import numpy as np
import scipy
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.models.base import Draws, Problem
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.discounted_ladder import FACTOR_HALF_LIFE, TINY, DiscountedLadder
from bayes_ibnr.predict.forecast import Forecast, Guard, random_stream
from bayes_ibnr.predict.latent import Clock

BLOCK_PERIODS = {"day": 7, "week": 4, "month": 3}  # Longer periods are blocks themselves.
FEWEST_BLOCKS, FORECAST_BLOCKS, HISTORY_BLOCKS = 3, 26, 52
FULL_WEIGHT = 0.5
BREAK, BREAK_GOES_ON = 0.002, 0.7  # prior probabilities, for each period
SHIFT, OFFSET_SD = 0.001, 0.35  # a prior probability for each block, and a scale of logarithms
DISRUPTION = 0.1  # a share of a period's reports that would mislead the ladder
# This is the width of the passage from a book that has events to one that is made of them.
EVENT_SHARE_WIDTH = 0.05
ERROR_SIZES, OFFSETS = np.geomspace(0.03, 3, 25), np.linspace(-1, 1, 21)  # grids for their sums


def with_guard(forecast: Forecast, problem: Problem, draws: Draws) -> Forecast:
    """A ladder cannot use stated changes or features, nor an origin that has not ended."""
    snapshot = problem.snapshot
    grain = BLOCK_PERIODS.get(snapshot.period, 1)
    periods = min(snapshot.complete_periods, HISTORY_BLOCKS * grain)
    blocks = min(periods // grain, forecast.single_periods // grain, FORECAST_BLOCKS)
    stated = problem.settings.change_points or snapshot.features
    if blocks < FEWEST_BLOCKS or stated or snapshot.yet_to_occur:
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
    expected = np.array([own.next_period() for own in earlier])
    weight = FULL_WEIGHT * probability_pattern_holds(
        came, expected, _disrupted(draws, len(came), grain), grain
    )

    rng = random_stream(draws.seed, "blend")
    usual = _usual_blocks(forecast, blocks, grain, rng)
    trust = np.pad(usual.mean(0), (0, periods // grain - blocks), constant_values=1)
    today = DiscountedLadder.of(counts, exposure, lent, grain, trust[:, None])
    return replace(forecast, guard=_drawn(today, forecast, usual, weight, rng))


def _disrupted(draws: Draws, periods: int, grain: int) -> Float[np.ndarray, " ages"]:
    """Return how surely the Cox model has a stall or a batch in each period or the block before."""
    assert isinstance(draws.reporting, Clock)
    if (found := draws.reporting.activity.disruptions) is None:
        return np.zeros(periods)
    surely = -np.expm1(-np.add(found.withheld, found.batches) / DISRUPTION).mean(0)
    return sliding_window_view(np.pad(surely[::-1], (0, periods + grain)), grain + 1).max(1)


def _usual_blocks(
    forecast: Forecast, blocks: int, grain: int, rng: np.random.RandomState
) -> Bool[np.ndarray, "draws blocks"]:
    """The ladder cannot know an event's delays, unless the other blocks are made of events too."""
    assert isinstance(forecast.development, MovingDevelopment)
    shares = np.asarray(forecast.development.event_shares)[:, ::-1][:, : blocks * grain]
    claims = forecast.reported[::-1][: blocks * grain].reshape(blocks, grain)
    shares = shares.reshape(-1, blocks, grain)
    of_events = (shares * claims).sum(2)
    elsewhere = (of_events.sum(1, keepdims=True) - of_events) / (claims.sum() - claims.sum(1) + 1)
    return ~shares.any(2) | (
        rng.random(elsewhere.shape) < special.expit((elsewhere - 0.5) / EVENT_SHARE_WIDTH)
    )


def _drawn(
    ladder: DiscountedLadder,
    forecast: Forecast,
    usual: Bool[np.ndarray, "draws blocks"],
    weight: float,
    rng: np.random.RandomState,
) -> Guard:
    snapshot = forecast.snapshot
    (draws, rows), blocks, grain = forecast.intensity.shape, usual.shape[1], ladder.new.shape[1]
    intensities, left, dispersion = ladder.draw(draws, rng)[..., :blocks]
    # The ladder knows only blocks, so within one its claims lie where the Cox model's do.
    ages = np.minimum(np.arange(rows)[::-1] // grain, blocks - 1)
    expected = (forecast.mean_intensity * forecast.pending(snapshot.observed_until)).mean(0) + TINY
    ultimates = intensities[:, ages] * expected / np.bincount(ages, expected)[ages]
    ultimates *= usual[:, ages] & (ages < blocks - 1)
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


def probability_pattern_holds(
    came: np.ndarray, expected: np.ndarray, disrupted: np.ndarray, grain: int
) -> float:
    """Return the probability that the pattern holds, given its forecast of each past period.

    An outcome is negative binomial around its forecast, with a scale and an offset that are summed
    out. A hidden chain can enter a run of breaks. As far as the Cox model puts one down to a
    disruption, and its diagonal still counts, it spoils the pattern. So does a shift of the offset.
    """
    sizes, means = ERROR_SIZES[:, None] ** -2, (expected[:, None, None] + 0.5) * np.exp(OFFSETS)
    usual = scipy.stats.nbinom.pmf(came[:, None, None], sizes, sizes / (sizes + means))
    broken = scipy.stats.t.pdf(np.log((came + 0.5) / (expected + 0.5)), 2) / (came + 0.5)
    prior = special.softmax(-((OFFSETS / OFFSET_SD) ** 2) / 2)
    # The first row sums over all paths, and the second over those that leave the pattern intact.
    steady = np.tile(prior, (2, len(sizes), 1))
    in_break, shifted = 0 * steady, 0 * steady[0]
    for age in reversed(range(len(came))):
        kept = 1 - disrupted[age] * 0.5 ** (age / grain / FACTOR_HALF_LIFE)
        shifted += SHIFT / grain * np.outer(steady[0].sum(1), prior)
        shifted *= usual[age] + BREAK * broken[age]
        breaking = BREAK * steady + BREAK_GOES_ON * in_break
        steady = (steady + in_break - breaking) * usual[age]
        in_break = breaking * broken[age] * np.reshape([1, kept], (2, 1, 1))
        total = (steady + in_break + shifted)[0].sum()
        steady, in_break, shifted = steady / total, in_break / total, shifted / total
    return float((steady + in_break)[1].sum())
