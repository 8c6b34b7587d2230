"""The two kinds of data that a reserve is made from, behind one interface."""

import zlib
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.amount_triangle import Amounts, AmountTriangle, increments
from bayes_ibnr.data.calendar import calendar_grain, iso, month_of, sums_by_period
from bayes_ibnr.data.checks import default_valuation
from bayes_ibnr.data.claims import NONE_UNDATED, Claims, select
from bayes_ibnr.data.ledger import Ledger, Payments
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.models.base import Inference
from bayes_ibnr.models.claims.model import estimate_reserve
from bayes_ibnr.models.triangle.model import reserve_triangle
from bayes_ibnr.predict.amount_baselines import occurred_by, paid_triangle, pattern_of
from bayes_ibnr.predict.request import Request
from bayes_ibnr.reading.claims.extract import outcomes_known_until
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.money.ledger import claim_ids, ledger_at
from bayes_ibnr.reading.money.payments import as_payments
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import computing
from bayes_ibnr.support.tasks import Executor
from bayes_ibnr.workflow.fit import estimate, fingerprint_of, known_snapshot
from bayes_ibnr.workflow.options import Options
from bayes_ibnr.workflow.reserve import Reserve
from bayes_ibnr.workflow.reserve_segments import reserve_segments
from bayes_ibnr.workflow.segments import segment_names


@dataclass(frozen=True, eq=False)
class ClaimBook:
    """Individual claims. `named` has the columns that the user chose."""

    claims: Claims
    options: Options
    payments: Source | Payments | None
    estimates: Source | None
    named: dict[str, str | None]

    @property
    def rows(self) -> Rows:
        return self.claims.rows

    @property
    def inputs(self) -> tuple[Path, ...]:
        return self.options.inputs

    @property
    def settings(self) -> dict[str, Any]:
        names = ("method", "draws", "chains", "seed", "period")
        return {name: getattr(self.options, name) for name in names} | {
            "model": self.options.model.settings()
        }

    def source(self, day: int) -> dict[str, Any]:
        return self.claims.provenance(day) | {
            "named": self.named,
            "payments": self.payments is not None,
            "estimates": self.estimates is not None,
        }

    def valuation_day(self, date: DateLike | None) -> int:
        return (
            default_valuation(self.claims)
            if date is None
            else parse_day("The valuation date", date)
        )

    def last_day_by(self, day: int) -> int:
        """The last day, up to this one, to which the payments are known."""
        return day

    def ledger(self, day: int, known: Claims | None = None) -> Ledger:
        """The start limits what is fitted, and not what is owed."""
        owed = select(self.claims, self.claims.reported <= day, None)
        return ledger_at(
            owed,
            day,
            self.payments,
            estimates=self.estimates,
            fitted=True if known is None else owed.table.frame.index.isin(known.table.frame.index),
            extracted=int(self.claims.reported.max()),
            settlement=self.named["settlement"],
            amount=self.named["amount"],
            claim_type=self.named["claim_type"],
        )

    def reserve(
        self, day: int | None, request: Request, by: str | None = None, executor: Executor = None
    ) -> Reserve:
        options = self.options if day is None else replace(self.options, valuation_date=iso(day))
        known, snapshot, notes = known_snapshot(self.claims, options)
        if by is not None:
            quiet = replace(self, options=replace(options, progress=False))
            parts = quiet.split(columns.find_named(known.table.names, by), snapshot.valuation)
            tasks = {
                name: partial(own.reserve, snapshot.valuation, request)
                for name, own in parts.items()
            }
            return reserve_segments(
                partial(quiet.reserve, day, request), tasks, by, executor, options.progress
            )
        ledger = self.ledger(snapshot.valuation, known)
        source = self.source(snapshot.valuation)
        options = (
            replace(options, model=options.model.as_known_on(snapshot.valuation))
            if day
            else options
        )
        counts = partial(estimate, snapshot, options, known.rows, notes, source)
        return estimate_reserve(counts, ledger, snapshot, options, request)

    def split(self, by: str, day: int) -> dict[str, "ClaimBook"]:
        names, books = segment_names(self.claims, by), {}
        payments = (
            None if self.payments is None else as_payments(self.payments, self.claims.dialect)
        )
        for name in sorted(set(names[self.claims.reported <= day])):
            claims, own = (
                replace(select(self.claims, names == name, None), undated=NONE_UNDATED),
                payments,
            )
            if payments is not None:
                frame = payments.frame[payments.frame["id"].isin(claim_ids(claims))]
                own = replace(
                    payments, frame=frame, rows=Rows(len(frame), payments.rows.set_aside[:0])
                )
            options = replace(self.options, seed=zlib.crc32(name.encode(), self.options.seed))
            books[name] = replace(self, claims=claims, payments=own, options=options)
        return books

    def digest(self, day: int) -> str:
        known = known_snapshot(self.claims, replace(self.options, valuation_date=iso(day)))[0]
        return self.ledger(day, known).digest()

    def fingerprint(self, day: int) -> object:
        """All that decides the reserve on this day, besides the code."""
        options = replace(self.options, model=self.options.model.as_known_on(day))
        known, snapshot, _ = known_snapshot(self.claims, replace(options, valuation_date=iso(day)))
        ledger = self.ledger(day, known)
        kinds = ledger.claims["kind"].tolist()
        return (
            fingerprint_of(snapshot, options),
            ledger.digest(),
            kinds,
            ledger.columns,
            self.source(day),
        )

    def occurred_since(self, day: int, reserve: Reserve) -> float:
        """The mean of the part of a later reserve that is for claims since this day."""
        return float(reserve.flows.table()[:, reserve.flows.origins > day].sum((1, 2)).mean())

    def paid_triangle(self, day: int) -> AmountTriangle | None:
        return paid_triangle(self.ledger(day), day + 1)

    @property
    def complete_until(self) -> int:
        if self.payments is None:
            return outcomes_known_until(self.claims)
        return int(as_payments(self.payments, self.claims.dialect).frame["day"].max())

    def paid_between(self, first: int, last: int) -> pd.Series:
        """By origin year: what was paid after `first` and up to `last`, on claims up to `first`."""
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


