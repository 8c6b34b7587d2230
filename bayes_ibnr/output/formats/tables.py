"""Tables as CSV and Excel files, in which a user's text never becomes a formula."""

import datetime as dt
import io
import re
from contextlib import suppress
from typing import Any

import pandas as pd

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
SHARES = (
    "developed",
    "percentile",
    "bias",
    "coverage_50",
    "coverage_90",
    "converged",
    "parameter_share",
    "tail_variance_share",
    "weight",
    "finished",
    "loss_ratio",
    "inside_50",
    "inside_90",
    "inside_90_se",
)
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_EXCEL_ROWS = 1_048_575


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Return a named index as ordinary columns."""
    return table.reset_index(drop=table.index.names == [None], allow_duplicates=True)


def _as_text(value: Any) -> Any:
    return (
        "'" + value if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA) else value
    )


def to_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run gets the apostrophe that marks it as text."""
    table = flat(table).apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(_as_text))
    return (
        table.rename(columns=_as_text)
        .to_csv(index=False, lineterminator="\n")
        .encode(errors="replace")
    )


def to_excel(tables: dict[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any, style: str | None = None, bold: bool = False) -> Any:
        if not isinstance(value, str) and pd.isna(value):
            return None
        if isinstance(value, str) and _DAY.fullmatch(value):
            with suppress(ValueError):
                value, style = dt.date.fromisoformat(value), "yyyy-mm-dd"
        made = WriteOnlyCell(
            sheet, _NOT_XML.sub("\ufffd", value) if isinstance(value, str) else value
        )
        if isinstance(value, str):
            made.data_type = "s"
        elif style:
            made.number_format = style
        if bold:
            made.font = Font(bold=True)
        return made

    for name, table in tables.items():
        sheet, table = book.create_sheet(name), flat(table)
        sheet.freeze_panes = "A2"
        styles = [_number_format(str(title), column, name) for title, column in table.items()]
        for number, (title, column) in enumerate(table.items(), 1):
            sheet.column_dimensions[get_column_letter(number)].width = _width(str(title), column)
        sheet.append([cell(sheet, str(column), bold=True) for column in table.columns])
        for row in table.head(_EXCEL_ROWS - 1).to_numpy(object).tolist():
            total = name == "exhibit" and row[0] == "Total"
            sheet.append([cell(sheet, *styled, total) for styled in zip(row, styles, strict=True)])
        if len(table) >= _EXCEL_ROWS:
            sheet.append([f"A sheet holds no more rows; {name}.csv has all {len(table):,}."])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _number_format(name: str, column: pd.Series, sheet: str) -> str | None:
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return None
    if name in SHARES:
        return "0.0%"
    # A judgement's value is a ratio in one row and an amount in the next.
    if sheet == "judgements" and name in ("value", "sd"):
        return "General"
    if sheet == "factors":
        return "0.000"
    largest = column.abs().max()
    return (
        "#,##0"
        if largest >= 1000 or not (column.dropna() % 1).any()
        else "#,##0.0"
        if largest >= 10
        else "0.000"
    )


def _width(name: str, column: pd.Series) -> int:
    numeric = pd.api.types.is_numeric_dtype(column)
    shown = [f"{value:,.1f}" if numeric else str(value) for value in column.head(200)]
    return min(max(map(len, [name, *shown])) + 3, 70)
