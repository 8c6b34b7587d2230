"""The papers' mathematics, for study. docs/papers.md maps each result to its function."""

from bayes_ibnr.models.claims.cluster_fit import fit_poisson_cluster
from bayes_ibnr.models.counts.joint.erlang_em import fit_erlang_mixture
from bayes_ibnr.papers.cox import MarkedCox
from bayes_ibnr.papers.erlang_mixture import ErlangMixture
from bayes_ibnr.papers.mark_distributions import (
    GammaExponentialMarks,
    LognormalMarks,
    simulate_ledger,
)
from bayes_ibnr.papers.marked_poisson import (
    MarkedPoisson,
    by_occurrence_year,
    by_report_year,
    by_size,
    by_status,
)
from bayes_ibnr.predict.terms import value_factor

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
