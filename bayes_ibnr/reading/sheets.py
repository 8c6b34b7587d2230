"""A workbook's one table: a sheet, or several that continue each other."""

import re
from collections.abc import Callable

import pandas as pd

from bayes_ibnr.reading.header import title_of, unique_names
from bayes_ibnr.reading.workbooks import Cells, read_sheets
from bayes_ibnr.support.errors import InputError

ALL, SHEET_COLUMN = "all", "Sheet"
COPIED = 0.1  # the share of rows that also stand on an earlier sheet, if sheets are not parts


def sheet_table(
    content: bytes,
    name: str,
    sheet: str | None,
    likely: str | None,
    option: str,
    find_header: Callable[[Cells], int],
) -> tuple[pd.DataFrame, str, list[str]]:
    """The table, indexed by line; its title; and notes."""
    sheets, names = read_sheets(content, name, sheet)
    joining = not sheets and str(sheet).lower() == ALL
    if joining:
        sheets = read_sheets(content, name, None)[0]
    sheets = {
        key: rows for key, rows in sheets.items() if key.lower() == str(likely).lower()
    } or sheets
    frames, titles = {}, {}
    for key, rows in sheets.items():
        place = find_header(rows)
        lines = pd.RangeIndex(place + 2, len(rows) + 1)
        frames[key] = pd.DataFrame(rows[place + 1 :], lines, unique_names(rows[place]), object)
        titles[key] = f"{key} {title_of(rows[:place])}".strip()
    if len(frames) == 1:
        return *frames.values(), *titles.values(), []  # type: ignore[return-value]
    parts = _alike(frames)
    by_period = all(re.search(r"\d\d", key) for key in parts) and not _copied(parts)
    if len(parts) < 2 or not (joining or by_period):
        raise InputError(
            f"{name} has {len(frames)} sheets that could hold the data. Choose one of "
            f"{', '.join(map(repr, names))} with {option} (sheet= in Python), or join all sheets "
            f"that have the same columns with {option} all."
        )
    joined = pd.concat([frame.assign(**{SHEET_COLUMN: key}) for key, frame in parts.items()])
    left_out = [key for key in frames if key not in parts]
    note = (
        f"The sheets {', '.join(map(repr, parts))} have the same columns, and all were read, with "
        f"their lines numbered on from one to the next. {option} chooses one."
    ) + f" These have other columns and were not read: {', '.join(map(repr, left_out))}." * bool(
        left_out
    )
    first = int(joined.index[0])
    return (
        joined.set_axis(pd.RangeIndex(first, first + len(joined))),
        titles[next(iter(parts))],
        [note],
    )


def _alike(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The largest group of sheets with the same columns, in any order and letter case."""
    groups: dict[frozenset[str], dict[str, pd.DataFrame]] = {}
    for key, frame in frames.items():
        groups.setdefault(frozenset(frame.columns.str.lower()), {})[key] = frame
    parts = max(groups.values(), key=len, default={})
    spelling = {name.lower(): name for frame in parts.values() for name in frame.columns}
    return {
        key: frame.rename(columns=lambda name: spelling[name.lower()])
        for key, frame in parts.items()
    }


def _copied(parts: dict[str, pd.DataFrame]) -> bool:
    rows = pd.concat(
        [frame.astype(str).drop_duplicates() for frame in parts.values()] or [pd.DataFrame()]
    )
    return bool(rows.duplicated().mean() > COPIED)
