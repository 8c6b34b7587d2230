"""The one stage that decides what a table of claims is: its shape, and its columns' roles."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.table import Shape, Table
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.profile import Column, Profile
from bayes_ibnr.reading.columns.unused import ask_about_columns
from bayes_ibnr.reading.columns.vocabulary import UNITS, holds, kind_in, names_money, says, words_of
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.support.errors import InputError

FEWEST_REPEATS, REPEATED_SHARE, AGREEMENT = 3, 0.05, 0.9
FEW_EVALUATIONS = 0.05  # distinct dates for each row, at most
MANY_DATES = 10  # of occurrence, beside which one report date cannot be real
FINER = 3  # times as many distinct dates: a day, where the other column is its month or year
ENOUGH_ROWS = 30  # for the values of a column to speak against its name
CERTAIN_REPEATS = 8  # repeats of a pair of dates that chance would give, where none is found


def shape_of(table: Table, chosen: ReadOptions) -> Shape:
    profile = Profile(table)
    report, lag, count, claim = (
        name and columns.find_named(table.names, name)
        for name in (chosen.report, chosen.lag, chosen.count, chosen.id)
    )
    occurrence = occurrence_column(profile, chosen.occurrence, report)
    if occurrence and occurrence == report:
        raise InputError(f"{report!r} cannot be both dates. Check --occurrence and --report.")
    if occurrence is None:
        raise columns.no_column(table.names, "occurrence", table.name)
    if not (report or lag):
        report = report_column(profile, occurrence)
    if not (report or lag) and not (lag := lag_column(profile, profile.without(occurrence))):
        report = faulty_report_column(profile, occurrence)
    if not (later := report or lag):
        raise columns.no_column(table.names, "report", table.name)
    others = profile.without(occurrence, later, claim, count)
    notes: tuple[str, ...] = ()
    if count is None and chosen.shape in (None, "counts", "cumulative"):
        count, notes = count_column(profile, others, occurrence, later)
    if count is None and chosen.shape in ("counts", "cumulative"):
        raise columns.no_column(table.names, "count", table.name)
    others = [name for name in others if name != count]
    ids = [claim] if claim else id_columns(others)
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
    segments = segment_columns(profile, others) if count else []
    shape = Shape(
        kind, {role: name for role, name in found.items() if name}, tuple(segments), notes
    )
    ask_about_columns(table, profile, shape, chosen)
    return shape


def _evaluation_column(profile: Profile, names: list[str]) -> str | None:
    """Find the column with the date of the extract. A bordereau calls it the reporting period."""
    found = dated(profile, names, "evaluation") or dated(profile, names, "report")
    few = max(FEW_EVALUATIONS * len(profile[found[0]].cells), 12) if found else 0
    found = [name for name in found if profile[name].dates <= few]
    return max(found, key=lambda name: pd.Series(profile[name].days).max(), default=None)


def _repeats_claims(table: Table, name: str, occurrence: str, later: str, profile: Profile) -> bool:
    """Return whether many rows repeat an id, and do so with that claim's own date.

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


class Choice(NamedTuple):
    """A column, if there is one, and what the user should know of how it was chosen."""

    name: str | None
    notes: tuple[str, ...] = ()


def dated(profile: Profile, names: list[str], role: str) -> list[str]:
    """Return the columns of dates whose names suit the role best."""
    named = [name for name in names if columns.resembles(name, role)]
    return columns.candidates([name for name in named if profile[name].is_date], role, loosely=True)


def occurrence_column(profile: Profile, chosen: str | None, report: str | None) -> str | None:
    if chosen is not None:
        return columns.find_named(list(profile), chosen)
    names = [name for name in profile.without(report) if columns.resembles(name, "occurrence")]
    names = [name for name in names if not holds_amounts(name, profile[name])]
    # Where no column holds dates, the one with the right name has its rows refused one by one.
    found = dated(profile, _finest(profile, names), "occurrence")
    # A policy's year serves only where nothing says when the claims occurred.
    found = [name for name in found if not says(name, "underwriting")] or found
    return columns.only(found or columns.candidates(names, "occurrence"), "occurrence")


def holds_amounts(name: str, column: Column) -> bool:
    """Numbers under a name such as "Incurred" or "Paid to date" can pass for years or days."""
    dated_name = says(name, *UNITS) or holds(words_of(name), {"date", "dt", "period"})
    timed = dated_name and kind_in(name) is None
    return bool(len(column.numbers)) and says(name, "money", "incurred", "premium") and not timed


def report_column(profile: Profile, occurrence: str) -> str | None:
    names = profile.without(occurrence)
    named = [name for name in names if columns.resembles(name, "report")]
    named = [name for name in named if not (len(profile[name].numbers) and says(name, "count"))]
    usable = [name for name in named if _follows(profile[name], profile[occurrence])]
    return columns.only(dated(profile, _finest(profile, usable), "report"), "report")


def faulty_report_column(profile: Profile, occurrence: str) -> str | None:
    """Return the column that is named as the report date, though its values do not suit that.

    Its rows are then refused one by one, which tells the user what is wrong with them.
    """
    name = columns.only(columns.candidates(profile.without(occurrence), "report"), "report")
    if name and _is_fixed(profile[name], profile[occurrence]):
        raise InputError(
            f"{name!r} holds one date for all claims, so it is the date of the extract and not "
            "of each report. Name the right column with --report COLUMN (report= in Python)."
        )
    return name


