import struct
import subprocess
import sys
import zipfile

import pytest
import xlwt
from openpyxl import Workbook

import bayes_ibnr as bi

ROWS = [["loss", "report"], ["2020-01-02", "2020-01-05"], ["2020-01-03", "2020-01-09"]]


def write_xlsx(path, stray=False):
    book = Workbook()
    for row in [*ROWS, ["2020-01-04", "#REF!"]]:
        book.active.append(row)
    if stray:
        book.active.cell(1_000_000, 300, "x")
    book.save(path)


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Claims")
    for number, row in enumerate([*ROWS, ["2020-01-04"]]):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell)
    sheet.row(3).set_cell_error(1, "#REF!")
    book.save(path)


def write_ods(path, stray=False):
    def row(cells):
        cell = (
            '<table:table-cell office:value-type="string"{}><text:p>{}</text:p></table:table-cell>'
        )
        error = ' calcext:value-type="error"'
        return "".join(cell.format(error * text.startswith("#"), text) for text in cells)

    rows = "".join(
        f"<table:table-row>{row(r)}</table:table-row>" for r in [*ROWS, ["2020-01-04", "#REF!"]]
    )
    if stray:
        rows += (
            '<table:table-row table:number-rows-repeated="999995"/><table:table-row>'
            f'<table:table-cell table:number-columns-repeated="299"/>{row("x")}</table:table-row>'
        )
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Claims">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_an_error_cell_is_unreadable_and_not_blank(tmp_path, write):
    write(tmp_path / "book")
    rows = bi.read_claims(tmp_path / "book", max_set_aside=1).rows.to_dict()
    assert rows == {"read": 3, "used": 2, "set_aside": {"unreadable report date": 1}}


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_only_damage_is_called_damage(tmp_path, write, monkeypatch):
    write(tmp_path / "book")
    (tmp_path / "half").write_bytes((tmp_path / "book").read_bytes()[:300])
    with pytest.raises(bi.InputError, match="not a workbook that can be opened"):
        bi.read_claims(tmp_path / "half")
    monkeypatch.setattr("bayes_ibnr.reading.tables.workbooks.survey", None)
    with pytest.raises(TypeError):
        bi.read_claims(tmp_path / "book")


def test_the_records_of_a_binary_workbook_are_surveyed():
    from bayes_ibnr.reading.tables.workbook_survey import _xlsb

    records = [(0, 0), (5, 0), (1, 9), (0, 6), (3, 2)]  # a row, a number, a blank, a row, an error
    found = _xlsb(b"".join(struct.pack("<BBI", kind, 4, place) for kind, place in records))
    assert (found.rows, found.columns, found.filled, list(found.faults)) == (7, 3, 2, [(7, 3)])


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
@pytest.mark.parametrize("write", [write_xlsx, write_ods])
def test_a_stray_cell_is_named_under_a_cap_on_memory(tmp_path, write):
    write(tmp_path / "book", stray=True)
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)); "
        "from bayes_ibnr.cli.main import main; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, "check", tmp_path / "book"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "KN1000000" in done.stderr) == (2, True)
