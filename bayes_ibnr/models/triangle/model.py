"""The triangle model behind the interface."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.money import Judgement
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.posterior import Answer, Inference
from bayes_ibnr.models.base import POSTERIORS, BayesianModel
from bayes_ibnr.models.parts.prior_distributions import with_priors
from bayes_ibnr.models.parts.user_program import Hierarchy, traced
from bayes_ibnr.models.settings import Model
from bayes_ibnr.models.triangle import description
from bayes_ibnr.models.triangle import judgements as judged
from bayes_ibnr.models.triangle.arrays import cells_of
from bayes_ibnr.models.triangle.cash_flows import (
    flows_of,
    occurred_only,
    timed_tail,
    with_later_ages,
)
from bayes_ibnr.models.triangle.cells import Cells, TriangleInputs
from bayes_ibnr.models.triangle.description import checked_cells
from bayes_ibnr.models.triangle.likelihood import triangle_model
from bayes_ibnr.models.triangle.priors import SITES, TrianglePriors
from bayes_ibnr.models.triangle.process import Process, simulate
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.flows import Flows
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.model_error import error_factors, steps_table
from bayes_ibnr.predict.one_year import YEAR_DAYS, by_latest_origins
from bayes_ibnr.predict.terms import Request
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import check_size
from bayes_ibnr.support.runtime import computing

ANSWER = "expected_amount"
START = {"log_size": -4.0, "volatility_score": 0.0, "log_noise": -1.5, "log_revision_size": 0.0}
_EXPECTED = "It must take one argument, the book, and return what bi.parts.observe_amounts returns."


@dataclass(frozen=True, eq=False)
class TriangleProblem:
    """All that the model may know. A young segment takes its later ages from the `whole`."""

    stated: AmountTriangle
    settings: Model
    request: Request
    whole: AmountTriangle
    judgements: tuple[Judgement, ...] = ()

    @cached_property
    def recorded(self) -> AmountTriangle:
        return judged.without_large_losses(self.stated, self.judgements)

    @cached_property
    def triangle(self) -> AmountTriangle:
        return self.recorded.completed()

    @property
    def tail_factor(self) -> float | None:
        tail = self.arrays[0].stated_tail
        return float(tail.factor) if tail.given else None

    @cached_property
    def arrays(self) -> tuple[Cells, float]:
        cells, unit = cells_of(self.recorded)
        if tail := judged.stated_tail(self.judgements, self.request, self.stated, self.whole):
            cells = cells._replace(stated_tail=tail)
        return judged.judged_cells(cells, unit, self.stated, self.judgements), unit

    @cached_property
    def priors(self) -> TrianglePriors:
        given = {k: v for k, v in self.settings.priors.items() if not isinstance(v, str)}
        return TrianglePriors(*(np.asarray(v, float) for v in TrianglePriors()._replace(**given)))

    def expected_by_origin(self, process: Process) -> Numbers:
        """Return the mean of all future payments given the parameters, for whole origin periods."""
        large = judged.large_losses(self.stated, self.judgements, paid_too=False)[0]
        return self.arrays[1] * process.expected[..., : len(large)] + large

    def expected_amount(self, process: Process) -> Numbers:
        return self.expected_by_origin(process).sum(-1)


class ProcessDraws(NamedTuple):
    process: Process
    seed: int


class Projection(NamedTuple):
    flows: Flows
    notes: list[str]


class FittedTriangle(NamedTuple):
    flows: Flows
    groups: dict[str, dict[str, np.ndarray]]  # of draws, under ArviZ's names
    diagnostics: Diagnostics
    earlier_steps: pd.DataFrame
    model_error: float
    residuals: pd.DataFrame
    notes: list[str]
    expected: Float[np.ndarray, " origins"]  # the posterior mean of `expected_by_origin`


class TriangleModel(BayesianModel[TriangleProblem, ProcessDraws, Projection]):
    def program(self, problem: TriangleProblem) -> Program:
        inputs, settings = TriangleInputs(problem.arrays[0], problem.priors), problem.settings
        # An origin that lies far out can be a level or an outlier, and each is a mode.
        outliers = inputs.cells.crude_outliers
        rivals = ({"origin": outliers},) if outliers.any() else ()
        program = Program(triangle_model, None, inputs, START, rivals)
        if callable(function := settings.function):
            result = traced(function, inputs, settings.label, _EXPECTED).result
            if not isinstance(result, Process):
                kind = type(result).__name__
                raise InputError(f"The model {settings.label} returned {kind}. {_EXPECTED}")
            program = Program(lambda _, __: Hierarchy(function)(inputs), None, None, {})
        priors = {SITES.get(name, name): prior for name, prior in settings.priors.items()}
        return program._replace(function=with_priors(program.function, priors))

    def fingerprint(self, problem: TriangleProblem) -> str:
        if not callable(function := problem.settings.function):
            return ""
        with computing():
            inputs = TriangleInputs(problem.arrays[0], problem.priors)
            return traced(function, inputs, problem.settings.label, _EXPECTED).fingerprint()

    def forecast(self, problem: TriangleProblem, draws: ProcessDraws) -> Projection:
        triangle, factor, (cells, unit) = problem.triangle, problem.tail_factor, problem.arrays
        rng = np.random.default_rng(random_stream(draws.seed, "amounts").randint(2**31, size=4))
        future, (origins, ages) = simulate(draws.process, cells, rng), triangle.known.shape
        # A triangle in which nothing has happened gives no scale for what might.
        unit *= bool(np.nan_to_num(triangle.paid).any() or cells.revisions is not None)
        paid, revisions = (unit * table[:, :origins, :ages] for table in future[:2])
        tail, signals = unit * future.tail[:, :origins], np.zeros((len(paid), 0))
        notes = description.data_warnings(triangle)
        if cells.revisions is not None:
            next_year = triangle.ends <= triangle.valuation + YEAR_DAYS + 2
            signals = by_latest_origins((revisions * next_year).sum(2))
        if problem.whole.ages[-1] > triangle.ages[-1]:
            notes.append(
                f"Its oldest origin is {triangle.ages[-1]} months old. Its later development, to "
                f"{problem.whole.ages[-1]} months, follows the chain-ladder pattern of the whole."
            )
            errors = np.asarray(draws.process.tail_factor)
            triangle, paid, tail = with_later_ages(
                triangle, paid, problem.whole.completed(), errors
            )
            if factor is not None:
                within = triangle.latest(triangle.paid) + paid.sum(2)
                tail = np.asarray(draws.process.tail_excess)[:, None] * within
        paid, tail = occurred_only(triangle, paid, tail)
        # A large loss that is still open is paid in the pattern of its origin's other claims.
        large = judged.unpaid_large_losses(triangle, problem.judgements, len(paid), rng)
        shares = np.abs(paid.mean(0))
        shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
        paid, tail = paid + large[..., None] * shares, tail + large * ~shares.any(1)
        notes += description.release_note(
            problem.stated.completed(), (paid.sum() + tail.sum()) / len(paid)
        )
        later = timed_tail(triangle, paid, tail, rng)
        flows = flows_of(triangle, paid, later, signals, problem.request)
        return Projection(flows, notes + description.tail_note(triangle, paid, tail, factor))

    def fit(self, problem: TriangleProblem, inference: Inference) -> FittedTriangle:
        _check_request(problem)
        check_size(inference.draws, 12 * problem.triangle.paid.size)

        def digest(process: Process) -> tuple[np.ndarray, Process]:
            return np.asarray(problem.expected_amount(process)), process

        run = POSTERIORS[inference.method](self.program(problem), Answer(ANSWER, digest), inference)
        process = run.joined_extras()
        flows, notes = self.forecast(problem, ProcessDraws(process, inference.seed))
        total, sd = Distribution(flows.table().sum((1, 2))), inference.model_error
        if sd is None:
            priors, alone = problem.priors, problem.arrays[0].revisions is None
            sd = float(priors.model_error_alone if alone else priors.model_error)
        steps = pd.DataFrame()
        if sd:
            factors = error_factors(sd, run.parameters[ANSWER].shape, inference.seed)
            run.parameters.update(
                {"model_error": factors, ANSWER: run.parameters[ANSWER] * factors}
            )
            flows = flows.scaled(factors.ravel())
            steps = steps_table({"posterior predictive": total})
        residuals, by_cell = checked_cells(problem.triangle, *problem.arrays, process, inference)
        notes += description.outlier_notes(problem.triangle, residuals, problem.arrays[1])
        if not problem.settings.function:
            effects, scales = (np.concatenate(run.parameters[n]) for n in ("origin", "origin_sd"))
            notes += description.origin_notes(problem.triangle, effects, scales)
        expected = np.mean(problem.expected_by_origin(process), 0)
        groups = run.groups | by_cell
        return FittedTriangle(flows, groups, run.diagnostics, steps, sd, residuals, notes, expected)


def _check_request(problem: TriangleProblem) -> None:
    terms = problem.request.terms
    if problem.arrays[0].beliefs and problem.whole.ages[-1] > problem.stated.ages[-1]:
        raise InputError(
            "A line that is younger than the others takes their later ages, so its loss ratio and "
            "pattern cannot be judged. Reserve it alone, with a tail, and then use `combine`."
        )
    if problem.triangle.measure == "incurred" and terms.discount:
        raise InputError(
            "Incurred amounts do not show when claims are paid, so they cannot be discounted. Add "
            "the paid amounts."
        )
    if terms.reinsurance.retention is not None:
        raise InputError("Excess of loss needs individual claims. Give a net triangle instead.")
    if terms.future_inflation is not None:
        raise InputError(
            "A triangle cannot tell past inflation from growth, so no rate can replace it. Add a "
            "rate on top of it with --inflation."
        )