@dataclass(frozen=True, eq=False)
class TriangleBook:
    amounts: Amounts
    inference: Inference
    device: str | None
    inputs: tuple[Path, ...]

    @property
    def rows(self) -> Rows:
        return self.amounts.rows

    @property
    def settings(self) -> dict[str, Any]:
        return {
            name: getattr(self.inference, name) for name in ("method", "draws", "chains", "seed")
        }

    def source(self, day: int) -> dict[str, Any]:
        return dict(self.amounts.source)

    def valuation_day(self, date: DateLike | None) -> int:
        whole = self.amounts.whole
        if date is None and whole.is_square:
            raise InputError(whole.square_note)
        return whole.valuation if date is None else parse_day("The valuation date", date)

    def last_day_by(self, day: int) -> int:
        return self.amounts.whole.as_of(day).valuation

    def reserve(
        self, day: int | None, request: Request, by: str | None = None, executor: Executor = None
    ) -> Reserve:
        amounts, day = self.amounts, self.complete_until if day is None else day
        if (last := amounts.whole.as_of(day).valuation) != day:
            raise InputError(
                f"The triangle has no diagonal on {iso(day)}. Value at {iso(last)}, the last "
                f"before it."
            )
        known = self._known(amounts.whole, day)
        whole = partial(self._reserve, known, self.inference.seed, request, known)
        tasks = {
            name: partial(
                self._reserve,
                self._known(own, day),
                zlib.crc32(name.encode(), self.inference.seed),
                request,
                known,
            )
            for name, own in amounts.segments.items()
            if own.origins[0] <= day
        }
        found = (
            reserve_segments(whole, tasks, by, executor, self.inference.progress) if by else whole()
        )
        return replace(found, rows=amounts.rows, notes=(*amounts.warnings, *found.notes))

    def _known(self, triangle: AmountTriangle, day: int) -> AmountTriangle:
        known = triangle.as_of(day)
        for totals in (known.paid, known.incurred):
            if totals is not None and (unknown := np.isnan(known.latest(totals))).any():
                raise InputError(
                    f"The total of origin {known.labels[unknown.argmax()]} on {iso(day)} is not "
                    "known. Value at another date."
                )
        return known

    def _reserve(
        self, triangle: AmountTriangle, seed: int, request: Request, whole: AmountTriangle
    ) -> Reserve:
        with computing(self.device):
            found = reserve_triangle(triangle, self.inference._replace(seed=seed), request, whole)
        return replace(found, provenance=self.amounts.source | found.provenance, inputs=self.inputs)

    def digest(self, day: int) -> str:
        return self.amounts.whole.as_of(day).digest()

    def fingerprint(self, day: int) -> object:
        """All that decides the reserve on this day, besides the code."""
        known = self.amounts.whole.as_of(day)
        stated = known.measure, known.policy_months, known.grain.unit, np.ravel(known.lost).tolist()
        return known.digest(), stated, self.settings

    def paid_triangle(self, day: int) -> AmountTriangle:
        return self.amounts.whole.as_of(day).completed()

    @property
    def complete_until(self) -> int:
        return self.amounts.whole.valuation

    def paid_between(self, first: int, last: int) -> pd.Series:
        """By origin: what was paid after `first` and up to `last`, on claims up to `first`."""
        triangle = self.paid_triangle(last)
        since = triangle.known & (triangle.ends > first + 1)
        paid = np.where(since, increments(triangle.paid) * self._shares(triangle, first), 0)
        return pd.Series(paid.sum(1), triangle.labels)[triangle.origins <= first]

    def occurred_since(self, day: int, reserve: Reserve) -> float:
        """The mean of the part of a later reserve that is for claims since this day."""
        triangle = self.paid_triangle(reserve.valuation)
        future = np.diff(pattern_of(triangle), prepend=0).clip(1e-12) * ~triangle.known
        then, now = ((future * self._shares(triangle, d)).sum(1) for d in (day, reserve.valuation))
        earlier = np.where(now > 0, then / np.where(now > 0, now, 1), triangle.origins <= day)
        means = reserve.by_origin()["mean"].reindex(triangle.labels, fill_value=0)
        return float(means @ (1 - earlier.clip(0, 1)))

    def _shares(self, triangle: AmountTriangle, day: int) -> np.ndarray:
        """Of each later cell, the share for claims that had occurred by this day."""
        if not triangle.policy_months:
            return occurred_by(triangle, day)
        then, pattern = replace(triangle, valuation=day), pattern_of(triangle)
        paid = np.interp(month_of(day + 1) - month_of(then.origins), [0, *then.ages], [0, *pattern])
        unpaid = np.maximum(1 - paid / pattern[-1], 1e-12)
        return np.clip(1 - (1 - then.occurred) / unpaid, 0, 1)[:, None]


MoneyBook: TypeAlias = ClaimBook | TriangleBook
