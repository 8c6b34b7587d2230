import ast
import subprocess
import sys

import bayes_ibnr as bi

LAYERS = [
    "support",
    "kernels",
    "data",
    "models",
    "inference",
    "prediction",
    "amounts",
    "evaluation",
    "output",
    "api",
    "cli",
]
PUBLIC = {
    bi: (
        "Claims Fit InputError Model PascalHMM PoissonCluster Reinsurance __version__ backtest "
        "compare fit fit_pascal_hmm load parts plots read_claims read_exposure read_payments "
        "reserve simulate theory to_chainladder triangle"
    ),
    bi.parts: (
        "Arrivals Delay PascalHMMDistribution draw_ibnr expected_ibnr observe_claims prepare "
        "sample_arrivals sample_delay"
    ),
    bi.plots: (
        "backtest cash_flows counts delay_drift delays energy pit predictive rank residual_acf "
        "residuals search states trace triangle"
    ),
    bi.theory: (
        "ErlangMixture GammaExponentialMarks LognormalMarks MarkedCox MarkedPoisson "
        "by_occurrence_year by_report_year by_size by_status fit_erlang_mixture "
        "fit_poisson_cluster simulate_ledger value_factor"
    ),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_public_names_are_pinned():
    for module, names in PUBLIC.items():
        assert sorted(module.__all__) == names.split()
        assert all(hasattr(module, name) for name in module.__all__)


def test_imports_point_one_way(root):
    for path in (root / "bayes_ibnr").glob("*/*.py"):
        layer = path.parent.name
        for name in imports(path):
            top, *rest = name.split(".")
            if top == "bayes_ibnr":
                assert rest[0] in LAYERS[: LAYERS.index(layer) + 1], (path, name)
            assert layer != "kernels" or top != "pandas", path
            assert not top.startswith("arviz") or path.name == "arviz_adapter.py", path


def test_importing_and_computing_change_no_global_setting():
    script = """
import os, jax, numpy
def settings():
    return dict(jax.config.values), dict(os.environ), numpy.geterr()
jax.devices()
before = settings()
import bayes_ibnr as bi
[getattr(bi, name) for name in bi.__all__]
bi.PascalHMM(shapes=[2], scale=1, transition=[[1]], initial=[1]).log_likelihood([3])
assert settings() == before
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
