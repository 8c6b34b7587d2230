"""A new prediction, and how it follows from the old one."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayes_ibnr.output.blocks import Block, Figure, Text, View, titled
from bayes_ibnr.output.plots.results import movement as movement_plot
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.results.base import SavedResult
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.results.segments import SegmentedFit
from bayes_ibnr.support.errors import InputError

Saved: TypeAlias = Fit | SegmentedFit | Reserve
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


@dataclass(frozen=True, eq=False, repr=False)
class Update(SavedResult):
    """`actual` has come since the old date, for the periods up to it; `expected` is the old
    prediction of that. In `movement`, re-estimation is what the other parts leave unexplained.
    """

    old: Saved
    new: Saved
    actual: float
    expected: Distribution
    by_origin: pd.DataFrame
    movement: dict[str, float]
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    accounts: pd.DataFrame | None = None

    @property
    def roll_forward(self) -> pd.DataFrame:
        """A reserve's table for the accounts, by line and origin."""
        if self.accounts is None:
            raise InputError("Only a reserve is rolled forward. For counts, see `movement`.")
        return self.accounts.copy()

    @property
    def converged(self) -> bool:
        return self.new.converged

    @property
    def alarms(self) -> list[str]:
        return self.new.alarms

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *self.new.warnings]

    @property
    def movement_table(self) -> pd.DataFrame:
        steps = {
            name.replace("re_", "re-").replace("_", " ").capitalize(): value
            for name, value in self.movement.items()
        }
        ends = [
            (f"At {result.valuation_date}", result.outstanding().mean)
            for result in (self.old, self.new)
        ]
        return pd.DataFrame([ends[0], *steps.items(), ends[1]], columns=["part", "mean"])

    def to_bytes(self, horizon_days: int | None = None) -> bytes:
        return self.new.to_bytes(horizon_days)

    def describe(self, horizon_days: int | None) -> View:
        new = self.new.describe(horizon_days)
        movement, total = self.movement_table, self.by_origin.loc[TOTAL]
        came = "claims were reported" if "expected_reports" in self.movement else "was paid"
        story = Text(
            f"Since {self.old.valuation_date}, {self.actual:,.0f} {came} for the periods up to "
            f"then. The old prediction was {self.expected.mean:,.0f}, with a 90% interval of "
            f"{total['5%']:,.0f} to {total['95%']:,.0f}, so the outcome was at percentile "
            f"{100 * total['percentile']:.0f}."
        )
        summary: dict[str, Any] = {
            "old_valuation_date": self.old.valuation_date,
            "actual": self.actual,
            "expected": self.expected.to_dict(),
            "percentile": float(total["percentile"]),
            "movement": self.movement,
            "warnings": self.warnings,
        }

        unit = "in claims" if "expected_reports" in self.movement else "in the data's currency"
        more = {"movement": movement, "actual_against_expected": self.by_origin}
        shown = [titled(f"The movement of the mean, {unit}", movement)]
        if isinstance(self.new, Reserve):
            more["roll_forward"] = self.roll_forward
            by_line = more["roll_forward"].xs(TOTAL, level="origin")
            summary["roll_forward"] = by_line.iloc[0].to_dict()
            shown = [
                titled(
                    "The roll-forward, gross and in the data's currency; payments are taken off",
                    by_line.loc[:, by_line.any() | ~by_line.columns.isin(_OF_DISCOUNTING)],
                )
            ]

        def details() -> list[Block]:
            meanings = [_MEANINGS[name] for name in self.movement]
            return [
                heading("Why the answer moved"),
                Figure(partial(movement_plot, self), "From the old mean to the new."),
                titled(f"Its parts, {unit}", movement[1:-1].assign(meaning=meanings)),
                *(
                    [titled(f"The roll-forward by origin, {unit}", more["roll_forward"])]
                    if "roll_forward" in more
                    else []
                ),
                heading("Actual against expected"),
                titled(f"What came since the old date, {unit}", self.by_origin),
                heading("The new prediction"),
                *new.details(),
            ]

        return new.adding(summary, *shown, story)._replace(
            title=f"{new.title}, updated from {self.old.valuation_date}",
            details=details,
            tables=lambda: {"exhibit": pd.DataFrame()} | more | new.tables(),
        )
