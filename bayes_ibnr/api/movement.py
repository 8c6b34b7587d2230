"""From one valuation to the next: why the answer moved, and the roll-forward for the accounts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.books.base import Book
from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.predict.flows import GROSS, OPENING_RATES
from bayes_ibnr.predict.one_year import by_latest_origins, fit_regression
from bayes_ibnr.predict.scores import score
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.results.update import Saved, Update
from bayes_ibnr.support.errors import InputError

ALL_LINES = "All"
COLUMNS = [
    *("opening", "current_year", "prior_years", "unwinding_of_discount", "change_of_rates"),
    *("paid", "closing"),
]


def explain(old: Saved, new: Saved, book: Book, refit: Callable[[], Saved]) -> Update:
    """`refit` fits the new data at the old date, which is needed only if its history differs."""
    kept, parts, notes = _without_lost_segments(old, new)
    if isinstance(kept, Reserve) and isinstance(new, Reserve):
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
    if isinstance(old, Reserve) and isinstance(new, Reserve):
        if old.discounted or new.discounted:
            parts["change_of_rates"] = float(rate_changes(new, old.valuation).sum())
        accounts, new = roll_forward(old, new), new.without_opening_rates()
    moved = new.outstanding().mean - old.outstanding().mean
    parts["re_estimation"] = moved - sum(parts.values()) - new_periods
    return Update(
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
    """Return the old segments that remain, the movement from the others, and the warnings."""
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
    old: Reserve, new: Reserve, parts: dict[str, float], notes: list[str]
) -> Reserve:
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
    """Return how the old prediction of the rest moves, given what came."""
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


def roll_forward(old: Reserve, new: Reserve) -> pd.DataFrame:
    """Return a row for each line and origin.

    The opening reserve and the four changes, less what was paid, make the closing reserve.
    """
    before, after = (result.segments or {ALL_LINES: result} for result in (old, new))
    tables = {
        name: _by_origin(before.get(name), after.get(name), old.valuation, new)
        for name in sorted(before.keys() | after.keys())
    }
    tables = {ALL_LINES: pd.concat(tables.values()).groupby(level=0).sum()} | tables
    for table in tables.values():
        table.loc[TOTAL] = table.sum()
    return pd.concat(tables, names=["line", "origin"]) + 0.0


def gone_origins(old: Reserve, new: Reserve) -> list[str]:
    """Return the origins that the new data no longer holds, as a rolling triangle's oldest."""
    return list(old.history.iloc[:, 0].dropna().index.difference(new.history.index))


def rate_changes(new: Reserve, then: int) -> pd.Series:
    """Return each origin's closing reserve, less its value at the opening one's forward rates."""
    flows = new.flows
    basis = OPENING_RATES if flows.bases > OPENING_RATES else GROSS
    changes = (flows.table() - flows.table(None, basis)).sum(2) * (flows.origins <= then)
    return flows.by_origin(changes).mean()


def _by_origin(
    old: Reserve | None, new: Reserve | None, then: int, closing: Reserve
) -> pd.DataFrame:
    """A line or an origin that has gone pays nothing that the data shows, and is released."""
    columns = {}
    if old is not None:
        columns["opening"] = old.by_origin()["mean"]
    if new is not None:
        paid_before = new.paid_by(then) if old is None else old.history.iloc[:, 0]
        to_date = new.history.iloc[:, 0].fillna(0)
        columns["paid"] = to_date - paid_before.reindex(to_date.index).fillna(0)
        columns["closing"] = new.by_origin()["mean"]
    if old is not None and new is not None:
        unwinding = _unwinding(old, new.valuation - then)
        columns["unwinding_of_discount"] = unwinding.drop(gone_origins(old, new), errors="ignore")
        columns["change_of_rates"] = rate_changes(new, then)
    table = pd.DataFrame(columns, columns=COLUMNS, dtype=float).fillna(0)
    explained = table[["opening", "unwinding_of_discount", "change_of_rates"]].sum(axis=1)
    change = table["closing"] + table["paid"] - explained
    current = table.index.isin(_current_origins(closing, then))
    return table.assign(current_year=change * current, prior_years=change * ~current)


def _unwinding(old: Reserve, days: int) -> pd.Series:
    """The payments that were expected are no longer discounted, and the others have come nearer."""
    growth = 1 / float(Terms.of(old.terms).discounting(days / 365.25))
    due = old.flows.by_origin(old.flows.within(days)).mean()
    return old.due_within(days).mean() - due + (growth - 1) * (old.by_origin()["mean"] - due)


def _current_origins(new: Reserve, then: int) -> pd.Index:
    """They began in the financial year of the new date, or had not ended at the old one."""
    starts = pd.Series(new.flows.origins, new.flows.origin_labels).groupby(level=0).min()
    ends = starts.sort_values().shift(-1).fillna(new.valuation + 1).reindex(starts.index)
    year = Resolution("year", new.provenance.get("reading", {}).get("year_end", 12) % 12)
    return starts.index[(starts >= year.start(new.valuation)) | (ends > then + 1)]
