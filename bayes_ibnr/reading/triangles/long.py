"""Step 1 for a table with a row for each cell, or for each payment."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import MONTHS, Resolution, detect_resolution, iso
from bayes_ibnr.data.spelling import VALID
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.dates import dates_in
from bayes_ibnr.reading.cells.numbers import amounts_in, labels
from bayes_ibnr.reading.claims import roles
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.columns.unused import ask_about_currencies, ask_about_money
from bayes_ibnr.reading.columns.vocabulary import says, unit_in
from bayes_ibnr.reading.money.payments import amount_columns, payment_dates
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.tables.row_filter import PRIOR, TOTAL, TOTAL_WORD, RowFilter
from bayes_ibnr.reading.triangles.block import TriangleBlock
from bayes_ibnr.reading.triangles.labels import age_of, axis_kind, is_prior, split_period

MOST_ORIGINS = 60  # of the triangle that payments are added up into
REPEATED = 0.2  # the share of rows that repeat a cell, from which they are claims and not cells
DAYS_SHORT = 5  # by which the last payment may precede the end of a period that counts as whole


def long_block(table: Table, options: ReadOptions, by: str | None) -> TriangleBlock | None:
    """Return None where the table is no triangle."""
    profile = Profile(table)
    origin = roles.occurrence_column(profile, options.occurrence, None)
    chosen = options.count, options.amount, options.incurred, options.premium
    values = [columns.find_named(table.names, name) for name in chosen if name in table.names]
    names = profile.without(origin, *values)
    axes = _development_columns(profile, names)
    origin = origin or _origin_by_values(profile, [name for name in names if name not in axes])
    if origin is None or not axes:
        return None
    # Beside an age there may stand the date that follows from it, or the date of the extract.
    development = max(axes, key=lambda name: (_cells(profile, origin, name), profile[name].is_date))
    if (filled := _filled_down(table, origin, development)) is not None:
        return long_block(filled, options, by)
    others = [name for name in profile.without(origin, *axes) if profile[name].filled]
    groups = [
        name
        for name in others
        if name not in values
        and (name == by or _is_label(profile, name) or _is_code(profile, name))
    ]
    numeric = [name for name in others if len(profile[name].numbers) and name not in groups]
    block = TriangleBlock(table, origin, development, tuple(numeric), tuple(groups), (table.title,))
    if _holds_payments(profile, block):
        return _added_up(block, profile, options, by)
    if not numeric or (options.shape != "triangle" and _holds_claims(profile, block)):
        return None
    return _without_summaries(block)


def _filled_down(table: Table, origin: str, development: str) -> Table | None:
    """A pivot table names an origin only on its first row. For another table it is None."""
    origins, aged = labels(table.frame[origin]), labels(table.frame[development]) != ""
    gaps, repeated = aged & (origins == ""), (origins[1:] == origins[:-1]) & (origins[1:] != "")
    if 2 * gaps.sum() <= aged.sum() or not origins[0] or repeated.any():
        return None
    cells = table.frame[origin].astype(object)
    whole = cells.mask(gaps, cells.mask(origins == "").ffill())
    return replace(table, frame=table.frame.assign(**{origin: whole}))


def _development_columns(profile: Profile, names: list[str]) -> list[str]:
    named = [name for name in names if columns.matches(name, "development")]
    named = named or [
        name
        for name in names
        if says(name, "development") and axis_kind(profile[name].labels) and not says(name, "money")
    ]
    dates = [name for name in names if not roles.holds_amounts(name, profile[name])]
    payments = [name for name in payment_dates(profile, dates) if says(name, "payment")]
    periods = [n for n in dates if says(n, "paid", "payment") and unit_in(n) and profile[n].is_date]
    evaluations = [name for name in dates if says(name, "evaluation") and profile[name].is_date]
    return list(dict.fromkeys(named + evaluations + payments + periods))


def _origin_by_values(profile: Profile, names: list[str]) -> str | None:
    names = [
        name
        for name in names
        if not roles.holds_amounts(name, profile[name]) and not says(name, "report", "count")
    ]
    return next((name for name in names if axis_kind(profile[name].labels) == "date"), None)


def _cells(profile: Profile, *names: str) -> int:
    return len(set(zip(*(profile[name].labels for name in names), strict=True)))


def _is_label(profile: Profile, name: str) -> bool:
    column = profile[name]
    few = len(set(column.labels)) <= max(len(column.labels) / 2, 1)
    return few and not len(column.numbers) and not column.is_date


def _is_code(profile: Profile, name: str) -> bool:
    """Return whether a number names a company or a line."""
    return profile[name].is_whole and says(name, "segment") and not says(name, "money", "counted")


def _repeats_cells(profile: Profile, block: TriangleBlock) -> bool:
    cells = _cells(profile, block.origin, block.development, *block.labels)
    return cells < (1 - REPEATED) * len(profile[block.origin].labels)


def _holds_claims(profile: Profile, block: TriangleBlock) -> bool:
    """Claims with a delay or an age repeat their cells, or are dated more finely than cells are."""
    origin, development = profile[block.origin], profile[block.development]
    ids = [name for name in roles.id_columns(list(profile)) if says(name, "of a claim")]
    distinct = set(origin.labels)
    if len(distinct) > max(MOST_ORIGINS, len(origin.labels) / 4):
        return True
    if not any(age_of(label) or re.search(r"\d", label) for label in distinct):
        return True
    is_lag = columns.matches(block.development, "lag") or unit_in(block.development) == "day"
    # Claims need a lag. Under a title of development alone, repeated cells are a fault to name.
    has_lag = is_lag or columns.candidates(list(profile), "lag")
    may_be_claims = has_lag or "dev" not in block.development.lower()
    if (may_be_claims and _repeats_cells(profile, block)) or any(
        _cells(profile, name) > origin.dates and not says(name, "count") for name in ids
    ):
        return True
    if not (is_lag and origin.is_date):
        return False
    in_months = detect_resolution(origin.days[np.isfinite(origin.days)].astype(int)).unit in MONTHS
    in_days = (
        unit_in(block.development) in ("day", "week")
        and np.diff(np.unique(development.numbers)).min(initial=99) < 4
    )
    return in_days if in_months else origin.dates > MOST_ORIGINS


def _holds_payments(profile: Profile, block: TriangleBlock) -> bool:
    """Each row is one payment, with the date of its claim and its own."""
    development = profile[block.development]
    if not (says(block.development, "payment") and development.is_date):
        return False
    days = development.days[np.isfinite(development.days)].astype(int)
    by_day = detect_resolution(days).unit not in MONTHS and not len(development.numbers)
    paid = amount_columns(profile, list(block.values))
    return bool(paid) and (by_day or _repeats_cells(profile, block))


def _added_up(
    block: TriangleBlock, profile: Profile, options: ReadOptions, by: str | None
) -> TriangleBlock:
    """Return the payments as an incremental triangle, by the finest period that keeps it small."""
    table = block.table
    chosen = options.amount or columns.only(amount_columns(profile, list(block.values)), "amount")
    amount = columns.find_named(table.names, chosen or "")
    if options.amount is None:
        ask_about_money(table, amount, block.values, "--amount")
    (occurred, paid), _ = dates_in(table, [block.origin, block.development], options.date_order)
    amounts, row_filter = amounts_in(table, amount)[0], RowFilter(table)
    row_filter.reject_layout((occurred.status != VALID) & (paid.status != VALID))
    row_filter.reject_dates(occurred, "occurrence")
    row_filter.reject_dates(paid, "payment")
    row_filter.reject(np.isnan(amounts), "no amount")
    row_filter.account(options.max_set_aside)
    first, last = occurred.days[row_filter.kept].min(), paid.days[row_filter.kept].max()
    dated_by = [detect_resolution(d.days[row_filter.kept], d.unit) for d in (occurred, paid)]
    shortest = max(MONTHS.get(grid.unit, 1) for grid in dated_by)
    grids = [Resolution(unit) for unit in ("month", "quarter", "year") if MONTHS[unit] >= shortest]
    grid = next((g for g in grids if g.number(last) - g.number(first) < MOST_ORIGINS), grids[-1])
    end = int(grid.start(dated_by[1].end(last) + DAYS_SHORT))
    row_filter.reject(grid.start(paid.days) < grid.start(occurred.days), "paid before it occurred")
    rows = row_filter.account(options.max_set_aside)
    used = row_filter.kept & (paid.days < end)
    ask_about_currencies(table.frame[used])
    rows = rows.without(
        table.frame.index[row_filter.kept & ~used], f"paid in an unfinished {grid.unit}"
    )
    keys = {
        block.origin: np.datetime_as_string(grid.start(occurred.days[used]).astype("M8[D]")),
        block.development: np.datetime_as_string((grid.end(paid.days[used]) - 1).astype("M8[D]")),
    } | {name: labels(table.frame[name])[used] for name in block.labels if name == by}
    lines = pd.DataFrame(keys | {amount: amounts[used], "line ": table.frame.index[used]})
    frame = lines.groupby(list(keys)).agg({amount: "sum", "line ": "min"}).reset_index()
    note = (
        f"Each row is a payment, with no report date. They were added up into a triangle by "
        f"{grid.unit}, to {iso(end - 1)}."
    )
    return replace(
        block,
        table=replace(table, frame=frame.set_index("line "), overlong=np.zeros(len(frame), bool)),
        values=(amount,),
        labels=tuple(name for name in block.labels if name == by),
        titles=("paid",),
        set_aside=rows.set_aside,
        notes=(note,),
        kind="incremental",
        rows_used=rows.used,
    )


def _without_summaries(block: TriangleBlock) -> TriangleBlock:
    table, row_filter = block.table, RowFilter(block.table)
    origins, ages = (labels(table.frame[name]) for name in (block.origin, block.development))

    def where(texts: np.ndarray, found: set[str]) -> np.ndarray:
        return pd.Series(texts).isin(found).to_numpy()

    distinct = set(origins)
    row_filter.reject(where(origins, set(filter(is_prior, distinct))), PRIOR)
    unlabelled = {
        t for t in distinct if not (age_of(t) or any(map(str.isdigit, split_period(t)[0])))
    }
    row_filter.reject_layout(where(origins, unlabelled))
    row_filter.reject(where(ages, set(filter(TOTAL_WORD.match, set(ages)))), TOTAL)
    return replace(
        block, table=table.select(row_filter.kept), set_aside=row_filter.account(0).set_aside
    )
