"""What is still to be paid on the open claims, given their ages and payments (Norberg, 4.5).

Scoring the payments is the costly part, and it does not depend on the marks' parameters. So it is
done for a few reference mixtures, to draw candidates. Independence Metropolis steps among those
then give each draw of the reserve its own draw of the parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.models.claims import marks
from bayes_ibnr.models.claims.arrays import group_of
from bayes_ibnr.models.claims.atoms import CONTINUOUS, NIL
from bayes_ibnr.models.claims.estimates import Course
from bayes_ibnr.models.claims.fitted import FittedMarks
from bayes_ibnr.models.claims.likelihood import OFFSETS
from bayes_ibnr.models.claims.marks import SETTLEMENT, SIZE, Group, MarkDistribution
from bayes_ibnr.models.claims.simulated import (
    LEAST_AMOUNT,
    LONGEST_WAIT,
    SimulatedClaims,
    Sizes,
    TruncatedNormal,
    choose,
)
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import cached_jit
from bayes_ibnr.support.runtime import pad

BLOCK = 128  # open claims scored at once
REFERENCES, METROPOLIS_STEPS, SLOPE_DRAWS = 4, 6, 64
# The double integral's cells are quantiles of each type's own marginals, so no type is too narrow.
WAIT_LEVELS = np.concatenate([[0], special.ndtr(np.linspace(-2.75, 2.75, 12)), [1]])
SIZE_LEVELS = np.concatenate([[0], special.ndtr(np.linspace(-3.5, 3.25, 28)), [1]])
# A total paid that equals an atom has a probability, where other totals have a density. To weigh
# the two, totals count as known to this share of their value.
PAID_RESOLUTION = 0.01
NIL_EVIDENCE = -1.0  # about the mean score of an estimate, which says nothing of closing at nil
_IMPOSSIBLE = -1e30
_STEP = 1e-5


class Candidates(NamedTuple):
    wait: Float[np.ndarray, "claims draws"]  # from report to settlement, in days
    amount: Float[np.ndarray, "claims draws"]
    outcome: Int[np.ndarray, "claims draws"]


def draws_by_reference(fitted: FittedMarks, draws: int) -> list[Int[np.ndarray, " draws"]]:
    return np.array_split(np.arange(draws), REFERENCES if len(fitted.mixtures.weights) > 1 else 1)


def simulate_open(
    fitted: FittedMarks, draws: Int[np.ndarray, " draws"], rng: np.random.Generator
) -> Iterator[SimulatedClaims]:
    """Simulate the open claims for those draws that share one reference distribution."""
    waiting = fitted.claims[fitted.claims["settled"].isna()]
    middle = int(draws[len(draws) // 2])
    reference = fitted.mixtures_of(middle)
    for first in range(0, len(waiting), BLOCK):
        block = OpenClaims(waiting.iloc[first : first + BLOCK], fitted, middle)
        drawn = block.candidates(reference, len(draws), rng)
        if len(fitted.mixtures.weights) > 1:
            drawn = block.moved(drawn, reference, draws, rng)
        live = rng.random(drawn.wait.shape) >= block.finished
        columns = np.broadcast_arrays(
            draws,
            block.occurred,
            -block.age,
            np.maximum(drawn.wait - block.age, 0) * live,
            block.paid,
            block.outstanding(drawn, draws, rng) * live,
            first + np.arange(len(block.paid))[:, None],
        )
        yield SimulatedClaims(*(column.ravel() for column in columns))


class OpenClaims:
    """Some open claims. Their own values are columns, which broadcast over draws or cells."""

    def __init__(self, claims: pd.DataFrame, fitted: FittedMarks, reference_draw: int) -> None:
        self.fitted, self.scales, self.pattern = fitted, fitted.scales, fitted.pattern
        self.offsets, estimates = fitted.offsets.mean(0), fitted.estimates
        self.group = group_of(claims, fitted.scales, fitted.atoms, fitted.kinds, True, BLOCK)
        self.year, self.report = (
            np.asarray(values)[: len(claims), None]
            for values in (self.group.year, self.group.report)
        )
        self.occurred, self.age = claims[["occurred"]].to_numpy(), claims[["wait"]].to_numpy()
        self.finished = claims[["finished"]].to_numpy()
        self.shift_places = fitted.shifts.places_of(claims)[..., None]
        self.shift = fitted.shifts.at(self.shift_places, reference_draw)
        self.paid = np.maximum(claims[["paid"]].to_numpy(), 0)
        self.estimates, self.places = estimates, claims.index.to_numpy()[:, None]
        self.incurred = claims[["incurred"]].to_numpy() if estimates else np.zeros_like(self.paid)

    def _waits(self, mixture: MarkDistribution) -> TruncatedNormal:
        bounds = (self.scales.standard(SETTLEMENT, self.age + more) for more in (0, LONGEST_WAIT))
        low, high = (np.asarray(marks.stretched(mixture, bound, np)) for bound in bounds)
        centre = marks.settlement_centre(mixture, self.year, self.report)
        return TruncatedNormal(np.asarray(centre), np.asarray(mixture.sds[SETTLEMENT]), low, high)

    def _sizes(self, mixture: MarkDistribution, settlement: np.ndarray, above: np.ndarray) -> Sizes:
        bounds = np.maximum(above, LEAST_AMOUNT), self.fitted.largest
        low, high = (self.scales.standard(SIZE, bound) for bound in bounds)
        return Sizes(mixture, self.year, self.report, settlement, self.shift, low, high)

    def _evidence(
        self, amounts: np.ndarray, settlement: np.ndarray, nudge: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return the log likelihood of the total paid and of the estimate, given these amounts."""
        scores = np.zeros(np.broadcast_shapes(amounts.shape, settlement.shape))
        offsets = self.offsets + nudge
        elapsed = self.age / self.scales.natural(SETTLEMENT, settlement)
        size = self.scales.standard(SIZE, amounts)
        if self.pattern is not None:
            share = self.paid / amounts
            # The density of a share becomes that of an amount.
            jacobian = ((share > 0) & (share < 1)) * np.log(amounts)
            scores += self.pattern.scores(share, elapsed, size, offsets[:-1]) - jacobian
        if self.estimates is not None:
            course = Course(elapsed, settlement, size)
            scores += self.estimates.scores(
                self.places, self.incurred, amounts, course, offsets[-1]
            )
        return scores

    def offset_scores(self, drawn: Candidates) -> Float[np.ndarray, "claims draws offsets"]:
        """Return the slope of each candidate's log likelihood in each offset."""
        ended = np.maximum(drawn.amount, LEAST_AMOUNT), self.scales.standard(SETTLEMENT, drawn.wait)
        nudged = np.stack([self._evidence(*ended, step) for step in _STEP * np.eye(OFFSETS)], -1)
        slopes = (nudged - self._evidence(*ended)[..., None]) / _STEP
        return slopes * (drawn.outcome != NIL)[..., None]

    def outstanding(
        self, drawn: Candidates, draws: np.ndarray, rng: np.random.Generator
    ) -> Float[np.ndarray, "claims draws"]:
        """The candidates were drawn at the offsets' mean, and move to each draw's own.

        To first order, a mean's slope in an offset is its covariance with that offset's score.
        """
        owed = np.maximum(drawn.amount - self.paid, 0)
        scores = self.offset_scores(Candidates(*(part[:, :SLOPE_DRAWS] for part in drawn)))
        # Without the cap, one large candidate would decide the slope.
        cap = np.quantile(owed, 0.95, axis=1, keepdims=True)
        some = np.minimum(owed[:, :SLOPE_DRAWS], cap)[..., None]
        means = some.mean(1, keepdims=True)
        slopes = np.clip(((some - means) * scores).mean(1) / (means[:, 0] + LEAST_AMOUNT), -3, 3)
        gaps = self.fitted.offsets[draws % len(self.fitted.offsets)] - self.offsets
        moved = np.minimum(owed * np.exp(slopes @ gaps.T), self.fitted.largest - self.paid)
        owed = np.where(drawn.outcome == CONTINUOUS, moved, owed)
        if self.estimates is None:
            return owed
        return self.estimates.beyond_reach(owed, self.incurred, self.paid, gaps[:, -1], rng)

    def ends(self, drawn: Candidates) -> list[Float[np.ndarray, "block draws"]]:
        """Return the candidates' standardised settlement delays and sizes, and their outcomes."""
        settlement = self.scales.standard(SETTLEMENT, drawn.wait)
        size = self.scales.standard(SIZE, np.maximum(drawn.amount, LEAST_AMOUNT))
        return [pad(values, BLOCK) for values in (settlement, size, drawn.outcome)]

    def _cell_scores(
        self, mixture: MarkDistribution
    ) -> Float[np.ndarray, "cells types claims waits"]:
        """Return the log probabilities of each cell of sizes, paid in full, nil and each atom."""
        mixture, paid = mixture.over(2), self.paid
        waits = self._waits(mixture)
        settlement = marks.unstretched(mixture, waits.quantile(_middles(WAIT_LEVELS)))
        allowed = np.asarray(self.group.allowed)[:, : len(paid), None]
        typed = allowed + marks.report_scores(mixture, self.report, np)
        timed = typed + waits.log_mass + np.log(np.diff(WAIT_LEVELS))
        odds = marks.outcome_odds(mixture, self.year, self.report, settlement, np)
        outcomes = timed + special.log_softmax(odds, 0)

        sizes = self._sizes(mixture, settlement, paid)
        continuous = outcomes[CONTINUOUS] - self._sizes(mixture, settlement, 0 * paid).log_mass
        levels, widths = (
            v[:, None, None, None] for v in (_middles(SIZE_LEVELS), np.diff(SIZE_LEVELS))
        )
        amounts = self.scales.natural(SIZE, sizes.quantile(levels))
        cells = continuous + sizes.log_mass + np.log(widths) + self._evidence(amounts, settlement)

        in_full = np.full_like(continuous, _IMPOSSIBLE)
        if self.pattern is not None:
            whole = np.maximum(paid, LEAST_AMOUNT)
            density = continuous + sizes.log_density_at_low - np.log(self.scales.sds[SIZE] * whole)
            in_full = np.where(paid > 0, density + self._evidence(whole, settlement), in_full)

        nil = np.where(paid > 0, _IMPOSSIBLE, outcomes[NIL] + (self.incurred > 0) * NIL_EVIDENCE)
        atoms = self.fitted.atoms.amounts[:, None, None, None]
        reached = np.round(paid, 2) == atoms
        on_atoms = outcomes[NIL + 1 :] + self._evidence(np.where(reached, paid, atoms), settlement)
        if self.pattern is not None:
            on_atoms -= reached * np.log(PAID_RESOLUTION * atoms)
        on_atoms = np.where(reached | (atoms > paid), on_atoms, _IMPOSSIBLE)
        return np.concatenate([cells, in_full[None], nil[None], on_atoms])

    def candidates(
        self, mixture: MarkDistribution, draws: int, rng: np.random.Generator
    ) -> Candidates:
        """Draw a cell, and then a point within it, under one mixture."""
        scores = np.moveaxis(self._cell_scores(mixture), 2, 0)
        probabilities = special.softmax(scores.reshape(len(scores), -1), 1)
        uniforms = rng.random((3, len(scores), draws))
        cell, kind, wait = np.unravel_index(choose(probabilities, uniforms[0]), scores.shape[1:])

        of_type = MarkDistribution(*(np.take(part, kind, -1, mode="clip") for part in mixture))
        settlement = marks.unstretched(
            of_type, self._waits(of_type).quantile(_within(WAIT_LEVELS, wait, uniforms[1]))
        )
        in_full = len(SIZE_LEVELS) - 1
        level = _within(SIZE_LEVELS, np.minimum(cell, in_full - 1), uniforms[2])
        size = self._sizes(of_type, settlement, self.paid).quantile(level)
        outcome = np.maximum(cell - in_full, CONTINUOUS)
        amount = np.select(
            [cell < in_full, cell == in_full],
            [self.scales.natural(SIZE, size), self.paid],
            self.fitted.atoms.by_outcome[outcome],
        )
        return Candidates(self.scales.natural(SETTLEMENT, settlement), amount, outcome)

    def moved(
        self,
        drawn: Candidates,
        reference: MarkDistribution,
        wanted: np.ndarray,
        rng: np.random.Generator,
    ) -> Candidates:
        """Turn candidates into one for each wanted draw, with the others as proposals."""
        claims, draws = drawn.wait.shape
        limit = self.fitted.atoms.limit
        ceiling = limit and self.scales.standard(SIZE, limit)
        pool = [values.T for values in self.ends(drawn)]

        def scores(
            mixtures: MarkDistribution, effects: np.ndarray, places: np.ndarray
        ) -> Float[np.ndarray, "claims draws"]:
            offered = [*(values[places] for values in pool), pad(effects, BLOCK).T]
            return np.asarray(_closed_scores(mixtures, offered, self.group, ceiling)).T[:claims]

        positions = np.arange(draws)
        repeated = MarkDistribution(*(np.repeat(part[None], draws, 0) for part in reference))
        proposal = scores(repeated, np.repeat(self.shift, draws, 1), positions)
        mixtures = self.fitted.mixtures_of(wanted)
        effects = self.fitted.shifts.at(self.shift_places, wanted)
        held, weight = (
            np.tile(positions, (claims, 1)),
            scores(mixtures, effects, positions) - proposal,
        )
        for step in range(1, METROPOLIS_STEPS + 1):
            offer = np.roll(positions, step)
            offered = scores(mixtures, effects, offer) - proposal[:, offer]
            accepted = offered - weight > -rng.standard_exponential(weight.shape)
            held, weight = np.where(accepted, offer, held), np.where(accepted, offered, weight)
        return Candidates(*(np.take_along_axis(values, held, 1) for values in drawn))


@cached_jit
def _closed_scores(
    mixtures: MarkDistribution, offered: list[np.ndarray], claims: Group, ceiling: float | None
) -> Float[jax.Array, "draws claims"]:
    def one(
        mixture: MarkDistribution,
        settlement: Numbers,
        size: Numbers,
        outcome: Numbers,
        effect: Numbers,
    ) -> jax.Array:
        ended = claims._replace(settlement=settlement, size=size, outcome=outcome, shift=effect)
        return marks.closed_scores(mixture, ended, ceiling, True)

    return jax.vmap(one)(mixtures, *offered)


def _middles(levels: np.ndarray) -> np.ndarray:
    return (levels[:-1] + levels[1:]) / 2


def _within(levels: np.ndarray, cells: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    return levels[cells] + uniforms * np.diff(levels)[cells]
