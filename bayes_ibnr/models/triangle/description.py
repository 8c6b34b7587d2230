"""What a reserve from a triangle says of its data and its assumptions."""

from dataclasses import replace

import numpy as np

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments
from bayes_ibnr.models.triangle.arrays import has_case_reserves, volume_of
from bayes_ibnr.models.triangle.cash_flows import Paid


def data_warnings(triangle: AmountTriangle) -> list[str]:
    notes, moves = [], int((np.nan_to_num(increments(triangle.paid)) != 0).sum())
    if moves < 10:
        notes.append(f"Only {moves} cells have payments, so the answer rests on the assumptions.")
    if triangle.premium is not None and volume_of(replace(triangle, counts=None)) is None:
        notes.append(
            "Some origins have amounts but no premium above zero, so premium was not used."
        )
    if triangle.policy_months:
        notes.append(
            f"Policies were taken to be written evenly and to last {triangle.policy_months} "
            f"months. {triangle.occurred[-1]:.0%} of the last origin's claims have then occurred, "
            "and only those are reserved."
        )
    elif triangle.occurred[-1] < 1:
        notes.append(
            f"The last origin has run for {triangle.occurred[-1]:.0%} of its period, and only that "
            "share of its ultimate is counted."
        )
        if triangle.premium is not None:
            read = "for the whole period" if triangle.last_premium_is_whole else "earned so far"
            notes.append(
                f"Beside the premium before it, the last origin's looks like that {read}, and was "
                "read so. If that is wrong, leave the premium out."
            )
    return notes


def tail_note(
    triangle: AmountTriangle, cells: Paid, tail: np.ndarray, factor: float | None
) -> list[str]:
    share = tail.sum() / ((cells.sum() + tail.sum()) or np.inf)
    note = (
        f"{share:.0%} of the reserve is paid after the last age, {triangle.ages[-1]} months, and "
        "rests on an assumed tail. State your own with --tail-factor; 1 means none."
    )
    return [note] if factor is None and share > 0.05 else []


def in_words(triangle: AmountTriangle, factor: float | None) -> str:
    volume = "the claim counts" if triangle.counts is not None else "the premium"
    level = f"follows {volume}" if volume_of(triangle) is not None else "follows its neighbours"
    incurred = (
        " Where the case reserves say that more or less is outstanding than that pattern does, "
        "the gap closes by both payments and revisions."
    ) * has_case_reserves(triangle)
    tail = "is extrapolated" if factor is None else f"has the stated factor {factor:g}"
    return (
        f"Each cell of payments is taken as compound Poisson. An origin's level {level}, and its "
        f"speed of payment and the calendar's inflation move over time.{incurred} The tail beyond "
        f"{triangle.ages[-1]} months {tail}. A triangle cannot part RBNS from IBNR."
    )
