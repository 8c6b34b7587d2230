"""What the library that reads workbooks does not tell: a sheet's extent and its cells' states.

It holds a sheet as a full rectangle, so the extent must be known before it is asked. It also gives
an error, or a formula that was saved without its value, as an empty cell. It does not say which
rows are hidden, or which numbers are shown as percentages.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_FILE_BYTES

NO_VALUE, ERROR = "#formula with no value", "#error"


@dataclass
class Survey:
    """Rows and columns count from 1. `corner` is the filled cell that spans the largest area."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    corner: tuple[int, int] = (0, 0)
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    percentages: list[tuple[int, int]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)

    def add(self, row: int, column: int, fault: str | None = None) -> None:
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)
        self.filled += 1
        if row * column > self.corner[0] * self.corner[1]:
            self.corner = row, column
        if fault:
            self.faults[row, column] = fault


def survey(content: bytes, place: int) -> Survey:
    """Survey the sheet at this place in an .xlsx, .xlsb, .ods or .xls file."""
    if not content.startswith(b"PK"):
        return _xls(content, place)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"The workbook unpacks to over {MAX_FILE_BYTES >> 30} GB. Save it as CSV.")
    if "content.xml" in archive.namelist():
        return _ods(archive.read("content.xml"), place)
    path = _sheet_path(archive, place)
    if path.endswith(".bin"):
        return _xlsb(archive.read(path))
    return _xlsx(archive.read(path), _percent_styles(archive))


def date_system(content: bytes) -> int:
    """1900 or 1904: the year from which the workbook counts its serial days."""
    if not content.startswith(b"PK"):
        import xlrd

        book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
        return 1904 if book.datemode else 1900
    archive = zipfile.ZipFile(io.BytesIO(content))
    for path in archive.namelist():
        if path.endswith("workbook.bin"):
            flags = [body[0] for kind, body in _records(archive.read(path)) if kind == _BOOK_RECORD]
            return 1904 if flags and flags[0] & 1 else 1900
        if path.endswith(("workbook.xml", "content.xml")) and _FROM_1904.search(archive.read(path)):
            return 1904
    return 1900


def _sheet_path(archive: zipfile.ZipFile, place: int) -> str:
    def targets(path: str) -> Iterator[tuple[ElementTree.Element, str]]:
        folder, name = posixpath.split(path)
        for link in ElementTree.fromstring(
            archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))
        ):
            target = posixpath.join(folder, link.attrib["Target"].replace("\\", "/"))
            yield link, posixpath.normpath(target).lstrip("/")

    book = next(
        path for link, path in targets("") if link.attrib["Type"].endswith("/officeDocument")
    )
    if book.endswith(".bin"):
        sheets = [body for kind, body in _records(archive.read(book)) if kind == _SHEET_RECORD]
        (length,) = struct.unpack_from("<I", sheets[place], 8)
        wanted = sheets[place][12 : 12 + 2 * length].decode("utf-16-le")
    else:
        sheet = ElementTree.fromstring(archive.read(book)).findall(".//{*}sheets/{*}sheet")[place]
        wanted = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    return next(path for link, path in targets(book) if link.attrib["Id"] == wanted)


