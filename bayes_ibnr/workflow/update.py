"""From one valuation to the next: actual against expected, and why the answer moved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.predict.one_year import by_latest_origins, fit_regression
from bayes_ibnr.predict.scores import score
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.workflow.books.base import Book
from bayes_ibnr.workflow.fit import FitRecord, SegmentedRecord
from bayes_ibnr.workflow.reserve import ReserveRecord
from bayes_ibnr.workflow.roll_forward import gone_origins, rate_changes, roll_forward

Saved: TypeAlias = FitRecord | SegmentedRecord | ReserveRecord


@dataclass(frozen=True, eq=False, repr=False)
class UpdateRecord:
    """`actual` has come since the old date, for the periods up to it; `expected` is the old
    prediction of that. In `movement`, re-estimation is what the other parts leave unexplained.
    """

    old: Saved
    new: Saved
    actual: float
    expected: Distribution
    by_origin: pd.DataFrame
    movement: dict[str, float]
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    accounts: pd.DataFrame | None = None

    @property
    def roll_forward(self) -> pd.DataFrame:
        """For a reserve, the table for the accounts, by line and origin."""
        if self.accounts is None:
            raise InputError("Only a reserve is rolled forward. For counts, see `movement`.")
        return self.accounts.copy()

    @property
    def converged(self) -> bool:
        return self.new.converged

    @property
    def alarms(self) -> list[str]:
        return self.new.alarms

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *self.new.warnings]


def explain(old: Saved, new: Saved, book: Book, refit: Callable[[], Saved]) -> UpdateRecord:
    """`refit` fits the new data at the old date, which is needed only if its history differs."""
    kept, parts, notes = _without_lost_segments(old, new)
    if isinstance(kept, ReserveRecord) and isinstance(new, ReserveRecord):
        kept = _without_lost_origins(kept, new, parts, notes)
    days = new.valuation - old.valuation
    expected, rest = kept.due_within(days), kept.remaining_after(days)
    actual, due = book.outcome(old.valuation, new.valuation), float(expected.sum(axis=1).mean())
    if book.unit == "claims":
        parts["expected_reports"] = -due
    else:
        unwinding = float(rest.mean() - kept.outstanding().mean + due)
        parts["expected_payments"] = -due
        parts["unwinding_of_discount"] = unwinding if abs(unwinding) > 1e-6 * abs(due) else 0.0
    parts |= {"experience": _experience(expected, actual, rest), "restated_history": 0.0}
    if change := book.restatement(kept):
        parts["restated_history"] = float(refit().remaining_after(days).mean() - rest.mean())
        notes.append(f"History was restated: {change}")
    new_periods = book.occurred_since(old.valuation, new)
    accounts = None
    if isinstance(old, ReserveRecord) and isinstance(new, ReserveRecord):
        if old.discounted or new.discounted:
            parts["change_of_rates"] = float(rate_changes(new, old.valuation).sum())
        accounts, new = roll_forward(old, new), new.without_opening_rates()
    moved = new.outstanding().mean - old.outstanding().mean
    parts["re_estimation"] = moved - sum(parts.values()) - new_periods
    return UpdateRecord(
        old,
        new,
        actual.sum().item(),
        Distribution(expected.sum(axis=1).to_numpy()),
        _actual_against_expected(actual, expected),
        parts | {"new_periods": new_periods},
        tuple(notes),
        new.inputs,
        accounts,
    )


def _without_lost_segments(old: Saved, new: Saved) -> tuple[Saved, dict[str, float], list[str]]:
    """The old segments that are still there, the movement from the others, and the warnings."""
    before, after = (getattr(result, "segments", {}) for result in (old, new))
    gone = {name: part.outstanding().mean for name, part in before.items() if name not in after}
    notes = [
        f"The segment {name!r} is not in the new data. Its {mean:,.0f} have left the total."
        for name, mean in gone.items()
    ] + [f"The segment {name!r} is new." for name in after if name not in before]
    if not gone:
        return old, {}, notes
    if len(gone) == len(before):
        raise InputError(f"None of the old segments, {list(gone)}, is in the new data. Check it.")
    kept = old.only([name for name in before if name in after])
    return kept, {"segments_gone": -sum(gone.values())}, notes


def _without_lost_origins(
    old: ReserveRecord, new: ReserveRecord, parts: dict[str, float], notes: list[str]
) -> ReserveRecord:
    """Return the old reserve of the origins that remain, and record the others."""
    if not (gone := gone_origins(old, new)):
        return old
    kept = replace(old, flows=old.flows.without_origins(gone))
    parts["origins_gone"] = kept.outstanding().mean - old.outstanding().mean
    notes.append(
        f"The new data no longer holds the origin {', '.join(gone)}. Its opening reserve of "
        f"{-parts['origins_gone']:,.0f} is released under prior years, and its payments since are "
        "not known. If it still has claims, reserve them apart."
    )
    return kept


def _experience(expected: pd.DataFrame, actual: pd.Series, rest: np.ndarray) -> float:
    """How the old prediction of the rest moves, given what came in place of what it expected."""
    came = actual.reindex(expected.columns, fill_value=0).to_numpy()
    regression = fit_regression(by_latest_origins(expected.to_numpy()), rest)
    return float(regression.of(by_latest_origins(came)))


def _actual_against_expected(actual: pd.Series, expected: pd.DataFrame) -> pd.DataFrame:
    expected = expected.reindex(columns=expected.columns.union(actual.index), fill_value=0)
    expected[TOTAL], came = expected.sum(axis=1), {**actual, TOTAL: actual.sum()}
    scores = {name: score(draws.to_numpy(), came.get(name, 0)) for name, draws in expected.items()}
    names = {"outcome": "actual", "mean": "expected", "5%": "5%", "95%": "95%", "pit": "percentile"}
    table = pd.DataFrame(scores).T[list(names)].astype(float)
    return table.rename(columns=names).rename_axis("origin")
