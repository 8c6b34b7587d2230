"""A reserve from a triangle: the paid and the incurred view of it, joined."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.base import Inference
from bayes_ibnr.models.triangle.arrays import (
    ProjectedCells,
    future_payments,
    future_revisions,
    volume_of,
)
from bayes_ibnr.models.triangle.development_scale import age_units
from bayes_ibnr.predict.amount_baselines import (
    occurred_by,
    occurred_share,
    pattern_of,
)
from bayes_ibnr.predict.flows import WHOLE, Flows, steps_from
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.one_year import YEAR_DAYS, by_latest_origins
from bayes_ibnr.predict.request import Request
from bayes_ibnr.predict.terms import value_factor
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import check_size

OLDEST = np.array([1.0, 0.7, 0.4])  # the weights of the origins that tie incurred to paid
# The error of the models themselves, as measured on real squares: each draw's departure from the
# mean is multiplied by a lognormal. Two views share errors that their average would cancel.
WIDENING, WIDENING_OF_TWO, WIDENING_SPREAD, SKEW = 1.2, 1.3, 0.45, 0.3
# However large and regular a book is, this share of its reserve is in doubt, as a standard
# deviation. So is this share of the gap between the paid view and the joined one.
SYSTEMIC, DISAGREEMENT = 0.08, 0.5
TAIL_UNITS, TAIL_DECAY, TAIL_ERROR = 10, 0.6, 0.5

Paid = Float[np.ndarray, "draws origins ages"]


class Projection(NamedTuple):
    flows: Flows
    diagnostics: Diagnostics
    notes: list[str]
    method_text: str


def project_triangle(
    recorded: AmountTriangle, inference: Inference, request: Request, whole: AmountTriangle
) -> Projection:
    """Fit the paid and incurred models. A young segment takes its later ages from the `whole`."""
    triangle = recorded.completed()
    check_size(inference.draws, 3 * triangle.paid.size)
    if triangle.measure == "incurred" and request.terms.discount:
        raise InputError(
            "Incurred amounts do not show when claims are paid, so they cannot be discounted. Add "
            "the paid amounts."
        )
    if request.terms.reinsurance.retention is not None:
        raise InputError("Excess of loss needs individual claims. Give a net triangle instead.")
    if request.terms.future_inflation is not None:
        raise InputError(
            "A triangle cannot tell past inflation from growth, so no rate can replace it. Add a "
            "rate on top of it with --inflation."
        )
    rng = np.random.default_rng(random_stream(inference.seed, "amounts").randint(2**31, size=4))
    paid = future_payments(recorded, inference)
    cells, diagnostics, notes = paid.cells, paid.diagnostics, _data_warnings(triangle)
    signals, widening = np.zeros((len(cells), 0)), WIDENING
    if triangle.incurred is not None and np.nansum(np.abs(triangle.incurred - triangle.paid)) > 0:
        other = inference._replace(seed=inference.seed + 1)
        incurred = future_revisions(recorded, other)
        cells, widening = _joined(triangle, paid, incurred), WIDENING_OF_TWO
        diagnostics = diagnostics if incurred.diagnostics.converged else incurred.diagnostics
        next_year = triangle.ends <= triangle.valuation + YEAR_DAYS + 2
        signals = by_latest_origins((incurred.cells * next_year).sum(2))
    moved = triangle.known.any() and np.nansum(np.abs(triangle.paid)) > 0
    cells = _widened(cells, widening, (cells - paid.cells).mean(0), rng) * (
        moved or signals.size > 0
    )
    beyond = paid.beyond * moved
    if whole.ages[-1] > triangle.ages[-1]:
        notes.append(
            f"Its oldest origin is {triangle.ages[-1]} months old. Its later development, to "
            f"{whole.ages[-1]} months, follows the chain-ladder pattern of the whole."
        )
        triangle, cells, beyond = _with_later_ages(triangle, cells, whole.completed(), rng)
    tail = _tail(triangle, cells, beyond, request.tail_factor, rng)
    flows = _flows(triangle, *_occurred(triangle, cells, tail), signals, request)
    notes += _tail_note(triangle, cells, tail, request.tail_factor)
    return Projection(
        flows, diagnostics, notes, _in_words(triangle, signals.size > 0, request.tail_factor)
    )


def _with_later_ages(
    triangle: AmountTriangle, cells: Paid, whole: AmountTriangle, rng: np.random.Generator
) -> tuple[AmountTriangle, Paid, Float[np.ndarray, "draws origins"]]:
    """The triangle and its future with the whole's later ages, and what is paid beyond those."""
    later, pattern = whole.ages > triangle.ages[-1], pattern_of(whole)
    reached = np.interp(triangle.ages[-1], whole.ages, pattern)
    shares = np.diff(pattern[later], prepend=reached) / (reached or np.inf)
    errors = rng.lognormal(-(TAIL_ERROR**2) / 2, TAIL_ERROR, (len(cells), 1, 1))
    added = (triangle.latest(triangle.paid) + cells.sum(2))[..., None] * shares * errors
    paid = np.pad(triangle.paid, [(0, 0), (0, later.sum())], constant_values=np.nan)
    ages = np.append(triangle.ages, whole.ages[later])
    longer = replace(triangle, ages=ages, paid=paid, incurred=None, counts=None)
    beyond = np.maximum(added[..., -1], 0) * TAIL_DECAY / (1 - TAIL_DECAY)
    return longer, np.concatenate([cells, added], 2), beyond


