"""From one valuation to the next: actual against expected, and why the answer moved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import sums_by_period
from bayes_ibnr.data.claims import Claims, group_dates
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.predict.flows import NOMINAL, added_flows
from bayes_ibnr.predict.ibnr import origin_grid
from bayes_ibnr.predict.one_year import by_latest_origins, fit_regression
from bayes_ibnr.predict.scores import score
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.workflow.books import MoneyBook
from bayes_ibnr.workflow.fit import Fit
from bayes_ibnr.workflow.reserve import Reserve
from bayes_ibnr.workflow.result import SavedResult
from bayes_ibnr.workflow.segments import SegmentedFit

Counts: TypeAlias = Fit | SegmentedFit


@dataclass(frozen=True, eq=False, repr=False)
class Update(SavedResult):
    """`actual` has come since the old date, for the periods up to it; `expected` is the old
    prediction of that. In `movement`, re-estimation is what the other parts leave unexplained.
    """

    old: Counts | Reserve
    new: Counts | Reserve
    actual: float
    expected: Distribution
    by_origin: pd.DataFrame
    movement: dict[str, float]
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()

    @property
    def converged(self) -> bool:
        return self.new.converged

    @property
    def alarms(self) -> list[str]:
        return self.new.alarms

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *self.new.warnings]

    def stored(self) -> SavedResult:
        return self.new


def outstanding(result: Counts | Reserve) -> Distribution:
    return result.distribution() if isinstance(result, Reserve) else result.ibnr()


def explained(
    old: Counts | Reserve, new: Counts | Reserve, explain: Callable[[Any], Update]
) -> Update:
    """Explain the move of the segments that are still there. Those that have gone are one part."""
    before, after = (getattr(result, "segments", {}) for result in (old, new))
    gone = {name: outstanding(part).mean for name, part in before.items() if name not in after}
    notes = [
        f"The segment {name!r} is not in the new data. Its {mean:,.0f} have left the total."
        for name, mean in gone.items()
    ] + [f"The segment {name!r} is new." for name in after if name not in before]
    kept = {name: part for name, part in before.items() if name in after}
    if gone and not kept:
        raise InputError(f"None of the old segments, {list(gone)}, is in the new data. Check it.")
    rest: Any = old
    if gone:
        rest = replace(rest, segments=kept)
    if gone and isinstance(rest, Reserve):
        rest = replace(rest, flows=added_flows([part.flows for part in kept.values()]))
    found = explain(rest)
    movement = ({"segments_gone": -sum(gone.values())} if gone else {}) | found.movement
    return replace(found, old=old, movement=movement, notes=(*notes, *found.notes))


def update_counts(old: Counts, new: Counts, claims: Claims, refit: Callable[[], Counts]) -> Update:
    """`refit` fits the new extract at the old date, which is needed only if its history differs."""
    before, then = old.snapshots[0], old.snapshots[0].valuation
    days, first = new.snapshots[0].valuation - then, min(own.edges[0] for own in old.snapshots)
    grid = origin_grid(before, old.finest_grain, 12)
    earlier = (claims.occurred >= first) & (claims.occurred < before.edges[-1])
    since = earlier & (claims.reported > then) & (claims.reported <= then + days)
    actual = sums_by_period(grid, claims.occurred[since], claims.counts[since])
    came = old.ibnr(horizon_days=days)
    expected = came.by_origin(old.finest_grain, draws=True)
    rest = old.ibnr().draws - came.draws

    known = (
        earlier
        & (claims.reported <= then)
        & (claims.reported >= min(own.observed_from for own in old.snapshots))
    )
    restated, notes = 0.0, []
    if changed := _cells_changed(old.snapshots, claims, known):
        again = refit()
        restated = again.ibnr().mean - again.ibnr(horizon_days=days).mean - rest.mean()
        notes.append(
            f"History was restated: the extract now has {int(claims.counts[known].sum()):,} claims "
            f"known by {old.valuation_date}, where the old fit had {old.reported:,}. Counts differ "
            f"by {changed:,} in all, over the pairs of dates."
        )
    parts = {
        "expected_reports": -came.mean,
        "experience": _experience(expected, actual, rest),
        "restated_history": float(restated),
        "new_periods": float(new.ibnr().occurred_from(int(before.edges[-1])).mean()),
    }
    return _update(old, new, actual, expected, parts, notes)


def _cells_changed(snapshots: list[Snapshot], claims: Claims, known: np.ndarray) -> int:
    like = snapshots[0]
    now = (
        like.occurrence.start(claims.occurred[known]),
        like.report.start(claims.reported[known]),
        -claims.counts[known],
    )
    cells = zip(now, *((own.occurred, own.reported, own.counts) for own in snapshots), strict=True)
    return int(np.abs(group_dates(*map(np.concatenate, cells))[2]).sum())


def update_amounts(
    old: Reserve, new: Reserve, book: MoneyBook, refit: Callable[[], Reserve]
) -> Update:
    days = new.valuation - old.valuation
    actual = book.paid_between(old.valuation, new.valuation)
    expected = old.flows.by_origin(old.flows.within(days, NOMINAL))
    # What was left is valued at the new date, and so discounted over a shorter time.
    growth = 1 / float(Terms.of(old.terms).discounting(days / 365.25))

    def left(reserve: Reserve) -> np.ndarray:
        return growth * (reserve.distribution().draws - reserve.flows.within(days).sum(1))

    rest, restated, notes = left(old), 0.0, []
    if book.digest(old.valuation) != old.provenance["amounts_sha256"]:
        restated = left(refit()).mean() - rest.mean()
        notes.append(f"History was restated: the data up to {old.valuation_date} has changed.")
    paid = float(expected.sum(axis=1).mean())
    parts = {
        "expected_payments": -paid,
        "unwinding_of_discount": float(rest.mean() - old.distribution().mean + paid)
        * (growth != 1),
        "experience": _experience(expected, actual, rest),
        "restated_history": float(restated),
        "new_periods": book.occurred_since(old.valuation, new),
    }
    return _update(old, new, actual, expected, parts, notes)


def _experience(expected: pd.DataFrame, actual: pd.Series, rest: np.ndarray) -> float:
    """How the old prediction of the rest moves, given what came in place of what it expected."""
    came = actual.reindex(expected.columns, fill_value=0).to_numpy()
    return float(
        fit_regression(by_latest_origins(expected.to_numpy()), rest).of(by_latest_origins(came))
    )


def _update(
    old: Counts | Reserve,
    new: Counts | Reserve,
    actual: pd.Series,
    expected: pd.DataFrame,
    parts: dict[str, float],
    notes: list[str],
) -> Update:
    expected = expected.reindex(columns=expected.columns.union(actual.index), fill_value=0)
    expected, actual = (
        expected.assign(**{TOTAL: expected.sum(axis=1)}),
        pd.concat([actual, pd.Series({TOTAL: actual.sum()})]),
    )
    scores = pd.DataFrame(
        {name: score(own.to_numpy(), actual.get(name, 0)) for name, own in expected.items()}
    ).T
    names = {"outcome": "actual", "mean": "expected", "5%": "5%", "95%": "95%", "pit": "percentile"}
    by_origin = scores[list(names)].astype(float).rename(columns=names).rename_axis("origin")
    # Re-estimation is whatever else the new fit changed for the old periods.
    others = outstanding(new).mean - outstanding(old).mean - sum(parts.values())
    new_periods = {"new_periods": parts.pop("new_periods")}
    movement = parts | {"re_estimation": others} | new_periods
    total = Distribution(expected[TOTAL].to_numpy())
    came = actual[TOTAL] if isinstance(old, Reserve) else int(actual[TOTAL])
    return Update(old, new, came, total, by_origin, movement, tuple(notes), new.inputs)
