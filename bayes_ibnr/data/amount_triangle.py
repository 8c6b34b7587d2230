"""Triangles of amounts: paid, and incurred, premium and counts where there are any."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.calendar import Resolution, first_day, grain_labels, iso, month_of
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.support.errors import InputError

Cumulative = Float[np.ndarray, "origins ages"]


@dataclass(frozen=True, eq=False)
class AmountTriangle:
    """All triangles are cumulative, with NaN in the future. Ages are in months."""

    grain: Resolution
    origins: Int[np.ndarray, " origins"]  # the first day of each
    ages: Int[np.ndarray, " ages"]
    paid: Cumulative
    incurred: Cumulative | None = None
    counts: Cumulative | None = None
    premium: Float[np.ndarray, " origins"] | None = None

    @property
    def ends(self) -> Int[np.ndarray, "origins ages"]:
        """The day after each cell."""
        return first_day(month_of(self.origins)[:, None] + self.ages)

    @property
    def known(self) -> Bool[np.ndarray, "origins ages"]:
        return np.isfinite(self.paid)

    @property
    def valuation(self) -> int:
        return int(self.ends[self.known].max()) - 1

    @property
    def labels(self) -> list[str]:
        return grain_labels(self.origins, self.grain)

    @property
    def occurred(self) -> Float[np.ndarray, " origins"]:
        """The share of each origin period that has passed."""
        lengths = self.grain.end(self.origins) - self.origins
        return np.minimum((self.valuation + 1 - self.origins) / lengths, 1)

    @property
    def last_premium_is_whole(self) -> bool:
        """Whether that of an unfinished origin looks like a whole period's, and not that earned."""
        if self.premium is None or len(self.premium) < 2 or self.occurred[-1] == 1:
            return False
        return bool(self.premium[-1] > np.sqrt(self.occurred[-1]) * self.premium[-2] > 0)

    @property
    def whole_premium(self) -> Float[np.ndarray, " origins"] | None:
        """For the whole of each origin period, as are the cells."""
        if self.premium is None or self.last_premium_is_whole:
            return self.premium
        return self.premium / self.occurred

    def latest(self, triangle: Cumulative) -> Float[np.ndarray, " origins"]:
        return triangle[np.arange(len(triangle)), self.known.sum(1) - 1]

    def as_of(self, day: int) -> "AmountTriangle":
        """What was known on this day."""
        known = self.known & (self.ends <= day + 1)
        if not known.any():
            raise InputError(
                f"The triangle has no cell that ends by {iso(day)}. Choose a later valuation date."
            )
        rows, ages = known.any(1), known.any(0)

        def cut(triangle: Cumulative | None) -> Cumulative | None:
            return None if triangle is None else np.where(known, triangle, np.nan)[rows][:, ages]

        return replace(
            self,
            origins=self.origins[rows],
            ages=self.ages[ages],
            paid=np.where(known, self.paid, np.nan)[rows][:, ages],
            incurred=cut(self.incurred),
            counts=cut(self.counts),
            premium=None if self.premium is None else self.premium[rows],
        )

    def digest(self) -> str:
        parts = self.origins, self.ages, self.paid, self.incurred, self.counts, self.premium
        values = np.concatenate([np.ravel(part) for part in parts if part is not None])
        return hashlib.sha256(np.nan_to_num(values, nan=-1e300).astype("<f8").tobytes()).hexdigest()


def increments(cumulative: Cumulative) -> Float[np.ndarray, "origins ages"]:
    return np.diff(cumulative, prepend=0)


@dataclass(frozen=True, eq=False)
class Amounts:
    """A table of amounts as it was read: the whole, and its segments if any were asked for."""

    whole: AmountTriangle
    segments: dict[str, AmountTriangle]
    rows: Rows
    notes: tuple[str, ...]
    source: dict[str, object] = field(default_factory=dict)  # its name, shape and columns
    path: Path | None = None
