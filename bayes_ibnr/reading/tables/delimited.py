"""Delimited text: its encoding, its separator and its rows, each with its line number."""

import csv
import io
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from bayes_ibnr.reading.tables.header import title_of
from bayes_ibnr.support.errors import InputError

_SAMPLE_BYTES = 400_000
# Dates and numbers read alike in all 8-bit encodings, so a free guess could only garble names.
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_WESTERN = ["cp1252", "latin_1"]


def as_text(content: bytes, name: str, encoding: str | None, likely: str | None = None) -> bytes:
    """Return the content as UTF-8 with Unix newlines. `likely` is a nearby file's encoding."""
    candidates = _UNICODE + ([likely] if likely else _WESTERN)
    try:
        if encoding is None:
            text = str(from_bytes(content, cp_isolation=candidates, threshold=1.0).best() or "")
        else:
            text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{name} cannot be read as {encoding} ({error}). Name its --encoding, or save it as "
            "UTF-8."
        ) from None
    text = text.removeprefix("\ufeff").rstrip("\r\n\x1a\0")
    if "\0" in text or (content.strip() and not text):
        raise InputError(f"{name} is not text. Give a CSV, TSV, Excel or Parquet file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").encode()


def rows_of(content: bytes, separator: str) -> list[list[str]]:
    """Return every row, titles included."""
    return list(_reader(content.decode(), separator))


def read_delimited(
    content: bytes, name: str, find_header: Callable[[list[list[str]]], int]
) -> tuple[list[str], pd.DataFrame, np.ndarray, str, str]:
    """Return the header, the rows by line, which are too long, the separator and the title."""
    text = content[:_SAMPLE_BYTES].decode(errors="ignore")
    try:
        separator = _separator(text)
        reader = _reader(text, separator)
        sample = [(row, reader.line_num) for row in islice(reader, 2000)]
        place = find_header([row for row, _ in sample])
        header, skip = sample[place]
        rows = [row for row, _ in sample[place + 1 :]]
        title = title_of([row for row, _ in sample[:place]])
        body = b"".join(content.split(b"\n", skip)[skip:])
        frame = _read_regular(body, separator, len(header), rows)
        if frame is not None:
            frame.index = pd.RangeIndex(skip + 1, skip + 1 + len(frame))
            return header, frame, np.zeros(len(frame), bool), separator, title
        return header, *_read_irregular(body, name, separator, len(header), skip), separator, title
    except csv.Error as error:
        raise InputError(f"{name} is not well-formed text ({error}). Check its quotes.") from None


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    if text[:4].lower() == "sep=" and text[5:6] == "\n":
        return text[4]

    def regularity(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in islice(_reader(text, separator), 200) if len(row) > 1)
        return max(((rows, width) for width, rows in widths.items()), default=(0, 0))

    best = max("\t;,|", key=regularity)
    return best if regularity(best)[0] else " "


def _read_regular(
    body: bytes, separator: str, width: int, sample: list[list[str]]
) -> pd.DataFrame | None:
    """Return the fast way, for files with one row a line and no row too long."""
    if not sample or len(sample[0]) != width:
        return None
    # Columns that repeat, dates above all, are read without making a string for each row.
    repeats = [
        len({cell for row in sample for cell in row[i : i + 1]}) < 0.9 * len(sample)
        for i in range(width)
    ]
    kinds: dict[int, Any] = {i: "category" if repeats[i] else object for i in range(width)}
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=separator,
                names=range(width),
                dtype=kinds,
                index_col=False,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, pd.errors.ParserWarning):
        return None
    return frame if len(frame) == body.count(b"\n") + 1 else None


def _read_irregular(
    body: bytes, name: str, separator: str, width: int, skip: int
) -> tuple[pd.DataFrame, np.ndarray]:
    text = body.decode()
    reader = _reader(text, separator)
    rows, lines, overlong, line = [], [], [], 1
    physical = text.split("\n")
    for row in reader:
        if reader.line_num > line:
            _check_quotes(physical[line - 1 : reader.line_num], separator, width, name, skip + line)
        rows.append(row[:width] + [""] * (width - len(row)))
        lines.append(skip + line)
        overlong.append(any(cell.strip() for cell in row[width:]))
        line = reader.line_num + 1
    return pd.DataFrame(rows, lines, range(width), dtype=object), np.array(overlong, bool)


def _check_quotes(lines: list[str], separator: str, width: int, name: str, first: int) -> None:
    """A quote left open swallows the rows below it, which must not vanish."""
    whole_rows = all(line.count(separator) >= width - 1 for line in lines)
    if whole_rows or sum(line.count('"') for line in lines) % 2:
        raise InputError(
            f"On line {first} of {name} a quotation mark opens and swallows the rows below it. "
            "Close it or remove it."
        )
