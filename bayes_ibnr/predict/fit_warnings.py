"""Signs, in a fit or in its latest data, that its interval should not be taken on trust."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.calendar import PERIOD_DAYS, iso
from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.ibnr import IBNR

BLOCK, BLOCKS = 10, 9  # periods in a block of occurrences, and blocks compared
# Beyond these an answer is no ordinary result.
OUT_OF_PROPORTION, NEARLY_ALL_TAIL, MATERIAL = 5, 0.8, 0.05
USUAL, LATEST = 6, 8  # blocks of time: before a fall, and since a new one
LONGEST_STALL_DAYS = 365
CLEAR_ERRORS = 4
# Shares of the usual reports. An older fall must be deeper, as claims drift in the meantime.
NEW_FALL, NEW_FALL_AT_ONCE, OLD_FALL = 0.7, 0.75, 0.6


def implausibility_warnings(forecast: Forecast, ibnr: IBNR) -> list[str]:
    """Return why the answer should not be used at all, and what probably caused it."""
    snapshot = forecast.snapshot
    reported = int(snapshot.counts.sum())
    if ibnr.mean > OUT_OF_PROPORTION * max(reported, 10):
        fault = f"The IBNR is {ibnr.mean / reported:,.0f} times the {reported:,} known claims"
    elif (
        ibnr.tail_share > NEARLY_ALL_TAIL
        and ibnr.mean > MATERIAL * reported + 1
        and forecast.tail_factor is None
    ):
        fault = f"{ibnr.tail_share:.0%} of the IBNR rests on delays longer than any seen"
    else:
        return []
    by_date = np.bincount(np.unique(snapshot.reported, return_inverse=True)[1], snapshot.counts)
    if by_date.max() > reported / 2 and snapshot.periods > 3:
        cause = (
            "Most claims have one report date, so that column is probably the date of an extract "
            "or a bulk load. Name the real one with --report."
        )
    else:
        cause = (
            "Reports have not yet begun to fall off with delay. Either cumulative counts were read "
            "as new ones (see `bayes-ibnr check`), or the history is too short to show the tail: "
            "then add older claims, or state it with --tail-factor."
        )
    return [f"Do not use this answer. {fault}. {cause}"]


def fit_warnings(forecast: Forecast, ibnr: IBNR) -> list[str]:
    """Return what the fit itself shows that should make a reader careful."""
    snapshot = forecast.snapshot
    reported, warnings = snapshot.counts.sum(), _changed_delays(snapshot)
    if reported < 100:
        known = "1 claim is" if reported == 1 else f"{reported} claims are"
        warnings.append(f"Only {known} known, so the answer rests on the assumptions.")
    if ibnr.tail_share > 0.2 and ibnr.mean > 1 and forecast.tail_factor is None:
        warnings.append(
            f"{ibnr.tail_share:.0%} of the IBNR has a delay longer than any seen "
            f"({forecast.longest_delay:,} days), so it rests on an assumed tail. State your own "
            "with --tail-factor."
        )
    warnings += _disagreement(forecast, ibnr)
    gaps = np.diff(np.unique(snapshot.reported), prepend=snapshot.observed_from)
    silence = snapshot.observed_until - snapshot.corners[3].max()
    if silence > 3 * gaps.max(initial=10):
        warnings.append(
            f"Nothing was reported in the last {silence:,} days, which the fit takes as real. If "
            "the extract ends there, use its last day as the valuation date. If reports are being "
            "held up, the IBNR may be far too low."
        )
    else:
        warnings += _sudden_fall(snapshot)
    if np.abs(forecast.residuals[-4:]).max() > 3.5:
        warnings.append(
            "The latest periods' counts are far from what the model expects, so arrivals or "
            "reporting may have changed. Treat the interval as too narrow, and look at the report."
        )
    return warnings


def _disagreement(forecast: Forecast, ibnr: IBNR) -> list[str]:
    """Warn if both members shape the 90% interval, though their own do not even meet."""
    if forecast.guard is None or not 0.05 <= forecast.guard.taken.mean() <= 0.95:
        return []
    draws, taken = ibnr.by_row.sum(1), forecast.guard.taken
    low, high = sorted([draws[taken], draws[~taken]], key=np.mean)
    if np.quantile(low, 0.95) >= np.quantile(high, 0.05):
        return []
    return [
        f"The members disagree: the Cox model expects {draws[~taken].mean():,.0f} claims, and the "
        f"chain ladder {draws[taken].mean():,.0f}. The data cannot tell whether claims or their "
        "reporting have changed. If you know that reporting did, give the date with "
        "--change-points; if the amount of business did, give --exposure."
    ]


def _sudden_fall(snapshot: Snapshot) -> list[str]:
    """Return a step down in the number of reports, which a fit may take for a fall in claims."""
    falls = falls_in_reports(snapshot)
    if not falls:
        return []
    deepest = min(falls, key=lambda fall: fall.left)
    return [
        f"Reports fell by {1 - deepest.left:.0%} from {iso(deepest.first_day)}. If that is a "
        "backlog and not a fall in claims, the IBNR may be far too low: give that date with "
        "--change-points. If claims fell, it may be far too high: give --exposure."
    ]


def _changed_delays(snapshot: Snapshot) -> list[str]:
    """Warn if the latest claims came at another speed than earlier ones, seen as long."""
    delays, ends = snapshot.delays, snapshot.corners[1]
    short, limit = (weighted_quantile(delays, snapshot.counts, level) for level in (0.3, 0.8))
    age = snapshot.observed_until - ends - limit
    blocks = (age // (BLOCK * PERIOD_DAYS[snapshot.period])).astype(int)
    used = (
        (age >= 0)
        & (blocks < BLOCKS)
        & (delays <= limit)
        & (snapshot.occurred >= snapshot.observed_from)
    )
    quick, slow = (
        np.bincount(blocks[used & side], snapshot.counts[used & side], BLOCKS)
        for side in (delays <= short, delays > short)
    )
    # The block before the latest is left out, since a gradual change has begun in it.
    earlier = np.flatnonzero(np.minimum(quick, slow) >= 10)
    earlier = earlier[earlier > 1]
    if len(earlier) < 2 or quick[0] + slow[0] < 20:
        return []
    odds, variances = np.log((quick + 0.5) / (slow + 0.5)), 1 / (quick + 0.5) + 1 / (slow + 0.5)
    drift = max(odds[earlier].var(ddof=1) - variances[earlier].mean(), 0)
    change = odds[0] - odds[earlier].mean()
    error = np.sqrt(variances[0] + drift + (variances[earlier].mean() + drift) / len(earlier))
    if abs(change) < max(3 * error, 0.2):
        return []
    return [
        f"Delays have lately become clearly {'shorter' if change > 0 else 'longer'}. Fits lag "
        f"behind such a change, so the IBNR may be too {'high' if change > 0 else 'low'}. If you "
        "know when it began, give that date with --change-points."
    ]


class Fall(NamedTuple):
    first_day: int
    last_day: int  # of the block in which it began
    left: float  # the share of the usual reports that have come since


def falls_in_reports(snapshot: Snapshot) -> list[Fall]:
    """Return the falls in reports that the exposure does not explain."""
    edges = snapshot.edges
    whole = (edges[:-1] >= snapshot.observed_from) & (edges[1:] <= snapshot.observed_until)
    whole &= np.diff(edges) > 0.9 * PERIOD_DAYS[snapshot.period]
    # By day, whole weeks are compared, or every weekend would be a fall.
    block = 7 if snapshot.period == "day" else 1

    def in_blocks(values: np.ndarray) -> np.ndarray:
        return values[whole][whole.sum() % block :].reshape(-1, block)

    reports = in_blocks(np.histogram(snapshot.reported, edges, weights=snapshot.counts)[0]).sum(1)
    exposed = in_blocks(_exposure_behind_reports(snapshot)).sum(1)
    starts, ends = in_blocks(edges[:-1])[:, 0], in_blocks(edges[1:])[:, -1]
    oldest = max(LATEST, int(LONGEST_STALL_DAYS / (block * PERIOD_DAYS[snapshot.period])))
    falls = []
    for since in range(max(len(reports) - oldest, USUAL), len(reports)):
        earlier = slice(since - USUAL, since)
        if reports[earlier].any() and exposed[earlier].all():
            before = reports[earlier] / exposed[earlier]
            if _is_fall(before, reports[since:], exposed[since:]):
                left = reports[since:].sum() / (before.mean() * exposed[since:].sum())
                falls.append(Fall(int(starts[since]), int(ends[since]) - 1, float(left)))
    return falls


def _exposure_behind_reports(snapshot: Snapshot) -> Float[np.ndarray, " periods"]:
    """Return the mean exposure of the periods from which each period's reports usually come."""
    lags = np.bincount(period_lags(snapshot), snapshot.counts, 1) + np.finfo(float).eps
    exposed, whole = (
        np.convolve(exposure, lags)[: snapshot.periods]
        for exposure in (snapshot.exposure, np.ones(snapshot.periods))
    )
    return exposed / whole


def _is_fall(
    before: Float[np.ndarray, " usual"],
    reports: Float[np.ndarray, " age"],
    exposed: Float[np.ndarray, " age"],
) -> bool:
    """`before` are reports for each unit of exposure."""

    def clearly_under(share: float, blocks: int) -> bool:
        exposure = exposed[:blocks].mean()
        usual = before.mean() * exposure
        noise = max(before.std() * exposure, np.sqrt(usual)) / np.sqrt(blocks)
        return bool(reports[:blocks].mean() < min(share * usual, usual - CLEAR_ERRORS * noise))

    def sudden(share: float, blocks: int) -> bool:
        return bool(reports[:blocks].sum() < share * before[-1] * exposed[:blocks].sum())

    age = len(reports)
    if age <= LATEST:
        return sudden(NEW_FALL_AT_ONCE, 1) and clearly_under(NEW_FALL, age)
    return sudden(OLD_FALL, 2) and clearly_under(OLD_FALL, 2) and clearly_under(OLD_FALL, age)
