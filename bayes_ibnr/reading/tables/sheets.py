"""One table from a workbook: a sheet, or several that continue each other."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.table import Table
from bayes_ibnr.support.errors import InputError

ALL, SHEET_COLUMN = "all", "Sheet"
COPIED = 0.1  # the share of rows that also stand on an earlier sheet, if sheets are not parts


def joined(tables: dict[str, Table], join_all: bool, option: str) -> Table | None:
    """The one table, or the sheets that are parts of one; None if they are not."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    parts = _alike({key: table.frame for key, table in tables.items()})
    by_period = all(re.search(r"\d\d", key) for key in parts) and not _copied(parts)
    if len(parts) < 2 or not (join_all or by_period):
        return None
    frame = pd.concat([part.assign(**{SHEET_COLUMN: key}) for key, part in parts.items()])
    note = (
        f"The sheets {', '.join(map(repr, parts))} have the same columns, and all were read, with "
        f"their lines numbered on from one to the next. {option} chooses one."
    )
    if left_out := [key for key in tables if key not in parts]:
        note += f" These have other columns and were not read: {', '.join(map(repr, left_out))}."
    first = int(frame.index[0])
    return replace(
        tables[next(iter(parts))],
        frame=frame.set_axis(pd.RangeIndex(first, first + len(frame))),
        overlong=np.zeros(len(frame), bool),
        notes=[note, *dict.fromkeys(text for key in parts for text in tables[key].notes)],
    )


def which_sheet(name: str, usable: int, names: list[str], option: str) -> InputError:
    return InputError(
        f"{name} has {usable} sheets that could hold the data. Choose one of "
        f"{', '.join(map(repr, names))} with {option} (sheet= in Python), or join all sheets "
        f"that have the same columns with {option} all."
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
