"""What is said of a backtest."""

import json
from functools import partial

import pandas as pd

from bayes_ibnr.output.blocks import Block, Figure, Text, View, titled
from bayes_ibnr.output.views.sections import (
    data_verdict,
    heading,
    reading_summary,
    reconciliation,
    reproduction,
    settings_of,
)
from bayes_ibnr.workflow.backtest import BacktestRecord

_OUTCOMES = {"claims": "the number reported", "paid": "the gross amount paid, undiscounted,"}


def backtest_view(result: BacktestRecord) -> View:
    totals, by_date = result.totals, result.by_date
    dates = by_date["valuation_date"].nunique()
    columns = [
        "valuation_date",
        "model",
        "outcome",
        "mean",
        "5%",
        "95%",
        "crps",
        "pit",
        "converged",
    ]

    def details() -> list[Block]:
        from bayes_ibnr.output.plots import results as plots

        return [
            Figure(partial(plots.backtest, result), "Means and 90% intervals, against what came."),
            Figure(partial(plots.pit, result), "Calibrated predictions follow the diagonal."),
            heading("Method"),
            Text(
                f"At each date the models saw only what was known by then. The outcome is "
                f"{_OUTCOMES[result.unit]} in the next {result.horizon_days} days, for the claims "
                "that had occurred. CRPS is the mean absolute error of a whole distribution; lower "
                "is better. The baselines are chain ladder with Mack's error and with the ODP "
                "bootstrap; for counts they are named by their periods."
            ),
            heading("The data"),
            reconciliation(result.rows),
            *reproduction(result.provenance, horizon_days=result.horizon_days),
        ]

    return View(
        f"Backtest over {dates} valuation date{'s' * (dates > 1)}",
        {
            "horizon_days": result.horizon_days,
            "rows": result.rows.to_dict(),
            **reading_summary(result.provenance),
            "totals": json.loads(totals.to_json(orient="index")),
            "by_date": json.loads(by_date.to_json(orient="records")),
            "failures": result.failures,
            "converged": result.converged,
            "warnings": result.warnings,
        },
        [
            Text(_verdict(totals), "answer"),
            titled("Over the dates that all models share", totals.drop(columns="mean_pit")),
            titled("By date", by_date[columns]),
            data_verdict(result.rows, result.provenance),
        ],
        details,
        lambda: {
            "totals": totals,
            "by_date": by_date,
            "settings": settings_of(result.provenance, horizon_days=result.horizon_days),
            "set_aside": result.rows.set_aside,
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