def _is_fixed(column: Column, occurrence: Column) -> bool:
    days = column.days[np.isfinite(column.days)]
    commonest = np.unique(days, return_counts=True)[1].max(initial=0)
    return commonest > 0.95 * len(days) and occurrence.dates >= MANY_DATES


def _follows(column: Column, occurrence: Column) -> bool:
    if not column.is_date or _is_fixed(column, occurrence):
        return False
    both = np.isfinite(column.days + occurrence.days)
    # A column dated by its month or year may lie that much before the day of occurrence.
    gaps = np.diff(np.unique(column.days[both]))
    slack = gaps.min() if len(gaps) else 366
    return bool(both.any() and (column.days[both] + slack > occurrence.days[both]).mean() > 0.5)


def _finest(profile: Profile, names: list[str]) -> list[str]:
    most = max((profile[name].dates for name in names if profile[name].is_date), default=0)
    return [name for name in names if profile[name].dates * FINER > most]


def lag_column(profile: Profile, names: list[str]) -> str | None:
    numeric = [name for name in names if len(profile[name].numbers)]
    spelled = [name for name in numeric if {"days", "to", "report"} <= set(words_of(name))]
    spelled += [name for name in numeric if set(words_of(name)) == {"development", "days"}]
    return columns.only(columns.candidates(numeric, "lag", loosely=True) or spelled, "lag")


def id_columns(names: list[str]) -> list[str]:
    """The claim's own number comes before an id that may be the row's."""
    found = [name for name in names if columns.matches(name, "id")]
    return [name for name in found if says(name, "of a claim")] or found


def segment_columns(profile: Profile, names: list[str]) -> list[str]:
    return [name for name in names if profile[name].is_segment]


def count_column(profile: Profile, names: list[str], occurrence: str, later: str) -> Choice:
    """`later` is the column of report dates or lags."""
    lags = pd.to_numeric(profile[later].cells, errors="coerce").to_numpy(float)
    reports = profile[later].days if profile[later].is_date else lags
    keys = pd.DataFrame({"origin": profile[occurrence].days, "later": reports}).fillna(-1)
    named = [name for name in names if columns.resembles(name, "count")]
    faults = {name: _not_a_count(name, profile[name], profile[occurrence], keys) for name in named}
    if found := columns.candidates([name for name in named if not faults[name]], "count"):
        # The same counts may stand as new ones and as running totals.
        new = [name for name in found if "new" in words_of(name) or kind_in(name) == "incremental"]
        alike = {frozenset(words_of(name)) - {"new", "incremental", "cumulative"} for name in found}
        return Choice(columns.only(new if new and len(alike) == 1 else found, "count"))

    plain = [name for name in names if profile[name].is_whole]
    plain = [n for n in plain if not _not_a_count(n, profile[n], profile[occurrence], keys)]
    plain = [name for name in plain if not profile[name].is_date]
    ids = [name for name in id_columns(plain) if profile[name].cells.nunique() > len(keys) / 4]
    plain = [name for name in plain if name not in ids and not columns.matches(name, "lag")]
    segments = [profile[name].labels for name in segment_columns(profile, names)] if plain else []
    if plain and _is_grouped(keys, segments):
        name = columns.only([name for name in plain if name in named] or plain, "count")
        note = (
            f"No pair of dates repeats, so each row groups claims, and {name!r} was taken for "
            "their number. --count names another column, and --shape claims none."
        )
        return Choice(name, (note,))
    notes = (
        f"{name!r} {fault}, so each row counts as one claim. If it is a number of claims, name it "
        "with --count."
        for name, fault in faults.items()
        if columns.matches(name, "count")
    )
    return Choice(None, tuple(notes))


def _not_a_count(name: str, column: Column, occurrence: Column, keys: pd.DataFrame) -> str | None:
    numbers = column.numbers
    if names_money(name):
        return "is named as money"
    if len(numbers) < ENOUGH_ROWS:
        return "holds text" if column.filled >= ENOUGH_ROWS else None
    if not column.is_whole:
        return "holds amounts that are not whole"
    all_differ = len(np.unique(numbers)) == len(numbers)
    if all_differ and (np.ptp(numbers) < 2 * len(numbers) or (np.diff(numbers) > 0).all()):
        return "is a serial number"
    # Real counts dwindle to ones and twos at long delays, unless all pairs of dates are filled.
    pairs = len(keys.drop_duplicates())
    sparse = pairs < 0.02 * keys.nunique().prod() and pairs < 5 * occurrence.dates
    repeated = pairs < 0.9 * len(keys) and len(np.unique(numbers)) > 0.5 * len(numbers)
    if (sparse or repeated) and np.isin(numbers, (1, 2, 3)).mean() < 0.01:
        return "holds large numbers, as amounts or references do"
    return None


def _is_grouped(keys: pd.DataFrame, segments: list[np.ndarray]) -> bool:
    """Return whether no two rows have the same dates, where single claims often would."""
    origin, later = (pd.factorize(keys[name], sort=True)[0] for name in keys)
    if pd.DataFrame([origin, later, *segments]).T.duplicated().mean() > 0.002:
        return False
    # Each origin's claims fall on at most as many report dates as its widest span shows.
    by_origin = pd.Series(later).groupby(origin)
    rows, span = by_origin.size(), np.quantile(by_origin.max() - by_origin.min(), 0.9) + 1
    alike = np.prod(
        [(pd.Series(values).value_counts(normalize=True) ** 2).sum() for values in segments]
    )
    return bool((rows * (rows - 1) / 2).sum() * alike / span >= CERTAIN_REPEATS)
