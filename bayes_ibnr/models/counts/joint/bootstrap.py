"""The parametric bootstrap: simulate the book from its estimates, and estimate again."""

from dataclasses import replace

import jax
import numpy as np

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.claims import group_dates
from bayes_ibnr.data.simulation import draw_erlang, draw_states, draw_times
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.joint.arrays import JointData, joint_data
from bayes_ibnr.models.counts.joint.em import Maximum, maximise_from
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import in_threads, pad

REPLICATES = 200
TOLERANCE = 1e-3  # in log-likelihood, which is far below the differences between replicates
MAX_CLAIMS = 2_000_000
LEAST_CONVERGED = 0.95


def refit_replicates(problem: Problem, found: Maximum, inference: Inference) -> list[Maximum]:
    """The numbers of states and components, and the components' shapes, stay as chosen."""
    if problem.snapshot.counts.sum() > MAX_CLAIMS:
        raise InputError(
            f"The bootstrap simulates every claim, and takes at most {MAX_CLAIMS:,}. Use --method "
            "laplace, which is close to it on a book of this size."
        )
    rng, size = np.random.default_rng(inference.seed), min(REPLICATES, inference.draws)
    with progress_bar("Bootstrap", size, inference.progress) as bar:
        books = [joint_data(_simulated(problem, found, rng), problem.borrowed) for _ in range(size)]
        # One size for all, so that they share a program.
        sizes = jax.tree.map(
            lambda *leaves: max(np.shape(leaf)[:1] for leaf in leaves)[:1] or 0, *books
        )
        longest = np.asarray(float(problem.longest_delay))

        def refit(book: JointData) -> Maximum:
            padded = jax.tree.map(
                lambda leaf, size: pad(leaf, *size) if size else longest, book, sizes
            )
            bar.update()
            return maximise_from(found, padded, problem.snapshot.periods, True, TOLERANCE)

        return in_threads(refit, books)


def _simulated(problem: Problem, found: Maximum, rng: np.random.Generator) -> Snapshot:
    """Other claims, dated as coarsely and known over the same days as the real ones."""
    snapshot = problem.snapshot
    shapes, scale, transition, initial = map(np.asarray, found.arrivals)
    earned = snapshot.exposure * np.diff(snapshot.edges) / PERIOD_DAYS[snapshot.period]
    for _ in range(1000):  # a book with no known claim could not have been fitted
        states = draw_states(rng, initial, transition, snapshot.periods)
        times = draw_times(
            rng, snapshot.edges, rng.poisson(rng.gamma(shapes[states], scale) * earned)
        )
        reports = times + draw_erlang(rng, len(times), *found.delay)
        known = (reports >= snapshot.observed_from) & (reports < snapshot.observed_until)
        if known.any():
            break
    occurred, reported = (np.floor(days[known]).astype(np.int64) for days in (times, reports))
    starts = snapshot.occurrence.start(occurred), snapshot.report.start(reported)
    occurred, reported, counts = group_dates(*starts, np.ones(len(occurred)))
    return replace(snapshot, occurred=occurred, reported=reported, counts=counts)


def diagnose_bootstrap(found: Maximum, refits: list[Maximum]) -> Diagnostics:
    settled = sum(refit.converged for refit in refits)
    good = found.converged and settled >= LEAST_CONVERGED * len(refits)
    message = f"EM converged on {settled} of the bootstrap's {len(refits)} simulated books."
    if not good:
        message += " That, or the fit of the real claims, falls short. Try fewer states, or NUTS."
    return Diagnostics(good, message, log_likelihood=found.log_likelihood)
