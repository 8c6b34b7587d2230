"""Fitting many simulated books by several methods, and scoring each against its truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.simulation import Simulation
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.scores import score
from bayes_ibnr.reading.readers import read_claims
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.tasks import Failure, attempt
from bayes_ibnr.workflow.books.counts import CountBook
from bayes_ibnr.workflow.options import check_options

LEVELS = np.arange(1, 20) / 20  # of the central intervals whose coverage is drawn
_SCORES = ["inside_50", "inside_90", "width", "crps"]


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
    def warnings(self) -> list[str]:
        failed = self.by_book[self.by_book["failure"] != ""]
        lost = [
            f"{len(rows)} fits by {method} failed, and count as misses. The first: "
            f"{rows['failure'].iloc[0]}"
            for method, rows in failed.groupby("method")
        ]
        return [*self.notes, *lost]


def book_for(simulation: Simulation, options: Mapping[str, Any]) -> CountBook:
    claims = read_claims(simulation.claims)
    checked = check_options(claims, valuation_date=simulation.valuation_date, **options)
    return CountBook(claims=claims, options=checked)


def replicate(
    make: Any,
    seed: int,
    setting: Mapping[str, Any],
    methods: Mapping[str, Mapping[str, Any]],
    horizon_days: int | None,
) -> dict[str, dict[str, Any]]:
    """Simulate one book, and score each method on it. `methods` holds each one's options."""
    simulation = make(seed, **setting)
    truth = simulation.true_ibnr(**({"horizon_days": horizon_days} if horizon_days else {}))

    def scored(method: str) -> dict[str, Any]:
        book, converged = book_for(simulation, {**methods[method], "seed": seed}), True
        if method in chain_ladder.BASELINES:
            day = book.known[1].valuation
            every = book.with_grains(None, day).baselines(day, horizon_days or MAX_HORIZON_DAYS)
            draws = np.asarray(next(d for name, d in every.items() if name.startswith(method)))
        else:
            fit = book.task()()
            draws, converged = fit.ibnr(horizon_days=horizon_days).draws, fit.converged
        found = score(draws, truth)
        return found | {"width": found["95%"] - found["5%"], "converged": converged, "failure": ""}

    results = {method: attempt(partial(scored, method)) for method in methods}
    return {
        method: {"outcome": truth, "failure": found.message}
        if isinstance(found, Failure)
        else found
        for method, found in results.items()
    }
