"""Signs that claims would mislead a fit. They work on `Claims.by_dates`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from bayes_ibnr.data.calendar import PERIOD_DAYS, Days, first_day, iso, month_of
from bayes_ibnr.data.claims import Claims, resolutions
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.support.errors import InputError

Counts = Int[np.ndarray, " dates"]

NO_CLEAR_FALL = 0.9  # the ratio of two periods' exposure


def weighted_quantile(values: np.ndarray, counts: np.ndarray, level: float) -> float:
    order = np.argsort(values, kind="stable")
    total = counts[order].cumsum()
    return float(values[order][np.searchsorted(total, level * total[-1])])


def first_in_bulk(days: Days, counts: Counts) -> int:
    """Return the first date, but for a handful that a long gap separates from all the others."""
    dates, codes = np.unique(days, return_inverse=True)
    before = np.bincount(codes, counts).cumsum()
    few = (before[:-1] <= max(0.005 * before[-1], 2)) & (before[:-1] <= 0.1 * before[-1])
    gaps = few & (np.diff(dates) > np.maximum(400, (dates[-1] - dates[1:]) / 2))
    return int(dates[np.flatnonzero(gaps)[-1] + 1] if gaps.any() else dates[0])


def stray_dates(occurred: Days, counts: Counts) -> list[str]:
    first = first_in_bulk(occurred, counts)
    if first == occurred.min():
        return []
    return [
        f"{counts[occurred < first].sum():,} stray claims occurred long before all others, from "
        f"{iso(occurred.min())}. A fit starts at {iso(first)} and sets them aside; mend their "
        "dates, or choose another --start."
    ]


def end_of_reports(claims: Claims) -> int:
    """Return the last day whose reports the claims hold, stray dates apart."""
    if claims.stated_end is not None:
        return claims.stated_end
    occurred, reported, counts = claims.by_dates
    report = resolutions(occurred, reported, claims.units)[1]
    return int(report.end(-first_in_bulk(-reported, counts))) - 1


def default_valuation(claims: Claims) -> int:
    """Return the end of the reports, unless a mistyped year leaves it in doubt."""
    last, usual = int(claims.reported.max()), end_of_reports(claims)
    if last > usual and claims.stated_end is None:
        raise InputError(
            f"The last report date, {iso(last)}, lies far beyond the others, which end at "
            f"{iso(usual)}. Mend it, or give a --valuation-date."
        )
    return usual


def truncation_day(occurred: Days, reported: Days, counts: Counts) -> int | None:
    """Return the first report date, if many earlier reports would be expected and none is there."""
    first = int(reported.min())
    later = occurred >= first
    # A holiday weekend can hold back the first reports of a complete file.
    if first - occurred.min() <= 7 or not later.any():
        return None
    lags = np.bincount(np.maximum(reported - occurred, 0)[later], counts[later])
    shorter = np.append(0, lags.cumsum() / max(lags.sum(), 1))
    share = shorter[np.minimum(first - occurred[~later], len(lags))]
    # Had the data been complete, each of these claims could have come before the first report.
    evidence = -(counts[~later] * np.log1p(-np.minimum(share, 0.95))).sum()
    return first if evidence > 12 else None


def still_to_come(occurred: Days, reported: Days, counts: Counts, last: int) -> float:
    """Roughly how many claims are reported after a day, if the delays stay as they were."""
    known = reported <= last
    lags, ages = np.maximum(reported - occurred, 0)[known], np.maximum(last - occurred[known], 0)
    return float(counts[known] @ (1 / share_reported(lags, ages, counts[known])[ages] - 1))


def share_reported(lags: np.ndarray, ages: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the share by lag. Reverse-time hazards allow for truncation at each claim's age."""
    size = ages.max(initial=0) + 2
    at_risk = (np.bincount(lags, counts, size) - np.bincount(ages + 1, counts, size)).cumsum()
    hazards = np.bincount(lags, counts, size) / np.maximum(at_risk, 1)
    return np.maximum(np.append(np.cumprod(1 - hazards[:0:-1])[::-1], 1), 1e-300)


