import ast
import graphlib
import re
import subprocess
import sys

import grimp
from importlinter.cli import lint_imports

import bayes_ibnr as bi

PUBLIC = {
    bi: (
        "Claims Fit InputError Model PascalHMM PoissonCluster Reinsurance __version__ backtest "
        "check_prior combine compare fit fit_pascal_hmm load numpyro_model parts "
        "plots read_claims read_curve read_exposure read_payments read_triangle "
        "reserve simulate study theory to_chainladder triangle update"
    ),
    bi.parts: (
        "Arrivals Delay PascalHMMDistribution observe_amounts observe_claims "
        "observe_triangle sample_activity sample_arrivals sample_calendar sample_delay "
        "sample_drift sample_hazard sample_levels sample_noise sample_rate sample_surges "
        "sample_unpaid"
    ),
    bi.plots: (
        "backtest cash_flows counts coverage delay_drift delays effects energy movement pit "
        "predictive prior rank residual_acf residuals search states trace triangle "
        "triangle_residuals variance"
    ),
    bi.theory: (
        "ErlangMixture GammaExponentialMarks LognormalMarks MarkedCox MarkedPoisson "
        "by_occurrence_year by_report_year by_size by_status fit_erlang_mixture "
        "fit_poisson_cluster simulate_ledger value_factor"
    ),
}


def test_the_public_names_are_pinned():
    for module, names in PUBLIC.items():
        assert sorted(module.__all__) == names.split()
        assert all(hasattr(module, name) for name in module.__all__)


def sources(root):
    for path in (root / "bayes_ibnr").glob("*/**/*.py"):
        yield (
            path,
            path.relative_to(root / "bayes_ibnr").parts[0],
            ast.parse(path.read_text("utf-8")),
        )


def test_imports_point_one_way(root, monkeypatch):
    """The layers and the libraries that each may use are stated in pyproject.toml."""
    monkeypatch.chdir(root)
    assert lint_imports(no_cache=True) == 0


def test_no_modules_import_each_other():
    graph = grimp.build_graph("bayes_ibnr", exclude_type_checking_imports=True, cache_dir=None)
    imported = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    graphlib.TopologicalSorter(imported).prepare()  # It raises an error that names any cycle.


def test_inference_knows_nothing_of_claims(root):
    for path, layer, _ in sources(root):
        words = re.findall("(?i)(?<!bayes_)ibnr|claim|reserve|triangle", path.read_text("utf-8"))
        assert layer != "inference" or not words, path


def test_no_module_reaches_into_the_private_names_of_another(root):
    documented = {"_replace", "_asdict", "_fields", "_exit"}
    for path, _, tree in sources(root):
        own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_ibnr"):
                assert not any(re.match("_[^_]", alias.name) for alias in node.names), path
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                mine = node.attr in own or f"self.{node.attr}" in ast.unparse(tree)
                assert mine or node.attr in documented, (path, node.attr)


def test_only_the_models_ask_for_a_name(root):
    for path, layer, tree in sources(root):
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare | ast.ImportFrom) and layer != "models":
                named = (
                    r"'(paper|joint|dynamic|custom|blend)'|models\.counts\.(blend|dynamic|custom)"
                )
                assert not re.search(named, ast.unparse(node)), path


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
