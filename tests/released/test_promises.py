"""A program written against a release keeps working, and what a release stored still opens."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released import surface

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())
# The changelog gives the upgrade step for each of these.
NEW_DEFAULTS = {("Model", "name"), ("Model", "state_delays"), ("plots.predictive", "unit")}
# For counts, None means the released "dynamic". It lets a triangle of amounts take its own model.
NEW_DEFAULTS |= {("check_prior", "model"), ("numpyro_model", "model")}
REMOVED_ATTRIBUTES = {"correction", "scaling"}
REMOVED = {"parts.prepare", "parts.draw_ibnr", "parts.expected_ibnr"}
SIMPLE = {"method": "em", "model": bi.Model("joint", max_states=1, max_components=2), "draws": 200}


def assert_accepts(label, released, current):
    """Every call that fitted the released parameters fits the current ones."""
    now = {name: (kind, default) for name, kind, default in current}
    for name, kind, default in released:
        if kind.startswith("VAR"):
            assert kind in [kind for kind, _ in now.values()], (label, name)
            continue
        assert now[name][0] in (kind, "POSITIONAL_OR_KEYWORD"), (label, name)
        assert default in (None, now[name][1]) or (label, name) in NEW_DEFAULTS, (label, name)
    positional = [name for name, kind, _ in released if kind.startswith("POSITIONAL")]
    assert list(now)[: len(positional)] == positional, label
    for name in now.keys() - {name for name, _, _ in released}:
        assert now[name][1] is not None or now[name][0].startswith("VAR"), (label, name)


def test_names_and_arguments():
    current = surface.names()
    for label, released in RELEASED["names"].items():
        if label not in REMOVED:
            assert_accepts(label, released, current[label])


def test_flags():
    current = surface.flags()
    for label, released in RELEASED["flags"].items():
        assert set(released["choices"]) <= set(current[label]["choices"]), label
        assert current[label] | {"choices": []} == released | {"choices": []}, label
    old_commands = {label.split()[0] for label in RELEASED["flags"]}
    for label in current.keys() - RELEASED["flags"].keys():
        assert not (current[label]["required"] and label.split()[0] in old_commands), label


def segmented(get):
    book = get("portfolio")
    lines = book.claims.assign(line=np.where(book.claims.index % 2, "a", "b"))
    with ThreadPoolExecutor(1) as pool:
        return bi.fit(lines, valuation_date=book.valuation_date, by="line", executor=pool, **SIMPLE)


def reserve(_):
    marks = bi.theory.LognormalMarks(mean=[-2, -1, 7], covariance=np.eye(3), pattern=lambda s: s)
    claims, payments = bi.theory.simulate_ledger(marks, claims=300, years=1)
    terms = {"reinsurance": bi.Reinsurance(quota_share=0.5)}
    return bi.reserve(claims, payments=payments, valuation_date="2015-12-31", **terms, **SIMPLE)


TRIANGLE = pd.DataFrame(
    {
        "origin": [2021, 2021, 2021, 2022, 2022, 2023],
        "development": [12, 24, 36, 12, 24, 12],
        "paid": [410, 780, 930, 450, 820, 500],
        "incurred": [900, 980, 1000, 1010, 1060, 1120],
    }
)
RESULTS = {
    "claims": lambda get: bi.read_claims(get("portfolio").claims),
    "simulation": lambda get: get("portfolio"),
    "fit": lambda get: bi.load(HERE / "format_1" / "dynamic.nc"),
    "default fit": lambda get: get("default_fit"),
    "em fit": lambda get: get("em_fit"),
    "ibnr": lambda get: get("default_fit").ibnr(),
    "diagnostics": lambda get: get("default_fit").diagnostics,
    "rows": lambda get: get("em_fit").rows,
    "segments": segmented,
    "segments' total": lambda get: segmented(get).ibnr(),
    "comparison": lambda get: get("comparison"),
    "backtest": lambda get: bi.backtest(
        get("portfolio").claims, valuation_dates=["2021-03-28"], horizon_days=28, **SIMPLE
    ),
    "reserve": reserve,
    "triangle": lambda get: bi.reserve(TRIANGLE, method="laplace", draws=200),
    "update": lambda get: bi.update(
        bi.fit(get("portfolio").claims, valuation_date="2021-03-28", **SIMPLE),
        get("portfolio").claims,
        valuation_date=get("portfolio").valuation_date,
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_keep_their_attributes_keys_and_files(request, tmp_path, name):
    released = RELEASED["results"][name]
    current = surface.result(RESULTS[name](request.getfixturevalue), tmp_path)
    for member, parameters in released["members"].items():
        if member not in REMOVED_ATTRIBUTES:
            assert_accepts(member, parameters, current["members"][member])
    kept = {key for key in released.get("keys", []) if not REMOVED_ATTRIBUTES & {*key.split("/")}}
    assert kept <= set(current.get("keys", []))
    for file, columns in released.get("files", {}).items():
        assert current["files"][file][: len(columns)] == columns, file


def test_the_keys_of_check(portfolio, tmp_path, capsys):
    portfolio.claims.to_csv(tmp_path / "claims.csv")
    assert main(["check", str(tmp_path / "claims.csv"), "--json"]) == 0
    assert set(RELEASED["check"]) <= surface.keys(json.loads(capsys.readouterr().out))


def test_the_saved_fits_are_those_that_the_releases_wrote():
    for name, digest in RELEASED["fixtures"].items():
        assert hashlib.sha256((HERE / name).read_bytes()).hexdigest() == digest, name
