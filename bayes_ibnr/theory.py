"""The papers' mathematics, for study. docs/papers.md maps each result to its function."""

from bayes_ibnr.amounts.cluster_fit import fit_poisson_cluster
from bayes_ibnr.amounts.mark_laws import GammaExponentialMarks, LognormalMarks
from bayes_ibnr.amounts.marked_poisson import (
    MarkedPoisson,
    by_occurrence_year,
    by_report_year,
    by_size,
    by_status,
)
from bayes_ibnr.amounts.simulation import simulate_ledger
from bayes_ibnr.amounts.terms import value_factor
from bayes_ibnr.laws.cox import MarkedCox
from bayes_ibnr.laws.erlang_mixture import ErlangMixture
from bayes_ibnr.models.joint.erlang_em import fit_erlang_mixture

__all__ = [
    "ErlangMixture",
    "GammaExponentialMarks",
    "LognormalMarks",
    "MarkedCox",
    "MarkedPoisson",
    "by_occurrence_year",
    "by_report_year",
    "by_size",
    "by_status",
    "fit_erlang_mixture",
    "fit_poisson_cluster",
    "simulate_ledger",
    "value_factor",
]
