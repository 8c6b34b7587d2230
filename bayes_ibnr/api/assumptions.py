"""What an older reserve's assumptions mean at a later date."""

from dataclasses import replace

import numpy as np

from bayes_ibnr.books.triangle import TriangleBook
from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.calendar import MONTHS, iso, month_of
from bayes_ibnr.data.money import Judgement
from bayes_ibnr.models.triangle.judgements import origin_of
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.support.errors import InputError

# As shares of a large loss: how near the payments must come to all or none of it, and the most
# that the origin's other claims may be expected to pay, if the two are to be told apart.
NEAR, OTHERS_AT_MOST = 0.25, 2.0


def carried_forward(
    old: Reserve, book: TriangleBook, given: tuple[Judgement, ...] | None
) -> tuple[TriangleBook, list[str]]:
    """Return the book with the old assumptions, or with the judgements that are `given` now."""
    whole = book.known(book.amounts.whole)
    oldest = month_of(old.valuation + 1) - month_of(old.flows.origins[0])
    last_age = int(whole.ages[whole.ages <= oldest].max(initial=whole.ages[0]))
    if book.request.tail_factor is not None:
        age = old.provenance.get("tail_age") or last_age
        book = replace(book, request=book.request._replace(tail_age=age))
    earlier = tuple(Judgement(**row) for row in old.provenance.get("judgements", ()))
    judgements, notes = [], []
    for stated in earlier if given is None else given:
        judgement: Judgement | None = stated
        lines = book.amounts.segments
        triangle = book.known(lines[stated.line]) if stated.line in lines else whole
        if given is None:
            present = stated.line is None or stated.line in lines
            judgement = _at_new_date(stated, triangle, last_age) if present else None
        if judgement is None:
            notes.append(f"The judgement '{stated}' has lapsed, as the data no longer holds that.")
            continue
        if stated.action == "large_loss" and stated.development is None and stated in earlier:
            judgement = _paid_or_open(stated, triangle, old.valuation, restated=given is not None)
            if judgement != stated:
                notes.append(
                    f"The payments show that '{stated}' was paid at {judgement.development:g} "
                    "months, so it is no longer added to the reserve."
                )
        judgements.append(judgement)
    return replace(book, judgements=tuple(judgements)), notes


def as_first_stated(old: Reserve, book: TriangleBook) -> TriangleBook:
    """Return the book at the old date with the old assumptions, as far as its cells remain."""
    whole = book.known(book.amounts.whole)

    def remains(judgement: Judgement) -> bool:
        origins = {None, *whole.labels, *(f"{label}.0" for label in whole.labels)}
        lines, ages = {None, *book.amounts.segments}, {None, *whole.ages.tolist()}
        return (
            judgement.origin in origins
            and judgement.line in lines
            and judgement.development in ages
        )

    earlier = (Judgement(**row) for row in old.provenance.get("judgements", ()))
    age = book.request.tail_age if book.request.tail_age in whole.ages else None
    request = book.request._replace(tail_age=age)
    return replace(book, judgements=tuple(filter(remains, earlier)), request=request)


def _at_new_date(judgement: Judgement, triangle: AmountTriangle, last_age: int) -> Judgement | None:
    if judgement.action == "tail_factor":
        return judgement._replace(development=judgement.development or float(last_age))
    if judgement.origin is None or judgement.origin.removesuffix(".0") in triangle.labels:
        return judgement
    # The oldest origin has rolled off, but its diagonal runs on through the next.
    age = (judgement.development or 0) - MONTHS[triangle.grain.unit]
    if judgement.action == "exclude_diagonal" and age in triangle.ages:
        return judgement._replace(origin=triangle.labels[0], development=age)
    return None


def _paid_or_open(
    loss: Judgement, triangle: AmountTriangle, then: int, *, restated: bool
) -> Judgement:
    """Set the origin's payments since the old date against the other origins' median factors."""
    triangle, origin, value = triangle.completed(), origin_of(triangle, loss), loss.value or 0
    since = np.flatnonzero((triangle.known & (triangle.ends > then + 1))[origin])
    if not len(since):
        return loss
    before, others = triangle.paid[:, since[0] - 1], np.arange(len(triangle.origins)) != origin
    others &= triangle.known[:, since[-1]] & (before > 0)
    factors = triangle.paid[others, since[-1]] / before[others]
    usual = before[origin] * (np.median(factors) - 1 if len(factors) else 0)
    payments = np.diff(triangle.paid[origin], prepend=0)[since]
    excess, clear = payments.sum() - usual, usual < OTHERS_AT_MOST * value
    if clear and abs(excess - value) < NEAR * value and payments.max() >= 0.99 * value:
        return loss._replace(development=float(triangle.ages[since[payments.argmax()]]), sd=None)
    if restated or (clear and excess < NEAR * value):
        return loss
    raise InputError(
        f"The triangle cannot show whether '{loss}', of {value:,.0f}, has been paid since "
        f"{iso(then)}. That origin paid {payments.sum():,.0f}, where about {usual:,.0f} is usual. "
        "Give --judgements (judgements= in Python) with what is still open, and with the "
        "development at which the rest was paid."
    )
