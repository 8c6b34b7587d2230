"""Individual claims, with their payments and case estimates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.books.base import Task
from bayes_ibnr.books.counts import segment_names
from bayes_ibnr.books.estimation import estimate, fingerprint_of, known_snapshot
from bayes_ibnr.books.money import MoneyBook
from bayes_ibnr.books.options import Options
from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.calendar import calendar_grain, sums_by_period
from bayes_ibnr.data.checks import default_valuation
from bayes_ibnr.data.claims import NONE_UNDATED, Claims, select
from bayes_ibnr.data.features import Features
from bayes_ibnr.data.money import Ledger, Payments
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import parse_day
from bayes_ibnr.models.claims import description
from bayes_ibnr.models.claims.model import ClaimDraws, ClaimsModel, ClaimsProblem
from bayes_ibnr.predict import amount_baselines
from bayes_ibnr.predict.effects import per_unit
from bayes_ibnr.reading.claims.extract import outcomes_known_until
from bayes_ibnr.reading.money.ledger import claim_ids, ledger_at
from bayes_ibnr.reading.money.payments import as_payments
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import computing, together


@dataclass(frozen=True, eq=False, kw_only=True)
class ClaimBook(MoneyBook):
    claims: Claims
    payments: Source | Payments | None
    estimates: Source | None
    named: dict[str, str | None]  # the columns that the user chose

    @property
    def rows(self) -> Rows:
        return self.claims.rows

    @property
    def valuation(self) -> int:
        if self.options.valuation_date is None:
            return default_valuation(self.claims)
        return parse_day("The valuation date", self.options.valuation_date)

    @property
    def complete_until(self) -> int:
        if self.payments is None:
            return outcomes_known_until(self.claims)
        return int(as_payments(self.payments, self.claims.dialect).frame["day"].max())

    def source(self) -> dict[str, Any]:
        given = {"payments": self.payments is not None, "estimates": self.estimates is not None}
        return self.claims.provenance(self.valuation) | {"named": self.named} | given

    def ledger(
        self, day: int, known: Claims | None = None, features: Features | None = None
    ) -> Ledger:
        """The start limits what is fitted, and not what is owed."""
        owed = select(self.claims, self.claims.reported <= day, None)
        return ledger_at(
            owed,
            day,
            self.payments,
            estimates=self.estimates,
            fitted=True if known is None else owed.table.frame.index.isin(known.table.frame.index),
            extracted=int(self.claims.reported.max()),
            terms=features.terms if features else (),
            **self.named,
        )

    def task(self) -> Task:
        known, snapshot, notes = known_snapshot(self.claims, self.options)
        ledger = self.ledger(snapshot.valuation, known, snapshot.features)
        problem = ClaimsProblem(ledger, snapshot, self.options.model, self.request)
        for_counts = replace(self.options, model_error=0)
        fit_counts = partial(estimate, snapshot, for_counts, known.rows, notes, self.source())
        return partial(reserve_claims, problem, self.options, fit_counts)

    def segment_tasks(self, by: str) -> dict[str, Task]:
        names, tasks = segment_names(self.claims, by), {}
        day = known_snapshot(self.claims, self.options)[1].valuation
        every = None if self.payments is None else as_payments(self.payments, self.claims.dialect)
        for name in sorted(set(names[self.claims.reported <= day])):
            claims = replace(select(self.claims, names == name, None), undated=NONE_UNDATED)
            payments = None
            if every is not None:
                frame = every.frame[every.frame["id"].isin(claim_ids(claims))]
                rows = Rows(len(frame), every.rows.set_aside[:0])
                payments = replace(every, frame=frame, rows=rows)
            book = replace(self, claims=claims, payments=payments)
            tasks[name] = book.at(day).for_segment(name).task()
        return tasks

    def digest(self, day: int) -> str:
        return self.ledger(day, known_snapshot(self.claims, self.at(day).options)[0]).digest()

    def fingerprint(self) -> object:
        known, snapshot, _ = known_snapshot(self.claims, self.options)
        ledger = self.ledger(snapshot.valuation, known)
        amounts = ledger.digest(), ledger.claims["kind"].tolist(), ledger.columns
        return fingerprint_of(snapshot, self.options), amounts, self.provenance()

    def occurred_since(self, day: int, new: Reserve) -> float:
        return float(new.flows.table()[:, new.flows.origins > day].sum((1, 2)).mean())

    def paid_triangle(self, day: int) -> AmountTriangle | None:
        return amount_baselines.paid_triangle(self.ledger(day), day + 1)

    def outcome(self, first: int, last: int) -> pd.Series:
        ledger, year = self.ledger(last), calendar_grain("year")
        claims = ledger.claims
        if ledger.payments is not None:
            made = ledger.payments[ledger.payments["day"] > first]
            amounts = np.bincount(made["claim"], made["amount"], len(claims))
        elif ledger.timed and "paid to date" not in ledger.columns:
            amounts = claims["amount"].where(claims["settled"] > first).fillna(0).to_numpy()
        else:
            raise InputError("The claims do not say when they were paid. Add --payments.")
        earlier = claims["occurred"].to_numpy() <= first
        return sums_by_period(year, claims["occurred"].to_numpy()[earlier], amounts[earlier])


def reserve_claims(
    problem: ClaimsProblem, options: Options, fit_counts: Callable[[], Fit]
) -> Reserve:
    (ledger, snapshot, _, request), inference, model = problem, options.inference, ClaimsModel()
    with computing(options.device):
        # Each fit has steps that use only one core.
        amounts, counts = together(partial(model.fit, problem, inference), fit_counts)
        draws = ClaimDraws(amounts, counts.ibnr(), inference)
        flows, steps, by_claim, sd = model.forecast(problem, draws)
    triangle = amount_baselines.paid_triangle(ledger, snapshot.observed_until)
    notes, baselines = description.notes_on(ledger, amounts), pd.DataFrame()
    if triangle is not None:
        notes += amount_baselines.disagreement_warning(triangle, flows, options.seed)
        baselines = amount_baselines.baselines_of(triangle, options.seed)
    columns = counts.provenance["columns"] | ledger.columns
    record = request.provenance() | {"columns": columns, "amounts_sha256": ledger.digest()}
    return Reserve(
        valuation=snapshot.valuation,
        flows=flows,
        terms=request.terms.to_dict(),
        diagnostics=amounts.marks.diagnostics,
        rows=counts.rows,
        provenance=counts.provenance | record | inference.settings | {"model_error_sd": sd},
        notes=tuple(notes),
        method_text=description.in_words(amounts, request.terms),
        history=description.history_of(ledger, triangle),
        baselines=baselines,
        triangle=pd.DataFrame() if triangle is None else triangle.cells(),
        count_fit=counts,
        open_claims=description.open_claims(ledger),
        claim_types=amounts.marks.types,
        payment_rows=ledger.payment_rows,
        payments_next_year=amounts.next_year,
        posterior=per_unit(amounts.marks.posterior, snapshot.features),
        earlier_steps=steps,
        claims=by_claim.table(ledger.ids) if ledger.timed else pd.DataFrame(),
        inputs=options.inputs,
    )
