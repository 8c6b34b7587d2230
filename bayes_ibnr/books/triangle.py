"""A triangle of amounts, and its segments."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.books.base import Task
from bayes_ibnr.books.money import MoneyBook
from bayes_ibnr.data.amount_triangle import Amounts, AmountTriangle, increments
from bayes_ibnr.data.calendar import iso, month_of
from bayes_ibnr.data.money import Judgement
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import parse_day
from bayes_ibnr.models.triangle.description import in_words
from bayes_ibnr.models.triangle.judgement_effects import effects_of
from bayes_ibnr.models.triangle.model import TriangleModel, TriangleProblem
from bayes_ibnr.models.triangle.priors import OF_CASE_RESERVES
from bayes_ibnr.predict.amount_baselines import baselines_of, history_of, occurred_by, pattern_of
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import computing


@dataclass(frozen=True, eq=False, kw_only=True)
class TriangleBook(MoneyBook):
    amounts: Amounts
    judgements: tuple[Judgement, ...] = ()

    @property
    def rows(self) -> Rows:
        return self.amounts.rows

    @property
    def complete_until(self) -> int:
        return self.amounts.whole.valuation

    @property
    def notes(self) -> list[str]:
        return list(self.amounts.warnings)

    @property
    def valuation(self) -> int:
        whole, date = self.amounts.whole, self.options.valuation_date
        if date is None and whole.is_square:
            raise InputError(whole.square_note)
        day = whole.valuation if date is None else parse_day("The valuation date", date)
        if (last := self.last_day_by(day)) != day:
            raise InputError(
                f"The triangle has no diagonal on {iso(day)}. Value at {iso(last)}, the last "
                "before it."
            )
        return day

    def source(self) -> dict[str, Any]:
        return dict(self.amounts.source)

    def last_day_by(self, day: int) -> int:
        return self.amounts.whole.as_of(day).valuation

    def known(self, triangle: AmountTriangle) -> AmountTriangle:
        known = triangle.as_of(self.valuation)
        for totals in (known.paid, known.incurred):
            if totals is not None and (unknown := np.isnan(known.latest(totals))).any():
                raise InputError(
                    f"The total of origin {known.labels[unknown.argmax()]} on "
                    f"{iso(self.valuation)} is not known. Value at another date."
                )
        return known

    def task(self) -> Task:
        return partial(self.reserve, self.known(self.amounts.whole))

    def segment_tasks(self, by: str) -> dict[str, Task]:
        return {
            name: partial(self.for_segment(name).reserve, self.known(segment), name)
            for name, segment in self.amounts.segments.items()
            if segment.origins[0] <= self.valuation
        }

    def reserve(self, triangle: AmountTriangle, segment: str | None = None) -> Reserve:
        problem, model = self.problem(triangle, segment), self.options.model
        completed, judgements, effects = triangle.completed(), pd.DataFrame(), pd.DataFrame()
        conflicts: list[str] = []
        with computing(self.options.device):
            found = TriangleModel().fit(problem, self.options.inference)
            if problem.judgements and (segment is not None or not self.amounts.segments):
                judgements, effects, conflicts = effects_of(problem, found, self.options.inference)
        unused = OF_CASE_RESERVES if problem.arrays[0].revisions is None else ()
        priors = {n: float(v) for n, v in problem.priors._asdict().items() if n not in unused}
        record = {
            "amounts_sha256": triangle.digest(),
            "model": model.settings(),
            "function": model.label if model.function else None,
            "priors": priors | dict(model.priors),
            "judgements": [judgement._asdict() for judgement in self.judgements],
            "model_error_sd": found.model_error,
        }
        cells = Rows(int(triangle.known.sum()), self.rows.set_aside[:0])
        return Reserve(
            valuation=triangle.valuation,
            flows=found.flows,
            terms=self.request.terms.to_dict(),
            diagnostics=found.diagnostics,
            rows=self.rows if segment is None else cells,
            provenance=self.provenance() | record,
            notes=(*(self.notes if segment is None else ()), *found.notes, *conflicts),
            method_text=in_words(problem.triangle, problem.arrays[0].stated_tail),
            history=history_of(completed),
            baselines=baselines_of(completed, self.options.seed),
            posterior=found.groups,
            earlier_steps=found.earlier_steps,
            residuals=found.residuals,
            judgements=judgements,
            judgement_effects=effects,
            triangle=triangle.cells(),
            inputs=self.options.inputs,
        )

    def problem(
        self, triangle: AmountTriangle | None = None, segment: str | None = None
    ) -> TriangleProblem:
        whole, lines = self.known(self.amounts.whole), list(self.amounts.segments)
        for judgement in self.judgements:
            if judgement.line is not None and judgement.line not in lines:
                cure = (
                    f"They are {lines}." if lines else "Reserve with --by, or leave the line out."
                )
                raise InputError(f"The judgement '{judgement}' matches no line. {cure}")
            if lines and judgement.line is None and judgement.action == "large_loss":
                raise InputError(f"The judgement '{judgement}' needs the line that has the loss.")
        judgements = tuple(j for j in self.judgements if j.line in (None, segment))
        return TriangleProblem(
            triangle or whole, self.options.model, self.request, whole, judgements
        )

    def digest(self, day: int) -> str:
        return self.amounts.whole.as_of(day).digest()

    def restatement(self, old: Reserve) -> str | None:
        """A rolling triangle has lost cells, so there only the others' totals are compared."""
        then = history_of(self.paid_triangle(old.valuation))
        shared = then.filter(["paid", "incurred", "case_reserves"])
        rolled = len(then) < len(old.history)
        if rolled and np.allclose(shared, old.history.reindex_like(shared)):
            return None
        return super().restatement(old)

    def fingerprint(self) -> object:
        known = self.known(self.amounts.whole)
        stated = known.measure, known.policy_months, known.grain.unit, np.ravel(known.lost).tolist()
        model = self.options.model.settings(), TriangleModel().fingerprint(self.problem())
        asked = self.options.inference.settings, self.request.provenance()
        return known.digest(), stated, model, asked

    def paid_triangle(self, day: int) -> AmountTriangle:
        return self.amounts.whole.as_of(day).completed()

    def outcome(self, first: int, last: int) -> pd.Series:
        triangle = self.paid_triangle(last)
        since = triangle.known & (triangle.ends > first + 1)
        paid = np.where(since, increments(triangle.paid) * _occurred_shares(triangle, first), 0)
        return pd.Series(paid.sum(1), triangle.labels)[triangle.origins <= first]

    def occurred_since(self, day: int, new: Reserve) -> float:
        triangle = self.paid_triangle(new.valuation)
        future = np.diff(pattern_of(triangle), prepend=0).clip(1e-12) * ~triangle.known
        then, now = ((future * _occurred_shares(triangle, d)).sum(1) for d in (day, new.valuation))
        earlier = np.where(now > 0, then / np.where(now > 0, now, 1), triangle.origins <= day)
        means = new.by_origin()["mean"].reindex(triangle.labels, fill_value=0)
        return float(means @ (1 - earlier.clip(0, 1)))


def _occurred_shares(triangle: AmountTriangle, day: int) -> np.ndarray:
    """Return each later cell's share for claims that had occurred by this day."""
    if not triangle.policy_months:
        return occurred_by(triangle, day)
    then, pattern = replace(triangle, valuation=day), pattern_of(triangle)
    paid = np.interp(month_of(day + 1) - month_of(then.origins), [0, *then.ages], [0, *pattern])
    unpaid = np.maximum(1 - paid / pattern[-1], 1e-12)
    return np.clip(1 - (1 - then.occurred) / unpaid, 0, 1)[:, None]
