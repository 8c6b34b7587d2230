"""From a triangle's future cells to payments by date."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.models.triangle.arrays import age_units, age_widths
from bayes_ibnr.predict.amount_baselines import occurred_by, occurred_share, pattern_of
from bayes_ibnr.predict.flows import NET, WHOLE, Flows, steps_from
from bayes_ibnr.predict.terms import Request, value_factor

TAIL_UNITS = 40  # of age, over which the tail is paid
TAIL_DECAY = 0.6  # by unit of age, where no last cell shows it
DECAY_SD = 0.5  # of the logit of each origin's decay

Paid = Float[np.ndarray, "draws origins ages"]


def with_later_ages(
    triangle: AmountTriangle,
    cells: Paid,
    whole: AmountTriangle,
    errors: Float[np.ndarray, " draws"],
) -> tuple[AmountTriangle, Paid, Float[np.ndarray, "draws origins"]]:
    """Return the triangle and its future with the whole's later ages, and the tail."""
    later, pattern = whole.ages > triangle.ages[-1], pattern_of(whole)
    reached = np.interp(triangle.ages[-1], whole.ages, pattern)
    shares = np.diff(pattern[later], prepend=reached) / (reached or np.inf)
    added = (
        (triangle.latest(triangle.paid) + cells.sum(2))[..., None] * shares * errors[:, None, None]
    )
    paid = np.pad(triangle.paid, [(0, 0), (0, later.sum())], constant_values=np.nan)
    ages = np.append(triangle.ages, whole.ages[later])
    longer = replace(triangle, ages=ages, paid=paid, incurred=None, counts=None)
    beyond = np.maximum(added[..., -1], 0) * TAIL_DECAY / (1 - TAIL_DECAY)
    return longer, np.concatenate([cells, added], 2), beyond


def occurred_only(
    triangle: AmountTriangle, cells: Paid, tail: np.ndarray
) -> tuple[Paid, np.ndarray]:
    """Keep the payments on claims that have occurred. Those fall earlier than the others."""
    means = cells.mean(0)
    share = occurred_share(triangle, means.sum(1) + tail.mean(0))
    timing = occurred_by(triangle, triangle.valuation)
    timed = (means * timing).sum(1)
    scale = np.where(timed != 0, means.sum(1) / np.where(timed != 0, timed, 1), 1)
    return cells * (share * scale)[:, None] * timing, tail * share


def timed_tail(
    triangle: AmountTriangle, cells: Paid, tail: np.ndarray, rng: np.random.Generator
) -> Float[np.ndarray, "draws origins units"]:
    """Spread the tail geometrically, so that it goes on from the payments of the last age."""
    ahead = ~triangle.known[:, -1]
    last = cells[:, ahead, -1].sum() * (age_units(triangle) / age_widths(triangle))[-1]
    beyond = tail[:, ahead].sum()
    odds = beyond / last if min(beyond, last) > 0 else TAIL_DECAY / (1 - TAIL_DECAY)
    decays = special.expit(rng.normal(np.log(odds), DECAY_SD, tail.shape))
    fading = decays[..., None] ** np.arange(TAIL_UNITS)
    return tail[..., None] * fading / fading.sum(2, keepdims=True)


def flows_of(
    triangle: AmountTriangle,
    cells: Paid,
    tail: Float[np.ndarray, "draws origins units"],
    signals: np.ndarray,
    request: Request,
) -> Flows:
    """Each cell, and each unit of age of the tail, is paid evenly over its days."""
    now, terms = triangle.valuation + 1, request.terms
    cuts, labels = steps_from(now, request.cash_flow_period, request.horizon_days)
    amounts = np.concatenate([cells, tail], 2)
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
    factors = shares * np.array(terms.on_each_basis(years))
    factors[NET] *= 1 - terms.reinsurance.quota_share
    table = np.stack([np.einsum("doa,oas->dos", amounts, own, optimize=True) for own in factors])
    return Flows({WHOLE: table}, triangle.origins, triangle.labels, cuts, labels, signals)
