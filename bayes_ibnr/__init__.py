"""Predictive distributions of unreported insurance claims, from the marked Cox model.

Names load on first use, so reading and checking a file never waits for JAX.
"""

import typing as _typing
from importlib import import_module as _import_module

from bayes_ibnr.support.version import __version__

if _typing.TYPE_CHECKING:
    from bayes_ibnr import parts, plots, theory
    from bayes_ibnr.api.backtest import backtest
    from bayes_ibnr.api.combine import combine
    from bayes_ibnr.api.fit import compare, fit
    from bayes_ibnr.api.priors import check_prior, numpyro_model
    from bayes_ibnr.api.reserve import reserve
    from bayes_ibnr.api.study import study
    from bayes_ibnr.api.triangle import to_chainladder, triangle
    from bayes_ibnr.api.update import update
    from bayes_ibnr.data.claims import Claims
    from bayes_ibnr.data.simulation import simulate
    from bayes_ibnr.models.counts.joint.search import fit_pascal_hmm
    from bayes_ibnr.models.settings import Model
    from bayes_ibnr.papers.pascal_hmm import PascalHMM
    from bayes_ibnr.papers.poisson_cluster import PoissonCluster
    from bayes_ibnr.predict.terms import Reinsurance
    from bayes_ibnr.reading.exposure import read_exposure
    from bayes_ibnr.reading.money.curves import read_curve
    from bayes_ibnr.reading.money.payments import read_payments
    from bayes_ibnr.reading.readers import read_claims, read_triangle
    from bayes_ibnr.results.fit import Fit
    from bayes_ibnr.results.loading import load
    from bayes_ibnr.support.errors import InputError

__all__ = [
    "Claims",
    "Fit",
    "InputError",
    "Model",
    "PascalHMM",
    "PoissonCluster",
    "Reinsurance",
    "__version__",
    "backtest",
    "check_prior",
    "combine",
    "compare",
    "fit",
    "fit_pascal_hmm",
    "load",
    "numpyro_model",
    "parts",
    "plots",
    "read_claims",
    "read_curve",
    "read_exposure",
    "read_payments",
    "read_triangle",
    "reserve",
    "simulate",
    "study",
    "theory",
    "to_chainladder",
    "triangle",
    "update",
]

_HOMES = {
    "papers.poisson_cluster": ("PoissonCluster",),
    "predict.terms": ("Reinsurance",),
    "api.fit": ("compare", "fit"),
    **{f"api.{name}": (name,) for name in ("backtest", "combine", "reserve", "study", "update")},
    "api.priors": ("check_prior", "numpyro_model"),
    "results.fit": ("Fit",),
    "results.loading": ("load",),
    "reading.money.payments": ("read_payments",),
    "data.claims": ("Claims",),
    "reading.exposure": ("read_exposure",),
    "reading.readers": ("read_claims", "read_triangle"),
    "reading.money.curves": ("read_curve",),
    "data.simulation": ("simulate",),
    "api.triangle": ("to_chainladder", "triangle"),
    "models.counts.joint.search": ("fit_pascal_hmm",),
    "papers.pascal_hmm": ("PascalHMM",),
    "models.settings": ("Model",),
    "support.errors": ("InputError",),
}


def _load(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"{__name__}.{home}"), name)
    if name in __all__:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not _typing.TYPE_CHECKING:  # a type checker would take every misspelt name for one that loads
    __getattr__ = _load


def __dir__() -> list[str]:
    return list(__all__)
