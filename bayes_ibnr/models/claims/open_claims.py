"""What is still to be paid on the open claims, given their ages and payments (Norberg, 4.5).

Scoring the payments is the costly part, and it does not depend on the marks' parameters. So it is
done for a few reference laws, to draw candidates. Independence Metropolis steps among those then
give each draw of the reserve its own draw of the parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from bayes_ibnr.models.claims import marks
from bayes_ibnr.models.claims.atoms import CONTINUOUS, NIL
from bayes_ibnr.models.claims.estimates import Course, EstimateDistribution
from bayes_ibnr.models.claims.marks import SETTLEMENT, SIZE, Group, MarkDistribution
from bayes_ibnr.models.claims.marks_fit import FittedMarks, group_of
from bayes_ibnr.models.claims.pattern import Pattern
from bayes_ibnr.models.claims.simulated import (
    LONGEST_WAIT,
    SimulatedClaims,
    TruncatedNormal,
    choose,
)
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import cached_jit
from bayes_ibnr.support.runtime import pad

BLOCK = 128  # open claims scored at once
REFERENCES, METROPOLIS_STEPS = 4, 6
# The double integral's cells are quantiles of each type's own laws, so no type is too narrow.
WAIT_LEVELS = np.concatenate([[0], special.ndtr(np.linspace(-2.75, 2.75, 12)), [1]])
SIZE_LEVELS = np.concatenate([[0], special.ndtr(np.linspace(-3.5, 3.25, 28)), [1]])
# A total paid that equals an atom has a probability, where other totals have a density. To weigh
# the two, totals count as known to this share of their value.
PAID_RESOLUTION = 0.01
NIL_EVIDENCE = -1.0  # about the mean score of an estimate, which says nothing of closing at nil
_IMPOSSIBLE = -1e30
_LEAST_AMOUNT = 1e-9


class Candidates(NamedTuple):
    wait: Float[np.ndarray, "claims draws"]  # from report to settlement, in days
    amount: Float[np.ndarray, "claims draws"]
    outcome: Int[np.ndarray, "claims draws"]


def draws_by_reference(fitted: FittedMarks, draws: int) -> list[Int[np.ndarray, " draws"]]:
    return np.array_split(np.arange(draws), REFERENCES if len(fitted.laws.weights) > 1 else 1)


def simulate_open(
    fitted: FittedMarks,
    pattern: Pattern | None,
    draws: Int[np.ndarray, " draws"],
    rng: np.random.Generator,
    estimates: EstimateDistribution | None = None,
) -> Iterator[SimulatedClaims]:
    """For some of the reserve's draws, which share one reference law."""
    waiting = fitted.claims[fitted.claims["settled"].isna()]
    middle = int(draws[len(draws) // 2])
    reference = fitted.laws_of(middle)
    for first in range(0, len(waiting), BLOCK):
        block = _Block(waiting.iloc[first : first + BLOCK], fitted, middle, pattern, estimates)
        drawn = block.candidates(reference, len(draws), rng)
        if len(fitted.laws.weights) > 1:
            drawn = block.moved(drawn, reference, draws, rng)
        outstanding = np.maximum(drawn.amount - block.paid, 0)
        if estimates is not None:
            outstanding = estimates.outstanding(outstanding, block.incurred, block.paid, draws, rng)
        columns = np.broadcast_arrays(
            draws,
            block.occurred,
            -block.age,
            np.maximum(drawn.wait - block.age, 0),
            block.paid,
            outstanding,
            first + np.arange(len(block.paid))[:, None],
        )
        yield SimulatedClaims(*(column.ravel() for column in columns))


class _Block:
    """Some open claims. Their own values are columns, which broadcast over draws or cells."""

    def __init__(
        self,
        claims: pd.DataFrame,
        fitted: FittedMarks,
        reference_draw: int,
        pattern: Pattern | None,
        estimates: EstimateDistribution | None,
    ) -> None:
        self.fitted, self.scales, self.pattern = fitted, fitted.scales, pattern
        self.group = group_of(claims, fitted.scales, fitted.atoms, fitted.kinds, True, BLOCK)
        self.year, self.report = (
            np.asarray(values)[: len(claims), None]
            for values in (self.group.year, self.group.report)
        )
        self.occurred, self.age = claims[["occurred"]].to_numpy(), claims[["wait"]].to_numpy()
        self.time = claims[["time"]].to_numpy()
        self.origin_effect = fitted.origins.at(self.time, reference_draw)
        self.paid = np.maximum(claims[["paid"]].to_numpy(), 0)
        self.estimates, self.places = estimates, claims.index.to_numpy()[:, None]
        self.incurred = claims[["incurred"]].to_numpy() if estimates else np.zeros_like(self.paid)

    def _waits(self, law: MarkDistribution) -> TruncatedNormal:
        bounds = (self.scales.standard(SETTLEMENT, self.age + more) for more in (0, LONGEST_WAIT))
        low, high = (np.asarray(marks.stretched(law, bound, np)) for bound in bounds)
        centre = marks.settlement_centre(law, self.year, self.report)
        return TruncatedNormal(np.asarray(centre), np.asarray(law.spreads[SETTLEMENT]), low, high)

    def _sizes(
        self, law: MarkDistribution, settlement: np.ndarray, above: np.ndarray
    ) -> TruncatedNormal:
        bounds = np.maximum(above, _LEAST_AMOUNT), self.fitted.largest
        centre = marks.size_centre(law, self.year, self.report, settlement) + self.origin_effect
        low, high = (self.scales.standard(SIZE, bound) for bound in bounds)
        return TruncatedNormal(np.asarray(centre), np.asarray(law.spreads[SIZE]), low, high)

    def _evidence(self, amounts: np.ndarray, settlement: np.ndarray) -> np.ndarray:
        """The log likelihood of the total paid and of the case estimate, given these amounts."""
        scores = np.zeros(np.broadcast_shapes(amounts.shape, settlement.shape))
        elapsed = self.age / self.scales.natural(SETTLEMENT, settlement)
        size = self.scales.standard(SIZE, amounts)
        if self.pattern is not None:
            share = self.paid / amounts
            # The density of a share becomes that of an amount.
            scores += self.pattern.scores(share, elapsed, size) - (
                (share > 0) & (share < 1)
            ) * np.log(amounts)
        if self.estimates is not None:
            course = Course(elapsed, settlement, size)
            scores += self.estimates.scores(self.places, self.incurred, amounts, course)
        return scores

    def _cell_scores(self, law: MarkDistribution) -> Float[np.ndarray, "cells types claims waits"]:
        """The log chances of: each cell of sizes, being paid in full already, nil, each atom."""
        law, paid = law.over(2), self.paid
        waits = self._waits(law)
        settlement = marks.unstretched(law, waits.quantile(_middles(WAIT_LEVELS)))
        allowed = np.asarray(self.group.allowed)[:, : len(paid), None]
        typed = allowed + marks.report_scores(law, self.report, np)
        timed = typed + waits.log_mass + np.log(np.diff(WAIT_LEVELS))
        odds = marks.outcome_odds(law, self.year, self.report, settlement, np)
        outcomes = timed + special.log_softmax(odds, 0)

        sizes = self._sizes(law, settlement, paid)
        continuous = outcomes[CONTINUOUS] - self._sizes(law, settlement, 0 * paid).log_mass
        levels, widths = (
            v[:, None, None, None] for v in (_middles(SIZE_LEVELS), np.diff(SIZE_LEVELS))
        )
        amounts = self.scales.natural(SIZE, sizes.quantile(levels))
        cells = continuous + sizes.log_mass + np.log(widths) + self._evidence(amounts, settlement)

        in_full = np.full_like(continuous, _IMPOSSIBLE)
        if self.pattern is not None:
            whole = np.maximum(paid, _LEAST_AMOUNT)
            distance = (sizes.low - sizes.centre) / sizes.spread
            width = np.sqrt(2 * np.pi) * sizes.spread * self.scales.spreads[SIZE] * whole
            density = continuous - distance**2 / 2 - np.log(width)
            in_full = np.where(paid > 0, density + self._evidence(whole, settlement), in_full)

        nil = np.where(paid > 0, _IMPOSSIBLE, outcomes[NIL] + (self.incurred > 0) * NIL_EVIDENCE)
        atoms = self.fitted.atoms.amounts[:, None, None, None]
        reached = np.round(paid, 2) == atoms
        on_atoms = outcomes[NIL + 1 :] + self._evidence(np.where(reached, paid, atoms), settlement)
        if self.pattern is not None:
            on_atoms -= reached * np.log(PAID_RESOLUTION * atoms)
        on_atoms = np.where(reached | (atoms > paid), on_atoms, _IMPOSSIBLE)
        return np.concatenate([cells, in_full[None], nil[None], on_atoms])

    def candidates(self, law: MarkDistribution, draws: int, rng: np.random.Generator) -> Candidates:
        """Draws under one law: a cell, and then a point within it."""
        scores = np.moveaxis(self._cell_scores(law), 2, 0)
        chances = special.softmax(scores.reshape(len(scores), -1), 1)
        uniforms = rng.random((3, len(scores), draws))
        cell, kind, wait = np.unravel_index(choose(chances, uniforms[0]), scores.shape[1:])

        of_type = MarkDistribution(*(np.take(part, kind, -1, mode="clip") for part in law))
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
        settlement = self.scales.standard(SETTLEMENT, drawn.wait)
        size = self.scales.standard(SIZE, np.maximum(drawn.amount, _LEAST_AMOUNT))
        pool = [pad(values, BLOCK).T for values in (settlement, size, drawn.outcome)]

        def scores(
            laws: MarkDistribution, effects: np.ndarray, places: np.ndarray
        ) -> Float[np.ndarray, "claims draws"]:
            offered = [*(values[places] for values in pool), pad(effects, BLOCK).T]
            return np.asarray(_closed_scores(laws, offered, self.group, ceiling)).T[:claims]

        positions = np.arange(draws)
        repeated = MarkDistribution(*(np.repeat(part[None], draws, 0) for part in reference))
        proposal = scores(repeated, np.repeat(self.origin_effect, draws, 1), positions)
        laws, effects = self.fitted.laws_of(wanted), self.fitted.origins.at(self.time, wanted)
        held, weight = np.tile(positions, (claims, 1)), scores(laws, effects, positions) - proposal
        for step in range(1, METROPOLIS_STEPS + 1):
            offer = np.roll(positions, step)
            offered = scores(laws, effects, offer) - proposal[:, offer]
            accepted = offered - weight > -rng.standard_exponential(weight.shape)
            held, weight = np.where(accepted, offer, held), np.where(accepted, offered, weight)
        return Candidates(*(np.take_along_axis(values, held, 1) for values in drawn))


@cached_jit
def _closed_scores(
    laws: MarkDistribution, offered: list[np.ndarray], claims: Group, ceiling: float | None
) -> Float[jax.Array, "draws claims"]:
    def one(
        law: MarkDistribution, settlement: Numbers, size: Numbers, outcome: Numbers, effect: Numbers
    ) -> jax.Array:
        ended = claims._replace(
            settlement=settlement, size=size, outcome=outcome, origin_effect=effect
        )
        return marks.closed_scores(law, ended, ceiling, True)

    return jax.vmap(one)(laws, *offered)


def _middles(levels: np.ndarray) -> np.ndarray:
    return (levels[:-1] + levels[1:]) / 2


def _within(levels: np.ndarray, cells: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    return levels[cells] + uniforms * np.diff(levels)[cells]
