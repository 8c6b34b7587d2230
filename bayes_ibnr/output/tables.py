"""Tables as CSV and Excel files, in which a user's text never becomes a formula."""

import io
import re
from typing import Any

import pandas as pd

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EXCEL_ROWS = 1_048_575


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """A named index as ordinary columns."""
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

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        made = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", value))
        made.data_type = "s"
        if bold:
            made.font = Font(bold=True)
        return made

    for name, table in tables.items():
        sheet, table = book.create_sheet(name), flat(table)
        sheet.freeze_panes = "A2"
        for number in range(1, table.shape[1] + 1):
            sheet.column_dimensions[get_column_letter(number)].width = 30 if number == 1 else 15
        sheet.append([cell(sheet, str(column), bold=True) for column in table.columns])
        for row in table.head(_EXCEL_ROWS - 1).to_numpy(object).tolist():
            sheet.append([cell(sheet, value) for value in row])
        if len(table) >= _EXCEL_ROWS:
            sheet.append([f"A sheet holds no more rows; {name}.csv has all {len(table):,}."])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
