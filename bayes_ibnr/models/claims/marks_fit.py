"""Fitting the marks to a ledger: the types first, then the evidence of the open claims."""

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayes_ibnr.data.money import Ledger
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.approximate import approximate_posterior
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.geometry import Geometry, Position
from bayes_ibnr.inference.laplace import find_mode
from bayes_ibnr.inference.posterior import Answer, Inference
from bayes_ibnr.models.base import POSTERIORS
from bayes_ibnr.models.claims.arrays import Standardised, standardised
from bayes_ibnr.models.claims.estimates import fit_estimates
from bayes_ibnr.models.claims.fitted import FittedMarks
from bayes_ibnr.models.claims.likelihood import (
    Expansion,
    Parameters,
    Structure,
    anchor_at,
    marks_model,
)
from bayes_ibnr.models.claims.marks import SIZE
from bayes_ibnr.models.claims.open_evidence import (
    expansion_at,
    no_evidence,
    offset_scales,
    sr1_update,
)
from bayes_ibnr.models.claims.pattern import Pattern, fit_pattern
from bayes_ibnr.models.claims.priors import MarkPriors
from bayes_ibnr.models.claims.types import best_types
from bayes_ibnr.support.runtime import stack, together

ANCHORED = 0.05  # of the settled claims; it narrows what the data does show by under 3%
MAX_ROUNDS = 6
# Rises in the open claims' log likelihood: one that ends the rounds, and a last one to warn of.
SETTLED, UNSETTLED = 1.0, 5.0
_CONFLICT = (
    "The open claims' payments or case estimates could not be reconciled with the settled claims. "
    "Treat the interval as too narrow, and check whether the way of paying or reserving has "
    "changed."
)


def fit_marks(
    ledger: Ledger, snapshot: Snapshot, inference: Inference, priors: MarkPriors
) -> FittedMarks:
    book = standardised(ledger, snapshot, priors)
    sized = int((book.used["amount"] > 0).sum())
    structure = Structure(
        0, bool(book.kinds), len(book.atoms.amounts), ledger.timed, book.shifts.terms
    )
    best_mode, pattern, estimates = together(
        partial(best_types, book.data, structure, sized, inference.progress),
        partial(_pattern_of, ledger, book),
        partial(fit_estimates, ledger, book.scales, snapshot.valuation),
    )
    start, parameters = _described(best_mode.geometry, best_mode.position)
    unfitted = Diagnostics(False, "")
    fitted = FittedMarks(
        stack([parameters.mixture]),
        book.scales,
        book.atoms,
        book.claims,
        book.kinds,
        unfitted,
        book.notes,
        book.shifts,
        pattern=pattern,
        estimates=estimates,
    )
    data = book.data._replace(
        anchor=anchor_at(parameters.mixture, 0 if book.kinds else ANCHORED * sized),
        offset_scales=offset_scales(fitted),
        open_evidence=no_evidence(parameters),
    )
    program = Program(marks_model, best_mode.structure._replace(whole=True), data, start)
    waiting = book.used[book.used["settled"].isna() & ledger.timed]
    if len(waiting) and (pattern or estimates):
        program, left_to_gain = _with_open_evidence(program, parameters, fitted, waiting)
        fitted = replace(fitted, notes=book.notes + [_CONFLICT] * (left_to_gain > UNSETTLED))
    if inference.method == "em":
        _, parameters, converged = _mode(program)
        converged &= best_mode.converged
        message = (
            "The optimiser converged." if converged else "The optimiser did not settle. Try NUTS."
        )
        diagnostics = Diagnostics(converged, message, log_likelihood=best_mode.log_likelihood)
        return replace(_with_draws(fitted, stack([parameters])), diagnostics=diagnostics)
    answer = Answer("mean_log_size", lambda result: (np.asarray(result[1]), result[0]))
    # The bootstrap resamples only the counts, and leaves the marks to Laplace.
    run = POSTERIORS.get(inference.method, approximate_posterior)(program, answer, inference)
    draws = run.joined_extras()
    return replace(_with_draws(fitted, draws), diagnostics=run.diagnostics, posterior=run.groups)


def _with_open_evidence(
    program: Program, parameters: Parameters, fitted: FittedMarks, waiting: pd.DataFrame
) -> tuple[Program, float]:
    """Fisher scoring: the evidence is expanded at the mode, which it then moves.

    Return the program, and what its last round gained.
    """
    expansions: list[Expansion] = []
    for _ in range(MAX_ROUNDS):
        expansions.append(expansion_at(_with_draws(fitted, stack([parameters])), waiting))
        expansion = sr1_update(expansions)
        program = program._replace(inputs=program.inputs._replace(open_evidence=expansion))
        start, parameters, _ = _mode(program)
        program, gain = program._replace(start=start), float(expansion.score(parameters))
        if gain < SETTLED:
            break
    return program, gain


def _pattern_of(ledger: Ledger, book: Standardised) -> Pattern | None:
    if not ledger.timed or ledger.payments is None:
        return None
    sizes = book.scales.standard(SIZE, book.claims["amount"].clip(lower=1e-9).to_numpy())
    return fit_pattern(book.claims, ledger.payments, sizes)


def _with_draws(fitted: FittedMarks, draws: Parameters) -> FittedMarks:
    shifts = fitted.shifts._replace(values=np.asarray(draws.shifts))
    return replace(fitted, mixtures=draws.mixture, shifts=shifts, offsets=np.asarray(draws.offsets))


def _described(geometry: Geometry, position: Position) -> tuple[dict[str, Any], Parameters]:
    """Return the sites' values at a position, and the parameters that they make."""
    (batch,) = geometry.describe(position[None])
    values, (parameters, _), _ = jax.device_get(jax.tree.map(itemgetter(0), batch))
    return {name: value for name, value in values.items() if name != "log_priors"}, parameters


def _mode(program: Program) -> tuple[dict[str, Any], Parameters, bool]:
    """Return the posterior mode, with the scales at their marginal mode."""
    geometry = Geometry(program)
    mode = find_mode(geometry)
    return *_described(geometry, mode.position), mode.converged
