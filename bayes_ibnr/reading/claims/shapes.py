"""The one stage that decides what a table of claims is: its shape, and its columns' roles."""

import pandas as pd

from bayes_ibnr.data.shape import Shape
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.claims import roles
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.unused import ask_about_columns
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.support.errors import InputError

FEWEST_REPEATS, REPEATED_SHARE, AGREEMENT = 3, 0.05, 0.9
FEW_EVALUATIONS = 0.05  # distinct dates for each row, at most


def shape_of(table: Table, chosen: ReadOptions) -> Shape:
    profile = Profile(table)
    report, lag, count, claim = (
        name and columns.find_named(table.names, name)
        for name in (chosen.report, chosen.lag, chosen.count, chosen.id)
    )
    occurrence = roles.occurrence_column(profile, chosen.occurrence, report)
    if occurrence and occurrence == report:
        raise InputError(f"{report!r} cannot be both dates. Check --occurrence and --report.")
    if occurrence is None:
        raise columns.no_column(table.names, "occurrence", table.name)
    if not (report or lag):
        report = roles.report_column(profile, occurrence)
    if not (report or lag) and not (lag := roles.lag_column(profile, profile.without(occurrence))):
        report = roles.faulty_report_column(profile, occurrence)
    if not (later := report or lag):
        raise columns.no_column(table.names, "report", table.name)
    others = profile.without(occurrence, later, claim, count)
    notes: tuple[str, ...] = ()
    if count is None and chosen.shape in (None, "counts", "cumulative"):
        count, notes = roles.count_column(profile, others, occurrence, later)
    if count is None and chosen.shape in ("counts", "cumulative"):
        raise columns.no_column(table.names, "count", table.name)
    others = [name for name in others if name != count]
    ids = [claim] if claim else roles.id_columns(others)
    evaluation = _evaluation_column(profile, others)
    kind = chosen.shape or ("counts" if count else "claims")
    if chosen.shape is None and count is None:
        repeating = [
            name for name in ids if _repeats_claims(table, name, occurrence, later, profile)
        ]
        if repeating:
            ids, kind = repeating[:1], "snapshots" if evaluation else "transactions"
    if kind in ("snapshots", "transactions") and len(ids) != 1:
        raise columns.no_column(table.names, "id", table.name)
    found = {"occurrence": occurrence, "report": report, "lag": lag, "count": count}
    found |= {"id": ids[0] if len(ids) == 1 else None, "evaluation": evaluation}
    segments = roles.segment_columns(profile, others) if count else []
    shape = Shape(
        kind, {role: name for role, name in found.items() if name}, tuple(segments), notes
    )
    ask_about_columns(table, profile, shape, chosen)
    return shape


def _evaluation_column(profile: Profile, names: list[str]) -> str | None:
    """The date of the extract. A bordereau calls it the reporting period."""
    found = roles.dated(profile, names, "evaluation") or roles.dated(profile, names, "report")
    few = max(FEW_EVALUATIONS * len(profile[found[0]].cells), 12) if found else 0
    found = [name for name in found if profile[name].dates <= few]
    return max(found, key=lambda name: pd.Series(profile[name].days).max(), default=None)


def _repeats_claims(table: Table, name: str, occurrence: str, later: str, profile: Profile) -> bool:
    """Whether many rows repeat an id, and do so with that claim's own date.

    Ids that repeat with other dates belong to different claims.
    """
    if pd.Index(table.frame[name]).is_unique:
        return False
    ids = pd.Series(labels(table.frame[name]), table.frame.index)
    again = ids.duplicated() & (ids != "")
    if again.sum() < max(FEWEST_REPEATS, REPEATED_SHARE * len(ids)):
        return False
    dates = [occurrence] if profile[occurrence].dates >= 30 else [occurrence, later]
    same = table.frame[[name, *dates]].duplicated()
    return bool(same[again].mean() >= AGREEMENT)
