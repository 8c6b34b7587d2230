"""Fixtures that many tests share. Tests keep to a few array sizes, so that they share programs."""

import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

import bayes_ibnr as bi
from bayes_ibnr.models.claims import arrays as claim_arrays
from bayes_ibnr.support.process import collect_rarely, use_compilation_cache
from bayes_ibnr.support.tasks import keep_to_own_cores

ROOT = Path(__file__).parent.parent

collect_rarely()
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# Workers, subprocesses and notebooks compile each program once between them.
use_compilation_cache(
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "jax"))
)
# More padding gives all the books of amounts here one size.
assert claim_arrays.LEAST_GROUP < 2048
claim_arrays.LEAST_GROUP = 2048
# Most programs here run once, so compiling them is what takes the time.
jax.config.update("jax_disable_most_optimizations", True)
if "PYTEST_XDIST_WORKER" in os.environ:
    keep_to_own_cores(
        int(os.environ["PYTEST_XDIST_WORKER"][2:]), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    )


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("BAYES_IBNR_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set BAYES_IBNR_DATA to the folder of third-party data")
    return folder


@pytest.fixture(scope="session")
def portfolio():
    """A simulated year of claims, small enough to fit in seconds."""
    delay = bi.theory.ErlangMixture(weights=[0.7, 0.3], shapes=[1, 2], scales=[5, 15])
    return bi.simulate(periods=52, claims_per_period=40, delay=delay, start="2020-05-04")


@pytest.fixture(scope="session")
def em_fit(portfolio):
    return bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, method="em")


@pytest.fixture(scope="session")
def dynamic_fit(portfolio):
    return bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date, model="dynamic")


@pytest.fixture(scope="session")
def comparison(portfolio):
    return bi.compare(portfolio.claims, valuation_date=portfolio.valuation_date)


@pytest.fixture(scope="session")
def default_fit(portfolio):
    return bi.fit(portfolio.claims, valuation_date=portfolio.valuation_date)
