"""Signs, in a fit or in its latest data, that its interval should not be taken on trust."""

import numpy as np

from bayes_ibnr.data.calendar import PERIOD_DAYS, iso
from bayes_ibnr.data.checks import weighted_quantile
from bayes_ibnr.data.report_drops import falls_in_reports
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.ibnr import IBNR

BLOCK, BLOCKS = 10, 9  # periods in a block of occurrences, and blocks compared
# Beyond these an answer is no ordinary result.
OUT_OF_PROPORTION, NEARLY_ALL_TAIL, MATERIAL = 5, 0.8, 0.05


def implausibility_warnings(forecast: Forecast, ibnr: IBNR) -> list[str]:
    """Why the answer should not be used at all, and what probably caused it."""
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
    """What the fit itself shows that should make a reader careful."""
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
    """Whether both members shape the 90% interval, though their own do not even meet."""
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
    """A step down in the number of reports, which a fit may take for a fall in claims."""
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
    """Whether the latest claims came at another speed than earlier ones, all seen equally long."""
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