def _occurred(triangle: AmountTriangle, cells: Paid, tail: np.ndarray) -> tuple[Paid, np.ndarray]:
    """Keep the payments on claims that have occurred. Those fall earlier than the others."""
    means = cells.mean(0)
    share = occurred_share(triangle, means.sum(1) + tail.mean(0))
    timing = occurred_by(triangle, triangle.valuation)
    timed = (means * timing).sum(1)
    scale = np.where(timed != 0, means.sum(1) / np.where(timed != 0, timed, 1), 1)
    return cells * (share * scale)[:, None] * timing, tail * share


def _joined(triangle: AmountTriangle, paid: ProjectedCells, incurred: ProjectedCells) -> Paid:
    """The mean of the two views of each origin, paid out in the paid view's pattern."""
    assert triangle.incurred is not None
    to_date, by_paid = triangle.latest(triangle.paid), paid.cells.sum(2)
    ultimate = triangle.latest(triangle.incurred) + incurred.cells.sum(2)
    # Some case reserves remain at the last age. The oldest origins show how much.
    weights = OLDEST[: len(to_date)]
    oldest = [table[:, : len(weights)] @ weights for table in (to_date + by_paid, ultimate)]
    settled = np.clip(oldest[0] / np.where(oldest[1] > 0, oldest[1], np.inf), 0.5, 1.05)
    by_incurred = settled[:, None] * ultimate - to_date
    pattern = np.maximum(paid.cells.mean(0), 1e-12) * ~triangle.known
    pattern /= np.maximum(pattern.sum(1, keepdims=True), 1e-300)
    return paid.cells + ((by_incurred - by_paid) / 2)[..., None] * pattern


def _widened(
    cells: Paid, widening: float, gap: Float[np.ndarray, "origins ages"], rng: np.random.Generator
) -> Paid:
    """Surprises are also skewed upwards, the more so the less sure the total is."""
    mean = cells.mean(0)
    cells = mean + (cells - mean) * widening * rng.lognormal(0, WIDENING_SPREAD, (len(cells), 1, 1))
    for shared in (SYSTEMIC * mean, DISAGREEMENT * gap):
        cells += shared * rng.normal(size=(len(cells), 1, 1))
    totals = cells.sum((1, 2))
    if not (totals.mean() > 0 and totals.std() > 0):
        return cells
    scores = np.clip((totals - totals.mean()) / totals.std(), -1.5, 4)
    added = SKEW * min(totals.std() / totals.mean(), 0.6) * totals.std() * scores**2
    return cells + added[:, None, None] * np.maximum(mean, 0) / np.maximum(mean, 0).sum()


