"""The sheets of a workbook as rows of cells, and as one table where they continue each other."""

import io
import re
import struct
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.numbers import Percentage
from bayes_ibnr.reading.tables.workbook_survey import Survey, survey
from bayes_ibnr.support.errors import InputError

SheetCells: TypeAlias = list[list[Any]]

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A sheet is read as a rectangle, at about 40 bytes a cell. A large one must be this densely filled.
LARGE_SHEET, LEAST_DENSITY = 5_000_000, 0.02
ALL, SHEET_COLUMN = "all", "Sheet"
COPIED = 0.1  # the share of rows that also stand on an earlier sheet, if sheets are not parts


class Workbook(NamedTuple):
    """`sheets` are those that could hold a table, and `notes` what to say of each one."""

    sheets: dict[str, SheetCells]
    notes: dict[str, list[str]]
    names: list[str]  # of all sheets


def read_sheets(content: bytes, name: str, sheet: str | None) -> Workbook:
    """Read the visible sheets, or only the one asked for."""
    import python_calamine as calamine
    import xlrd

    damage = (
        *(calamine.CalamineError, xlrd.XLRDError, xlrd.compdoc.CompDocError),
        *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError, struct.error),
        # zipfile and xlrd report missing parts and broken records with these.
        *(LookupError, EOFError, NotImplementedError, AssertionError, UnicodeError),
    )
    try:
        # Opening an .ods file lays its sheets out at once, so it is surveyed first.
        if b"opendocument" in content[:200]:
            _check_ods(content, name)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = calamine.SheetVisibleEnum.Visible
        hidden = [entry.name for entry in book.sheets_metadata if entry.visible != visible]
        sheets, notes = {}, {}
        for place, title in enumerate(book.sheet_names):
            if title not in hidden if sheet is None else title.lower() == str(sheet).lower():
                found = survey(content, place)
                if min(found.rows, found.columns, found.filled) > 1:
                    _check_extent(found, f"The sheet {title!r} of {name}")
                    cells = book.get_sheet_by_name(title, load_merged_cells=False)
                    sheets[title] = _marked(cells.to_python(skip_empty_area=False), found)
                    notes[title] = _hidden_notes(title, found, hidden if sheet is None else [])
    except damage as error:
        raise InputError(
            f"{name} is not a workbook that can be opened ({error}). Unpack it, remove its "
            "password, or save it again."
        ) from None
    return Workbook(sheets, notes, book.sheet_names)


def _check_ods(content: bytes, name: str) -> None:
    with suppress(IndexError):  # there are no more sheets
        for place in count():
            _check_extent(survey(content, place), f"Sheet {place + 1} of {name}")


def _check_extent(found: Survey, subject: str) -> None:
    area = found.rows * found.columns
    if area > LARGE_SHEET and found.filled < LEAST_DENSITY * area:
        from openpyxl.utils import get_column_letter

        row, column = found.corner
        raise InputError(
            f"{subject} spans {found.rows:,} rows and {found.columns:,} columns, but has only "
            f"{found.filled:,} filled cells. Delete the stray cells far from the table, such as "
            f"{get_column_letter(column)}{row}."
        )


def _hidden_notes(title: str, found: Survey, hidden_sheets: list[str]) -> list[str]:
    notes = []
    if rows := [row for row in found.hidden_rows if row <= found.rows]:
        notes.append(
            f"{len(rows):,} rows of the sheet {title!r} are hidden or filtered out, first row "
            f"{rows[0]}. They were read like the others. Delete any that should not count."
        )
    if hidden_sheets:
        notes.append(
            f"These sheets are hidden, and were not read: {', '.join(map(repr, hidden_sheets))}."
        )
    return notes


def _marked(rows: SheetCells, found: Survey) -> SheetCells:
    """Put each fault's name in its cell, where it cannot pass for a blank, and mark percentages."""
    if found.faults or found.percentages:
        rows += [[] for _ in range(found.rows - len(rows))]
        rows = [row + [""] * (found.columns - len(row)) for row in rows]
    for (row, column), fault in found.faults.items():
        rows[row - 1][column - 1] = fault
    for row, column in found.percentages:
        if isinstance(value := rows[row - 1][column - 1], int | float):
            rows[row - 1][column - 1] = Percentage(value)
    return rows


def joined(tables: dict[str, Table], join_all: bool, option: str) -> Table | None:
    """Return the one table, or the sheets that are parts of one; None if they are not."""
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
    """Return the largest group of sheets with the same columns, in any order and letter case."""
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
