"""Rows that do not each bring new claims: a claim's several rows, and running totals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import detect_resolution, iso
from bayes_ibnr.data.spelling import is_missing
from bayes_ibnr.data.table import Shape, Table
from bayes_ibnr.reading.cells.dates import DateColumn
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.columns.vocabulary import kind_in
from bayes_ibnr.reading.tables.row_filter import SAME_CLAIM, RowFilter
from bayes_ibnr.support.errors import InputError

SURE_RISES = 8  # increments rise this often in a row less than once in 250 times
RARE_FALLS = 0.15
OLDER_ORIGINS = 3  # with a first total on the first date; fewer could be slow reporting


class Steps(NamedTuple):
    """The change from each value to the next of its group; NaN for the first."""

    changes: Float[np.ndarray, " rows"]
    values: Float[np.ndarray, " rows"]

    @property
    def rises(self) -> int:
        return int((self.changes > 0).sum())

    @property
    def falls(self) -> int:
        return int((self.changes < 0).sum())

    @property
    def mostly_rise(self) -> bool:
        """Whether they rise as running totals do. Increments fall about as often as not."""
        return self.rises >= SURE_RISES and self.falls < RARE_FALLS * (self.rises + self.falls)

    @property
    def increments(self) -> Float[np.ndarray, " rows"]:
        return np.where(np.isnan(self.changes), self.values, self.changes)


def steps_of(values: np.ndarray, times: np.ndarray, groups: list[np.ndarray]) -> Steps:
    """Rows may come in any order. Of those at one time, the earlier row comes first."""
    order = np.argsort(times, kind="stable")
    by_group = pd.Series(values[order], order, float).groupby([key[order] for key in groups])
    return Steps(by_group.diff().sort_index().to_numpy(), values.astype(float))


def merge_claims(
    row_filter: RowFilter, shape: Shape, reported: np.ndarray, evaluated: np.ndarray | None
) -> tuple[Int[np.ndarray, " rows"], str]:
    """Keep each claim's latest row. Returns each row's first report date, and what was done."""
    name, rows = shape.columns["id"], np.flatnonzero(row_filter.kept)
    if evaluated is not None:
        rows = rows[np.argsort(evaluated[rows], kind="stable")]
    ids = labels(row_filter.table.frame[name])[rows]
    rows, ids = rows[ids != ""], ids[ids != ""]
    first, earlier = reported.copy(), np.zeros(len(reported), bool)
    first[rows] = pd.Series(reported[rows]).groupby(ids).transform("min")
    earlier[rows] = pd.Index(ids).duplicated("last")
    row_filter.reject(earlier, SAME_CLAIM)
    evaluation = shape.columns.get("evaluation")
    kind = f"snapshots, one for each {evaluation!r}" if evaluation else shape.kind
    return first, (
        f"Rows repeat a {name!r} with the same dates, so they were read as {kind}: "
        f"{row_filter.kept.sum():,} claims in {row_filter.kept.sum() + earlier.sum():,} rows. With "
        "--shape claims, each row is a claim."
    )


def new_counts(
    table: Table,
    shape: Shape,
    stated: bool,
    counts: np.ndarray,
    occurred: np.ndarray,
    reported: np.ndarray,
) -> tuple[Int[np.ndarray, " rows"], str, list[str]]:
    """Return the counts as increments, the shape that they had, and what to say of it."""
    if stated and shape.kind == "counts":
        return counts, "counts", []
    name = shape.columns["count"]
    steps = steps_of(counts, reported, [occurred, *segment_keys(table, shape, occurred, reported)])
    named = kind_in(name) == "cumulative"
    if not (stated or named or steps.mostly_rise):
        doubt = (
            f"{name!r} never falls from one report date to the next, but was read as new claims. "
            "If it is cumulative, pass --shape cumulative."
        )
        return counts, "counts", [doubt] * (steps.rises > len(counts) / 3 and not steps.falls)
    if steps.falls:
        raise InputError(
            f"{name!r} looks cumulative over the report dates, but falls on line "
            f"{table.frame.index[steps.changes < 0][0]}. Reports cannot be negative: take "
            "withdrawn claims out where they were first counted. If the counts are of new claims, "
            "pass --shape counts."
        )
    note = (
        f"{name!r} is cumulative over the report dates, and its increments were used. With "
        "--shape counts, each row's claims are new."
    )
    return steps.increments.astype(np.int64), "cumulative", [] if stated else [note]


def first_vintage(
    occurred: DateColumn, reported: DateColumn, kept: np.ndarray
) -> tuple[int | None, list[str]]:
    """Return the day from which totals show when claims came, if they were kept only from then.

    The first totals of the older origins then hold all of their earlier reports.
    """
    grid = detect_resolution(reported.days[kept], reported.unit)
    first = int(reported.days[kept].min())
    older = np.unique(occurred.days[kept & (reported.days == first)])
    if (older < grid.start(first)).sum() < OLDER_ORIGINS:
        return None, []
    return int(grid.end(first)), [
        f"The totals were first recorded on {iso(first)}, and do not show when earlier claims were "
        "reported. A fit uses only the reports after that date."
    ]


def segment_keys(table: Table, shape: Shape, *dates: np.ndarray) -> list[np.ndarray]:
    """Return the labels that are needed to tell rows of equal dates apart."""
    keys = pd.DataFrame(dict(enumerate(dates)))
    for name in shape.segments:
        repeats = keys.duplicated().sum()
        wider = keys.assign(**{name: labels(table.frame[name])}) if repeats else keys
        keys = wider if wider.duplicated().sum() < repeats else keys
    return [keys[name].to_numpy() for name in keys.columns[len(dates) :]]


def repeated_ids(table: Table, names: list[str]) -> list[str]:
    if not names or pd.Index(table.frame[names[0]]).is_unique:
        return []
    ids = table.frame[names[0]]
    repeats = ids[ids.duplicated()]
    repeats = repeats[~repeats.isin([value for value in repeats.unique() if is_missing(value)])]
    if repeats.empty:
        return []
    return [
        f"{len(repeats):,} rows repeat an earlier claim id in {names[0]!r}, first on line "
        f"{repeats.index[0]}. None was merged: each counts as a claim. If they are transactions "
        "or duplicates, pass --shape transactions."
    ]
