"""Step 1 for a sheet of wide triangles: find each block, with its header, rows and titles."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayes_ibnr.reading.columns.vocabulary import says
from bayes_ibnr.reading.tables.header import unique_names
from bayes_ibnr.reading.tables.row_filter import PRIOR, TOTAL, TOTAL_WORD
from bayes_ibnr.reading.tables.table import Page
from bayes_ibnr.reading.triangles import labels
from bayes_ibnr.reading.triangles.block import UNNAMED, TriangleBlock
from bayes_ibnr.support.errors import InputError

LOOK_AHEAD, MOST_BETWEEN = 14, 4  # rows below a header: those searched, and those before its data
SUMMARY = "a summary of the origins"
_NUMBER = re.compile(
    r"[^a-z]*(?:[a-z]{3} ?)?[^a-z]*\d[^a-z]*(?:e[+-]?\d+|[a-z]{3})?", re.IGNORECASE
)


class Header(NamedTuple):
    """The labels of one axis stand in `columns` of `row`, and those of the other in `side`."""

    row: int
    columns: list[int]
    kind: str
    words: str  # that its labels share
    side: int
    side_kind: str


class _PageCells:
    def __init__(self, page: Page) -> None:
        rows = page.rows()
        self.page, self.width = page, max(map(len, rows))
        self.cells = np.full((len(rows), self.width), "", object)
        for place, row in enumerate(rows):
            self.cells[place, : len(row)] = row
        self.texts = np.frompyfunc(labels.text_of, 1, 1)(self.cells)
        self.cells[self.texts == ""] = ""
        self.filled = self.texts != ""
        self.numeric = np.frompyfunc(_is_number, 1, 1)(self.texts).astype(bool)


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _is_label(text: str) -> bool:
    """Return whether it could name a period or an age."""
    return bool(labels.age_of(text) or _is_number(labels.split_period(text)[0][-2:]))


def wide_blocks(page: Page) -> list[TriangleBlock]:
    sheet = _PageCells(page)
    # In a list, a row is filled like the one above it. That saves searching nearly all rows.
    changed = np.diff(sheet.filled + 1 * sheet.numeric, axis=0, prepend=-1).any(1)
    headers: list[list[Header]] = []
    for row in np.flatnonzero(changed & (sheet.filled.sum(1) > 1)).tolist():
        # A row of data has a label in the side column of a header above it.
        above = [header for across in headers for header in across]
        busy = {c for h in above if _is_label(sheet.texts[row, h.side]) for c in h.columns}
        free = np.delete(sheet.filled[row], [*busy, *(header.side for header in above)])
        found = _headers_in(sheet, row) if not busy or free.sum() > 2 else []
        found = [header for header in found if not busy & set(header.columns)]
        # Published forms number their columns on a row below the years.
        numbering = headers and headers[-1][0].row == row - 1 and headers[-1][0].kind == "date"
        if found and not numbering and (headers or not _lies_in_a_list(sheet, found[0])):
            headers.append(found)
    blocks = []
    for place, across in enumerate(headers):
        for header, extent in zip(across, _extents(across, sheet.width), strict=True):
            below = [other for row in headers[place + 1 :] for other in row]
            ends = [other.row for other in below if set(other.columns) & set(header.columns)]
            titles = _titles(sheet, header, extent)
            if place:
                titles += _titles(sheet, headers[0][0], range(sheet.width))
            blocks += [
                _block(sheet, header, extent, rows, [*inner, *titles])
                for rows, inner in _bodies(sheet, header, min(ends, default=len(sheet.cells)))
            ]
    return blocks


def _lies_in_a_list(sheet: _PageCells, header: Header) -> bool:
    """Small amounts can pass for ages. Their row then has a label like those below it.

    Where that label is missing, the rows of data above it have one.
    """
    rows = np.arange(max(header.row - LOOK_AHEAD, 0), header.row + 1)
    cells = rows[:, None], header.columns
    is_data = sheet.filled[cells].all(1) & sheet.numeric[cells].any(1)
    rows = rows[-1:] if sheet.filled[header.row, header.side] else rows[is_data]
    for column in {*range(header.columns[0]), header.side}:
        labelled = filter(_is_label, sheet.texts[rows, column])
        below = sheet.texts[header.row + 1 : header.row + 1 + LOOK_AHEAD, column]
        if set(map(_shape_of, labelled)) & set(map(_shape_of, below)):
            return True
    return False


def _shape_of(label: str) -> str:
    return re.sub(r"\d+", "1", label)


def _headers_in(sheet: _PageCells, row: int) -> list[Header]:
    """A header has the labels of an axis, and beside them a column with those of the other."""
    texts = sheet.texts[row]
    headers: list[Header] = []
    first = next(text for text in texts if text)
    if labels.is_prior(first) or (TOTAL_WORD.match(first) and not says(first, "money", "counted")):
        return []
    groups = sorted(_label_groups(texts))
    taken = {column for columns, _, _ in groups for column in columns}
    for columns, kind, words in groups:
        after = headers[-1].columns[-1] + 1 if headers else 0
        sides = range(after, columns[0]) if columns[0] else range(sheet.width)
        if side := _side_column(sheet, row, [c for c in sides if c not in taken], columns):
            headers.append(Header(row, columns, kind, words, *side))
        elif headers:
            headers.append(headers[-1]._replace(columns=columns, kind=kind, words=words))
    return headers


def _label_groups(texts: np.ndarray) -> Iterator[tuple[list[int], str, str]]:
    """Return the columns whose labels differ only in a number or a date. A repeat starts anew."""
    groups: dict[tuple[str, str], list[list[int]]] = {}
    for column, text in enumerate(texts):
        age = labels.age_of(text)
        if age or re.search(r"\d", text):
            words = age.words if age else labels.split_period(text)[1]
            # "1 year" and "2 years" are alike.
            alike = " ".join(word for word in words.split() if not says(word, "year", "month"))
            runs = groups.setdefault(("number" if age else "date", alike), [[]])
            if text in texts[runs[-1]]:
                runs.append([])
            runs[-1].append(column)
    for (kind, words), runs in groups.items():
        for run in runs:
            if len(run) > 1 and labels.axis_kind(texts[run]) == kind:
                valid = labels.dates_among(texts[run])[0] if kind == "date" else slice(None)
                yield np.array(run)[valid].tolist(), kind, words


def _side_column(
    sheet: _PageCells, row: int, candidates: list[int], columns: list[int]
) -> tuple[int, str] | None:
    """Its own header is a name or a blank. Were it a label too, the row would be one of data."""
    below = slice(row + 1, row + 1 + LOOK_AHEAD)
    has_values = sheet.numeric[below][:, columns].any(1)
    if not has_values[:MOST_BETWEEN].any():
        return None
    found = []
    for column in candidates:
        name = sheet.texts[row, column]
        is_label = labels.age_of(name) or re.search(r"\d\d", name)
        if not is_label or says(name, "money", "counted"):
            side = sheet.texts[below, column][has_values]
            kind = labels.axis_kind(side) or _kind_further_down(sheet, row, column, side)
            if kind:
                found.append((says(name, "occurrence"), kind == "date", column, kind))
    return max(found)[2:] if found else None


def _kind_further_down(sheet: _PageCells, row: int, column: int, near: np.ndarray) -> str | None:
    """Where many segments share the first origin, the first rows show only that one."""
    return labels.axis_kind(sheet.texts[row + 1 :, column]) if len(set(near)) == 1 else None


def _extents(headers: list[Header], width: int) -> list[range]:
    """Return the columns that belong to each of the blocks that stand side by side."""
    starts = [
        header.side if header.side != left.side else header.columns[0]
        for left, header in pairwise(headers)
    ]
    return [range(start, end) for start, end in pairwise([0, *starts, width])]


def _titles(sheet: _PageCells, header: Header, extent: range) -> list[str]:
    """Return the lines above a header, up to the rows of another block."""
    titles, general = [], []
    for row in range(header.row - 1, -1, -1):
        if sheet.numeric[row, header.columns].sum() > 1 and row < header.row - 1:
            break
        near, whole = (
            " ".join(filter(None, sheet.texts[row, part])) for part in (extent, slice(None))
        )
        if near and not sheet.numeric[row, header.side]:
            titles.append(near)
        elif sheet.filled[row].sum() == 1 and not sheet.numeric[row].any():
            general.append(whole)
    return titles + general


def _bodies(sheet: _PageCells, header: Header, end: int) -> Iterator[tuple[list[int], list[str]]]:
    """Return the rows of each block under a header, with the titles that stand between them."""
    rows: list[int] = []
    titles: list[str] = []
    waiting: list[str] = []  # the titles since the last row of data
    for row in range(header.row + 1, end):
        side, has_values = sheet.texts[row, header.side], sheet.numeric[row, header.columns].any()
        labelled = _is_label(side)
        if rows and not (labelled or has_values) and sheet.filled[row, header.columns].sum() > 1:
            break  # It is the header of some other table.
        if has_values or (labelled and len(side) < 20 and not says(side, "money")):
            if waiting and side in sheet.texts[rows, header.side]:
                yield rows, titles
                rows = []
            titles = titles if rows else waiting
            rows.append(row)
            waiting = []
        elif sheet.filled[row, : header.columns[-1] + 1].any():
            waiting = [" ".join(filter(None, sheet.texts[row])), *waiting]
    if rows:
        yield rows, titles


def _block(
    sheet: _PageCells, header: Header, extent: range, rows: list[int], titles: list[str]
) -> TriangleBlock:
    """Return the cells, one to a row, each with the other columns of its row."""
    rows, set_aside = _without_summaries(sheet, header, rows)
    names = unique_names(list(sheet.texts[header.row]))
    across, down = sheet.texts[header.row, header.columns], sheet.texts[rows, header.side]
    others = _other_columns(sheet, header, extent, rows)
    cells = sheet.cells[np.ix_(rows, header.columns)]
    corner = sheet.texts[header.row, header.side]
    axes = [np.repeat(down, len(across)), np.tile(across, len(rows))]
    origin, span = corner or "origin", f"{across[0]} to {across[-1]}"
    development = " ".join(["development", *(t for t in titles[:1] if says(t, "development"))])
    if _is_transposed(header, corner, across, down):
        axes.reverse()
        origin, development, span = "origin", f"{corner} ", f"{down[0]} to {down[-1]}"
    frame = pd.DataFrame({origin: axes[0], development: axes[1], UNNAMED: cells.ravel()})
    numeric = [column for column in others if sheet.numeric[rows, column].any()]
    for column in others:
        values = pd.Series(sheet.cells[rows, column])
        if column not in numeric:  # A pivot table names a group only on its first row.
            values = values.mask(values == "").ffill().fillna("")
        frame[names[column]] = np.repeat(values.to_numpy(), len(across))
    frame.index = np.repeat(rows, len(across)) + sheet.page.first_line
    table = replace(sheet.page.table, frame=frame, overlong=np.zeros(len(frame), bool))
    names_an_axis = says(corner, "year", "quarter", "month", "half-year", "week", "date")
    names_an_axis |= corner.lower() in ("origin", "age", "development")
    return TriangleBlock(
        table,
        origin,
        development,
        (UNNAMED, *(names[column] for column in numeric)),
        tuple(names[column] for column in others if column not in numeric),
        tuple(
            filter(
                None,
                [
                    header.words * says(header.words, *labels.MEASURE_TOPICS),
                    *[corner] * (not names_an_axis),
                    *titles,
                ],
            )
        ),
        span,
        set_aside,
    )


def _without_summaries(
    sheet: _PageCells, header: Header, rows: list[int]
) -> tuple[list[int], pd.DataFrame]:
    """Rows of totals, averages and prior years have no label of the axis."""
    reasons = {}
    for row in rows:
        side = sheet.texts[row, header.side]
        words = side or " ".join(sheet.texts[row, : header.columns[0]]).strip()
        is_label = labels.age_of(side) or re.search(r"\d\w*\d", side)
        if labels.is_prior(words):
            reasons[row] = PRIOR
        elif TOTAL_WORD.search(words):
            reasons[row] = TOTAL
        elif not is_label or says(side, "derived", "factor"):
            reasons[row] = SUMMARY
    kept = [row for row in rows if row not in reasons]
    for row, reason in reasons.items():
        if reason == SUMMARY and kept and _belongs(row, kept, sheet.numeric[:, header.columns]):
            raise InputError(
                f"Line {row + sheet.page.first_line} of {sheet.page.table.name} stands within a "
                f"triangle, but {sheet.texts[row, header.side]!r} is no label of a period. Mend it."
            )
    lines = np.array(list(reasons), int) + sheet.page.first_line
    return kept, pd.DataFrame({"line": lines, "reason": list(reasons.values())})


def _belongs(row: int, kept: list[int], numeric: Bool[np.ndarray, "rows columns"]) -> bool:
    """Return whether a row lies among a triangle's rows, or is its longest or its shortest."""
    own, others = numeric[row], numeric[kept]
    longest = row == kept[0] - 1 and (own & ~others.any(0)).any()
    shortest = row in (kept[0] - 1, kept[-1] + 1) and own[0] and own.sum() < others.sum(1).min()
    return bool(kept[0] < row < kept[-1] or longest or shortest)


