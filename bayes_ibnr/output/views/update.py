"""What is said of an update: the new result, and how it follows from the old."""

from functools import partial
from typing import Any

import pandas as pd

from bayes_ibnr.output.blocks import Block, Figure, Text, View, titled
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.workflow.reserve import ReserveRecord
from bayes_ibnr.workflow.update import UpdateRecord

_OF_DISCOUNTING = ("unwinding_of_discount", "change_of_rates")
_MEANINGS = {
    "segments_gone": "Segments that are not in the new data.",
    "origins_gone": "Origins that are not in the new data.",
    "expected_reports": "The old fit expected these to be reported by now.",
    "expected_payments": "The old reserve expected this to be paid by now.",
    "unwinding_of_discount": "The remaining payments have come nearer.",
    "experience": "What the old prediction makes of more or less coming than it expected.",
    "restated_history": "The effect of any change to the past since the old extract.",
    "change_of_rates": "The new discount rates, against those that the old ones implied.",
    "re_estimation": "All else that the new fit changed for the old periods.",
    "new_periods": "Claims that have occurred since the old date.",
}


def movement_table(update: UpdateRecord) -> pd.DataFrame:
    steps = {
        name.replace("re_", "re-").replace("_", " ").capitalize(): value
        for name, value in update.movement.items()
    }
    ends = [
        (f"At {result.valuation_date}", result.outstanding().mean)
        for result in (update.old, update.new)
    ]
    return pd.DataFrame([ends[0], *steps.items(), ends[1]], columns=["part", "mean"])


def update_view(update: UpdateRecord, new: View) -> View:
    """`new` is the view of the new result."""
    movement, total = movement_table(update), update.by_origin.loc[TOTAL]
    came = "claims were reported" if "expected_reports" in update.movement else "was paid"
    story = Text(
        f"Since {update.old.valuation_date}, {update.actual:,.0f} {came} for the periods up to "
        f"then. The old prediction was {update.expected.mean:,.0f}, with a 90% interval of "
        f"{total['5%']:,.0f} to {total['95%']:,.0f}, so the outcome was at percentile "
        f"{100 * total['percentile']:.0f}."
    )
    summary: dict[str, Any] = {
        "old_valuation_date": update.old.valuation_date,
        "actual": update.actual,
        "expected": update.expected.to_dict(),
        "percentile": float(total["percentile"]),
        "movement": update.movement,
        "warnings": update.warnings,
    }

    unit = "in claims" if "expected_reports" in update.movement else "in the data's currency"
    more = {"movement": movement, "actual_against_expected": update.by_origin}
    shown = [titled(f"The movement of the mean, {unit}", movement)]
    if isinstance(update.new, ReserveRecord):
        more["roll_forward"] = update.roll_forward
        by_line = more["roll_forward"].xs(TOTAL, level="origin")
        summary["roll_forward"] = by_line.iloc[0].to_dict()
        shown = [
            titled(
                "The roll-forward, gross and in the data's currency; payments are taken off",
                by_line.loc[:, by_line.any() | ~by_line.columns.isin(_OF_DISCOUNTING)],
            )
        ]

    def details() -> list[Block]:
        from bayes_ibnr.output.plots import results as plots

        meanings = [_MEANINGS[name] for name in update.movement]
        return [
            heading("Why the answer moved"),
            Figure(partial(plots.movement, update), "From the old mean to the new."),
            titled(f"Its parts, {unit}", movement[1:-1].assign(meaning=meanings)),
            *(
                [titled(f"The roll-forward by origin, {unit}", more["roll_forward"])]
                if "roll_forward" in more
                else []
            ),
            heading("Actual against expected"),
            titled(f"What came since the old date, {unit}", update.by_origin),
            heading("The new prediction"),
            *new.details(),
        ]

    return new.adding(summary, *shown, story)._replace(
        title=f"{new.title}, updated from {update.old.valuation_date}",
        details=details,
        tables=lambda: {"exhibit": pd.DataFrame()} | more | new.tables(),
    )
