"""The one reader of files: any supported file or frame, as raw cells with line numbers."""

import gzip
import io
import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.spelling import is_missing
from bayes_ibnr.data.table import NO_DIALECT, Dialect, Table
from bayes_ibnr.reading.tables import workbooks as sheets
from bayes_ibnr.reading.tables.delimited import as_text, read_delimited, rows_of
from bayes_ibnr.reading.tables.header import header_place, title_of, unique_names
from bayes_ibnr.reading.tables.workbook_survey import date_system
from bayes_ibnr.reading.tables.workbooks import SIGNATURES, SheetCells, read_sheets
from bayes_ibnr.support.errors import InputError, check_choice, import_extra
from bayes_ibnr.support.limits import MAX_FILE_BYTES, MAX_ROWS


class Sheet(NamedTuple):
    """One sheet of a workbook."""

    path: str | os.PathLike[str]
    name: str


Source: TypeAlias = str | os.PathLike[str] | Sheet | pd.DataFrame

_DECIMALS = {"point": ".", "comma": ","}
_CHUNK = 2**24  # bytes


class Page(NamedTuple):
    """A text file, a frame or a sheet: as a table under its header, and as all of its rows."""

    table: Table
    rows: Callable[[], SheetCells]
    sheet: str = ""
    first_line: int = 1  # the number of the first of those rows


@dataclass(frozen=True)
class Document:
    """The pages of a source that could hold data."""

    name: str
    pages: list[Page]
    sheet_names: list[str]
    join_all: bool
    sheet_option: str

    def joined(self) -> Table | None:
        """Return its one table; None if it has several that are not parts of one."""
        tables = {page.sheet: page.table for page in self.pages}
        return sheets.joined(tables, self.join_all, self.sheet_option)

    def table(self) -> Table:
        if (table := self.joined()) is None:
            usable = len(self.pages)
            raise sheets.which_sheet(self.name, usable, self.sheet_names, self.sheet_option)
        if table.frame.empty:
            raise InputError(f"{self.name} has no rows below its header. Check the extract.")
        return table

    def with_tables(self, change: Callable[[Table], Table]) -> "Document":
        return replace(self, pages=[page._replace(table=change(page.table)) for page in self.pages])

    def with_labels(self, *, header: bool, origins: bool, triangle: bool) -> "Document":
        """Number the columns, or the rows, of a table that has no labels for them."""

        def labelled(page: Page) -> Page:
            rows = [row for row in page.rows() if not all(map(is_missing, row))]
            if not origins:
                rows = [
                    [place + (not header) or "origin period", *row]
                    for place, row in enumerate(rows)
                ]
            width = max(map(len, rows))
            if not header:
                rows.insert(
                    0, ["origin period", *range(1, width)] if triangle else [*range(1, width + 1)]
                )
            lines = pd.RangeIndex(1 + header, len(rows) + header)
            frame = pd.DataFrame(rows[1:], lines, dtype=object).reindex(columns=range(width))
            names = unique_names([*rows[0], *[""] * width][:width])
            overlong = np.zeros(len(frame), bool)
            table = replace(page.table, frame=frame.set_axis(names, axis=1), overlong=overlong)
            return Page(table, rows.copy, page.sheet, int(header))

        return replace(self, pages=list(map(labelled, self.pages)))


def read_table(source: Source, roles: Sequence[str], **options: Any) -> Table:
    """Read a source that holds one table. The options are those of `read_document`."""
    return read_document(source, roles, **options).table()


def read_document(
    source: Source,
    roles: Sequence[str],
    *,
    named: Sequence[str | None] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    beside: Dialect = NO_DIALECT,
    sheet_option: str = "--sheet",
) -> Document:
    """Each page's header is the row that best fits `roles` and the `named` columns."""
    if decimal is not None:
        check_choice("decimal", decimal, _DECIMALS)
    find_header = partial(header_place, roles=roles, named=named)
    if isinstance(source, Sheet):
        source, sheet = source
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"Expected a path or a DataFrame; got {type(source).__name__}.")
    names: list[str] = []
    if isinstance(source, pd.DataFrame):
        path, name, pages = None, "The frame", [_frame_page(source)]
    else:
        path, content = Path(source).absolute(), _read_bytes(Path(source))
        name = path.name
        if content.startswith(SIGNATURES):
            likely_sheet = None if path == beside.path else beside.sheet
            pages, names = _sheet_pages(content, name, sheet, likely_sheet, find_header)
        elif sheet is not None:
            raise InputError(
                f"{name} is not a workbook, so it has no sheets. Leave {sheet_option} out."
            )
        elif content.startswith(b"PAR1"):
            pages = [_frame_page(_from_parquet(content, name))]
        else:
            text = as_text(content, name, encoding, beside.encoding)
            pages = [_text_page(text, name, find_header)]
    marks = _DECIMALS.get(decimal or ""), _DECIMALS.get(beside.decimal or "")
    for place, page in enumerate(pages):
        _check_rows(len(page.table.frame), name)
        table = replace(
            page.table, name=name, path=path, decimal=marks[0], fallback_decimal=marks[1]
        )
        pages[place] = page._replace(table=table)
    return Document(name, pages, names, str(sheet).lower() == sheets.ALL, sheet_option)


