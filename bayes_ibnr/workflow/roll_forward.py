"""The table that goes into the accounts: from the opening reserve to the closing one."""

import pandas as pd

from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.workflow.reserve import ReserveRecord

ALL_LINES = "All"


def roll_forward(old: ReserveRecord, new: ReserveRecord) -> pd.DataFrame:
    """By line and origin: opening + current_year + prior_years + unwinding - paid = closing."""
    tables = {ALL_LINES: _by_origin(old, new)}
    for name in old.segments.keys() & new.segments.keys():
        tables[name] = _by_origin(old.segments[name], new.segments[name])
    return pd.concat(tables, names=["line"]).loc[[ALL_LINES, *sorted(list(tables)[1:])]]


def _by_origin(old: ReserveRecord, new: ReserveRecord) -> pd.DataFrame:
    after = new.exhibit().drop(TOTAL)
    origins = after.index.union(old.exhibit().index.drop(TOTAL))
    before, after = (table.reindex(origins).fillna(0) for table in (old.exhibit(), after))
    days, flows = new.valuation - old.valuation, old.flows
    # The payments that were expected are no longer discounted, and the others have come nearer.
    growth = 1 / float(Terms.of(old.terms).discounting(days / 365.25))
    due = flows.by_origin(flows.within(days)).mean()
    unwound = old.due_within(days).mean() - due + (growth - 1) * (old.by_origin()["mean"] - due)
    unwinding = unwound.reindex(origins, fill_value=0) * (growth != 1)
    change = after["ultimate"] - before["ultimate"] - unwinding
    # An origin belongs to the current year if claims were still occurring in it at the old date.
    starts = pd.Series(new.flows.origins, new.flows.origin_labels).groupby(level=0).min()
    following = starts.sort_values().shift(-1).fillna(new.valuation + 1).reindex(origins)
    current = following > old.valuation + 1
    table = pd.DataFrame(
        {
            "opening": old.by_origin()["mean"],
            "current_year": change * current,
            "prior_years": change * ~current,
            "unwinding_of_discount": unwinding,
            "paid": after.iloc[:, 0] - before.iloc[:, 0],
            "closing": new.by_origin()["mean"],
        }
    ).fillna(0)
    table.loc[TOTAL] = table.sum()
    return table.rename_axis("origin") + 0.0
