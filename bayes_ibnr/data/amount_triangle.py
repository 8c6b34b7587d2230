"""Triangles of amounts: paid, and incurred, premium and counts where there are any."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.calendar import MONTHS, Resolution, first_day, grain_labels, iso, month_of
from bayes_ibnr.data.completion import completed
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.support.errors import InputError

Cumulative = Float[np.ndarray, "origins ages"]


@dataclass(frozen=True, eq=False)
class AmountTriangle:
    """All triangles are cumulative, with NaN where a total is unknown. Ages are in months.

    Every origin's latest total is known. The totals leave out the increments that are `lost`.
    """

    grain: Resolution
    origins: Int[np.ndarray, " origins"]  # the first day of each
    ages: Int[np.ndarray, " ages"]
    valuation: int
    paid: Cumulative
    incurred: Cumulative | None = None
    counts: Cumulative | None = None
    premium: Float[np.ndarray, " origins"] | None = None
    lost: Bool[np.ndarray, "origins ages"] | bool = False
    # Where the incurred is all that there is, it takes the place of `paid`, and this says so.
    measure: str = "paid"
    policy_months: int = 0  # the policies' term, where the origins are underwriting periods

    @property
    def ends(self) -> Int[np.ndarray, "origins ages"]:
        """The day after each cell."""
        return first_day(month_of(self.origins)[:, None] + self.ages)

    @property
    def known(self) -> Bool[np.ndarray, "origins ages"]:
        """The cells that lie in the past."""
        return self.ends <= self.valuation + 1

    @property
    def labels(self) -> list[str]:
        return grain_labels(self.origins, self.grain)

    @property
    def elapsed(self) -> Float[np.ndarray, " origins"]:
        """The share of each origin period that has passed."""
        lengths = self.grain.end(self.origins) - self.origins
        return np.minimum((self.valuation + 1 - self.origins) / lengths, 1)

    @property
    def occurred(self) -> Float[np.ndarray, " origins"]:
        """The share of each origin's claims that have occurred, if policies are written evenly."""
        if not self.policy_months:
            return self.elapsed
        length, term = MONTHS[self.grain.unit], self.policy_months
        age = month_of(self.valuation + 1) - month_of(self.origins)
        # The time of a claim is the sum of two uniforms: the inception, and the time since then.
        corners = age[:, None] - np.array([0, length, term, length + term])
        return np.maximum(corners, 0) ** 2 @ np.array([1, -1, -1, 1]) / (2 * length * term)

    @property
    def last_premium_is_whole(self) -> bool:
        """Whether that of an unfinished origin looks like a whole period's, and not that earned."""
        if self.premium is None or len(self.premium) < 2 or self.elapsed[-1] == 1:
            return False
        return bool(self.premium[-1] > np.sqrt(self.elapsed[-1]) * self.premium[-2] > 0)

    @property
    def whole_premium(self) -> Float[np.ndarray, " origins"] | None:
        """The premium for the whole of each origin period, as the cells are."""
        if self.premium is None or self.last_premium_is_whole:
            return self.premium
        return self.premium / self.elapsed

    @property
    def is_square(self) -> bool:
        """Whether every origin has reached the last age, as in data that is kept for backtests."""
        return bool(self.known.all()) and min(self.known.shape) > 2

    @property
    def end_of_origins(self) -> int:
        """The last day of the last origin."""
        return int(self.grain.end(self.origins[-1])) - 1

    @property
    def square_note(self) -> str:
        return (
            f"The triangle is a full square, with cells up to {iso(self.valuation)}. To reserve "
            f"its upper triangle, pass --valuation-date {iso(self.end_of_origins)} "
            "(valuation_date= in Python). To reserve only its tail, give the later date."
        )

    def latest(self, triangle: Cumulative) -> Float[np.ndarray, " origins"]:
        return triangle[np.arange(len(triangle)), self.known.sum(1) - 1]

    def completed(self) -> "AmountTriangle":
        """Estimate the unknown cells of the past, for methods that need every cell."""
        widths = np.diff(self.ages, prepend=0)
        # Claims are still occurring in an origin's first period, so its payments speed up.
        guess = widths * np.minimum((self.ages - widths / 2) / MONTHS[self.grain.unit], 1)

        def whole(totals: Cumulative) -> Cumulative:
            return completed(totals, self.known, self.known & self.lost, guess)

        return replace(
            self,
            paid=whole(self.paid),
            incurred=None if self.incurred is None else whole(self.incurred),
            counts=None if self.counts is None else whole(self.counts),
            lost=False,
        )

    def as_of(self, day: int) -> "AmountTriangle":
        """Return what was known on this day. Origins before the first amount are dropped."""
        written = np.isfinite(self.paid) & (self.ends <= day + 1)
        if not written.any():
            raise InputError(
                f"The triangle has no cell that ends by {iso(day)}. Choose a later valuation date."
            )
        valuation = self.valuation if day >= self.valuation else int(self.ends[written].max()) - 1
        known = self.ends <= valuation + 1
        rows, ages = written.any(1), written.any(0)

        def cut(triangle: Cumulative) -> Cumulative:
            return np.where(known, triangle, np.nan)[rows][:, ages]

        return replace(
            self,
            origins=self.origins[rows],
            ages=self.ages[ages],
            valuation=valuation,
            paid=cut(self.paid),
            incurred=None if self.incurred is None else cut(self.incurred),
            counts=None if self.counts is None else cut(self.counts),
            premium=None if self.premium is None else self.premium[rows],
            lost=(known & self.lost)[rows][:, ages],
        )

    def cells(self) -> pd.DataFrame:
        """Return a row for each cell of the past, with its last day and its totals."""
        origin, age = np.nonzero(self.known)
        totals = {self.measure: self.paid}
        totals |= {} if self.incurred is None else {"incurred": self.incurred}
        places = {"origin": np.array(self.labels)[origin], "development": self.ages[age]}
        known = {name: table[self.known] for name, table in totals.items()}
        return pd.DataFrame(places | {"day": self.ends[self.known] - 1} | known)

    def digest(self) -> str:
        parts = self.origins, self.ages, self.paid, self.incurred, self.counts, self.premium
        values = np.concatenate([np.ravel(part) for part in parts if part is not None])
        return hashlib.sha256(np.nan_to_num(values, nan=-1e300).astype("<f8").tobytes()).hexdigest()


def increments(cumulative: Cumulative) -> Float[np.ndarray, "origins ages"]:
    return np.diff(cumulative, prepend=0)


@dataclass(frozen=True, eq=False, repr=False)
class Amounts:
    """What `read_triangle` returns: the whole, and its segments if any were asked for."""

    whole: AmountTriangle
    segments: dict[str, AmountTriangle]
    rows: Rows
    warnings: tuple[str, ...]
    source: dict[str, object] = field(default_factory=dict)  # its name, columns and options
    path: Path | None = None
    by: str | None = None

    def __repr__(self) -> str:
        whole = self.whole
        return (
            f"<Amounts: {whole.measure}, {len(whole.origins)} origins and {len(whole.ages)} ages "
            f"to {iso(whole.valuation)}>"
        )
