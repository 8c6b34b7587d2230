"""The steps from claims and options to a fit of counts."""

from dataclasses import replace
from typing import Any

from bayes_ibnr.books.options import Options
from bayes_ibnr.data import checks
from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot, known_claims, take_snapshot
from bayes_ibnr.models.base import POSTERIORS, Fitted, Problem
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.counts.adjustments import with_factors
from bayes_ibnr.models.parts.priors import FEATURE_PRIORS
from bayes_ibnr.reading.claims.extract import closed_only
from bayes_ibnr.reading.features import features_of
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.support.limits import check_size
from bayes_ibnr.support.runtime import computing
from bayes_ibnr.support.version import versions


def known_snapshot(claims: Claims, options: Options) -> tuple[Claims, Snapshot, list[str]]:
    """Return the claims known at the valuation date, their snapshot, and what to warn of."""
    known, window, notes = known_claims(
        claims, options.valuation_date, options.start, options.reports_from
    )
    snapshot = take_snapshot(known, window, options.period, options.exposure, options.covariates)
    if options.features is not None:
        features, blanks = features_of(known, options.features, snapshot)
        snapshot, notes = replace(snapshot, features=features), notes + blanks
    check_size(
        options.draws, model_for(options.model).values_per_draw(Problem(snapshot, options.model))
    )
    notes = [
        *claims.warnings,
        *notes,
        *closed_only(claims),
        *checks.misleading_patterns(*known.by_dates, known.units),
        *checks.exposure_cut_short(options.exposure, snapshot.observed_until),
    ]
    return known, snapshot, notes


def provenance_for(snapshot: Snapshot, options: Options, source: dict[str, Any]) -> dict[str, Any]:
    """Return what a rerun needs besides the model, the method and the seed."""
    priors = model_for(options.model).priors(Problem(snapshot, options.model))
    used = options.model.prior_names if options.method in POSTERIORS else ()
    used = tuple(name for name in used if options.features or name not in FEATURE_PRIORS)
    distributions = {
        name: distribution
        for name, distribution in options.model.priors.items()
        if isinstance(distribution, str)
    }
    return {
        **source,
        "data_sha256": snapshot.digest(),
        "start": iso(snapshot.edges[0]),
        "reports_from": iso(snapshot.observed_from),
        "period": snapshot.period,
        "exposure": options.exposure is not None,
        "covariates": list(snapshot.covariates),
        "features": options.features,
        "draws": options.draws,
        "chains": options.chains,
        "model_error": options.model_error,
        "priors": {name: float(getattr(priors, name)) for name in used} | distributions,
        "function": options.model.label if options.model.function else None,
        "versions": versions(),
    }


def fingerprint_of(snapshot: Snapshot, options: Options) -> object:
    """Return all that decides a fit, besides the package's code and the libraries."""
    sampling = options.inference.settings, options.device
    model = model_for(options.model).fingerprint(Problem(snapshot, options.model))
    terms = snapshot.features and snapshot.features.terms
    dates = snapshot.valuation, snapshot.period, list(snapshot.covariates), terms
    return snapshot.digest(), dates, options.model.settings(), model, sampling


def fit_problem(problem: Problem, options: Options) -> Fitted:
    model = model_for(problem.settings)
    inference = options.inference._replace(model_error=model.error_sd(problem, options.model_error))
    with computing(options.device):
        return with_factors(model.fit(problem, inference), problem, inference)


def estimate(
    snapshot: Snapshot,
    options: Options,
    rows: Rows,
    notes: list[str],
    source: dict[str, Any],
    borrowed: Borrowed | None = None,
) -> Fit:
    undated = tuple(source.get("latest_reports", (0, 0)))
    problem = Problem(snapshot, options.model, borrowed, undated=undated)
    fitted = fit_problem(problem, options)
    error = {
        "model_error_sd": model_for(options.model).error_sd(problem, options.model_error) or 0.0
    }
    return Fit(
        **vars(replace(fitted, notes=(*notes, *fitted.notes))),
        model=options.model,
        method=options.method,
        seed=options.seed,
        rows=rows,
        provenance=provenance_for(snapshot, options, source) | error,
        inputs=options.inputs,
    )