def _other_columns(sheet: _PageCells, header: Header, extent: range, rows: list[int]) -> list[int]:
    """Return the columns beside the cells, such as a premium. Refuse a misspelt age."""
    in_groups = {c for group, _, _ in _label_groups(sheet.texts[header.row]) for c in group}
    first, last = header.columns[0], header.columns[-1]
    shared = range(min(in_groups)) if header.side not in extent else ()
    others = [
        column
        for column in (*shared, *extent)
        if column not in (header.side, *in_groups) and sheet.filled[rows, column].any()
    ]
    without_cells = [row for row in rows if not sheet.filled[row, header.columns].any()]
    for column in others:
        name = sheet.texts[header.row, column]
        # The latest origin has a cell only at the first age, whatever that is called.
        is_first_age = column == first - 1 and sheet.numeric[without_cells, column].any()
        beside = column in (first - 1, last + 1) and re.search(r"\d|^$", name)
        beside = beside and (name or column < first)  # An untitled last column is often a total.
        named = says(name, "money", "derived", "counted", "evaluation") or TOTAL_WORD.match(name)
        # An origin with no cells can have a premium or an estimate, but nothing to measure.
        measured = is_first_age and says(name, "paid", "incurred", "report")
        among_ages = first < column < last or beside or is_first_age
        if among_ages and sheet.numeric[rows, column].any() and (measured or not named):
            raise InputError(
                f"The column {name!r} of {sheet.page.table.name} stands with the ages, but its "
                f"header cannot be read as one. Write it like {sheet.texts[header.row, first]!r}, "
                "or remove the column."
            )
    return [c for c in others if not TOTAL_WORD.match(sheet.texts[header.row, c])]


def _is_transposed(header: Header, corner: str, across: np.ndarray, down: np.ndarray) -> bool:
    """Where both axes are dates, step 2 tells them apart by which cells are filled."""
    if header.kind != header.side_kind:
        return header.kind == "date"
    if header.kind == "date":
        return False
    steps = [
        np.diff(np.unique([age.number for label in axis if (age := labels.age_of(label))])).max()
        for axis in (across, down)
    ]
    named = says(f"{corner} {down[0]}", "development") and not says(corner, "occurrence")
    return bool(named or steps[1] > steps[0] or labels.text_of(across[-1]).lower() == "n")
