"""Fixtures that many tests share. Tests keep to a few array sizes, so that they share programs."""

import gc
import os
import pickle
from pathlib import Path

import jax
import matplotlib
import pytest
from filelock import FileLock
from hypothesis import settings

import bayes_ibnr as bi
from bayes_ibnr.models.claims import arrays as claim_arrays
from bayes_ibnr.models.triangle import arrays as triangle_arrays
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
assert claim_arrays.LEAST_GROUP < 2048 and triangle_arrays.SIZE_STEP < 10
claim_arrays.LEAST_GROUP, triangle_arrays.SIZE_STEP = 2048, 10
# Most programs here run once, so compiling them is what takes the time.
jax.config.update("jax_disable_most_optimizations", True)
if "PYTEST_XDIST_WORKER" in os.environ:
    keep_to_own_cores(
        int(os.environ["PYTEST_XDIST_WORKER"][2:]), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    )


def pytest_sessionfinish():
    gc.freeze()  # The collections at exit would otherwise search every compiled program.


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
def once(tmp_path_factory, worker_id, portfolio):
    """Fit the portfolio in the first worker that asks, and hand the result to the others."""
    base = tmp_path_factory.getbasetemp()
    folder = base if worker_id == "master" else base.parent

    def result(name, function, **options):
        path = folder / f"{name}.pickle"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                made = function(
                    portfolio.claims, valuation_date=portfolio.valuation_date, **options
                )
                path.write_bytes(pickle.dumps(made))
        return pickle.loads(path.read_bytes())

    return result


@pytest.fixture(scope="session")
def dynamic_fit(once):
    return once("dynamic", bi.fit, model="dynamic")


@pytest.fixture(scope="session")
def comparison(once):
    return once("comparison", bi.compare)


@pytest.fixture(scope="session")
def default_fit(once):
    return once("default", bi.fit)
