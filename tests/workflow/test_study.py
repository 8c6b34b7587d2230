import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main

DELAY = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=10)
MODEL = bi.Model("joint", max_states=1, max_components=1)


def make(seed, periods=52):
    return bi.simulate(periods=periods, claims_per_period=40, delay=DELAY, seed=seed)


def study(simulator=make, **options):
    with ThreadPoolExecutor(options.pop("workers", 1)) as pool:
        given = {"replications": 4, "methods": ["em", "odp"], "model": MODEL} | options
        return bi.study(simulator, executor=pool, **given)


def test_each_score_is_that_of_a_single_fit_on_any_number_of_workers():
    found = study()
    book = make(2)
    fit = bi.fit(
        book.claims,
        valuation_date=book.valuation_date,
        model=MODEL,
        method="em",
        draws=1000,
        seed=2,
    )
    row = found.by_book.query("method == 'em' and seed == 2").iloc[0]
    assert (row["mean"], row["outcome"]) == (fit.ibnr().mean, book.true_ibnr())
    pd.testing.assert_frame_equal(study(workers=3).by_book, found.by_book)
    by_method = found.by_book.pivot(index="seed", columns="method", values="crps")
    assert found.differences.at["odp", "crps_se"] == pytest.approx(
        (by_method["odp"] - by_method["em"]).std() / 2
    )


def test_a_failure_counts_as_a_miss():
    def sometimes(seed):
        if seed == 3:
            raise MemoryError("simulated")
        return make(seed)

    found = study(sometimes)
    assert found.table[["books", "failed"]].values.tolist() == [[4, 1], [4, 1]]
    assert found.table["inside_90"].max() <= 0.75
    assert "MemoryError" in found.warnings[0]


def test_a_study_resumes_only_from_the_same_books(tmp_path):
    study(checkpoints=tmp_path)
    assert "4 finished" in study(checkpoints=tmp_path, replications=5).warnings[0]
    assert study(lambda seed: make(seed, 50), checkpoints=tmp_path).warnings == []


@pytest.mark.thorough
def test_the_command_varies_a_setting_and_draws(tmp_path, capsys):
    arguments = "study --replications 2 --methods em,mack --vary periods=30,52 --json --out"
    assert main([*arguments.split(), str(tmp_path)]) == 0
    rows = json.loads(capsys.readouterr().out)["table"]
    assert [(row["periods"], row["method"]) for row in rows][1:3] == [(30, "mack"), (52, "em")]
    assert (tmp_path / "report.html").read_text().count("<img") == 2
