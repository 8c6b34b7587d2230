"""What a reserve from a triangle says of its data, its fit and its assumptions."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments
from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.triangle.arrays import has_case_reserves, volume_of
from bayes_ibnr.models.triangle.cash_flows import Paid
from bayes_ibnr.models.triangle.cells import Cells, StatedTail
from bayes_ibnr.models.triangle.compound import LEAST_SD, CompoundSum
from bayes_ibnr.models.triangle.process import Process
from bayes_ibnr.predict.amount_baselines import history_of
from bayes_ibnr.predict.forecast import random_stream

FAR_OUT = 6.0  # standard deviations
MATERIAL = 0.1  # of a typical origin's ultimate
MOST_NAMED = 5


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


def outlier_notes(triangle: AmountTriangle, residuals: pd.DataFrame, unit: float) -> list[str]:
    """Name the cells that the model takes for large losses or slips."""
    far = residuals[
        (residuals["residual"].abs() > FAR_OUT) & (residuals["excess"].abs() > MATERIAL * unit)
    ]
    notes = []
    for cell in far.sort_values("excess", key=abs, ascending=False)[:MOST_NAMED].itertuples():
        reading = "It does not change the pattern."
        if cell.measure != triangle.measure and cell.excess > 0:
            reading = (
                "It was taken as a large loss, and what is reserved for it as still to be paid."
            )
        notes.append(
            f"The {cell.measure} of origin {cell.origin} at {cell.age} months is about "
            f"{abs(cell.excess):,.0f} {'more' if cell.excess > 0 else 'less'} than the book leads "
            f"one to expect. {reading} Check that cell."
        )
    return notes


def origin_notes(
    triangle: AmountTriangle, effects: Float[np.ndarray, "draws origins"], scales: np.ndarray
) -> list[str]:
    """Name the origins whose own amounts overrule their premium, counts or neighbours."""
    basis = "its neighbours lead"
    if volume_of(triangle) is not None:
        basis = "its premium leads" if triangle.counts is None else "its claim count leads"
    means = effects.mean(0)[: len(triangle.origins)]
    far = np.abs(means) > np.maximum(FAR_OUT * np.median(scales), np.log(1.5))
    return [
        f"The amounts of origin {triangle.labels[origin]} are {np.exp(means[origin]):,.2f} times "
        f"what {basis} one to expect, and its reserve follows them. Check both."
        for origin in np.flatnonzero(far)[:MOST_NAMED]
    ]


def release_note(triangle: AmountTriangle, reserve: float) -> list[str]:
    if triangle.incurred is None:
        return []
    history = history_of(triangle).sum()
    held, ladder = history["case_reserves"], history["incurred_chain_ladder"]
    reason = (
        f"The book has made such releases, and its incurred chain ladder gives {ladder:,.0f}."
        if ladder < held
        else "The book shows no such releases, so check its late ages and the tail."
    )
    note = f"The reserve is {1 - reserve / (held or 1):.0%} below the case reserves of {held:,.0f}."
    return [f"{note} {reason}"] if 0 < reserve < 0.95 * held else []


def tail_note(
    triangle: AmountTriangle, cells: Paid, tail: np.ndarray, factor: float | None
) -> list[str]:
    share = tail.sum() / ((cells.sum() + tail.sum()) or np.inf)
    note = (
        f"{share:.0%} of the reserve is paid after the last age, {triangle.ages[-1]} months, and "
        "rests on an assumed tail. State your own with --tail-factor; 1 means none."
    )
    return [note] if factor is None and share > 0.05 else []


def in_words(triangle: AmountTriangle, tail: StatedTail) -> str:
    volume = "the claim counts" if triangle.counts is not None else "the premium"
    level = f"follows {volume}" if volume_of(triangle) is not None else "follows its neighbours"
    incurred = (
        " Where the case reserves say that more or less is outstanding than that pattern does, "
        "the gap closes by both payments and revisions. A large loss in them is paid."
    ) * has_case_reserves(triangle)
    basis = f"beyond {triangle.ages[-1]} months is extrapolated"
    if tail.given:
        basis = f"from {triangle.ages[tail.age]} months has the stated factor {tail.factor:.4g}"
    return (
        f"Each cell of payments is taken as compound Poisson. An origin's level {level}, and its "
        f"speed of payment and the calendar's inflation move over time.{incurred} The tail "
        f"{basis}. A triangle cannot separate RBNS from IBNR."
    )


def checked_cells(
    triangle: AmountTriangle, cells: Cells, unit: float, process: Process, inference: Inference
) -> tuple[pd.DataFrame, dict[str, dict[str, np.ndarray]]]:
    """Return a row for each increment, and ArviZ's groups of their log densities and replicates."""
    recorded, shifts = [cells.paid], [0 * cells.paid.values]
    if cells.revisions is not None:
        recorded, shifts = [*recorded, cells.revisions], [*shifts, cells.revision_shifts]
    measure, origin, age = np.nonzero([increments.observed for increments in recorded])

    def observed(table: object) -> np.ndarray:
        return np.asarray(table)[..., measure, origin, age]

    values = observed([increments.values for increments in recorded])
    fitted = CompoundSum(*map(observed, process.increments))
    excess = values - fitted.mean
    table = pd.DataFrame(
        {
            "measure": np.array([triangle.measure, "incurred"])[measure],
            "origin": np.array(triangle.labels)[origin],
            "age": triangle.ages[age],
            "calendar": to_dates(triangle.ends[origin, age] - 1).strftime("%Y-%m-%d"),
            "residual": (excess / np.sqrt(fitted.variance + LEAST_SD**2)).mean(0),
            "excess": unit * excess.mean(0),
            "increment": unit * values,
        }
    )
    rng = np.random.default_rng(random_stream(inference.seed, "replicate").randint(2**31, size=4))
    draws = {
        # A zero has a probability and no density, so it takes no Jacobian.
        "log_likelihood": observed(process.log_densities) - np.log(unit) * (values != 0),
        "posterior_predictive": unit * fitted.sample(rng, observed(shifts)),
    }
    shape = inference.chains, len(excess) // inference.chains, len(table)
    return table, {
        group: {"increment": by_draw.astype(np.float32).reshape(shape)}
        for group, by_draw in draws.items()
    }
