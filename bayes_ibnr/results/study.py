"""The scores of several methods on many simulated books."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayes_ibnr.output.blocks import Block, Figure, Text, View, titled
from bayes_ibnr.output.plots.results import coverage, pit
from bayes_ibnr.output.views.sections import heading, reproduction, settings_of
from bayes_ibnr.results.base import Result

LEVELS = np.arange(1, 20) / 20  # of the central intervals whose coverage is drawn
_SCORES = ["inside_50", "inside_90", "width", "crps"]
RANK = "rank of "  # before the name of a parameter whose true value is known


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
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

    def describe(self, horizon_days: int | None) -> View:
        table, differences = self.table, self.differences
        tables = {"table": table, "differences": differences, "calibration": self.calibration}
        ranks = titled("The ranks of the true values", tables["calibration"])
        shown = [
            "bias",
            "inside_50",
            "inside_90",
            "inside_90_se",
            "width",
            "crps",
            "crps_se",
            "failed",
        ]
        held = (
            self.by_book.fillna({"inside_90": 0}).groupby("method", sort=False)["inside_90"].mean()
        )
        verdict = ", ".join(f"{share:.0%} by {method}" for method, share in held.items())
        books = len(self.by_book) // len(held)
        paired = titled(f"Less {held.index[0]}, book by book", differences.filter(regex="90|crps"))

        def details() -> list[Block]:
            return [
                Figure(partial(coverage, self), "A calibrated method follows the dashed line."),
                Figure(partial(pit, self), "So does the distribution of its PITs."),
                heading("Method"),
                Text(
                    "Each book is simulated, so its true IBNR is known. The bias is a share of the "
                    "mean truth, and the width is that of the 90% interval. CRPS is the mean "
                    "absolute error of a whole distribution; lower is better. An se is the Monte "
                    "Carlo standard error of the column before it."
                ),
                *reproduction(self.provenance),
            ]

        return View(
            f"A study of {books:,} simulated books",
            {
                name: json.loads(t.reset_index().to_json(orient="records"))
                for name, t in tables.items()
            }
            | {
                "simulated": True,
                "converged": not table["failed"].any(),
                "warnings": self.warnings,
            },
            [
                Text(f"On {books:,} simulated books, the 90% intervals held {verdict}.", "answer"),
                table[shown],
                *[paired] * (len(held) > 1),
                *[ranks] * (len(ranks) > len(table)),
            ],
            details,
            lambda: tables | {"by_book": self.by_book, "settings": settings_of(self.provenance)},
        )
