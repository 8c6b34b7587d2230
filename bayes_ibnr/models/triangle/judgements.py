"""How judgements enter the triangle model: as cells that are not observed, and as evidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments
from bayes_ibnr.data.money import Judgement
from bayes_ibnr.models.triangle.cells import Belief, Cells, StatedTail
from bayes_ibnr.predict.amount_baselines import pattern_of
from bayes_ibnr.predict.terms import Request
from bayes_ibnr.support.errors import InputError

NEIGHBOURS = 4  # the origins that show how far incurred usually rises at an age


def origin_of(triangle: AmountTriangle, judgement: Judgement) -> int:
    label = str(judgement.origin).removesuffix(".0")
    if label not in triangle.labels:
        span = f"{triangle.labels[0]} to {triangle.labels[-1]}"
        raise InputError(f"The judgement '{judgement}' matches no origin. They are {span}.")
    return triangle.labels.index(label)


def age_of(triangle: AmountTriangle, judgement: Judgement) -> int:
    if judgement.development not in triangle.ages.tolist():
        raise InputError(
            f"The judgement '{judgement}' matches no age. They are in months, from "
            f"{triangle.ages[0]} to {triangle.ages[-1]}."
        )
    return triangle.ages.tolist().index(judgement.development)


def _cells_of(triangle: AmountTriangle, judgement: Judgement) -> Bool[np.ndarray, "origins ages"]:
    origins = slice(None) if judgement.origin is None else origin_of(triangle, judgement)
    ages = slice(None) if judgement.development is None else age_of(triangle, judgement)
    named = np.zeros_like(triangle.known)
    named[origins, ages] = True
    if not (named & triangle.known).any():
        raise InputError(f"The judgement '{judgement}' names a cell that lies in the future.")
    if judgement.action == "exclude_diagonal":
        return triangle.ends == triangle.ends[named]
    return named & triangle.known


def without_large_losses(
    triangle: AmountTriangle, judgements: Sequence[Judgement]
) -> AmountTriangle:
    """A loss leaves the cell in which it was paid, and the case reserves that held it."""
    for judgement in (j for j in judgements if j.action == "large_loss"):
        origin, value = origin_of(triangle, judgement), judgement.value or 0
        removed: np.ndarray = np.zeros(triangle.paid.shape)
        if judgement.development is not None:
            cell = _cells_of(triangle, judgement)
            if not increments(triangle.paid)[cell].item() >= 0.99 * value:
                raise InputError(f"The judgement '{judgement}' is for more than that cell paid.")
            removed = value * (cell.cumsum(1) > 0)
        incurred = triangle.incurred
        if incurred is not None:
            held = np.zeros_like(removed)
            held[origin] = value * (incurred - triangle.paid >= 0.99 * value)[origin]
            if judgement.development is None and not triangle.latest(held).any():
                raise InputError(
                    f"The judgement '{judgement}' is for more than that origin's case reserves. "
                    "If the loss has been paid, give the development at which it was."
                )
            possible = (held + increments(removed) > 0) & (removed.cumsum(1) <= value)
            held[origin, : _age_of_arrival(incurred, origin, possible[origin])] = 0
            incurred = incurred - np.maximum(removed, held)
        triangle = replace(triangle, paid=triangle.paid - removed, incurred=incurred)
    return triangle


def _age_of_arrival(
    incurred: Float[np.ndarray, "origins ages"], origin: int, possible: Bool[np.ndarray, " ages"]
) -> int:
    """Return where incurred rose most beyond its rise in the nearest origins.

    At early ages the ordinary case reserves may be large enough to hold the loss too.
    """
    steps = increments(incurred)
    nearest = np.argsort(np.abs(np.arange(len(steps)) - origin), kind="stable")[1 : NEIGHBOURS + 1]
    usual = np.ma.median(np.ma.masked_invalid(steps[nearest]), 0).filled(0)
    return int(np.where(possible, np.nan_to_num(steps[origin] - usual), -np.inf).argmax())


def judged_cells(
    cells: Cells, unit: float, triangle: AmountTriangle, judgements: Sequence[Judgement]
) -> Cells:
    origins, ages = triangle.known.shape
    kept: np.ndarray = np.ones(cells.known.shape)
    beliefs = {"ultimate": np.zeros((3, len(kept))), "pattern": np.zeros((3, kept.shape[1]))}
    for judgement in judgements:
        if judgement.action.startswith("exclude"):
            kept[:origins, :ages] *= ~_cells_of(triangle, judgement)
        elif judgement.action == "pattern":
            _state(beliefs["pattern"], age_of(triangle, judgement), judgement, 1, 0)
        elif judgement.action == "loss_ratio":
            origin, premium = origin_of(triangle, judgement), triangle.whole_premium
            if premium is None or not premium[origin] > 0:
                raise InputError(f"The judgement '{judgement}' needs that origin's premium.")
            known = large_losses(triangle, judgements, paid_too=True)[0, origin] / unit
            _state(beliefs["ultimate"], origin, judgement, premium[origin] / unit, known)
    revisions = cells.revisions
    return cells._replace(
        paid=cells.paid._replace(observed=cells.paid.observed * kept),
        revisions=revisions and revisions._replace(observed=revisions.observed * kept),
        beliefs=Belief(**beliefs) if any(table.any() for table in beliefs.values()) else None,
    )


def _state(table: np.ndarray, place: int, judgement: Judgement, scale: float, less: float) -> None:
    if table[0, place]:
        raise InputError(f"The judgement '{judgement}' is given twice. Keep one.")
    table[:, place] = 1, (judgement.value or 0) * scale - less, (judgement.sd or 0) * scale


def large_losses(
    triangle: AmountTriangle, judgements: Sequence[Judgement], paid_too: bool
) -> Float[np.ndarray, "2 origins"]:
    """Their sum and its variance."""
    moments = np.zeros((2, len(triangle.origins)))
    for judgement in judgements:
        if judgement.action == "large_loss" and (paid_too or judgement.development is None):
            added = judgement.value or 0, (judgement.sd or 0) ** 2
            moments[:, origin_of(triangle, judgement)] += added
    return moments


def unpaid_large_losses(
    triangle: AmountTriangle, judgements: Sequence[Judgement], draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "draws origins"]:
    """Draw them as lognormals."""
    mean, variance = large_losses(triangle, judgements, paid_too=False)
    log_variance = np.log1p(variance / np.where(mean > 0, mean, 1) ** 2)
    return mean * rng.lognormal(-log_variance / 2, np.sqrt(log_variance), (draws, len(mean)))


def stated_tail(
    judgements: Sequence[Judgement], request: Request, own: AmountTriangle, whole: AmountTriangle
) -> StatedTail | None:
    """Return the tail that a judgement or an option states, if one does."""
    stated = [j for j in judgements if j.action == "tail_factor"]
    if request.tail_factor is not None:
        stated.append(Judgement("tail_factor", None, request.tail_age, None, request.tail_factor))
    if len(stated) > 1:
        raise InputError("The tail is stated twice, by judgements or --tail-factor. Keep one.")
    if not stated:
        return None
    (tail,) = stated
    start = age_of(whole, tail) if tail.development else len(whole.ages) - 1
    # A young line takes its later ages from the whole, and a tail from an earlier age covers them.
    pattern, age = pattern_of(whole.completed()), np.searchsorted(own.ages, whole.ages[start])
    covered = pattern[-1] / pattern[max(start, np.searchsorted(whole.ages, own.ages[-1]))]
    values = (tail.value or 1) / covered, (tail.sd or 0) / covered, min(age, len(own.ages) - 1)
    return StatedTail(*map(np.asarray, (1.0, *values)))
