"""The manual's examples, the model files and the notebooks all run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import assert_covers, assert_near

import bayes_ibnr as bi
from bayes_ibnr.models.catalogue import choose_model

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def name(path):
    return path.name


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=name)
@pytest.mark.thorough
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(page)), {})
    assert not re.search(r"\b(nan|inf|None)\b", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_named_tests_exist(page):
    text = page.read_text(encoding="utf-8")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)[#)]", text))
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    assert [test for test in re.findall(r"`(test_\w+)`", text) if f"def {test}(" not in tests] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.toml")), ids=name)
def test_each_model_file_fits(path, portfolio):
    model = choose_model(path, None)[0]
    method = "em" if model.name == "joint" else None
    fit = bi.fit(
        portfolio.claims,
        valuation_date=portfolio.valuation_date,
        model=path,
        method=method,
        chains=1,
        draws=1000,
    )
    assert_covers(fit.ibnr(), portfolio.true_ibnr(), 0.9, widest=1.0)
    assert fit.ibnr().quantile(0.99) < 4 * portfolio.true_ibnr()
    # A change point makes a stall likelier, and its few extreme draws then decide the sd.
    if not model.change_points:
        assert_near(fit.ibnr(), portfolio.true_ibnr(), 3, widest=0.35)


@pytest.mark.slow
def test_the_commands_of_the_manual_work_as_typed(tmp_path):
    """All but those that install, and those of a cluster or of third-party data."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    ]
    lines = [
        line
        for line in "".join(blocks).splitlines()
        if not re.search("venv|dask|--scheduler|DATA", line)
    ]
    assert len(lines) > 5
    for line in lines:
        subprocess.run(line, shell=True, check=True, cwd=tmp_path, env=environment)


def test_the_default_model_file_holds_the_defaults():
    model = choose_model(ROOT / "models/dynamic.toml", None)[0]
    assert model == bi.Model("dynamic", states=2, priors={"drift": 0.12, "shock": 0.2})


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=name)
def test_the_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("BAYES_IBNR_SMALL", "1")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(tmp_path), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
