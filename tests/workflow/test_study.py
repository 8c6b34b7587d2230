import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.api.prior_books import books_from_prior
from bayes_ibnr.api.study import book_for
from bayes_ibnr.cli.main import main
from bayes_ibnr.models.base import Problem
from bayes_ibnr.support.batching import in_lockstep
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import computing
from bayes_ibnr.support.tasks import attempt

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


def test_jobs_in_lockstep_share_their_calls_and_keep_their_own_results():
    traced = []

    def halved(x):
        traced.append(x.shape)
        return x / 2

    program = CachedJit(halved, "halved for a test", batches=True)

    def job(turns):
        value = np.full(1 + turns % 2, 64.0)
        for _ in range(turns):
            value = program(value)
        return 1 / 0 if turns == 3 else value[0]

    with computing():
        found = in_lockstep([partial(attempt, partial(job, turns)) for turns in range(6)], 8)
    assert "ZeroDivision" in found.pop(3).message
    assert found == [64, 32, 16, 4, 2]
    assert len(traced) <= 2  # once for each shape, however many jobs are left


@pytest.mark.thorough
def test_batched_fits_agree_with_single_ones():
    options = {"methods": ["em", "laplace"], "model": bi.Model("joint", states=2, max_components=1)}
    single, batched = (study(batch=size, **options).by_book for size in (1, 3))
    assert (batched["failure"] == "").all()
    assert (abs(batched["mean"] - single["mean"]) < 0.1 * single["sd"]).all()
    assert batched["sd"].to_numpy() == pytest.approx(single["sd"].to_numpy(), rel=0.08)


@pytest.mark.thorough
def test_books_from_the_prior_pass_a_right_model_and_show_a_wrong_one():
    model = bi.Model("joint", states=1, max_components=1, priors={"rate_sd": 0.4, "delay_sd": 0.3})
    found = study("prior", like=make, model=model, methods=["laplace"], replications=30, draws=200)
    ranks = found.calibration.loc["laplace"]
    assert list(ranks.index) == ["ibnr", "log_rate", "noise"]
    assert ranks["p_uniform"].min() > 0.001
    assert found.by_book["outcome"].std() > 0.3 * found.by_book["outcome"].mean()

    def mislabelled(seed):
        return replace(make(seed), parameters={"log_rate": np.log(80)})

    wrong = study(mislabelled, model=model, methods=["laplace"], draws=200).calibration
    assert wrong.at[("laplace", "log_rate"), "inside_90"] == 0


@pytest.mark.thorough
def test_books_from_the_dynamic_prior_have_the_rate_that_was_drawn():
    model = bi.Model(
        "dynamic", states=1, level=False, trend=False, priors={"rate": 50, "rate_sd": 0.5}
    )
    template = book_for(make(0), {"model": model})
    books = list(books_from_prior(Problem(template.known[1], model), range(20)))
    errors = [np.log(len(book.claims) / 52) - book.parameters["log_rate"] for book in books]
    assert np.abs(errors).mean() < 0.08
    assert all((book.claims.diff(axis=1)["report_date"].dt.days >= 0).all() for book in books)
    assert np.median([book.true_ibnr() for book in books]) > 0


@pytest.mark.thorough
def test_the_command_varies_a_setting_and_draws(tmp_path, capsys):
    arguments = "study --replications 2 --methods em,mack --vary periods=30,52 --json --out"
    assert main([*arguments.split(), str(tmp_path)]) == 0
    rows = json.loads(capsys.readouterr().out)["table"]
    assert [(row["periods"], row["method"]) for row in rows][1:3] == [(30, "mack"), (52, "em")]
    assert (tmp_path / "report.html").read_text().count("<img") == 2