def _table(frame: pd.DataFrame, header: list[Any], **details: Any) -> Table:
    details.setdefault("overlong", np.zeros(len(frame), bool))
    return Table("", frame.set_axis(unique_names(header), axis=1), **details)


def _text_page(content: bytes, name: str, find_header: Callable[[SheetCells], int]) -> Page:
    if not content.strip():
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    _check_rows(content.count(b"\n"), name)
    header, frame, overlong, separator, title = read_delimited(content, name, find_header)
    # Where semicolons separate, a point often groups thousands.
    likely = None if separator == ";" else "."
    table = _table(frame, header, overlong=overlong, likely_decimal=likely, title=title)
    return Page(table, partial(rows_of, content, separator))


def _sheet_pages(
    content: bytes,
    name: str,
    sheet: str | None,
    likely_sheet: str | None,
    find_header: Callable[[SheetCells], int],
) -> tuple[list[Page], list[str]]:
    book = read_sheets(content, name, sheet)
    if not book.sheets and str(sheet).lower() == sheets.ALL:
        book = read_sheets(content, name, None)
    likely = [key for key in book.sheets if key.lower() == str(likely_sheet).lower()]
    pages, system = [], date_system(content)
    for key in likely or book.sheets:
        rows = book.sheets[key]
        place = find_header(rows)
        lines = pd.RangeIndex(place + 2, len(rows) + 1)
        frame = pd.DataFrame(rows[place + 1 :], lines, range(len(rows[place])), object)
        details = {"title": title_of(rows[:place]), "notes": book.notes[key]}
        pages.append(
            Page(_table(frame, rows[place], date_system=system, **details), rows.copy, key)
        )
    return pages, book.names


def _frame_page(frame: pd.DataFrame) -> Page:
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and frame.index.name is None:
        frame = frame.rename_axis("date")
    keep_index = any(name is not None and name not in frame for name in frame.index.names)
    index, frame = frame.index, frame.reset_index(drop=not keep_index)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    levels = frame.columns.nlevels

    def rows() -> SheetCells:
        header = [list(frame.columns.get_level_values(level)) for level in range(levels)]
        cells = header + frame.to_numpy(object).tolist()
        if keep_index or index.equals(pd.RangeIndex(len(index))):
            return cells
        # An index without a name may still hold the origins.
        return [
            [label, *row] for label, row in zip([""] * levels + list(index), cells, strict=True)
        ]

    return Page(_table(frame, list(frame.columns)), rows, first_line=1 - levels)


def _check_rows(rows: int, name: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"{name} has more than {MAX_ROWS:,} rows. Group it by occurrence and report date, "
            "with a count column."
        )


def _read_bytes(path: Path) -> bytes:
    try:
        too_large = path.stat().st_size > MAX_FILE_BYTES
        content = b"" if too_large else path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            too_large = _unpacks_too_far(content)
            content = b"" if too_large else gzip.decompress(content)
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the file.") from None
    if too_large:
        raise InputError(
            f"{path.name} holds more than {MAX_FILE_BYTES >> 30} GB. Keep only the columns needed, "
            "or group the claims by their two dates."
        )
    return content


def _unpacks_too_far(content: bytes) -> bool:
    """The size is measured by unpacking without keeping anything."""
    if len(content) * 1032 < MAX_FILE_BYTES:  # Deflate packs no tighter than that.
        return False
    with gzip.open(io.BytesIO(content)) as handle:
        while handle.tell() <= MAX_FILE_BYTES and handle.read(_CHUNK):
            pass
        return handle.tell() > MAX_FILE_BYTES


def _from_parquet(content: bytes, name: str) -> pd.DataFrame:
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    try:
        return pd.read_parquet(io.BytesIO(content))
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None


def is_workbook(path: str) -> bool:
    try:
        with open(path, "rb") as handle:
            return handle.read(4) in SIGNATURES
    except OSError:
        return False
