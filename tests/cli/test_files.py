"""The command loses no file, and its messages lead somewhere."""

import ast
import inspect
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from openpyxl import load_workbook
from released import surface

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main
from bayes_ibnr.support.files import recover

QUICK = ["--valuation-date", "2021-05-02", "--method", "em", "--draws", "200"]


@pytest.fixture(autouse=True)
def claims(portfolio, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    portfolio.claims.to_csv("claims.csv", index=False)
    Path("run").mkdir()


def contents(folder="run"):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", "run/draws.csv", *QUICK],
        ["fit", "claims.csv", "--exposure", "run/by_origin.csv", *QUICK],
        ["check", "run/../run/set_aside.csv"],
    ],
)
def test_no_input_is_replaced(portfolio, capsys, arguments):
    for name in ("draws", "set_aside"):
        portfolio.claims.to_csv(f"run/{name}.csv", index=False)
    portfolio.exposure.to_csv("run/by_origin.csv", index=False)
    before = contents()
    assert main([*arguments, "--out", "run"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert contents() == before


def test_no_input_is_replaced_from_python(portfolio):
    portfolio.claims.to_csv("run/draws.csv", index=False)
    fit = bi.fit(bi.read_claims("run/draws.csv"), valuation_date="2021-05-02", method="em")
    for write in (lambda: fit.write("run"), lambda: fit.save("run/draws.csv")):
        with pytest.raises(bi.InputError, match="is an input"):
            write()


def test_a_second_run_takes_the_place_of_the_first_and_of_nothing_else(em_fit, capsys):
    em_fit.write("run")
    Path("run/mine.csv").write_text("mine")
    Path("run/by_origin.csv").write_text("edited")
    assert main(["check", "claims.csv", "--out", "run"]) == 0
    assert "fit.nc" in capsys.readouterr().err
    left = {path.name for path in Path("run").glob("[!.]*")}
    assert left == {"summary.json", "set_aside.csv", "mine.csv", "by_origin.csv"}


@pytest.mark.parametrize("moves", [1, 3, 6])
def test_a_failure_while_moving_leaves_the_first_run_whole(monkeypatch, moves):
    assert main(["check", "claims.csv", "--out", "run"]) == 0
    before, replace, calls = contents(), Path.replace, []

    def failing(*paths):
        calls.append(paths)
        if len(calls) > moves:
            raise OSError(5, "Input/output error")
        return replace(*paths)

    monkeypatch.setattr(Path, "replace", failing)
    assert main(["fit", "claims.csv", *QUICK, "--out", "run"]) == 2
    assert contents() == before


@pytest.mark.parametrize("moves", range(5))
def test_the_next_command_puts_right_what_a_kill_left(moves):
    assert main(["check", "claims.csv", "--out", "run"]) == 0
    script = f"""
import itertools, os, pathlib
from bayes_ibnr.cli.main import main
replace, calls = pathlib.Path.replace, itertools.count()
pathlib.Path.replace = lambda *paths: os._exit(9) if next(calls) == {moves} else replace(*paths)
main(["check", "claims.csv", "--valuation-date", "2021-01-31", "--out", "run"])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 9
    recover(Path("run"))
    assert not [path for path in Path("run").iterdir() if path.is_dir()]
    rows = json.loads(Path("run/summary.json").read_text())["rows"]
    assert rows["read"] - rows["used"] == len(pd.read_csv("run/set_aside.csv"))


def test_a_character_that_xml_forbids_does_not_corrupt_the_workbook():
    from bayes_ibnr.output.formats.tables import to_excel

    Path("tables.xlsx").write_bytes(to_excel({"lines": pd.DataFrame({"a\ufffe": ["b\uffff"]})}))
    assert list(load_workbook("tables.xlsx")["lines"].values) == [("a\ufffd",), ("b\ufffd",)]
    assert zipfile.ZipFile("tables.xlsx").testzip() is None


def test_the_reading_options_reach_the_exposure(portfolio, capsys):
    exposure = portfolio.exposure.assign(exposure="1,250")
    exposure.to_csv("exposure.csv", sep=";", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        portfolio.exposure[9:].to_excel(book, sheet_name="Home", index=False)
        portfolio.exposure.to_excel(book, sheet_name="Motor", index=False)
        portfolio.claims.to_excel(book, sheet_name="Claims", index=False)
    for arguments in (
        "claims.csv --exposure exposure.csv --decimal comma",
        "claims.csv --exposure book.xlsx --sheet Motor",
        "book.xlsx --sheet Claims --exposure book.xlsx --exposure-sheet Motor",
    ):
        assert main(["check", *arguments.split(), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["warnings"] == []


def test_each_option_that_a_message_names_exists():
    flags = {label.split()[1] for label in surface.flags()} | {"--version"}
    arguments = {name for found in surface.names().values() for name, _, _ in found}
    for path in Path(bi.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                # A name that ends in a hyphen is completed while running; the next test has those.
                assert set(re.findall(r"--[a-z][a-z-]*[a-z](?![a-z-])", node.value)) <= flags, path
                assert set(re.findall(r"\((\w+)= in Python", node.value)) <= arguments, path


@pytest.mark.parametrize("header", ["a,date,paid", "id,b,paid", "id,date,c", "id,date,paid,cost"])
def test_a_message_about_payments_names_an_option_of_payments(header):
    Path("payments.csv").write_text(f"{header}\n1,2020-01-01{',5' * (header.count(',') - 1)}\n")
    with pytest.raises(bi.InputError) as error:
        bi.read_payments("payments.csv")
    flag, argument = re.search(r"(--[a-z-]+) COLUMN \((\w+)=", str(error.value)).groups()
    assert argument in inspect.signature(bi.read_payments).parameters
    assert f"reserve {flag}" in surface.flags()
    assert "payments" in flag
