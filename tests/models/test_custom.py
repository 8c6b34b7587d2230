"""A user's own NumPyro function goes wherever a built-in model does."""

import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr import parts
from bayes_ibnr.cli.main import main
from bayes_ibnr.inference.density import Density
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.custom import CustomModel

QUICK = {"method": "laplace", "draws": 400}


def steady(book):
    arrivals = parts.sample_arrivals(book.priors, states=1)
    delay = parts.sample_delay(book.priors, [1], book.data.longest_mean)
    return parts.observe_claims(arrivals, delay, book.data)


def test_the_example_file_is_fitted_reported_on_and_loaded_without_its_code(
    portfolio, root, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    portfolio.claims.to_csv("claims.csv")
    (tmp_path / "mine.py").write_text((root / "models/custom.py").read_text())
    options = f"--valuation-date {portfolio.valuation_date} --method laplace --json --out run"
    assert main(["fit", "claims.csv", "--model", "mine.py", *options.split()]) == 0
    printed = json.loads(capsys.readouterr().out)["ibnr"]
    assert abs(printed["mean"] - portfolio.true_ibnr()) < 3 * printed["sd"]
    (tmp_path / "mine.py").unlink()
    loaded = bi.load("run")
    assert loaded.ibnr().mean == printed["mean"]
    assert loaded.to_arviz()["posterior"]["wave"].shape[-1] == 2
    assert "The model is mine" in (tmp_path / "run/report.html").read_text()


@pytest.mark.thorough
def test_a_function_is_compared_backtested_and_split_by_segment(portfolio, tmp_path):
    dated = {"valuation_date": portfolio.valuation_date}
    both = bi.compare(portfolio.claims, model=steady, **dated)
    assert both.converged
    assert both.bayes.ibnr().mean == pytest.approx(both.mle.ibnr().mean, abs=both.mle.ibnr().std)
    lines = portfolio.claims.assign(line=portfolio.claims.index % 2)
    total = bi.fit(lines, model=steady, by="line", **dated, **QUICK)  # on local processes
    assert total.ibnr().mean == pytest.approx(both.bayes.ibnr().mean, rel=0.1)
    with ThreadPoolExecutor(1) as pool:
        question = {"valuation_dates": [portfolio.valuation_date], "horizon_days": 30}
        scores = bi.backtest(portfolio.claims, model=steady, executor=pool, **question, **QUICK)
    expected = both.bayes.ibnr(horizon_days=30).mean
    assert scores.by_date.query("model == 'steady'")["mean"].item() == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.thorough
def test_a_function_is_turned_into_money(portfolio):
    claims = portfolio.claims.assign(amount=750.0)
    found = bi.reserve(claims, model=steady, valuation_date=portfolio.valuation_date, **QUICK)
    assert found.ibnr.mean == pytest.approx(750 * found.counts.ibnr().mean, rel=0.02)


def test_a_worker_needs_neither_the_file_nor_the_module(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("FACTOR = 3\ndef model(book): return FACTOR * book")
    monkeypatch.syspath_prepend(tmp_path)
    functions = tmp_path / "mine.py", __import__("mine").model
    sent = pickle.dumps([bi.Model("custom", function=function) for function in functions])
    (tmp_path / "mine.py").unlink()
    monkeypatch.delitem(sys.modules, "mine")
    assert [model.function(2) for model in pickle.loads(sent)] == [6, 6]


def test_a_changed_function_does_not_resume_from_old_scores():
    def scaled(factor):
        def model(book):
            numpyro.sample("x", dist.Normal(0, factor))
            return steady(book)

        return model

    snapshot = bi.load(Path(__file__).parents[1] / "released/format_1/joint.nc").snapshot
    problems = [Problem(snapshot, bi.Model("custom", function=scaled(f))) for f in (1.0, 1.0, 2.0)]
    first, same, other = (CustomModel().fingerprint(problem) for problem in problems)
    assert first == same != other


def test_a_sample_shape_and_a_scan_keep_all_their_parameters():
    def model(inputs, structure):
        numpyro.sample("many", dist.Normal(), sample_shape=(4,))
        scan(lambda last, _: (numpyro.sample("walk", dist.Normal(last)),) * 2, 0.0, None, 3)

    position = np.arange(7.0)
    (potential, _), _ = Density(model, None).evaluate(position, np.ones((2, 7)), None)
    steps = [*position[:4], *np.diff(position[4:], prepend=0)]
    assert -potential == pytest.approx(stats.norm.logpdf(steps).sum())


def discrete(book):
    numpyro.sample("kind", dist.Bernoulli(0.5))
    return steady(book)


def wrong_shape(book):
    others = {"hazard": parts.sample_hazard(book.grid), "surges": parts.sample_surges(book.grid)}
    return parts.observe_triangle(book.grid, rate=np.ones(3), **others)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda book: None, "returned NoneType.*observe_triangle"),
        (lambda book: steady(book).shape, "It must .* return what"),
        (lambda: None, "must take one argument"),
        (lambda book: book.nothing, r"AttributeError.*line \d+ of test_custom.py"),
        (discrete, "discrete 'kind'"),
        (wrong_shape, r"rate must be one number or of shape \(52,\); got \(3,\)"),
        (bi.Model("custom"), "needs its function"),
        (bi.Model("custom", function=steady, priors={"nois": "HalfNormal(1)"}), "one of.*noise"),
    ],
)
def test_a_wrong_model_is_told_what_was_expected(portfolio, model, message):
    with pytest.raises(bi.InputError, match=message):
        bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, model=model)


@pytest.mark.parametrize(
    ("text", "message"), [("x = 1", "define a function"), ("\n1 / 0", "line 2")]
)
def test_a_wrong_file_is_explained(portfolio, tmp_path, text, message):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(bi.InputError, match=message):
        bi.fit(portfolio.claims, model=tmp_path / "mine.py")
