"""Draws of future payments, by period of occurrence and by step of time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import Resolution, calendar_grain, grain_labels

# NOMINAL is gross and undiscounted. Only an update has the last, and only until it is explained.
GROSS, NET, NOMINAL, OPENING_RATES = range(4)
CASH_PERIODS = {"month": 36, "quarter": 24, "year": 12}
LATER = "later"
WHOLE = "outstanding"  # the one part of a triangle, which cannot tell RBNS from IBNR


@dataclass(frozen=True, eq=False)
class Flows:
    """Origins and steps can be finer than the periods that are shown, and then share a label."""

    parts: dict[str, Float[np.ndarray, "bases draws origins steps"]]
    origins: Int[np.ndarray, " origins"]  # the first day of each
    origin_labels: list[str]
    cuts: Float[np.ndarray, " steps+1"]  # in days from the valuation; the last is infinite
    step_labels: list[str]
    signals: Float[np.ndarray, "draws _"]  # what else the next year will show

    @property
    def bases(self) -> int:
        return len(next(iter(self.parts.values())))

    def table(
        self, part: str | None = None, basis: int = GROSS
    ) -> Float[np.ndarray, "draws origins steps"]:
        return np.sum(
            [table[basis] for name, table in self.parts.items() if part in (name, "total", None)], 0
        )

    def within(self, days: float, basis: int = GROSS) -> Float[np.ndarray, "draws origins"]:
        """Return what is paid within so many days. Payments are spread evenly over a step."""
        return self.table(None, basis) @ np.clip((days - self.cuts[:-1]) / np.diff(self.cuts), 0, 1)

    def by_origin(self, table: Float[np.ndarray, "draws origins"]) -> pd.DataFrame:
        return _by_label(table, pd.Index(self.origin_labels, name="origin"))

    def by_step(self, table: Float[np.ndarray, "draws steps"]) -> pd.DataFrame:
        return _by_label(table, pd.Index(self.step_labels, name="payment"))

    def scaled(self, factors: Float[np.ndarray, " draws"]) -> "Flows":
        by_draw = factors[:, None, None]
        return replace(self, parts={name: table * by_draw for name, table in self.parts.items()})

    def without_opening_rates(self) -> "Flows":
        return replace(self, parts={n: table[:OPENING_RATES] for n, table in self.parts.items()})

    def without_origins(self, labels: list[str]) -> "Flows":
        kept = ~np.isin(self.origin_labels, labels)
        return replace(
            self,
            parts={name: table[:, :, kept] for name, table in self.parts.items()},
            origins=self.origins[kept],
            origin_labels=np.array(self.origin_labels)[kept].tolist(),
        )

    def reordered(self, order: Int[np.ndarray, " kept"]) -> "Flows":
        parts = {name: table[:, order] for name, table in self.parts.items()}
        return replace(self, parts=parts, signals=self.signals[order])


def _by_label(table: np.ndarray, labels: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(table.T, labels).groupby(level=0, sort=False).sum().T


def added_flows(each: list[Flows]) -> Flows:
    """Add up the flows of segments that share their steps."""
    origins, first = np.unique(np.concatenate([flows.origins for flows in each]), return_index=True)
    labels = np.concatenate([flows.origin_labels for flows in each])[first].tolist()
    parts = {}
    for name, like in each[0].parts.items():
        parts[name] = np.zeros((*like.shape[:2], len(origins), like.shape[3]))
        for flows in each:
            parts[name][:, :, np.searchsorted(origins, flows.origins)] += flows.parts[name]
    signals = np.hstack([flows.signals.sum(1, keepdims=True) for flows in each])
    return replace(each[0], parts=parts, origins=origins, origin_labels=labels, signals=signals)


def steps_from(
    now: int, period: str, horizon_days: int | None = None
) -> tuple[np.ndarray, list[str]]:
    """Return cuts at the calendar's periods, at the next year's quarters, and at any horizon."""
    grain, quarter = calendar_grain(period), Resolution("quarter")
    shown = grain.edge(grain.number(now) + 1 + np.arange(CASH_PERIODS[period]))
    finer = [*quarter.edge(quarter.number(now) + 1 + np.arange(4)), now + (horizon_days or 0)]
    starts = np.union1d(shown, [now, *finer])
    labels = np.where(starts < shown[-1], grain_labels(grain.start(starts), grain), LATER)
    return np.append(starts - now, np.inf), labels.tolist()