_ELEMENT = re.compile(rb"<(?:\w+:)?(row|c)\b([^>]*?)(/?)>")
_PLACE = re.compile(rb"""\br=["']([A-Za-z]*)(\d+)""")
_KIND = re.compile(rb"""\bt=["'](\w+)""")
_STYLE = re.compile(rb"""\bs=["'](\d+)""")
_HIDDEN = re.compile(rb"""\bhidden=["'](1|true)""")
_VALUE = re.compile(rb"<(?:\w+:)?v\b[^>/]*>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_FROM_1904 = re.compile(rb"""date1904=["'](1|true)|null-date [^>]*["']1904""")
_CELL_END = re.compile(rb"</(?:\w+:)?c>")


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    paths = [path for path in archive.namelist() if path.endswith("styles.xml")]
    if not paths:
        return set()
    styles = ElementTree.fromstring(archive.read(paths[0]))
    formats = {"9", "10"} | {  # the two that are built in
        entry.get("numFmtId")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        if _is_percentage(entry.get("formatCode", ""))
    }
    entries = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % place for place, entry in entries if entry.get("numFmtId") in formats}


def _is_percentage(number_format: str) -> bool:
    """A percent sign that is quoted or escaped is only printed, and scales nothing."""
    return "%" in re.sub(r'".*?"|\\.', "", number_format)


def _xlsx(xml: bytes, percent_styles: set[bytes]) -> Survey:
    found, row, column = Survey(), 0, 0
    for element in _ELEMENT.finditer(xml):
        tag, attributes, empty = element.groups()
        place = _PLACE.search(attributes)
        if tag == b"row":
            row, column = int(place[2]) if place else row + 1, 0
            found.hidden_rows += [row] * bool(_HIDDEN.search(attributes))
            continue
        row, column = (int(place[2]), _column_number(place[1])) if place else (row, column + 1)
        end = None if empty else _CELL_END.search(xml, element.end())
        if end and (body := xml[element.end() : end.start()]):
            found.add(row, column, _xlsx_fault(attributes, body))
            if percent_styles and percent_styles & set(_STYLE.findall(attributes)):
                found.percentages.append((row, column))
    return found


def _xlsx_fault(attributes: bytes, body: bytes) -> str | None:
    kind = found[1] if (found := _KIND.search(attributes)) else b""
    if kind == b"e":
        return value[1].decode() if (value := _VALUE.search(body)) else ERROR
    # A formula that gave an empty text has the kind "str", and is rightly an empty cell.
    return (
        NO_VALUE if kind != b"str" and _FORMULA.search(body) and not _VALUE.search(body) else None
    )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


# The kinds of record in [MS-XLSB], section 2.3.
_ROW_RECORD, _SHEET_RECORD, _CELL_RECORDS, _ERROR_RECORDS = 0, 156, range(2, 12), (3, 11)
_BOOK_RECORD, _ZERO_HEIGHT = 153, 0x10


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    stream = io.BytesIO(content)

    def number() -> int:
        value, shift = 0, 0
        while byte := stream.read(1):
            value, shift = value | (byte[0] & 0x7F) << shift, shift + 7
            if byte[0] < 0x80:
                break
        return value

    while stream.tell() < len(content):
        yield number(), stream.read(number())


def _xlsb(content: bytes) -> Survey:
    found, row = Survey(), 0
    for kind, body in _records(content):
        place = int.from_bytes(body[:4], "little") + 1
        if kind == _ROW_RECORD:
            row = place
            found.hidden_rows += [row] * bool(int.from_bytes(body[11:12]) & _ZERO_HEIGHT)
        elif kind in _CELL_RECORDS:
            found.add(row, place, ERROR if kind in _ERROR_RECORDS else None)
    return found


def _ods(xml: bytes, place: int) -> Survey:
    def attribute(element: ElementTree.Element, name: str) -> list[str]:
        return [value for key, value in element.attrib.items() if key.endswith("}" + name)]

    found, row = Survey(), 0
    table = ElementTree.fromstring(xml).findall(".//{*}spreadsheet/{*}table")[place]
    for line in table.iterfind(".//{*}table-row"):
        row, column = row + int([*attribute(line, "number-rows-repeated"), "1"][0]), 0
        found.hidden_rows += [row] * bool(set(attribute(line, "visibility")) - {"visible"})
        for cell in line:
            first = column + 1
            column += int([*attribute(cell, "number-columns-repeated"), "1"][0])
            kinds, text = attribute(cell, "value-type"), "".join(cell.itertext())
            if "error" in kinds:
                found.add(row, column, text or ERROR)
            elif kinds:
                found.add(row, column)
                if "percentage" in kinds:
                    found.percentages += [(row, place) for place in range(first, column + 1)]
            elif attribute(cell, "formula") and not len(cell):
                found.add(row, column, NO_VALUE)
    return found


def _xls(content: bytes, place: int) -> Survey:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        on_demand=True,
        ragged_rows=True,
        formatting_info=True,
        logfile=io.StringIO(),
    )
    found, sheet = Survey(), book.sheet_by_index(place)
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                text = xlrd.error_text_from_code.get(sheet.cell_value(row, column), ERROR)
                found.add(row + 1, column + 1, text)
            elif kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                found.add(row + 1, column + 1)
                style = book.xf_list[sheet.cell_xf_index(row, column)]
                if _is_percentage(book.format_map[style.format_key].format_str):
                    found.percentages.append((row + 1, column + 1))
    found.hidden_rows = sorted(row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden)
    return found
