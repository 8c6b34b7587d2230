"""The one reader: any supported file or frame, as a table of raw cells with line numbers."""

import gzip
import io
import os
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.table import NO_DIALECT, Dialect, Table
from bayes_ibnr.reading.delimited import read_delimited, to_utf8
from bayes_ibnr.reading.header import header_place, unique_names
from bayes_ibnr.reading.sheets import sheet_table
from bayes_ibnr.reading.workbook_survey import date_system
from bayes_ibnr.reading.workbooks import SIGNATURES
from bayes_ibnr.support.errors import InputError, check_choice, import_extra
from bayes_ibnr.support.limits import MAX_FILE_BYTES, MAX_ROWS


class Sheet(NamedTuple):
    """One sheet of a workbook."""

    path: str | os.PathLike[str]
    name: str


Source: TypeAlias = str | os.PathLike[str] | Sheet | pd.DataFrame

_DECIMALS = {"point": ".", "comma": ","}


def read_table(
    source: Source,
    roles: Sequence[str],
    *,
    named: Sequence[str | None] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    beside: Dialect = NO_DIALECT,
    sheet_option: str = "--sheet",
) -> Table:
    """Read a table. Its header is the row that best fits `roles` and the `named` columns."""
    if decimal is not None:
        check_choice("decimal", decimal, _DECIMALS)
    find_header = partial(header_place, roles=roles, named=named)
    notes: list[str] = []
    overlong, separator, path, title, system = None, ",", None, "", 1900
    if isinstance(source, Sheet):
        source, sheet = source
    if isinstance(source, pd.DataFrame):
        name, (header, frame) = "The frame", _from_frame(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a path or a DataFrame; got {type(source).__name__}.")
    else:
        path = Path(source).absolute()
        name, content = path.name, _read_bytes(Path(source))
        if content.startswith(SIGNATURES):
            likely_sheet = None if path == beside.path else beside.sheet
            frame, title, notes = sheet_table(
                content, name, sheet, likely_sheet, sheet_option, find_header
            )
            header, system = list(frame.columns), date_system(content)
        elif sheet is not None:
            raise InputError(
                f"{name} is not a workbook, so it has no sheets. Leave {sheet_option} out."
            )
        elif content.startswith(b"PAR1"):
            header, frame = _from_parquet(content, name)
        else:
            content, notes = to_utf8(content, name, encoding, beside.encoding)
            if not content.strip():
                raise InputError(f"{name} is empty. It needs a header and at least one row.")
            _check_rows(content.count(b"\n"), name)
            header, frame, overlong, separator, title = read_delimited(content, name, find_header)
    _check_rows(len(frame), name)
    if frame.empty:
        raise InputError(f"{name} has no rows below its header. Check the extract.")
    frame.columns = unique_names(header)
    if overlong is None:
        overlong = np.zeros(len(frame), bool)
    # Where semicolons separate, a point often groups thousands.
    likely = None if separator == ";" else "."
    return Table(
        name,
        frame,
        overlong,
        _DECIMALS.get(decimal or ""),
        likely,
        notes,
        path,
        _DECIMALS.get(beside.decimal or ""),
        title,
        system,
    )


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
            unpacked = io.BytesIO()
            with gzip.open(io.BytesIO(content)) as handle:
                while not too_large and unpacked.write(handle.read(2**24)):
                    too_large = unpacked.tell() > MAX_FILE_BYTES
            content = unpacked.getvalue()
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the file.") from None
    if too_large:
        raise InputError(
            f"{path.name} holds more than {MAX_FILE_BYTES >> 30} GB. Keep only the columns needed."
        )
    return content


def _from_frame(frame: pd.DataFrame) -> tuple[list[Any], pd.DataFrame]:
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and frame.index.name is None:
        frame = frame.rename_axis("date")
    keep_index = any(name is not None and name not in frame for name in frame.index.names)
    frame = frame.reset_index(drop=not keep_index)
    return list(frame.columns), frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _from_parquet(content: bytes, name: str) -> tuple[list[Any], pd.DataFrame]:
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    try:
        return _from_frame(pd.read_parquet(io.BytesIO(content)))
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None


def is_workbook(path: str) -> bool:
    try:
        with open(path, "rb") as handle:
            return handle.read(4) in SIGNATURES
    except OSError:
        return False
