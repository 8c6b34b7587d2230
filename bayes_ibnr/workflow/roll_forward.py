"""The table that goes into the accounts: from the opening reserve to the closing one."""

import pandas as pd

from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.predict.flows import GROSS, OPENING_RATES
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.workflow.reserve import ReserveRecord

ALL_LINES = "All"
COLUMNS = [
    *("opening", "current_year", "prior_years", "unwinding_of_discount", "change_of_rates"),
    *("paid", "closing"),
]


def roll_forward(old: ReserveRecord, new: ReserveRecord) -> pd.DataFrame:
    """By line and origin: the opening reserve and the four changes, less paid, is the closing."""
    before, after = (result.segments or {ALL_LINES: result} for result in (old, new))
    tables = {
        name: _by_origin(before.get(name), after.get(name), old.valuation, new)
        for name in sorted(before.keys() | after.keys())
    }
    tables = {ALL_LINES: pd.concat(tables.values()).groupby(level=0).sum()} | tables
    for table in tables.values():
        table.loc[TOTAL] = table.sum()
    return pd.concat(tables, names=["line", "origin"]) + 0.0


def gone_origins(old: ReserveRecord, new: ReserveRecord) -> list[str]:
    """Those that the new data no longer holds, as the oldest of a rolling triangle."""
    return list(old.history.iloc[:, 0].dropna().index.difference(new.history.index))


def rate_changes(new: ReserveRecord, then: int) -> pd.Series:
    """By origin: the closing reserve, less its value at the rates that the opening one implied."""
    flows = new.flows
    basis = OPENING_RATES if flows.bases > OPENING_RATES else GROSS
    changes = (flows.table() - flows.table(None, basis)).sum(2) * (flows.origins <= then)
    return flows.by_origin(changes).mean()


def _by_origin(
    old: ReserveRecord | None, new: ReserveRecord | None, then: int, closing: ReserveRecord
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


def _unwinding(old: ReserveRecord, days: int) -> pd.Series:
    """The payments that were expected are no longer discounted, and the others have come nearer."""
    growth = 1 / float(Terms.of(old.terms).discounting(days / 365.25))
    due = old.flows.by_origin(old.flows.within(days)).mean()
    return old.due_within(days).mean() - due + (growth - 1) * (old.by_origin()["mean"] - due)


def _current_origins(new: ReserveRecord, then: int) -> pd.Index:
    """They began in the financial year of the new date, or had not ended at the old one."""
    starts = pd.Series(new.flows.origins, new.flows.origin_labels).groupby(level=0).min()
    ends = starts.sort_values().shift(-1).fillna(new.valuation + 1).reindex(starts.index)
    year = Resolution("year", new.provenance.get("reading", {}).get("year_end", 12) % 12)
    return starts.index[(starts >= year.start(new.valuation)) | (ends > then + 1)]
