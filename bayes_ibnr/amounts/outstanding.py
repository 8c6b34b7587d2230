"""Simulating what is still to be paid: on open claims, and on claims not yet reported."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.amounts import marks
from bayes_ibnr.amounts.marks import MarkLaw
from bayes_ibnr.amounts.marks_fit import FittedMarks, group_of
from bayes_ibnr.amounts.pattern import Pattern
from bayes_ibnr.prediction.estimate import Estimate
from bayes_ibnr.support.runtime import pad

BLOCK = 256  # open claims scored at once
WAITS, AMOUNTS = 32, 56
LONGEST_WAIT = 40 * 365.25
# A lognormal has no upper end, and its mean would be ruled by sizes that no data supports.
SIZE_CAP = 10


class Futures(NamedTuple):
    """Simulated claims. Times are days from the valuation date, negative in the past."""

    draw: Int[np.ndarray, " claims"]
    occurred: Int[np.ndarray, " claims"]  # a day of the calendar
    reported: Float[np.ndarray, " claims"]
    settled: Float[np.ndarray, " claims"]
    paid: Float[np.ndarray, " claims"]
    outstanding: Float[np.ndarray, " claims"]


def _choose(chances: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """For each row of chances, the columns that its row of uniforms picks."""
    totals = chances.cumsum(1)
    rows = np.arange(len(totals))[:, None]
    picks = np.searchsorted((totals / totals[:, -1:] + rows).ravel(), uniforms + rows, "right")
    return np.minimum(picks - rows * chances.shape[1], chances.shape[1] - 1)


def open_futures(
    fitted: FittedMarks,
    pattern: Pattern | None,
    laws: list[MarkLaw],
    shares: list[np.ndarray],
    rng: np.random.RandomState,
) -> Iterator[Futures]:
    """Draw each open claim's settlement delay and size given its age and payments, as in (4.5).

    The double integral is a grid, in the logarithms of the time and the amount that remain.
    `shares[i]` lists the draws that `laws[i]` serves.
    """
    claims, scales = fitted.claims, fitted.scales
    amounts = claims.loc[claims["amount"] > 0, "amount"]
    largest = SIZE_CAP * max(amounts.max(), claims["paid"].max())
    log_waits, wait_step = np.linspace(np.log(0.5), np.log(LONGEST_WAIT), WAITS, retstep=True)
    log_left, left_step = np.linspace(
        np.log(amounts.quantile(0.01) / 20), np.log(largest), AMOUNTS, retstep=True
    )
    waits, left = np.exp(log_waits), np.append(0, np.exp(log_left))
    waiting = claims[claims["settled"].isna()]
    for first in range(0, len(waiting), BLOCK):
        block = waiting.iloc[first : first + BLOCK]
        ages, paid = block["wait"].to_numpy(), np.maximum(block["paid"].to_numpy(), 0)
        delays, sizes = ages[:, None] + waits, np.maximum(paid[:, None] + left, 1e-9)
        size = scales.standard(2, sizes)
        # Column 0 is an atom: nil if nothing is paid, and otherwise paid in full already.
        widths = np.where(left > 0, left_step * left / sizes / scales.spreads[2], 1.0)
        evidence = np.log(waits / delays)[..., None] + np.log(widths)[:, None]
        atom = np.where(paid > 0, -np.inf, 0.0)[:, None]
        if pattern is not None:
            scores = pattern.scores(
                (paid[:, None] / sizes)[:, None], (ages[:, None] / delays)[..., None], size[:, None]
            )
            # As densities of the amount paid: the share's over the size, and the size's own.
            evidence[..., 1:] += (scores - (paid > 0)[:, None, None] * np.log(sizes)[:, None])[
                ..., 1:
            ]
            atom = np.where(
                paid[:, None] > 0, scores[..., 0] - np.log(sizes[:, :1] * scales.spreads[2]), 0.0
            )
        evidence[..., 0] += atom
        group = group_of(block, scales, fitted.kinds, len(laws[0].weights), True, BLOCK)
        arrays = [pad(a, BLOCK) for a in (scales.standard(1, delays), size, evidence, paid == 0)]
        for law, draws in zip(laws, shares, strict=True):
            chances = np.asarray(marks.grid_chances(law, group, *arrays))[: len(block)]
            picks = _choose(
                chances.reshape(len(block), -1), rng.uniform(size=(len(block), len(draws)))
            )
            wait, amount = np.divmod(picks.ravel(), len(left))
            jitter = rng.uniform(-0.5, 0.5, (2, picks.size))
            yield Futures(
                np.tile(draws, len(block)),
                np.repeat(block["occurred"].to_numpy(), len(draws)),
                np.repeat(-ages, len(draws)),
                waits[wait] * np.exp(wait_step * jitter[0]),
                np.repeat(paid, len(draws)),
                left[amount]
                * np.exp(left_step * jitter[1])
                / (np.sinh(left_step / 2) / (left_step / 2)),
            )


def unreported_futures(
    counts: Estimate,
    fitted: FittedMarks,
    timed: bool,
    laws: list[MarkLaw],
    shares: list[np.ndarray],
    rng: np.random.RandomState,
) -> Iterator[Futures]:
    """Give each claim of each draw of the count model its delay, and its marks given that delay."""
    forecast, snapshot, scales = counts._forecast, counts._snapshot, fitted.scales
    now, edges, by_row = snapshot.observed_until, forecast.edges, counts.ibnr()._rows
    waits = np.append(0, np.geomspace(1, 6 * forecast.longest_delay + 30, 24))
    pending = np.stack([forecast.pending(now + wait).astype(np.float32) for wait in waits], -1)
    largest = SIZE_CAP * max(fitted.claims["amount"].max(), fitted.claims["paid"].max())
    for law, draws in zip(laws, shares, strict=True):
        numbers = by_row[draws]
        draw, row = (
            np.repeat(i.ravel(), numbers.ravel())
            for i in np.meshgrid(draws, np.arange(len(edges) - 1), indexing="ij")
        )
        if not len(draw):
            continue
        chances = np.maximum(-np.diff(pending[draw % len(pending), row].astype(float)), 0) + 1e-30
        step = _choose(chances, rng.uniform(size=(len(draw), 1)))[:, 0]
        reported, occurred = (
            rng.uniform(waits[step], waits[step + 1]),
            rng.uniform(edges[row], edges[row + 1]),
        )
        report = scales.standard(0, np.maximum(now + reported - occurred, 0.1))
        scores = (
            np.log(law.weights)[:, None]
            - ((report - law.centres[0, :, None]) / law.spreads[0, :, None]) ** 2 / 2
        )
        kinds = special.softmax(scores - np.log(law.spreads[0, :, None]), 0)
        own: Any = _choose(kinds.T, rng.uniform(size=(len(draw), 1)))[:, 0], np.arange(len(draw))
        settlement = timed * rng.normal(
            marks.settlement_centre(law, report)[own], law.spreads[1][own[0]]
        )
        size = rng.normal(
            marks.size_centre(law, scales.year(occurred), report, settlement)[own],
            law.spreads[2][own[0]],
        )
        is_nil = rng.uniform(size=len(draw)) < special.expit(marks.nil_odds(law, settlement))
        yield Futures(
            draw,
            np.floor(occurred).astype(np.int64),
            reported,
            reported + timed * np.minimum(scales.natural(1, settlement), LONGEST_WAIT),
            np.zeros(len(draw)),
            np.minimum(scales.natural(2, size), largest) * ~is_nil,
        )
