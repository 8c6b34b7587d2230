"""Fitting many simulated books by several methods, and scoring each against its truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy

from bayes_ibnr.data.simulation import Simulation
from bayes_ibnr.models.base import Problem
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.predict.scores import score
from bayes_ibnr.reading.readers import read_claims
from bayes_ibnr.support.batching import in_lockstep
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.runtime import computing
from bayes_ibnr.support.tasks import Failure, attempt
from bayes_ibnr.workflow.books.counts import CountBook
from bayes_ibnr.workflow.fit import fit_problem
from bayes_ibnr.workflow.options import check_options

LEVELS = np.arange(1, 20) / 20  # of the central intervals whose coverage is drawn
_SCORES = ["inside_50", "inside_90", "width", "crps"]
RANK = "rank of "  # before the name of a parameter whose true value is known

Scores: TypeAlias = dict[str, dict[str, Any]]  # of one book, by method


@dataclass(frozen=True, eq=False, repr=False)
class StudyRecord:
    """`by_book` has a row for each book and method. `varied` names the setting that varies."""

    by_book: pd.DataFrame
    varied: str | None
    provenance: dict[str, Any]
    checkpoints: tuple[Path, ...]
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()

    @property
    def keys(self) -> list[str]:
        return [self.varied, "method"] if self.varied else ["method"]

    @property
    def table(self) -> pd.DataFrame:
        """The mean scores and their standard errors. A fit that failed counts as a miss.

        The bias is a share of the mean truth, and the width is that of the 90% interval.
        """
        scores = self.by_book.fillna({"inside_50": 0, "inside_90": 0, "converged": 0})
        truth = scores.groupby(self.keys)["outcome"].transform("mean")
        scores = scores.assign(bias=scores["error"] / truth, failed=scores["failure"] != "")
        groups = scores.groupby(self.keys, sort=False)
        means, errors = groups[["bias", *_SCORES]].mean(), groups[["bias", *_SCORES]].sem()
        counts = {"books": groups.size(), "failed": groups["failed"].sum()}
        return means.join(errors.add_suffix("_se")).assign(
            **counts, converged=groups["converged"].mean()
        )

    @property
    def differences(self) -> pd.DataFrame:
        """Each method less the first, book by book, which cancels most of the noise."""
        scores = self.by_book.set_index([*self.keys, "seed"])[_SCORES]
        first = self.by_book["method"].iloc[0]
        others = scores.drop(first, level="method")
        paired = (
            others
            - scores.xs(first, level="method").reindex(others.index.droplevel("method")).to_numpy()
        )
        groups = paired.groupby(self.keys, sort=False)
        return groups.mean().join(groups.sem().add_suffix("_se"))

    @property
    def coverage(self) -> pd.DataFrame:
        """The share of outcomes inside the central interval of each level, from their PITs."""
        distances = np.abs(2 * self.by_book["pit"].to_numpy()[:, None] - 1)
        inside = pd.DataFrame(distances <= LEVELS, columns=LEVELS)
        return inside.groupby([self.by_book[key] for key in self.keys], sort=False).mean()

    @property
    def calibration(self) -> pd.DataFrame:
        """The ranks of the true values among the draws, which are uniform for a calibrated method.

        The IBNR always has a row, and so has each parameter whose true value the simulator gives.
        """
        ranks = self.by_book.set_index(self.keys).filter(regex=f"^pit$|^{RANK}")
        ranks.columns = pd.Index([name.removeprefix(RANK) for name in ranks], name="quantity")
        stacked = ranks.rename(columns={"pit": "ibnr"}).stack().dropna()
        return stacked.groupby([*self.keys, "quantity"], sort=False).agg(
            mean_rank="mean",
            inside_90=lambda rank: ((rank - 0.5).abs() <= 0.45).mean(),
            p_uniform=lambda rank: scipy.stats.kstest(rank, "uniform").pvalue,
        )

    @property
    def warnings(self) -> list[str]:
        failed = self.by_book[self.by_book["failure"] != ""]
        lost = [
            f"{len(rows)} fits by {method} failed, and count as misses. The first: "
            f"{rows['failure'].iloc[0]}"
            for method, rows in failed.groupby("method")
        ]
        return [*self.notes, *lost]


def book_for(simulation: Simulation, options: Mapping[str, Any]) -> CountBook:
    # Naming the columns saves the search for them, which takes as long as a fit by EM.
    usual = {"occurrence_date", "report_date"} == set(simulation.claims)
    named: Any = (
        {"occurrence": "occurrence_date", "report": "report_date", "shape": "claims"}
        if usual
        else {}
    )
    claims = read_claims(simulation.claims, **named)
    checked = check_options(claims, valuation_date=simulation.valuation_date, **options)
    return CountBook(claims=claims, options=checked)


def replicate_together(
    books: Mapping[int, Callable[[], Simulation]],
    methods: Mapping[str, Mapping[str, Any]],
    horizon_days: int | None,
    batch: int,
) -> list[Scores]:
    """Simulate and score the books of these seeds, whose fits share their calls if `batch` > 1."""
    jobs = [partial(_replicate, make, seed, methods, horizon_days) for seed, make in books.items()]
    if batch == 1:
        return [job() for job in jobs]
    with computing(next(iter(methods.values()))["device"]):
        found = in_lockstep([partial(attempt, job) for job in jobs], batch)
    return [
        {method: {"failure": one.message} for method in methods}
        if isinstance(one, Failure)
        else one
        for one in found
    ]


def _replicate(
    make: Callable[[], Simulation],
    seed: int,
    methods: Mapping[str, Mapping[str, Any]],
    horizon_days: int | None,
) -> Scores:
    """`methods` holds each one's options, which differ only in the method."""
    simulation = make()
    truth = simulation.true_ibnr(**({"horizon_days": horizon_days} if horizon_days else {}))
    book = book_for(simulation, next(iter(methods.values())))
    snapshot = book.known[1]
    problem = Problem(
        snapshot, book.options.model, undated=book.claims.latest_reports(snapshot.valuation)
    )

    def scored(method: str) -> dict[str, Any]:
        ranks, converged = {}, True
        if method in chain_ladder.BASELINES:
            seeded = book.with_options(seed=seed).with_grains(None, snapshot.valuation)
            every = seeded.baselines(snapshot.valuation, horizon_days or MAX_HORIZON_DAYS)
            draws = np.asarray(next(d for name, d in every.items() if name.startswith(method)))
        else:
            fitted = fit_problem(problem, replace(book.options, method=method, seed=seed))
            # Ranks on books from a prior test a posterior, which a stack of two models is not.
            own = fitted.forecast.of_member("dynamic") if simulation.parameters else fitted.forecast
            draws = IBNR(own, seed, horizon_days).draws
            converged = fitted.diagnostics.converged
            ranks = {
                RANK + name: float((fitted.parameters[name] < true).mean())
                for name, true in simulation.parameters.items()
                if np.size(fitted.parameters.get(name, ())) > 1
            }
        found = score(draws, truth) | ranks
        return found | {"width": found["95%"] - found["5%"], "converged": converged, "failure": ""}

    results = {method: attempt(partial(scored, method)) for method in methods}
    return {
        method: {"outcome": truth, "failure": found.message}
        if isinstance(found, Failure)
        else found
        for method, found in results.items()
    }
