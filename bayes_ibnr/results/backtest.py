"""The scores of predictions from past dates."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_ibnr.data.rows import Rows
from bayes_ibnr.output.blocks import Block, Figure, Text, View, titled
from bayes_ibnr.output.plots.results import backtest, pit
from bayes_ibnr.output.views.sections import (
    data_verdict,
    heading,
    reading_summary,
    reconciliation,
    reproduction,
    settings_of,
)
from bayes_ibnr.predict.scores import totals
from bayes_ibnr.results.base import Result

_OUTCOMES = {"claims": "the number reported", "paid": "the gross amount paid, undiscounted,"}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """`by_date` has a row for each date and model; `failures` names the fits that have none."""

    horizon_days: int
    by_date: pd.DataFrame
    failures: dict[str, str]
    rows: Rows
    provenance: dict[str, Any]
    checkpoints: tuple[Path, ...]
    notes: tuple[str, ...]
    inputs: tuple[Path, ...]
    unit: str = "claims"  # or "paid", for amounts

    @property
    def totals(self) -> pd.DataFrame:
        """Each model's mean scores, over the dates at which every model has one."""
        return totals(self.by_date[self.by_date["valuation_date"].isin(self.shared_dates)])

    @property
    def shared_dates(self) -> list[str]:
        models = self.by_date.groupby("valuation_date")["model"].size()
        return list(models.index[models == self.by_date["model"].nunique()])

    @property
    def converged(self) -> bool:
        return not self.failures and bool(self.by_date["converged"].all())

    @property
    def warnings(self) -> list[str]:
        lost = [f"{name} failed and is not scored: {why}" for name, why in self.failures.items()]
        unsettled = self.by_date[~self.by_date["converged"]]
        fits = [f"{row.model} at {row.valuation_date}" for row in unsettled.itertuples()]
        doubt = [f"These fits did not converge, and are scored all the same: {', '.join(fits)}."]
        if left_out := sorted(set(self.by_date["valuation_date"]) - set(self.shared_dates)):
            lost.append(
                f"So that they compare like with like, all totals leave out {', '.join(left_out)}."
            )
        return [*self.notes, *lost, *(doubt if fits else [])]

    def describe(self, horizon_days: int | None) -> View:
        totals, by_date = self.totals, self.by_date
        dates = by_date["valuation_date"].nunique()
        scores = by_date[["valuation_date", "model", "outcome", "mean", "5%", "95%", "crps", "pit"]]

        def details() -> list[Block]:
            return [
                Figure(partial(backtest, self), "Means and 90% intervals, against what came."),
                Figure(partial(pit, self), "Calibrated predictions follow the diagonal."),
                heading("Method"),
                Text(
                    "At each date the models saw only what was known by then. The outcome is "
                    f"{_OUTCOMES[self.unit]} in the next {self.horizon_days} days, for the claims "
                    "that had occurred. CRPS is the mean absolute error of a whole distribution; "
                    "lower is better. The baselines are chain ladder with Mack's error and with "
                    "the ODP bootstrap; for counts they are named by their periods."
                ),
                heading("The data"),
                reconciliation(self.rows),
                *reproduction(self.provenance, horizon_days=self.horizon_days),
            ]

        return View(
            f"Backtest over {dates} valuation date{'s' * (dates > 1)}",
            {
                "horizon_days": self.horizon_days,
                "rows": self.rows.to_dict(),
                **reading_summary(self.provenance),
                "totals": json.loads(totals.to_json(orient="index")),
                "by_date": json.loads(by_date.to_json(orient="records")),
                "failures": self.failures,
                "converged": self.converged,
                "warnings": self.warnings,
            },
            [
                Text(_verdict(totals), "answer"),
                titled("Over the dates that all models share", totals.drop(columns="mean_pit")),
                titled("By date", scores.join(by_date["converged"])),
                data_verdict(self.rows, self.provenance),
            ],
            details,
            lambda: {
                "totals": totals,
                "by_date": by_date,
                "settings": settings_of(self.provenance, horizon_days=self.horizon_days),
                "set_aside": self.rows.set_aside,
            },
        )


def _verdict(totals: pd.DataFrame) -> str:
    if totals.empty:
        return "There is no date at which every model has a score, so none can be called the best."
    best = totals["crps"].idxmin()
    return (
        f"The lowest mean CRPS is {totals.at[best, 'crps']:,.1f}, by {best}. Its 90% "
        f"intervals held {totals.at[best, 'coverage_90']:.0%} of the outcomes."
    )