def _tail(
    triangle: AmountTriangle,
    cells: Paid,
    fitted: np.ndarray,
    factor: float | None,
    rng: np.random.Generator,
) -> Float[np.ndarray, "draws origins"]:
    """What is paid after the last age. A fitted tail is at least the case reserves left then."""
    within = triangle.latest(triangle.paid) + cells.sum(2)
    if factor is not None:
        return (factor - 1) * within
    if triangle.incurred is not None and (old := triangle.known[:, -1]).any():
        left = (triangle.incurred - triangle.paid)[old, -1].sum() / (
            triangle.paid[old, -1].sum() or np.inf
        )
        fitted = np.maximum(fitted, np.clip(left, 0, 1) * np.maximum(within, 0))
    return fitted * rng.lognormal(-(TAIL_ERROR**2) / 2, TAIL_ERROR, (len(cells), 1))


def _flows(
    triangle: AmountTriangle,
    cells: Paid,
    tail: np.ndarray,
    signals: np.ndarray,
    request: Request,
) -> Flows:
    """Each cell is paid evenly over its days, and the tail fades over the units of age after."""
    now, terms = triangle.valuation + 1, request.terms
    cuts, labels = steps_from(now, request.cash_flow_period, request.horizon_days)
    fading = TAIL_DECAY ** np.arange(TAIL_UNITS)
    amounts = np.concatenate([cells, tail[..., None] * fading / fading.sum()], 2)
    last = np.maximum(triangle.ends[:, -1:], now)
    edges = (
        np.hstack(
            [
                triangle.origins[:, None],
                triangle.ends,
                last + np.round(365.25 * age_units(triangle)[-1] * np.arange(1, TAIL_UNITS + 1)),
            ]
        )
        - now
    )
    starts, ends = np.maximum(edges[:, :-1, None], 0), np.maximum(edges[:, 1:, None], 1)
    first, final = np.clip(cuts[:-1], starts, ends), np.clip(cuts[1:], starts, ends)
    years = (first + final) / 2 / 365.25
    shares = (final - first) / (ends - starts) * value_factor(years, inflation=terms.inflation)
    gross, nominal = (
        np.einsum("doa,oas->dos", amounts, table, optimize=True)
        for table in (shares * terms.discounting(years), shares)
    )
    table = np.stack([gross, gross * (1 - terms.reinsurance.quota_share), nominal])
    return Flows({WHOLE: table}, triangle.origins, triangle.labels, cuts, labels, signals)


def _data_warnings(triangle: AmountTriangle) -> list[str]:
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


def _tail_note(
    triangle: AmountTriangle, cells: Paid, tail: np.ndarray, factor: float | None
) -> list[str]:
    share = tail.sum() / ((cells.sum() + tail.sum()) or np.inf)
    note = (
        f"{share:.0%} of the reserve is paid after the last age, {triangle.ages[-1]} months, and "
        "rests on an assumed tail. State your own with --tail-factor; 1 means none."
    )
    return [note] if factor is None and share > 0.05 else []


def _in_words(triangle: AmountTriangle, with_incurred: bool, factor: float | None) -> str:
    volume = "the claim counts" if triangle.counts is not None else "the premium"
    level = f"follows {volume}" if volume_of(triangle) is not None else "follows its neighbours"
    incurred = (
        " The answer is the mean of that view and one of the incurred amounts." * with_incurred
    )
    tail = "is extrapolated" if factor is None else f"has the stated factor {factor:g}"
    return (
        f"Each cell of payments is taken as compound Poisson. An origin's level {level}, and its "
        f"speed of payment and the calendar's inflation move over time.{incurred} The tail beyond "
        f"{triangle.ages[-1]} months {tail}. A triangle cannot part RBNS from IBNR."
    )