def undated_note(provenance: Mapping[str, Any]) -> list[str]:
    """Warn of the undated claims that `Claims.provenance` counts."""
    undated, factor = provenance.get("undated_claims"), provenance.get("undated_factor", 1)
    effect = (
        f"The IBNR is raised by {factor - 1:.1%}, their share of the latest reports, as if they "
        "are reported like the others."
        if factor > 1
        else "They are under 1% of the latest reports, and the IBNR is not raised for them."
    )
    return (
        [f"{undated:,} reported claims have no occurrence date, and are not fitted. {effect}"]
        if undated
        else []
    )


def truncation_note(day: int) -> str:
    return (
        f"Claims occurred well before the first report, {iso(day)}, so the data looks "
        "left-truncated. A fit takes it to hold only the reports from that day on; "
        "--reports-from sets another day."
    )


def misleading_patterns(
    occurred: Days, reported: Days, counts: Counts, units: tuple[str, str]
) -> list[str]:
    occurrence, report = resolutions(occurred, reported, units)
    notes = _bulk_load(occurred, reported, counts, report.unit)
    for role, days, grid in (("occurrence", occurred, occurrence), ("report", reported, report)):
        on_first = counts[days == first_day(month_of(days))].sum()
        if grid.unit == "day" and on_first > max(0.1 * counts.sum(), 20) and np.ptp(days) > 90:
            notes.append(
                f"{on_first / counts.sum():.0%} of the {role} dates are the first of a month, "
                "which suggests that only the month was known. Date every claim by its month."
            )
    return notes


def _bulk_load(occurred: Days, reported: Days, counts: Counts, unit: str) -> list[str]:
    """Return a report date with far more claims than usual, and far older ones."""
    dates, codes = np.unique(reported, return_inverse=True)
    totals = np.bincount(codes, counts)
    ages = np.bincount(codes, counts * (reported - occurred)) / np.maximum(totals, 1)
    factor = 8 if unit == "day" else 3
    bulk = (totals > max(factor * np.median(totals), 0.01 * totals.sum(), 30)) & (
        ages > 3 * np.median(ages) + PERIOD_DAYS[unit]
    )
    if not bulk.any():
        return []
    return [
        f"{totals[bulk].sum():,.0f} claims, far more and far older than usual, have report dates "
        f"from {iso(dates[bulk][0])} to {iso(dates[bulk][-1])}. If that was a bulk load, their "
        "delays are not real: choose a --start after it."
    ]


def exposure_gaps(exposure: DailySeries, occurred: Days, counts: Counts) -> list[str]:
    first = int(occurred.min())
    missed = ~(exposure.on_days(first, occurred.max() + 1)[occurred - first] > 0) & (counts > 0)
    if not missed.any():
        return []
    return [
        f"The exposure misses {counts[missed].sum():,} claims, which occurred from "
        f"{iso(occurred[missed].min())} to {iso(occurred[missed].max())}. Extend the exposure, or "
        "choose a --start that it covers."
    ]


def exposure_cut_short(exposure: DailySeries | None, now: int) -> list[str]:
    """Warn of a last period's total that looks like what was earned so far."""
    if exposure is None or not np.isnan(exposure.outside):
        return []
    values, end = exposure.values, exposure.first + len(exposure.values)
    earlier = np.flatnonzero(~np.isclose(values, values[-1]))
    if not len(earlier) or not (start := exposure.first + earlier[-1] + 1) < now < end:
        return []
    passed, ratio = (now - start) / (end - start), values[-1] / (values[earlier[-1]] or np.nan)
    if not passed**1.5 < ratio < min(passed**0.5, NO_CLEAR_FALL):
        return []
    return [
        f"The exposure from {iso(start)} was spread up to {iso(end - 1)}, so it falls by "
        f"{1 - ratio:.0%}. If it is only what was earned by the valuation date, the IBNR is too "
        "low: give each row a start and an end date."
    ]
